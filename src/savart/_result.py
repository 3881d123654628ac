"""The result that users get: a reconstruction with its error bars, summary, plots and files."""

import os
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from savart._axes import check_axes
from savart._checks import check_height
from savart._errors import warn_of
from savart._magnetisation import CurrentsPart, Magnetisation, MagnetPart, magnetisation_of
from savart._map_problem import MapProblem
from savart._threads import one_blas_thread
from savart._types import Array, Seed
from savart.imaging import Check, Uncertainty
from savart.imaging._fit import Fit
from savart.imaging._pipeline import reassemble
from savart.imaging._updates import SpectrumFromFit
from savart.imaging.checks import model_tests
from savart.imaging.currents._currents import CurrentLayer
from savart.imaging.magnets._magnet import MagnetLayer
from savart.imaging.readout._continuation import field_at
from savart.imaging.readout._reconstruction import Reconstruction
from savart.imaging.readout._uncertainty import TotalUncertainty
from savart.io.results import _saved
from savart.solvers import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


class Result(Reconstruction):
    __doc__ = Reconstruction.__doc__
    _PARTS = Reconstruction._PARTS | {CurrentLayer: CurrentsPart, MagnetLayer: MagnetPart}

    @cached_property
    def problem(self) -> "MapProblem[Result]":
        """The last problem that was solved, with the outliers left out."""
        problem = SpectrumFromFit().begin(reassemble(self))
        spectrum = replace(problem.spectrum, noise=self._noise_spectrum)
        return MapProblem(self._settled, replace(problem, known_spectrum=spectrum), Result)

    @cached_property
    def solution(self) -> Solution:
        """The `Solution` of `problem`. That of a loaded result has no history."""
        found = self.problem._solution_at(self._x, self.lam, self.status)
        return replace(found, iterations=self.iterations, dof=self.dof, choice=self.choice)

    @cached_property
    def background(self) -> Array:
        """The fitted background, laid out like `field`: polynomials, line offsets and far leads.

        It does not hold `applied_field`, and is zero if nothing was fitted.
        """
        problem = reassemble(self)
        model = problem.model
        fitted = np.zeros(model.sensor.shape)
        if problem.noise.weighting(model, np.float64).parameters:
            predicted = model.sensor.take(self.predicted)
            fitted += predicted * problem.factor - problem.measurement.applied
            fitted -= model.field().matvec(self._x).reshape(fitted.shape)
        return model.sensor.restore(fitted, np.nan)

    def field_at(self, height: float, *, axis: ArrayLike = (0, 0, 1)) -> Array:
        """The sources' own field at another height, without the sensor's blur or any background.

        Below the measured height it shows no finer detail than the fit resolves.
        """
        return field_at(self, check_height(height), check_axes(axis))

    def magnetisation(self, unit: str = "A", *, zero: ArrayLike | None = None) -> Magnetisation:
        """The map of a `Magnet`; or the currents, read as a magnet along z.

        `unit` is "A" or "µB/nm²" ("uB/nm2") for the moment of each area, or "A/m" for a film or
        slab. `zero` is as for `moment`.
        """
        return magnetisation_of(self._main, unit, zero)

    def uncertainty(
        self, *, total: bool = False, samples: int | None = None, rng: Seed = 0
    ) -> Uncertainty:
        """How much the noise moves the currents; or, if `total`, how far off they may be.

        The whole error adds what the data leave open: detail that was smoothed away, the outside
        of the frame, gaps and fitted parameters. Both kinds invert `samples` draws of noise.
        """
        return (TotalUncertainty if total else Uncertainty)(self, samples, rng)

    def check(self) -> Check:
        """Test the model against the data, by freeing one assumption at a time.

        `reconstruct` does so only where the residual shows a symptom, since with a mask it takes a
        dozen solves. Any finding is raised as a `SavartWarning`.
        """
        found = self._check()
        warn_of(found.warnings)
        return found

    def _check(self) -> Check:
        with one_blas_thread():
            return model_tests(self._settled, Fit.of(self.problem._problem, self.solution))

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name not in ("problem", "parts")
        }

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write an .npz file with every map and parameter, which `savart.load_result` reads."""
        _saved.save(self, path, overwrite=overwrite)

    def export(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the maps with coordinates and units. The suffix is .mat, .tif, .csv or .nc.

        With several sources, the names of each one's maps begin with `part0_`, `part1_` and so on.
        """
        from savart.io.results._export import export

        export(self, path, overwrite=overwrite)

    def to_xarray(self) -> "Dataset":
        """The maps with coordinates and units. It needs the `formats` extra."""
        from savart.io.results._export import to_dataset

        return to_dataset(self)

    def plot(self, *, title: str | None = None, figure: "Figure | None" = None) -> "Figure":
        """Draw the field, the residual, |J| or M of each part, and the curve that chose λ.

        It draws in `figure`, or else in a new figure of pyplot's.
        """
        from savart.plot._figures import draw_overview

        return draw_overview(self, title, figure)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a file written by `Result.save`, in this release or any earlier one.

    Parameters
    ----------
    path
        The .npz file. Nothing in it is unpickled or run.

    Raises
    ------
    InputError
        If the file is no saved result, is damaged, or comes from a newer savart.
    FileNotFoundError
        If there is no such file.

    Examples
    --------
    >>> import tempfile
    >>> import savart
    >>> disc = savart.simulate.penetrated_disc((32, 32), pixel=1e-6, height=2e-6, radius=1e-5)
    >>> result = savart.reconstruct(disc.field, pixel=1e-6, height=2e-6)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(f"{folder}/disc.npz")
    ...     loaded = savart.load_result(f"{folder}/disc.npz")
    >>> loaded.lam == result.lam
    True
    """
    return _saved.load(path, Result)
