"""Scattered points. No field here comes from savart's own operators."""

import warnings
from functools import cache

import magpylib
import numpy as np
import pytest
from scenes import SHAPE, along_rows, blurred, disc
from scipy.constants import mu_0
from scipy.signal import lfilter

import savart
from savart import InputError, SavartWarning

SIZE, UM = 40, 1e-6
MIDDLE = (SIZE - 1) / 2
Y, X = np.indices((SIZE, SIZE), float)
CENTRES = np.column_stack([X.ravel(), Y.ravel()])
INNER = np.hypot(X - MIDDLE, Y - MIDDLE) < 16
GRID = {"pixel": UM, "shape": (SIZE, SIZE), "origin": (0, 0)}
NORMAL = np.array([np.cos(0.2), np.sin(0.2)])


def vortex(points):
    """g = (1 + r²/25)^(-3/2) A, whose field is that of a dipole five pixels down."""
    squared, z = np.sum((points[:, :2] - (17, 21)) ** 2, axis=1), np.abs(points[:, 2]) + 5
    return mu_0 / 2 * 25 * (2 * z**2 - squared) / (squared + z**2) ** 2.5 / UM


def strip(points):
    """One ampere, with a Lorentzian-squared profile, that crosses the frame at a slant."""
    place = (points[:, :2] - MIDDLE) @ NORMAL + 1j * (points[:, 2] + 5)
    return mu_0 / (2 * np.pi) * np.real(1 / place + 5j / place**2) / UM


ACROSS = (X - MIDDLE) * NORMAL[0] + (Y - MIDDLE) * NORMAL[1]
CURRENTS = {
    vortex: np.array([21 - Y, X - 17]) * 375 / ((X - 17) ** 2 + (Y - 21) ** 2 + 25) ** 2.5 / UM,
    strip: np.multiply.outer([NORMAL[1], -NORMAL[0]], 250 / np.pi / (ACROSS**2 + 25) ** 2) / UM,
}


def at_height(places, height=2.5):
    return np.column_stack([places, np.broadcast_to(height, len(places))])


def rotated(angle):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return (CENTRES - MIDDLE) @ turn + MIDDLE


RANDOM = np.random.default_rng(0).uniform(-0.5, SIZE - 0.5, (SIZE**2, 2))
SCANS = {
    "random": at_height(RANDOM),
    "rotated": at_height(rotated(0.5)),
    "drifting": at_height(rotated(0.1), np.linspace(1.8, 3.2, SIZE**2)),
}
POINTS = SCANS["random"]


def sigma_of(source):
    return 3e-3 * np.abs(source(at_height(CENTRES))).max()


def measured(source, points):
    return source(points) + sigma_of(source) * np.random.default_rng(1).standard_normal(len(points))


def error(result, source=vortex):
    truth = CURRENTS[source][:, INNER]
    return np.linalg.norm(np.array([result.jx, result.jy])[:, INNER] - truth) / np.linalg.norm(
        truth
    )


@cache
def from_map(source):
    field = measured(source, at_height(CENTRES)).reshape(SIZE, SIZE)
    return savart.reconstruct(field, pixel=UM, height=2.5 * UM, lam="gcv")


def invert(values, points=POINTS, **options):
    return savart.reconstruct_points(values, points * UM, **GRID | options)


@cache
def plain():
    return invert(measured(vortex, POINTS))


def assert_same_currents(result, other, tolerance=0.01):
    assert np.hypot(result.jx - other.jx, result.jy - other.jy).max() < tolerance * other.j.max()


@pytest.mark.parametrize(
    ("scan", "source"),
    [("random", strip), ("rotated", strip), ("rotated", vortex), ("drifting", vortex)],
)
def test_as_accurate_as_a_regular_map(scan, source):
    result = invert(measured(source, SCANS[scan]), SCANS[scan])
    assert error(result, source) < min(1.4 * error(from_map(source), source), 0.08)
    assert result.noise == pytest.approx(sigma_of(source), rel=0.1)
    assert not result.rejected.any()


