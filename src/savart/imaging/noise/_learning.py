"""Learns how the noise of a map varies, from the short waves that no source can make.

The fit is not consulted, because an area that lost weight would fit worse and so lose more.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from savart._types import Array
from savart.imaging.model._model import Model
from savart.imaging.model._region import border_of
from savart.imaging.noise._bands import WIDEST, WINDOW, Bands, local_mean, taper, thinned
from savart.imaging.noise._defects import heavy_tails
from savart.imaging.noise._statistics import MARGIN, NEGLIGIBLE, chance, log_error
from savart.solvers import Transform

_JUNK = 0.2  # The noise of junk is above this share of the field's range, and far above the median.
_WIDE = 25  # in pixels; an area this wide is no single grain
_FEWEST_PIXELS = 150


@dataclass(frozen=True, eq=False)
class LearntNoise:
    """Stacks like the data. None stands for one everywhere.

    Attributes
    ----------
    level
        The standard deviation of the noise, over its median.
    tails
        The weight under heavy tails, which is zero for the data that are left out.
    signal
        The part of a high `level` by which the signal there is stronger than elsewhere too. It
        does not lower the weight, or a stationary prior would smooth a strong source away.
    """

    level: Array | None = None
    tails: Array | None = None
    signal: Array | None = None

    @classmethod
    def of(cls, **stacks: Array) -> "LearntNoise":
        return cls(
            **{n: v.astype(np.float32) for n, v in stacks.items() if abs(v - 1).max() > 0.01}
        )

    def __bool__(self) -> bool:
        return self.level is not None or self.tails is not None

    @property
    def weights(self) -> Array | float:
        product = math.prod(one for one in (self.tails, self.signal) if one is not None)
        return product if self.level is None else product / self.level


def learn_noise(
    maps: Array, weights: Array, clipped: Array, model: Model, lines: str | None, *, levels: bool
) -> dict[str, Array]:
    """The attributes of `LearntNoise`, for a stack of maps whose `weights` are zero in gaps.

    Without `levels`, only the tails are learnt.
    """
    sigma, tails, signal = np.ones((3, *maps.shape), np.float32)
    typical = np.ones(len(maps))
    for index, (data, given) in enumerate(zip(maps, weights.astype(np.float32), strict=True)):
        counted = (given > 0) & ~clipped[index]
        is_enough = np.count_nonzero(counted) >= _FEWEST_PIXELS and np.ptp(data[counted])
        if model.resolves_nothing or not is_enough:
            return {}
        bands = Bands(data, given > 0, model, lines)
        tails[index], doubted = heavy_tails(bands, given, counted)
        if levels:
            median, sigma[index] = _level(bands, counted * tails[index])
            typical[index] = median * bands.scale
        if (level := sigma[index]).max() > 1:
            signal[index] = np.clip(_signal(bands, median * level), 1, np.maximum(level, 1))
            quiet = thinned(bands.field[counted & (level < MARGIN)])
            span = np.ptp(np.percentile(quiet, [1, 99]))
            excess = level * min(1 / MARGIN, median / (_JUNK * span + 1e-30))
            tails[index] *= taper(excess / signal[index])
        # What lies amid junk is left out too. A few of its pixels pass for a source by chance.
        lost = ndimage.uniform_filter(1 - tails[index], WIDEST)
        tails[index, doubted] *= taper(4 * lost[doubted])
    # A level that hardly varies counts as uniform, and so do components that differ by chance.
    sigma **= 1 - taper(np.abs(np.log(sigma)).max() / (2 * NEGLIGIBLE))
    offsets = np.log(typical / np.median(typical))
    is_chance = taper(np.ptp(offsets) / (2 * log_error(np.count_nonzero(weights, (1, 2)).min())))
    sigma *= np.exp(offsets * (1 - is_chance))[:, None, None]
    return {"level": sigma, "tails": tails, "signal": signal}


def _level(bands: Bands, weights: Array) -> tuple[float, Array]:
    """The median standard deviation of the noise, and each pixel's over that."""
    # Noise along scan lines leaks into all bands where the lines end, so leave out the frame.
    inner = tuple(slice(n, size - n) for size in weights.shape for n in [min(size // 4, 3)])
    weights = np.pad(weights[inner], [(part.start, part.start) for part in inner])
    fine_gain, octave_gain = (np.mean(gain**2) for gain in (bands.gains.fine, bands.gains.octave))
    seen = local_mean(weights)
    fine_power = local_mean(bands.band(bands.gains.fine) ** 2 * weights) / fine_gain
    power = fine_power / (seen + 1e-6) + np.float32(bands.least_noise**2)
    weights = seen * (seen > 0.3 * seen.max())
    if not weights.any():
        return 1.0, np.ones_like(power)
    typical = float(np.median(thinned(power[weights > 0])))
    # Sources explain the fine waves where the octave is far stronger. In noise it is as strong.
    ratio = local_mean(bands.octave_power * seen) / octave_gain / local_mean(power * seen + 1e-30)
    in_sources = fine_gain / (MARGIN * bands.leak("fine")[1] * octave_gain + 1e-30)
    unexplained = np.clip(2 - 2 * ratio / np.float32(np.clip(in_sources, MARGIN, 1e30)), 0, 1)
    logs = np.log(power / np.float32(typical))
    surely_noisy = MARGIN**0.5
    if in_sources < 2 * MARGIN:
        # Under a low sensor rough grains look like noise. So only a wide area can count as very
        # noisy, and only if it reaches the frame, as a dim corner does and a sample need not.
        wide = ndimage.grey_opening(logs, _WIDE)
        areas, _ = ndimage.label(wide > np.log(MARGIN) / 2)
        wide[~np.isin(areas, border_of(areas)) & (areas > 0)] = np.log(MARGIN) / 2
        logs = np.minimum(logs, wide + np.float32(np.log(MARGIN)))
        surely_noisy = MARGIN
    logs = _significant_part(np.minimum(logs, logs * unexplained), weights)
    level = np.maximum(np.exp(logs / 2), 1 / MARGIN)
    # That is too smooth at the rim of a very noisy area, and misses the pixels that the tails have
    # left out there. So once an area is sure to be noisy, its own misfit sets the least level.
    if (is_sure := 1 - taper(level / surely_noisy)).any():
        misfit = np.sqrt(local_mean(bands.misfit**2 / typical))
        level = np.maximum(level, is_sure * misfit**unexplained)
    return typical**0.5, level


def _significant_part(logs: Array, weights: Array) -> Array:
    """The variation of a noisy map that is beyond chance, with a median of zero.

    From wide windows to narrow ones, each adds the local mean of what is left, where that mean is
    significant or if it is so over most of the map. So uniform noise stays exactly uniform.
    """
    transform = Transform((logs.shape[0], logs.shape[1]), periodic=False)
    u, v = (wavenumbers.astype(np.float32) for wavenumbers in transform.frequencies())
    weight_modes = transform.forward(weights)
    left_modes = transform.forward(logs * weights)
    limit = chance(logs.size / (4 * np.pi * WINDOW**2))
    found = np.zeros_like(logs)
    for width in np.geomspace(_WIDE, WINDOW, 5).tolist():
        gain = np.outer(*(np.exp(-0.5 * (width * w) ** 2) for w in (v, u)))
        seen = np.maximum(transform.backward(weight_modes * gain), 1e-4)
        pixels = np.prod(np.minimum(np.sqrt(4 * np.pi * (width**2 + WINDOW**2)), logs.shape))
        error = log_error(float(pixels) * seen)
        for _ in range(3):  # A window flattens a curved trend, so it goes over what is left again.
            change = transform.backward(left_modes * gain) / seen
            sigmas = np.abs(change) / error
            overall = float(np.median(thinned(sigmas)))
            if sigmas.max() < limit and overall < 1:
                break
            found += change * (1 - taper(sigmas / limit) * float(taper(overall)))
            left_modes = transform.forward((logs - found) * weights)
    return found - np.median(thinned(found[weights > 0]))


def _signal(bands: Bands, sigma: Array) -> Array:
    """The local amplitude of the field's structure, over its root mean square."""
    power = local_mean(bands.band(bands.gains.long) ** 2) + bands.octave_power
    variance = np.maximum(sigma**2, local_mean(bands.misfit**2))
    noise = variance * np.mean(bands.gains.long**2 + bands.gains.octave**2)
    power = np.maximum(power - MARGIN * noise, 0)
    return np.sqrt(power / (power[bands.known].mean() or 1.0))
