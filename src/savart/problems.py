"""Classic test problems, each discretised from its formula."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator

from savart._checks import check_count, check_positive
from savart._types import Array, Seed

__all__ = ["Case", "deblurring", "gravity", "phillips", "shaw"]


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
        The shape in which to view x and b.
    """

    K: Any
    b: Array
    x: Array
    noise: float
    shape: tuple[int, ...]

    def error(self, x: Array) -> float:
        """The relative error ‖x − truth‖ / ‖truth‖."""
        return float(np.linalg.norm(x - self.x) / np.linalg.norm(self.x))


def shaw(size: int = 200, *, noise: float = 0.01, rng: Seed = 0) -> Case:
    """Light through a slit: severely ill-posed, with two humps as its solution.

    K(s, t) = (cos s + cos t)² (sin u / u)² with u = π(sin s + sin t), on [−π/2, π/2].
    `noise` is relative to the root mean square of Kx, in all these problems.

    Shaw, J. Math. Anal. Appl. 37, 83 (1972).
    """
    t, step = _midpoints(-np.pi / 2, np.pi / 2, size)
    s = t[:, None]
    K = step * ((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2
    return _observe(K, 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2), noise, rng)


def phillips(size: int = 200, *, noise: float = 0.01, rng: Seed = 0) -> Case:
    """A bump convolved with itself: mildly ill-posed.

    K(s, t) = φ(s − t) and x = φ on [−6, 6], where φ(t) = 1 + cos(πt/3) for |t| < 3, else 0.

    Phillips, J. ACM 9, 84 (1962).
    """

    def bump(t: Array) -> Array:
        return np.where(np.abs(t) < 3, 1 + np.cos(np.pi * t / 3), 0)

    t, step = _midpoints(-6, 6, size)
    return _observe(step * bump(t[:, None] - t), bump(t), noise, rng)


def gravity(size: int = 200, *, depth: float = 0.25, noise: float = 0.01, rng: Seed = 0) -> Case:
    """The vertical pull of a line of mass at `depth`: the deeper, the more ill-posed.

    K(s, t) = depth / (depth² + (s − t)²)^(3/2) and x = sin πt + ½ sin 2πt, on [0, 1].
    """
    check_positive("depth", depth)
    t, step = _midpoints(0, 1, size)
    K = step * depth / (depth**2 + (t[:, None] - t) ** 2) ** 1.5
    return _observe(K, np.sin(np.pi * t) + np.sin(2 * np.pi * t) / 2, noise, rng)


def deblurring(size: int = 128, *, blur: float = 2.0, noise: float = 0.01, rng: Seed = 0) -> Case:
    """A `size` × `size` picture of a disc, a bar and a soft spot, dark beyond its frame.

    K is a symmetric, matrix-free Gaussian blur with a standard deviation of `blur` pixels.
    """
    check_positive("blur", blur)
    x, _ = _midpoints(0, 1, size)
    y = x[:, None]
    disc = np.hypot(x - 0.35, y - 0.35) < 0.2
    bar = (np.abs(x - 0.5) < 0.35) & (np.abs(y - 0.78) < 0.07)
    spot = np.exp(-((x - 0.75) ** 2 + (y - 0.35) ** 2) / 0.01)
    profile = np.exp(-0.5 * (np.arange(size) / blur) ** 2)
    along_axis = scipy.linalg.toeplitz(profile / (2 * profile.sum() - 1))

    def apply(image: Array) -> Array:
        return (along_axis @ image.reshape(size, size) @ along_axis).ravel()

    K = LinearOperator((size**2, size**2), matvec=apply, rmatvec=apply, dtype=float)
    return _observe(K, disc + 0.6 * bar + 0.8 * spot, noise, rng)


def _midpoints(start: float, end: float, size: int) -> tuple[Array, float]:
    check_count("size", size)
    step = (end - start) / size
    return start + step * (np.arange(size) + 0.5), step


def _observe(K: Any, x: Array, noise: float, rng: Seed) -> Case:
    check_positive("noise", noise, zero=True)
    clean = K @ x.ravel()
    sigma = noise * float(np.sqrt(np.mean(clean**2)))
    b = clean + sigma * np.random.default_rng(rng).standard_normal(clean.size)
    return Case(K, b, x.ravel(), sigma, x.shape)
