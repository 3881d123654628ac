"""PyLops operators for the field of currents and magnets in a flat sample."""

# The names that are imported but not in `__all__` serve the rest of savart.
# ruff: noqa: F401
from savart.operators._biot_savart import BiotSavart, DipoleField
from savart.operators._blur import Response
from savart.operators._combinations import Chain, Stacked
from savart.operators._derivatives import Current, Smoothness, corner_mean
from savart.operators._interpolation import height_layers
from savart.operators._kernel import Kernel
from savart.operators._sample import SampleMask
from savart.operators._scattered import LayeredBiotSavart, ScatteredBiotSavart
from savart.operators._validation import check_points

__all__ = [
    "BiotSavart",
    "Current",
    "DipoleField",
    "Response",
    "SampleMask",
    "ScatteredBiotSavart",
    "Smoothness",
]
