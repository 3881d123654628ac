import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from result_cases import plain_result

import savart


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "savart", "invert", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "height" in done.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "pylops", "matplotlib", "pint", "xarray", "dask"}


@pytest.mark.slow
def test_the_demo_beats_the_fft_replaces_its_files_and_suggests_a_working_command(savart_command):
    Path("savart-demo").mkdir()
    for name in ("demo_result.npz", "demo_result.png", "result.npz"):
        Path("savart-demo", name).write_text("earlier")
    text = savart_command("demo").stdout
    best, masked, _, periodic = map(float, re.findall(r"  ([\d.]+)%", text))
    assert best < masked
    assert masked < 0.7 * periodic
    assert Path("savart-demo/demo_result.png").read_bytes().startswith(b"\x89PNG")
    assert Path("savart-demo/result.npz").read_text() == "earlier"
    savart_command(text.splitlines()[-1].strip().removeprefix("savart"))
    ours, demos = map(savart.load_result, ["savart-out/result.npz", "savart-demo/demo_result.npz"])
    np.testing.assert_array_equal(ours.jx, demos.jx)


def test_info_shows_maps_stacks_and_results(savart_command):
    assert "10 rows × 26 columns" in savart_command("info map.npy --crop :10,:").stdout
    np.savez("stack.npz", Bz_mT=np.ones((3, 5, 6)), pixel="2um")
    facts = json.loads(savart_command("info stack.npz --json").stdout)
    assert [facts[name] for name in ("frames", "unit", "pixel")] == [3, "T", [2e-6, 2e-6]]
    plain_result().save("result.npz")
    assert savart_command("info result.npz").stdout.strip() == plain_result().summary()
    assert "no file" in savart_command("info absent.txt", 1).stderr


def test_info_counts_all_frames_when_one_is_chosen(savart_command):
    np.save("stack.npy", np.ones((3, 5, 6)))
    assert json.loads(savart_command("info stack.npy --frame 1 --json").stdout)["frames"] == 3


def test_a_files_text_is_shown_as_it_is(savart_command):
    np.savez("odd.npz", data=np.ones((5, 6)), unit="[/bold]\x1b[2J")
    assert r"unit: [/bold]\x1b[2J" in savart_command("info odd.npz").stdout
    assert "[/red].npy" in savart_command("info [/red].npy", 1).stderr


def test_info_on_a_map_loads_no_numerics(savart_command):
    script = (
        "import sys; from savart.cli._app import app\n"
        "app(['info', 'map.npy'], standalone_mode=False)\n"
        "assert not {'pylops', 'scipy', 'matplotlib'} & set(sys.modules)"
    )
    assert (
        b"20"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    )
