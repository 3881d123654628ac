"""The paper's samples, with their true currents and fields."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.constants import mu_0

from savart.operators import BiotSavart

Array = NDArray[np.float64]
Stream = Callable[[Array, Array], Array]

MICRON = 1e-6
PIXEL = MICRON
HEIGHT = 5 * MICRON
PAPER_SIZE = 512
JC = 1e3


@dataclass(frozen=True, eq=False)
class Scene:
    """A map of Bz, with the true g at the pixel centres and the true J averaged over each pixel.

    `edges` are those that an inversion is to assume.
    """

    field: Array
    g: Array
    j: Array
    height: float
    thickness: float
    edges: str
    jc: float = JC

    @property
    def size(self) -> int:
        return len(self.g)

    @property
    def sample(self) -> NDArray[np.bool_]:
        return self.g != 0

    @property
    def geometry(self) -> dict[str, Any]:
        return {
            "pixel": PIXEL,
            "height": self.height,
            "thickness": self.thickness,
            "edges": self.edges,
        }

    def operator(self) -> BiotSavart:
        return BiotSavart(self.g.shape, **self.geometry)

    def with_noise(self, alpha: float, seed: int = 0) -> "Scene":
        """Add white noise whose standard deviation is `alpha` times the peak field."""
        noise = np.random.default_rng(seed).standard_normal(self.field.shape)
        return replace(self, field=self.field + alpha * np.abs(self.field).max() * noise)

    def error(self, g: Array) -> float:
        """D of Eq. 14. Unless closed edges fix g's constant, the first and last rows do."""
        g = g.reshape(self.g.shape)
        level = 0.0 if self.edges == "closed" else g[[0, -1]].mean()
        return float(np.sum((g - level - self.g) ** 2) / np.sum(self.g**2))

    def current_error(self, jx: Array, jy: Array) -> float:
        return float(np.linalg.norm([jx, jy] - self.j) / np.linalg.norm(self.j))


def centres(size: int, oversample: int = 1) -> Array:
    """Positions in metres from the middle of the map."""
    return ((np.arange(size * oversample) + 0.5) / oversample - size / 2) * PIXEL


def uniform_square(size: int) -> Stream:
    """Figure 3: |J| = JC throughout a square, 200 pixels wide in a map of 512."""
    half_width = round(100 * size / PAPER_SIZE) * PIXEL
    return lambda x, y: JC * _depth_inside(x, y, half_width)


def rippled_square(size: int) -> Stream:
    """Our Figure 6: |J| is JC, but swings by half of that in four waves midway to the centre."""
    half_width = size // 4 * PIXEL
    wavenumber = 2 * np.pi / (half_width / 8)

    def stream(x: Array, y: Array) -> Array:
        depth = _depth_inside(x, y, half_width)
        phase = wavenumber * np.clip(depth - half_width / 4, 0, half_width / 2)
        return JC * (depth + 0.5 * (1 - np.cos(phase)) / wavenumber)

    return stream


def _depth_inside(x: Array, y: Array, half_width: float) -> Array:
    return np.maximum(half_width - np.maximum(np.abs(x), np.abs(y)), 0)


def measure(
    stream: Stream,
    size: int,
    *,
    height: float = HEIGHT,
    thickness: float = 0.0,
    edges: str = "periodic",
    oversample: int = 3,
) -> Scene:
    """The noiseless field, worked out on a grid `oversample` (odd) times finer than the map.

    "closed" edges give the field of the sample alone, and "periodic" that of an endless array of
    copies. With `oversample=1` the data come from the very operator that inverts them.
    """
    step, x = PIXEL / oversample, centres(size, oversample)
    y = x[:, None]
    g = stream(x, y)
    operator = BiotSavart(g.shape, pixel=step, height=height, thickness=thickness, edges=edges)
    rises = [
        stream(x, y + step / 2) - stream(x, y - step / 2),
        stream(x - step / 2, y) - stream(x + step / 2, y),
    ]
    j = np.reshape(rises, (2, size, oversample, size, oversample)).mean(axis=(2, 4)) / step
    middles = (slice(oversample // 2, None, oversample),) * 2
    return Scene((operator @ g)[middles].copy(), g[middles].copy(), j, height, thickness, edges)


@dataclass(frozen=True)
class ScreeningStrip:
    """Figure 8: a thin strip along x, in Bean's critical state after a field is applied."""

    size: int
    thickness: float = 0.3 * MICRON
    jc: float = 1e10
    applied_field: float = 0.2e-3

    def field(self, y: Array, z: Array | float) -> Array:
        """Bz with the applied field, at a height z above a strip collapsed to a sheet."""
        point = y + 1j * z
        root = np.sqrt(point - self._flux_front) * np.sqrt(point + self._flux_front)
        tilt = np.tanh(self.applied_field / self._field_scale) * point
        return self._field_scale / 2 * np.log(np.abs((root + tilt) / (root - tilt)))

    def scene(self, height: float, neighbours: int = 0) -> Scene:
        """The field in closed form, with that of `neighbours` copies on each side, a map apart."""
        y = centres(self.size)[:, None]
        nodes, weights = np.polynomial.legendre.leggauss(4)
        shifts = np.arange(-neighbours, neighbours + 1)[:, None, None] * self.size * PIXEL
        depths = height + self.thickness * (1 + nodes) / 2
        layers = np.sum(self.field(y + shifts, depths) - self.applied_field, axis=0)
        field = layers @ weights[:, None] / 2

        slices = 200
        jx = self._current(centres(self.size, slices)).reshape(self.size, slices)
        g = np.cumsum(jx).reshape(jx.shape)[:, [slices // 2 - 1]] * PIXEL / slices
        along_x = np.ones(self.size)
        j = np.array([jx.mean(axis=1, keepdims=True) * along_x, 0 * y * along_x])
        g = np.where(np.abs(y) < self._half_width, g, 0.0)
        return Scene(field * along_x, g * along_x, j, height, self.thickness, "periodic", self.jc)

    def _current(self, y: Array) -> Array:
        shielded = np.sqrt(np.maximum(self._flux_front**2 - y**2, 0))
        angle = np.arctan2(np.tanh(self.applied_field / self._field_scale) * y, shielded)
        return np.where(np.abs(y) < self._half_width, 2 / np.pi * self.jc * angle, 0.0)

    @property
    def _half_width(self) -> float:
        return self.size // 4 * PIXEL

    @property
    def _field_scale(self) -> float:
        return mu_0 * self.jc * self.thickness / np.pi

    @property
    def _flux_front(self) -> float:
        return self._half_width / np.cosh(self.applied_field / self._field_scale)
