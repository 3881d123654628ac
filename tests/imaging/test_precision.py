import numpy as np
import pytest

from savart.imaging._setup import Setup


@pytest.mark.parametrize(("radius", "double"), [(0, False), (20, False), (160, True)])
def test_a_wide_gap_is_solved_in_double_precision(radius, double):
    # In single precision such a patch, with 30% of a 2048² map missing, gave wild currents.
    used = np.hypot(*(np.indices((512, 512)) - 256))[None] >= radius
    symbols = Setup(pixel=1e-6, height=5e-6, edges="closed").model((512, 512)).symbols
    assert symbols.precision(used, lam=1e-28) == (np.float64 if double else np.float32)
