"""Signs, units, methods and edges of `reconstruct`, and its answers to bad input."""

import numpy as np
import pytest
from scenes import (
    CURRENT,
    JC,
    SHAPE,
    UM,
    currents,
    disc,
    disc_result,
    distance,
    eddy,
    lead,
    lorentzian_strip,
    waves,
)
from scipy import ndimage
from scipy.constants import mu_0

import savart
from savart.operators import Smoothness

ACROSS = (58 * UM, 50 * UM), (5 * UM, 5 * UM)


@pytest.mark.parametrize("height", [3 * UM, -3 * UM], ids=["above", "below"])
@pytest.mark.parametrize("thickness", [0, 2 * UM, np.inf], ids=["sheet", "film", "slab"])
def test_an_eddy_has_its_true_sign_and_size(thickness, height):
    scene = eddy(height=height, thickness=thickness)
    result = scene.invert(scene.field(1e-4))
    assert scene.error(result) < 0.05
    assert np.vdot(currents(result), scene.j) / np.sum(scene.j**2) == pytest.approx(1, abs=0.02)
    assert result.g[28, 31] > 0
    assert result.units["j"] == ("A/m²" if thickness else "A/m")
    assert result.status == "converged"


@pytest.mark.parametrize("pixel", [(UM, 1.6 * UM), (1.6 * UM, UM)])
def test_pixels_need_not_be_square(pixel):
    scene = eddy(pixel=pixel)
    assert scene.error(scene.invert(scene.field(1e-4))) < 0.06


@pytest.mark.parametrize("angle", [0, np.pi / 2, np.pi])
def test_open_edges_let_a_current_cross_the_frame(angle):
    scene = lorentzian_strip(angle=angle)
    assert scene.error(scene.invert(scene.field(1e-3))) < 0.06


@pytest.mark.parametrize("angle", [0.5, 1.2])
def test_a_masked_lead_that_leaves_at_a_slant_carries_its_current(angle):
    result = lead(angle=angle).invert()
    assert result.current_through(*ACROSS) == pytest.approx(CURRENT, rel=0.02)


@pytest.mark.slow
def test_a_uniform_lead_is_solved_as_well_as_by_factorisation():
    for angle, seed in [(np.pi / 2, 0), (0, 2), (0, 4), (0, 7)]:
        scene = lead(angle=angle)
        field = scene.field(0.02, seed=seed)
        result = scene.invert_quietly(field)
        exact = scene.invert_quietly(field, method="direct", lam=result.lam)
        assert distance(currents(result), currents(exact)) < 0.01
        assert result.current_through(*ACROSS) == pytest.approx(CURRENT, rel=0.01)


def test_a_mask_keeps_current_inside_and_improves_it():
    scene, result = disc(), disc_result()
    assert not result.j[scene.outside].any()
    assert not result.g[scene.outside].any()
    assert scene.error(result) < min(0.15, scene.error(scene.unmasked().invert()))


def test_a_ring_holds_its_current_around_a_level_hole():
    scene = disc(hole=8 * UM)
    result = scene.invert()
    assert np.ptp(result.g[24:32, 27:35]) == 0
    assert result.g[28, 30] == pytest.approx(JC * 11 * UM, rel=0.02)


def test_the_fit_leaves_the_noise_and_reports_its_level():
    scene, result = disc(), disc_result()
    assert result.noise == pytest.approx(0.01 * scene.peak, rel=0.05)
    assert np.std(result.predicted - scene.b[2]) < 0.3 * result.noise
    assert result.noise_correlation == (0, 0)


def test_an_applied_field_is_taken_away_and_given_back_in_the_fit():
    result = disc().invert(disc().field() + 0.02, applied_field=0.02)
    assert distance(currents(result), currents(disc_result())) < 2e-3
    assert distance(result.predicted - 0.02, disc_result().predicted) < 2e-3


@pytest.mark.parametrize("edges", ["open", "closed", "mirror", "periodic"])
def test_every_edge_kind_suits_a_sample_well_inside_the_frame(edges):
    scene = eddy(depth=3.5 * UM, shape=(72, 80))
    assert scene.error(scene.invert(scene.field(1e-4), edges=edges)) < 0.07


@pytest.mark.parametrize(
    "method", ["hybrid", "fft", "hann", "fft-j", "direct", "cg", "cgne", "golub-kahan"]
)
def test_every_method_finds_an_eddy(method):
    scene = eddy(shape=(24, 28), depth=2.5 * UM, height=UM)
    result = scene.invert(scene.field(3e-3), method=method)
    assert scene.error(result) < (0.2 if method in ("cg", "cgne") else 0.12)


@pytest.mark.parametrize("edges", ["periodic", "mirror"])
def test_the_fast_path_is_taken_where_exact_and_agrees_with_the_hybrid(edges):
    scene = waves(edges)
    fast = scene.invert()
    slow = scene.invert(method="hybrid", lam=fast.lam)
    assert fast.iterations == 0 < slow.iterations
    assert scene.error(fast) < 0.03
    assert distance(currents(slow), currents(fast)) < 2e-3
    assert distance(slow.predicted, fast.predicted) < 1e-3


