"""Error bars for the whole error, against the true currents."""

from functools import cache

import numpy as np
import pytest
from scenes import CENTRE, CURRENT, JC, RADIUS, UM, currents, disc, disc_result, lead
from scipy import ndimage

import savart

ACROSS = (55 * UM, 27 * UM), (5 * UM, 27 * UM)


def misses(scene, result, bars):
    return np.abs(currents(result) - scene.j)[:, scene.sample] / [
        bars.jx[scene.sample],
        bars.jy[scene.sample],
    ]


@cache
def disc_bars():
    return disc_result().uncertainty(total=True, samples=16)


def test_the_whole_error_covers_the_truth_where_the_noise_does_not():
    noise = disc_result().uncertainty(samples=16)
    total = misses(disc(), disc_result(), disc_bars())
    assert np.mean(total < 2) > 0.9 > np.mean(misses(disc(), disc_result(), noise) < 2)
    assert 0.3 < np.sqrt(np.mean(total**2)) < 1.6
    assert (disc_bars().total, noise.total) == (True, False)
    assert "the whole error" in repr(disc_bars())
    assert "the noise alone" in repr(noise)


def test_the_moment_and_profiles_have_bars():
    missed = disc_result().moment() - JC * np.pi * RADIUS**3 / 3
    assert abs(missed) < 3 * disc_bars().moment() < 0.03 * disc_result().moment()
    profile = disc_result().profile((0, 28 * UM), (63 * UM, 28 * UM), errors=disc_bars())
    np.testing.assert_allclose(profile.jy_error, disc_bars().jy[28], atol=1e-6 * JC)


@pytest.mark.parametrize("penalty", ["smooth", "auto"])
def test_the_bar_of_a_current_covers_the_unknown_outside(penalty, tmp_path):
    scene = lead(angle=0.5)
    scene.unmasked().invert_quietly(penalty=penalty).save(tmp_path / "lead.npz")
    result = savart.load_result(tmp_path / "lead.npz")
    bar = result.uncertainty(total=True, samples=2).current_through(*ACROSS)
    assert abs(result.current_through(*ACROSS) - CURRENT) < 2.5 * bar < 0.8 * CURRENT


def test_the_guess_under_a_gap_is_covered():
    field, gap = disc().field(), np.s_[16:40, 34:58]
    field[gap] = np.nan
    result = disc().invert_quietly(field)
    assert [warning.code for warning in result.warnings] == ["not_measured"]
    bars, missed = result.uncertainty(total=True, samples=8), np.abs(result.jy - disc().j[1])
    assert np.mean(missed[gap] <= 2 * bars.jy[gap]) > 0.85


def test_a_height_fitted_under_a_loose_mask_holds_and_enters_the_bars():
    loose = ndimage.binary_dilation(disc().sample, iterations=2)
    result = disc().invert(sample=loose, height=4 * UM, fit_height=True)
    assert abs(result.height - 3 * UM) < 2.5 * result.height_error < 0.6 * UM
    fixed = disc().invert(sample=loose, height=result.height)
    bars = [r.uncertainty(total=True, samples=2) for r in (result, fixed)]
    fitted, given = (b.current_through(CENTRE, (60 * UM, CENTRE[1])) for b in bars)
    assert fitted > 1.1 * given


@pytest.mark.parametrize("options", [{"jc": 1.05 * JC}, {"lam": 1e-24}])
def test_a_bound_or_too_large_a_lam_is_covered(options):
    result = disc().invert_quietly(**options)
    assert np.mean(misses(disc(), result, result.uncertainty(total=True, samples=8)) < 2) > 0.85


def test_total_variation_is_refused():
    with pytest.raises(savart.InputError, match='penalty="auto"'):
        disc().invert(penalty="tv").uncertainty(total=True)
