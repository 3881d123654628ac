"""The few rules by which the noise model tells a finding from chance."""

import numpy as np

from savart._types import Array

MARGIN = 10.0  # One quantity clearly outweighs another if it is this many times as great.
NEGLIGIBLE = 0.05  # a relative change in a power
MEDIAN_SQUARE = 0.4549  # of a standard normal variable
# The variance of the logarithm of a mean power, times its samples. It would be 2 if they were
# independent, but a filter correlates them.
_LOG_VARIANCE = 12.0


def chance(count: float) -> float:
    """The number of sigmas that hardly any set of `count` Gaussian values reaches."""
    return float(np.sqrt(2 * np.log(max(count, 2))) + 1)


def log_error(samples: Array) -> Array:
    """One sigma in the logarithm of a power that is averaged over so many samples."""
    return np.sqrt(_LOG_VARIANCE / samples) + NEGLIGIBLE


def any_stands_out(ratios: Array, samples: Array) -> bool:
    """Whether any of these ratios of a mean power to the expected one is beyond chance."""
    return bool(np.any(ratios > np.exp(chance(ratios.size) * log_error(samples))))
