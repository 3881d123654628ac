"""The margins, approximate masks, and the priors that are learnt. All fields are closed forms."""

import warnings
from functools import cache

import numpy as np
import pytest
from scenes import JC, NV, UM, along_rows, currents, disc, distance, eddy, lead
from scipy import fft, ndimage
from scipy.constants import mu_0

import savart
from savart import InputError, SavartWarning
from savart.simulate import Simulation, brandt_strip, pearl_vortices

SHAPE = (56, 68)
GEOMETRY = {"pixel": UM, "height": 2.5 * UM}


@cache
def strip():
    return brandt_strip(SHAPE, width=24 * UM, angle=0.4, transport=True, noise=5e-3, **GEOMETRY)


@cache
def vortices():
    positions = np.random.default_rng(1).uniform(-4, 70, (14, 2)) * UM
    return pearl_vortices(
        SHAPE, positions=positions, pearl_length=4 * UM, core=UM, noise=5e-3, **GEOMETRY
    )


@cache
def flow():
    """A Gaussian random flow, cut from a periodic one."""
    ky, kx = 2 * np.pi / UM * fft.fftfreq(256)[:, None], 2 * np.pi / UM * fft.rfftfreq(256)
    k, rng = np.hypot(kx, ky), np.random.default_rng(0)
    g = fft.rfft2(rng.standard_normal((256, 256))) * np.exp(-((3.5 * UM * k) ** 2) / 2)
    factors = mu_0 / 2 * k * np.exp(-k * GEOMETRY["height"]), 1j * ky, -1j * kx
    field, jx, jy = (fft.irfft2(g * factor)[: SHAPE[0], : SHAPE[1]] for factor in factors)
    field = field + 5e-3 * np.abs(field).max() * rng.standard_normal(SHAPE)
    return Simulation(field, jx, jy, np.ones(SHAPE, bool))


def quietly(field, **options):
    with warnings.catch_warnings(action="ignore", category=SavartWarning):
        return savart.reconstruct(field, **GEOMETRY | options)


@cache
def inverted(scene, penalty):
    return quietly(scene().field, penalty=penalty)


def error(scene, result):
    return scene().error(result.jx, result.jy)


@pytest.mark.parametrize(("scene", "limit"), [(strip, 0.18), (vortices, 0.21), (flow, 0.1)])
def test_the_default_allows_for_currents_beyond_the_frame(scene, limit):
    result = inverted(scene, "smooth")
    assert error(scene, result) < limit
    assert result.j.max() < 1.3 * np.hypot(scene().jx, scene().jy).max()


@pytest.mark.parametrize(
    ("scene", "prior", "gain"),
    [(strip, "adaptive", 0.42), (vortices, "adaptive", 0.88), (flow, "stationary", 0.9)],
)
def test_auto_beats_smooth_and_the_mirrored_filter_and_names_its_choice(scene, prior, gain):
    result = inverted(scene, "auto")
    assert error(scene, result) < gain * error(scene, inverted(scene, "smooth"))
    assert error(scene, result) < error(scene, quietly(scene().field, method="fft", edges="mirror"))
    assert result.prior == result.figures()["prior"] == prior
    assert f"{prior} penalty" in result.summary()


def test_adaptive_without_a_mask_matches_smooth_with_one():
    masked = disc().invert()
    assert disc().error(disc().unmasked().invert(penalty="adaptive")) < disc().error(masked)


def test_adaptive_makes_no_stairs_of_a_smooth_flow():
    scene = eddy()
    assert scene.error(scene.invert(penalty="adaptive")) < scene.error(scene.invert())


def test_empty_regions_tell_an_offset_from_the_currents():
    shifted = quietly(strip().field + 0.3 * np.ptp(strip().field), penalty="auto")
    assert error(strip, shifted) < 1.3 * error(strip, inverted(strip, "auto"))
    assert shifted.warnings == ()


def test_a_texture_gets_no_corner_currents_from_a_large_offset():
    shifted = quietly(flow().field + 4 * flow().field.std(), penalty="auto")
    assert error(flow, shifted) < 1.5 * error(flow, inverted(flow, "auto"))


def test_the_outline_is_the_samples_and_serves_as_a_mask():
    found, true = inverted(strip, "auto").outline(), strip().sample
    assert found[true].all()
    far = ~ndimage.binary_dilation(true, iterations=3)
    # Where the strip meets the frame at a slant, faint currents fill the tip of the wedge.
    assert found[far].mean() < 0.01
    assert not (found & far)[4:-4].any()
    masked = quietly(strip().field, sample=found)
    assert error(strip, masked) < 0.9 * error(strip, inverted(strip, "smooth"))
    assert inverted(flow, "auto").outline().all()
    with pytest.raises(InputError, match="auto"):
        inverted(strip, "smooth").outline()


