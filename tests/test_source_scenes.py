"""The scenes of `benchmarks/source_scenes.py`, against direct sums of magpylib's fields."""

import numpy as np
import pytest
from magpylib import core
from scipy import ndimage
from scipy.constants import mu_0
from source_scenes import FINE, KINDS, PIXEL, Grid, make

SHAPE = (24, 30)
FAR = 1e6  # pixels
MIXES = [
    (set(), 0),
    ({"wedge", "tilted_axis"}, 1),
    ({"contacts", "tilted_axis", "relief"}, 2),
    ({"via", "tilted_axis", "wedge"}, 3),
    ({"layers", "tilted_axis"}, 5),
    ({"magnet", "tilted_axis", "relief"}, 6),
    (set(KINDS), 7),
]


def segments(wires, grid):
    """The starts, ends and amperes of all wires."""
    cells = np.stack([grid.x, grid.y, 0 * grid.x], -1)
    x, y, ux, uy, amperes = wires.leads.T
    pieces = [(np.c_[x, y, 0 * x], np.c_[x + FAR * ux, y + FAR * uy, 0 * x], amperes)]
    for currents, step in (
        (wires.along_x, (1 / FINE, 0, 0)),
        (wires.along_y, (0, 1 / FINE, 0)),
        (-wires.feeds, (0, 0, -FAR)),
    ):
        used = currents != 0
        pieces.append((cells[used], cells[used] + step, currents[used]))
    return [np.concatenate(column) for column in zip(*pieces, strict=True)]


def sheet_field(part, grid, point):
    if part.kind == "magnet":
        used = part.elements.moments != 0
        offsets = PIXEL * (point - np.stack([grid.x, grid.y, 0 * grid.x], -1)[used])
        moments = np.outer(part.elements.moments[used], part.direction)
        return mu_0 * core.dipole_Hfield(offsets, moments).sum(axis=0)
    starts, ends, amperes = segments(part.elements, grid)
    points = np.tile(point, (len(starts), 1))
    return mu_0 / PIXEL * core.current_polyline_Hfield(points, starts, ends, amperes).sum(axis=0)


@pytest.mark.parametrize(("kinds", "seed"), MIXES)
def test_the_field_is_the_sum_over_its_wires_and_dipoles(kinds, seed):
    scene = make(kinds, seed, SHAPE, height_in_pixels=1.5)
    grid = Grid(SHAPE)
    for row, column in np.random.default_rng(seed).integers(0, SHAPE, (24, 2)):
        field = np.zeros(3)
        for part in scene.parts:
            nodes, weights = np.polynomial.legendre.leggauss(4 if part.thickness else 1)
            for node, weight in zip(nodes, weights, strict=True):
                z = scene.heights[row, column] + part.depth + part.thickness * (node + 1) / 2
                field += weight / 2 * sheet_field(part, grid, np.array([column, row, z / PIXEL]))
        assert abs(field @ scene.axis - scene.clean[row, column]) < 1e-3 * abs(scene.clean).max()


@pytest.mark.parametrize(("kinds", "seed"), MIXES[:5] + MIXES[6:])
def test_no_charge_piles_up(kinds, seed):
    for part in make(kinds, seed, SHAPE).parts[: 2 if "layers" in kinds else 1]:
        starts, ends, amperes = segments(part.elements, Grid(SHAPE))
        nodes, which = np.unique(np.round(FINE * np.r_[starts, ends]), axis=0, return_inverse=True)
        net = np.bincount(which.ravel(), np.r_[amperes, -amperes])
        assert abs(net[np.linalg.norm(nodes, axis=1) < FAR]).max() < 1e-12


@pytest.mark.parametrize("seed", range(3))
def test_the_true_current_runs_from_contact_to_contact(seed):
    """∬ J dA = −Σ I r, over the contacts' currents I and centres r."""
    part = make({"contacts"}, seed).parts[0]
    labels = range(1, len(part.amperes) + 1)
    centres = ndimage.center_of_mass(part.contacts > 0, part.contacts, labels)
    total = PIXEL * np.array([part.jy.sum(), part.jx.sum()])
    assert total == pytest.approx(-part.amperes @ centres, abs=0.3 * abs(part.amperes).sum())


@pytest.mark.parametrize("seed", range(3))
def test_the_true_current_of_a_via_leaves_the_frame(seed):
    part = make({"via", "layers"}, seed).parts[0]
    leaving = (part.jx[:, -1] - part.jx[:, 0]).sum() * PIXEL * (part.thickness or 1)
    assert [leaving] == pytest.approx(part.amperes)


def test_a_scene_follows_its_seed_and_has_the_noise_that_it_states():
    scene = make({"magnet"}, 0, noise=0.01)
    assert np.array_equal(make({"magnet"}, 0, noise=0.01).field, scene.field)
    assert np.std(scene.field - scene.clean) == pytest.approx(scene.noise, rel=0.03)
    part = scene.parts[0]
    assert part.moment.sum() * PIXEL**2 * part.direction / part.moment_vector == pytest.approx(1)
