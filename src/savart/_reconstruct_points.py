"""The entry point for data at scattered points."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from savart._checks import check_mask, check_pixel, check_shape, real_array
from savart._errors import InputError, check_choice
from savart._measurement import in_tesla
from savart._reconstruct import invert_aloud
from savart._result import Result
from savart._types import Array, Seed
from savart.imaging._inversion import assemble, build_model
from savart.imaging._setup import SMALLEST_SIDE, Setup, check_origin
from savart.io import FieldMap
from savart.operators import Response, check_points
from savart.solvers import Rule, Solver

_MOST_PIXELS_PER_POINT = 1000


def reconstruct_points(
    values: ArrayLike,
    points: ArrayLike,
    *,
    pixel: float | tuple[float, float],
    height: ArrayLike | None = None,
    thickness: float = 0.0,
    shape: tuple[int, int] | None = None,
    origin: tuple[float, float] | None = None,
    sample: ArrayLike | None = None,
    edges: str = "open",
    applied_field: float = 0.0,
    background: int | None = None,
    line_offsets: str | None = None,
    axis: ArrayLike = (0, 0, 1),
    psf: float | Response | None = None,
    noise: ArrayLike | None = None,
    reject_outliers: bool = True,
    exclude_clipped: bool = False,
    penalty: str = "smooth",
    jc: ArrayLike | None = None,
    method: str | Solver = "auto",
    lam: str | float | Rule = "auto",
    max_iterations: int | None = None,
    unit: str = "T",
    calibration: float | str | None = None,
    rng: Seed = 0,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Find the currents on a regular grid from the field at scattered points.

    It minimises the objective of `reconstruct`, with the field taken at each point's own place
    and height. All quantities are in SI units.

    Parameters
    ----------
    values
        The field at each of n points, in tesla; NaN leaves a point out. Keep the order of the
        scan, from which noise that is correlated in time is recognised.
    points
        (x, y) for each value, or (x, y, height); NaN leaves a point out.
    pixel
        The grid's pixel size, or (dx, dy).
    height
        For points (x, y): one height, or one for each point.
    shape, origin
        The grid's (rows, columns), and the position (x, y) of pixel [0, 0]. By default it spans
        the points. Points that are not over the grid are left out.
    sample
        A boolean map on the grid, True where current may flow. It sets `shape`.
    edges
        "open" lets current cross the grid's frame; or "closed".
    line_offsets
        "rows": fit an unknown offset for each line of the scan, at whatever angle it runs.
    axis
        The one direction that the sensor measures.
    noise
        Each point's standard deviation. Only the ratios matter.
    method
        "auto", "hybrid", "direct", "golub-kahan", "cgne" or a solver object.
    thickness, applied_field, background, psf, reject_outliers, exclude_clipped, penalty, jc, lam, \
max_iterations, unit, calibration, rng, progress
        As for `reconstruct`.

    Returns
    -------
    Result
        g, jx and jy are maps; `field`, `predicted`, `rejected` and `clipped` have one value for
        each of `points`. Each of its `warnings` is also raised as a `SavartWarning`.

    Raises
    ------
    InputError
        If the input cannot be used.
    """
    reading, sensors = _checked(values, points, height)
    if calibration is not None:
        reading, unit = in_tesla(FieldMap(reading), unit, calibration).field, "T"
    located = check_points(sensors[np.isfinite(sensors).all(axis=1)])
    if sample is not None:
        shape = check_mask("sample", sample, None if shape is None else check_shape(shape)).shape
    grid, origin = _choose_grid(located[:, :2], check_pixel(pixel), shape, origin)
    check_choice("edges", edges, ("open", "closed"))
    setup = Setup(
        pixel=pixel,
        height=_typical(located[:, 2]),
        thickness=thickness,
        sample=sample,
        edges=edges,
        applied_field=applied_field,
        background=background,
        line_offsets=line_offsets,
        axis=axis,
        psf=psf,
        noise=noise,
        reject_outliers=reject_outliers,
        exclude_clipped=exclude_clipped,
        penalty=penalty,
        jc=jc,
        method=method,
        lam=lam,
        max_iterations=max_iterations,
        unit=unit,
        origin=origin,
        rng=rng,
    )
    _check_for_points(setup, reading.size, grid)
    problem = assemble(setup, reading, build_model(setup, grid, sensors))
    return invert_aloud(setup, problem, progress)


def _checked(values: ArrayLike, points: ArrayLike, height: ArrayLike | None) -> tuple[Array, Array]:
    """Copies of the values, with NaN where not finite, and of the points as (x, y, height)."""
    reading, places = real_array("values", values), real_array("points", points)
    if reading.ndim != 1 or places.shape not in ((reading.size, 2), (reading.size, 3)):
        raise InputError(
            f"values and points have shapes {reading.shape} and {places.shape}, but must have "
            "(n,) and (n, 2) or (n, 3). Flatten a scan first."
        )
    if (places.shape[1] == 3) == (height is not None):
        raise InputError("Give the heights once: as `height`, or as a third column of points.")
    heights = places[:, 2] if height is None else real_array("height", height)
    if heights.shape not in ((), reading.shape):
        raise InputError(f"height has shape {heights.shape}; give one, or one for each point.")
    sensors = np.column_stack([places[:, :2], np.broadcast_to(heights, reading.shape)])
    if not np.isfinite(sensors).all(axis=1).any():
        raise InputError("No point has a finite position and height. Check points and height.")
    return np.where(np.isfinite(reading), reading, np.nan), sensors


def _typical(heights: Array) -> float:
    """The height whose size is the median."""
    return float(heights[np.argsort(np.abs(heights))[heights.size // 2]])


def _check_for_points(setup: Setup, count: int, grid: tuple[int, int]) -> None:
    if np.shape(setup.jc) not in ((), grid):
        raise InputError(f"jc has shape {setup.jc.shape}; give one number, or a map of {grid}.")
    if not setup.solver.takes_gaps:
        raise InputError(f"method={setup.method!r} needs a regular map; leave method out.")
    if setup.axis.ndim > 1 or np.ndim(setup.applied_field):
        raise InputError("Scattered points take one axis, and one number as applied_field.")
    if np.shape(setup.noise) not in ((), (count,)):
        raise InputError(f"noise has shape {setup.noise.shape}; give one value for each point.")


def _choose_grid(
    places: Array, pixel: tuple[float, float], shape: Any, origin: Any
) -> tuple[tuple[int, int], tuple[float, float]]:
    """The shape and origin as given, or else those that span `places` (x, y)."""
    low, high = places.min(axis=0), places.max(axis=0)
    start = low if origin is None else np.array(check_origin(origin))
    counts = np.floor((high - start) / pixel + 0.5) + 1
    spanning = int(counts[1]), int(counts[0])
    rows, columns = spanning if shape is None else check_shape(shape)
    if origin is None:
        if (rows, columns) != spanning:
            raise InputError(
                f"The points span a grid of shape {spanning}, not {(rows, columns)}. Give "
                "`origin`, the position of pixel [0, 0], to say where the grid and the mask lie."
            )
        start = (low + high - (counts - 1) * pixel) / 2
    if min(rows, columns) < SMALLEST_SIDE or rows * columns > _MOST_PIXELS_PER_POINT * len(places):
        raise InputError(
            f"A grid of {rows} × {columns} pixels does not suit {len(places)} points: it needs "
            f"{SMALLEST_SIDE} pixels each way, and at most {_MOST_PIXELS_PER_POINT} for each "
            "point. Check that points, pixel and origin are all in metres, and for stray points."
        )
    return (rows, columns), (float(start[0]), float(start[1]))
