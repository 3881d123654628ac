"""Error bars: the share that the noise causes, or the whole error."""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator, default_rng
from numpy.typing import ArrayLike
from scipy import ndimage

from savart._checks import check_count
from savart._errors import InputError
from savart._prefixes import spelt
from savart._threads import one_blas_thread
from savart._types import Apply, Array, Seed
from savart.imaging._fit import Fit
from savart.imaging._imaging_problem import ImagingProblem
from savart.imaging._known import KnownCurrents
from savart.imaging._pipeline import reassemble
from savart.imaging._updates import Indicator, SpectrumFromFit, settle
from savart.imaging.methods import FourierFilter, Method, resolve_method
from savart.imaging.methods._filters import diagonal_of
from savart.imaging.model._model import Model
from savart.imaging.model._source import Part
from savart.imaging.priors import AutomaticPrior
from savart.imaging.priors._learners import variance_in_fit
from savart.imaging.readout._part_errors import errors_of
from savart.imaging.readout._parts import Weights
from savart.imaging.readout._reconstruction import Reconstruction
from savart.solvers import Auto, NormalEquations, Posterior, Status

_LARGEST_SHORTFALL = 0.1  # A solve that converged leaves a hundredth of this.
_SHORTFALL_STEPS = 8
_NOT_LINEAR = (
    "Error bars need a linear fit: the minimum of the smooth objective. Other penalties, bounds, "
    "an early stop, an unconverged solve and an L of your own do not give that. Reconstruct with "
    "the default method and penalty, and a lam above zero, for the noise's share; or ask for the "
    "whole error, with total=True (--total-uncertainty)."
)
_POSTERIOR_SAMPLES = 40
_OVERCONFIDENCE = 1.85  # A prior that was learnt from the same data is too sure, by this factor.


