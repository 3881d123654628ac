"""What the Fourier symbols of KᵀK and LᵀL say about λ, precision and degrees of freedom.

In an endless film, the fit keeps the share f = |K|² / (|K|² + λ|L|²) of each plane wave. This is
the wave's filter factor, and the sum of all filter factors is the number of degrees of freedom.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import ndimage

from savart._types import Array
from savart.imaging._cache import Cache
from savart.imaging.model._region import Region
from savart.imaging.model._sensor import Sensor
from savart.imaging.model._source import Source
from savart.solvers import Transform

_WIDEST_GAP = 500  # in pixels, that single precision can bridge at its largest λ
# Bands of wavenumber for integrals over all waves. They are narrowest where f changes fastest.
_BAND_LIMITS = np.pi * np.linspace(0, 1, 66) ** 2
_BAND_CENTRES = (_BAND_LIMITS[1:] + _BAND_LIMITS[:-1]) / 2
_BAND_WIDTHS = np.diff(_BAND_LIMITS) / np.pi
_BLOCK = 4  # in pixels; gaps are measured in blocks of this size
_SPARSEST = 0.1  # A block with a smaller share of data counts as a gap.


class Symbols:
    """The symbols |K|² and |L|² of a model, as `kernel` and `penalty` in the code."""

    def __init__(self, sensor: Sensor, sources: tuple[Source, ...], region: Region) -> None:
        self._sensor = sensor
        self._sources = sources
        self._region = region
        self._cache = Cache()
        nearest = min(abs(source.height_below(sensor)) for source in sources)
        self.height_in_pixels = nearest / max(sensor.pixel)

    def at(self, u: Array, v: Array) -> tuple[Array, Array]:
        """For wavenumbers in radians per pixel.

        Several sources act on the data like one, whose |K|²/|L|² is the greatest of theirs.
        """
        (kernel, penalty), *others = (s.symbols(self._sensor, u, v) for s in self._sources)
        for (other_kernel, other_penalty), scale in zip(others, self.scales[1:], strict=True):
            ratio = other_kernel / np.where(other_penalty, scale * other_penalty, 1)
            kernel = np.maximum(kernel, ratio * penalty)
        return kernel, penalty

    @cached_property
    def scales(self) -> tuple[float, ...]:
        """The factors on the sources' penalties under which their long waves have equal fields."""
        if len(self._sources) == 1:
            return (1.0,)
        sensor = self._sensor
        furthest = max(*(abs(s.height_below(sensor)) for s in self._sources), *sensor.pixel)
        u, v = np.array(sensor.pixel)[:, None] / (2 * furthest)
        ratios = [np.divide(*source.symbols(sensor, u, v)).item() for source in self._sources]
        return tuple(ratio / ratios[0] for ratio in ratios)

    def on(self, transform: Transform) -> tuple[Array, Array]:
        """For each mode of a transform."""
        return self._cache(transform, lambda: self.at(*transform.frequencies()))

    @cached_property
    def lam_bounds(self) -> tuple[float, float]:
        """From keeping every wave that is above rounding, to smoothing away the longest."""
        kernel, penalty = self._over_all_scales
        weakest = max(kernel.min() * 1e-4, kernel.max() * 1e-13)
        return float(weakest / penalty.max()), float(1e3 * (kernel / penalty).max())

    @cached_property
    def single_precision_range(self) -> tuple[float, float]:
        """The λ for which the fit does not amplify the rounding of single precision into J."""
        # Across a wide map, g is large compared with the field that its differences make.
        if max(self._region.shape) > 2500 * self.height_in_pixels:
            return np.inf, 0.0
        kernel, penalty = self._over_all_scales
        least = ((5e-5 * kernel.max() - kernel) / penalty)[-12:, -12:].max()
        if self._region.has_margins:  # They have no data, so the penalty alone must hold them.
            least = max(least, 0.2 * kernel.max() / penalty.max())
        return float(least), float(5e3 * kernel.max() / penalty.max())

    def precision(self, known: Array, lam: float) -> type[np.floating]:
        """The lowest precision in which an iteration on the `known` pixels is sound."""
        low, high = self.single_precision_range
        # Under a wide gap only the penalty holds the longest waves, and it holds them weakly.
        if gap := self._widest_gap(known):
            pixel = self._region.pixel
            low = max(low, high * (gap * max(pixel) / min(pixel) / _WIDEST_GAP) ** 4)
        return np.float32 if low <= lam < 0.9 * high else np.float64

    def dof(self, known: Array, lam: float) -> float:
        """The degrees of freedom that the sample would have as part of an endless film."""
        pixels = np.count_nonzero(self._region.inside)
        return float(self.dof_per_pixel(known, np.array(lam)) * pixels) if lam > 0 else np.nan

    def dof_per_pixel(self, known: Array, lams: Array | float) -> Array:
        """The mean filter factor, for each λ."""
        kernel, penalty = self._in_bands
        kernel = float(known.mean()) * kernel
        return kernel / (kernel + np.multiply.outer(lams, penalty)) @ _BAND_WIDTHS @ _BAND_WIDTHS

    def modes(self, known: Array, power: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
        """Values of |K|²/|L|², and how many modes have each, weighted by the noise's `power`.

        Patches without data have no modes, and scattered gaps weaken all modes alike.
        """
        inside = self._region.inside
        kernel, penalty = self._in_bands
        area = block_sums(inside, _BLOCK)
        seen = block_sums(known & inside, _BLOCK).mean(axis=0)
        has_data = seen > _SPARSEST * area
        density = seen[has_data].sum() / area[has_data].sum()
        pixels = inside.sum() * area[has_data].sum() / area.sum()
        counts = pixels * np.outer(_BAND_WIDTHS, _BAND_WIDTHS)
        # A rim adds modes along itself, as the frame does to a cosine transform.
        counts[0] += self.rim_length / 8 * _BAND_WIDTHS
        counts[:, 0] += self.rim_length / 8 * _BAND_WIDTHS
        noise = power(_BAND_CENTRES, _BAND_CENTRES)
        counts *= noise / (_BAND_WIDTHS @ noise @ _BAND_WIDTHS)
        ratios = np.maximum(density * kernel / penalty, 1e-4 * self.lam_bounds[0])
        steps, bins = np.unique(np.round(8 * np.log(ratios)), return_inverse=True)
        return np.exp(steps / 8), np.bincount(bins.ravel(), counts.ravel())

    @cached_property
    def rim_length(self) -> int:
        """The length of the sample's outline in pixels, with the frame."""
        padded = np.pad(self._region.inside, 1)
        return int(np.count_nonzero(np.diff(padded)) + np.count_nonzero(np.diff(padded.T)))

    def _widest_gap(self, known: Array) -> float:
        """Roughly how far, in pixels, a pixel of the sample can be from the nearest known one."""
        if known.all():
            return 0.0
        blocks = ndimage.maximum_filter(np.max(known, axis=0), _BLOCK)[::_BLOCK, ::_BLOCK]
        distance = ndimage.distance_transform_edt(~blocks)
        return _BLOCK * float(distance[self._region.inside[::_BLOCK, ::_BLOCK]].max(initial=0))

    @cached_property
    def _over_all_scales(self) -> tuple[Array, Array]:
        v, u = (np.pi * np.geomspace(1 / size, 1, 24) for size in self._region.shape)
        return self.at(u, v)

    @cached_property
    def _in_bands(self) -> tuple[Array, Array]:
        return self.at(_BAND_CENTRES, _BAND_CENTRES)


def block_sums(maps: Array, block: int) -> Array:
    """The sums over squares of `block` pixels. Rows and columns that are left over are dropped."""
    *stack, rows, columns = *maps.shape[:-2], *(size // block for size in maps.shape[-2:])
    cut = maps[..., : rows * block, : columns * block].reshape(*stack, rows, block, columns * block)
    down = cut.sum(axis=-2, dtype=np.uint16 if maps.dtype == bool else None)
    return down.reshape(*stack, rows, columns, block).sum(axis=-1)
