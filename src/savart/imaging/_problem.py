"""The forward model, the noise model and the penalty together, with the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from pylops import LinearOperator

from savart import solvers
from savart._types import Apply, Array
from savart.imaging._penalty import Penalty, Weights
from savart.imaging.model._gaps import has_gap_at_frame
from savart.imaging.model._model import Model
from savart.imaging.model._tools import Chain
from savart.imaging.noise._noise import Measurement, Noise
from savart.imaging.noise._sketch import Sketch
from savart.imaging.noise._spectrum import NoiseSpectrum
from savart.imaging.noise._survey import Survey, survey
from savart.imaging.precondition._preconditioner import Preconditioner
from savart.solvers import Auto, Choice, Family, Rule


class Start(NamedTuple):
    """The wide g and λ of a like map: the frame before, or an earlier round."""

    wide: Array
    lam: float


@dataclass(frozen=True)
class Floored(Auto):
    """`Auto`, but not far below the λ at which the map's signal sinks into its noise.

    Where the model cannot fit, say at an inexact mask, any rule takes the misfit for signal and
    lowers λ until wild currents absorb it.
    """

    floor: float = 0.0

    def choose(self, family: Family) -> Choice:
        choice = super().choose(family)
        if choice.lam >= self.floor:
            return choice
        return replace(choice, lam=self.floor, rule="Auto (spectrum)", end=None)


@dataclass(frozen=True, eq=False)
class Problem:
    """One round's problem. Each part is built when it is first needed.

    The data are the reading times `factor`, less the applied field. `surveyed` stands in for the
    survey of the data. `amend` puts a user's own parts into the matrices.
    `progress` is told of each step.
    """

    model: Model
    measurement: Measurement
    rejected: Array
    factor: Array | float = 1.0
    weights: Weights | None = None
    start: Start | None = None
    surveyed: Survey | None = None
    amend: Callable[[solvers.Problem], solvers.Problem] | None = None
    progress: Callable[[int], None] | None = None

    @cached_property
    def data(self) -> Array:
        reading, applied = self.measurement.reading, self.measurement.applied
        return reading * self.factor - applied if np.ndim(self.factor) or applied.any() else reading

    @cached_property
    def noise(self) -> Noise:
        measurement = self.measurement
        if self.frees_offset:
            measurement = replace(measurement, background=0)
        return Noise.of(self.model, measurement, measurement.usable & ~self.rejected)

    @cached_property
    def frees_offset(self) -> bool:
        """Whether a uniform field is fitted unasked.

        Where a gap meets an open frame, a huge current through the gap would otherwise make it.
        """
        geometry, measurement = self.model.geometry, self.measurement
        if measurement.background is not None:
            return False
        if self.weights and self.weights.frees_offset:
            return True
        used = measurement.usable & ~self.rejected
        is_open = geometry.shows_offset and self.model.scan.is_grid
        return is_open and has_gap_at_frame(used, geometry.inside)

    @cached_property
    def penalty(self) -> Penalty:
        return Penalty(self.model, self.noise.cover, self.weights)

    def preconditioner(self, dtype: type, lam: float, current_weight: float = 0.0) -> Apply:
        """The model keeps the last, since the frames of a series often share λ."""
        keeps, asked = self.model.keeps, (self.noise, self.weights, dtype, lam, current_weight)
        if "last" not in keeps or keeps["last"][0] != asked:
            keeps.pop("last", None)  # so that two are never held at once
            keeps["last"] = asked, self._preconditioner.at(dtype, lam, current_weight)
        return keeps["last"][1]

    def preconditioner_near(self, dtype: type, lam: float) -> Apply:
        """The last that was built, if its λ is close enough for a few more steps."""
        asked, apply = self.model.keeps.get("last", ((), None))
        if asked[:3] == (self.noise, self.weights, dtype) and lam / 3 < asked[3] < 3 * lam:
            return apply
        return self.preconditioner(dtype, lam)

    def fit_of_one(self, lam: float) -> Array:
        """With open edges and no mask: the x that a uniform field is taken for."""
        return self._preconditioner.fit_of_one(lam).ravel()

    @cached_property
    def _preconditioner(self) -> Preconditioner:
        if not self.model.scan.is_grid:
            return Preconditioner(self.penalty, np.zeros((0, 1, *self.model.geometry.shape)), None)
        return Preconditioner(
            self.penalty, self.noise.backgrounds(self.model), self.measurement.lines
        )

    @cached_property
    def survey(self) -> Survey:
        return self.surveyed or survey(self.data, self.noise.used, self.model, self.measurement)

    @cached_property
    def sketch(self) -> Sketch:
        rule = self.guarded(Auto(), self.survey.lam)
        assert isinstance(rule, Rule)
        return Sketch(self.data, self.noise.used, self.model, self.survey.noise, rule)

    def K(self, dtype: type) -> LinearOperator:
        weighting, field = self.noise.weighting(self.model, dtype), self.model.field(dtype)
        return field if weighting.is_identity else Chain(weighting, field)

    def weigh(self, values: Array, dtype: type) -> Array:
        """As the data are weighed to give b."""
        weighting = self.noise.weighting(self.model, dtype)
        flat = np.where(self.noise.used, values, 0.0).ravel()
        return flat if weighting.is_identity else weighting.matvec(flat)

    def precision(self, lam: float, *, hopeful: bool = False) -> type[np.floating]:
        """The least in which an iteration is sound; if `hopeful`, in which it usually is."""
        is_plain = self.model.scan.is_grid and self.amend is None and (hopeful or not self.weights)
        return self.model.symbols.precision(self.noise.used, lam) if is_plain else np.float64

    def matrices(self, dtype: type, lam: float | Rule = 0.0) -> solvers.Problem:
        """The problem as solvers take it."""
        symbols, used, density = self.model.symbols, self.noise.used, self.noise.cover.density
        low, high = symbols.lam_bounds
        if dtype == np.float32:
            high = min(high, symbols.single_precision_range[1])
        matrices = solvers.Problem(
            K=self.K(dtype),
            b=self.weigh(self.data, dtype),
            L=self.penalty.operator(dtype),
            observed=None if used.all() else used.ravel(),
            preconditioner=partial(self.preconditioner, dtype),
            lam_guess=self.survey.lam,
            lam_bounds=(low * density, high * density),
            colour=self.spectrum(lam).colour(self.model.scan),
            progress=self.progress,
        )
        return matrices if self.amend is None else self.amend(matrices)

    def spectrum(self, lam: float | Rule) -> NoiseSpectrum:
        """Of the noise. A rule that is asked for by name is the plain rule, for white noise."""
        is_plain = isinstance(lam, Rule) and type(lam) is not Auto
        return NoiseSpectrum() if is_plain else self.survey.noise

    def guarded(self, lam: float | Rule, guess: float | None) -> float | Rule:
        """`Auto` with the survey's floor, in the scale in which the survey's λ is `guess`."""
        if type(lam) is not Auto:
            return lam
        floor = self.survey.least_lam * (guess / self.survey.lam) if guess else 0.0
        return Floored(self.measurement.least_noise(self.model.geometry), floor)
