"""What a fit would make of a small further field: the linear part of freeing an assumption."""

from collections import deque
from itertools import islice
from typing import NamedTuple

import numpy as np

from savart._types import Array
from savart.imaging._fit import Fit, SingleSolution
from savart.operators import Smoothness
from savart.solvers import Recurrence, Transform


class Amount(NamedTuple):
    """The multiple of a field that the data ask for, and by how many sigmas."""

    value: float
    sigmas: float


class Nudge:
    """For a smooth fit. Fields are stacks like the data."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._problem, self.lam = fit, fit.problem, usual_lam(fit)
        self._dtype = np.float32 if isinstance(fit.solution, SingleSolution) else np.float64
        self._K, self._L = fit.problem.K(self._dtype), fit.problem.penalty.operator(self._dtype)
        self._residual = self._weigh(fit.problem.data - fit.predicted)
        self._sigma = fit.noise_level * np.sqrt(chance_gain(fit))

    def taken_for(self, field: Array, steps: int) -> Array:
        """The x that the fit would find in this field, after so many steps."""
        scale = float(np.abs(field).max()) or 1.0

        def normal(x: Array) -> Array:
            stiffness = self._L.rmatvec(self._rough(x)) * self.lam**0.5
            return self._K.rmatvec(self._K.matvec(x)) + stiffness

        pull = self._K.rmatvec(self._weigh(field / scale).astype(self._dtype))
        run = Recurrence(normal, pull, self._problem.preconditioner_near(self._dtype, self.lam))
        deque(islice(run, steps), maxlen=0)
        return run.x.astype(float) * scale

    def amount(self, field: Array, x: Array) -> Amount:
        """With the field as one more unknown, given the x that it is `taken_for`."""
        column = self._column(field, x)
        return self._amount(float(column @ self._misfit()), float(column @ column))

    def amounts(self, fields: list[Array], steps: int) -> Array:
        """For several at once. A mixture of them that the data hardly see is left out."""
        columns = np.array([self._column(f, self.taken_for(f, steps)) for f in fields])
        return np.linalg.pinv(columns @ columns.T, 1e-2) @ columns @ self._misfit()

    def amount_in(self, region: Array, field: Array, x: Array | None = None) -> Amount:
        """By the residual in a region alone, which leaves out what smoothing does elsewhere."""
        left = (self._left(field, x).reshape(field.shape) * region).ravel()
        return self._amount(left @ self._residual, left @ left)

    def _amount(self, pull: float, stiffness: float) -> Amount:
        if not stiffness * self._sigma > 0:
            return Amount(0.0, 0.0)
        return Amount(pull / stiffness, abs(pull) / np.sqrt(stiffness) / self._sigma)

    def _column(self, field: Array, x: Array) -> Array:
        return np.concatenate([self._left(field, x), self._rough(x)])

    def _misfit(self) -> Array:
        return np.concatenate([self._residual, self._rough(self._fit.solution.x)])

    def _left(self, field: Array, x: Array | None) -> Array:
        return self._weigh(field) - (0 if x is None else self._K.matvec(x.astype(self._dtype)))

    def _rough(self, x: Array) -> Array:
        return self._L.matvec(x.astype(self._dtype)) * self.lam**0.5

    def _weigh(self, field: Array) -> Array:
        return self._problem.weigh(field, self._dtype).astype(float)


def usual_lam(fit: Fit) -> float:
    """The fit's own λ, unless it has none, or one that would hide a fault or feign one."""
    lam, guess = fit.solution.lam, fit.survey.lam
    return float(lam if guess / 30 < lam < 30 * guess else guess)


def chance_gain(fit: Fit) -> float:
    """How much further than white noise the map's can move χ² by chance; its loud modes lead."""
    if fit.survey.noise.is_white:
        return 1.0
    geometry = fit.problem.model.geometry
    transform = Transform(geometry.shape, periodic=False)
    (u, v), power = transform.frequencies(), fit.survey.noise.relative_power(transform)
    gain, cost = geometry.kernel.gain(u, v), Smoothness.spectrum(u, v, geometry.pixel) ** 2
    kept = power * gain / (gain + usual_lam(fit) * cost + 1e-300)
    return float(max(np.sum(kept * power) / np.sum(kept), 1.0))
