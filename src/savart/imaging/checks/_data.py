"""Data that say less than they seem to."""

from collections.abc import Iterator

import numpy as np

from savart.imaging._fit import Fit
from savart.imaging.model._currents import differentiate


def check_clipping(fit: Fit) -> Iterator[str]:
    clipped = fit.problem.measurement.clipped
    if (clipped & fit.problem.measurement.usable).any():
        yield (
            f"{clipped.sum()} pixels ({clipped.mean():.1%}) sit at the least or greatest value and "
            "look clipped. They were fitted as they are; exclude_clipped=True (--exclude-clipped) "
            "leaves them out."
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
