import pickle

import numpy as np
import pytest
from operators.references import (
    cell_field,
    centres,
    quadrant_field,
    relative_error,
    through_film,
    unit,
)
from scipy.constants import mu_0

from savart import InputError
from savart.operators import BiotSavart, Kernel

PIXEL = (1.0, 1.4)
AXES = [(0, 0, 1), (1, 0, 0), (0, 1, 0), (1, -2, 2)]
HEIGHTS = [0.1, 1.0, 50.0, -0.1, -4.0]
KERNELS = [0.0, 0.7, np.inf]


def assert_fields(found, vectors, axes=AXES, tolerance=1e-6):
    for field, axis in zip(found.reshape(len(axes), -1), unit(axes), strict=True):
        assert relative_error(field, vectors @ axis) < tolerance


@pytest.mark.parametrize("thickness", KERNELS)
@pytest.mark.parametrize("height", HEIGHTS)
@pytest.mark.parametrize("shape", [(3, 7), (1, 4)])
def test_closed_map_matches_magpylib(shape, height, thickness):
    g = np.random.default_rng(0).standard_normal(shape)
    points = centres(shape, PIXEL, height)
    expected = sum(
        value * cell_field((x - 0.5, x + 0.5, y - 0.7, y + 0.7), points, thickness)
        for value, (x, y, _) in zip(g.ravel(), points, strict=True)
    )
    K = BiotSavart(
        shape, pixel=PIXEL, height=height, thickness=thickness, edges="closed", axis=AXES[::3]
    )
    assert_fields(K @ g, expected, AXES[::3])


@pytest.mark.parametrize("thickness", [*KERNELS, 1e-3])
@pytest.mark.parametrize("height", HEIGHTS)
def test_one_cell_on_a_prime_sized_map_in_si_units(height, thickness):
    shape, micron = (31, 53), 1e-6
    g = np.zeros(shape)
    g[0, 50] = 1
    expected = cell_field((49.5, 50.5, -0.7, 0.7), centres(shape, PIXEL, height), thickness)
    K = BiotSavart(
        shape,
        pixel=np.multiply(PIXEL, micron),
        height=height * micron,
        thickness=thickness * micron,
        edges="closed",
        axis=AXES,
    )
    assert_fields(K @ g, expected if thickness else expected / micron)


@pytest.mark.parametrize("thickness", [0.0, 0.7])
@pytest.mark.parametrize("height", HEIGHTS)
@pytest.mark.parametrize("along_y", [True, False])
def test_open_edges_carry_an_endless_strip(along_y, height, thickness):
    shape, across = (11, 13), 0 if along_y else 1
    direction = np.array([0, -1, 0] if along_y else [1, 0, 0])
    g = np.clip(np.indices(shape)[1 - across] - 3, 0, 4)

    def wires(at):
        field = 0
        for place in np.arange(3.5, 7) * PIXEL[across]:
            offset = (at - place * np.eye(3)[across]) * (direction == 0)
            field += np.cross(direction, offset) / np.sum(offset**2, axis=1, keepdims=True)
        return field * mu_0 / (2 * np.pi)

    axes = [AXES[0], AXES[1 + across], AXES[3]]
    K = BiotSavart(shape, pixel=PIXEL, height=height, thickness=thickness, axis=axes)
    assert_fields(K @ g, through_film(wires, centres(shape, PIXEL, height), thickness), axes)


@pytest.mark.parametrize("thickness", [0.0, 0.7])
@pytest.mark.parametrize("height", HEIGHTS)
@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_open_edges_carry_a_quadrant(signs, height, thickness):
    shape, corner = (7, 10), (3.5, 2.1)
    points = centres(shape, PIXEL, height)
    g = np.all((points[:, :2] - corner) * signs > 0, axis=1)
    K = BiotSavart(shape, pixel=PIXEL, height=height, thickness=thickness, axis=AXES)
    assert_fields(K @ g, quadrant_field(corner, signs, points, thickness))


