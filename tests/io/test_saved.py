import dataclasses
import json
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from result_cases import (
    GEOMETRY,
    SAMPLE,
    SHAPE,
    assert_same_currents,
    measured,
    plain_result,
    scattered_result,
    two_component_result,
)

import savart
from savart import InputError, load_result
from savart.io.results._schema import RECORDS, RESULT, attributes_of
from savart.solvers import CGNE, GCV, Callback, Count, Hutchinson, RobustGCV, Subspace


class OwnRule(GCV):
    pass


def assert_equal(found, expected):
    if is_dataclass(expected):
        assert type(found) is type(expected)
        for field in fields(expected):
            assert_equal(getattr(found, field.name), getattr(expected, field.name))
    elif np.shape(expected) == (2, 3):  # Axes are normalised again.
        np.testing.assert_allclose(found, expected, rtol=1e-15)
    else:
        np.testing.assert_array_equal(found, expected, strict=True)
        assert isinstance(found, tuple) == isinstance(expected, tuple)


def round_trip(result, folder):
    result.save(folder / "result.npz", overwrite=True)
    return load_result(folder / "result.npz")


def rewrite(path, change):
    with np.load(path) as file:
        arrays = dict(file)
    header = json.loads(arrays["savart_result"].item())
    change(header, arrays)
    np.savez(path, **arrays | {"savart_result": json.dumps(header)})


@pytest.fixture
def saved(tmp_path):
    plain_result().save(tmp_path / "result.npz")
    return tmp_path / "result.npz"


@pytest.mark.parametrize("make", [plain_result, two_component_result, scattered_result])
def test_every_field_survives(make, tmp_path):
    loaded = round_trip(make(), tmp_path)
    assert_equal(loaded, make())
    assert loaded.status is make().status
    assert loaded.summary() == make().summary()


@pytest.mark.parametrize(
    "settings",
    [
        {"thickness": np.inf, "background": np.int64(1), "line_offsets": "rows", "unit": "Φ0"},
        {"noise": np.full(SHAPE, np.inf) ** SAMPLE, "jc": np.full(SHAPE, 5.0), "penalty": "tv"},
        {"psf": savart.Response(np.ones((3, 5)), 1e-7), "lam": 1e-30, "rng": 2**70},
        {"lam": RobustGCV(0.3), "method": Subspace(trace=Hutchinson(), stop=(Count(7),))},
    ],
)
def test_every_setting_survives(settings, tmp_path):
    setup = replace(plain_result().setup, **settings)
    result = replace(plain_result(), setup=setup, height_error=np.inf, dof=np.nan, choice=None)
    assert_equal(round_trip(result, tmp_path), result)


def test_the_schema_lists_every_field_of_what_it_saves():
    for kind, names in [*RECORDS.values(), (savart.Result, RESULT)]:
        assert set(attributes_of(names).values()) == {field.name for field in fields(kind)}, kind


def test_a_loaded_result_gives_the_same_readouts(saved):
    fresh, loaded = plain_result(), load_result(saved)
    line = (0, 1e-5), (6e-6, 2e-5)
    assert loaded.current_through(*line) == fresh.current_through(*line)
    assert loaded.moment() == fresh.moment()
    np.testing.assert_array_equal(loaded.field_at(5e-6), fresh.field_at(5e-6))
    np.testing.assert_array_equal(loaded.uncertainty().jx, fresh.uncertainty().jx)


def test_code_is_saved_by_name_and_never_run_in_its_place(tmp_path):
    setup = replace(plain_result().setup, lam=OwnRule(), method=CGNE(stop=Callback(print)))
    loaded = round_trip(round_trip(replace(plain_result(), setup=setup), tmp_path), tmp_path).setup
    assert loaded.lam.name.endswith("OwnRule")
    assert loaded.method.name.endswith("CGNE")
    with pytest.raises(InputError, match="by name only"):
        savart.reconstruct(measured(), lam=loaded.lam, **GEOMETRY)


def test_numpy_alone_reads_the_maps(saved):
    with np.load(saved) as file:
        np.testing.assert_array_equal(file["jx"], plain_result().jx)
        np.testing.assert_array_equal(file["setup.sample"], SAMPLE)
        assert all(file[name].dtype != object for name in file)


