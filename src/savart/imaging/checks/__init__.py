"""Reasons to doubt a reconstruction. Each is a `CodedWarning`."""

from collections.abc import Iterator

from savart._errors import CodedWarning
from savart.imaging._fit import Fit
from savart.imaging._setup import Setup
from savart.imaging.checks._data import check_data
from savart.imaging.checks._frame import check_frame
from savart.imaging.checks._model_tests import (
    check_model,
    check_sharpness,
    model_tests,
    names_a_mistake,
)
from savart.imaging.checks._setup import check_setup
from savart.imaging.checks._sources import check_sources

__all__ = ["check_fit", "check_setup", "model_tests", "names_a_mistake"]

SYMPTOMS = check_data, check_frame, check_sources, check_sharpness


def check_fit(setup: Setup, smooth: Fit, final: Fit) -> Iterator[CodedWarning]:
    """A bound or TV would hide faults that the `smooth` fit shows. A learnt prior cures some."""
    fit = final if final.problem.learnt else smooth
    for symptom in SYMPTOMS:
        yield from symptom(fit)
    yield from check_model(setup, smooth, fit)
