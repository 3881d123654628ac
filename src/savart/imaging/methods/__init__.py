"""Ways to solve a problem, each an object that states what it can do."""

from typing import Any

from savart._errors import check_choice
from savart.imaging.methods._filters import CurrentFilter, Filter, HannFilter
from savart.imaging.methods._hybrid import Automatic, Hybrid
from savart.imaging.methods._method import Method
from savart.imaging.methods._plain import Plain
from savart.solvers import SOLVERS, Rule, Solver

# Every other solver, by name or as an object, is a `Plain` method.
METHODS: dict[str, type[Method]] = {
    "auto": Automatic,
    "hybrid": Hybrid,
    "fft": Filter,
    "hann": HannFilter,
    "fft-j": CurrentFilter,
}


def resolve_method(method: str | Solver, lam: float | Rule, **settings: Any) -> Method:
    """`settings` are those that `savart.solve` hands on to a solver."""
    if not isinstance(method, str):
        return Plain(method, lam, **settings)
    check_choice("method", method, METHODS | SOLVERS)
    return METHODS.get(method, Plain)(method, lam, **settings)
