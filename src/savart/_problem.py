"""The problem behind a reconstruction, open to any solver."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Generic

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator

from savart import solvers
from savart._checks import check_positive, real_array
from savart._errors import InputError, warn_of
from savart._threads import one_blas_thread
from savart._types import Apply, Array
from savart.imaging import _problem
from savart.imaging._fit import Fit
from savart.imaging._inversion import R, conclude
from savart.imaging._setup import Setup
from savart.imaging.checks import doubts_about_setup
from savart.imaging.methods import resolve_method
from savart.imaging.updates._resurvey import Resurvey
from savart.solvers import Auto, Rule, Solution, Solver, Status, resolve_lam
from savart.solvers._inputs import Changes


class MapProblem(Generic[R]):
    """Minimise ‖Kx − b‖² + λ‖Lx‖² for the currents in a sample. `savart.assemble` makes one.

    Pass it to `savart.solve`, or give K, L and b to any other solver. Weights and fitted
    backgrounds are folded into K and b. The operators are in double precision. Unless the sample
    is enclosed or a slab, both leave a constant g free.
    """

    def __init__(self, setup: Setup, parts: _problem.Problem, kind: type[R]) -> None:
        is_surveyed = parts.model.scan.is_grid or parts.surveyed
        self._setup, self._kind = setup, kind
        self._parts = parts if is_surveyed else Resurvey().begin(parts)

    @cached_property
    def K(self) -> LinearOperator:
        """Maps the unknowns to the weighted data."""
        return self._parts.K(np.float64)

    @cached_property
    def L(self) -> LinearOperator:
        """The penalty on the unknowns."""
        return self._parts.penalty.operator(np.float64)

    @cached_property
    def b(self) -> Array:
        """The weighted data, flat; zero for those that are left out."""
        return self._parts.weigh(self._parts.data, np.float64)

    @property
    def preconditioner(self) -> Callable[[float], Apply]:
        """Maps λ to a function that applies an approximate inverse of KᵀK + λLᵀL."""
        return partial(self._parts.preconditioner, np.float64)

    @property
    def lam_guess(self) -> float:
        """The λ at which the signal sinks into the noise, by the map's spectrum."""
        return self._parts.survey.lam

    def unknowns(self, g: ArrayLike) -> Array:
        """The x that stands for a map of the stream function, which goes on straight beyond it."""
        values, model = real_array("g", g), self._parts.model
        if values.shape != model.geometry.shape:
            raise InputError(f"g has shape {values.shape}; give a map of {model.geometry.shape}.")
        return model.unknowns(model.geometry.widen(values))

    def result(self, solution: Solution | ArrayLike, *, lam: float | None = None) -> R:
        """The currents of a `Solution`, or of a bare x. Doubts are raised as by `reconstruct`.

        A bare x has the status "unknown", and error bars only if its `lam` is given.
        """
        x = real_array("x", solution.x if isinstance(solution, Solution) else solution)
        if x.shape != (size := (self._parts.model.size,)) or not np.isfinite(x).all():
            raise InputError(f"x has shape {x.shape}, but must be finite and have shape {size}.")
        if not isinstance(solution, Solution):
            check_positive("lam", lam or 0, zero=True)
            solution = self._solution_at(x, np.nan if lam is None else lam, Status.UNKNOWN)
        elif lam is not None:
            raise InputError("A Solution holds its own lam; leave lam out.")
        elif np.ndim(solution.lam):  # several penalties, of which a result can hold one λ
            solution = replace(
                self._solution_at(x, np.max(solution.lam), solution.status), dof=solution.dof
            )
        fit, doubts = Fit.of(self._parts, solution), doubts_about_setup(self._setup, self._parts)
        result = conclude(self._kind, self._setup, fit, [*doubts], fit)
        warn_of(result.warnings)
        return result

    def _solution_at(self, x: Array, lam: float, status: Status) -> Solution:
        misfit, rough = self.K.matvec(x) - self.b, self.L.matvec(x)
        residual, penalty = float(np.linalg.norm(misfit)), float(np.linalg.norm(rough))
        return Solution(
            x=x, lam=lam, iterations=0, status=status, residual=residual, penalty=penalty
        )

    def _solve(
        self, method: str | Solver, lam: str | float | Rule, changes: Changes, **settings: Any
    ) -> tuple[Solution, bool]:
        parts, rule = (
            replace(self._parts, amend=changes.apply if changes else None),
            resolve_lam(lam),
        )
        if isinstance(lam, Auto):
            parts = replace(
                parts, measurement=replace(parts.measurement, noise_floor=lam.noise_floor)
            )
        else:
            parts = replace(parts, surveyed=self._parts.survey)
        solver = resolve_method(method, rule, **settings)
        with one_blas_thread(not solver.uses_blas):
            solution = solver.polish(parts, solver.solve(parts, rule))
        return solution, solver.is_linear and method not in ("hann", "fft-j")

    def _matrices(self) -> solvers.Problem:
        return self._parts.matrices(np.float64, Auto())

    def _guarded(self, lam: Any, guess: float | None) -> float | Rule:
        return self._parts.guarded(resolve_lam(lam), guess)
