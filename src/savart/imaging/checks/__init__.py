"""Reasons to doubt a reconstruction, in plain words. A check yields them for a smooth fit."""

from collections.abc import Iterator

from savart.imaging._fit import Fit
from savart.imaging.checks._data import check_clipping, check_coverage, check_rejected
from savart.imaging.checks._frame import check_frame
from savart.imaging.checks._height import check_height
from savart.imaging.checks._residual import check_residual
from savart.imaging.checks._setup import doubts_about_setup

__all__ = ["doubts_about_fit", "doubts_about_setup"]

CHECKS = (check_clipping, check_rejected, check_frame, check_height, check_residual, check_coverage)


def doubts_about_fit(fit: Fit) -> Iterator[str]:
    return (doubt for check in CHECKS for doubt in check(fit))