def test_the_fast_path_is_left_when_a_pixel_is_missing():
    scene = waves("periodic")
    field = scene.field()
    field[20, 30] = np.nan
    result = scene.invert(field)
    assert result.iterations > 0
    assert scene.error(result) < 0.03
    with pytest.raises(savart.InputError, match="missing pixels"):
        scene.invert(field, method="fft")


def loop_matrix(shape, height):
    """Bz at each pixel of one ampere around each pixel, by the formula for a rectangular loop."""
    rows, columns = np.indices(shape).reshape(2, -1) * UM
    total = 0
    for i, j in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        x, y = columns[:, None] - columns + i * UM / 2, rows[:, None] - rows + j * UM / 2
        sides = 1 / (x**2 + height**2) + 1 / (y**2 + height**2)
        total += i * j * x * y * sides / np.sqrt(x**2 + y**2 + height**2)
    return mu_0 / (4 * np.pi) * total


@pytest.mark.parametrize("method", ["hybrid", "direct", "cgne"])
def test_a_masked_weighted_fit_agrees_with_a_dense_solve(method):
    shape, lam = (24, 28), 1e-27
    scene = eddy(shape=shape, depth=2.5 * UM, height=2 * UM)
    sample = savart.simulate.irregular_outline(shape, fill=0.75)
    sigma = np.broadcast_to(np.linspace(1, 3, shape[1]), shape)
    field = scene.field()
    field[5:8, 9:14] = np.nan
    weights = (np.median(sigma) / sigma * np.isfinite(field)).ravel()
    grown = ndimage.binary_dilation(sample)
    near_fringe = np.where(sample & ndimage.binary_dilation(grown & ~sample), 0.75, 1)
    K = weights[:, None] * loop_matrix(shape, 2 * UM)[:, grown.ravel()]
    L = Smoothness(grown, pixel=UM, edges="closed", weights=near_fringe)
    L = L.tosparse().toarray()[:, grown.ravel()]
    g = np.linalg.solve(K.T @ K + lam * L.T @ L, K.T @ (weights * np.nan_to_num(field).ravel()))
    result = scene.invert_quietly(
        field, sample=sample, noise=sigma, lam=lam, method=method, reject_outliers=False
    )
    assert distance(result.g[grown], g) < 2e-3


@pytest.mark.parametrize(
    "options",
    [{}, {"lam": "gcv"}, {"penalty": "tv"}, {"jc": 1.1 * JC}, {"method": "cgne"}],
    ids=str,
)
def test_passing_lam_back_gives_the_same_result(options):
    first = disc().invert(**options)
    again = disc().invert(**options | {"lam": first.lam})
    assert again.lam == first.lam
    assert distance(currents(again), currents(first)) < 3e-3


@pytest.mark.parametrize("method", ["fft", "hann", "fft-j"])
def test_passing_lam_back_to_a_filter_gives_the_same_result(method):
    first = eddy().invert_quietly(method=method)
    again = eddy().invert_quietly(method=method, lam=first.lam)
    assert distance(currents(again), currents(first)) < 1e-9


def test_the_automatic_lam_is_near_the_best():
    scene, result = disc(), disc_result()
    errors = [scene.error(scene.invert_quietly(lam=result.lam * f)) for f in (0.01, 0.1, 10, 100)]
    assert scene.error(result) < 1.15 * min(errors)


@pytest.mark.parametrize(("length", "strength"), [(1e-3, 1e3), (1e3, 1e-9)])
@pytest.mark.parametrize(
    ("thickness", "options"),
    [(0, {}), (UM, {}), (np.inf, {}), (UM, {"penalty": "tv"}), (UM, {"method": "fft"})],
    ids=str,
)
def test_results_scale_from_nanometres_to_millimetres_and_picotesla_to_tesla(
    thickness, options, length, strength
):
    scene = eddy(thickness=thickness, shape=(32, 36), depth=3 * UM, height=2 * UM)
    field = scene.field() * 1e-3 / scene.peak
    plain = scene.invert(field, **options)
    sizes = {name: np.multiply(size, length) for name, size in scene.geometry.items()}
    scaled = scene.invert(field * strength, **sizes, **options)
    factor = strength / (length if thickness else 1)
    assert distance(currents(scaled) / factor, currents(plain)) < 0.01


def test_runs_repeat_and_leave_the_input_and_global_random_state_alone():
    field = disc().field()
    kept, state = field.copy(), np.random.get_state()[1].copy()  # noqa: NPY002
    assert np.array_equal(disc().invert(field).g, disc_result().g)
    assert np.array_equal(field, kept)
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@pytest.mark.parametrize(
    "options", [{}, {"method": "fft"}, {"penalty": "tv"}, {"jc": JC}, {"edges": "closed"}], ids=str
)
def test_no_field_means_no_current(options):
    assert not eddy().invert_quietly(np.zeros(SHAPE), **options).j.any()


