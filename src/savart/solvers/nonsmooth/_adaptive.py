"""A penalty whose weights are learnt from the solution."""

from dataclasses import dataclass, replace

import numpy as np

from savart._checks import check_count
from savart._types import Array, Seed
from savart.solvers._linear import scale_rows
from savart.solvers._plan import solve_as_planned
from savart.solvers._problem import Problem, with_penalty
from savart.solvers._solution import Solution, Status
from savart.solvers._solver import Traits
from savart.solvers.choice._rules import Auto, Rule
from savart.solvers.nonsmooth._splits import check_groups, group_norms

STIFFEST = 300.0  # the greatest weight, relative to that of the smooth fit


def adaptive_variance(power: Array, share: Array | float) -> Array:
    """The next prior variance of rows of Lx. Their weight is 1 / (variance + 1 / STIFFEST).

    `power` is (Lx)², in units of the smooth fit's prior variance. `share` is the degrees of
    freedom that the fit spends on each row. MacKay's update is power / share. The factor
    below 1 favours a sparser Lx.
    """
    return 0.6 * power / share


@dataclass(frozen=True, kw_only=True)
class Adaptive:
    """Minimise ‖Kx − b‖² + λ Σ wᵢ(Lx)ᵢ², with weights learnt from x. It keeps jumps and spikes.

    From the smooth fit on, each wᵢ becomes the share of the data that the fit spends on that row,
    over the size of (Lx)ᵢ²: the update that maximises the evidence. The rule chooses λ anew in
    each round. If λ is given, `Auto` leads the rounds and the last solve takes that λ.

    MacKay, Neural Comput. 4, 415 (1992); Tipping, J. Mach. Learn. Res. 1, 211 (2001).

    Attributes
    ----------
    rounds
        How often to learn the weights. More sharpen true jumps, and make steps of a slope.
    groups
        As for `TotalVariation`.
    rng
        The seed of the trace probes.
    """

    rounds: int = 5
    groups: int = 1
    rng: Seed = 0

    def __post_init__(self) -> None:
        check_count("rounds", self.rounds)
        check_count("groups", self.groups)

    def traits(self, lam: float | Rule) -> Traits:
        return Traits(linear=False, penalty="adaptive")

    def solve(self, problem: Problem, lam: float | Rule) -> Solution:
        check_groups(problem.L, self.groups)
        rule = lam if isinstance(lam, Rule) else Auto()
        fit = smooth = solve_as_planned(problem, rule, self.rng)
        steps, stiffness, weighted = smooth.iterations, np.ones(1), problem
        can_learn = smooth.dof and smooth.penalty and smooth.status != Status.MAX_ITERATIONS
        for _ in range(self.rounds if can_learn else 0):
            sizes = group_norms(problem.L.matvec(fit.x), self.groups)
            stiffness = _learnt(smooth, problem.size, sizes, stiffness)
            L = scale_rows(problem.L, np.tile(np.sqrt(stiffness), self.groups))
            weighted = replace(with_penalty(problem, L), x0=fit.x)
            fit = solve_as_planned(weighted, rule, self.rng)
            steps += fit.iterations
        if not isinstance(lam, Rule):
            fit = solve_as_planned(weighted, lam, self.rng)
        return replace(fit, iterations=steps)


def _learnt(smooth: Solution, size: int, sizes: Array, stiffness: Array) -> Array:
    """Weights for these `sizes` of Lx, which a fit under the weights `stiffness` gave."""
    assert smooth.dof
    share = np.full(1, smooth.dof)
    if smooth.family is not None:  # as if each row's weight held everywhere
        table = np.geomspace(1e-6, STIFFEST, 40)
        traces = smooth.family.trace(smooth.lam * table)
        share = np.interp(np.log(stiffness), np.log(table), traces)
    share = np.clip(share / sizes.size, 1e-9, 1)
    prior_variance = smooth.residual**2 / max(size - smooth.dof, 1.0) / smooth.lam
    return 1 / (adaptive_variance(sizes**2 / prior_variance, share) + 1 / STIFFEST)
