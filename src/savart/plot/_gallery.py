"""Maps on the grid of a result: currents side by side on one colour scale, or one signed map."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from savart._types import Array
from savart.imaging.readout._reconstruction import Reconstruction
from savart.plot._panels import MapPanels, colour_limits, sized_figure


def draw_gallery(
    result: Reconstruction, maps: Mapping[str, Array], title: str, figure: Figure | None
) -> Figure:
    """The maps lie on the grid of `result`, in the unit of its J. The first sets the scale."""
    panels = MapPanels(result)
    figure = sized_figure(figure, (5 * len(maps), 1.4 + 3.4 * panels.aspect), title)
    _, high = colour_limits(next(iter(maps.values())), signed=False)
    for axes, (name, values) in zip(figure.subplots(1, len(maps)), maps.items(), strict=True):
        panels.draw(axes, values, name, result.units["j"], (0, 1.3 * high))
    return figure


def draw_signed(
    result: Reconstruction,
    values: Array,
    label: str,
    unit: str,
    title: str | None,
    figure: Figure | None,
) -> Figure:
    """One map on the grid of `result`, with white for zero."""
    panels, reach = MapPanels(result), float(np.abs(colour_limits(values, signed=True)).max())
    figure = sized_figure(figure, (7.6, 1.2 + 5 * panels.aspect), title)
    panels.draw(figure.subplots(), values, label, unit, (-reach, reach))
    return figure