def test_points_on_a_grid_give_that_grid_and_its_result():
    shift, expected = np.array([3e-3, -2e-3]), from_map(vortex)
    order = np.random.default_rng(2).permutation(SIZE**2)
    result = savart.reconstruct_points(
        expected.field.ravel()[order], CENTRES[order] * UM + shift, pixel=UM, height=2.5 * UM
    )
    np.testing.assert_allclose([result.x, result.y], shift[:, None] + np.arange(SIZE) * UM)
    assert result.lam == pytest.approx(expected.lam, rel=0.3)
    assert_same_currents(result, expected, 0.02)


def test_a_film_above_a_tilted_sensor_has_magpylibs_current_and_moment():
    thickness, axis = 1.5, np.array([1, -1, 2]) / np.sqrt(6)
    # A magnet is a film whose rim carries its magnetisation times its thickness.
    magnet = magpylib.magnet.Cylinder(
        magnetization=(0, 0, 1e6), dimension=(16, thickness), position=(20, 18, 0.75)
    )
    points = at_height(rotated(0.1), np.linspace(-2.3, -2.7, SIZE**2))
    result = invert(
        measured(lambda at: magnet.getB(at) @ axis, points) + 0.02,
        points,
        pixel=(UM, 1.25 * UM),
        shape=(32, 40),
        thickness=thickness * UM,
        axis=axis,
        applied_field=0.02,
        edges="closed",
    )
    assert result.current_through((20 * UM, 18 * UM), (36 * UM, 18 * UM)) == pytest.approx(
        -1.5, rel=0.05
    )
    assert result.moment() == pytest.approx(1e6 * np.pi * 8**2 * thickness * UM**3, rel=0.01, abs=0)
    assert np.nanstd(result.residual) < 0.01 * np.ptp(result.field)


def test_a_masked_lead_with_an_unknown_background():
    def ribbon(points):
        x, z = points[:, 0] - MIDDLE, points[:, 2]
        return mu_0 / (4 * np.pi) * np.log(((x + 5) ** 2 + z**2) / ((x - 5) ** 2 + z**2)) / 10e-6

    points, sample = SCANS["rotated"], np.abs(X - MIDDLE) < 5
    values = measured(ribbon, points) + 0.01 + 1e-4 * points[:, 1]
    result = invert(values, points, sample=sample, shape=None, background=1)
    assert result.current_through((5 * UM, 20 * UM), (35 * UM, 20 * UM)) == pytest.approx(1, 0.02)
    assert result.j[np.abs(X - MIDDLE) > 6].max() < 1e-9 * result.j.max()


def test_missing_and_outside_points_are_left_out():
    extra = np.array([(5, 5, 2.5), (np.nan, 5, 2.5), (5, 5, np.nan), (90, 5, 2.5), (7, 7, 2.5)])
    values = np.r_[measured(vortex, POINTS), np.nan, 9, 9, 9, np.inf]
    result = invert(values, np.vstack([POINTS, extra]))
    assert isinstance(result, savart.Result)
    assert result.points.shape == (values.size, 3)
    assert result.field.shape == result.rejected.shape == result.clipped.shape == values.shape
    assert np.isnan(result.predicted[-5:]).tolist() == [False, True, True, True, False]
    assert not result.rejected.any()
    assert_same_currents(result, plain(), 0.02)
    assert "converged" in result.summary()


def test_outliers_are_rejected():
    values = measured(vortex, POINTS)
    values[[3, 500, 900]] += np.array([300, -100, 30]) * sigma_of(vortex)
    result = invert(values)
    assert np.flatnonzero(result.rejected).tolist() == [3, 500, 900]
    assert error(result) < 1.2 * error(plain())


