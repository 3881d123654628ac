"""Builds K and L from a measurement, runs a solver, and reads out the currents."""

from savart.imaging.checks._model_tests import Check
from savart.imaging.checks._trials import Trial
from savart.imaging.fitting._parameters import Fitted
from savart.imaging.readout._parts import Profile
from savart.imaging.readout._uncertainty import Uncertainty

__all__ = ["Check", "Fitted", "Profile", "Trial", "Uncertainty"]
