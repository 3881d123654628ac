"""The problem behind a reconstruction, open to any solver."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any, Generic

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator

from savart import solvers
from savart._checks import check_positive, real_array
from savart._errors import InputError, check_choice, warn_of
from savart._types import Apply, Array
from savart.imaging._fit import Fit, MapSolution, PriorRecord
from savart.imaging._imaging_problem import ImagingProblem
from savart.imaging._pipeline import Fits, R, conclude, fit_with_prior
from savart.imaging._setup import Setup, noise_floor_of
from savart.imaging._updates import PenaltyLearning, SpectrumFromFit
from savart.imaging.checks import check_setup
from savart.imaging.methods import resolve_method
from savart.imaging.priors import PRIORS, Prior
from savart.solvers import Auto, Rule, Solution, Solver, Status


class MapProblem(Generic[R]):
    """Minimise ‖Kx − b‖² + λ‖Lx‖² for the currents in a sample. `savart.assemble` makes one.

    Pass it to `savart.solve`, or give K, L and b to any other solver. Weights and fitted
    backgrounds are folded into K and b. The operators are in double precision. Unless the sample
    is enclosed or a slab, both leave a constant g free.

    Examples
    --------
    >>> import savart
    >>> disc = savart.simulate.penetrated_disc((32, 32), pixel=1e-6, height=2e-6, radius=1e-5)
    >>> problem = savart.assemble(disc.field, pixel=1e-6, height=2e-6, sample=disc.sample)
    >>> problem.result(savart.solve(problem, penalty="adaptive")).prior
    'adaptive'
    """

    def __init__(self, setup: Setup, parts: ImagingProblem, kind: type[R]) -> None:
        self._setup = setup
        self._kind = kind
        self._problem = (
            parts
            if parts.known_spectrum
            else PenaltyLearning().begin(SpectrumFromFit().begin(parts))
        )

    @cached_property
    def K(self) -> LinearOperator:
        """Maps the unknowns to the weighted data."""
        return self._problem.K(np.float64)

    @cached_property
    def L(self) -> LinearOperator:
        """The penalty on the unknowns."""
        return self._problem.L(np.float64)

    @cached_property
    def b(self) -> Array:
        """The weighted data, flat; zero for those that are left out."""
        return self._problem.weigh(self._problem.data, np.float64)

    @property
    def preconditioner(self) -> Callable[[float], Apply]:
        """Maps λ to a function that applies an approximate inverse of KᵀK + λLᵀL."""
        return partial(self._problem.preconditioner, np.float64)

    @property
    def lam_guess(self) -> float:
        """The λ at which the signal sinks into the noise, by the map's spectrum."""
        return self._problem.spectrum.lam

    def unknowns(self, g: ArrayLike) -> Array:
        """The x that stands for a map of the stream function, continued unchanged beyond it.

        For a magnet give its magnetisation, and for several sources a stack with one map for each.
        Contacts then carry no current.
        """
        values = real_array("g", g)
        model = self._problem.model
        shape = (len(model.sources),) * (len(model.sources) > 1) + model.region.shape
        if values.shape != shape:
            raise InputError(f"g has shape {values.shape}; give a map of {shape}.")
        return model.unknowns(values.reshape(-1, *shape[-2:]))

    def result(self, solution: Solution | ArrayLike, *, lam: float | None = None) -> R:
        """The currents of a `Solution`, or of a bare x. Warnings are raised as by `reconstruct`.

        A bare x has the status "unknown", and error bars only if its `lam` is given.
        """
        x = real_array("x", solution.x if isinstance(solution, Solution) else solution)
        if x.shape != (size := (self._problem.model.size,)) or not np.isfinite(x).all():
            raise InputError(f"x has shape {x.shape}, but must be finite and have shape {size}.")
        if not isinstance(solution, Solution):
            check_positive("lam", lam or 0, zero=True)
            solution = self._solution_at(x, np.nan if lam is None else lam, Status.UNKNOWN)
        elif lam is not None:
            raise InputError("A Solution holds its own lam; leave lam out.")
        elif np.ndim(solution.lam):  # several penalties, of which a result can hold one λ
            largest = self._solution_at(x, np.max(solution.lam), solution.status)
            solution = replace(largest, dof=solution.dof)
        setup = self._setup
        found = MapSolution.of(solution)
        if (refit := found.refit) is not None and np.array_equal(x, refit.x):
            setup = replace(setup, method="auto", penalty=refit.penalty)
            problem = self._suited_to(setup.prior, self._problem)
            smooth = Fit.of(problem, refit.smooth)
            final = Fit.of(replace(problem, learnt=refit.learnt), refit.final)
            final = replace(final, dof=smooth.dof, steps=found.iterations)
        else:
            smooth = final = Fit.of(self._problem, found)
        learnt = next((weights.name for weights in self._problem.learnt if weights), "smooth")
        fits = Fits(smooth, final, found.prior or learnt)
        result = conclude(self._kind, setup, fits, check_setup(setup, self._problem.model))
        warn_of(result.warnings)
        return result

    def _solution_at(self, x: Array, lam: float, status: Status) -> Solution:
        residual = float(np.linalg.norm(self.K.matvec(x) - self.b))
        penalty = float(np.linalg.norm(self.L.matvec(x)))
        return Solution(
            x=x, lam=lam, iterations=0, status=status, residual=residual, penalty=penalty
        )

    @cached_property
    def _matrices(self) -> solvers.Problem:
        """With `_solve`, this is what `savart.solve` needs of a `StructuredProblem`."""
        return self._problem.matrices(np.float64, Auto())

    def _solve(
        self,
        matrices: solvers.Problem,
        method: str | Solver,
        lam: float | Rule,
        penalty: str,
        settings: dict[str, Any],
    ) -> Solution:
        """Run the pipeline of `reconstruct` on `_matrices`, as `savart.solve` has restated them."""
        check_choice("penalty", penalty, PRIORS)
        prior = PRIORS[penalty](penalty, lam)
        solver = resolve_method(method, prior.smooth_lam, **settings)
        if not (prior.is_linear or solver.takes_priors):
            raise InputError(
                f'penalty="{penalty}" cannot go on from that method; leave method out.'
            )
        problem = self._restated(matrices)
        if (floor := noise_floor_of(lam)) is not None:
            measurement = replace(problem.measurement, noise_floor=floor)
            problem = replace(problem, measurement=measurement, known_spectrum=None)
        smooth, final, name = fit_with_prior(self._suited_to(prior, problem), solver, prior)
        solution = replace(final.solution, iterations=final.steps, prior=name)
        if final.problem.model is not self._problem.model:
            solution = replace(solution, x=final.start.unknowns(self._problem.model))
        if final is smooth:
            return solution
        learnt = final.problem.learnt
        refit = PriorRecord(penalty, smooth.solution, final.solution, learnt, solution.x)
        return replace(solution, refit=refit)

    def _suited_to(self, prior: Prior, problem: ImagingProblem) -> ImagingProblem:
        """A prior starts from the smooth penalty, and may need the mask without its fringe."""
        if prior.is_linear:
            return problem
        model = problem.model
        if model.region.fringe is not None and not prior.grows_mask:
            setup = replace(self._setup, method="auto", penalty=prior.name)
            model = setup.model(model.region.shape, model.sensor.given_points)
            problem = replace(problem, model=model, overrides={})
        problem = replace(problem, learnt=())
        return problem.for_learning_prior() if prior.learns else problem

    def _restated(self, matrices: solvers.Problem) -> ImagingProblem:
        """The problem, with whatever the caller of `savart.solve` has put in its matrices."""
        own = self._matrices
        problem = replace(self._problem, known_spectrum=self._problem.spectrum)
        names = {field.name for field in fields(own)} - {"b", "lift", "memo"}
        changed = (name for name in names if getattr(matrices, name) is not getattr(own, name))
        overrides = {name: getattr(matrices, name) for name in changed}
        if not np.array_equal(matrices.b, own.b):
            overrides["b"] = matrices.b
            if "K" not in overrides:  # The field of x_ref has been taken from the data.
                problem = problem.with_weighted_data(matrices.b)
        return replace(problem, overrides=overrides and overrides | {"lift": matrices.lift})
