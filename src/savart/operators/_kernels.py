"""Closed forms for the field of a rectangular cell of uniform g."""

from collections.abc import Sequence

import numpy as np
from scipy.constants import mu_0

from savart._types import Array

# Stands for infinity, in units of the problem's size. The closed forms reach their limits to
# about its inverse.
FAR = 1e13
# The mean over a pixel, less the blur that it adds: a difference of the integral, of fourth order.
_MEAN_TAPS = ((0.5, 27 / 24), (1.5, -1 / 24))


def corner_field(x: Array, y: Array, z: Array | float, thickness: float, axis: Array) -> Array:
    """The field along `axis` at offset (x, y) from a cell's corner and height z, per unit g.

    A cell's field is the mixed difference of this over its four corners. All arguments but
    `thickness` and `axis` broadcast.
    """
    # Seen from below, the in-plane field changes sign.
    side, depth = np.sign(z), np.abs(z)
    if thickness == 0:
        return _sheet(x, y, depth, side, axis)
    near_face = _slab(x, y, depth, side, axis)
    if np.isinf(thickness):
        return near_face
    return near_face - _slab(x, y, depth + thickness, side, axis)


def mean_in_plane(x: Array, y: Array, z: float, thickness: float, step: float) -> Array:
    """Bx of `corner_field`, averaged along x over a pixel of width `step`."""

    def integral(x: Array, depth: float) -> Array:
        angle = np.arctan(x * y / (depth * np.sqrt(x**2 + depth**2 + y**2)))
        if thickness == 0:
            return angle
        sides = x * np.arcsinh(y / np.hypot(x, depth)) + y * np.arcsinh(x / np.hypot(y, depth))
        return sides - depth * angle

    def mean(depth: float) -> Array:
        rises = [
            share * (integral(x + reach * step, depth) - integral(x - reach * step, depth))
            for reach, share in _MEAN_TAPS
        ]
        return np.add(*rises) * (-np.sign(z) * mu_0 / (4 * np.pi * step))

    return mean(abs(z)) - (mean(abs(z) + thickness) if 0 < thickness < np.inf else 0)


def mean_transfer(u: Array) -> Array:
    """What `mean_in_plane` leaves of a wave of `u` radians per pixel."""
    return np.add(*(2 * reach * share * np.sinc(reach * u / np.pi) for reach, share in _MEAN_TAPS))


def transfer(
    kx: Array, ky: Array, z: float, thickness: float, axis: Sequence[Array | float]
) -> Array:
    """The field along `axis` of a plane wave in g of unit amplitude. Real for a vertical axis."""
    k = np.sqrt(kx**2 + ky**2)
    response = np.exp(-abs(z) * k)
    if thickness == 0:
        response *= k
    elif np.isfinite(thickness):
        response *= -np.expm1(-thickness * k)
    if not (np.any(axis[0]) or np.any(axis[1])):
        return response * (mu_0 / 2 * axis[2])
    along = (axis[0] * kx + axis[1] * ky) / np.where(k > 0, k, 1.0)
    return response * (mu_0 / 2) * (axis[2] - 1j * np.sign(z) * along)


def _slab(x: Array, y: Array, z: Array, side: Array, axis: Array) -> Array:
    field = axis[2] * np.arctan(x * y / (z * np.sqrt(x**2 + z**2 + y**2)))
    for share, along, across in ((axis[0], x, y), (axis[1], y, x)):
        if share:
            field -= share * side * np.arcsinh(across / np.sqrt(along**2 + z**2))
    return field * (mu_0 / (4 * np.pi))


def _sheet(x: Array, y: Array, z: Array, side: Array, axis: Array) -> Array:
    """Minus the z derivative of the slab's corner field."""
    tilt = side * z
    field = (axis[2] * x - axis[0] * tilt) / (x**2 + z**2) * y
    field += (axis[2] * y - axis[1] * tilt) / (y**2 + z**2) * x
    return field / np.sqrt(x**2 + z**2 + y**2) * (mu_0 / (4 * np.pi))
