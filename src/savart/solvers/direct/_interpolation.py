"""A family interpolated between a few λ, for solvers that pay a factorisation for each."""

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PchipInterpolator
from scipy.special import expit

from savart._types import Array
from savart.solvers.choice._rules import Choice, Rule
from savart.solvers.direct._cholesky import SingularError


class Sample(NamedTuple):
    """The values of a `Family` at one λ, and two of their slopes in log λ.

    `spare` is m − tr A, computed without cancellation. `rise` is the slope of the residual, and
    `fall` is minus the slope of the trace.
    """

    residual: float
    penalty: float
    change: float
    trace: float
    spare: float
    trace_squared: float
    rise: float
    fall: float


class SampledFamily:
    """Interpolates the logarithms of `samples`, which are keyed by log λ."""

    def __init__(self, size: float, samples: dict[float, Sample]) -> None:
        nodes = sorted(samples)
        columns = np.maximum([samples[node] for node in nodes], np.finfo(float).tiny).T
        residual, penalty, change, trace, spare, squared, rise, fall = np.log(columns)
        self.size = size
        self.bounds = float(np.exp(nodes[0])), float(np.exp(nodes[-1]))
        self._residual = _rising(nodes, residual, rise - residual)
        self._smoothness = _rising(nodes, -penalty, rise - penalty - nodes)
        self._spare_odds = _rising(nodes, spare - trace, fall + np.log(size) - trace - spare)
        self._squared_share = PchipInterpolator(nodes, squared - trace)
        self._change = CubicSpline(nodes, change)

    def residual(self, lam: Array) -> Array:
        return np.exp(self._residual(np.log(lam)))

    def penalty(self, lam: Array) -> Array:
        return np.exp(-self._smoothness(np.log(lam)))

    def trace(self, lam: Array) -> Array:
        return self.size * expit(-self._spare_odds(np.log(lam)))

    def trace_squared(self, lam: Array) -> Array:
        return self.trace(lam) * np.exp(self._squared_share(np.log(lam)))

    def change(self, lam: Array) -> Array:
        return np.exp(self._change(np.log(lam)))


def _rising(nodes: list[float], values: Array, log_slopes: Array) -> CubicHermiteSpline:
    """A cubic spline through rising values, with slopes capped so that it stays monotonic."""
    secants = np.pad(np.maximum(np.diff(values) / np.diff(nodes), 0), 1, mode="edge")
    # None of these values can change faster than λ². A steeper slope is rounding error.
    slopes = np.exp(np.minimum(log_slopes, np.log(2)))
    cap = 3 * np.minimum(secants[:-1], secants[1:])
    return CubicHermiteSpline(nodes, values, np.minimum(slopes, cap))


def choose_by_sampling(
    rule: Rule, sample: Callable[[float], Sample], size: float, bounds: tuple[float, float]
) -> Choice:
    """Sample once a decade, then ever closer around the rule's choice."""
    low, high = np.log(bounds)
    nodes = np.linspace(low, high, max(5, round((high - low) / np.log(10)) + 1)).tolist()
    samples: dict[float, Sample] = {}
    for node in nodes:
        # Skip any λ so extreme that the matrix is singular to working precision.
        with suppress(SingularError):
            samples[node] = sample(np.exp(node))
            if samples[node].trace < 1e-4 and len(samples) > 3:
                break
    if len(samples) < 3:
        raise SingularError(np.sqrt(bounds[0] * bounds[1]))
    while True:
        choice = rule.choose(SampledFamily(size, samples))
        nodes = sorted(samples)
        at = np.log(choice.lam)
        # Halve the gaps that are too wide. Those far from the choice may stay wider.
        wide = [(a, b) for a, b in pairwise(nodes) if b - a > 0.4 + 2 * max(a - at, at - b, 0)]
        middles = [(a + b) / 2 for a, b in wide]
        if choice.end or not middles:
            return choice
        samples.update({middle: sample(np.exp(middle)) for middle in middles})
