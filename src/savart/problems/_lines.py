"""Integral equations in one dimension, as dense matrices."""

import numpy as np
import scipy.linalg

from savart._checks import check_positive
from savart._types import Array, Seed
from savart.problems._case import Case, midpoints, observe


def shaw(size: int = 200, *, noise: float = 0.01, rng: Seed = 0) -> Case:
    """Light through a slit: severely ill-posed, with two humps as its solution.

    K(s, t) = (cos s + cos t)² (sin u / u)² with u = π(sin s + sin t), on [−π/2, π/2].
    `noise` is relative to the root mean square of Kx, in all these problems.

    Shaw, J. Math. Anal. Appl. 37, 83 (1972).
    """
    t, step = midpoints(-np.pi / 2, np.pi / 2, size)
    s = t[:, None]
    K = step * ((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2
    return observe(K, 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2), noise, rng)


def phillips(size: int = 200, *, noise: float = 0.01, rng: Seed = 0) -> Case:
    """A bump convolved with itself: mildly ill-posed.

    K(s, t) = φ(s − t) and x = φ on [−6, 6], where φ(t) = 1 + cos(πt/3) for |t| < 3, else 0.

    Phillips, J. ACM 9, 84 (1962).
    """

    def bump(t: Array) -> Array:
        return np.where(np.abs(t) < 3, 1 + np.cos(np.pi * t / 3), 0)

    t, step = midpoints(-6, 6, size)
    return observe(step * bump(t[:, None] - t), bump(t), noise, rng)


def gravity(size: int = 200, *, depth: float = 0.25, noise: float = 0.01, rng: Seed = 0) -> Case:
    """The vertical pull of a line of mass at `depth`: the deeper, the more ill-posed.

    K(s, t) = depth / (depth² + (s − t)²)^(3/2) and x = sin πt + ½ sin 2πt, on [0, 1].
    """
    check_positive("depth", depth)
    t, step = midpoints(0, 1, size)
    K = step * depth / (depth**2 + (t[:, None] - t) ** 2) ** 1.5
    return observe(K, np.sin(np.pi * t) + np.sin(2 * np.pi * t) / 2, noise, rng)


def baart(size: int = 200, *, noise: float = 0.01, rng: Seed = 0) -> Case:
    """Severely ill-posed: the data show three or four modes.

    K(s, t) = exp(s cos t) for s in [0, π/2], and x = sin t on [0, π]. Then Kx = 2 sinh(s) / s.

    Baart, IMA J. Numer. Anal. 2, 241 (1982).
    """
    t, step = midpoints(0, np.pi, size)
    return observe(step * np.exp(np.outer(t / 2, np.cos(t))), np.sin(t), noise, rng)


def heat(size: int = 200, *, kappa: float = 1.0, noise: float = 0.01, rng: Seed = 0) -> Case:
    """The temperature of a surface over time, from that at unit depth: a Volterra equation.

    K(s, t) = k(s − t) with k(τ) = exp(−1 / (4κ²τ)) / (2κ√π τ^(3/2)) for τ > 0, on [0, 1]. x is a
    pulse with a shoulder. A larger `kappa` is less ill-posed.

    Carasso, SIAM J. Appl. Math. 42, 558 (1982).
    """
    check_positive("kappa", kappa)
    t, step = midpoints(0, 1, size)
    k = np.exp(-1 / (4 * kappa**2 * t)) / (2 * kappa * np.sqrt(np.pi) * t**1.5)
    x = np.exp(-(((t - 0.2) / 0.06) ** 2)) + 0.4 * np.exp(-(((t - 0.38) / 0.1) ** 2))
    return observe(step * np.tril(scipy.linalg.toeplitz(k)), x, noise, rng)
