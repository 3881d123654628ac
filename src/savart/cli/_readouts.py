"""What is made from a result on request: currents through lines, error bars and exports."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imsave

from savart._result import Result
from savart.cli import _values
from savart.cli._flags import Output
from savart.imaging import Uncertainty
from savart.imaging._setup import Setup
from savart.imaging.readout._lines import crossing_weights
from savart.io._atomic import atomic_write
from savart.io.results._export import writer_for

_ERRORS, _OUTLINE = "_uncertainty.npz", "_outline.png"


def save_picture(figure: Figure, path: Path) -> None:
    with atomic_write(path, overwrite=True) as temporary:
        figure.savefig(temporary, dpi=130)


class Readouts:
    """It checks the flags when it is made, so that a slip costs no solve."""

    def __init__(self, output: Output) -> None:
        ends = [
            _values.lengths("--current-through", text, 4) for text in output.current_through or ()
        ]
        self.lines: list[Any] = [(line[:2], line[2:]) for line in ends]
        names = ",".join(output.export or ()).lower().replace("netcdf", "nc").split(",")
        self._exports = [*dict.fromkeys("." + name.strip(". ") for name in names if name)]
        for suffix in self._exports:
            writer_for(suffix)
        self._wants_errors, self._wants_outline = output.uncertainty, output.outline

    @property
    def endings(self) -> list[str]:
        """What `write` adds to a stem to name its files."""
        return self._exports + [_OUTLINE] * self._wants_outline + [_ERRORS] * self._wants_errors

    def check_lines(self, setup: Setup, shape: tuple[int, ...]) -> None:
        for p, q in self.lines:
            crossing_weights(setup, shape, p, q)

    def write(self, result: Result, stem: Path) -> Uncertainty | None:
        """Write the exports, outline and error maps. Return any errors."""
        for suffix in self._exports:
            result.export(f"{stem}{suffix}", overwrite=True)
        if self._wants_outline:
            with atomic_write(f"{stem}{_OUTLINE}", overwrite=True) as temporary:
                imsave(temporary, result.outline(), vmin=0, vmax=1, cmap="gray", origin="lower")
        if not self._wants_errors:
            return None
        errors = result.uncertainty()
        with atomic_write(f"{stem}{_ERRORS}", overwrite=True) as temporary:
            maps: dict[str, Any] = {n: getattr(errors, n) for n in ("jx", "jy", "j", "resolution")}
            np.savez(
                temporary, x=result.x, y=result.y, length_unit="m", unit=result.units["j"], **maps
            )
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
