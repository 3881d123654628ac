"""What `savart invert` makes from a result on request: exports, currents, moments and errors.

Each is made for every part that it suits. Only with several parts do names say which is meant.
"""

import warnings
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imsave

from savart._errors import InputError
from savart._result import Result
from savart._types import Array
from savart.cli import _parse
from savart.cli._flags import OutputFlags
from savart.cli._sources import contact_places
from savart.imaging import Uncertainty
from savart.imaging._setup import Setup
from savart.imaging._sources import Magnet
from savart.imaging.readout._parts import scale_of
from savart.io._atomic import atomic_write
from savart.io.results._export import writer_for

Row = dict[str, Any]


def save_picture(figure: Figure, path: Path) -> None:
    # Matplotlib warns of each character that its font lacks, as in a file's name in the title.
    quiet = warnings.catch_warnings(action="ignore", category=UserWarning)
    with quiet, atomic_write(path, overwrite=True) as temporary:
        figure.savefig(temporary, dpi=130)


class RequestedOutputs:
    """The outputs that the flags ask for. They are checked first, so a mistake wastes no solve.

    `shape` is that of the grid. `endings` lists what `write` adds to a stem to name its files.
    """

    def __init__(
        self,
        output: OutputFlags,
        read_region: Callable[[str], Array],
        setup: Setup,
        shape: tuple[int, ...],
    ) -> None:
        def region(flag: str, text: str) -> Any:
            return read_region(text) if _parse.is_file(text) else _parse.corners(flag, text)

        self._output = output
        lines = output.current_through or ()
        self._lines = [_parse.corners("--current-through", text) for text in lines]
        parts = range(len(setup.layers))
        self._tags = [f"_part{index}" if len(parts) > 1 else "" for index in parts]
        magnets = [index for index in parts if isinstance(setup.layers[index], Magnet)]
        self._layers = [index for index in parts if index not in magnets]
        self._magnetised = magnets or _closed_layers(setup, shape)
        named = output.moment or (["all"] if magnets else [])
        self._regions = {n: None if n == "all" else region("--moment", n) for n in named}
        self._zero = None if output.zero is None else region("--zero", output.zero)
        if output.zero and not (output.moment or output.magnetisation):
            raise InputError("--zero needs --magnetisation or --moment.")
        if output.uncertainty and output.total_uncertainty:
            raise InputError("Give --uncertainty for the noise, or --total-uncertainty, not both.")
        self.wants_errors = output.uncertainty or output.total_uncertainty
        names = ",".join(output.export or ()).lower().replace("netcdf", "nc").split(",")
        self._exports = [*dict.fromkeys("." + name.strip(". ") for name in names if name)]
        for suffix in self._exports:
            writer_for(suffix)  # It refuses an unknown format, or one whose library is missing.
        self._check_against(setup, shape)
        self.endings = list(self._exports)
        if output.magnetisation:
            ends = (".npz", ".png", *self._exports)
            tags = (self._tags[index] for index in self._magnetised)
            self.endings += [f"{tag}_magnetisation{end}" for tag in tags for end in ends]
        if output.outline:
            self.endings += [f"{tag}_outline.png" for tag in self._tags]
        self.error_pictures = []
        if self.wants_errors:
            self.endings += [f"{tag}_uncertainty.npz" for tag in self._tags]
            self.error_pictures = [f"{tag}_uncertainty.png" for tag in self._tags]

    def _check_against(self, setup: Setup, shape: tuple[int, ...]) -> None:
        """Refuse lines and regions outside the map, and outputs or units that suit no source."""
        if self._lines and not self._layers:
            raise InputError("--current-through needs currents, not a magnet. Ask for --moment.")
        if (self._regions or self._output.magnetisation) and not self._magnetised:
            raise InputError(
                "--moment and --magnetisation need a magnet, or currents that close within the "
                "map, but these pass through contacts or cross the frame. Ask for "
                "--current-through."
            )
        grid = setup.exact_sources(shape)[0].region
        known = (getattr(layer, "known_currents", None) or () for layer in setup.layers)
        imposed = [place for places in known for place in places if isinstance(place, tuple)]
        for line in (*self._lines, *imposed):
            for point in line:
                grid.in_pixels(point)
        regions = [("--zero", self._zero), *(("--moment", r) for r in self._regions.values())]
        for flag, region in regions:
            if region is not None:
                grid.select(flag, region)
        if self._output.magnetisation:
            for index in self._magnetised:
                scale_of(setup.layers[index].thickness, setup.unit, self._output.magnetisation)

    def write(self, result: Result, stem: Path) -> Uncertainty | None:
        """Write the exports, magnetisations, outlines and error maps. Return any error bars."""
        stems = [f"{stem}{tag}" for tag in self._tags]
        for suffix in self._exports:
            result.export(f"{stem}{suffix}", overwrite=True)
        if self._output.magnetisation:
            for index in self._magnetised:
                self._write_magnetisation(result, index, f"{stems[index]}_magnetisation")
        if self._output.outline:
            for own, part in zip(stems, result.parts, strict=True):
                with atomic_write(f"{own}_outline.png", overwrite=True) as temporary:
                    imsave(temporary, part.outline(), vmin=0, vmax=1, cmap="gray", origin="lower")
        if not self.wants_errors:
            return None
        errors = result.uncertainty(total=self._output.total_uncertainty)
        for index, own in enumerate(stems):
            maps, unit = error_maps(result, errors, index)
            stated = {"resolution": errors.resolution, "total": errors.total, "unit": unit}
            _save_maps(f"{own}_uncertainty.npz", result, maps | stated)
        return errors

    def _write_magnetisation(self, result: Result, index: int, stem: str) -> None:
        magnet = result.parts[index].magnetisation(self._output.magnetisation, zero=self._zero)
        maps = {"mz": magnet.values}
        if magnet.direction[2] != 1:
            maps = {"m": magnet.values, "direction": magnet.direction}
        _save_maps(f"{stem}.npz", result, maps | {"unit": magnet.unit, "zero": magnet.zero})
        save_picture(magnet.plot(figure=Figure()), Path(f"{stem}.png"))
        for suffix in self._exports:
            magnet.export(f"{stem}{suffix}", overwrite=True)

    def currents(self, result: Result, errors: Uncertainty | None) -> list[Row]:
        """Return the current across each line of --current-through, in each layer."""
        rows = []
        for (p, q), index in product(self._lines, self._layers):
            current = result.parts[index].current_through(p, q)
            error = None if errors is None else errors.parts[index].current_through(p, q)
            rows.append(self._row(index, {"from": p, "to": q, "current": current, "error": error}))
        return rows

    def contacts(self, result: Result, errors: Uncertainty | None) -> list[Row]:
        """Return the current into the plane at each contact."""
        rows = []
        for index, layer in enumerate(result.setup.layers):
            if (labels := getattr(layer, "contacts", None)) is None:
                continue
            bars: Any = errors and errors.parts[index]
            places = contact_places(labels, result.pixel, result.setup.origin)
            for number, current in enumerate(result.parts[index].contact_currents.tolist()):
                error = bars and float(bars.contact_currents[number])
                row = {"contact": number + 1, "at": places[number], "current": current}
                rows.append(self._row(index, row | {"error": error}))
        return rows

    def moments(self, result: Result, errors: Uncertainty | None) -> list[Row]:
        """Return the magnetic moment of each region of --moment. A magnet's is a vector too."""
        rows = []
        for (name, region), index in product(self._regions.items(), self._magnetised):
            part = result.parts[index]
            bars: Any = errors and errors.parts[index]
            row = {
                "region": name,
                "moment": part.moment(region, zero=self._zero),
                "error": bars and bars.moment(region, zero=self._zero),
                "zero": part._source.find_zero(part._part.map, self._zero).where,
            }
            if part.kind == "magnet":
                row["vector"] = part.moment_vector(region, zero=self._zero).tolist()
                row["vector_error"] = bars and bars.moment_vector(region, zero=self._zero).tolist()
            rows.append(self._row(index, row))
        return rows

    def _row(self, index: int, row: Row) -> Row:
        return {"part": index} | row if self._tags[index] else row


def error_maps(result: Result, errors: Uncertainty, index: int) -> tuple[dict[str, Any], str]:
    """Return the one-sigma maps of a part by name, and their unit."""
    part = result.parts[index]
    bars: Any = errors.parts[index]
    if part.kind == "magnet":
        values, unit = bars.magnetisation("A/m" if part.thickness else "A")
        return {"m": values}, unit
    return {"jx": bars.jx, "jy": bars.jy, "j": bars.j}, part.units["j"]


def _closed_layers(setup: Setup, shape: tuple[int, ...]) -> list[int]:
    """The layers of currents that can be read as magnets.

    A lone layer may reach the frame, since the fit will show whether any current crosses there.
    """
    sources = setup.exact_sources(shape)
    return [
        index
        for index, source in enumerate(sources)
        if not hasattr(source, "contacts") and (len(sources) == 1 or source.region.is_enclosed)
    ]


def _save_maps(path: str, result: Result, maps: dict[str, Any]) -> None:
    with atomic_write(path, overwrite=True) as temporary:
        np.savez(temporary, x=result.x, y=result.y, length_unit="m", **maps)
