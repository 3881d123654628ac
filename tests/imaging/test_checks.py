"""The model is tested against the data: each mistake is named, with a cure that works."""

import numpy as np
import pytest
from scenes import (
    JC,
    MOMENT,
    NV,
    SHAPE,
    UM,
    along_rows,
    dipole_field,
    disc,
    disc_result,
    eddy,
    lead,
    offsets,
)
from scipy import ndimage

import savart
from savart.imaging.checks import _trials

MASK = disc().sample
FIELD = disc().field(3e-3)
X, Y = offsets()
NOTCHED = MASK & ~((X > 6 * UM) & (Y > 6 * UM))


@pytest.mark.parametrize(
    ("mistake", "assumption", "words"),
    [
        ({"sample": ndimage.binary_erosion(MASK, iterations=3)}, "mask rim", "--mask-grow"),
        ({"sample": np.roll(MASK, (3, -2), (0, 1))}, "mask position", "--mask-shift 2,-3"),
        ({"sample": MASK & (X < 6 * UM)}, "mask", "outside the mask"),
        ({"height": 2.4 * UM}, "height", "--fit-height"),
        ({"height": 3.6 * UM}, "height", "--fit-height"),
        ({"height": 9 * UM}, "height", "--fit-height"),
        ({"axis": savart.direction(polar=12, azimuth=40)}, "axis", "--axis"),
        ({"field": FIELD + 0.3 * disc().peak * X / X.max()}, "background", "--background 1"),
    ],
    ids=["small", "shifted", "notched", "low", "high", "far too high", "tilted", "gradient"],
)
def test_a_mistake_is_named_and_its_cure_works(mistake, assumption, words):
    given = {"field": FIELD} | mistake
    with pytest.warns(savart.SavartWarning) as caught:
        result = disc().invert(**given)
    assert words in str(caught[-1].message)
    with pytest.warns(savart.SavartWarning, match=words):
        check = result.check()
    assert check.trials[0].assumption == assumption
    assert check.trials[0].matters
    assert words in repr(check)
    assert disc().error(disc().invert(**given | check.cure)) < 0.15 < disc().error(result)


@pytest.mark.parametrize("scene", [disc(), lead()], ids=["disc", "lead"])
def test_right_arguments_pass_every_trial(scene):
    check = scene.invert().check()
    assert {"height", "mask rim", "mask position", "background", "axis"} <= {
        trial.assumption for trial in check.trials
    }
    assert not check.warnings
    assert check.cure == {}


def test_noise_along_rows_is_no_mistake():
    assert not disc().invert(disc().field(seed=3, colour=along_rows)).check().warnings


def test_a_fit_without_symptoms_is_not_solved_again(monkeypatch):
    monkeypatch.delattr(_trials.Refitter, "_solve")
    assert not disc().invert().warnings
    assert not disc().unmasked().invert().warnings


@pytest.mark.parametrize(("height", "offset"), [(2.94 * UM, 0.0), (3 * UM, 0.002)])
def test_a_harmless_misfit_is_not_solved_again(monkeypatch, height, offset):
    monkeypatch.delattr(_trials.Refitter, "_solve")
    assert not disc().invert(disc().field(5e-4) + offset * disc().peak, height=height).warnings


@pytest.mark.parametrize("stated", [None, 10e-3])
def test_an_indicator_is_named_and_the_mask_is_not(stated):
    bx, by, _ = disc().b
    field = (FIELD + 1e-3) / (1 + np.hypot(bx, by) / 3e-3)
    given = {"field": field, "applied_field": 1e-3, "anisotropy_field": stated}
    warning = disc().invert_quietly(**given).warnings[-1]
    assert warning.code == "anisotropy_field"
    assert warning.cure["anisotropy_field"] == pytest.approx(3e-3, rel=0.05)
    assert disc().error(disc().invert(**given | warning.cure)) < 0.12


def test_a_misfit_that_the_model_does_not_know_gets_no_cure():
    patches = ndimage.gaussian_filter(np.random.default_rng(2).standard_normal(SHAPE), 3)
    result = disc().invert_quietly(FIELD + 0.03 * disc().peak * np.sign(patches))
    assert [(warning.code, warning.cure) for warning in result.warnings] == [("misfit", {})]


def test_rival_causes_are_named_without_a_cure():
    """In much noise, too narrow a mask for a strip looks like too low a height."""
    narrow = ndimage.binary_erosion(lead().sample, iterations=2, border_value=1)
    (warning,) = lead().invert_quietly(lead().field(7e-3), sample=narrow)._check().warnings
    assert "growing the mask" in warning
    assert "a height of" in warning
    assert not warning.cure


def test_the_end_of_the_search_is_not_proposed_as_the_height():
    result = disc().invert_quietly(FIELD, height=0.3 * UM)
    assert not next(t for t in result._check().trials if t.assumption == "height").cure


def test_a_cure_also_moves_an_outline_that_the_zeros_of_jc_give():
    given = {"field": FIELD, "sample": None, "jc": 2 * JC * np.roll(MASK, 4, axis=1)}
    cure = disc().invert_quietly(**given).warnings[-1].cure
    assert disc().error(disc().invert(**given | cure)) < 0.15


def test_a_cure_is_a_valid_call_for_a_method_that_fits_no_background():
    given = {"field": FIELD + 0.3 * disc().peak * X / X.max(), "method": "cg"}
    cure = disc().invert_quietly(**given)._check().cure
    assert disc().error(disc().invert(**given | cure)) < 0.15


