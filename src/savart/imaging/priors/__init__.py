"""What is assumed of the currents. Each prior goes on from the smooth fit of the cleaned data."""

from savart.imaging.priors._adaptive import Adaptive, Best
from savart.imaging.priors._prior import Prior
from savart.imaging.priors._smooth import Smooth
from savart.imaging.priors._variation import Variation

PRIORS: dict[str, type[Prior]] = {
    "smooth": Smooth,
    "tv": Variation,
    "adaptive": Adaptive,
    "auto": Best,
}
