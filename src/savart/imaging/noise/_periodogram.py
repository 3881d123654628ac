"""A map's power against |k|, and the mixture of signal and noise that explains it."""

from dataclasses import replace

import numpy as np
from scipy.signal.windows import tukey

from savart._types import Array
from savart.imaging.model._model import Model
from savart.imaging.noise._correlation import NoiseSpectrum
from savart.imaging.noise._statistics import MARGIN, MEDIAN_SQUARE
from savart.operators import Smoothness
from savart.solvers import Transform

_RINGS_PER_E_FOLD = 7
_SIGNAL_SLOPES = np.arange(2.0, 8.0)  # g's power falls as k^-3 for wires and k^-5 for steps in J.
# The widths of blurred noise that are tried, in pixels. The first is so wide that it adds nothing.
_BLURS = np.r_[np.inf, np.geomspace(0.5, 12, 24)]
_LOUDEST_BLURRED = 0.3  # Blurred noise is at most this share of the map's standard deviation.


class Rings:
    """Rings of equal logarithmic width in |k|, for the maps of one model.

    Cosine modes are first gathered into rectangles, which lie at `centres`, and these into rings.

    Attributes
    ----------
    sizes, k
        Each ring's number of modes, and its wavenumber in radians per mean pixel.
    kernel, penalty
        The symbols of KᵀK and LᵀL in each ring.
    signals, blurs
        The spectra that a map's signal, and its blurred noise, may have.
    """

    def __init__(self, model: Model, map_shape: tuple[int, ...]) -> None:
        # Cropping to a length that transforms faster would favour one side of the map.
        ny, nx = shape = tuple(n - 2 for n in map_shape)
        self.transform = Transform((ny, nx), periodic=False)
        self.tapers = [tukey(n + 2, 0.5)[1:-1] ** 2 for n in shape]
        self._edges = edges_y, edges_x = [
            np.unique(np.r_[0, np.geomspace(1, n, int(12 * np.log(n)) + 2).round().astype(int)])
            for n in shape
        ]
        self._counts = np.outer(np.diff(edges_y), np.diff(edges_x)).astype(float)
        self.centres = u, v = tuple(
            np.pi * (e[1:] + e[:-1] - 1) / (2 * e[-1]) for e in (edges_x, edges_y)
        )
        self.stretch = np.sqrt(np.prod(model.sensor.pixel)) / np.array(model.sensor.pixel)
        k = self.wavenumbers(u, v)
        lowest = min(3 * np.pi / min(ny / self.stretch[1], nx / self.stretch[0]), np.pi / 2)
        self._counts[k < lowest] = 0  # The window mixes these modes up.
        k = np.maximum(k, lowest)
        self._ring_of = (np.log(k / lowest) * _RINGS_PER_E_FOLD).astype(int).ravel()
        sizes = np.bincount(self._ring_of, self._counts.ravel())
        self._filled = sizes > 0
        self.sizes = sizes[self._filled]
        self.k = self.mean_of(k)
        kernel, penalty = model.symbols.at(u, v)
        self.kernel = self.mean_of(kernel) + 1e-30 * kernel.max()
        self.penalty = self.mean_of(penalty)
        shapes = np.array([self.mean_of(kernel * k**-p) for p in _SIGNAL_SLOPES])
        self.signals = shapes / (shapes.max(axis=1, keepdims=True) + 1e-300)
        self.blurs = np.array([self.mean_of(np.exp(-((k * s) ** 2))) for s in _BLURS])

    def wavenumbers(self, u: Array, v: Array) -> Array:
        return np.hypot(u * self.stretch[0], v[:, None] * self.stretch[1])

    def mean_of(self, rectangles: Array) -> Array:
        sums = np.bincount(self._ring_of, (rectangles * self._counts).ravel())
        return sums[self._filled] / self.sizes

    def power_of(self, modes: Array) -> Array:
        """The mean square in each ring, for a stack of transforms."""
        edges_y, edges_x = self._edges
        sums = np.add.reduceat(modes**2, edges_x[:-1], axis=2).mean(axis=0)
        sums = np.add.reduceat(sums, edges_y[:-1], axis=0)
        return self.mean_of(sums / np.maximum(self._counts, 1))

    def lam_above(self, share: float) -> float:
        """The λ that filters out all short waves whose |K|² is below this share of the peak."""
        peak = np.argmax(self.kernel)
        return float(np.max((share * self.kernel[peak] - self.kernel[peak:]) / self.penalty[peak:]))


