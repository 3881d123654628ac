"""Solvers for total variation and for bounds."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from savart._checks import real_array
from savart._errors import InputError
from savart._types import Array, Seed
from savart.solvers._automatic import solve_automatically
from savart.solvers._base import Traits
from savart.solvers._least_squares import Problem
from savart.solvers._linear import generic_vector, norm, seminorm
from savart.solvers._settings import Checked, positive, whole
from savart.solvers._solution import Solution, Status
from savart.solvers.choice._rules import Auto, Rule
from savart.solvers.nonsmooth._admm import (
    ADMM,
    Box,
    NormSum,
    Split,
    SplitPreconditioner,
    group_norms,
    real_groups,
)

# The weight of total variation is this many times the noise in the multiplier 2λLx.
_WEIGHT_OVER_NOISE = 5.0


@dataclass(frozen=True, kw_only=True)
class _Splitting(Checked):
    """What `Bounded` and `TotalVariation` share: their settings, and the run of ADMM."""

    bounds: tuple[Any, Any] | None = None
    tolerance: float = positive(1e-4)
    max_iterations: int = whole(20_000)
    misfit: float = 0.03
    rng: Seed = 0

    def traits(self, lam: float | Rule) -> Traits:
        return Traits(linear=False, bounded=self.bounds is not None)

    def _finish(
        self,
        problem: Problem,
        smooth: Solution,
        variation: NormSum | None,
        bound: Split | None,
        preconditioner: SplitPreconditioner | None,
    ) -> Solution:
        """Go on from the `smooth` solution, which also sets the scales."""
        box = None if self.bounds is None else box_of(self.bounds, smooth.x.size)
        bound = bound or box
        x = smooth.x
        splits: list[tuple[Split, float]] = [(variation, smooth.lam)] if variation else []
        if bound is not None:
            splits.append((bound, _first_rho(problem, smooth, bound)))
        admm = ADMM(problem, 0.0 if variation else smooth.lam, splits, x, preconditioner)
        steps, converged = admm.run(self.tolerance, self.max_iterations)
        x = admm.x if box is None else box.nearest(admm.x, 1.0)
        residual = norm(problem.misfit(x))
        status = Status.MAX_ITERATIONS if not converged else smooth.status
        if bound is not None and _is_much_worse(problem, smooth, residual, bound, x, self.misfit):
            status = Status.INFEASIBLE
        return replace(
            smooth,
            x=x,
            lam=variation.weight if variation else smooth.lam,
            iterations=steps,
            status=status,
            residual=residual,
            penalty=seminorm(problem.L, x),
        )


@dataclass(frozen=True, kw_only=True)
class Bounded(_Splitting):
    """Minimise ‖Kx − b‖² + λ‖Lx‖² with x within `bounds`, by ADMM.

    A rule chooses λ on the problem without bounds.

    Attributes
    ----------
    bounds
        (lower, upper), each a number, one value for each unknown, or None.
    tolerance, max_iterations
        Converged means that ADMM's relative primal and dual residuals are below `tolerance`.
    misfit
        The status is "infeasible" if the bounds add more to the residual than noise explains, and
        more than this share of ‖b‖.
    rng
        The seed of the trace probes with which a rule chooses λ.

    Examples
    --------
    >>> import numpy as np
    >>> import savart
    >>> from savart.solvers import Bounded
    >>> solver = Bounded(bounds=(0, 2), misfit=0.5)
    >>> savart.solve(np.eye(3), [-1, 2, 6], method=solver, lam=1.0).x.round(2).tolist()
    [0.0, 1.0, 2.0]
    """

    def solve(self, problem: Problem, lam: float | Rule) -> Solution:
        return self.refine(problem, solve_automatically(problem, lam, self.rng))

    def refine(
        self,
        problem: Problem,
        smooth: Solution,
        bound: Split | None = None,
        preconditioner: SplitPreconditioner | None = None,
    ) -> Solution:
        """Go on from the `smooth` solution, under any `bound`, such as a `Ball`.

        `preconditioner` maps the weights of LᵀL and of the bound's DᵀD to an approximate inverse.
        """
        return self._finish(problem, smooth, None, bound, preconditioner)


@dataclass(frozen=True, kw_only=True)
class TotalVariation(_Splitting):
    """Minimise ‖Kx − b‖² + λ Σ|(Lx)ᵢ|, by ADMM. With L a difference, this keeps jumps in x.

    A rule picks the λ of the quadratic penalty, and the weight follows from it. At that solution
    the multiplier 2λLx balances the misfit's gradient. Total variation caps the multiplier at its
    weight, so the weight is set a few times above the size that noise alone gives the multiplier.
    `Solution.choice` and `Solution.dof` are those of the quadratic problem.

    Attributes
    ----------
    groups
        L is a stack of this many blocks, such as the differences along x and along y, and each
        (Lx)ᵢ is a vector with one entry from each. This makes the penalty isotropic.
    bounds, tolerance, max_iterations, misfit, rng
        As for `Bounded`.

    Examples
    --------
    >>> import numpy as np
    >>> import savart
    >>> from savart.solvers import TotalVariation
    >>> L = np.diff(np.eye(4), axis=0)
    >>> savart.solve(np.eye(4), [0, 0, 4, 4], L, TotalVariation(), 2.0).x.round(1).tolist()
    [0.5, 0.5, 3.5, 3.5]
    """

    groups: int = whole(1)

    def traits(self, lam: float | Rule) -> Traits:
        return replace(super().traits(lam), penalty="tv")

    def solve(self, problem: Problem, lam: float | Rule) -> Solution:
        real_groups(problem, self.groups)  # Refuse a bad L before the first solve.
        smooth = solve_automatically(problem, lam if isinstance(lam, Rule) else Auto(), self.rng)
        return self.refine(problem, smooth, None if isinstance(lam, Rule) else lam)

    def refine(
        self,
        problem: Problem,
        smooth: Solution,
        weight: float | None,
        bound: Split | None = None,
        preconditioner: SplitPreconditioner | None = None,
    ) -> Solution:
        """As `Bounded.refine`. Without a `weight`, it follows from the `smooth` solution."""
        if weight is None:
            weight = self._weight(problem, smooth)
        else:  # The rule served only to find a start, so its status does not matter.
            smooth = replace(smooth, choice=None, status=Status.CONVERGED)
        variation = NormSum(problem.L, self.groups * problem.parts, weight)
        return self._finish(problem, smooth, variation, bound, preconditioner)

    def _weight(self, problem: Problem, smooth: Solution) -> float:
        trial = problem.L.matvec(generic_vector(problem.L))
        sites = np.count_nonzero(group_norms(trial, self.groups * problem.parts))
        fitted_noise = _noise_variance(problem, smooth) * (smooth.dof or 0.0)
        return float(_WEIGHT_OVER_NOISE * np.sqrt(smooth.lam * fitted_noise / (sites or 1)))


def _noise_variance(problem: Problem, smooth: Solution) -> float:
    return smooth.residual**2 / max(problem.size - (smooth.dof or 0.0), 1.0)


def box_of(bounds: Any, size: int) -> Box:
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError(f"bounds must be a pair (lower, upper), not {bounds!r}.")
    lower, upper = (
        real_array("bounds", default if side is None else side)
        for side, default in zip(bounds, (-np.inf, np.inf), strict=True)
    )
    if not {lower.shape, upper.shape} <= {(), (size,)} or not np.all(lower <= upper):
        raise InputError(
            f"Each of the bounds must be None, a number or {size} numbers, with lower ≤ upper."
        )
    return Box(aslinearoperator(scipy.sparse.eye_array(size)), lower, upper)


def _first_rho(problem: Problem, smooth: Solution, bound: Split) -> float:
    """ADMM's first ρ for a bound: the objective's curvature over ‖Dv‖², for v towards it."""
    values = bound.operator.matvec(smooth.x)
    way = bound.operator.rmatvec(values - bound.nearest(values, 1.0))
    way = way / norm(way) if way.any() else generic_vector(problem.K)
    curvature = norm(problem.K.matvec(way)) ** 2 + smooth.lam * seminorm(problem.L, way) ** 2
    return curvature / (norm(bound.operator.matvec(way)) ** 2 or 1.0) or 1.0


def _is_much_worse(
    problem: Problem, smooth: Solution, residual: float, bound: Split, x: Array, share: float
) -> bool:
    """Whether the bound costs more misfit than all the noise that the free fit had absorbed."""
    values = 1.02 * bound.operator.matvec(x)
    is_active = isinstance(bound, Box) or not np.allclose(
        bound.nearest(values, 1.0), values, atol=0
    )
    noise = _noise_variance(problem, smooth) * (2 * (smooth.dof or 0.0) + 5 * np.sqrt(problem.size))
    allowed = smooth.residual**2 + max(noise, (share * norm(problem.b)) ** 2)
    return is_active and residual**2 > allowed
