"""A reconstruction with its ways out: pictures and files."""

import os
from typing import TYPE_CHECKING

from savart.imaging._reconstruction import Reconstruction
from savart.io import _saved

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


class Result(Reconstruction):
    __doc__ = Reconstruction.__doc__

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write an .npz file with every map and parameter, which `savart.load_result` reads."""
        _saved.save(self, path, overwrite=overwrite)

    def export(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the maps with coordinates and units. The suffix is .mat, .tif, .csv or .nc."""
        from savart.io._export import export

        export(self, path, overwrite=overwrite)

    def to_xarray(self) -> "Dataset":
        """The maps with coordinates and units. It needs the `formats` extra."""
        from savart.io._export import to_dataset

        return to_dataset(self)

    def plot(self, *, title: str | None = None, figure: "Figure | None" = None) -> "Figure":
        """Draw the field, |J| with streamlines, the residual and the curve that chose λ.

        It draws in `figure`, or else in a new figure of pyplot's.
        """
        from savart.plot._overview import draw_overview

        return draw_overview(self, title, figure)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a file written by `Result.save`.

    Raises
    ------
    InputError
        If the file is no saved result, is damaged, or comes from a newer savart.
    FileNotFoundError
        If there is no such file.
    """
    return _saved.load(path, Result)
