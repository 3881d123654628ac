"""g as a density of dipoles along z: its zero, and its sum over a region."""

from typing import Any, NamedTuple

import numpy as np

from savart._checks import check_mask, real_array
from savart._errors import InputError
from savart._types import Array
from savart.imaging._setup import Setup
from savart.imaging.model._geometry import frame_mask
from savart.imaging.readout._lines import in_pixels

_FLAT = 0.1  # of the range of g


class Zero(NamedTuple):
    """The sum of `weights` times g is the level of no magnetisation, which lies `where`."""

    weights: Array
    where: str
    is_sure: bool = True


def find_zero(setup: Setup, g: Array, region: Any) -> Zero:
    """The field is blind to a uniform magnetisation, so some place must be taken to have none."""
    if region is not None:
        chosen = region_mask("zero", setup, g.shape, region)
        return Zero(chosen / chosen.sum(), "in the given region")
    geometry = setup.geometry(g.shape)
    if geometry.is_enclosed:
        where = "outside the sample" if geometry.is_masked else "beyond the frame"
        return Zero(np.zeros(g.shape), where)
    frame, where = frame_mask(g.shape), "along the frame"
    if (frame & ~geometry.inside).any():
        frame, where = frame & ~geometry.inside, "along the frame outside the sample"
    return Zero(frame / frame.sum(), where, _is_flat(g, frame))


def moment_weights(setup: Setup, g: Array, region: Any, zero: Any) -> Array:
    """The map whose product with g, summed, is the moment of a region, or of the whole sample."""
    level, is_whole = find_zero(setup, g, zero), region is None
    if is_whole and not (setup.geometry(g.shape).is_enclosed or _is_flat(g, frame_mask(g.shape))):
        raise InputError(
            "Current crosses the frame, so the map does not determine a moment. Use a map that "
            "holds the whole sample, and give its mask as `sample`; or ask for that of a region."
        )
    if not level.is_sure:
        raise InputError(
            "The magnetisation varies along the frame, so its zero is not known. Give a region "
            "that has none as zero= (--zero)."
        )
    chosen = np.ones(g.shape) if is_whole else region_mask("region", setup, g.shape, region)
    return (chosen - chosen.sum() * level.weights) * np.prod(setup.pixel) * setup.depth


def region_mask(name: str, setup: Setup, shape: tuple[int, ...], region: Any) -> Array:
    """From a mask, or from two opposite corners (x, y) of a rectangle, in metres."""
    if real_array(name, region).shape != (2, 2):
        return check_mask(name, region, shape)
    low, high = np.sort([in_pixels(setup, shape, corner) for corner in region], axis=0)
    centres = np.moveaxis(np.indices(shape)[::-1], 0, -1)
    chosen = np.all((centres > low - 1e-6) & (centres < high + 1e-6), axis=-1)
    if not chosen.any():
        raise InputError(f"The rectangle given as {name} holds no pixel's centre. Enlarge it.")
    return chosen


def _is_flat(g: Array, where: Array) -> bool:
    return bool(np.ptp(g[where]) <= _FLAT * np.ptp(g))
