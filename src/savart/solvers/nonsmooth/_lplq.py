"""ℓp-ℓq minimisation in a generalised Krylov subspace."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from savart._types import Apply
from savart.solvers._linear import precision_of, scale_rows
from savart.solvers._plan import AUTO_MEMORY
from savart.solvers._problem import Problem
from savart.solvers.krylov._stiffness import StiffnessPreconditioner
from savart.solvers.nonsmooth._majorised import Majorised, State, check_power


@dataclass(frozen=True, kw_only=True)
class LpLq(Majorised):
    """Minimise Σ|(Kx − b)ᵢ|ᵖ + λ Σ|(Lx)ᵢ|^q, by majorisation in a growing subspace (MM-GKS).

    Each step replaces both sums by weighted squares, minimises those on the subspace, and adds
    their gradient to it, preconditioned for the weighted L. A rule is asked about the quadratic
    problem, and λ is then set in each step to leave as much misfit, and a little more for the fewer
    modes. `Discrepancy(noise)` sets the misfit itself if p = 2.

    Lanza, Morigi, Reichel and Sgallari, SIAM J. Sci. Comput. 37, S30 (2015).

    Attributes
    ----------
    p, q
        Powers above 0 and up to 2. p = 1 resists outliers. q = 1 keeps jumps or spikes, and less
        does so more, but has local minima.
    groups
        As for `TotalVariation`.
    smoothing
        |t| is taken as √(t² + ε²). In the penalty ε is this share of the root mean square of Lx,
        and in the misfit it is the median of |r|.
    tolerance, max_iterations
        Converged means that the last `max_basis` steps have moved x by less than this share of it.
        Majorisation is slow, so x may lie some ten times as far from the minimiser.
    max_basis
        The most vectors to hold. A full basis is begun anew from x and its last moves.
    stop, history, rng
        As for `Subspace`.
    """

    p: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_power("p", self.p)

    def _data_power(self) -> float:
        return self.p

    def _grow(self, problem: Problem, state: State) -> Iterator[None]:
        K, L, span = problem.K, problem.L, state.span
        inverse: Apply | None = None
        for step in count():
            if step == 1 and state.lam:  # by now λ is known; it serves until the next restart
                inverse = _preconditioner(problem, state)
            pull = K.rmatvec(state.data.pull(span.misfit).astype(precision_of(K)))
            gradient = pull - state.lam * L.rmatvec(state.penalty.pull(L.matvec(span.x)))
            span.add(inverse(gradient) if inverse else gradient)
            yield


def _preconditioner(problem: Problem, state: State) -> Apply:
    K, L = (
        A if term.weights is None else scale_rows(A, term.weights)
        for A, term in ((problem.K, state.data), (problem.L, state.penalty))
    )
    return StiffnessPreconditioner(K, L, AUTO_MEMORY)(state.lam)
