"""PyLops operators for the field of currents in a flat sample."""

from savart.operators._biot_savart import BiotSavart
from savart.operators._blur import Response
from savart.operators._sample import SampleMask

__all__ = ["BiotSavart", "Response", "SampleMask"]
