"""What a prior is, and those that have nothing to learn: smooth, and total variation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from savart._errors import InputError
from savart._types import Array, Progress
from savart.imaging._fit import Fit, MapSolution
from savart.imaging.currents._currents import CurrentLayer
from savart.imaging.currents._penalty import shared_among_pixels
from savart.imaging.methods import Method
from savart.operators import Stacked
from savart.solvers import Auto, Ball, Bounded, Rule, TotalVariation

_SPLITTING_TOLERANCE = 0.007
_MOST_SPLITTING_STEPS = 1500


@dataclass(frozen=True, eq=False)
class Prior(ABC):
    """Refits a smooth fit under another penalty.

    Attributes
    ----------
    name
        Its name in `PRIORS`.
    lam, jc, max_iterations
        As the user gave them to `savart.reconstruct`.
    grows_mask
        Whether the mask gets a fringe of one pixel.
    keeps_lam
        Whether the result's λ is that of the smooth fit.
    learns
        Whether it learns weights for the penalty, which also show the sample's outline.
    has_posterior
        Whether the whole error can be stated.
    """

    name: str
    lam: float | Rule
    jc: Array | None = None
    max_iterations: int | None = None
    grows_mask: ClassVar[bool] = True
    keeps_lam: ClassVar[bool] = True
    learns: ClassVar[bool] = False
    has_posterior: ClassVar[bool] = True

    @property
    def is_linear(self) -> bool:
        """Whether the result is the smooth fit itself, and so linear in the data at a fixed λ."""
        return False

    @property
    def smooth_lam(self) -> float | Rule:
        """The λ, or the rule, for the smooth fit that comes first."""
        return self.lam if self.keeps_lam or isinstance(self.lam, Rule) else Auto()

    @abstractmethod
    def refit(self, smooth: Fit, method: Method, progress: Progress) -> Fit: ...

    def name_of(self, learnt: tuple[Any, ...]) -> str:
        """What a result reports as its `prior`, given what was learnt about each source."""
        return next((weights.name for weights in learnt if weights), self.name)

    def _split(
        self,
        smooth: Fit,
        solver: Callable[..., Any],
        *,
        shares_corners: bool = False,
        **options: Any,
    ) -> Fit:
        """Hand a quadratic fit to an operator-splitting solver, for terms that are not smooth."""
        problem = smooth.problem
        source, *others = problem.model.sources
        if others or type(source) is not CurrentLayer or source.known:
            raise InputError(
                'jc and penalty="tv" take one layer of currents, without contacts or known '
                'currents. Use penalty="auto" (--penalty auto), which keeps edges too.'
            )
        regulariser = problem.regularisers[0]
        lam = smooth.solution.lam
        dtype = problem.precision(lam)
        matrices = problem.matrices(dtype)
        if (damping := regulariser.penalty.damping_rows(dtype)) is not None:
            # These rows stay quadratic. So they join K, with data that are zero and not counted.
            added = (0, damping.shape[0])
            matrices = replace(
                matrices,
                K=Stacked(matrices.K, float(np.sqrt(lam)) * damping),
                b=np.pad(matrices.b, added),
                L=regulariser.penalty.curvature_rows(dtype),
                observed=np.pad(problem.noise.used.ravel(), added),
            )
        if shares_corners:
            matrices = replace(
                matrices, L=shared_among_pixels(matrices.L, source.region.cells.shape)
            )
        bound = None
        if self.jc is not None:
            limit = source.region.in_window(np.broadcast_to(self.jc, source.region.shape))
            bound = Ball(source.current_operator(dtype), 2, limit.ravel().astype(dtype))
        # Under a bound, the rim's pixels cannot make up for the current that a mask cuts off. So a
        # masked fit may miss the data by more before the bound is called too tight.
        misfit = 0.03
        if source.region.is_masked:
            misfit = np.clip(0.1 / problem.model.height_in_pixels, 0.03, 0.1)
        steps = self.max_iterations or _MOST_SPLITTING_STEPS
        solution = solver(
            tolerance=_SPLITTING_TOLERANCE, max_iterations=steps, misfit=misfit
        ).refine(
            matrices,
            MapSolution.of(smooth.solution, dof=smooth.dof, dtype=np.float64, field=None),
            bound=bound,
            preconditioner=partial(regulariser.preconditioner, dtype),
            **options,
        )
        fit = Fit.of(problem, replace(solution, lam=lam), smooth.steps)
        return replace(fit, solution=MapSolution.of(solution), dof=smooth.dof)


class SmoothPrior(Prior):
    """λ Σ|∇J|², alone or under a bound on |J|."""

    @property
    def is_linear(self) -> bool:
        return self.jc is None

    def refit(self, smooth: Fit, method: Method, progress: Progress) -> Fit:
        if self.jc is None:
            return smooth
        progress("Applying the bound")
        return self._split(smooth, Bounded)


class TotalVariationPrior(Prior):
    """λ Σ|∇J|, which keeps jumps in J. A number as `lam` is this penalty's own weight."""

    # A jump in J is free only at the mask's rim, so the rim must stay where the user put it.
    grows_mask = False
    keeps_lam = False
    has_posterior = False

    def refit(self, smooth: Fit, method: Method, progress: Progress) -> Fit:
        progress("Sharpening")
        weight = None if isinstance(self.lam, Rule) else self.lam
        is_own = "L" not in smooth.problem.overrides
        solver = partial(TotalVariation, groups=6 if is_own else 3)
        return self._split(smooth, solver, shares_corners=is_own, weight=weight)
