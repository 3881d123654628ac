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

_EMPTY = 0.3  # A cell with less than this share of the typical W² counts as a gap.
_MOST_UNKNOWNS = 80_000
_INNER_TOLERANCE = 0.02
_MOST_INNER_STEPS = 4


def gap_correction(
    weights: Array, kernel: Array, penalty: Array, pixel: tuple[float, float], dtype: np.dtype
) -> tuple[Callable[[Array], Array] | None, float]:
    """What to add to the lowest cosine modes, if anything, and the typical W² outside the patches.

    `weights` is a map of W², NaN where no current flows. `kernel` and `penalty` are the symbols
    of KᵀK and λLᵀL.
    """
    mean = float(np.nanmean(weights)) or 1.0
    resolved = mean * kernel > 0.3 * penalty
    sizes = np.array([np.flatnonzero(resolved.any(axis=a)).max(initial=0) + 1 for a in (1, 0)])
    coarse = _coarse_weights(np.nan_to_num(weights, nan=mean), sizes, _EMPTY * mean)
    ny, nx = coarse.shape
    empty = coarse < _EMPTY * mean
    if not empty.any() or empty.all():
        return None, mean
    typical = float(coarse[~empty].mean())

    steps = pixel[0] * weights.shape[1] / nx, pixel[1] * weights.shape[0] / ny
    kernel = typical * kernel[:ny, :nx]
    penalty = penalty[:ny, :nx]
    # One minus the filter factors is the symbol of I − A.
    complement = np.divide(penalty, kernel + penalty, out=np.ones_like(kernel), where=kernel > 0)
    root_of_filter = np.sqrt(1 - complement).astype(dtype)
    complement[0, 0] = min(complement[0, 1], complement[1, 0])  # A free constant needs no filling.
    share = coarse[empty] / typical
    share /= 1 - share
    sparse_inner = _sparse_complement(complement, steps, empty) + sparse.diags_array(share)
    rough_solve = splu(
        sparse_inner.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    ).solve

    def modes_of(values: Array) -> Array:
        patches = np.zeros((ny, nx))
        patches[empty] = values
        return fft.dctn(patches, norm="ortho", overwrite_x=True)

    def values_of(modes: Array) -> Array:
        return fft.idctn(modes, norm="ortho", overwrite_x=True)[empty]

    def correct(modes: Array) -> Array:
        wanted = values_of(modes[:ny, :nx] * root_of_filter).astype(float)
        run = Recurrence(
            lambda x: values_of(modes_of(x) * complement) + share * x, wanted, rough_solve
        )
        before = 0.0
        for _ in islice(run, _MOST_INNER_STEPS):
            gained = float(wanted @ run.x)
            if gained - before < _INNER_TOLERANCE**2 * gained:
                break
            before = gained
        return modes_of(run.x).astype(dtype) * root_of_filter

    return correct, typical


def _coarse_weights(weights: Array, sizes: Array, least_weight: float) -> Array:
    """On a grid of about `sizes`, or a coarser one if too many of its cells would be empty."""

    def on_grid(scale: float) -> Array:
        wanted = [fft.next_fast_len(int(max(scale * size, 4)), real=True) for size in sizes]
        return _block_means(weights, np.minimum(wanted, weights.shape))

    # Scattered missing pixels empty no coarse cell, so the count must be taken on the coarse grid.
    coarse = on_grid(1.0)
    excess = np.count_nonzero(coarse < least_weight) / _MOST_UNKNOWNS
    return on_grid(excess**-0.5) if excess > 1 else coarse


def _block_means(values: Array, shape: Array) -> Array:
    for axis, count in enumerate(shape):
        starts = np.round(np.arange(count + 1) * values.shape[axis] / count).astype(int)
        values = np.add.reduceat(values, starts[:-1], axis) / np.expand_dims(
            np.diff(starts), 1 - axis
        )
    return values


def _sparse_complement(
    complement: Array, steps: tuple[float, float], empty: Array
) -> sparse.csr_array:
    """αΔ² − βΔ on the empty cells, with α and β fitted to the symbol of I − A."""
    ny, nx = empty.shape
    rows, columns = (np.unique(np.geomspace(1, n - 1, 12).astype(int)) for n in (ny, nx))
    laplacian_symbol = Smoothness.spectrum(np.pi * columns / nx, np.pi * rows / ny, steps).ravel()
    unit = laplacian_symbol.max()
    target = np.maximum(complement[np.ix_(rows, columns)].ravel(), 1e-12)
    terms = (
        np.column_stack([laplacian_symbol / unit, (laplacian_symbol / unit) ** 2]) / target[:, None]
    )
    first, second = nnls(terms, np.ones(target.size))[0]
    slopes = [
        sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size)) / step
        for size, step in zip((nx, ny), steps, strict=True)
    ]
    laplacian = sparse.kronsum(*(slope.T @ slope / unit for slope in slopes), format="csr")
    rows_of_dead = laplacian[empty.ravel()]
    return first * rows_of_dead[:, empty.ravel()] + second * (rows_of_dead @ rows_of_dead.T)
