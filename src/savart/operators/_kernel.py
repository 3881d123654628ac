"""The Biot-Savart kernel of a rectangular cell, in real space and in Fourier space.

A cell of uniform g is a current loop along its own edges. Its field is the integral of the point
kernel (Feldmann's Eq. 4 to 6) over the cell. With the *corner field* C, an antiderivative of that
kernel in both x and y, the field at offset (x, y) from the centre of a cell dx by dy is

    C(x + dx/2, y + dy/2) − C(x − dx/2, y + dy/2) − C(x + dx/2, y − dy/2) + C(x − dx/2, y − dy/2).

The same cell is a layer of dipoles along z. For dipoles along m and a sensor along n, the corner
field is μ₀/4π (n·∇)(m·∇)Φ, where Φ is the antiderivative of 1/r in x and y. Φ is harmonic, so five
of its second derivatives suffice: those by xz, yz, zz, xx − yy and xy. `couplings` gives their
weights. For m = z they are the three components of n, and two zeros.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import ArrayLike
from scipy.constants import mu_0
from scipy.signal import fftconvolve

from savart._axes import check_axes, check_direction
from savart._checks import check_height, check_pixel, check_thickness
from savart._types import Array
from savart.operators._blur import Blur, Response
from savart.operators._interpolation import lagrange_weights

_FACTOR_PRECISION = 3e-7
_LOWEST = 0.05  # pixels; the spectrum of a lower sensor is extrapolated from greater heights
_MEAN_REACH = 200  # pixels; beyond, the mean over a pixel is the value at its centre
_NEGLIGIBLE_DECAY = 23.0  # e^-23 = 1e-10
# This distance stands for infinity, in units of the problem's size. There the closed forms
# differ from their limits by about 1 / FAR.
FAR = 1e13
# Offsets and weights of a fourth-order central difference. Applied to a function's integral, it
# averages the function over a pixel without broadening it to second order.
_MEAN_STENCIL = ((0.5, 27 / 24), (1.5, -1 / 24))


@dataclass(frozen=True, eq=False)
class CellKernel:
    """The field of one cell of unit g at one height, for one sensing axis and its `couplings`."""

    pixel: tuple[float, float]
    height: float
    thickness: float
    weights: Array
    blur: Blur | None = None
    averaged: bool = False

    @cached_property
    def is_even(self) -> bool:
        """Whether the kernel is unchanged by mirroring in x and in y."""
        if self.weights[[0, 1, 4]].any():
            return False
        weights = np.ones((1, 1)) if self.blur is None else self.blur.weights
        return np.allclose(weights, weights[::-1]) and np.allclose(weights, weights[:, ::-1])

    def corners(self, x: float, columns: int, y: float, rows: int) -> Array:
        """The blurred corner field at offsets one pixel apart, starting at (x, y) in pixels."""
        if self.blur is None:
            return self._unblurred_corners(x + np.arange(columns), y + np.arange(rows))
        weights, (sx, sy) = self.blur.weights, self.blur.steps
        field = np.zeros((rows, columns))
        # The blur lies on a finer lattice. Its nodes at any one offset within a pixel form an
        # ordinary convolution on the pixel lattice.
        for j, i in np.ndindex(min(sy, weights.shape[0]), min(sx, weights.shape[1])):
            phase = weights[j::sy, i::sx]
            if not phase.any():
                continue
            xs = x + np.arange(1 - phase.shape[1], columns) - (i - weights.shape[1] // 2) / sx
            ys = y + np.arange(1 - phase.shape[0], rows) - (j - weights.shape[0] // 2) / sy
            field += fftconvolve(self._unblurred_corners(xs, ys), phase, mode="valid")
        return field

    def table(self, columns: range, rows: range) -> Array:
        """The field of one cell at whole-pixel offsets from its centre."""
        if self.is_even and (columns.start < 0 or rows.start < 0):
            x, y = np.abs(columns), np.abs(rows)
            return self.table(range(x.max() + 1), range(y.max() + 1))[y][:, x]
        across, down = ((cells.start - 0.5, len(cells) + 1) for cells in (columns, rows))
        corners = self.corners(*across, *down)
        return np.diff(np.diff(corners, axis=0), axis=1)

    def corner_factors(self, rows: int, columns: int) -> list[Array]:
        """Factor the corner field as UᵀV, with few rows in U and V.

        The field is taken at `rows` × `columns` offsets centred on zero, with one more offset at
        infinity at each end of both directions.
        """
        x, y = ([(-FAR, 1), ((1 - size) / 2, size), (FAR, 1)] for size in (columns, rows))
        if self.is_even:  # the corner field is then odd in x and in y
            x, y = ([(0.5, size // 2), (FAR, 1)] for size in (columns, rows))
        table = np.block([[self.corners(*across, *down) for across in x] for down in y])
        left = column_space(table, _FACTOR_PRECISION).T
        factors = left, left @ table
        return [np.hstack([-m[:, ::-1], m]) if self.is_even else m for m in factors]

    def spectrum(self, u: Array, v: Array) -> Array:
        """The Fourier transform of the infinite `table`, for `u` and `v` in radians per pixel.

        Sampling at the pixel centres aliases short waves into the first Brillouin zone. The sum of
        the aliases is smooth there, so it is interpolated from a few Chebyshev nodes.
        """
        if abs(self.height) < _LOWEST * min(self.pixel):
            return np.sum([weight * cell.spectrum(u, v) for weight, cell in self._higher_cells], 0)
        spectrum = self._continuous_spectrum(u, v)
        if self._aliases is not None:
            rows, columns = self._aliases.shape
            along_y, along_x = chebvander(v / np.pi, rows - 1), chebvander(u / np.pi, columns - 1)
            spectrum += along_y @ self._aliases @ along_x.T
        if np.isfinite(self.thickness):  # a constant g has no field, exactly
            spectrum[np.ix_(v == 0, u == 0)] = 0
        return spectrum

    @cached_property
    def _higher_cells(self) -> list[tuple[float, "CellKernel"]]:
        """Kernels at greater heights, with the weights that extrapolate them to this height.

        A very low sensor has too many aliases to sum, but the field at the pixel centres is a
        smooth function of the height.
        """
        heights = np.copysign(min(self.pixel), self.height) * _LOWEST * np.linspace(1.01, 2.5, 6)
        weights = lagrange_weights(heights, np.array([self.height]))[0]
        return [(w, replace(self, height=h)) for w, h in zip(weights, heights, strict=True)]

    @cached_property
    def _aliases(self) -> Array | None:
        """The Chebyshev coefficients of the sum of the aliases, or None if it is negligible."""
        reach = _NEGLIGIBLE_DECAY / (2 * np.pi * abs(self.height))
        zones_x, zones_y = (int(reach * size + 0.5) for size in self.pixel)
        if not (zones_x or zones_y):
            return None
        # Along the shorter side of a pixel the band is wider, and needs more nodes.
        extra = 0 if self.blur is None else 2 * max(self.blur.weights.shape) // min(self.blur.steps)
        x, y = (chebpts1(int(24 * max(self.pixel) / size) + extra) for size in self.pixel)
        shifts = 2 * np.pi * np.arange(-zones_x, zones_x + 1)
        all_u = np.add.outer(shifts, np.pi * x).ravel()
        aliases = np.zeros((y.size, x.size))
        for zone in range(-zones_y, zones_y + 1):
            band = self._continuous_spectrum(all_u, np.pi * (y + 2 * zone))
            band = band.reshape(y.size, -1, x.size)
            aliases = aliases + (band if zone else band[:, shifts != 0]).sum(axis=1)
        series = np.linalg.solve(chebvander(y, y.size - 1), aliases)
        return np.linalg.solve(chebvander(x, x.size - 1), series.T).T

    def _unblurred_corners(self, x: Array, y: Array) -> Array:
        dx, dy = self.pixel
        depths = self.height, self.thickness
        field = corner_field(x * dx, y[:, None] * dy, *depths, self.weights)
        # The y component of the field follows from the formula for Bx, with x and y exchanged.
        directions = (field, x * dx, y * dy, dx), (field.T, y * dy, x * dx, dy)
        for weight, (lines, along, across, step) in zip(self.weights, directions, strict=False):
            if self.averaged and weight:
                near = np.abs(along) < _MEAN_REACH * step
                arguments = along[near], across[:, None], *depths
                excess = _mean_in_plane(*arguments, step) - corner_field(*arguments, np.eye(5)[0])
                lines[:, near] += weight * excess
        return field

    def _continuous_spectrum(self, u: Array, v: Array) -> Array:
        """The Fourier transform of the cell's field before it is sampled."""
        kx, ky = u / self.pixel[0], v / self.pixel[1]
        weights = [*self.weights]
        if self.averaged:
            weights[:2] = weights[0] * _mean_transfer(u), weights[1] * _mean_transfer(v)[:, None]
        spectrum = _transfer(kx, ky[:, None], self.height, self.thickness, weights)
        # g is constant over each pixel, which multiplies the spectrum by a sinc in each direction.
        spectrum *= np.sinc(u / (2 * np.pi))
        spectrum *= np.sinc(v / (2 * np.pi))[:, None]
        if self.blur is None:
            return spectrum
        blur = self.blur.transfer(kx, ky)
        return spectrum * (blur.real if self.is_even else blur)