class Periodogram:
    """The `power` of windowed maps, averaged in rings. A noise `floor` has a value in each ring."""

    def __init__(self, maps: Array, rings: Rings, least: float) -> None:
        """`least` is added to the power."""
        self._rings = rings
        self._window = np.outer(*rings.tapers)
        # The Laplacian flattens the spectrum, so that the window leaks less from its peak.
        maps = np.diff(maps[:, 1:-1], 2, axis=2) + np.diff(maps[:, :, 1:-1], 2, axis=1)
        maps *= self._window / np.sqrt(np.mean(self._window**2))
        self._modes = rings.transform.forward(maps)
        flattening = Smoothness.spectrum(*rings.transform.frequencies(), (1.0, 1.0))
        flattening[0, 0] = np.inf
        self._modes /= flattening
        self.power = rings.power_of(self._modes) + least

    def fit_noise(self, noise: NoiseSpectrum, least: float) -> tuple[NoiseSpectrum, Array]:
        """The noise and its floor, when the power is fitted as the sum of noise and a signal.

        Blurred noise is added if it fits far better, and if what it explains looks like noise.
        """
        rings = self._rings
        floor = rings.mean_of(noise.power(*rings.centres))
        models = np.stack(np.broadcast_arrays(rings.signals, floor, rings.blurs[:, None]), axis=2)
        amounts, misfits = self._regress(models)
        amounts[..., 1] = np.maximum(amounts[..., 1], least / noise.white)
        best = np.unravel_index(np.argmin(misfits), misfits.shape)
        _, sharp, blurred = parts = amounts[best][:, None] * models[best]
        sigma = _BLURS[best[0]]
        dominant = rings.k[blurred > parts.sum(axis=0) / 2]
        blob = 4 * np.pi * sigma**2
        is_noise = (
            misfits[best] < 0.5 * misfits[0].min()
            and dominant.size > 0
            # A smooth signal can pass for noise that is very loud, or has only a few blobs.
            and amounts[best][2] / blob < _LOUDEST_BLURRED**2
            and self._modes.size > 40 * blob
            and self._is_even_over_the_map(dominant[0])
        )
        if not is_noise:
            return noise, amounts[0, np.argmin(misfits[0]), 1] * floor
        ratio = float(amounts[best][2] / amounts[best][1])
        blur = tuple((sigma * rings.stretch).tolist())
        return replace(noise, blurred=ratio, blur=blur), sharp + blurred

    def crossover_lam(self, floor: Array) -> float:
        """The λ whose filter factor falls to a half where the signal sinks into the noise."""
        rings = self._rings
        above = np.flatnonzero(self.power > 2 * floor)
        sunk = np.flatnonzero(np.diff(above, append=rings.k.size + 9) > 2)
        last = above[sunk[0]] if above.size else 0
        ratio = max(self.power[last] / (floor[last] + 1e-32) - 1, 1.0)
        return float(rings.kernel[last] / rings.penalty[last] / ratio)

    def lam_leaving(self, variance: float) -> float:
        """The largest λ that leaves little more than noise of this `variance` in the residual."""
        rings = self._rings
        ratios = rings.kernel / rings.penalty
        lams = np.geomspace(ratios.min() / 100, 100 * ratios.max(), 200)[:, None]
        left = (lams / (lams + ratios)) ** 2 @ (self.power * rings.sizes) / rings.sizes.sum()
        allowed = MARGIN * variance + np.average(self.power, weights=rings.sizes) / MARGIN
        return float(np.exp(np.interp(allowed, left, np.log(lams[:, 0]), right=np.inf)))

    def sharpening(self, floor: Array) -> float:
        """See `SpectrumEstimate`."""
        rings = self._rings
        clear = np.flatnonzero(np.logical_and.accumulate(self.power > 2.5 * floor))
        if clear.size < 8:
            return 0.0
        implied = (self.power - floor)[clear] / rings.kernel[clear] * rings.k[clear] ** 3
        octave_down = np.searchsorted(rings.k, rings.k[clear[-2]] / 2)
        return float(implied[-3:].mean() / implied[max(octave_down - 2, 0) : octave_down + 2].max())

    def _regress(self, models: Array) -> tuple[Array, Array]:
        """For each model, the non-negative amounts of its parts, and its relative misfit."""
        weights = 1 / np.sqrt(4 / self._rings.sizes + 0.02)
        scale = self.power
        for _ in range(3):
            terms = models * (weights / scale)[..., None, :]
            lengths = np.linalg.norm(terms, axis=-1, keepdims=True) + 1e-300
            terms /= lengths
            normal = terms @ terms.mT + 1e-9 * np.eye(models.shape[-2])
            amounts = np.linalg.solve(normal, terms @ (weights * self.power / scale)[..., None])
            amounts = (np.maximum(amounts, 0) / lengths)[..., 0]
            fitted = np.einsum("...p,...pr->...r", amounts, models) + 1e-32
            scale = np.sqrt(fitted * self.power)
        # The loss is robust, because the signal's true shape is not among the models.
        return amounts, np.log1p((weights * np.log(fitted / self.power)) ** 2 / 4).sum(axis=-1)

    def _is_even_over_the_map(self, low: float) -> bool:
        """Whether the octave above `low` fills the map as Gaussian noise would.

        A sample's edges put their power into a few places, so their median is far below their mean.
        """
        rings = self._rings
        k = rings.wavenumbers(*rings.transform.frequencies())
        centre = np.sqrt(2) * low  # A smooth pass band keeps an edge from ringing.
        band = rings.transform.backward(self._modes * np.exp(-8 * np.log(k / centre + 1e-9) ** 2))
        squares = band[:, self._window > self._window.max() / 2] ** 2
        return bool(np.median(squares) > MEDIAN_SQUARE * squares.mean() / 2)
