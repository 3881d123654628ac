"""A sensor's blur, as weights on a lattice that subdivides the map's pixels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from savart._checks import check_pixel, real_array
from savart._errors import InputError
from savart._types import Array
from savart.operators._interpolation import stencils

_GAUSSIAN_REACH = 5.5  # in sigmas; the weight beyond is below 1e-7
_GAUSSIAN_NODES = 1.5  # in each sigma
_SHARING_NODES = 12
_MOST_SUBDIVISIONS = 12


@dataclass(frozen=True, eq=False)
class Response:
    """A sensor's measured blur: the image it makes of a point of field at the array's centre.

    Parameters
    ----------
    values
        Indexed [y, x] like a map. Only the shape matters; the sum is scaled to one.
    pixel
        The pitch of `values` in metres, or (dx, dy).

    For the image of a magnetic dipole, use `savart.response_from_dipole`.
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
        """(x, y) in metres from the array's centre to the centroid of its upper half."""
        values = self.values * np.sign(self.values.sum())
        place = ndimage.center_of_mass(np.maximum(values - values.max() / 2, 0))
        x, y = (place - (np.array(values.shape) - 1) / 2)[::-1] * self.pixel
        return float(x), float(y)

    def centred(self) -> "Response":
        """The same blur, padded so that its `offset` is at most a quarter of its pixel."""
        excess = np.rint(2 * np.divide(self.offset, self.pixel)).astype(int)[::-1]
        return Response(np.pad(self.values, [(max(-n, 0), max(n, 0)) for n in excess]), self.pixel)

    @staticmethod
    def of(psf: Any, pixel: tuple[float, float]) -> "float | Response | None":
        """A `psf` argument, checked. A bare 2-D array lies on the grid of `pixel`."""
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
    """`weights` [y, x] sum to one and lie `steps` = (x, y) to the pixel, centred on a node."""

    weights: Array
    steps: tuple[int, int]
    pixel: tuple[float, float]

    @classmethod
    def of(cls, psf: float | Response, pixel: tuple[float, float], height: float) -> "Blur":
        if isinstance(psf, Response):
            (along_y, sy), (along_x, sx) = (
                _measured(count, pitch / size, abs(height) / size)
                for count, pitch, size in zip(
                    psf.values.shape, check_pixel(psf.pixel)[::-1], pixel[::-1], strict=True
                )
            )
            weights = along_y @ psf.values @ along_x.T
        else:
            (along_x, sx), (along_y, sy) = (_gaussian(psf / p, abs(height) / p) for p in pixel)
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


def _subdivisions(pixel: float, wanted: float) -> int:
    return int(np.clip(np.ceil(pixel / wanted - 1e-9), 1, _MOST_SUBDIVISIONS))


def _gaussian(sigma: float, height: float) -> tuple[Array, int]:
    """Weights along one line, and their steps to the pixel. Lengths are in pixels."""
    # The lattice must resolve the field, which varies on the scale of the height.
    steps = _subdivisions(1, np.clip(sigma / _GAUSSIAN_NODES, height / 8, height / 3.7))
    pitch = min(sigma * steps / _GAUSSIAN_NODES, 1.0)
    reach = int(np.ceil(_GAUSSIAN_REACH * sigma * steps / pitch))
    values = np.exp(-0.5 * (np.arange(-reach, reach + 1) * pitch / (sigma * steps)) ** 2)
    return _deposit(values.size, pitch) @ values, steps


def _measured(count: int, pitch: float, height: float) -> tuple[Array, int]:
    """The matrix that puts a line of a response on a lattice, and the lattice's steps."""
    finest = _subdivisions(1, height / 6)
    exact = (s for s in range(1, max(finest, 2) + 1) if _on_nodes(_places(count, pitch * s)))
    steps = next(exact, finest)
    return _deposit(count, pitch * steps), steps


def _places(count: int, pitch: float) -> Array:
    return (np.arange(count) - (count - 1) / 2) * pitch


def _on_nodes(places: Array) -> bool:
    return np.allclose(places, places.round(), rtol=0, atol=1e-7)


def _deposit(count: int, pitch: float) -> Array:
    """Share points `pitch` apart among the nodes of a unit lattice, by Lagrange's weights.

    Unlike linear sharing, this keeps the moments, and so does not widen the blur.
    """
    places, width = _places(count, pitch), _SHARING_NODES
    if _on_nodes(places):
        reach = round(places[-1])
        return np.equal.outer(np.arange(-reach, reach + 1), places.round()).astype(float)
    reach = int(places[-1]) + width // 2
    nodes, weights = stencils(places + reach, 2 * reach + 1, width)
    shares = np.zeros((2 * reach + 1, count))
    shares[nodes, np.arange(count)[:, None]] = weights
    return shares
