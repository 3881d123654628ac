"""Total variation: λ Σ|∇J|, which keeps jumps in J."""

from functools import partial

from savart._types import Progress
from savart.imaging._fit import Fit
from savart.imaging.methods import Method
from savart.imaging.priors._prior import Prior
from savart.imaging.priors._splitting import split_fit
from savart.solvers import Auto, Rule, TotalVariation


class Variation(Prior):
    """A number as `lam` is total variation's own weight."""

    grows_mask = False  # a jump is free at the rim alone, so the rim had better be there

    @property
    def smooth_lam(self) -> float | Rule:
        return self.lam if isinstance(self.lam, Rule) else Auto()

    def refit(self, smooth: Fit, method: Method, progress: Progress) -> Fit:
        progress("Sharpening")
        weight = None if isinstance(self.lam, Rule) else self.lam
        return split_fit(smooth, self, partial(TotalVariation, groups=3), weight=weight)
