"""Small tools that treat matrices and operators alike."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from savart._types import Array

# SciPy does not export the class in which it wraps a matrix.
_WrappedMatrix = type(aslinearoperator(np.zeros((1, 1))))


def norm(vector: Array) -> float:
    """The 2-norm, without the underflow of squaring SI values in single precision."""
    return float(scipy.linalg.norm(vector, check_finite=False))


def precision_of(operator: LinearOperator) -> np.dtype:
    """The type in which to iterate: float32 if the operator is, else float64."""
    return np.dtype(np.float32 if operator.dtype == np.float32 else np.float64)


def generic_vector(operator: LinearOperator, seed: int = 0) -> Array:
    """A fixed unit vector in the operator's domain that favours no direction."""
    vector = np.random.default_rng(seed).standard_normal(operator.shape[1])
    return (vector / norm(vector)).astype(precision_of(operator))


def operator_norm(operator: LinearOperator) -> float:
    """The largest singular value, roughly, from a few power iterations."""
    vector, length = generic_vector(operator), 0.0
    for apply in (operator.matvec, operator.rmatvec) * 3:
        vector = apply(vector)
        length = norm(vector)
        if not 0 < length < np.inf:
            break
        vector = vector / length
    return length


def is_identity(operator: LinearOperator) -> bool:
    vector = generic_vector(operator)
    return np.array_equal(operator.matvec(vector), vector)


def matrix_of(operator: LinearOperator) -> Any:
    """The dense or sparse matrix behind an operator, or None if it is matrix-free."""
    return operator.A if isinstance(operator, _WrappedMatrix) else None


def densify(operator: LinearOperator) -> Array:
    """The operator as a float64 array."""
    matrix = matrix_of(operator)
    if matrix is not None:
        return np.asarray(matrix.toarray() if scipy.sparse.issparse(matrix) else matrix, float)
    dense = np.empty(operator.shape, order="F")
    for column in range(operator.shape[1]):
        unit = np.zeros(operator.shape[1], precision_of(operator))
        unit[column] = 1
        dense[:, column] = operator.matvec(unit)
    return dense
