import json

import numpy as np
import pytest
import tifffile
from matplotlib.path import Path as Outline
from numpy.testing import assert_array_equal
from PIL import Image

from savart import InputError
from savart.io import FieldMap, read_map, read_mask

CROP = ((1, 5), (2, 7))


@pytest.fixture
def picture(tmp_path, field):
    tifffile.imwrite(tmp_path / "map.tif", field)
    return tmp_path / "map.tif"


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA"])
@pytest.mark.parametrize("options", [{}, {"crop": CROP}, {"crop": CROP, "flip": "xy"}])
def test_a_picture_follows_the_picture_it_was_drawn_on(tmp_path, picture, field, mode, options):
    Image.fromarray(field > 0).convert(mode).save(tmp_path / "mask.png")
    like = read_map(picture, **options)
    assert_array_equal(read_mask(tmp_path / "mask.png", like), like.field > 0)
    assert_array_equal(read_mask(tmp_path / "mask.png", like, invert=True), like.field < 0)


def test_a_picture_over_a_matrix_is_the_way_up_of_a_plot(tmp_path, field):
    np.save(tmp_path / "map.npy", field)
    Image.fromarray(field[::-1] > 0).save(tmp_path / "mask.png")
    like = read_map(tmp_path / "map.npy", crop=CROP)
    assert_array_equal(read_mask(tmp_path / "mask.png", like), like.field > 0)


def test_a_matrix_over_a_flipped_map_needs_its_order(tmp_path, picture, field):
    like = read_map(picture, crop=CROP)
    path = tmp_path / "mask.csv"
    np.savetxt(path, field > 0, fmt="%d", delimiter=",")
    assert_array_equal(read_mask(path, FieldMap(field)), field > 0)
    with pytest.raises(InputError, match="--align file"):
        read_mask(path, like)
    assert_array_equal(read_mask(path, like, align="file"), like.field > 0)
    np.savetxt(path, like.field > 0, fmt="%d", delimiter=",")
    assert_array_equal(read_mask(path, like, align="map"), like.field > 0)


def test_a_mask_with_coordinates_must_share_the_grid(tmp_path, field):
    x, y = np.arange(7), np.arange(6)
    np.savez(tmp_path / "map.npz", b=field, x_um=x, y_um=y)
    like = read_map(tmp_path / "map.npz", crop=CROP)
    np.savez(tmp_path / "mask.npz", b=field[::-1] > 0, x_um=x, y_um=y[::-1])
    assert_array_equal(read_mask(tmp_path / "mask.npz", like), like.field > 0)
    np.savez(tmp_path / "mask.npz", b=field > 0, x_um=x + 2, y_um=y)
    with pytest.raises(InputError, match="not the map's"):
        read_mask(tmp_path / "mask.npz", like)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.ones((7, 6)), "at the map's size"),
        (np.zeros((6, 7)), "no pixel"),
        (np.arange(42).reshape(6, 7), "42 levels"),
    ],
)
def test_what_is_no_mask(tmp_path, field, values, message):
    np.save(tmp_path / "mask.npy", values)
    with pytest.raises(InputError, match=message):
        read_mask(tmp_path / "mask.npy", FieldMap(field))


def box(left, right, bottom, top):
    return [[left, bottom], [right, bottom], [right, top], [left, top]]


@pytest.mark.parametrize("form", ["text", "json"])
def test_polygons_with_holes_islands_and_overlaps(write, form):
    outlines = [
        box(2.5, 5.5, 2.5, 5.5),
        box(0.5, 7.5, 0.5, 7.5),
        box(3.5, 4.5, 3.5, 4.5),
        box(6.5, 10.5, 0.5, 2.5),
    ]
    blocks = ("\n".join(f"{x},{y}" for x, y in outline) for outline in outlines)
    content = {
        "text": "x (um),y (um)\n" + "\n\n".join(blocks),
        "json": json.dumps({"unit": "um", "polygons": outlines}),
    }[form]
    expected = np.zeros((10, 12), bool)
    expected[1:8, 1:8] = expected[1:3, 7:11] = True
    expected[3:6, 3:6] = False
    expected[4, 4] = True
    like = FieldMap(np.zeros((10, 12)), pixel=(1e-6, 1e-6))
    assert_array_equal(read_mask(write(content), like), expected)


def test_the_holes_of_a_lattice_are_not_tested_in_pairs(write, monkeypatch):
    corners = np.arange(0.5, 40, 2)
    holes = [box(x, x + 1, y, y + 1) for x in corners for y in corners]
    path = write(json.dumps({"unit": "px", "polygons": [box(-1, 41, -1, 41), *holes]}))
    calls, contains = [], Outline.contains_points
    monkeypatch.setattr(Outline, "contains_points", lambda *a: calls.append(1) or contains(*a))
    expected = np.ones((41, 41), bool)
    expected[1::2, 1::2] = False
    assert_array_equal(read_mask(path, FieldMap(np.zeros((41, 41)))), expected)
    assert len(calls) < 3 * len(holes)


def test_a_polygon_in_pixels_counts_as_a_viewer_does(write, picture, field):
    path = write("\n".join(f"{x} {y}" for x, y in box(2.5, 4.5, 0.5, 2.5)))
    like = read_map(picture, crop=CROP)
    with pytest.raises(InputError, match="--polygon-unit"):
        read_mask(path, like)
    assert_array_equal(
        read_mask(path, like, polygon_unit="px"), np.isin(like.field, field[1:3, 3:5])
    )
