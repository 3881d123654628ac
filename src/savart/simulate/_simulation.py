"""A simulated measurement, with its truth."""

from dataclasses import dataclass

import numpy as np

from savart._checks import check_positive
from savart._types import Array, Seed


@dataclass(frozen=True, eq=False)
class Simulation:
    """A noisy `field`, the true `jx` and `jy` averaged over each pixel, and the `sample` mask."""

    field: Array
    jx: Array
    jy: Array
    sample: Array

    def error(self, jx: Array, jy: Array) -> float:
        """The relative L2 error of these currents."""
        return float(
            np.linalg.norm([jx - self.jx, jy - self.jy]) / np.linalg.norm([self.jx, self.jy])
        )


def with_noise(field: Array, noise: float, rng: Seed) -> Array:
    check_positive("noise", noise, zero=True)
    scatter = np.random.default_rng(rng).standard_normal(field.shape)
    return field + noise * np.abs(field).max() * scatter
