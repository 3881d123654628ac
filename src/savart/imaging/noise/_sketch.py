"""A Fourier filter that stands in for the fit: it guesses λ, and shows outliers early."""

import numpy as np

from savart._types import Array
from savart.imaging.model._gaps import fill_to_suit, spread_into_gaps
from savart.imaging.model._model import Model
from savart.imaging.noise._spectrum import NoiseSpectrum
from savart.solvers import DiagonalProblem, Rule, Transform


class Sketch:
    """Each map is mirrored at its edges and smoothed alone, without mask or background."""

    def __init__(
        self, data: Array, known: Array, model: Model, noise: NoiseSpectrum, rule: Rule
    ) -> None:
        self._transform = transform = Transform(model.geometry.shape, periodic=False)
        self._known, self._filled = known, data if known.all() else spread_into_gaps(data, known)
        gain, cost = model.symbols.on(transform)
        power = 1.0 if noise.is_white else noise.relative_power(transform)
        diagonal = DiagonalProblem(transform, np.sqrt(gain), cost, power, model.symbols.lam_bounds)
        kept, self.lam, _ = diagonal.tikhonov(transform.forward(self._filled[0]), rule)
        self._lost = (1 - kept).astype(np.float32)

    def field(self) -> Array:
        filled, transform = self._filled, self._transform
        if not self._known.all():
            filled = fill_to_suit(filled, self._known, self._lost)
        return filled - transform.backward(transform.forward(filled) * self._lost)
