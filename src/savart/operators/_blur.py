"""A sensor's blur (point-spread function), as weights on a lattice finer than the pixels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from savart._checks import check_pixel, real_array
from savart._errors import InputError
from savart._types import Array
from savart.operators._interpolation import stencils

_GAUSSIAN_REACH = 5.5  # in sigmas; the weight beyond is below 1e-7
_GAUSSIAN_NODES = 1.5  # nodes per sigma
_INTERPOLATION_NODES = 12
_MOST_SUBDIVISIONS = 12
_FAINT = 0.05  # of a measured response's peak


@dataclass(frozen=True, eq=False)
class Response:
    """A sensor's measured blur, or point-spread function.

    It is the image that the sensor would make of a field confined to one point, at the array's
    centre. The reading is the convolution Σᵢ wᵢ B(r − rᵢ), where wᵢ are the `values` divided by
    their sum, and rᵢ their positions from the centre. The image of a magnetic dipole is wider than
    the blur; convert it with `savart.response_from_dipole`.

    Parameters
    ----------
    values
        The image, indexed [y, x] like a map. Its scale does not matter.
    pixel
        The spacing of `values` in metres, or (dx, dy). It may differ from the map's.

    Examples
    --------
    A square pick-up loop, 3 µm wide, lowers the peak field of a small current loop.

    >>> import numpy as np
    >>> from savart.operators import BiotSavart, Response
    >>> loop = Response(np.ones((3, 3)), pixel=1e-6)
    >>> g = np.pad([[1e-3]], 4)
    >>> for psf in (None, loop):
    ...     field = BiotSavart(g.shape, pixel=1e-6, height=2e-6, psf=psf) @ g
    ...     print(f"{1e6 * field.max():.1f} µT")
    22.2 µT
    11.0 µT
    """

    values: Array
    pixel: float | tuple[float, float]

    def __post_init__(self) -> None:
        values = real_array("The measured response", self.values)
        if values.ndim != 2 or not np.isfinite(values).all():
            raise InputError("The measured response must be a 2-D map of finite values.")
        if not abs(values.sum()) > 0.5 * np.abs(values).sum():
            raise InputError(
                "The measured response is not a blur: its positive and negative parts largely "
                "cancel. If it is the image of a dipole, pass it through "
                "savart.response_from_dipole (--psf-dipole-height)."
            )
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "pixel", check_pixel(self.pixel))

    @property
    def offset(self) -> tuple[float, float]:
        """(x, y) in metres from the array's centre to the blur's centroid.

        The centroid, and not the peak, is how far the blur shifts a map: a pick-up loop's response
        peaks on its rim. Faint outskirts and specks of noise do not count.
        """
        values = self.values * np.sign(self.values.sum())
        islands, _ = ndimage.label(values > _FAINT * values.max())
        is_blur = np.isin(islands, islands[values > values.max() / 2])
        centroid = ndimage.center_of_mass(values * is_blur)
        x, y = (centroid - (np.array(values.shape) - 1) / 2)[::-1] * self.pixel
        return float(x), float(y)

    def centred(self) -> "Response":
        """The same blur, padded with zeros so that its `offset` is at most a quarter of a pixel."""
        excess = np.rint(2 * np.divide(self.offset, self.pixel)).astype(int)[::-1]
        return Response(np.pad(self.values, [(max(-n, 0), max(n, 0)) for n in excess]), self.pixel)

    @staticmethod
    def of(psf: Any, pixel: tuple[float, float]) -> "float | Response | None":
        """Check a `psf` argument. A plain 2-D array becomes a `Response` with spacing `pixel`."""
        if psf is None or isinstance(psf, Response):
            return psf
        values = real_array("psf", psf)
        if values.ndim == 2:
            return Response(values, pixel)
        if values.ndim or not 0 <= values < np.inf:
            raise InputError(
                f"psf must be a Gaussian's sigma in metres or a savart.Response, not {psf!r}."
            )
        return float(values) or None


@dataclass(frozen=True, eq=False)
class Blur:
    """A blur on a lattice that divides each pixel into `steps` = (along x, along y) parts.

    The `weights` are indexed [y, x], sum to one, and are centred on a node of the lattice.
    """

    weights: Array
    steps: tuple[int, int]
    pixel: tuple[float, float]

    @classmethod
    def of(cls, psf: float | Response, pixel: tuple[float, float], height: float) -> "Blur":
        if isinstance(psf, Response):
            (along_y, sy), (along_x, sx) = (
                _resampling_matrix(count, pitch / size, abs(height) / size)
                for count, pitch, size in zip(
                    psf.values.shape, check_pixel(psf.pixel)[::-1], pixel[::-1], strict=True
                )
            )
            weights = along_y @ psf.values @ along_x.T
        else:
            (along_x, sx), (along_y, sy) = (
                _gaussian_weights(psf / p, abs(height) / p) for p in pixel
            )
            weights = np.outer(along_y, along_x)
        return cls(weights / weights.sum(), (sx, sy), pixel)

    def offsets(self, direction: int) -> Array:
        """The nodes' positions in metres along x (0) or y (1)."""
        count = self.weights.shape[1 - direction]
        return (np.arange(count) - count // 2) * self.pixel[direction] / self.steps[direction]

    def transfer(self, kx: Array, ky: Array) -> Array:
        """The Fourier transform on the grid of 1-D `kx` and `ky`."""
        waves_x = np.exp(-1j * np.outer(self.offsets(0), kx))
        waves_y = np.exp(-1j * np.outer(ky, self.offsets(1)))
        return waves_y @ self.weights @ waves_x


def _subdivisions(spacing: float) -> int:
    """The number of lattice steps in a pixel that gives at most this spacing, in pixels."""
    return int(np.clip(np.ceil(1 / spacing - 1e-9), 1, _MOST_SUBDIVISIONS))


def _gaussian_weights(sigma: float, height: float) -> tuple[Array, int]:
    """A 1-D Gaussian's weights, and the lattice's steps per pixel. Lengths are in pixels."""
    # The lattice must resolve the field, which varies on the scale of the height.
    steps = _subdivisions(np.clip(sigma / _GAUSSIAN_NODES, height / 8, height / 3.7))
    pitch = min(sigma * steps / _GAUSSIAN_NODES, 1.0)
    reach = int(np.ceil(_GAUSSIAN_REACH * sigma * steps / pitch))
    values = np.exp(-0.5 * (np.arange(-reach, reach + 1) * pitch / (sigma * steps)) ** 2)
    return _spreading_matrix(values.size, pitch) @ values, steps


def _resampling_matrix(count: int, pitch: float, height: float) -> tuple[Array, int]:
    """The matrix that moves a row of a `Response` onto a lattice, and its steps per pixel."""
    finest = _subdivisions(height / 6)
    exact = (s for s in range(1, max(finest, 2) + 1) if _on_nodes(_positions(count, pitch * s)))
    steps = next(exact, finest)
    return _spreading_matrix(count, pitch * steps), steps


def _positions(count: int, pitch: float) -> Array:
    return (np.arange(count) - (count - 1) / 2) * pitch


def _on_nodes(positions: Array) -> bool:
    return np.allclose(positions, positions.round(), rtol=0, atol=1e-7)


def _spreading_matrix(count: int, pitch: float) -> Array:
    """Spread `count` points, `pitch` apart, over the nodes of a unit lattice by Lagrange's weights.

    Unlike linear weights, these keep the moments, and so do not widen the blur.
    """
    positions = _positions(count, pitch)
    if _on_nodes(positions):
        reach = round(positions[-1])
        return np.equal.outer(np.arange(-reach, reach + 1), positions.round()).astype(float)
    reach = int(positions[-1]) + _INTERPOLATION_NODES // 2
    nodes, weights = stencils(positions + reach, 2 * reach + 1, _INTERPOLATION_NODES)
    matrix = np.zeros((2 * reach + 1, count))
    matrix[nodes, np.arange(count)[:, None]] = weights
    return matrix
