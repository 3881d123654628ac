"""Covariances and other symmetric matrices: their tests, and their roots."""

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from savart._errors import InputError
from savart._types import Apply, Array
from savart.solvers import _linear as linear
from savart.solvers._inputs import is_transpose
from savart.solvers.krylov._hybrid import Basis

_SMALL = 1000  # Up to this many rows, an operator is cheaper to treat as a dense matrix.
_LANCZOS_STEPS = 60
_MOST_TERMS = 4096  # of a Chebyshev series
_ROUGH_TERMS = 256


def check_semidefinite(name: str, operator: LinearOperator) -> None:
    if not is_transpose(name, operator, operator.matvec):
        raise InputError(f"{name} is not symmetric. Give the whole matrix, not a triangle or root.")
    lowest, highest = _extremes(operator)
    if highest <= 0 or lowest < -np.sqrt(np.finfo(linear.precision_of(operator)).eps) * highest:
        raise InputError(
            f"{name} must be positive, but its eigenvalues run from {lowest:.3g} to "
            f"{highest:.3g}. Correct it, or add a multiple of the identity."
        )


def whitener(N: LinearOperator) -> LinearOperator:
    """A W with WᵀW = N⁻¹."""
    check_semidefinite("noise_covariance", N)
    matrix = linear.matrix_of(N)
    size = N.shape[0]
    singular = InputError(
        "noise_covariance must be positive definite, but is singular or nearly so. Add the "
        "variance of the white noise to its diagonal."
    )
    if scipy.sparse.issparse(matrix) and matrix.count_nonzero() == np.sum(matrix.diagonal() != 0):
        if matrix.diagonal().min() <= 0:
            raise singular
        return aslinearoperator(scipy.sparse.diags_array(matrix.diagonal() ** -0.5, format="csr"))
    if size <= _SMALL or isinstance(matrix, np.ndarray):
        dense = linear.densify(N)
        try:
            factor = np.linalg.cholesky(dense)
        except np.linalg.LinAlgError:
            raise singular from None
        least_pivot = np.min(np.diag(factor) ** 2 / np.diag(dense))
        if least_pivot < size * np.finfo(linear.precision_of(N)).eps:
            raise singular
        return aslinearoperator(scipy.linalg.solve_triangular(factor, np.eye(size), lower=True))
    if matrix is not None and not np.allclose(variances := matrix.diagonal(), 1):
        if variances.min() <= 0:
            raise singular
        scale = scipy.sparse.diags_array(variances**-0.5, format="csr")
        correlation = aslinearoperator(scale @ matrix @ scale)
        return linear.product(whitener(correlation), aslinearoperator(scale))
    lowest, highest = _extremes(N)
    trial = linear.generic_vector(N).astype(float)
    precision = max(1e-7, 100 * float(np.finfo(linear.precision_of(N)).eps))
    # Lanczos finds the least eigenvalue slowly, so the interval widens until W passes a test.
    for floor in lowest / 2 * 0.2 ** np.arange(4):
        if floor > 1e-6 * highest:
            W = _polynomial(N, lambda t: t**-0.5, (floor, 1.05 * highest), precision / 100)
            if linear.norm(W.matvec(N.matvec(W.matvec(trial))) - trial) < 10 * precision:
                return W
    raise singular


def rough_root(square: LinearOperator) -> LinearOperator:
    """R with RRᵀ = `square`, for drawing samples: exact if small, and else a polynomial."""
    if square.shape[0] <= _SMALL:
        return linear.exact_root(square)
    return _polynomial(square, np.sqrt, (0, 1.05 * _extremes(square)[1]), 1e-5, _ROUGH_TERMS)


def _extremes(operator: LinearOperator) -> tuple[float, float]:
    """The least and greatest eigenvalue; for a large operator, Lanczos' estimates."""
    if operator.shape[0] <= _SMALL:
        values = np.linalg.eigvalsh(linear.densify(operator))
        return values[0], values[-1]
    basis = Basis(operator.shape[0])
    direction = basis.add(linear.generic_vector(operator))
    while direction is not None and len(basis.rows) <= _LANCZOS_STEPS:
        direction = basis.add(operator.matvec(direction.astype(linear.precision_of(operator))))
    projected = basis.coordinates[:, 1:]
    ritz = np.linalg.eigvalsh(projected[: projected.shape[1]])
    return ritz[0], ritz[-1]


def _polynomial(
    A: LinearOperator, f: Apply, ends: tuple[float, float], accuracy: float, most: int = _MOST_TERMS
) -> LinearOperator:
    """f(A) for a symmetric A, by the Chebyshev series of f between `ends`."""
    centre, half = np.mean(ends), np.ptp(ends) / 2
    nodes = centre + half * np.cos(np.linspace(0, np.pi, most + 1))
    terms: Array = scipy.fft.dct(f(np.maximum(nodes, ends[0])), type=1) / most
    terms[[0, -1]] /= 2
    terms = terms[: np.flatnonzero(np.abs(terms) > accuracy * terms[0])[-1] + 1]

    def apply(vector: Array) -> Array:
        last: Array = np.zeros(vector.size)
        later = last
        for index in reversed(range(terms.size)):
            mapped = (A.matvec(last) - centre * last) / half
            last, later = terms[index] * vector.ravel() + (2 if index else 1) * mapped - later, last
        return last

    return linear.symmetric_operator(A.shape[0], apply)
