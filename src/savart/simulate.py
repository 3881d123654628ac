"""Superconductors with known currents, and their simulated field maps, for trying savart out.

The fields of the strip, the disc and the vortices are sums over wires, rings or monopoles. They
share no code with savart's operators, and so test them independently. A point or a vector in the
plane is held as the complex number x + iy, with points measured from the middle of the map.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import mu_0, physical_constants
from scipy.interpolate import CubicSpline
from scipy.ndimage import distance_transform_edt
from scipy.special import ellipe, ellipk

from savart import _checks as checks
from savart._axes import check_axes
from savart._errors import InputError
from savart._types import Array, Seed
from savart.operators import BiotSavart

__all__ = [
    "Simulation",
    "brandt_strip",
    "critical_state",
    "irregular_outline",
    "pearl_vortices",
    "penetrated_disc",
]

_FLUX_QUANTUM = physical_constants["mag. flux quantum"][0]
_SUBPIXELS = 7  # samples along each side of a pixel, over which the true current is averaged


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated field map, with the currents that made it.

    Attributes
    ----------
    field
        The noisy map in tesla, or a stack of maps for several axes.
    jx, jy
        The true current density, averaged over each pixel.
    sample
        The mask of the sample.

    Examples
    --------
    >>> from savart.simulate import penetrated_disc
    >>> disc = penetrated_disc((16, 16), pixel=1e-6, height=2e-6, radius=6e-6)
    >>> print(f"{disc.error(0.9 * disc.jx, 0.9 * disc.jy):.2f}")
    0.10
    """

    field: Array
    jx: Array
    jy: Array
    sample: Array

    def error(self, jx: Array, jy: Array) -> float:
        """The relative L2 error ‖J − J_true‖ / ‖J_true‖ of the currents J = (`jx`, `jy`)."""
        difference = np.linalg.norm([jx - self.jx, jy - self.jy])
        return float(difference / np.linalg.norm([self.jx, self.jy]))


def irregular_outline(shape: tuple[int, int], *, fill: float = 0.9) -> Array:
    """The mask of a lobed sample in the middle of a map.

    Parameters
    ----------
    shape
        (rows, columns) of the mask.
    fill
        The sample's approximate width, as a fraction of the map's.

    Examples
    --------
    >>> from savart.simulate import irregular_outline
    >>> print(f"{irregular_outline((60, 60)).mean():.0%} of the map")
    44% of the map
    """
    y, x = (np.linspace(-1, 1, size) for size in checks.check_shape(shape))
    angle = np.arctan2(y[:, None], x)
    radius = 0.84 + 0.13 * np.sin(3 * angle + 0.4) + 0.06 * np.cos(5 * angle + 1)
    return np.hypot(x, y[:, None]) < fill * radius


