"""PyLops operators for the field of currents in a flat sample."""

from savart.operators._biot_savart import BiotSavart
from savart.operators._blur import Response
from savart.operators._cell import Kernel
from savart.operators._current import Current
from savart.operators._layers import LayeredBiotSavart
from savart.operators._sample import SampleMask
from savart.operators._scattered import ScatteredBiotSavart
from savart.operators._smoothness import Smoothness

__all__ = [
    "BiotSavart",
    "Current",
    "Kernel",
    "LayeredBiotSavart",
    "Response",
    "SampleMask",
    "ScatteredBiotSavart",
    "Smoothness",
]
