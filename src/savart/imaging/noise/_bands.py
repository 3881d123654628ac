"""Splits a map into a smooth field, and the short waves that no source at that height can make.

On its way up, a wave of wavenumber k in the field fades as exp(−kz). The sensor's noise does not.
So above a cutoff a map is nearly all noise, apart from a leak that is proportional to the local
power in the octave below the cutoff. docs/noise.md has the equations.
"""

from itertools import count, islice
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from savart._types import Array
from savart.imaging.model._model import Model
from savart.imaging.noise._statistics import MEDIAN_SQUARE
from savart.solvers import Recurrence, Transform

LEAST_NOISE = 5e-4  # of the field's root mean square; pixels cannot model a rim more closely
WINDOW = 2.0  # in pixels; the standard deviation of the Gaussian over which powers are averaged
_CUTOFF = 5.0  # over the height; the power of a point source has fallen a hundredfold there
_HIGHEST_CUTOFF = 2.0  # in radians per pixel, which leaves two thirds of the modes to the noise
WIDEST = 5  # in pixels, of a speck of dust
MOST_ROUNDS = 10  # of any iteration by which the noise is learnt


class Gains(NamedTuple):
    """Filters on cosine modes.

    `short` passes what lies above the cutoff, `octave` the octave below it, and `long` the two
    below that. `fine` and `finest` are ever smaller parts of `short` around the chequerboard wave,
    and are blind to anything that is constant along rows or along columns.
    """

    short: Array
    octave: Array
    long: Array
    fine: Array
    finest: Array

    @classmethod
    def on(cls, transform: Transform, cutoff: Array) -> "Gains":
        u, v = (wavenumbers.astype(np.float32) for wavenumbers in transform.frequencies())
        eighth_power = np.square(np.square((u / cutoff[0]) ** 2 + (v[:, None] / cutoff[1]) ** 2))
        short, above_half, above_eighth = (
            eighth_power / (eighth_power + np.float32(share**8)) for share in (1, 1 / 2, 1 / 8)
        )
        fine, finest = (short * np.outer(np.sin(v / 2) ** n, np.sin(u / 2) ** n) for n in (3, 5))
        return cls(short, above_half - short, above_eighth - above_half, fine, finest)


