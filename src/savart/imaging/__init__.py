"""Builds K and L from a measurement, calls a solver, and returns currents."""

from savart.imaging._lines import Profile
from savart.imaging._uncertainty import Uncertainty

__all__ = ["Profile", "Uncertainty"]
