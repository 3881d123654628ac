"""A sample that is magnetised along one direction."""

import numpy as np
from numpy.typing import ArrayLike

from savart import _checks as checks
from savart._axes import check_direction
from savart._errors import InputError
from savart._types import Seed
from savart.simulate._fine_grid import FineGrid
from savart.simulate._heights import at_heights, source_heights
from savart.simulate._simulation import MagnetSimulation, with_noise


def magnet(
    magnetisation: ArrayLike,
    *,
    pixel: float | tuple[float, float],
    height: ArrayLike,
    direction: ArrayLike,
    depth: float = 0.0,
    thickness: float = 0.0,
    noise: float = 1e-3,
    axis: ArrayLike = (0, 0, 1),
    oversample: int = 3,
    rng: Seed = 0,
) -> MagnetSimulation:
    """Simulate a sheet or a film that is magnetised along, or against, one direction.

    The field is that of `savart.operators.DipoleField` on a grid finer than the map's. There is
    no magnetisation outside the frame.

    Parameters
    ----------
    magnetisation
        M along `direction` on the finer grid: the moment of each area in A for a sheet, and
        otherwise in A/m.
    pixel, height
        The pixel size, or (dx, dy), and the sensor's height, or a map of heights, in metres.
    direction
        That of the magnetisation: a vector of any length, or a name such as "x".
    depth
        How far the sample lies beyond `height`, in metres.
    thickness
        0 for a sheet, metres for a film, or inf for a slab.
    noise
        The standard deviation of the added white noise, as a fraction of the peak field.
    axis
        The direction along which the field is measured, or several.
    oversample
        How many times finer `magnetisation` is than the map. It must be odd.
    rng
        The seed or generator for the noise.

    Examples
    --------
    A square of 10 µm, 20 nm thick, with 800 kA/m along x:

    >>> import numpy as np
    >>> from savart.simulate import magnet
    >>> m = np.pad(np.full((30, 30), 8e5), 9)
    >>> square = magnet(m, pixel=1e-6, height=2e-6, direction="x", thickness=20e-9)
    >>> print(f"{square.moment_vector[0]:.1e} A m²")
    1.6e-12 A m²
    """
    m = checks.real_array("magnetisation", magnetisation)
    if m.ndim != 2 or not np.isfinite(m).all():
        raise InputError(
            "magnetisation must be a 2-D map of finite numbers, with 0 off the sample."
        )
    grid = FineGrid(m.shape, pixel, oversample)
    m = grid.cropped(m)
    unit = check_direction(direction)
    thickness = checks.check_thickness(thickness)
    clean = at_heights(
        lambda z: grid.field(m, height=z, direction=unit, thickness=thickness, axis=axis),
        source_heights(height, depth, grid.shape),
    )
    moment = m.sum() * np.prod(grid.step) * (thickness if 0 < thickness < np.inf else 1)
    sample = grid.averaged(m != 0) >= 0.5
    field = with_noise(clean, noise, rng)
    return MagnetSimulation(field, grid.averaged(m), moment * unit, sample, clean)
