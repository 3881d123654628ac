"""Lets the data say whether current leaves the frame.

Current that crosses a side of the frame gets the penalty w²|J|² in the margin there. A lead needs
w near zero. On other samples that would let in false currents as wide as the frame, because these
have almost no field. So each side gets the largest w that the evidence allows, and loses it again
as far as the data show a broad current across that side.

All this is judged on the preconditioner's coarse problem, which costs little. Its data are the
means of blocks of pixels. Its noise is whatever varies from block to block, because the splines
cannot fit that. So w depends on neither λ nor an estimate of the true noise.

A magnet has the like fault: stripes along its direction have no field but at their ends. So it is
taken to end within the frame, unless a fit shows that it does not.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from savart._types import Array
from savart.imaging._cache import Cache
from savart.imaging._fit import Fit
from savart.imaging._imaging_problem import ImagingProblem, Start
from savart.imaging.currents._currents import CurrentLayer
from savart.imaging.fitting._score_test import CHANCE, chance_factor, least_misfit
from savart.imaging.magnets._magnet import FAINT_AT_FRAME, MagnetLayer
from savart.imaging.methods import resolve_method
from savart.imaging.model._edge_correction import CoarseCorrection

_WEIGHTS = np.geomspace(0.06, 3.0, 25)  # the candidates for w, in inverse pixels
_LEAST_ROUGHNESS = 0.05  # Each block's variance is raised by this share of the typical one.
_LOOSE_PRIOR = 0.001  # λ for the evidence, over the λ that would predict the typical roughness
_WAVES, _BROAD_WAVES = 16, 4  # how many cosine waves along a side are judged, and count as broad
_CLEAR_LEAD = 60.0  # This χ² of the broad waves halves w.
_ENDED = 30.0  # the weight on M beyond the frame, for a magnet that ends within it


def with_boundaries(problem: ImagingProblem) -> ImagingProblem:
    """The problem with its `boundaries` chosen."""
    if not problem.model.region.has_margins or problem.model.resolves_nothing:
        return problem
    indices = range(len(problem.model.sources))
    chosen = replace(problem, boundaries=tuple(_side_weights(problem, index) for index in indices))
    if "spectrum" in vars(problem):  # It does not depend on the penalty, so it need not be redone.
        vars(chosen)["spectrum"] = problem.spectrum
    for index, source in enumerate(problem.model.sources):
        if isinstance(source, MagnetLayer) and not source.region.is_masked:
            return _with_magnet_ended(chosen, index, source)
    return chosen


def _with_magnet_ended(problem: ImagingProblem, index: int, magnet: MagnetLayer) -> ImagingProblem:
    """It is left open if it would still reach the frame, or if the residual would grow."""
    if not (lam := problem.spectrum.lam):
        return problem
    boundaries = list(problem.boundaries)
    boundaries[index] = np.array(_ENDED)
    ended = replace(problem, boundaries=tuple(boundaries))
    method = resolve_method("hybrid", lam)
    # An offset of the field must not pass for a magnet beyond the frame.
    with_offset = replace(problem.measurement, background=problem.measurement.background or 0)

    def fit(one: ImagingProblem, start: Start | None) -> Fit:
        one = replace(one, measurement=with_offset, start=start, known_spectrum=problem.spectrum)
        return Fit.of(one, method.solve(one, lam))

    firm = fit(ended, None)
    if magnet.share_at_frame(firm.parts[index].map) > FAINT_AT_FRAME:
        return problem
    loose = fit(problem, firm.start)
    rise = firm.solution.residual**2 - loose.solution.residual**2 - least_misfit(firm) ** 2
    return ended if rise < CHANCE**2 * loose.noise_level**2 * chance_factor(loose) else problem


def _side_weights(problem: ImagingProblem, index: int) -> Array | None:
    """w at the first and last rows and at the first and last columns, as a 2 × 2 array."""
    source = problem.model.sources[index]
    if not (isinstance(source, CurrentLayer) and source.region.has_margins):
        return None
    conditions = problem.regularisers[index].penalty.conditions
    conditions = conditions._replace(learnt=None, boundary=None)
    if source.region.is_masked:  # The splines cannot follow a rim, so let them cover the frame.
        source = source.within(inside=np.ones(source.region.shape, bool), fringe=None)
        conditions = conditions._replace(cache=conditions.cache("unmasked", Cache))
    preconditioner = CurrentLayer.regulariser(source, conditions)
    coarse = preconditioner.coarse
    means, covered = _block_means(problem, coarse)
    roughness = _roughness(means, covered > 0)
    if not np.all(roughness > 0):  # The map is constant, or too sparse to judge.
        return None
    # A geometric mean, so that one strong source does not hide a weak lead.
    typical = np.exp(np.log(roughness).mean(axis=(1, 2), keepdims=True))
    precisions = covered / (roughness + _LEAST_ROUGHNESS * typical)
    data_matrix, rhs = coarse.normal_equations(
        means, precisions, conditions.backgrounds, conditions.lines
    )
    pixel = np.array(source.region.pixel)
    u, v = np.pi / (2 * coarse.widest_block) * pixel[:, None]
    kernel, penalty = source.symbols(conditions.sensor, u, v)
    lam = _LOOSE_PRIOR * (kernel / penalty * u * v).item() / typical.min()
    crossings = coarse.crossing_currents(_WAVES, np.sqrt(lam) / pixel.prod())
    return _judge_sides(
        coarse, data_matrix, rhs, lam * preconditioner.penalty_matrices[0], crossings
    )


def _judge_sides(
    coarse: CoarseCorrection, data_matrix: Array, rhs: Array, penalty: Array, crossings: list[Array]
) -> Array:
    """The four w, from the coarse normal equations with a loose `penalty`."""
    columns = np.vstack([rhs, *crossings]).T
    sides = np.split(
        np.arange(1, columns.shape[1]), np.cumsum([len(one) for one in crossings[:-1]])
    )
    prior = coarse.solve(penalty, columns)
    posterior = coarse.solve(data_matrix + penalty, columns)
    # Under so loose a prior, currents in the margin can imitate a lead. So a lead is looked for
    # with the λ that suits this map: roughly the degrees of freedom over the fit's penalty.
    fitted = posterior
    factor = 1.0
    for _ in range(2):
        dof = np.sum(
            data_matrix.diagonal() / (data_matrix.diagonal() + factor * penalty.diagonal())
        )
        factor = dof / (fitted[:, 0] @ penalty @ fitted[:, 0])
        fitted = coarse.solve(data_matrix + factor * penalty, columns)
    weights = []
    for crossing, side in zip(crossings, sides, strict=True):
        covariances = crossing @ prior[:, side], crossing @ posterior[:, side]
        weight = _supported_weight(crossing @ posterior[:, 0], *covariances)
        broad = crossing[:_BROAD_WAVES] @ fitted
        chi_squared = broad[:, 0] @ np.linalg.pinv(broad[:, side[:_BROAD_WAVES]]) @ broad[:, 0]
        weights.append(weight / (1 + (chi_squared / _CLEAR_LEAD) ** 2))
    return np.reshape(weights, (2, 2))


def _block_means(problem: ImagingProblem, coarse: CoarseCorrection) -> tuple[Array, Array]:
    """The data's mean in each block, less any fitted background, and the share that has data."""
    noise = problem.noise
    data = np.where(noise.used, problem.data, 0.0)
    weighting = noise.weighting(problem.model, np.float64)
    if weighting.parameters:
        data = data - weighting.background(data)
    maps, known = problem.model.sensor.binned(data, noise.used, noise.weights)
    squared = noise.coverage.squared_weights
    weights = known * (1.0 if squared is None else squared)
    means = coarse.block_sums(weights * maps) / np.maximum(coarse.block_sums(weights), 1e-300)
    return means, coarse.block_sums(1.0 * known) / coarse.block_sums(np.ones(known.shape[1:]))


