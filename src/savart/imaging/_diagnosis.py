"""Reasons to doubt a reconstruction, in plain words."""

from collections.abc import Iterator
from numbers import Real

import numpy as np
from scipy import ndimage

from savart._types import Array
from savart.imaging._cleaning import Cleaned
from savart.imaging._gaps import has_gap_at_frame
from savart.imaging._model import bounding_box, frame_of
from savart.imaging._setup import Setup
from savart.imaging._weighting import relative_weights
from savart.solvers._fourier import Transform

_BLOCK = 8
_FEWEST_PIXELS = 50


def doubts_about_setup(setup: Setup, shape: tuple[int, int]) -> Iterator[str]:
    ratio = abs(setup.height) / np.sqrt(np.prod(setup.pixel))
    if not 5e-3 < ratio < 1e3 or setup.resolves_nothing(shape):
        yield (
            f"The height ({setup.height:g} m) is {ratio:.3g} times the pixel size "
            f"({setup.pixel[0]:g} m). Check their units: both must be in metres."
            + (" From so far no current can be resolved." if setup.resolves_nothing(shape) else "")
        )
    if 1e5 * max(setup.pixel) < setup.thickness < np.inf:
        yield f"The thickness ({setup.thickness:g} m) dwarfs the map. Check that it is in metres."
    if np.prod(shape) < _FEWEST_PIXELS and not isinstance(setup.lam, Real):
        yield "The map is too small to choose lam from. Give lam as a number."
    free = ~setup.inside(shape)
    if setup.background is not None and free.mean() < 0.05 and setup.edges in ("open", "closed"):
        yield (
            "The background and the currents cannot be told apart: with no current-free area, "
            "currents can make any smooth field. Large-scale currents are unreliable; give a "
            "`sample` mask that leaves part of the map free."
        )
    if setup.line_offsets and free.any(axis=int(setup.line_offsets == "rows")).mean() < 0.9:
        yield (
            f"Offsets of the {setup.line_offsets} and currents that run along them cannot be told "
            "apart. Give a `sample` mask that leaves part of each line free of current."
        )
    axes = np.atleast_2d(setup.axis)
    if np.abs(axes[:, 2]).max() < 0.05 and np.linalg.matrix_rank(axes[:, :2], 0.05) < 2:
        yield (
            "A sensor that lies in the plane is blind to straight currents along its axis. Add a "
            "second component, or treat such currents as unknown."
        )


def doubts_about_fit(setup: Setup, cleaned: Cleaned, clipped: Array, noise: float) -> Iterator[str]:
    fit = cleaned.fit
    if not fit.solution.status.ok:
        yield fit.solution.status.advice
    if clipped.any() and not setup.exclude_clipped:
        yield (
            f"{clipped.sum()} pixels ({clipped.mean():.1%}) sit at the least or greatest value and "
            "look clipped. They were fitted as they are; exclude_clipped=True (--exclude-clipped) "
            "leaves them out."
        )
    if cleaned.disputed:
        yield (
            f"The search for outliers did not settle: {cleaned.disputed} pixels are still in "
            "doubt. Look at the residual and at `rejected`, and set bad areas to NaN or crop them."
        )
    if not cleaned.is_settled:
        yield "The correction for in-plane field did not settle. Check anisotropy_field."
    span = np.ptp(fit.g)
    if setup.edges == "closed" and np.abs(frame_of(fit.g)).max() > 0.15 * span:
        yield (
            "Current runs along the closed frame, as it does when a lead crosses it. "
            "Use edges='open'."
        )
    if setup.edges == "open" and not setup.is_masked and _leaves_at_a_slant(fit.g, setup):
        yield (
            "Current crosses the frame at a slant, and the map does not show where it goes. This "
            "can put an error of 10% or so on large-scale currents; a `sample` mask removes it. "
            "If a field from elsewhere is the cause, the error is far larger: give applied_field."
        )
    if setup.edges == "open" and _runs_wild_in_gaps(setup, cleaned):
        yield (
            "Large currents enter where a gap meets the frame, and spoil the large-scale ones. "
            "Crop the gap away, or give a `sample` mask and applied_field or background."
        )
    if setup.edges == "periodic" and _has_seam(cleaned.data, noise):
        yield (
            "The map's opposite edges do not match, so treating it as periodic gives artefacts. "
            "Use edges='open' with method='auto'."
        )
    if cleaned.survey.sharpening > 2:
        yield (
            "The field is sharper than currents at this height make it, unless they are "
            "point-like. The height may be too large: lower it, or use fit_height=True."
        )
    elif setup.is_masked and _reverses_at_rim(fit.g, setup):
        yield (
            "The current reverses along the sample's rim. The height may be too large, the mask "
            "too small, or the sensor blurred. Try fit_height=True or a larger mask."
        )
    if (share := _structure(setup, cleaned, noise)) > 0.02:
        causes = (
            "current outside the mask, a wrong height, or a field from elsewhere (try background=1)"
            if setup.is_masked
            else "too large a height or lam, the wrong edges, or a field from elsewhere"
        )
        yield (
            f"The residual has structure, {share:.0%} of the signal, so the model does not fit. "
            f"Likely causes: {causes}."
        )