def holed():
    field = disc().field()
    field[10:16, 20:30], field[40, 33] = np.nan, 3 * disc().peak
    return field


@pytest.mark.parametrize(
    "options",
    [
        {"sample": disc().sample, "background": 1},
        {"field": holed()},
        {"field": disc().field(0.03, colour=along_rows)},
        {"axis": NV},
        {"axis": [NV, (0, 0, 1)]},
        {"sample": disc().sample, "line_offsets": "rows"},
        {"jc": 1.05 * JC},
        {"edges": "closed"},
    ],
    ids=lambda options: "-".join(options),
)
def test_auto_combines_with_other_options(options):
    scene = disc().unmasked()
    best, smooth = (scene.invert(penalty=name, **options) for name in ("auto", "smooth"))
    assert scene.error(best) < 0.9 * scene.error(smooth)


def test_auto_combines_with_a_film_a_blur_and_points():
    scene = eddy(thickness=2 * UM, shape=(36, 40), depth=3 * UM, height=2 * UM)
    field = (
        ndimage.gaussian_filter(scene.field(0), 1.0, mode="nearest")
        + scene.field()
        - scene.field(0)
    )
    points = np.indices(field.shape)[::-1].reshape(2, -1).T * UM
    options = scene.geometry | {"psf": UM, "penalty": "auto"}
    from_map, from_points = (
        savart.reconstruct(field, **options),
        savart.reconstruct_points(field.ravel(), points, **options),
    )
    assert scene.error(from_map) < scene.error(scene.invert(field, psf=UM))
    assert scene.error(from_points) < 1.3 * scene.error(from_map)


def test_a_learnt_result_saves_reloads_and_keeps_its_problem(tmp_path):
    result = inverted(strip, "auto")
    result.save(tmp_path / "result.npz")
    loaded = savart.load_result(tmp_path / "result.npz")
    assert loaded.summary() == result.summary()
    assert np.array_equal(loaded.outline(), result.outline())
    again = loaded.problem.result(savart.solve(loaded.problem, lam=loaded.lam))
    assert distance(currents(again), currents(result)) < 5e-3
    with pytest.raises(InputError, match="linear"):
        loaded.uncertainty()


def test_lam_passed_back_and_a_change_of_scale_give_the_same_currents():
    result, stages = inverted(strip, "auto"), []
    again = quietly(strip().field, penalty="auto", lam=result.lam, progress=stages.append)
    scaled = quietly(1e-9 * strip().field, penalty="auto", pixel=1e-3, height=2.5e-3)
    assert distance(currents(again), currents(result)) < 0.01
    assert distance(1e9 * currents(scaled), currents(result)) < 0.01
    assert "round 3" in stages[-1]


@pytest.mark.parametrize(
    "field", [np.zeros((12, 12)), np.random.default_rng(0).normal(size=(5, 40))]
)
def test_a_map_without_signal_gives_finite_currents(field):
    assert np.isfinite(quietly(field, penalty="auto").j).all()


def test_a_method_that_cannot_learn_a_prior_says_so():
    with pytest.raises(InputError, match="leave method out"):
        quietly(strip().field, penalty="auto", method="fft")


@pytest.mark.parametrize("looser", [0, 1])
def test_an_outline_helps_even_where_its_rim_carries_all_the_current(looser):
    """A uniform magnet is a ring of current, which the outline cuts in half."""
    scene = disc(hole=18.4 * UM)
    outline = np.hypot(*(np.indices(scene.sample.shape).T - (27.8, 30.3)).T) < 18.7 + looser

    def blurred_error(result):
        return distance(
            *(ndimage.gaussian_filter(j, (0, 2, 2)) for j in (currents(result), scene.j))
        )

    assert blurred_error(scene.invert_quietly(sample=outline)) < 1.1 * blurred_error(
        scene.unmasked().invert_quietly()
    )


def test_rim_pixels_do_not_read_high():
    assert disc().invert(disc().field(1e-3)).j.max() < 1.15 * JC


def test_a_slit_keeps_its_banks_apart():
    sample = lead().sample.copy()
    sample[:, 29:31] = False
    assert not lead().invert_quietly(sample=sample).j[:, 29:31].any()


def test_sharp_domains_are_no_junk():
    """Two walls that cross look as rough as noise to a first difference."""
    y, x = np.indices((256, 256)) - 128.0
    k = np.hypot(2 * np.pi * fft.fftfreq(256)[:, None], 2 * np.pi * fft.rfftfreq(256))
    g = np.sign((x + 0.6 * y) * (y - 0.4 * x)) * (np.hypot(x, y) < 32)
    field = fft.irfft2(fft.rfft2(g) * k * np.exp(-2 * k - k**2 / 8))[80:176, 80:176]
    field += 1e-3 * field.max() * np.random.default_rng(0).standard_normal(field.shape)
    assert quietly(1e-3 * field, height=2 * UM).rejected.sum() < 20
