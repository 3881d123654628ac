"""The normal equations (KᵀK + λLᵀL)x = Kᵀb, and conjugate gradients for such a system."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.sparse.linalg import LinearOperator

from savart._types import Apply, Array
from savart.solvers._linear import Gram, norm, precision_of


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The matrix KᵀK + λLᵀL. Call it with a vector to apply it.

    `precondition`, if given, applies an approximate inverse of it.
    """

    K: LinearOperator
    L: LinearOperator
    lam: float
    precondition: Apply | None = None

    def __call__(self, x: Array) -> Array:
        return self.K.rmatvec(self.K.matvec(x)) + self.penalty(x)

    def penalty(self, x: Array) -> Array:
        """λLᵀLx."""
        if not self.lam:
            return np.zeros_like(x)
        # In SI units, λ or LᵀLx alone may lie outside the range of single precision.
        root = float(np.sqrt(self.lam))
        if isinstance(self.L, Gram):
            return self.L.square.matvec(x * root) * root
        return self.L.rmatvec(self.L.matvec(x) * root) * root

    def residual(self, misfit: Array, x: Array) -> Array:
        """Kᵀb − (KᵀK + λLᵀL)x, given the `misfit` b − Kx. It is zero at the minimiser."""
        return self.K.rmatvec(misfit) - self.penalty(x)

    def rough_solve(self, rhs: Array, steps: int) -> Array:
        """The x, in double precision, after `steps` of preconditioned conjugate gradients."""
        scale = float(np.abs(rhs).max()) or 1.0
        run = Recurrence(self, (rhs / scale).astype(precision_of(self.K)), self.precondition)
        deque(islice(run, steps), maxlen=0)
        return run.x.astype(float) * scale


class Recurrence:
    """Conjugate gradients on Hx = rhs, in the precision of rhs. Iterating yields each new x.

    The iteration ends when the residual is down to rounding, or with `broke_down` set when H or
    the preconditioner proves not to be positive definite. It starts from zero if x0 is so far off
    that it would cost a third of the digits.

    Hestenes and Stiefel, J. Res. Natl. Bur. Stand. 49, 409 (1952).
    """

    def __init__(
        self, apply: Apply, rhs: Array, precondition: Apply | None = None, x0: Array | None = None
    ) -> None:
        eps = float(np.finfo(rhs.dtype).eps)
        size = norm(rhs)
        self.x = np.zeros_like(rhs)
        self.residual = rhs
        if x0 is not None:
            start = x0.astype(rhs.dtype)
            residual = (rhs - apply(start)).astype(rhs.dtype)
            # The start's rounding error stays in x, and the updated residual never shows it.
            if norm(residual) < size / np.cbrt(eps):
                self.x, self.residual = start, residual
        self.broke_down = False
        # x moved by `stride` times the vector that `apply` was last given.
        self.stride = 0.0
        self._apply = apply
        self._precondition = precondition or (lambda vector: vector)
        self._floor = 4 * eps * size
        self._alphas: list[float] = []
        self._energies: list[float] = []
        self._steps = self._run()

    def __iter__(self) -> Iterator[Array]:
        return self._steps

    def _run(self) -> Iterator[Array]:
        dtype = self.x.dtype
        direction = np.zeros_like(self.x)
        previous = 1.0
        while not (length := norm(self.residual)) <= self._floor:
            # Products of unit vectors stay within single precision whatever the units.
            unit = self.residual / length
            descent = np.asarray(self._precondition(unit), dtype)
            energy = float(unit @ descent) * length**2
            if self._energies:
                descent = descent + energy / self._energies[-1] * previous / length * direction
            reach = norm(descent)
            if not (energy > 0 and reach > 0):
                self.broke_down = True
                return
            direction, previous = descent / reach, reach * length
            image = np.asarray(self._apply(direction), dtype)
            curvature = float(direction @ image)
            if not curvature > 0:
                self.broke_down = True
                return
            self.stride = energy / (curvature * previous)
            self.x = self.x + self.stride * direction
            self.residual = self.residual - self.stride * image
            self._alphas.append(self.stride / previous)
            self._energies.append(energy)
            yield self.x

    def is_lost_in_rounding(self) -> bool:
        """Whether the run ended in rounding error that the condition of H magnifies to 1%."""
        if not self._alphas or norm(self.residual) > self._floor:
            return False
        ritz, _ = self.quadrature()
        return ritz[-1] * np.finfo(self.x.dtype).eps > 0.01 * ritz[0]

    def quadrature(self) -> tuple[Array, Array]:
        """Ritz values θ and weights w such that Σ w f(θ) approximates rhsᵀ f(H) rhs."""
        if not self._alphas:
            return np.empty(0), np.empty(0)
        inverse = 1 / np.array(self._alphas)
        energies = np.array(self._energies)
        betas = energies[1:] / energies[:-1]
        diagonal = inverse + np.concatenate([[0], betas * inverse[:-1]])
        unit = diagonal.max()
        values, vectors = eigh_tridiagonal(diagonal / unit, np.sqrt(betas) * inverse[:-1] / unit)
        return unit * np.maximum(values, np.finfo(float).eps), energies[0] * vectors[0] ** 2


class Recycler:
    """Conjugate gradients on Hx = rhs, for one H and many right-hand sides.

    The first `capacity` search directions are kept for all later solves. They span the outlying
    eigenvectors of H, which slow the iteration most and so need to be found only once.
    """

    def __init__(
        self, apply: Apply, precondition: Apply, size: int, dtype: np.dtype, capacity: int
    ) -> None:
        self._apply = apply
        self._precondition = precondition
        self._directions = np.empty((capacity, size), dtype)
        self._images = np.empty_like(self._directions)
        self._count = 0

    @property
    def is_full(self) -> bool:
        return self._count == len(self._directions)

    def improve(self, x: Array, residual: Array, steps: int, tolerance: float = 0.0) -> None:
        """Take up to `steps` steps, which update x and `residual` = rhs − Hx in place.

        It stops early once the last two steps have moved x by less than `tolerance` times its
        whole move, in the norm of H.
        """
        dtype = self._directions.dtype
        coefficients = self._directions[: self._count] @ residual
        x += coefficients @ self._directions[: self._count]
        residual -= coefficients @ self._images[: self._count]
        moves = [norm(coefficients) ** 2]
        for _ in range(steps):
            if len(moves) > 2 and sum(moves[-2:]) < tolerance**2 * sum(moves):
                return
            direction = self._precondition(residual / (norm(residual) or 1.0)).astype(dtype)
            direction /= norm(direction) or 1.0
            # Orthogonalise twice if the direction is kept, as its error affects every later solve.
            for _ in range(1 if self.is_full else 2):
                overlaps = self._images[: self._count] @ direction
                direction -= overlaps @ self._directions[: self._count]
            if norm(direction) < 1e3 * np.finfo(dtype).eps:
                return
            image = self._apply(direction)
            curvature = float(direction @ image)
            if not curvature > 0:
                return
            # Once the store is full, each new direction replaces the last one.
            place = min(self._count, len(self._directions) - 1)
            self._directions[place] = direction / np.sqrt(curvature)
            self._images[place] = image / np.sqrt(curvature)
            self._count = place + 1
            coefficient = self._directions[place] @ residual
            x += coefficient * self._directions[place]
            residual -= coefficient * self._images[place]
            moves.append(float(coefficient) ** 2)
