"""The entry point for data at scattered points."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from savart._checks import check_mask, check_pixel, check_shape, real_array
from savart._errors import InputError, SavartWarning, check_choice
from savart._result import Result
from savart._threads import one_blas_thread
from savart._types import Array, Seed
from savart.imaging._points import invert_points
from savart.imaging._points_grid import choose_grid
from savart.imaging._setup import Setup
from savart.operators import Response
from savart.operators._options import check_points
from savart.solvers import Rule, Solver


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
    axis: ArrayLike = (0, 0, 1),
    psf: float | Response | None = None,
    noise: ArrayLike | None = None,
    reject_outliers: bool = True,
    exclude_clipped: bool = False,
    method: str | Solver = "auto",
    lam: str | float | Rule = "auto",
    unit: str = "T",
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
    axis
        The one direction that the sensor measures.
    noise
        Each point's standard deviation. Only the ratios matter.
    method
        "auto", "hybrid", "direct", "golub-kahan", "cgne" or a solver object.
    thickness, applied_field, background, psf, reject_outliers, exclude_clipped, lam, unit, rng, \
progress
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
    located = check_points(sensors[np.isfinite(sensors).all(axis=1)])
    if sample is not None:
        shape = check_mask("sample", sample, None if shape is None else check_shape(shape)).shape
    grid, origin = choose_grid(located[:, :2], check_pixel(pixel), shape, origin)
    check_choice("edges", edges, ("open", "closed"))
    setup = Setup(
        pixel=pixel,
        height=_typical(located[:, 2]),
        thickness=thickness,
        sample=sample,
        edges=edges,
        applied_field=applied_field,
        background=background,
        axis=axis,
        psf=psf,
        noise=noise,
        reject_outliers=reject_outliers,
        exclude_clipped=exclude_clipped,
        method=method,
        lam=lam,
        unit=unit,
        origin=origin,
        rng=rng,
    )
    _check_for_points(setup, reading.size)
    with one_blas_thread(method in ("auto", "hybrid")):
        result = invert_points(reading, sensors, setup, grid, Result, progress or (lambda _: None))
    for doubt in result.warnings:
        warnings.warn(doubt, SavartWarning, stacklevel=2)
    return result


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


def _check_for_points(setup: Setup, count: int) -> None:
    if setup.is_filter or setup.is_cg:
        raise InputError(f"method={setup.method!r} needs a regular map; leave method out.")
    if setup.axis.ndim > 1 or np.ndim(setup.applied_field):
        raise InputError("Scattered points take one axis, and one number as applied_field.")
    if np.shape(setup.noise) not in ((), (count,)):
        raise InputError(f"noise has shape {setup.noise.shape}; give one value for each point.")
