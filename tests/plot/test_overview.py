import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from result_cases import plain_result, scattered_result, two_component_result


def drawn(result, **options):
    figure = result.plot(figure=Figure(), **options)
    figure.savefig(io.BytesIO(), dpi=30)
    return figure.axes


def test_maps_have_y_upwards_their_positions_and_units():
    result = plain_result()
    figure = result.plot()
    assert pyplot.fignum_exists(figure.number)
    pyplot.close(figure)
    field, residual, currents, choice = figure.axes
    image = currents.images[0]
    np.testing.assert_array_equal(image.get_array(), result.j)
    assert image.origin == "lower"
    assert image.get_extent() == pytest.approx([-5.5, 20.5, 2.25, 32.25])
    assert currents.get_ylim() == pytest.approx((2.25, 32.25))
    assert currents.get_xlabel() == "x (µm)"
    units = [axes.images[0].colorbar.ax.get_ylabel() for axes in (field, residual, currents)]
    assert units == ["µT", "nT", "A/m"]
    np.testing.assert_allclose(field.images[0].get_array(), 1e6 * result.field)
    assert choice.lines[1].get_xdata()[0] == result.lam


def test_a_rejected_pixel_is_marked_and_does_not_set_the_colours():
    result = plain_result()
    field, rejected = result.field.copy(), np.zeros_like(result.rejected)
    field[4, 7], field[0, 0], rejected[4, 7] = 1.0, np.nan, True
    axes = drawn(replace(result, field=field, rejected=rejected))
    assert axes[0].images[0].get_clim()[1] <= 1e6 * result.field.max()
    np.testing.assert_allclose(axes[1].lines[0].get_xydata(), [[2, 9]])


def test_each_component_has_a_row():
    axes = drawn(two_component_result())
    assert [a.get_title() for a in axes[0:4:2]] == ["Field along z", "Field along (0.71, 0, 0.71)"]


def test_scattered_points_are_drawn_where_they_are():
    result = scattered_result()
    axes = drawn(replace(result, rejected=np.arange(result.field.size) == 3))
    np.testing.assert_allclose(axes[0].collections[0].get_offsets(), 1e6 * result.points[:, :2])
    np.testing.assert_allclose(axes[1].lines[0].get_xydata(), 1e6 * result.points[[3], :2])


def test_users_text_is_not_mathematics_and_an_empty_result_draws():
    result, text = plain_result(), r"$\broken{$"
    zeros = dict.fromkeys(("g", "jx", "jy", "field", "predicted"), 0 * result.g)
    setup = replace(result.setup, unit=text)
    axes = drawn(replace(result, setup=setup, warnings=(text,), choice=None, **zeros), title=text)
    assert axes[0].images[0].colorbar.ax.get_ylabel() == text
