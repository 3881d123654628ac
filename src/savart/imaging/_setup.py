"""Everything that describes a measurement and its inversion, apart from the map itself."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from savart._checks import (
    EDGES,
    check_axes,
    check_height,
    check_mask,
    check_pixel,
    check_thickness,
    real_array,
    real_number,
)
from savart._errors import InputError, check_choice
from savart._types import Array, Seed
from savart.operators._biot_savart import cell_responses
from savart.operators._blur import Response, check_psf
from savart.operators._cell import CellResponse
from savart.solvers import CG, CGNE, Direct, Rule, Solver
from savart.solvers._rules import resolve_lam
from savart.solvers._solve import SOLVERS, resolve_solver

FILTERS = ("fft", "hann", "fft-j")
_SMALLEST_SIDE = 4
_HIGHEST_DEGREE = 6


@dataclass(frozen=True, kw_only=True, eq=False)
class Setup:
    """The arguments of `savart.reconstruct`, which documents them, checked and in SI units."""

    pixel: Any
    height: float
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
    penalty: str = "smooth"
    jc: Any = None
    method: str | Solver = "auto"
    lam: str | float | Rule = "auto"
    derivative_width: int | None = None
    unit: str = "T"
    origin: tuple[float, float] = (0.0, 0.0)
    rng: Seed = 0

    def __post_init__(self) -> None:
        pixel = check_pixel(self.pixel)
        checked = {
            "pixel": pixel,
            "height": check_height(self.height),
            "thickness": check_thickness(self.thickness),
            "sample": None if self.sample is None else check_mask("sample", self.sample),
            "edges": self._edges_of_method(),
            "applied_field": _finite("applied_field", self.applied_field),
            "axis": check_axes(self.axis),
            "psf": check_psf(self.psf, pixel),
            "noise": None if self.noise is None else _check_noise(self.noise),
            "jc": None if self.jc is None else _check_bound(self.jc),
            "origin": _check_origin(self.origin),
            "rng": _seed_of(self.rng),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if np.ndim(self.jc) == 2 and not self.jc.all():  # no current may flow where jc is zero
            allowed = check_mask("sample", self.inside(self.jc.shape), self.jc.shape) & (
                self.jc > 0
            )
            object.__setattr__(
                self, "sample", check_mask("sample, where jc is above zero,", allowed)
            )
        resolve_lam(self.lam)
        check_choice("penalty", self.penalty, ("smooth", "tv"))
        self._check_options()
        self._check_combinations()

    @property
    def is_filter(self) -> bool:
        return isinstance(self.method, str) and self.method in FILTERS

    @property
    def is_cg(self) -> bool:
        return self.method == "cg" or isinstance(self.method, CG)

    @property
    def is_hybrid(self) -> bool:
        return self.method in ("auto", "hybrid")

    @property
    def needs_ground(self) -> bool:
        """Whether the method factorises a matrix, which a free constant in g makes singular."""
        return self.method in ("direct", "golub-kahan") or isinstance(self.method, Direct)

    @property
    def is_linear(self) -> bool:
        return self.penalty == "smooth" and self.jc is None

    @property
    def is_masked(self) -> bool:
        return self.sample is not None and not self.sample.all()

    @property
    def depth(self) -> float:
        """What turns a step in g into a current; a slab's is per metre of depth."""
        return self.thickness if 0 < self.thickness < np.inf else 1.0

    @property
    def height_in_pixels(self) -> float:
        return float(abs(self.height) / max(self.pixel))

    def resolves_nothing(self, shape: tuple[int, ...]) -> bool:
        """Whether the sensor is so far away that all detail within the map is below rounding."""
        return abs(self.height) > 5 * max(np.multiply(self.pixel, shape[::-1]))

    def inside(self, shape: tuple[int, int]) -> Array:
        """Where current may flow."""
        return np.ones(shape, bool) if self.sample is None else self.sample

    @cached_property
    def cells(self) -> list[CellResponse]:
        return cell_responses(self.pixel, self.height, self.thickness, self.axis, self.psf)

    def at_height(self, height: float) -> "Setup":
        return replace(self, height=height)

    def check_field(self, field: Any) -> Array:
        """A copy of the map as a stack (components, rows, columns), with NaN where not finite."""
        values = real_array("field", field)
        wanted = self.axis.shape[:-1]
        if values.ndim != len(wanted) + 2 or values.shape[:-2] != wanted:
            raise InputError(
                f"field has shape {values.shape}, but must be a 2-D map [y, x], or a stack with "
                "one map for each of several axes. For frames in time, use reconstruct_series."
            )
        shape = values.shape[-2:]
        if min(shape) < _SMALLEST_SIDE:
            raise InputError(
                f"field has shape {shape}; it needs at least {_SMALLEST_SIDE} pixels each way."
            )
        finite = np.isfinite(values)
        if not finite.any():
            raise InputError("field has no finite values. Check the file and the crop.")
        if self.sample is not None:
            check_mask("sample", self.sample, shape)
        allowed = {
            "noise": ((), shape, values.shape),
            "jc": ((), shape),
            "applied_field": ((), wanted),
        }
        for name, shapes in allowed.items():
            if np.shape(getattr(self, name)) not in shapes:
                raise InputError(
                    f"{name} has shape {np.shape(getattr(self, name))}, but must be one number"
                    + (f" or have shape {shapes[-1]}." if shapes[-1] else ".")
                )
        return np.where(finite, values, np.nan).reshape(-1, *shape)

    def _edges_of_method(self) -> str:
        """Fourier filters are periodic by nature, and CG needs a symmetric K.

        Open edges also need a penalty, which an iteration that is stopped early does not have.
        """
        check_choice("edges", self.edges, EDGES)
        if isinstance(self.method, str):
            check_choice("method", self.method, ["auto", *FILTERS, *SOLVERS])
        else:
            resolve_solver(self.method)
        is_cgne = self.method == "cgne" or isinstance(self.method, CGNE)
        stops_early = is_cgne and (self.lam == 0 or isinstance(resolve_lam(self.lam), Rule))
        if self.edges == "open" and (self.is_filter or self.is_cg or stops_early):
            return "periodic" if self.is_filter else "closed"
        return self.edges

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
        if self.anisotropy_field is not None:
            if not 0 < real_number("anisotropy_field", self.anisotropy_field) < np.inf:
                raise InputError("anisotropy_field must be a positive field in tesla.")
            if not np.array_equal(self.axis, (0, 0, 1)) or self.unit != "T":
                raise InputError("anisotropy_field needs one map of Bz in tesla, with no axis.")
        if not self.is_linear and not self.is_hybrid:
            raise InputError('penalty="tv" and jc have their own solver; leave method out.')
        if self.jc is not None and self.derivative_width is not None:
            raise InputError("jc bounds the default derivative; leave derivative_width out.")
        if self.method == "fft-j" and self.derivative_width is not None:
            raise InputError("method='fft-j' takes no derivative; leave derivative_width out.")
        if self.fit_height and not self.is_hybrid:
            raise InputError("fit_height needs the hybrid solver; leave method out.")


def _is_whole(value: Any, low: float, high: float) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high


def _finite(name: str, value: Any) -> Any:
    values = real_array(name, value)
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite, not {value!r}.")
    return values.copy() if values.ndim else float(values)


def _check_origin(origin: Any) -> tuple[float, float]:
    if np.shape(origin) != (2,):
        raise InputError(f"origin must be (x, y) in metres, not {origin!r}.")
    x, y = _finite("origin", origin)
    return float(x), float(y)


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
