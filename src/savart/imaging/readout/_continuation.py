"""The field at another height.

Further from the sample, the field within the frame depends more and more on currents outside it.
The fit hardly fixes these, and what it leaves in the margin runs on to infinity. That is right for
a lead. On other sides it gives a false field that falls off too slowly with height, so these sides
are first closed more firmly, by the change in the currents that least disturbs the fit.
"""

from dataclasses import replace

import numpy as np

from savart._errors import InputError
from savart._threads import one_blas_thread
from savart._types import Array
from savart.imaging._pipeline import reassemble
from savart.imaging.readout._reconstruction import Reconstruction

_CLOSED = 20.0  # the weight of a firmly closed side; see `_boundary.py`
_HALF_CLOSED = 0.6  # A side of this weight gets half of that.
_STEPS = 25


def field_at(result: Reconstruction, height: float, axis: Array) -> Array:
    model = result._model()
    x = result._x
    if height * result.height < 0 and any(s.depth or s.extra_unknowns for s in model.sources):
        raise InputError(
            "Depths and the wires of contacts lie on the side away from the sensor, so the field "
            "is known only on the sensor's side. Give a height of the same sign as the map's."
        )
    rise = (abs(height) - abs(result.height)) / max(result.pixel)
    if rise > 0 and any(weights is not None for weights in result._boundaries):
        # At the measured height the field is the fit's own, so the change sets in gradually.
        x = x + (1 - np.exp(-rise)) * _closing_change(result, x)
    sensor = replace(model.sensor.level_at(height), axis=axis, psf=None)
    return sensor.restore(model.seen_by(sensor).field().matvec(x), 0)


def _closing_change(result: Reconstruction, x: Array) -> Array:
    """How the smooth fit would change from x, if the sides without a lead were closed."""
    fitted = replace(reassemble(result), learnt=())
    firmer = tuple(
        None if weights is None else weights + _CLOSED * weights**4 / (weights**4 + _HALF_CLOSED**4)
        for weights in result._boundaries
    )
    lam = fitted.spectrum.lam
    with one_blas_thread():
        before = fitted.normal_equations(np.float64, lam)
        after = replace(fitted, boundaries=firmer).normal_equations(np.float64, lam)
        return after.rough_solve(before.penalty(x) - after.penalty(x), _STEPS)
