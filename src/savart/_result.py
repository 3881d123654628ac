"""The result that users get: a reconstruction with its error bars, summary, plots and files."""

import os
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import map_coordinates

from savart._axes import check_axes
from savart._checks import check_count, check_height
from savart._errors import warn_of
from savart._magnetisation import Magnetisation, magnetisation_of
from savart._map_problem import MapProblem
from savart._threads import one_blas_thread
from savart._types import Array, Seed
from savart.imaging import Check, Profile, Uncertainty
from savart.imaging._fit import Fit
from savart.imaging._pipeline import reassemble
from savart.imaging._updates import SpectrumFromFit
from savart.imaging.checks import model_tests
from savart.imaging.readout._continuation import field_at
from savart.imaging.readout._reconstruction import Point, Reconstruction
from savart.imaging.readout._uncertainty import TotalUncertainty
from savart.io.results import _saved
from savart.solvers import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


class Result(Reconstruction):
    __doc__ = Reconstruction.__doc__

    @cached_property
    def problem(self) -> "MapProblem[Result]":
        """The last problem that was solved, with the outliers left out."""
        problem = SpectrumFromFit().begin(reassemble(self))
        spectrum = replace(problem.spectrum, noise=self._noise_spectrum)
        setup = replace(self.setup, height=self.height)
        return MapProblem(setup, replace(problem, known_spectrum=spectrum), Result)

    @cached_property
    def solution(self) -> Solution:
        """The `Solution` of `problem`. That of a loaded result has no history."""
        x = self.problem._problem.model.unknowns(self._maps)
        found = self.problem._solution_at(x, self.lam, self.status)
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
            fitted -= model.field().matvec(model.unknowns(self._maps)).reshape(fitted.shape)
        return model.sensor.restore(fitted, np.nan)

    def field_at(self, height: float, *, axis: ArrayLike = (0, 0, 1)) -> Array:
        """The currents' own field at another height, without the sensor's blur or any background.

        Below the measured height it shows no finer detail than the fit resolves.
        """
        return field_at(self, check_height(height), check_axes(axis))

    def profile(
        self, p: Point, q: Point, *, count: int | None = None, errors: Uncertainty | None = None
    ) -> Profile:
        """The current at `count` points from p to q; with `errors`, its one-sigma bands too."""
        region = self._currents.region
        start, end = region.in_pixels(p), region.in_pixels(q)
        if count is None:
            count = max(2, round(float(np.hypot(*(end - start)))) + 1)
        check_count("count", count, least=2)
        places = np.linspace(start, end, count)
        x, y = (places * region.pixel + region.origin).T
        maps = [one for owner in (self, errors) if owner for one in (owner.jx, owner.jy, owner.j)]
        values = [map_coordinates(one, places.T[::-1], order=1, mode="nearest") for one in maps]
        return Profile(np.hypot(x - x[0], y - y[0]), x, y, *values)

    def magnetisation(self, unit: str = "A", *, zero: ArrayLike | None = None) -> Magnetisation:
        """The sample read as a magnet whose magnetisation lies along z.

        `unit` is "A" or "µB/nm²" ("uB/nm2") for the moment of each area, or "A/m" for a film or
        slab. `zero` is as for `moment`.
        """
        return magnetisation_of(self, unit, zero)

    def uncertainty(
        self, *, total: bool = False, samples: int | None = None, rng: Seed = 0
    ) -> Uncertainty:
        """How much the noise moves the currents; or, if `total`, how far off they may be.

        The whole error adds what the data leave open: detail that was smoothed away, the outside
        of the frame, gaps and a fitted height. Both kinds invert `samples` draws of noise.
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
            return model_tests(self.setup, Fit.of(self.problem._problem, self.solution))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "problem"}

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write an .npz file with every map and parameter, which `savart.load_result` reads."""
        _saved.save(self, path, overwrite=overwrite)

    def export(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the maps with coordinates and units. The suffix is .mat, .tif, .csv or .nc."""
        from savart.io.results._export import export

        export(self, path, overwrite=overwrite)

    def to_xarray(self) -> "Dataset":
        """The maps with coordinates and units. It needs the `formats` extra."""
        from savart.io.results._export import to_dataset

        return to_dataset(self)

    def plot(self, *, title: str | None = None, figure: "Figure | None" = None) -> "Figure":
        """Draw the field, |J| with streamlines, the residual and the curve that chose λ.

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
