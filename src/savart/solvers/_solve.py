"""The entry point for any matrix or operator."""

import warnings
from dataclasses import replace
from typing import Any, cast

from savart._errors import InputError, SavartWarning, check_choice
from savart._types import Seed
from savart.solvers._cg import CG
from savart.solvers._cgne import CGNE
from savart.solvers._direct import Direct
from savart.solvers._golub_kahan import GolubKahan
from savart.solvers._inputs import build_problem, check_adjoint
from savart.solvers._nonsmooth import Bounded, TotalVariation
from savart.solvers._plan import Solver, plan
from savart.solvers._rules import Rule, resolve_lam
from savart.solvers._solution import Solution
from savart.solvers._stopping import Stops
from savart.solvers._subspace import Subspace
from savart.solvers._trace import TraceEstimator

SOLVERS: dict[str, type[Solver]] = {
    "direct": Direct,
    "cg": CG,
    "cgne": CGNE,
    "hybrid": Subspace,
    "golub-kahan": GolubKahan,
}


def resolve_solver(method: object) -> Solver:
    """The solver that a name or a solver object stands for. "auto" is for the caller to settle."""
    if isinstance(method, type):
        raise InputError(f"method is a class; pass an instance, {method.__name__}().")
    if isinstance(method, Solver):
        return method
    check_choice("method", method, ["auto", *SOLVERS])
    return SOLVERS["hybrid" if method == "auto" else cast(str, method)]()


def solve(
    K: Any,
    b: Any,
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
        L is the identity by default.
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
    lam, solver = resolve_lam(lam), resolve_solver(method)
    problem = build_problem(
        K, b, L, weights=weights, x0=x0, preconditioner=preconditioner, truth=truth
    )
    if not isinstance(solver, CG | Direct):
        check_adjoint("K", problem.K)
        check_adjoint("L", problem.L)
    history = history or truth is not None
    check_choice("penalty", penalty, ("smooth", "tv"))
    if method == "auto" and (penalty == "tv" or bounds is not None):
        solver = TotalVariation() if penalty == "tv" else Bounded()
    elif method == "auto":
        problem, solver = plan(problem, lam, stepwise=history or stop is not None)

    if (penalty == "tv" and not isinstance(solver, TotalVariation)) or (
        bounds is not None and not isinstance(solver, Bounded | TotalVariation)
    ):
        raise InputError('penalty="tv" and bounds have their own solver; leave method out.')
    settings: dict[str, Any] = {
        "stop": stop,
        "trace": trace,
        "history": history or None,
        "bounds": bounds,
    }
    if rng != 0 and hasattr(solver, "rng"):
        settings["rng"] = rng
    if isinstance(solver, CG | CGNE) and problem.preconditioner is not None:
        settings["preconditioner"] = problem.preconditioner(0.0 if isinstance(lam, Rule) else lam)
    solution = _configured(solver, settings).solve(problem, lam)
    if not solution.status.ok:
        warnings.warn(solution.status.advice, SavartWarning, stacklevel=2)
    return solution


def _configured(solver: Any, settings: dict[str, Any]) -> Solver:
    """The solver with those of the settings that were given."""
    given = {name: value for name, value in settings.items() if value is not None}
    for name in given:
        if name not in getattr(solver, "__dataclass_fields__", ()):
            raise InputError(
                f"{type(solver).__name__} has no use for `{name}`. Leave it out, or use an "
                "iterative method such as 'hybrid'."
            )
    return replace(solver, **given) if given else solver
