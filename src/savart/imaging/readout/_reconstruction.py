"""The currents found in a map, and what can be read from them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from savart._axes import check_axes
from savart._checks import check_height, check_mask
from savart._errors import InputError
from savart._types import Array
from savart.imaging._penalty import Weights
from savart.imaging._setup import Setup
from savart.imaging.model._geometry import Geometry
from savart.imaging.model._model import Model
from savart.imaging.noise._spectrum import NoiseSpectrum
from savart.imaging.readout._lines import crossing_weights
from savart.imaging.readout._moments import moment_weights
from savart.imaging.readout._outline import find_outline
from savart.solvers import Choice, Status

Point = tuple[float, float]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Reconstruction:
    """The currents in a sample. Print it for a summary.

    Attributes
    ----------
    g, jx, jy
        The stream function and the current, as maps [y, x]; see `units`.
    field, predicted
        The measured field, and the fit to it with the applied field and any background.
    rejected, clipped
        The outliers that were left out, and the pixels found at the sensor's limits.
    lam, iterations, status, choice
        λ, the solver's steps, why they ended, and the curve that chose λ if a rule did.
    dof
        The fit's degrees of freedom.
    noise
        The standard deviation of the noise, in the field's unit, estimated from the residual.
    height, height_error
        The height used. Its standard error is None unless it was fitted, and infinite if the data
        could not fix it; `height` is then the first guess.
    warnings
        Reasons to doubt the result, in plain words.
    setup
        The arguments that were given, as attributes.
    points
        For scattered data, the sensor's positions; `field` and the like then have one value each.
    """

    g: Array
    jx: Array
    jy: Array
    field: Array
    predicted: Array
    rejected: Array
    clipped: Array
    lam: float
    iterations: int
    status: Status
    choice: Choice | None
    dof: float
    noise: float
    height: float
    height_error: float | None
    warnings: tuple[str, ...]
    setup: Setup
    points: Array | None = None
    _noise_spectrum: NoiseSpectrum
    # g with its margins. None if the geometry was exact, as it always is in format version 1.
    _wide: Array | None = None
    _weights: Weights | None = None
    _averages: bool = False

    @property
    def _wide_g(self) -> Array:
        return self.g if self._wide is None else self._wide

    @property
    def _geometry(self) -> Geometry:
        exact = replace(
            self.setup.geometry(self.g.shape), height=self.height, averages=self._averages
        )
        if self._wide is None:
            return exact
        rows, columns = np.subtract(self._wide.shape, self.g.shape) // 2
        return replace(self.setup.loosen(exact), margins=(rows, columns))

    @cached_property
    def j(self) -> Array:
        """|J|."""
        return np.hypot(self.jx, self.jy)

    @property
    def prior(self) -> str:
        """The prior that was used: the `penalty`, or what "auto" chose."""
        if self._weights is not None:
            return self._weights.name
        return "tv" if self.setup.penalty == "tv" else "smooth"

    def outline(self) -> Array:
        """Where the adaptive prior found current, as a mask that can serve as `sample`.

        Without empty regions it is True everywhere.
        """
        if self._weights is None:
            raise InputError(
                f'The {self.prior} penalty finds no outline. Reconstruct with penalty="auto".'
            )
        inside = self.setup.inside(self.g.shape)
        return find_outline(self.j, inside) if self._weights.has_voids else inside.copy()

    @property
    def residual(self) -> Array:
        """The field less the fit."""
        return self.field - self.predicted

    @property
    def pixel(self) -> tuple[float, float]:
        return self.setup.pixel

    @property
    def x(self) -> Array:
        """The columns' positions in metres."""
        return self.setup.origin[0] + self.pixel[0] * np.arange(self.g.shape[1])

    @property
    def y(self) -> Array:
        """The rows' positions in metres."""
        return self.setup.origin[1] + self.pixel[1] * np.arange(self.g.shape[0])

    @property
    def noise_correlation(self) -> tuple[float, float]:
        """The correlation of the noise in neighbouring pixels, along x and along y."""
        return self._noise_spectrum.correlation(self.g.shape)

    @property
    def units(self) -> dict[str, str]:
        """The units of "field", "g", "j", "current" and "moment".

        For a field that is not in tesla they are relative, and carry the missing factor.
        """
        thickness, unit = self.setup.thickness, self.setup.unit
        g, j = ("A/m", "A/m²") if thickness else ("A", "A/m")
        current, moment = ("A/m", "A·m") if np.isinf(thickness) else ("A", "A·m²")
        factor = "" if unit == "T" else f" × ({unit})/T"
        named = {"g": g, "j": j, "current": current, "moment": moment}
        return {"field": unit} | {name: value + factor for name, value in named.items()}

    def current_through(self, p: Point, q: Point) -> float:
        """Amperes that cross the line from p to q, (x, y) in metres, from its left to its right.

        For a slab, which has no end, it is amperes per metre of depth.
        """
        return float(np.sum(crossing_weights(self.setup, self.g.shape, p, q) * self.g))

    def mean_j(self, region: ArrayLike | None = None) -> float:
        """The mean of |J| over a mask; by default over the sample, or the whole map.

        Noise biases it upwards where |J| is not well above its error.
        """
        where = self.setup.inside(self.g.shape) if region is None else region
        return float(self.j[check_mask("region", where, self.g.shape)].mean())

    def moment(self, region: ArrayLike | None = None, *, zero: ArrayLike | None = None) -> float:
        """The magnetic moment along z, in A·m²; for a slab, per metre of depth.

        It is that of the whole sample, or of the magnetisation in a `region`: a mask, or two
        opposite corners (x, y) in metres. `zero` is a region that has no magnetisation; by default
        the outside of the sample, or the frame.
        """
        return float(np.sum(moment_weights(self.setup, self.g, region, zero) * self.g))

    def field_at(self, height: float, *, axis: ArrayLike = (0, 0, 1)) -> Array:
        """The currents' own field at another height, without the sensor's blur or any background.

        Below the measured height it shows no finer detail than the fit resolves.
        """
        model, axes = Model(self._geometry), check_axes(axis)
        operator = model.seen_by(height=check_height(height), axis=axes, psf=None)
        return operator.matvec(model.unknowns(self._wide_g)).reshape(
            *axes.shape[:-1], *self.g.shape
        )
