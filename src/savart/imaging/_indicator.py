"""A magneto-optical indicator's response to in-plane field."""

import numpy as np

from savart._types import Array
from savart.imaging._model import Model
from savart.imaging._setup import Setup


class Indicator:
    """An in-plane field stiffens the indicator, which then reads Bz / (1 + |Bxy| / Bk).

    Johansen et al., Phys. Rev. B 54, 16264 (1996); the iteration follows Laviano et al.,
    Supercond. Sci. Technol. 16, 71 (2003), both as described by Feldmann.
    """

    def __init__(self, setup: Setup, shape: tuple[int, int]) -> None:
        self._model, self._anisotropy = Model(setup, shape, np.float32), setup.anisotropy_field
        self._in_plane = self._model.field_operator(setup.height, np.eye(3)[:2], setup.psf)

    def factor(self, g: Array) -> Array:
        """The true Bz over the reading, for the currents of g."""
        bx, by = self._in_plane.matvec(self._model.crop(g).ravel()).reshape(2, *g.shape)
        return 1 + np.hypot(bx, by, dtype=float) / self._anisotropy