class Kernel:
    """The kernel of `BiotSavart` or `DipoleField`. The arguments are those of these operators.

    Attributes
    ----------
    cells
        A `CellKernel` for each sensing axis.
    is_even
        Whether the kernel is unchanged by mirroring in x and in y.
    """

    def __init__(
        self,
        *,
        pixel: float | tuple[float, float],
        height: float,
        thickness: float = 0.0,
        axis: ArrayLike = (0, 0, 1),
        psf: float | Response | None = None,
        averaged: bool = False,
        direction: ArrayLike = (0, 0, 1),
    ) -> None:
        pixel = check_pixel(pixel)
        height = check_height(height)
        thickness = check_thickness(thickness)
        psf = Response.of(psf, pixel)
        blur = None if psf is None else Blur.of(psf, pixel, height)
        dipoles = check_direction(direction)
        self.cells = [
            CellKernel(pixel, height, thickness, couplings(one, dipoles), blur, averaged)
            for one in np.atleast_2d(check_axes(axis))
        ]
        self.is_even = all(cell.is_even for cell in self.cells)

    def power(self, u: Array, v: Array) -> Array:
        """The Fourier symbol of KᵀK, indexed [v, u], for `u` and `v` in radians per pixel.

        It is |K̂(u, v)|², summed over the sensing axes and averaged over both signs of v.
        """
        power = np.zeros((v.size, u.size))
        for cell in self.cells:
            if cell.is_even:
                power += cell.spectrum(u, v) ** 2
            else:
                power += (np.abs(cell.spectrum(u, v)) ** 2 + np.abs(cell.spectrum(u, -v)) ** 2) / 2
        return power

    gain = power  # the name in earlier releases

    def of_products(
        self, shape: tuple[int, int], profiles: tuple[Array, Array], pixels: tuple[Array, Array]
    ) -> Array:
        """The fields of the separable stream functions g(y, x) = Yᵢ(y) Xⱼ(x).

        Parameters
        ----------
        shape
            (rows, columns) of the map.
        profiles
            Two matrices, whose columns are the Yᵢ and the Xⱼ. They may reach equally far beyond
            both ends of the map, and their end values continue to infinity.
        pixels
            The rows and the columns of the map at which the fields are wanted.

        Returns
        -------
        ndarray
            The fields, indexed [axis, row, column, pair (i, j)].
        """
        fields = []
        spans = [n + len(lines) - 2 for n, lines in zip(shape, profiles, strict=True)]
        for cell in self.cells:
            parts = []
            factors = cell.corner_factors(*spans)
            for corners, lines, indices in zip(factors, profiles, pixels, strict=True):
                at_faces = corners[:, indices[:, None] + np.arange(len(lines) - 1, 0, -1)]
                far = corners[:, -1, None, None] * lines[0] - corners[:, 0, None, None] * lines[-1]
                parts.append(at_faces @ np.diff(lines, axis=0) + far)
            fields.append(np.tensordot(parts[0], parts[1], (0, 0)).swapaxes(1, 2))
        return np.reshape(fields, (len(fields), *map(len, pixels), -1))


