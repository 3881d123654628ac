"""The currents found in a map, and what can be read from them."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from dataclasses import field as default
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from savart._errors import CodedWarning
from savart._prefixes import spelt
from savart._types import Array
from savart.imaging._imaging_problem import Start
from savart.imaging._setup import Setup
from savart.imaging.currents._currents import CurrentLayer
from savart.imaging.fitting._parameters import Fitted
from savart.imaging.magnets._magnet import MagnetLayer
from savart.imaging.model._model import Model
from savart.imaging.model._sensor import Sensor
from savart.imaging.model._source import Part, Source
from savart.imaging.noise._correlation import NoiseSpectrum
from savart.imaging.noise._learning import LearntNoise
from savart.imaging.readout._parts import (
    FittedCurrents,
    FittedMagnet,
    FittedSource,
    NoSingleLayerError,
    OfOneLayer,
    Point,
    Profile,
)
from savart.solvers import Choice, Status


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Reconstruction:
    """The currents or the magnetisation in a sample. Print it for a summary.

    Attributes
    ----------
    g, jx, jy
        The stream function and the current, as maps [y, x]; see `units`. These, and the methods
        that read them, need exactly one layer of currents among the sources.
    parts
        Each source's own maps and read-outs, in the order of `sources`.
    fitted
        Each parameter that was fitted, by name, with its `value` and `error`. A magnet's is
        "direction", or "direction_0" and so on if there are several magnets.
    field, predicted
        The measured field, and the fit to it with the applied field and any background.
    rejected, clipped
        The outliers that were left out, and the pixels found at the sensor's limits.
    lam, iterations, status, choice
        λ, the solver's steps, why they ended, and the curve that chose λ if a rule did.
    dof
        The fit's degrees of freedom.
    noise
        The standard deviation of the noise at the median pixel, in the field's unit, estimated
        from the residual. `noise_map` has that of each.
    height, height_error
        The height used, or the median of `heights`. Its standard error is None unless it was
        fitted, and infinite if the data could not fix it; `height` is then the first guess.
    warnings
        Reasons to doubt the result. Each is a `CodedWarning`: a string with a `code` and a `cure`.
    setup
        The arguments that were given, as attributes.
    points
        For scattered data, the sensor's positions; `field` and the like then have one value each.
    prior
        The prior that was used: the `penalty`, or what "auto" chose.

    Examples
    --------
    >>> import savart
    >>> disc = savart.simulate.penetrated_disc((32, 32), pixel=1e-6, height=2e-6, radius=1e-5)
    >>> result = savart.reconstruct(disc.field, pixel=1e-6, height=2e-6, sample=disc.sample)
    >>> result.jx.shape, result.units["j"], result.warnings
    ((32, 32), 'A/m', ())
    """

    g: OfOneLayer = OfOneLayer()  # noqa: RUF009
    jx: OfOneLayer = OfOneLayer()  # noqa: RUF009
    jy: OfOneLayer = OfOneLayer()  # noqa: RUF009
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
    warnings: tuple[CodedWarning, ...]
    setup: Setup
    points: Array | None = None
    prior: str = "smooth"
    fitted: Mapping[str, Fitted] = default(default_factory=dict)
    _alternatives: tuple[Mapping[str, Any], ...] = ()  # see `Estimates`
    _grid: tuple[int, int]
    _given_points: Array | None = None  # the points before a fitted tilt
    _noise_spectrum: NoiseSpectrum
    _learnt_noise: LearntNoise | None = None
    _wide: tuple[Array, ...] = ()  # each source's map with its margins, unless g is all there is
    _extras: tuple[Array, ...] = ()  # each source's unknowns that are no map
    _balance: tuple[float, ...] = ()  # see `ImagingProblem`
    _learnt: tuple[Any, ...] = ()  # what the prior has learnt about each source
    _boundaries: tuple[Array | None, ...] = ()  # see `ImagingProblem`
    _is_grown: bool = False  # whether the mask was given a fringe
    _averages: bool = False  # see `Sensor`
    _PARTS: ClassVar[dict[type, type]] = {
        CurrentLayer: FittedCurrents,
        MagnetLayer: FittedMagnet,
        Source: FittedSource,
    }

    def __post_init__(self) -> None:
        # Older files, and programs that add their own, hold warnings as plain strings.
        coded = (
            w if isinstance(w, CodedWarning) else CodedWarning("uncoded", w) for w in self.warnings
        )
        object.__setattr__(self, "warnings", tuple(coded))

    @property
    def _maps(self) -> tuple[Array, ...]:
        return self._wide or (self.g,)

    @property
    def _start(self) -> Start:
        return Start(self._maps, self.lam, self._extras)

    @property
    def _x(self) -> Array:
        return np.concatenate([part._part.x for part in self.parts])

    @cached_property
    def _settled(self) -> Setup:
        """The arguments, with all that was fitted in place of the guesses."""
        values = {name: one.value for name, one in self.fitted.items()}
        return self.setup.settled(values | {"height": self.height})

    @property
    def _sensor(self) -> Sensor:
        points = self.points if self._given_points is None else self._given_points
        sensor = self._settled.sensor(self._grid, points)
        return replace(sensor, height=self.height, averages=self._averages)

    def _model(self) -> Model:
        """The model that was fitted, which an older release may have built differently."""
        sources = []
        for source, wide in zip(self._settled.exact_sources(self._grid), self._maps, strict=True):
            region = self.setup.grown(source.region) if self._is_grown else source.region
            rows, columns = np.subtract(wide.shape, self._grid) // 2
            sources.append(replace(source, region=replace(region, margins=(rows, columns))))
        return Model(self._sensor, sources)

    def _with_warnings(self, warnings: tuple[CodedWarning, ...]) -> Self:
        changed = copy(self)
        vars(changed)["warnings"] = warnings
        return changed

    @cached_property
    def parts(self) -> tuple[Any, ...]:
        model = self._model()
        owner = copy(self)  # A cycle of references would keep large maps in memory.
        found = []
        for index, part in enumerate(model.parts(self._start.unknowns(model))):
            kind = next(kind for k, kind in self._PARTS.items() if isinstance(part.source, k))
            learnt = self._learnt[index] if self._learnt else None
            found.append(kind(part, self._read_out(part), learnt, owner))
            if isinstance(part.source, CurrentLayer) and hasattr(self, "g"):
                vars(found[-1]).update(g=self.g, jx=self.jx, jy=self.jy)
        return tuple(found)

    def _read_out(self, part: Part) -> Array:
        """A Fourier filter may have found a J that is not the curl of its g."""
        if isinstance(part.source, CurrentLayer) and hasattr(self, "g"):
            return np.array([self.jx, self.jy])
        return part.source.read_out(part, self.setup.derivative_width)

    @property
    def _layer(self) -> FittedCurrents:
        """The one layer of currents."""
        if not hasattr(self, "g"):
            raise NoSingleLayerError
        return next(part for part in self.parts if isinstance(part, FittedCurrents))

    @property
    def _main(self) -> Any:
        """The only source, or else the one layer of currents."""
        return self.parts[0] if len(self.parts) == 1 else self._layer

    @property
    def j(self) -> Array:
        """|J|."""
        return self._layer.j

    @property
    def heights(self) -> Array:
        """The sensor's height at each pixel or point, with any fitted shift and tilt."""
        sensor = self._sensor
        if self.points is not None:
            return self.points[:, 2]
        return np.where(np.isnan(self.setup.height), np.nan, sensor.heights)

    def outline(self) -> Array:
        """Where the adaptive prior found the source, as a mask that can serve as `sample`.

        Without empty regions it is True everywhere.
        """
        return self._main.outline()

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
        return self.setup.origin[0] + self.pixel[0] * np.arange(self._grid[1])

    @property
    def y(self) -> Array:
        """The rows' positions in metres."""
        return self.setup.origin[1] + self.pixel[1] * np.arange(self._grid[0])

    @property
    def noise_map(self) -> Array:
        """Each datum's standard deviation, given or learnt. Its median is about `noise`."""
        with np.errstate(divide="ignore"):
            sigma = self.noise / self.setup.given_weights(self.field.shape)
        if self._learnt_noise is None or self._learnt_noise.level is None:
            return sigma
        return sigma * self._sensor.restore(self._learnt_noise.level, 1.0)

    @property
    def noise_correlation(self) -> tuple[float, float]:
        """The correlation of the noise in neighbouring pixels, along x and along y."""
        return self._noise_spectrum.correlation(self._grid)

    @property
    def units(self) -> dict[str, str]:
        """The units of "field", "g", "j", "current" and "moment".

        For a field that is not in tesla they are relative, and carry the missing factor. Each of
        the `parts` has its own.
        """
        has_main = len(self.parts) == 1 or hasattr(self, "g")
        return {"field": self.setup.unit} | (self._main.units if has_main else {})

    def current_through(self, p: Point, q: Point) -> float:
        """Amperes that cross the line from p to q, (x, y) in metres, from its left to its right.

        For a slab, which has no end, it is amperes per metre of depth.
        """
        return self._layer.current_through(p, q)

    def mean_j(self, region: ArrayLike | None = None) -> float:
        """The mean of |J| over a mask; by default over the sample, or the whole map.

        Noise biases it upwards where |J| is not well above its error.
        """
        return self._layer.mean_j(region)

    def profile(
        self, p: Point, q: Point, *, count: int | None = None, errors: Any = None
    ) -> Profile:
        """The current at `count` points from p to q; with `errors`, its one-sigma bands too."""
        return self._layer.profile(p, q, count=count, errors=errors)

    def moment(self, region: ArrayLike | None = None, *, zero: ArrayLike | None = None) -> float:
        """The magnetic moment along z, in A·m²; for a slab, per metre of depth.

        It is that of the whole sample, or of the magnetisation in a `region`: a mask, or two
        opposite corners (x, y) in metres. `zero` is a region that has no magnetisation; by default
        the outside of the sample, or the frame.
        """
        return self._main.moment(region, zero=zero)

    def figures(self) -> dict[str, Any]:
        """The main numbers in SI units, as plain values fit for JSON.

        Numbers that are not finite become None, as JSON has no name for them.
        """
        setup = self.setup
        seen: Any = np.ones(self._grid, bool)
        if self.points is None:  # Under a gap, the source is only a guess.
            seen = (np.isfinite(self.field) & ~self.rejected).reshape(-1, *self._grid).any(axis=0)
        parts = [part._figures(seen) for part in self.parts]
        main = parts[self.parts.index(self._layer)] if hasattr(self, "g") else {}
        is_used = np.isfinite(self.predicted + self.noise_map + self.field) & ~self.rejected
        sigmas = self.noise_map[is_used]
        figures = {
            "shape": list(self._grid),
            "pixel": list(setup.pixel),
            "height": self.height,
            "height_error": self.height_error,
            "thickness": (main or parts[0])["thickness"],
            "edges": setup.edges,
            "penalty": setup.penalty,
            "prior": self.prior,
            "lam": self.lam,
            "rule": None if self.choice is None else self.choice.rule,
            "iterations": self.iterations,
            "status": str(self.status),
            "dof": self.dof,
            "noise": self.noise,
            "noise_range": [float(extreme(sigmas)) for extreme in (np.min, np.max)],
            "noise_correlation": list(self.noise_correlation),
            "missing": int(np.isnan(self.field).sum()),
            "rejected": int(self.rejected.sum()),
            "clipped": int(self.clipped.sum()),
            "peak_j": main.get("peak_j"),
            "mean_j": main.get("mean_j"),
            "parts": parts,
            "fitted": {name: vars(one) for name, one in self.fitted.items()},
            "units": self.units,
            "warnings": [str(warning) for warning in self.warnings],
            "warning_codes": [warning.code for warning in self.warnings],
        }
        return _plain(figures)

    def summary(self) -> str:
        """The main numbers and any warnings, for reading."""
        figures = self.figures()
        setup = self.setup
        is_guess = self.height_error == np.inf
        height = spelt(self.height, "m", 4, None if is_guess else self.height_error)
        if is_guess:
            height += " (the guess; not fixed by the data)"
        if not self._sensor.is_level or (self.points is not None and np.ptp(self.heights)):
            low, high = (spelt(end(self.heights), "m") for end in (np.nanmin, np.nanmax))
            height += f" at the median, from {low} to {high}"
        sources = []
        for number, (part, own) in enumerate(zip(self.parts, figures["parts"], strict=True)):
            rows = part._summary(own)
            text = f"{rows.pop('sample')}, {setup.edges} edges"
            sources += [
                ("sample" if len(self.parts) == 1 else f"part {number}", text),
                *rows.items(),
            ]
        fitted = [
            ("fitted", _words(name, one)) for name, one in self.fitted.items() if name != "height"
        ]
        along_x, along_y = self.noise_correlation
        colour = f"neighbours correlate by {along_x:.2f} along x and {along_y:.2f} along y"
        noise = spelt(self.noise, setup.unit)
        if np.ptp(figures["noise_range"]):
            low, high = (spelt(sigma, setup.unit) for sigma in figures["noise_range"])
            noise += f" at the median, from {low} to {high}"
        end = self.choice and self.choice.end
        is_chosen = setup.prior.name not in (self.prior, "smooth")
        size = "{} × {} pixels of {} × {}".format(
            *self._grid, *(spelt(d, "m", 4) for d in self.pixel)
        )
        lines = {
            "noise": f"{noise}, {colour if along_x or along_y else 'white'}",
            "pixels": "{missing} missing, {rejected} rejected, {clipped} clipped".format(**figures),
            "lam": f"{self.lam:.4g}, {self.prior} penalty"
            + (f" ({setup.penalty}'s choice)" if is_chosen else "")
            + (f", chosen by {figures['rule']}" if figures["rule"] else "")
            + (f", at the {end} end of its range" if end else ""),
            "status": f"{self.status} after {self.iterations} steps",
        }
        at = len(self.parts) == 1  # One source is named before the height, and several after it.
        geometry = [("map", size), *sources[:at], ("height", height), *fitted, *sources[at:]]
        listed = [*geometry, *lines.items(), *(("warning", warning) for warning in self.warnings)]
        return "\n".join(f"{name:8}{text}" for name, text in listed)

    def __repr__(self) -> str:
        return self.summary()


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple) or np.ndim(value):
        return [_plain(item) for item in value]
    return (float(value) if np.isfinite(value) else None) if isinstance(value, float) else value


def _words(name: str, fitted: Fitted) -> str:
    if name == "anisotropy_field":
        text = spelt(fitted.value, "T", 3, fitted.error) if np.isfinite(fitted.error) else ""
    elif name == "tilt":
        angles = zip(
            np.degrees(np.arctan(fitted.value)), np.degrees(fitted.error), "xy", strict=True
        )
        text = " and ".join(
            f"{value:.3g}° ± {error:.2g}° along {to}" for value, error, to in angles
        )
    else:
        pairs = zip(np.atleast_2d(fitted.value).round(3) + 0, np.ravel(fitted.error), strict=True)
        text = " and ".join(
            "({:g}, {:g}, {:g}) ± {:.2g}°".format(*v, np.degrees(e)) for v, e in pairs
        )
    return f"{name} {text if np.isfinite(fitted.error).all() else 'not fixed by the data'}"
