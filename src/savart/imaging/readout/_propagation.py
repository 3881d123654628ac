"""How noise passes through a fit at a fixed λ: by iteration, or by the Fourier filter."""

from collections.abc import Iterator

import numpy as np

from savart._types import Apply, Array
from savart.imaging._imaging_problem import ImagingProblem
from savart.imaging.methods._filters import FourierFilter, diagonal_of
from savart.solvers import NormalEquations, Posterior

_SHORTFALL_STEPS = 8


class Propagation:
    """For noise that `colour` correlates. Currents come from g by derivatives of this `width`."""

    samples = 100

    def __init__(
        self, problem: ImagingProblem, lam: float, colour: Apply | None, width: int | None = None
    ) -> None:
        self._problem = problem
        self._width = width
        self._dtype = problem.precision(lam)
        self._normal = problem.normal_equations(self._dtype, lam)
        self._posterior = Posterior(self._normal, colour)

    def draws(
        self, count: int, rng: np.random.Generator, noise: float = 1.0, prior: float = 0.0
    ) -> Iterator[Array]:
        """Errors of the currents. See `solvers.Posterior` for `noise` and `prior`."""
        return map(self._read_out, self._posterior.draws(count, rng, noise, prior))

    def spread_of(self, weights: Array, noise: float = 1.0, prior: float = 0.0) -> float:
        """The standard deviation of weights · x."""
        return self._posterior.spread_of(weights, noise, prior)

    def bias(self, x: Array) -> Array:
        """The currents that the fit would find in the noiseless field of x, less those of x."""
        return -self._read_out(self._posterior.solve(self._normal.penalty(x)))

    def shortfall(self, x: Array, residual: Array) -> float:
        """How far the objective at x lies above its minimum, as a share of the penalty term."""
        # Single precision would drown the gradient in the rounding of x.
        exact = NormalEquations(self._normal.K, self._problem.L(np.float64), self._normal.lam)
        gradient = exact.residual(self._problem.weigh(residual, self._dtype), x)
        # A few steps show most of it. More would chase rounding error along the free constant.
        step = self._normal.rough_solve(gradient, _SHORTFALL_STEPS)
        return float(gradient @ step) / (exact.lam * float(np.sum(exact.L.matvec(x) ** 2)) or 1.0)

    def _read_out(self, x: Array) -> Array:
        return self._problem.model.read_out(x, self._width)


class FilterPropagation(Propagation):
    """The same for the FFT fast path, for the noise's share alone."""

    samples = 48

    def __init__(
        self,
        problem: ImagingProblem,
        lam: float,
        colour: Apply | None,
        width: int | None,
        fourier: FourierFilter,
    ) -> None:
        self._problem = problem
        self._width = width
        self._colour = colour or np.asarray
        self._filter = lambda data: fourier.apply(
            problem.model, data.reshape(problem.data.shape), lam
        )

    def draws(
        self, count: int, rng: np.random.Generator, noise: float = 1.0, prior: float = 0.0
    ) -> Iterator[Array]:
        for _ in range(count):
            yield self._currents(noise * self._colour(rng.standard_normal(self._problem.data.size)))

    def spread_of(self, weights: Array, noise: float = 1.0, prior: float = 0.0) -> float:
        # The filter and its adjoint differ only by a phase, which stationary noise does not see.
        return noise * float(np.linalg.norm(self._colour(self._filter(weights).x)))

    def bias(self, x: Array) -> Array:
        diagonal = diagonal_of(self._problem.model)
        modes = diagonal.transform.forward(x.reshape(diagonal.transform.shape)) * diagonal.kernel
        return self._currents(diagonal.transform.backward(modes)) - self._read_out(x)

    def shortfall(self, x: Array, residual: Array) -> float:
        """The squared distance of the field of x from the filter's, over the noise in the fit."""
        found = self._filter(self._problem.data)
        missed = np.sum((self._problem.data - found.field - residual) ** 2)
        return float(missed / (found.residual**2 * (found.dof or 0.0) / x.size or 1.0))

    def _currents(self, data: Array) -> Array:
        found = self._filter(data)
        return self._read_out(found.x) if found.currents is None else found.currents
