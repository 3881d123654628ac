"""The data as measured, and the noise model: which of them count, and how much."""

from dataclasses import dataclass

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.imaging.model._geometry import Geometry
from savart.imaging.model._model import Model
from savart.imaging.model._tools import Store
from savart.imaging.noise._weighting import Weighting, background_terms
from savart.solvers import Auto, SharedTrace

_FEWEST = 16


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurement:
    """A stack of data, with what is known to be in them besides the currents' field.

    `reading` is the stack of what was `given`. `usable` data enter the fit unless they prove to be
    outliers, and `trust` is their W if it varies. `background` and `lines` are fitted; `applied` is
    known. For a `glance`, the spectrum is read from the map's middle alone.
    """

    given: Array
    reading: Array
    usable: Array
    clipped: Array
    trust: Array | None
    applied: Array
    background: int | None
    lines: str | None
    noise_floor: float | None = None
    glance: bool = False

    def weights(self, used: Array) -> Array | None:
        """W: zero where unused, and one at the median noise. None if it is one everywhere."""
        if self.trust is None:
            return None if used.all() else used.astype(float)
        return np.where(used, self.trust, 0.0)

    def least_noise(self, geometry: Geometry) -> float:
        """As a share of the map's root mean square. Masks and edges are too coarse for less."""
        if self.noise_floor is not None:
            return self.noise_floor
        return Auto().noise_floor if geometry.repeats and not geometry.is_masked else 5e-4


class Noise:
    """The weights and backgrounds for the `used` data."""

    def __init__(self, model: Model, measurement: Measurement, used: Array) -> None:
        if np.count_nonzero(used) < _FEWEST:
            raise InputError(
                f"Fewer than {_FEWEST} pixels are left to fit. Check the map and the crop."
                if model.scan.is_grid
                else f"Fewer than {_FEWEST} points with finite values lie over the grid. Check "
                "the values, and that points, pixel and origin are all in metres."
            )
        self.used, self.weights = used, measurement.weights(used)
        self.cover = model.scan.cover(used, self.weights)
        self._degree, self._lines, self._keeps = measurement.background, measurement.lines, Store()

    @property
    def fits_offset(self) -> bool:
        return self._degree is not None or self._lines is not None

    @classmethod
    def of(cls, model: Model, measurement: Measurement, used: Array) -> "Noise":
        """The model keeps the last, as the frames of a series often use the same pixels."""
        last = model.keeps.get("noise")
        if not (
            last and last._degree == measurement.background and np.array_equal(last.used, used)
        ):
            model.keeps["noise"] = cls(model, measurement, used)
        return model.keeps["noise"]

    def trace(self, dtype: type) -> SharedTrace | None:
        """Gaps may differ from frame to frame, and then probing for each octave does not pay."""
        return self._keeps(("trace", dtype), SharedTrace) if self.used.all() else None

    def backgrounds(self, model: Model) -> Array:
        return model.keeps(
            ("backgrounds", self._degree), lambda: background_terms(model, self._degree)
        )

    def weighting(self, model: Model, dtype: type) -> Weighting:
        terms = self.backgrounds(model)
        sums = None if self._lines is None else model.scan.line_sums(self._lines)
        return self._keeps(dtype, lambda: Weighting(self.weights, terms, sums, np.dtype(dtype)))
