"""Maps with units and colour bars."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from savart._prefixes import prefixed
from savart._types import Array
from savart.imaging.readout._reconstruction import Reconstruction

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
        self._points = result.points
        half = np.array([-0.5, 0.5])
        x, y = (
            result.x[[0, -1]] + half * result.pixel[0],
            result.y[[0, -1]] + half * result.pixel[1],
        )
        self._metres, self._length_unit = prefixed(max(np.ptp(x), np.ptp(y)) / 3, "m")
        self._extent = (*(x / self._metres), *(y / self._metres))
        self.x, self.y = result.x / self._metres, result.y / self._metres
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
            image = axes.scatter(*self._positions(), size, values / scale, linewidths=0, **style)
            axes.set(aspect="equal", facecolor="0.85")
        else:
            image = axes.imshow(values / scale, origin="lower", extent=self._extent, **style)
        beyond = int((values < low).any()) + 2 * int((values > high).any())
        bar = axes.figure.colorbar(
            image,
            cax=axes.inset_axes((1.03, 0, 0.04, 1)),
            extend=("neither", "min", "max", "both")[beyond],
        )
        bar.set_label(unit, **PLAIN)
        axes.set_title(title, pad=14, **PLAIN)
        axes.set(xlabel=f"x ({self._length_unit})", ylabel=f"y ({self._length_unit})")

    def mark(self, axes: Axes, where: Array, label: str) -> None:
        """Put a dot on each of these pixels, however small the pixels are drawn."""
        positions = self._positions() if where.ndim == 1 else np.meshgrid(self.x, self.y)
        x, y = (values[where] for values in positions)
        size = float(np.clip(80 / np.sqrt(x.size), 0.6, 5))
        axes.plot(
            x,
            y,
            "s",
            color="limegreen",
            ms=size,
            mec="k",
            mew=0.5 * (size > 3),
            label=label,
            rasterized=True,
        )
        axes.legend(loc="upper right", fontsize="small", markerscale=5 / size, handletextpad=0.3)

    def _positions(self) -> tuple[Array, Array]:
        assert self._points is not None
        return self._points[:, 0] / self._metres, self._points[:, 1] / self._metres
