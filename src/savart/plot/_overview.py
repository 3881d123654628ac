"""One figure that shows whether a reconstruction can be trusted."""

from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from savart.imaging.readout._reconstruction import Reconstruction
from savart.plot._panels import PLAIN, MapPanels, colour_limits, sized_figure

_STREAMLINES, _LINES_ACROSS = 16, 60
_ARROWS_ACROSS = 18


def draw_overview(result: Reconstruction, title: str | None, figure: Figure | None) -> Figure:
    """A row of field and residual for each component, then the currents and the choice of λ."""
    panels, unit = MapPanels(result), result.units["field"]
    directions = np.atleast_2d(result.setup.axis)
    shape = result.g.shape if result.points is None else (len(result.points),)
    fields, residuals, rejections = (
        values.reshape(-1, *shape) for values in (result.field, result.residual, result.rejected)
    )
    doubts = "\n".join(
        fill(f"Warning: {doubt}", 150, break_on_hyphens=False) for doubt in result.warnings
    )
    height = (len(fields) + 1) * (1.0 + 3.8 * panels.aspect) + 0.16 * len(doubts.splitlines())
    figure = sized_figure(figure, (12, height + 0.3), title)
    *rows, (currents, choice) = figure.subplots(len(fields) + 1, 2)
    for index, (left, right) in enumerate(rows):
        field, residual, rejected = fields[index], residuals[index], rejections[index]
        along = (
            "({:.2g}, {:.2g}, {:.2g})".format(*directions[index])
            if len(fields) == len(directions)
            else ""
        )
        name = "Field along " + along.replace("(0, 0, 1)", "z") if along else "Field"
        panels.draw(left, field, name, unit, colour_limits(field[~rejected], signed=True))
        reach = np.abs(colour_limits(residual[~rejected], signed=True)).max()
        panels.draw(right, residual, "Residual: field less fit", unit, (-reach, reach))
        if rejected.any():
            panels.mark(right, rejected, f"{rejected.sum()} rejected")
    _draw_currents(currents, result, panels)
    _draw_choice(choice, result)
    if doubts:
        figure.supxlabel(doubts, x=0.02, ha="left", fontsize=9, color="firebrick", **PLAIN)
    return figure


def _draw_currents(axes: Axes, result: Reconstruction, panels: MapPanels) -> None:
    limits = colour_limits(result.j[result.setup.inside(result.g.shape)], signed=False)
    panels.draw(axes, result.j, "|J| and streamlines", result.units["j"], limits)
    if not np.ptp(result.g):
        return
    # Contours of g are the exact streamlines, with equal currents between them.
    # In a thin trace there is room for only a few.
    room = np.ptp(result.g) / (limits[1] * max(np.ptp(result.x), np.ptp(result.y)))
    count = int(np.clip(_LINES_ACROSS * room, 3, _STREAMLINES))
    levels = result.g.min() + np.ptp(result.g) * (np.arange(count) + 0.5) / count
    axes.contour(
        panels.x, panels.y, result.g, levels, colors="c", linewidths=0.6, linestyles="solid"
    )
    step = max(1, max(result.g.shape) // _ARROWS_ACROSS)
    some = (slice(step // 2, None, step),) * 2
    strong = result.j[some] > 0.25 * limits[1]
    x, y = (values[some][strong] for values in np.meshgrid(panels.x, panels.y))
    u, v = (values[some][strong] / result.j[some][strong] for values in (result.jx, result.jy))
    if strong.any():
        axes.quiver(
            x, y, u, v, color="w", edgecolor="k", linewidth=0.3, pivot="mid", units="inches",
            scale=11, scale_units="inches", width=0.013, headwidth=4.5,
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
    label = f"{'smooth λ' if result.setup.penalty != 'smooth' else 'λ'} = {choice.lam:.3g}"
    axes.axvline(choice.lam, color="firebrick", linestyle="--", label=label)
    is_steep = scores.min() > 0 and scores.max() > 10 * scores.min()
    axes.set(xscale="log", yscale="log" if is_steep else "linear", xlabel="λ", ylabel="score")
    axes.set_title(f"Choice of λ by {choice.rule}", pad=14, **PLAIN)
    axes.legend()
