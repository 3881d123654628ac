"""The inversion at a fixed λ, as a linear map from weighted data to currents."""

from collections import deque
from itertools import islice

import numpy as np

from savart._types import Array
from savart.imaging._problem import Problem
from savart.imaging.methods._filters import Filter, diagonal_of
from savart.imaging.model._currents import differentiate
from savart.solvers import Recurrence, Recycler

_RECYCLED = 64
_RECYCLED_BYTES = 2**31
_MOST_STEPS, _TRIAL_STEPS = 400, 8
_TIGHT, _LOOSE = 1e-3, 0.05


class IterativeMap:
    samples = 100

    def __init__(self, problem: Problem, lam: float, width: int | None) -> None:
        self._problem, self._model, self._width = problem, problem.model, width
        self._dtype = dtype = problem.precision(lam)
        self._K, self._L = problem.K(dtype), problem.penalty.operator(dtype)
        self._root, size = float(np.sqrt(lam)), self._model.size
        self._precondition = problem.preconditioner(dtype, lam)
        capacity = int(np.clip(_RECYCLED_BYTES // (2 * size * dtype().itemsize), 16, _RECYCLED))
        self._solver = Recycler(self._normal, self._precondition, size, np.dtype(dtype), capacity)
        self._is_trained = False

    @property
    def rows_of_prior(self) -> int:
        return int(self._L.shape[0])

    def currents(self, data: Array, prior: Array | None = None) -> Array:
        """`prior` holds data for the rows of √λ L, which are otherwise zero."""
        pull, loose = self._K.rmatvec(data.astype(self._dtype)), _LOOSE
        if prior is not None:  # these reach the weakest modes, which converge last
            pull, loose = pull + self._L.rmatvec(prior.astype(self._dtype)) * self._root, _LOOSE / 2
        # The first solve finds the slow modes, and the others reuse them.
        tolerance, self._is_trained = loose if self._is_trained else _TIGHT, True
        return differentiate(
            self._model, self._model.stream(self._solve(pull, tolerance)), self._width
        )

    def sensitivity(self, weights: Array) -> Array:
        """How the sum of `weights` times g depends on each datum."""
        return self.sensitivities(weights)[0]

    def sensitivities(self, weights: Array) -> tuple[Array, Array]:
        """To the data, and to those of the prior."""
        pull = self._model.unknowns(self._model.geometry.widen(weights, "constant"))
        x = self._solve(pull, _TIGHT)
        return self._K.matvec(x).astype(float), self._L.matvec(x).astype(float) * self._root

    def bias(self, x: Array) -> Array:
        """The currents that the fit would find in the noiseless field of x, less those of x."""
        lost = self._solve(self._stiffness(x), _TIGHT)
        return -differentiate(self._model, self._model.stream(lost), self._width)

    def shortfall(self, x: Array, residual: Array) -> float:
        """How far the objective at x lies above its minimum, over the penalty's part in it."""
        # Single precision would drown the gradient in the rounding of x.
        L, pull = (
            self._problem.penalty.operator(np.float64),
            self._problem.weigh(residual, self._dtype),
        )
        rough = L.matvec(x) * self._root
        gradient = self._K.rmatvec(pull) - L.rmatvec(rough) * self._root
        # A few steps show most of it, and more would chase rounding along the free constant.
        scale = float(np.abs(gradient).max()) or 1.0
        run = Recurrence(self._normal, (gradient / scale).astype(self._dtype), self._precondition)
        deque(islice(run, _TRIAL_STEPS), maxlen=0)
        return scale * float(gradient @ run.x) / (float(rough @ rough) or 1.0)

    def _solve(self, rhs: Array, tolerance: float) -> Array:
        scale = float(np.abs(rhs).max()) or 1.0
        residual = (rhs / scale).astype(self._dtype)
        x = np.zeros_like(residual)
        self._solver.improve(x, residual, _MOST_STEPS, tolerance)
        return x.astype(float) * scale

    def _stiffness(self, x: Array) -> Array:
        return self._L.rmatvec(self._L.matvec(x) * self._root) * self._root

    def _normal(self, x: Array) -> Array:
        return self._K.rmatvec(self._K.matvec(x)) + self._stiffness(x)


class FilterMap:
    """The same for the FFT fast path."""

    samples = 48

    def __init__(self, problem: Problem, lam: float, width: int | None, fourier: Filter) -> None:
        self._model, self._data, self._width = problem.model, problem.data, width
        self._apply = lambda data: fourier.apply(
            problem.model, data.reshape(problem.data.shape), lam
        )

    def currents(self, data: Array) -> Array:
        found = self._apply(data)
        return self._currents_of(found.x) if found.currents is None else found.currents

    def sensitivity(self, weights: Array) -> Array:
        # The filter and its adjoint differ by a phase, which stationary noise does not see.
        return self._apply(weights).x

    def bias(self, x: Array) -> Array:
        diagonal = diagonal_of(self._model)
        modes = diagonal.transform.forward(self._model.stream(x)) * diagonal.kernel
        return self.currents(diagonal.transform.backward(modes)) - self._currents_of(x)

    def shortfall(self, x: Array, residual: Array) -> float:
        """How far the field of x lies from the filter's, squared, over the noise let through."""
        found = self._apply(self._data)
        missed = np.sum((self._data - found.field - residual) ** 2)
        return float(missed / (found.residual**2 * (found.dof or 0.0) / x.size or 1.0))

    def _currents_of(self, x: Array) -> Array:
        return differentiate(self._model, self._model.stream(x), self._width)
