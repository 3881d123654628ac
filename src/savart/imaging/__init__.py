"""Builds K and L from a measurement, calls a solver, and returns currents."""

from savart.imaging.checks._bench import Trial
from savart.imaging.checks._model import Check
from savart.imaging.readout._lines import Profile
from savart.imaging.readout._uncertainty import Uncertainty

__all__ = ["Check", "Profile", "Trial", "Uncertainty"]
