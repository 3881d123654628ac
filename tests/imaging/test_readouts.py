"""Numbers read from a result, and their error bars."""

import numpy as np
import pytest
from scenes import (
    CENTRE,
    JC,
    NV,
    RADIUS,
    SHAPE,
    UM,
    along_rows,
    currents,
    disc,
    disc_result,
    distance,
    eddy,
    lead,
    offsets,
    waves,
)

import savart

EAST = (60 * UM, CENTRE[1])


def test_current_through_counts_from_the_left_of_the_line_to_its_right():
    # Anticlockwise current runs north in the east: from the left of a line that heads west.
    result, inside = disc_result(), (CENTRE[0] + 9 * UM, CENTRE[1])
    assert result.current_through(EAST, inside) == pytest.approx(JC * (RADIUS - 9 * UM), rel=0.02)
    assert result.current_through(CENTRE, EAST) == -result.current_through(EAST, CENTRE)
    assert result.current_through((0, CENTRE[1]), EAST) == 0


@pytest.mark.parametrize(("thickness", "depth"), [(0, 1), (2 * UM, 2 * UM), (np.inf, 1)])
def test_current_through_is_the_sum_of_the_current_density(thickness, depth):
    scene = eddy(thickness=thickness, pixel=(UM, 1.3 * UM), depth=7 * UM)
    result = scene.invert(scene.field(1e-3), origin=(-UM, 100 * UM))
    found = result.current_through((result.x[60], result.y[28]), (result.x[31], result.y[28]))
    assert found == pytest.approx(np.trapezoid(scene.j[1, 28, 31:61]) * UM * depth, rel=0.02)


def test_a_point_outside_the_map_is_refused():
    with pytest.raises(savart.InputError, match="outside the map"):
        disc_result().current_through((0, 0), (30, 28))


def test_a_profile_follows_the_current_and_carries_its_bands():
    result, ends = disc_result(), ((33 * UM, 28 * UM), (46 * UM, 28 * UM))
    errors = result.uncertainty(samples=8)
    profile = result.profile(*ends, errors=errors)
    assert profile.distance == pytest.approx(np.arange(14) * UM)
    assert profile.jy == pytest.approx(result.jy[28, 33:47])
    assert profile.jy[3:] == pytest.approx(JC, rel=0.1)
    assert profile.jx_error == pytest.approx(errors.jx[28, 33:47])
    assert result.profile(*ends, count=5).j_error is None


def test_the_mean_current_is_jc():
    radius = np.hypot(*offsets())
    assert disc_result().mean_j((radius > 5 * UM) & (radius < 16 * UM)) == pytest.approx(
        JC, rel=0.01
    )
    assert disc_result().mean_j() == pytest.approx(JC, rel=0.03)
    with pytest.raises(savart.InputError, match="empty"):
        disc_result().mean_j(np.zeros(SHAPE, bool))


@pytest.mark.parametrize(
    "options",
    [{}, {"sample": None}, {"sample": None, "edges": "closed"}, {"sample": None, "method": "fft"}],
    ids=str,
)
def test_the_moment_of_a_disc_is_beans(options):
    result = disc().invert(disc().field(1e-3), **options)
    assert result.moment() == pytest.approx(np.pi * JC * RADIUS**3 / 3, rel=0.02)


def test_the_moment_of_a_film_counts_its_thickness():
    result = disc().invert(thickness=0.05 * UM)
    assert result.moment() == pytest.approx(np.pi * JC * RADIUS**3 / 3, rel=0.02)


def test_a_lead_has_no_moment():
    with pytest.raises(savart.InputError, match="crosses the frame"):
        lead(angle=0.5).invert().moment()


@pytest.mark.parametrize("height", [8 * UM, -5 * UM])
def test_the_field_is_predicted_at_any_height_and_along_any_axis(height):
    assert distance(disc_result().field_at(height, axis=np.eye(3)), disc(height).b) < 0.01


def test_the_field_of_a_lead_is_predicted_without_the_applied_field():
    result = lead().invert_quietly(lead().field() + 1e-3, applied_field=1e-3)
    assert distance(result.field_at(8 * UM), lead(height=8 * UM).b[2]) < 0.02


