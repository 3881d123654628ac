"""One right-hand side of a problem, projected on a subspace that grows."""

import numpy as np

from savart._errors import InputError
from savart._types import Apply, Array
from savart.solvers._linear import Gram, norm, precision_of, roughness, stiffness
from savart.solvers._problem import Problem
from savart.solvers.choice._family import Modes

_EPS = np.finfo(float).eps
_LEAST_NOVELTY = 0.02
# A restart keeps the solutions for these multiples of λ, so that rules still see a curve.
_KEPT_MULTIPLES = np.array([1.0, 0.3, 3.0, 0.1, 10.0])


class Projection:
    """Holds a basis V, its images KV and LᵀLV, and the small matrices that give x(λ) = Vy.

    Long vectors have the precision of K, and small matrices are double. The small problem is
    re-centred on the true residual at each step, so rounding in it does not build up.
    `unit` is a typical λ; scaling by it keeps SI problems within single precision's range.
    """

    def __init__(self, problem: Problem, b: Array, unit: float, capacity: int) -> None:
        self._K, self._L, self._unit = problem.K, problem.L, unit
        self._dtype = precision_of(problem.K)
        self._norm = norm(b) or 1.0
        self._b = (b / self._norm).astype(self._dtype)
        self._basis = np.empty((capacity, problem.K.shape[1]), self._dtype)
        self._stiffness = np.empty_like(self._basis)
        self._image = np.empty((capacity, b.size), self._dtype)
        self._fit = self._roughness = self._directions = np.zeros((0, 0))
        self._gain = self._cost = self._pull = self._centre = np.zeros(0)
        self._centre_residual = float(self._b @ self._b)
        self._visited: list[Array] = []

    @property
    def size(self) -> int:
        return self._centre.size

    @property
    def modes(self) -> Modes:
        power = (self._norm * self._coefficients) ** 2 / self._gain
        return Modes(self._gain, self._cost / self._unit, power)

    @property
    def unreachable(self) -> float:
        """The part of ‖b‖² that nothing in the subspace fits."""
        gained = np.sum((self._directions.T @ self._pull) ** 2 / self._gain)
        return max(self._centre_residual - gained, 0.0) * self._norm**2

    def solution(self, lam: float) -> Array:
        return self._combine(self._weights(lam), self._basis).astype(float) * self._norm

    def misfit(self, lam: float) -> Array:
        """b − Kx."""
        return (self._b - self._combine(self._weights(lam), self._image)).astype(float) * self._norm

    def movement(self, lam: float, steps: int) -> float:
        """How far x has moved in the last `steps`: ‖Kd‖² + λ‖Ld‖² of the difference d."""
        if len(self._visited) < steps:
            return np.inf
        step, earlier = self._weights(lam), self._visited[-steps]
        step[: earlier.size] -= earlier
        return float(step @ self._normal_matrix(lam) @ step) * self._norm**2

    def expand(self, lam: float, precondition: Apply | None, aside: float = 1.0) -> None:
        """Add the preconditioned residual of the normal equations at `aside` times `lam`."""
        self._visited.append(self._weights(lam))
        weights = self._weights(aside * lam)
        residual = self._b - self._combine(weights, self._image)
        gradient = self._combine(-aside * lam / self._unit * weights, self._stiffness)
        gradient += self._K.rmatvec(residual)
        self._centre, self._centre_residual = weights, norm(residual) ** 2
        self._pull = (self._image[: self.size] @ residual).astype(float)
        if self.size == len(self._basis):
            self._restart(lam)
        gradient = _rescaled(gradient)
        self.add(gradient if precondition is None else precondition(gradient), lam, residual)

    def add(self, vector: Array, lam: float, residual: Array | None = None) -> None:
        """Add a direction. `residual` is that of the centre, and b before the first step."""
        new = self.size
        self._basis[new] = _rescaled(vector)
        self._apply_operators(new)
        fit, rough = self._products(new)
        # A direction that lies almost within the subspace would drown in rounding.
        row, relative = fit + lam / self._unit * rough, lam / self._unit
        overlaps = self._directions.T @ row[:-1]
        shares = overlaps / (self._gain + relative * self._cost)
        novelty = 1 - overlaps @ shares / (row[-1] or 1.0)
        if novelty < _LEAST_NOVELTY:
            self._basis[new] -= self._combine(self._directions @ shares, self._basis)
            # Combining the stored images instead would compound their rounding.
            self._apply_operators(new)
            fit, rough = self._products(new)
        self._fit, self._roughness = (
            _bordered(self._fit, fit),
            _bordered(self._roughness, rough),
        )
        pull = self._image[new] @ (self._b if residual is None else residual)
        self._pull, self._centre = np.append(self._pull, pull), np.append(self._centre, 0.0)

    def _apply_operators(self, index: int) -> None:
        vector, root = self._basis[index], float(np.sqrt(self._unit))
        image, L = self._K.matvec(vector), self._L
        rough = None if isinstance(L, Gram) else L.matvec(vector) * root
        length = roughness(L, vector) * root if rough is None else norm(rough)
        # Both terms of the objective come out of order one, whatever the units.
        scale = 1 / (float(np.hypot(norm(image), length)) or 1.0)
        np.multiply(image, scale, out=self._image[index], casting="same_kind")
        vector *= scale  # only now, as K may have returned `vector` itself
        if rough is None:
            stiff = stiffness(L, vector * root)
        else:
            stiff = L.rmatvec(np.multiply(rough, scale, out=rough))
        np.multiply(stiff, root, out=self._stiffness[index], casting="same_kind")

    def _products(self, index: int) -> tuple[Array, Array]:
        fit = self._image[: index + 1] @ self._image[index]
        return fit.astype(float), (self._basis[: index + 1] @ self._stiffness[index]).astype(float)

    def diagonalise(self, lam: float) -> None:
        """Find the modes of the small problem, most accurately for λ near `lam`."""
        if not (np.isfinite(self._fit).all() and np.isfinite(self._roughness).all()):
            raise InputError("The iteration met NaN or inf. Check K, L and the preconditioner.")
        frame = _orthonormal_frame(self._normal_matrix(lam), np.finfo(self._dtype).eps)
        gain, rotation = np.linalg.eigh(frame.T @ self._fit @ frame)
        self._directions = frame @ rotation
        self._gain = np.maximum(gain, _EPS)
        cost = np.sum(self._directions * (self._roughness @ self._directions), axis=0)
        self._cost = np.maximum(cost, 0.0)

    @property
    def _coefficients(self) -> Array:
        return self._directions.T @ (self._fit @ self._centre + self._pull)

    def _weights(self, lam: float) -> Array:
        return self._directions @ (
            self._coefficients / (self._gain + lam / self._unit * self._cost)
        )

    def _normal_matrix(self, lam: float) -> Array:
        return self._fit + lam / self._unit * self._roughness

    def _combine(self, weights: Array, vectors: Array) -> Array:
        return weights.astype(self._dtype) @ vectors[: len(weights.T)]

    def _restart(self, lam: float) -> None:
        visited = np.array([np.pad(y, (0, self.size - y.size)) for y in self._visited[-4:]])
        wanted = [*(self._weights(lam * m) for m in _KEPT_MULTIPLES), *visited[:-1]]
        wanted = wanted[: self.size - 1]
        normal = self._normal_matrix(lam)
        # Differences from the solution are small, and would be lost beside it.
        kept = np.column_stack([wanted[0], *(y - wanted[0] for y in wanted[1:])])
        kept = kept @ _orthonormal_frame(kept.T @ normal @ kept, 1e-10)
        count = kept.shape[1]
        for vectors in (self._basis, self._image, self._stiffness):
            vectors[:count] = self._combine(kept.T, vectors)
        to_kept = kept.T @ normal
        self._visited = [to_kept[:, : y.size] @ y for y in self._visited]
        self._centre, self._pull = to_kept @ self._centre, kept.T @ self._pull
        self._fit, self._roughness = (kept.T @ m @ kept for m in (self._fit, self._roughness))
        self.diagonalise(lam)


def _rescaled(vector: Array) -> Array:
    return vector / (max(vector.max(), -vector.min()) or 1.0)


def _bordered(matrix: Array, row: Array) -> Array:
    grown = np.empty((row.size, row.size))
    grown[:-1, :-1], grown[-1], grown[:, -1] = matrix, row, row
    return grown


def _orthonormal_frame(gram: Array, precision: float) -> Array:
    """F with FᵀGF = I, without the directions that rounding has made dependent."""
    lengths = np.sqrt(np.maximum(np.diag(gram), 0.0))
    scale = np.divide(1.0, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    sound = values > 30 * precision * values.max()
    return scale[:, None] * vectors[:, sound] / np.sqrt(values[sound])
