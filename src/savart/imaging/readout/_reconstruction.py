"""The currents found in a map, and what can be read from them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from savart._checks import check_mask
from savart._errors import CodedWarning, InputError
from savart._prefixes import spelt
from savart._types import Array
from savart.imaging._imaging_problem import Start
from savart.imaging._setup import Setup
from savart.imaging.currents._currents import Currents
from savart.imaging.model._model import Model
from savart.imaging.noise._correlation import NoiseSpectrum
from savart.imaging.noise._learning import LearntNoise
from savart.solvers import Choice, Status

Point = tuple[float, float]

# For the outline, as shares of the root mean square of |J|.
_FAINT, _STRONG = 0.05, 0.3
_NARROWEST_EMPTY = 5  # in pixels; the lines on which J changes sign are narrower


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
        The standard deviation of the noise at the median pixel, in the field's unit, estimated
        from the residual. `noise_map` has that of each.
    height, height_error
        The height used. Its standard error is None unless it was fitted, and infinite if the data
        could not fix it; `height` is then the first guess.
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
    warnings: tuple[CodedWarning, ...]
    setup: Setup
    points: Array | None = None
    prior: str = "smooth"
    _noise_spectrum: NoiseSpectrum
    _learnt_noise: LearntNoise | None = None
    _wide: tuple[Array, ...] = ()  # each source's map with its margins, unless g is all there is
    _learnt: tuple[Any, ...] = ()  # what the prior has learnt about each source
    _boundaries: tuple[Array | None, ...] = ()  # see `ImagingProblem`
    _is_grown: bool = False  # whether the mask was given a fringe
    _averages: bool = False  # see `Sensor`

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
        return Start(self._maps, self.lam)

    @property
    def _currents(self) -> Currents:
        return self.setup.currents(self.g.shape)

    def _model(self) -> Model:
        """The model that was fitted, which an older release may have built differently."""
        sources = []
        for source, wide in zip(self.setup.sources(self.g.shape), self._maps, strict=True):
            region = self.setup.grown(source.region) if self._is_grown else source.region
            rows, columns = np.subtract(wide.shape, self.g.shape) // 2
            sources.append(replace(source, region=replace(region, margins=(rows, columns))))
        sensor = self.setup.sensor(self.g.shape, self.points)
        return Model(replace(sensor, height=self.height, averages=self._averages), sources)

    @cached_property
    def j(self) -> Array:
        """|J|."""
        return np.hypot(self.jx, self.jy)

    def outline(self) -> Array:
        """Where the adaptive prior found current, as a mask that can serve as `sample`.

        Without empty regions it is True everywhere.
        """
        if not self._learnt:
            raise InputError(
                f'The {self.prior} penalty finds no outline. Reconstruct with penalty="auto".'
            )
        inside = self.setup.inside(self.g.shape)
        if not self._learnt[0].has_empty_regions:
            return inside.copy()
        typical = np.sqrt(np.mean(self.j[inside] ** 2))
        islands, _ = ndimage.label(self.j > _FAINT * typical)
        carries = np.isin(islands, islands[self.j > _STRONG * typical])
        reach = _NARROWEST_EMPTY
        closed = ndimage.binary_closing(np.pad(carries, reach, "edge"), np.ones((reach, reach)))
        return closed[reach:-reach, reach:-reach] & inside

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
    def noise_map(self) -> Array:
        """Each datum's standard deviation, given or learnt. Its median is about `noise`."""
        with np.errstate(divide="ignore"):
            sigma = self.noise / self.setup.given_weights(self.field.shape)
        if self._learnt_noise is None or self._learnt_noise.level is None:
            return sigma
        sensor = self.setup.sensor(self.g.shape, self.points)
        return sigma * sensor.restore(self._learnt_noise.level, 1.0)

    @property
    def noise_correlation(self) -> tuple[float, float]:
        """The correlation of the noise in neighbouring pixels, along x and along y."""
        return self._noise_spectrum.correlation(self.g.shape)

    @property
    def units(self) -> dict[str, str]:
        """The units of "field", "g", "j", "current" and "moment".

        For a field that is not in tesla they are relative, and carry the missing factor.
        """
        thickness = self.setup.thickness
        unit = self.setup.unit
        g, j = ("A/m", "A/m²") if thickness else ("A", "A/m")
        current, moment = ("A/m", "A·m") if np.isinf(thickness) else ("A", "A·m²")
        factor = "" if unit == "T" else f" × ({unit})/T"
        named = {"g": g, "j": j, "current": current, "moment": moment}
        return {"field": unit} | {name: value + factor for name, value in named.items()}

    def current_through(self, p: Point, q: Point) -> float:
        """Amperes that cross the line from p to q, (x, y) in metres, from its left to its right.

        For a slab, which has no end, it is amperes per metre of depth.
        """
        return float(np.sum(self._currents.crossing_weights(p, q) * self.g))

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
        return float(np.sum(self._currents.moment_weights(self.g, region, zero) * self.g))

    def figures(self) -> dict[str, Any]:
        """The main numbers in SI units, as plain values fit for JSON.

        Numbers that are not finite become None, as JSON has no name for them.
        """
        setup = self.setup
        # Rim pixels also carry the current of the slivers that the mask cuts off.
        core = ndimage.binary_erosion(setup.inside(self.g.shape), border_value=1)
        if self.points is None:  # Under a gap, the current is only a guess.
            seen = np.isfinite(self.field) & ~self.rejected
            core &= seen.reshape(-1, *core.shape).any(axis=0)
        is_used = np.isfinite(self.predicted + self.noise_map + self.field) & ~self.rejected
        sigmas = self.noise_map[is_used]
        figures = {
            "shape": list(self.g.shape),
            "pixel": list(setup.pixel),
            "height": self.height,
            "height_error": self.height_error,
            "thickness": "inf" if np.isinf(setup.thickness) else setup.thickness,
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
            "peak_j": float(self.j[core if core.any() else ...].max()),
            "mean_j": self.mean_j(),
            "units": self.units,
            "warnings": [str(warning) for warning in self.warnings],
            "warning_codes": [warning.code for warning in self.warnings],
        }
        return {
            name: None if isinstance(value, float) and not np.isfinite(value) else value
            for name, value in figures.items()
        }

    def summary(self) -> str:
        """The main numbers and any warnings, for reading."""
        figures = self.figures()
        setup = self.setup
        is_guess = self.height_error == np.inf
        height = spelt(self.height, "m", 4, None if is_guess else self.height_error)
        if is_guess:
            height += " (the guess; not fixed by the data)"
        peak, mean = (spelt(figures[name], self.units["j"]) for name in ("peak_j", "mean_j"))
        kind = "slab" if np.isinf(setup.thickness) else "film of " + spelt(setup.thickness, "m", 4)
        along_x, along_y = self.noise_correlation
        colour = f"neighbours correlate by {along_x:.2f} along x and {along_y:.2f} along y"
        noise = spelt(self.noise, setup.unit)
        if np.ptp(figures["noise_range"]):
            low, high = (spelt(sigma, setup.unit) for sigma in figures["noise_range"])
            noise += f" at the median, from {low} to {high}"
        end = self.choice and self.choice.end
        is_chosen = setup.prior.name not in (self.prior, "smooth")
        lines = {
            "map": "{} × {} pixels".format(*self.g.shape)
            + " of {} × {}".format(*(spelt(size, "m", 4) for size in setup.pixel)),
            "sample": f"{kind if setup.thickness else 'sheet'}, {setup.edges} edges",
            "height": height,
            "|J|": f"peak {peak}, mean {mean}"
            + ("" if setup.unit == "T" else " (relative: the field is not in tesla)"),
            "noise": f"{noise}, {colour if along_x or along_y else 'white'}",
            "pixels": "{missing} missing, {rejected} rejected, {clipped} clipped".format(**figures),
            "lam": f"{self.lam:.4g}, {self.prior} penalty"
            + (f" ({setup.penalty}'s choice)" if is_chosen else "")
            + (f", chosen by {figures['rule']}" if figures["rule"] else "")
            + (f", at the {end} end of its range" if end else ""),
            "status": f"{self.status} after {self.iterations} steps",
        }
        rows = [*lines.items(), *(("warning", warning) for warning in self.warnings)]
        return "\n".join(f"{name:8}{text}" for name, text in rows)

    def __repr__(self) -> str:
        return self.summary()
