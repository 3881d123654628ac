"""The parameters that can be fitted, and how each is moved by a small step.

Steps are free of units, and are scaled so that a step of 0.1 changes the field by roughly a tenth.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from savart._axes import check_axes
from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging._setup import Setup
from savart.imaging._updates import in_plane_field

# The eight ways to lay a map down: whether it is transposed, and along which axes it is flipped.
ORIENTATIONS = tuple(product((False, True), ("", "y", "x", "xy")))


@dataclass(frozen=True, eq=False)
class Fitted:
    """A parameter that was fitted beside the sources. `Result.fitted` holds them by name.

    Attributes
    ----------
    value
        A "height" in metres; a "tilt" as the slopes of the scan plane along x and y; an "axis" or
        a magnet's "direction" as a unit vector; an "anisotropy_field" in tesla.
    error
        Its standard error; for a unit vector, an angle in radians. It is infinite if the data
        could not fix the parameter, and `value` is then only a guess.

    Examples
    --------
    >>> import savart
    >>> disc = savart.simulate.penetrated_disc((32, 32), pixel=1e-6, height=2e-6, radius=1e-5)
    >>> given = {"pixel": 1e-6, "height": 3e-6, "sample": disc.sample}
    >>> height = savart.reconstruct(disc.field, fit=["height"], **given).fitted["height"]
    >>> abs(height.value - 2e-6) < 3 * height.error
    True
    """

    value: Any
    error: Any


class Parameter(ABC):
    """A parameter with its `name`, its first `guess`, and the `size` of its steps."""

    size = 1
    has_narrow_minimum = False  # If so, the best start need not lead to the best value.

    def __init__(self, name: str, setup: Setup, fit: Fit) -> None:
        self.name = name
        self.guess = self._guess(setup)
        self._fit = fit
        self._sensor = fit.problem.model.sensor

    def _guess(self, setup: Setup) -> Any:
        return getattr(setup, self.name)

    @abstractmethod
    def moved(self, value: Any, step: Array) -> Any: ...

    @abstractmethod
    def error(self, value: Any, sigmas: Array) -> Any:
        """The standard error, from those of the steps."""

    def starts(self) -> list[Any]:
        """Other values from which a search may have to start."""
        return []


class Height(Parameter):
    """A step is the logarithm of the factor on the least distance from the sample."""

    def _guess(self, setup: Setup) -> float:
        return setup.median_height

    def moved(self, value: float, step: Array) -> float:
        return float(value + np.sign(value) * self._nearest(value) * np.expm1(step[0]))

    def error(self, value: float, sigmas: Array) -> float:
        return float(self._nearest(value) * sigmas[0])

    def starts(self) -> list[float]:
        """Far above the true height the misfit is nearly flat, so one start lies well below."""
        return [self.moved(self.guess, np.log([0.6]))]

    def _nearest(self, value: float) -> float:
        return self._sensor.nearest + abs(value) - abs(self._sensor.height)


class Depth(Parameter):
    """That of one source. A step is the logarithm of the factor on its distance from the sensor."""

    def _guess(self, setup: Setup) -> float:
        return setup.layers[int(self.name.removeprefix("depth_"))].depth

    def moved(self, value: float, step: Array) -> float:
        return max(value + self.error(value, np.expm1(step)), 0.0)

    def error(self, value: float, sigmas: Array) -> float:
        return float((value + abs(self._sensor.height)) * sigmas[0])


class Tilt(Parameter):
    """A step is the rise from the middle of the map to its frame, over the least height."""

    size = 2

    def moved(self, value: tuple[float, float], step: Array) -> tuple[float, ...]:
        return tuple((value + self.error(value, step)).tolist())

    def error(self, value: tuple[float, float], sigmas: Array) -> Array:
        sensor = self._sensor
        return 2 * sensor.nearest * sigmas / np.multiply(sensor.pixel, sensor.grid[::-1])


class Axis(Parameter):
    """One unit vector or several. A step turns each about two axes, in radians."""

    def __init__(self, name: str, setup: Setup, fit: Fit) -> None:
        super().__init__(name, setup, fit)
        self.size = 2 * len(np.atleast_2d(self.guess))

    def moved(self, value: Array, step: Array) -> Array:
        vectors = np.atleast_2d(value)
        across = np.linalg.svd(vectors[:, None])[2][:, 1:]
        turned = vectors + np.sum(step.reshape(-1, 2, 1) * across, axis=1)
        return check_axes(turned.reshape(value.shape))

    def error(self, value: Array, sigmas: Array) -> Array | float:
        angles = np.hypot(*sigmas.reshape(-1, 2).T)
        return angles if value.ndim == 2 else float(angles[0])

    def starts(self) -> list[Array]:
        return list(reoriented(self.guess).values())


class Direction(Axis):
    """That of a magnet. Its opposite is the same, with M of the other sign."""

    has_narrow_minimum = True

    def _guess(self, setup: Setup) -> Array:
        magnet: Any = setup.layers[setup.magnets[self.name]]
        return np.array((0.0, 0.0, 1.0) if magnet.fits_direction else magnet.direction)

    def starts(self) -> list[Array]:
        """The axes, and the diagonals of the faces of a cube."""
        steps = [one for one in product((1, 0, -1), repeat=3) if one > (0, 0, 0) and 0 in one]
        alike = (np.copysign(1, one @ self.guess) * one for one in check_axes(steps))
        return [one for one in alike if one @ self.guess < 0.99]


class AnisotropyField(Parameter):
    """A step is the greatest change in Bz |Bxy|/Bk, over the range of Bz. Bk may be infinite."""

    def _guess(self, setup: Setup) -> float:
        return setup.anisotropy_field or np.inf

    def __init__(self, name: str, setup: Setup, fit: Fit) -> None:
        super().__init__(name, setup, fit)
        problem = fit.problem
        change = in_plane_field(problem.model, fit.solution.x) * problem.measurement.reading
        self._peak = (
            float(np.abs(change[problem.noise.used]).max() / (np.ptp(fit.predicted) or 1)) or 1.0
        )

    def moved(self, value: float, step: Array) -> float:
        inverse = float(1 / value + step[0] / self._peak)
        return 1 / inverse if inverse > 0 else np.inf

    def error(self, value: float, sigmas: Array) -> float:
        """It is infinite if the data would also allow no correction at all."""
        share = float(sigmas[0] * value / self._peak)
        return value * share if share < 0.5 else np.inf


_KINDS: dict[str, Any] = {
    "height": Height,
    "tilt": Tilt,
    "axis": Axis,
    "direction": Direction,
    "depth": Depth,
    "anisotropy_field": AnisotropyField,
}


def parameters_of(names: Any, setup: Setup, fit: Fit) -> list[Parameter]:
    """For names as in `Setup.unknown_parameters`. The `fit` sets the scale of the steps."""
    return [_KINDS[name.rstrip("_0123456789")](name, setup, fit) for name in names]


def reoriented(axes: Array) -> dict[tuple[bool, str], Array]:
    """The other axes that the sensor would have, if the map were flipped or transposed."""
    found: dict[tuple[bool, str], Array] = {}
    for transpose, flip in ORIENTATIONS:
        turned = axes * [-1 if axis in flip else 1 for axis in "xyz"]
        turned = turned[..., [1, 0, 2]] if transpose else turned
        if not any(np.allclose(turned, seen) for seen in (axes, *found.values())):
            found[transpose, flip] = turned
    return found
