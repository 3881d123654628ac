"""Data that say less than they seem to."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from savart.imaging._fit import Fit
from savart.imaging.model._currents import differentiate
from savart.imaging.noise._outliers import scatter
from savart.imaging.noise._sources import MUCH, share_of_power

_LOUD = 0.1  # of the map's variance
_UNEVEN = 8.0


def check_clipping(fit: Fit) -> Iterator[str]:
    clipped = fit.problem.measurement.clipped
    if (clipped & fit.problem.measurement.usable).any():
        yield (
            f"{clipped.sum()} pixels ({clipped.mean():.1%}) sit at the least or greatest value and "
            "look clipped. They were fitted as they are; exclude_clipped=True (--exclude-clipped) "
            "leaves them out."
        )


def check_rejected(fit: Fit) -> Iterator[str]:
    problem = fit.problem
    rejected, usable = problem.rejected & problem.measurement.usable, problem.measurement.usable
    if not rejected.any():
        return
    data = np.where(usable, problem.data, np.nan)
    if problem.model.scan.is_grid and problem.model.geometry.height_in_pixels >= 1.5:
        # From this high no source shows in a pixel or two alone, so such pixels are no signal.
        nearby = ndimage.correlate(rejected.astype(int), np.ones((1, 3, 3)), mode="constant")
        data[rejected & (nearby < 3)] = np.nan
    if (share := max(map(share_of_power, rejected, data))) > MUCH:
        yield (
            f"{rejected.sum()} pixels were left out as dust or junk, but hold {share:.0%} of the "
            "map's power. Look at `rejected`. If they are real, such as grains or vortices, the "
            "currents are wrong: check the height, or give reject_outliers=False "
            "(--no-reject-outliers)."
        )


def check_evenness(fit: Fit) -> Iterator[str]:
    """Under a low sensor, small sources have a flat spectrum, and any rule takes them for noise."""
    data, _, known, weights = fit.maps
    if fit.solution.choice is None or fit.noise_level**2 < _LOUD * np.var(data, where=known):
        return
    quiet = scatter(np.where(known, data * (1 if weights is None else weights), np.nan))
    if (
        fit.problem.model.scan.is_grid
        and fit.survey.noise.is_white
        and fit.noise_level > _UNEVEN * quiet > 0
    ):
        yield (
            f"What the fit takes for noise is {fit.noise_level / quiet:.0f} times the scatter in "
            "most of the map. Look at the residual. If it shows real sources, the pixels are too "
            "coarse for them at this height, and their currents and moments are unreliable. If "
            "the noise is uneven, give its map as noise (--noise)."
        )


def check_coverage(fit: Fit) -> Iterator[str]:
    if fit.problem.model.scan.is_grid:
        return
    squared = np.sum(differentiate(fit.problem.model, fit.wide) ** 2, axis=0)
    if (unseen := squared[~fit.maps.known[0]].sum()) > 0.1 * squared.sum():
        yield (
            f"{unseen / squared.sum():.0%} of Σ|J|² lies more than a height from any point, where "
            "it is a smooth guess. Use the currents only among the points."
        )
