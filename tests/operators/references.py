"""Shared checks, and fields found without savart, by magpylib or from textbook formulas."""

import magpylib
import numpy as np
from scipy.constants import mu_0


def relative_error(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


def assert_adjoint(operator, tolerance=1e-12):
    rng = np.random.default_rng(1)
    x, y = (rng.standard_normal(size).astype(operator.dtype) for size in operator.shape[::-1])
    kept = x.copy(), y.copy()
    forward, backward = operator.matvec(x), operator.rmatvec(y)
    assert forward.dtype == backward.dtype == operator.dtype
    assert abs(forward @ y - x @ backward) <= tolerance * np.linalg.norm(forward) * y.size**0.5
    assert np.array_equal(x, kept[0])
    assert np.array_equal(y, kept[1])


def unit(axis):
    return np.asarray(axis) / np.linalg.norm(axis, axis=-1, keepdims=True)


def centres(shape, pixel, height):
    """(x, y, z) of each pixel, in row order."""
    y, x = np.indices(shape).reshape(2, -1)
    return np.column_stack([x * pixel[0], y * pixel[1], np.full(x.size, height)])


def cell_field(cell, points, thickness):
    """B of unit g in the rectangle (left, right, bottom, top), by magpylib."""
    left, right, bottom, top = cell
    ring = np.array([(left, bottom, 0), (right, bottom, 0), (right, top, 0), (left, top, 0)])
    if thickness == 0:
        return magpylib.current.Polyline(current=1, vertices=ring[[0, 1, 2, 3, 0]]).getB(points)
    side = np.sign(points[:, 2:])
    if np.isinf(thickness):  # only the poles on the near face are left
        halves = [
            magpylib.misc.Triangle(polarization=(0, 0, mu_0), vertices=ring[corners])
            for corners in ([0, 1, 2], [0, 2, 3])
        ]
        return side * magpylib.getB(halves, points, sumup=True)
    size = right - left, top - bottom, thickness
    magnet = magpylib.magnet.Cuboid(
        polarization=(0, 0, mu_0), dimension=size, position=ring.mean(axis=0)
    )
    return magnet.getB(points + side * (0, 0, thickness / 2))


def ray_field(start, direction, points):
    """B of one ampere that flows from `start` to infinity."""
    offset = points - start
    along = offset @ direction
    distance = np.linalg.norm(offset, axis=1)
    strength = mu_0 / (4 * np.pi) * (1 + along / distance) / (distance**2 - along**2)
    return np.cross(direction, offset) * strength[:, None]


def through_film(sheet_field, points, thickness):
    """A sheet's field, integrated over the depth of a film."""
    if thickness == 0:
        return sheet_field(points)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    away = np.sign(points[:, 2:]) * (0, 0, thickness / 2)
    layers = [sheet_field(points + away * (node + 1)) for node in nodes]
    return np.tensordot(weights, layers, 1) * thickness / 2


def quadrant_field(corner, signs, points, thickness):
    """B of unit g in the quadrant that reaches from `corner` towards `signs` along x and y."""
    start, (sx, sy) = np.array([*corner, 0.0]), signs

    def sheet(at):
        outwards = ray_field(start, np.array([sx, 0, 0]), at)
        return sx * sy * (outwards - ray_field(start, np.array([0, sy, 0]), at))

    return through_film(sheet, points, thickness)
