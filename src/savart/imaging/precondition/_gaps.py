"""What patches without data add to the preconditioner.

Taking data away subtracts a term from KᵀK. By Woodbury's identity, the inverse then gains a
term that holds (I − A)⁻¹ on the patches, with A the influence matrix of the complete map. That is
solved on a grid no finer than the fit resolves, by a few steps of CG. Their own preconditioner is
a sparse factorisation, since I − A is close to a polynomial in the Laplacian.
"""

from collections.abc import Callable
from itertools import islice

import numpy as np
from scipy import fft, sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import splu

from savart._types import Array
from savart.operators import Smoothness
from savart.solvers import Recurrence

_DEAD = 0.3  # of the typical weight
_MOST_UNKNOWNS = 80_000
_INNER_TOLERANCE = 0.02
_MOST_INNER_STEPS = 4


def gap_correction(
    weights: Array, gain: Array, penalty: Array, pixel: tuple[float, float], dtype: np.dtype
) -> tuple[Callable[[Array], Array] | None, float]:
    """What to add to the lowest cosine modes, if anything, and the typical W² outside the patches.

    `weights` is a map of W², NaN where no current flows. `gain` and `penalty` are the symbols
    of KᵀK and λLᵀL.
    """
    mean = float(np.nanmean(weights)) or 1.0
    resolved = mean * gain > 0.3 * penalty
    sizes = np.array([np.flatnonzero(resolved.any(axis=a)).max(initial=0) + 1 for a in (1, 0)])
    coarse = _coarse_weights(np.nan_to_num(weights, nan=mean), sizes, _DEAD * mean)
    ny, nx = coarse.shape
    dead = coarse < _DEAD * mean
    if not dead.any() or dead.all():
        return None, mean
    typical = float(coarse[~dead].mean())

    steps = pixel[0] * weights.shape[1] / nx, pixel[1] * weights.shape[0] / ny
    gain, penalty = typical * gain[:ny, :nx], penalty[:ny, :nx]
    lost = np.divide(penalty, gain + penalty, out=np.ones_like(gain), where=gain > 0)
    root_kept = np.sqrt(1 - lost).astype(dtype)
    lost[0, 0] = min(lost[0, 1], lost[1, 0])  # a free constant has no say in the patches
    share = coarse[dead] / typical
    share /= 1 - share
    sparse_inner = _lost_matrix(lost, steps, dead) + sparse.diags_array(share)
    rough_solve = splu(
        sparse_inner.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    ).solve

    def modes_of(values: Array) -> Array:
        patches = np.zeros((ny, nx))
        patches[dead] = values
        return fft.dctn(patches, norm="ortho", overwrite_x=True)

    def values_of(modes: Array) -> Array:
        return fft.idctn(modes, norm="ortho", overwrite_x=True)[dead]

    def correct(modes: Array) -> Array:
        wanted = values_of(modes[:ny, :nx] * root_kept).astype(float)
        run = Recurrence(lambda x: values_of(modes_of(x) * lost) + share * x, wanted, rough_solve)
        before = 0.0
        for _ in islice(run, _MOST_INNER_STEPS):
            gained = float(wanted @ run.x)
            if gained - before < _INNER_TOLERANCE**2 * gained:
                break
            before = gained
        return modes_of(run.x).astype(dtype) * root_kept

    return correct, typical


def _coarse_weights(weights: Array, sizes: Array, least_alive: float) -> Array:
    """On a grid of about `sizes`, or a coarser one if too many of its cells would be dead."""

    def on_grid(scale: float) -> Array:
        wanted = [fft.next_fast_len(int(max(scale * size, 4)), real=True) for size in sizes]
        return _block_means(weights, np.minimum(wanted, weights.shape))

    # Scattered missing pixels kill no cell, so only the grid itself gives the count.
    coarse = on_grid(1.0)
    excess = np.count_nonzero(coarse < least_alive) / _MOST_UNKNOWNS
    return on_grid(excess**-0.5) if excess > 1 else coarse


def _block_means(values: Array, shape: Array) -> Array:
    for axis, count in enumerate(shape):
        starts = np.round(np.arange(count + 1) * values.shape[axis] / count).astype(int)
        values = np.add.reduceat(values, starts[:-1], axis) / np.expand_dims(
            np.diff(starts), 1 - axis
        )
    return values


def _lost_matrix(lost: Array, steps: tuple[float, float], dead: Array) -> sparse.csr_array:
    """αΔ² − βΔ on the dead cells, with α and β fitted to the symbol `lost` in ratio."""
    ny, nx = dead.shape
    rows, columns = (np.unique(np.geomspace(1, n - 1, 12).astype(int)) for n in (ny, nx))
    bend = Smoothness.spectrum(np.pi * columns / nx, np.pi * rows / ny, steps).ravel()
    unit = bend.max()
    target = np.maximum(lost[np.ix_(rows, columns)].ravel(), 1e-12)
    terms = np.column_stack([bend / unit, (bend / unit) ** 2]) / target[:, None]
    first, second = nnls(terms, np.ones(target.size))[0]
    slopes = [
        sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size)) / step
        for size, step in zip((nx, ny), steps, strict=True)
    ]
    laplacian = sparse.kronsum(*(slope.T @ slope / unit for slope in slopes), format="csr")
    rows_of_dead = laplacian[dead.ravel()]
    return first * rows_of_dead[:, dead.ravel()] + second * (rows_of_dead @ rows_of_dead.T)
