"""Each source of a result, with its own maps and what can be read from them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.constants import physical_constants

from savart._checks import check_count, check_mask
from savart._errors import InputError
from savart._prefixes import spelt
from savart._types import Array
from savart.imaging._setup import Setup
from savart.imaging.model._source import Part

Point = tuple[float, float]
# Gives the weights on a source's unknowns whose sum is a read-out, such as a current.
Weights = Callable[[Any], Array]

# For the outline, as shares of the root mean square of |J| or M.
_FAINT, _STRONG = 0.05, 0.3
_NARROWEST_EMPTY = 5  # in pixels; the lines on which J changes sign are narrower
_BOHR_MAGNETON = physical_constants["Bohr magneton"][0]
_PLAIN = str.maketrans({"µ": "u", "μ": "u", "²": "2", "^": None, "_": None, " ": None})
_UNITS = {"a": "A", "a/m": "A/m", "ub/nm2": "µB/nm²", "mub/nm2": "µB/nm²"}


@dataclass(frozen=True, eq=False)
class Profile:
    """The current along a line. `Result.profile` makes one.

    Attributes
    ----------
    distance, x, y
        Each point's distance from the start, and its position, in metres.
    jx, jy, j
        The current there, interpolated linearly between the pixels.
    jx_error, jy_error, j_error
        One-sigma bands, or None if they were not asked for.

    Examples
    --------
    >>> import savart
    >>> disc = savart.simulate.penetrated_disc((32, 32), pixel=1e-6, height=2e-6, radius=1e-5)
    >>> result = savart.reconstruct(disc.field, pixel=1e-6, height=2e-6)
    >>> result.profile((0, 16e-6), (31e-6, 16e-6)).j.shape
    (32,)
    """

    distance: Array
    x: Array
    y: Array
    jx: Array
    jy: Array
    j: Array
    jx_error: Array | None = None
    jy_error: Array | None = None
    j_error: Array | None = None


@dataclass(frozen=True, eq=False, repr=False)
class FittedSource:
    """What all the `parts` of a result have."""

    _part: Part
    _maps: Array  # the stack that the source reads out
    _learnt: Any
    _result: Any
    kind: ClassVar[str] = "source"

    @property
    def _setup(self) -> Setup:
        return self._result.setup

    @property
    def _source(self) -> Any:
        return self._part.source

    @property
    def sample(self) -> Array:
        """The mask as it was given, or True everywhere."""
        return self._source.region.as_given

    @property
    def depth(self) -> float:
        return self._source.depth

    @property
    def thickness(self) -> float:
        return self._source.thickness

    @property
    def units(self) -> dict[str, str]:
        """Those of its maps and numbers, by name."""
        return {}

    def outline(self) -> Array:
        """Where the adaptive prior found the source, as a mask that can serve as `sample`.

        Without empty regions it is True everywhere.
        """
        if not self._learnt:
            raise InputError(
                f"The {self._result.prior} penalty finds no outline. Reconstruct with "
                'penalty="auto".'
            )
        if not self._learnt.has_empty_regions:
            return self.sample.copy()
        strength = np.linalg.norm(self._maps, axis=0)
        typical = np.sqrt(np.mean(strength[self.sample] ** 2))
        islands, _ = ndimage.label(strength > _FAINT * typical)
        carries = np.isin(islands, islands[strength > _STRONG * typical])
        reach = _NARROWEST_EMPTY
        closed = ndimage.binary_closing(np.pad(carries, reach, "edge"), np.ones((reach, reach)))
        return closed[reach:-reach, reach:-reach] & self.sample

    def moment(self, region: ArrayLike | None = None, *, zero: ArrayLike | None = None) -> float:
        """The moment in A·m², along z or the magnet's direction; for a slab, per metre.

        It is that of the whole source, or of the magnetisation in a `region`: a mask, or two
        opposite corners (x, y) in metres. `zero` is a region that has no magnetisation; by default
        the outside of the sample, or the frame.
        """
        return float(self._sum(self._moment_weights(region, zero)))

    def _moment_weights(self, region: Any, zero: Any) -> Weights:
        weights = self._source.moment_weights(self._part.map, region, zero)
        return lambda source: source.weights_on_x(weights)

    def _sum(self, weights: Weights) -> Array:
        return weights(self._source) @ self._part.x

    def _figures(self, seen: Array) -> dict[str, Any]:
        """The main numbers, from the pixels that were `seen` by the sensor."""
        thickness = "inf" if np.isinf(self.thickness) else self.thickness
        return {"kind": self.kind, "depth": self.depth, "thickness": thickness, "units": self.units}

    def _core(self, seen: Array) -> Any:
        # Rim pixels also make up for the slivers that the mask cuts off.
        core = ndimage.binary_erosion(self.sample, border_value=1) & seen
        return core if core.any() else ...

    def _relative(self, units: dict[str, str]) -> dict[str, str]:
        """For a field that is not in tesla, each unit carries the missing factor."""
        factor = "" if self._setup.unit == "T" else f" × ({self._setup.unit})/T"
        return {name: unit + factor for name, unit in units.items()}

    def _summary(self, figures: dict[str, Any]) -> dict[str, str]:
        film = "film of " + spelt(self.thickness, "m", 4) if self.thickness else "sheet"
        sample = "slab" if np.isinf(self.thickness) else film
        return {"sample": sample + (f", {spelt(self.depth, 'm', 4)} deep" if self.depth else "")}

    def __repr__(self) -> str:
        lines = self._summary(self._figures(np.ones(self.sample.shape, bool)))
        return "\n".join(f"{name:8}{text}" for name, text in lines.items())


class FittedCurrents(FittedSource):
    """One layer of currents, among the `parts` of a result. Print it for a summary.

    Attributes
    ----------
    jx, jy, j
        The current and its magnitude, as maps [y, x]; see `units`.
    g
        The stream function. With contacts, it is that of J less the even flows between them.
    contact_currents
        The amperes that enter the plane at each contact, in the order of their numbers. They add
        up to zero in a conductor that does not cross the frame.

    Examples
    --------
    >>> import savart
    >>> disc = savart.simulate.penetrated_disc((32, 32), pixel=1e-6, height=2e-6, radius=1e-5)
    >>> layer = savart.Currents(sample=disc.sample)
    >>> result = savart.reconstruct(disc.field, pixel=1e-6, height=2e-6, sources=[layer])
    >>> result.parts[0].jx is result.jx
    True
    """

    kind = "currents"

    @cached_property
    def g(self) -> Array:
        return self._part.map

    @cached_property
    def jx(self) -> Array:
        return self._maps[0]

    @cached_property
    def jy(self) -> Array:
        return self._maps[1]

    @cached_property
    def j(self) -> Array:
        return np.hypot(self.jx, self.jy)

    @property
    def contact_currents(self) -> Array:
        return self._sum(lambda source: source.contact_weights())

    @property
    def units(self) -> dict[str, str]:
        """Those of "g", "j", "current" and "moment"."""
        g, j = ("A/m", "A/m²") if self.thickness else ("A", "A/m")
        current, moment = ("A/m", "A·m") if np.isinf(self.thickness) else ("A", "A·m²")
        return self._relative({"g": g, "j": j, "current": current, "moment": moment})

    def current_through(self, p: Point, q: Point) -> float:
        """Amperes that cross the line from p to q, (x, y) in metres, from its left to its right.

        For a slab, which has no end, it is amperes per metre of depth.
        """
        return float(self._sum(lambda source: source.current_weights((p, q))))

    def mean_j(self, region: ArrayLike | None = None) -> float:
        """The mean of |J| over a mask; by default over the sample, or the whole map.

        Noise biases it upwards where |J| is not well above its error.
        """
        where = self.sample if region is None else region
        return float(self.j[check_mask("region", where, self.j.shape)].mean())

    def profile(
        self, p: Point, q: Point, *, count: int | None = None, errors: Any = None
    ) -> Profile:
        """The current at `count` points from p to q; with this part's `errors`, its bands too."""
        region = self._source.region
        start, end = region.in_pixels(p), region.in_pixels(q)
        if count is None:
            count = max(2, round(float(np.hypot(*(end - start)))) + 1)
        check_count("count", count, least=2)
        places = np.linspace(start, end, count)
        x, y = (places * region.pixel + region.origin).T
        maps = [one for owner in (self, errors) if owner for one in (owner.jx, owner.jy, owner.j)]
        values = [ndimage.map_coordinates(m, places.T[::-1], order=1, mode="nearest") for m in maps]
        return Profile(np.hypot(x - x[0], y - y[0]), x, y, *values)

    def _figures(self, seen: Array) -> dict[str, Any]:
        return super()._figures(seen) | {
            "peak_j": float(self.j[self._core(seen)].max()),
            "mean_j": self.mean_j(),
            "contact_currents": self.contact_currents.tolist(),
        }

    def _summary(self, figures: dict[str, Any]) -> dict[str, str]:
        peak, mean = (spelt(figures[name], self.units["j"]) for name in ("peak_j", "mean_j"))
        remark = "" if self._setup.unit == "T" else " (relative: the field is not in tesla)"
        lines = super()._summary(figures) | {"|J|": f"peak {peak}, mean {mean}{remark}"}
        if fed := [spelt(one, self.units["current"], 4) for one in figures["contact_currents"]]:
            lines["fed"] = ", ".join(f"{one} at contact {n}" for n, one in enumerate(fed, 1))
        return lines


