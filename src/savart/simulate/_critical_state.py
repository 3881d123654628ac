"""Bean's critical state in any outline."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import distance_transform_edt

from savart import _checks as checks
from savart._errors import InputError
from savart._types import Seed
from savart.simulate._fine_grid import FineGrid
from savart.simulate._heights import at_heights, source_heights
from savart.simulate._simulation import Simulation, with_noise


def critical_state(
    outline: ArrayLike,
    *,
    pixel: float,
    height: ArrayLike,
    thickness: float = 0.0,
    jc: float = 1e3,
    noise: float = 1e-3,
    axis: ArrayLike = (0, 0, 1),
    oversample: int = 3,
    depth: float = 0.0,
    rng: Seed = 0,
) -> Simulation:
    """Simulate Bean's fully penetrated critical state, in which |J| = `jc` throughout the sample.

    The stream function is g = jc × (distance to the sample's edge). Its field is computed on a grid
    finer than the map's, so that the data do not share the inversion's discretisation.

    Parameters
    ----------
    outline
        The sample's mask on the finer grid.
    pixel, height
        The size of the square pixels, and the sensor's height, or a map of heights, in metres.
    thickness
        0 for a sheet, metres for a film, or inf for a slab.
    jc
        The critical current density: in A/m for a sheet, and otherwise in A/m².
    oversample
        How many times finer `outline` is than the map. It must be odd.
    noise
        The standard deviation of the added white noise, as a fraction of the peak field.
    axis
        The direction along which the field is measured, or several.
    depth
        How far the sample lies beyond `height`, in metres.
    rng
        The seed or generator for the noise.

    Examples
    --------
    >>> import numpy as np
    >>> from savart.simulate import critical_state
    >>> square = critical_state(np.pad(np.ones((30, 30)), 9), pixel=1e-6, height=2e-6)
    >>> square.field.shape
    (16, 16)
    >>> print(f"{square.jx[4, 8]:.0f} A/m")
    1000 A/m
    """
    fine = checks.check_mask("outline", outline)
    grid = FineGrid(fine.shape, pixel, oversample)
    step = grid.step[0]
    if step != grid.step[1]:
        raise InputError(f"pixel is {pixel!r}, but the simulation needs square pixels.")
    fine = grid.cropped(fine)
    # |∇g| = jc everywhere, so g is jc times the distance to the sample's edge.
    g = jc * step * (distance_transform_edt(np.pad(fine, 1))[1:-1, 1:-1] - 0.5 * fine)
    # A stream function has the field of the same magnetisation along z.
    clean = at_heights(
        lambda z: grid.field(g, height=z, direction="z", thickness=thickness, axis=axis),
        source_heights(height, depth, grid.shape),
    )
    along_y, along_x = np.gradient(g, step)
    jx = grid.averaged(along_y)
    jy = grid.averaged(-along_x)
    return Simulation(with_noise(clean, noise, rng), jx, jy, grid.averaged(fine) >= 0.5, clean)
