"""Total variation and the bound on |J|."""

import numpy as np
import pytest
from scenes import CURRENT, JC, SHAPE, UM, currents, disc, disc_result, distance, lead, offsets

import savart
from savart.simulate import critical_state, irregular_outline


def test_total_variation_keeps_the_jumps_of_a_critical_state():
    truth = critical_state(np.pad(np.ones((120, 150), bool), 15), pixel=UM, height=3 * UM)
    smooth, sharp = (
        savart.reconstruct(truth.field, pixel=UM, height=3 * UM, sample=truth.sample, penalty=name)
        for name in ("smooth", "tv")
    )
    assert truth.error(sharp.jx, sharp.jy) < 0.6 * truth.error(smooth.jx, smooth.jy)
    assert not sharp.j[~truth.sample].any()


def test_total_variation_converges_under_a_high_sensor():
    truth = critical_state(irregular_outline((768, 768)), pixel=UM, height=10 * UM)
    result = savart.reconstruct(
        truth.field, pixel=UM, height=10 * UM, sample=truth.sample, penalty="tv"
    )
    assert result.status.ok
    assert result.iterations < 200
    assert truth.error(result.jx, result.jy) < 0.08


def test_total_variation_finds_the_rims_of_a_lead_through_open_edges():
    scene = lead().unmasked()
    assert scene.error(scene.invert(penalty="tv")) < 0.7 * scene.error(scene.invert())


def test_total_variation_favours_no_direction():
    scene = disc().unmasked()
    field = scene.field()
    result, turned = (scene.invert(values, penalty="tv") for values in (field, field.T))
    assert distance(turned.j.T, result.j) < 0.01
    x, y = offsets()
    rim, diagonal = abs(np.hypot(x, y) - 17.5 * UM) < UM, abs(x * y) > 0.35 * (x**2 + y**2)
    assert result.mean_j(rim & diagonal) == pytest.approx(result.mean_j(rim & ~diagonal), rel=0.04)


def test_total_variation_respects_a_noise_map():
    scene = lead().unmasked()
    sigma = np.where(np.random.default_rng(3).random(SHAPE) < 0.3, 30.0, 1.0)
    field = scene.field(colour=lambda white: white * sigma)
    weighted = scene.invert(field, penalty="tv", noise=sigma)
    assert scene.error(weighted) < 1.5 * scene.error(scene.invert(penalty="tv"))


@pytest.mark.parametrize("penalty", ["smooth", "tv"])
def test_the_true_jc_holds_and_improves_the_currents(penalty):
    scene = disc().unmasked()
    free, bounded = scene.invert(penalty=penalty), scene.invert(penalty=penalty, jc=JC)
    assert bounded.j.max() <= 1.01 * JC < free.j.max()
    assert scene.error(bounded) < scene.error(free)


def test_the_true_jc_raises_no_doubt_with_a_mask():
    assert disc().invert_quietly(jc=JC).warnings == ()


def test_total_variation_converges_on_a_uniform_lead_below_its_bound():
    field, sample = (values[:20, 16:44] for values in (lead().field(), lead().sample))
    result = lead().invert_quietly(field, sample=sample, penalty="tv", jc=1.05 * CURRENT / 12e-6)
    assert result.status.ok


@pytest.mark.parametrize("penalty", ["smooth", "tv"])
def test_a_map_of_jc_holds_pixel_by_pixel(penalty):
    scene, south = disc(), offsets()[1] < 0
    jc = np.where(scene.sample, np.where(south, 1.05 * JC, np.inf), 0)
    result = scene.unmasked().invert(jc=jc, penalty=penalty)
    assert np.all(result.j <= 1.01 * jc)
    assert result.j[~south].max() > 1.1 * JC
    assert scene.error(result) < 0.12


def test_a_bound_that_is_never_reached_changes_nothing():
    assert distance(currents(disc().invert(jc=10 * JC)), currents(disc_result())) < 3e-3


@pytest.mark.parametrize("penalty", ["smooth", "tv"])
def test_a_bound_too_low_for_the_data_still_holds_and_is_doubted(penalty):
    result = disc().invert_quietly(jc=0.7 * JC, penalty=penalty)
    assert result.status == savart.Status.INFEASIBLE
    assert "cannot be fitted under the bound" in result.warnings[0]
    assert result.j.max() <= 1.01 * 0.7 * JC
