"""The sensor's height, from the data."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from savart._types import Array
from savart.imaging._cleaning import Cleaned, Progress, fit_cleanly
from savart.imaging._fitter import Fitter


def fit_height(fitter, reading, usable, clipped, progress):
    return fitter.setup.height, np.inf, None