@pytest.mark.slow
def test_weights_quieten_noisy_points():
    noise = np.where(np.arange(SIZE**2) % 4, 1.0, 30.0)
    values = vortex(POINTS) + (measured(vortex, POINTS) - vortex(POINTS)) * noise
    result = invert(values, noise=noise)
    assert error(result) < 1.4 * error(plain())
    assert result.noise == pytest.approx(sigma_of(vortex), rel=0.1)


def test_noise_correlated_along_a_rotated_scan_does_not_collapse_lam():
    points = SCANS["rotated"]
    drift = lfilter([0.45], [1, -0.9], np.random.default_rng(3).standard_normal(SIZE**2))
    result = invert(vortex(points) + sigma_of(vortex) * drift, points)
    assert error(result) < 0.07
    assert result.noise_correlation == pytest.approx((0.87, 0), abs=0.06)
    assert "white" not in result.summary()


@pytest.mark.parametrize("colour", [along_rows, blurred])
def test_points_on_a_grid_find_the_maps_correlated_noise(colour):
    scene = disc().unmasked()
    field, points = scene.field(0.03, colour=colour), np.indices(SHAPE)[::-1].reshape(2, -1).T * UM
    order = np.random.default_rng(0).permutation(field.size)
    found = savart.reconstruct_points(field.ravel()[order], points[order], **scene.geometry)
    expected = scene.invert(field)
    assert found.noise_correlation == pytest.approx(expected.noise_correlation, abs=0.05)
    assert found.noise_correlation[0] > 0.5
    assert scene.error(found) < 1.1 * scene.error(expected)


@pytest.mark.parametrize(("angle", "serpentine"), [(0.5, False), (1.2, True)])
@pytest.mark.slow
def test_offsets_of_the_lines_of_a_rotated_raster_are_fitted(angle, serpentine):
    lines = at_height(rotated(angle)).reshape(SIZE, SIZE, 3)
    lines[1::2] = lines[1::2, :: -1 if serpentine else 1].copy()
    points = lines.reshape(-1, 3)
    values, offsets = (
        measured(vortex, points),
        np.repeat(np.random.default_rng(4).normal(size=SIZE), SIZE),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SavartWarning)
        clean, shifted = (
            invert(
                values + size * np.ptp(values) * offsets,
                points,
                line_offsets="rows",
                edges="closed",
            )
            for size in (0, 0.3)
        )
    assert_same_currents(shifted, clean, 0.03)
    assert shifted.noise == pytest.approx(sigma_of(vortex), rel=0.15)
    assert error(shifted) < 0.2  # currents along the lines go with the offsets


@pytest.mark.slow
def test_error_bars_match_the_spread_over_repeated_scans_that_drift():
    points, line = SCANS["drifting"], ((17 * UM, 21 * UM), (30 * UM, 25 * UM))

    def repeat(seed, **options):
        noise = np.random.default_rng(seed).standard_normal(SIZE**2)
        noise = lfilter([0.6], [1, -0.8], noise)
        return invert(vortex(points) + 3 * sigma_of(vortex) * noise, points, **options)

    first = repeat(0)
    repeats = [repeat(seed, lam=first.lam, reject_outliers=False) for seed in range(1, 13)]
    errors = first.uncertainty(samples=30)
    spread = np.std([result.jx for result in repeats], axis=0, ddof=1)
    assert np.median((errors.jx / spread)[INNER]) == pytest.approx(1, abs=0.25)
    spread = np.std([result.current_through(*line) for result in repeats], ddof=1)
    assert errors.current_through(*line) == pytest.approx(spread, rel=0.5)


def test_total_variation_sharpens_points_as_it_does_a_map():
    scene, points = disc().unmasked(), np.indices(SHAPE)[::-1].reshape(2, -1).T * UM
    kept = np.hypot(*(points / UM - (31, 28)).T) < 30  # leaves the corners beyond the scan
    values, grid = scene.field().ravel()[kept], {"shape": SHAPE, "origin": (0, 0)}
    found = savart.reconstruct_points(values, points[kept], penalty="tv", **scene.geometry | grid)
    assert scene.error(found) < 1.15 * scene.error(scene.invert(penalty="tv"))


