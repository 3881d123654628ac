"""Linear algebra that treats matrices and matrix-free operators alike."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from savart._errors import InputError
from savart._types import Apply, Array

# SciPy does not export the class in which it wraps a matrix.
_WrappedMatrix = type(aslinearoperator(np.zeros((1, 1))))
LARGEST_ROOT = 5000  # the most rows of a matrix whose root is taken exactly


class Gram(LinearOperator):
    """A penalty operator L of which only LᵀL, its `square`, is known.

    Most solvers need only the square. If L itself is applied, a dense root of it is computed.
    """

    def __init__(self, square: LinearOperator) -> None:
        super().__init__(square.dtype, square.shape)
        self.square = square

    @cached_property
    def root(self) -> Array:
        if self.shape[0] > LARGEST_ROOT:
            raise InputError(
                "This method needs the root of LtL or prior_covariance, which is too costly beyond "
                f"{LARGEST_ROOT:,} unknowns. Use method='hybrid'."
            )
        # Scale to a unit diagonal, or unknowns in small units would pass for a null space.
        square = densify(self.square)
        sizes = np.sqrt(np.maximum(np.diag(square), 0))
        inverse = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        values, vectors = np.linalg.eigh(inverse[:, None] * square * inverse)
        rounding = 4 * np.finfo(float).eps * np.sqrt(values.size) * values[-1]
        return vectors * np.sqrt(np.where(values > rounding, values, 0)) @ vectors.T * sizes

    def _matvec(self, x: Array) -> Array:
        return self.root @ x

    def _rmatvec(self, y: Array) -> Array:
        return self.root.T @ y


def as_given(L: LinearOperator) -> LinearOperator:
    """The operator that the caller gave: L, or LᵀL in its place."""
    return L.square if isinstance(L, Gram) else L


def exact_root(square: LinearOperator) -> LinearOperator:
    """R with RRᵀ = `square`."""
    return aslinearoperator(Gram(square).root.T)


def check_columns(L: LinearOperator, size: int) -> None:
    if L.shape[1] != size:
        raise InputError(f"K has {size} columns but L has {L.shape[1]}; they must agree.")


def check_iterate(*values: Array | float) -> None:
    if not all(np.isfinite(value).all() for value in values):
        raise InputError("The iteration met NaN or inf. Check K, L and the preconditioner.")


def apply_LtL(L: LinearOperator, x: Array) -> Array:
    """LᵀLx."""
    return L.square.matvec(x) if isinstance(L, Gram) else L.rmatvec(L.matvec(x))


def seminorm(L: LinearOperator, x: Array) -> float:
    """‖Lx‖."""
    if not isinstance(L, Gram):
        return norm(L.matvec(x))
    length = norm(x) or 1.0
    return length * float(np.sqrt(max((x / length) @ L.square.matvec(x / length), 0)))


def sparse_square(L: LinearOperator) -> Any:
    """LᵀL if a sparse matrix stands behind L, and else None."""
    matrix = matrix_of(as_given(L))
    if not scipy.sparse.issparse(matrix):
        return None
    matrix = scipy.sparse.csr_array(matrix, dtype=float)
    return matrix if isinstance(L, Gram) else matrix.T @ matrix


def symmetric_operator(size: int, apply: Apply, dtype: Any = float) -> LinearOperator:
    return LinearOperator((size, size), apply, apply, dtype=dtype)


def scale_rows(operator: LinearOperator, weights: Array) -> LinearOperator:
    """diag(weights) times the operator."""
    W = scipy.sparse.diags_array(weights.astype(precision_of(operator)), format="csr")
    return product(aslinearoperator(W), operator)


def product(left: LinearOperator, right: LinearOperator) -> LinearOperator:
    """The product, as a matrix if both are matrices."""
    A, B = matrix_of(left), matrix_of(right)
    if A is not None and B is not None:
        return aslinearoperator(A @ B)
    return aslinearoperator(left) @ aslinearoperator(right)


def norm(vector: Array) -> float:
    """The 2-norm, without the underflow of squaring SI values in single precision."""
    return float(scipy.linalg.norm(vector, check_finite=False))


def to_real(vector: Array) -> Array:
    """A complex vector in real form: its real parts, and then its imaginary parts."""
    return np.concatenate([vector.real, vector.imag])


def to_complex(vector: Array) -> Array:
    real, imaginary = np.split(vector, 2)
    return real + 1j * imaginary


def precision_of(operator: LinearOperator) -> np.dtype:
    """The type in which to iterate: float32 if the operator is, else float64."""
    return np.dtype(np.float32 if operator.dtype == np.float32 else np.float64)


def generic_vector(operator: LinearOperator, seed: int = 0) -> Array:
    """A fixed unit vector in the operator's domain that favours no direction."""
    vector = np.random.default_rng(seed).standard_normal(operator.shape[1])
    return (vector / norm(vector)).astype(precision_of(operator))


def operator_norm(operator: LinearOperator) -> float:
    """The largest singular value, roughly, from a few power iterations."""
    if isinstance(operator, Gram):
        return float(np.sqrt(operator_norm(operator.square)))
    vector = generic_vector(operator)
    length = 0.0
    for apply in (operator.matvec, operator.rmatvec) * 3:
        vector = apply(vector)
        length = norm(vector)
        if not 0 < length < np.inf:
            break
        vector = vector / length
    return length


def is_identity(operator: LinearOperator) -> bool:
    vector = generic_vector(operator)
    return np.array_equal(as_given(operator).matvec(vector), vector)


def matrix_of(operator: LinearOperator) -> Any:
    """The dense or sparse matrix behind an operator, or None if it is matrix-free."""
    return operator.A if isinstance(operator, _WrappedMatrix) else None


def densify(operator: LinearOperator) -> Array:
    """The operator as a float64 array."""
    matrix: Any = operator.root if isinstance(operator, Gram) else matrix_of(operator)
    if matrix is not None:
        return np.asarray(matrix.toarray() if scipy.sparse.issparse(matrix) else matrix, float)
    dense = np.empty(operator.shape, order="F")
    for column in range(operator.shape[1]):
        unit = np.zeros(operator.shape[1], precision_of(operator))
        unit[column] = 1
        dense[:, column] = operator.matvec(unit)
    return dense
