"""Classic test problems, each discretised from its formula, and a way to compare methods."""

from savart.problems._cases import (
    Case,
    baart,
    deblurring,
    gravity,
    heat,
    phillips,
    relaxometry,
    shaw,
    tomography,
)
from savart.problems._compare import Comparison, Run, compare

__all__ = ["Case", "Comparison", "Run", "compare"]
# The problems in one dimension, and those in two.
__all__ += ["baart", "gravity", "heat", "phillips", "shaw"]
__all__ += ["deblurring", "relaxometry", "tomography"]
