"""From g to the current that is reported."""

import numpy as np
from scipy.signal import savgol_filter

from savart._types import Array
from savart.imaging.model._model import Model
from savart.operators import Current

_SAVGOL_MODES = {"open": "interp", "closed": "constant", "mirror": "mirror", "periodic": "wrap"}


def differentiate(model: Model, g: Array, width: int | None = None) -> Array:
    """The stack (jx, jy); with a `width`, by Savitzky-Golay derivatives."""
    inside, (dx, dy), edges = model.geometry.inside, model.geometry.pixel, model.geometry.edges
    if width is None:
        current = model.keeps("J", lambda: Current(inside, pixel=(dx, dy), edges=edges))
        return current.matvec(g.ravel()).reshape(2, *g.shape)
    along_y, along_x = (
        savgol_filter(g, width, 2, deriv=1, axis=axis, mode=_SAVGOL_MODES[edges]) for axis in (0, 1)
    )
    return np.array([along_y / dy, -along_x / dx]) * inside
