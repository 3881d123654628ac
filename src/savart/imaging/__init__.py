"""Builds K and L from a measurement, calls a solver, and returns currents."""

from savart.imaging.readout._lines import Profile
from savart.imaging.readout._uncertainty import Uncertainty

__all__ = ["Profile", "Uncertainty"]
