"""A map's power spectrum against |k|, and what signal and noise explain it."""

from dataclasses import replace

import numpy as np

from savart._types import Array
from savart.imaging.model._gaps import away_from_patches
from savart.imaging.noise._ring_grid import BLURS, RingGrid
from savart.imaging.noise._spectrum import MEDIAN_SQUARE, NoiseSpectrum
from savart.operators import Smoothness

_LOUDEST_BLURRED = 0.3  # of the map's standard deviation


class Rings:
    """The windowed periodogram, averaged in the rings of a grid."""

    def __init__(
        self, maps: Array, grid: RingGrid, least: float, known: Array | None, height: float
    ) -> None:
        """`least` is added to the power. `height` is in pixels."""
        self._grid, (ny, nx) = grid, grid.transform.shape
        self._window = np.outer(*grid.tapers)
        if known is not None and not known.all():
            away = away_from_patches(np.min(known, axis=0), height)
            clear = self._window * away[1 : ny + 1, 1 : nx + 1]
            if _is_fair(clear, self._window, maps):
                self._window = clear
        # The Laplacian flattens the spectrum, so that the window leaks less from its peak.
        maps = maps[:, : ny + 2, : nx + 2]
        maps = np.diff(maps[:, 1:-1], 2, axis=2) + np.diff(maps[:, :, 1:-1], 2, axis=1)
        maps *= self._window / np.sqrt(np.mean(self._window**2))
        self._modes = grid.transform.forward(maps)
        flattening = Smoothness.spectrum(*grid.transform.frequencies(), (1.0, 1.0))
        flattening[0, 0] = np.inf
        self._modes /= flattening
        self.power = grid.power_of(self._modes) + least

    def fit(self, floor: Array) -> float:
        """The factor on the noise `floor` that, beside a signal, fits the rings best."""
        models = np.stack(np.broadcast_arrays(self._grid.signals, floor), axis=1)
        amounts, misfits = self._regress(models)
        best = np.argmin(misfits)
        self._plain_misfit = misfits[best]
        return float(amounts[best, 1])

    def add_blur(
        self, noise: NoiseSpectrum, scale: float, floor: Array
    ) -> tuple[NoiseSpectrum, Array]:
        """Add blurred noise if the rings ask for it, and if what they show is like noise."""
        grid = self._grid
        models = np.stack(np.broadcast_arrays(grid.signals[:, None], floor, grid.blurs), axis=2)
        amounts, misfits = self._regress(models.reshape(-1, *models.shape[2:]))
        best = np.argmin(misfits)
        parts = amounts[best, :, None] * models.reshape(-1, *models.shape[2:])[best]
        sigma, dominant = BLURS[best % BLURS.size], parts[2] > 0.7 * parts.sum(axis=0)
        # Noise that is blurred beyond all signal cannot be told from it.
        is_plausible = dominant.sum() > 2 and (parts[0] > 3 * parts[2])[grid.k * sigma < 1].any()
        # Smooth signal can pass for noise that is very loud, or has but a few blobs in the map.
        blob = 4 * np.pi * sigma**2
        is_plausible &= amounts[best, 2] / blob < _LOUDEST_BLURRED**2
        is_plausible &= self._modes.size > 40 * blob
        if not (misfits[best] < 0.5 * self._plain_misfit and is_plausible):
            return noise, scale * floor
        if not self._is_even_over_the_map(grid.k[dominant][0], grid.k[dominant][-1]):
            return noise, scale * floor
        share = amounts[best, 1]
        blurred = replace(
            noise,
            white=noise.white * share,
            rows=noise.rows * share,
            columns=noise.columns * share,
            blurred=float(amounts[best, 2]),
            blur=(float(sigma * grid.stretch[0]), float(sigma * grid.stretch[1])),
        )
        return blurred, parts[1] + parts[2]

    def balance(self, floor: Array) -> float:
        """The λ whose filter turns over where the signal sinks into the noise."""
        grid = self._grid
        above = np.flatnonzero(self.power > 2 * floor)
        sunk = np.flatnonzero(np.diff(above, append=grid.k.size + 9) > 2)
        last = above[sunk[0]] if above.size else 0
        ratio = max(self.power[last] / (floor[last] + 1e-32) - 1, 1.0)
        return float(grid.gain[last] / grid.cost[last] / ratio)

    def lam_for_depth(self, depth: float) -> float:
        """The λ that keeps the fit from reaching modes whose gain is `depth` times the peak's."""
        grid = self._grid
        peak = np.argmax(grid.gain)
        return float(np.max((depth * grid.peak_gain - grid.gain[peak:]) / grid.cost[peak:]))

    def sharpening(self, floor: Array, above: Array) -> float:
        grid = self._grid
        clear = np.flatnonzero(np.logical_and.accumulate(above))
        if clear.size < 8:
            return 0.0
        implied = (self.power - floor)[clear] / grid.gain[clear] * grid.k[clear] ** 3
        octave_down = np.searchsorted(grid.k, grid.k[clear[-2]] / 2)
        return float(implied[-3:].mean() / implied[max(octave_down - 2, 0) : octave_down + 2].max())

    def _regress(self, models: Array) -> tuple[Array, Array]:
        """Non-negative amounts of each model's parts, by least squares in ratio, and misfits."""
        trust = 1 / np.sqrt(4 / self._grid.sizes + 0.02)
        scale = self.power
        for _ in range(3):
            terms = models * (trust / scale)[..., None, :]
            lengths = np.linalg.norm(terms, axis=-1, keepdims=True) + 1e-300
            terms /= lengths
            normal = terms @ terms.mT + 1e-9 * np.eye(models.shape[1])
            amounts = np.linalg.solve(normal, terms @ (trust * self.power / scale)[..., None])
            amounts = (np.maximum(amounts, 0) / lengths)[..., 0]
            fitted = np.einsum("mp,mpr->mr", amounts, models) + 1e-32
            scale = np.sqrt(fitted * self.power)
        # A robust loss: the signal's true shape is not among the models.
        return amounts, np.log1p((trust * np.log(fitted / self.power)) ** 2 / 4).sum(axis=1)

    def _is_even_over_the_map(self, low: float, high: float) -> bool:
        """Whether a band has the median of Gaussian noise; the edges of a sample fall far below."""
        grid = self._grid
        k = grid.wavenumbers(*grid.transform.frequencies())
        # The lowest octave matters most, and its smooth limits keep each edge in its place.
        centre = np.sqrt(low * min(high, 2 * low))
        band = grid.transform.backward(self._modes * np.exp(-8 * np.log(k / centre + 1e-9) ** 2))
        squares = band[:, self._window > 0.7 * self._window.max()] ** 2
        return bool(np.median(squares) > 0.6 * MEDIAN_SQUARE * squares.mean())


def _is_fair(part: Array, whole: Array, maps: Array) -> bool:
    """Whether the window `part` sees enough of the map, and enough of its signal.

    Patches beside the only feature would hide it, and the rest asks for far too large a λ.
    """
    if part.sum() <= 0.1 * whole.sum():
        return False
    ny, nx = whole.shape
    slopes = sum(
        np.sum(slope[:, :ny, :nx] ** 2, axis=0) for slope in np.gradient(maps, axis=(1, 2))
    )
    seen, present = (np.average(slopes, weights=window**2) for window in (part, whole))
    return bool(seen > 0.3 * present)
