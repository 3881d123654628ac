"""The correlation of a map's noise."""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft, ndimage

from savart._types import Apply, Array
from savart.imaging.model._sensor import Sensor
from savart.imaging.noise._statistics import any_stands_out
from savart.solvers import Transform

# Bands of wavenumber along a scan line, in radians per pixel: octaves, the first from zero.
LINE_BANDS = np.pi * np.concatenate([[0], 2.0 ** np.arange(-11, 1)])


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
    scan_axis
        For noise that is correlated from each scattered point to the next: the axis, 0 for x, along
        which the scan mostly runs. All points then form one row.
    """

    white: float = 1.0
    rows: Array = field(default_factory=lambda: np.zeros(LINE_BANDS.size - 1))
    columns: Array = field(default_factory=lambda: np.zeros(LINE_BANDS.size - 1))
    blurred: float = 0.0
    blur: tuple[float, float] = (0.0, 0.0)
    scan_axis: int | None = None

    @classmethod
    def in_time(cls, misfit: Array, sensor: Sensor) -> "NoiseSpectrum":
        """The correlation from each scattered point to the next, if the residual shows any."""

        def relative_power(values: Array) -> tuple[Array, Array]:
            power, modes = band_means(np.mean(fft.dct(values) ** 2, axis=0))
            return power / (power[-1] or 1.0), modes

        # A fault in the model also varies slowly along the scan, but is alike on neighbouring
        # lines too. So the evidence must come from what differs from the mean nearby.
        sums, counts = (
            ndimage.gaussian_filter(sensor.to_pixels(values), (0, 2, 2))
            for values in (misfit, misfit != 0)
        )
        local = misfit - sensor.from_pixels(sums / np.maximum(counts, 1e-12))
        if not any_stands_out(*relative_power(local)):
            return cls()
        excess = np.maximum(relative_power(misfit)[0] - 1, 0)
        return cls(rows=excess, scan_axis=int(np.argmax(np.abs(sensor.direction))))

    @property
    def is_white(self) -> bool:
        return not (self.blurred or self.rows.any() or self.columns.any())

    def power(self, u: Array, v: Array) -> Array:
        """On the grid of `u` and `v`, in radians per pixel."""
        along_x, along_y = (np.exp(-((w * s) ** 2)) for w, s in zip((u, v), self.blur, strict=True))
        lines = self.rows[_line_band(u)] + self.columns[_line_band(v)][:, None]
        return self.white + lines + self.blurred * along_y[:, None] * along_x

    def relative_power(self, transform: Transform) -> Array:
        """The power of each of the transform's modes, with mean one."""
        power = self.power(*transform.frequencies())
        return power * (np.prod(transform.shape) / np.sum(power @ transform.counts()))

    def colour(self, sensor: Sensor) -> Apply | None:
        """Maps flattened white noise to noise of the same variance with this spectrum."""
        if self.is_white:
            return None
        return sensor.noise_filter(
            lambda transform: np.sqrt(self.relative_power(transform)), self.scan_axis is not None
        )

    def correlation(self, shape: tuple[int, int]) -> tuple[float, float]:
        """Between neighbouring pixels along x and along y."""
        if self.is_white:
            return 0.0, 0.0
        u, v = Transform(shape, periodic=False).frequencies()
        power = self.power(u, v)
        along_x, along_y = power.sum(axis=0) @ np.cos(u), power.sum(axis=1) @ np.cos(v)
        x, y = float(along_x / power.sum()), float(along_y / power.sum())
        return {None: (x, y), 0: (x, 0.0), 1: (0.0, x)}[self.scan_axis]


def band_means(power: Array) -> tuple[Array, Array]:
    """The mean `power` of a line's cosine modes in each band, and the number of those modes."""
    bands = _line_band(np.pi * np.arange(power.size) / power.size)
    modes = np.maximum(np.bincount(bands, minlength=LINE_BANDS.size - 1), 1)
    return np.bincount(bands, power, modes.size) / modes, modes


def _line_band(wavenumber: Array) -> Array:
    return np.searchsorted(LINE_BANDS[1:-1], np.abs(wavenumber) * (1 + 1e-12), side="right")
