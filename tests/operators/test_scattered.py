import numpy as np
import pytest
from operators.references import (
    assert_adjoint,
    cell_field,
    centres,
    quadrant_field,
    relative_error,
    unit,
)
from pylops.optimization.basic import cgls

from savart import InputError
from savart.operators import BiotSavart, ScatteredBiotSavart

AXES = unit([(0, 0, 1), (1, -2, 0.5)])
CELLS = np.array(
    [(0, 1, 0, 2), (1, 1.3, 0, 0.4), (-2, -0.5, 1, 1.2), (0.4, 0.41, -1, -0.99), (0.5, 2, 1, 3)]
)


def scattered(count, low, high, sides=(1,)):
    rng = np.random.default_rng(0)
    heights = low * (high / low) ** rng.random(count).round(1) * rng.choice(sides, count)
    return np.column_stack([rng.uniform(-2.5, 3.5, (count, 2)), heights])


def cells_of(x, y):
    left, bottom = np.meshgrid(x[:-1], y[:-1])
    right, top = np.meshgrid(x[1:], y[1:])
    return np.stack([left, right, bottom, top], axis=-1)


def worst_column(K, points, thickness, cells=CELLS):
    errors = []
    for g, cell in zip(np.eye(len(cells)), cells, strict=True):
        expected = AXES @ cell_field(cell, points, thickness).T
        errors += map(relative_error, K.matvec(g).reshape(2, -1), expected)
    return max(errors)


@pytest.mark.parametrize("thickness", [0.0, 0.7, np.inf])
def test_exact_matches_magpylib(thickness):
    points = scattered(200, 0.1, 50, sides=(1, -1))
    K = ScatteredBiotSavart(CELLS, points, thickness=thickness, axis=AXES)
    assert K.method == "exact"
    assert worst_column(K, points, thickness) < 1e-8


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize(
    ("thickness", "high", "sides"),
    [(0, 1, [1]), (0, 10, [-1]), (0.7, 1.2, [1, -1]), (np.inf, 2, [1])],
)
def test_fft_keeps_its_tolerance(tolerance, thickness, high, sides):
    points = scattered(400, 1, high, sides)
    K = ScatteredBiotSavart(
        CELLS, points, thickness=thickness, axis=AXES, method="fft", tolerance=tolerance
    )
    assert worst_column(K, points, thickness) < tolerance


@pytest.mark.parametrize("method", ["exact", "fft"])
@pytest.mark.parametrize("thickness", [0.0, 0.7])
def test_cells_that_reach_to_infinity(method, thickness):
    points, micron = scattered(100, 1, 1.5), 1e-6
    cells = cells_of([-np.inf, 0.3, np.inf], [-np.inf, 1.1, np.inf])
    K = ScatteredBiotSavart(
        cells * micron, points * micron, thickness=thickness * micron, axis=AXES[1], method=method
    )
    for g, signs in zip(np.eye(4), [(-1, -1), (1, -1), (-1, 1), (1, 1)], strict=True):
        expected = quadrant_field((0.3, 1.1), signs, points, thickness) @ AXES[1]
        assert relative_error(K @ g, expected if thickness else expected / micron) < 1e-6


@pytest.mark.parametrize("method", ["exact", "fft"])
def test_an_endless_strip(method):
    points = scattered(50, 1, 2)
    x, _, z = points.T
    K = ScatteredBiotSavart([(0, 1, -np.inf, np.inf)], points, thickness=np.inf, method=method)
    angle = np.arctan(x / z) - np.arctan((x - 1) / z)
    assert relative_error(K @ np.ones(1), 2e-7 * angle) < 1e-6


def test_a_large_problem_takes_ffts_and_agrees_with_the_regular_operator():
    shape, pixel = (60, 70), (1.0, 1.4)
    cells = cells_of(np.arange(71) - 0.5, (np.arange(61) - 0.5) * 1.4)
    K = ScatteredBiotSavart(cells, centres(shape, pixel, 4.0).reshape(*shape, 3))
    g = np.random.default_rng(1).standard_normal(shape)
    assert K.method == "fft"
    assert (
        relative_error(K @ g, BiotSavart(shape, pixel=pixel, height=4, edges="closed") @ g) < 1e-6
    )


@pytest.mark.parametrize("method", ["exact", "fft"])
@pytest.mark.parametrize("reach", [3, np.inf])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_dot(method, reach, dtype, tolerance):
    cells, points = cells_of([-reach, 0, 0.2, 1], [-1, 0, reach]), scattered(40, 1, 2, (1, -1))
    K = ScatteredBiotSavart(cells, points, axis=AXES, method=method, tolerance=1e-3, dtype=dtype)
    assert_adjoint(K, tolerance)
    assert relative_error(K @ np.full(6, 1j), 1j * (K @ np.ones(6))) < 1e-12


def test_pylops_recovers_g_on_a_non_uniform_grid():
    cells, points = cells_of([-2, -1, 0.5, 1, 3], [-2, 0, 0.7, 3]), scattered(150, 1, 1.5)
    g = np.random.default_rng(2).standard_normal(12)
    field = g @ [cell_field(cell, points, 0.0)[:, 2] for cell in cells.reshape(-1, 4)]
    K = 1e7 * ScatteredBiotSavart(cells, points, method="fft")
    assert relative_error(cgls(K, 1e7 * field, niter=30, tol=1e-20)[0].ravel(), g) < 1e-5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cells": np.ones((3, 3))}, "cells has shape"),
        ({"cells": np.ones((0, 4))}, "cells has shape"),
        ({"cells": [(0, 0, 1, 1)]}, "left < right"),
        ({"cells": [(0, 1, 0, np.nan)]}, "NaN"),
        ({"points": np.ones((3, 2))}, "points has shape"),
        ({"points": [(0, 0, 0)]}, "zero"),
        ({"points": [(np.nan, 0, 1)]}, "finite"),
        ({"cells": [(0, np.inf, 0, 1)], "thickness": np.inf, "axis": (1, 0, 0)}, "infinite"),
        ({"method": "fast"}, "method"),
        ({"tolerance": 0}, "tolerance"),
        ({"points": [(0, 0, 1e-9)], "method": "fft"}, "GiB"),
        ({"max_memory": 10}, "max_memory"),
        ({"dtype": int}, "dtype"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        ScatteredBiotSavart(**{"cells": CELLS, "points": [(0, 0, 1)]} | change)