def test_replacing_needs_a_flag_and_a_failed_write_changes_nothing(saved, monkeypatch):
    before = saved.read_bytes()
    with pytest.raises(InputError, match="overwrite"):
        plain_result().save(saved)

    def fill_the_disk(file, **arrays):
        file.write(b"PK")
        raise OSError("No space left")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        plain_result().save(saved, overwrite=True)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_truncated_files_are_refused(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(InputError, match="truncated"):
        load_result(saved)


def test_a_changed_byte_is_noticed(saved):
    content = bytearray(saved.read_bytes())
    content[content.index(plain_result().jx[11].tobytes())] ^= 1
    saved.write_bytes(content)
    with pytest.raises(InputError, match="corrupt"):
        load_result(saved)


def test_foreign_and_missing_files_are_refused(tmp_path, write):
    np.savez(tmp_path / "map.npz", g=np.ones((4, 4)))
    for path in (tmp_path / "map.npz", write("1 2\n3 4\n")):
        with pytest.raises(InputError, match="no result saved by savart"):
            load_result(path)
    with pytest.raises(FileNotFoundError):
        load_result(tmp_path / "absent.npz")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header, _: header.update(format_version=99), "newer savart"),
        (lambda header, _: header["fields"]["setup"].update({"class": "Path"}), "corrupt"),
        (lambda _, arrays: arrays.update(g=np.array([{}])), "allow_pickle"),
    ],
)
def test_newer_files_unknown_classes_and_pickles_are_refused(saved, change, message):
    rewrite(saved, change)
    with pytest.raises(InputError, match=message):
        load_result(saved)


def test_a_file_of_format_version_1_still_loads():
    """The file is never to be made again: it stands for those that users have kept."""
    old = load_result(Path(__file__).with_name("result_version_1.npz"))
    setup = old.setup
    assert (setup.pixel, setup.thickness, setup.lam) == ((1e-6, 1.5e-6), 1e-7, RobustGCV(0.5))
    assert old.status is savart.Status.CONVERGED
    assert old.choice.rule == "RobustGCV"
    np.testing.assert_array_equal(setup.sample, SAMPLE)
    assert old.current_through((0, 16.5e-6), (11e-6, 16.5e-6)) == pytest.approx(1e-3, rel=0.02)
    again = savart.reconstruct(
        old.field,
        **{f.name: getattr(setup, f.name) for f in dataclasses.fields(setup)} | {"lam": old.lam},
    )
    assert np.abs(again.g - old.g).max() < 0.03 * old.g.max()
    # Its mask was exact, and its problem and error bars are still those of that model.
    assert old.problem.K.shape[1] == SAMPLE.sum()
    assert_same_currents(old.problem.result(savart.solve(old.problem, lam=old.lam)), old, 2e-3)
    assert old.uncertainty(samples=2).jx[SAMPLE].all()


def test_a_file_of_format_version_2_still_loads():
    """As for version 1. It holds margins and the weights of a learnt prior."""
    old = load_result(Path(__file__).with_name("result_version_2.npz"))
    assert (old.setup.penalty, old.prior, old.g.shape) == ("auto", "adaptive", SHAPE)
    assert old.current_through((0, 16.5e-6), (11e-6, 16.5e-6)) == pytest.approx(1e-3, rel=0.02)
    assert old.outline()[11, 7]
    assert_same_currents(old.problem.result(savart.solve(old.problem, lam=old.lam)), old, 0.01)


def test_a_file_of_format_version_3_still_loads():
    """As for version 1. It holds learnt noise, a hot pixel and the weights of the frame's sides."""
    old = load_result(Path(__file__).with_name("result_version_3.npz"))
    assert old.prior == "adaptive"
    assert np.argwhere(old.rejected).tolist() == [[3, 20]]
    assert old.noise_map[:, -1].mean() > 2 * old.noise_map.min()
    assert old.current_through((0, 16.5e-6), (11e-6, 16.5e-6)) == pytest.approx(1e-3, rel=0.08)
    assert_same_currents(old.problem.result(savart.solve(old.problem, lam=old.lam)), old, 0.01)


def test_a_file_of_format_version_4_still_loads():
    """As for version 1. It holds contacts with a known current, a magnet and a fitted height."""
    old = load_result(Path(__file__).with_name("result_version_4.npz"))
    device, magnet = old.parts
    assert old.setup.sources[0].known_currents == {1: 1e-3}
    assert device.contact_currents == pytest.approx([1e-3, -1e-3])
    assert magnet.moment_vector() == pytest.approx(np.multiply((0.6, 0.8, 0), 2.25e-14), 0.05, 0)
    assert old.fitted["height"].value == old.height == np.median(old.heights)
    again = old.problem.result(savart.solve(old.problem, lam=old.lam))
    assert_same_currents(again, old, 0.01)
