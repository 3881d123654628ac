"""What the residual of one fit shows, without any refit.

A small change in a parameter adds a known field f to the model. The sources can imitate a part Kx
of that field, and the score test asks how much of the rest, f − Kx, is in the residual. This is one
Gauss-Newton step, and it needs no new operator.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging.model._sensor import Sensor
from savart.imaging.model._symbols import block_sums
from savart.solvers import Transform

CHANCE = 10.0  # in sigmas; smoothing and the staircase of a right mask give nearly as many
HARMLESS = 0.04  # a relative change in J
NOTABLE = 0.02  # structure in the residual, as a share of the signal
_SYMPTOM = 4.0  # in sigmas
_SCREENING_STEPS = 3
_LEAST_NOISE = 0.002  # of the field's standard deviation
_BLOCK = 8  # in pixels


class ScoreResult(NamedTuple):
    """What the score test predicts.

    Attributes
    ----------
    amounts, sigmas
        The multiple of each field that the data ask for, and the root of the fall in χ².
    imitation
        The part of x that now imitates those fields, and would go.
    residual
        The weighted residual that would be left.
    """

    amounts: Array
    sigmas: float
    imitation: Array
    residual: Array


def imitate(fit: Fit, field: Array, steps: int) -> Array:
    """The x that a quadratic fit would find in a stack like the data, after so many steps."""
    dtype = fit.solution.dtype
    normal = fit.problem.normal_equations(dtype, usual_lam(fit), roughly=True)
    scale = float(np.abs(field).max()) or 1.0
    rhs = normal.K.rmatvec(fit.problem.weigh(field / scale).astype(dtype))
    return normal.rough_solve(rhs, steps) * scale


def score_test(
    fit: Fit, fields: list[Array], imitations: list[Array], *, outside: bool
) -> ScoreResult:
    """Fit the amounts of the fields, in the stacked least-squares problem [K; √λ L].

    Smoothing leaves a residual over the sample that looks like a wrong height or scale. Fields that
    could take that up are judged by the residual `outside` the mask alone, and may then come
    without `imitations`.
    """
    problem = fit.problem
    dtype = fit.solution.dtype
    residual = problem.weigh(problem.data - fit.predicted)
    rests = np.array([problem.weigh(field) for field in fields])
    for rest, x in zip(rests, imitations, strict=False):
        rest -= problem.K(dtype).matvec(x.astype(dtype))
    rows = np.vstack([residual, rests])
    if outside:
        area = problem.model.sensor.from_pixels(~problem.model.region.inside)
        rows *= np.broadcast_to(area, problem.data.shape).ravel()
    else:
        bends = [problem.L(dtype).matvec(x.astype(dtype)) for x in (fit.solution.x, *imitations)]
        rows = np.hstack([rows, np.array(bends, float) * np.sqrt(usual_lam(fit))])
    gradient = rows[1:] @ rows[0]
    # A mixture of the fields that the data hardly see is left out.
    amounts = np.linalg.pinv(rows[1:] @ rows[1:].T, 1e-2) @ gradient
    sigmas = float(np.sqrt(amounts @ gradient / chance_factor(fit)) / fit.noise_level)
    imitation = amounts[: len(imitations)] @ np.array(imitations)
    return ScoreResult(amounts, sigmas, imitation, residual - amounts @ rests)


def change_in_j(fit: Fit, step: ScoreResult) -> float:
    return relative_change(fit.problem.model.read_outs(step.imitation), fit.read_outs)


def needs_trials(fit: Fit, has_structure: bool) -> bool:
    """Whether the residual of a masked fit shows a fault that may matter.

    Nearly every fault leaves a residual outside the mask that resembles that of another height, a
    tilt or an offset. If that is all that it is, and J would hardly move, no refit is needed.
    """
    model = fit.problem.model
    sensor = model.sensor
    lift = _height_derivative(fit.maps.predicted, sensor)
    x, y = (
        2 * place / size - 1 for place, size in zip(sensor.places, sensor.grid[::-1], strict=True)
    )
    fields = [lift, lift * x, lift * y, np.ones(lift.shape)]
    for index, part in enumerate(fit.parts if len(fit.parts) > 1 else ()):  # a wrong depth
        own = model.field_on_pixels(model.embedded(index, part.x)).reshape(-1, *sensor.grid)
        fields.append(_height_derivative(own, sensor))
    sigmas = [score_test(fit, [field], [], outside=True).sigmas for field in fields]
    if max(sigmas) < _SYMPTOM:
        return has_structure
    field = fields[np.argmax(sigmas)]
    step = score_test(fit, [field], [imitate(fit, field, _SCREENING_STEPS)], outside=True)
    unexplained = smooth_power(fit, step.residual.reshape(field.shape))
    if unexplained < (step.sigmas * fit.noise_level) ** 2 / 4:
        return change_in_j(fit, step) > HARMLESS / 2  # So few steps may find only half of it.
    if unexplained > least_misfit(fit) ** 2:
        return True
    # It may be a wrong mask, or only the staircase of a right one, which asks for far less.
    return step.sigmas > CHANCE and change_in_j(fit, step) > HARMLESS / 10


def smooth_power(fit: Fit, residual: Array) -> float:
    """Σr² of the smooth part of a weighted residual, outside the mask.

    It is the sum of the products of neighbours, in which white noise cancels. Noise that runs along
    the scan lines cancels across them.
    """
    model = fit.problem.model
    r = model.sensor.to_pixels(residual) * ~model.region.inside
    products = min(np.vdot(r[:, 1:], r[:, :-1]), np.vdot(r[..., 1:], r[..., :-1]))
    return float(products / fit.problem.noise.coverage.density)


def _height_derivative(maps: Array, sensor: Sensor) -> Array:
    """z ∂B/∂z of a field on the pixels, as data. Each of its waves falls as exp(−kz)."""
    kx, ky = (
        (np.pi * sensor.height / step * np.arange(n) / n).astype(np.float32)
        for n, step in zip(sensor.grid[::-1], sensor.pixel, strict=True)
    )
    peak = np.abs(maps).max() or 1.0
    modes = fft.dctn((maps / peak).astype(np.float32), axes=(1, 2))
    modes *= np.sqrt(kx**2 + ky[:, None] ** 2)
    return sensor.from_pixels(fft.idctn(modes, axes=(1, 2), overwrite_x=True) * -peak)


def residual_structure(fit: Fit) -> float:
    """The residual's block means over the signal's, if their power is twice what noise gives."""
    data, fitted, known, weights = fit.maps
    scale = 1.0 if weights is None else weights
    block = min(_BLOCK, min(data.shape[1:]) // 2)
    misfits = block_sums(np.where(known, (data - fitted) * scale, 0.0), block)
    expected = (fit.noise_level * block) ** 2 * known.mean() / fit.problem.noise.coverage.density
    expected *= chance_factor(fit)
    excess = np.mean(misfits**2) - expected
    if excess <= expected * (1 + 2 * _SYMPTOM / np.sqrt(misfits.size)):
        return 0.0
    return float(np.sqrt(excess / max(np.var(block_sums(fitted * scale, block)), excess)))


def least_misfit(fit: Fit) -> float:
    """The norm of the residual that pixels leave at the sample's rim, even without noise."""
    return float(_LEAST_NOISE * np.std(fit.predicted) * np.sqrt(fit.problem.noise.used.sum()))


def relative_change(changes: Iterable[Array], read_outs: Iterable[Array]) -> float:
    """The greatest of any source, after a blur of one pixel.

    Finer changes come from the rim's place within a pixel.
    """
    shares = []
    for pair in zip(changes, read_outs, strict=True):
        scaled = np.divide(pair, np.abs(pair[1]).max() or 1.0)
        change, whole = ndimage.gaussian_filter(scaled, 1, radius=2, axes=(2, 3))
        shares.append(float(np.linalg.norm(change) / (np.linalg.norm(whole) or 1.0)))
    return max(shares)


def usual_lam(fit: Fit) -> float:
    """The fit's own λ, unless it is so unusual that it would hide a fault or fake one."""
    guess = fit.spectrum.lam
    return float(fit.solution.lam if guess / 30 < fit.solution.lam < 30 * guess else guess)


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
