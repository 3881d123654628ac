"""Sensing axes, blur, units, the height fit, the indicator's correction, and the diagnoses."""

import numpy as np
import pytest
from scenes import (
    NV,
    SHAPE,
    UM,
    currents,
    dipole_field,
    disc,
    disc_result,
    distance,
    eddy,
    lead,
    lorentzian_strip,
    offsets,
    waves,
)
from scipy import ndimage, signal

import savart

GAUSSIAN = ndimage.gaussian_filter(np.pad([[1.0]], 10), 2.5)


def lopsided_blur():
    """Two unequal spots, which no flip or transposition maps onto themselves."""
    y, x = np.mgrid[-6:7, -6:7]
    spots = np.exp(-(x**2 + y**2) / 2) + 0.6 * np.exp(-((x - 3) ** 2 + (y - 1) ** 2) / 2)
    return spots / spots.sum()


def blurred_disc(blur):
    """Only the frame, far from the disc, feels how the map is continued."""
    margin = len(blur) // 2
    wide = np.pad(disc().b[2], margin, mode="reflect", reflect_type="odd")
    return signal.convolve2d(wide, blur, mode="valid") + disc().field() - disc().b[2]


@pytest.mark.parametrize("height", [3 * UM, -3 * UM], ids=["above", "below"])
@pytest.mark.parametrize("axis", [NV, (-1, 2, 2), (0, 0, -1)], ids=["nv", "long", "down"])
def test_any_sensing_axis_gives_the_same_currents(axis, height):
    scene = disc(height)
    assert scene.error(scene.invert(axis=axis)) < 1.15 * scene.error(disc_result())


@pytest.mark.parametrize("height", [2 * UM, -2 * UM], ids=["above", "below"])
def test_a_tilted_axis_suits_a_film(height):
    scene = eddy(thickness=2 * UM, height=height, depth=6 * UM)
    assert scene.error(scene.invert(scene.field(1e-3, axis=NV), axis=NV)) < 0.08


def test_a_tilted_axis_over_an_endless_slab_is_refused():
    with pytest.raises(savart.InputError, match="real thickness"):
        eddy(thickness=np.inf).invert(axis=NV)


def test_the_fast_path_takes_a_tilted_axis():
    scene = waves("periodic")
    result = scene.invert(axis=NV)
    assert result.iterations == 0
    assert scene.error(result) < 0.03


def test_several_components_in_one_fit_beat_one():
    scene = eddy()
    result = scene.invert(axis=np.eye(3))
    assert result.predicted.shape == result.rejected.shape == (3, *SHAPE)
    assert scene.error(result) < scene.error(scene.invert())
    assert distance(result.predicted, scene.b) < 0.06


def test_each_component_has_its_own_applied_field_gaps_and_outliers():
    scene, axes, applied = disc(), np.array([NV, (1, 0, 0)]), np.array([1e-3, -2e-3])
    field = scene.field(axis=axes) + applied[:, None, None]
    field[0, 10:30] = np.nan
    field[1, 40, 22] += scene.peak
    result = scene.invert(field, axis=axes, applied_field=applied)
    assert np.argwhere(result.rejected).tolist() == [[1, 40, 22]]
    assert scene.error(result) < 1.15 * scene.error(disc_result())


def test_a_sensor_in_the_plane_is_said_to_be_blind():
    assert "blind" in disc().invert_quietly(axis=(1, 0, 0)).warnings[0]


def test_a_gaussian_blur_is_undone():
    field = blurred_disc(GAUSSIAN)
    assert disc().error(disc().invert(field, psf=2.5 * UM)) < 1.3 * disc().error(disc_result())
    assert disc().error(disc().invert_quietly(field)) > 1.7 * disc().error(disc_result())


@pytest.mark.parametrize("zoom", [1, 2.5])
def test_a_lopsided_response_is_undone_on_any_grid_and_at_any_gain(zoom):
    reach = np.arange(-6 * zoom, 6 * zoom + 1) / zoom + 6
    values = ndimage.map_coordinates(lopsided_blur(), np.meshgrid(reach, reach, indexing="ij"))
    result = disc().invert(
        blurred_disc(lopsided_blur()), psf=savart.Response(7 * values, UM / zoom)
    )
    assert disc().error(result) < 1.2 * disc().error(disc_result())


def response_seen_through(blur):
    x, y = offsets((61, 61), centre=(28 * UM, 32 * UM))
    image = signal.convolve2d(dipole_field(x, y, 2 * UM)[2], blur, mode="valid")
    image += 1e-3 * image.max() * np.random.default_rng(0).standard_normal(image.shape)
    return savart.response_from_dipole(-5 * image, pixel=UM, height=2 * UM)


def test_the_image_of_a_dipole_gives_the_blur_the_right_way_round():
    blur = ndimage.gaussian_filter(np.pad(lopsided_blur(), 3), 1.0)
    found = response_seen_through(blur).values
    likeness = [
        signal.correlate2d(values, blur).max() / np.linalg.norm(values) / np.linalg.norm(blur)
        for values in (found, found[::-1, ::-1], found[::-1], found.T)
    ]
    assert likeness[0] == max(likeness) > 0.98


def test_the_image_of_a_dipole_gives_the_width_of_the_blur():
    profile = response_seen_through(GAUSSIAN).values.sum(axis=0)
    assert np.cov(np.arange(profile.size), aweights=profile, ddof=0) ** 0.5 == pytest.approx(
        2.5, rel=0.1
    )


