"""The boundary that the data choose, against the closed-form fields of dipoles and strips."""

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
