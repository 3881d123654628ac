"""What a method is, and what it states about itself."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from savart._types import Array
from savart.imaging._fit import MapSolution
from savart.imaging._imaging_problem import ImagingProblem
from savart.imaging._known import with_known_currents
from savart.solvers import Rule, Solution, Status

Wavevector = tuple[Array, Array]  # (kx, ky) in radians per metre


class Method(ABC):
    """A way to minimise the quadratic objective of an `ImagingProblem`.

    Attributes
    ----------
    open_edges
        The boundary condition that it uses when the user asks for open edges.
    penalty
        The name of the penalty that it minimises, which a user's own solver may change.
    takes_gaps
        Whether it can do without some pixels, and so reject outliers and take scattered points.
    takes_start
        Whether it is quicker when it starts from the solution of a like map.
    takes_priors
        Whether a prior may go on from its solution.
    is_linear
        Whether its currents are linear in the data, at a fixed λ.
    gives_currents
        Whether it finds J without differentiating g.
    needs_spectrum
        Whether it uses the map's spectrum. If not, a central crop is enough for the report.
    uses_blas
        Whether it gains from the threads of BLAS, which otherwise slow the transforms down.
    """

    open_edges = "open"
    penalty = "smooth"
    takes_gaps = True
    takes_start = False
    takes_priors = False
    is_linear = True
    gives_currents = False
    needs_spectrum = True
    uses_blas = False

    def solve(self, problem: ImagingProblem, lam: float | Rule) -> Solution:
        if not problem.model.resolves_nothing:
            return with_known_currents(problem, self._solve(problem, lam))
        return MapSolution(
            x=np.zeros(problem.model.size),
            lam=np.inf,
            iterations=0,
            status=Status.LAM_AT_UPPER_END,
            residual=float(np.linalg.norm(problem.data[problem.noise.used])),
            penalty=0.0,
            field=np.zeros(problem.data.shape),
        )

    @abstractmethod
    def _solve(self, problem: ImagingProblem, lam: float | Rule) -> Solution: ...

    def prepare(self, problem: ImagingProblem) -> None:
        """Build the operators in another thread, while the data are still being looked at."""
        return

    def polish(self, problem: ImagingProblem, solution: Solution) -> Solution:
        """Finish a solution that was only good enough to look for outliers in."""
        return solution

    def filter_for(self, problem: ImagingProblem) -> "Method | None":
        """The Fourier filter by which it solves this problem, if it does so by one."""
        return None

    def filter_factors(self, kernel: Array, penalty: Array, k: Wavevector, lam: float) -> Array:
        """The share that the fit keeps of each wave, given the symbols of KᵀK and LᵀL."""
        return kernel / (kernel + lam * penalty)


def allow_uniform_current(solution: Solution, b: Array) -> Solution:
    """The penalty leaves a uniform current free. If that is all there is, no λ is too large."""
    is_explained = solution.residual < 0.9 * np.linalg.norm(b)
    if solution.status == Status.LAM_AT_UPPER_END and is_explained:
        return replace(solution, status=Status.CONVERGED)
    return solution
