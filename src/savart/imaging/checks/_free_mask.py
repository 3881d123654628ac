"""Trials of the mask: its place, its rim, and whether all current lies within it."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage, signal

from savart._types import Apply, Array
from savart.imaging.checks._bench import Bench, Refit, Trial
from savart.imaging.model._geometry import spread

_GROWTHS = 2, 4  # pixels
_TURNS: dict[str, Apply] = {
    "": lambda mask: mask,
    "flip y": np.flipud,
    "flip x": np.fliplr,
    "flip xy": np.flip,
    "transpose": np.transpose,
    "transpose, flip y": lambda mask: np.flipud(mask.T),
    "transpose, flip x": lambda mask: np.fliplr(mask.T),
    "transpose, flip xy": lambda mask: np.flip(mask.T),
}


def free_mask(bench: Bench) -> Iterator[Trial]:
    if not bench.geometry.is_masked:
        return
    mask, free = bench.setup.sample, bench.refit(sample=None)
    if free.currents is not None:
        yield _moved(bench, mask, np.sum(free.currents**2, axis=0))
    yield _grown(bench, mask)
    yield bench.trial(
        "mask",
        free,
        "Current seems to flow outside the mask: leaving the mask out",
        'Look at the currents without `sample` (--mask), with penalty="auto" (--penalty auto).',
    )


def _moved(bench: Bench, mask: Array, power: Array) -> Trial:
    """Tries the place that holds most of the `power` of a fit without any mask."""
    places = []
    for turn, apply in _TURNS.items():
        if (turned := apply(mask)).shape == mask.shape:
            held, shift = _best_shift(spread(turned), power)
            # A sample that is nearly symmetric fits a little better one way or another.
            places.append((held * (0.97 if turn else 1), turn, shift))
    _, turn, (rows, columns) = max(places)
    moved = ndimage.shift(_TURNS[turn](mask), (rows, columns), order=0, mode="nearest")
    steps = [*filter(None, turn.split(", ")), *[f"shift {columns},{rows}"] * bool(rows or columns)]
    words = ["flipping or transposing it"] * bool(turn)
    words += [f"moving it by ({columns}, {rows}) pixels along (x, y)"] * bool(rows or columns)
    return bench.trial(
        "mask position",
        Refit({}) if np.array_equal(moved, mask) else bench.refit(sample=moved),
        f"The mask seems to miss the sample: {' and '.join(words)}",
        _advice(bench, steps)
        + " It may be the map that needs the flip; check which way its rows run." * bool(turn),
    )


def _best_shift(mask: Array, power: Array) -> tuple[float, tuple[int, int]]:
    reach = min(mask.shape) // 4
    held = signal.correlate(np.pad(mask, reach, "edge") * 1.0, power, "valid", "fft")[::-1, ::-1]
    # A lead looks the same all along itself, and then the least shift will do.
    distance = np.hypot(*(np.indices(held.shape) - reach))
    row, column = np.unravel_index(np.argmax(held * (1 - 1e-4 * distance)), held.shape)
    return float(held[row, column]), (int(row) - reach, int(column) - reach)


def _grown(bench: Bench, mask: Array) -> Trial:
    best, pixels = Refit({}), 0
    for growth in _GROWTHS:
        refit = bench.refit(sample=ndimage.binary_dilation(mask, iterations=growth))
        if not refit.gain > max(1.05 * best.gain, 0):
            break
        best, pixels = refit, growth
    return bench.trial(
        "mask rim",
        best,
        f"The mask seems too small: growing it by {pixels} pixels",
        _advice(bench, [f"grow {pixels}"]),
    )


def _advice(bench: Bench, steps: list[str]) -> str:
    flags = " ".join(f"--mask-{step}" for step in steps)
    advice = f"`result.check().cure` holds that mask ({flags}), relative to the one used."
    return advice + " The zeros of `jc` (--jc) need the same change." * bench.jc_has_zeros
