"""Warnings about the arguments, which need no fit."""

from collections.abc import Iterator
from numbers import Real

import numpy as np

from savart._errors import CodedWarning
from savart.imaging._setup import Setup
from savart.imaging.model._model import Model
from savart.imaging.model._region import border_of
from savart.operators import Response

_FEWEST_PIXELS = 50
_OFF_CENTRE = 0.75  # in pixels; the middle of an array of even size is half a pixel from any pixel


def check_setup(setup: Setup, model: Model) -> Iterator[CodedWarning]:
    region = model.region
    sensor = model.sensor
    ratio = abs(setup.median_height) / np.sqrt(np.prod(setup.pixel))
    if not 5e-3 < ratio < 1e3 or model.resolves_nothing:
        yield CodedWarning(
            "units",
            f"The height ({setup.median_height:g} m) is {ratio:.3g} times the pixel size "
            f"({setup.pixel[0]:g} m). Check their units: both must be in metres."
            + (" From so far no current can be resolved." if model.resolves_nothing else ""),
        )
    for layer in setup.layers:
        for name, length in (("thickness", layer.thickness), ("depth", layer.depth)):
            if 1e5 * max(setup.pixel) < length < np.inf:
                text = f"The {name} ({length:g} m) dwarfs the map. Check that it is in metres."
                yield CodedWarning("units", text)
    if region.inside.size < _FEWEST_PIXELS and not isinstance(setup.lam, Real):
        yield CodedWarning(
            "small_map", "The map is too small to choose lam from. Give lam (--lam) as a number."
        )
    free = ~region.inside
    # A magnet that ends within the frame cannot make a uniform field.
    is_told_apart = setup.background == 0 and len(setup.magnets) == len(setup.layers)
    if (
        setup.background is not None
        and free.mean() < 0.05
        and not (region.repeats or is_told_apart)
    ):
        yield CodedWarning(
            "background_undetermined",
            "The background and the currents cannot be told apart: with no current-free area, "
            "currents can make any smooth field. Large-scale currents are unreliable; give a "
            "`sample` mask (--mask) that leaves part of the map free.",
        )
    lines = setup.line_offsets
    if lines and np.mean(sensor.line_sums(lines)(sensor.from_pixels(free)) > 0) < 0.9:
        yield CodedWarning(
            "line_offsets_undetermined",
            f"Offsets of the {lines} and currents that run along them cannot be told "
            "apart. Give a `sample` mask (--mask) that leaves part of each line free of current.",
        )
    if isinstance(setup.psf, Response) and _is_off_centre(setup.psf, setup.pixel):
        yield CodedWarning(
            "psf_off_centre",
            "The centroid of the measured response lies ({:.2g}, {:.2g}) m from the centre of its "
            "array, which shifts the currents as far the other way. Unless that is meant, give "
            "psf.centred() (--psf-centre).".format(*setup.psf.offset),
        )
    axes = np.atleast_2d(setup.axis)
    if np.abs(axes[:, 2]).max() < 0.05 and np.linalg.matrix_rank(axes[:, :2], 0.05) < 2:
        yield CodedWarning(
            "in_plane_sensor",
            "A sensor that lies in the plane is blind to straight currents along its axis. Add a "
            "second component, or treat such currents as unknown.",
        )
    if setup.solver.open_edges == "closed" and region.is_masked and border_of(region.inside).any():
        yield CodedWarning(
            "closed_frame",
            "This method needs closed edges, but the sample reaches the frame. If current crosses "
            "it, the result is wrong: use method='auto' (--method auto).",
        )


def _is_off_centre(psf: Response, pixel: tuple[float, float]) -> bool:
    """A lopsided response may have been centred on its peak, which is as good a convention."""
    peak = np.unravel_index(np.argmax(np.abs(psf.values)), psf.values.shape)
    to_peak = (peak - (np.array(psf.values.shape) - 1) / 2)[::-1] * psf.pixel
    return all(np.hypot(*np.divide(to, pixel)) > _OFF_CENTRE for to in (psf.offset, to_peak))
