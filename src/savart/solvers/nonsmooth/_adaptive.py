"""A penalty whose weights are learnt from the solution."""

from dataclasses import dataclass, replace

import numpy as np

from savart._types import Array, Seed
from savart.solvers._automatic import solve_automatically
from savart.solvers._base import Lam, Problem, Rule, Solution, Status, Traits
from savart.solvers._least_squares import with_penalty
from savart.solvers._linear import scale_rows
from savart.solvers._settings import Checked, whole
from savart.solvers.choice._rules import Auto
from savart.solvers.nonsmooth._admm import group_norms, real_groups

STIFFEST = 300.0  # the greatest weight, relative to that of the smooth fit


def adaptive_variance(power: Array, share: Array | float) -> Array:
    """The next prior variance of rows of Lx. Their weight is 1 / (variance + 1 / STIFFEST).

    `power` is (Lx)², in units of the smooth fit's prior variance. `share` is the degrees of
    freedom that the fit spends on each row. MacKay's update is power / share. The factor
    below 1 favours a sparser Lx.
    """
    return 0.6 * power / share


@dataclass(frozen=True, kw_only=True)
class Adaptive(Checked):
    """Minimise ‖Kx − b‖² + λ Σ wᵢ(Lx)ᵢ², with weights learnt from x. It keeps jumps and spikes.

    It starts from the smooth fit. Each round sets wᵢ in proportion to γᵢ / (Lx)ᵢ², where γᵢ is the
    degrees of freedom spent on that row. This update maximises the evidence. The rule chooses λ
    anew in each round. If λ is given, `Auto` leads the rounds and the last solve takes that λ.

    MacKay, Neural Comput. 4, 415 (1992); Tipping, J. Mach. Learn. Res. 1, 211 (2001).

    Attributes
    ----------
    rounds
        How often to learn the weights. More sharpen true jumps, and make steps of a slope.
    groups
        As for `TotalVariation`.
    rng
        The seed of the trace probes.

    Examples
    --------
    >>> import numpy as np
    >>> import savart
    >>> from savart.solvers import Adaptive
    >>> step = np.repeat([0.0, 1.0], 30)
    >>> b = step + 0.05 * np.random.default_rng(0).standard_normal(60)
    >>> L = np.diff(np.eye(60), axis=0)
    >>> solution = savart.solve(np.eye(60), b, L, Adaptive())
    >>> print(np.diff(solution.x).argmax())
    29
    """

    rounds: int = whole(5)
    groups: int = whole(1)
    rng: Seed = 0

    def traits(self, lam: Lam) -> Traits:
        return Traits(linear=False, penalty="adaptive")

    def solve(self, problem: Problem, lam: Lam) -> Solution:
        groups = real_groups(problem, self.groups)
        rule = lam if isinstance(lam, Rule) else Auto()
        fit = smooth = solve_automatically(problem, rule, self.rng)
        steps = smooth.iterations
        weights = np.ones(1)
        weighted = problem
        can_learn = smooth.dof and smooth.penalty and smooth.status != Status.MAX_ITERATIONS
        for _ in range(self.rounds if can_learn else 0):
            sizes = group_norms(problem.L.matvec(fit.x), groups)
            weights = _next_weights(smooth, problem, sizes, weights)
            L = scale_rows(problem.L, np.tile(np.sqrt(weights), groups))
            weighted = replace(with_penalty(problem, L), x0=fit.x)
            fit = solve_automatically(weighted, rule, self.rng)
            steps += fit.iterations
        if not isinstance(lam, Rule):
            fit = solve_automatically(weighted, lam, self.rng)
        return replace(fit, iterations=steps)


def _next_weights(smooth: Solution, problem: Problem, sizes: Array, weights: Array) -> Array:
    """The next weights, from the `sizes` of Lx in the fit that had these `weights`."""
    assert smooth.dof
    share = np.full(1, smooth.dof)
    if smooth.family is not None:
        # A row's share is estimated as if its own weight applied to every row.
        table = np.geomspace(1e-6, STIFFEST, 40)
        traces = smooth.family.trace(smooth.lam * table)
        share = np.interp(np.log(weights), np.log(table), traces)
    share = np.clip(share / sizes.size, 1e-9, 1)
    prior_variance = smooth.residual**2 / max(problem.size - smooth.dof, 1.0) / smooth.lam
    return 1 / (adaptive_variance(sizes**2 / prior_variance, share) + 1 / STIFFEST)
