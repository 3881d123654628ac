"""Rules that choose λ."""

from dataclasses import dataclass, replace
from typing import Any, Literal, cast

import numpy as np

from savart._checks import check_positive
from savart._errors import InputError, check_choice
from savart._types import Array
from savart.solvers._settings import Checked, positive, whole
from savart.solvers.choice._family import Family

_POINTS_PER_DECADE = 5


@dataclass(frozen=True, eq=False)
class Choice:
    """A chosen λ, with the curve (`lams`, `scores`) whose minimum it is.

    `end` says whether λ lies at an end of the searched range.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> case = gravity(64)
    >>> choice = savart.solve(case.K, case.b, lam="gcv").choice
    >>> choice.rule, choice.end
    ('GCV', None)
    """

    lam: float
    rule: str
    lams: Array
    scores: Array
    end: Literal["lower", "upper"] | None = None


class Rule(Checked):
    """Chooses λ. Subclass it and write `score`, whose minimum is taken, or all of `choose`.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import Rule
    >>> case = gravity(64)
    >>> class SixModes(Rule):
    ...     def score(self, family, lam):
    ...         return (family.trace(lam) - 6) ** 2
    >>> round(savart.solve(case.K, case.b, lam=SixModes()).dof)
    6
    """

    def score(self, family: Family, lam: Array) -> Array:
        """The value to minimise at each λ of an ascending array; inf or NaN rules a λ out."""
        raise NotImplementedError("A rule must define `score` or `choose`.")

    def choose(self, family: Family) -> Choice:
        """Find the least score on a logarithmic grid over `family.bounds`, then refine it."""
        name = type(self).__name__
        low, high = family.bounds
        lams = _log_grid(low, high, max(9, round(_POINTS_PER_DECADE * np.log10(high / low))))
        scores = self._scores(family, lams)
        valid = np.flatnonzero(scores < np.inf)
        if valid.size == 0:
            return Choice(float(low), name, lams, scores, "lower")
        best = int(np.argmin(scores))
        # Scores level off towards the ends, where rounding alone would place a minimum.
        level = scores[best] + 1e-8 * abs(scores[best])
        if scores[valid[0]] <= level:
            return Choice(float(lams[valid[0]]), name, lams, scores, "lower")
        if scores[valid[-1]] <= level:
            return Choice(float(lams[valid[-1]]), name, lams, scores, "upper")
        near = _log_grid(lams[best - 1], lams[best + 1], 9)
        return Choice(_vertex(near, self._scores(family, near)), name, lams, scores)

    def real_form(self) -> "Rule":
        """This rule for complex data, which are solved as twice as many real ones.

        Override it if a setting counts modes, which double, or is a variance, which halves.
        """
        return self

    def _scores(self, family: Family, lams: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = np.asarray(self.score(family, lams), float)
        if scores.shape != lams.shape:
            raise InputError(f"{type(self).__name__}.score must return one value for each lam.")
        return np.where(np.isfinite(scores), scores, np.inf)


def _log_grid(low: float, high: float, count: int) -> Array:
    return low * (high / low) ** (np.arange(count) / (count - 1))


def _vertex(lams: Array, scores: Array) -> float:
    """The minimum of the parabola in log λ through the least score and its neighbours."""
    best = 1 + int(np.argmin(scores[1:-1]))
    before, at, after = scores[best - 1 : best + 2].tolist()
    curvature = before - 2 * at + after
    shift = min(max(0.5 * (before - after) / curvature, -1), 1) if 0 < curvature < np.inf else 0
    return float(lams[best] * (lams[1] / lams[0]) ** shift)


def _cross_validation(family: Family, lam: Array, weight: float = 1.0) -> Array:
    residual_dof = family.size - weight * family.trace(lam)
    # A smaller m − tr A is rounding error, or even negative if the trace is an estimate.
    residual_dof = np.where(residual_dof > 1e-6 * family.size, residual_dof, np.nan)
    return family.size * family.residual(lam) / residual_dof**2


def small_sample_factor(size: float, trace: Any, trace_squared: Any) -> Any:
    """A factor on the GCV score that keeps it from fitting a few modes of noise by chance.

    Each degree of freedom raises the logarithm of plain GCV by 2/m. This adds 8/m for each of the
    first few, and levels off after some tens, where chance averages out. As in the corrected AIC,
    it grows when the fit uses up most of the observations.
    """
    counted = 30 * trace_squared / (30 + trace_squared)
    return np.exp(8 * counted / np.maximum(size - 0.75 * trace, 12))


@dataclass(frozen=True)
class GCV(Rule):
    """Generalised cross-validation: minimise m‖r‖² / (m − tr A)².

    Golub, Heath and Wahba, Technometrics 21, 215 (1979).

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import GCV
    >>> case = gravity(64)
    >>> solution = savart.solve(case.K, case.b, lam=GCV())
    >>> round(solution.dof)
    10
    """

    def score(self, family: Family, lam: Array) -> Array:
        return _cross_validation(family, lam)


@dataclass(frozen=True)
class WeightedGCV(Rule):
    """Minimise m‖r‖² / (m − weight · tr A)². A weight above 1 smooths more than GCV.

    Parameters
    ----------
    weight
        By default `GolubKahan` adapts it to its projected problem, and other solvers take 1.4.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import WeightedGCV
    >>> case = gravity(64)
    >>> solution = savart.solve(case.K, case.b, lam=WeightedGCV(2.0))
    >>> round(solution.dof)
    7
    """

    weight: float | None = positive(None)

    def score(self, family: Family, lam: Array) -> Array:
        return _cross_validation(family, lam, self.weight or 1.4)


@dataclass(frozen=True)
class RobustGCV(Rule):
    """Minimise GCV times γ + (1 − γ) tr A² / m.

    Lukas, Inverse Problems 22, 1883 (2006).

    Parameters
    ----------
    gamma
        γ, above 0 and up to 1. A smaller one smooths more, and 1 is plain GCV.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import RobustGCV
    >>> case = gravity(64)
    >>> solution = savart.solve(case.K, case.b, lam=RobustGCV(0.3))
    >>> round(solution.dof)
    7
    """

    gamma: float = positive(0.1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gamma > 1:
            raise InputError(f"gamma must be at most 1, which is plain GCV, not {self.gamma}.")

    def score(self, family: Family, lam: Array) -> Array:
        influence = family.trace_squared(lam) / family.size
        return (self.gamma + (1 - self.gamma) * influence) * _cross_validation(family, lam)


@dataclass(frozen=True)
class Likelihood(Rule):
    """Maximise the marginal likelihood of b, for white noise and white Lx of unknown sizes.

    The score is −2 log likelihood up to a constant. It is integrated from its slope in log λ,
    (m − p) λ‖Lx‖² / (‖r‖² + λ‖Lx‖²) − (tr A − p), which needs no determinant.

    Wahba, Annals of Statistics 13, 1378 (1985).

    Parameters
    ----------
    nullity
        p, the dimension of L's null space. By default it is read from tr A at the largest λ.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import Likelihood
    >>> case = gravity(64)
    >>> solution = savart.solve(case.K, case.b, lam=Likelihood())
    >>> round(solution.dof)
    10
    """

    nullity: int | None = whole(None, least=0)

    def real_form(self) -> Rule:
        return replace(self, nullity=2 * self.nullity) if self.nullity else self

    def score(self, family: Family, lam: Array) -> Array:
        nullity = _nullity(family) if self.nullity is None else self.nullity
        penalty = lam * family.penalty(lam)
        share = penalty / (family.residual(lam) + penalty)
        slope = (family.size - nullity) * share - (family.trace(lam) - nullity)
        rises = (slope[1:] + slope[:-1]) / 2 * np.log(lam[1:] / lam[:-1])
        # `choose` compares scores to a relative tolerance, so a flat curve must not lie at zero.
        return family.size + np.concatenate([[0], np.cumsum(rises)])


def _nullity(family: Family) -> float:
    """The dimension of L's null space: tr A at the largest λ, or 0 if it is still falling."""
    top = np.array(family.bounds[1:])
    trace, squared = family.trace(top)[0], family.trace_squared(top)[0]
    return float(squared) if squared > 0.95 * trace else 0.0


class _SmallSampleGCV(Rule):
    """GCV times `small_sample_factor`."""

    def score(self, family: Family, lam: Array) -> Array:
        factor = small_sample_factor(family.size, family.trace(lam), family.trace_squared(lam))
        return factor * _cross_validation(family, lam)


@dataclass(frozen=True)
class _NoisierFamily:
    """A family whose data hold `extra` squared noise that no x can fit."""

    family: Family
    extra: float

    def residual(self, lam: Array) -> Array:
        return self.family.residual(lam) + self.extra

    def __getattr__(self, name: str) -> Any:
        return getattr(self.family, name)


class _DefaultFloor(float):
    """Tells the default from the same number given on purpose."""


@dataclass(frozen=True)
class Auto(Rule):
    """The larger λ of two rules that seldom fail together: `Likelihood`, and `GCV`.

    GCV has a correction for small samples, which matters only for ill-posed fits with few degrees
    of freedom.

    Parameters
    ----------
    noise_floor
        Both rules take the data to hold noise of at least this share of their root mean square,
        so that λ does not collapse on noiseless data.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import Auto
    >>> case = gravity(64)
    >>> solution = savart.solve(case.K, case.b, lam=Auto())
    >>> round(solution.dof)
    6
    """

    noise_floor: float = positive(_DefaultFloor(1e-6), zero=True)

    @property
    def _has_own_floor(self) -> bool:
        """Whether the caller gave `noise_floor`. If not, a problem may put its own in its place."""
        return not isinstance(self.noise_floor, _DefaultFloor)

    def choose(self, family: Family) -> Choice:
        if family.size < 2:
            raise InputError("One observation cannot tell signal from noise. Give lam as a number.")
        power = family.residual(np.array(family.bounds[1:]))[0]
        floored = cast(Family, _NoisierFamily(family, self.noise_floor**2 * power))
        gcv = GCV() if _is_well_posed(family) else _SmallSampleGCV()
        validated = replace(gcv.choose(floored), rule="GCV")
        choice = max(validated, Likelihood().choose(floored), key=lambda choice: choice.lam)
        return replace(choice, rule=f"Auto ({choice.rule})")


def _is_well_posed(family: Family) -> bool:
    """Whether tr A goes from 0.1 m to 0.9 m within five decades of λ.

    Too small a λ then does little harm. The GCV curve is also so flat that the small-sample factor
    would decide its minimum.
    """
    low, high = family.bounds
    share = family.trace(low * 10.0 ** np.arange(np.log10(high / low))) / family.size
    spans = share[0] > 0.9 and share[-1] < 0.1
    return bool(spans and np.count_nonzero((share > 0.1) & (share < 0.9)) <= 5)


def estimate_noise(family: Family) -> float:
    """The noise's standard deviation, from the residual at the λ of `Auto`."""
    lam = np.array([Auto().choose(family).lam])
    residual_dof = max(family.size - family.trace(lam)[0], 1e-6 * family.size)
    return float(np.sqrt(family.residual(lam)[0] / residual_dof))


def noise_ceiling(noise: float, size: float, factor: float | None) -> float:
    """The ‖r‖² of the discrepancy principle; by default two standard deviations above its mean."""
    return size * noise**2 * (1 + 2 * np.sqrt(2 / size) if factor is None else factor**2)


@dataclass(frozen=True)
class _NoiseRule(Rule):
    """A rule that needs the noise's standard deviation, and estimates it if none is given."""

    noise: float | None = positive(None)

    def real_form(self) -> Rule:
        return replace(self, noise=self.noise / np.sqrt(2)) if self.noise else self

    def choose(self, family: Family) -> Choice:
        return Rule.choose(self._with_noise(family), family)

    def _with_noise(self, family: Family) -> Any:
        """This rule with its noise known."""
        if self.noise is not None:
            return self
        return replace(self, noise=estimate_noise(family) or np.finfo(float).tiny)


@dataclass(frozen=True)
class Discrepancy(_NoiseRule):
    """Morozov's discrepancy principle: make ‖r‖ equal to factor · noise · √m.

    Parameters
    ----------
    noise
        The standard deviation of each weighted datum. It is estimated if not given.
    factor
        If `noise` is given, the default puts ‖r‖² two standard deviations above the mean that
        noise alone would have. Otherwise the default is 1.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import Discrepancy
    >>> case = gravity(64)
    >>> solution = savart.solve(case.K, case.b, lam=Discrepancy(case.noise))
    >>> round(solution.dof)
    5
    """

    factor: float | None = positive(None)

    def score(self, family: Family, lam: Array) -> Array:
        return np.log(family.residual(lam) / self._ceiling(family)) ** 2

    def _ceiling(self, family: Family) -> float:
        rule = self._with_noise(family)
        return noise_ceiling(rule.noise, family.size, rule.factor)

    def _with_noise(self, family: Family) -> Any:
        factor = self.factor or (1.0 if self.noise is None else None)
        return replace(super()._with_noise(family), factor=factor)


@dataclass(frozen=True)
class UPRE(_NoiseRule):
    """Unbiased predictive risk: minimise ‖r‖² + noise² (2 tr A − m).

    Parameters
    ----------
    noise
        The standard deviation of each weighted datum. It is estimated if not given.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import UPRE
    >>> case = gravity(64)
    >>> solution = savart.solve(case.K, case.b, lam=UPRE(case.noise))
    >>> round(solution.dof)
    7
    """

    def score(self, family: Family, lam: Array) -> Array:
        spread = 2 * family.trace(lam) - family.size
        return family.residual(lam) + self._with_noise(family).noise ** 2 * spread


@dataclass(frozen=True)
class LCurve(Rule):
    """The corner of log ‖Lx‖ against log ‖r‖. The score is minus the curvature.

    Hansen and O'Leary, SIAM J. Sci. Comput. 14, 1487 (1993).

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import LCurve
    >>> case = gravity(64)
    >>> solution = savart.solve(case.K, case.b, lam=LCurve())
    >>> round(solution.dof)
    8
    """

    def score(self, family: Family, lam: Array) -> Array:
        step = 1.05
        penalty = family.penalty(lam)
        fall = np.log(family.penalty(lam / step) / family.penalty(lam * step)) / np.log(step**2)
        # As d‖r‖² = −λ d‖Lx‖², the curve's slope is −1/ratio and one derivative is enough.
        ratio = lam * penalty / family.residual(lam)
        curvature = 2 * ratio * (1 / fall - 1 - ratio) / (1 + ratio**2) ** 1.5
        return np.where(_is_within_spectrum(family, lam), -curvature, np.inf)


@dataclass(frozen=True)
class QuasiOptimality(Rule):
    """Minimise ‖L λ dx/dλ‖²: take the λ at which the solution changes least.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import QuasiOptimality
    >>> case = gravity(64)
    >>> solution = savart.solve(case.K, case.b, lam=QuasiOptimality())
    >>> round(solution.dof)
    6
    """

    def score(self, family: Family, lam: Array) -> Array:
        change = family.change(lam)
        # x stops changing beyond either end of the spectrum, which is no sign of a good λ.
        rises = np.diff(change) > 0
        has_fallen = np.r_[False, np.logical_or.accumulate(~rises)]
        will_rise = np.r_[np.logical_or.accumulate(rises[::-1])[::-1], False]
        valley = has_fallen & will_rise
        return np.where(valley & _is_within_spectrum(family, lam), change, np.inf)


def _is_within_spectrum(family: Family, lam: Array) -> Array:
    """Whether λ lies within the spectrum, so that it filters some mode in part."""
    return family.trace(lam) - family.trace_squared(lam) > 0.01


RULES: dict[str, type[Rule]] = {
    "auto": Auto,
    "gcv": GCV,
    "wgcv": WeightedGCV,
    "rgcv": RobustGCV,
    "likelihood": Likelihood,
    "discrepancy": Discrepancy,
    "upre": UPRE,
    "lcurve": LCurve,
    "quasi": QuasiOptimality,
}


def resolve_lam(lam: object) -> float | Rule:
    """The number or the rule that a `lam` argument stands for."""
    if isinstance(lam, Rule):
        return lam
    if isinstance(lam, str):
        check_choice("lam", lam, RULES)
        return RULES[lam]()
    if isinstance(lam, type) and issubclass(lam, Rule):
        raise InputError(f"lam is the class {lam.__name__}; pass an instance, {lam.__name__}().")
    check_positive("lam, unless it is a rule or a rule's name,", lam, zero=True)
    return float(cast(float, lam))
