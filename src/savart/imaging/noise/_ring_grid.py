"""Rings of equal logarithmic width in |k|, and what any map of one geometry has in them."""

import numpy as np
from scipy import fft
from scipy.signal.windows import tukey

from savart._types import Array
from savart.imaging.model._geometry import Geometry
from savart.operators import Smoothness
from savart.solvers import Transform

BLURS = np.geomspace(0.5, 12, 24)  # pixels
_RINGS_PER_E_FOLD = 7
_SIGNAL_SLOPES = np.arange(2.0, 8.0)  # g's power falls as k^-3 for wires and k^-5 for steps in J


class RingGrid:
    """Cosine modes are gathered into cells, which lie at `centres`, and cells into rings.

    Each ring has a number of modes in `sizes`, a wavenumber `k` in radians per mean pixel, and the
    symbols `gain` and `cost`. `signals` and `blurs` are the spectra that a map may be made of.
    """

    def __init__(self, geometry: Geometry, map_shape: tuple[int, ...]) -> None:
        ny, nx = shape = tuple(fft.prev_fast_len(n - 2, real=True) for n in map_shape)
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
        self.stretch = np.sqrt(np.prod(geometry.pixel)) / np.array(geometry.pixel)
        k = self.wavenumbers(u, v)
        lowest = min(3 * np.pi / min(ny / self.stretch[1], nx / self.stretch[0]), np.pi / 2)
        self._counts[k < lowest] = 0  # the window blurs these together
        k = np.maximum(k, lowest)
        self._ring_of = (np.log(k / lowest) * _RINGS_PER_E_FOLD).astype(int).ravel()
        sizes = np.bincount(self._ring_of, self._counts.ravel())
        self._filled = sizes > 0
        self.sizes = sizes[self._filled]
        self.k = self.mean_of(k)
        gain = geometry.kernel.gain(u, v)
        self.peak_gain = gain.max()
        self.gain = self.mean_of(gain) + 1e-30 * self.peak_gain
        self.cost = self.mean_of(Smoothness.spectrum(u, v, geometry.pixel) ** 2)
        shapes = np.array([self.mean_of(gain * k**-p) for p in _SIGNAL_SLOPES])
        self.signals = shapes / (shapes.max(axis=1, keepdims=True) + 1e-300)
        self.blurs = np.array([self.mean_of(np.exp(-((k * s) ** 2))) for s in BLURS])

    def wavenumbers(self, u: Array, v: Array) -> Array:
        return np.hypot(u * self.stretch[0], v[:, None] * self.stretch[1])

    def mean_of(self, cells: Array) -> Array:
        return np.bincount(self._ring_of, (cells * self._counts).ravel())[self._filled] / self.sizes

    def power_of(self, modes: Array) -> Array:
        """The mean square in each ring, for a stack of transforms."""
        edges_y, edges_x = self._edges
        sums = np.add.reduceat(modes**2, edges_x[:-1], axis=2).mean(axis=0)
        sums = np.add.reduceat(sums, edges_y[:-1], axis=0)
        return self.mean_of(sums / np.maximum(self._counts, 1))
