"""A small measured-like map, for the tests of everything that surrounds the numerics."""

from functools import cache

import numpy as np

import savart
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


def assert_same_currents(found, expected, tolerance=1e-6):
    limit = tolerance * expected.j.max()
    np.testing.assert_allclose([found.jx, found.jy], [expected.jx, expected.jy], 0, limit)
