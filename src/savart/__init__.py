"""Currents from magnetic field maps, and regularised linear inverse problems."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from savart._errors import CodedWarning, InputError, SavartWarning

if TYPE_CHECKING:  # Editors and type checkers cannot see names that load on first use.
    from savart._axes import direction as direction
    from savart._magnetisation import CurrentsPart as CurrentsPart
    from savart._magnetisation import Magnetisation as Magnetisation
    from savart._magnetisation import MagnetPart as MagnetPart
    from savart._map_problem import MapProblem as MapProblem
    from savart._reconstruct import assemble as assemble
    from savart._reconstruct import reconstruct as reconstruct
    from savart._reconstruct import reconstruct_points as reconstruct_points
    from savart._result import Result as Result
    from savart._result import load_result as load_result
    from savart._series import Series as Series
    from savart._series import reconstruct_series as reconstruct_series
    from savart._threads import set_threads as set_threads
    from savart.imaging._response import response_from_dipole as response_from_dipole
    from savart.imaging._sources import Currents as Currents
    from savart.imaging._sources import Magnet as Magnet
    from savart.io import read_map as read_map
    from savart.operators import Response as Response
    from savart.solvers import Solution as Solution
    from savart.solvers import Status as Status
    from savart.solvers import solve as solve

    from . import imaging, io, operators, plot, problems, simulate, solvers  # noqa: F401

__version__ = "0.3.0"

# The public names in each module. They load on first use, so that `savart --help` imports no
# numerical library.
_NAMES = {
    "_axes": ["direction"],
    "_magnetisation": ["CurrentsPart", "MagnetPart", "Magnetisation"],
    "_map_problem": ["MapProblem"],
    "_reconstruct": ["assemble", "reconstruct", "reconstruct_points"],
    "_result": ["Result", "load_result"],
    "_series": ["Series", "reconstruct_series"],
    "_threads": ["set_threads"],
    "imaging._response": ["response_from_dipole"],
    "imaging._sources": ["Currents", "Magnet"],
    "io": ["read_map"],
    "operators": ["Response"],
    "solvers": ["Solution", "Status", "solve"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
_PACKAGES = ("imaging", "io", "operators", "plot", "problems", "simulate", "solvers")

__all__ = ["CodedWarning", "InputError", "SavartWarning", *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"savart.{_HOMES[name]}"), name)
    if name in _PACKAGES:
        return import_module(f"savart.{name}")
    raise AttributeError(f"module 'savart' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_PACKAGES])