@pytest.mark.slow
def test_a_direct_solve_agrees_where_corners_are_empty():
    points = SCANS["rotated"]
    options = {"pixel": 2.5 * UM, "shape": (16, 16), "origin": (0.75 * UM,) * 2, "lam": 3e-28}
    direct, hybrid = (
        invert(measured(vortex, points), points, method=method, reject_outliers=False, **options)
        for method in ("direct", "hybrid")
    )
    assert_same_currents(hybrid, direct)


def test_currents_beyond_a_rotated_scan_are_damped():
    points = at_height(MIDDLE + 0.7 * (rotated(0.78) - MIDDLE))
    with warnings.catch_warnings(action="ignore", category=SavartWarning):
        result = invert(measured(strip, points), points)
    assert result.j[[0, 0, -1, -1], [0, -1, 0, -1]].max() < 0.06 * result.j.max()


def test_noiseless_data():
    assert error(invert(vortex(POINTS))) < error(plain())


@pytest.mark.slow
def test_lam_passed_back_and_a_change_of_scale_give_the_same_currents():
    values = measured(vortex, POINTS)
    assert_same_currents(invert(values, lam=plain().lam), plain())
    assert_same_currents(savart.reconstruct_points(values, POINTS, **GRID | {"pixel": 1}), plain())


def test_cgne_agrees():
    values, options = measured(vortex, POINTS), {"pixel": 2.5 * UM, "shape": (16, 16), "lam": 3e-28}
    options |= {"origin": (0.75 * UM, 0.75 * UM), "reject_outliers": False}
    assert_same_currents(invert(values, method="cgne", **options), invert(values, **options))


def test_current_far_from_all_points_is_doubted():
    points = POINTS[np.hypot(*(RANDOM - (17, 21)).T) > 8]
    with pytest.warns(SavartWarning, match="from any point"):
        invert(measured(vortex, points), points)


def test_a_bad_status_is_a_warning():
    solver = savart.solvers.Subspace(max_iterations=2)
    with pytest.warns(SavartWarning) as caught:
        result = invert(measured(vortex, POINTS), method=solver, lam=plain().lam)
    assert not result.status.ok
    assert any("--max-iterations" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": np.ones((40, 40))}, "Flatten"),
        ({"points": RANDOM.T}, "Flatten"),
        ({"values": np.full(1600, np.nan)}, "finite values"),
        ({"points": RANDOM * np.nan}, "finite position"),
        ({"height": None}, "heights once"),
        ({"points": POINTS}, "heights once"),
        ({"height": 0}, "zero"),
        ({"height": [1, 2]}, "one for each"),
        ({"pixel": 0}, "pixel"),
        ({"pixel": 1e-6}, "metres"),
        ({"pixel": 1e3}, "metres"),
        ({"origin": (500, 500), "shape": (8, 8)}, "over the grid"),
        ({"origin": 3}, "origin"),
        ({"shape": (20, 20)}, "origin"),
        ({"shape": 20, "sample": INNER}, "shape"),
        ({"sample": np.ones((20, 20), bool)}, "origin"),
        ({"sample": INNER, "shape": (20, 20), "origin": (0, 0)}, "shaped like"),
        ({"edges": "periodic"}, "edges"),
        ({"method": "fft"}, "regular map"),
        ({"method": "cg"}, "regular map"),
        ({"axis": np.eye(3)}, "one axis"),
        ({"noise": np.ones(7)}, r"shape \(1600,\)"),
        ({"line_offsets": "rows"}, "line by line"),
        ({"jc": np.ones((3, 3))}, "jc has shape"),
        ({"lam": "best"}, "lam"),
    ],
)
def test_bad_input(change, message):
    arguments = {"values": vortex(POINTS), "points": RANDOM, "pixel": 1, "height": 2.5}
    with pytest.raises(InputError, match=message):
        savart.reconstruct_points(**arguments | change)