def _roughness(means: Array, known: Array) -> Array:
    """The local variance of the blocks about their neighbours, from second differences."""
    means = np.where(known, means, np.nan)
    variances = []
    for axis in (1, 2):
        widths = [(int(other == axis),) * 2 for other in range(3)]
        squares = np.pad(np.diff(means, 2, axis) ** 2 / 6, widths, "edge")
        sums, counts = (
            ndimage.correlate(one, np.ones((1, 3, 3)))
            for one in (np.nan_to_num(squares), 1.0 * np.isfinite(squares))
        )
        overall = sums.sum((1, 2), keepdims=True) / counts.sum((1, 2), keepdims=True).clip(1)
        # The small addition keeps the empty parts of a noiseless map from counting as exact.
        variances.append(np.where(counts > 0, sums / counts.clip(1), overall) + 1e-5 * overall)
    # A straight lead is smooth along itself, and so does not count as noise in a geometric mean.
    return np.sqrt(variances[0]) * np.sqrt(variances[1])


def _supported_weight(mean: Array, prior: Array, posterior: Array) -> float:
    """The w for a penalty w²‖z‖², given z's fitted `mean` and its two covariances at w = 0.

    That penalty multiplies the evidence by the posterior mean of exp(−w²‖z‖²/2), over its prior
    mean. The candidates for 1/w are averaged by their evidence, so w is continuous in the data.
    """
    squares = _WEIGHTS[:, None] ** 2
    variances, modes = np.linalg.eigh(posterior)
    shrinkage = 1 + squares * variances.clip(0)
    volumes = (1 + squares * np.linalg.eigvalsh(prior).clip(0)) / shrinkage
    log_evidence = np.sum(np.log(volumes) - squares * (mean @ modes) ** 2 / shrinkage, axis=1) / 2
    evidence = np.exp(log_evidence - log_evidence.max())
    return float(1 / np.average(1 / _WEIGHTS, weights=evidence))
