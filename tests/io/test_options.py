import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from savart import InputError
from savart.io import parse_field, parse_length, read_map
from savart.io._atomic import atomic_write


@pytest.fixture
def path(tmp_path, field):
    x, y = 10 + 2 * np.arange(7), 30 - 3 * np.arange(6)
    np.savez(tmp_path / "a.npz", b_mT=field, x_um=x, y_um=y)
    return tmp_path / "a.npz"


def test_options_override_the_file_and_say_so(path, field):
    result = read_map(path, unit="2G", pixel=(1e-3, 2e-3))
    assert_allclose(result.field, field[::-1] * 2e-4)
    assert result.pixel == (1e-3, 2e-3)
    assert "although the file says mT" in result.describe()
    assert "overridden" in result.describe()


def test_transpose_comes_before_the_flip(path):
    found = read_map(path, transpose=True, flip="y").field
    assert_array_equal(found, read_map(path).field.T[::-1])


@pytest.mark.parametrize(("flip", "axes"), [("x", 1), ("y", 0), ("xy", (0, 1))])
def test_flip(path, flip, axes):
    assert_array_equal(read_map(path, flip=flip).field, np.flip(read_map(path).field, axes))


def test_crop_counts_as_stored_and_keeps_positions(tmp_path, path, field):
    result = read_map(path, crop=((1, 4), (2, None)), unit="T")
    assert_array_equal(result.field, field[1:4, 2:][::-1])
    assert_allclose(result.origin, (14e-6, 21e-6))
    tifffile.imwrite(tmp_path / "a.tif", field)
    picture = read_map(tmp_path / "a.tif", crop=((1, 4), (2, 7)), pixel=1.0)
    assert_array_equal(picture.field, result.field)
    assert picture.origin == (2, 2)


@pytest.mark.parametrize(
    "options",
    [
        {"unit": "um"},
        {"unit": "0mT"},
        {"length_unit": "mT"},
        {"pixel": -1.0},
        {"pixel": "1um"},
        {"crop": ((0, 9), (0, 3))},
        {"crop": (0, 3)},
        {"flip": True},
        {"frame": 1},
        {"channel": "other"},
        {"layout": "wide"},
        {"columns": "xyz"},
        {"max_pixels": 0},
    ],
    ids=str,
)
def test_bad_options_are_named(path, options):
    with pytest.raises(InputError, match=next(iter(options))):
        read_map(path, **options)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match="no file"):
        read_map(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_map(tmp_path)


def test_quantities():
    for text in ("5.15um", "5.15 µm", "5.15μm", "5150nm", "5.15e-6 m", "5.15 microns"):
        assert parse_length(text) == 5.15e-6
    for text in ("21.25mT", "212.5 G", "212.5Oe", "0.2125kG", "21.25 millitesla"):
        assert parse_field(text) == 0.02125
    assert parse_length("-1cm") == -0.01


@pytest.mark.parametrize("text", ["5", "um", "mT", "5 ms", "5 cts", "1,5um", "1e999m", ""])
def test_what_is_no_quantity_gets_an_example(text):
    with pytest.raises(InputError, match=r"5\.15um"):
        parse_length(text)
    with pytest.raises(InputError, match=r"21\.25mT"):
        parse_field(text)


def test_atomic_write(tmp_path):
    target = tmp_path / "result.txt"

    def save(content, overwrite):
        with atomic_write(target, overwrite=overwrite) as temporary:
            temporary.write_text("half")
            temporary.write_text(content)

    save("first", False)
    with pytest.raises(InputError, match="--overwrite"):
        save("second", False)
    with pytest.raises(TypeError):
        save(None, True)
    assert target.read_text() == "first"
    save("third", True)
    assert target.read_text() == "third"
    assert list(tmp_path.iterdir()) == [target]
