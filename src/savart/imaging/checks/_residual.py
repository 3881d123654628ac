"""A residual that is more than noise."""

import numpy as np
from scipy import fft

from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging.checks._nudge import Nudge
from savart.imaging.model._geometry import spread
from savart.solvers import Transform

_BLOCK = 8
_HINT, _SYMPTOM = 3.5, 5.0  # sigmas, before any step and after the last
_STEPS = 3
_LEAST_RISE = 0.005  # of the height; a mask's staircase feigns less
_LEAST_FALL, _HUGE = 0.0015, 2048**2  # it feigns a fall too, which only a huge map resolves


def strains_rim(fit: Fit) -> bool:
    """Whether the residual beyond a mask's rim is like that of another height.

    So is that of a mask that cuts off some current, of an offset, and of a wrong axis.
    """
    geometry, model = fit.problem.model.geometry, fit.problem.model
    if not (geometry.is_masked and model.scan.is_grid and fit.survey.lam):
        return False
    kx, ky = (
        (np.pi * geometry.height / step * np.arange(n) / n).astype(np.float32)
        for n, step in zip(geometry.shape[::-1], geometry.pixel, strict=True)
    )
    scaled = (fit.predicted / (np.abs(fit.predicted).max() or 1.0)).astype(np.float32)
    modes = fft.dctn(scaled, axes=(1, 2)) * np.sqrt(kx**2 + ky[:, None] ** 2)
    fading = fft.idctn(modes, axes=(1, 2), overwrite_x=True) * -np.abs(fit.predicted).max()
    nudge, outside = Nudge(fit), ~geometry.inside
    rise = nudge.amount_in(outside, fading)
    # Wild currents hide most of too great a height, so a far smaller fall counts, and at once.
    if rise.sigmas > _HINT and not (rise.sigmas > _SYMPTOM and rise.value < 0):
        rise = nudge.amount_in(spread(outside, True), fading, nudge.taken_for(fading, _STEPS))
    least_fall = _LEAST_FALL * min(outside.size / _HUGE, 1)
    return rise.sigmas > _SYMPTOM and not -least_fall < rise.value < _LEAST_RISE


def structure(fit: Fit) -> float:
    """The residual's block means over the signal's, if they are well above what noise gives."""
    data, fitted, known, weights = fit.maps
    shape, misfit, noise = data.shape, data - fitted, fit.noise_level
    block = min(_BLOCK, min(shape[1:]) // 2)
    if weights is not None:
        fitted, misfit = fitted * weights, np.where(known, misfit * weights, 0.0)
    misfits, signals = (_block_sums(values, block) for values in (misfit, fitted))
    expected = (noise * block) ** 2 * known.mean() / fit.problem.noise.cover.density
    if not fit.survey.noise.is_white:
        transform = Transform((shape[1], shape[2]), periodic=False)
        box_x, box_y = (np.sinc(w * block / (2 * np.pi)) ** 2 for w in transform.frequencies())
        power = fit.survey.noise.relative_power(transform)
        expected *= box_y @ power @ box_x / (box_y.sum() * box_x.sum())
    excess = np.mean(misfits**2) - expected
    if excess <= expected * (1 + 8 / np.sqrt(misfits.size)):
        return 0.0
    return float(np.sqrt(excess / max(np.var(signals), excess)))


def _block_sums(maps: Array, block: int) -> Array:
    rows, columns = (size // block for size in maps.shape[1:])
    cut = maps[:, : rows * block, : columns * block].reshape(len(maps), rows, block, -1)
    return cut.sum(axis=2).reshape(len(maps), rows, columns, block).sum(axis=3)
