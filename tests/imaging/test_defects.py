"""Missing pixels, outliers, backgrounds and correlated noise."""

import numpy as np
import pytest
from scenes import (
    CURRENT,
    JC,
    NV,
    SHAPE,
    UM,
    along_rows,
    blurred,
    currents,
    disc,
    disc_result,
    distance,
    eddy,
    lead,
    offsets,
)
from scipy.constants import mu_0

import savart
from savart.imaging.currents import _gap_correction

HOT = ([3, 12, 28, 30, 41, 55], [60, 22, 31, 12, 40, 0])


def change(result):
    return distance(currents(result), currents(disc_result()))


@pytest.mark.parametrize(
    "gap",
    [np.s_[28, 30], np.s_[::7], np.s_[:, 20:22], np.s_[14:24, 24:36], np.s_[:12, :20]],
    ids=["pixel", "rows", "columns", "patch", "corner"],
)
def test_missing_data_are_left_out_and_filled_in(gap):
    scene, field = disc(), disc().field()
    field[gap] = np.nan
    result = scene.invert(field)
    assert change(result) < 0.04
    assert np.abs(result.predicted - scene.b[2])[gap].max() < 0.04 * scene.peak
    assert not result.rejected.any()


def test_convergence_stays_quick_with_a_large_dead_patch():
    scene, field = eddy(), eddy().field()
    field[6:36, 6:28] = np.nan
    assert scene.invert_quietly(field).iterations < 50


@pytest.mark.parametrize("gap", [np.s_[-8:, -8:], np.s_[:8, 20:40]], ids=["corner", "edge"])
def test_a_forgotten_applied_field_is_told_where_a_gap_meets_the_frame(gap):
    scene = eddy()
    field = scene.field() + scene.peak
    field[gap] = np.nan
    assert "applied_field" in " ".join(scene.invert_quietly(field).warnings)
    cured = scene.invert(field, applied_field=scene.peak)
    assert distance(currents(cured), currents(scene.invert())) < 0.07


def test_dead_corners_at_an_open_frame_add_no_large_currents():
    x, y = offsets((128, 128), centre=(63.5 * UM, 63.5 * UM))
    height, half_width, density = 2 * UM, 3 * UM, 50.0
    near, far = ((y + side * half_width) ** 2 + height**2 for side in (-1, 1))
    field = mu_0 * density / (4 * np.pi) * np.log(near / far)
    field += np.random.default_rng(0).normal(0, 0.02 * field.max(), field.shape)
    seen = np.hypot(x, y) < 64 * UM
    result = savart.reconstruct(np.where(seen, field, np.nan), pixel=UM, height=height)
    assert result.j[seen & (abs(y) > 3 * half_width)].mean() < 0.04 * density


def test_infinite_and_masked_values_count_as_missing():
    field, gap = disc().field(), np.eye(*SHAPE, dtype=bool)
    expected = disc().invert(np.where(gap, np.nan, field)).g
    assert np.array_equal(disc().invert(np.where(gap, np.inf, field)).g, expected)
    assert np.array_equal(disc().invert(np.ma.array(field, mask=gap)).g, expected)


def test_a_noise_map_weights_the_pixels_whatever_its_scale():
    scene = eddy()
    sigma = np.where(np.random.default_rng(3).random(SHAPE) < 0.3, 30.0, 1.0)
    field = scene.field(2e-3, colour=lambda white: white * sigma)
    weighted = scene.invert(field, noise=sigma)
    assert scene.error(weighted) < 0.5 * scene.error(scene.invert(field, reject_outliers=False))
    assert weighted.noise == pytest.approx(2e-3 * scene.peak, rel=0.1)
    assert not weighted.rejected.any()
    assert distance(scene.invert(field, noise=1e-9 * sigma).g, weighted.g) < 1e-3


def test_clipped_pixels_are_reported_and_can_be_left_out():
    scene, field = disc(), disc().field()
    limit = 0.75 * scene.peak
    kept = scene.invert_quietly(field.clip(max=limit))
    dropped = scene.invert(field.clip(max=limit), exclude_clipped=True)
    assert np.array_equal(kept.clipped, field >= limit)
    assert "clipped" in " ".join(kept.warnings)
    assert change(dropped) < 0.5 * change(kept)


def test_coarse_digitisation_is_not_clipping():
    step = 0.02 * disc().peak
    assert not disc().invert(np.round(disc().field() / step) * step).clipped.any()


@pytest.mark.parametrize("size", [0.2, -3, 1e4])
@pytest.mark.parametrize("scene", [disc(), disc().unmasked()], ids=["masked", "unmasked"])
def test_hot_pixels_are_found_and_do_no_harm(scene, size):
    field = scene.field()
    field[HOT] += size * scene.peak
    result = scene.invert(field)
    assert result.rejected[HOT].all()
    assert result.rejected.sum() <= 12
    assert distance(currents(result), currents(scene.invert())) < 0.02


