"""What the Fourier symbols of KᵀK and LᵀL say about λ, precision and degrees of freedom."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from savart._types import Array
from savart.imaging.model._gaps import widest_gap
from savart.imaging.model._geometry import Geometry
from savart.imaging.model._tools import Store
from savart.operators import Smoothness
from savart.solvers import Transform

_WIDEST_GAP = 500  # pixels, in single precision at its largest λ
_BAND_LIMITS = np.pi * np.linspace(0, 1, 66) ** 2
_CENTRES = (_BAND_LIMITS[1:] + _BAND_LIMITS[:-1]) / 2
_PATCH, _SPARSEST = 4, 0.1  # pixels each way, and the least share of them that has data


class Symbols:
    def __init__(self, geometry: Geometry) -> None:
        self._geometry, self._shape = geometry, geometry.shape
        self._keeps = Store()

    @cached_property
    def lam_bounds(self) -> tuple[float, float]:
        """From keeping all that rounding has not drowned, to smoothing away the longest wave."""
        gain, cost = self._over_all_scales
        weakest = max(gain.min() * 1e-4, gain.max() * 1e-13)
        return float(weakest / cost.max()), float(1e3 * (gain / cost).max())

    @cached_property
    def single_precision_range(self) -> tuple[float, float]:
        """The λ for which single precision's rounding, once amplified, stays clear of J."""
        # Across a wide map, g is large against the field that its differences make.
        if max(self._shape) > 2500 * self._geometry.height_in_pixels:
            return np.inf, 0.0
        gain, cost = self._over_all_scales
        least = ((5e-5 * gain.max() - gain) / cost)[-12:, -12:].max()
        if self._geometry.has_margins:  # there the penalty alone holds all modes
            least = max(least, 0.2 * gain.max() / cost.max())
        return float(least), float(5e3 * gain.max() / cost.max())

    def precision(self, used: Array, lam: float) -> type[np.floating]:
        """The least in which an iteration on the `used` pixels is sound."""
        low, high = self.single_precision_range
        # Under a wide gap only the penalty holds the longest waves, and it holds them weakly.
        if gap := widest_gap(used, self._geometry.inside):
            pixel = self._geometry.pixel
            low = max(low, high * (gap * max(pixel) / min(pixel) / _WIDEST_GAP) ** 4)
        return np.float32 if low <= lam < 0.9 * high else np.float64

    def dof(self, used: Array, lam: float) -> float:
        """The degrees of freedom that the sample would have as part of an endless film."""
        pixels = np.count_nonzero(self._geometry.inside)
        return float(self.shares(used, np.array(lam)) * pixels) if lam > 0 else np.nan

    def shares(self, used: Array, lams: Array) -> Array:
        """The degrees of freedom of each pixel, for each λ."""
        (gain, cost), widths = self._in_bands, np.diff(_BAND_LIMITS) / np.pi
        gain = float(used.mean()) * gain
        return gain / (gain + np.multiply.outer(lams, cost)) @ widths @ widths

    def modes(self, used: Array, power: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
        """Ratios of gain to cost, and how many modes have each, weighted by the noise's `power`.

        Patches without data have no modes, and scattered gaps weaken all.
        """
        inside, (gain, cost) = self._geometry.inside, self._in_bands
        area, seen = _block_sums(inside), _block_sums(used & inside) / len(used)
        alive = seen > _SPARSEST * area
        density, pixels = (
            seen[alive].sum() / area[alive].sum(),
            inside.sum() * area[alive].sum() / area.sum(),
        )
        widths, noise = np.diff(_BAND_LIMITS) / np.pi, power(_CENTRES, _CENTRES)
        counts = pixels * np.outer(widths, widths)
        # A rim adds modes along itself, as the frame does to a cosine transform.
        counts[0] += self.rim / 8 * widths
        counts[:, 0] += self.rim / 8 * widths
        counts *= noise / (widths @ noise @ widths)
        ratios = np.maximum(density * gain / cost, 1e-4 * self.lam_bounds[0])
        steps, bins = np.unique(np.round(8 * np.log(ratios)), return_inverse=True)
        return np.exp(steps / 8), np.bincount(bins.ravel(), counts.ravel())

    @cached_property
    def rim(self) -> int:
        """The length of the sample's outline in pixels, with the frame."""
        wide = np.pad(self._geometry.inside, 1)
        return int(np.count_nonzero(np.diff(wide)) + np.count_nonzero(np.diff(wide.T)))

    def on(self, transform: Transform) -> tuple[Array, Array]:
        """The gain and the cost of each of its modes."""
        return self._keeps(transform, lambda: self._at(*transform.frequencies()))

    @cached_property
    def _over_all_scales(self) -> tuple[Array, Array]:
        v, u = (np.pi * np.geomspace(1 / size, 1, 24) for size in self._shape)
        return self._at(u, v)

    @cached_property
    def _in_bands(self) -> tuple[Array, Array]:
        return self._at(_CENTRES, _CENTRES)

    def _at(self, u: Array, v: Array) -> tuple[Array, Array]:
        geometry = self._geometry
        return geometry.kernel.gain(u, v), Smoothness.spectrum(u, v, geometry.pixel) ** 2


def _block_sums(marked: Array) -> Array:
    """Over all maps of a stack."""
    rows, columns = (size // _PATCH for size in marked.shape[-2:])
    cut = marked[..., : rows * _PATCH, : columns * _PATCH].reshape(
        -1, rows, _PATCH, columns * _PATCH
    )
    return cut.sum(axis=(0, 2), dtype=np.uint16).reshape(rows, columns, _PATCH).sum(axis=2)