class FittedMagnet(FittedSource):
    """A magnet, among the `parts` of a result. Print it for a summary.

    Attributes
    ----------
    direction
        The unit vector along which a positive magnetisation points. If it was fitted, its sign
        makes the moment positive.

    Examples
    --------
    >>> import savart
    >>> disc = savart.simulate.penetrated_disc((32, 32), pixel=1e-6, height=2e-6, radius=1e-5)
    >>> magnet = savart.Magnet(direction="z", sample=disc.sample)
    >>> part = savart.reconstruct(disc.field, pixel=1e-6, height=2e-6, sources=[magnet]).parts[0]
    >>> part.magnetisation("uB/nm2").unit, part.moment_vector().shape
    ('µB/nm²', (3,))
    """

    kind = "magnet"

    @property
    def direction(self) -> Array:
        return np.array(self._source.direction)

    @property
    def units(self) -> dict[str, str]:
        """Those of "moment", and of the magnetisation "m" in summaries, plots and exports."""
        moment = "A·m" if np.isinf(self.thickness) else "A·m²"
        return self._relative({"m": "A/m" if self.thickness else "A", "moment": moment})

    def moment_vector(
        self, region: ArrayLike | None = None, *, zero: ArrayLike | None = None
    ) -> Array:
        """The `moment` as a vector (x, y, z)."""
        return self.moment(region, zero=zero) * self.direction

    def _figures(self, seen: Array) -> dict[str, Any]:
        return super()._figures(seen) | {
            "peak_m": float(np.abs(self._maps[0])[self._core(seen)].max()),
            "direction": self.direction.tolist(),
            "moment": self.moment(),
        }

    def _summary(self, figures: dict[str, Any]) -> dict[str, str]:
        along = ", ".join(f"{one:.3f}" for one in self.direction.round(3) + 0)
        peak = spelt(figures["peak_m"], self.units["m"])
        moment = f"{figures['moment']:.4g} {self.units['moment']}"
        return super()._summary(figures) | {"M": f"along ({along}), peak {peak}, moment {moment}"}


