"""The subspace of the `Subspace` hybrid, for the data or for a probe of the trace."""

from collections.abc import Callable

import numpy as np

from savart._types import Apply, Array
from savart.solvers._least_squares import Problem
from savart.solvers._linear import Gram, apply_LtL, check_iterate, norm, precision_of, seminorm
from savart.solvers.choice._family import Modes

_EPS = np.finfo(float).eps
_LEAST_NOVELTY = 0.02  # A direction with a smaller share outside the basis is orthogonalised.
# A restart keeps the solutions for these multiples of λ, so that rules still see a curve.
_KEPT_MULTIPLES = np.array([1.0, 0.3, 3.0, 0.1, 10.0])
# A subspace is grown from residuals at this multiple and this fraction of λ in turn, so that it
# also holds the solutions for nearby λ.
WIDE = 2.5
_PRECISION = 0.01  # the relative accuracy of a shared trace
_MOST_STEPS = 200


class Projection:
    """One right-hand side, projected on a basis V that grows: x(λ) = Vy.

    It holds V, KV and LᵀLV in the precision of K. The small matrices VᵀKᵀKV (`_fit`) and VᵀLᵀLV
    (`_penalty`) are in double precision. At each step the small problem is expanded about the
    current y (`_centre`) with its true residual r, so that rounding errors do not build up.
    `_projected_residual` is (KV)ᵀr.

    `unit` is a typical λ. Scaling LᵀL by it keeps problems in SI units within the range of single
    precision. A basis of `capacity` vectors is full, and is then compressed.
    """

    def __init__(self, problem: Problem, b: Array, unit: float, capacity: int) -> None:
        self._K = problem.K
        self._L = problem.L
        self._unit = unit
        self._dtype = precision_of(problem.K)
        self._norm = norm(b) or 1.0
        self._b = (b / self._norm).astype(self._dtype)
        self._basis = np.empty((capacity, problem.K.shape[1]), self._dtype)
        self._LtL_image = np.empty_like(self._basis)
        self._image = np.empty((capacity, b.size), self._dtype)
        self._fit = self._penalty = self._directions = np.zeros((0, 0))
        self._sigma2 = self._mu2 = self._projected_residual = self._centre = np.zeros(0)
        self._centre_residual = float(self._b @ self._b)
        self._visited: list[Array] = []

    @property
    def size(self) -> int:
        return self._centre.size

    @property
    def modes(self) -> Modes:
        power = (self._norm * self._coefficients) ** 2 / self._sigma2
        return Modes(self._sigma2, self._mu2 / self._unit, power)

    @property
    def unreachable(self) -> float:
        """The part of ‖b‖² that nothing in the subspace fits."""
        gained = np.sum((self._directions.T @ self._projected_residual) ** 2 / self._sigma2)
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
        step = self._weights(lam)
        earlier = self._visited[-steps]
        step[: earlier.size] -= earlier
        return float(step @ self._normal_matrix(lam) @ step) * self._norm**2

    def expand(self, lam: float, precondition: Apply | None, multiple: float = 1.0) -> None:
        """Add the preconditioned residual of the normal equations at `multiple` times `lam`."""
        self._visited.append(self._weights(lam))
        weights = self._weights(multiple * lam)
        residual = self._b - self._combine(weights, self._image)
        gradient = self._combine(-multiple * lam / self._unit * weights, self._LtL_image)
        gradient += self._K.rmatvec(residual)
        self._centre = weights
        self._centre_residual = norm(residual) ** 2
        self._projected_residual = (self._image[: self.size] @ residual).astype(float)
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
        # If the direction lies almost within the subspace, keep only the part outside it.
        # Otherwise rounding errors in the small matrices would hide that part.
        relative = lam / self._unit
        row = fit + relative * rough
        overlaps = self._directions.T @ row[:-1]
        shares = overlaps / (self._sigma2 + relative * self._mu2)
        novelty = 1 - overlaps @ shares / (row[-1] or 1.0)
        if novelty < _LEAST_NOVELTY:
            self._basis[new] -= self._combine(self._directions @ shares, self._basis)
            # Apply K and L again, as combining the stored images would compound their errors.
            self._apply_operators(new)
            fit, rough = self._products(new)
        self._fit = _bordered(self._fit, fit)
        self._penalty = _bordered(self._penalty, rough)
        projection = self._image[new] @ (self._b if residual is None else residual)
        self._projected_residual = np.append(self._projected_residual, projection)
        self._centre = np.append(self._centre, 0.0)
        self._diagonalise(lam)

    def _apply_operators(self, index: int) -> None:
        """Store Kv and LᵀLv for a basis vector v, which is scaled to ‖Kv‖² + unit ‖Lv‖² = 1."""
        vector = self._basis[index]
        root = float(np.sqrt(self._unit))
        image = self._K.matvec(vector)
        rough = None if isinstance(self._L, Gram) else self._L.matvec(vector) * root
        length = seminorm(self._L, vector) * root if rough is None else norm(rough)
        # Both terms of the objective come out of order one, whatever the units.
        scale = 1 / (float(np.hypot(norm(image), length)) or 1.0)
        np.multiply(image, scale, out=self._image[index], casting="same_kind")
        vector *= scale  # Not earlier, since K may have returned `vector` itself.
        if rough is None:
            back = apply_LtL(self._L, vector * root)
        else:
            back = self._L.rmatvec(np.multiply(rough, scale, out=rough))
        np.multiply(back, root, out=self._LtL_image[index], casting="same_kind")

    def _products(self, index: int) -> tuple[Array, Array]:
        """The row that a basis vector adds to each of the two small matrices."""
        fit = self._image[: index + 1] @ self._image[index]
        return fit.astype(float), (self._basis[: index + 1] @ self._LtL_image[index]).astype(float)

    def _diagonalise(self, lam: float) -> None:
        """Find the modes of the small problem, most accurately for λ near `lam`."""
        check_iterate(self._fit, self._penalty)
        frame = _orthonormal_frame(self._normal_matrix(lam), np.finfo(self._dtype).eps)
        sigma2, rotation = np.linalg.eigh(frame.T @ self._fit @ frame)
        self._directions = frame @ rotation
        self._sigma2 = np.maximum(sigma2, _EPS)
        mu2 = np.sum(self._directions * (self._penalty @ self._directions), axis=0)
        self._mu2 = np.maximum(mu2, 0.0)

    @property
    def _coefficients(self) -> Array:
        return self._directions.T @ (self._fit @ self._centre + self._projected_residual)

    def _weights(self, lam: float) -> Array:
        """The y that minimises the objective on the basis."""
        diagonal = self._sigma2 + lam / self._unit * self._mu2
        return self._directions @ (self._coefficients / diagonal)

    def _normal_matrix(self, lam: float) -> Array:
        return self._fit + lam / self._unit * self._penalty

    def _combine(self, weights: Array, vectors: Array) -> Array:
        return weights.astype(self._dtype) @ vectors[: len(weights.T)]

    def _restart(self, lam: float) -> None:
        """Compress the basis to the solutions for nearby λ and the last few iterates."""
        visited = np.array([np.pad(y, (0, self.size - y.size)) for y in self._visited[-4:]])
        wanted = [*(self._weights(lam * m) for m in _KEPT_MULTIPLES), *visited[:-1]]
        wanted = wanted[: self.size - 1]
        normal = self._normal_matrix(lam)
        # Differences from the solution are small, and would be lost beside it.
        retained = np.column_stack([wanted[0], *(y - wanted[0] for y in wanted[1:])])
        retained = retained @ _orthonormal_frame(retained.T @ normal @ retained, 1e-10)
        count = retained.shape[1]
        for vectors in (self._basis, self._image, self._LtL_image):
            vectors[:count] = self._combine(retained.T, vectors)
        to_kept = retained.T @ normal
        self._visited = [to_kept[:, : y.size] @ y for y in self._visited]
        self._centre = to_kept @ self._centre
        self._projected_residual = retained.T @ self._projected_residual
        self._fit, self._penalty = (retained.T @ m @ retained for m in (self._fit, self._penalty))
        self._diagonalise(lam)