def test_a_response_from_a_dipole_is_better_than_none():
    field, response = blurred_disc(GAUSSIAN), response_seen_through(GAUSSIAN)
    sharp, plain = (disc().invert_quietly(field, psf=psf) for psf in (response, None))
    assert disc().error(sharp) < 0.8 * disc().error(plain)


def test_a_dipole_cut_by_the_frame_is_refused():
    image = dipole_field(*offsets(centre=(0, 20 * UM)), 5 * UM)[2]
    with pytest.raises(savart.InputError, match="whole dipole"):
        savart.response_from_dipole(image, pixel=UM, height=2 * UM)


def test_a_field_not_in_tesla_gives_currents_that_say_so():
    result = disc().invert(disc().field() * 28e9, unit="Hz")
    assert distance(currents(result), 28e9 * currents(disc_result())) < 2e-3
    assert result.units["field"] == "Hz"
    assert all("(Hz)/T" in result.units[name] for name in ("g", "j", "current", "moment"))
    assert "relative" in result.summary()


@pytest.mark.parametrize("guess", [0.5, 2])
@pytest.mark.parametrize("scene", [disc(), disc(-5 * UM)], ids=["above", "below"])
def test_a_mask_fixes_the_height_from_half_or_twice_the_truth(scene, guess):
    truth = scene.geometry["height"]
    result = scene.invert(height=guess * truth, fit_height=True)
    assert result.height == pytest.approx(truth, rel=0.05)
    assert abs(result.height - truth) < 3 * result.height_error < 0.6 * abs(truth)
    assert scene.error(result) < 0.15


@pytest.mark.parametrize("guess", [0.5, 2])
def test_reversed_current_outside_fixes_the_height_without_a_mask(guess):
    result = disc().unmasked().invert(height=guess * 3 * UM, fit_height=True)
    assert result.height == pytest.approx(3 * UM, rel=0.2)
    assert abs(result.height - 3 * UM) < 3 * result.height_error


@pytest.mark.parametrize(
    "scene",
    [
        pytest.param(waves("periodic"), id="waves"),
        pytest.param(lorentzian_strip(), id="strip"),
    ],
)
def test_currents_without_a_rim_cannot_fix_the_height(scene):
    """The same field comes from a narrower current further away, or a wider one nearer."""
    result = scene.invert_quietly(fit_height=True)
    assert (result.height, result.height_error) == (scene.geometry["height"], np.inf)
    assert "cannot fix the height" in " ".join(result.warnings)


def test_noise_alone_cannot_fix_the_height():
    result = disc().invert_quietly(disc().field() - disc().b[2], fit_height=True)
    assert result.height_error == np.inf
    assert "not fixed" in result.summary()


@pytest.mark.parametrize("applied", [0, 1e-3])
def test_the_indicator_is_corrected_for_in_plane_field(applied):
    scene, anisotropy = disc(), 1.5e-3
    reading = (scene.field() + applied) / (1 + np.hypot(*scene.b[:2]) / anisotropy)
    result = scene.invert(reading, anisotropy_field=anisotropy, applied_field=applied)
    plain = scene.invert_quietly(reading, applied_field=applied)
    assert distance(currents(result), currents(disc_result())) < 0.03
    assert distance(currents(plain), currents(disc_result())) > 0.1
    assert np.std(result.residual) < 0.011 * scene.peak


@pytest.mark.parametrize(
    ("scene", "options", "words"),
    [
        (disc(), {"sample": disc().sample & (offsets()[0] < 10 * UM)}, "outside the mask"),
        (disc(), {"height": 6 * UM}, "height"),
        (disc().unmasked(), {"height": 7 * UM}, "height"),
        (lead(), {"edges": "closed"}, "edges='open'"),
        (lead().unmasked(), {"edges": "closed"}, "edges='open'"),
        (lead().unmasked(), {"method": "cg"}, "closed frame"),
        (lead().unmasked(), {"method": "fft"}, "periodic"),
        (lead(angle=0.6).unmasked(), {}, "slant"),
        (disc(), {"field": disc().field() + offsets()[0] * 5}, "background=1"),
        (disc(), {"lam": 1e-21}, "structure"),
    ],
    ids=[
        "current outside the mask",
        "too high",
        "too high without a mask",
        "closed lead",
        "closed lead without a mask",
        "lead closed by the method",
        "periodic lead",
        "slanted lead",
        "stray gradient",
        "too smooth",
    ],
)
def test_a_model_that_does_not_fit_is_diagnosed(scene, options, words):
    with pytest.warns(savart.SavartWarning) as caught:
        result = scene.invert(**options)
    assert [str(warning.message) for warning in caught] == list(result.warnings)
    assert words in " ".join(result.warnings)


def test_a_height_too_large_by_a_third_is_diagnosed_or_harmless():
    result = disc().invert_quietly(height=4 * UM)
    assert result.warnings or disc().error(result) < 0.5


@pytest.mark.slow
def test_a_uniform_lead_is_not_called_noise():
    assert lead().invert_quietly(lead().field(0.02, seed=2), method="direct").warnings == ()


@pytest.mark.parametrize("noise", [1e-3, 1e-2, 0.1])
@pytest.mark.parametrize(
    "scene",
    [disc(), disc().unmasked(), disc(UM, 8 * UM), lead(angle=0.5), lead().unmasked(), eddy()],
    ids=["disc", "unmasked disc", "low ring", "lead", "unmasked lead", "eddy"],
)
def test_clean_maps_raise_no_doubt(scene, noise):
    result = scene.invert(scene.field(noise, seed=1))
    assert result.warnings == ()
    assert not result.rejected.any()