class Uncertainty:
    """The error bars of a result. `Result.uncertainty` makes them. Print it for a summary.

    By default they are the spread that noise of the fitted level and correlation gives the
    currents, with λ, the mask and any fitted parameter held fixed. They leave out the blur of the
    fit, which `resolution` and `bias` describe. `total` errors also hold all that the data leave
    undetermined. Neither kind holds any error in the model or the calibration.

    Attributes
    ----------
    total
        Whether these are the whole error, or the noise's share.
    jx, jy, j
        One-sigma maps. Each pixel's is itself uncertain by 1/√(2 samples).
    parts
        The errors of each of the result's `parts`, under the names of its read-outs.
    resolution
        The full width at half maximum, in metres, to which the fit blurs a point of current well
        inside the sample.
    bias
        The stack (jx, jy) of what the fit would take from these currents if they were the truth.
        The true currents are sharper, so this marks where bias is and may understate its size.

    Examples
    --------
    >>> import savart
    >>> disc = savart.simulate.penetrated_disc((32, 32), pixel=1e-6, height=2e-6, radius=1e-5)
    >>> result = savart.reconstruct(disc.field, pixel=1e-6, height=2e-6, sample=disc.sample)
    >>> errors = result.uncertainty(samples=8)
    >>> bool(errors.moment() < 0.01 * abs(result.moment()))
    True
    """

    total = False
    _covers = "the noise alone"

    def __init__(self, result: Reconstruction, samples: int | None, rng: Seed) -> None:
        setup = result.setup
        lam = result.lam
        _check_resolved(lam)
        if not (setup.prior.is_linear and setup.solver.is_linear and lam > 0):
            raise InputError(_NOT_LINEAR)
        self._result = result
        self._problem = problem = reassemble(result)
        self._x = result._x
        residual = problem.model.sensor.take(result.residual) * problem.factor
        self._sigmas = result.noise, 0.0  # of the noise and of the prior
        with one_blas_thread():
            fourier = setup.solver.filter_for(problem)
            self._propagation = (
                FilterPropagation(result, problem, fourier)
                if isinstance(fourier, FourierFilter)
                else Propagation(result, problem, lam, setup.derivative_width)
            )
            samples = self._propagation.samples if samples is None else samples
            check_count("samples", samples, least=2)
            # The solver may be the user's own, so test that it really found the minimum.
            if not self._propagation.shortfall(self._x, residual) < _LARGEST_SHORTFALL:
                raise InputError(_NOT_LINEAR)
            draws = self._propagation.draws(samples, default_rng(rng), noise=1.0, prior=0.0)
            variances = self._sums_of_squares(draws)
        if fourier and setup.edges == "periodic":  # All pixels are alike, so pool their samples.
            variances[0][:2] = variances[0][:2].mean(axis=(1, 2), keepdims=True)
        self._set_parts([result.noise * np.sqrt(one / samples) for one in variances])
        self.resolution = _resolution(problem, setup.solver, lam)

    @property
    def jx(self) -> Array:
        return self._of(self._result._layer).jx

    @property
    def jy(self) -> Array:
        return self._of(self._result._layer).jy

    @property
    def j(self) -> Array:
        return self._of(self._result._layer).j

    @property
    def bias(self) -> Array:
        return self._of(self._result._main).bias

    def current_through(self, p: tuple[float, float], q: tuple[float, float]) -> float:
        """The standard error of `Result.current_through`, from one solve and no sampling."""
        return self._of(self._result._layer).current_through(p, q)

    def moment(self, region: ArrayLike | None = None, *, zero: ArrayLike | None = None) -> float:
        """The standard error of `Result.moment`, likewise."""
        return self._of(self._result._main).moment(region, zero=zero)

    def __repr__(self) -> str:
        typical = "; ".join(map(repr, self.parts))
        return f"{typical}, for {self._covers}, at a resolution of {spelt(self.resolution, 'm')}"

    def _of(self, part: Any) -> Any:
        return self.parts[self._result.parts.index(part)]

    def _set_parts(self, sigmas: list[Array]) -> None:
        each = enumerate(zip(self._result.parts, sigmas, strict=True))
        owner = copy(self)  # A cycle of references would keep the operators in memory.
        self.parts = tuple(errors_of(part, maps, owner, index) for index, (part, maps) in each)

    @cached_property
    def _biases(self) -> list[Array]:
        with one_blas_thread():
            return self._propagation.bias(self._x)

    def _of_sum(self, index: int, weights: Weights) -> Array:
        """The standard error of each row of `weights` times the unknowns of one source."""
        model = self._problem.model
        rows = weights(model.sources[index])
        with one_blas_thread():
            spreads = [
                self._propagation.spread_of(model.embedded(index, row), *self._sigmas)
                if row.any()
                else 0.0
                for row in rows.reshape(-1, rows.shape[-1])
            ]
        return np.reshape(spreads, rows.shape[:-1])

    def _sums_of_squares(self, changes: Iterable[list[Array]]) -> list[Array]:
        """Of changes in each source's read-outs: the stack for these, and last their magnitude."""
        maps = [part._maps for part in self._result.parts]
        along = [one / np.maximum(np.linalg.norm(one, axis=0), 1e-300) for one in maps]
        sums = [np.zeros((len(one) + 1, *one.shape[1:])) for one in maps]
        for each in changes:
            for squares, change, unit in zip(sums, each, along, strict=True):
                squares[:-1] += change**2
                squares[-1] += np.sum(change * unit, axis=0) ** 2
        return sums


class TotalUncertainty(Uncertainty):
    """How far a result may lie from any currents that fit the map.

    The reference is the fit with the best prior that savart has. The whole error is that fit's
    posterior spread, together with `bias`, which is here the result less the reference.
    """

    total = True
    _covers = "the whole error"

    def __init__(self, result: Reconstruction, samples: int | None, rng: Seed) -> None:
        _check_resolved(result.lam)
        samples = _POSTERIOR_SAMPLES if samples is None else samples
        check_count("samples", samples, least=2)
        if not result.setup.prior.has_posterior:
            raise InputError(
                'Total variation has no error bars. Reconstruct with penalty="auto" (--penalty '
                "auto), which keeps edges too."
            )
        self._result = result
        method = resolve_method("hybrid", Auto(), rng=result.setup.rng)
        with one_blas_thread():
            reference = _reference_fit(result, method)
            self._problem = problem = reference.problem
            lam = reference.solution.lam
            self._propagation = Propagation(result, problem, lam, None)
            self._sigmas = reference.noise_level, float(np.sqrt(variance_in_fit(reference)))
            draws = self._propagation.draws(samples, default_rng(rng), *self._sigmas)
            variances = self._sums_of_squares(draws)
            others = _fits_one_sigma_off(result, reference, method)
        self._reference = reference.parts
        blur = np.concatenate([part.source.error_of_pixels(part.x) for part in reference.parts])
        blurred_parts = problem.model.parts(reference.solution.x + self._propagation._fixed(blur))
        own = [part._part for part in result.parts]
        self._others = [own, blurred_parts, *(fit.parts for fit in others)]
        shifts = [
            [a - b for a, b in zip(maps, reference.read_outs, strict=True)]
            for maps in ([part._maps for part in result.parts], *(fit.read_outs for fit in others))
        ]
        self._biases = shifts[0]
        # The reference places an edge only to within a pixel. A mask pins it, so that the draws
        # no longer show how the derivatives round it off.
        rounding = [
            np.array([ndimage.laplace(m, mode="nearest") / 4 for m in maps])
            * source.region.is_masked
            for maps, source in zip(reference.read_outs, problem.model.sources, strict=True)
        ]
        blurred = (
            ndimage.gaussian_filter(one, (0, 1, 1))
            for one in self._sums_of_squares([*shifts, rounding])
        )
        pairs = zip(variances, blurred, strict=True)
        self._set_parts([np.sqrt(a * _OVERCONFIDENCE**2 / samples + b) for a, b in pairs])
        self.resolution = _resolution(problem, method, lam)

    def _of_sum(self, index: int, weights: Weights) -> Array:
        def value(part: Part) -> Array:
            return weights(part.source) @ part.x

        shifts = [value(parts[index]) - value(self._reference[index]) for parts in self._others]
        return np.linalg.norm([_OVERCONFIDENCE * super()._of_sum(index, weights), *shifts], axis=0)


