"""`solve`, the entry point: it checks the arguments, and runs a solver on each b."""

from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator

from savart._errors import CodedWarning, InputError, warn_of
from savart._types import Apply, Array, Seed
from savart.solvers._automatic import AutomaticSolver, fits_densely, preconditioned, prefers_dense
from savart.solvers._base import Iterative, Lam, Problem, Rule, Solution, Solver, Status, Traits
from savart.solvers._inputs import RightHandSide, build_problem, check_transpose, right_hand_sides
from savart.solvers._linear import apply_LtL, exact_root, generic_vector, norm
from savart.solvers._methods import method_for, resolve_solver
from savart.solvers._solution import Solutions
from savart.solvers.choice._rules import Auto, resolve_lam
from savart.solvers.choice._stopping import Stops, resolve_stops
from savart.solvers.choice._trace import TraceEstimator
from savart.solvers.forms._covariance import rough_root
from savart.solvers.forms._multiparameter import resolve_lams, solve_several, stack_penalties
from savart.solvers.forms._standard_form import ObjectiveTerms, StandardForm
from savart.solvers.krylov._cg import ConjugateGradients
from savart.solvers.krylov._gmres import GMRES
from savart.solvers.krylov._golub_kahan import GeneralisedGolubKahan, GolubKahan
from savart.solvers.krylov._subspace import Subspace
from savart.solvers.nonsmooth._adaptive import Adaptive
from savart.solvers.nonsmooth._total_variation import TotalVariation, box_of
from savart.solvers.report._diagnostics import diagnose
from savart.solvers.report._variance import SolvedProblem, is_invertible


