"""Convolution by real FFTs, without transforming rows that hold only padding."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from savart._threads import workers
from savart._types import Array

_SEAM = 40  # extra columns, in which a table's two ends are joined smoothly


def fast_size(least: int) -> int:
    return int(fft.next_fast_len(least, real=True))


@dataclass(frozen=True, eq=False)
class _Band:
    """A range of wavenumbers along x, for which the FFT along y has the length `period`."""

    columns: slice
    period: int
    spectra: Array

    @cached_property
    def conjugates(self) -> Array:
        return self.spectra.conj()


@dataclass(frozen=True, eq=False)
class Convolution:
    """Convolves a map of shape `source` with a stack of kernels, and crops to shape `target`.

    The rows are padded to `width` and transformed first. The columns are padded only after that,
    so that no transform runs over padding alone.
    """

    bands: list[_Band]
    width: int
    source: tuple[int, int]
    target: tuple[int, int]

    @classmethod
    def of_spectra(
        cls, spectra: Array, period: tuple[int, int], target: tuple[int, int], dtype: DTypeLike
    ) -> "Convolution":
        """The circular convolution with the kernels whose `rfft2` are `spectra`."""
        kind = np.result_type(dtype, np.complex64) if np.iscomplexobj(spectra) else dtype
        return cls([_Band(slice(None), period[0], spectra.astype(kind))], period[1], period, target)

    @classmethod
    def of_tables(
        cls, tables: Array, source: tuple[int, int], target: tuple[int, int], dtype: DTypeLike
    ) -> "Convolution":
        """The linear convolution with `tables`, which list offsets from 1 − source upwards.

        A short wave along x makes a field that dies out within a few rows. For large maps in single
        precision, those wavenumbers form a second band, which needs only a little padding along y.
        """
        _, rows, columns = tables.shape
        is_large = min(target) >= 128 and np.dtype(dtype) == np.float32
        width = fast_size(columns + _SEAM if is_large else columns)
        lines = np.empty((len(tables), rows, width), dtype)
        lines[..., :columns] = tables
        # The padding does not affect the result, so make it smooth. A jump there would add short
        # waves to the table's distant rows, which could then not be dropped.
        blend = np.sin(np.linspace(0, np.pi / 2, width - columns + 2)[1:-1]) ** 2
        lines[..., columns:] = tables[..., -1:] * (1 - blend) + tables[..., :1] * blend
        lines = fft.rfft(np.roll(lines, 1 - source[1], axis=2), workers=workers(lines.size))
        threads = workers(lines.size)

        def band(wavenumbers: slice, low: int, high: int) -> _Band:
            """The band for these wavenumbers along x, from rows `low` to `high` of the tables."""
            period = fast_size(max(rows - low, high, source[0], target[0]))
            spectra = fft.fft(lines[:, low:high, wavenumbers], period, axis=1, workers=threads)
            shift = np.exp(-2j * np.pi * fft.fftfreq(period) * (low + 1 - source[0]))
            spectra *= shift.astype(spectra.dtype)[:, None]
            return _Band(wavenumbers, period, spectra)

        if not is_large:
            return cls([band(slice(None), 0, rows)], width, source, target)
        sizes = np.abs(lines).sum(axis=0)
        centre = int(np.argmax(sizes.sum(axis=1)))
        reach = int(3 * np.sqrt(target[0]))
        low, high = max(centre - reach, 0), min(centre + reach + 1, rows)
        left_out = sizes[:low].sum(axis=0) + sizes[high:].sum(axis=0)
        matters = left_out > np.finfo(dtype).eps * sizes.sum(axis=0).max()
        split = int(np.flatnonzero(matters).max(initial=0)) + 1
        bands = [band(slice(split), 0, rows)]
        if split < matters.size:
            bands.append(band(slice(split, None), low, high))
        return cls(bands, width, source, target)

    def forward(self, source: Array) -> Array:
        return self._filter(source[None], self.target, adjoint=False)

    def adjoint(self, targets: Array) -> Array:
        return self._filter(targets, self.source, adjoint=True)[0]

    def _filter(self, maps: Array, shape: tuple[int, int], adjoint: bool) -> Array:
        threads = workers(self.width * self.bands[0].period)
        lines = fft.rfft(maps, self.width, workers=threads)
        count = 1 if adjoint else len(self.bands[0].spectra)
        filtered = np.empty((count, shape[0], lines.shape[2]), lines.dtype)
        for band in self.bands:
            modes = fft.fft(lines[..., band.columns], band.period, axis=1, workers=threads)
            spectra = band.conjugates if adjoint else band.spectra
            modes = np.multiply(modes, spectra, out=modes if len(modes) == len(spectra) else None)
            if len(modes) > count:
                modes = modes.sum(axis=0, keepdims=True)
            modes = fft.ifft(modes, axis=1, overwrite_x=True, workers=threads)
            filtered[..., band.columns] = modes[:, : shape[0]]
        return fft.irfft(filtered, self.width, overwrite_x=True, workers=threads)[..., : shape[1]]
