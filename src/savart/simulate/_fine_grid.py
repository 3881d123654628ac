"""A grid finer than the map's, so that the data do not share the inversion's discretisation."""

from typing import Any

import numpy as np

from savart import _checks as checks
from savart._errors import InputError
from savart._types import Array
from savart.operators import DipoleField


class FineGrid:
    """Cells of size `step`, with `oversample` of them along each side of a pixel.

    `shape` is that of the map. Cells that do not fill a last pixel are left out.
    """

    def __init__(self, cells: tuple[int, ...], pixel: object, oversample: int) -> None:
        checks.check_count("oversample", oversample)
        if oversample % 2 == 0:
            raise InputError(
                f"oversample is {oversample}, but must be odd to put pixel centres on the finer "
                "grid."
            )
        if min(cells) < oversample:
            raise InputError(
                f"The finer grid has shape {cells}, which is less than one pixel at "
                f"oversample={oversample}. Give a larger one."
            )
        dx, dy = checks.check_pixel(pixel)
        self.step = dx / oversample, dy / oversample
        self.shape = cells[0] // oversample, cells[1] // oversample
        self._count = oversample

    def cropped(self, values: Array) -> Array:
        return values[: self.shape[0] * self._count, : self.shape[1] * self._count]

    def averaged(self, values: Array) -> Array:
        blocks = values.reshape(self.shape[0], self._count, self.shape[1], self._count)
        return blocks.mean(axis=(1, 3))

    def centres(self, values: Array) -> Array:
        middle = slice(self._count // 2, None, self._count)
        return values[..., middle, middle]

    def field(self, magnetisation: Array, **model: Any) -> Array:
        """The field at the centres of the pixels. `model` holds arguments of `DipoleField`."""
        rows, columns = magnetisation.shape
        operator = DipoleField((rows, columns), pixel=self.step, **model)
        return self.centres(np.reshape(operator.matvec(magnetisation.ravel()), operator.dimsd))