@pytest.mark.parametrize("height", HEIGHTS)
def test_an_open_slab_gives_the_solid_angle_of_a_quadrant(height):
    x, y, z = (centres((7, 10), PIXEL, abs(height)) - (3.5, 2.1, 0)).T
    angle = np.pi / 2 + np.arctan(x / z) + np.arctan(y / z)
    angle += np.arctan(x * y / (z * np.sqrt(x**2 + y**2 + z**2)))
    K = BiotSavart((7, 10), pixel=PIXEL, height=height, thickness=np.inf)
    assert relative_error(K @ ((x > 0) & (y > 0)), mu_0 / (4 * np.pi) * angle) < 1e-6


@pytest.mark.parametrize("edges", ["open", "mirror", "periodic"])
@pytest.mark.parametrize("height", [0.1, 3.0])
@pytest.mark.parametrize(("thickness", "expected"), [(0, 0), (0.7, 0), (np.inf, mu_0 / 2)])
def test_field_of_a_constant(edges, height, thickness, expected):
    K = BiotSavart((5, 6), pixel=PIXEL, height=height, thickness=thickness, edges=edges)
    np.testing.assert_allclose(K @ np.ones(30), expected, rtol=0, atol=1e-9 * mu_0)


def without_low_moments(tile):
    """The field of such a tile falls so fast that a few images make the endless sum."""
    y, x = (index - index.mean() for index in np.indices(tile.shape).reshape(2, -1))
    powers = np.column_stack([x**i * y**j for i in range(4) for j in range(4 - i)])
    return tile - (powers @ np.linalg.lstsq(powers, tile.ravel())[0]).reshape(tile.shape)


@pytest.mark.parametrize("thickness", KERNELS)
@pytest.mark.parametrize("height", [0.1, -0.6, 2.0])
@pytest.mark.parametrize(
    ("edges", "shape"), [("periodic", (5, 8)), ("periodic", (6, 7)), ("mirror", (3, 4))]
)
def test_repeated_maps_match_a_sum_over_images(edges, shape, height, thickness):
    tile = np.random.default_rng(1).standard_normal(shape)
    if edges == "mirror":
        tile = np.block([[tile, tile[:, ::-1]], [tile[::-1], tile[::-1, ::-1]]])
    tile, images = without_low_moments(tile), 15
    wide = np.tile(tile, (2 * images + 1, 2 * images + 1))
    common = {"pixel": PIXEL, "height": height, "thickness": thickness, "axis": AXES[::3]}
    summed = BiotSavart(wide.shape, edges="closed", **common) @ wide
    first = np.s_[..., : shape[0], : shape[1]]
    expected = summed[:, images * tile.shape[0] :, images * tile.shape[1] :][first]
    assert relative_error(BiotSavart(shape, edges=edges, **common) @ tile[first], expected) < 1e-6


@pytest.mark.parametrize("pixel", [PIXEL, (2.5, 1.0)])
@pytest.mark.parametrize("height", [0.1, 1.0, 50.0])
def test_a_periodic_row_of_wires(height, pixel):
    count, k = 211, 2 * np.pi / (211 * pixel[0])
    g = np.tile(np.arange(count) < 80, (3, 1))
    K = BiotSavart(g.shape, pixel=pixel, height=height, edges="periodic")

    def row_of_wires(column):
        phase = k * pixel[0] * (np.arange(count) - column)
        return mu_0 * k / (4 * np.pi) * np.sin(phase) / (np.cosh(k * height) - np.cos(phase))

    assert relative_error(K @ g, row_of_wires(-0.5) - row_of_wires(79.5)) < 1e-6


