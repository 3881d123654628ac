import csv
import os
import shutil
import signal
import weakref
from functools import partial

import numpy as np
import pytest
import xarray
from distributed import Client
from matplotlib.figure import Figure
from result_cases import GEOMETRY, SAMPLE, assert_same_currents, bar_and_magnet, measured
from scenes import UM, eddy

import savart
from savart import InputError, SavartWarning
from savart.imaging.currents._preconditioner import CurrentRegulariser
from savart.imaging.model import _source

SETTINGS = GEOMETRY | {"sample": SAMPLE}
STACK = np.array([measured(seed, strength=1 + seed / 20) for seed in range(14)])
FEW = STACK[:4]


@pytest.fixture
def run(tmp_path):
    def run(frames=FEW, folder="out", **options):
        return savart.reconstruct_series(frames, out=tmp_path / folder, **SETTINGS | options)

    return run


@pytest.fixture(scope="module")
def two_frames(tmp_path_factory):
    return savart.reconstruct_series(FEW[:2], out=tmp_path_factory.mktemp("two"), **SETTINGS).folder


def contents(folder):
    return {path.name: (path.stat().st_ino, path.read_bytes()) for path in folder.glob("*.npz")}


def interrupt_after(count):
    def progress(done, total):
        if done == count:
            raise KeyboardInterrupt

    return progress


def assert_identical(found, expected):
    assert found.table == expected.table
    for index in range(len(expected.table)):
        assert_same_currents(found.result(index), expected.result(index), 0)


def test_frames_match_separate_calls_and_share_their_operators(run, monkeypatch):
    built, make = [], _source.DipoleField
    monkeypatch.setattr(
        _source, "DipoleField", lambda *a, **k: built.append(k["dtype"]) or make(*a, **k)
    )
    series = run()
    assert len(built) == len(set(built)) > 0  # once for each precision
    for index, field in enumerate(FEW):
        alone, starts_a_chain = savart.reconstruct(field, **SETTINGS), index % 2 == 0
        assert_same_currents(series.result(index), alone, 0 if starts_a_chain else 1e-3)
        assert series.table[index]["moment"] == pytest.approx(alone.moment(), rel=1e-4, abs=0)


@pytest.mark.slow
def test_each_frame_gets_its_own_lam_whatever_came_before(tmp_path):
    shape = (128, 128)  # large enough for the solver's usual tolerance
    scene = eddy(shape=shape, depth=8 * UM)
    noises = [1e-2, 1e-2, 2e-2, 1e-1, 2e-3, 1e-2, 1e-2, 1e-2, 5e-3]
    frames = np.array([scene.field(noise, seed=seed) for seed, noise in enumerate(noises)])
    frames[6] *= -1e6
    frames[3] = 0
    with pytest.warns(savart.SavartWarning, match="same value everywhere"):
        series = savart.reconstruct_series(frames, out=tmp_path, **scene.geometry)
    for index in (1, 2, 4, 5, 7, 8):
        found, alone = series.result(index), scene.invert(frames[index])
        assert 1 / 1.4 < found.lam / alone.lam < 1.4
        assert scene.error(found) < 1.1 * scene.error(alone)


def test_frames_with_the_same_gaps_and_lam_share_a_preconditioner(run, monkeypatch):
    frames, built, build = FEW.copy(), [], CurrentRegulariser.preconditioner
    frames[:, 8:12, 8:12] = np.nan
    lam = savart.reconstruct(frames[0], **SETTINGS).lam
    monkeypatch.setattr(
        CurrentRegulariser, "preconditioner", lambda *given: built.append(1) or build(*given)
    )
    assert not run(frames, lam=lam).failures
    assert len(built) == 1


def test_one_lam_serves_all_and_frames_start_from_their_predecessor(run):
    series = run(lam_from=2)
    lam = savart.reconstruct(FEW[2], **SETTINGS).lam
    alone = savart.reconstruct(FEW[1], lam=lam, **SETTINGS)
    assert {row["lam"] for row in series.table} == {lam}
    assert_same_currents(series.result(1), alone, 1e-3)
    assert series.table[1]["iterations"] < alone.iterations


def test_a_sweep_takes_away_each_frames_field_and_is_plotted_against_it(run):
    applied = np.array([0, 1e-4, 2e-4, 3e-4])
    series = run(
        FEW + applied[:, None, None], applied_fields=applied, measure=lambda i, r: {"i": i}
    )
    assert_same_currents(series.result(3), savart.reconstruct(FEW[3], **SETTINGS), 1e-3)
    axes = series.plot(figure=Figure()).axes[-1]
    np.testing.assert_array_equal(axes.lines[0].get_xydata().T, [applied, range(4)])
    assert axes.get_xlabel() == "applied_field (T)"


