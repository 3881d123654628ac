"""Weights on the data, and backgrounds that are fitted together with the currents."""

import numpy as np
from numpy.polynomial.legendre import legvander
from pylops import LinearOperator

from savart._types import Array
from savart.imaging._setup import Setup


def relative_weights(setup: Setup, used: Array) -> Array | None:
    """W: zero where unused, and one at the median noise. None if it is one everywhere."""
    if np.ndim(setup.noise) == 0:
        return None if used.all() else used.astype(float)
    typical = np.median(setup.noise[np.isfinite(setup.noise)])
    return np.where(used, typical / setup.noise, 0.0)


def background_degree(setup: Setup) -> int | None:
    """A repeated sheet or film has no mean field, so the map's mean must be a background."""
    repeated = setup.edges in ("periodic", "mirror") and np.isfinite(setup.thickness)
    return 0 if setup.background is None and repeated else setup.background


class Weighting(LinearOperator):
    """Multiplies a stack of maps by W, and takes away the background that fits them best.

    Solving with this in front of K and b equals fitting the background as further unknowns.
    """

    def __init__(
        self, setup: Setup, shape: tuple[int, ...], weights: Array | None, dtype: np.dtype
    ) -> None:
        self._weights = np.ones((), dtype) if weights is None else weights.astype(dtype)
        self._line_axis = {None: None, "rows": -1, "columns": -2}[setup.line_offsets]
        self.parameters = 0
        if self._line_axis is not None:
            full = np.broadcast_to(self._weights, shape)
            totals = np.sum(full**2, axis=self._line_axis, keepdims=True)
            self._line_shares = full / np.where(totals > 0, totals, 1)
            self.parameters += np.count_nonzero(totals)
        degree = background_degree(setup)
        self._terms = None if degree is None else _polynomials(shape[1:], degree)
        if self._terms is not None:
            terms = self._off_lines(self._terms[:, None] * np.broadcast_to(self._weights, shape))
            terms = terms.reshape(*terms.shape[:2], -1).swapaxes(0, 1)
            squares, axes = np.linalg.eigh(terms @ terms.mT)
            # Line offsets and gaps can leave some terms undetermined.
            sound = squares > 1e-10 * terms.shape[-1]
            self._mixing = (axes * (sound / np.sqrt(np.where(sound, squares, 1)))[:, None]).mT
            self._basis = (self._mixing @ terms).astype(dtype)
            self.parameters += np.count_nonzero(sound)
        self.is_identity = weights is None and not self.parameters
        super().__init__(dtype=dtype, dims=shape, dimsd=shape)

    def background(self, misfit: Array) -> Array | float:
        """The background that best fits the unweighted `misfit`, which is zero where unused."""
        fitted: Array | float = 0.0
        if self._terms is not None:
            shares = self._shares(self._off_lines(misfit * self._weights))
            fitted = np.tensordot((shares @ self._mixing)[:, 0], self._terms, 1)
        if self._line_axis is not None:
            fitted = fitted + self._line_means((misfit - fitted) * self._weights)
        return fitted

    def _matvec(self, x: Array) -> Array:
        return self._project(x.reshape(self.dims) * self._weights).ravel()

    def _rmatvec(self, x: Array) -> Array:
        return (self._project(x.reshape(self.dims)) * self._weights).ravel()

    def _project(self, weighted: Array) -> Array:
        weighted = self._off_lines(weighted)
        if self._terms is None:
            return weighted
        return weighted - (self._shares(weighted) @ self._basis).reshape(weighted.shape)

    def _shares(self, weighted: Array) -> Array:
        return (self._basis @ weighted.reshape(len(weighted), -1, 1)).mT

    def _line_means(self, weighted: Array) -> Array:
        return np.sum(weighted * self._line_shares, axis=self._line_axis, keepdims=True)

    def _off_lines(self, weighted: Array) -> Array:
        if self._line_axis is None:
            return weighted
        return weighted - self._line_means(weighted) * self._weights


def _polynomials(shape: tuple[int, ...], degree: int) -> Array:
    along_y, along_x = (legvander(np.linspace(-1, 1, size), degree).T for size in shape)
    powers = [(j, i) for j in range(degree + 1) for i in range(degree + 1 - j)]
    return np.array([np.outer(along_y[j], along_x[i]) for j, i in powers])
