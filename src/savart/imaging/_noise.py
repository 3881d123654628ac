"""The correlation of a map's noise."""

from dataclasses import dataclass, field

import numpy as np

from savart._types import Array
from savart.solvers._fourier import Transform
from savart.solvers._problem import Apply

MEDIAN_SQUARE = 0.4549  # of a standard normal variable
# Bands of wavenumber along a scan line, in radians per pixel: octaves, the first from zero.
LINE_BANDS = np.pi * np.concatenate([[0], 2.0 ** np.arange(-11, 1)])
_NONE = np.zeros(LINE_BANDS.size - 1)


@dataclass(frozen=True, eq=False)
class NoiseSpectrum:
    """Noise power against wavenumber, as a sum of parts. Only their ratios matter.

    Attributes
    ----------
    white
        The power of uncorrelated noise.
    rows, columns
        The power, in each of `LINE_BANDS`, of noise that is correlated along one scan line only.
    blurred, blur
        The power at zero wavenumber of noise that is blurred by a Gaussian, and the Gaussian's
        sigma in pixels along x and y.
    """

    white: float = 1.0
    rows: Array = field(default_factory=_NONE.copy)
    columns: Array = field(default_factory=_NONE.copy)
    blurred: float = 0.0
    blur: tuple[float, float] = (0.0, 0.0)

    @property
    def is_white(self) -> bool:
        return not (self.blurred or self.rows.any() or self.columns.any())

    def power(self, u: Array, v: Array) -> Array:
        """On the grid of `u` and `v`, in radians per pixel."""
        along_x, along_y = (np.exp(-((w * s) ** 2)) for w, s in zip((u, v), self.blur, strict=True))
        lines = self.rows[line_band(u)] + self.columns[line_band(v)][:, None]
        return self.white + lines + self.blurred * along_y[:, None] * along_x

    def relative_power(self, transform: Transform) -> Array:
        """The power of each of the transform's modes, with mean one."""
        power = self.power(*transform.frequencies())
        return power * (np.prod(transform.shape) / np.sum(power @ transform.counts()))

    def colour(self, shape: tuple[int, ...]) -> Apply | None:
        """Maps white noise, flattened from `shape`, to equal noise of this spectrum."""
        if self.is_white:
            return None
        transform = Transform((shape[-2], shape[-1]), periodic=False)
        root = np.sqrt(self.relative_power(transform))
        return lambda white: transform.backward(
            transform.forward(white.reshape(shape)) * root
        ).ravel()

    def correlation(self, shape: tuple[int, int]) -> tuple[float, float]:
        """Between neighbouring pixels along x and along y."""
        if self.is_white:
            return 0.0, 0.0
        u, v = Transform(shape, periodic=False).frequencies()
        power = self.power(u, v)
        along_x, along_y = power.sum(axis=0) @ np.cos(u), power.sum(axis=1) @ np.cos(v)
        return float(along_x / power.sum()), float(along_y / power.sum())


def line_band(wavenumber: Array) -> Array:
    return np.searchsorted(LINE_BANDS[1:-1], np.abs(wavenumber) * (1 + 1e-12), side="right")
