"""A preconditioner for any K, which takes L's share out of the condition number."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from savart._types import Apply, Array
from savart.solvers._linear import (
    Gram,
    generic_vector,
    norm,
    operator_norm,
    precision_of,
    roughness,
    sparse_square,
    stiffness,
)
from savart.solvers.direct._cholesky import SparseCholesky, TooLargeError
from savart.solvers.krylov._stencil import find_stencil

_STRIDE = 10.0  # from one shift to the next
_DEEPEST_POLYNOMIAL = 4  # strides below ‖L‖²; it then takes 140 products with LᵀL
_SHARPNESS = 4
_ABOVE = 2  # strides; a smaller shift spreads out the modes that K decides


class StiffnessPreconditioner:
    """Maps λ to (λδI + λLᵀL)⁻¹, with δ some way above ‖Lv‖² of the modes that λ half filters.

    All rougher modes then have an eigenvalue near one, and are solved for together. The inverse
    is a sparse factorisation where LᵀL is sparse, and else a polynomial in LᵀL. Finding δ takes
    one product with K for each decade.
    """

    def __init__(self, K: LinearOperator, L: LinearOperator, max_memory: float) -> None:
        self._K, self._L = K, L
        self._top = 1.5 * operator_norm(L) ** 2 or 1.0  # power iterations fall short
        smoother: Callable[[float], Apply] = partial(_by_polynomial, L, self._top)
        self._deepest = _DEEPEST_POLYNOMIAL
        square = sparse_square(L)
        if (square := find_stencil(L) if square is None else square) is not None:
            with suppress(TooLargeError):
                identity, gram = scipy.sparse.identity(L.shape[1]), Gram(aslinearoperator(square))
                smoother = SparseCholesky(identity, gram, max_memory=max_memory)
                self._deepest = int(-np.log10(np.finfo(precision_of(L)).eps)) - 2
        self._smoother = lru_cache(1)(lambda level: smoother(_STRIDE**level / self._top))
        self._ratios: list[float] = []

    def __call__(self, lam: float) -> Apply:
        levels = range(1, self._deepest)
        level = next((i - _ABOVE for i in levels if self._ratio(i) >= lam), self._deepest)
        smooth, scale = self._smoother(level), _STRIDE**level / (self._top * (lam or 1.0))
        return lambda vector: scale * smooth(vector)

    def _ratio(self, level: int) -> float:
        """The λ that half filters the modes whose cost lies `level` strides below ‖L‖²."""
        if level > len(self._ratios):
            smooth, band = self._smoother(level), generic_vector(self._K).astype(float)
            for _ in range(_SHARPNESS):
                band = smooth(band - smooth(band))
                band /= norm(band) or 1.0
            band = band.astype(precision_of(self._K))
            gain, cost = norm(self._K.matvec(band)), roughness(self._L, band)
            self._ratios.append((gain / cost) ** 2 if cost else np.inf)
        return self._ratios[level - 1]


def _by_polynomial(L: LinearOperator, top: float, weight: float) -> Apply:
    """About (I + weight LᵀL)⁻¹, by Chebyshev's iteration. It is linear and positive definite."""
    half = weight * top / 2
    centre = 1 + half
    # With an odd count, an eigenvalue above `top` still gets a positive factor.
    steps = 2 * int(np.sqrt(half)) + 3

    def apply(residual: Array) -> Array:
        x, step, rho = np.zeros(residual.size), residual / centre, half / centre
        for _ in range(steps):
            x += step
            residual = residual - step - weight * stiffness(L, step)
            last, rho = rho, 1 / (2 * centre / half - rho)
            step = rho * last * step + 2 * rho / half * residual
        return x

    return apply
