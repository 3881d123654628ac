"""Cubic splines along one axis of the cells, fine near the frame's edges and coarse elsewhere."""

import numpy as np
from scipy.interpolate import BSpline

from savart._types import Array

_LEAST_INTERVALS = 8  # across the frame


class Splines:
    """`values` has one in each column. Their knots' spacing starts at `first` pixels, and grows."""

    def __init__(self, size: int, margin: int, first: float, growth: float) -> None:
        def graded(length: float) -> Array:
            knots, widest = [0.0], max(size / _LEAST_INTERVALS, first)
            while knots[-1] < length:
                knots.append(knots[-1] + min(first * growth ** (len(knots) - 1), widest))
            return np.array(knots) * length / (knots[-1] or 1)

        half, beyond = graded((size - 1) / 2), graded(margin)
        self.knots = np.r_[half, size - 1 - half[-2::-1]]
        knots = np.pad(np.r_[-beyond[:0:-1], self.knots, size - 1 + beyond[1:]], 3, "edge")
        values = BSpline.design_matrix(
            np.arange(-margin, size + margin).clip(*knots[[0, -1]]), knots, 3
        ).toarray()
        self.values = values if values.shape[1] < 0.8 * len(values) else np.eye(len(values))
        self._has_margins = margin > 0

    def differences(self, step: float) -> list[Array]:
        """Of order 0, 1 and 2, placed as the penalty places them."""
        first = np.diff(self.values, axis=0, append=self.values[-1:]) / step
        second = np.diff(first, axis=0, prepend=0) / step
        second[[0, -1]] *= self._has_margins
        return [self.values, first, second]
