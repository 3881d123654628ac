import inspect
import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
import typer
from distributed import LocalCluster
from result_cases import (
    AXES,
    GEOMETRY,
    SAMPLE,
    SHAPE,
    STREAM,
    assert_same_currents,
    measured,
    plain_result,
    scattered,
    two_component_result,
)

import savart
from savart.cli import _invert, _outputs
from savart.cli._app import app
from savart.cli._flags import MaskFlags, ModelFlags, ReadingFlags
from savart.cli._inputs import settings_for

LINE = (0, 16.5e-6), (11e-6, 16.5e-6)
ACROSS = "--current-through 0,16.5um,11um,16.5um"


def saved(name="result"):
    return savart.load_result(f"out/{name}.npz")


@pytest.fixture(autouse=True)
def no_rendering(request, monkeypatch):
    """Rendering is most of a small run's time; tests that look at pictures ask for `pictures`."""
    if "pictures" not in request.fixturenames:
        monkeypatch.setattr(_invert, "save_picture", lambda figure, path: path.touch())


@pytest.fixture
def pictures():
    assert _invert.save_picture is _outputs.save_picture
    return lambda: {p.name for p in Path("out").iterdir() if p.read_bytes().startswith(b"\x89PNG")}


def test_every_argument_and_reading_option_has_a_flag():
    flags = {name for p in typer.main.get_command(app).commands["invert"].params for name in p.opts}
    functions = (savart.reconstruct, savart.read_map, savart.io.read_mask)
    names = {name for function in functions for name in inspect.signature(function).parameters}
    names -= {"field", "path", "like", "progress", "sample", "unit"}
    assert {"--" + name.replace("_", "-") for name in names} <= flags


def test_one_map_with_every_output(invert, pictures):
    outcome = invert(f"map.npy --mask mask.npy --json --export mat,csv --uncertainty {ACROSS}")
    facts, result = json.loads(outcome.stdout), saved()
    assert_same_currents(result, plain_result(), 0)
    assert "taken as tesla" in outcome.stderr
    assert facts["lam"] == result.lam
    assert sorted(facts["files"]) == sorted(map(str, Path("out").iterdir()))
    assert pictures() == {"result.png", "result_uncertainty.png"}
    (line,) = facts["currents_through"]
    assert line["current"] == pytest.approx(1e-3, rel=0.02)
    assert line["error"] == result.uncertainty().current_through(*LINE)
    with np.load("out/result_uncertainty.npz") as errors:
        np.testing.assert_array_equal(errors["jy"], result.uncertainty().jy)


def test_flags_reach_the_setup(invert):
    invert(
        "map.npy --thickness 0.1um --edges closed --applied-field -2nT --background 0 --psf 0.2um "
        "--line-offsets rows --axis 0,0,2 --no-reject-outliers --exclude-clipped --lam gcv --rng 3 "
        "--method hybrid --derivative-width 5 --origin -1um,2um --anisotropy-field 80mT"
    )
    expected = {
        "thickness": 1e-7, "edges": "closed", "applied_field": -2e-9, "background": 0, "psf": 2e-7,
        "line_offsets": "rows", "reject_outliers": False, "exclude_clipped": True, "lam": "gcv",
        "rng": 3, "method": "hybrid", "derivative_width": 5, "origin": (-1e-6, 2e-6),
        "anisotropy_field": 0.08,
    }  # fmt: skip
    assert {name: getattr(saved().setup, name) for name in expected} == expected


def test_a_cropped_picture_takes_its_mask_noise_and_bound_along(invert):
    noise = np.random.default_rng(0).uniform(1, 2, SHAPE)
    counts = np.rint(measured() / 1e-8).astype(np.int32)
    for name, values in {"map": counts, "mask": ~SAMPLE, "noise": noise, "jc": 1e4 * noise}.items():
        tifffile.imwrite(f"{name}.tif", values[::-1])
    assert "--field-unit" in invert("map.tif", 1).stderr
    flags = "--crop 1:,2:25 --mask mask.tif --invert --noise noise.tif --jc jc.tif"
    invert(f"map.tif --field-unit 10nT {flags}")
    result, window = saved(), np.s_[:-1, 2:25]
    np.testing.assert_allclose(result.field, measured()[window], atol=1e-8)
    np.testing.assert_array_equal(result.setup.sample, SAMPLE[window])
    np.testing.assert_array_equal(result.setup.noise, noise[window])
    np.testing.assert_array_equal(result.setup.jc, 1e4 * noise[window])
    invert("map.tif --relative-unit counts --applied-field 3 --overwrite")
    assert "counts" in saved().units["j"]


