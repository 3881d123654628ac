"""What a sensor reads from one cell of a regular grid, in real space and in Fourier space."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.signal import fftconvolve

from savart._types import Array
from savart.operators._blur import Blur
from savart.operators._kernels import corner_field, transfer

_NEGLIGIBLE_DECAY = 23.0  # e^-23 = 1e-10


@dataclass(frozen=True, eq=False)
class CellResponse:
    """One sensing axis, at one height, over cells of one size and thickness."""

    pixel: tuple[float, float]
    height: float
    thickness: float
    axis: Array
    blur: Blur | None = None

    @property
    def is_even(self) -> bool:
        """Whether the response is unchanged by mirroring in x and in y."""
        if self.axis[:2].any():
            return False
        weights = np.ones((1, 1)) if self.blur is None else self.blur.weights
        return np.allclose(weights, weights[::-1]) and np.allclose(weights, weights[:, ::-1])

    def corners(self, x: float, columns: int, y: float, rows: int) -> Array:
        """The corner field on a lattice of offsets, one pixel apart, from (x, y) in pixels."""
        if self.blur is None:
            return self._sharp_corners(x + np.arange(columns), y + np.arange(rows))
        weights, (sx, sy) = self.blur.weights, self.blur.steps
        field = np.zeros((rows, columns))
        # Each phase of the finer lattice is an ordinary convolution on the pixel lattice.
        for j, i in np.ndindex(min(sy, weights.shape[0]), min(sx, weights.shape[1])):
            phase = weights[j::sy, i::sx]
            if not phase.any():
                continue
            xs = x + np.arange(1 - phase.shape[1], columns) - (i - weights.shape[1] // 2) / sx
            ys = y + np.arange(1 - phase.shape[0], rows) - (j - weights.shape[0] // 2) / sy
            field += fftconvolve(self._sharp_corners(xs, ys), phase, mode="valid")
        return field

    def table(self, columns: range, rows: range) -> Array:
        """The field of one cell at whole-pixel offsets from its centre."""
        if self.is_even and (columns.start < 0 or rows.start < 0):
            x, y = np.abs(columns), np.abs(rows)
            return self.table(range(x.max() + 1), range(y.max() + 1))[y][:, x]
        corners = self.corners(
            columns.start - 0.5, len(columns) + 1, rows.start - 0.5, len(rows) + 1
        )
        return np.diff(np.diff(corners, axis=0), axis=1)

    def spectrum(self, u: Array, v: Array) -> Array:
        """The transform of the endless table, on the grid of `u` and `v` in radians per pixel.

        Sampling at pixel centres folds higher frequencies into the band. Their sum is smooth
        there, so it is computed on a few Chebyshev nodes and interpolated.
        """
        spectrum = self._continuous_spectrum(u, v)
        folds = [
            int(_NEGLIGIBLE_DECAY * p / (2 * np.pi * abs(self.height)) + 0.5) for p in self.pixel
        ]
        if not any(folds):
            return spectrum
        count = int(24 * max(self.pixel) / min(self.pixel))
        if self.blur is not None:
            count += 2 * max(self.blur.weights.shape) // min(self.blur.steps)
        nodes = chebpts1(count)
        shifts_x = 2 * np.pi * np.arange(-folds[0], folds[0] + 1)
        all_u = np.add.outer(shifts_x, np.pi * nodes).ravel()
        folded = np.zeros((count, count), spectrum.dtype)
        for fold in range(-folds[1], folds[1] + 1):
            band = self._continuous_spectrum(all_u, np.pi * (nodes + 2 * fold))
            band = band.reshape(count, -1, count)
            folded += (band if fold else band[:, shifts_x != 0]).sum(axis=1)
        to_series = np.linalg.inv(chebvander(nodes, count - 1))
        to_u, to_v = (chebvander(w / np.pi, count - 1) @ to_series for w in (u, v))
        spectrum += to_v @ folded @ to_u.T
        if np.isfinite(self.thickness):  # a constant g has no field, exactly
            spectrum[np.ix_(v == 0, u == 0)] = 0
        return spectrum

    def _sharp_corners(self, x: Array, y: Array) -> Array:
        dx, dy = self.pixel
        return corner_field(x * dx, y[:, None] * dy, self.height, self.thickness, self.axis)

    def _continuous_spectrum(self, u: Array, v: Array) -> Array:
        kx, ky = u / self.pixel[0], v / self.pixel[1]
        spectrum = transfer(kx, ky[:, None], self.height, self.thickness, self.axis)
        spectrum *= np.sinc(u / (2 * np.pi))
        spectrum *= np.sinc(v / (2 * np.pi))[:, None]
        if self.blur is None:
            return spectrum
        blur = self.blur.transfer(kx, ky)
        return spectrum * (blur.real if self.is_even else blur)


def mean_gain(cells: list[CellResponse], u: Array, v: Array) -> Array:
    """The squared spectrum, summed over sensing axes and averaged over the two signs of v."""
    gain = np.zeros((v.size, u.size))
    for cell in cells:
        if cell.is_even:
            gain += cell.spectrum(u, v) ** 2
        else:
            gain += (np.abs(cell.spectrum(u, v)) ** 2 + np.abs(cell.spectrum(u, -v)) ** 2) / 2
    return gain
