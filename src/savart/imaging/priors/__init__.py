"""What is assumed of the sources. Each prior goes on from the smooth fit of the cleaned data."""

from savart.imaging.priors._adaptive import AdaptivePrior, AutomaticPrior
from savart.imaging.priors._prior import Prior, SmoothPrior, TotalVariationPrior

__all__ = ["PRIORS", "AutomaticPrior", "Prior"]

PRIORS: dict[str, type[Prior]] = {
    "smooth": SmoothPrior,
    "tv": TotalVariationPrior,
    "adaptive": AdaptivePrior,
    "auto": AutomaticPrior,
}
