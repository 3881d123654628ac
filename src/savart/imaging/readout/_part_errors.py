"""The errors of each source's read-outs, under the same names as these."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from savart._prefixes import spelt
from savart._types import Array
from savart.imaging.readout._parts import FittedSource, Point, Weights, scale_of


class ErrorMap(NamedTuple):
    """One sigma for each pixel."""

    values: Array
    unit: str


@dataclass(frozen=True, eq=False, repr=False)
class SourceErrors:
    """What all the `parts` of an `Uncertainty` have."""

    _part: Any
    _sigmas: Array  # of each map that the source reads out, and last of their magnitude
    _uncertainty: Any
    _index: int

    @property
    def bias(self) -> Array:
        """As `Uncertainty.bias`: the stack (jx, jy), or that of M alone."""
        return self._uncertainty._biases[self._index]

    def moment(self, region: ArrayLike | None = None, *, zero: ArrayLike | None = None) -> float:
        return float(self._of_sum(self._part._moment_weights(region, zero)))

    def _of_sum(self, weights: Weights) -> Array:
        return self._uncertainty._of_sum(self._index, weights)

    def _typical(self, name: str, unit: str) -> str:
        typical = np.median(self._sigmas[-1][self._part.sample])
        return f"median one sigma of {name} {spelt(typical, self._part.units[unit], 2)}"


class CurrentsErrors(SourceErrors):
    """Standard errors for a `CurrentsPart`."""

    @property
    def jx(self) -> Array:
        return self._sigmas[0]

    @property
    def jy(self) -> Array:
        return self._sigmas[1]

    @property
    def j(self) -> Array:
        return self._sigmas[2]

    @cached_property
    def contact_currents(self) -> Array:
        return self._of_sum(lambda source: source.contact_weights())

    def current_through(self, p: Point, q: Point) -> float:
        return float(self._of_sum(lambda source: source.current_weights((p, q))))

    def __repr__(self) -> str:
        return self._typical("|J|", "j")


class MagnetErrors(SourceErrors):
    """Standard errors for a `MagnetPart`."""

    @property
    def direction(self) -> float:
        """As an angle in radians. It is zero for a direction that was given."""
        result = self._part._result
        name = next(name for name, index in result.setup.magnets.items() if index == self._index)
        return result.fitted[name].error if name in result.fitted else 0.0

    def magnetisation(self, unit: str = "A") -> ErrorMap:
        scale, name = scale_of(self._part.thickness, self._part._setup.unit, unit)
        return ErrorMap(self._sigmas[0] * scale, name)

    def moment_vector(
        self, region: ArrayLike | None = None, *, zero: ArrayLike | None = None
    ) -> Array:
        weights = self._part._moment_weights(region, zero)
        return self._of_sum(lambda source: np.outer(source.direction, weights(source)))

    def __repr__(self) -> str:
        return self._typical("M", "m")


def errors_of(part: FittedSource, sigmas: Array, uncertainty: Any, index: int) -> SourceErrors:
    kind = {"currents": CurrentsErrors, "magnet": MagnetErrors}.get(part.kind, SourceErrors)
    return kind(part, sigmas, uncertainty, index)
