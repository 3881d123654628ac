"""Prints tables and draws figures."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from methods import Curves
from scenes import MICRON, Array, Scene, centres

BESIDE_THE_PAPER = ("", "paper", "savart")
LAM_LABEL = "λ (T² m⁴ / A²)"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A Markdown table with aligned columns."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for line in lines:
        print("|", " | ".join(map(str.ljust, line, widths)), "|", flush=True)


@contextmanager
def panels(out: Path, number: int, rows: int = 1, columns: int = 1) -> Iterator[list[Axes]]:
    """The axes of one figure, lettered as in the paper, and saved on leaving."""
    width = 7 if rows * columns == 1 else 5.2 * columns
    height = 0.6 + 4 * rows
    figure = Figure(figsize=(width, height))
    # Margins in inches: an automatic layout would double the time spent drawing.
    figure.subplots_adjust(0.9 / width, 0.6 / height, 1 - 0.3 / width, 1 - 0.7 / height, 0.25, 0.3)
    figure.suptitle(f"Figure {number}", y=1 - 0.1 / height)
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    if len(axes) > 1:
        for letter, panel in zip("abcdef", axes, strict=False):
            panel.set_title(f"({letter})", loc="left")
    yield axes
    figure.savefig(out / f"figure_{number:02}.png", dpi=110)


def draw_profiles(axes: Axes, scene: Scene, currents: Mapping[str, Array], title: str = "") -> None:
    """Jx along the middle column of each map in `currents`, over the true one."""
    y, middle = centres(scene.size) / MICRON, scene.size // 2
    axes.plot(y, scene.j[0, :, middle] / scene.jc, color="0.75", linewidth=3.5, label="exact")
    for (label, jx), style in zip(currents.items(), cycle(("k-", "C1--", "C0:", "C2-.", "C3-"))):
        axes.plot(y, jx[:, middle] / scene.jc, style, linewidth=1.1, label=label)
    reach = 1.4 * y[scene.sample[:, middle]].max()
    axes.set(xlim=(-reach, reach), xlabel="y (µm)", ylabel="$J_x / J_c$", title=title)
    falling = scene.j[0, middle + 2, middle] < 0
    axes.legend(fontsize="small", loc="lower left" if falling else "upper left")


def draw_curves(axes: Axes, curves: Curves, parameter: str, scale: str = "log") -> None:
    """D, ρ and any V, with circles at the minima of D and V."""
    named = {"D": curves.error, "ρ / ‖Bz‖²": curves.residual, "V / ‖Bz‖²": curves.gcv}
    for label, values in named.items():
        if values is not None:
            marked = [] if values is curves.residual else [int(np.nanargmin(values))]
            axes.plot(curves.parameter, values, "o-", markevery=marked, mfc="none", label=label)
    axes.set(xscale=scale, yscale="log", xlabel=parameter)
    axes.legend(fontsize="small")


def draw_map(axes: Axes, values: Array, label: str) -> None:
    half = len(values) / 2
    image = axes.imshow(values, origin="lower", extent=(-half, half, -half, half))
    axes.figure.colorbar(image, ax=axes, label=label)
    axes.set(xlabel="x (µm)", ylabel="y (µm)")


def draw_field_surface(axes: Axes, scene: Scene, title: str) -> Axes:
    """Swap `axes` for a 3-D plot of the field, and return that."""
    surface = axes.figure.add_subplot(axes.get_subplotspec(), projection="3d")
    surface.set_title(axes.get_title("left"), loc="left")
    axes.remove()
    x = centres(scene.size) / MICRON
    surface.plot_surface(x, x[:, None], 1e3 * scene.field, rcount=96, ccount=96, cmap="viridis")
    surface.set(xlabel="x (µm)", ylabel="y (µm)", zlabel="$B_z$ (mT)", title=title)
    surface.locator_params(nbins=3)
    surface.set_box_aspect(None, zoom=0.88)
    return surface
