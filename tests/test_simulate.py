"""The simulated critical state, against a disc of magpylib's loops."""

from functools import partial

import numpy as np
import pytest
from scenes import JC, NV, RADIUS, SHAPE, UM, disc, distance, offsets
from scipy import ndimage

import savart
from savart import InputError
from savart.simulate import (
    brandt_strip,
    critical_state,
    irregular_outline,
    pearl_vortices,
    penetrated_disc,
)

# The middle one of each three fine pixels lies on a pixel of the map.
FINE = offsets(np.multiply(SHAPE, 3), (UM / 3, UM / 3), np.add((30.3 * UM, 27.8 * UM), UM / 3))
OUTLINE = np.hypot(*FINE) < RADIUS


def simulated(**options):
    return critical_state(OUTLINE, pixel=UM, height=3 * UM, jc=JC, **options)


@pytest.mark.parametrize("axis", [(0, 0, 1), NV, np.eye(3)], ids=["z", "nv", "all"])
def test_a_disc_has_the_field_of_its_loops(axis):
    assert distance(simulated(noise=0, axis=axis).field, disc().field(0, axis=axis)) < 0.02


def test_a_disc_has_the_currents_and_outline_of_its_loops():
    truth = simulated()
    assert truth.error(*disc().j) < 0.08
    assert np.mean(truth.sample != disc().sample) < 0.003


def test_the_error_is_relative():
    truth = simulated()
    assert truth.error(1.1 * truth.jx, 1.1 * truth.jy) == pytest.approx(0.1)


def test_a_thin_film_is_a_sheet_times_its_thickness():
    film, sheet = simulated(noise=0, thickness=1e-3 * UM), simulated(noise=0)
    assert distance(film.field, 1e-3 * UM * sheet.field) < 1e-3


def test_noise_is_a_share_of_the_peak_and_follows_its_seed():
    clean, noisy = simulated(noise=0).field, simulated(noise=0.05).field
    assert np.std(noisy - clean) == pytest.approx(0.05 * np.abs(clean).max(), rel=0.03)
    assert np.array_equal(simulated(noise=0.05).field, noisy)
    assert not np.array_equal(simulated(noise=0.05, rng=1).field, noisy)


@pytest.mark.parametrize("change", [{"oversample": 2}, {"oversample": 0}, {"pixel": (UM, 2 * UM)}])
def test_a_grid_that_would_misplace_the_field_is_refused(change):
    with pytest.raises(InputError, match=next(iter(change))):
        critical_state(OUTLINE, **{"pixel": UM, "height": UM} | change)


def test_the_irregular_outline_is_one_piece_clear_of_the_frame():
    outline = irregular_outline((90, 120))
    assert outline.shape == (90, 120)
    assert ndimage.label(outline)[1] == 1
    assert outline[1:-1, 1:-1].sum() == outline.sum()
    assert irregular_outline((90, 120), fill=0.45).sum() == pytest.approx(
        outline.sum() / 4, rel=0.03
    )


AXES = np.eye(3)


@pytest.mark.parametrize(
    "make",
    [
        partial(brandt_strip, width=20e-6),
        partial(brandt_strip, width=20e-6, angle=np.pi / 2, transport=True),
        partial(penetrated_disc, radius=15e-6),
    ],
)
def test_the_field_of_a_closed_form_belongs_to_its_currents(make):
    truth = make((48, 56), pixel=1e-6, height=3e-6, noise=0, axis=AXES)
    # Each pixel as a short wire, with the outermost ones going on for long.
    jx, jy = (np.pad(j, 200, "edge") for j in (truth.jx, truth.jy))
    y, x = (np.indices(jx.shape) - 200) * 1e-6
    for row, column in ((20, 30), (10, 17), (33, 40)):
        apart = np.stack(np.broadcast_arrays(column * 1e-6 - x, row * 1e-6 - y, 3e-6), -1)
        parts = np.cross(np.stack([jx, jy, 0 * jx], -1), apart)
        field = 1e-19 * np.sum(parts / np.linalg.norm(apart, axis=-1, keepdims=True) ** 3, (0, 1))
        assert truth.field[:, row, column] == pytest.approx(field, abs=0.02 * truth.field.max())


@pytest.mark.parametrize(
    "make", [partial(brandt_strip, width=4e-5), partial(penetrated_disc, radius=2e-5)]
)
def test_the_flux_free_core_has_a_uniform_field_of_its_own(make):
    truth = make((15, 3), pixel=1e-6, height=1e-7, noise=0)  # The map holds only the core.
    assert np.ptp(truth.field[:, 1]) < 0.01 * abs(truth.field[7, 1])


def test_a_pearl_vortex_obeys_londons_equation():
    step, length = 0.1e-6, 2e-6
    vortex = pearl_vortices(
        (41, 41),
        pixel=step,
        height=1e-12,
        positions=[(-1e-6, 2e-6)],
        pearl_length=length,
        core=1e-10,
        noise=0,
    )
    curl = np.gradient(vortex.jy, step, axis=1) - np.gradient(vortex.jx, step, axis=0)
    assert -2e-7 * np.pi * length * curl[20, 10:30] == pytest.approx(
        vortex.field[20, 10:30], rel=0.02
    )
    far = pearl_vortices(
        (4, 4), pixel=step, height=1e-3, positions=[(0, 0)], pearl_length=length, noise=0
    )
    assert far.field[0, 0] == pytest.approx(2.0678e-15 / (2 * np.pi * 1e-6), rel=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (partial(brandt_strip, width=-1), "width"),
        (partial(penetrated_disc, radius=1, penetration=2), "share"),
        (partial(pearl_vortices, positions=[1, 2, 3], pearl_length=1), "positions"),
    ],
)
def test_closed_forms_refuse_bad_input(make, message):
    with pytest.raises(savart.InputError, match=message):
        make((8, 8), pixel=1, height=1)
