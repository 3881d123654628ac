"""The trace of the influence matrix, from probes that are projected like the data."""

from collections.abc import Callable, Iterable

import numpy as np

from savart._types import Array
from savart.solvers._problem import Problem
from savart.solvers.choice._family import Modes
from savart.solvers.krylov._projection import Projection

WIDE = 2.5  # residuals at this multiple and this fraction of λ show how x varies with it
_PRECISION = 0.01  # of a shared trace
_MOST_STEPS = 200


def joined(probes: Iterable[Projection]) -> Modes:
    modes = [probe.modes for probe in probes]
    return Modes(*np.hstack([(m.gain, m.cost, m.power) for m in modes]))


class SharedTrace:
    """For problems that differ only in b, and have the same probes.

    Each octave of λ is probed once, at its middle. So the answer is the same whatever was solved
    before, and a series gives the same results however it is run.
    """

    def __init__(self) -> None:
        self._octaves: dict[int, Modes] = {}

    def near(self, lam: float, problem: Problem, draw: Callable[[], Array], capacity: int) -> Modes:
        """`draw` gives the probes."""
        octave = round(np.log2(lam))
        if octave not in self._octaves:
            self._octaves[octave] = _probe(problem, draw(), 2.0**octave, capacity)
        return self._octaves[octave]


class KnownTrace(SharedTrace):
    """For a problem whose modes are known well enough: `counts` of them have each gain/cost."""

    def __init__(self, ratios: Array, counts: Array) -> None:
        self._modes = Modes(ratios, np.ones_like(ratios), counts)

    def near(self, lam: float, problem: Problem, draw: Callable[[], Array], capacity: int) -> Modes:
        return self._modes


def _probe(problem: Problem, probes: Array, lam: float, capacity: int) -> Modes:
    precondition = problem.preconditioner(lam) if problem.preconditioner else None

    def settled(b: Array) -> Projection:
        probe = Projection(problem, b, lam, capacity)
        for count in range(1, _MOST_STEPS + 1):
            probe.expand(lam, precondition, WIDE ** (-1) ** count)
            probe.diagonalise(lam)
            term = probe.modes.kept(np.array([lam]))[0] @ probe.modes.power
            if probe.movement(lam, max(4, count // 4)) <= _PRECISION * term:
                break
        return probe

    return joined(map(settled, probes))
