"""What lies beyond the frame, against the closed-form fields of dipoles and strips."""

import numpy as np
import pytest

import savart

UM = 1e-6
TILTED = (0.8, 0.0, 0.6)

pytestmark = pytest.mark.filterwarnings("ignore::savart.SavartWarning")


def dipoles(shape, sources, height, axis=(0, 0, 1)):
    """The field of vertical dipoles (x, y, depth, moment), and the g that stands for them."""
    y, x = np.indices(shape)
    field = g = 0
    for x0, y0, depth, moment in sources:
        r = np.array([x - x0, y - y0, np.full(shape, depth + height)])
        squared = np.sum(r**2, axis=0)
        along = 3 * r[2] * np.tensordot(axis, r, 1) - axis[2] * squared
        field = field + 1e-7 * moment * along / squared**2.5 / UM
        g = g + moment * depth / (2 * np.pi) / (r[0] ** 2 + r[1] ** 2 + depth**2) ** 1.5
    return field, g


def strip(shape, centre, half_width, height):
    """Bz of an endless strip along x that carries 1 A/m."""
    y = np.indices(shape)[0] - centre
    return 1e-7 * np.log(((y + half_width) ** 2 + height**2) / ((y - half_width) ** 2 + height**2))


def noisy(field, share, seed=0):
    return field + share * abs(field).max() * np.random.default_rng(seed).normal(size=field.shape)


def distance(found, right):
    return np.linalg.norm(np.subtract(found, right)) / np.linalg.norm(right)


def chosen(field, **given):
    return savart.assemble(field, pixel=UM, height=3 * UM, **given)._problem.boundaries[0]


def test_a_cropped_film_under_a_tilted_sensor_gets_no_currents_as_wide_as_the_frame():
    correlations = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        grains = np.c_[rng.uniform(-30, 78, (500, 2)), np.full(500, 2), rng.choice([-1, 1], 500)]
        field, g = dipoles((48, 48), grains, 2, TILTED)
        result = savart.reconstruct(noisy(field, 0.005), pixel=UM, height=2 * UM, axis=TILTED)
        correlations.append(np.corrcoef(result.g.ravel(), g.ravel())[0, 1])
    assert min(correlations) > 0.8  # With every side open, the least is 0.52.


@pytest.mark.parametrize("share", [0.1, 10])
def test_a_lead_keeps_its_current_beside_a_stronger_or_weaker_source(share):
    dipole, _ = dipoles((56, 64), [(20, 14, 4, 1)], 3)
    lead = strip(dipole.shape, 40, 5, 3)
    density = share * dipole.max() / lead.max()
    result = savart.reconstruct(noisy(dipole + density * lead, 1e-3), pixel=UM, height=3 * UM)
    current = result.current_through((58 * UM, 30 * UM), (58 * UM, 50 * UM))
    assert current == pytest.approx(density * 10 * UM, rel=0.04)


@pytest.mark.parametrize(
    ("shape", "half_width", "height"), [((20, 16), 3, 3), ((48, 48), 1, 6), ((200, 7), 38, 3)]
)
def test_a_lead_keeps_its_current_in_a_small_or_narrow_frame(shape, half_width, height):
    field = noisy(strip(shape, (shape[0] - 1) / 2, half_width, height), 0.01)
    result = savart.reconstruct(field, pixel=UM, height=height * UM)
    current = result.current_through((UM, 0), (UM, (shape[0] - 1) * UM))
    assert current == pytest.approx(2 * half_width * UM, rel=0.03)


@pytest.mark.parametrize("shape", [(40, 46), (41, 45)])
def test_the_boundary_turns_with_the_map_and_ignores_its_scale(shape):
    field = noisy(dipoles(shape, [(3, 14, 4, 1), (30, 30, 3, -0.4)], 3)[0], 0.01)
    weights = chosen(field)
    assert np.allclose(chosen(1e3 * field.T), weights[::-1], rtol=1e-3)
    assert np.allclose(chosen(field[::-1]), [weights[0, ::-1], weights[1]], rtol=1e-3)


