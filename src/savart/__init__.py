"""Currents from magnetic field maps, and regularised linear inverse problems."""

from importlib import import_module
from typing import Any

from savart._errors import InputError, SavartWarning

__version__ = "0.2.0"

# Names load on first use, so that `savart --help` imports no numerical library.
_HOMES = {
    "assemble": "_reconstruct",
    "direction": "_axes",
    "Magnetisation": "_magnetisation",
    "MapProblem": "_problem",
    "Response": "operators",
    "Result": "_result",
    "load_result": "_result",
    "reconstruct": "_reconstruct",
    "reconstruct_points": "_reconstruct_points",
    "reconstruct_series": "_series",
    "Series": "_series",
    "response_from_dipole": "imaging._response",
    "set_threads": "_threads",
    "Solution": "solvers",
    "Status": "solvers",
    "solve": "solvers",
    "read_map": "io",
}
_PACKAGES = ("imaging", "io", "operators", "plot", "problems", "simulate", "solvers")

__all__ = ["InputError", "SavartWarning", *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"savart.{_HOMES[name]}"), name)
    if name in _PACKAGES:
        return import_module(f"savart.{name}")
    raise AttributeError(f"module 'savart' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_PACKAGES])
