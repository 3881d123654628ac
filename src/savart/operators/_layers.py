"""The field of a regular grid at scattered points, from exact maps at a few heights."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from pylops import LinearOperator

from savart._axes import check_axes
from savart._checks import check_pixel
from savart._errors import check_choice
from savart._types import Array
from savart.operators._biot_savart import BiotSavart
from savart.operators._blur import Response
from savart.operators._differences import part
from savart.operators._interpolation import height_layers, sampling_matrix
from savart.operators._options import check_points


class LayeredBiotSavart(LinearOperator):
    """Maps g to the field at `points` (x, y, height), measured from the centre of pixel [0, 0].

    The maps reach as far as the points do, and are interpolated through `width` pixels each way,
    and in height to `tolerance`. Edges are "open" or "closed"; the other arguments are those of
    `BiotSavart`.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        points: Array,
        *,
        pixel: float | tuple[float, float],
        thickness: float = 0.0,
        edges: str = "open",
        axis: ArrayLike = (0, 0, 1),
        width: int = 8,
        tolerance: float = 1e-4,
        psf: float | Response | None = None,
        averaged: bool = False,
        dtype: DTypeLike = np.float64,
    ) -> None:
        check_choice("edges", edges, ("open", "closed"))
        points, axis = check_points(points).reshape(-1, 3), check_axes(axis)
        places = points[:, :2] / check_pixel(pixel)
        before, sizes = (bound.astype(int) for bound in _reach(shape, places, width))
        wide = int(sizes[0]), int(sizes[1])
        window = tuple(slice(start, start + n) for start, n in zip(before, shape, strict=True))
        self._is_open = edges == "open"
        self._margins = list(zip(before, sizes - before - shape, strict=True))
        heights, shares = height_layers(points[:, 2], tolerance)
        self._shares = shares.astype(dtype)
        self._sampling = sampling_matrix(places + before[::-1], wide, width, dtype)
        self._maps = [
            BiotSavart(
                wide,
                pixel=pixel,
                height=height,
                thickness=thickness,
                edges=edges,
                axis=axis,
                psf=psf,
                averaged=averaged,
                window=None if self._is_open else (window[0], window[1]),
                dtype=dtype,
            )
            for height in heights
        ]
        super().__init__(dtype=np.dtype(dtype), dims=shape, dimsd=(*axis.shape[:-1], len(points)))

    def _matvec(self, x: Array) -> Array:
        g = x.reshape(self.dims)
        if self._is_open:
            g = np.pad(g, self._margins, mode="edge")
        nodes = self._sampling.shape[1]
        maps = np.stack([K.matvec(g.ravel()).reshape(-1, nodes) for K in self._maps], axis=-1)
        return np.concatenate(
            [np.einsum("pl,pl->p", self._sampling @ m, self._shares) for m in maps]
        )

    def _rmatvec(self, x: Array) -> Array:
        fields = x.reshape(-1, len(self._shares), 1)
        maps = np.array([self._sampling.T @ (field * self._shares) for field in fields])
        g = sum(K.rmatvec(maps[..., layer].ravel()) for layer, K in enumerate(self._maps))
        g = np.reshape(g, self._maps[0].dims)
        if self._is_open:
            for axis, (before, after) in enumerate(self._margins):
                inner = g[part(axis, before, -after or None)]
                inner[part(axis, None, 1)] += g[part(axis, None, before)].sum(axis, keepdims=True)
                beyond = g[part(axis, g.shape[axis] - after, None)]
                inner[part(axis, -1, None)] += beyond.sum(axis, keepdims=True)
                g = inner
        return g.ravel()


def layers_memory(
    shape: tuple[int, int], places: Array, heights: Array, axes: int, width: int, tolerance: float
) -> float:
    """About the most bytes that `LayeredBiotSavart` needs, for `places` (x, y) in pixels."""
    nodes = np.prod(_reach(shape, places, width)[1])
    maps = axes * height_layers(heights, tolerance)[0].size
    return float(nodes * (160 * maps + 160) + len(places) * (12 * width**2 + 32 * maps))


def _reach(shape: tuple[int, int], places: Array, width: int) -> tuple[Array, Array]:
    """The rows and columns before the grid, and in all, of maps that hold every stencil."""
    before = np.maximum(width // 2 - np.floor(places.min(axis=0)[::-1]), 0)
    return before, before + np.maximum(np.floor(places.max(axis=0)[::-1]) + width // 2 + 1, shape)
