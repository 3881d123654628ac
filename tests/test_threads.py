import numpy as np
import pytest

import savart
from savart.operators import BiotSavart
from savart.simulate import critical_state, irregular_outline


@pytest.fixture(autouse=True)
def _default_threads():
    yield
    savart.set_threads(None)


@pytest.mark.parametrize("masked", [True, False])
def test_the_thread_count_does_not_change_the_currents(masked):
    truth = critical_state(irregular_outline((251, 257)), pixel=1e-6, height=3e-6, oversample=1)
    found = []
    for count in (1, 2):
        savart.set_threads(count)
        sample = truth.sample if masked else None
        found.append(savart.reconstruct(truth.field, pixel=1e-6, height=3e-6, sample=sample))
    np.testing.assert_allclose(found[0].jx, found[1].jx, atol=1e-3 * found[0].j.max())
    assert truth.error(found[1].jx, found[1].jy) < 0.1


@pytest.mark.parametrize("count", [0, -1, 1.5, "2"])
def test_a_bad_thread_count_is_refused(count):
    with pytest.raises(savart.InputError, match="thread count"):
        savart.set_threads(count)


@pytest.mark.parametrize(
    "options", [{}, {"axis": (1, 1, 1)}, {"edges": "closed", "window": np.s_[30:-50, 20:-70]}]
)
def test_short_padding_of_large_single_precision_maps_loses_nothing(options):
    single, double = (
        BiotSavart((400, 380), pixel=1, height=2, dtype=dtype, **options)
        for dtype in (np.float32, np.float64)
    )
    rng = np.random.default_rng(0)
    g, field = 1 + rng.random(single.shape[1]), rng.standard_normal(single.shape[0])
    for found, exact in ((single @ g, double @ g), (single.H @ field, double.H @ field)):
        np.testing.assert_allclose(found, exact, atol=1e-5 * np.abs(exact).max())
