"""Complex problems as real ones of twice the size: real parts first, then imaginary."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from savart._types import Apply, Array
from savart.solvers._least_squares import Problem
from savart.solvers._linear import Gram, matrix_of, to_complex, to_real


def is_complex(*parts: Any) -> bool:
    return any(part is not None and np.dtype(part.dtype).kind == "c" for part in parts)


def real_operator(operator: LinearOperator) -> LinearOperator:
    """The real matrix [[Re A, −Im A], [Im A, Re A]], or an operator that acts as it."""
    if isinstance(operator, Gram):
        return Gram(real_operator(operator.square))
    A = matrix_of(operator)
    if scipy.sparse.issparse(A):
        imaginary = A.imag if is_complex(A) else None
        blocks = [[A.real, None if imaginary is None else -imaginary], [imaginary, A.real]]
        return aslinearoperator(scipy.sparse.block_array(blocks, format="csr"))
    if A is not None:
        return aslinearoperator(np.block([[A.real, -A.imag], [A.imag, A.real]]))
    rows, columns = operator.shape
    forward = on_parts(operator.matvec, is_complex(operator))
    back = on_parts(operator.rmatvec, is_complex(operator))
    is_single = operator.dtype in (np.float32, np.complex64)
    return LinearOperator((2 * rows, 2 * columns), forward, back, dtype="f4" if is_single else "f8")


def real_problem(problem: Problem) -> Problem:
    """The problem with real operators and weights. Its x0 and truth are left as they are."""
    observed, weights, inverse = problem.observed, problem.weights, problem.preconditioner
    return replace(
        problem,
        K=real_operator(problem.K),
        L=real_operator(problem.L),
        b=to_real(problem.b),
        parts=2,
        observed=None if observed is None else np.tile(observed, 2),
        weights=None if weights is None else np.tile(weights, 2),
        preconditioner=inverse and (lambda lam: on_parts(inverse(lam))),
        colour=problem.colour and on_parts(problem.colour),
    )


def on_parts(apply: Apply, takes_complex: bool = False) -> Apply:
    """`apply` for vectors in real form. Unless it `takes_complex`, it gets each part in turn."""

    def in_real_form(vector: Array) -> Array:
        if takes_complex:
            return to_real(apply(to_complex(vector.ravel())))
        real, imaginary = (np.array(apply(part)) for part in np.split(vector.ravel(), 2))
        return to_real(real + 1j * imaginary)

    return in_real_form