class Propagation:
    """How a result's noise passes through a fit at a fixed λ, found by iteration.

    Currents come from g by derivatives of this `width`.
    """

    samples = 100

    def __init__(
        self, result: Reconstruction, problem: ImagingProblem, lam: float, width: int | None
    ) -> None:
        self._problem = problem
        self._width = width
        self._dtype = problem.precision(lam)
        self._normal = problem.normal_equations(self._dtype, lam)
        self._posterior = Posterior(self._normal, _colour(result, problem))
        self._fixed: Apply = np.asarray  # keeps known currents as they are
        self._free: Apply = np.asarray
        if problem.model.equality is not None:
            known = KnownCurrents(problem.model.equality[0], Posterior(self._normal))
            self._fixed, self._free = known.imposed, known.left_free

    def draws(
        self, count: int, rng: Generator, noise: float, prior: float
    ) -> Iterator[list[Array]]:
        """Errors of the read-outs. See `solvers.Posterior` for `noise` and `prior`."""
        return map(self._read_outs, self._posterior.draws(count, rng, noise, prior))

    def spread_of(self, weights: Array, noise: float, prior: float) -> float:
        """The standard deviation of weights · x."""
        return self._posterior.spread_of(self._free(weights), noise, prior)

    def bias(self, x: Array) -> list[Array]:
        """What the fit would read out from the noiseless field of x, less what x holds."""
        return self._read_outs(-self._posterior.solve(self._normal.penalty(x)))

    def shortfall(self, x: Array, residual: Array) -> float:
        """How far the objective at x lies above its minimum, as a share of the penalty term."""
        # Single precision would drown the gradient in the rounding of x.
        exact = NormalEquations(self._normal.K, self._problem.L(np.float64), self._normal.lam)
        gradient = self._free(exact.residual(self._problem.weigh(residual, self._dtype), x))
        # A few steps show most of it. More would chase rounding error along the free constant.
        step = self._normal.rough_solve(gradient, _SHORTFALL_STEPS)
        return float(gradient @ step) / (exact.lam * float(np.sum(exact.L.matvec(x) ** 2)) or 1.0)

    def _read_outs(self, change: Array) -> list[Array]:
        return self._problem.model.read_outs(self._fixed(change), self._width)


