"""The inversion at a fixed λ, as a linear map from weighted data to currents."""

import numpy as np

from savart._types import Array
from savart.imaging._currents import Differentiator
from savart.imaging._filters import Filter, obstacle_to_filter
from savart.imaging._fit import Weighted
from savart.imaging._model import Model
from savart.imaging._noise import NoiseSpectrum
from savart.imaging._setup import Setup
from savart.imaging._symbols import Symbols
from savart.solvers._recycling import Recycler

_RECYCLED = 64
_RECYCLED_BYTES = 2**31
_MOST_STEPS = 400
_TIGHT, _LOOSE = 1e-3, 0.05


class IterativeMap:
    samples = 100

    def __init__(self, setup: Setup, used: Array, lam: float) -> None:
        shape = used.shape[1], used.shape[2]
        self._model = Model(setup, shape, Symbols(setup, shape).precision(used, lam))
        weighted = Weighted(self._model, setup, used)
        self._K, self._root = weighted.K, float(np.sqrt(lam))
        self._differentiate = Differentiator(setup, shape)
        size, dtype = self._K.shape[1], self._model.dtype
        precondition = self._model.preconditioner.at(weighted.squared_weights, lam)
        capacity = int(np.clip(_RECYCLED_BYTES // (2 * size * dtype.itemsize), 16, _RECYCLED))
        self._solver = Recycler(self._normal, precondition, size, dtype, capacity)
        self._is_trained = False

    def currents(self, data: Array) -> Array:
        # The first solve finds the slow modes, and the others reuse them.
        tolerance, self._is_trained = _LOOSE if self._is_trained else _TIGHT, True
        x = self._solve(self._K.rmatvec(data.astype(self._model.dtype)), tolerance)
        return self._differentiate(self._model.stream(x))

    def sensitivity(self, weights: Array) -> Array:
        """How the sum of `weights` times g depends on each datum."""
        return self._K.matvec(self._solve(self._model.unknowns(weights), _TIGHT)).astype(float)

    def smoothed(self, g: Array) -> Array:
        """The currents that the fit would find in the noiseless field of g."""
        lost = self._solve(self._stiffness(self._model.unknowns(g)), _TIGHT)
        return self._differentiate(g - self._model.stream(lost))

    def _solve(self, rhs: Array, tolerance: float) -> Array:
        scale = float(np.abs(rhs).max()) or 1.0
        residual = (rhs / scale).astype(self._model.dtype)
        x = np.zeros_like(residual)
        self._solver.improve(x, residual, _MOST_STEPS, tolerance)
        return x.astype(float) * scale

    def _stiffness(self, x: Array) -> Array:
        L = self._model.L
        return L.rmatvec(L.matvec(x) * self._root) * self._root

    def _normal(self, x: Array) -> Array:
        return self._K.rmatvec(self._K.matvec(x)) + self._stiffness(x)


class FilterMap:
    """The same for the FFT fast path."""

    samples = 48

    def __init__(self, setup: Setup, used: Array, lam: float) -> None:
        shape = used.shape[1], used.shape[2]
        self._filter, self._lam, self._shape = Filter(setup, shape), lam, used.shape
        self._differentiate = Differentiator(setup, shape)

    @staticmethod
    def suits(setup: Setup, used: Array) -> bool:
        return obstacle_to_filter(setup, used) is None

    def currents(self, data: Array) -> Array:
        fit = self._filter.fit(data.reshape(self._shape), self._lam, NoiseSpectrum())
        return self._differentiate(fit.g) if fit.currents is None else fit.currents

    def sensitivity(self, weights: Array) -> Array:
        # The filter and its adjoint differ by a phase, which stationary noise does not see.
        return self._filter.fit(weights[None], self._lam, NoiseSpectrum()).g.ravel()

    def smoothed(self, g: Array) -> Array:
        diagonal = self._filter.diagonal
        transform = diagonal.transform
        return self.currents(transform.backward(transform.forward(g) * diagonal.kernel))
