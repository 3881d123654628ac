"""The standard form: one real least-squares problem, however the caller stated the objective."""

from dataclasses import dataclass, replace
from typing import Any

import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from savart._errors import InputError
from savart._types import Apply, Array
from savart.solvers import _linear as linear
from savart.solvers._inputs import RightHandSide, as_array, as_operator, as_preconditioner
from savart.solvers._least_squares import Problem, with_penalty
from savart.solvers.forms._complex import is_complex, on_parts, real_operator, real_problem
from savart.solvers.forms._covariance import check_semidefinite, whitener


@dataclass(frozen=True, eq=False)
class ObjectiveTerms:
    """The arguments of `solve` that state the penalty and the noise; None where not given."""

    L: Any = None
    LtL: Any = None
    prior_covariance: Any = None
    noise_covariance: Any = None

    def __post_init__(self) -> None:
        penalties = {"L": self.L, "LtL": self.LtL, "prior_covariance": self.prior_covariance}
        given = [name for name, value in penalties.items() if value is not None]
        if len(given) > 1:
            raise InputError(
                f"{given[0]} and {given[1]} both state the penalty. Give one of them; for a sum "
                "of penalties, give L as a list."
            )

    @property
    def is_several(self) -> bool:
        """Whether L is a list of penalties, and not a matrix as a list of rows."""
        if not isinstance(self.L, list | tuple):
            return False
        return any(L is None or hasattr(L, "matvec") or _dimensions(L) == 2 for L in self.L)

    @property
    def is_empty(self) -> bool:
        return all(term is None for term in vars(self).values())


def _dimensions(value: Any) -> int:
    return value.ndim if hasattr(value, "ndim") else as_array("L", value).ndim


class StandardForm:
    """The caller's objective, rewritten as ‖Kx − b‖² + λ‖Lx‖² with real K, L and b.

    A noise covariance N becomes a factor W of K and b, with WᵀW = N⁻¹. A reference x_ref is
    subtracted from the unknowns. Complex vectors become real ones of twice the length. `inverse`
    is the caller's preconditioner, or None.

    Attributes
    ----------
    problem
        Holds K and L. `with_data` adds each right-hand side.
    penalties
        The operators of a list of L, which then replace the problem's L. Otherwise it is empty.
    covariance
        The prior covariance, which then replaces the problem's L. Otherwise it is None.
    is_complex, is_whitened, is_preconditioned
        Whether the caller gave any complex number, a noise covariance, or a preconditioner.
    """

    def __init__(
        self, problem: Problem, terms: ObjectiveTerms, columns: list[RightHandSide], inverse: Any
    ) -> None:
        rows, size = problem.K.shape
        several = [_penalty(L, size) for L in terms.L] if terms.is_several else []
        square = _square("LtL", terms.LtL, size, "column")
        C = _square("prior_covariance", terms.prior_covariance, size, "column")
        N = _square("noise_covariance", terms.noise_covariance, rows, "row")
        single = None if several or terms.L is None else _penalty(terms.L, size)
        vectors = [vector for c in columns for vector in (c.b, c.x_ref)]
        operators: list[Any] = [single, square, C, N, *several]
        self.is_complex = is_complex(problem.K, problem.L, *operators, *vectors)
        if not self.is_complex and is_complex(*(c.x0 for c in columns)):
            raise InputError("x0 is complex, but K, L and b are real. Give its real part.")
        if self.is_complex:
            problem = real_problem(problem)
            single, square, C, N, *several = (A and real_operator(A) for A in operators)
        for name, operator in (("LtL", square), ("prior_covariance", C)):
            if operator is not None:
                check_semidefinite(name, operator)
        self._W = None if N is None else whitener(N)
        self.is_whitened = N is not None
        if self._W is not None:
            if problem.weights is not None or problem.observed is not None or problem.colour:
                raise InputError(
                    "weights and noise_covariance both state the noise. Give one of them; to "
                    "leave data out, take their rows out of K, b and the covariance."
                )
            whitened = linear.product(self._W, problem.K)
            problem = replace(problem, K=whitened, lam_bounds=None, lam_guess=None)
        if (L := single if square is None else linear.Gram(square)) is not None:
            problem = with_penalty(problem, L)
        if C is not None:
            identity = _penalty(None, C.shape[0])
            problem = with_penalty(replace(problem, preconditioner=None), identity)
        self.is_preconditioned = inverse is not None
        if self.is_preconditioned:
            given = as_preconditioner(inverse, size)
            inverse = (lambda lam: on_parts(given(lam))) if self.is_complex else given
            problem = replace(problem, preconditioner=inverse)
        self.problem = problem
        self.penalties = several
        self.covariance = C

    def substituted(self, root: LinearOperator) -> Problem:
        """The problem for u, where x = root · u and the covariance is root · rootᵀ."""
        return replace(self.problem, K=linear.product(self.problem.K, root))

    def with_data(self, problem: Problem, column: RightHandSide, to_x: Apply | None) -> Problem:
        """`problem` for one right-hand side. `to_x` maps its unknowns to x − x_ref."""
        b, reference, x0 = (self._real(v) for v in (column.b, column.x_ref, column.x0))
        b = b if self._W is None else self._W.matvec(b)
        if reference is not None:
            b = b - self.problem.K.matvec(reference)
            x0 = None if x0 is None else x0 - reference

        def lift(unknowns: Array) -> Array:
            x = self.as_x(unknowns, to_x)
            return x if column.x_ref is None else x + column.x_ref

        return replace(problem, b=b, x0=None if to_x else x0, truth=column.truth, lift=lift)

    def as_x(self, unknowns: Array, to_x: Apply | None) -> Array:
        """x − x_ref, for the unknowns of the standard form."""
        x = unknowns if to_x is None else to_x(unknowns)
        return linear.to_complex(x) if self.is_complex else x

    def data_and_misfit(self, column: RightHandSide, x: Array) -> tuple[Array, Array]:
        """Wb and W(b − Kx), for the caller's x."""
        problem = self.with_data(self.problem, replace(column, x_ref=None), None)
        misfit = problem.misfit(self._real(x))
        if self.is_complex:
            return linear.to_complex(problem.b), linear.to_complex(misfit)
        return problem.b, misfit

    def _real(self, vector: Array | None) -> Any:
        return linear.to_real(vector) if self.is_complex and vector is not None else vector


def _penalty(L: Any, size: int) -> LinearOperator:
    L = as_operator("L", scipy.sparse.identity(size) if L is None else L)
    linear.check_columns(L, size)
    return L


def _square(name: str, value: Any, size: int, side: str) -> LinearOperator | None:
    """The argument as a symmetric operator of this size. A vector stands for a diagonal."""
    if value is None:
        return None
    if not (hasattr(value, "matvec") or scipy.sparse.issparse(value)):
        value = as_array(name, value)
        value = scipy.sparse.diags_array(1.0 * value) if value.ndim == 1 else value
    operator = as_operator(name, value)
    if operator.shape != (size, size):
        raise InputError(
            f"{name} has shape {operator.shape}, but needs a row and a column for each {side} of "
            f"K: shape {(size, size)}."
        )
    if linear.matrix_of(operator) is None:  # A symmetric operator needs no rmatvec of its own.
        return linear.symmetric_operator(size, operator.matvec, operator.dtype)
    return operator
