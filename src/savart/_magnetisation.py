"""A result read as a magnet, whose magnetisation points out of the plane."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import physical_constants

from savart._errors import CodedWarning, InputError, warn_of
from savart._types import Array
from savart.imaging._setup import Setup
from savart.imaging.readout._reconstruction import Reconstruction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BOHR_MAGNETON = physical_constants["Bohr magneton"][0]
_PLAIN = str.maketrans({"µ": "u", "μ": "u", "²": "2", "^": None, "_": None, " ": None})
_UNITS = {"a": "A", "a/m": "A/m", "ub/nm2": "µB/nm²", "mub/nm2": "µB/nm²"}


@dataclass(frozen=True, eq=False, repr=False)
class Magnetisation:
    """The magnetisation along z that has the measured field. `Result.magnetisation` makes one.

    Attributes
    ----------
    values, unit
        The map [y, x], on the result's `x` and `y`.
    zero
        In words, where it is taken to be zero on average. The field does not tell.

    Examples
    --------
    >>> import savart
    >>> disc = savart.simulate.penetrated_disc((32, 32), pixel=1e-6, height=2e-6, radius=1e-5)
    >>> result = savart.reconstruct(disc.field, pixel=1e-6, height=2e-6, sample=disc.sample)
    >>> magnet = result.magnetisation("uB/nm2")
    >>> magnet.unit, magnet.zero
    ('µB/nm²', 'outside the sample')
    """

    values: Array
    unit: str
    zero: str
    _result: Reconstruction

    def __repr__(self) -> str:
        low, high = self.values.min(), self.values.max()
        return f"Mz from {low:.3g} to {high:.3g} {self.unit}, taken as zero {self.zero}"

    def plot(self, *, title: str | None = None, figure: "Figure | None" = None) -> "Figure":
        """Draw the map in `figure`, or else in a new figure of pyplot's."""
        from savart.plot._figures import draw_signed

        label = f"Mz, taken as zero {self.zero}"
        return draw_signed(self._result, self.values, label, self.unit, title, figure)

    def export(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the map as `mz`, with coordinates, unit and zero, as .mat, .tif, .csv or .nc."""
        from savart.io.results._export import GRID, Variable, export

        maps = {"mz": Variable(GRID, self.values, self.unit, f"zero {self.zero}")}
        export(self._result, path, maps, overwrite=overwrite)


def magnetisation_of(result: Reconstruction, unit: str, zero: ArrayLike | None) -> Magnetisation:
    scale, name = scale_of(result.setup, unit)
    level = result._currents.find_zero(result.g, zero)
    where = level.where
    if not level.is_sure:
        where += " (arbitrary)"
        warning = CodedWarning(
            "zero_arbitrary",
            "The magnetisation varies along the frame, so its zero is arbitrary and only "
            "differences count. Give a region that has none as zero= (--zero).",
        )
        warn_of([warning], depth=2)
    values = (result.g - np.sum(level.weights * result.g)) * scale
    return Magnetisation(values, name, where, result)


def scale_of(setup: Setup, unit: str) -> tuple[float, str]:
    """What turns g into the magnetisation in `unit`, and that unit's name."""
    name = _UNITS.get(str(unit).translate(_PLAIN).lower())
    if name is None:
        raise InputError(f"A magnetisation is in A, A/m or µB/nm² (uB/nm2), not in {unit!r}.")
    if name == "A/m" and not setup.thickness:
        raise InputError(
            "A sheet has no magnetisation in A/m. Reconstruct with the magnet's thickness= "
            "(--thickness), or ask for A or µB/nm²."
        )
    if name != "A/m" and np.isinf(setup.thickness):
        raise InputError("A slab has no end, and so no moment for each area. Ask for A/m.")
    amperes = setup.thickness or 1.0  # A sheet's g is in amperes already.
    scales = {"A/m": 1.0, "A": amperes, "µB/nm²": amperes * 1e-18 / _BOHR_MAGNETON}
    return scales[name], name + ("" if setup.unit == "T" else f" × ({setup.unit})/T")
