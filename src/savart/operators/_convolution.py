"""Convolution by real FFTs that skip the zero padding."""

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from savart._threads import workers
from savart._types import Array


def fast_size(least: int) -> int:
    return int(fft.next_fast_len(least, real=True))


class Convolution:
    """Circular convolution of one map, zero-padded to `period`, with a stack of kernels.

    `spectra` are the kernels' `rfft2`. The result is cropped to `target`.
    """

    def __init__(
        self,
        spectra: Array,
        period: tuple[int, int],
        source: tuple[int, int],
        target: tuple[int, int],
        dtype: DTypeLike,
    ) -> None:
        self._complex = np.result_type(dtype, np.complex64)
        self._spectra = spectra.astype(self._complex if np.iscomplexobj(spectra) else dtype)
        self._period, self._source, self._target = period, source, target

    @classmethod
    def of_tables(
        cls, tables: Array, source: tuple[int, int], target: tuple[int, int], dtype: DTypeLike
    ) -> "Convolution":
        """The Toeplitz product with `tables`, which list offsets from 1 − source upwards."""
        period = fast_size(tables.shape[1]), fast_size(tables.shape[2])
        padded = np.zeros((len(tables), *period), dtype)
        padded[:, : tables.shape[1], : tables.shape[2]] = tables
        padded = np.roll(padded, (1 - source[0], 1 - source[1]), axis=(1, 2))
        return cls(fft.rfft2(padded, workers=workers(padded.size)), period, source, target, dtype)

    def forward(self, source: Array) -> Array:
        spectrum = self._transform(source)
        if len(self._spectra) > 1:
            return np.stack([self._invert(spectrum * s, self._target) for s in self._spectra])
        spectrum *= self._spectra[0]
        return self._invert(spectrum, self._target)[None]

    def adjoint(self, targets: Array) -> Array:
        # Correlation is convolution of the reversed map, which spares a conjugate spectrum.
        total = self._transform(targets[0], reverse=True)
        total *= self._spectra[0]
        for target, spectrum in zip(targets[1:], self._spectra[1:], strict=True):
            total += self._transform(target, reverse=True) * spectrum
        return self._invert(total, self._source, reverse=True)

    def _transform(self, values: Array, reverse: bool = False) -> Array:
        (ny, nx), (rows, columns) = self._period, values.shape
        threads = workers(ny * nx)
        padded = np.zeros((rows, nx), values.dtype)
        spectrum = np.zeros((ny, nx // 2 + 1), self._complex)
        if reverse:
            padded[:, nx - columns :] = values[::-1, ::-1]
            spectrum[ny - rows :] = fft.rfft(padded, workers=threads)
        else:
            padded[:, :columns] = values
            spectrum[:rows] = fft.rfft(padded, workers=threads)
        return fft.fft(spectrum, axis=0, overwrite_x=True, workers=threads)

    def _invert(self, spectrum: Array, shape: tuple[int, int], reverse: bool = False) -> Array:
        (ny, nx), (rows, columns) = self._period, shape
        threads = workers(ny * nx)
        spectrum = fft.ifft(spectrum, axis=0, overwrite_x=True, workers=threads)
        if reverse:
            return fft.irfft(spectrum[ny - rows :], nx, workers=threads)[::-1, ::-1][:, :columns]
        return fft.irfft(spectrum[:rows], nx, workers=threads)[:, :columns]
