"""A linear inverse problem in the form that solvers take."""

from collections.abc import Callable
from dataclasses import dataclass

from scipy.sparse.linalg import LinearOperator

from savart._types import Array

Apply = Callable[[Array], Array]


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """Minimise ‖Kx − b‖² + λ‖Lx‖², with any weights already folded into K and b.

    Attributes
    ----------
    K, L
        Anything with `shape`, `dtype`, `matvec` and `rmatvec`. Iterative solvers work in the
        precision of `K.dtype`.
    observed
        False for rows of weight zero, where K and b are zero. None if all rows count.
    x0
        A start guess. It never changes the objective.
    preconditioner
        Maps λ to a function that applies an approximate inverse of KᵀK + λLᵀL.
    lam_guess, lam_bounds
        Where to start and to confine the search for λ, if the caller knows better than the
        norms of K and L.
    colour
        Maps white noise to noise with the correlation C of the data's (unit diagonal). Trace
        probes pass through it, so that rules see tr AC in place of tr A.
    truth
        The true x, for the error in a history.
    """

    K: LinearOperator
    b: Array
    L: LinearOperator
    observed: Array | None = None
    x0: Array | None = None
    preconditioner: Callable[[float], Apply] | None = None
    lam_guess: float | None = None
    lam_bounds: tuple[float, float] | None = None
    colour: Apply | None = None
    truth: Array | None = None

    @property
    def size(self) -> int:
        """The number of observations."""
        return self.b.size if self.observed is None else int(self.observed.sum())
