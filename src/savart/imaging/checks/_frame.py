"""Warnings about boundary conditions that do not suit the map."""

from collections.abc import Iterator

import numpy as np

from savart._errors import CodedWarning
from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging.currents._currents import CurrentLayer
from savart.imaging.model._model import Model
from savart.imaging.model._region import border_of

_LARGE = 0.3  # as a share of the field's standard deviation, or of the range of g
_USE_OPEN_EDGES = "Use edges='open' with method='auto' (--edges open --method auto)."
_OPEN_EDGES = {"edges": "open", "method": "auto"}


def check_frame(fit: Fit) -> Iterator[CodedWarning]:
    """Boundary conditions that do not suit the map."""
    problem = fit.problem
    region = problem.model.region
    maps = [part.map for part in fit.parts if isinstance(part.source, CurrentLayer)]
    if region.edges == "closed" and any(abs(border_of(g)).max() > 0.15 * np.ptp(g) for g in maps):
        yield CodedWarning(
            "closed_frame",
            "Current runs along the closed frame, as it does when a lead crosses it. "
            + _USE_OPEN_EDGES,
            _OPEN_EDGES,
        )
    has_empty_regions = any(learnt and learnt.has_empty_regions for learnt in problem.learnt)
    is_free = region.edges == "open" and not (region.is_masked or has_empty_regions)
    if is_free and any(_leaves_at_a_slant(g, problem.model) for g in maps):
        text = (
            "Current crosses the frame at a slant, and the map does not show where it goes. This "
            "can put an error of 10% or more on large-scale currents."
        )
        if not problem.learnt:
            text += ' If part of the map is free of current, penalty="auto" (--penalty auto) helps.'
        yield CodedWarning("slanting_current", text)
    is_guessed = problem.frees_offset and not problem.learnt
    if is_guessed and abs(fit.offset) > _LARGE * np.std(fit.predicted):
        yield CodedWarning(
            "uniform_field",
            f"The map holds a uniform field of about {fit.offset:.2g} in its own unit. Since a gap "
            "meets the frame, that was fitted and taken away, but the map fixes it only roughly. "
            "If you know it, give it as applied_field (--applied-field).",
        )
    if region.edges == "periodic" and _has_seam(fit.maps.data):
        yield CodedWarning(
            "not_periodic",
            "The map's opposite edges do not match, so treating it as periodic gives artefacts. "
            + _USE_OPEN_EDGES,
            _OPEN_EDGES,
        )


def _leaves_at_a_slant(g: Array, model: Model) -> bool:
    """Whether much of the current crosses the frame, and moves along it while doing so."""
    depth = int(np.clip(2 * model.height_in_pixels, 3, min(g.shape) / 4))
    least = _LARGE * np.ptp(g)
    pixel = model.region.pixel
    for lines, (along, across) in ((g, pixel), (g.T, pixel[::-1])):
        # The outermost pixels stand in for all that lies beyond them, so look a little way in.
        for inwards in (lines, lines[::-1]):
            edge, outer, inner = inwards[[0, depth, 2 * depth]]
            rise = np.gradient(outer + inner) / (2 * along)
            slant = np.sum(np.abs(rise * (inner - outer))) / (depth * across)
            if np.ptp(edge) > least and slant > 0.25 * np.sum(rise**2):
                return True
    return False


def _has_seam(data: Array) -> bool:
    """Whether the step from the last row or column to the first is far above those beside it."""
    for lines in (data, data.mT):
        steps = (lines[:, a] - lines[:, b] for a, b in ((0, -1), ([1, -1], [0, -2])))
        seam, beside = (np.sqrt(np.mean(np.nan_to_num(step) ** 2)) for step in steps)
        if seam > 3 * beside and seam > 0.02 * np.nanmax(np.abs(data)):
            return True
    return False
