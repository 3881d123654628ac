"""A map's power spectrum against |k|, and what signal and noise explain it."""

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.signal.windows import tukey

from savart._types import Array
from savart.imaging._gaps import away_from_patches
from savart.imaging._noise import MEDIAN_SQUARE, NoiseSpectrum
from savart.imaging._setup import Setup
from savart.operators._cell import mean_gain
from savart.operators._smoothness import smoothness_spectrum
from savart.solvers._fourier import Transform

_RINGS_PER_E_FOLD = 7
_SIGNAL_SLOPES = np.arange(2.0, 8.0)  # g's power falls as k^-3 for wires and k^-5 for steps in J
_LOUDEST_BLURRED = 0.3  # of the map's standard deviation
_BLURS = np.geomspace(0.5, 12, 24)  # pixels


class Rings:
    """The windowed periodogram, averaged in rings of equal logarithmic width."""

    def __init__(self, maps: Array, setup: Setup, least: float, known: Array | None) -> None:
        ny, nx = shape = tuple(fft.prev_fast_len(n - 2, real=True) for n in maps.shape[1:])
        self._transform = Transform((ny, nx), periodic=False)
        self._window = np.outer(*(tukey(n + 2, 0.5)[1:-1] ** 2 for n in shape))
        if known is not None and not known.all():
            reach = setup.height_in_pixels
            clear = (
                self._window
                * away_from_patches(np.min(known, axis=0), reach)[1 : ny + 1, 1 : nx + 1]
            )
            self._window = clear if clear.sum() > 0.1 * self._window.sum() else self._window
        # The Laplacian flattens the spectrum, so that the window leaks less from its peak.
        maps = maps[:, : ny + 2, : nx + 2]
        maps = np.diff(maps[:, 1:-1], 2, axis=2) + np.diff(maps[:, :, 1:-1], 2, axis=1)
        maps *= self._window / np.sqrt(np.mean(self._window**2))
        self._modes = self._transform.forward(maps)
        flattening = smoothness_spectrum(*self._transform.frequencies(), (1.0, 1.0))
        flattening[0, 0] = np.inf
        self._modes /= flattening
        edges_y, edges_x = (
            np.unique(np.r_[0, np.geomspace(1, n, int(12 * np.log(n)) + 2).round().astype(int)])
            for n in shape
        )
        sums = np.add.reduceat(self._modes**2, edges_x[:-1], axis=2).mean(axis=0)
        sums = np.add.reduceat(sums, edges_y[:-1], axis=0)
        self._counts = np.outer(np.diff(edges_y), np.diff(edges_x)).astype(float)
        self.centres = u, v = tuple(
            np.pi * (e[1:] + e[:-1] - 1) / (2 * e[-1]) for e in (edges_x, edges_y)
        )
        # Wavenumbers are in radians per mean pixel.
        self._stretch = np.sqrt(np.prod(setup.pixel)) / np.array(setup.pixel)
        self._k = np.hypot(u * self._stretch[0], v[:, None] * self._stretch[1])
        lowest = min(3 * np.pi / min(ny / self._stretch[1], nx / self._stretch[0]), np.pi / 2)
        self._counts[self._k < lowest] = 0  # the window blurs these together
        self._k = np.maximum(self._k, lowest)
        rings = (np.log(self._k / lowest) * _RINGS_PER_E_FOLD).astype(int)
        self._ring_of = rings.ravel()
        self._filled = np.bincount(self._ring_of, self._counts.ravel()) > 0
        self.sizes = np.bincount(self._ring_of, self._counts.ravel())[self._filled]
        self.power = self.mean_of(sums / np.maximum(self._counts, 1)) + least
        self.k = self.mean_of(self._k)
        self._gain = mean_gain(setup.cells, u, v)
        self.gain = self.mean_of(self._gain) + 1e-30 * self._gain.max()
        self.cost = self.mean_of(smoothness_spectrum(u, v, setup.pixel) ** 2)
        shapes = np.array([self.mean_of(self._gain * self._k**-p) for p in _SIGNAL_SLOPES])
        self._signals = shapes / (shapes.max(axis=1, keepdims=True) + 1e-300)

    def mean_of(self, cells: Array) -> Array:
        return np.bincount(self._ring_of, (cells * self._counts).ravel())[self._filled] / self.sizes

    def fit(self, floor: Array) -> float:
        """The factor on the noise `floor` that, beside a signal, fits the rings best."""
        models = np.stack(np.broadcast_arrays(self._signals, floor), axis=1)
        amounts, misfits = self._regress(models)
        best = np.argmin(misfits)
        self._plain_misfit = misfits[best]
        return float(amounts[best, 1])

    def add_blur(
        self, noise: NoiseSpectrum, scale: float, floor: Array
    ) -> tuple[NoiseSpectrum, Array]:
        """Add blurred noise if the rings ask for it, and if what they show is like noise."""
        blurs = np.array([self.mean_of(np.exp(-((self._k * s) ** 2))) for s in _BLURS])
        models = np.stack(np.broadcast_arrays(self._signals[:, None], floor, blurs), axis=2)
        amounts, misfits = self._regress(models.reshape(-1, *models.shape[2:]))
        best = np.argmin(misfits)
        parts = amounts[best, :, None] * models.reshape(-1, *models.shape[2:])[best]
        sigma, dominant = _BLURS[best % _BLURS.size], parts[2] > 0.7 * parts.sum(axis=0)
        # Noise that is blurred beyond all signal cannot be told from it.
        is_plausible = dominant.sum() > 2 and (parts[0] > 3 * parts[2])[self.k * sigma < 1].any()
        # Smooth signal can pass for noise that is very loud, or has but a few blobs in the map.
        blob = 4 * np.pi * sigma**2
        is_plausible &= amounts[best, 2] / blob < _LOUDEST_BLURRED**2
        is_plausible &= self._modes.size > 40 * blob
        if not (misfits[best] < 0.5 * self._plain_misfit and is_plausible):
            return noise, scale * floor
        if not self._is_even_over_the_map(self.k[dominant][0], self.k[dominant][-1]):
            return noise, scale * floor
        share = amounts[best, 1]
        blurred = replace(
            noise,
            white=noise.white * share,
            rows=noise.rows * share,
            columns=noise.columns * share,
            blurred=float(amounts[best, 2]),
            blur=(float(sigma * self._stretch[0]), float(sigma * self._stretch[1])),
        )
        return blurred, parts[1] + parts[2]

    def balance(self, floor: Array) -> float:
        """The λ whose filter turns over where the signal sinks into the noise."""
        above = np.flatnonzero(self.power > 2 * floor)
        sunk = np.flatnonzero(np.diff(above, append=self.k.size + 9) > 2)
        last = above[sunk[0]] if above.size else 0
        ratio = max(self.power[last] / (floor[last] + 1e-32) - 1, 1.0)
        return float(self.gain[last] / self.cost[last] / ratio)

    def lam_for_depth(self, depth: float) -> float:
        """The λ that keeps the fit from reaching modes whose gain is `depth` times the peak's."""
        peak = np.argmax(self.gain)
        return float(np.max((depth * self._gain.max() - self.gain[peak:]) / self.cost[peak:]))

    def sharpening(self, floor: Array, above: Array) -> float:
        clear = np.flatnonzero(np.logical_and.accumulate(above))
        if clear.size < 8:
            return 0.0
        implied = (self.power - floor)[clear] / self.gain[clear] * self.k[clear] ** 3
        octave_down = np.searchsorted(self.k, self.k[clear[-2]] / 2)
        return float(implied[-3:].mean() / implied[max(octave_down - 2, 0) : octave_down + 2].max())

    def _regress(self, models: Array) -> tuple[Array, Array]:
        """Non-negative amounts of each model's parts, by least squares in ratio, and misfits."""
        trust = 1 / np.sqrt(4 / self.sizes + 0.02)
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
        u, v = self._transform.frequencies()
        k = np.hypot(u * self._stretch[0], v[:, None] * self._stretch[1])
        # The lowest octave matters most, and its smooth limits keep each edge in its place.
        centre = np.sqrt(low * min(high, 2 * low))
        band = self._transform.backward(self._modes * np.exp(-8 * np.log(k / centre + 1e-9) ** 2))
        squares = band[:, self._window > 0.7 * self._window.max()] ** 2
        return bool(np.median(squares) > 0.6 * MEDIAN_SQUARE * squares.mean())
