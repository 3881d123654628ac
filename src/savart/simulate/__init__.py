"""Samples with known currents, and their fields, for trying savart out."""

from savart.simulate._bean import critical_state, irregular_outline
from savart.simulate._closed_forms import brandt_strip, pearl_vortices, penetrated_disc
from savart.simulate._simulation import Simulation

__all__ = [
    "Simulation",
    "brandt_strip",
    "critical_state",
    "irregular_outline",
    "pearl_vortices",
    "penetrated_disc",
]
