"""Score tests, which tell from one fit whether freeing a parameter would help.

A small change in the parameter adds a known field to the model. The sources can imitate part of
that field, and the test asks how much of the rest is in the residual.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging.model._region import dilate
from savart.imaging.model._symbols import block_sums
from savart.solvers import Transform

_BLOCK = 8  # in pixels
_HINT, _SYMPTOM = 3.5, 5.0  # in sigmas, before and after the sources imitate the field
_IMITATION_STEPS = 3
_LEAST_RISE = 0.005  # of the height; the staircase of a right mask looks like less than this
_LEAST_FALL, _HUGE = 0.0015, 2048**2  # It looks like a fall too, which only a huge map resolves.


class Amount(NamedTuple):
    """The multiple of a field that the data ask for, and by how many sigmas."""

    value: float
    sigmas: float


class ScoreTest:
    """For a quadratic fit. Each `field` is a stack like the data."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._dtype = fit.solution.dtype
        self.lam = usual_lam(fit)
        self._normal = fit.problem.normal_equations(self._dtype, self.lam, roughly=True)
        self._residual = self._weigh(fit.problem.data - fit.predicted)
        self._sigma = fit.noise_level * np.sqrt(chance_factor(fit))

    def imitation(self, field: Array, steps: int) -> Array:
        """The x that the fit would find in this field, after so many steps."""
        scale = float(np.abs(field).max()) or 1.0
        rhs = self._normal.K.rmatvec(self._weigh(field / scale).astype(self._dtype))
        return self._normal.rough_solve(rhs, steps) * scale

    def amount(self, field: Array, imitation: Array) -> Amount:
        """With the multiple of the field as one more unknown."""
        column = self._column(field, imitation)
        return self._amount(float(column @ self._misfit()), float(column @ column))

    def amounts(self, fields: list[Array], steps: int) -> Array:
        """For several fields at once. A mixture of them that the data hardly see is left out."""
        columns = np.array([self._column(f, self.imitation(f, steps)) for f in fields])
        return np.linalg.pinv(columns @ columns.T, 1e-2) @ columns @ self._misfit()

    def amount_in(self, area: Array, field: Array, imitation: Array | None = None) -> Amount:
        """By the residual in one area alone, which leaves out what smoothing does elsewhere."""
        rest = (self._not_imitated(field, imitation).reshape(field.shape) * area).ravel()
        return self._amount(rest @ self._residual, rest @ rest)

    def _amount(self, gradient: float, curvature: float) -> Amount:
        if not curvature * self._sigma > 0:
            return Amount(0.0, 0.0)
        return Amount(gradient / curvature, abs(gradient) / np.sqrt(curvature) / self._sigma)

    def _column(self, field: Array, imitation: Array) -> Array:
        """The field's column in the stacked least-squares problem [K; √λ L], less the imitation."""
        return np.concatenate([self._not_imitated(field, imitation), self._penalty_rows(imitation)])

    def _misfit(self) -> Array:
        return np.concatenate([self._residual, self._penalty_rows(self._fit.solution.x)])

    def _not_imitated(self, field: Array, x: Array | None) -> Array:
        return self._weigh(field) - (
            0 if x is None else self._normal.K.matvec(x.astype(self._dtype))
        )

    def _penalty_rows(self, x: Array) -> Array:
        return self._normal.L.matvec(x.astype(self._dtype)) * self.lam**0.5

    def _weigh(self, field: Array) -> Array:
        return self._fit.problem.weigh(field, self._dtype).astype(float)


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


def misfits_beyond_rim(fit: Fit) -> bool:
    """Whether the residual beyond a mask's rim is like that of another height.

    So is the residual of a mask that cuts off some current, of an offset, and of a wrong axis.
    """
    region = fit.problem.model.region
    sensor = fit.problem.model.sensor
    if not (region.is_masked and fit.spectrum.lam):
        return False
    kx, ky = (
        (np.pi * sensor.height / step * np.arange(n) / n).astype(np.float32)
        for n, step in zip(region.shape[::-1], region.pixel, strict=True)
    )
    # Each wave falls as exp(−kz), so this is z ∂B/∂z.
    peak = np.abs(fit.maps.predicted).max() or 1.0
    modes = fft.dctn((fit.maps.predicted / peak).astype(np.float32), axes=(1, 2))
    modes *= np.sqrt(kx**2 + ky[:, None] ** 2)
    derivative = sensor.from_pixels(fft.idctn(modes, axes=(1, 2), overwrite_x=True) * -peak)
    test = ScoreTest(fit)
    outside = ~region.inside
    rise = test.amount_in(sensor.from_pixels(outside), derivative)
    # Reversed currents can hide most of too great a height. So a clear fall counts as it is.
    if rise.sigmas > _HINT and not (rise.sigmas > _SYMPTOM and rise.value < 0):
        wider = sensor.from_pixels(dilate(outside, diagonals=True))
        rise = test.amount_in(wider, derivative, test.imitation(derivative, _IMITATION_STEPS))
    least_fall = _LEAST_FALL * min(outside.size / _HUGE, 1)
    return rise.sigmas > _SYMPTOM and not -least_fall < rise.value < _LEAST_RISE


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
