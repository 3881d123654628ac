"""PyLops operators for the field of currents in a flat sample."""

from savart.operators._biot_savart import BiotSavart
from savart.operators._blur import Response
from savart.operators._combinations import Chain as Chain
from savart.operators._combinations import Stacked as Stacked
from savart.operators._derivatives import Current, Smoothness
from savart.operators._derivatives import corner_mean as corner_mean
from savart.operators._kernel import Kernel as Kernel
from savart.operators._sample import SampleMask
from savart.operators._scattered import LayeredBiotSavart as LayeredBiotSavart
from savart.operators._scattered import ScatteredBiotSavart
from savart.operators._validation import check_points as check_points

# The names imported with `as` serve the rest of savart, and are left out of the reference.
__all__ = ["BiotSavart", "Current", "Response", "SampleMask", "ScatteredBiotSavart", "Smoothness"]