def test_a_response_that_peaks_on_its_rim_is_centred_by_its_centroid():
    y, x = np.mgrid[-20:21, -20:21]
    # A loop of radius R whose rim is weighted by 1 + cos(φ)/2 has its centroid at x = R/4.
    loop = np.exp(-((np.hypot(x, y) - 8) ** 2)) * (1 + np.cos(np.arctan2(y, x)) / 2)
    psf = savart.Response(loop + np.random.default_rng(0).normal(0, 0.03, loop.shape), UM)
    assert psf.offset == pytest.approx((2 * UM, 0), abs=0.15 * UM)
    assert psf.centred().offset == pytest.approx((0, 0), abs=0.25 * UM)


def test_an_offset_shows_without_a_mask():
    scene, offset = lead().unmasked(), 0.15 * lead().peak
    result = scene.invert_quietly(scene.field(3e-3) + offset)
    assert "field from elsewhere" in result.warnings[-1]
    with pytest.warns(savart.SavartWarning):
        cure = result.check().cure
    assert cure["applied_field"] == pytest.approx(offset, rel=0.15)


def test_a_reversed_azimuth_is_named():
    field, turned = disc().field(axis=NV), np.multiply(NV, (-1, -1, 1))
    result = disc().invert_quietly(field, axis=turned)
    assert "--flip xy" in result.warnings[-1]
    np.testing.assert_allclose(result._check().cure["axis"], NV)


@pytest.mark.parametrize(
    ("turn", "words"),
    [
        (lambda maps: maps[:, ::-1], "whether its rows are reversed (--flip y)."),
        (lambda maps: maps[..., ::-1].mT, "(--transpose) and its columns are reversed (--flip x)."),
    ],
)
def test_two_components_show_a_turned_map_without_a_mask(turn, words):
    axes, scene = [NV, (0, 0, 1)], eddy(shape=(32, 32))
    result = scene.invert_quietly(turn(scene.field(axis=axes)), axis=axes, edges="closed")
    assert result.warnings[-1].endswith(words)


def test_one_of_two_components_is_found_tilted():
    axes, true = [(1, 0, 1), (0, 0, 1)], [(1, 0, 1), (0.3, 0, 1)]
    cure = disc().invert_quietly(disc().field(axis=true), axis=axes)._check().cure
    np.testing.assert_allclose(
        cure["axis"], true / np.linalg.norm(true, axis=1)[:, None], atol=0.05
    )


@pytest.mark.slow
def test_a_noiseless_map_is_no_mistake():
    scene, frame = lead(angle=0.4), np.s_[10:46, 10:50]
    assert not scene.invert(scene.field(0)[frame], sample=scene.sample[frame]).check().warnings


def flake(inside, axis=(0, 0, 1)):
    """The field of a uniform magnet, as one dipole for each pixel."""
    places = zip(X[inside], Y[inside], strict=True)
    field = np.tensordot(axis, sum(dipole_field(X - x, Y - y, 2 * UM) for x, y in places), 1)
    return field + np.random.default_rng(0).normal(0, 5e-3 * field.max(), SHAPE)


def test_a_magnets_rim_is_no_mistake():
    result = savart.reconstruct(flake(MASK), pixel=UM, height=2 * UM, sample=MASK)
    assert not result.check().warnings
    assert result.moment() == pytest.approx(MOMENT * MASK.sum(), rel=0.01)


@pytest.mark.slow
def test_a_mirrored_mask_is_named():
    result = disc().invert_quietly(flake(NOTCHED), height=2 * UM, sample=NOTCHED[::-1])
    assert "--mask-flip y" in result.warnings[-1]
    assert np.mean(result._check().cure["sample"] != NOTCHED) < 0.02


def test_a_saved_result_is_checked_alike(tmp_path):
    disc_result().save(tmp_path / "disc.npz")
    found, expected = savart.load_result(tmp_path / "disc.npz").check(), disc_result().check()
    assert repr(found) == repr(expected)


def test_a_filter_can_test_nothing_and_says_so():
    result = disc().unmasked().invert_quietly(method="fft")
    assert "no assumption" in repr(result.check())


def grains(height):
    spots = np.random.default_rng(1).uniform(-8 * UM, 8 * UM, (80, 2))
    field = sum(dipole_field(X - x, Y - y, height)[2] for x, y in spots)
    noisy = field + np.random.default_rng(0).normal(0, 1e-3 * field.max(), SHAPE)
    return disc().unmasked().invert_quietly(noisy, height=height, edges="closed")


@pytest.mark.parametrize("height", [1.05 * UM, 1.2 * UM, 2 * UM])
def test_grains_are_not_taken_for_dust(height):
    result = grains(height)
    assert not result.rejected.any()
    assert result.g.sum() * UM**2 == pytest.approx(80 * MOMENT, rel=0.07)


@pytest.mark.parametrize("height", [0.6 * UM, 0.8 * UM])
def test_grains_finer_than_the_pixels_are_doubted(height):
    assert "too coarse" in " ".join(grains(height).warnings)


def test_junk_that_holds_much_of_the_power_is_left_out():
    field = disc().field()
    field[:4, :4] += np.random.default_rng(0).normal(0, 20 * disc().peak, (4, 4))
    result = disc().invert(field)
    assert result.rejected[:4, :4].all()
    assert disc().error(result) < 0.11
