import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver
from result_cases import (
    plain_result,
    scattered_magnet_result,
    scattered_result,
    two_component_result,
    two_part_result,
)

import savart
from savart._prefixes import spelt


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


def only(axes, kind):
    (found,) = (one for one in axes.collections if isinstance(one, kind))
    return found


def test_each_part_of_a_loaded_result_has_a_panel(tmp_path):
    two_part_result().save(tmp_path / "r.npz")
    _, _, currents, magnet, _ = drawn(savart.load_result(tmp_path / "r.npz"))
    assert currents.get_title() == "Part 0: |J| and streamlines"
    assert magnet.get_title() == "Part 1: M along (0.6, 0.8, 0), 500 nm deep"
    assert magnet.images[0].colorbar.ax.get_ylabel() == "kA/m"
    low, high = magnet.images[0].get_clim()
    assert -low == high == pytest.approx(100, rel=0.3)
    arrows = only(magnet, Quiver)
    signs = np.where(arrows.X < 13.5, 1, -1)  # The wall between the domains lies at 13.5 µm.
    np.testing.assert_allclose([arrows.U, arrows.V], np.outer((0.6, 0.8), signs))


def test_streamlines_run_along_a_bar_from_contact_to_contact():
    """The even flow carries all of this bar's current, so the contours of g show only noise."""
    (axes,) = two_part_result().parts[0].plot(figure=Figure()).axes
    steps = np.vstack([np.diff(line, axis=0) for line in only(axes, LineCollection).get_segments()])
    assert steps[:, 0].sum() > 30
    assert np.abs(steps[:, 1]).sum() < 0.1 * steps[:, 0].sum()
    assert axes.get_xlim() == pytest.approx((-0.5, 25.5))
    labels = [text.get_text().split() for text in axes.texts]
    assert [words[0] for words in labels] == ["1:", "2:"]
    amperes = [float(value) * {"mA": 1e-3, "µA": 1e-6}[unit] for _, value, unit in labels]
    assert amperes == pytest.approx([1e-3, -1e-3], rel=0.03)
    assert [text.xy[0] for text in axes.texts] == pytest.approx([3.5, 21.5])


def test_a_magnet_is_drawn_from_scattered_points():
    result = scattered_magnet_result()
    image = result.plot(figure=Figure()).axes[2].images[0].get_array()
    np.testing.assert_allclose(1e3 * image, result.magnetisation("A/m").values)


def test_a_rounded_label_needs_no_exponent():
    assert spelt(-999.6e-6, "A") == "-1 mA"
    assert spelt(0.134, "A/m", 2) == "130 mA/m"
    assert spelt(0.8234, "A", error=0.123) == "823 ± 120 mA"
