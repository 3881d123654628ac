"""Warnings about data that say less than they seem to."""

import re
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from savart._errors import CodedWarning
from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging.noise._defects import scatter

_MUCH = 0.1  # as a share of the sample's area, or of Σ|J|²


def check_data(fit: Fit) -> Iterator[CodedWarning]:
    problem = fit.problem
    measurement = problem.measurement
    used = problem.noise.used
    if not any(
        np.ptp(data[seen]) for data, seen in zip(problem.data, used, strict=True) if seen.any()
    ):
        yield CodedWarning(
            "constant_map",
            "The map has the same value everywhere, so it shows no current. Check the file, the "
            "channel and the crop.",
        )
        return
    if (clipped := measurement.clipped & used).any():
        text = (
            f"{clipped.sum()} pixels ({clipped.mean():.1%}) sit at the least or greatest value and "
            "look clipped. They were fitted as they are, so the currents near them may be too weak."
        )
        if _far_from_data(fit, used & ~clipped).sum() > _far_from_data(fit, used).sum():
            text += " The area is too wide to bridge: only a map that does not saturate can tell."
            yield CodedWarning("clipped", text)
        else:
            text += " exclude_clipped=True (--exclude-clipped) leaves them out."
            yield CodedWarning("clipped", text, {"exclude_clipped": True})
    is_at_ceiling = np.isclose(fit.solution.lam, problem.spectrum.most_lam, 0.1, 0)
    # A flow that needs no penalty can take λ there too, but it leaves only noise.
    if (
        fit.solution.choice
        and is_at_ceiling
        and fit.noise_level > 2 * scatter(np.where(used, fit.misfit, np.nan))
    ):
        yield CodedWarning(
            "sharp_features",
            "A few features as sharp as noise dominate the map, and were fitted as sources. If "
            "they are dust or junk, set them to NaN. If they are real, the pixels may be too "
            "coarse for them.",
        )
    yield from _check_coverage(fit)


def check_unit(unit: str) -> Iterator[CodedWarning]:
    if re.match(r"dB|decibel", unit, re.IGNORECASE):
        yield CodedWarning(
            "decibels",
            f"The map is in decibels ({unit}), which are not proportional to the field and have "
            "lost its sign. The currents mean nothing. Convert the map to signed amplitudes first.",
        )


def _far_from_data(fit: Fit, used: Array) -> Array:
    """The pixels of the sample that lie more than a height from any datum."""
    sensor = fit.problem.model.sensor
    empty = np.sum(sensor.to_pixels(used), axis=0) == 0
    if not empty.any():
        return empty
    distance = ndimage.distance_transform_edt(empty, sampling=sensor.pixel[::-1])
    reach = max(abs(sensor.height), 1.5 * max(sensor.pixel))
    return (distance > reach) & fit.problem.model.region.inside


def _check_coverage(fit: Fit) -> Iterator[CodedWarning]:
    region = fit.problem.model.region
    unseen = _far_from_data(fit, fit.problem.noise.used)
    if not unseen.any():
        return
    # The fit lets a current fade where it has no data, so suppose that it goes on as it enters.
    power = fit.strength
    nearest = ndimage.distance_transform_edt(unseen, return_distances=False, return_indices=True)
    power = np.maximum(power, power[tuple(nearest)])
    area = unseen.sum() / region.inside.sum()
    if power[unseen].sum() > _MUCH * power.sum() or (region.is_masked and area > _MUCH):
        yield CodedWarning(
            "not_measured",
            f"The currents in {area:.0%} of the {'sample' if region.is_masked else 'map'} were not "
            "measured: they lie more than a height from any point that was used. They are only a "
            "smooth guess there, and so is any total current across that area.",
        )