@pytest.mark.parametrize("options", [{"background": 0}, {"applied_field": 1e-3}], ids=str)
def test_a_constant_field_that_is_allowed_for_means_no_current(options):
    result = disc().invert_quietly(np.full(SHAPE, 1e-3), **options)
    assert result.j.max() < 1e-4 * 1e-3 / mu_0
    assert result.predicted == pytest.approx(1e-3)


def test_a_constant_field_that_no_sample_makes_is_doubted():
    with pytest.warns(savart.SavartWarning):
        disc().invert(np.full(SHAPE, 1e-3))


@pytest.mark.parametrize(
    ("scene", "limit"),
    [(eddy(), 0.06), (lorentzian_strip(), 0.06), (disc(), 0.15), (waves("periodic"), 0.01)],
    ids=["eddy", "strip", "disc", "waves"],
)
def test_noiseless_data_do_not_collapse_the_rule(scene, limit):
    result = scene.invert_quietly(scene.field(0))
    assert scene.error(result) < limit
    assert not result.rejected.any()


@pytest.mark.parametrize("shape", [(4, 30), (24, 24)])
def test_small_maps_give_currents_of_the_right_sense_and_size(shape):
    scene = eddy(shape=shape, height=UM, depth=1.5 * UM)
    assert scene.error(scene.invert_quietly()) < 0.5


def test_a_narrow_eddy_under_a_low_sensor_is_found():
    scene = eddy(height=UM, depth=1.5 * UM)
    assert scene.error(scene.invert_quietly(scene.field(1e-3))) < 0.3


def test_small_maps_are_better_than_no_answer():
    for shape in [(9, 8), (12, 12)]:
        scene = eddy(shape=shape, height=UM, depth=1.5 * UM)
        assert scene.error(scene.invert_quietly()) < 1


@pytest.mark.slow
def test_the_smallest_maps_allowed_say_that_lam_cannot_be_chosen():
    for shape in [(4, 4), (4, 7), (6, 6), (7, 5)]:
        result = eddy(shape=shape, height=UM, depth=1.5 * UM).invert_quietly()
        assert np.isfinite(result.j).all()
        assert "too small to choose lam" in " ".join(result.warnings)


def test_a_wider_derivative_keeps_the_sign_and_size():
    scene = eddy(pixel=(UM, 0.8 * UM))
    assert scene.error(scene.invert(scene.field(1e-3), derivative_width=5)) < 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"field": np.ones(64)}, "2-D map"),
        ({"field": np.ones((3, *SHAPE))}, "2-D map"),
        ({"field": np.ones((2, 64))}, "at least 4"),
        ({"field": np.full(SHAPE, np.nan)}, "no finite values"),
        ({"field": np.pad(np.eye(3), 4, constant_values=np.nan)}, "Fewer than 16"),
        ({"field": np.ones(SHAPE, complex)}, "real numbers"),
        ({"sample": np.zeros(SHAPE, bool)}, "empty"),
        ({"sample": np.ones(SHAPE[::-1], bool)}, "shape"),
        ({"pixel": 0}, "pixel"),
        ({"pixel": (UM, -UM)}, "pixel"),
        ({"pixel": None}, "pixel"),
        ({"height": 0}, "height"),
        ({"height": np.nan}, "height"),
        ({"thickness": -UM}, "thickness"),
        ({"edges": "opne"}, "edges"),
        ({"method": "ftt"}, "method"),
        ({"penalty": "sharp"}, "penalty"),
        ({"lam": "best"}, "lam"),
        ({"lam": -1.0}, "lam"),
        ({"line_offsets": "lines"}, "line_offsets"),
        ({"background": 1e-3}, "applied_field"),
        ({"axis": (0, 0, 0)}, "axis"),
        ({"axis": np.eye(3)}, "stack"),
        ({"psf": -UM}, "psf"),
        ({"noise": np.zeros(SHAPE)}, "noise"),
        ({"noise": np.ones((4, 4))}, "noise"),
        ({"jc": -1.0}, "jc"),
        ({"jc": np.ones((4, 4))}, "jc"),
        ({"anisotropy_field": 0}, "anisotropy_field"),
        ({"penalty": "tv", "method": "fft"}, "method"),
        ({"method": "fft", "sample": np.eye(*SHAPE, dtype=bool)}, "mask"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(savart.InputError, match=message):
        eddy().invert(**{"field": eddy().field()} | options)


@pytest.mark.parametrize("slip", [{"height": 3.0}, {"pixel": 1.0}, {"thickness": 2.0}], ids=str)
def test_micrometres_typed_as_metres_are_doubted(slip):
    with pytest.warns(savart.SavartWarning) as caught:
        eddy().invert(**slip)
    assert "in metres" in str(caught[0].message)
