"""The entry points for a map on a regular grid."""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from savart._errors import InputError, warn_of
from savart._measurement import unpack
from savart._problem import MapProblem
from savart._result import Result
from savart._types import Progress, Seed
from savart.imaging import _inversion
from savart.imaging._problem import Problem
from savart.imaging._setup import Setup
from savart.imaging.checks import doubts_about_setup
from savart.io import FieldMap
from savart.operators import Response
from savart.solvers import Rule, Solver

_MEASUREMENT = (
    "pixel height thickness sample edges applied_field background line_offsets axis psf noise "
    "exclude_clipped unit calibration origin"
)


def assemble(field: ArrayLike | FieldMap, **measurement: Any) -> MapProblem[Result]:
    """Build the problem that `reconstruct` solves, to solve it or take it apart yourself.

    Parameters
    ----------
    field, pixel, height, thickness, sample, edges, applied_field, background, line_offsets, axis, \
psf, noise, exclude_clipped, unit, calibration, origin
        As for `reconstruct`. Outliers stay in; `Result.problem` is the problem without them, and
        also that of scattered points.
    """
    if unknown := [name for name in measurement if name not in _MEASUREMENT.split()]:
        raise InputError(
            f"assemble takes what describes a measurement ({', '.join(_MEASUREMENT.split())}), and "
            f"not {unknown[0]}. Give a method or lam to savart.solve, or use savart.reconstruct."
        )
    setup, problem = _assemble(field, **measurement, reject_outliers=False)
    return MapProblem(setup, problem, Result)


def _assemble(field: Any, **given: Any) -> tuple[Setup, Problem]:
    values, settings = unpack(field, given)
    setup = Setup(**settings)
    reading = setup.check_field(values)
    model = _inversion.build_model(setup, reading.shape[-2:])
    return setup, _inversion.assemble(setup, reading, model)


def invert_aloud(setup: Setup, problem: Problem, progress: Progress | None) -> Result:
    # A slip in units can make the solve slow, so it is told first.
    warn_of(told := list(doubts_about_setup(setup, problem)), depth=2)
    result = _inversion.invert(Result, setup, problem, progress)
    warn_of((doubt for doubt in result.warnings if doubt not in told), depth=2)
    return result


def reconstruct(
    field: ArrayLike | FieldMap,
    *,
    pixel: float | tuple[float, float] | None = None,
    height: float | None = None,
    thickness: float = 0.0,
    sample: ArrayLike | None = None,
    edges: str = "open",
    applied_field: ArrayLike = 0.0,
    background: int | None = None,
    line_offsets: str | None = None,
    axis: ArrayLike | Sequence[ArrayLike] = (0, 0, 1),
    psf: float | Response | None = None,
    noise: ArrayLike | None = None,
    reject_outliers: bool = True,
    exclude_clipped: bool = False,
    anisotropy_field: float | None = None,
    fit_height: bool = False,
    penalty: str = "smooth",
    jc: ArrayLike | None = None,
    method: str | Solver = "auto",
    lam: str | float | Rule = "auto",
    max_iterations: int | None = None,
    derivative_width: int | None = None,
    unit: str | None = None,
    calibration: float | str | None = None,
    origin: tuple[float, float] | None = None,
    rng: Seed = 0,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Find the currents in a flat sample from a map of its magnetic field.

    It minimises ‖W(Kg − b)‖² + λ‖Lg‖², with K the Biot-Savart law and ‖Lg‖² = Σ|∇J|². All
    quantities are in SI units.

    Parameters
    ----------
    field
        The map [y, x] in tesla; NaN marks a pixel that was not measured. With several axes, a
        stack of one map for each. A `FieldMap` or an `xarray.DataArray` brings its own pixel,
        origin and unit, and any height. Bare arrays given beside a DataArray are laid out like it,
        while the result's maps are always [y, x] with both ascending.
    pixel
        The pixel size, or (dx, dy). Required unless the field has coordinates.
    height
        From the sample's nearest face to the sensor; negative puts the sensor below. Required
        unless the field states it.
    thickness
        0 for a sheet (J in A/m); a length for a film, or inf for a slab (J in A/m²).
    sample
        A boolean map, True where current may flow. It need only be right to a pixel.
    edges
        "open" lets current cross the frame; or "closed", "mirror", "periodic".
    applied_field
        A known uniform field to take away, as the sensor reads it; or one for each axis.
    background
        The degree of an unknown polynomial field, fitted with the currents.
    line_offsets
        "rows" or "columns": fit an unknown offset for each scan line.
    axis
        The direction that the sensor measures, or one for each map of a stack: a vector, a name
        such as "y" or "-z", or ``savart.direction(polar=54.7, azimuth=90)``.
    psf
        The sensor's blur: a Gaussian's sigma, or a `Response`.
    noise
        A map of each pixel's standard deviation. Only its shape matters: W is its median over it.
    reject_outliers
        Leave out hot pixels, dust and junk, and show them in `rejected`.
    exclude_clipped
        Leave out pixels that sit at the sensor's limits.
    anisotropy_field
        A magneto-optical indicator's, to correct for its response to in-plane field.
    fit_height
        Treat `height` as a first guess.
    penalty
        "smooth" is linear in the data. "adaptive" learns where the edges and the empty
        regions are. "auto" takes that or a stationary prior, as suits the map, and is the most
        accurate. "tv" is λ Σ|∇J|, which keeps jumps in J.
    jc
        An upper bound on |J|: a number or a map.
    method
        "auto", "hybrid", "direct", "golub-kahan", "cgne", "cg", a solver object, or a Fourier
        filter: "fft", "hann", "fft-j". With open edges, the filters take the map as periodic and
        "cg" takes it as closed.
    lam
        "auto", a rule's name such as "gcv", a rule object, or a number. For "hann" the number is
        the cutoff's wavelength.
    max_iterations
        The most steps of each solve, if the solver's own limit does not suit.
    derivative_width
        Take J from g by quadratic Savitzky-Golay derivatives over this many pixels.
    unit
        The field's unit, if it is not tesla. The currents are then relative, and say so.
    calibration
        The tesla that one unit of the map stands for. For a map of frequencies from NV centres,
        "nv" takes it as the shift of the upper resonance, and "nv-splitting" as the distance
        between the two. `applied_field` and all results are then in tesla.
    origin
        The position (x, y) of pixel [0, 0]; by default the field's own, or (0, 0).
    rng
        The seed of the trace probes. Unless it is 0, it replaces that of a solver object.
    progress
        Called with a few words at each stage, and every few seconds within a long solve.

    Returns
    -------
    Result
        Each of its `warnings` is also raised as a `SavartWarning`.

    Raises
    ------
    InputError
        If the input cannot be used.
    """
    setup, problem = _assemble(
        field,
        pixel=pixel,
        height=height,
        thickness=thickness,
        sample=sample,
        edges=edges,
        applied_field=applied_field,
        background=background,
        line_offsets=line_offsets,
        axis=axis,
        psf=psf,
        noise=noise,
        reject_outliers=reject_outliers,
        exclude_clipped=exclude_clipped,
        anisotropy_field=anisotropy_field,
        fit_height=fit_height,
        penalty=penalty,
        jc=jc,
        method=method,
        lam=lam,
        max_iterations=max_iterations,
        derivative_width=derivative_width,
        unit=unit,
        calibration=calibration,
        origin=origin,
        rng=rng,
    )
    return invert_aloud(setup, problem, progress)
