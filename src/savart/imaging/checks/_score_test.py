"""The score test, which tells from one fit what freeing some parameters would do.

A small change in a parameter adds a known field f to the model. The sources can imitate a part Kx
of that field, and the test asks how much of the rest, f − Kx, is in the residual. This is one
Gauss-Newton step, and it needs no new operator.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging.model._symbols import block_sums
from savart.solvers import Transform

HARMLESS = 0.04  # a relative change in J
_SYMPTOM = 4.0  # in sigmas
_SCREENING_STEPS = 3
_LEAST_NOISE = 0.002  # of the field's standard deviation
_BLOCK = 8  # in pixels


class Step(NamedTuple):
    """What the test predicts.

    Attributes
    ----------
    amounts
        The multiple of each field that the data ask for.
    sigmas
        The root of the fall in χ².
    imitation
        The part of x that now imitates those fields, and would go.
    residual
        The weighted residual that would be left, as a stack like the data.
    """

    amounts: Array
    sigmas: float
    imitation: Array
    residual: Array

    def change(self, fit: Fit) -> float:
        """The relative change in J."""
        return relative_change(fit.problem.model.read_out(self.imitation), fit.read_out)


class ScoreTest:
    """For a quadratic fit. Each field is a stack like the data."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._dtype = fit.solution.dtype
        self.lam = usual_lam(fit)
        self._normal = fit.problem.normal_equations(self._dtype, self.lam, roughly=True)
        self._residual = self._weigh(fit.problem.data - fit.predicted)

    def step(self, fields: list[Array], imitations: Array | int, *, outside: bool = False) -> Step:
        """Fit the amounts of the fields, in the stacked least-squares problem [K; √λ L].

        `imitations` are the x for each field, or the number of iterations in which to find them.
        Smoothing leaves a residual over the sample that looks like a wrong height or scale. If the
        fields could take that up, judge them by the residual `outside` the mask alone.
        """
        fit = self._fit
        model = fit.problem.model
        if isinstance(imitations, int):
            imitations = np.array([self._imitation(field, imitations) for field in fields])
        pairs = zip(fields, imitations, strict=True)
        rests = np.array([self._weigh(field) - self._field_of(x) for field, x in pairs])
        if outside:
            area = model.sensor.from_pixels(~model.region.inside)
            area = np.broadcast_to(area, model.sensor.shape).ravel()
            columns = rests[:, area]
            misfit = self._residual[area]
        else:
            columns = np.hstack([rests, [self._penalty_rows(x) for x in imitations]])
            misfit = np.concatenate([self._residual, self._penalty_rows(fit.solution.x)])
        # With columns of one length, only a mixture that the data hardly see is left out.
        lengths = np.linalg.norm(columns, axis=1) + 1e-300
        columns = columns / lengths[:, None]
        gradient = columns @ misfit
        scaled = np.linalg.pinv(columns @ columns.T, 1e-2) @ gradient
        amounts = scaled / lengths
        sigmas = np.sqrt(scaled @ gradient / chance_factor(fit)) / fit.noise_level
        left = (self._residual - amounts @ rests).reshape(model.sensor.shape)
        return Step(amounts, float(sigmas), amounts @ imitations, left)

    def _imitation(self, field: Array, steps: int) -> Array:
        if not steps:
            return np.zeros(self._fit.solution.x.shape)
        scale = float(np.abs(field).max()) or 1.0
        rhs = self._normal.K.rmatvec(self._weigh(field / scale).astype(self._dtype))
        return self._normal.rough_solve(rhs, steps) * scale

    def _field_of(self, x: Array) -> Array | float:
        return self._normal.K.matvec(x.astype(self._dtype)) if x.any() else 0.0

    def _penalty_rows(self, x: Array) -> Array:
        return self._normal.L.matvec(x.astype(self._dtype)).astype(float) * self.lam**0.5

    def _weigh(self, field: Array) -> Array:
        return self._fit.problem.weigh(field, self._dtype).astype(float)


