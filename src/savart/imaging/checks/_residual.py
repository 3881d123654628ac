"""A residual that is more than noise."""

from collections.abc import Iterator

import numpy as np

from savart._types import Array
from savart.imaging._fit import Fit
from savart.solvers import Transform

_BLOCK = 8


def check_residual(fit: Fit) -> Iterator[str]:
    if (share := _structure(fit)) > 0.02:
        causes = (
            "current outside the mask, a wrong height, or a field from elsewhere (try background=1)"
            if fit.problem.model.geometry.is_masked
            else "too large a height or lam, the wrong edges, or a field from elsewhere"
        )
        yield (
            f"The residual has structure, {share:.0%} of the signal, so the model does not fit. "
            f"Likely causes: {causes}."
        )


def _structure(fit: Fit) -> float:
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
