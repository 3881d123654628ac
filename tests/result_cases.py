"""A small measured-like map, for the tests of everything that surrounds the numerics."""

from functools import cache

import numpy as np

import savart
from savart import simulate
from savart.operators import BiotSavart

SHAPE = (20, 26)
GEOMETRY = {"pixel": (1e-6, 1.5e-6), "height": 2e-6}
_Y, _X = np.indices(SHAPE)
# Off centre, so that any flip or transposition shows.
_RADIUS = np.hypot((_X - 11) / 8, (_Y - 11) / 6)
SAMPLE = _RADIUS < 1.1
STREAM = 1e-3 * np.maximum(1 - _RADIUS**2, 0) ** 2
AXES = [(0, 0, 1), (1, 0, 1)]


def measured(seed=0, *, strength=1.0, axis=(0, 0, 1)):
    operator = BiotSavart(SHAPE, edges="closed", axis=axis, **GEOMETRY)
    field = operator.matvec(STREAM.ravel()).reshape(operator.dimsd)
    return strength * field + np.random.default_rng(seed).normal(0, 2e-3 * field.max(), field.shape)


def scattered(count=500):
    """Values and points, from the map's own pixels in a random order."""
    chosen = np.random.default_rng(0).permutation(STREAM.size)[:count]
    points = np.column_stack([_X.ravel(), _Y.ravel()]) * GEOMETRY["pixel"]
    return measured().ravel()[chosen], points[chosen]


@cache
def plain_result():
    return savart.reconstruct(measured(), sample=SAMPLE, origin=(-5e-6, 3e-6), **GEOMETRY)


@cache
def two_component_result():
    return savart.reconstruct(measured(axis=AXES), axis=AXES, sample=SAMPLE, **GEOMETRY)


@cache
def scattered_result():
    return savart.reconstruct_points(*scattered(), **GEOMETRY)


@cache
def bar_and_magnet(rise=1e-8):
    """A bar with 1 mA between two contacts and a deeper magnet. The scan rises along x."""
    bar, pads, m = np.zeros((3, 3 * SHAPE[0], 3 * SHAPE[1]))
    bar[6:21, 9:69] = 1
    pads[6:21, 9:15], pads[6:21, 63:69] = 1, 2
    m[36:51, 18:42], m[36:51, 42:57] = 1e5, -1e5
    geometry = GEOMETRY | {"height": 2e-6 + rise * _X}
    layer = {"direction": (3, 4, 0), "depth": 5e-7, "thickness": 1e-8}
    device = simulate.device(bar, contacts=pads, amperes=[1e-3, -1e-3], **geometry)
    magnet = simulate.magnet(m, **layer, **geometry)
    sources = [
        savart.Currents(sample=device.sample, contacts=device.contacts),
        savart.Magnet(sample=magnet.sample, **layer),
    ]
    return device, magnet, sources, geometry


@cache
def two_part_result():
    device, magnet, sources, geometry = bar_and_magnet()
    return savart.reconstruct(simulate.superpose([device, magnet]), sources=sources, **geometry)


@cache
def scattered_magnet_result():
    _, magnet, sources, geometry = bar_and_magnet()
    points = np.column_stack([_X.ravel(), _Y.ravel(), geometry["height"].ravel()])
    points[:, :2] *= GEOMETRY["pixel"]
    return savart.reconstruct_points(
        simulate.superpose([magnet], noise=0.01).ravel(),
        points,
        pixel=GEOMETRY["pixel"],
        sources=sources[1:],
    )


def assert_same_currents(found, expected, tolerance=1e-6):
    limit = tolerance * expected.j.max()
    np.testing.assert_allclose([found.jx, found.jy], [expected.jx, expected.jy], 0, limit)
