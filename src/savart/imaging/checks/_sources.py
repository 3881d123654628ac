"""Warnings about sources that the map does not fix, or that contradict it."""

from collections.abc import Iterator

import numpy as np

from savart._errors import CodedWarning
from savart.imaging._fit import Fit
from savart.imaging.fitting._score_test import (
    CHANCE,
    HARMLESS,
    chance_factor,
)
from savart.imaging.magnets._magnet import FAINT_AT_FRAME, MagnetLayer


def check_sources(fit: Fit) -> Iterator[CodedWarning]:
    if not (fit.noise_level and 0 < fit.solution.lam < np.inf):
        return
    if (share := fit.problem.model.overlap) > 1 / 2:
        yield CodedWarning(
            "sources_not_parted",
            f"One source lies under or over another with {share:.0%} of its area. There, either "
            "could make much of the field of the other, and the map cannot part them. Give closer "
            "masks, or take the error bars from uncertainty(total=True) (--total-uncertainty).",
        )
    magnets = [
        (part.source, part.map) for part in fit.parts if isinstance(part.source, MagnetLayer)
    ]
    if any(magnet.share_at_frame(values) > FAINT_AT_FRAME for magnet, values in magnets):
        yield CodedWarning(
            "magnet_at_frame",
            "The magnetisation does not fall to zero at the frame. One that is constant along its "
            "own direction has no field, so its level and its moment are not known. If the sample "
            "ends within the frame, check its direction, or give its mask as `sample` (--mask). "
            "A cropped film that is magnetised along z is better inverted as currents.",
        )
    yield from _check_known_currents(fit)


def _check_known_currents(fit: Fit) -> Iterator[CodedWarning]:
    equality, free = fit.problem.model.equality, fit.solution.unimposed
    if equality is None or free is None:
        return
    given = equality[1]
    worst = np.argmax(np.abs(free.currents - given))
    is_far = abs(free.currents - given)[worst] > HARMLESS * np.abs([given, free.currents]).max()
    if is_far and free.gain > CHANCE**2 * free.variance * chance_factor(fit):
        yield CodedWarning(
            "known_current",
            f"The map contradicts a known current: it shows {free.currents[worst]:.4g} A where "
            f"{given[worst]:.4g} A was imposed. Check that current's sign, the calibration and the "
            "height.",
        )