def test_a_side_opens_gradually_as_a_lead_grows():
    dipole = noisy(dipoles((32, 32), [(12, 10, 3, 1)], 3)[0], 1e-3)
    lead = strip(dipole.shape, 24, 3, 3)
    shares = np.geomspace(0.003, 3, 25) * dipole.max() / lead.max()
    weights = np.array([chosen(dipole + share * lead)[1, 1] for share in shares])
    assert weights[0] > 5 * weights[-1]
    assert abs(np.diff(weights)).max() < 0.25 * weights[0]


def test_the_boundary_does_not_depend_on_lam():
    field = noisy(dipoles((24, 28), [(3, 14, 4, 1)], 3)[0], 0.01)
    first = savart.reconstruct(field, pixel=UM, height=3 * UM)
    second = savart.reconstruct(field, pixel=UM, height=3 * UM, lam=100 * first.lam)
    assert np.array_equal(first._boundaries, second._boundaries)


@pytest.mark.parametrize("penalty", ["smooth", "auto"])
def test_the_field_far_above_a_tight_frame(penalty):
    rng = np.random.default_rng(1)
    sources = np.c_[rng.uniform(-2, 25, (7, 2)), rng.uniform(0, 3, 7), rng.normal(size=7)]
    near, far = (dipoles((24, 24), sources, height)[0] for height in (3, 8))
    result = savart.reconstruct(noisy(near, 0.005), pixel=UM, height=3 * UM, penalty=penalty)
    assert distance(result.field_at(8 * UM), far) < 0.2  # A padded FFT errs by 0.27.
    assert distance(result.field_at(3.001 * UM), result.field_at(3 * UM)) < 2e-3


def test_the_field_far_above_a_lead():
    near, far = (strip((20, 16), 9.5, 3, height) for height in (3, 8))
    result = savart.reconstruct(noisy(near, 0.005), pixel=UM, height=3 * UM)
    assert distance(result.field_at(8 * UM), far) < 0.03
    assert distance(result.field_at(3 * UM), result.predicted) < 1e-4


@pytest.mark.parametrize(("lines", "height"), [(7, 3), (4, 1)])
def test_auto_beats_smooth_on_a_few_lines_across_a_strip(lines, height):
    field = noisy(strip((80, lines), 39.5, 20, height), 0.003)
    misses = []
    for penalty in ("auto", "smooth"):
        result = savart.reconstruct(field, pixel=UM, height=height * UM, penalty=penalty)
        misses.append(np.hypot(result.jx - 1, result.jy)[25:55].mean())
    assert misses[0] < misses[1] < 0.04


@pytest.mark.slow
def test_auto_keeps_the_depth_of_a_dip_in_a_coarsely_scanned_tape():
    y, x = np.indices((81, 400))
    g = (1 - 0.3 * np.exp(-(((x - 200) / 32) ** 2))) * np.clip(24 - abs(y - 40), 0, None)
    field = savart.operators.BiotSavart(g.shape, pixel=UM, height=2 * UM) @ g
    given = {"pixel": (4 * UM, 8 * UM), "height": 2 * UM, "penalty": "auto"}
    result = savart.reconstruct(noisy(field[16:65:8, 60:340:4], 0.005), **given)
    current = result.g[3] - result.g[0]
    assert current[35] / current[10] == pytest.approx(0.7, abs=0.05)


@pytest.mark.parametrize(
    ("penalty", "is_masked"), [("smooth", True), ("auto", False), ("tv", False)]
)
def test_a_flipped_or_transposed_map_gives_the_same_currents(penalty, is_masked):
    scene = savart.simulate.penetrated_disc((30, 33), pixel=UM, height=2 * UM, radius=11 * UM)
    given = {"pixel": UM, "height": 2 * UM, "penalty": penalty}

    def solve(turn):
        sample = turn(scene.sample) if is_masked else None
        return savart.reconstruct(turn(scene.field), sample=sample, **given)

    plain = solve(np.array)
    given["lam"] = plain.lam  # A rule's random probes do not turn with the map.
    for turn in (np.fliplr, np.transpose):
        assert distance(solve(turn).j, turn(plain.j)) < 5e-3
