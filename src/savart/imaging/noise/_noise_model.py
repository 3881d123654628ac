"""The data as measured, and the operator W that weighs them and removes fitted backgrounds."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from pylops import LinearOperator

from savart._errors import InputError
from savart._types import Apply, Array
from savart.imaging._cache import Cache
from savart.imaging.model._model import Model
from savart.imaging.model._region import Region
from savart.imaging.model._sensor import Sensor
from savart.imaging.noise._bands import LEAST_NOISE
from savart.imaging.noise._learning import LearntNoise
from savart.solvers import Auto, SharedTrace

_FEWEST_DATA = 16


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurement:
    """The data, and what the user says is in them besides the sources' field.

    Attributes
    ----------
    given, reading
        The data as the user laid them out, and as the sensor's stack.
    usable, clipped
        The data that enter the fit unless they prove to be outliers, and those that lie at the
        sensor's limits.
    given_weights
        The user's W, if the noise was stated to vary.
    applied
        The known field to take away.
    background, lines
        The degree of a polynomial to fit, and "rows" or "columns" to fit an offset for each.
    states_noise
        Whether the user gave the noise, so that its level is not learnt.
    noise_floor
        The user's own floor for the rule `Auto`, if any.
    central_crop
        Whether the map's spectrum may be estimated from its middle alone, to save time.
    """

    given: Array
    reading: Array
    usable: Array
    clipped: Array
    given_weights: Array | None
    applied: Array
    background: int | None
    lines: str | None
    states_noise: bool = False
    noise_floor: float | None = None
    central_crop: bool = False

    @property
    def weights(self) -> Array:
        """The user's W, which is zero for the data that are not usable."""
        return np.where(self.usable, 1.0 if self.given_weights is None else self.given_weights, 0.0)

    def least_noise(self, region: Region) -> float:
        """The least noise to assume, as a share of the map's root mean square.

        Pixels cannot model a rim or a frame more closely than this, so noiseless data misfit too.
        """
        if self.noise_floor is not None:
            return self.noise_floor
        return Auto().noise_floor if region.repeats and not region.is_masked else LEAST_NOISE


class NoiseModel:
    """The data that are `used`, their `weights` (None for one everywhere), and the backgrounds."""

    def __init__(self, model: Model, measurement: Measurement, learnt: LearntNoise) -> None:
        used = (
            measurement.usable if learnt.tails is None else measurement.usable & (learnt.tails > 0)
        )
        check_enough(used)
        self.used = used
        self.is_uniform = measurement.given_weights is None and learnt.level is None
        is_one = self.is_uniform and used.all() and not learnt
        self.weights = None if is_one else measurement.weights * learnt.weights
        self.coverage = model.sensor.coverage(used, self.weights)
        self._degree = measurement.background
        self._lines = measurement.lines
        self._cache = Cache()

    @classmethod
    def of(cls, model: Model, measurement: Measurement, learnt: LearntNoise) -> "NoiseModel":
        """The model keeps the latest, because the frames of a series often use the same pixels."""
        inputs = measurement.background, np.packbits(measurement.usable).tobytes(), learnt or None
        return model.cache.latest("noise model", inputs, lambda: cls(model, measurement, learnt))

    @property
    def fits_offset(self) -> bool:
        return self._degree is not None or self._lines is not None

    def shared_trace(self, dtype: type) -> SharedTrace | None:
        """The probes that frames can share. With gaps, the frames seldom have the same W."""
        return self._cache(("trace", dtype), SharedTrace) if self.used.all() else None

    def backgrounds(self, model: Model, sensor: Sensor) -> Array:
        """The fields whose amounts are fitted, as this sensor would read them."""
        key = "backgrounds", self._degree, sensor
        return model.cache(key, lambda: _background_fields(model, sensor, self._degree))

    def weighting(self, model: Model, dtype: type) -> "Weighting":
        def build() -> Weighting:
            sums = None if self._lines is None else model.sensor.line_sums(self._lines)
            return Weighting(self.weights, self.backgrounds(model, model.sensor), sums, dtype)

        return self._cache(dtype, build)