def test_a_file_that_states_everything_needs_no_flag(savart_command):
    x, y = np.arange(SHAPE[1]), 1.5 * np.arange(SHAPE[0])
    np.savez("a.npz", data=measured(), xs=x, ys=y, standoff=2, length_units="um", units="Phi_0")
    assert "relative" in savart_command("invert a.npz --out out --mask mask.npy").stdout
    assert_same_currents(saved(), plain_result(), 0)


def test_a_response_comes_from_a_file_or_from_a_dipoles_image(invert):
    y, x = np.mgrid[-20:21, -20:21] * 0.25
    dipole = (2 - x**2 - y**2) / (1 + x**2 + y**2) ** 2.5
    np.savez("dipole.npz", image=dipole, pixel="0.25um")
    np.save("blur.npy", np.exp(-(x**2 + y**2) * 8))
    np.savez("high.npz", image=np.load("blur.npy"), pixel="0.25um", standoff="1um")
    assert "--psf-dipole-height" in invert("map.npy --psf high.npz --out other").stderr
    assert "--psf-pixel" in invert("map.npy --psf blur.npy", 1).stderr
    invert("map.npy --psf blur.npy --psf-pixel 0.25um")
    np.testing.assert_array_equal(saved().setup.psf.values, np.load("blur.npy"))
    invert("map.npy --psf dipole.npz --psf-dipole-height 1um --overwrite")
    expected = savart.response_from_dipole(dipole, pixel=0.25e-6, height=1e-6)
    np.testing.assert_array_equal(saved().setup.psf.values, expected.values)


@pytest.mark.parametrize(
    "maps", ["z.npy tilted.npy", "both.npy", "both.npz --channel b --channel a"]
)
def test_components_are_fitted_together(invert, maps):
    both = measured(axis=AXES)
    for name, values in {"z": both[0], "tilted": both[1], "both": both}.items():
        np.save(name, values)
    np.savez("both.npz", a=both[1], b=both[0])
    invert(f"{maps} --axis z --axis 1,0,1 --mask mask.npy")
    assert_same_currents(saved(), two_component_result(), 0)


def test_scattered_points(invert):
    values, points = scattered()
    table = np.column_stack([points, values])
    np.savetxt("points.csv", table, delimiter=",", header="x (m),y (m),Bz (T)", comments="")
    assert (
        "--anisotropy-field needs"
        in invert("points.csv --layout points --anisotropy-field 80mT", 1).stderr
    )
    invert("points.csv --layout points --thickness 1um")
    expected = savart.reconstruct_points(values, points, thickness=1e-6, **GEOMETRY)
    assert_same_currents(saved(), expected)


def test_nothing_is_replaced_without_the_flag_or_by_a_run_that_fails(invert, monkeypatch):
    invert("map.npy --export csv")
    before = Path("out/result.npz").read_bytes()
    invert("map.npy --overwrite --mask mask.npy --method fft", 1)
    assert (
        "is an input" in invert("out/result.csv --channel field --export csv --overwrite", 1).stderr
    )
    with monkeypatch.context() as patch:
        patch.setattr(savart, "reconstruct", None, raising=False)  # It must not get this far.
        assert "--overwrite" in invert("map.npy", 1).stderr
    assert Path("out/result.npz").read_bytes() == before
    assert "Not from this run" in invert("map.npy --overwrite --thickness inf").stderr
    assert saved().setup.thickness == np.inf


