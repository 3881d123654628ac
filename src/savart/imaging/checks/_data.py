"""Warnings about data that say less than they seem to."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from savart._errors import CodedWarning
from savart.imaging._fit import Fit
from savart.imaging.noise._outliers import MUCH, scatter, share_of_power

_LOUD = 0.1  # of the map's variance
_UNEVEN = 8.0


def check_data(fit: Fit) -> Iterator[CodedWarning]:
    for check in (check_clipping, check_rejected, check_evenness, check_coverage):
        yield from check(fit)


def check_clipping(fit: Fit) -> Iterator[CodedWarning]:
    clipped = fit.problem.measurement.clipped
    if (clipped & fit.problem.measurement.usable).any():
        yield CodedWarning(
            "clipped",
            f"{clipped.sum()} pixels ({clipped.mean():.1%}) sit at the least or greatest value and "
            "look clipped. They were fitted as they are; exclude_clipped=True (--exclude-clipped) "
            "leaves them out.",
        )


def check_rejected(fit: Fit) -> Iterator[CodedWarning]:
    problem = fit.problem
    usable = problem.measurement.usable
    rejected = problem.rejected & usable
    if not rejected.any():
        return
    data = np.where(usable, problem.data, np.nan)
    if problem.is_convolution and problem.model.height_in_pixels >= 1.5:
        # From this high no source shows in a pixel or two alone, so such pixels are no signal.
        nearby = ndimage.correlate(rejected.astype(int), np.ones((1, 3, 3)), mode="constant")
        data[rejected & (nearby < 3)] = np.nan
    if (share := max(map(share_of_power, rejected, data))) > MUCH:
        yield CodedWarning(
            "rejected",
            f"{rejected.sum()} pixels were left out as dust or junk, but hold {share:.0%} of the "
            "map's power. Look at `rejected`. If they are real, such as grains or vortices, the "
            "currents are wrong: check the height, or give reject_outliers=False "
            "(--no-reject-outliers).",
        )


def check_evenness(fit: Fit) -> Iterator[CodedWarning]:
    """Under a low sensor, small sources have a flat spectrum, and any rule takes them for noise."""
    data, _, known, weights = fit.maps
    if fit.solution.choice is None or fit.noise_level**2 < _LOUD * np.var(data, where=known):
        return
    quiet = scatter(np.where(known, data * (1 if weights is None else weights), np.nan))
    is_white = fit.problem.is_convolution and fit.spectrum.noise.is_white
    if is_white and fit.noise_level > _UNEVEN * quiet > 0:
        yield CodedWarning(
            "uneven_residual",
            f"What the fit takes for noise is {fit.noise_level / quiet:.0f} times the scatter in "
            "most of the map. Look at the residual. If it shows real sources, the pixels are too "
            "coarse for them at this height, and their currents and moments are unreliable. If "
            "the noise is uneven, give its map as noise (--noise).",
        )


def check_coverage(fit: Fit) -> Iterator[CodedWarning]:
    if fit.problem.noise.coverage.unscanned is None:
        return
    squared = np.sum(fit.read_out**2, axis=0)
    if (unseen := squared[~fit.maps.known[0]].sum()) > 0.1 * squared.sum():
        yield CodedWarning(
            "not_measured",
            f"{unseen / squared.sum():.0%} of Σ|J|² lies more than a height from any point, where "
            "it is a smooth guess. Use the currents only among the points.",
        )
