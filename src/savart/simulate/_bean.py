"""A fully penetrated sample of any outline."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import distance_transform_edt

from savart._checks import check_count, check_mask, check_pixel, check_shape
from savart._errors import InputError
from savart._types import Array, Seed
from savart.operators import BiotSavart
from savart.simulate._simulation import Simulation, with_noise


def irregular_outline(shape: tuple[int, int], *, fill: float = 0.9) -> Array:
    """A lobed mask that spans the share `fill` of the frame."""
    y, x = (np.linspace(-1, 1, size) for size in check_shape(shape))
    angle = np.arctan2(y[:, None], x)
    radius = 0.84 + 0.13 * np.sin(3 * angle + 0.4) + 0.06 * np.cos(5 * angle + 1)
    return np.hypot(x, y[:, None]) < fill * radius


def critical_state(
    outline: ArrayLike,
    *,
    pixel: float,
    height: float,
    thickness: float = 0.0,
    jc: float = 1e3,
    noise: float = 1e-3,
    axis: ArrayLike = (0, 0, 1),
    oversample: int = 3,
    rng: Seed = 0,
) -> Simulation:
    """Bean's fully penetrated state, in which |J| = `jc` throughout the sample.

    `outline` is the sample's mask on a grid `oversample` (an odd number) times finer than the
    map, so that the data do not share the inversion's discretisation. `noise` is the standard
    deviation as a share of the peak field.
    """
    check_count("oversample", oversample)
    if oversample % 2 == 0:
        raise InputError(
            f"oversample is {oversample}, but must be odd to put pixel centres on the finer grid."
        )
    dx, dy = check_pixel(pixel)
    if dx != dy:
        raise InputError(f"pixel is {pixel!r}, but the simulation needs square pixels.")
    fine, step = check_mask("outline", outline), dx / oversample
    rows, columns = (size // oversample for size in fine.shape)
    fine = fine[: rows * oversample, : columns * oversample]
    g = jc * step * (distance_transform_edt(np.pad(fine, 1))[1:-1, 1:-1] - 0.5 * fine)
    operator = BiotSavart(
        fine.shape, pixel=step, height=height, thickness=thickness, edges="closed", axis=axis
    )
    centres = slice(oversample // 2, None, oversample)
    field = operator.matvec(g.ravel()).reshape(operator.dimsd)[..., centres, centres]

    def averaged(values: Array) -> Array:
        return values.reshape(rows, oversample, columns, oversample).mean(axis=(1, 3))

    along_y, along_x = np.gradient(g, step)
    return Simulation(
        with_noise(field, noise, rng),
        averaged(along_y),
        averaged(-along_x),
        averaged(fine) >= 0.5,
    )
