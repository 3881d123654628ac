"""The noise is learnt from the map, and nothing real is left out."""

import warnings

import numpy as np
import pytest
from scenes import (
    SHAPE,
    UM,
    along_rows,
    blurred,
    currents,
    dipole_field,
    disc,
    distance,
    eddy,
    offsets,
)

import savart

X, Y = offsets()
TO_THE_CORNERS = 5 ** ((X / (32 * UM)) ** 2 + (Y / (28 * UM)) ** 2)


def codes(result):
    return [warning.code for warning in result.warnings]


def uneven(scene, sigma, seed=0):
    return scene.field(1.0, seed=seed, colour=lambda white: white * sigma)


@pytest.mark.parametrize("colour", [None, along_rows, blurred])
@pytest.mark.parametrize("seed", range(3))
def test_even_noise_gets_even_weights(colour, seed):
    result = disc().invert(disc().field(seed=seed, colour=colour))
    assert np.ptp(result.noise_map) == 0
    assert not result.rejected.any()


def test_noise_that_grows_to_the_corners_is_learnt_and_not_left_out(tmp_path):
    scene = eddy(height=4 * UM)
    sigma = 2e-3 * TO_THE_CORNERS
    field = uneven(scene, sigma)
    result = scene.invert_quietly(field)
    assert np.median(abs(np.log(result.noise_map / (sigma * scene.peak)))) < 0.25
    assert result.rejected.mean() < 1e-3
    assert scene.error(result) < 1.15 * scene.error(scene.invert_quietly(field, noise=sigma))
    assert np.ptp(scene.invert_quietly(field, noise=1.0).noise_map) == 0
    assert "at the median, from" in result.summary()
    result.save(tmp_path / "result.npz")
    loaded = savart.load_result(tmp_path / "result.npz")
    np.testing.assert_array_equal(loaded.noise_map, result.noise_map)
    np.testing.assert_array_equal(loaded.problem.b, result.problem.b)


@pytest.mark.parametrize("penalty", ["smooth", "auto"])
def test_noise_that_grows_with_the_signal_leaves_the_source(penalty):
    scene = eddy(height=4 * UM)
    result = scene.invert_quietly(
        uneven(scene, np.hypot(1e-3, 0.05 * scene.b[2] / scene.peak)), penalty=penalty
    )
    assert scene.error(result) < 0.2
    assert not result.rejected.any()


def test_error_bars_follow_the_noise():
    scene = disc()
    sigma = 3e-3 * np.where(X > 0, 6, 1)
    first = scene.invert_quietly(uneven(scene, sigma))
    repeats = [
        scene.invert_quietly(uneven(scene, sigma, seed), lam=first.lam).jx for seed in range(1, 13)
    ]
    stated, spread = first.uncertainty(samples=40).jx, np.std(repeats, axis=0, ddof=1)
    for side in (X > 11 * UM, X < -11 * UM):
        where = side & scene.sample
        assert np.mean(stated[where]) == pytest.approx(np.mean(spread[where]), rel=0.25)


def test_components_get_their_own_levels():
    scene = eddy()
    axes = np.array([(0, 0, 1), (1, 0, 0)])
    sigma = np.array([2e-3, 4e-2])
    field = scene.field(1.0, axis=axes, colour=lambda white: white * sigma[:, None, None])
    learnt, given = (
        scene.invert_quietly(field, axis=axes, noise=noise) for noise in (None, list(sigma))
    )
    for result in (learnt, given):
        np.testing.assert_allclose(
            result.noise_map.mean(axis=(1, 2)), sigma * scene.peak, rtol=0.15
        )
    assert scene.error(learnt) < 1.1 * scene.error(given)


@pytest.mark.parametrize(("height", "seed"), [(1.2, 1), (1.5, 0), (2.0, 0)])
def test_strong_grains_under_a_low_sensor_are_neither_dust_nor_noise(height, seed):
    rng = np.random.default_rng(seed)
    grains = list(zip(rng.uniform(-20 * UM, 20 * UM, (12, 2)), rng.lognormal(size=12), strict=True))

    def field_at(z):
        return sum(moment * dipole_field(X - a, Y - b, z * UM)[2] for (a, b), moment in grains)

    field = field_at(height) + 1e-3 * field_at(height).max() * rng.standard_normal(SHAPE)
    with warnings.catch_warnings(action="ignore", category=savart.SavartWarning):
        result = savart.reconstruct(field, pixel=UM, height=height * UM)
    assert not result.rejected.any()
    assert distance(result.field_at((height + 2) * UM), field_at(height + 2)) < 0.15


@pytest.mark.parametrize(("width", "corner", "seed"), [(4, 0, 0), (6, 0, 4), (7, 5, 3), (6, 5, 3)])
def test_no_island_stays_in_a_patch_of_junk(width, corner, seed):
    scene = disc().unmasked()
    field = scene.field()
    clean = scene.error(scene.invert(field))
    patch = (slice(corner, corner + width),) * 2
    field[patch] += np.random.default_rng(seed).normal(0, 3 * scene.peak, (width, width))
    assert scene.error(scene.invert_quietly(field)) < 1.1 * clean


