"""A problem projected on a basis that is kept orthonormal."""

import numpy as np
import scipy.linalg

from savart._errors import InputError
from savart._types import Apply, Array
from savart.solvers._linear import is_identity, norm, precision_of
from savart.solvers._problem import Problem
from savart.solvers.direct._gsvd import GSVD, decompose


class Basis:
    """A growing QR factorisation: orthonormal `rows`, and the `coordinates` of what was added.

    With a `metric` C, they are orthonormal in the product uᵀCv.
    """

    def __init__(self, length: int, metric: Apply | None = None) -> None:
        self._store, self._metric = np.empty((8, length)), metric
        self.coordinates = np.zeros((0, 0))

    @property
    def rows(self) -> Array:
        return self._store[: len(self.coordinates)]

    def split(self, vector: Array, passes: int = 1) -> tuple[Array, Array]:
        """A vector's coordinates, and the rest of it."""
        rows, rest, column = self.rows, vector.astype(float), np.zeros(len(self.rows))
        for _ in range(passes):
            overlap = rows @ (rest if self._metric is None else self._metric(rest))
            rest, column = rest - overlap @ rows, column + overlap
        return column, rest

    def length(self, vector: Array) -> float:
        plain = norm(vector)
        if not np.isfinite(plain):
            raise InputError("The iteration met NaN or inf. Check K, L and the preconditioner.")
        if self._metric is None or not plain:
            return plain
        return plain * max(float((vector / plain) @ self._metric(vector / plain)), 0.0) ** 0.5

    def add(self, vector: Array, negligible: float = 1e-13) -> Array | None:
        """Add a vector. Return its new direction, or None if it lay in the span already."""
        rows, (column, rest) = self.rows, self.split(vector, passes=2)
        length = self.length(rest)
        is_new = length > negligible * norm(np.r_[column, length]) and len(rows) < rest.size
        self.coordinates = np.pad(self.coordinates, ((0, int(is_new)), (0, 1)))
        self.coordinates[: len(rows), -1] = column
        if not is_new:
            return None
        if len(rows) == len(self._store):
            self._store = np.vstack([rows, np.empty_like(rows)])
        self.coordinates[-1, -1] = length
        self._store[len(rows)] = rest / length
        return self._store[len(rows)]

    def weighted(self, weights: Array | None) -> Array:
        """The coordinates that what was added would have, had it been multiplied by `weights`."""
        if weights is None or not len(self.rows):
            return self.coordinates
        return _weighted_root(self.rows, weights) @ self.coordinates


def _weighted_root(rows: Array, weights: Array) -> Array:
    """R with ‖Ry‖ = ‖weights · (y @ rows)‖."""
    scaled = rows * weights
    values, vectors = np.linalg.eigh(scaled @ scaled.T)
    return (vectors * np.sqrt(np.maximum(values, 0))).T


class Span:
    """The problem for one right-hand side b on a basis V, where [b, KV] = UB and LV = QR.

    If L is the root of a `metric`, V is orthonormal in that, and L itself is never applied.
    """

    def __init__(self, problem: Problem, b: Array, metric: Apply | None = None) -> None:
        self._problem, self._dtype = problem, precision_of(problem.K)
        self._plain = metric is not None or is_identity(problem.L)
        self.V, self._Q = Basis(problem.K.shape[1], metric), Basis(problem.L.shape[0])
        self.U = Basis(b.size)
        self._next = self.U.add(b)
        self.x, self.misfit = np.zeros(problem.K.shape[1], self._dtype), b
        self.is_trivial = not b.any()

    def add(self, vector: Array) -> Array | None:
        """Add a direction to V, and return the one that it adds to U."""
        direction = self.V.add(vector, negligible=100 * float(np.finfo(self._dtype).eps))
        if direction is None:
            return None
        direction = direction.astype(self._dtype)
        if not self._plain:
            self._Q.add(self._problem.L.matvec(direction))
        return self.U.add(self._problem.K.matvec(direction))

    def minimise(self, lam: float) -> None:
        """Set `x` and `misfit` to those of the minimiser on the basis."""
        b, B, R = self.projected()
        R = np.eye(B.shape[1]) if R is None else R
        stacked, target = np.vstack([B, np.sqrt(lam) * R]), np.pad(b, (0, len(R)))
        self.move_to(scipy.linalg.lstsq(stacked, target, lapack_driver="gelsy", cond=1e-14)[0])

    def move_to(self, y: Array) -> None:
        self.x = (y @ self.V.rows).astype(self._dtype)
        self.misfit = self.misfit_of(y).astype(self._dtype)

    def misfit_of(self, y: Array) -> Array:
        return (self.U.coordinates @ np.r_[1, -y]) @ self.U.rows

    def projected(
        self, on_data: Array | None = None, on_penalty: Array | None = None
    ) -> tuple[Array, Array, Array | None]:
        """The small b, K and L, with any weights on their rows. L is None for the identity."""
        both, R = self.U.weighted(on_data), None
        if not self._plain:
            R = self._Q.weighted(on_penalty)
        elif on_penalty is not None:
            R = _weighted_root(self.V.rows, on_penalty)
        return both[:, 0], both[:, 1:], R

    def decompose(
        self, on_data: Array | None = None, on_penalty: Array | None = None
    ) -> tuple[GSVD, Array]:
        """The decomposition of the small problem, and its b."""
        b, B, R = self.projected(on_data, on_penalty)
        if R is not None and not R.any():  # the basis lies in L's null space so far
            R = 1e-11 * norm(B.ravel()) / self._problem.lam_range()[1] ** 0.5 * np.eye(B.shape[1])
        return decompose(B, R), b