def test_folders_stacks_and_data_arrays_give_the_same(run, tmp_path):
    (tmp_path / "maps").mkdir()
    for name, field in zip(("1.25", "1.5", "9", "10"), FEW, strict=True):
        np.save(tmp_path / "maps" / f"B{name}.npy", 1e3 * field)
    np.save(tmp_path / "stack.npy", FEW)
    y, x = (np.arange(n) * d for n, d in zip(SAMPLE.shape, GEOMETRY["pixel"][::-1], strict=True))
    array = xarray.DataArray(FEW, {"y": y, "x": x}, ("time", "y", "x")).transpose("y", "x", "time")
    expected = [savart.reconstruct(field, **SETTINGS) for field in FEW]
    for series in (
        run(tmp_path / "maps", "a", read={"unit": "mT"}),
        run(tmp_path / "stack.npy", "b"),
        run(array[::-1], "c", pixel=None, sample=SAMPLE[::-1]),
    ):
        for index in range(4):
            assert_same_currents(series.result(index), expected[index], 1e-3)


def test_bad_frames_are_reported_and_tried_again(run, tmp_path):
    (tmp_path / "=cut.npy").write_bytes(b"\x93NUMPY")
    other_unit = savart.io.FieldMap(FEW[1], unit="Hz")
    frames = [tmp_path / "=cut.npy", FEW[1], np.nan * FEW[0], FEW[0][1:], other_unit, lambda: 1 / 0]
    with pytest.warns(SavartWarning, match="5 of 7 frames failed"):
        series = run([*frames, STACK[6]])
    causes = ["truncated", "no finite", "shape", "unit", "ZeroDivisionError"]
    assert list(series.failures) == [0, 2, 3, 4, 5]
    assert all(c in text for c, text in zip(causes, series.failures.values(), strict=True))
    with pytest.raises(InputError, match="no result"):
        series.result(2)
    with (series.folder / "series.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert (rows[0]["source"], rows[0]["status"]) == ("'=cut.npy", "failed")
    assert float(rows[6]["peak_j (A/m)"]) == series.result(6).j.max()
    assert not run(STACK[:7]).failures


@pytest.mark.parametrize("lam_from", [None, 3])
def test_a_run_resumes_without_touching_finished_frames(run, tmp_path, lam_from):
    with pytest.raises(KeyboardInterrupt):
        run(lam_from=lam_from, progress=interrupt_after(2))
    finished = contents(tmp_path / "out")
    series = run(lam_from=lam_from)
    assert len(finished) == 2
    assert finished.items() < contents(series.folder).items()
    assert_identical(series, run(folder="whole", lam_from=lam_from))


@pytest.mark.parametrize("options", [{}, {"edges": "closed"}], ids=str)
def test_an_unmasked_series_resumes_to_the_same_bits(run, tmp_path, options):
    whole = run(STACK[:5], "whole", sample=None, **options)
    with pytest.raises(KeyboardInterrupt):
        run(STACK[:5], sample=None, progress=interrupt_after(3), **options)
    assert_identical(run(STACK[:5], sample=None, **options), whole)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"height": 2.1e-6}, "other height"),
        ({"sample": np.roll(SAMPLE, 1)}, "other sample"),
        ({"lam_from": 3}, "other lam"),
        ({"applied_fields": [0, 1e-9, 0, 0]}, "other applied_field"),
        ({"frames": STACK[[0, 5, 2, 3]]}, "other data"),
        ({"frames": FEW[:1]}, "more than these"),
        ({"sample": SAMPLE[1:], "overwrite": True}, "No frame"),
    ],
)
def test_results_of_another_run_are_neither_mixed_in_nor_lost(
    run, tmp_path, two_frames, options, message
):
    before = contents(shutil.copytree(two_frames, tmp_path / "out"))
    with pytest.raises(InputError, match=message):
        run(**options)
    assert contents(tmp_path / "out") == before


def test_an_interrupted_replacement_loses_no_frame_and_resumes_without_the_old(run, tmp_path):
    before = contents(run().folder)
    with pytest.raises(KeyboardInterrupt):
        run(thickness=1e-7, overwrite=True, progress=interrupt_after(1))
    between = contents(tmp_path / "out")
    assert [between[name] == before[name] for name in sorted(before)] == [False, True, True, True]
    resumed = run(thickness=1e-7)
    assert contents(resumed.folder)["frame_00000.npz"] == between["frame_00000.npz"]
    assert_identical(resumed, run(folder="fresh", thickness=1e-7))
    assert {path.name for path in resumed.folder.iterdir()} == {*before, "series.csv"}


