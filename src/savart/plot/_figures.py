"""The figures: the overview of a result, its parts, rows of maps, and the curves of a series."""

from collections.abc import Mapping
from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from savart._prefixes import prefixed, spelt, spelt_direction
from savart._types import Array
from savart.imaging.readout._parts import FittedCurrents, FittedMagnet
from savart.imaging.readout._reconstruction import Reconstruction

_STREAMLINES, _LINES_ACROSS = 16, 60
_ARROWS_ACROSS = 18
_CURVES_ACROSS = 3
_NOISY = 3
# As shares of the top of the colours: where a field gets a traced streamline, and an arrow.
_TRACED, _STRONG = 0.05, 0.25
_LEAST_IN_PLANE = 0.2  # A unit vector with less than this in the plane gets no arrows.
# File names and units come from users, so they must not be parsed as mathematics.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
# The share of values, in per cent, that may lie beyond the colours at either end.
_TAIL = 0.5


def sized_figure(figure: Figure | None, size: tuple[float, float], title: str | None) -> Figure:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_size_inches(*size)
    figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.08)
    if title:
        figure.suptitle(title.encode(errors="replace").decode(), **PLAIN)
    return figure


def colour_limits(values: Array, *, signed: bool) -> tuple[float, float]:
    """Limits that a few wild pixels cannot stretch; about zero if the values have both signs."""
    finite = values[np.isfinite(values)]
    if not finite.any():
        return -float(signed), 1.0
    low, high = np.percentile(finite, [_TAIL, 100 - _TAIL])
    if low == high:
        low, high = min(finite.min(), 0), max(finite.max(), 0)
    if not signed:
        return 0.0, high
    reach = max(-low, high)
    return (-reach, reach) if low < 0 < high else (low, high)