def critical_state(
    outline: ArrayLike,
    *,
    pixel: float,
    height: float,
    thickness: float = 0.0,
    jc: float = 1e3,
    noise: float = 1e-3,
    axis: ArrayLike = (0, 0, 1),
    oversample: int = 3,
    rng: Seed = 0,
) -> Simulation:
    """Simulate Bean's fully penetrated critical state, in which |J| = `jc` throughout the sample.

    The stream function is g = jc × (distance to the sample's edge). Its field is computed on a grid
    finer than the map's, so that the data do not share the inversion's discretisation.

    Parameters
    ----------
    outline
        The sample's mask on the finer grid.
    pixel, height
        The size of the map's square pixels, and the sensor's height, in metres.
    thickness
        0 for a sheet, metres for a film, or inf for a slab.
    jc
        The critical current density: in A/m for a sheet, and otherwise in A/m².
    oversample
        How many times finer `outline` is than the map. It must be odd.
    noise
        The standard deviation of the added white noise, as a fraction of the peak field.
    axis
        The direction along which the field is measured, or several.
    rng
        The seed or generator for the noise.

    Examples
    --------
    >>> import numpy as np
    >>> from savart.simulate import critical_state
    >>> square = critical_state(np.pad(np.ones((30, 30)), 9), pixel=1e-6, height=2e-6)
    >>> square.field.shape
    (16, 16)
    >>> print(f"{square.jx[4, 8]:.0f} A/m")
    1000 A/m
    """
    checks.check_count("oversample", oversample)
    if oversample % 2 == 0:
        raise InputError(
            f"oversample is {oversample}, but must be odd to put pixel centres on the finer grid."
        )
    dx, dy = checks.check_pixel(pixel)
    if dx != dy:
        raise InputError(f"pixel is {pixel!r}, but the simulation needs square pixels.")
    fine = checks.check_mask("outline", outline)
    step = dx / oversample
    rows, columns = (size // oversample for size in fine.shape)
    fine = fine[: rows * oversample, : columns * oversample]
    # |∇g| = jc everywhere, so g is jc times the distance to the sample's edge.
    g = jc * step * (distance_transform_edt(np.pad(fine, 1))[1:-1, 1:-1] - 0.5 * fine)
    operator = BiotSavart(
        fine.shape, pixel=step, height=height, thickness=thickness, edges="closed", axis=axis
    )
    centres = slice(oversample // 2, None, oversample)
    field = operator.matvec(g.ravel()).reshape(operator.dimsd)[..., centres, centres]

    def averaged(values: Array) -> Array:
        return values.reshape(rows, oversample, columns, oversample).mean(axis=(1, 3))

    along_y, along_x = np.gradient(g, step)
    sample = averaged(fine) >= 0.5
    return Simulation(_with_noise(field, noise, rng), averaged(along_y), averaged(-along_x), sample)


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
    """Simulate an infinite thin strip that flux has partly penetrated.

    Let s be the distance from the strip's centre line, w its half-width, and b = w (1 −
    `penetration`) the position of the flux front. For b < |s| < w, |J| = jc. For |s| < b,

        J(s) = (2 jc / π) arctan(c √((w² − b²) / (b² − s²))),

    with c = s/w if the strip screens a field along z, and c = 1 if it carries a transport current.
    See Brandt and Indenbom, Phys. Rev. B 48, 12893 (1993). The map holds no applied field.

    Parameters
    ----------
    shape
        (rows, columns) of the map.
    pixel, height
        The pixel size, or (dx, dy), and the sensor's height, in metres.
    width
        The strip's full width in metres. It runs through the middle of the map.
    penetration
        The fraction of the width that flux has entered.
    angle
        The strip's direction, in radians from x towards y.
    transport
        Whether a transport current drives the flux in, and not an applied field.
    jc
        The critical sheet current in A/m.
    noise
        The standard deviation of the added white noise, as a fraction of the peak field.
    axis
        The direction along which the field is measured, or several.
    rng
        The seed or generator for the noise.

    Examples
    --------
    The total transport current is 2w jc √(1 − b²/w²), here 8.66 mA.

    >>> from savart.simulate import brandt_strip
    >>> strip = brandt_strip((16, 16), pixel=1e-6, height=2e-6, width=10e-6, transport=True)
    >>> print(f"{1e3 * 1e-6 * strip.jx[:, 0].sum():.1f} mA")
    8.7 mA
    """
    checks.check_positive("width", width)
    grid = _Grid(shape, pixel, height)
    half = width / 2
    along = np.exp(1j * angle)
    front = _flux_front(half, penetration)

    def density(s: Array) -> Array:
        return jc * _critical_profile(s, half, front, half if transport else s)

    def across(points: Array) -> Array:
        return np.imag(points / along)

    # Sum the fields of straight wires. The real part is Bz, and the imaginary part gives the
    # in-plane field across the strip.
    wires, step = grid.filaments(-half, half)
    s = grid.table(across(grid.points))
    complex_field = (step * density(wires) / (s[:, None] - wires - 1j * height)).sum(axis=1)
    field = mu_0 / (2 * np.pi) * CubicSpline(s, complex_field)(across(grid.points))
    reading = _measure(-1j * along * field.imag, field.real, axis, noise, rng)
    jx, jy = grid.mean_current(lambda points: along * density(across(points)))
    return Simulation(reading, jx, jy, np.abs(across(grid.points)) < half)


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
    """Simulate a thin disc that screens a field along z, which has partly penetrated it.

    Let R be the radius, and b = R (1 − `penetration`) that of the flux front. The current runs
    clockwise. For b < r < R, |J| = jc. For r < b,

        |J(r)| = (2 jc / π) arctan((r/R) √((R² − b²) / (b² − r²))).

    See Mikheenko and Kuzovlev, Physica C 204, 229 (1993). The map holds no applied field.

    Parameters
    ----------
    shape
        (rows, columns) of the map.
    pixel, height
        The pixel size, or (dx, dy), and the sensor's height, in metres.
    radius
        The disc's radius in metres. It lies in the middle of the map.
    penetration
        The fraction of the radius that flux has entered.
    jc
        The critical sheet current in A/m.
    noise
        The standard deviation of the added white noise, as a fraction of the peak field.
    axis
        The direction along which the field is measured, or several.
    rng
        The seed or generator for the noise.

    Examples
    --------
    >>> from savart.simulate import penetrated_disc
    >>> disc = penetrated_disc((17, 17), pixel=1e-6, height=2e-6, radius=7e-6)
    >>> print(f"{disc.jy[8, 13]:.0f} A/m at x = 5 µm")
    -998 A/m at x = 5 µm
    """
    checks.check_positive("radius", radius)
    grid = _Grid(shape, pixel, height)
    front = _flux_front(radius, penetration)

    def density(r: Array) -> Array:
        return -jc * _critical_profile(r, radius, front, r)

    # Sum the fields of circular loops, which are complete elliptic integrals.
    rings, step = grid.filaments(0, radius)
    r = grid.table(np.abs(grid.points))[:, None] + 1e-4 * height
    far, near = (rings + r) ** 2 + height**2, (rings - r) ** 2 + height**2
    first, second = ellipk(1 - near / far), ellipe(1 - near / far) / near
    scale = mu_0 / (2 * np.pi) * step * density(rings) / np.sqrt(far)
    outward = scale * height / r * ((rings**2 + r**2 + height**2) * second - first)
    upward = scale * (first + (rings**2 - r**2 - height**2) * second)
    br, bz = (CubicSpline(r[:, 0], b.sum(axis=1))(np.abs(grid.points)) for b in (outward, upward))
    reading = _measure(br * _direction(grid.points), bz, axis, noise, rng)
    jx, jy = grid.mean_current(lambda points: 1j * _direction(points) * density(np.abs(points)))
    return Simulation(reading, jx, jy, np.abs(grid.points) < radius)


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
    """Simulate vortices of one flux quantum Φ₀ each, in an infinite thin film.

    At wavenumber k and height z, one vortex has the field Bz = Φ₀ exp(−k (z + core)) / (1 + kΛ).
    See Pearl, Appl. Phys. Lett. 5, 65 (1964).

    Parameters
    ----------
    shape
        (rows, columns) of the map.
    pixel, height
        The pixel size, or (dx, dy), and the sensor's height, in metres.
    positions
        (x, y) of each vortex in metres from the centre of pixel [0, 0], inside the map or not.
    pearl_length
        Λ = 2λ²/d in metres, for the London penetration depth λ and the film's thickness d.
    core
        The radius in metres within which the current stops growing. By default half a pixel.
    noise
        The standard deviation of the added white noise, as a fraction of the peak field.
    axis
        The direction along which the field is measured, or several.
    rng
        The seed or generator for the noise.

    Examples
    --------
    >>> from savart.simulate import pearl_vortices
    >>> film = pearl_vortices(
    ...     (9, 9), pixel=1e-6, height=1e-6, positions=[(4e-6, 4e-6)], pearl_length=2e-6, noise=0
    ... )
    >>> print(f"{1e6 * film.field[4, 4]:.0f} µT above the vortex")
    50 µT above the vortex
    """
    grid = _Grid(shape, pixel, height)
    given = checks.real_array("positions", positions)
    if given.ndim != 2 or given.shape[1] != 2 or not given.size or not np.isfinite(given).all():
        raise InputError(f"positions has shape {given.shape}; give a finite (x, y) for each.")
    core = min(grid.pixel) / 2 if core is None else core
    checks.check_positive("pearl_length", pearl_length)
    checks.check_positive("core", core)
    centres = given @ (1, 1j) + grid.points[0, 0]
    # Above the film, a vortex has the field of a line of magnetic monopoles below it, whose
    # strength falls as exp(−depth/Λ). That field is tabulated against arcsinh(r / core).
    logs, step = np.linspace(-16, 3.5, 120, retstep=True)
    weights = _FLUX_QUANTUM / (2 * np.pi) * step * np.exp(logs - np.exp(logs))
    stretched = np.linspace(0, np.arcsinh((np.abs(centres).max() + grid.reach) / core), 300)

    def field(points: Array, z: float) -> tuple[Array, Array]:
        r = core * np.sinh(stretched)[:, None]
        depth = z + core + pearl_length * np.exp(logs)
        strength = weights / (r**2 + depth**2) ** 1.5
        table = CubicSpline(stretched, np.c_[strength.sum(axis=1), strength @ depth])
        in_plane, bz = np.zeros_like(points), np.zeros(points.shape)
        for centre in centres:
            parts = table(np.arcsinh(np.abs(points - centre) / core))
            in_plane += (points - centre) * parts[..., 0]
            bz += parts[..., 1]
        return in_plane, bz

    reading = _measure(*field(grid.points, height), axis, noise, rng)
    # The sheet current is the jump of the in-plane field across the film, turned by 90°.
    jx, jy = grid.mean_current(lambda points: 2j / mu_0 * field(points, 0.0)[0])
    return Simulation(reading, jx, jy, np.ones(grid.points.shape, bool))


def _with_noise(field: Array, noise: float, rng: Seed) -> Array:
    checks.check_positive("noise", noise, zero=True)
    draws = np.random.default_rng(rng).standard_normal(field.shape)
    return field + noise * np.abs(field).max() * draws


def _measure(in_plane: Array, bz: Array, axis: ArrayLike, noise: float, rng: Seed) -> Array:
    """The noisy field along `axis`, from Bx + iBy and Bz."""
    field = np.tensordot(check_axes(axis), [in_plane.real, in_plane.imag, bz], 1)
    return _with_noise(field, noise, rng)


def _flux_front(edge: float, penetration: float) -> float:
    """The distance of the flux front from the sample's centre."""
    checks.check_positive("penetration", penetration)
    if penetration > 1:
        raise InputError(f"penetration is a share of the sample, at most 1, not {penetration}.")
    return edge * (1 - penetration)


def _critical_profile(s: Array, edge: float, front: float, slope: Array | float) -> Array:
    """J/Jc at the distance `s` from the centre. The strip and the disc share this form."""
    rise = slope / edge * np.sqrt(edge**2 - front**2)
    return 2 / np.pi * np.arctan2(rise, np.sqrt(np.maximum(front**2 - s**2, 0))) * (abs(s) < edge)


def _direction(points: Array) -> Array:
    return np.exp(1j * np.angle(points))


class _Grid:
    """A map's pixel centres, as complex `points`."""

    def __init__(self, shape: tuple[int, int], pixel: object, height: float) -> None:
        checks.check_positive("height", height)
        self.pixel = checks.check_pixel(pixel)
        self._height = height
        y, x = ((np.arange(n) - (n - 1) / 2) for n in checks.check_shape(shape))
        self.points = x * self.pixel[0] + 1j * y[:, None] * self.pixel[1]
        self.reach = np.abs(self.points).max() + max(self.pixel)

    def filaments(self, low: float, high: float) -> tuple[Array, float]:
        """Positions of wires so close that the sensor cannot resolve them, and their spacing."""
        count = max(int(8 * (high - low) / self._height), 400)
        return low + (np.arange(count) + 0.5) * (high - low) / count, (high - low) / count

    def table(self, distances: Array) -> Array:
        """Nodes from which a field can be interpolated to these distances."""
        span = np.ptp(distances) + self._height
        return distances.min() + np.linspace(0, span, 9 + int(10 * span / self._height))

    def mean_current(self, current: Callable[[Array], Array]) -> tuple[Array, Array]:
        """jx and jy averaged over each pixel, from a function that gives jx + i jy at points."""
        steps = (np.arange(_SUBPIXELS) + 0.5) / _SUBPIXELS - 0.5
        shifts = (steps * self.pixel[0] + 1j * steps[:, None] * self.pixel[1]).ravel()
        mean = sum(current(self.points + shift) for shift in shifts) / shifts.size
        return np.real(mean), np.imag(mean)
