"""The magnetisation of a magnet, or of currents that are read as a magnet along z."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from savart._errors import CodedWarning, warn_of
from savart._prefixes import spelt_direction
from savart._types import Array
from savart.imaging.readout._parts import FittedCurrents, FittedMagnet, FittedSource, scale_of
from savart.imaging.readout._reconstruction import Reconstruction

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


@dataclass(frozen=True, eq=False, repr=False)
class Magnetisation:
    """The magnetisation that has the measured field. `Result.magnetisation` makes one.

    Attributes
    ----------
    values, unit
        The map [y, x], on the result's `x` and `y`.
    zero
        In words, where it is taken to be zero on average. The field does not tell.
    direction
        The unit vector along which it points where it is positive.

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
    direction: tuple[float, ...] = (0.0, 0.0, 1.0)

    @property
    def _name(self) -> str:
        return "Mz" if self.direction[2] == 1 else f"M along {spelt_direction(self.direction)}"

    def __repr__(self) -> str:
        low, high = self.values.min(), self.values.max()
        return f"{self._name} from {low:.3g} to {high:.3g} {self.unit}, taken as zero {self.zero}"

    def plot(self, *, title: str | None = None, figure: "Figure | None" = None) -> "Figure":
        """Draw the map in `figure`, or else in a new figure of pyplot's."""
        from savart.plot._figures import draw_signed

        label = f"{self._name}, taken as zero {self.zero}"
        return draw_signed(self._result, self.values, label, self.unit, title, figure)

    def export(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the map with coordinates, unit and zero, as .mat, .tif, .csv or .nc.

        It is named `mz`, or `m` if it does not lie along z.
        """
        from savart.io.results._export import GRID, Variable, export

        name, remark = ("mz", "") if self._name == "Mz" else ("m", f"{self._name} and ")
        maps = {name: Variable(GRID, self.values, self.unit, f"{remark}zero {self.zero}")}
        export(self._result, path, maps, overwrite=overwrite)


class _PublicPart(FittedSource):
    def magnetisation(self, unit: str = "A", *, zero: ArrayLike | None = None) -> Magnetisation:
        """The map of the magnetisation. Currents are read as a magnet along z.

        `unit` is "A" or "µB/nm²" ("uB/nm2") for the moment of each area, or "A/m" for a film or
        slab. `zero` is as for `moment`.
        """
        return magnetisation_of(self, unit, zero)

    def plot(self, *, title: str | None = None, figure: "Figure | None" = None) -> "Figure":
        """Draw this part's panel of `Result.plot` in `figure`, or else in a new one of pyplot's."""
        from savart.plot._figures import draw_part

        return draw_part(self, title, figure)

    def export(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write this part's maps and numbers alone, as .mat, .tif, .csv or .nc."""
        from savart.io.results._export import export, maps_of_part

        export(self._result, path, maps_of_part(self), overwrite=overwrite)

    def to_xarray(self) -> "Dataset":
        """This part's maps and numbers as a dataset. It needs the `formats` extra."""
        from savart.io.results._export import maps_of_part, to_dataset

        return to_dataset(self._result, maps_of_part(self))


class CurrentsPart(_PublicPart, FittedCurrents):
    __doc__ = FittedCurrents.__doc__


class MagnetPart(_PublicPart, FittedMagnet):
    __doc__ = FittedMagnet.__doc__


def magnetisation_of(part: FittedSource, unit: str, zero: ArrayLike | None) -> Magnetisation:
    scale, name = scale_of(part.thickness, part._setup.unit, unit)
    values = part._part.map
    level = part._source.find_zero(values, zero)
    where = level.where
    if not level.is_sure:
        where += " (arbitrary)"
        warning = CodedWarning(
            "zero_arbitrary",
            "The magnetisation varies along the frame, so its zero is arbitrary and only "
            "differences count. Give a region that has none as zero= (--zero).",
        )
        warn_of([warning], depth=2)
    values = (values - np.sum(level.weights * values)) * scale
    return Magnetisation(values, name, where, part._result, part._source.direction)
