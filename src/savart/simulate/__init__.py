"""Samples with known currents or magnetisation, and their simulated field maps.

They serve to try savart out and to plan an experiment. Each maker takes one `height` or a map of
heights, and a `depth`. `superpose` adds the fields of several samples.
"""

from savart.simulate._closed_forms import brandt_strip, pearl_vortices, penetrated_disc
from savart.simulate._critical_state import critical_state
from savart.simulate._device import device
from savart.simulate._magnet import magnet
from savart.simulate._shapes import flake_with_domains, irregular_outline
from savart.simulate._simulation import MagnetSimulation, Simulation, superpose

__all__ = [
    "MagnetSimulation",
    "Simulation",
    "brandt_strip",
    "critical_state",
    "device",
    "flake_with_domains",
    "irregular_outline",
    "magnet",
    "pearl_vortices",
    "penetrated_disc",
    "superpose",
]