def check_enough(used: Array) -> None:
    if np.count_nonzero(used) < _FEWEST_DATA:
        raise InputError(
            f"Fewer than {_FEWEST_DATA} pixels or points with finite values lie over the grid. "
            "Check the values and any crop, and that all positions and sizes are in metres."
        )


def _background_fields(model: Model, sensor: Sensor, degree: int | None) -> Array:
    """Stacks with values of order one: polynomials, and the fields of leads."""
    if degree is None:
        # A periodic sheet or film has no mean field, so the map's mean must be a background.
        degree = 0 if model.region.repeats and model.has_free_constant else -1
    along_x, along_y = (
        legvander(2 * place / (size - 1) - 1, max(degree, 0))
        for place, size in zip(sensor.places, sensor.grid[::-1], strict=True)
    )
    polynomials = [
        np.multiply.outer(component, along_y[..., j] * along_x[..., i])
        for component in np.eye(sensor.components)
        for j in range(degree + 1)
        for i in range(degree + 1 - j)
    ]
    outside = [field for source in model.sources for field in source.outside_fields(sensor)]
    return np.array([*polynomials, *outside], float).reshape(-1, *sensor.shape)


class Weighting(LinearOperator):
    """Multiplies a stack of data by W, and takes away the background that fits them best.

    The background is made of `fields`, and of an offset for each line that `line_sums` adds up.
    Putting this operator in front of K and b equals fitting the background as further unknowns.
    `parameters` is their number. A low `dtype` serves only iterations, since a large background
    would drown the data in it.
    """

    def __init__(
        self, weights: Array | None, fields: Array, line_sums: Apply | None, dtype: type
    ) -> None:
        shape = fields.shape[1:]
        self._weights = np.ones(()) if weights is None else weights
        self._fields = fields
        self._line_sums = line_sums
        self._line_shares = np.ones(())
        self.parameters = 0
        if line_sums is not None:
            full = np.broadcast_to(self._weights, shape)
            totals = line_sums(full**2)
            self._line_shares = full / np.where(totals > 0, totals, 1)
            self.parameters += round(np.sum(full * self._line_shares, dtype=float))
        weighted = self._without_lines(fields * self._weights).reshape(len(fields), np.prod(shape))
        squares, axes = np.linalg.eigh(weighted @ weighted.T)
        # Line offsets and gaps can leave some mixtures of the fields undetermined.
        is_determined = squares > 1e-9 * weighted.shape[1]
        self._mixing = (axes[:, is_determined] / np.sqrt(squares[is_determined])).T
        self._basis = self._mixing @ weighted
        self.parameters += len(self._basis)
        self.is_identity = weights is None and not self.parameters
        for name in ("_weights", "_line_shares", "_basis"):
            setattr(self, name, getattr(self, name).astype(dtype, copy=False))
        super().__init__(dtype=np.dtype(dtype), dims=shape, dimsd=shape)

    def background(self, misfit: Array) -> Array:
        """The background that best fits the unweighted `misfit`, which is zero where unused."""
        amounts = self._basis @ self._without_lines(misfit * self._weights).ravel()
        fitted = np.tensordot(amounts @ self._mixing, self._fields, 1)
        if self._line_sums is not None:
            fitted += self._line_means((misfit - fitted) * self._weights)
        return fitted

    def _matvec(self, x: Array) -> Array:
        return self._project(x.reshape(self.dims) * self._weights)

    def _rmatvec(self, x: Array) -> Array:
        return (self._project(x.reshape(self.dims)).reshape(self.dims) * self._weights).ravel()

    def _project(self, weighted: Array) -> Array:
        flat = self._without_lines(weighted).ravel()
        return flat - (self._basis @ flat) @ self._basis if len(self._basis) else flat

    def _line_means(self, weighted: Array) -> Array:
        assert self._line_sums is not None
        return self._line_sums(weighted * self._line_shares)

    def _without_lines(self, weighted: Array) -> Array:
        if self._line_sums is None:
            return weighted
        return weighted - self._line_means(weighted) * self._weights