def _rescaled(vector: Array) -> Array:
    return vector / (max(vector.max(), -vector.min()) or 1.0)


def _bordered(matrix: Array, row: Array) -> Array:
    """The symmetric matrix with one more row and column."""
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


class SharedTrace:
    """One estimate of the trace, for problems that differ only in b.

    Each octave of λ is probed once, at its middle. So the answer does not depend on what was solved
    before, and a series gives the same results in any order.
    """

    def __init__(self) -> None:
        self._octaves: dict[int, Modes] = {}

    def near(self, lam: float, problem: Problem, draw: Callable[[], Array], capacity: int) -> Modes:
        """The modes that give the trace near this λ. `draw` gives the probes."""
        octave = round(np.log2(lam))
        if octave not in self._octaves:
            self._octaves[octave] = _probe(problem, draw(), 2.0**octave, capacity)
        return self._octaves[octave]


class KnownTrace(SharedTrace):
    """A trace from known squared singular values, `ratios`, each held by `counts` modes."""

    def __init__(self, ratios: Array, counts: Array) -> None:
        self._modes = Modes(ratios, np.ones_like(ratios), counts)

    def near(self, lam: float, problem: Problem, draw: Callable[[], Array], capacity: int) -> Modes:
        return self._modes


def _probe(problem: Problem, probes: Array, lam: float, capacity: int) -> Modes:
    precondition = problem.preconditioner(lam) if problem.preconditioner else None

    def settled(b: Array) -> Modes:
        probe = Projection(problem, b, lam, capacity)
        for count in range(1, _MOST_STEPS + 1):
            probe.expand(lam, precondition, WIDE ** (-1) ** count)
            if probe.movement(lam, max(4, count // 4)) <= _PRECISION * probe.modes.fitted(lam):
                break
        return probe.modes

    return Modes.joined(map(settled, probes))
