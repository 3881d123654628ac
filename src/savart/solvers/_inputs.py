"""Checks on the arrays and operators that a caller passes to `solve`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from savart._errors import InputError
from savart._types import Apply, Array
from savart.solvers._least_squares import Problem
from savart.solvers._linear import Gram, matrix_of, norm, precision_of, scale_rows

_ADJOINT_TOLERANCE = 1e-3
_ADJOINT_TRIALS = 4


def build_problem(K: Any, b: Any, weights: Any) -> Problem:
    """K if it is a whole problem. Otherwise check it, and fold the weights into it.

    L is then the identity, and b is zero until each right-hand side takes its place.
    """
    if isinstance(K, Problem):
        if b is not None or weights is not None:
            raise InputError("The problem holds b and the weights already. Give the rest by name.")
        return K
    if b is None:
        raise InputError("b is missing. Give the data, or a whole problem in place of K.")
    K = as_operator("K", K)
    rows, columns = K.shape
    L = aslinearoperator(scipy.sparse.identity(columns, precision_of(K), "csr"))
    observed = None
    if weights is not None:
        weights = as_vector("weights", weights, rows, "row")
        if np.iscomplexobj(weights) or weights.min() < 0 or not weights.any():
            raise InputError("weights must be zero or more, and not all zero. Use 1/σ.")
        observed = None if weights.all() else weights > 0
        K = scale_rows(K, weights)
    return Problem(K=K, b=np.zeros(rows), L=L, observed=observed, weights=weights)


@dataclass(frozen=True, eq=False)
class RightHandSide:
    """The vectors of one right-hand side, with b weighted."""

    b: Array
    x0: Array | None
    x_ref: Array | None
    truth: Array | None


def right_hand_sides(problem: Problem, b: Any, **unknowns: Any) -> tuple[list[RightHandSide], bool]:
    """One `RightHandSide` for each column of b, and whether b is a matrix.

    `unknowns` are x0, x_ref and truth. Each may be one vector for all, or a matrix like b.
    """
    rows, size = problem.K.shape
    data = problem.b if b is None else as_array("b", b)
    is_many = data.ndim == 2 and len(data) == rows and data.size > 0
    vectors = list(data.T) if is_many else [data]
    if b is not None:
        vectors = [_weighted_data(problem, vector) for vector in vectors]

    def pick(name: str, index: int) -> Array | None:
        if (value := unknowns[name]) is None:
            return getattr(problem, name, None)
        value = as_array(name, value)
        is_each = is_many and value.shape == (size, len(vectors))
        return as_vector(name, value[:, index] if is_each else value, size, "column")

    picked = ({name: pick(name, index) for name in unknowns} for index in range(len(vectors)))
    return [RightHandSide(v, **own) for v, own in zip(vectors, picked, strict=True)], is_many


def _weighted_data(problem: Problem, b: Any) -> Array:
    """Wb, with zeros for the data that are left out."""
    b = as_vector("b", b, problem.K.shape[0], "row", finite=False)
    weights = problem.weights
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
    """The argument as a function from λ to an approximate inverse."""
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


def check_transpose(name: str, operator: LinearOperator) -> None:
    """Refuse an operator whose `rmatvec` is missing or wrong: it would solve another problem."""
    if matrix_of(operator) is not None or isinstance(operator, Gram):
        return
    try:
        matches = is_transpose(name, operator, operator.rmatvec)
    except NotImplementedError:
        raise InputError(
            f"{name} has no rmatvec. Give it one that applies its transpose. For a square K "
            "without one, use method='gmres'."
        ) from None
    if not matches:
        raise InputError(
            f"{name}.rmatvec is not the transpose of {name}.matvec. Correct it, or pass "
            "check_adjoint=False if the pair is unmatched on purpose."
        )


def is_transpose(name: str, operator: LinearOperator, backward: Apply) -> bool:
    """Whether vᵀ(Au) = uᵀ backward(v) for random u and v, to the operator's own accuracy."""
    rng = np.random.default_rng(0)
    dtype = precision_of(operator)

    def applied(apply: Apply, vector: Array) -> Array:
        # Copy both ways, as an operator may work in place or reuse its output.
        return np.array(apply(vector.astype(dtype)).real, float)

    mismatches, sizes, noises = [], [], []
    for _ in range(_ADJOINT_TRIALS):
        v, u = (rng.standard_normal(n).astype(dtype).astype(float) for n in operator.shape)
        image, back = applied(operator.matvec, u), applied(backward, v)
        sizes.append(norm(image) + norm(back))
        if not np.isfinite(sizes[-1]):
            raise InputError(f"{name} gives NaN or infinite values. Check the operator.")
        mismatches.append(v @ image - u @ back)
        if norm(np.array(mismatches)) <= _ADJOINT_TOLERANCE * norm(np.array(sizes)):
            return True
        # An operator that rounds or iterates inside is only nearly linear. Measure how nearly.
        other = rng.standard_normal(u.size)
        summed = applied(operator.matvec, u + other) - applied(operator.matvec, other)
        noises.append(min(norm(summed - image), 0.01 * sizes[-1]))
    return norm(np.array(mismatches)) <= 4 * norm(np.array(noises))