class Bands:
    """One map, as the sum of a smooth `field` and short waves.

    Values are held in single precision, as (data − `offset`) / `scale`. `known` pixels have data.
    `lines` are the rows or columns if each has an offset of its own, which counts as smooth.
    """

    def __init__(self, data: Array, known: Array, model: Model, lines: str | None) -> None:
        self.known = known
        self.offset = float(np.median(thinned(data[known])))
        self.scale = float(np.percentile(np.abs(thinned(data[known]) - self.offset), 99)) or 1.0
        values = np.where(known, (data - self.offset) / self.scale, 0)
        self.values = np.clip(values, -1e6, 1e6).astype(np.float32)  # Squares must not overflow.
        heights = model.height_in_pixels * max(model.sensor.pixel) / np.array(model.sensor.pixel)
        cutoff = np.minimum(_CUTOFF / heights, _HIGHEST_CUTOFF, dtype=np.float32)
        self._pads = [(_padding(size),) * 2 for size in data.shape]
        self._frame = tuple(slice(pad, -pad) for pad, _ in self._pads)
        self.start_from(known)
        self._transform = Transform(self._field.shape, periodic=False)
        self.gains = Gains.on(self._transform, cutoff)
        if lines:
            for gain in self.gains:
                gain[np.s_[:, 0] if lines == "rows" else np.s_[0]] = 0
        # The share by which the smooth field follows a pixel's own value.
        self.leverage = 1 - float(self.gains.short.mean())
        self._point_gains, self._point_modes = _point_source(model, cutoff)

    def start_from(self, good: Array) -> None:
        """Make a first guess at the field from the `good` pixels alone."""
        start = self.values
        if not good.all():
            nearest = ndimage.distance_transform_edt(
                ~good, return_distances=False, return_indices=True
            )
            start = np.where(good, start, local_mean(start[tuple(nearest)]))
        self._field = np.pad(start, self._pads, "reflect", reflect_type="odd")

    def fit(self, weights: Array) -> None:
        """Let each pixel give way as far as its weight is below one, to lessen the short waves.

        The filled map f minimises fᵀSf + Σ (f − data)² w / (1 − w), where S is the gain `short`.
        """
        weights = np.pad(weights.astype(np.float32), self._pads)
        values = np.pad(self.values, self._pads)
        free = np.flatnonzero(weights < 1)
        stiffness = weights.flat[free]
        slack = np.sqrt(1 - stiffness)
        filled = weights * values + (1 - weights) * self._field

        def short_waves(maps: Array) -> Array:
            return self._transform.backward(
                self._transform.forward(maps) * self.gains.short
            ).ravel()

        def apply(change: Array) -> Array:
            spread = np.zeros(filled.size, np.float32)
            spread[free] = slack * change
            return slack * short_waves(spread.reshape(filled.shape))[free] + stiffness * change

        waves = short_waves(filled)
        noise = robust_sigma(waves[weights.ravel() > 0])
        run = Recurrence(
            apply, -slack * (waves[free] + stiffness * (self._field - values).flat[free])
        )
        for _ in islice(run, MOST_ROUNDS):
            if np.abs(run.residual).max() < noise / 2:
                break
        filled.flat[free] += slack * run.x
        self.filled = filled[self._frame]
        self._modes = self._transform.forward(filled)
        self._field = filled - self._transform.backward(self._modes * self.gains.short)
        self.least_noise = LEAST_NOISE * float(np.std(thinned(self.field[self.known]))) + 1e-12
        self.octave_power = local_mean(self.band(self.gains.octave) ** 2)

    @property
    def field(self) -> Array:
        return self._field[self._frame]

    @property
    def misfit(self) -> Array:
        return (self.values - self.field) * self.known

    def band(self, gain: Array) -> Array:
        """The filled map in one band."""
        return self._transform.backward(self._modes * gain)[self._frame]

    def leak(self, name: str) -> tuple[float, float]:
        """What a point source puts into this band, over `octave_power`: at its peak, and in all."""
        transform = Transform(self._point_modes.shape, periodic=False)
        band, octave = (
            transform.backward(self._point_modes * gain) ** 2
            for gain in (getattr(self._point_gains, name), self._point_gains.octave)
        )
        tiny = np.finfo(float).tiny
        return band.max() / (local_mean(octave).max() + tiny), band.sum() / (octave.sum() + tiny)


def fill_gaps(maps: Array, known: Array, model: Model) -> Array:
    """A stack whose gaps hold the values that add the least to the short waves."""
    if known.all():
        return maps
    filled = np.where(known, maps, 0.0)
    for values, seen in zip(filled, known, strict=True):
        if seen.any():
            bands = Bands(values, seen, model, None)
            bands.fit(seen)
            values[~seen] = bands.filled[~seen].astype(float) * bands.scale + bands.offset
    return filled


def _point_source(model: Model, cutoff: Array) -> tuple[Gains, Array]:
    """The gains and the cosine modes of a small map, with one cell of the source in its middle."""
    transform = Transform((48, 48), periodic=False)
    amplitudes = np.sqrt(model.symbols.on(transform)[0])
    cell = np.zeros(transform.shape)
    cell[24, 24] = 1 / (amplitudes.max() or 1.0)
    return Gains.on(transform, cutoff), transform.forward(cell) * amplitudes


def _padding(size: int) -> int:
    """Free pixels around the map keep its mirror image from making a kink at the frame.

    There are as many on both sides, so that a flipped map gives the flipped answer.
    """
    return next(n for n in count(WIDEST) if fft.next_fast_len(size + 2 * n) == size + 2 * n)


def local_mean(values: Array) -> Array:
    return ndimage.gaussian_filter(values, WINDOW, truncate=2.5)


def thinned(values: Array) -> Array:
    """Enough of the values for a median."""
    return values.ravel()[:: values.size // 100_000 | 1]


def robust_sigma(values: Array) -> float:
    return float(np.sqrt(np.median(thinned(values) ** 2) / MEDIAN_SQUARE)) if values.size else 0.0


def taper(ratio: Array | float) -> Array:
    """One up to a ratio of 1, and falling smoothly to zero at 1.5. It replaces a threshold."""
    return np.square(1 - np.square(np.clip(2 * ratio - 2, 0, 1)))
