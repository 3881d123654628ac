"""The truncated singular value decomposition."""

from dataclasses import dataclass, replace

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.solvers._base import Lam, Problem, Rule, Solution, Traits
from savart.solvers._settings import Checked, positive, whole
from savart.solvers.choice import _rules as rules
from savart.solvers.choice._family import Modes, SpectralFamily
from savart.solvers.direct._cholesky import MAX_MEMORY
from savart.solvers.direct._direct import dense_decomposition, direct_solution

# These rules need only the residual and the trace, and so can score each truncation directly.
_RULES_FOR_CUTS = rules.GCV | rules.WeightedGCV | rules.RobustGCV | rules.UPRE | rules.Discrepancy


@dataclass(frozen=True)
class TruncatedSVD(Checked):
    """Fit the modes whose squared singular value is above λ, and leave out the rest.

    With an L, these are the generalised singular values. GCV and its variants, `UPRE` and
    `Discrepancy` judge each truncation. Other rules choose Tikhonov's λ, and the modes that it
    would keep by half or more are kept whole. `Solution.dof` is the number kept.

    Hansen, BIT 27, 534 (1987) and 29, 491 (1989).

    Attributes
    ----------
    rank
        Keep this many modes, in place of a `lam`.
    max_memory
        Bytes. A problem estimated to need more is refused.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import TruncatedSVD
    >>> case = gravity(64)
    >>> solution = savart.solve(case.K, case.b, method=TruncatedSVD(rank=6))
    >>> case.error(solution.x) < 0.1
    True
    """

    rank: int | None = whole(None)
    max_memory: float = positive(MAX_MEMORY)

    def traits(self, lam: Lam) -> Traits:
        return Traits(linear=False, needs_full_rank=True, needs_adjoint=False)

    def solve(self, problem: Problem, lam: Lam) -> Solution:
        gsvd = dense_decomposition(problem, self.max_memory)
        choice = None
        family = gsvd.family(problem.b, problem.size, problem.lam_bounds)
        truncated = _truncated(family)
        cuts = _cuts(family)
        if self.rank is not None:
            if not isinstance(lam, Rule):
                raise InputError("rank and lam both say where to truncate. Leave one out.")
            ranks = truncated.trace(cuts) / problem.parts
            if min(self.rank, ranks[0]) not in ranks:
                raise InputError(
                    f"rank={self.rank} would split modes that are equally strong, or that L leaves "
                    f"free. The next that does not is {ranks[ranks > self.rank].min():.0f}."
                )
            lam = float(cuts[np.argmin(np.abs(ranks - self.rank))])
        elif isinstance(lam, Rule) and not problem.b.any():
            lam = family.bounds[1]
        elif isinstance(lam, Rule):
            choice = lam.choose(family)
            if isinstance(lam, _RULES_FOR_CUTS):
                choice = _best_cut(lam, family, cuts, choice.rule)
            lam = choice.lam
        factors = truncated.data.filter_factors(lam)
        x = gsvd.filtered(problem.b, factors)
        return direct_solution(problem, x, lam, choice, dof=float(factors.sum()), family=truncated)


class _TruncatedModes(Modes):
    def filter_factors(self, lam: Array | float) -> Array:
        return (self.sigma2 > np.multiply.outer(lam, self.mu2)).astype(float)

    def residual_factors(self, lam: Array | float) -> Array:
        return 1 - self.filter_factors(lam)


class _Truncations(SpectralFamily):
    def penalty(self, lam: Array) -> Array:
        return self.data.filter_factors(lam) @ (self.data.power * self.data.mu2 / self.data.sigma2)


def _truncated(family: SpectralFamily) -> SpectralFamily:
    """The same family, with every filter factor rounded to 0 or 1."""
    data, probe = (_TruncatedModes(**vars(modes)) for modes in (family.data, family.probe))
    return _Truncations(**vars(replace(family, data=data, probe=probe)))


def _cuts(family: SpectralFamily) -> Array:
    """A λ in each gap between the modes, ascending. Modes that are equal stay together."""
    modes = family.data
    penalised = family.data.mu2 > 0
    levels = np.sort(np.log(modes.sigma2[penalised] / modes.mu2[penalised]))
    levels = np.r_[levels[0] - 2, levels, levels[-1] + 2] if levels.size else np.log(family.bounds)
    return np.exp((levels[1:] + levels[:-1])[np.diff(levels) > 1e-6] / 2)


def _best_cut(rule: Rule, family: SpectralFamily, cuts: Array, name: str) -> rules.Choice:
    if isinstance(rule, rules.UPRE | rules.Discrepancy):
        rule = rule._with_noise(family)
    scores = rule._scores(_truncated(family), cuts)
    best = int(np.argmin(scores))
    if isinstance(rule, rules.Discrepancy):  # Keep the fewest modes that reach the noise level.
        reached = _truncated(family).residual(cuts) <= rule._ceiling(family)
        best = max(int(np.count_nonzero(reached)) - 1, 0)
    lowest = int(np.argmax(scores < np.inf))
    end = "lower" if best <= lowest else "upper" if best == cuts.size - 1 else None
    return rules.Choice(float(cuts[best]), name, cuts, scores, end)  # type: ignore[arg-type]
