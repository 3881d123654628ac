"""A family interpolated between a few λ, for solvers that pay a factorisation for each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.special import expit

from savart._types import Array
from savart.solvers._cholesky import SingularError
from savart.solvers._rules import Choice, Rule


class Sample(NamedTuple):
    """The figures of a `Family` at one λ. `spare` is size − trace, free of cancellation."""

    residual: float
    penalty: float
    change: float
    trace: float
    spare: float
    trace_squared: float


class SampledFamily:
    """Interpolates the logarithms of `samples`, which are keyed by log λ."""

    def __init__(self, size: float, samples: dict[float, Sample]) -> None:
        nodes = sorted(samples)
        logs = np.log(np.maximum([samples[node] for node in nodes], np.finfo(float).tiny))
        residual, penalty, change, trace, spare, squared = logs.T
        self.size = size
        self.bounds = float(np.exp(nodes[0])), float(np.exp(nodes[-1]))
        # Monotone pieces invent no minima. The L-curve needs a smooth slope of the penalty.
        self._residual = PchipInterpolator(nodes, residual)
        self._odds = PchipInterpolator(nodes, trace - spare)
        self._squared_share = PchipInterpolator(nodes, squared - trace)
        self._penalty = CubicSpline(nodes, penalty)
        self._change = CubicSpline(nodes, change)

    def residual(self, lam: Array) -> Array:
        return np.exp(self._residual(np.log(lam)))

    def penalty(self, lam: Array) -> Array:
        return np.exp(self._penalty(np.log(lam)))

    def trace(self, lam: Array) -> Array:
        return self.size * expit(self._odds(np.log(lam)))

    def trace_squared(self, lam: Array) -> Array:
        return self.trace(lam) * np.exp(self._squared_share(np.log(lam)))

    def change(self, lam: Array) -> Array:
        return np.exp(self._change(np.log(lam)))


def choose_by_sampling(
    rule: Rule, sample: Callable[[float], Sample], size: float, bounds: tuple[float, float]
) -> Choice:
    """Sample every second decade, then ever closer around the rule's choice."""
    low, high = np.log(bounds)
    nodes = np.linspace(low, high, max(5, round((high - low) / np.log(100)) + 1)).tolist()
    samples: dict[float, Sample] = {}
    for node in nodes:
        try:
            samples[node] = sample(np.exp(node))
        except SingularError:
            # Rounding may narrow the range; a shared null space leaves none.
            if node == nodes[-1] and len(samples) < 3:
                raise SingularError(np.exp(nodes[len(nodes) // 2])) from None
    while True:
        choice = rule.choose(SampledFamily(size, samples))
        nodes, at = sorted(samples), np.log(choice.lam)
        # Gaps may widen with their distance from the choice.
        middles = [
            (left + right) / 2
            for left, right in zip(nodes, nodes[1:], strict=False)
            if right - left > 0.4 + 2 * max(left - at, at - right, 0)
        ]
        if choice.end or not middles:
            return choice
        samples.update({middle: sample(np.exp(middle)) for middle in middles})
