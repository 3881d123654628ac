"""Turns what a user passes to `solve` into a checked `Problem`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from savart._errors import InputError
from savart._types import Apply, Array
from savart.solvers._linear import matrix_of, precision_of, scale_rows
from savart.solvers._problem import Problem, with_penalty


@dataclass(frozen=True, eq=False)
class Changes:
    """What the caller of `solve` puts in place of a problem's own parts; None keeps each."""

    L: Any = None
    x0: Any = None
    preconditioner: Any = None
    truth: Any = None

    def __bool__(self) -> bool:
        return any(part is not None for part in vars(self).values())

    def apply(self, problem: Problem) -> Problem:
        columns = problem.K.shape[1]
        if self.L is not None:
            problem = with_penalty(problem, as_operator("L", self.L))
        parts: dict[str, Any] = {
            name: as_vector(name, vector, columns, "column")
            for name, vector in (("x0", self.x0), ("truth", self.truth))
            if vector is not None
        }
        if self.preconditioner is not None:
            parts["preconditioner"] = as_preconditioner(self.preconditioner, columns)
        return replace(problem, **parts)


def build_problem(K: Any, weights: Any) -> Problem:
    """Check shapes and values, and fold the weights into K. L is the identity, and b zero."""
    K = as_operator("K", K)
    rows, columns = K.shape
    L = aslinearoperator(scipy.sparse.identity(columns, precision_of(K), "csr"))
    observed = None
    if weights is not None:
        weights = as_vector("weights", weights, rows, "row")
        if np.iscomplexobj(weights) or weights.min() < 0 or not weights.any():
            raise InputError("weights must be zero or more, and not all zero. Use 1/σ.")
        observed, K = None if weights.all() else weights > 0, scale_rows(K, weights)
    return Problem(K=K, b=np.zeros(rows), L=L, observed=observed, weights=weights)


def weighted_data(problem: Problem, b: Any) -> Array:
    b, weights = as_vector("b", b, problem.K.shape[0], "row", finite=False), problem.weights
    if weights is not None:
        b = weights * np.where(weights > 0, b, 0)
    if not np.isfinite(b).all():
        raise InputError(
            f"b holds {np.count_nonzero(~np.isfinite(b))} NaN or infinite values. To leave them "
            "out, pass weights=np.isfinite(b)."
        )
    return b


def as_array(name: str, value: Any) -> Array:
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them; weights of zero leave data out.")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} must be a regular array of numbers: {error}") from None
    _check_numbers(name, array.dtype)
    return array


def _check_numbers(name: str, dtype: np.dtype) -> None:
    if dtype.kind not in "biufc":
        raise InputError(f"{name} must hold complex or real numbers, not {dtype}.")


def as_vector(name: str, value: Any, length: int, side: str, *, finite: bool = True) -> Array:
    vector = as_array(name, value)
    vector = vector.astype(complex if np.iscomplexobj(vector) else float)
    if vector.shape != (length,):
        raise InputError(
            f"{name} has shape {vector.shape}, but needs one value for each {side} of K: "
            f"shape ({length},). Flatten an image with ravel()."
        )
    if finite and not np.isfinite(vector).all():
        raise InputError(f"{name} holds NaN or infinite values. Replace them.")
    return vector


def as_operator(name: str, value: Any) -> LinearOperator:
    if isinstance(value, LinearOperator) and matrix_of(value) is not None:
        value = matrix_of(value)
    if hasattr(value, "matvec"):
        operator = aslinearoperator(value)
        _check_numbers(name, np.dtype(operator.dtype))
        return operator
    sparse = scipy.sparse.issparse(value)
    matrix = value if sparse else as_array(name, value)
    _check_numbers(name, matrix.dtype)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"{name} must be a matrix or an operator; it has shape {matrix.shape}.")
    matrix = scipy.sparse.csr_array(matrix) if sparse else matrix
    if not np.isfinite(matrix.data if sparse else matrix).all():
        raise InputError(f"{name} holds NaN or infinite values. Replace them.")
    dtype = complex if matrix.dtype.kind == "c" else precision_of(matrix)
    return aslinearoperator(matrix.astype(dtype, copy=False))


def as_preconditioner(value: Any, size: int) -> Callable[[float], Apply]:
    if hasattr(value, "shape") or not callable(value):
        operator = as_operator("preconditioner", value)
        if operator.shape != (size, size):
            raise InputError(f"preconditioner has shape {operator.shape}, not {(size, size)}.")
        return lambda lam: operator.matvec

    def for_lam(lam: float) -> Apply:
        apply = value(lam)
        if not callable(apply):
            raise InputError(
                "A function given as preconditioner must map lam to a function of a vector. Wrap "
                "a fixed preconditioner in a LinearOperator."
            )
        return apply

    return for_lam