def couplings(axis: Array, direction: ArrayLike = (0, 0, 1)) -> Array:
    """The weights of Φ's five second derivatives, for dipoles along `direction`."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = np.outer(np.array(axis), np.array(direction))
    return np.array([xz + zx, yz + zy, zz - (xx + yy) / 2, (xx - yy) / 2, xy + yx])


def corner_field(x: Array, y: Array, z: Array | float, thickness: float, weights: Array) -> Array:
    """The corner field C for these `couplings`, at offset (x, y) and height z, for unit g.

    A film is a slab minus a second slab that starts `thickness` deeper. All arguments but
    `thickness` and `weights` broadcast.
    """
    # Seen from below, the derivatives by xz and yz change sign.
    side, depth = np.sign(z), np.abs(z)
    if thickness == 0:
        return _sheet(x, y, depth, side, weights)
    near_face = _slab(x, y, depth, side, weights)
    if np.isinf(thickness):
        return near_face
    return near_face - _slab(x, y, depth + thickness, side, weights)


def _mean_in_plane(x: Array, y: Array, z: float, thickness: float, step: float) -> Array:
    """Bx of `corner_field`, averaged along x over a pixel of width `step`."""

    def integral(x: Array, depth: float) -> Array:
        angle = np.arctan(x * y / (depth * np.sqrt(x**2 + depth**2 + y**2)))
        if thickness == 0:
            return angle
        sides = x * np.arcsinh(y / np.hypot(x, depth)) + y * np.arcsinh(x / np.hypot(y, depth))
        return sides - depth * angle

    def mean(depth: float) -> Array:
        differences = [
            weight * (integral(x + reach * step, depth) - integral(x - reach * step, depth))
            for reach, weight in _MEAN_STENCIL
        ]
        return np.add(*differences) * (-np.sign(z) * mu_0 / (4 * np.pi * step))

    return mean(abs(z)) - (mean(abs(z) + thickness) if 0 < thickness < np.inf else 0)


def _mean_transfer(u: Array) -> Array:
    """The factor by which `_mean_in_plane` multiplies a wave of `u` radians per pixel."""
    return np.add(*(2 * at * weight * np.sinc(at * u / np.pi) for at, weight in _MEAN_STENCIL))


def _transfer(kx: Array, ky: Array, z: float, thickness: float, weights: list[Array]) -> Array:
    """The field of the plane wave g = exp(i(kx x + ky y)), relative to g, for these `couplings`.

    Bz of dipoles along z is ½μ₀ exp(−k|z|) times k for a sheet, 1 − exp(−ka) for a film of
    thickness a, or 1 for a slab. Above the sample, each derivative by x or y in place of z
    multiplies that by −i kx/k or −i ky/k. The result is real if the first two weights are zero.
    """
    k = np.sqrt(kx**2 + ky**2)
    response = np.exp(-abs(z) * k)
    if thickness == 0:
        response *= k
    elif np.isfinite(thickness):
        response *= -np.expm1(-thickness * k)
    xz, yz, factor, stretch, shear = weights
    if stretch or shear:
        factor = factor - (stretch * (kx**2 - ky**2) + shear * kx * ky) / np.where(k > 0, k**2, 1.0)
    if np.any(xz) or np.any(yz):
        factor = factor - 1j * np.sign(z) * (xz * kx + yz * ky) / np.where(k > 0, k, 1.0)
    return response * (mu_0 / 2 * factor)


def _slab(x: Array, y: Array, z: Array, side: Array, weights: Array) -> Array:
    """The corner field of a slab. For Bz it is μ₀/4π arctan(xy / (z √(x² + y² + z²)))."""
    xz, yz, zz, stretch, shear = weights
    r = np.sqrt(x**2 + z**2 + y**2)
    field = zz * np.arctan(x * y / (z * r))
    for weight, sign, along, across in ((xz, 1, x, y), (yz, -1, y, x)):
        if weight:
            field -= weight * side * np.arcsinh(across / np.sqrt(along**2 + z**2))
        if stretch:
            rise = x * y * (x**2 + y**2) / (r + z)
            field -= sign * stretch * np.arctan2(rise, along**2 * r + across**2 * z)
    if shear:
        field -= shear * np.log(r + z)
    return field * (mu_0 / (4 * np.pi))


def _sheet(x: Array, y: Array, z: Array, side: Array, weights: Array) -> Array:
    """The corner field of a sheet, which is minus the z derivative of a slab's."""
    xz, yz, zz, stretch, shear = weights
    tilt = side * z
    field = ((zz - stretch) * x - xz * tilt) / (x**2 + z**2) * y
    field += ((zz + stretch) * y - yz * tilt) / (y**2 + z**2) * x + shear
    return field / np.sqrt(x**2 + z**2 + y**2) * (mu_0 / (4 * np.pi))


def column_space(matrix: Array, precision: float) -> Array:
    """An orthonormal basis for the columns of a table of the kernel, to a relative `precision`.

    The kernel is smooth, so its tables have a low numerical rank. The matrix is multiplied by
    random vectors, whose number doubles until it exceeds that rank by ten.
    """
    count = 48 if precision > 1e-10 else 96
    rng = np.random.default_rng(0)
    while True:
        samples = matrix @ rng.standard_normal((matrix.shape[1], count))
        basis, values, _ = np.linalg.svd(samples, full_matrices=False)
        rank = int(np.sum(values >= max(0.03 * precision, 1e-14) * values[0]))
        if rank + 10 <= count or count >= len(matrix):
            return basis[:, :rank]
        count *= 2
