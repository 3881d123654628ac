"""A problem with a known answer."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from savart._checks import check_count, check_positive
from savart._types import Array, Seed


@dataclass(frozen=True, eq=False)
class Case:
    """A problem with a known answer: b = Kx + white noise.

    Attributes
    ----------
    K, b, x
        The matrix or operator, the noisy data and the true solution.
    noise
        The standard deviation of the noise in each datum.
    shape
        The shape in which to view x.
    """

    K: Any
    b: Array
    x: Array
    noise: float
    shape: tuple[int, ...]

    def error(self, x: Array) -> float:
        """The relative error ‖x − truth‖ / ‖truth‖."""
        return float(np.linalg.norm(x - self.x) / np.linalg.norm(self.x))


def midpoints(start: float, end: float, size: int) -> tuple[Array, float]:
    check_count("size", size)
    step = (end - start) / size
    return start + step * (np.arange(size) + 0.5), step


def observe(K: Any, x: Array, noise: float, rng: Seed) -> Case:
    check_positive("noise", noise, zero=True)
    clean = K @ x.ravel()
    sigma = noise * float(np.sqrt(np.mean(clean**2)))
    b = clean + sigma * np.random.default_rng(rng).standard_normal(clean.size)
    return Case(K, b, x.ravel(), sigma, x.shape)
