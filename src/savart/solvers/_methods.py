"""From the names of methods and penalties to solvers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, cast

from savart._errors import InputError, check_choice
from savart._types import Seed
from savart.solvers._base import Solver
from savart.solvers.direct._direct import Direct
from savart.solvers.direct._fourier import Fourier
from savart.solvers.direct._tsvd import TruncatedSVD
from savart.solvers.krylov._cg import CG, CGNE
from savart.solvers.krylov._gmres import GMRES
from savart.solvers.krylov._golub_kahan import GolubKahan
from savart.solvers.krylov._subspace import Subspace
from savart.solvers.nonsmooth._adaptive import Adaptive
from savart.solvers.nonsmooth._lplq import FLSQR, LpLq
from savart.solvers.nonsmooth._total_variation import Bounded, TotalVariation

# Every method that has a name, for `savart.solve` and `savart.reconstruct` alike.
METHODS: dict[str, Callable[[], Solver]] = {
    "direct": Direct,
    "cg": CG,
    "cgne": CGNE,
    "hybrid": Subspace,
    "golub-kahan": GolubKahan,
    "gmres": GMRES,
    "tsvd": TruncatedSVD,
    "lplq": LpLq,
    "flsqr": FLSQR,
    "fft": partial(Fourier, window="tikhonov"),
    "hann": partial(Fourier, window="hann"),
    "fft-j": partial(Fourier, window="currents"),
}
# The methods for any problem. The Fourier filters are left out, as they need a periodic one.
SOLVERS = {name: kind for name, kind in METHODS.items() if isinstance(kind, type)}
_PENALTIES: dict[str, type[Solver]] = {"tv": TotalVariation, "adaptive": Adaptive}


def method_for(method: str | Solver, penalty: str, bounds: object) -> str | Solver:
    """`method`, or the solver that a penalty or bounds bring with them."""
    check_choice("penalty", penalty, ("smooth", *_PENALTIES))
    own = _PENALTIES.get(penalty)
    if method == "auto" and (own or bounds is not None):
        method = (own or Bounded)()
    if own and not isinstance(method, own):
        raise InputError(f'penalty="{penalty}" has its own solver; leave method out.')
    if bounds is not None and not isinstance(method, Bounded | TotalVariation):
        raise InputError('bounds have their own solver; leave method out. The penalty may be "tv".')
    return method


def resolve_solver(method: object, *, rng: Seed = 0, **settings: Any) -> Solver:
    """The solver that a name or a solver object stands for, with the `settings` that are not None.

    An `rng` other than 0 replaces the solver's own. "auto" is for the caller to settle.
    """
    if isinstance(method, type):
        raise InputError(f"method is a class; pass an instance, {method.__name__}().")
    if not isinstance(method, Solver):
        check_choice("method", method, ["auto", *METHODS])
        method = METHODS["hybrid" if method == "auto" else cast(str, method)]()
    known = getattr(method, "__dataclass_fields__", ())
    given = {name: value for name, value in settings.items() if value is not None}
    if unknown := [name for name in given if name not in known]:
        raise InputError(
            f"{type(method).__name__} has no use for `{unknown[0]}`. Leave it out, or use an "
            "iterative method such as 'hybrid'."
        )
    given |= {"rng": rng} if rng != 0 and "rng" in known else {}
    return replace(cast(Any, method), **given) if given else method
