"""What open edges add to the preconditioner as a whole: the problem, solved on a few splines.

Currents just inside the frame and beyond it can all but cancel each other's field. No symbol knows
of such modes, but the weakest are smooth except near the frame, where the splines are fine.
"""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage, sparse
from scipy.linalg import cho_factor, solve_triangular

from savart._types import Apply, Array
from savart.imaging._penalty import Term
from savart.imaging.model._model import Model
from savart.imaging.model._tools import Store
from savart.imaging.precondition._splines import Splines

_FIRST, _GROWTH = 0.8, 1.6  # the first spacing of the knots in heights, and its growth
_SAMPLES = 2  # of the field, between two knots


class Coarse:
    """Its unknowns are the products of splines along y and x that lie within the sample."""

    def __init__(self, model: Model) -> None:
        geometry, self._shape = model.geometry, model.geometry.shape
        self._lines, self._starts, self._samples, self._keeps = [], [], [], Store()
        for size, margin, step in zip(
            self._shape, geometry.margins, geometry.pixel[::-1], strict=True
        ):
            splines = Splines(size, margin, max(_FIRST * abs(geometry.height) / step, 2), _GROWTH)
            self._lines.append(splines.differences(step))
            # Each sample of the field stands for a block of the frame.
            knots = splines.knots * size / (size - 1)
            starts = np.interp(
                np.arange(0, knots.size - 1, 1 / _SAMPLES), np.arange(knots.size), knots
            )
            self._starts.append(starts := np.unique(starts.round().astype(int).clip(0, size - 1)))
            self._samples.append((starts + np.r_[starts[1:], size] - (starts < size / 2)) // 2)
        self._y, self._x = y, x = self._lines[0][0], self._lines[1][0]
        near_rim = ~ndimage.minimum_filter(model.cells, 5, mode="nearest")
        self._within = (y.T @ near_rim @ x == 0).ravel()
        fields = geometry.kernel.of_products(
            self._shape, (y, x), (self._samples[0], self._samples[1])
        )
        self._fields = fields if self._within.all() else fields[..., self._within]

    def fit_matrix(self, squared: Array | None, backgrounds: Array, lines: str | None) -> Array:
        """KᵀW²K by quadrature, which keeps a mode without field as weak as it is."""
        shares, (rows, columns) = self._shares(squared), self._samples

        def weighted(fields: Array) -> Array:
            if lines is not None:
                axis = -2 if lines == "rows" else -3
                totals = np.maximum(shares.sum(axis, keepdims=True), 1e-300)
                fields = fields - np.sum(fields * shares, axis, keepdims=True) / totals
            return (fields * np.sqrt(shares)).reshape(np.prod(fields.shape[:-1]), fields.shape[-1])

        fields = weighted(self._fields)
        if len(backgrounds):
            terms = weighted(np.moveaxis(backgrounds[..., rows[:, None], columns], 0, -1))
            fields -= terms @ (np.linalg.pinv(terms, 1e-6) @ fields)
        return fields.T @ fields

    def pull_of_one(self, squared: Array | None) -> Array:
        """KᵀW² of a uniform field by the same quadrature, as a residual that `inverse` takes."""
        products = np.zeros(self._within.size)
        products[self._within] = np.sum(self._fields * self._shares(squared), axis=(0, 1, 2))
        y, x = np.linalg.pinv(self._y), np.linalg.pinv(self._x)
        return y.T @ products.reshape(len(y), -1) @ x

    def _shares(self, squared: Array | None) -> Array:
        """ΣW² over the block of each sample."""
        shares = np.ones(self._shape) if squared is None else squared
        rows, columns = self._starts
        return np.add.reduceat(np.add.reduceat(shares, rows), columns, 1)[..., None]

    def penalty_matrix(self, terms: Iterable[Term]) -> Array:
        ny, nx = self._y.shape[1], self._x.shape[1]
        total = np.zeros((ny * ny, nx * nx))
        for (y1, x1), (y2, x2), weights in terms:
            total += self._products(0, y1, y2).T @ weights @ self._products(1, x1, x2)
        total = total.reshape(ny, ny, nx, nx).swapaxes(1, 2).reshape(ny * nx, -1)
        return ((total + total.T) / 2)[self._within][:, self._within]

    def _products(self, axis: int, first: int, second: int) -> sparse.csr_array:
        """Of the splines' differences of these orders."""
        lines = self._lines[axis]
        return self._keeps((axis, first, second), lambda: _products(lines[first], lines[second]))

    def inverse(self, matrix: Array, floor: float) -> Apply:
        """On maps of the cells. The diagonal is raised by the share `floor`, for its errors."""
        scale = np.diag(matrix) ** -0.5
        matrix = matrix * np.outer(scale, scale) + floor * np.eye(len(matrix))
        if self._within.all():  # pin the constant
            matrix += np.outer(1 / scale, 1 / scale / np.sum(scale**-2))
        root = cho_factor(matrix.T, overwrite_a=True, check_finite=False)[0]

        def solve(residual: Array) -> Array:
            y, x = self._y.astype(residual.dtype), self._x.astype(residual.dtype)
            products = (y.T @ residual @ x).ravel()
            half = solve_triangular(root, scale * products[self._within], "T", check_finite=False)
            products[self._within] = scale * solve_triangular(root, half, check_finite=False)
            products[~self._within] = 0
            return y @ (products.reshape(y.shape[1], -1) @ x.T)

        return solve


def _products(first: Array, second: Array) -> sparse.csr_array:
    """Each column of the first times each of the second."""
    row, a = np.nonzero(first)
    pair, b = np.nonzero(second[row])
    row, a = row[pair], a[pair]
    count = first.shape[1]
    return sparse.csr_array(
        (first[row, a] * second[row, b], (row, a * count + b)), (len(first), count**2)
    )
