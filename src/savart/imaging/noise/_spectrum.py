"""What a map's Fourier transform tells before any solve: its noise, and a guess at λ."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from savart._types import Array
from savart.imaging.model._model import Model
from savart.imaging.noise._bands import fill_gaps, robust_sigma
from savart.imaging.noise._correlation import NoiseSpectrum, band_means
from savart.imaging.noise._defects import scatter
from savart.imaging.noise._noise_model import Measurement
from savart.imaging.noise._periodogram import Periodogram, Rings
from savart.imaging.noise._statistics import MEDIAN_SQUARE, any_stands_out

_LINE_ORDER = 6  # of the difference across scan lines that removes the signal
_ENOUGH_LINES = 256  # More would sharpen no estimate, and only take time.
_LEAST_DAMPING = 0.02  # With margins, λ must take at least this share from the shortest wave.


@dataclass(frozen=True, eq=False)
class SpectrumEstimate:
    """What the power spectrum shows.

    Attributes
    ----------
    noise
        The correlation of the noise.
    lam, least_lam, most_lam
        A guess at λ, the lowest λ that the data and the model can bear, and the highest that
        leaves no plain source in the residual.
    sharpening
        The factor by which the power of the implied J, times k, grows over the last octave of the
        signal. It is about 1/4 for steps in J, and 1 for thin wires.
    """

    noise: NoiseSpectrum
    lam: float
    least_lam: float
    sharpening: float
    most_lam: float = np.inf


def estimate_spectrum(
    maps: Array, known: Array | None, density: float, model: Model, measurement: Measurement
) -> SpectrumEstimate:
    """For a stack of maps, with `density` data in each `known` pixel. None stands for all."""
    if model.resolves_nothing:
        return SpectrumEstimate(NoiseSpectrum(), 0.0, 0.0, 0.0)
    least_noise = measurement.least_noise(model.region)
    if measurement.central_crop:
        margins = [max(size - _ENOUGH_LINES - 2, 0) // 2 for size in maps.shape[1:]]
        middle = (slice(None), *(slice(margin, -margin or None) for margin in margins))
        maps = maps[middle]
        known = None if known is None else known[middle]
    if known is not None:
        maps = fill_gaps(maps, known, model)
    lines = model.sensor.lines_on_grid(measurement.lines)
    offsets_along = {None: (1, 2), "rows": (2,), "columns": (1,)}[lines]
    maps = maps - maps.mean(axis=offsets_along, keepdims=True)
    maps /= np.sqrt(np.vdot(maps, maps) / maps.size) or 1.0
    maps = maps.astype(np.float32 if least_noise > 1e-5 else float)
    least = least_noise**2 + 1e-30
    (rows, white), (columns, other_white) = (_line_noise(m, least) for m in (maps, maps.mT))
    rings = model.cache(("rings", maps.shape), lambda: Rings(model, maps.shape[1:]))
    periodogram = Periodogram(maps, rings, least)
    noise = NoiseSpectrum(min(white, other_white), rows, columns)
    noise, floor = periodogram.fit_noise(noise, least)
    # Under a low sensor, sparse sources have a flat spectrum, and any rule takes them for noise.
    # But true noise is also there between the sources.
    quiet = scatter(maps if known is None else np.where(known, maps, np.nan))
    most_lam = np.inf
    if quiet and noise.is_white and model.sensor.is_convolution:
        most_lam = periodogram.lam_leaving(quiet**2 / min(density, 1))
    lam = min(periodogram.crossover_lam(floor), most_lam)
    least_lam = max(lam / 5, rings.lam_above((30 * least_noise) ** 2))
    if model.region.has_margins:  # A low sensor needs no λ within the frame, but the margins do.
        least_lam = max(least_lam, _LEAST_DAMPING * rings.kernel[-1] / rings.penalty[-1])
    lam, least_lam, most_lam = (density * max(one, least_lam) for one in (lam, least_lam, most_lam))
    return SpectrumEstimate(noise, lam, least_lam, periodogram.sharpening(floor), most_lam)


def _line_noise(maps: Array, least: float) -> tuple[Array, float]:
    """The power that lies above the white level in each band along the rows, and that level.

    Differences across the rows remove the signal, unless the sensor is very low. The median over
    the rows removes what is left, because a sample's edges are local and noise is not.
    """
    count = maps.shape[-2] - _LINE_ORDER
    if count < 16:
        return NoiseSpectrum().rows, least
    starts = np.unique(np.linspace(0, count - 1, _ENOUGH_LINES).astype(int))
    taps = np.diff(np.eye(_LINE_ORDER + 1), _LINE_ORDER, axis=0)[0]
    lines = (taps / np.linalg.norm(taps)) @ maps[:, starts[:, None] + np.arange(taps.size)]
    squares = fft.dct(lines, norm="ortho").reshape(-1, maps.shape[-1]) ** 2
    # Sorting in single precision is several times quicker than np.median.
    middle = np.sort(squares.T.astype(np.float32, order="C"))[:, len(squares) // 2]
    power = middle.astype(float) / MEDIAN_SQUARE + least
    means, modes = band_means(power)
    # Overlapping differences are correlated, and a median scatters more than a mean would.
    samples = modes * len(maps) * min(starts.size, count / 2)
    white = means[-1]
    # Once one band shows a correlation for certain, the weaker bands are taken as real too. But
    # noise fills the whole of a line, while sparse sources leave most of it quiet.
    is_even = (2 * robust_sigma(lines)) ** 2 + least > power.mean()
    is_noise = is_even and any_stands_out(means / white, samples)
    return np.maximum(means - white, 0) * is_noise, float(white)
