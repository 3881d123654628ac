"""The entry point for any matrix or operator."""

from typing import Any, Protocol, runtime_checkable

import numpy as np

from savart._errors import CodedWarning, InputError, warn_of
from savart._types import Array, Seed
from savart.solvers._adjoint import check_adjoint as test_adjoint
from savart.solvers._inputs import (
    Changes,
    as_array,
    as_operator,
    as_vector,
    build_problem,
    weighted_data,
)
from savart.solvers._job import Job
from savart.solvers._methods import method_for
from savart.solvers._problem import Problem
from savart.solvers._solution import Solution, Solutions, Status
from savart.solvers._solver import Solver
from savart.solvers.choice._rules import Rule
from savart.solvers.choice._stopping import Stops
from savart.solvers.choice._trace import TraceEstimator
from savart.solvers.report._source import Origin, attached
from savart.solvers.statement._complex import is_complex
from savart.solvers.statement._statement import Column, Statement, Terms


@runtime_checkable
class Assembled(Protocol):
    """A problem that knows its own structure, and so how each method is best run on it."""

    def _solve(
        self, method: str | Solver, lam: str | float | Rule, changes: Changes, **settings: Any
    ) -> tuple[Solution, bool]:
        """The solution, and whether it minimises the quadratic objective."""

    def _matrices(self) -> Problem: ...

    def _guarded(self, lam: Any, guess: float | None) -> float | Rule:
        """The rule as it suits this problem, where the λ to start from is `guess`."""


def solve(
    K: Any,
    b: Any = None,
    L: Any = None,
    method: str | Solver = "auto",
    lam: Any = "auto",
    *,
    penalty: str = "smooth",
    bounds: tuple[Any, Any] | None = None,
    weights: Any = None,
    x0: Any = None,
    preconditioner: Any = None,
    stop: Stops = None,
    trace: TraceEstimator | None = None,
    history: bool = False,
    truth: Any = None,
    rng: Seed = 0,
    x_ref: Any = None,
    LtL: Any = None,
    prior_covariance: Any = None,
    noise_covariance: Any = None,
    check_adjoint: bool = True,
) -> Any:
    """Minimise ‖W(Kx − b)‖² + λ‖Lx‖².

    Parameters
    ----------
    K, L
        NumPy arrays, SciPy sparse matrices, or SciPy or PyLops operators: real or complex, square
        or not. L is the identity by default, and a list of them is a sum of penalties. In place
        of K and b, pass a whole problem: a `Problem`, or one from `savart.assemble`. It brings
        its L, preconditioner and range of λ.
    b
        The data, one value for each row of K; or a matrix whose columns are solved for in turn.
    method
        "direct", "cg", "cgne", "hybrid", "golub-kahan", "gmres", "tsvd", "lplq", "flsqr", or a
        solver object. "auto" factorises or iterates, whichever costs less.
    lam
        A number, a `Rule`, or a rule's name: "auto", "gcv", "wgcv", "rgcv", "likelihood",
        "discrepancy", "upre", "lcurve", "quasi". "cg" and "cgne" take "auto" to mean λ = 0 and
        stop early by themselves. For a list of L: one rule, or a list of numbers and "auto".
    penalty
        "tv" puts λ Σ|(Lx)ᵢ| in place of λ‖Lx‖²; see `TotalVariation`. "adaptive" learns a
        weight for each row of L; see `Adaptive`.
    bounds
        (lower, upper) on x, such as (0, None); see `Bounded`.
    weights
        The diagonal of W: 1/σ for each datum. A weight of zero leaves a datum out, even a NaN.
    x0
        A start guess for iterative methods. It never changes the objective.
    preconditioner
        An approximate inverse of KᵀW²K + λLᵀL (for "cg", of K): a matrix, an operator, or a
        function that maps λ to a function of a vector, such as `SparseCholesky`.
    stop
        A stopping rule or a list of them; the first to fire ends the iteration.
    trace, rng
        The estimator of the influence matrix's trace, and the seed of its probes.
    history, truth
        Whether to record each step, and the true x, which also turns the record on.
    x_ref
        The penalty becomes λ‖L(x − x_ref)‖².
    LtL, prior_covariance
        In place of L: the matrix LᵀL, or a covariance C for the penalty λ xᵀC⁻¹x.
    noise_covariance
        In place of `weights`: N, for the misfit (Kx − b)ᵀN⁻¹(Kx − b). A vector is its diagonal.
    check_adjoint
        Whether to test that each operator's `rmatvec` is its transpose.

    Returns
    -------
    Solution
        Or `Solutions`, if b has columns. If a status is not ok, a `SavartWarning` says what to try.

    Raises
    ------
    InputError
        If the input cannot be used.
    """
    method = method_for(method, penalty, bounds)
    terms = Terms(L, LtL, prior_covariance, noise_covariance)
    recorded = bool(history or truth is not None) or None
    settings = {"stop": stop, "trace": trace, "history": recorded, "bounds": bounds, "rng": rng}
    is_whole = isinstance(K, Problem | Assembled)
    if is_whole and not (b is None and weights is None):
        raise InputError("The problem holds b and the weights already. Give the rest by name.")
    if not is_whole and b is None:
        raise InputError("b is missing. Give the data, or a whole problem in place of K.")
    if isinstance(K, Assembled) and terms.is_plain and x_ref is None:
        changes = Changes(L, x0, preconditioner, truth)
        solution = _solve_assembled(K, method, lam, changes, check_adjoint, settings)
        if not solution.status.ok:
            warn_of([solution.status.advice])
        return solution

    base = (
        K._matrices() if isinstance(K, Assembled) else K if is_whole else build_problem(K, weights)
    )
    columns, is_many = _columns(base, b, x0=x0, x_ref=x_ref, truth=truth)
    statement = Statement(base, terms, columns, preconditioner)
    if isinstance(K, Assembled) and not statement.penalties:
        lam = K._guarded(lam, statement.problem.lam_guess)
    job = Job(
        statement, method, lam, settings, columns=len(columns), steers=preconditioner is not None
    )
    if check_adjoint:
        job.check_adjoints()
    solutions = Solutions(map(job.solve, columns))
    for index, solution in enumerate(solutions):
        if advice := solution.status.advice:
            prefix = f"Column {index} of b: " if is_many else ""
            warn_of([CodedWarning(advice.code, prefix + advice)])
    return solutions if is_many else solutions[0]


