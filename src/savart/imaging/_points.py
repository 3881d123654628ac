"""The whole way from scattered points to currents on a grid."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from pylops import Diagonal, VStack
from scipy import fft
from scipy.sparse.linalg import LinearOperator

from savart._errors import InputError
from savart._types import Array
from savart.imaging._cleaning import Cleaned, Progress
from savart.imaging._currents import Differentiator
from savart.imaging._diagnosis import doubts_about_fit, doubts_about_setup
from savart.imaging._fit import Fit, chained, solver_for
from savart.imaging._fitter import Floored
from savart.imaging._inverter import R
from savart.imaging._model import Model, is_enclosed, level
from savart.imaging._noise import NoiseSpectrum, line_band
from savart.imaging._outliers import find_clipped, find_outliers, robust_sigma
from savart.imaging._points_grid import Bins, within_grid
from savart.imaging._setup import Setup
from savart.imaging._survey import Survey, noise_floor, survey
from savart.imaging._weighting import Weighting, relative_weights, usable_pixels
from savart.operators._interpolation import sampling_matrix
from savart.operators._layers import Layers
from savart.solvers import Auto, Problem, Rule, Solver, Status, Subspace
from savart.solvers._problem import Apply
from savart.solvers._rules import resolve_lam

_STENCIL = 8  # pixels each way
_HEIGHT_TOLERANCE = 1e-4
_MOST_ROUNDS = 8
_FEWEST_POINTS = 16
_ROUGH_SOLVER = Subspace(tolerance=0.3, max_iterations=40, max_basis=40)


def invert_points(
    values: Array,
    points: Array,
    setup: Setup,
    shape: tuple[int, int],
    kind: type[R],
    progress: Progress,
) -> R:
    """The result, as an instance of `kind`. Doubts are in its `warnings`, and not raised."""
    clipped = find_clipped(values[None])[0]
    over = within_grid(points, setup, shape)
    usable = usable_pixels(setup, values, clipped) & over
    if np.count_nonzero(usable) < _FEWEST_POINTS:
        raise InputError(
            f"Fewer than {_FEWEST_POINTS} points with finite values lie over the grid. Check the "
            "values, and that points, pixel and origin are all in metres."
        )
    weights = relative_weights(setup, usable)
    weights = np.ones(values.size) if weights is None else weights
    data = np.where(usable, values - setup.applied_field, 0.0)
    scan = _Scan(points[over], data[over], replace(setup, noise=None), shape)
    scan.settle(weights[over], clipped[over], progress)

    fit, solution = scan.fit, scan.fit.solution
    jx, jy = Differentiator(setup, shape)(fit.g)
    predicted, rejected = np.full(values.size, np.nan), np.zeros_like(usable)
    predicted[over] = fit.predicted + setup.applied_field
    rejected[over] = usable[over] & (scan.weights == 0)
    return kind(
        g=level(fit.g, setup),
        jx=jx,
        jy=jy,
        field=values,
        predicted=predicted,
        rejected=rejected,
        clipped=clipped,
        lam=float(solution.lam),
        iterations=scan.iterations,
        status=solution.status,
        choice=solution.choice,
        dof=float(fit.dof),
        noise=scan.noise(),
        height=setup.height,
        height_error=None,
        warnings=(*doubts_about_setup(setup, shape), *scan.doubts(clipped, jx**2 + jy**2)),
        setup=setup,
        points=points,
        _noise_spectrum=NoiseSpectrum(),
    )


class _Scan:
    """Points over a grid, and the latest fit to them."""

    def __init__(self, points: Array, data: Array, setup: Setup, shape: tuple[int, int]) -> None:
        self._data, self._setup, self._shape = data, setup, shape
        self._bins = Bins(points, setup, shape)
        self._model = model = Model(setup, shape, np.float64, setup.needs_ground)
        # The maps keep the grid's own pitch. Finer ones would show a low sensor the ripple of
        # the pixels' edges, which real currents do not have.
        layers = Layers(
            shape,
            points - (*setup.origin, 0),
            pixel=setup.pixel,
            thickness=setup.thickness,
            edges="closed" if is_enclosed(setup) else "open",
            axis=setup.axis,
            width=_STENCIL,
            tolerance=_HEIGHT_TOLERANCE,
            psf=setup.psf,
        )
        self._K = LinearOperator(
            (len(points), model.K.shape[1]),
            lambda x: layers.matvec(model.stream(x).ravel()),
            lambda y: model.unknowns(layers.rmatvec(y).reshape(shape)),
            dtype=float,
        )
        terms = model.backgrounds.reshape(-1, np.prod(shape))
        self._terms = (sampling_matrix(self._bins.places, shape, 4, float) @ terms.T).T
        self.iterations = 0

    def settle(self, weights: Array, clipped: Array, progress: Progress) -> None:
        """Fit until the outliers, and what is known of the noise, stay as they are."""
        lam = resolve_lam(self._setup.lam)
        self._weigh(weights)
        progress("Surveying")
        guess, floor = self._first_survey(refined=isinstance(lam, Rule))
        colour, is_auto = None, type(lam) is Auto
        size = max(self._data.size, self._squared.size)
        solver = solver_for(self._setup, 2 * size, self._model.dtype.itemsize)
        for count in range(1, _MOST_ROUNDS + 1):
            progress("Solving" if count == 1 else f"Solving again, round {count}")
            rule = Floored(noise_floor(self._setup), floor) if is_auto else lam
            self._solve(solver, rule, guess, colour)
            solution = self.fit.solution
            guess, new_floor = self._advice(self._map.survey)
            outliers = self._outliers(weights, clipped)
            rejected = (weights > 0) & (self.weights == 0)
            again = bool(np.sum(outliers ^ rejected) > 0.01 * outliers.sum())
            if is_auto and not again:
                known, colour = colour, _colour_along_scan(self._misfit())
                is_held = solution.lam < 1.01 * floor
                again = new_floor > 2 * solution.lam or (is_held and new_floor < floor / 2)
                again |= known is None and colour is not None
            if not again or count == _MOST_ROUNDS or solution.status == Status.MAX_ITERATIONS:
                break
            floor = new_floor
            self._weigh(np.where(outliers, 0.0, weights))

    def noise(self) -> float:
        spare = np.count_nonzero(self.weights) - np.nan_to_num(self.fit.dof)
        return float(np.linalg.norm(self._misfit()) / np.sqrt(max(spare, 1.0)))

    def doubts(self, clipped: Array, squared_j: Array) -> Iterator[str]:
        noise = self.noise() / np.sqrt(self._density)
        yield from doubts_about_fit(self._setup, self._map, clipped, noise)
        if (unseen := squared_j[~self._covered].sum()) > 0.1 * squared_j.sum():
            yield (
                f"{unseen / squared_j.sum():.0%} of Σ|J|² lies more than a height from any point, "
                "where it is a smooth guess. Use the currents only among the points."
            )

    def _weigh(self, weights: Array) -> None:
        self.weights = weights
        self._covered = self._bins.covered(weights > 0)
        self._squared = self._bins.sums(weights**2)
        self._density = float(self._squared[self._covered].mean())
        self._L = self._penalty(~self._covered & ~self._bins.hull(weights > 0))

    def _penalty(self, beyond: Array) -> LinearOperator:
        """Smoothness, and J itself `beyond` the scan.

        Left free, huge currents there would fit the noise with a smooth field over the scan.
        """
        model, setup = self._model, self._setup
        if setup.is_masked or setup.edges == "closed" or not beyond.any():
            return model.L
        damping = np.tile(beyond.ravel() / max(abs(setup.height), *setup.pixel), 2)
        return VStack([model.L, Diagonal(damping) @ model.current])

    def _first_survey(self, refined: bool) -> tuple[float, float]:
        """The advice on λ from the binned points, `refined` by rough fits.

        Moving the points to the pixels' centres looks like noise. Each fit takes away more of
        the slope that causes it.
        """
        known = self._squared[None] > 0
        means = self._bins.sums(self.weights**2 * self._data) / np.where(known, self._squared, 1)
        guess, floor = self._advice(survey(means, self._setup, known))
        for _ in range(_MOST_ROUNDS if refined else 0):
            self._solve(_ROUGH_SOLVER, earlier := guess)
            guess, floor = self._advice(self._map.survey)
            if guess > earlier / 3:
                break
        return guess, floor

    def _advice(self, seen: Survey) -> tuple[float, float]:
        """A guess at λ, and a floor for it."""
        return self._density * seen.lam, self._density * seen.least_lam

    def _solve(
        self,
        solver: Solver,
        lam: float | Rule,
        guess: float | None = None,
        colour: Apply | None = None,
    ) -> None:
        model, used = self._model, self.weights > 0
        weighting = Weighting(self.weights, self._terms, None, model.dtype)
        low, high = model.symbols.lam_bounds
        problem = Problem(
            K=chained(weighting, self._K),
            b=weighting.matvec(self._data),
            L=self._L,
            observed=None if used.all() else used,
            preconditioner=partial(model.preconditioner.at, model.crop(self._squared)),
            lam_guess=guess,
            lam_bounds=(low * self._density, high * self._density),
            colour=colour,
        )
        solution = solver.solve(problem, lam)
        self.iterations += solution.iterations
        field = self._K.matvec(solution.x)
        field += weighting.background(self._data - field)
        dof = solution.dof
        if dof is None:
            dof = model.symbols.dof(self._covered[None], solution.lam / self._density)
            dof = min(dof, 0.99 * np.count_nonzero(used))
        self.fit = Fit(model.stream(solution.x), field, solution, dof + weighting.parameters)
        self._map = self._as_map()

    def _misfit(self) -> Array:
        return (self._data - self.fit.predicted) * self.weights

    def _as_map(self) -> Cleaned:
        """The regular map that holds what the points hold: the fit, plus the binned residual."""
        field = self._model.K.matvec(self.fit.solution.x).reshape(1, *self._shape)
        data = field + self._bins.sums(self._misfit() * self.weights) / self._density
        fit = replace(self.fit, predicted=field)
        return Cleaned(data, 1.0, self._covered[None], survey(data, self._setup), fit, 0)

    def _outliers(self, weights: Array, clipped: Array) -> Array:
        """The points that stand out, in pixels that do."""
        if not self._setup.reject_outliers:
            return np.zeros(weights.size, bool)
        bins, usable = self._bins, weights > 0
        misfit = (self._data - self.fit.predicted) * weights
        # Gross outliers raise λ, and then good points at sharp edges misfit too: take them first.
        worst = np.abs(misfit[self.weights > 0]).max()
        large = np.abs(misfit) > max(4 * robust_sigma(misfit[usable]), worst / 5)
        # Any one point stands for its pixel, but one with a large residual comes first.
        pixels = find_outliers(
            bins.pick(np.where(usable, misfit, np.nan), large * np.abs(misfit) - ~usable)[None],
            self._map.fit.predicted,
            bins.sums(usable & (self.weights == 0))[None] > 0,
            bins.sums(clipped)[None] > 0,
            self._setup,
        )
        return bins.at_points(pixels) & large


def _colour_along_scan(misfit: Array) -> Apply | None:
    """Gives white noise the residual's correlation from one point to the next, if it has any."""
    bands = line_band(np.pi * np.arange(misfit.size) / misfit.size)
    modes = np.maximum(np.bincount(bands), 1)
    power = np.bincount(bands, fft.dct(misfit, norm="ortho") ** 2) / modes
    if not (power > power[-1] * (1.3 + 8 * np.sqrt(2 / modes))).any():
        return None
    power = np.maximum(power, power[-1])[bands]
    return partial(_filtered, np.sqrt(power / power.mean()))


def _filtered(gains: Array, values: Array) -> Array:
    return fft.idct(fft.dct(values, norm="ortho") * gains, norm="ortho")
