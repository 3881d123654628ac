"""One solve: from a map with known weights to a stream function."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import LinearOperator

from savart._errors import InputError
from savart._threads import workers
from savart._types import Array
from savart.imaging._model import Model
from savart.imaging._setup import Setup
from savart.imaging._survey import Survey
from savart.imaging._weighting import Weighting, relative_weights
from savart.solvers import Problem, Solution, Solver, Subspace
from savart.solvers._probing import SharedTrace
from savart.solvers._problem import Apply
from savart.solvers._solve import resolve_solver

# The iteration's error, as a share of the error that the noise causes.
_TOLERANCE = 0.03
_SMALL = 15_000  # values; below this, steps are so cheap that the error is made smaller
_BASIS_BYTES = 2**31
# A restart before x has settled misleads the rule for λ, so a usual solve must need none.
_LEAST_BASIS, _MOST_BASIS = 30, 120


@dataclass(frozen=True, eq=False)
class Fit:
    """A stream function, its field with any background, and how it was found.

    `currents` is set by a method that does not take them from g.
    """

    g: Array
    predicted: Array
    solution: Solution
    dof: float
    currents: Array | None = None


class Weighted:
    """A model together with the weights and backgrounds for the `used` pixels."""

    def __init__(self, model: Model, setup: Setup, used: Array) -> None:
        self.model, self._setup, self.used = model, setup, used
        self.weights = relative_weights(setup, used)
        self.squared_weights = (
            None if self.weights is None else model.crop(self.weights**2).mean(axis=0)
        )
        self.weighting = Weighting(self.weights, model.backgrounds, setup.line_offsets, model.dtype)
        self.K = model.K if self.weighting.is_identity else chained(self.weighting, model.K)
        # Gaps may differ from frame to frame, and then probing for each octave does not pay.
        self.trace = SharedTrace() if used.all() else None
        self._preconditioners: dict[float, Apply] = {}

    def problem(self, data: Array, survey: Survey | None = None) -> Problem:
        b = np.where(self.used, data, 0.0).ravel()
        problem = Problem(
            K=self.K,
            b=b if self.weighting.is_identity else self.weighting.matvec(b),
            L=self.model.L,
            observed=None if self.used.all() else self.used.ravel(),
            preconditioner=self.preconditioner,
            lam_bounds=self.model.symbols.lam_bounds,
        )
        if survey is None:
            return problem
        low, high = self.model.symbols.lam_bounds
        if self.model.dtype == np.float32:
            high = min(high, self.model.symbols.single_precision_range[1])
        colour = survey.noise.colour(data.shape)
        return replace(problem, lam_guess=survey.lam, lam_bounds=(low, high), colour=colour)

    def preconditioner(self, lam: float) -> Apply:
        """The last is kept, since frames of a series often share λ."""
        if lam not in self._preconditioners:
            self._preconditioners.clear()
            self._preconditioners[lam] = self.model.preconditioner.at(self.squared_weights, lam)
        return self._preconditioners[lam]

    def fit(self, data: Array, solution: Solution) -> Fit:
        field = self.model.K.matvec(solution.x).reshape(data.shape).astype(float)
        if self.weighting.parameters:
            field += self.weighting.background(np.where(self.used, data - field, 0.0))
        dof = (
            self.model.symbols.dof(self.used, solution.lam)
            if solution.dof is None
            else solution.dof
        )
        return Fit(self.model.stream(solution.x), field, solution, dof + self.weighting.parameters)

    def symmetric_problem(self, data: Array) -> Problem:
        """The square system for CG: the field over the sample only."""
        model, shape = self.model, data.shape[1:]
        fitted = self._setup.background is not None or self._setup.line_offsets
        if self.weights is not None or len(data) > 1 or fitted:
            raise InputError(
                "method='cg' needs a symmetric K, so one complete map with no noise map or "
                "background. Use method='cgne' or 'hybrid'."
            )

        def apply(x: Array) -> Array:
            return model.unknowns(self.K.matvec(x).reshape(shape))

        K = LinearOperator((model.K.shape[1],) * 2, apply, apply, dtype=model.dtype)
        return Problem(K=K, b=model.unknowns(self.problem(data).b.reshape(shape)), L=model.L)


def chained(first: LinearOperator, second: LinearOperator) -> LinearOperator:
    """The product, whatever shapes PyLops gives the factors' flat vectors."""
    return LinearOperator(
        (first.shape[0], second.shape[1]),
        lambda x: first.matvec(second.matvec(x)),
        lambda y: second.rmatvec(first.rmatvec(y)),
        dtype=second.dtype,
    )


def solver_for(setup: Setup, size: int, itemsize: int) -> Solver:
    if setup.is_hybrid:
        basis = int(np.clip(_BASIS_BYTES // (3 * size * itemsize), _LEAST_BASIS, _MOST_BASIS))
        return Subspace(
            tolerance=max(_TOLERANCE * min(size / _SMALL, 1), 2e-3),
            max_iterations=600,
            max_basis=basis,
            threads=min(workers(size), 2),
            rng=setup.rng,
        )
    solver = resolve_solver(setup.method)
    takes_seed = isinstance(setup.method, str) and hasattr(solver, "rng")
    return replace(solver, rng=setup.rng) if takes_seed else solver  # type: ignore[type-var]