def test_a_warning_is_printed_once(invert):
    assert invert("map.npy --background 0").output.count("cannot be told apart") == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.npy", "no file"),
        ("nan.npy", "missing"),
        ("vector.npy", "no map"),
        ("map.npy --pixel -1um", "positive"),
        ("map.npy --pixel 1", "--pixel: '1' is not a length"),
        ("map.npy --height 0", "not zero"),
        ("map.npy --edges shut", "choose one of"),
        ("map.npy --lam best", "choose one of"),
        ("map.npy --crop 5", "--crop"),
        ("map.npy --crop 0:99,:", "between 0 and 20"),
        ("map.npy --mask small.npy", "map's size"),
        ("map.npy --mask nan.npy", "no pixel"),
        ("map.npy --mask two.npz", "--mask-channel"),
        ("map.npy --noise two.npz", "--channel reaches only the map"),
        ("map.npy --psf two.npz", "--channel reaches only the map"),
        ("map.npy --invert", "need --mask"),
        ("two.npz", "--channel"),
        ("map.npy --axis up", "--axis"),
        ("map.npy --axis x --axis y", "Each component"),
        ("map.npy small.npy --axis x --axis y --relative-unit V", "components differ"),
        ("map.npy --applied-field 3", "not a magnetic field"),
        ("map.npy --psf absent.npy", "neither"),
        ("map.npy --psf-dipole-height 1um", "needs --psf"),
        ("map.npy --export pdf", "Cannot export"),
        ("map.npy --current-through 0,0,1mm,0", "outside the map"),
        ("map.npy --uncertainty --penalty tv", "linear fit"),
        ("map.npy --total-uncertainty --penalty tv", "no error bars"),
        ("map.npy --total-uncertainty --uncertainty", "not both"),
        ("map.npy --magnetisation A/m", "--thickness"),
        ("map.npy --moment 0,0,1mm,1mm", "outside the map"),
        ("map.npy --zero mask.npy", "needs --magnetisation"),
        ("map.npy --calibration nv", "--field-unit MHz"),
        ("map.npy --mask mask.npy --mask-shift 1um", "takes pixels"),
        ("map.npy --threads 0", "thread"),
        ("map.npy --lam-from 0", "need a series"),
        ("map.npy --out mask.npy/in", "no folder"),
        ("map.npy map.npy --sweep 1mT,2mT,3mT", "each of the 2"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(invert, line, message):
    np.save("nan.npy", np.full(SHAPE, np.nan))
    np.save("vector.npy", np.ones(9))
    np.save("small.npy", np.ones((5, 5)))
    np.savez("two.npz", a=SAMPLE, b=SAMPLE)
    outcome = invert(f"{line} --json", 1)
    assert message in outcome.stderr
    assert not outcome.stdout
    assert not Path("out").exists()


def test_a_missing_pixel_or_height_names_its_flag(savart_command):
    assert "--pixel" in savart_command("invert map.npy --height 1um", 1).stderr
    assert "--height" in savart_command("invert map.npy --pixel 1um", 1).stderr


@pytest.mark.slow
def test_a_folder_with_a_bad_frame_is_resumed_once_that_is_mended(invert, pictures):
    Path("maps").mkdir()
    np.save("maps/mask.npy", SAMPLE)
    for index in (0, 2):
        np.save(f"maps/{index}.npy", measured(index) + 1e-3 * index)
    Path("maps/1.npy").write_text("cut")
    line = f"maps --mask maps/mask.npy --sweep 0:2mT --lam-from 2 --export tif {ACROSS} --json"
    outcome = invert(line, 3)
    assert json.loads(outcome.stdout)["failed"] == [1]
    assert "3 of 3 frames" in outcome.stderr
    assert "Frame 1 (1.npy)" in outcome.stderr
    np.save("maps/1.npy", measured(1) + 1e-3)
    rows = json.loads(invert(line).stdout)["frames"]
    assert [row["current_1 (A)"] for row in rows] == pytest.approx([1e-3] * 3, rel=0.02)
    assert len(list(Path("out").glob("frame_*.tif"))) == 3
    assert pictures() == {"series.png"}
    assert "other thickness" in invert(f"{line} --thickness 1um", 1).stderr


def test_a_series_counts_frames_with_its_layout(invert):
    np.savez("a.npz", b=[measured(1), measured()], x=np.arange(3), xs=np.arange(4))
    assert len(json.loads(invert("a.npz --layout matrix --json").stdout)["frames"]) == 2


def test_a_stack_runs_on_a_scheduler(invert):
    np.save("stack.npy", [measured(1), measured()])
    Path("fields.txt").write_text("# applied\n1 nT\n\n0\n")
    options = {"processes": False, "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", n_workers=1, threads_per_worker=2, **options) as cluster:
        invert(
            f"stack.npy --mask mask.npy --sweep fields.txt --scheduler {cluster.scheduler_address}"
        )
        assert cluster.scheduler.n_tasks == 2
    assert saved("frame_00000").setup.applied_field == 1e-9
    assert_same_currents(saved("frame_00001"), plain_result(), 0)
    assert "No Dask scheduler" in invert("stack.npy --scheduler nonsense://", 1).stderr


@pytest.mark.slow
def test_auto_names_its_prior_and_writes_an_outline_that_serves_as_a_mask(invert):
    assert "--penalty auto" in invert("map.npy --outline", 1).stderr
    assert "adaptive penalty" in invert("map.npy --penalty auto --outline").stdout
    found = savart.load_result("out/result.npz").outline()
    Path("out/result_outline.png").rename("outline.png")
    invert("map.npy --mask outline.png --overwrite")
    assert 0.2 < found.mean() < 0.7
    np.testing.assert_array_equal(savart.load_result("out/result.npz").setup.sample, found)


def test_a_magnet_from_nv_frequencies_with_its_whole_error(invert):
    np.save("nv.npy", measured().T * 28.03e3)
    np.save("turned.npy", SAMPLE.T)
    outcome = invert(
        "nv.npy --transpose --field-unit MHz --calibration nv --mask turned.npy --align file "
        "--magnetisation uB/nm2 --moment all --moment 0,0,11um,28um --export csv "
        "--total-uncertainty"
    )
    assert_same_currents(saved(), savart.reconstruct(measured(), sample=SAMPLE, **GEOMETRY), 0.02)
    assert "for the whole error" in outcome.stdout
    moment, bar = map(
        float, re.search(r"moment  (\S+) ± (\S+) A·m² of all", outcome.stdout).groups()
    )
    assert abs(moment - STREAM.sum() * 1.5e-12) < 3 * bar < 0.05 * moment
    with np.load("out/result_magnetisation.npz") as magnet:
        assert magnet["mz"].max() == pytest.approx(1e-3 / 9.274e-6, rel=0.03)
        assert magnet["zero"] == "outside the sample"
    assert "zero outside the sample (uB/nm^2)" in Path("out/result_magnetisation.csv").read_text(
        "utf-8-sig"
    )


def test_the_flags_that_a_warning_names_cure_the_mask(invert):
    np.save("moved.npy", np.roll(SAMPLE, 4, axis=1))
    cure = re.search(r"\((--mask-[^)]+)\)", invert("map.npy --mask moved.npy").stderr)[1]
    assert "Warning" not in invert(f"map.npy --mask moved.npy {cure} --overwrite").stderr
    assert_same_currents(saved(), plain_result(), 0.1)


@pytest.mark.slow
def test_every_trial_runs_unless_told_not_to(invert, monkeypatch):
    monkeypatch.setattr("savart.imaging.checks._model_tests.needs_trials", lambda *_: False)
    np.save("moved.npy", np.roll(SAMPLE, 4, axis=1))
    wrong = "--mask moved.npy --overwrite"
    assert "mask seems to miss" not in invert(f"map.npy {wrong} --no-check").stderr
    assert "mask seems to miss" in invert(f"map.npy {wrong}").stderr
    assert "mask seems to miss" in saved().warnings[-1]
    assert "mask seems to miss" in invert(f"map.npy map.npy {wrong}").stderr


def test_a_solve_that_is_cut_short_names_its_flag(invert):
    assert "(--max-iterations)" in invert("map.npy --mask mask.npy --max-iterations 2").stderr


def test_noise_may_be_a_field_for_each_axis():
    scan = savart.io.FieldMap(np.ones((2, 8, 8)), unit="T")
    settings = settings_for(scan, ReadingFlags(), ModelFlags(noise="2uT,40uT"), MaskFlags())
    assert settings["noise"] == [2e-6, 4e-5]