def scale_of(thickness: float, field_unit: str, unit: str) -> tuple[float, str]:
    """What turns a source's map into the magnetisation in `unit`, and that unit's name."""
    name = _UNITS.get(str(unit).translate(_PLAIN).lower())
    if name is None:
        raise InputError(f"A magnetisation is in A, A/m or µB/nm² (uB/nm2), not in {unit!r}.")
    if name == "A/m" and not thickness:
        raise InputError(
            "A sheet has no magnetisation in A/m. Reconstruct with the magnet's thickness= "
            "(--thickness), or ask for A or µB/nm²."
        )
    if name != "A/m" and np.isinf(thickness):
        raise InputError("A slab has no end, and so no moment for each area. Ask for A/m.")
    amperes = thickness or 1.0  # A sheet's map is in amperes already.
    scales = {"A/m": 1.0, "A": amperes, "µB/nm²": amperes * 1e-18 / _BOHR_MAGNETON}
    return scales[name], name + ("" if field_unit == "T" else f" × ({field_unit})/T")


class NoSingleLayerError(InputError, AttributeError):
    """It is an `AttributeError` too, so that `hasattr` works."""

    def __init__(self, text: str = "") -> None:
        super().__init__(
            text
            or "This belongs to one layer of currents, and the result has several or none. Ask one "
            "of its parts, as in result.parts[0]."
        )


class OfOneLayer:
    """A map that exists only if there is just one layer of currents. None stands for no map."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Array:
        if instance is None or (value := vars(instance)[self._name]) is None:
            raise NoSingleLayerError
        return value

    def __set__(self, instance: Any, value: Array | None) -> None:
        vars(instance)[self._name] = value
