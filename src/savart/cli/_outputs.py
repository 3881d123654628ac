"""What `savart invert` makes from a result on request: exports, currents, moments and errors."""

import warnings
from collections.abc import Callable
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
from savart.imaging import Uncertainty
from savart.imaging._setup import Setup
from savart.imaging.readout._parts import scale_of
from savart.io._atomic import atomic_write
from savart.io.results._export import writer_for


def save_picture(figure: Figure, path: Path) -> None:
    # Matplotlib warns of each character that its font lacks, as in a file's name in the title.
    quiet = warnings.catch_warnings(action="ignore", category=UserWarning)
    with quiet, atomic_write(path, overwrite=True) as temporary:
        figure.savefig(temporary, dpi=130)


class RequestedOutputs:
    """The outputs that the flags ask for. They are checked first, so a mistake wastes no solve.

    `endings` lists what `write` adds to a stem to name its files.
    """

    def __init__(self, output: OutputFlags, read_region: Callable[[str], Array]) -> None:
        def region(flag: str, text: str) -> Any:
            return read_region(text) if _parse.is_file(text) else _parse.corners(flag, text)

        self._output = output
        lines = output.current_through or ()
        self._lines = [_parse.corners("--current-through", text) for text in lines]
        named = output.moment or ()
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
        self.endings = list(self._exports)
        if output.magnetisation:
            self.endings += [f"_magnetisation{end}" for end in (".npz", ".png", *self._exports)]
        if output.outline:
            self.endings.append("_outline.png")
        if self.wants_errors:
            self.endings.append("_uncertainty.npz")

    def check_against(self, setup: Setup, shape: tuple[int, ...]) -> None:
        """Refuse lines and regions outside the map, and a unit that does not suit the sample."""
        grid = setup.exact_sources(shape)[0].region
        for line in self._lines:
            for point in line:
                grid.in_pixels(point)
        regions = [("--zero", self._zero), *(("--moment", r) for r in self._regions.values())]
        for flag, region in regions:
            if region is not None:
                grid.select(flag, region)
        if self._output.magnetisation:
            scale_of(setup.layers[0].thickness, setup.unit, self._output.magnetisation)

    def write(self, result: Result, stem: Path) -> Uncertainty | None:
        """Write the exports, magnetisation, outline and error maps. Return any error bars."""
        for suffix in self._exports:
            result.export(f"{stem}{suffix}", overwrite=True)
        if self._output.magnetisation:
            magnet = result.magnetisation(self._output.magnetisation, zero=self._zero)
            stated = {"mz": magnet.values, "unit": magnet.unit, "zero": magnet.zero}
            _save_maps(f"{stem}_magnetisation.npz", result, stated)
            save_picture(magnet.plot(figure=Figure()), Path(f"{stem}_magnetisation.png"))
            for suffix in self._exports:
                magnet.export(f"{stem}_magnetisation{suffix}", overwrite=True)
        if self._output.outline:
            with atomic_write(f"{stem}_outline.png", overwrite=True) as temporary:
                imsave(temporary, result.outline(), vmin=0, vmax=1, cmap="gray", origin="lower")
        if not self.wants_errors:
            return None
        errors = result.uncertainty(total=self._output.total_uncertainty)
        maps = {name: getattr(errors, name) for name in ("jx", "jy", "j", "resolution", "total")}
        _save_maps(f"{stem}_uncertainty.npz", result, maps | {"unit": result.units["j"]})
        return errors

    def currents(self, result: Result, errors: Uncertainty | None) -> list[dict[str, Any]]:
        """Return the current across each line of --current-through."""
        rows = []
        for p, q in self._lines:
            current = result.current_through(p, q)
            error = None if errors is None else errors.current_through(p, q)
            rows.append({"from": p, "to": q, "current": current, "error": error})
        return rows

    def moments(self, result: Result, errors: Uncertainty | None) -> list[dict[str, Any]]:
        """Return the magnetic moment of each region of --moment."""
        rows = []
        for name, region in self._regions.items():
            moment = result.moment(region, zero=self._zero)
            error = None if errors is None else errors.moment(region, zero=self._zero)
            zero = result._main._source.find_zero(result._main._part.map, self._zero).where
            rows.append({"region": name, "moment": moment, "error": error, "zero": zero})
        return rows


def _save_maps(path: str, result: Result, maps: dict[str, Any]) -> None:
    with atomic_write(path, overwrite=True) as temporary:
        np.savez(temporary, x=result.x, y=result.y, length_unit="m", **maps)
