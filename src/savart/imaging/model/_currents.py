"""From g to the current that is reported."""

import numpy as np
from scipy.signal import savgol_filter

from savart._types import Array
from savart.imaging.model._model import Model
from savart.operators import Current

_SAVGOL_MODES = {"open": "interp", "closed": "constant", "mirror": "mirror", "periodic": "wrap"}


def differentiate(model: Model, wide: Array, width: int | None = None) -> Array:
    """The stack (jx, jy) in the frame of a wide g; with a `width`, by Savitzky-Golay."""
    geometry, (dx, dy), edges = model.geometry, model.geometry.pixel, model.geometry.edges
    if width is None:
        current = model.keeps("J", lambda: Current(model.wide, pixel=(dx, dy), edges=edges))
        return np.ascontiguousarray(
            geometry.crop(current.matvec(wide.ravel()).reshape(2, *wide.shape))
        )
    along_y, along_x = (
        savgol_filter(wide, width, 2, deriv=1, axis=axis, mode=_SAVGOL_MODES[edges])
        for axis in (0, 1)
    )
    return geometry.crop(np.array([along_y / dy, -along_x / dx])) * geometry.inside