class StructuredProblem(Protocol):
    """A problem that knows how each method and penalty is best run on it, such as a map's."""

    @property
    def _matrices(self) -> Problem: ...

    def _solve(
        self, matrices: Problem, method: str | Solver, lam: Lam, penalty: str, settings: dict
    ) -> Solution:
        """Solve `matrices`, which are its own with whatever the caller has changed."""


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
        solver object. "fft" and "hann" filter a periodic problem; see `Fourier`.
        "auto" factorises or iterates, whichever costs less.
    lam
        A number, a `Rule`, or a rule's name: "auto", "gcv", "wgcv", "rgcv", "likelihood",
        "discrepancy", "upre", "lcurve", "quasi". "cg" and "cgne" take "auto" to mean λ = 0 and
        stop early by themselves. For a list of L: one rule, or a list of numbers and "auto".
    penalty
        "tv" puts λ Σ|(Lx)ᵢ| in place of λ‖Lx‖²; see `TotalVariation`. "adaptive" learns a
        weight for each row of L; see `Adaptive`. For a map with its own L, these and "auto" are
        the priors of `savart.reconstruct`.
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

    Examples
    --------
    >>> import numpy as np
    >>> import savart
    >>> from savart.problems import gravity
    >>> case = gravity(64)
    >>> L = np.diff(np.eye(64), 2, axis=0)
    >>> solution = savart.solve(case.K, case.b, L)
    >>> print(solution.status, case.error(solution.x) < 0.1)
    converged True
    """
    terms = ObjectiveTerms(L, LtL, prior_covariance, noise_covariance)
    structure = K if hasattr(type(K), "_matrices") else None
    # A map has its own priors for its own L. Any other penalty brings a solver with it.
    is_general = bounds is not None or isinstance(method, TotalVariation | Adaptive)
    if is_general or not (structure and terms.is_empty):
        method = method_for(method, penalty, bounds)
        penalty = "smooth"
    recorded = True if history or truth is not None else None  # None keeps the solver's own.
    settings = {"stop": stop, "trace": trace, "history": recorded, "bounds": bounds, "rng": rng}
    problem = build_problem(structure._matrices if structure else K, b, weights)
    columns, is_many = right_hand_sides(problem, b, x0=x0, x_ref=x_ref, truth=truth)
    form = StandardForm(problem, terms, columns, preconditioner)
    call = SolveCall(form, method, lam, settings, len(columns), structure, penalty)
    if check_adjoint:
        call.check_adjoints()
    solutions = Solutions(map(call.solve, columns))
    for index, solution in enumerate(solutions):
        if advice := solution.status.advice:
            prefix = f"Column {index} of b: " if is_many else ""
            warn_of([CodedWarning(advice.code, prefix + advice)])
    return solutions if is_many else solutions[0]


@dataclass(eq=False)
class SolveCall:
    """One call of `solve`: a problem in standard form, and the solver that runs on each b.

    Parameters
    ----------
    form
        The problem.
    method, lam
        As given to `solve`.
    settings
        The arguments of `solve` that belong to the solver.
    columns
        The number of right-hand sides.
    structure, penalty
        The problem's own way to run a method, if it has one, and the name of its prior.
    """

    form: StandardForm
    method: str | Solver
    lam: Any
    settings: dict[str, Any]
    columns: int
    structure: StructuredProblem | None
    penalty: str

    def __post_init__(self) -> None:
        form = self.form
        count = len(form.penalties)
        lams = resolve_lams(self.lam, count) if count else [resolve_lam(self.lam)]
        if form.is_complex:
            lams = [entry.real_form() if isinstance(entry, Rule) else entry for entry in lams]
        self._lams = lams
        # For "auto" this gives a hybrid, which checks the settings and has the same traits.
        self._solver: Any = resolve_solver(self.method, **self.settings)
        resolve_stops(self.settings["stop"])
        self._traits = traits = Traits.of(self._solver, lams[0])
        self._is_quadratic = traits.linear and traits.penalised and self.penalty == "smooth"
        self._check_solver()
        if self.method == "auto":
            given = {name: value for name, value in self.settings.items() if value is not None}
            self._solver = AutomaticSolver(given | {"rng": self.settings["rng"]}, self.columns)
        self._problem = form.problem
        self._to_x: Apply | None = None
        if form.covariance is not None:
            self._use_covariance(form.covariance)
        self._problem = replace(self._problem, memo={})

    def _check_solver(self) -> None:
        """Refuse a solver that cannot take the problem as it was stated."""
        form, traits = self.form, self._traits
        is_smooth = traits.penalty == "smooth"
        if form.is_complex and self.structure:
            raise InputError("The currents of a map are real, so L and x_ref must not be complex.")
        if form.is_complex and traits.bounded:
            raise InputError("Complex numbers have no order, so no bounds. Leave them out.")
        is_plain = is_smooth and not traits.bounded and not form.is_preconditioned
        if form.covariance is not None and not is_plain:
            raise InputError(
                "prior_covariance is a smooth penalty and its own preconditioner. Leave out "
                "penalty, bounds and preconditioner, or give L."
            )
        if form.is_whitened and isinstance(self._solver, GMRES):
            raise InputError("GMRES takes weights, but no noise_covariance. Use method='hybrid'.")
        if form.penalties and not (is_smooth and traits.penalised):
            raise InputError(
                "Several penalties need a method that minimises their sum of squares. Use the "
                "default, or stack them into one L."
            )

    def check_adjoints(self) -> None:
        if self._traits.needs_adjoint:
            check_transpose("K", self.form.problem.K)
            for L in self.form.penalties or [self.form.problem.L]:
                check_transpose("L", L)

    def _use_covariance(self, C: LinearOperator) -> None:
        """Hybrids only multiply by a prior covariance C. Other solvers find u in x = √C u."""
        solver = self._solver
        settings = None
        if isinstance(solver, AutomaticSolver):
            # The root of C costs about as much as decomposing a problem whose K is C.
            both = self._problem, replace(self._problem, K=C)
            is_dense = all(prefers_dense(problem, Auto(), solver.columns) for problem in both)
            settings = None if is_dense and not solver.is_stepwise else solver.settings
        elif isinstance(solver, Subspace | GolubKahan):
            settings = {field.name: getattr(solver, field.name) for field in fields(Iterative)}
        if settings is None:
            root = exact_root(C)
            self._problem = self.form.substituted(root)
            self._to_x = root.matvec
        else:
            self._solver = GeneralisedGolubKahan(covariance=C, **settings)
            self._to_x = C.matvec

    def solve(self, column: RightHandSide) -> Solution:
        """Solve for one right-hand side, and express the solution in the caller's terms."""
        form, solver = self.form, self._solver
        problem = form.with_data(self._problem, column, self._to_x)
        if self._traits.bounded and column.x_ref is not None:  # The unknowns are x − x_ref.
            box = box_of(solver.bounds, column.x_ref.size)
            solver = replace(solver, bounds=(box.lower - column.x_ref, box.upper - column.x_ref))
        if form.penalties:
            found = solve_several(problem, form.penalties, self._lams, partial(self._run, solver))
        else:
            found = self._run(solver, problem, self._lams[0])
        assert problem.lift is not None
        dof, error = (value and value / problem.parts for value in (found.dof, found.dof_error))
        solution = replace(found, x=problem.lift(found.x), dof=dof, dof_error=error)
        build = partial(_as_quadratic, form, column, found.lam)
        fit = partial(form.data_and_misfit, column, solution.x)
        is_minimum = self._is_quadratic and found.status != Status.STOPPED_BY_RULE
        solved = SolvedProblem(build, fit, replace(found, lam=float(np.max(found.lam))), is_minimum)
        # The default gives a small problem's dof whether it factorised or iterated.
        is_automatic = isinstance(solver, AutomaticSolver) and not solver.is_stepwise
        lacks_dof = is_automatic and not self.structure and found.dof is None
        return solved.attach_to(solution, lazy_dof=lacks_dof and fits_densely(problem))

    def _run(self, solver: Any, problem: Problem, lam: Lam) -> Solution:
        if problem.x0 is not None and _is_in_null_space(problem, problem.x0):
            problem = replace(problem, x0=None)
        if self.structure:
            # It tunes a method that is given by name, unless a covariance replaces the method.
            is_named = isinstance(self.method, str) and self.form.covariance is None
            method, settings = (self.method, self.settings) if is_named else (solver, {})
            return self.structure._solve(problem, method, lam, self.penalty, settings)
        if isinstance(solver, Subspace) and lam != 0:
            problem = preconditioned(problem)
        given = problem.preconditioner if self.form.is_preconditioned else None
        if given and isinstance(solver, ConjugateGradients):
            inverse = given(0.0 if isinstance(lam, Rule) else lam)
            solver = replace(solver, preconditioner=inverse)
        solution = solver.solve(problem, lam)
        if not (self._is_quadratic and isinstance(lam, Rule)):
            return solution
        x = solution.x
        if isinstance(solver, GeneralisedGolubKahan):
            x = solver.covariance.matvec(x)
        return replace(solution, status=diagnose(problem, lam, replace(solution, x=x)))


def _is_in_null_space(problem: Problem, x: Array) -> bool:
    """Whether K and L both map x to rounding error, which a solver would take for a direction."""
    usual = generic_vector(problem.K) * norm(x)
    rounding = 1e3 * np.finfo(usual.dtype).eps
    terms = partial(apply_LtL, problem.L), problem.K.matvec
    return all(norm(A(x.astype(usual.dtype))) <= rounding * norm(A(usual)) for A in terms)


def _as_quadratic(form: StandardForm, column: RightHandSide, lam: Any) -> tuple[Problem, Apply]:
    """The solved objective with a single L, and the linear map from its unknowns to x − x_ref."""
    problem = form.problem
    to_x = None
    if (C := form.covariance) is not None:
        root = exact_root(C) if is_invertible(problem) else rough_root(C)
        problem = form.substituted(root)
        to_x = root.matvec
    if form.penalties:
        problem = stack_penalties(problem, form.penalties, lam)
    return form.with_data(problem, column, to_x), partial(form.as_x, to_x=to_x)
