"""The smooth prior, alone or under a bound on |J|."""

from savart._types import Progress
from savart.imaging._fit import Fit
from savart.imaging.methods import Method
from savart.imaging.priors._prior import Prior
from savart.imaging.priors._splitting import split_fit
from savart.solvers import Bounded


class Smooth(Prior):
    @property
    def is_linear(self) -> bool:
        return self.jc is None

    def refit(self, smooth: Fit, method: Method, progress: Progress) -> Fit:
        if self.jc is None:
            return smooth
        progress("Applying the bound")
        return split_fit(smooth, self, Bounded)
