"""All that depends only on the sample and the sensor, and so serves every frame of a series."""

from functools import cached_property

import numpy as np

from savart._types import Array
from savart.imaging._currents import Differentiator
from savart.imaging._filters import Filter
from savart.imaging._fit import Weighted
from savart.imaging._model import Model
from savart.imaging._ring_grid import RingGrid
from savart.imaging._setup import Setup
from savart.imaging._symbols import Symbols


class Geometry:
    """Builds each part when it is first needed, and keeps it."""

    def __init__(self, setup: Setup, shape: tuple[int, int]) -> None:
        self._setup, self.shape = setup, shape
        self.symbols = Symbols(setup, shape)
        self._models: dict[type, Model] = {}
        self._last: Weighted | None = None

    def weighted(self, used: Array, dtype: type[np.floating]) -> Weighted:
        """The operators for these pixels. The last are kept, as frames often have the same."""
        setup, last = self._setup, self._last
        if dtype not in self._models:
            self._models[dtype] = Model(setup, self.shape, dtype, setup.needs_ground)
        if last is None or last.model.dtype != dtype or not np.array_equal(last.used, used):
            self._last = last = Weighted(self._models[dtype], setup, used)
        return last

    @cached_property
    def rings(self) -> RingGrid:
        return RingGrid(self._setup, self.shape)

    @cached_property
    def filter(self) -> Filter:
        return Filter(self._setup, self.shape)

    @cached_property
    def differentiate(self) -> Differentiator:
        return Differentiator(self._setup, self.shape)
