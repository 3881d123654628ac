import numpy as np
import pytest
import xarray
from result_cases import (
    AXES,
    GEOMETRY,
    SAMPLE,
    SHAPE,
    assert_same_currents,
    measured,
    plain_result,
    two_component_result,
)

from savart import InputError, reconstruct
from savart.io import FieldMap

HEIGHT = GEOMETRY["height"]
BACKWARDS = slice(None, None, -1)
LAYOUTS = {
    "plain": lambda array: array,
    "y descends": lambda array: array.isel(y=BACKWARDS),
    "transposed": lambda array: array.T,
    "transposed, x descends": lambda array: array.isel(x=BACKWARDS).T,
}


def labelled(values, unit=None):
    x = ("x", -5 + np.arange(SHAPE[1]), {"units": "µm"})
    y = ("y", 3000 + 1500 * np.arange(SHAPE[0]), {"units": "nm"})
    dimensions = ("component", "y", "x")[-values.ndim :]
    attributes = {"units": unit} if unit else {}
    return xarray.DataArray(values, {"x": x, "y": y}, dimensions, attrs=attributes)


@pytest.mark.parametrize("lay_out", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("mask", ["bare", "labelled otherwise"])
def test_any_layout_gives_the_same_currents(lay_out, mask):
    sample = labelled(SAMPLE)
    sample = lay_out(sample).values if mask == "bare" else sample.isel(x=BACKWARDS, y=BACKWARDS).T
    result = reconstruct(lay_out(labelled(1e3 * measured(), "mT")), height=HEIGHT, sample=sample)
    assert_same_currents(result, plain_result(), 1e-4)
    np.testing.assert_allclose(result.y, plain_result().y)
    np.testing.assert_allclose(result.x, plain_result().x, atol=1e-18)
    assert result.units["field"] == "T"


def test_components_may_lie_along_any_dimension_with_their_noise():
    noise = np.random.default_rng(0).uniform(1, 1.01, (2, *SHAPE))
    field, sigma = (
        labelled(v).transpose("x", "component", "y") for v in (measured(axis=AXES), noise)
    )
    result = reconstruct(field, height=HEIGHT, axis=AXES, sample=SAMPLE.T, noise=sigma.values)
    np.testing.assert_array_equal(result.setup.noise, noise)
    assert_same_currents(result, two_component_result(), 0.01)


def test_bare_coordinates_are_metres_unless_the_pixel_says_otherwise():
    x, y = plain_result().x, plain_result().y
    in_metres = xarray.DataArray(measured(), {"y": y, "x": x})
    for pixel in (None, GEOMETRY["pixel"]):
        setup = reconstruct(in_metres, pixel=pixel, height=HEIGHT, sample=SAMPLE).setup
        assert (*setup.pixel, *setup.origin) == pytest.approx((1e-6, 1.5e-6, -5e-6, 3e-6))
    counted = in_metres.assign_coords(x=np.arange(x.size), y=np.arange(y.size))
    assert reconstruct(counted, sample=SAMPLE, **GEOMETRY).pixel == GEOMETRY["pixel"]


def test_another_unit_makes_the_currents_relative():
    result = reconstruct(labelled(measured(), "Hz"), height=HEIGHT, sample=SAMPLE)
    assert "Hz" in result.units["j"]


def test_a_field_map_brings_its_geometry():
    scan = FieldMap(measured(), "T", GEOMETRY["pixel"], (-5e-6, 3e-6))
    result = reconstruct(scan, height=HEIGHT, sample=SAMPLE)
    assert_same_currents(result, plain_result(), 0)
    assert result.setup.origin == scan.origin


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda a: a.values, {}, "pixel"),
        (lambda a: a.drop_vars(["x", "y"]), {}, "pixel"),
        (lambda a: a.assign_coords(x=a.x.assign_attrs(units="V")), {}, "pixel"),
        (lambda a: a.assign_coords(x=a.x**2), {}, "evenly"),
        (lambda a: a.rename(x="east", y="north"), {}, "which of the dimensions"),
        (lambda a: a[0], {}, "needs x and y"),
        (lambda a: a, {"unit": "Hz"}, "cannot be in Hz"),
        (lambda a: a.T, {"sample": SAMPLE}, "laid out like"),
        (lambda a: a.assign_coords(x=a.x + 2), {"sample": labelled(SAMPLE)}, "different x"),
        (lambda a: a.values, {"sample": labelled(SAMPLE), "pixel": 1e-6}, "cannot be aligned"),
        (lambda a: FieldMap(np.rint(1e7 * a.values)), {"pixel": 1e-6}, "whole counts"),
    ],
)
def test_what_is_unclear_is_refused(change, options, message):
    with pytest.raises(InputError, match=message):
        reconstruct(change(labelled(measured(), "T")), height=HEIGHT, **options)


@pytest.mark.parametrize("names", [("easting", "northing"), ("longitude", "latitude")])
def test_geographic_names_tell_x_from_y(names):
    array = labelled(measured(), "T").rename(x=names[0], y=names[1]).T
    result = reconstruct(array, height=HEIGHT, sample=SAMPLE.T)
    assert_same_currents(result, plain_result())
