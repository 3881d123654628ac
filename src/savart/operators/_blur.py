"""A sensor's blur, as weights on a lattice that subdivides the map's pixels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from savart._checks import check_pixel, real_array
from savart._errors import InputError
from savart._types import Array

_GAUSSIAN_REACH = 5.5  # in sigmas; the weight beyond is below 1e-7
_MOST_SUBDIVISIONS = 8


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


def check_psf(psf: Any, pixel: tuple[float, float]) -> float | Response | None:
    """None, a Gaussian's sigma or a Response. A bare 2-D array lies on the map's own grid."""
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
        # The lattice must resolve the field, which varies on the scale of the height.
        finest = abs(height) / 3
        if isinstance(psf, Response):
            pitch = check_pixel(psf.pixel)
            sx, sy = (_subdivisions(p, max(finest, q)) for p, q in zip(pixel, pitch, strict=True))
            along_x = _deposit(psf.values.shape[1], pitch[0] * sx / pixel[0])
            along_y = _deposit(psf.values.shape[0], pitch[1] * sy / pixel[1])
            weights = along_y @ psf.values @ along_x.T
        else:
            sx, sy = (_subdivisions(p, min(finest, psf)) for p in pixel)
            weights = np.outer(_gaussian(psf * sy / pixel[1]), _gaussian(psf * sx / pixel[0]))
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


def _gaussian(sigma: float) -> Array:
    reach = int(np.ceil(_GAUSSIAN_REACH * sigma))
    return np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)


def _deposit(count: int, pitch: float) -> Array:
    """Share points `pitch` apart among the nodes of a unit lattice, by cubic convolution.

    Unlike linear sharing, this keeps the variance, and so does not widen the blur.
    """
    points = (np.arange(count) - (count - 1) / 2) * pitch
    reach = int(np.ceil(points[-1])) + 1
    gap = np.abs(np.arange(-reach, reach + 1)[:, None] - points)
    near, far = (1.5 * gap - 2.5) * gap**2 + 1, ((2.5 - 0.5 * gap) * gap - 4) * gap + 2
    return np.where(gap <= 1, near, np.where(gap < 2, far, 0.0))