def _columns(problem: Problem, b: Any, **unknowns: Any) -> tuple[list[Column], bool]:
    """The vectors for each column of b, and whether b has columns."""
    rows, size = problem.K.shape
    data = problem.b if b is None else as_array("b", b)
    is_many = data.ndim == 2 and len(data) == rows and data.size > 0
    count = data.shape[1] if is_many else 1

    def pick(name: str, index: int) -> Array | None:
        if (value := unknowns[name]) is None:
            return getattr(problem, name, None)
        value = as_array(name, value)
        is_each = is_many and value.shape == (size, count)
        return as_vector(name, value[:, index] if is_each else value, size, "column")

    vectors = (
        [data]
        if b is None
        else [weighted_data(problem, v) for v in (data.T if is_many else [data])]
    )
    return [
        Column(vector, **{name: pick(name, index) for name in unknowns})
        for index, vector in enumerate(vectors)
    ], is_many


def _solve_assembled(
    whole: Assembled,
    method: str | Solver,
    lam: Any,
    changes: Changes,
    check_adjoint: bool,
    settings: dict[str, Any],
) -> Solution:
    L = None if changes.L is None else as_operator("L", changes.L)
    if is_complex(L, None if changes.x0 is None else as_array("x0", changes.x0)):
        raise InputError("The currents of a map are real, so L and x0 must not be complex.")
    if L is not None and check_adjoint:
        test_adjoint("L", L)
    solution, is_quadratic = whole._solve(method, lam, changes, **settings)

    def problem() -> Problem:
        return changes.apply(whole._matrices())

    def data_and_misfit() -> tuple[Array, Array]:
        return (matrices := problem()).b, matrices.misfit(solution.x)

    origin = Origin(
        lambda: (problem(), np.asarray),
        data_and_misfit,
        solution,
        is_quadratic and solution.status != Status.STOPPED_BY_RULE,
    )
    return attached(solution, origin)