@pytest.mark.parametrize(
    ("scene", "speck", "size"),
    [
        pytest.param(disc(), np.s_[20:22, 36:38], -0.3, id="faint, on a masked sample"),
        pytest.param(disc(), np.s_[4:8, 4:8], 1, id="beside a masked sample"),
        pytest.param(disc().unmasked(), np.s_[20:23, 36:39], -1, id="on a sample"),
        pytest.param(disc(), np.s_[20:22, 36:38], 1, id="2 wide, masked"),
        pytest.param(disc(), np.s_[20:23, 36:39], 1, id="3 wide, masked"),
        pytest.param(disc().unmasked(), np.s_[4:7, 4:7], 1, id="near a corner"),
    ],
)
def test_dust_is_found_whole(scene, speck, size):
    dust = np.zeros(SHAPE, bool)
    dust[speck] = True
    result = scene.invert(scene.field() + size * scene.peak * dust)
    assert result.rejected[dust].all()
    assert result.rejected.sum() < 3 * dust.sum()
    assert distance(currents(result), currents(scene.invert())) < 0.03


def test_rejection_can_be_switched_off():
    field = disc().field()
    field[HOT] += 3 * disc().peak
    result = disc().invert_quietly(field, reject_outliers=False)
    assert not result.rejected.any()
    assert change(result) > 0.03


@pytest.mark.parametrize("masked", [True, False], ids=["masked", "unmasked"])
@pytest.mark.parametrize("noise", [1e-4, 1e-2])
@pytest.mark.parametrize("height", [0.5 * UM, UM])
def test_clean_sharp_maps_lose_under_a_thousandth_of_their_pixels(height, noise, masked):
    scene = disc(height, 8 * UM) if masked else disc(height, 8 * UM).unmasked()
    assert scene.invert_quietly(scene.field(noise)).rejected.mean() < 1e-3


@pytest.mark.parametrize("noise", [1e-4, 1e-3])
def test_a_clean_map_whose_currents_reach_the_frame_keeps_its_corners(noise):
    scene = eddy(shape=(48, 48), height=UM)
    assert scene.invert(scene.field(noise)).rejected.mean() < 1e-3


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_a_polynomial_background_is_fitted_with_the_currents(degree):
    scene, (x, y) = disc(), np.array(offsets()) / (30 * UM)
    background = scene.peak * sum([2 + 0 * x, x - 0.5 * y, x * y + 0.7 * y**2][: degree + 1])
    result = scene.invert(scene.field() + background, background=degree)
    assert change(result) < 0.02
    assert np.std(result.residual) == pytest.approx(0.01 * scene.peak, rel=0.05)


def test_a_background_far_above_the_signal_costs_no_precision():
    assert change(disc().invert(disc().field() + 1e5 * disc().peak, background=0)) < 0.02


@pytest.mark.parametrize(("lines", "shape"), [("rows", (-1, 1)), ("columns", (1, -1))])
def test_line_offsets_are_fitted_with_the_currents(lines, shape):
    scene = disc()
    jumps = np.random.default_rng(5).standard_normal(SHAPE[lines == "columns"]).reshape(shape)
    field = scene.field() + 0.3 * scene.peak * jumps
    field[17] = field[:, 40] = np.nan
    result = scene.invert(field, line_offsets=lines)
    assert change(result) < 0.03
    assert result.noise == pytest.approx(0.01 * scene.peak, rel=0.05)


@pytest.mark.parametrize(
    ("scene", "options"),
    [
        (eddy(), {"background": 1}),
        (eddy(), {"line_offsets": "rows"}),
        (lead(), {"line_offsets": "columns"}),
    ],
    ids=["polynomial", "rows", "along a lead"],
)
def test_a_background_that_currents_could_make_is_doubted(scene, options):
    assert "cannot be told apart" in " ".join(scene.invert_quietly(**options).warnings)


@pytest.mark.parametrize("colour", [along_rows, blurred])
@pytest.mark.parametrize("scene", [eddy(), disc()], ids=["eddy", "disc"])
def test_the_automatic_lam_survives_correlated_noise_where_gcv_fails(scene, colour):
    field = scene.field(0.02, colour=colour)
    result = scene.invert(field)
    others = [scene.invert_quietly(field, lam=result.lam * f) for f in (0.1, 10, 100)]
    assert scene.error(result) < 1.4 * min(map(scene.error, others))
    assert scene.error(scene.invert_quietly(field, lam="gcv")) > 1.4 * scene.error(result)
    assert result.noise == pytest.approx(0.02 * scene.peak, rel=0.15)


