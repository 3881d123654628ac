"""Samples with known currents, and their fields, for trying savart out."""

from savart.simulate._superconductors import (
    Simulation,
    brandt_strip,
    critical_state,
    irregular_outline,
    pearl_vortices,
    penetrated_disc,
)

__all__ = [
    "Simulation",
    "brandt_strip",
    "critical_state",
    "irregular_outline",
    "pearl_vortices",
    "penetrated_disc",
]
