"""Superconductors whose currents are known in closed form.

The fields of the strip, the disc and the vortices are sums over wires, rings or monopoles. They
share no code with savart's operators, and so test them independently. A point or a vector in the
plane is held as the complex number x + iy, with points measured from the middle of the map.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import mu_0, physical_constants
from scipy.interpolate import CubicSpline
from scipy.special import ellipe, ellipk

from savart import _checks as checks
from savart._axes import check_axes
from savart._errors import InputError
from savart._types import Array, Seed
from savart.simulate._heights import at_heights, source_heights
from savart.simulate._simulation import Simulation, with_noise

_FLUX_QUANTUM = physical_constants["mag. flux quantum"][0]
_SUBPIXELS = 7  # samples along each side of a pixel, over which the true current is averaged


def brandt_strip(
    shape: tuple[int, int],
    *,
    pixel: float | tuple[float, float],
    height: ArrayLike,
    width: float,
    penetration: float = 0.5,
    angle: float = 0.0,
    transport: bool = False,
    jc: float = 1e3,
    noise: float = 1e-3,
    axis: ArrayLike = (0, 0, 1),
    depth: float = 0.0,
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
        The pixel size, or (dx, dy), and the sensor's height, or a map of heights, in metres.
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
    depth
        How far the sample lies beyond `height`, in metres.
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
    grid = _Grid(shape, pixel, height, depth)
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

    def level_field(z: float) -> tuple[Array, Array]:
        table = (step * density(wires) / (s[:, None] - wires - 1j * z)).sum(axis=1)
        field = mu_0 / (2 * np.pi) * CubicSpline(s, table)(across(grid.points))
        return -1j * along * field.imag, field.real

    clean = grid.measure(level_field, axis)
    jx, jy = grid.mean_current(lambda points: along * density(across(points)))
    return Simulation(with_noise(clean, noise, rng), jx, jy, abs(across(grid.points)) < half, clean)


def penetrated_disc(
    shape: tuple[int, int],
    *,
    pixel: float | tuple[float, float],
    height: ArrayLike,
    radius: float,
    penetration: float = 0.5,
    jc: float = 1e3,
    noise: float = 1e-3,
    axis: ArrayLike = (0, 0, 1),
    depth: float = 0.0,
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
        The pixel size, or (dx, dy), and the sensor's height, or a map of heights, in metres.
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
    depth
        How far the sample lies beyond `height`, in metres.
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
    grid = _Grid(shape, pixel, height, depth)
    front = _flux_front(radius, penetration)

    def density(r: Array) -> Array:
        return -jc * _critical_profile(r, radius, front, r)

    # Sum the fields of circular loops, which are complete elliptic integrals.
    rings, step = grid.filaments(0, radius)
    radii = np.abs(grid.points)
    r = grid.table(radii)[:, None] + 1e-4 * grid.lowest

    def level_field(z: float) -> tuple[Array, Array]:
        far = (rings + r) ** 2 + z**2
        near = (rings - r) ** 2 + z**2
        first = ellipk(1 - near / far)
        second = ellipe(1 - near / far) / near
        scale = mu_0 / (2 * np.pi) * step * density(rings) / np.sqrt(far)
        outward = scale * z / r * ((rings**2 + r**2 + z**2) * second - first)
        upward = scale * (first + (rings**2 - r**2 - z**2) * second)
        br, bz = (CubicSpline(r[:, 0], b.sum(axis=1))(radii) for b in (outward, upward))
        return br * _direction(grid.points), bz

    clean = grid.measure(level_field, axis)
    jx, jy = grid.mean_current(lambda points: 1j * _direction(points) * density(np.abs(points)))
    return Simulation(with_noise(clean, noise, rng), jx, jy, radii < radius, clean)


def pearl_vortices(
    shape: tuple[int, int],
    *,
    pixel: float | tuple[float, float],
    height: ArrayLike,
    positions: ArrayLike,
    pearl_length: float,
    core: float | None = None,
    noise: float = 1e-3,
    axis: ArrayLike = (0, 0, 1),
    depth: float = 0.0,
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
        The pixel size, or (dx, dy), and the sensor's height, or a map of heights, in metres.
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
    depth
        How far the sample lies beyond `height`, in metres.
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
    grid = _Grid(shape, pixel, height, depth)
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
        below = z + core + pearl_length * np.exp(logs)
        strength = weights / (r**2 + below**2) ** 1.5
        table = CubicSpline(stretched, np.c_[strength.sum(axis=1), strength @ below])
        in_plane, bz = np.zeros_like(points), np.zeros(points.shape)
        for centre in centres:
            parts = table(np.arcsinh(np.abs(points - centre) / core))
            in_plane += (points - centre) * parts[..., 0]
            bz += parts[..., 1]
        return in_plane, bz

    clean = grid.measure(lambda z: field(grid.points, z), axis)
    # The sheet current is the jump of the in-plane field across the film, turned by 90°.
    jx, jy = grid.mean_current(lambda points: 2j / mu_0 * field(points, 0.0)[0])
    return Simulation(with_noise(clean, noise, rng), jx, jy, np.ones(jx.shape, bool), clean)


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
    """A map's pixel centres, as complex `points`, and the sensor's heights above the sample."""

    def __init__(
        self, shape: tuple[int, int], pixel: object, height: ArrayLike, depth: float
    ) -> None:
        self.pixel = checks.check_pixel(pixel)
        y, x = ((np.arange(n) - (n - 1) / 2) for n in checks.check_shape(shape))
        self.points = x * self.pixel[0] + 1j * y[:, None] * self.pixel[1]
        self.reach = np.abs(self.points).max() + max(self.pixel)
        self._heights = source_heights(height, depth, self.points.shape)
        self.lowest = self._heights.min()
        if self.lowest < 0:
            raise InputError("height must be positive: this simulation has its sensor above.")

    def measure(self, field: Callable[[float], tuple[Array, Array]], axis: ArrayLike) -> Array:
        """The field along `axis`, from a function that gives Bx + iBy and Bz at one height."""
        axes = check_axes(axis)

        def along_axis(z: float) -> Array:
            in_plane, bz = field(z)
            return np.tensordot(axes, [in_plane.real, in_plane.imag, bz], 1)

        return at_heights(along_axis, self._heights)

    def filaments(self, low: float, high: float) -> tuple[Array, float]:
        """Positions of wires so close that the sensor cannot resolve them, and their spacing."""
        count = max(int(8 * (high - low) / self.lowest), 400)
        return low + (np.arange(count) + 0.5) * (high - low) / count, (high - low) / count

    def table(self, distances: Array) -> Array:
        """Nodes from which a field can be interpolated to these distances."""
        span = np.ptp(distances) + self.lowest
        return distances.min() + np.linspace(0, span, 9 + int(10 * span / self.lowest))

    def mean_current(self, current: Callable[[Array], Array]) -> tuple[Array, Array]:
        """jx and jy averaged over each pixel, from a function that gives jx + i jy at points."""
        steps = (np.arange(_SUBPIXELS) + 0.5) / _SUBPIXELS - 0.5
        shifts = (steps * self.pixel[0] + 1j * steps[:, None] * self.pixel[1]).ravel()
        mean = sum(current(self.points + shift) for shift in shifts) / shifts.size
        return np.real(mean), np.imag(mean)