@pytest.mark.parametrize(
    ("colour", "expected"),
    [(along_rows, (0.89, 0)), (blurred, (0.78, 0.78)), (lambda w: along_rows(w.T).T, (0, 0.89))],
    ids=["rows", "blurred", "columns"],
)
def test_the_correlation_of_the_noise_is_reported(colour, expected):
    result = disc().invert(disc().field(0.02, colour=colour))
    assert result.noise_correlation == pytest.approx(expected, abs=0.12)


@pytest.mark.parametrize("scene", [eddy(), disc()], ids=["eddy", "disc"])
def test_on_white_noise_the_automatic_lam_is_as_good_as_gcv(scene):
    assert scene.error(scene.invert()) < 1.1 * scene.error(scene.invert(lam="gcv"))


@pytest.mark.parametrize("penalty", ["smooth", "tv"])
def test_a_mask_a_lead_a_tilted_axis_gaps_and_outliers_combine(penalty):
    scene = lead(angle=0.3)
    field = scene.field(axis=NV)
    field[HOT] += 2 * scene.peak
    field[17] = field[34:40, 22:30] = np.nan
    result = scene.invert(field, axis=NV, penalty=penalty)
    assert result.rejected[HOT].all()
    assert result.rejected.sum() <= 12
    assert scene.error(result) < 0.15
    across = (55 * UM, 37 * UM), (5 * UM, 37 * UM)
    assert result.current_through(*across) == pytest.approx(CURRENT, rel=0.02)


def test_the_summary_counts_what_was_left_out():
    field = disc().field()
    field[HOT] += disc().peak
    field[5] = np.nan
    assert "64 missing, 6 rejected, 0 clipped" in str(savart.reconstruct(field, **disc().geometry))


def test_scattered_gaps_do_not_coarsen_the_grid_for_a_patch(monkeypatch):
    scene, field = eddy(), eddy().field()
    field[np.random.default_rng(0).random(field.shape) < 0.3] = np.nan
    field[20:32, 20:32] = np.nan
    unbounded = scene.invert_quietly(field)
    monkeypatch.setattr(_gap_correction, "_MOST_UNKNOWNS", 200)  # the patch fits, the rest do not
    assert np.array_equal(scene.invert_quietly(field).jx, unbounded.jx)
    monkeypatch.setattr(_gap_correction, "_MOST_UNKNOWNS", 10)
    coarse = scene.invert_quietly(field)
    assert 0 < distance(currents(coarse), currents(unbounded)) < 0.01


@pytest.mark.parametrize("seed", range(8))
def test_half_the_pixels_missing_at_random_do_not_pass_for_noise(seed):
    scene, field = eddy(), eddy().field()
    field[np.random.default_rng(seed).random(field.shape) < 0.5] = np.nan
    result, complete = scene.invert(field), scene.invert()
    assert not result.rejected.any()
    assert 0.5 < result.lam / complete.lam < 2
    assert distance(currents(result), currents(complete)) < 0.2


def test_patches_beside_the_only_feature_do_not_raise_lam():
    scene, field = eddy(), eddy().field()
    for row, column in ((22, 24), (23, 35), (33, 25), (34, 34)):
        field[row : row + 4, column : column + 4] = np.nan
    result, complete = scene.invert(field), scene.invert()
    assert not result.rejected.any()
    assert 0.5 < result.lam / complete.lam < 2
    assert distance(currents(result), currents(complete)) < 0.12


@pytest.mark.parametrize("height", [UM, 3 * UM])
def test_dust_and_junk_are_found_before_the_one_solve(height):
    scene, stages = disc(height).unmasked(), []
    field = scene.field()
    field[HOT] += scene.peak
    field[-12:, -12:] = np.random.default_rng(0).normal(0, scene.peak, (12, 12))
    result = scene.invert_quietly(field, progress=stages.append)
    assert result.rejected[HOT].all()
    assert result.noise_map[-12:, -12:].min() > 7 * result.noise
    assert result.rejected[-6:, -6:].all()
    assert scene.error(result) < 1.1 * scene.error(scene.invert())
    assert stages == ["Solving"]


def test_an_offset_drives_no_current_through_a_gap_at_the_frame():
    scene = disc().unmasked()
    field = scene.field()
    field[-14:, -14:] = np.nan
    with pytest.warns(savart.SavartWarning, match="uniform field of about 0.001"):
        result = scene.invert(field + 1e-3)
    assert result.j[-14:, -14:].max() < 0.3 * JC
    assert scene.error(result) < 1.2 * scene.error(scene.invert())
