"""The generalised singular value decomposition of a dense pair (K, L)."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from savart._types import Array
from savart.solvers._least_squares import balance_of
from savart.solvers._linear import norm
from savart.solvers.choice._family import Modes, SpectralFamily

_EPS = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class GSVD:
    """Vectors v such that the Kv = σu are orthogonal, and so are the Lv, whose lengths are μ.

    Then x(λ) = Σ f (uᵀb / σ) v, with the filter factors f = σ² / (σ² + λμ²). Vectors that K maps to
    rounding error are left out.

    Attributes
    ----------
    left
        The orthonormal u, as columns.
    sigma2, mu2
        σ² and μ².
    right, triangle
        The v are the columns of triangle⁻¹ right. A `triangle` of None is the identity.
    balance
        The λ at which KᵀK and λLᵀL are equally large.
    """

    left: Array
    sigma2: Array
    mu2: Array
    right: Array
    triangle: Array | None
    balance: float

    def modes(self, vectors: Array) -> Modes:
        """The modes of a vector in data space, or the summed modes of several rows."""
        return Modes(self.sigma2, self.mu2, np.sum((np.atleast_2d(vectors) @ self.left) ** 2, 0))

    def family(
        self, b: Array, size: float, bounds: tuple[float, float] | None, probes: Array | None = None
    ) -> SpectralFamily:
        """The solutions for b. Without `probes`, the trace is that of all these modes."""
        exact = Modes(self.sigma2, self.mu2, np.ones(self.sigma2.size))
        probe = exact if probes is None else self.modes(probes)
        unreachable = norm(b - self.left @ (b @ self.left)) ** 2
        return SpectralFamily(size, bounds or self.lam_range(), self.modes(b), unreachable, probe)

    def solve(self, b: Array, lam: float) -> Array:
        return self.filtered(b, self.sigma2 / (self.sigma2 + lam * self.mu2))

    def filtered(self, b: Array, factors: Array) -> Array:
        """The x for these filter factors."""
        return self._unknowns(self.right @ (factors * (b @ self.left) / np.sqrt(self.sigma2)))

    def _unknowns(self, x: Array) -> Array:
        return x if self.triangle is None else scipy.linalg.solve_triangular(self.triangle, x)

    def lam_range(self) -> tuple[float, float]:
        """From where rounding error in K starts to show to well beyond the whole spectrum."""
        penalised = self.mu2 > 0
        top = np.max(self.sigma2[penalised] / self.mu2[penalised], initial=self.balance)
        return 1e-22 * self.balance, 1e4 * float(top)


def decompose(K: Array, L: Array | None, *, is_reduced: bool = False) -> GSVD:
    """Decompose K and L (None for the identity) without forming KᵀK, which would halve the digits.

    A QR factorisation of the stacked pair is followed by the CS decomposition of its Q, as in
    Van Loan, Numer. Math. 46, 479 (1985). A null space that K and L share is left out, so that
    solutions have the least norm.
    """
    if L is None:
        left, values, right = _svd(K)
        balance = balance_of(values[0], 1.0)
        rank = np.count_nonzero(values > _rounding(K) * values[0])
        sigma2 = values[:rank] ** 2
        return GSVD(left[:, :rank], sigma2, np.ones(rank), right[:, :rank], None, balance)

    balance = balance_of(norm(K.ravel("K")), norm(L.ravel("K")))
    stacked = np.vstack([K, np.sqrt(balance) * L])
    rounding = _rounding(stacked)
    triangle = upper_triangle(stacked)
    if not is_reduced and is_singular(triangle):
        seen = row_space(triangle)
        within = decompose(K @ seen, L @ seen, is_reduced=True)
        return replace(within, right=seen @ within._unknowns(within.right), triangle=None)
    # Substitution gives Q's upper block with a small backward error, far faster than reflectors.
    upper = scipy.linalg.solve_triangular(triangle, K.T, trans="T", check_finite=False).T
    left, cosines, right = _svd(upper)
    sines = np.sqrt(np.maximum(1 - cosines**2, 0))

    # Cosines near 1 cannot tell small sines apart, so those directions are taken from L's side.
    strong = int(np.count_nonzero(cosines > 0.99))
    if strong:
        directions = scipy.linalg.solve_triangular(triangle, right[:, :strong], check_finite=False)
        lower = np.pad(stacked[len(K) :] @ directions, ((0, max(strong - len(L), 0)), (0, 0)))
        _, small, turn = _svd(lower)
        # L gives this much rounding error on a direction of its null space.
        error = np.linalg.norm(triangle, axis=0) @ np.abs(directions @ turn) / np.sqrt(len(right))
        sines[:strong] = np.where(small > 64 * rounding * np.maximum(error, 1), small, 0)
        right[:, :strong] = right[:, :strong] @ turn
        images = upper @ right[:, :strong]
        cosines[:strong] = np.linalg.norm(images, axis=0)
        left[:, :strong] = images / cosines[:strong]
    rank = np.count_nonzero(cosines > rounding)
    sigma2, mu2 = cosines[:rank] ** 2, sines[:rank] ** 2 / balance
    return GSVD(left[:, :rank], sigma2, mu2, right[:, :rank], triangle, balance)


def upper_triangle(matrix: Array) -> Array:
    """R of the QR factorisation, by LAPACK's recursive routine, which `qr` does not use."""
    factored = scipy.linalg.lapack.dgeqrt(min(128, *matrix.shape), matrix)[0]
    return np.triu(factored[: matrix.shape[1]])


def _rounding(matrix: Array) -> float:
    return 4 * _EPS * np.sqrt(max(matrix.shape))


def _svd(matrix: Array) -> tuple[Array, Array, Array]:
    try:
        left, values, right = scipy.linalg.svd(matrix, full_matrices=False, check_finite=False)
    except np.linalg.LinAlgError:
        # The fast driver fails to converge on rare matrices.
        left, values, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, values, right.T


def is_singular(triangle: Array) -> bool:
    lengths = np.linalg.norm(triangle, axis=0)
    if len(triangle) < lengths.size or not lengths.all():
        return True
    # Scale the columns, or unknowns in small units would pass for a null space. LAPACK estimates
    # the condition from an LU factorisation, and a triangular matrix is its own.
    scaled = triangle / lengths
    return scipy.linalg.lapack.dgecon(scaled, np.linalg.norm(scaled, 1))[0] < _rounding(triangle)


def row_space(triangle: Array) -> Array:
    """Orthonormal columns that span all but the null space."""
    lengths = np.linalg.norm(triangle, axis=0)
    lengths = np.where(lengths > _rounding(triangle) * lengths.max(), lengths, lengths.max())
    _, values, right = _svd(triangle / lengths)
    seen = right[:, values > 4 * _rounding(triangle) * values[0]]
    return np.linalg.qr(lengths[:, None] * seen).Q
