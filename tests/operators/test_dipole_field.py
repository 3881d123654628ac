"""The field of a magnetisation along any direction, against magpylib."""

import magpylib
import numpy as np
import pytest
from pylops.utils import dottest
from scipy.constants import mu_0

import savart
from savart.operators import BiotSavart, DipoleField

UM = 1e-6
SHAPE = 9, 12
PIXEL = 1.0 * UM, 1.3 * UM
CANTED = np.array([0.6, -0.48, 0.64])
AXES = [(0, 0, 1), (1, 0, 0), (0, 1, 0), (0.3, -0.5, 0.7)]


def block_field(x, y, height, thickness, direction):
    """That of a block between these limits, with M = 1 A/m. A sheet is a very thin one of 1 A."""
    depth = thickness or 1e-4 * UM
    centre = -np.sign(height) * thickness / 2
    block = magpylib.magnet.Cuboid(
        polarization=mu_0 * np.asarray(direction) * (1 if thickness else 1 / depth),
        dimension=(np.ptp(x), np.ptp(y), depth),
        position=(np.mean(x), np.mean(y), centre),
    )
    rows, columns = np.indices(SHAPE)
    field = block.getB(np.stack([columns * PIXEL[0], rows * PIXEL[1], 0 * rows + height], axis=-1))
    return np.moveaxis(field @ (AXES / np.linalg.norm(AXES, axis=1)[:, None]).T, -1, 0)


@pytest.mark.parametrize("direction", [(1, 0, 0), (0, 1, 0), (0, 0, -1), CANTED])
@pytest.mark.parametrize("thickness", [0, 0.7 * UM, 40 * UM])
@pytest.mark.parametrize("height", [0.4 * UM, -2 * UM])
def test_a_block_has_the_field_of_magpylibs(direction, thickness, height):
    m = np.zeros(SHAPE)
    m[2:6, 3:10] = 1
    geometry = {"pixel": PIXEL, "height": height, "thickness": thickness}
    K = DipoleField(SHAPE, direction=direction, axis=AXES, **geometry)
    x, y = np.array([2.5, 9.5]) * PIXEL[0], np.array([1.5, 5.5]) * PIXEL[1]
    right = block_field(x, y, height, thickness, direction)
    assert np.abs(K @ m - right).max() < 1e-6 * np.abs(right).max()


@pytest.mark.parametrize("thickness", [0, 2 * UM])
def test_open_edges_continue_a_corner_of_a_film_to_infinity(thickness):
    m = np.zeros(SHAPE)
    m[4:, :5] = 1
    geometry = {"pixel": PIXEL, "height": UM, "thickness": thickness}
    K = DipoleField(SHAPE, direction=CANTED, axis=AXES, edges="open", **geometry)
    x, y = np.array([-4e3, 4.5]) * PIXEL[0], np.array([3.5, 4e3]) * PIXEL[1]
    right = block_field(x, y, UM, thickness, CANTED)
    assert np.abs(K @ m - right).max() < 2e-3 * np.abs(right).max()


def test_a_periodic_map_has_the_field_of_its_many_copies():
    m = np.random.default_rng(0).standard_normal(SHAPE)
    m -= m.mean()
    options = {"pixel": PIXEL, "height": 0.8 * UM, "direction": CANTED, "axis": AXES[3]}
    copies = np.tile(m, (41, 41))
    right = (DipoleField(copies.shape, **options) @ copies)[180:189, 240:252]
    found = DipoleField(SHAPE, edges="periodic", **options) @ m
    assert np.abs(found - right).max() < 1e-3 * np.abs(right).max()


@pytest.mark.parametrize("edges", ["open", "closed", "mirror", "periodic"])
def test_the_adjoint_is_exact(edges):
    K = DipoleField(SHAPE, pixel=PIXEL, height=UM, direction=CANTED, axis=AXES, psf=UM, edges=edges)
    assert dottest(K, rtol=1e-9)


def test_along_z_it_is_the_field_of_currents():
    m = np.random.default_rng(0).standard_normal(SHAPE)
    options = {"pixel": PIXEL, "height": UM, "axis": AXES, "edges": "open"}
    assert np.allclose(
        DipoleField(SHAPE, direction="z", **options) @ m, BiotSavart(SHAPE, **options) @ m
    )


@pytest.mark.parametrize("direction", [(0, 0, 0), "up", [(1, 0, 0), (0, 1, 0)]])
def test_a_direction_that_is_none_is_refused(direction):
    with pytest.raises(savart.InputError, match="direction"):
        DipoleField(SHAPE, pixel=PIXEL, height=UM, direction=direction)
