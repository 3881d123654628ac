"""Thin superconductors whose currents are known in closed form.

The fields are sums over wires, rings or poles, and share nothing with savart's operators. Positions
are x + iy, from the middle of the map.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import mu_0, physical_constants
from scipy.interpolate import CubicSpline
from scipy.special import ellipe, ellipk

from savart._axes import check_axes
from savart._checks import check_pixel, check_positive, check_shape, real_array
from savart._errors import InputError
from savart._types import Array, Seed
from savart.simulate._simulation import Simulation, with_noise

_FLUX_QUANTUM = physical_constants["mag. flux quantum"][0]
_SUBPIXELS = 7


def brandt_strip(
    shape: tuple[int, int],
    *,
    pixel: float | tuple[float, float],
    height: float,
    width: float,
    penetration: float = 0.5,
    angle: float = 0.0,
    transport: bool = False,
    jc: float = 1e3,
    noise: float = 1e-3,
    axis: ArrayLike = (0, 0, 1),
    rng: Seed = 0,
) -> Simulation:
    """An endless strip through the map's middle, at `angle` radians to x.

    Flux has entered the share `penetration` of its width, driven by a field along z, which is not
    in the map, or by a `transport` current. `noise` is a share of the peak field.

    Brandt and Indenbom, Phys. Rev. B 48, 12893 (1993).
    """
    check_positive("width", width)
    grid, half, along = _Grid(shape, pixel, height), width / 2, np.exp(1j * angle)
    front = _front(half, penetration)

    def density(s: Array) -> Array:
        return jc * _critical_profile(s, half, front, half if transport else s)

    def across(places: Array) -> Array:
        return np.imag(places / along)

    wires, step = grid.filaments(-half, half)
    s = grid.table(across(grid.places))
    sums = (step * density(wires) / (s[:, None] - wires - 1j * height)).sum(axis=1)
    field = mu_0 / (2 * np.pi) * CubicSpline(s, sums)(across(grid.places))
    return grid.simulation(
        (-1j * along * field.imag, field.real),
        lambda places: along * density(across(places)),
        np.abs(across(grid.places)) < half,
        (axis, noise, rng),
    )


def penetrated_disc(
    shape: tuple[int, int],
    *,
    pixel: float | tuple[float, float],
    height: float,
    radius: float,
    penetration: float = 0.5,
    jc: float = 1e3,
    noise: float = 1e-3,
    axis: ArrayLike = (0, 0, 1),
    rng: Seed = 0,
) -> Simulation:
    """A disc in the map's middle that screens a field along z, which is not in the map.

    Flux has entered the share `penetration` of its radius. `noise` is a share of the peak field.

    Mikheenko and Kuzovlev, Physica C 204, 229 (1993).
    """
    check_positive("radius", radius)
    grid, front = _Grid(shape, pixel, height), _front(radius, penetration)

    def density(r: Array) -> Array:
        return -jc * _critical_profile(r, radius, front, r)

    rings, step = grid.filaments(0, radius)
    r = grid.table(np.abs(grid.places))[:, None] + 1e-4 * height
    far, near = (rings + r) ** 2 + height**2, (rings - r) ** 2 + height**2
    first, second = ellipk(1 - near / far), ellipe(1 - near / far) / near
    scale = mu_0 / (2 * np.pi) * step * density(rings) / np.sqrt(far)
    outward = scale * height / r * ((rings**2 + r**2 + height**2) * second - first)
    upward = scale * (first + (rings**2 - r**2 - height**2) * second)
    br, bz = (CubicSpline(r[:, 0], b.sum(axis=1))(np.abs(grid.places)) for b in (outward, upward))
    return grid.simulation(
        (br * _direction(grid.places), bz),
        lambda places: 1j * _direction(places) * density(np.abs(places)),
        np.abs(grid.places) < radius,
        (axis, noise, rng),
    )


def pearl_vortices(
    shape: tuple[int, int],
    *,
    pixel: float | tuple[float, float],
    height: float,
    positions: ArrayLike,
    pearl_length: float,
    core: float | None = None,
    noise: float = 1e-3,
    axis: ArrayLike = (0, 0, 1),
    rng: Seed = 0,
) -> Simulation:
    """Vortices of one flux quantum in an endless film, with Λ = 2λ²/d as `pearl_length`.

    `positions` holds (x, y) of each, from pixel [0, 0]; they may lie beyond the frame. The current
    levels off within `core`, by default half a pixel. `noise` is a share of the peak field.

    Pearl, Appl. Phys. Lett. 5, 65 (1964).
    """
    grid, given = _Grid(shape, pixel, height), real_array("positions", positions)
    if given.ndim != 2 or given.shape[1] != 2 or not given.size or not np.isfinite(given).all():
        raise InputError(f"positions has shape {given.shape}; give a finite (x, y) for each.")
    core = min(grid.pixel) / 2 if core is None else core
    check_positive("pearl_length", pearl_length)
    check_positive("core", core)
    centres = given @ (1, 1j) + grid.places[0, 0]
    # Above the film, a vortex looks like poles below it, whose strength falls as exp(−depth/Λ).
    logs, step = np.linspace(-16, 3.5, 120, retstep=True)
    shares = _FLUX_QUANTUM / (2 * np.pi) * step * np.exp(logs - np.exp(logs))
    stretched = np.linspace(0, np.arcsinh((np.abs(centres).max() + grid.reach) / core), 300)

    def field(places: Array, z: float) -> tuple[Array, Array]:
        r, depth = core * np.sinh(stretched)[:, None], z + core + pearl_length * np.exp(logs)
        strength = shares / (r**2 + depth**2) ** 1.5
        table = CubicSpline(stretched, np.c_[strength.sum(axis=1), strength @ depth])
        level, upward = np.zeros_like(places), np.zeros(places.shape)
        for centre in centres:
            parts = table(np.arcsinh(np.abs(places - centre) / core))
            level, upward = level + (places - centre) * parts[..., 0], upward + parts[..., 1]
        return level, upward

    return grid.simulation(
        field(grid.places, height),
        lambda places: 2j / mu_0 * field(places, 0.0)[0],
        np.ones(grid.places.shape, bool),
        (axis, noise, rng),
    )


def _front(edge: float, penetration: float) -> float:
    check_positive("penetration", penetration)
    if penetration > 1:
        raise InputError(f"penetration is a share of the sample, at most 1, not {penetration}.")
    return edge * (1 - penetration)


def _critical_profile(s: Array, edge: float, front: float, slope: Array | float) -> Array:
    """J over Jc. It has the same form in the strip and in the disc."""
    rise = slope / edge * np.sqrt(edge**2 - front**2)
    return 2 / np.pi * np.arctan2(rise, np.sqrt(np.maximum(front**2 - s**2, 0))) * (abs(s) < edge)


def _direction(places: Array) -> Array:
    return np.exp(1j * np.angle(places))


class _Grid:
    def __init__(self, shape: tuple[int, int], pixel: object, height: float) -> None:
        check_positive("height", height)
        self.pixel, self._height = check_pixel(pixel), height
        y, x = ((np.arange(n) - (n - 1) / 2) for n in check_shape(shape))
        self.places = x * self.pixel[0] + 1j * y[:, None] * self.pixel[1]
        self.reach = np.abs(self.places).max() + max(self.pixel)

    def filaments(self, low: float, high: float) -> tuple[Array, float]:
        """Their places, close enough to blend at the sensor's height, and their spacing."""
        count = max(int(8 * (high - low) / self._height), 400)
        return low + (np.arange(count) + 0.5) * (high - low) / count, (high - low) / count

    def table(self, distances: Array) -> Array:
        """Nodes from which a field can be interpolated to these distances."""
        span = np.ptp(distances) + self._height
        return distances.min() + np.linspace(0, span, 9 + int(10 * span / self._height))

    def simulation(
        self,
        field: tuple[Array, Array],
        current: Callable[[Array], Array],
        sample: Array,
        sensor: tuple[ArrayLike, float, Seed],
    ) -> Simulation:
        """From Bx + iBy and Bz, a function that gives jx + i jy, and (axis, noise, rng)."""
        (level, upward), (axis, noise, rng) = field, sensor
        reading = np.tensordot(check_axes(axis), [level.real, level.imag, upward], 1)
        steps = (np.arange(_SUBPIXELS) + 0.5) / _SUBPIXELS - 0.5
        shifts = (steps * self.pixel[0] + 1j * steps[:, None] * self.pixel[1]).ravel()
        mean = sum(current(self.places + shift) for shift in shifts) / shifts.size
        return Simulation(with_noise(reading, noise, rng), np.real(mean), np.imag(mean), sample)
