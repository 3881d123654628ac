"""Edges that do not suit the map."""

from collections.abc import Iterator

import numpy as np

from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging.model._gaps import has_gap_at_frame
from savart.imaging.model._geometry import Geometry, frame_of

_LARGE_OFFSET = 0.3  # of the field's standard deviation
_OPEN = "Use edges='open' with method='auto' (--edges open --method auto)."


def check_frame(fit: Fit) -> Iterator[str]:
    geometry, span = fit.problem.model.geometry, np.ptp(fit.g)
    if geometry.edges == "closed" and np.abs(frame_of(fit.g)).max() > 0.15 * span:
        yield ("Current runs along the closed frame, as it does when a lead crosses it. " + _OPEN)
    has_voids = fit.problem.weights is not None and fit.problem.weights.has_voids
    is_free = geometry.edges == "open" and not (geometry.is_masked or has_voids)
    if is_free and _leaves_at_a_slant(fit.g, geometry):
        cure = "a `sample` mask (--mask)"
        cure += ' or penalty="auto" (--penalty auto)' * (fit.problem.weights is None)
        yield (
            "Current crosses the frame at a slant, and the map does not show where it goes. This "
            "can put an error of 10% or more on large-scale currents. If part of the map is free "
            f"of current, {cure} removes it. If a field from elsewhere is the cause, the error "
            "may be far larger: give applied_field (--applied-field)."
        )
    is_guessed = fit.problem.frees_offset and fit.problem.weights is None
    if is_guessed and abs(fit.offset) > _LARGE_OFFSET * np.std(fit.predicted):
        yield (
            f"The map holds a uniform field of about {fit.offset:.2g} in its own unit. Since a gap "
            "meets the frame, that was fitted and taken away, but the map fixes it only roughly. "
            "Give it as applied_field (--applied-field), or give a `sample` mask (--mask)."
        )
    if geometry.edges == "open" and _runs_wild_in_gaps(fit):
        yield (
            "Large currents enter where a gap meets the frame, and spoil the large-scale ones. "
            "Crop the gap away (--crop), or give a `sample` mask and applied_field or background "
            "(--mask, --applied-field, --background)."
        )
    if geometry.edges == "periodic" and _has_seam(fit.maps.data, fit.noise_level):
        yield (
            "The map's opposite edges do not match, so treating it as periodic gives artefacts. "
            + _OPEN
        )


def _leaves_at_a_slant(g: Array, geometry: Geometry) -> bool:
    """Whether much of the current crosses the frame, and moves along it while doing so."""
    depth = int(np.clip(2 * geometry.height_in_pixels, 3, min(g.shape) / 4))
    least = 0.3 * np.ptp(g)
    for lines, (along, across) in ((g, geometry.pixel), (g.T, geometry.pixel[::-1])):
        # The outermost pixels stand in for all beyond them, so look a little way in.
        for inwards in (lines, lines[::-1]):
            edge, outer, inner = inwards[[0, depth, 2 * depth]]
            rise = np.gradient(outer + inner) / (2 * along)
            slant = np.sum(np.abs(rise * (inner - outer))) / (depth * across)
            if np.ptp(edge) > least and slant > 0.25 * np.sum(rise**2):
                return True
    return False


def _runs_wild_in_gaps(fit: Fit) -> bool:
    """Whether a gap meets the frame, and the fit holds a field far above all that was measured."""
    data, predicted, known, _ = fit.maps
    if not has_gap_at_frame(known, fit.problem.model.geometry.inside):
        return False
    return bool(np.abs(predicted).max() > 2 * np.abs(data[known]).max())


def _has_seam(data: Array, noise: float) -> bool:
    for lines in (data, data.mT):
        seam, beside = (lines[:, a] - lines[:, b] for a, b in ((0, -1), ([1, -1], [0, -2])))
        seam, beside = (np.sqrt(np.mean(np.nan_to_num(step) ** 2)) for step in (seam, beside))
        if seam > 3 * max(beside, noise) and seam > 0.02 * np.nanmax(np.abs(data)):
            return True
    return False