class FilterPropagation(Propagation):
    """The same for the FFT fast path, for the noise's share alone."""

    samples = 48

    def __init__(self, result: Reconstruction, problem: ImagingProblem, fft: FourierFilter) -> None:
        self._problem = problem
        self._width = result.setup.derivative_width
        self._colour = _colour(result, problem) or np.asarray
        self._fixed = np.asarray
        shape = problem.data.shape
        self._filter = lambda data: fft.apply(problem.model, data.reshape(shape), result.lam)

    def draws(
        self, count: int, rng: Generator, noise: float, prior: float
    ) -> Iterator[list[Array]]:
        for _ in range(count):
            white = rng.standard_normal(self._problem.data.size)
            yield [self._currents(noise * self._colour(white))]

    def spread_of(self, weights: Array, noise: float, prior: float) -> float:
        # The filter and its adjoint differ only by a phase, which stationary noise does not see.
        return noise * float(np.linalg.norm(self._colour(self._filter(weights).x)))

    def bias(self, x: Array) -> list[Array]:
        diagonal = diagonal_of(self._problem.model)
        modes = diagonal.transform.forward(x.reshape(diagonal.transform.shape)) * diagonal.kernel
        return [self._currents(diagonal.transform.backward(modes)) - self._read_outs(x)[0]]

    def shortfall(self, x: Array, residual: Array) -> float:
        """The squared distance of the field of x from the filter's, over the noise in the fit."""
        found = self._filter(self._problem.data)
        missed = np.sum((self._problem.data - found.field - residual) ** 2)
        return float(missed / (found.residual**2 * (found.dof or 0.0) / x.size or 1.0))

    def _currents(self, data: Array) -> Array:
        found = self._filter(data)
        return self._read_outs(found.x)[0] if found.currents is None else found.currents


def _colour(result: Reconstruction, problem: ImagingProblem) -> Apply | None:
    """The symmetric map from white noise to the weighted noise of the data."""
    correlate = result._noise_spectrum.colour(problem.model.sensor)
    if problem.learnt_noise.signal is None:
        return correlate
    root = np.sqrt(problem.learnt_noise.signal).ravel()
    return lambda white: root * (correlate or np.asarray)(root * white)


def _reference_fit(result: Reconstruction, method: Method) -> Fit:
    """If the result has a learnt prior and no bound, this is the result, after a step or two."""
    problem = reassemble(result)
    if problem.learnt:
        problem = replace(problem, start=result._start)
        fit = replace(settle(problem, method, result.lam, [SpectrumFromFit()]), dof=result.dof)
    else:
        model = result._settled.model(result._grid, problem.model.sensor.given_points)
        problem = replace(problem, model=model).for_learning_prior()
        smooth = settle(problem, method, Auto(), [SpectrumFromFit(Auto())])
        _check_resolved(smooth.solution.lam)
        fit = AutomaticPrior("auto", Auto()).refit(smooth, method, lambda stage: None)
    if fit.solution.status == Status.MAX_ITERATIONS:
        raise InputError(
            "The whole error needs a fit with a learnt prior, and that did not converge. Crop "
            "wide gaps away, give closer masks to sources that overlap, and see the "
            "result's warnings."
        )
    return fit


def _fits_one_sigma_off(result: Reconstruction, fit: Fit, method: Method) -> list[Fit]:
    """One for each independent error of the fitted parameters."""
    model = fit.problem.model
    fits = []
    for values in result._alternatives:
        setup = result._settled.settled(values)
        pairs = zip(setup.exact_sources(result._grid), model.sources, strict=True)
        moved = Model(
            setup.sensor(result._grid, model.sensor.given_points),
            (replace(old, direction=new.direction) for new, old in pairs),
        )
        problem = replace(fit.problem, model=moved, start=fit.start, known_spectrum=fit.spectrum)
        if "anisotropy_field" in values:
            factor = Indicator(values["anisotropy_field"]).factor(model, fit.solution.x)
            problem = replace(problem, factor=factor)
        fits.append(Fit.of(problem, method.solve(problem, fit.solution.lam)))
    return fits


def _check_resolved(lam: float) -> None:
    if np.isinf(lam):
        raise InputError(
            "lam is infinite, so no current was resolved and there are no error bars. See the "
            "result's warnings."
        )


def _resolution(problem: ImagingProblem, method: Method, lam: float) -> float:
    """The geometric mean of the point-spread function's widths along x and y."""
    region = problem.model.region
    coverage = problem.noise.coverage
    v, u = (np.pi * (np.arange(n) + 0.5) / n for n in np.clip(region.shape, 128, 1024))
    kernel, penalty = problem.model.symbols.at(u, v)
    kernel = coverage.known.mean() * coverage.density * kernel
    dx, dy = region.pixel
    factors = method.filter_factors(kernel, penalty, (u / dx, v[:, None] / dy), lam)
    widths = []
    for wavenumbers, marginal, step in ((u, factors.sum(0), dx), (v, factors.sum(1), dy)):
        offsets = np.geomspace(0.25, wavenumbers.size, 600)
        profile = np.cos(np.outer(offsets, wavenumbers)) @ marginal / marginal.sum()
        widths.append(2 * step * offsets[np.argmax(profile < 0.5) or -1])
    return float(np.sqrt(np.prod(widths)))