def test_a_full_disk_during_a_replacement_changes_nothing(run, monkeypatch):
    folder = run().folder
    before = {path: path.read_bytes() for path in folder.iterdir()}

    def fill_the_disk(file, **arrays):
        raise OSError("No space left")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        run(thickness=1e-7, overwrite=True)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_replacement_keeps_aside_what_it_failed_to_redo(run):
    before = contents(run().folder)
    with pytest.warns(SavartWarning, match="1 of 3 frames failed"):
        after = contents(run([FEW[0], FEW[1] * np.nan, FEW[2]], overwrite=True).folder)
    assert sorted(after) == ["frame_00000.npz", "frame_00002.npz", "outdated_frame_00001.npz"]
    assert after["outdated_frame_00001.npz"] == before["frame_00001.npz"]


def test_frames_and_results_are_let_go(run):
    watched, alive = [], []

    def load(index):
        field = STACK[index].copy()
        watched.append(weakref.ref(field))
        return field

    def measure(index, result):
        watched.append(weakref.ref(result.g))
        alive.append(sum(reference() is not None for reference in watched))
        return {}

    run([partial(load, index) for index in range(7)], measure=measure)
    assert len(alive) == 7
    assert max(alive) <= 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frames": FEW[0]}, r"\[frame, y, x\]"),
        ({"frames": []}, "empty"),
        ({"frames": iter(FEW)}, "more than once"),
        ({"hieght": 1}, "Unknown argument hieght"),
        ({"height": None}, "height"),
        ({"edges": "shut"}, "edges"),
        ({"applied_fields": [0, 0]}, "each of the 4"),
        ({"applied_fields": [0] * 4, "applied_field": 1}, "not both"),
        ({"lam_from": 4}, "from 0 to 3"),
        ({"lam_from": 0, "lam": 1.0}, "leave lam_from"),
        ({"lam_from": 1, "frames": [FEW[0], np.nan * FEW[1]]}, "cannot choose"),
        ({"client": "somewhere"}, "distributed.Client"),
    ],
)
def test_bad_arguments_write_nothing(run, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run(**options)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_dask_gives_the_same_results_though_a_worker_is_killed(run, tmp_path):
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    options["set_as_default"] = False  # Otherwise xarray would look for it in later tests.
    with Client(host="127.0.0.1", local_directory=tmp_path, silence_logs=50, **options) as client:
        victim = min(client.run(os.getpid).values())

        def kill_midway(done, total):
            if done == 5:
                os.kill(victim, signal.SIGKILL)

        remote = run(STACK, "remote", lam_from=5, client=client, progress=kill_midway)
        assert victim not in client.run(os.getpid, on_error="ignore").values()
        assert_identical(remote, run(STACK, "local", lam_from=5))
        assert_identical(run(FEW[:2], "each remote", client=client), run(FEW[:2], "each local"))

        with pytest.raises(ConnectionError, match="resume"):
            run(STACK, "cut", client=client, progress=lambda *_: client.close())
        assert contents(tmp_path / "cut")


def test_failures_and_warnings_of_frames_are_raised_with_codes(run):
    with pytest.warns(SavartWarning) as caught:
        run([FEW[0], np.nan * FEW[1]], sample=None, background=0)
    assert [w.message.code for w in caught] == ["frames_failed", "frames_have_warnings"]
    assert {w.filename for w in caught} == {__file__}


def plotted(series):
    return [axes.get_ylabel().split()[0] for axes in series.plot(figure=Figure()).axes]


def test_each_part_has_its_columns(tmp_path):
    device, magnet, sources, geometry = bar_and_magnet(0)
    frames = [magnet.field - 2 * device.field]
    series = savart.reconstruct_series(frames, out=tmp_path, sources=sources, **geometry)
    (row,) = series.table
    assert row["part0_contact_1"] == pytest.approx(-2e-3, rel=0.03)
    assert row["part1_moment_y"] == pytest.approx(magnet.moment_vector[1], rel=0.1, abs=0)
    assert "part0_contact_2 (A)" in (tmp_path / "series.csv").read_text(encoding="utf-8")
    assert {"part0_contact_1", "part1_moment"} < {*plotted(series)}


def test_a_magnet_and_its_fitted_direction_have_columns(tmp_path):
    _, magnet, _, _ = bar_and_magnet(0)
    direction = np.array([0.6, 0, 0.8])
    m = magnet.magnetisation.repeat(3, 0).repeat(3, 1) * 1e-8
    field = savart.simulate.magnet(m, direction=direction, **GEOMETRY).field
    sources = [savart.Magnet(direction="fit", sample=magnet.sample)]
    series = savart.reconstruct_series([field], out=tmp_path, sources=sources, **GEOMETRY)
    (row,) = series.table
    assert [row[f"direction_{axis}"] for axis in "xyz"] == pytest.approx(direction, abs=0.05)
    assert (row["peak_j"], series.units["direction_error"]) == (None, "rad")
    assert plotted(series)[:3] == ["moment", "peak_m", "direction_x"]
