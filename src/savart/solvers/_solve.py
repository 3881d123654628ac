"""The entry point for any matrix or operator."""

import warnings
from dataclasses import replace
from typing import Any, Protocol, cast, runtime_checkable

from savart._errors import InputError, SavartWarning, check_choice
from savart._types import Seed
from savart.solvers._inputs import Changes, build_problem, check_adjoint
from savart.solvers._plan import plan
from savart.solvers._problem import Problem
from savart.solvers._solution import Solution
from savart.solvers._solver import Solver
from savart.solvers.choice._rules import Rule, resolve_lam
from savart.solvers.choice._stopping import Stops
from savart.solvers.choice._trace import TraceEstimator
from savart.solvers.direct._direct import Direct
from savart.solvers.krylov._cg import CG
from savart.solvers.krylov._cgne import CGNE
from savart.solvers.krylov._golub_kahan import GolubKahan
from savart.solvers.krylov._subspace import Subspace
from savart.solvers.nonsmooth._splitting import Bounded, TotalVariation

SOLVERS: dict[str, type[Solver]] = {
    "direct": Direct,
    "cg": CG,
    "cgne": CGNE,
    "hybrid": Subspace,
    "golub-kahan": GolubKahan,
}


@runtime_checkable
class Assembled(Protocol):
    """A problem that knows its own structure, and so how each method is best run on it."""

    def _solve(
        self, method: str | Solver, lam: str | float | Rule, changes: Changes, **settings: Any
    ) -> Solution: ...


def resolve_solver(method: object, *, rng: Seed = 0, **settings: Any) -> Solver:
    """The solver that a name or a solver object stands for, with the `settings` that are not None.

    An `rng` other than 0 replaces the solver's own. "auto" is for the caller to settle.
    """
    if isinstance(method, type):
        raise InputError(f"method is a class; pass an instance, {method.__name__}().")
    if not isinstance(method, Solver):
        check_choice("method", method, ["auto", *SOLVERS])
        method = SOLVERS["hybrid" if method == "auto" else cast(str, method)]()
    known = getattr(method, "__dataclass_fields__", ())
    given = {name: value for name, value in settings.items() if value is not None}
    if unknown := [name for name in given if name not in known]:
        raise InputError(
            f"{type(method).__name__} has no use for `{unknown[0]}`. Leave it out, or use an "
            "iterative method such as 'hybrid'."
        )
    given |= {"rng": rng} if rng != 0 and "rng" in known else {}
    return replace(cast(Any, method), **given) if given else method


def solve(
    K: Any,
    b: Any = None,
    L: Any = None,
    method: str | Solver = "auto",
    lam: str | float | Rule = "auto",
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
) -> Solution:
    """Minimise ‖W(Kx − b)‖² + λ‖Lx‖².

    Parameters
    ----------
    K, L
        Real NumPy arrays, SciPy sparse matrices, or SciPy or PyLops operators, square or not.
        L is the identity by default. In place of K and b, pass a whole problem: a `Problem`, or
        one from `savart.assemble`. It brings its L, preconditioner and range of λ.
    b
        The data, one value for each row of K.
    method
        "direct", "cg", "cgne", "hybrid", "golub-kahan", or a solver object. "auto" factorises
        what fits in 1 GiB, and iterates otherwise.
    lam
        A number, a `Rule`, or a rule's name: "auto", "gcv", "wgcv", "rgcv", "likelihood",
        "discrepancy", "upre", "lcurve", "quasi". "cg" and "cgne" take "auto" to mean λ = 0 and
        stop early by themselves.
    penalty
        "tv" puts λ Σ|(Lx)ᵢ| in place of λ‖Lx‖²; see `TotalVariation`.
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

    Returns
    -------
    Solution
        If its status is not ok, a `SavartWarning` says what to try next.

    Raises
    ------
    InputError
        If the input cannot be used.
    """
    check_choice("penalty", penalty, ("smooth", "tv"))
    if method == "auto" and (penalty == "tv" or bounds is not None):
        method = TotalVariation() if penalty == "tv" else Bounded()
    if (penalty == "tv" and not isinstance(method, TotalVariation)) or (
        bounds is not None and not isinstance(method, Bounded | TotalVariation)
    ):
        raise InputError('penalty="tv" and bounds have their own solver; leave method out.')
    changes = Changes(L, x0, preconditioner, truth)
    recorded = bool(history or truth is not None) or None
    settings = {"stop": stop, "trace": trace, "history": recorded, "bounds": bounds, "rng": rng}
    if isinstance(K, Problem | Assembled) and not (b is None and weights is None):
        raise InputError("The problem holds b and the weights already. Give the rest by name.")
    if isinstance(K, Assembled):
        solution = K._solve(method, lam, changes, **settings)
    else:
        problem = K if isinstance(K, Problem) else build_problem(K, b, weights)
        solution = _solve_matrices(problem, method, resolve_lam(lam), changes, **settings)
    if not solution.status.ok:
        warnings.warn(solution.status.advice, SavartWarning, stacklevel=2)
    return solution


def _solve_matrices(
    problem: Problem, method: str | Solver, lam: float | Rule, changes: Changes, **settings: Any
) -> Solution:
    problem, solver = changes.apply(problem), resolve_solver(method)
    if not isinstance(solver, CG | Direct):
        check_adjoint("K", problem.K)
        check_adjoint("L", problem.L)
    if method == "auto":
        problem, solver = plan(problem, lam, settings["history"] or settings["stop"] is not None)
    if (
        isinstance(solver, CG | CGNE)
        and problem.preconditioner
        and changes.preconditioner is not None
    ):
        settings["preconditioner"] = problem.preconditioner(0.0 if isinstance(lam, Rule) else lam)
    return resolve_solver(solver, **settings).solve(problem, lam)
