"""A magneto-optical indicator's response to in-plane field."""

from typing import Any

import numpy as np

from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging.model._model import Model
from savart.imaging.updates._rounds import Update

_SETTLED = 2e-3


class Indicator(Update):
    """An in-plane field stiffens the indicator, which then reads Bz / (1 + |Bxy| / Bk).

    Johansen et al., Phys. Rev. B 54, 16264 (1996); the iteration follows Laviano et al.,
    Supercond. Sci. Technol. 16, 71 (2003), both as described by Feldmann.
    """

    reads_currents = True

    def __init__(self, anisotropy_field: float) -> None:
        self._anisotropy = anisotropy_field

    def factor(self, model: Model, x: Array) -> Array:
        """The true Bz over the reading."""
        in_plane = model.keeps("in plane", lambda: model.seen_by(np.float32, axis=np.eye(3)[:2]))
        bx, by = in_plane.matvec(x).reshape(2, *model.geometry.shape)
        return 1 + np.hypot(bx, by, dtype=float) / self._anisotropy

    def revise(self, fit: Fit) -> dict[str, Any]:
        factor, self.doubt = self.factor(fit.problem.model, fit.solution.x), None
        if np.max(np.abs(factor - fit.problem.factor)) < _SETTLED:
            return {}
        self.doubt = "The correction for in-plane field did not settle. Check anisotropy_field."
        return {"factor": factor}
