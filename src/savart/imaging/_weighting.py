"""Weights on the data, and backgrounds that are fitted together with the currents."""

import numpy as np
from numpy.polynomial.legendre import legvander
from pylops import LinearOperator

from savart._types import Array
from savart.imaging._leads import lead_fields
from savart.imaging._setup import Setup


def usable_pixels(setup: Setup, reading: Array, clipped: Array) -> Array:
    """Those that enter the fit unless they prove to be outliers."""
    usable = np.isfinite(reading)
    if np.ndim(setup.noise):
        usable &= np.isfinite(setup.noise)
    return usable & ~clipped if setup.exclude_clipped else usable


def relative_weights(setup: Setup, used: Array) -> Array | None:
    """W: zero where unused, and one at the median noise. None if it is one everywhere."""
    if np.ndim(setup.noise) == 0:
        return None if used.all() else used.astype(float)
    typical = np.median(setup.noise[np.isfinite(setup.noise)])
    return np.where(used, typical / setup.noise, 0.0)


def background_terms(setup: Setup, shape: tuple[int, int]) -> Array:
    """Stacks of maps of order one whose amounts are fitted: polynomials, and fields of leads."""
    stack = (len(np.atleast_2d(setup.axis)), *shape)
    # A repeated sheet or film has no mean field, so the map's mean must be a background.
    repeated = setup.edges in ("periodic", "mirror") and np.isfinite(setup.thickness)
    degree = (0 if repeated else -1) if setup.background is None else setup.background
    along_y, along_x = (legvander(np.linspace(-1, 1, size), max(degree, 0)).T for size in shape)
    polynomials = [
        np.multiply.outer(component, np.outer(along_y[j], along_x[i]))
        for component in np.eye(stack[0])
        for j in range(degree + 1)
        for i in range(degree + 1 - j)
    ]
    return np.array([*polynomials, *lead_fields(setup, stack)], float).reshape(-1, *stack)


class Weighting(LinearOperator):
    """Multiplies a stack of maps by W, and takes away the background that fits them best.

    The background is made of `terms`, and of an offset for each of the `lines`. Solving with this
    in front of K and b equals fitting the background as further unknowns.
    """

    def __init__(
        self, weights: Array | None, terms: Array, lines: str | None, dtype: np.dtype
    ) -> None:
        shape = terms.shape[1:]
        self._weights = np.ones((), dtype) if weights is None else weights.astype(dtype)
        self._line_axis = {None: None, "rows": -1, "columns": -2}[lines]
        self.parameters = 0
        if self._line_axis is not None:
            full = np.broadcast_to(self._weights, shape)
            totals = np.sum(full**2, axis=self._line_axis, keepdims=True)
            self._line_shares = full / np.where(totals > 0, totals, 1)
            self.parameters += int(np.count_nonzero(totals))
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
        if self._line_axis is not None:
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
        return np.sum(weighted * self._line_shares, axis=self._line_axis, keepdims=True)

    def _off_lines(self, weighted: Array) -> Array:
        if self._line_axis is None:
            return weighted
        return weighted - self._line_means(weighted) * self._weights