class MapPanels:
    """Draws maps on the grid of one result, with y upwards."""

    def __init__(self, result: Reconstruction) -> None:
        x = result.x[[0, -1]] + np.array([-0.5, 0.5]) * result.pixel[0]
        y = result.y[[0, -1]] + np.array([-0.5, 0.5]) * result.pixel[1]
        metres, self._length_unit = prefixed(max(np.ptp(x), np.ptp(y)) / 3, "m")
        self._extent = (*(x / metres), *(y / metres))
        self.x, self.y = result.x / metres, result.y / metres
        self._points: Any = None if result.points is None else result.points.T[:2] / metres
        self.aspect = float(np.clip(np.ptp(y) / np.ptp(x), 0.45, 1.5))

    def draw(
        self, axes: Axes, values: Array, title: str, unit: str, limits: tuple[float, float]
    ) -> None:
        """Show a map, or one value for each scattered point. Missing values are grey."""
        low, high = limits
        scale, unit = prefixed(max(-low, high), unit)
        name = "RdBu_r" if low == -high else "viridis" if low else "inferno"
        colours = colormaps[name].with_extremes(bad="0.6")
        style: dict[str, Any] = {"cmap": colours, "vmin": low / scale, "vmax": high / scale}
        image: Any
        if values.ndim == 1:
            size = np.clip(3e4 / values.size, 1, 30)
            x, y = self._points
            image = axes.scatter(x, y, size, values / scale, linewidths=0, **style)
            axes.set(aspect="equal", facecolor="0.85")
        else:
            image = axes.imshow(values / scale, origin="lower", extent=self._extent, **style)
        beyond = int((values < low).any()) + 2 * int((values > high).any())
        extend = ("neither", "min", "max", "both")[beyond]
        bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), extend=extend)
        bar.set_label(unit, **PLAIN)
        axes.set_title(title, pad=14, **PLAIN)
        axes.set(xlabel=f"x ({self._length_unit})", ylabel=f"y ({self._length_unit})")

    def mark(self, axes: Axes, where: Array, label: str) -> None:
        """Put a dot on each of these pixels, however small the pixels are drawn."""
        positions = self._points if where.ndim == 1 else np.meshgrid(self.x, self.y)
        x, y = (values[where] for values in positions)
        size = float(np.clip(80 / np.sqrt(x.size), 0.6, 5))
        style: dict[str, Any] = {"color": "limegreen", "mec": "k", "mew": 0.5 if size > 3 else 0}
        axes.plot(x, y, "s", ms=size, label=label, rasterized=True, **style)
        axes.legend(loc="upper right", fontsize="small", markerscale=5 / size, handletextpad=0.3)

    def outline(self, axes: Axes, mask: Array, colour: str, width: float = 0.6) -> None:
        if mask.any() and not mask.all():
            axes.contour(self.x, self.y, mask, [0.5], colors=colour, linewidths=width)

    def arrows(self, axes: Axes, u: Array, v: Array, where: Array) -> None:
        """Show the direction of (u, v) at some of the pixels `where` it is not zero."""
        step = max(1, max(where.shape) // _ARROWS_ACROSS)
        some = (slice(step // 2, None, step),) * 2
        x, y, u, v = (one[some][where[some]] for one in (*np.meshgrid(self.x, self.y), u, v))
        if x.size:
            length = np.hypot(u, v)
            axes.quiver(
                x, y, u / length, v / length, color="w", edgecolor="k", linewidth=0.3, pivot="mid",
                units="inches", scale=11, scale_units="inches", width=0.013, headwidth=4.5,
            )  # fmt: skip


def draw_overview(result: Reconstruction, title: str | None, figure: Figure | None) -> Figure:
    """A row of field and residual for each component, then each part and the choice of λ."""
    panels = MapPanels(result)
    unit = result.units["field"]
    directions = np.atleast_2d(result._settled.axis)
    shape = result._grid if result.points is None else (len(result.points),)
    readings = result.field, result.residual, result.rejected, result.noise_map
    fields, residuals, rejections, noises = (values.reshape(-1, *shape) for values in readings)
    warnings = "\n".join(
        fill(f"Warning: {warning}", 150, break_on_hyphens=False) for warning in result.warnings
    )
    count = len(fields) + len(result.parts) // 2 + 1
    height = count * (1.0 + 3.8 * panels.aspect) + 0.16 * len(warnings.splitlines())
    figure = sized_figure(figure, (12, height + 0.3), title)
    grid = figure.add_gridspec(count, 2)
    for index in range(len(fields)):
        left, right = (figure.add_subplot(grid[index, column]) for column in (0, 1))
        field, residual, rejected = (stack[index] for stack in (fields, residuals, rejections))
        along = "({:.2g}, {:.2g}, {:.2g})".format(*directions[index])
        name = "Field along " + along.replace("(0, 0, 1)", "z")
        panels.draw(left, field, name, unit, colour_limits(field[~rejected], signed=True))
        reach = np.abs(colour_limits(residual[~rejected], signed=True)).max()
        panels.draw(right, residual, "Residual: field less fit", unit, (-reach, reach))
        is_noisy = noises[index] > _NOISY * result.noise
        if is_noisy.any() and is_noisy.ndim == 2:
            panels.outline(right, is_noisy, "darkorange", 1)
            right.plot([], [], color="darkorange", label=f"over {_NOISY} times the median noise")
            right.legend(loc="upper right", fontsize="small")
        if rejected.any():
            panels.mark(right, rejected, f"{rejected.sum()} rejected")
    for index, part in enumerate(result.parts):
        prefix = f"Part {index}: " if len(result.parts) > 1 else ""
        _draw_part(figure.add_subplot(grid[2 * len(fields) + index]), part, panels, prefix)
    _draw_choice(figure.add_subplot(grid[-1, len(result.parts) % 2 :]), result)
    if warnings:
        figure.supxlabel(warnings, x=0.02, ha="left", fontsize=9, color="firebrick", **PLAIN)
    return figure


def draw_part(part: Any, title: str | None, figure: Figure | None) -> Figure:
    """One of a result's parts, as in the overview."""
    panels = MapPanels(part._result)
    figure = _figure_of_one_map(panels, title, figure)
    _draw_part(figure.subplots(), part, panels)
    return figure


def _figure_of_one_map(panels: MapPanels, title: str | None, figure: Figure | None) -> Figure:
    return sized_figure(figure, (7.6, 1.2 + 5 * panels.aspect), title)


def _draw_part(axes: Axes, part: Any, panels: MapPanels, prefix: str = "") -> None:
    draw = _draw_magnet if isinstance(part, FittedMagnet) else _draw_currents
    depth = f", {spelt(part.depth, 'm')} deep" if part.depth else ""
    draw(axes, part, panels, prefix + "{}" + depth)


def _draw_magnet(axes: Axes, part: FittedMagnet, panels: MapPanels, title: str) -> None:
    m = part._maps[0]
    reach = float(np.abs(colour_limits(m[part.sample], signed=True)).max())
    name = f"M along {spelt_direction(part.direction)}"
    panels.draw(axes, m, title.format(name), part.units["m"], (-reach, reach))
    panels.outline(axes, part.sample, "k")
    along_x, along_y, _ = part.direction
    if np.hypot(along_x, along_y) > _LEAST_IN_PLANE:
        panels.arrows(axes, m * along_x, m * along_y, part.sample & (np.abs(m) > _STRONG * reach))


def _draw_currents(axes: Axes, part: FittedCurrents, panels: MapPanels, title: str) -> None:
    _, high = colour_limits(part.j[part.sample], signed=False)
    panels.draw(axes, part.j, title.format("|J| and streamlines"), part.units["j"], (0, high))
    panels.outline(axes, part.sample, "0.75")
    if part.contact_currents.size:
        _trace_streamlines(axes, part, panels, high)
        _mark_contacts(axes, part, panels)
    elif np.ptp(part.g):
        # Contours of g are the exact streamlines, with equal currents between them.
        # In a thin trace there is room for only a few.
        result = part._result
        room = np.ptp(part.g) / (high * max(np.ptp(result.x), np.ptp(result.y)))
        count = int(np.clip(_LINES_ACROSS * room, 3, _STREAMLINES))
        levels = part.g.min() + np.ptp(part.g) * (np.arange(count) + 0.5) / count
        axes.contour(
            panels.x, panels.y, part.g, levels, colors="c", linewidths=0.6, linestyles="solid"
        )
    panels.arrows(axes, part.jx, part.jy, part.j > _STRONG * high)


def _trace_streamlines(axes: Axes, part: FittedCurrents, panels: MapPanels, high: float) -> None:
    """A current that begins and ends at contacts has no stream function, so follow J itself."""
    is_faint = part.j <= _TRACED * high
    u, v = (np.ma.masked_array(one / high, is_faint) for one in (part.jx, part.jy))
    limits = axes.axis()
    axes.streamplot(panels.x, panels.y, u, v, color="c", linewidth=0.6, arrowstyle="-")
    axes.axis(limits)


def _mark_contacts(axes: Axes, part: FittedCurrents, panels: MapPanels) -> None:
    box = {"boxstyle": "round,pad=0.2", "facecolor": "w", "edgecolor": "lime", "alpha": 0.9}
    for number, amperes in enumerate(part.contact_currents, 1):
        pad = (part._source.contacts == number) & part.sample
        panels.outline(axes, pad, "lime", 1.2)
        # The label stands just above or below the contact, and leans towards the map's middle.
        rows, columns = np.nonzero(pad)
        is_low = rows.mean() < 0.88 * len(pad)
        column = columns[rows == (row := rows.max() if is_low else rows.min())].mean()
        side = ("left", "center", "right")[np.digitize(column / pad.shape[1], (0.15, 0.85))]
        axes.annotate(
            f"{number}: {spelt(amperes, part.units['current'])}",
            (np.interp(column, np.arange(panels.x.size), panels.x), panels.y[row]),
            (0, 6 if is_low else -6), textcoords="offset points", ha=side,
            va="bottom" if is_low else "top", fontsize="small", bbox=box, **PLAIN,
        )  # fmt: skip


def _draw_choice(axes: Axes, result: Reconstruction) -> None:
    choice = result.choice
    if choice is None or not np.isfinite(choice.scores).any():
        status = result.status.replace("_", " ")
        text = f"λ = {result.lam:.4g}\n{status} after {result.iterations} steps"
        axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes, **PLAIN)
        axes.set_axis_off()
        return
    finite = np.isfinite(choice.scores)
    lams, scores = choice.lams[finite], choice.scores[finite]
    axes.plot(lams, scores, ".-", markersize=3)
    # Total variation's weight follows from the λ of the smooth fit, whose curve this is.
    label = f"{'λ' if result.setup.prior.keeps_lam else 'smooth λ'} = {choice.lam:.3g}"
    axes.axvline(choice.lam, color="firebrick", linestyle="--", label=label)
    is_steep = scores.min() > 0 and scores.max() > 10 * scores.min()
    axes.set(xscale="log", yscale="log" if is_steep else "linear", xlabel="λ", ylabel="score")
    axes.set_title(f"Choice of λ by {choice.rule}", pad=14, **PLAIN)
    axes.legend()


def draw_gallery(
    result: Reconstruction, maps: Mapping[str, Array], unit: str, title: str, figure: Figure | None
) -> Figure:
    """The maps lie on the grid of `result`, and share one `unit`. The first sets the scale."""
    panels = MapPanels(result)
    figure = sized_figure(figure, (max(5 * len(maps), 7), 1.4 + 3.4 * panels.aspect), title)
    _, high = colour_limits(next(iter(maps.values())), signed=False)
    for number, (name, values) in enumerate(maps.items(), 1):
        panels.draw(figure.add_subplot(1, len(maps), number), values, name, unit, (0, 1.3 * high))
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
    panels = MapPanels(result)
    reach = float(np.abs(colour_limits(values, signed=True)).max())
    figure = _figure_of_one_map(panels, title, figure)
    panels.draw(figure.subplots(), values, label, unit, (-reach, reach))
    return figure


def draw_curves(
    x_label: str, x: Array, curves: Mapping[str, Array], title: str, figure: Figure | None
) -> Figure:
    """A panel for each curve that has values. NaN leaves a gap."""
    shown = {label: y for label, y in curves.items() if np.isfinite(y).any()}
    rows = -(-len(shown) // _CURVES_ACROSS)
    figure = sized_figure(figure, (4 * _CURVES_ACROSS, 0.4 + 3 * rows), title)
    for place, (label, y) in enumerate(shown.items(), start=1):
        axes = figure.add_subplot(rows, _CURVES_ACROSS, place)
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