def test_a_very_low_sensor_sees_the_closed_form_and_draws_no_global_random_numbers():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    g = np.tile(np.arange(8) < 1, (4, 1)).astype(float)
    field = BiotSavart(g.shape, pixel=1.0, height=0.01, edges="periodic") @ g
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002

    k = 2 * np.pi / 8
    phases = k * (np.arange(8) + np.array([[0.5], [-0.5]]))
    wires = mu_0 * k / (4 * np.pi) * np.sin(phases) / (np.cosh(0.01 * k) - np.cos(phases))
    assert relative_error(field[0], wires[0] - wires[1]) < 1e-4


@pytest.mark.parametrize("window", [np.s_[2:5, 1:9], np.s_[:1, -3:], np.s_[:, :]])
@pytest.mark.parametrize("axis", [AXES[0], AXES])
def test_a_window_equals_zeros_around_it(window, axis):
    g = np.zeros((7, 11))
    g[window] = np.random.default_rng(2).standard_normal(g[window].shape)
    common = {"pixel": PIXEL, "height": 0.8, "edges": "closed", "axis": axis}
    found = BiotSavart(g.shape, window=window, **common) @ g[window].ravel()
    assert relative_error(found, BiotSavart(g.shape, **common) @ g.ravel()) < 1e-12


@pytest.mark.parametrize("edges", ["open", "closed", "mirror", "periodic"])
@pytest.mark.parametrize("thickness", [0.0, 1e-9, 2e-6])
def test_single_precision(edges, thickness):
    g = np.random.default_rng(3).standard_normal((17, 20))
    common = {"pixel": 1e-6, "height": 2e-6, "thickness": thickness, "edges": edges, "axis": AXES}
    single, double = (BiotSavart(g.shape, dtype=d, **common) for d in (np.float32, np.float64))
    field = double @ g
    assert (single @ g).dtype == (single.H @ field).dtype == np.float32
    assert relative_error(single @ g, field) < 2e-6
    assert relative_error(single.H @ field, double.H @ field) < 2e-6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shape": (4,)}, "shape"),
        ({"shape": (4, 0)}, "shape"),
        ({"shape": (4.5, 4)}, "shape"),
        ({"pixel": -1}, "pixel"),
        ({"pixel": (1, 2, 3)}, "pixel"),
        ({"height": 0}, "height"),
        ({"height": np.nan}, "height"),
        ({"thickness": -1}, "thickness"),
        ({"edges": "wrap"}, "edges"),
        ({"axis": (0, 0, 0)}, "axis"),
        ({"axis": (0, 1)}, "axis"),
        ({"axis": (1, 0, 0), "thickness": np.inf}, "infinite"),
        ({"psf": -1.0}, "psf"),
        ({"window": np.s_[:2, :2]}, "window"),
        ({"window": np.s_[::2, :], "edges": "closed"}, "window"),
        ({"window": np.s_[2:2, :], "edges": "closed"}, "window"),
        ({"window": (1, 2), "edges": "closed"}, "window"),
        ({"window": (4, 4), "edges": "closed"}, "window"),
        ({"window": np.s_[:2], "edges": "closed"}, "window"),
        ({"dtype": int}, "dtype"),
        ({"dtype": "nonsense"}, "dtype"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        BiotSavart(**{"shape": (4, 4), "pixel": 1.0, "height": 1.0} | change)


@pytest.mark.parametrize("axis", [(0, 0, 1), (1, 2, 2)])
def test_the_fields_of_products_of_profiles_are_those_of_the_operator(axis):
    rng, sensor = np.random.default_rng(0), {"pixel": (1.0, 1.5), "height": 2.0, "axis": axis}
    y, x, rows, columns = rng.normal(size=(14, 2)), rng.normal(size=(19, 3)), [0, 9], [1, 5, 12]
    found = Kernel(**sensor).of_products((10, 13), (y, x), (np.array(rows), np.array(columns)))
    field = (BiotSavart((14, 19), **sensor) @ np.outer(y[:, 1], x[:, 2]))[2:-2, 3:-3]
    np.testing.assert_allclose(
        found[0, ..., 5], field[np.ix_(rows, columns)], atol=1e-5 * field.max()
    )
