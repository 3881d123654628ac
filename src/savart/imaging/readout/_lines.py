"""Values along a straight line through a map."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

from savart._checks import check_count, real_array
from savart._errors import InputError
from savart._types import Array
from savart.imaging._setup import Setup


@dataclass(frozen=True, eq=False)
class Profile:
    """The current along a line. `distance`, `x` and `y` are in metres.

    The errors are one-sigma bands, and None unless asked for.
    """

    distance: Array
    x: Array
    y: Array
    jx: Array
    jy: Array
    j: Array
    jx_error: Array | None = None
    jy_error: Array | None = None
    j_error: Array | None = None


def sample_line(
    setup: Setup,
    currents: tuple[Array, ...],
    errors: tuple[Array, ...] | None,
    p: Any,
    q: Any,
    count: int | None,
) -> Profile:
    start, end = (in_pixels(setup, currents[0].shape, point) for point in (p, q))
    if count is None:
        count = max(2, round(float(np.hypot(*(end - start)))) + 1)
    check_count("count", count, least=2)
    places = np.linspace(start, end, count)
    x, y = (places * setup.pixel + setup.origin).T
    values = [
        map_coordinates(values, places.T[::-1], order=1, mode="nearest")
        for values in (*currents, *(errors or ()))
    ]
    return Profile(np.hypot(x - x[0], y - y[0]), x, y, *values)


def crossing_weights(setup: Setup, shape: tuple[int, ...], p: Any, q: Any) -> Array:
    """The map whose product with g, summed, is the current that crosses the line from p to q."""
    weights = np.zeros(shape)
    for sign, point in ((-1, p), (1, q)):
        place = in_pixels(setup, shape, point)
        column, row = np.clip(np.floor(place).astype(int), 0, np.array(shape[::-1]) - 2)
        across, up = place - (column, row)
        weights[row : row + 2, column : column + 2] += sign * np.outer(
            (1 - up, up), (1 - across, across)
        )
    return weights * setup.depth


def in_pixels(setup: Setup, shape: tuple[int, ...], point: Any) -> Array:
    metres = real_array("A point", point)
    if metres.shape != (2,):
        raise InputError(f"A point must be (x, y) in metres, not {point!r}.")
    place, limits = (metres - setup.origin) / setup.pixel, np.array(shape[::-1]) - 0.5
    if not np.all((place >= -0.5 - 1e-6) & (place <= limits + 1e-6)):
        low, high = (np.multiply(end, setup.pixel) + setup.origin for end in (-0.5, limits))
        raise InputError(
            f"The point ({metres[0]:g}, {metres[1]:g}) lies outside the map, which spans x from "
            f"{low[0]:.4g} to {high[0]:.4g} m and y from {low[1]:.4g} to {high[1]:.4g} m."
        )
    return place
