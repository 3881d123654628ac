"""PyLops operators for the field of currents in a flat sample."""

from savart.operators._biot_savart import BiotSavart
from savart.operators._blur import Response
from savart.operators._cell import Kernel as Kernel
from savart.operators._current import Current
from savart.operators._layers import LayeredBiotSavart as LayeredBiotSavart
from savart.operators._options import check_points as check_points
from savart.operators._sample import SampleMask
from savart.operators._scattered import ScatteredBiotSavart
from savart.operators._smoothness import Smoothness

__all__ = [
    "BiotSavart",
    "Current",
    "Response",
    "SampleMask",
    "ScatteredBiotSavart",
    "Smoothness",
]
