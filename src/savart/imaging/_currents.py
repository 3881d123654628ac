"""From g to the current that is reported."""

import numpy as np
from scipy.signal import savgol_filter

from savart._errors import InputError
from savart._types import Array
from savart.imaging._setup import Setup
from savart.operators import Current

_SAVGOL_MODES = {"open": "interp", "closed": "constant", "mirror": "mirror", "periodic": "wrap"}


class Differentiator:
    """Maps g to the stack (jx, jy)."""

    def __init__(self, setup: Setup, shape: tuple[int, int]) -> None:
        self._setup = setup
        self._current = Current(setup.inside(shape), pixel=setup.pixel, edges=setup.edges)
        if (setup.derivative_width or 0) > min(shape):
            raise InputError(f"derivative_width is wider than the map, {shape}.")

    def __call__(self, g: Array) -> Array:
        setup, width = self._setup, self._setup.derivative_width
        if width is None:
            return self._current.matvec(g.ravel()).reshape(2, *g.shape)
        mode, (dx, dy) = _SAVGOL_MODES[setup.edges], setup.pixel
        along_y = savgol_filter(g, width, 2, deriv=1, axis=0, mode=mode) / dy
        along_x = savgol_filter(g, width, 2, deriv=1, axis=1, mode=mode) / dx
        return np.array([along_y, -along_x]) * setup.inside(g.shape)
