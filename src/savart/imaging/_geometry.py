"""All that depends only on the sample and the sensor, and so serves every frame of a series."""

from functools import cached_property

import numpy as np

from savart.imaging._currents import Differentiator
from savart.imaging._filters import Filter
from savart.imaging._model import Model
from savart.imaging._setup import Setup
from savart.imaging._symbols import Symbols


class Geometry:
    """Builds each part when it is first needed, and keeps it."""

    def __init__(self, setup: Setup, shape: tuple[int, int]) -> None:
        self._setup, self.shape = setup, shape
        self.symbols = Symbols(setup, shape)
        self._models: dict[type, Model] = {}

    def model(self, dtype: type[np.floating]) -> Model:
        if dtype not in self._models:
            self._models[dtype] = Model(self._setup, self.shape, dtype, self._setup.needs_ground)
        return self._models[dtype]

    @cached_property
    def filter(self) -> Filter:
        return Filter(self._setup, self.shape)

    @cached_property
    def differentiate(self) -> Differentiator:
        return Differentiator(self._setup, self.shape)
