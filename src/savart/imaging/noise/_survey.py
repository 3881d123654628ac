"""A first look at a map's power spectrum: its noise, where its signal ends, and a guess at λ."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from savart._types import Array
from savart.imaging.model._gaps import fill_gaps
from savart.imaging.model._model import Model
from savart.imaging.noise._noise import Measurement
from savart.imaging.noise._ring_grid import RingGrid
from savart.imaging.noise._rings import Rings
from savart.imaging.noise._spectrum import LINE_BANDS, MEDIAN_SQUARE, NoiseSpectrum, line_band

_LINE_ORDER = 6  # of the difference across scan lines that removes the signal
_MOST_LINES = 128
_LEAST_LOSS = 0.02  # of the shortest wave
_GLANCE = 258  # pixels each way


@dataclass(frozen=True, eq=False)
class Survey:
    """What the spectrum shows.

    `lam` is a guess at λ, and `least_lam` the lowest that the data and the model can bear.
    `sharpening` is the factor by which the power of the implied J, times k, grows over the last
    octave of the signal. It is about 1/4 for steps in J and 1 for thin wires.
    """

    noise: NoiseSpectrum
    lam: float
    least_lam: float
    sharpening: float

    def denser(self, density: float) -> "Survey":
        """For `density` data in each pixel."""
        return replace(self, lam=density * self.lam, least_lam=density * self.least_lam)


def survey(maps: Array, known: Array | None, model: Model, measurement: Measurement) -> Survey:
    """Survey a stack of maps whose pixels are `known`; None stands for all."""
    geometry, least_noise = model.geometry, measurement.least_noise(model.geometry)
    if geometry.resolves_nothing:
        return Survey(NoiseSpectrum(), 0.0, 0.0, 0.0)
    margins = [max(size - _GLANCE, 0) // 2 * measurement.glance for size in geometry.shape]
    middle = (slice(None), *(slice(margin, -margin or None) for margin in margins))
    maps, known = maps[middle], None if known is None else known[middle]
    if known is not None:
        maps = fill_gaps(maps, known, geometry.height_in_pixels)
    lines = measurement.lines if model.scan.is_grid else None
    offsets_along = {None: (1, 2), "rows": (2,), "columns": (1,)}[lines]
    maps = maps - maps.mean(axis=offsets_along, keepdims=True)
    maps /= np.sqrt(np.vdot(maps, maps) / maps.size) or 1.0
    maps = maps.astype(np.float32 if least_noise > 1e-5 else float)
    least = least_noise**2 + 1e-30
    (rows, white), (columns, other_white) = (_line_noise(m, least) for m in (maps, maps.mT))
    noise = NoiseSpectrum(min(white, other_white), rows, columns)
    grid = model.keeps(("rings", maps.shape), lambda: RingGrid(geometry, maps.shape[1:]))
    rings = Rings(maps, grid, least, known, geometry.height_in_pixels)
    floor = grid.mean_of(noise.power(*grid.centres))
    scale = max(rings.fit(floor), least / noise.white)
    noise, floor = rings.add_blur(noise, scale, floor)
    above = rings.power > 2.5 * floor
    lam = rings.balance(floor)
    least_lam = max(lam / 5, rings.lam_for_depth((30 * least_noise) ** 2))
    if geometry.has_margins:  # a low sensor needs no λ within the frame, but the margins do
        least_lam = max(least_lam, _LEAST_LOSS * grid.gain[-1] / grid.cost[-1])
    return Survey(noise, max(lam, least_lam), least_lam, rings.sharpening(floor, above))


def _line_noise(maps: Array, least: float) -> tuple[Array, float]:
    """The excess power in each band along rows, and the white level.

    Differences across rows remove the signal of a sensor that is not very low, and the median
    over rows removes what is left, since edges are local and noise is not.
    """
    count = maps.shape[-2] - _LINE_ORDER
    if count < 16:
        return np.zeros(LINE_BANDS.size - 1), least
    starts = np.unique(np.linspace(0, count - 1, _MOST_LINES).astype(int))
    taps = np.diff(np.eye(_LINE_ORDER + 1), _LINE_ORDER, axis=0)[0]
    lines = (taps / np.linalg.norm(taps)) @ maps[:, starts[:, None] + np.arange(taps.size)]
    squares = fft.dct(lines, norm="ortho").reshape(-1, maps.shape[-1]) ** 2
    # Sorting in single precision is several times quicker than np.median.
    middle = np.sort(squares.T.astype(np.float32, order="C"))[:, len(squares) // 2]
    power = middle.astype(float) / MEDIAN_SQUARE + least
    bands = line_band(np.pi * np.arange(power.size) / power.size)
    modes = np.bincount(bands, minlength=LINE_BANDS.size - 1)
    means = np.bincount(bands, power, modes.size) / np.maximum(modes, 1)
    # Overlapping differences are correlated, and a median wastes samples.
    samples = np.maximum(modes, 1) * len(maps) * min(starts.size, count / 3)
    white = means[-1]
    significant = means > white * np.exp(np.maximum(4.5 * 2.3 / np.sqrt(samples), 0.3))
    # Once a correlation is certain, its weaker bands are real too.
    return np.maximum(means - white, 0) * significant.any(), float(white)
