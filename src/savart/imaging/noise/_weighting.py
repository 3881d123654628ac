"""Weights on the data, and backgrounds that are fitted together with the currents."""

import numpy as np
from numpy.polynomial.legendre import legvander
from pylops import LinearOperator

from savart._types import Apply, Array
from savart.imaging.model._leads import lead_fields
from savart.imaging.model._model import Model


def background_terms(model: Model, degree: int | None) -> Array:
    """Stacks of order one whose amounts are fitted: polynomials, and the fields of leads."""
    geometry, stack, (x, y) = model.geometry, model.scan.shape, model.scan.places
    if degree is None:
        # A repeated sheet or film has no mean field, so the map's mean must be a background.
        degree = 0 if geometry.repeats and np.isfinite(geometry.thickness) else -1
    along_y, along_x = (
        legvander(2 * place / (size - 1) - 1, max(degree, 0))
        for place, size in zip((y, x), geometry.shape, strict=True)
    )
    polynomials = [
        np.multiply.outer(component, along_y[..., j] * along_x[..., i])
        for component in np.eye(stack[0])
        for j in range(degree + 1)
        for i in range(degree + 1 - j)
    ]
    return np.array([*polynomials, *lead_fields(geometry, x, y)], float).reshape(-1, *stack)


class Weighting(LinearOperator):
    """Multiplies a stack of data by W, and takes away the background that fits them best.

    The background is made of `terms`, and of an offset for each line that `line_sums` adds up.
    Solving with this in front of K and b equals fitting the background as further unknowns.
    """

    def __init__(
        self, weights: Array | None, terms: Array, line_sums: Apply | None, dtype: np.dtype
    ) -> None:
        shape = terms.shape[1:]
        self._weights = np.ones((), dtype) if weights is None else weights.astype(dtype)
        self._line_sums, self.parameters = line_sums, 0
        if line_sums is not None:
            full = np.broadcast_to(self._weights, shape)
            totals = line_sums(full**2)
            self._line_shares = full / np.where(totals > 0, totals, 1)
            self.parameters += round(np.sum(full * self._line_shares, dtype=float))
        self._terms = terms
        weighted = self._off_lines(terms * self._weights).reshape(len(terms), np.prod(shape))
        squares, axes = np.linalg.eigh(weighted @ weighted.T)
        # Line offsets and gaps can leave some terms undetermined.
        sound = squares > 1e-9 * weighted.shape[1]
        self._mixing = (axes[:, sound] / np.sqrt(squares[sound])).T
        self._basis = (self._mixing @ weighted).astype(dtype)
        self.parameters += len(self._basis)
        self.is_identity = weights is None and not self.parameters
        super().__init__(dtype=dtype, dims=shape, dimsd=shape)

    def background(self, misfit: Array) -> Array:
        """The background that best fits the unweighted `misfit`, which is zero where unused."""
        shares = self._basis @ self._off_lines(misfit * self._weights).ravel()
        fitted = np.tensordot(shares @ self._mixing, self._terms, 1)
        if self._line_sums is not None:
            fitted += self._line_means((misfit - fitted) * self._weights)
        return fitted

    def _matvec(self, x: Array) -> Array:
        return self._project(x.reshape(self.dims) * self._weights)

    def _rmatvec(self, x: Array) -> Array:
        return (self._project(x.reshape(self.dims)).reshape(self.dims) * self._weights).ravel()

    def _project(self, weighted: Array) -> Array:
        flat = self._off_lines(weighted).ravel()
        return flat - (self._basis @ flat) @ self._basis if len(self._basis) else flat

    def _line_means(self, weighted: Array) -> Array:
        assert self._line_sums is not None
        return self._line_sums(weighted * self._line_shares)

    def _off_lines(self, weighted: Array) -> Array:
        if self._line_sums is None:
            return weighted
        return weighted - self._line_means(weighted) * self._weights
