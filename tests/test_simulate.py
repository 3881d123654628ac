"""The simulated critical state, against a disc of magpylib's loops."""

import numpy as np
import pytest
from scenes import JC, NV, RADIUS, SHAPE, UM, disc, distance, offsets
from scipy import ndimage

from savart import InputError
from savart.simulate import critical_state, irregular_outline

# The middle one of each three fine pixels lies on a pixel of the map.
FINE = offsets(np.multiply(SHAPE, 3), (UM / 3, UM / 3), np.add((30.3 * UM, 27.8 * UM), UM / 3))
OUTLINE = np.hypot(*FINE) < RADIUS


def simulated(**options):
    return critical_state(OUTLINE, pixel=UM, height=3 * UM, jc=JC, **options)


@pytest.mark.parametrize("axis", [(0, 0, 1), NV, np.eye(3)], ids=["z", "nv", "all"])
def test_a_disc_has_the_field_of_its_loops(axis):
    assert distance(simulated(noise=0, axis=axis).field, disc().field(0, axis=axis)) < 0.02


def test_a_disc_has_the_currents_and_outline_of_its_loops():
    truth = simulated()
    assert truth.error(*disc().j) < 0.08
    assert np.mean(truth.sample != disc().sample) < 0.003


def test_the_error_is_relative():
    truth = simulated()
    assert truth.error(1.1 * truth.jx, 1.1 * truth.jy) == pytest.approx(0.1)


def test_a_thin_film_is_a_sheet_times_its_thickness():
    film, sheet = simulated(noise=0, thickness=1e-3 * UM), simulated(noise=0)
    assert distance(film.field, 1e-3 * UM * sheet.field) < 1e-3


def test_noise_is_a_share_of_the_peak_and_follows_its_seed():
    clean, noisy = simulated(noise=0).field, simulated(noise=0.05).field
    assert np.std(noisy - clean) == pytest.approx(0.05 * np.abs(clean).max(), rel=0.03)
    assert np.array_equal(simulated(noise=0.05).field, noisy)
    assert not np.array_equal(simulated(noise=0.05, rng=1).field, noisy)


@pytest.mark.parametrize("change", [{"oversample": 2}, {"oversample": 0}, {"pixel": (UM, 2 * UM)}])
def test_a_grid_that_would_misplace_the_field_is_refused(change):
    with pytest.raises(InputError, match=next(iter(change))):
        critical_state(OUTLINE, **{"pixel": UM, "height": UM} | change)


def test_the_irregular_outline_is_one_piece_clear_of_the_frame():
    outline = irregular_outline((90, 120))
    assert outline.shape == (90, 120)
    assert ndimage.label(outline)[1] == 1
    assert outline[1:-1, 1:-1].sum() == outline.sum()
    assert irregular_outline((90, 120), fill=0.45).sum() == pytest.approx(
        outline.sum() / 4, rel=0.03
    )