SIGMA = np.broadcast_to(np.geomspace(0.4, 2.5, SHAPE[1]), SHAPE)
GAP = np.where(np.hypot(*offsets(centre=(40 * UM, 28 * UM))) < 5 * UM, np.nan, 1)


@pytest.mark.parametrize(
    ("scene", "colour", "options"),
    [
        (disc(), None, {}),
        (disc(), along_rows, {}),
        (eddy(), along_rows, {}),
        (disc(), lambda white: white * SIGMA * GAP, {"noise": SIGMA, "axis": NV, "background": 1}),
        (waves("periodic"), None, {"axis": NV}),
        (waves("mirror"), along_rows, {}),
    ],
    ids=["white", "rows", "open rows", "weights, gap and background", "periodic", "mirror rows"],
)
def test_stated_and_true_spread_agree(scene, colour, options):
    def fit(seed, **fixed):
        field = scene.field(0.02, seed=seed, colour=colour, axis=options.get("axis", (0, 0, 1)))
        return scene.invert_quietly(field, **options | fixed)

    first = fit(0)
    errors = first.uncertainty(samples=80)
    repeats = [fit(seed, lam=first.lam, reject_outliers=False) for seed in range(1, 31)]
    for name in ("jx", "jy"):
        spread = np.std([getattr(result, name) for result in repeats], axis=0, ddof=1)
        assert np.linalg.norm(getattr(errors, name)) / np.linalg.norm(spread) == pytest.approx(
            1, abs=0.2
        )


@pytest.mark.parametrize("colour", [None, along_rows], ids=["white", "rows"])
@pytest.mark.parametrize("scene", [disc(), waves("mirror")], ids=["masked", "mirrored"])
def test_stated_and_true_spread_of_a_current_agree(scene, colour):
    lam = scene.invert(scene.field(0.02, colour=colour)).lam
    fields = (scene.field(0.02, seed=seed, colour=colour) for seed in range(80))
    repeats = [scene.invert(field, lam=lam, reject_outliers=False) for field in fields]
    errors = [result.uncertainty(samples=2) for result in repeats[:3]]
    lines = UM * np.array([[(8, y), (x, 55 - y)] for x in (27, 38) for y in (14, 24, 42)])
    stated = np.mean([[each.current_through(*line) for line in lines] for each in errors], axis=0)
    true = np.std(
        [[result.current_through(*line) for line in lines] for result in repeats], 0, ddof=1
    )
    assert np.mean(stated / true) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    "options", [{"penalty": "tv"}, {"jc": 2 * JC}, {"method": "cgne"}], ids=str
)
def test_error_bars_are_refused_for_a_fit_that_is_not_linear(options):
    result = disc().invert(**options)
    with pytest.raises(savart.InputError, match="linear"):
        result.uncertainty()


@pytest.mark.parametrize("options", [{}, {"method": "fft"}, {"method": "hann"}], ids=str)
def test_the_resolution_is_the_width_to_which_a_point_is_blurred(options):
    noisy = eddy().invert_quietly(**options)
    # An eddy far narrower than the resolution is a point of g.
    point = eddy(depth=0, shape=(50, 100))
    g = point.invert_quietly(point.field(0), lam=noisy.lam, reject_outliers=False, **options).g
    row = g[25] + g[26]
    width = np.mean(np.interp(np.linspace(0, 99, 9900), np.arange(100), row) > row.max() / 2) * 99
    assert noisy.uncertainty(samples=2).resolution == pytest.approx(width * UM, rel=0.1)


@pytest.mark.parametrize("options", [{}, {"method": "fft"}], ids=str)
def test_the_bias_is_what_a_second_fit_loses_and_of_the_true_size(options):
    scene = eddy()
    result = scene.invert(**options)
    stated = result.uncertainty(samples=2).bias
    true = currents(scene.invert_quietly(scene.field(0), lam=result.lam, **options)) - scene.j
    again = scene.invert_quietly(result.predicted, lam=result.lam, **options)
    assert distance(stated, currents(again) - currents(result)) < 0.05
    assert 0.5 < np.linalg.norm(stated) / np.linalg.norm(true) < 2
