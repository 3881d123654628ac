"""Classic test problems with known solutions.

The integral equations ∫ K(s, t) x(t) dt = b(s) in one dimension are discretised by the midpoint
rule, as dense matrices. In the other problems x is a square image.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from savart._checks import check_count, check_positive
from savart._types import Array, Seed

# The tomography phantom. Each ellipse has a value, a centre, half-axes and a rotation in radians.
_ELLIPSES = [
    (0.6, (0, 0), (0.42, 0.34), 0.3),
    (0.4, (-0.15, -0.05), (0.16, 0.09), 1.2),
    (-0.4, (0.14, 0.08), (0.14, 0.1), -0.5),
    (0.4, (0.12, -0.16), (0.05, 0.05), 0.0),
]


@dataclass(frozen=True, eq=False)
class Case:
    """A test problem with a known solution: b = Kx + white noise.

    Attributes
    ----------
    K, b, x
        The matrix or operator, the noisy data and the true solution.
    noise
        The standard deviation of the noise in each datum.
    shape
        The shape in which to view x.

    Examples
    --------
    >>> import savart
    >>> case = savart.problems.gravity(40)
    >>> case.error(savart.solve(case.K, case.b).x) < 0.1
    True
    """

    K: Any
    b: Array
    x: Array
    noise: float
    shape: tuple[int, ...]

    def error(self, x: Array) -> float:
        """The relative error ‖x − x_true‖ / ‖x_true‖."""
        return float(np.linalg.norm(x - self.x) / np.linalg.norm(self.x))


def _midpoints(start: float, end: float, size: int) -> tuple[Array, float]:
    """The centres of `size` equal intervals, and their width."""
    check_count("size", size)
    step = (end - start) / size
    return start + step * (np.arange(size) + 0.5), step


def _noisy_case(K: Any, x: Array, noise: float, rng: Seed) -> Case:
    check_positive("noise", noise, zero=True)
    clean = K @ x.ravel()
    sigma = noise * float(np.sqrt(np.mean(clean**2)))
    b = clean + sigma * np.random.default_rng(rng).standard_normal(clean.size)
    return Case(K, b, x.ravel(), sigma, x.shape)


def shaw(size: int = 200, *, noise: float = 0.01, rng: Seed = 0) -> Case:
    """Shaw's problem of light through a slit, which is severely ill-posed.

    K(s, t) = (cos s + cos t)² (sin u / u)² with u = π(sin s + sin t), on [−π/2, π/2]. The solution
    x has two humps. See Shaw, J. Math. Anal. Appl. 37, 83 (1972).

    Parameters
    ----------
    size
        The number of unknowns, and of data.
    noise
        The noise's standard deviation, as a fraction of the root mean square of Kx.
    rng
        The seed or generator for the noise.

    Examples
    --------
    >>> from savart.problems import shaw
    >>> shaw(32).K.shape
    (32, 32)
    """
    t, step = _midpoints(-np.pi / 2, np.pi / 2, size)
    s = t[:, None]
    K = step * ((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2
    return _noisy_case(K, 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2), noise, rng)


def phillips(size: int = 200, *, noise: float = 0.01, rng: Seed = 0) -> Case:
    """Phillips's problem of a bump convolved with itself, which is mildly ill-posed.

    K(s, t) = φ(s − t) and x = φ on [−6, 6], where φ(t) = 1 + cos(πt/3) for |t| < 3, and 0
    elsewhere. See Phillips, J. ACM 9, 84 (1962).

    Parameters
    ----------
    size
        The number of unknowns, and of data.
    noise
        The noise's standard deviation, as a fraction of the root mean square of Kx.
    rng
        The seed or generator for the noise.

    Examples
    --------
    >>> from savart.problems import phillips
    >>> print(f"{phillips(61, noise=0).b.max():.2f}")  # the integral of φ²
    9.00
    """

    def bump(t: Array) -> Array:
        return np.where(np.abs(t) < 3, 1 + np.cos(np.pi * t / 3), 0)

    t, step = _midpoints(-6, 6, size)
    return _noisy_case(step * bump(t[:, None] - t), bump(t), noise, rng)


def gravity(size: int = 200, *, depth: float = 0.25, noise: float = 0.01, rng: Seed = 0) -> Case:
    """The density along a buried line of mass, from its vertical gravity at the surface.

    K(s, t) = depth / (depth² + (s − t)²)^(3/2) and x = sin πt + ½ sin 2πt, on [0, 1].

    Parameters
    ----------
    size
        The number of unknowns, and of data.
    depth
        The line's depth. The deeper it lies, the more ill-posed the problem is.
    noise
        The noise's standard deviation, as a fraction of the root mean square of Kx.
    rng
        The seed or generator for the noise.

    Examples
    --------
    >>> from savart.problems import gravity
    >>> import numpy as np
    >>> print(np.linalg.cond(gravity(16, depth=0.5).K) > np.linalg.cond(gravity(16).K))
    True
    """
    check_positive("depth", depth)
    t, step = _midpoints(0, 1, size)
    K = step * depth / (depth**2 + (t[:, None] - t) ** 2) ** 1.5
    return _noisy_case(K, np.sin(np.pi * t) + np.sin(2 * np.pi * t) / 2, noise, rng)


def baart(size: int = 200, *, noise: float = 0.01, rng: Seed = 0) -> Case:
    """Baart's problem, which is so ill-posed that the data determine only three or four modes.

    K(s, t) = exp(s cos t) for s in [0, π/2], and x = sin t on [0, π]. Then Kx = 2 sinh(s) / s.
    See Baart, IMA J. Numer. Anal. 2, 241 (1982).

    Parameters
    ----------
    size
        The number of unknowns, and of data.
    noise
        The noise's standard deviation, as a fraction of the root mean square of Kx.
    rng
        The seed or generator for the noise.

    Examples
    --------
    >>> from savart.problems import baart
    >>> print(f"{baart(noise=0).b[0]:.3f}")
    2.000
    """
    t, step = _midpoints(0, np.pi, size)
    return _noisy_case(step * np.exp(np.outer(t / 2, np.cos(t))), np.sin(t), noise, rng)


def heat(size: int = 200, *, kappa: float = 1.0, noise: float = 0.01, rng: Seed = 0) -> Case:
    """The history of a surface's temperature, from that at unit depth below it.

    This is a Volterra equation on [0, 1]: K(s, t) = k(s − t), with k(τ) = exp(−1 / (4κ²τ)) /
    (2κ√π τ^(3/2)) for τ > 0 and zero otherwise. x is a pulse with a shoulder. See Carasso, SIAM J.
    Appl. Math. 42, 558 (1982).

    Parameters
    ----------
    size
        The number of unknowns, and of data.
    kappa
        κ, the square root of the thermal diffusivity. A larger one is less ill-posed.
    noise
        The noise's standard deviation, as a fraction of the root mean square of Kx.
    rng
        The seed or generator for the noise.

    Examples
    --------
    >>> from savart.problems import heat
    >>> import numpy as np
    >>> print(np.triu(heat(20).K, 1).any())  # no datum depends on the future
    False
    """
    check_positive("kappa", kappa)
    t, step = _midpoints(0, 1, size)
    k = np.exp(-1 / (4 * kappa**2 * t)) / (2 * kappa * np.sqrt(np.pi) * t**1.5)
    x = np.exp(-(((t - 0.2) / 0.06) ** 2)) + 0.4 * np.exp(-(((t - 0.38) / 0.1) ** 2))
    return _noisy_case(step * np.tril(scipy.linalg.toeplitz(k)), x, noise, rng)


def deblurring(size: int = 128, *, blur: float = 2.0, noise: float = 0.01, rng: Seed = 0) -> Case:
    """A blurred picture of a disc, a bar and a soft spot, which is dark beyond its edges.

    K is the convolution with a Gaussian, as a symmetric, matrix-free operator.

    Parameters
    ----------
    size
        The number of pixels along each side.
    blur
        The Gaussian's standard deviation in pixels.
    noise
        The noise's standard deviation, as a fraction of the root mean square of Kx.
    rng
        The seed or generator for the noise.

    Examples
    --------
    >>> from savart.problems import deblurring
    >>> case = deblurring(16)
    >>> case.shape, case.b.size
    ((16, 16), 256)
    """
    check_positive("blur", blur)
    x, _ = _midpoints(0, 1, size)
    y = x[:, None]
    disc = np.hypot(x - 0.35, y - 0.35) < 0.2
    bar = (np.abs(x - 0.5) < 0.35) & (np.abs(y - 0.78) < 0.07)
    spot = np.exp(-((x - 0.75) ** 2 + (y - 0.35) ** 2) / 0.01)
    profile = np.exp(-0.5 * (np.arange(size) / blur) ** 2)
    along_axis = scipy.linalg.toeplitz(profile / (2 * profile.sum() - 1))
    picture = disc + 0.6 * bar + 0.8 * spot
    return _noisy_case(_separable(along_axis, along_axis), picture, noise, rng)


def tomography(size: int = 64, *, angles: int = 60, noise: float = 0.01, rng: Seed = 0) -> Case:
    """Parallel-beam tomography of four ellipses on the unit square.

    K is a sparse matrix of the exact length of each ray in each pixel. The rays lie a pixel apart
    and cover the diagonal. b lists their line integrals angle by angle.

    Parameters
    ----------
    size
        The number of pixels along each side.
    angles
        The number of views, evenly spaced over 180°.
    noise
        The noise's standard deviation, as a fraction of the root mean square of Kx.
    rng
        The seed or generator for the noise.

    Examples
    --------
    >>> from savart.problems import tomography
    >>> case = tomography(16, angles=10)
    >>> case.b.reshape(10, -1).shape  # the sinogram
    (10, 26)
    """
    check_count("angles", angles)
    line, step = _midpoints(-0.5, 0.5, size)
    x, y = np.meshgrid(line, line)
    image = np.zeros(x.shape)
    for value, centre, (long, short), rotation in _ELLIPSES:
        local = (x - centre[0] + 1j * (y - centre[1])) * np.exp(-1j * rotation)
        image += value * (np.hypot(local.real / long, local.imag / short) < 1)
    rays = size + 2 * int(np.ceil(0.21 * size) + 1)
    views = [_projection(x / step, y / step, a, rays) for a in np.pi * np.arange(angles) / angles]
    return _noisy_case(step * scipy.sparse.vstack(views, format="csr"), image, noise, rng)


def _projection(x: Array, y: Array, angle: float, rays: int) -> scipy.sparse.csr_array:
    """The length in pixels of each ray at this angle in each pixel.

    As a function of the ray's offset from the pixel's centre, that length is a trapezium.
    """
    narrow, wide = np.sort(np.abs([np.cos(angle), np.sin(angle)]))
    offsets = (x * np.cos(angle) + y * np.sin(angle)).ravel() + (rays - 1) / 2
    near = np.floor(offsets).astype(int) + np.arange(2)[:, None]
    inside = (wide + narrow) / 2 - np.abs(near - offsets)
    lengths = np.clip(inside / max(narrow, 1e-9), 0, 1) / wide
    entries = near[lengths > 0], np.nonzero(lengths)[1]
    return scipy.sparse.csr_array((lengths[lengths > 0], entries), shape=(rays, x.size))


def relaxometry(size: int = 64, *, noise: float = 0.01, rng: Seed = 0) -> Case:
    """The distribution of the NMR relaxation times T₁ and T₂, which is severely ill-posed.

    K(τ₁, τ₂, T₁, T₂) = (1 − 2 exp(−τ₁/T₁)) exp(−τ₂/T₂), as a matrix-free operator. All times are
    evenly spaced in the logarithm from 10⁻⁴ to 10. x has two log-normal peaks. See Venkataramanan,
    Song and Hürlimann, IEEE Trans. Signal Process. 50, 1017 (2002).

    Parameters
    ----------
    size
        The number of values of each T. Each τ takes twice as many.
    noise
        The noise's standard deviation, as a fraction of the root mean square of Kx.
    rng
        The seed or generator for the noise.

    Examples
    --------
    >>> from savart.problems import relaxometry
    >>> case = relaxometry(8)
    >>> case.shape, case.b.size
    ((8, 8), 256)
    """
    log_t2, _ = _midpoints(-4, 1, size)
    decay = np.exp(-(10 ** (_midpoints(-4, 1, 2 * size)[0][:, None] - log_t2)))
    log_t1 = log_t2[:, None]
    peaks = np.exp(-((log_t1 + 0.5) ** 2 + (log_t2 + 1) ** 2) / 0.3)
    peaks += 0.7 * np.exp(-((log_t1 + 2) ** 2) / 0.2 - (log_t2 + 2.5) ** 2 / 0.4)
    return _noisy_case(_separable(1 - 2 * decay, decay), peaks, noise, rng)


def _separable(down: Array, across: Array) -> LinearOperator:
    """The Kronecker product: `down` acts on an image's columns, and `across` on its rows."""
    data, image = (len(down), len(across)), (down.shape[1], across.shape[1])
    return LinearOperator(
        (int(np.prod(data)), int(np.prod(image))),
        matvec=lambda x: (down @ x.reshape(image) @ across.T).ravel(),
        rmatvec=lambda y: (down.T @ y.reshape(data) @ across).ravel(),
        dtype=float,
    )