def test_junk_that_could_be_a_source_is_pointed_out():
    scene = disc(UM).unmasked()
    field = scene.field()
    assert "sharp_features" not in codes(scene.invert(field))
    field[20:30, 20:30] = np.random.default_rng(0).normal(0, scene.peak, (10, 10))
    assert "sharp_features" in codes(scene.invert_quietly(field))


def test_a_ridge_that_is_too_sharp_is_kept():
    field = disc().field()
    field[20, 10:50] += 0.5 * disc().peak
    assert disc().invert_quietly(field).rejected.sum() <= 2


@pytest.mark.parametrize("seed", range(3))
def test_hot_pixels_among_holes(seed):
    scene = disc(2 * UM, 8 * UM).unmasked()
    rng = np.random.default_rng(seed)
    field = np.where(rng.random(SHAPE) < 0.25, np.nan, scene.field(1e-3))
    hot = (rng.random(SHAPE) < 0.004) & np.isfinite(field)
    result = scene.invert_quietly(field + 2 * scene.peak * hot)
    assert result.rejected[hot].all()
    assert result.rejected.sum() < 2 * hot.sum()
    assert distance(currents(result), currents(scene.invert_quietly(field))) < 0.03


def test_a_growing_hot_pixel_never_makes_the_result_jump():
    scene = disc()
    results = []
    for sigmas in np.arange(4, 13):
        field = scene.field()
        field[25, 20] += sigmas * 0.01 * scene.peak
        results.append(scene.invert(field))
    assert (results[0].rejected.sum(), results[-1].rejected.sum()) == (0, 1)
    assert max(map(distance, map(currents, results[1:]), map(currents, results))) < 0.01


def test_a_flipped_map_has_the_flipped_noise():
    scene = eddy()
    field = uneven(scene, 2e-3 * TO_THE_CORNERS)
    field[10:13, 40:43] += scene.peak
    first, flipped = (scene.invert_quietly(values) for values in (field, field[::-1]))
    np.testing.assert_array_equal(flipped.rejected[::-1], first.rejected)
    np.testing.assert_allclose(flipped.noise_map[::-1], first.noise_map, rtol=0.02)


@pytest.mark.parametrize("filler", [0.0, -1.0])
@pytest.mark.parametrize("turn", [np.array, np.flipud, np.transpose])
def test_the_filler_of_an_aborted_scan_is_missing_data(filler, turn):
    unscanned = np.arange(np.prod(SHAPE)).reshape(SHAPE) > 30.4 * SHAPE[1]
    filled, empty = (
        eddy().invert_quietly(turn(np.where(unscanned, value, eddy().field())))
        for value in (filler, np.nan)
    )
    np.testing.assert_array_equal(filled.rejected, turn(unscanned))
    assert distance(currents(filled), currents(empty)) < 1e-3
    assert "not_measured" in codes(filled)


def test_a_wide_saturated_area_has_no_cure_and_leaving_it_out_is_told():
    scene = disc()
    field = scene.field().clip(max=0.3 * scene.peak)
    assert [w.cure for w in scene.invert_quietly(field).warnings if w.code == "clipped"] == [{}]
    assert "not_measured" in codes(scene.invert_quietly(field, exclude_clipped=True))


def test_maps_that_hold_no_linear_field_are_named():
    scene = eddy()
    assert "constant_map" in codes(scene.invert_quietly(np.full(SHAPE, 3e-4)))
    assert "decibels" in codes(scene.invert_quietly(20 * np.log10(abs(scene.field())), unit="dBm"))
    with pytest.raises(savart.InputError, match="imaginary part"):
        scene.invert(scene.field() * 1j)


def test_a_fitted_offset_is_absorbed_however_large_and_is_given_back():
    scene = disc()
    plain = scene.invert(background=1)
    added = scene.peak * (1e7 + X / (30 * UM))
    result = scene.invert(scene.field() + added, background=1)
    assert distance(currents(result), currents(plain)) < 1e-3
    assert np.abs(result.background - added).max() < 0.005 * scene.peak
    assert not scene.invert().background.any()


@pytest.mark.parametrize("seed", [0, 2])
def test_a_cluster_of_grains_under_a_low_sensor_is_not_junk(seed):
    rng = np.random.default_rng(seed)
    y, x = np.indices((64, 64)) - 31.5
    squares = ((x - a) ** 2 + (y - b) ** 2 for a, b in rng.uniform(-10, 10, (150, 2)))
    field = sum((2 - square) / (1 + square) ** 2.5 for square in squares)  # dipoles one pixel below
    field += 1e-3 * field.max() * rng.standard_normal(field.shape)
    with warnings.catch_warnings(action="ignore", category=savart.SavartWarning):
        result = savart.reconstruct(1e-7 * field, pixel=1, height=1, edges="closed")
    assert not result.rejected.any()
    assert result.g.sum() == pytest.approx(150, rel=0.25)
