"""The forward model, the noise model and the penalty together, with the data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from pylops import BlockDiag, LinearOperator

from savart import solvers
from savart._types import Apply, Array
from savart.imaging.model._coupling import MOST_UNKNOWNS, dense_inverse, gram_matrix
from savart.imaging.model._model import Model
from savart.imaging.model._sensor import has_gap_at_frame
from savart.imaging.model._source import Conditions
from savart.imaging.noise._correlation import NoiseSpectrum
from savart.imaging.noise._learning import LearntNoise
from savart.imaging.noise._noise_model import Measurement, NoiseModel
from savart.imaging.noise._spectrum import SpectrumEstimate, estimate_spectrum
from savart.operators import Chain
from savart.solvers import Auto, Choice, Family, NormalEquations, Rule


class Start(NamedTuple):
    """The wide maps and the λ of a like fit: that of the frame before, or of an earlier round."""

    maps: tuple[Array, ...]
    lam: float
    extras: tuple[Array, ...] = ()

    def unknowns(self, model: Model) -> Array:
        return model.unknowns(self.maps, self.extras)


@dataclass(frozen=True)
class FlooredAuto(Auto):
    """`Auto`, but not far below the λ at which the map's signal sinks into its noise.

    Where the model cannot fit, say at an inexact mask, any rule takes the misfit for signal and
    lowers λ until huge currents absorb it. The `ceiling` keeps it from taking sparse sources for
    noise.
    """

    floor: float = 0.0
    ceiling: float = np.inf

    def choose(self, family: Family) -> Choice:
        choice = super().choose(family)
        if self.floor <= choice.lam <= self.ceiling:
            return choice
        lam = float(np.clip(choice.lam, self.floor, self.ceiling))
        return replace(choice, lam=lam, rule="Auto (spectrum)", end=None)


@dataclass(frozen=True, eq=False)
class ImagingProblem:
    """Minimise ‖W(Kx − b)‖² + λ‖Lx‖² for one map. Each part is built when it is first needed.

    Attributes
    ----------
    model, measurement
        What makes the field, and the data.
    learnt_noise
        How the noise varies, and which data are left out.
    factor
        Corrects a sensor that is not linear: b is the reading times this, less the applied field.
    learnt
        For each source, what a prior has learnt about its penalty. It is empty in a smooth fit.
    boundaries
        For each source, what the data have shown about its course beyond the frame, if anything.
    balance
        For each of several sources, the factor on λ that the data ask for.
    start
        A fit to start from.
    known_spectrum
        Takes the place of the estimate from the data.
    known_preconditioner, is_rough
        That of a like problem, to be used for any λ; and whether a few cheap steps will do.
    overrides
        The attributes of `solvers.Problem` that a caller of `savart.solve` has replaced.
    progress
        Is called with the number of each step.
    """

    model: Model
    measurement: Measurement
    learnt_noise: LearntNoise = field(default_factory=LearntNoise)
    factor: Array | float = 1.0
    learnt: tuple[Any, ...] = ()
    boundaries: tuple[Array | None, ...] = ()
    balance: tuple[float, ...] = ()
    start: Start | None = None
    known_spectrum: SpectrumEstimate | None = None
    known_preconditioner: Apply | None = None
    is_rough: bool = False
    overrides: Mapping[str, Any] = field(default_factory=dict)
    progress: Callable[[int], None] | None = None

    @cached_property
    def data(self) -> Array:
        reading = self.measurement.reading
        applied = self.measurement.applied
        return reading * self.factor - applied if np.ndim(self.factor) or applied.any() else reading

    def with_weighted_data(self, b: Array) -> "ImagingProblem":
        """The same problem for other data, which are given as W times the data."""
        weights = self.noise.weights
        data = b.reshape(self.data.shape) / (
            1 if weights is None else np.where(weights, weights, 1)
        )
        measurement = replace(self.measurement, reading=data, applied=np.zeros(1))
        return replace(self, measurement=measurement, factor=1.0)

    @property
    def is_convolution(self) -> bool:
        """Whether K is the model's own and a convolution, so that Fourier estimates hold."""
        sensor = self.model.sensor
        return sensor.is_convolution and sensor.is_level and not self.overrides

    @cached_property
    def penalty_factors(self) -> list[float]:
        """Each source's own λ, over that of the problem."""
        return np.multiply(self.model.symbols.scales, self.balance or 1.0).tolist()

    @property
    def rejected(self) -> Array:
        """The data that are left out although they were measured."""
        tails = self.learnt_noise.tails
        return self.measurement.usable & (False if tails is None else tails == 0)

    def for_learning_prior(self) -> "ImagingProblem":
        """A prior that learns where the signal is strong needs the weights of the noise alone."""
        if self.learnt_noise.signal is None:
            return self
        learnt_noise = replace(self.learnt_noise, signal=None)
        return replace(self, learnt_noise=learnt_noise, known_spectrum=None)

    @cached_property
    def noise(self) -> NoiseModel:
        measurement = self.measurement
        if self.frees_offset:
            measurement = replace(measurement, background=0)
        return NoiseModel.of(self.model, measurement, self.learnt_noise)

    @cached_property
    def frees_offset(self) -> bool:
        """Whether a uniform field is fitted although the user did not ask for one.

        Where a gap meets an open frame, a huge current through the gap would otherwise make it.
        """
        if self.measurement.background is not None:
            return False
        if any(learnt and learnt.frees_offset for learnt in self.learnt):
            return True
        return self.model.shows_offset and self.has_gap_at_frame

    @cached_property
    def has_gap_at_frame(self) -> bool:
        """Whether current may cross the frame unseen. Beside scattered points it is damped."""
        used = self.measurement.usable & ~self.rejected
        return self.model.sensor.is_convolution and has_gap_at_frame(used, self.model.region.inside)

    @cached_property
    def regularisers(self) -> list[Any]:
        """Each source's block of the penalty and of the preconditioner."""
        model = self.model
        conditions = partial(
            Conditions,
            model.sensor,
            self.noise.coverage,
            self.noise.backgrounds(model, model.sensor.on_pixels),
            model.sensor.lines_on_grid(self.measurement.lines),
        )
        learnt = self.learnt or [None] * len(model.sources)
        boundaries = self.boundaries or [None] * len(model.sources)
        return [
            source.regulariser(
                conditions(learnt[index], boundaries[index], model.source_cache(index))
            )
            for index, source in enumerate(model.sources)
        ]

    def K(self, dtype: type) -> LinearOperator:
        """WK, with the fitted backgrounds projected out."""
        weighting = self.noise.weighting(self.model, dtype)
        field = self.model.field(dtype)
        return field if weighting.is_identity else Chain(weighting, field)

    def L(self, dtype: type) -> LinearOperator:
        first, *others = (regulariser.operator(dtype) for regulariser in self.regularisers)
        if not others:
            return first
        roots = np.sqrt(self.penalty_factors).tolist()
        blocks = [root * block for root, block in zip(roots, [first, *others], strict=True)]
        return Chain(BlockDiag(blocks, dtype=dtype))

    def weigh(self, values: Array, dtype: type = np.float64) -> Array:
        """Apply W to a stack like the data, always in double precision."""
        weighting = self.noise.weighting(self.model, np.float64)
        flat = np.where(self.noise.used, values, 0.0).ravel()
        return flat if weighting.is_identity else weighting.matvec(flat)

    def preconditioner(self, dtype: type, lam: float, *, roughly: bool = False) -> Apply:
        """The model keeps the latest, because the frames of a series often share λ.

        If a few steps are all that is wanted, `roughly` accepts the latest for a nearby λ too.
        """

        def build() -> Apply:
            if self.is_factorised:
                return self._dense_inverse(lam)
            pairs = zip(self.regularisers, self.penalty_factors, strict=True)
            return self.model.block_diagonal(
                [one.preconditioner(dtype, lam * f) for one, f in pairs]
            )

        if self.known_preconditioner is not None:
            return self.known_preconditioner
        inputs = *self._penalty_inputs, self.balance, dtype
        if roughly and (latest := self.model.cache.get("preconditioner")):
            (*built_for, built_lam), apply = latest
            if tuple(built_for) == inputs and lam / 3 < built_lam < 3 * lam:
                return apply
        return self.model.cache.latest("preconditioner", (*inputs, lam), build)

    @property
    def is_factorised(self) -> bool:
        """Whether the preconditioner is the exact inverse."""
        model = self.model
        is_coupled = len(model.sources) > 1 and model.overlap > 0
        return is_coupled and model.size <= MOST_UNKNOWNS and not self.is_rough

    def _dense_inverse(self, lam: float) -> Apply:
        def penalties() -> list[Array]:
            return [gram_matrix(one.operator(np.float64)) for one in self.regularisers]

        latest = self.model.cache.latest
        return dense_inverse(
            latest("KᵀK", self.noise, lambda: gram_matrix(self.K(np.float64))),
            latest("LᵀL", self._penalty_inputs, penalties),
            [lam * factor for factor in self.penalty_factors],
            self.model.free_constants(),
        )

    @property
    def _penalty_inputs(self) -> tuple[Any, ...]:
        boundaries = [None if one is None else one.tobytes() for one in self.boundaries]
        return self.noise, self.learnt, boundaries

    def normal_equations(
        self, dtype: type, lam: float, *, roughly: bool = False
    ) -> NormalEquations:
        def precondition(residual: Array) -> Array:  # It is built only if a step is taken.
            return self.preconditioner(dtype, lam, roughly=roughly)(residual)

        return NormalEquations(self.K(dtype), self.L(dtype), lam, precondition)

    @cached_property
    def spectrum(self) -> SpectrumEstimate:
        if self.known_spectrum is not None:
            return self.known_spectrum
        means, known = self.model.sensor.binned(self.data, self.noise.used, self.noise.weights)
        return estimate_spectrum(means, known, self.lam_factor, self.model, self.measurement)

    @cached_property
    def lam_factor(self) -> float:
        """The λ of the weighted problem, over that of one unweighted datum in each pixel.

        λ is the variance of the weighted noise over that of the prior, while the spectrum shows the
        mean variance of the noise, mostly in the middle of the map.
        """
        sensor = self.model.sensor
        used = self.noise.used
        density = sensor.coverage(used, None).density
        if self.noise.is_uniform:
            return density
        x, y = (
            np.divide(p + 0.5, n) for p, n in zip(sensor.places, sensor.grid[::-1], strict=True)
        )
        window = np.broadcast_to(np.sin(np.pi * x) ** 2 * np.sin(np.pi * y) ** 2, used.shape)[used]
        learnt = self.learnt_noise
        level, signal = (1.0 if one is None else one[used] for one in (learnt.level, learnt.signal))
        variance = (level / self.measurement.weights[used]) ** 2
        return float(density * np.sum(window * signal**2) / np.sum(window * variance))

    def fit_to_uniform_field(self, lam: float) -> Array:
        """The x that imitates a reading of one everywhere, for one unmasked source."""
        return self.regularisers[0].fit_to_uniform_field(lam)

    def precision(self, lam: float, *, usually: bool = False) -> type[np.floating]:
        """The lowest precision in which an iteration is sound; or only `usually` sound."""
        is_plain = self.is_convolution and len(self.model.sources) == 1
        if is_plain and (usually or not self.learnt):
            return self.model.symbols.precision(self.noise.used, lam)
        return np.float64

    def matrices(self, dtype: type, lam: float | Rule = 0.0) -> solvers.Problem:
        """The problem as solvers take it."""
        symbols = self.model.symbols
        used = self.noise.used
        density = self.noise.coverage.density
        low, high = symbols.lam_bounds
        if dtype == np.float32:
            high = min(high, symbols.single_precision_range[1])
        matrices = solvers.Problem(
            K=self.K(dtype),
            b=self.weigh(self.data),
            L=self.L(dtype),
            observed=None if used.all() else used.ravel(),
            preconditioner=partial(self.preconditioner, dtype),
            lam_guess=self.spectrum.lam,
            lam_bounds=(low * density, high * density),
            colour=self.noise_spectrum_for(lam).colour(self.model.sensor),
            progress=self.progress,
        )
        return replace(matrices, **self.overrides)

    def noise_spectrum_for(self, lam: float | Rule) -> NoiseSpectrum:
        """A rule that is asked for by its name is the textbook's, which assumes white noise."""
        is_textbook = isinstance(lam, Rule) and type(lam) is not Auto
        return NoiseSpectrum() if is_textbook else self.spectrum.noise

    def with_floors(self, lam: float | Rule, guess: float | None) -> float | Rule:
        """Give `Auto` its floors. `guess` is the spectrum's λ, rescaled to the penalty in use."""
        if type(lam) is not Auto:
            return lam
        least_noise = self.measurement.least_noise(self.model.region)
        if not guess:
            return FlooredAuto(least_noise)
        scale = guess / self.spectrum.lam
        spectrum = self.spectrum
        ceiling = min(spectrum.most_lam, spectrum.lam * max(s.stiffest for s in self.model.sources))
        return FlooredAuto(least_noise, scale * spectrum.least_lam, scale * ceiling)
