"""Reasons to doubt a reconstruction, in plain words. A check yields them for a fit."""

from collections.abc import Iterator

from savart.imaging._fit import Fit
from savart.imaging._setup import Setup
from savart.imaging.checks._data import (
    check_clipping,
    check_coverage,
    check_evenness,
    check_rejected,
)
from savart.imaging.checks._frame import check_frame
from savart.imaging.checks._height import check_height
from savart.imaging.checks._model import check_model, names_a_mistake, try_assumptions
from savart.imaging.checks._setup import doubts_about_setup

__all__ = ["doubts_about_fit", "doubts_about_setup", "names_a_mistake", "try_assumptions"]

CHECKS = (check_clipping, check_rejected, check_evenness, check_frame, check_height, check_coverage)


def doubts_about_fit(setup: Setup, smooth: Fit, final: Fit) -> Iterator[str]:
    """A bound or TV would hide faults that the `smooth` fit shows. A learnt prior cures some."""
    fit = final if final.problem.weights else smooth
    yield from (doubt for check in CHECKS for doubt in check(fit))
    yield from check_model(setup, smooth, fit)
