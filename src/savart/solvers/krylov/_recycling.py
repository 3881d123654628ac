"""Conjugate gradients for one matrix and a right-hand side that keeps changing."""

import numpy as np

from savart._types import Apply, Array
from savart.solvers._linear import norm


class Recycler:
    """Keeps its first directions for good, so that the matrix's outlying modes are found once."""

    def __init__(
        self, apply: Apply, precondition: Apply, size: int, dtype: np.dtype, capacity: int
    ) -> None:
        self._apply, self._precondition = apply, precondition
        self._directions = np.empty((capacity, size), dtype)
        self._images = np.empty_like(self._directions)
        self._count = 0

    @property
    def is_full(self) -> bool:
        return self._count == len(self._directions)

    def improve(self, x: Array, residual: Array, steps: int, tolerance: float = 0.0) -> None:
        """Bring x nearer the solution in place, and keep `residual` = rhs − Ax in step.

        It stops early when two steps have moved x by less than `tolerance` of all its way.
        """
        dtype = self._directions.dtype
        shares = self._directions[: self._count] @ residual
        x += shares @ self._directions[: self._count]
        residual -= shares @ self._images[: self._count]
        gains = [norm(shares) ** 2]
        for _ in range(steps):
            if len(gains) > 2 and sum(gains[-2:]) < tolerance**2 * sum(gains):
                return
            direction = self._precondition(residual / (norm(residual) or 1.0)).astype(dtype)
            direction /= norm(direction) or 1.0
            # Those that stay need a second pass, or their rounding would upset every later solve.
            for _ in range(1 if self.is_full else 2):
                overlaps = self._images[: self._count] @ direction
                direction -= overlaps @ self._directions[: self._count]
            if norm(direction) < 1e3 * np.finfo(dtype).eps:
                return
            image = self._apply(direction)
            curvature = float(direction @ image)
            if not curvature > 0:
                return
            # Once full, the last place goes to each new direction in turn.
            place = min(self._count, len(self._directions) - 1)
            self._directions[place] = direction / np.sqrt(curvature)
            self._images[place] = image / np.sqrt(curvature)
            self._count = place + 1
            share = self._directions[place] @ residual
            x += share * self._directions[place]
            residual -= share * self._images[place]
            gains.append(float(share) ** 2)
