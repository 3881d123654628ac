"""`fit=` finds each parameter within its error, or says that it cannot."""

from functools import cache

import numpy as np
import pytest
from scenes import NV, UM, disc, lead, waves
from source_scenes import make
from sources import angle, arguments

import savart


@cache
def scene_of(*kinds):
    return make(kinds, 1, (32, 40), height_in_pixels=2.5, noise=3e-3)


def slopes(scene):
    return np.mean(np.gradient(scene.heights, scene.pixel)[::-1], axis=(1, 2))


@cache
def fitted_wedge():
    scene = scene_of("wedge")
    return savart.reconstruct(scene.field, **arguments(scene, ("height", "tilt")))


def test_a_wedge_is_found_within_its_errors():
    scene, result = scene_of("wedge"), fitted_wedge()
    tilt = result.fitted["tilt"]
    assert np.all(abs(tilt.value - slopes(scene)) < 3 * tilt.error)
    assert tilt.error.max() < 0.3 * np.hypot(*slopes(scene))
    np.testing.assert_allclose(result.heights, scene.heights, rtol=0.1)
    assert result.fitted["height"].error == result.height_error


def test_fitted_values_are_saved_and_can_be_given_back(tmp_path):
    scene, result = scene_of("wedge"), fitted_wedge()
    result.save(tmp_path / "wedge.npz")
    loaded = savart.load_result(tmp_path / "wedge.npz")
    assert loaded.summary() == result.summary()
    given = {name: one.value for name, one in loaded.fitted.items()}
    again = savart.reconstruct(scene.field, **arguments(scene) | given)
    np.testing.assert_allclose(again.jx, result.jx, atol=1e-6 * result.j.max())


def test_a_wedge_that_is_not_given_is_named_as_a_tilt():
    scene = scene_of("wedge")
    with pytest.warns(savart.SavartWarning):
        result = savart.reconstruct(scene.field, **arguments(scene) | {"height": scene.height})
    assert (result.warnings[-1].code, result.warnings[-1].cure) == (
        "tilt",
        {"fit": ["height", "tilt"]},
    )


def test_scattered_points_get_a_tilt_and_keep_it():
    scene = scene_of("wedge")
    places = np.indices(scene.field.shape)[::-1].reshape(2, -1).T * UM
    result = savart.reconstruct_points(
        scene.field.ravel(),
        places,
        **arguments(scene) | {"height": scene.heights.mean(), "fit": "tilt"},
    )
    np.testing.assert_allclose(result.heights, scene.heights.ravel(), rtol=0.1)
    assert result.solution.residual == pytest.approx(
        np.linalg.norm(result.problem.K @ result.solution.x - result.problem.b), rel=1e-3
    )


def test_the_axis_and_the_height_are_found_together():
    scene = scene_of("tilted_axis")
    fitted = savart.reconstruct(scene.field, **arguments(scene, ("height", "axis"))).fitted
    assert angle(fitted["axis"].value, scene.axis) < 3 * fitted["axis"].error < 0.15
    assert abs(fitted["height"].value - scene.height) < 3 * fitted["height"].error


def test_a_magnets_direction_is_found_and_its_moment_is_positive():
    scene = scene_of("magnet")
    result = savart.reconstruct(scene.field, **arguments(scene, ["direction"]))
    direction = result.fitted["direction"]
    assert angle(direction.value, scene.parts[0].direction) < 3 * direction.error < 0.1
    assert result.moment() > 0
    bars = result.uncertainty(total=True, samples=2).parts[0]
    miss = result.parts[0].moment_vector() - scene.parts[0].moment_vector
    assert np.linalg.norm(miss) < 3 * np.linalg.norm(bars.moment_vector())


@pytest.mark.slow
def test_a_direction_is_found_without_a_mask_if_the_substrate_is_bare():
    scene = make({"magnet"}, 1, (40, 48), height_in_pixels=1.5, noise=1e-2)
    result = savart.reconstruct(scene.field, **arguments(scene, ["direction"], masked=False))
    direction = result.fitted["direction"]
    assert angle(direction.value, scene.parts[0].direction) < 3 * direction.error < 0.1


@pytest.mark.slow
def test_an_in_plane_direction_is_found_though_z_fits_better_than_its_neighbours():
    scene = make({"magnet"}, 102, (48, 64))
    result = savart.reconstruct(scene.field, **arguments(scene, ["direction"]))
    assert angle(result.parts[0].direction, scene.parts[0].direction) < 0.01


@pytest.mark.slow
def test_the_axis_and_a_direction_cannot_be_told_apart():
    scene = scene_of("magnet", "tilted_axis")
    with pytest.warns(savart.SavartWarning, match="other way round"):
        savart.reconstruct(scene.field, **arguments(scene, ["axis", "direction"]))


def test_an_anisotropy_field_is_found_without_a_guess():
    scene = disc()
    field = scene.field(3e-3) / (1 + np.hypot(*scene.b[:2]) / 3e-3)
    fitted = scene.invert(field, fit="anisotropy_field").fitted["anisotropy_field"]
    assert abs(fitted.value - 3e-3) < 3 * fitted.error < 1.5e-3


def test_a_linear_sensor_has_no_anisotropy_field():
    result = disc().invert_quietly(fit="anisotropy_field")
    assert [warning.code for warning in result.warnings] == ["undetermined"]
    assert result.fitted["anisotropy_field"].error == np.inf
    assert np.array_equal(result.jx, disc().invert().jx)


REVERSED = np.multiply(NV, (-1, -1, 1))


@pytest.mark.parametrize("scene", [disc().unmasked(), lead().unmasked()], ids=["disc", "lead"])
def test_a_reversed_azimuth_is_named_without_a_mask(scene):
    field = scene.field(3e-3, axis=NV)
    warning = scene.invert_quietly(field, axis=REVERSED).warnings[-1]
    assert warning.code == "axis"
    assert scene.error(scene.invert(field, **warning.cure)) < 1.2 * scene.error(
        scene.invert(field, axis=NV)
    )


def test_a_reversed_azimuth_is_fitted_without_a_mask():
    scene = disc().unmasked()
    axis = scene.invert(scene.field(3e-3, axis=NV), axis=REVERSED, fit="axis").fitted["axis"]
    assert angle(axis.value, NV / np.linalg.norm(NV)) < 3 * axis.error < 0.2


def test_a_map_without_empty_regions_fixes_nothing_and_says_so_at_once():
    stages = []
    scene = waves("periodic")
    result = scene.invert_quietly(fit=["height", "tilt", "axis"], progress=stages.append)
    assert all(np.isinf(one.error).all() for one in result.fitted.values())
    assert sum("cannot fix" in warning for warning in result.warnings) == 3
    assert not any(stage.startswith("Fitting") for stage in stages)
    np.testing.assert_array_equal(result.heights, scene.geometry["height"])


@pytest.mark.slow
def test_a_straight_lead_cannot_fix_the_part_of_the_axis_along_itself():
    result = lead().invert_quietly(lead().field(3e-3, axis=NV), axis=NV, fit=["axis", "height"])
    assert result.fitted["axis"].error == np.inf
    assert result.height == pytest.approx(lead().geometry["height"], rel=0.1)
