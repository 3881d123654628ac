"""The arguments as the user gave them, checked, and the few objects that they stand for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from savart._axes import check_axes
from savart._checks import (
    EDGES,
    check_count,
    check_height,
    check_mask,
    check_pixel,
    check_thickness,
    real_array,
    real_number,
)
from savart._errors import InputError, check_choice
from savart._types import Apply, Array, Seed
from savart.imaging._sources import Currents, Layer, Magnet, check_sources
from savart.imaging.methods import Method, resolve_method
from savart.imaging.model._model import Model
from savart.imaging.model._region import Region
from savart.imaging.model._sensor import PointSensor, Sensor
from savart.imaging.model._source import Source
from savart.imaging.noise._defects import find_clipped
from savart.imaging.noise._noise_model import Measurement
from savart.imaging.priors import PRIORS, Prior
from savart.operators import Response
from savart.solvers import Auto, Rule, Solver, resolve_lam

SMALLEST_SIDE = 4
_HIGHEST_DEGREE = 6
FITTABLE = "height", "tilt", "axis", "anisotropy_field"


@dataclass(frozen=True, kw_only=True, eq=False)
class Setup:
    """The arguments of `savart.reconstruct`, which documents them, checked and in SI units."""

    pixel: Any
    height: Any
    tilt: tuple[float, float] = (0.0, 0.0)
    sources: Any = None
    thickness: float = 0.0
    sample: Any = None
    edges: str = "open"
    applied_field: Any = 0.0
    background: int | None = None
    line_offsets: str | None = None
    axis: Any = (0, 0, 1)
    psf: float | Response | None = None
    noise: Any = None
    reject_outliers: bool = True
    exclude_clipped: bool = False
    anisotropy_field: float | None = None
    fit_height: bool = False
    fit: Any = ()
    penalty: str = "smooth"
    jc: Any = None
    method: str | Solver = "auto"
    lam: str | float | Rule = "auto"
    max_iterations: int | None = None
    derivative_width: int | None = None
    unit: str = "T"
    origin: tuple[float, float] = (0.0, 0.0)
    rng: Seed = 0

    def __post_init__(self) -> None:
        pixel = check_pixel(self.pixel)
        checked = {
            "pixel": pixel,
            "height": _check_heights(self.height),
            "tilt": _check_tilt(self.tilt),
            "sources": None if self.sources is None else check_sources(self.sources),
            "fit": _check_fit(self.fit),
            "thickness": check_thickness(self.thickness),
            "sample": None if self.sample is None else check_mask("sample", self.sample),
            "applied_field": _finite("applied_field", self.applied_field),
            "axis": check_axes(self.axis),
            "psf": Response.of(self.psf, pixel),
            "noise": None if self.noise is None else _check_noise(self.noise),
            "jc": None if self.jc is None else _check_bound(self.jc),
            "origin": check_origin(self.origin),
            "rng": _seed_of(self.rng),
        }
        if type(self.lam) is Auto and noise_floor_of(self.lam) is None:
            checked["lam"] = "auto"  # Once saved, its default floor would pass for the user's own.
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.sources and (self.sample is not None or self.thickness):
            raise InputError(
                "With sources, each has its own mask and thickness. Move sample and thickness "
                "there, as in savart.Currents(sample=mask)."
            )
        if np.ndim(self.jc) == 2 and not self.jc.all():  # No current may flow where jc is zero.
            inside = check_mask("sample", self.inside(self.jc.shape), self.jc.shape)
            allowed = check_mask("sample, where jc is above zero,", inside & (self.jc > 0))
            for name, value in self.with_masks([allowed] * len(self.layers)).items():
                object.__setattr__(self, name, value)
        if self.max_iterations is not None:
            check_count("max_iterations", self.max_iterations)
        check_choice("penalty", self.penalty, PRIORS)
        check_choice("edges", self.edges, EDGES)
        if self.edges == "open":
            object.__setattr__(self, "edges", self.solver.open_edges)
        self._check_options()
        self._check_combinations()

    @cached_property
    def prior(self) -> Prior:
        lam = resolve_lam(self.lam)
        return PRIORS[self.penalty](self.penalty, lam, self.jc, self.max_iterations)

    @cached_property
    def solver(self) -> Method:
        """The object for `method`, which holds the user's own name or solver."""
        lam = self.prior.smooth_lam
        return resolve_method(self.method, lam, rng=self.rng, max_iterations=self.max_iterations)

    @cached_property
    def median_height(self) -> float:
        return float(np.nanmedian(self.height))

    @property
    def layers(self) -> tuple[Layer, ...]:
        """The `sources`, or else the one that `sample` and `thickness` stand for."""
        return self.sources or (Currents(sample=self.sample, thickness=self.thickness),)

    @property
    def unknown_parameters(self) -> tuple[str, ...]:
        """The names of all that is to be fitted besides the sources' maps."""
        named = (
            name for name in FITTABLE if name in self.fit or (name == "height" and self.fit_height)
        )
        magnets = self.magnets.items()
        return *named, *(name for name, index in magnets if self.sources[index].fits_direction)

    @property
    def magnets(self) -> dict[str, int]:
        """The name of each magnet's direction, with the magnet's place among the sources."""
        places = [index for index, one in enumerate(self.layers) if isinstance(one, Magnet)]
        return {"direction" if len(places) == 1 else f"direction_{i}": i for i in places}

    def with_masks(
        self, masks: Sequence[Array | None], move: Apply | None = None
    ) -> dict[str, Any]:
        """The arguments that give each source one of these masks, and `move` any contacts."""
        if self.sources is None:
            return {"sample": masks[0]}
        sources = []
        for source, mask in zip(self.sources, masks, strict=True):
            contacts = getattr(source, "contacts", None)
            moved = {"contacts": move(contacts)} if move and contacts is not None else {}
            sources.append(replace(source, sample=mask, **moved))
        return {"sources": tuple(sources)}

    def with_values(self, values: Mapping[str, Any], **changes: Any) -> dict[str, Any]:
        """The `changes` to the arguments, with these values of `unknown_parameters` added."""
        changes |= {name: value for name, value in values.items() if name in FITTABLE}
        if "height" in values and np.ndim(self.height):  # The whole map of heights is shifted.
            changes["height"] = self.height + (values["height"] - self.median_height)
        if changes.get("anisotropy_field") == np.inf:
            changes["anisotropy_field"] = None
        sources = list(changes.get("sources", self.layers))
        for name, index in self.magnets.items():
            if name in values:
                sources[index] = replace(sources[index], direction=values[name])
                changes["sources"] = tuple(sources)
        for index, source in enumerate(sources):
            if f"depth_{index}" in values:
                sources[index] = replace(source, depth=values[f"depth_{index}"])
                changes["sources"] = tuple(sources)
        return changes

    def settled(self, values: Mapping[str, Any]) -> "Setup":
        """The arguments, with fitted values in place of the guesses."""
        return replace(self, **self.with_values(values)) if values else self

    def exact_sources(self, shape: tuple[int, ...]) -> tuple[Source, ...]:
        """All that makes the field, with the masks exactly as given."""
        if (self.derivative_width or 0) > min(shape):
            raise InputError(f"derivative_width is wider than the map, {shape}.")
        everywhere = np.ones(shape, bool)
        grid = Region(inside=everywhere, pixel=self.pixel, origin=self.origin, edges=self.edges)
        return tuple(layer.on(grid) for layer in self.layers)

    def sensor(self, shape: tuple[int, ...], points: Array | None = None) -> Sensor:
        """For a map of this shape, or for `points` (x, y, height) over such a grid."""
        names = "pixel", "tilt", "axis", "psf"
        common: dict[str, Any] = {name: getattr(self, name) for name in names}
        common |= {"grid": (shape[0], shape[1]), "height": self.median_height}
        if points is not None:
            return PointSensor(points=points, origin=self.origin, **common)
        relief = np.nan_to_num(self.height - self.median_height)
        return Sensor(relief=relief if relief.any() else None, **common)

    def model(
        self, shape: tuple[int, ...], points: Array | None = None, *, exact: bool = False
    ) -> Model:
        """The model that is fitted. Open edges get margins, and masks grow unless it is `exact`."""
        sources = []
        for source in self.exact_sources(shape):
            grows = self.prior.grows_mask and not exact
            region = self.grown(source.region) if grows else source.region
            sources.append(replace(source, region=region.with_margins()))
        return Model(self.sensor(shape, points), sources)

    def grown(self, region: Region) -> Region:
        return region.grown(self.jc is None or self.jc > 0)

    def measurement(self, given: Array, sensor: Sensor) -> Measurement:
        reading = sensor.take(given)
        usable = np.isfinite(reading) & np.isfinite(self.height)
        clipped = find_clipped(reading)
        weights = None
        if np.ndim(self.noise):
            weights = sensor.take(self.given_weights(given.shape))
            usable &= weights > 0
        return Measurement(
            given=given,
            reading=reading,
            usable=usable & ~clipped if self.exclude_clipped else usable,
            clipped=clipped,
            given_weights=weights,
            applied=np.reshape(self.applied_field, (-1, *[1] * (reading.ndim - 1))),
            background=self.background,
            lines=self.line_offsets,
            states_noise=self.noise is not None,
            noise_floor=noise_floor_of(self.lam),
            central_crop=not self.solver.needs_spectrum,
        )

    def given_weights(self, shape: tuple[int, ...]) -> Array:
        """The median of the user's `noise` over each datum's, for data of this shape."""
        noise = np.ones(()) if self.noise is None else self.noise
        if noise.shape == self.axis.shape[:-1]:  # One number stands for each component.
            noise = noise.reshape(noise.shape + (1,) * (len(shape) - noise.ndim))
        return np.broadcast_to(np.median(noise[np.isfinite(noise)]) / noise, shape)

    def inside(self, shape: tuple[int, ...]) -> Array:
        """Where any source may lie."""
        masks = [layer.sample for layer in self.layers]
        return np.ones(shape, bool) if any(m is None for m in masks) else np.any(masks, axis=0)

    def check_field(self, field: Any) -> Array:
        """A copy of the map, with NaN where not finite."""
        if np.iscomplexobj(field):
            raise InputError(
                "field is complex, but must hold real numbers. The inversion is linear, so invert "
                "its real and its imaginary part each by itself."
            )
        values = real_array("field", field)
        wanted = self.axis.shape[:-1]
        if values.ndim != len(wanted) + 2 or values.shape[:-2] != wanted:
            raise InputError(
                f"field has shape {values.shape}, but must be a 2-D map [y, x], or a stack with "
                "one map for each of several axes. For frames in time, use reconstruct_series."
            )
        shape = values.shape[-2:]
        if min(shape) < SMALLEST_SIDE:
            raise InputError(
                f"field has shape {shape}; it needs at least {SMALLEST_SIDE} pixels each way."
            )
        if not np.isfinite(values).any():
            raise InputError("field has no finite values. Check the file and the crop.")
        return self.check_shapes(values, shape)

    def check_shapes(self, values: Array, grid: tuple[int, ...]) -> Array:
        """Check the other arrays against the data and the grid, and return a copy of the data."""
        for layer in self.layers:
            if layer.sample is not None:
                check_mask("sample", layer.sample, grid)
        components = self.axis.shape[:-1]
        allowed = {
            "noise": ((), components, values.shape[len(components) :], values.shape),
            "height": ((), grid),
            "jc": ((), grid),
            "applied_field": ((), components),
        }
        for name, shapes in allowed.items():
            if (shape := np.shape(getattr(self, name))) not in shapes:
                other = f" or have shape {shapes[-1]}" if shapes[-1] else ""
                raise InputError(f"{name} has shape {shape}, but must be one number{other}.")
        return np.where(np.isfinite(values), values, np.nan)

    def _check_options(self) -> None:
        if self.line_offsets is not None:
            check_choice("line_offsets", self.line_offsets, ("rows", "columns"))
        if self.background is not None and not _is_whole(self.background, 0, _HIGHEST_DEGREE):
            raise InputError(
                f"background must be a polynomial's degree from 0 to {_HIGHEST_DEGREE}, or None, "
                f"not {self.background!r}. A known uniform field goes in applied_field."
            )
        width = self.derivative_width
        if width is not None and not (_is_whole(width, 3, np.inf) and width % 2):
            raise InputError(f"derivative_width must be odd and at least 3, not {width!r}.")
        for name in ("reject_outliers", "exclude_clipped", "fit_height"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        if not isinstance(self.unit, str) or not self.unit:
            raise InputError(f"unit must be a name such as 'T' or 'Hz', not {self.unit!r}.")

    def _check_combinations(self) -> None:
        given = self.anisotropy_field
        if given is not None and not 0 < real_number("anisotropy_field", given) < np.inf:
            raise InputError("anisotropy_field must be a positive field in tesla.")
        if self.anisotropy_field is not None or "anisotropy_field" in self.fit:
            is_bz = np.array_equal(self.axis, (0, 0, 1)) and "axis" not in self.fit
            if not is_bz or self.unit != "T":
                raise InputError("anisotropy_field needs one map of Bz in tesla, with no axis.")
        knows_currents = any(getattr(layer, "known_currents", None) for layer in self.layers)
        if knows_currents and self.unit != "T":
            raise InputError(
                f"known_currents are in amperes, so the field must be in tesla, not {self.unit}. "
                "Give its calibration (--calibration)."
            )
        if knows_currents and not self.solver.takes_priors:
            raise InputError("That method cannot impose known currents; leave method out.")
        if not (self.prior.is_linear or self.solver.takes_priors):
            raise InputError(
                "This penalty, or jc, cannot go on from that method; leave method out."
            )
        if self.jc is not None and self.derivative_width is not None:
            raise InputError("jc bounds the default derivative; leave derivative_width out.")
        if self.solver.gives_currents and self.derivative_width is not None:
            raise InputError(
                f"method={self.method!r} takes no derivative; leave derivative_width out."
            )


def noise_floor_of(lam: object) -> float | None:
    """The floor that the user gave the rule `Auto`. Without one, the map's own floor holds."""
    return lam.noise_floor if isinstance(lam, Auto) and lam._has_own_floor else None


def _is_whole(value: Any, low: float, high: float) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high


def _finite(name: str, value: Any) -> Any:
    values = real_array(name, value)
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite, not {value!r}.")
    return values.copy() if values.ndim else float(values)


def check_origin(origin: Any) -> tuple[float, float]:
    if np.shape(origin) != (2,):
        raise InputError(f"origin must be (x, y) in metres, not {origin!r}.")
    x, y = _finite("origin", origin)
    return float(x), float(y)


def _check_heights(height: Any) -> Array | float:
    heights = real_array("height", height)
    if heights.ndim != 2:
        return check_height(height)
    heights = np.where(np.isfinite(heights), heights, np.nan)
    known = heights[np.isfinite(heights)]
    if not (known.size and (np.all(known > 0) or np.all(known < 0))):
        raise InputError(
            "A map of heights must hold the distance from the sample to the sensor, all above zero "
            "or all below. To a topography, add the sensor's distance from the surface."
        )
    return heights


def _check_tilt(tilt: Any) -> tuple[float, float]:
    if np.shape(tilt) != (2,):
        raise InputError(f"tilt must be the scan plane's slopes along x and y, not {tilt!r}.")
    x, y = _finite("tilt", tilt)
    return float(x), float(y)


def _check_fit(fit: Any) -> tuple[str, ...]:
    names = tuple(fit) if isinstance(fit, list | tuple | set) else () if fit is None else (fit,)
    if "direction" in names:
        raise InputError('To fit a direction, give savart.Magnet(direction="fit").')
    for name in names:
        check_choice("fit", name, FITTABLE)
    return tuple(name for name in FITTABLE if name in names)


def _check_noise(noise: Any) -> Array:
    values = real_array("noise", noise)
    if (values <= 0).any() or not np.isfinite(values).any():
        raise InputError(
            "noise must hold positive standard deviations; inf or NaN leaves a pixel out."
        )
    return values.copy()


def _check_bound(jc: Any) -> Array:
    values = real_array("jc", jc)
    if not (values >= 0).all() or not values.any():
        raise InputError("jc must be positive, in the unit of J; inf lifts the bound for a pixel.")
    return values.copy()


def _seed_of(rng: Any) -> int:
    """A number that can be recorded, and that gives every solve the same probes."""
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(2**32))
    if not _is_whole(rng, 0, np.inf):
        raise InputError(f"rng must be a seed of zero or more, or a NumPy Generator, not {rng!r}.")
    return int(rng)