def needs_trials(fit: Fit, has_structure: bool) -> bool:
    """Whether the residual of a masked fit shows a fault that may matter.

    Nearly every fault leaves a residual outside the mask that resembles that of another height or
    of an offset. If that is indeed all that it is, and J would hardly move, no refit is needed.
    """
    if not (fit.spectrum.lam and fit.noise_level):
        return has_structure
    test = ScoreTest(fit)
    fields = _height_derivative(fit), np.ones(fit.problem.data.shape)
    sigmas = [test.step([field], 0, outside=True).sigmas for field in fields]
    if max(sigmas) < _SYMPTOM:
        return has_structure
    step = test.step([fields[np.argmax(sigmas)]], _SCREENING_STEPS, outside=True)
    # Products of neighbours add up to the power of a smooth misfit, while white noise cancels.
    model = fit.problem.model
    left = model.sensor.to_pixels(step.residual) * ~model.region.inside
    products = np.vdot(left[:, 1:], left[:, :-1]) + np.vdot(left[..., 1:], left[..., :-1])
    unexplained = products / (2 * fit.problem.noise.coverage.density)
    change = step.change(fit)  # So few iterations may find only half of it.
    if unexplained < (step.sigmas * fit.noise_level / 2) ** 2:
        return change > HARMLESS / 2
    return change > HARMLESS / 10 or unexplained > least_misfit(fit) ** 2


def least_misfit(fit: Fit) -> float:
    """The norm of a residual that pixels leave even in a noiseless map, at the sample's rim."""
    return float(_LEAST_NOISE * np.std(fit.predicted) * np.sqrt(fit.problem.noise.used.sum()))


def _height_derivative(fit: Fit) -> Array:
    """z ∂B/∂z of the fitted field. Each of its waves falls as exp(−kz)."""
    sensor = fit.problem.model.sensor
    kx, ky = (
        (np.pi * sensor.height / step * np.arange(n) / n).astype(np.float32)
        for n, step in zip(sensor.grid[::-1], sensor.pixel, strict=True)
    )
    peak = np.abs(fit.maps.predicted).max() or 1.0
    modes = fft.dctn((fit.maps.predicted / peak).astype(np.float32), axes=(1, 2))
    modes *= np.sqrt(kx**2 + ky[:, None] ** 2)
    return sensor.from_pixels(fft.idctn(modes, axes=(1, 2), overwrite_x=True) * -peak)


def relative_change(change: Array, currents: Array) -> float:
    """After a blur of one pixel, since finer changes come from the rim's place within a pixel."""
    scale = np.abs(currents).max() or 1.0
    sizes = [
        np.linalg.norm(ndimage.gaussian_filter(j / scale, (0, 1, 1), truncate=2))
        for j in (change, currents)
    ]
    return float(sizes[0] / (sizes[1] or 1.0))


def usual_lam(fit: Fit) -> float:
    """The fit's own λ, unless it is so unusual that it would hide a fault or fake one."""
    lam = fit.solution.lam
    guess = fit.spectrum.lam
    return float(lam if guess / 30 < lam < 30 * guess else guess)


def chance_factor(fit: Fit) -> float:
    """How many times further the map's noise can move χ² by chance than white noise could."""
    if fit.spectrum.noise.is_white:
        return 1.0
    model = fit.problem.model
    transform = Transform(model.region.shape, periodic=False)
    power = fit.spectrum.noise.relative_power(transform)
    kernel, penalty = model.symbols.on(transform)
    fitted = power * kernel / (kernel + usual_lam(fit) * penalty + 1e-300)
    return float(max(np.sum(fitted * power) / np.sum(fitted), 1.0))


def residual_structure(fit: Fit) -> float:
    """The residual's block means over the signal's, if they are well above what noise gives."""
    data, fitted, known, weights = fit.maps
    misfit = data - fitted
    block = min(_BLOCK, min(data.shape[1:]) // 2)
    if weights is not None:
        fitted = fitted * weights
        misfit = np.where(known, misfit * weights, 0.0)
    misfits, signals = (block_sums(values, block) for values in (misfit, fitted))
    expected = (fit.noise_level * block) ** 2 * known.mean() / fit.problem.noise.coverage.density
    if not fit.spectrum.noise.is_white:
        transform = Transform(fit.problem.model.region.shape, periodic=False)
        box_x, box_y = (np.sinc(w * block / (2 * np.pi)) ** 2 for w in transform.frequencies())
        power = fit.spectrum.noise.relative_power(transform)
        expected *= box_y @ power @ box_x / (box_y.sum() * box_x.sum())
    excess = np.mean(misfits**2) - expected
    if excess <= expected * (1 + 8 / np.sqrt(misfits.size)):
        return 0.0
    return float(np.sqrt(excess / max(np.var(signals), excess)))
