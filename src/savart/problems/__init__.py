"""Classic test problems, each discretised from its formula, and a way to compare methods."""

from savart.problems._case import Case
from savart.problems._compare import Comparison, Run, compare
from savart.problems._images import deblurring, relaxometry, tomography
from savart.problems._lines import baart, gravity, heat, phillips, shaw

__all__ = [
    "Case",
    "Comparison",
    "Run",
    "baart",
    "compare",
    "deblurring",
    "gravity",
    "heat",
    "phillips",
    "relaxometry",
    "shaw",
    "tomography",
]
