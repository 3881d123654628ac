"""What is made from a result on request: currents, moments, error bars and exports."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imsave

from savart._errors import InputError
from savart._magnetisation import scale_of
from savart._result import Result
from savart._types import Array
from savart.cli import _values
from savart.cli._flags import Output
from savart.imaging import Uncertainty
from savart.imaging._setup import Setup
from savart.imaging.readout._lines import crossing_weights
from savart.imaging.readout._moments import find_zero, region_mask
from savart.io._atomic import atomic_write
from savart.io.results._export import writer_for

_ERRORS, _OUTLINE, _MAGNET = "_uncertainty.npz", "_outline.png", "_magnetisation"


def save_picture(figure: Figure, path: Path) -> None:
    with atomic_write(path, overwrite=True) as temporary:
        figure.savefig(temporary, dpi=130)


class Readouts:
    """It checks the flags when it is made, so that a slip costs no solve."""

    def __init__(self, output: Output, read_region: Callable[[str], Array]) -> None:
        def region(flag: str, text: str) -> Any:
            return read_region(text) if _values.is_file(text) else _corners(flag, text)

        self.lines = [_corners("--current-through", text) for text in output.current_through or ()]
        self._regions = {
            text: None if text == "all" else region("--moment", text)
            for text in output.moment or ()
        }
        self._zero = None if output.zero is None else region("--zero", output.zero)
        if output.zero and not (output.moment or output.magnetisation):
            raise InputError("--zero needs --magnetisation or --moment.")
        if output.uncertainty and output.total_uncertainty:
            raise InputError("Give --uncertainty for the noise, or --total-uncertainty, not both.")
        names = ",".join(output.export or ()).lower().replace("netcdf", "nc").split(",")
        self._exports = [*dict.fromkeys("." + name.strip(". ") for name in names if name)]
        for suffix in self._exports:
            writer_for(suffix)
        self._output, self.wants_errors = output, output.uncertainty or output.total_uncertainty
        endings = [".npz", ".png", *self._exports] if output.magnetisation else []
        self._of_magnet = [_MAGNET + ending for ending in endings]

    @property
    def endings(self) -> list[str]:
        """What `write` adds to a stem to name its files."""
        optional = [_OUTLINE] * self._output.outline + [_ERRORS] * self.wants_errors
        return self._exports + self._of_magnet + optional

    def check_against(self, setup: Setup, shape: tuple[int, ...]) -> None:
        for p, q in self.lines:
            crossing_weights(setup, shape, p, q)
        for flag, region in (
            ("--zero", self._zero),
            *(("--moment", r) for r in self._regions.values()),
        ):
            if region is not None:
                region_mask(flag, setup, shape, region)
        if self._output.magnetisation:
            scale_of(setup, self._output.magnetisation)

    def write(self, result: Result, stem: Path) -> Uncertainty | None:
        """Write the exports, magnetisation, outline and error maps. Return any errors."""
        for suffix in self._exports:
            result.export(f"{stem}{suffix}", overwrite=True)
        if self._output.magnetisation:
            magnet = result.magnetisation(self._output.magnetisation, zero=self._zero)
            stated = {"mz": magnet.values, "unit": magnet.unit, "zero": magnet.zero}
            _save_maps(f"{stem}{_MAGNET}.npz", result, stated)
            save_picture(magnet.plot(figure=Figure()), Path(f"{stem}{_MAGNET}.png"))
            for suffix in self._exports:
                magnet.export(f"{stem}{_MAGNET}{suffix}", overwrite=True)
        if self._output.outline:
            with atomic_write(f"{stem}{_OUTLINE}", overwrite=True) as temporary:
                imsave(temporary, result.outline(), vmin=0, vmax=1, cmap="gray", origin="lower")
        if not self.wants_errors:
            return None
        errors = result.uncertainty(total=self._output.total_uncertainty)
        maps = {name: getattr(errors, name) for name in ("jx", "jy", "j", "resolution", "total")}
        _save_maps(f"{stem}{_ERRORS}", result, maps | {"unit": result.units["j"]})
        return errors

    def currents(self, result: Result, errors: Uncertainty | None) -> list[dict[str, Any]]:
        return [
            {
                "from": p,
                "to": q,
                "current": result.current_through(p, q),
                "error": None if errors is None else errors.current_through(p, q),
            }
            for p, q in self.lines
        ]

    def moments(self, result: Result, errors: Uncertainty | None) -> list[dict[str, Any]]:
        return [
            {
                "region": name,
                "moment": result.moment(region, zero=self._zero),
                "error": None if errors is None else errors.moment(region, zero=self._zero),
                "zero": find_zero(result.setup, result.g, self._zero).where,
            }
            for name, region in self._regions.items()
        ]


def _corners(flag: str, text: str) -> Any:
    ends = _values.lengths(flag, text, 4)
    return ends[:2], ends[2:]


def _save_maps(path: str, result: Result, maps: dict[str, Any]) -> None:
    with atomic_write(path, overwrite=True) as temporary:
        np.savez(temporary, x=result.x, y=result.y, length_unit="m", **maps)
