"""Turns what a user passes to `solve` into a checked `Problem`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from savart._errors import InputError
from savart._types import Apply, Array
from savart.solvers._linear import generic_vector, matrix_of, norm, precision_of
from savart.solvers._problem import Problem, balance_of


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
            problem = _with_penalty(problem, _as_operator("L", self.L))
        parts: dict[str, Any] = {
            name: _as_vector(name, vector, columns, "column")
            for name, vector in (("x0", self.x0), ("truth", self.truth))
            if vector is not None
        }
        if self.preconditioner is not None:
            parts["preconditioner"] = _as_preconditioner(self.preconditioner, columns)
        return replace(problem, **parts)


def _with_penalty(problem: Problem, L: LinearOperator) -> Problem:
    """The problem with another L, to which its preconditioner and guess at λ are rescaled."""
    K, precondition, guess = problem.K, problem.preconditioner, problem.lam_guess
    if L.shape[1] != K.shape[1]:
        raise InputError(f"K has {K.shape[1]} columns but L has {L.shape[1]}; they must agree.")
    if precondition is None or not guess:
        return replace(problem, L=L, preconditioner=None, lam_guess=None, lam_bounds=None)
    check_adjoint("L", L)
    # The noise that the fit lets through lies in the modes where the penalty takes over.
    noise = precondition(guess)(K.rmatvec(generic_vector(K.T)))
    scale = balance_of(norm(problem.L.matvec(noise)), norm(L.matvec(noise)))
    low, high = problem.lam_range()
    return replace(
        problem,
        L=L,
        preconditioner=lambda lam: precondition(lam / scale),
        lam_guess=guess * scale,
        lam_bounds=(low * scale, high * scale),
    )


def build_problem(K: Any, b: Any, weights: Any) -> Problem:
    """Check shapes and values, and fold the weights into K and b. L is the identity."""
    K = _as_operator("K", K)
    rows, columns = K.shape
    L = aslinearoperator(scipy.sparse.identity(columns, precision_of(K), "csr"))
    if b is None:
        raise InputError("b is missing. Give the data, or a whole problem in place of K.")
    b = _as_vector("b", b, rows, "row", finite=False)
    observed = None
    if weights is not None:
        weights = _as_vector("weights", weights, rows, "row")
        if weights.min() < 0 or not weights.any():
            raise InputError("weights must be zero or more, and not all zero. Use 1/σ.")
        observed = None if weights.all() else weights > 0
        K, b = _scale_rows(K, weights), weights * np.where(weights > 0, b, 0)
    if not np.isfinite(b).all():
        raise InputError(
            f"b holds {np.count_nonzero(~np.isfinite(b))} NaN or infinite values. To leave them "
            "out, pass weights=np.isfinite(b)."
        )
    return Problem(K=K, b=b, L=L, observed=observed, weights=weights)


def check_adjoint(name: str, operator: LinearOperator) -> None:
    """Refuse an operator whose `rmatvec` is missing or wrong: it would solve another problem."""
    if matrix_of(operator) is not None:
        return
    u = generic_vector(operator)
    image = operator.matvec(u)
    v = generic_vector(operator.T, seed=1)
    try:
        back = operator.rmatvec(v)
    except NotImplementedError:
        raise InputError(
            f"{name} has no rmatvec. Give it one that applies its transpose."
        ) from None
    typical = norm(image) / np.sqrt(v.size) + norm(back) / np.sqrt(u.size)
    if not np.isfinite(typical):
        raise InputError(f"{name} gives NaN or infinite values. Check the operator.")
    if abs(v @ image - u @ back) > 1e-3 * typical:
        raise InputError(f"{name}.rmatvec is not the transpose of {name}.matvec. Correct it.")


def _real_array(name: str, value: Any) -> Array:
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them; weights of zero leave data out.")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} must be a regular array of numbers: {error}") from None
    _check_real(name, array.dtype)
    return array


def _check_real(name: str, dtype: np.dtype) -> None:
    if dtype.kind == "c":
        raise InputError(f"{name} is complex. Stack its real and imaginary parts.")
    if dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {dtype}.")


def _as_vector(name: str, value: Any, length: int, side: str, *, finite: bool = True) -> Array:
    vector = _real_array(name, value).astype(float)
    if vector.shape != (length,):
        raise InputError(
            f"{name} has shape {vector.shape}, but needs one value for each {side} of K: "
            f"shape ({length},). Flatten an image with ravel()."
        )
    if finite and not np.isfinite(vector).all():
        raise InputError(f"{name} holds NaN or infinite values. Replace them.")
    return vector


def _as_operator(name: str, value: Any) -> LinearOperator:
    if isinstance(value, LinearOperator) and matrix_of(value) is not None:
        value = matrix_of(value)
    if hasattr(value, "matvec"):
        operator = aslinearoperator(value)
        _check_real(name, np.dtype(operator.dtype))
        return operator
    sparse = scipy.sparse.issparse(value)
    matrix = value if sparse else _real_array(name, value)
    _check_real(name, matrix.dtype)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"{name} must be a matrix or an operator; it has shape {matrix.shape}.")
    matrix = scipy.sparse.csr_array(matrix) if sparse else matrix
    if not np.isfinite(matrix.data if sparse else matrix).all():
        raise InputError(f"{name} holds NaN or infinite values. Replace them.")
    return aslinearoperator(matrix.astype(precision_of(matrix), copy=False))


def _scale_rows(K: LinearOperator, weights: Array) -> LinearOperator:
    W = scipy.sparse.diags_array(weights.astype(precision_of(K)), format="csr")
    matrix = matrix_of(K)
    return aslinearoperator(W) @ K if matrix is None else aslinearoperator(W @ matrix)


def _as_preconditioner(value: Any, size: int) -> Callable[[float], Apply]:
    if hasattr(value, "shape") or not callable(value):
        operator = _as_operator("preconditioner", value)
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
