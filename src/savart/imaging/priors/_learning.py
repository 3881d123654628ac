"""Weights for the penalty, learnt from a fit.

Each is the noise's variance, times the share of the data that the fit spends there, over the local
power of what it weighs: the update that maximises the evidence, applied pixel by pixel.
Lengths are in pixels and g is scaled so that the smooth prior's weight is one.
"""

from functools import partial

import numpy as np
from scipy import ndimage

from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging._penalty import Weights
from savart.imaging.noise._outliers import scatter

_STIFFEST, _EMPTIEST = 300.0, 100.0  # the greatest weights on ∇J and on J
_SHARPNESS = 0.6  # the prior's variance, over the last fit's own
_ISOTROPY = 0.01  # the share of the curvature that may point any way
_SHAPE_REACH, _CURRENT_REACH = 3.0, 1.0  # of the local means
_IN_MARGINS = 0.1  # the weight on ∇J where a few cells stand for all the outside
_TEXTURE_CURRENT, _TEXTURE_STREAM = 0.3, 10.0
_ALL_FITTED, _MOST_FITTED = 0.9, 0.6  # degrees of freedom for each pixel
_TABLE = np.geomspace(1e-6, 1e4, 31)

_blur = partial(ndimage.gaussian_filter, mode="nearest", truncate=3)


class Learner:
    """Its scales come from the `smooth` fit."""

    def __init__(self, smooth: Fit) -> None:
        problem, lam = smooth.problem, smooth.solution.lam
        self._model, geometry, cover = problem.model, problem.model.geometry, problem.noise.cover
        self._bend = problem.penalty.hessian(np.float64)
        self._pixel = float(np.sqrt(np.prod(geometry.pixel)))
        self._frame = self._model.in_frame
        self._margins = self._model.cells & ~self._frame
        shares = partial(self._model.symbols.shares, cover.known)
        variance = variance_let_through(smooth)
        # Under a low sensor λ may all but vanish, and is then no measure of stiffness.
        self._base = 1.0
        while shares(np.array(self._base * lam / cover.density)) > _MOST_FITTED:
            self._base *= 1.5
        self._shares = shares(_TABLE * self._base * lam / cover.density)
        self._share = float(self._share_at(1.0))
        self._unit = np.sqrt(variance / (self._base * lam)) * self._pixel**2
        self._stiffness: Array | float = 1.0

    def hessian(self, fit: Fit) -> Array:
        """∇J as the stack of three derivatives."""
        rows = self._bend.matvec(self._stream(fit).ravel()) * self._pixel**2
        return rows.reshape(3, *self._frame.shape)

    def squared_current(self, fit: Fit) -> Array:
        g, (dx, dy) = self._stream(fit), np.divide(self._model.geometry.pixel, self._pixel)
        slopes = np.diff(g, axis=0, append=g[-1:]) / dy, np.diff(g, append=g[:, -1:]) / dx
        return _blur(slopes[0] ** 2 + slopes[1] ** 2, _CURRENT_REACH)

    def in_frame(self, values: Array) -> Array:
        return values[..., self._frame]

    def weights(self, fit: Fit, *, edges: bool, voids: bool) -> Weights:
        """With `edges`, ∇J has weights of its own at each pixel; with `voids`, so has |J|."""
        identity = np.eye(3, dtype=np.float32)[..., None, None]
        curvature = self._along_edges(fit) if edges else identity
        curvature = np.where(self._margins, _IN_MARGINS**0.5 * identity, curvature)
        power, stream = self.squared_current(fit), 0.0
        mean, has_margins = self.in_frame(power).mean(), self._model.geometry.has_margins
        if voids:  # none is believed where no data show it
            power = np.where(self._margins, np.maximum(power, mean), power)
        else:
            power = np.full(power.shape, mean / _TEXTURE_CURRENT)
            # A texture's g stays near its mean, the more surely the more eddies the frame holds.
            spread = self.in_frame(self._stream(fit)).var() or 1.0
            stream = (
                has_margins
                * min(_TEXTURE_STREAM * mean / spread / (4 * np.pi), self._share)
                / spread
            )
        current = self._model.cells / np.sqrt(power / self._share + 1 / _EMPTIEST) / self._pixel
        return Weights(
            name="adaptive" if edges else "stationary",
            curvature=curvature * self._base**0.5,
            current=current.astype(np.float32) * self._base**0.5,
            stream=float(np.sqrt(stream * self._base)) / self._pixel**2,
            has_voids=voids,
            frees_offset=voids and has_margins,  # empty regions tell it from the currents' field
        )

    def _along_edges(self, fit: Fit) -> Array:
        """The inverse root of a covariance with each pixel's size, and the shape of those nearby.

        So J may jump across an edge, and stays stiff along it.
        """
        hessian = self.hessian(fit)
        size = _SHARPNESS * np.sum(hessian**2, axis=0) / self._share_at(self._stiffness)
        self._stiffness = 1 / (size + 1 / _STIFFEST)
        pairs = [(a, b) for a in range(3) for b in range(a + 1)]
        nearby = {(a, b): _blur(hessian[a] * hessian[b], _SHAPE_REACH) for a, b in pairs}
        scale = size / (nearby[0, 0] + nearby[1, 1] + nearby[2, 2] + 1e-30)
        floor = _ISOTROPY * size + 1 / _STIFFEST
        return _inverse_root({(a, b): scale * nearby[a, b] + floor * (a == b) for a, b in pairs})

    def _stream(self, fit: Fit) -> Array:
        return fit.wide[self._model.window] / self._unit

    def _share_at(self, stiffness: Array | float) -> Array:
        return np.interp(np.log(stiffness), np.log(_TABLE), self._shares)


def variance_let_through(fit: Fit) -> float:
    """Of the noise that a fit takes up. Over λ, it is the scale of the prior."""
    model, cover = fit.problem.model, fit.problem.noise.cover
    share = float(model.symbols.shares(cover.known, np.array(fit.solution.lam / cover.density)))
    if share > _ALL_FITTED * cover.known.mean():  # no residual is left, so ask the quiet parts
        quiet = scatter(np.where(fit.maps.known, fit.maps.data, np.nan))
        return max(fit.noise_level**2, quiet**2 * cover.density)
    white = share * np.count_nonzero(model.geometry.inside)
    return fit.noise_level**2 * (1.0 if fit.survey.noise.is_white else fit.dof / white)


def _inverse_root(lower: dict[tuple[int, int], Array]) -> Array:
    """R with RᵀR = C⁻¹, for maps of a 3 × 3 covariance C: Gram-Schmidt on the unit vectors."""
    root = np.zeros((3, 3, *lower[0, 0].shape))
    for row in range(3):
        root[row, row], variance = 1, lower[row, row]
        for earlier in range(row):
            overlap = sum(root[earlier, b] * lower[row, b] for b in range(earlier + 1))
            root[row, :row] -= overlap * root[earlier, :row]
            variance = variance - overlap**2
        root[row] /= np.sqrt(variance)
    return root.astype(np.float32)
