"""What the corners of an open, unmasked map add to the preconditioner.

Each corner pixel stands for a whole quadrant, which leaves about four modes for each corner that
the rest of the preconditioner misjudges by orders of magnitude. CG would spend a step or two on
each. But the problem is symmetric about both centre lines, so one product with its matrix serves
all four classes of even and odd maps at once, and a few products find them all.
"""

from collections.abc import Callable

import numpy as np
from pylops import LinearOperator
from scipy.linalg import norm

from savart._types import Apply, Array

_STEPS = 5
_RUNG = 30.0
_SIGNS = np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]]) / 2  # [class, corner]; its own inverse


class CornerCorrection:
    """Holds a small subspace Z for each class, on which the preconditioner is made exact."""

    def __init__(
        self, K: LinearOperator, L: LinearOperator, shape: tuple[int, int], unit: float
    ) -> None:
        self._K, self._L, self._shape, self._unit = K, L, shape, unit
        self._trained: tuple[float, Array, Array, Array] | None = None

    def around(self, precondition: Apply, lam: float, at: Callable[[float], Apply]) -> Apply:
        """ZZᵀ + (I − ZZᵀA) M (I − AZZᵀ), with M the given preconditioner and ZᵀAZ = I.

        Z is found with M `at` the nearest of fixed rungs of λ, so that it does not depend on what
        was solved before.
        """
        rung = self._unit * _RUNG ** round(np.log(lam / self._unit) / np.log(_RUNG))
        if self._trained is None or self._trained[0] != rung:
            self._trained = rung, *self._train(at(rung), rung)
        trained_for, basis, fit, stiffness = self._trained
        images = fit + lam / trained_for * stiffness
        values, vectors = np.linalg.eigh((basis @ images.mT).astype(float))
        scale = np.where(values > 1e-4, np.maximum(values, 1e-4) ** -0.5, 0)
        mixing = (vectors * scale[:, None]).mT.astype(basis.dtype)
        basis, images = mixing @ basis, mixing @ images

        def apply(residual: Array) -> Array:
            classes = self._split(residual)
            shares = (basis @ classes[..., None]).mT
            rough = self._split(precondition(self._join(classes - (shares @ images)[:, 0])))
            shares = shares - (images @ rough[..., None]).mT
            return self._join(rough + (shares @ basis)[:, 0])

        return apply

    def _train(self, precondition: Apply, lam: float) -> tuple[Array, Array, Array]:
        """Lanczos vectors from one corner: Z, KᵀKZ and λLᵀLZ, each [class, step, pixel]."""
        K, L, root = self._K, self._L, float(np.sqrt(lam))
        corner = np.zeros(K.shape[1], K.dtype)
        corner[0] = 1
        vectors = self._split(corner)
        basis, fit, stiffness = np.zeros((3, 4, _STEPS, vectors.shape[1]), K.dtype)
        for step in range(_STEPS):
            for _ in range(2):
                overlaps = (fit[:, :step] + stiffness[:, :step]) @ vectors[..., None]
                vectors -= (overlaps.mT @ basis[:, :step])[:, 0]
            vectors /= np.array([[norm(vector) or 1.0] for vector in vectors], K.dtype)
            x = self._join(vectors)
            products = K.rmatvec(K.matvec(x)), L.rmatvec(L.matvec(x) * root) * root
            parts = vectors, *map(self._split, products)
            energy = np.sum(vectors * (parts[1] + parts[2]), axis=1, keepdims=True)
            scale = np.divide(1, np.sqrt(abs(energy)), out=np.zeros_like(energy), where=energy > 0)
            basis[:, step], fit[:, step], stiffness[:, step] = (part * scale for part in parts)
            vectors = self._split(precondition(self._join(fit[:, step] + stiffness[:, step])))
        return basis, fit, stiffness

    def _split(self, x: Array) -> Array:
        """The four classes of a map, each as one quarter; an orthogonal transform."""
        quarters = np.array(_from_corners(x.reshape(self._shape)))
        self._scale_middle_lines(quarters, 0.5**0.5)
        return _SIGNS.astype(x.dtype) @ quarters.reshape(4, -1)

    def _join(self, classes: Array) -> Array:
        x = np.empty(self._shape, classes.dtype)
        views = _from_corners(x)
        quarters = (_SIGNS.astype(x.dtype) @ classes).reshape(4, *views[0].shape)
        self._scale_middle_lines(quarters, 2**0.5)
        for view, quarter in zip(views, quarters, strict=True):
            view[...] = quarter
        return x.ravel()

    def _scale_middle_lines(self, quarters: Array, factor: float) -> None:
        """Across an odd size, two quarters share a line."""
        if self._shape[0] % 2:
            quarters[:, -1] *= factor
        if self._shape[1] % 2:
            quarters[:, :, -1] *= factor


def _from_corners(values: Array) -> list[Array]:
    """Views of the four quarters, each from its corner inwards."""
    rows, columns = ((size + 1) // 2 for size in values.shape)
    return [values[::down, ::right][:rows, :columns] for down in (1, -1) for right in (1, -1)]
