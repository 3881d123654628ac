"""An ohmic conductor that is fed through contacts inside the frame."""

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from savart import _checks as checks
from savart._errors import InputError
from savart._types import Array, Seed
from savart.simulate._fine_grid import FineGrid
from savart.simulate._heights import at_heights, source_heights
from savart.simulate._simulation import Simulation, with_noise


def device(
    outline: ArrayLike,
    *,
    pixel: float | tuple[float, float],
    height: ArrayLike,
    contacts: ArrayLike,
    amperes: ArrayLike,
    conductivity: ArrayLike = 1.0,
    depth: float = 0.0,
    thickness: float = 0.0,
    noise: float = 1e-3,
    axis: ArrayLike = (0, 0, 1),
    oversample: int = 3,
    rng: Seed = 0,
) -> Simulation:
    """Simulate an ohmic conductor that current enters and leaves through contacts.

    The current is J = −σ∇V, on a grid finer than the map's. ∇·J is uniform over each contact and
    zero elsewhere, and no current crosses the outline or the frame. The feeds are vertical, and
    run to infinity on the side away from the sensor. With them, a sheet under the sensor has the
    field of a slab with the magnetisation (−Jy, Jx, 0).

    Parameters
    ----------
    outline
        The sample's mask on the finer grid.
    pixel, height
        The pixel size, or (dx, dy), and the sensor's height, or a map of heights, in metres.
    contacts
        On the finer grid, 0 or a contact's number from 1. Contacts lie inside `outline`.
    amperes
        The current into the plane at each contact. On each conductor they add up to zero.
    conductivity
        σ on the finer grid, in any unit.
    depth
        How far the sample lies beyond `height`, in metres.
    thickness
        0 for a sheet (J in A/m), or metres for a film (J in A/m²).
    noise
        The standard deviation of the added white noise, as a fraction of the peak field.
    axis
        The direction along which the field is measured, or several.
    oversample
        How many times finer `outline` is than the map. It must be odd.
    rng
        The seed or generator for the noise.

    Examples
    --------
    1 mA through a bar that is 4 µm wide:

    >>> import numpy as np
    >>> from savart.simulate import device
    >>> outline, pads = np.zeros((2, 36, 60), int)
    >>> outline[12:24, 6:54] = 1
    >>> pads[12:24, 6:12], pads[12:24, 48:54] = 1, 2
    >>> bar = device(outline, pixel=1e-6, height=2e-6, contacts=pads, amperes=[1e-3, -1e-3])
    >>> print(f"{bar.jx[6, 10]:.0f} A/m")
    250 A/m
    """
    checks.check_positive("thickness", thickness, zero=True)
    inside = checks.check_mask("outline", outline)
    grid = FineGrid(inside.shape, pixel, oversample)
    heights = source_heights(height, depth, grid.shape)
    sigma = grid.cropped(_conductivity(conductivity, inside))
    labels, currents = _contacts(contacts, amperes, inside, grid)
    fed = np.r_[0, currents / np.bincount(labels.ravel())[1:]][labels]
    jx, jy = _sheet_current(sigma, fed, grid.step)
    side = np.sign(heights.flat[0])

    def level_field(z: float) -> Array:
        field = np.zeros(())
        for offset, weight in zip(*_sheets(abs(z), thickness), strict=True):
            slab = {"height": z + side * offset, "thickness": np.inf, "axis": axis}
            along_x = grid.field(-jy, direction="x", **slab)
            along_y = grid.field(jx, direction="y", **slab)
            field = field + side * weight * (along_x + along_y)
        return field

    clean = at_heights(level_field, heights)
    pads = grid.centres(labels)
    sample = (grid.averaged(sigma > 0) >= 0.5) | (pads > 0)
    mean_x, mean_y = (grid.averaged(j) / (thickness or 1) for j in (jx, jy))
    return Simulation(with_noise(clean, noise, rng), mean_x, mean_y, sample, clean, pads)


