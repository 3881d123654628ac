"""The unknowns for a sample of any shape, given by a mask."""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from pylops import LinearOperator
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from savart._types import Array
from savart.operators._validation import check_sample


class SampleMask(LinearOperator):
    """Maps unknowns x to a stream function g = Px that carries current only inside the sample.

    Where there is no current, g is constant. So x holds g for each pixel of the sample, in row
    order, and then one number for each connected current-free region: a hole, the outside, or the
    area on either side of a lead. On a region of n pixels, g is that number over √n. The columns
    of P are then orthonormal, and Pᵀg gives the unknowns of a map.

    Parameters
    ----------
    sample
        A map that is True where current may flow.
    edges
        As for `BiotSavart`. Beyond closed edges g is zero, and so in every region touching them.
    grounded
        For other edges, whether to fix g = 0 on the largest current-free region that touches the
        edge of the map, or on the first pixel if there is none. Sheets and films need this,
        because a constant g has no field.
    dtype
        float64 or float32.

    Examples
    --------
    A ring of eight pixels has nine unknowns. The last is g in the hole, which equals the current
    that circulates around it.

    >>> import numpy as np
    >>> from savart.operators import SampleMask
    >>> ring = np.pad([[1, 1, 1], [1, 0, 1], [1, 1, 1]], 1)
    >>> P = SampleMask(ring)
    >>> print(P.matvec(np.arange(1.0, 10.0)).reshape(5, 5))
    [[0. 0. 0. 0. 0.]
     [0. 1. 2. 3. 0.]
     [0. 4. 9. 5. 0.]
     [0. 6. 7. 8. 0.]
     [0. 0. 0. 0. 0.]]
    """

    def __init__(
        self,
        sample: ArrayLike,
        *,
        edges: str = "open",
        grounded: bool = True,
        dtype: DTypeLike = np.float64,
    ) -> None:
        self._free, dtype = check_sample(sample, edges, dtype)
        regions, count = _label_regions(self._free, edges)
        sizes = np.bincount(regions.ravel(), minlength=count + 1)
        outer = np.unique(np.concatenate([regions[[0, -1]].ravel(), regions[:, [0, -1]].ravel()]))
        outer = outer[outer > 0]
        ground = outer if edges == "closed" else outer[:0]
        if grounded and edges != "closed":
            if outer.size:
                ground = outer[[np.argmax(sizes[outer])]]
            else:
                self._free[0, 0] = False
        floating = np.setdiff1d(np.arange(1, count + 1), ground)
        self._region_pixels = np.flatnonzero(np.isin(regions, floating))
        self._region_of = np.searchsorted(floating, regions.ravel()[self._region_pixels])
        self._region_scale = 1 / np.sqrt(sizes[floating])
        self._pixels = int(self._free.sum())
        super().__init__(dtype=dtype, dims=(self._pixels + floating.size,), dimsd=self._free.shape)

    def _matvec(self, x: Array) -> Array:
        x = x.ravel()
        g = np.zeros(self._free.size, np.result_type(x, self.dtype))
        g[self._free.ravel()] = x[: self._pixels]
        g[self._region_pixels] = (x[self._pixels :] * self._region_scale)[self._region_of]
        return g

    def _rmatvec(self, x: Array) -> Array:
        x = x.ravel()
        totals = np.zeros(self._region_scale.size, np.result_type(x, float))
        np.add.at(totals, self._region_of, x[self._region_pixels].astype(totals.dtype))
        parts = x[self._free.ravel()], totals * self._region_scale
        return np.concatenate(parts, dtype=np.result_type(x, self.dtype))

    def tosparse(self) -> sparse.csr_array:
        """P as a sparse matrix."""
        rows = np.concatenate([np.flatnonzero(self._free), self._region_pixels])
        columns = np.concatenate([np.arange(self._pixels), self._pixels + self._region_of])
        values = np.concatenate([np.ones(self._pixels), self._region_scale[self._region_of]])
        return sparse.csr_array((values, (rows, columns)), self.shape, self.dtype)


def _label_regions(sample: Array, edges: str) -> tuple[Array, int]:
    """Number the current-free regions from 1, and count them.

    Regions that touch at a corner are one, because no current can pass between them.
    """
    regions, count = ndimage.label(~sample, structure=np.ones((3, 3)))
    if edges != "periodic" or count < 2:
        return regions, count
    # Join the regions that meet across opposite edges of the map.
    sides = product((regions, regions.T), (-1, 0, 1))
    pairs = np.hstack([(lines[0], np.roll(lines[-1], shift)) for lines, shift in sides])
    pairs = pairs[:, pairs.all(axis=0)]
    links = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (count + 1, count + 1))
    merged_count, merged = connected_components(links, directed=False)
    return merged[regions], merged_count - 1
