"""How the main numbers change through a series."""

from collections.abc import Mapping
from functools import partial
from textwrap import fill

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from savart._prefixes import spelt
from savart._types import Array
from savart.plot._panels import PLAIN, sized_figure

_ACROSS = 3


def draw_curves(
    x_label: str, x: Array, curves: Mapping[str, Array], title: str, figure: Figure | None
) -> Figure:
    """A panel for each curve that has values. NaN leaves a gap."""
    shown = {label: y for label, y in curves.items() if np.isfinite(y).any()}
    rows = -(-len(shown) // _ACROSS)
    figure = sized_figure(figure, (4 * _ACROSS, 0.4 + 3 * rows), title)
    for place, (label, y) in enumerate(shown.items(), start=1):
        axes = figure.add_subplot(rows, _ACROSS, place)
        axes.plot(x, y, ".-")
        if np.nanmax(y) > 100 * np.nanmin(y) > 0:
            axes.set_yscale("log")
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=x_label == "frame"))
        for axis, name in ((axes.xaxis, x_label), (axes.yaxis, label)):
            if (unit := name.rpartition("(")[2][:-1]) in ("T", "A/m", "A/m²", "A", "m"):
                axis.set_major_formatter(partial(_tick, unit))
        axes.set_xlabel(x_label, **PLAIN)
        axes.set_ylabel(fill(label, 32), **PLAIN)
    return figure


def _tick(unit: str, value: float, _position: int) -> str:
    return spelt(value, unit, 4)
