"""Rules that end an iteration."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.fft

from savart._errors import InputError
from savart._types import Array
from savart.solvers._least_squares import Problem
from savart.solvers._linear import norm
from savart.solvers._settings import Checked, positive, whole
from savart.solvers.choice._rules import noise_ceiling, small_sample_factor


@dataclass(frozen=True, eq=False)
class Step:
    """An iterate, as a stopping rule sees it.

    Attributes
    ----------
    problem, iteration, x, lam
        What is being solved, the number of steps taken (from 1), and where they led.
    misfit
        The vector W(b − Kx). Like x, it is complex if the data are.
    change
        ‖x − previous x‖.
    dof
        The trace of the influence matrix, if the solver knows it or a rule `needs_dof`. Like
        `problem.size`, it counts a complex value as two.

    Examples
    --------
    >>> import savart
    >>> from savart.solvers import Callback
    >>> steps = []
    >>> _ = savart.solve([[2.0]], [6.0], method="cgne", stop=Callback(steps.append))
    >>> steps[0].iteration, steps[0].x.tolist()
    (1, [3.0])
    """

    problem: Problem
    iteration: int
    x: Array
    lam: float
    misfit: Array
    change: float
    dof: float | None = None

    @property
    def residual(self) -> float:
        """‖W(Kx − b)‖."""
        return norm(self.misfit)


class Stop(Checked):
    """Ends an iteration. Subclass it and write `reached`, or subclass `StopAtMinimum`.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import Stop
    >>> case = gravity(64)
    >>> class Overshoots(Stop):
    ...     def reached(self, step):
    ...         return step.x.max() > 1.2
    >>> savart.solve(case.K, case.b, method="cgne", stop=Overshoots()).iterations
    3
    """

    needs_dof: ClassVar[bool] = False

    def reached(self, step: Step) -> bool:
        """Whether to stop at this step."""
        raise NotImplementedError("A stopping rule must define `reached`.")


Stops = Stop | Sequence[Stop] | None


@dataclass(frozen=True, kw_only=True)
class StopAtMinimum(Stop):
    """Returns the iterate of least `score`.

    To be sure of a minimum at step k, the solver goes on for `patience` steps, or k/4 if that
    is more, and beyond that while the score is falling.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import StopAtMinimum
    >>> case = gravity(64)
    >>> class LeastError(StopAtMinimum):
    ...     def score(self, step):
    ...         return case.error(step.x)
    >>> print(savart.solve(case.K, case.b, method="cgne", stop=LeastError()).status)
    stopped_by_rule
    """

    patience: int = whole(10)

    def reached(self, step: Step) -> bool:
        return False

    def score(self, step: Step) -> float:
        """The value to minimise."""
        raise NotImplementedError("A rule that stops at a minimum must define `score`.")


@dataclass(frozen=True)
class CountGCV(StopAtMinimum):
    """Minimise ‖r‖² / (m − k)²: GCV with the step count for the trace (Feldmann's Eq. 17).

    It suits `CG`, whose residual rises once noise takes over. The residual of `CGNE` only falls.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import CountGCV
    >>> case = gravity(64)
    >>> savart.solve(case.K, case.b, method="cg", stop=CountGCV()).iterations
    3
    """

    def score(self, step: Step) -> float:
        observations = step.problem.size // step.problem.parts
        return (step.residual / max(observations - step.iteration, 1)) ** 2


@dataclass(frozen=True)
class TraceGCV(StopAtMinimum):
    """Minimise ‖r‖² / (m − tr A)², with an estimated trace and `Auto`'s small-sample factor.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import TraceGCV
    >>> case = gravity(64)
    >>> savart.solve(case.K, case.b, method="cgne", stop=TraceGCV()).iterations
    5
    """

    needs_dof: ClassVar[bool] = True

    def score(self, step: Step) -> float:
        if step.dof is None:
            raise InputError("This solver has no trace for TraceGCV. Use another stopping rule.")
        size = step.problem.size
        # A well-posed problem soon uses up all degrees of freedom: let it run to convergence.
        residual_dof = max(size - step.dof, size / 20)
        # Each step is one chance to fit noise, however many modes it brings in.
        tries = min(step.dof, step.iteration)
        return small_sample_factor(size, tries, tries) * (step.residual / residual_dof) ** 2


@dataclass(frozen=True)
class Whiteness(StopAtMinimum):
    """Return the iterate whose residual is most like white noise.

    The score is the sum of the residual's squared autocorrelations, over all lags of an array
    of `shape`, such as an image's. By default the data are a sequence.

    Almeida and Figueiredo, IEEE Trans. Image Process. 22, 2751 (2013).

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import Whiteness
    >>> case = gravity(64)
    >>> savart.solve(case.K, case.b, method="cgne", stop=Whiteness()).iterations
    5
    """

    shape: tuple[int, ...] | None = None

    def score(self, step: Step) -> float:
        if self.shape is not None and np.prod(self.shape) != step.misfit.size:
            raise InputError(
                f"Whiteness has shape {self.shape}, but there are {step.misfit.size} data. "
                "Give the shape of the data."
            )
        if step.residual == 0:
            return 0.0
        misfit = (step.misfit / step.residual).reshape(self.shape or -1)
        return float(np.mean(np.abs(scipy.fft.fftn(misfit)) ** 4) - 1)


@dataclass(frozen=True)
class NoiseReached(Stop):
    """The discrepancy principle: stop once ‖r‖ ≤ factor · noise · √m.

    `noise` is the standard deviation of each weighted datum. The default `factor` puts ‖r‖²
    two standard deviations above the mean that noise alone would have.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import NoiseReached
    >>> case = gravity(64)
    >>> savart.solve(case.K, case.b, method="cgne", stop=NoiseReached(case.noise)).iterations
    4
    """

    noise: float = positive()
    factor: float | None = positive(None)

    def reached(self, step: Step) -> bool:
        noise = self.noise / np.sqrt(step.problem.parts)
        return step.residual**2 <= noise_ceiling(noise, step.problem.size, self.factor)


@dataclass(frozen=True)
class Tolerance(Stop):
    """Stop once ‖r‖ ≤ relative · ‖Wb‖.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import Tolerance
    >>> case = gravity(64)
    >>> savart.solve(case.K, case.b, method="cgne", stop=Tolerance(0.02)).iterations
    4
    """

    relative: float = positive()

    def reached(self, step: Step) -> bool:
        return step.residual <= self.relative * norm(step.problem.b)


@dataclass(frozen=True)
class Stagnation(Stop):
    """Stop once a step moves x by no more than relative · ‖x‖.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import Stagnation
    >>> case = gravity(64)
    >>> savart.solve(case.K, case.b, method="cgne", stop=Stagnation(0.05)).iterations
    5
    """

    relative: float = positive(1e-6)

    def reached(self, step: Step) -> bool:
        return step.change <= self.relative * norm(step.x)


@dataclass(frozen=True)
class Count(Stop):
    """Stop after `steps` steps. Unlike running out of `max_iterations`, this is no failure.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import Count
    >>> case = gravity(64)
    >>> savart.solve(case.K, case.b, method="cgne", stop=Count(3)).iterations
    3
    """

    steps: int = whole()

    def reached(self, step: Step) -> bool:
        return step.iteration >= self.steps


@dataclass(frozen=True)
class Callback(Stop):
    """Call `function` with each `Step`, and stop if it returns true.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import Callback
    >>> case = gravity(64)
    >>> stop = Callback(lambda step: step.iteration == 2)
    >>> savart.solve(case.K, case.b, method="cgne", stop=stop).iterations
    2
    """

    function: Callable[[Step], object]

    def reached(self, step: Step) -> bool:
        return bool(self.function(step))


def resolve_stops(stop: object) -> tuple[Stop, ...]:
    """The rules that a `stop` argument stands for."""
    rules = () if stop is None else tuple(stop) if isinstance(stop, list | tuple) else (stop,)
    if not all(isinstance(rule, Stop) for rule in rules):
        raise InputError(
            f"stop must be a stopping rule or a list of them, such as Count(20) or "
            f"Callback(function), not {stop!r}."
        )
    return rules
