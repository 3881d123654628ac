"""The Gaussian posterior of a regularised fit, sampled by solving perturbed problems."""

from collections.abc import Iterator

import numpy as np

from savart._types import Apply, Array
from savart.solvers._linear import Gram, norm, precision_of, seminorm
from savart.solvers._normal_equations import NormalEquations, Recurrence, Recycler
from savart.solvers.forms._covariance import rough_root

_MOST_DIRECTIONS = 64  # kept between solves, if they fit in the memory below
_MOST_BYTES = 2**31
_MOST_STEPS = 400
_MOST_STEPS_TO_SETTLE = 5000
# Tolerances on x, in the norm of KᵀK + λLᵀL.
_TIGHT = 1e-3
_LOOSE = 0.05


class Posterior:
    """The error of a fit: the x that solves (KᵀK + λLᵀL)x = Kᵀe + √λ Lᵀp for random e and p.

    e is noise in the data, and p is noise in the rows of the penalty. If both are white with
    variance σ², then x has the posterior covariance σ²(KᵀK + λLᵀL)⁻¹.

    Parameters
    ----------
    normal
        KᵀK + λLᵀL, with its preconditioner.
    colour
        A symmetric map from white noise to noise with the correlation of the data's.
    max_change
        By default a solve ends when x has settled in the norm of KᵀK + λLᵀL. That norm hides the
        weakest modes unless the preconditioner is good. If `max_change` is given, a solve goes on
        until a quarter more steps change x by less than this share of ‖x‖. The attribute
        `unconverged` counts the solves that never got there.
    """

    def __init__(
        self, normal: NormalEquations, colour: Apply | None = None, max_change: float | None = None
    ) -> None:
        self.normal = normal
        self.unconverged = 0
        self._colour = colour or np.asarray
        self._max_change = max_change
        self._dtype = dtype = precision_of(normal.K)
        size = normal.K.shape[1]
        capacity = int(np.clip(_MOST_BYTES // (2 * size * dtype.itemsize), 16, _MOST_DIRECTIONS))
        self._solver = Recycler(normal, normal.precondition or np.array, size, dtype, capacity)
        self._has_drawn = False

    def solve(self, rhs: Array) -> Array:
        """(KᵀK + λLᵀL)⁻¹ rhs, in double precision."""
        return self._solve(rhs, _TIGHT)

    def draws(
        self, count: int, rng: np.random.Generator, noise: float = 1.0, prior: float = 1.0
    ) -> Iterator[Array]:
        """Yield `count` draws of x. `noise` and `prior` are the standard deviations of e and p.

        With `prior=0`, they show the part of the error that comes from the noise alone.
        """
        K, L = self.normal.K, self.normal.L
        if isinstance(L, Gram):
            L = rough_root(L.square).T
        # Noise in the penalty reaches the weakest modes, which converge last.
        loose = _LOOSE / 2 if prior else _LOOSE
        for _ in range(count):
            in_data = self._colour(rng.standard_normal(K.shape[0])) * noise
            rhs = K.rmatvec(in_data.astype(self._dtype))
            if prior:
                in_penalty = rng.normal(0, prior, L.shape[0]).astype(self._dtype)
                rhs = rhs + L.rmatvec(in_penalty) * float(np.sqrt(self.normal.lam))
            # The first solve finds the slow modes, and the later ones reuse them.
            tolerance = loose if self._has_drawn else _TIGHT
            self._has_drawn = True
            yield self._solve(rhs, tolerance)

    def spread_of(self, weights: Array, noise: float = 1.0, prior: float = 1.0) -> float:
        """The standard deviation of weights · x over all draws, from a single solve."""
        x = self.solve(weights)
        from_data = norm(self._colour(self.normal.K.matvec(x).astype(float)))
        from_prior = np.sqrt(self.normal.lam) * seminorm(self.normal.L, x) if prior else 0.0
        return float(np.hypot(noise * from_data, prior * from_prior))

    def _solve(self, rhs: Array, tolerance: float) -> Array:
        if self._max_change is not None:
            return self._solve_until_settled(rhs, self._max_change)
        scale = float(np.abs(rhs).max()) or 1.0
        residual = (rhs / scale).astype(self._dtype)
        x = np.zeros_like(residual)
        self._solver.improve(x, residual, _MOST_STEPS, tolerance)
        return x.astype(float) * scale

    def _solve_until_settled(self, rhs: Array, max_change: float) -> Array:
        # In a solve of hundreds of steps, recycled directions can cost more than they save.
        run = Recurrence(self.normal, rhs.astype(float), self.normal.precondition)
        earlier = run.x
        next_test = 4
        for step, x in enumerate(run, 1):
            if step == next_test:
                if norm(x - earlier) <= max_change * norm(x):
                    break
                if step > _MOST_STEPS_TO_SETTLE:
                    self.unconverged += 1
                    break
                earlier = x
                next_test += max(4, step // 4)
        return run.x