def _conductivity(conductivity: ArrayLike, inside: Array) -> Array:
    """σ relative to its largest value, and zero outside the sample."""
    sigma = checks.real_array("conductivity", conductivity)
    if sigma.shape not in ((), inside.shape):
        raise InputError(
            f"conductivity has shape {sigma.shape}, but must be shaped like outline, "
            f"{inside.shape}."
        )
    sigma = np.where(inside, sigma, 0)
    if not np.all(np.isfinite(sigma[inside]) & (sigma[inside] > 0)):
        raise InputError(
            "conductivity must be finite and positive inside outline. Cut insulating parts out "
            "of outline."
        )
    return sigma / sigma.max()


def _contacts(
    contacts: ArrayLike, amperes: ArrayLike, inside: Array, grid: FineGrid
) -> tuple[Array, Array]:
    """The checked labels, and the current of each."""
    labels = checks.real_array("contacts", contacts)
    currents = checks.real_array("amperes", amperes)
    if labels.shape != inside.shape:
        raise InputError(
            f"contacts has shape {labels.shape}, but must be shaped like outline, {inside.shape}."
        )
    if currents.ndim != 1 or not np.isfinite(currents).all() or not currents.any():
        raise InputError("amperes must list a finite current for each contact, not all zero.")
    numbers = np.arange(1, len(currents) + 1)
    if not np.array_equal(np.unique(labels[labels != 0]), numbers):
        raise InputError(
            f"amperes has {len(currents)} currents, so contacts must hold each number from 1 to "
            f"{len(currents)}, and 0 elsewhere."
        )
    if labels[~inside].any():
        raise InputError("contacts reach outside outline. Multiply them by outline, or enlarge it.")
    labels = grid.cropped(labels).astype(int)
    if (missed := np.setdiff1d(numbers, grid.centres(labels))).size:
        raise InputError(f"Contact {missed[0]} covers no pixel's centre. Enlarge it, or move it.")
    return labels, currents


def _sheet_current(sigma: Array, fed: Array, step: tuple[float, float]) -> tuple[Array, Array]:
    """jx and jy in each cell, from resistors between neighbours and the amperes `fed` to each."""
    inside = sigma > 0
    pieces = ndimage.label(inside)[0][inside]
    excess = np.abs(np.bincount(pieces, fed[inside])).max()
    if excess > 1e-9 * np.abs(fed).sum():
        raise InputError(
            f"amperes must add up to zero on each connected part of outline, but {excess:.3g} A "
            "are left over."
        )
    # Earth one cell of each conductor to fix its potential. It draws nothing, as the feeds balance.
    earth = np.zeros(pieces.size)
    earth[np.unique(pieces, return_index=True)[1]] = 1
    network = sparse.diags_array(earth)
    cells = sparse.eye_array(inside.size, format="csr")[:, inside.ravel()]
    index = np.arange(inside.size).reshape(inside.shape)
    flows = []
    for lines, (length, width) in (index, step), (index.T, step[::-1]):
        linked = inside.flat[lines[:, :-1]] & inside.flat[lines[:, 1:]]
        start = lines[:, :-1][linked]
        end = lines[:, 1:][linked]
        conductance = 2 * width / length / (1 / sigma.flat[start] + 1 / sigma.flat[end])
        drop = cells[start] - cells[end]
        current = sparse.diags_array(conductance) @ drop
        network = network + drop.T @ current
        # A cell's current density is the mean of those through its two faces.
        flows.append(abs(drop).T @ current / (2 * width))
    potential = spsolve(network.tocsc(), fed[inside], permc_spec="MMD_AT_PLUS_A")
    jx, jy = ((cells @ (flow @ potential)).reshape(inside.shape) for flow in flows)
    return jx, jy


def _sheets(distance: float, thickness: float) -> tuple[Array, Array]:
    """The depths and shares of sheets that stand for a film: Gauss's rule in log(distance)."""
    if thickness == 0:
        return np.zeros(1), np.ones(1)
    span = np.log1p(thickness / distance)
    nodes, weights = leggauss(2 + int(2 * span))
    depths = distance * np.expm1(span * (nodes + 1) / 2)
    return depths, weights * span / 2 * (distance + depths) / thickness