def _leaves_at_a_slant(g: Array, setup: Setup) -> bool:
    """Whether much of the current crosses the frame, and moves along it while doing so."""
    depth = int(np.clip(2 * setup.height_in_pixels, 3, min(g.shape) / 4))
    least = 0.3 * np.ptp(g)
    for lines, (along, across) in ((g, setup.pixel), (g.T, setup.pixel[::-1])):
        # The outermost pixels stand in for all beyond them, so look a little way in.
        for inwards in (lines, lines[::-1]):
            edge, outer, inner = inwards[[0, depth, 2 * depth]]
            rise = np.gradient(outer + inner) / (2 * along)
            slant = np.sum(np.abs(rise * (inner - outer))) / (depth * across)
            if np.ptp(edge) > least and slant > 0.25 * np.sum(rise**2):
                return True
    return False


def _runs_wild_in_gaps(setup: Setup, cleaned: Cleaned) -> bool:
    """Whether a gap meets the frame, and the fit holds a field far above all that was measured."""
    if not has_gap_at_frame(cleaned.used, setup.inside(cleaned.fit.g.shape)):
        return False
    return bool(np.abs(cleaned.fit.predicted).max() > 2 * np.abs(cleaned.data[cleaned.used]).max())


def _reverses_at_rim(g: Array, setup: Setup) -> bool:
    """Whether strong currents near the rim largely cancel over the distance of the height."""
    reach = max(round(setup.height_in_pixels), 2)
    # Nothing beyond the sample's box and its margin counts.
    window = bounding_box(setup.sample, reach + 1)
    sample, g = setup.sample[window], (g[window] / (np.ptp(g) or 1)).astype(np.float32)
    band = sample & ~ndimage.minimum_filter(sample, 2 * reach + 1, mode="nearest")
    # In a narrow sample, opposite currents lie that close by right.
    if not 0 < np.count_nonzero(band) < 0.6 * np.count_nonzero(sample):
        return False
    slopes = np.gradient(g, *np.divide(setup.pixel[::-1], max(setup.pixel)).tolist())
    size = np.sqrt(slopes[0] ** 2 + slopes[1] ** 2)
    sizes, *parts = (ndimage.uniform_filter(m, 2 * reach + 1)[band] for m in (size, *slopes))
    gross, net = sizes.mean(), np.hypot(*parts).mean()
    return bool(net < 0.85 * gross and size[band].mean() > size[sample].mean())


def _has_seam(data: Array, noise: float) -> bool:
    for lines in (data, data.mT):
        seam, beside = (lines[:, a] - lines[:, b] for a, b in ((0, -1), ([1, -1], [0, -2])))
        seam, beside = (np.sqrt(np.mean(np.nan_to_num(step) ** 2)) for step in (seam, beside))
        if seam > 3 * max(beside, noise) and seam > 0.02 * np.nanmax(np.abs(data)):
            return True
    return False


def _structure(setup: Setup, cleaned: Cleaned, noise: float) -> float:
    """The residual's block means over the signal's, if they are well above what noise gives."""
    shape = cleaned.data.shape
    block = min(_BLOCK, min(shape[1:]) // 2)
    weights = relative_weights(setup, cleaned.used)
    fitted, misfit = cleaned.fit.predicted, cleaned.data - cleaned.fit.predicted
    if weights is not None:
        fitted, misfit = fitted * weights, np.where(cleaned.used, misfit * weights, 0.0)
    misfits, signals = (_block_sums(values, block) for values in (misfit, fitted))
    expected = (noise * block) ** 2 * cleaned.used.mean()
    if not cleaned.survey.noise.is_white:
        transform = Transform((shape[1], shape[2]), periodic=False)
        box_x, box_y = (np.sinc(w * block / (2 * np.pi)) ** 2 for w in transform.frequencies())
        power = cleaned.survey.noise.relative_power(transform)
        expected *= box_y @ power @ box_x / (box_y.sum() * box_x.sum())
    excess = np.mean(misfits**2) - expected
    if excess <= expected * (1 + 8 / np.sqrt(misfits.size)):
        return 0.0
    return float(np.sqrt(excess / max(np.var(signals), excess)))


def _block_sums(maps: Array, block: int) -> Array:
    rows, columns = (size // block for size in maps.shape[1:])
    cut = maps[:, : rows * block, : columns * block].reshape(len(maps), rows, block, -1)
    return cut.sum(axis=2).reshape(len(maps), rows, columns, block).sum(axis=3)
