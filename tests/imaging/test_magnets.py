"""What users of NV centres and magnets need: axes, calibration, magnetisation and moments."""

from functools import cache

import magpylib
import numpy as np
import pytest
from matplotlib.figure import Figure
from scenes import CURRENT, NV, SHAPE, UM, currents, disc, disc_result, distance, lead, offsets
from scipy.constants import mu_0
from scipy.io import loadmat

import savart

X, Y = offsets(centre=(0, 0))
MZ, THICKNESS = 4e5, 10e-9
BOXES = [(10.5, 10.5), (28.5, 44.5)], [(36.5, 16.5), (52.5, 36.5)]
SIGNS = 1, -0.5


@cache
def magnets():
    """Two bars, magnetised up and down."""
    bars = [
        magpylib.magnet.Cuboid(
            polarization=(0, 0, sign * mu_0 * MZ),
            dimension=(*np.subtract(high, low) * UM, THICKNESS),
            position=(*np.add(low, high) * UM / 2, -THICKNESS / 2),
        )
        for (low, high), sign in zip(BOXES, SIGNS, strict=True)
    ]
    field = magpylib.getB(bars, np.stack([X, Y, 2 * UM + 0 * X], -1), sumup=True) @ NV
    field += np.random.default_rng(0).normal(0, 2e-3 * field.max(), SHAPE)
    given = {"pixel": UM, "height": 2 * UM, "thickness": THICKNESS, "axis": NV, "edges": "closed"}
    return savart.reconstruct(field, **given)


@pytest.mark.parametrize(
    ("unit", "true"), [("A/m", MZ), ("A", MZ * THICKNESS), ("uB/nm2", MZ * THICKNESS / 9.274e-6)]
)
def test_the_magnetisation_has_the_unit_asked_for(unit, true):
    found = magnets().magnetisation(unit)
    assert found.values[16:40, 15:25].mean() == pytest.approx(true, rel=0.02)
    assert found.values[22:32, 41:49].mean() == pytest.approx(-true / 2, rel=0.03)
    assert "beyond the frame" in repr(found)


def test_the_moment_of_a_region_is_that_of_the_magnet_in_it():
    true, corners = MZ * THICKNESS * 18 * 34 * UM**2, np.array([(5, 5), (32, 50)]) * UM
    assert magnets().moment(corners) == pytest.approx(true, rel=0.02)
    assert magnets().moment(X < 32.5 * UM, zero=Y < 4 * UM) == pytest.approx(true, rel=0.03)


def test_the_zero_can_be_chosen_and_is_stated_in_plots_and_exports(tmp_path):
    found = magnets().magnetisation("A/m", zero=np.array([(15, 16), (24, 39)]) * UM)
    assert found.values[:3].mean() == pytest.approx(-MZ, rel=0.03)
    assert "given region" in found.plot(figure=Figure()).axes[0].get_title()
    found.export(tmp_path / "mz.mat")
    np.testing.assert_array_equal(loadmat(tmp_path / "mz.mat")["mz"], found.values)


def test_a_zero_that_the_map_does_not_show_is_doubted():
    result = lead().invert()
    with pytest.warns(savart.SavartWarning, match="arbitrary"):
        result.magnetisation()
    with pytest.raises(savart.InputError, match="zero="):
        result.moment(X < 10 * UM)


@pytest.mark.parametrize(("unit", "words"), [("A/m", "thickness"), ("T", "A, A/m")])
def test_a_unit_that_does_not_suit_is_refused(unit, words):
    with pytest.raises(savart.InputError, match=words):
        disc_result().magnetisation(unit)


@pytest.mark.parametrize(
    ("axis", "vector"),
    [
        ("y", (0, 1, 0)),
        ("-z", (0, 0, -1)),
        ("60deg,90deg", (0, 0.75**0.5, 0.5)),
        (savart.direction(polar=90, azimuth=180), (-1, 0, 0)),
        (["x", "z"], [(1, 0, 0), (0, 0, 1)]),
    ],
)
def test_axes_go_by_name_or_angles(axis, vector):
    field = disc().field(axis=np.array(vector, float))
    found = savart.assemble(field, **disc().geometry, axis=axis)._setup.axis
    np.testing.assert_allclose(found, vector, atol=1e-12)


@pytest.mark.parametrize("height", [0.1 * UM, 0.45 * UM])
@pytest.mark.parametrize("axis", [NV, (1, 0, 0), [(1, 0, 0), (0, 0, 1)]], ids=["NV", "x", "two"])
def test_a_low_tilted_sensor_reads_the_true_current(height, axis):
    scene = lead(height=height).unmasked()
    result = scene.invert_quietly(scene.field(2e-3, axis=axis), axis=axis)
    found = result.current_through((55 * UM, 27 * UM), (5 * UM, 27 * UM))
    assert found == pytest.approx(CURRENT, rel=0.03)


@pytest.mark.parametrize(
    ("per_tesla", "options"),
    [
        (28.03e3, {"unit": "MHz", "calibration": "nv"}),
        (56.06e9, {"unit": "Hz", "calibration": "nv-splitting"}),
        (4e5, {"unit": "V", "calibration": "2.5uT"}),
        (-4e5, {"calibration": -2.5e-6}),
    ],
)
def test_a_calibration_gives_currents_in_amperes(per_tesla, options):
    result = disc().invert(disc().field() * per_tesla, **options)
    assert result.units["j"] == "A/m"
    assert distance(currents(result), currents(disc_result())) < 1e-3


@pytest.mark.parametrize(("calibration", "words"), [("nv", "frequency"), (0, "takes the tesla")])
def test_a_calibration_that_cannot_be_is_refused(calibration, words):
    with pytest.raises(savart.InputError, match=words):
        disc().invert(calibration=calibration)


def test_a_response_off_centre_is_named_and_can_be_centred():
    y, x = np.mgrid[-8:9, -8:9]
    psf = savart.Response(np.exp(-((x - 3) ** 2 + y**2) / 0.5), UM)
    assert "--psf-centre" in disc().unmasked().invert_quietly(psf=psf, edges="closed").warnings[0]
    assert disc().error(disc().invert(psf=psf.centred())) < 0.15
