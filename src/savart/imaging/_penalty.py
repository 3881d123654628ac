"""The quadratic penalty L of a problem, and the preconditioner that goes with it."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from pylops import Diagonal, LinearOperator, VStack

from savart._types import Apply
from savart.imaging.model._model import Model
from savart.imaging.model._scan import Cover
from savart.imaging.model._tools import Chain
from savart.imaging.precondition._preconditioner import Preconditioner
from savart.operators import Smoothness


@dataclass(frozen=True, eq=False)
class Penalty:
    """Σ|∇J|² over the sample. `lines` are those of the grid that have a free offset."""

    model: Model
    cover: Cover
    lines: str | None

    def operator(self, dtype: type) -> LinearOperator:
        bend, damping = self.curvature(dtype), self.damping(dtype)
        return bend if damping is None else Chain(VStack([bend, damping], dtype=dtype))

    def curvature(self, dtype: type) -> LinearOperator:
        """The rows for ∇J, in three blocks."""
        return self.model.of_x(self._smoothness(dtype))

    def damping(self, dtype: type) -> LinearOperator | None:
        """The rows for J itself, beyond the scan.

        Left free, huge currents there would fit the noise with a smooth field over the scan.
        """
        geometry, beyond = self.model.geometry, self.cover.beyond
        if beyond is None or geometry.is_masked or geometry.is_enclosed or not beyond.any():
            return None
        weights = np.tile(beyond.ravel() / max(abs(geometry.height), *geometry.pixel), 2)
        return Chain(Diagonal(weights, dtype=dtype), self.model.current(dtype))

    def preconditioner(self, dtype: type, lam: float, current_weight: float = 0.0) -> Apply:
        """An approximate inverse of the normal matrix, with any further weight on Σ|J|².

        The model keeps the last, since the frames of a series often share λ.
        """
        model, keeps, asked = self.model, self.model.keeps, (dtype, lam, current_weight)
        if "last" not in keeps or keeps["last"][0] is not self.cover or keeps["last"][1] != asked:
            keeps.pop("last", None)  # so that two are never held at once
            build = partial(Preconditioner, model, self._smoothness(dtype), self.lines)
            inverse = keeps(("preconditioner", dtype), build)
            keeps["last"] = self.cover, asked, inverse.at(self.cover.squared, lam, current_weight)
        return keeps["last"][2]

    def _smoothness(self, dtype: type) -> Smoothness:
        model = self.model
        build = partial(Smoothness, model.cells, pixel=model.geometry.pixel, edges=model.edges)
        return model.keeps(("L", dtype), lambda: build(dtype=dtype))
