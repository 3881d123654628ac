"""Problems whose unknown is a square image."""

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from savart._checks import check_count, check_positive
from savart._types import Array, Seed
from savart.problems._case import Case, midpoints, observe

# The value added, the centre, the half-axes and the turn in radians.
_ELLIPSES = [
    (0.6, (0, 0), (0.42, 0.34), 0.3),
    (0.4, (-0.15, -0.05), (0.16, 0.09), 1.2),
    (-0.4, (0.14, 0.08), (0.14, 0.1), -0.5),
    (0.4, (0.12, -0.16), (0.05, 0.05), 0.0),
]


def deblurring(size: int = 128, *, blur: float = 2.0, noise: float = 0.01, rng: Seed = 0) -> Case:
    """A `size` × `size` picture of a disc, a bar and a soft spot, dark beyond its frame.

    K is a symmetric, matrix-free Gaussian blur with a standard deviation of `blur` pixels.
    """
    check_positive("blur", blur)
    x, _ = midpoints(0, 1, size)
    y = x[:, None]
    disc = np.hypot(x - 0.35, y - 0.35) < 0.2
    bar = (np.abs(x - 0.5) < 0.35) & (np.abs(y - 0.78) < 0.07)
    spot = np.exp(-((x - 0.75) ** 2 + (y - 0.35) ** 2) / 0.01)
    profile = np.exp(-0.5 * (np.arange(size) / blur) ** 2)
    along_axis = scipy.linalg.toeplitz(profile / (2 * profile.sum() - 1))
    return observe(_separable(along_axis, along_axis), disc + 0.6 * bar + 0.8 * spot, noise, rng)


def tomography(size: int = 64, *, angles: int = 60, noise: float = 0.01, rng: Seed = 0) -> Case:
    """Parallel rays through a `size` × `size` picture of four ellipses, on the unit square.

    K is a sparse matrix of the exact length of each ray in each pixel. The `angles` cover half a
    turn, and the rays lie a pixel apart and cover the diagonal. b lists them angle by angle.
    """
    check_count("angles", angles)
    line, step = midpoints(-0.5, 0.5, size)
    x, y = np.meshgrid(line, line)
    image = np.zeros(x.shape)
    for value, centre, (long, short), turn in _ELLIPSES:
        place = (x - centre[0] + 1j * (y - centre[1])) * np.exp(-1j * turn)
        image += value * (np.hypot(place.real / long, place.imag / short) < 1)
    rays = size + 2 * int(np.ceil(0.21 * size) + 1)
    views = [_view(x / step, y / step, a, rays) for a in np.pi * np.arange(angles) / angles]
    return observe(step * scipy.sparse.vstack(views, format="csr"), image, noise, rng)


def _view(x: Array, y: Array, angle: float, rays: int) -> scipy.sparse.csr_array:
    """Lengths in pixels. Against a ray's offset from a pixel's centre, they form a trapezium."""
    narrow, wide = np.sort(np.abs([np.cos(angle), np.sin(angle)]))
    offsets = (x * np.cos(angle) + y * np.sin(angle)).ravel() + (rays - 1) / 2
    near = np.floor(offsets).astype(int) + np.arange(2)[:, None]
    inside = (wide + narrow) / 2 - np.abs(near - offsets)
    lengths = np.clip(inside / max(narrow, 1e-9), 0, 1) / wide
    places = near[lengths > 0], np.nonzero(lengths)[1]
    return scipy.sparse.csr_array((lengths[lengths > 0], places), shape=(rays, x.size))


def relaxometry(size: int = 64, *, noise: float = 0.01, rng: Seed = 0) -> Case:
    """Two-dimensional NMR: the distribution of the relaxation times T₁ and T₂, severely ill-posed.

    K(τ₁, τ₂, T₁, T₂) = (1 − 2 exp(−τ₁/T₁)) exp(−τ₂/T₂), matrix-free. Each T takes `size` values and
    each τ twice as many, evenly in the logarithm from 10⁻⁴ to 10. x has two log-normal peaks.

    Venkataramanan, Song and Hürlimann, IEEE Trans. Signal Process. 50, 1017 (2002).
    """
    log_t2, _ = midpoints(-4, 1, size)
    decay = np.exp(-(10 ** (midpoints(-4, 1, 2 * size)[0][:, None] - log_t2)))
    log_t1 = log_t2[:, None]
    peaks = np.exp(-((log_t1 + 0.5) ** 2 + (log_t2 + 1) ** 2) / 0.3)
    peaks += 0.7 * np.exp(-((log_t1 + 2) ** 2) / 0.2 - (log_t2 + 2.5) ** 2 / 0.4)
    return observe(_separable(1 - 2 * decay, decay), peaks, noise, rng)


def _separable(down: Array, across: Array) -> LinearOperator:
    """The Kronecker product: `down` acts on an image's columns, and `across` on its rows."""
    data, image = (len(down), len(across)), (down.shape[1], across.shape[1])
    return LinearOperator(
        (int(np.prod(data)), int(np.prod(image))),
        matvec=lambda x: (down @ x.reshape(image) @ across.T).ravel(),
        rmatvec=lambda y: (down.T @ y.reshape(data) @ across).ravel(),
        dtype=float,
    )
