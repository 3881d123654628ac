"""The entry points: `reconstruct`, `reconstruct_points` and `assemble`."""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from savart._arguments import unpack, unpack_points
from savart._errors import InputError, warn_of
from savart._map_problem import MapProblem
from savart._result import Result
from savart._types import Progress, Seed
from savart.imaging import _pipeline
from savart.imaging._imaging_problem import ImagingProblem
from savart.imaging._setup import Setup
from savart.imaging._sources import Currents, Magnet
from savart.imaging._updates import NoiseLearning
from savart.imaging.checks import check_setup
from savart.io import FieldMap
from savart.operators import Response
from savart.solvers import Rule, Solver

_MEASUREMENT = (
    "pixel height tilt thickness sample sources edges applied_field background line_offsets axis "
    "psf noise exclude_clipped unit calibration origin"
)


def assemble(field: ArrayLike | FieldMap, **measurement: Any) -> MapProblem[Result]:
    """Build the problem that `reconstruct` solves, to solve it or take it apart yourself.

    Parameters
    ----------
    field, pixel, height, tilt, thickness, sample, sources, edges, applied_field, background, \
line_offsets, axis, psf, noise, exclude_clipped, unit, calibration, origin
        As for `reconstruct`. Outliers stay in; `Result.problem` is the problem without them, and
        also that of scattered points.

    Examples
    --------
    >>> import savart
    >>> disc = savart.simulate.penetrated_disc((32, 32), pixel=1e-6, height=2e-6, radius=1e-5)
    >>> problem = savart.assemble(disc.field, pixel=1e-6, height=2e-6, edges="closed")
    >>> problem.K.shape
    (1024, 1024)
    """
    if unknown := [name for name in measurement if name not in _MEASUREMENT.split()]:
        raise InputError(
            f"assemble takes what describes a measurement ({', '.join(_MEASUREMENT.split())}), and "
            f"not {unknown[0]}. Give a method or lam to savart.solve, or use savart.reconstruct."
        )
    setup, problem = _assemble(field, measurement | {"reject_outliers": False})
    return MapProblem(setup, NoiseLearning(rejects=False).begin(problem), Result)


def _assemble(field: Any, given: dict[str, Any]) -> tuple[Setup, ImagingProblem]:
    values, settings = unpack(field, given)
    setup = Setup(**settings)
    reading = setup.check_field(values)
    return setup, _pipeline.assemble(setup, reading, setup.model(reading.shape[-2:]))


def _invert_and_warn(setup: Setup, problem: ImagingProblem, progress: Progress | None) -> Result:
    # A slip in the units can make the solve slow, so warn of the arguments before it starts.
    early = list(check_setup(setup, problem.model))
    warn_of(early, depth=2)
    result = _pipeline.invert(Result, setup, problem, progress)
    warn_of((warning for warning in result.warnings if warning not in early), depth=2)
    return result


def reconstruct(
    field: ArrayLike | FieldMap,
    *,
    pixel: float | tuple[float, float] | None = None,
    height: ArrayLike | FieldMap | None = None,
    tilt: tuple[float, float] = (0.0, 0.0),
    thickness: float = 0.0,
    sample: ArrayLike | None = None,
    sources: Sequence[Currents | Magnet] | None = None,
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
    fit: str | Sequence[str] = (),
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
    """Find the currents or the magnetisation in a flat sample from a map of its field.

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
        unless the field states it. It may be a map, in which NaN leaves a pixel out; a
        `FieldMap` or a DataArray brings its own unit.
    tilt
        The slopes of the scan plane along x and y, about the middle of the map.
    thickness
        0 for a sheet (J in A/m); a length for a film, or inf for a slab (J in A/m²).
    sample
        A boolean map, True where current may flow. It need only be right to a pixel.
    sources
        In place of `sample` and `thickness`: a list of `Currents` and `Magnet`, each with its own
        mask and depth. The result has one of its `parts` for each.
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
        Each pixel's standard deviation, or one for each component. Only the ratios matter. By
        default they are learnt from the map, and one number says that the noise is uniform.
    reject_outliers
        Leave out hot pixels, dust, junk and the filler of an aborted scan. `rejected` shows them.
    exclude_clipped
        Leave out pixels that sit at the sensor's limits.
    anisotropy_field
        A magneto-optical indicator's, to correct for its response to in-plane field.
    fit
        Any of "height", "tilt", "axis" and "anisotropy_field", to be fitted
        together. What is given for them is a first guess. See the result's `fitted`.
    fit_height
        The same as "height" in `fit`.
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

    Examples
    --------
    A disc of radius 10 µm carries a uniform sheet current, which the map gives back.

    >>> import savart
    >>> disc = savart.simulate.penetrated_disc((32, 32), pixel=1e-6, height=2e-6, radius=1e-5)
    >>> result = savart.reconstruct(disc.field, pixel=1e-6, height=2e-6, penalty="auto")
    >>> round(float(result.j[16, 10] / abs(disc.jy[16, 10])), 1)
    1.0
    """
    given = dict(locals())  # every argument, by its name
    del given["field"], given["progress"]
    return _invert_and_warn(*_assemble(field, given), progress)


def reconstruct_points(
    values: ArrayLike,
    points: ArrayLike,
    *,
    pixel: float | tuple[float, float],
    height: ArrayLike | None = None,
    tilt: tuple[float, float] = (0.0, 0.0),
    thickness: float = 0.0,
    shape: tuple[int, int] | None = None,
    origin: tuple[float, float] | None = None,
    sample: ArrayLike | None = None,
    sources: Sequence[Currents | Magnet] | None = None,
    edges: str = "open",
    applied_field: ArrayLike = 0.0,
    background: int | None = None,
    line_offsets: str | None = None,
    axis: ArrayLike | Sequence[ArrayLike] = (0, 0, 1),
    psf: float | Response | None = None,
    noise: ArrayLike | None = None,
    reject_outliers: bool = True,
    exclude_clipped: bool = False,
    fit: str | Sequence[str] = (),
    fit_height: bool = False,
    penalty: str = "smooth",
    jc: ArrayLike | None = None,
    method: str | Solver = "auto",
    lam: str | float | Rule = "auto",
    max_iterations: int | None = None,
    unit: str = "T",
    calibration: float | str | None = None,
    rng: Seed = 0,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Find the currents on a regular grid from the field at scattered points.

    It minimises the objective of `reconstruct`, with the field taken at each point's own place
    and height. All quantities are in SI units.

    Parameters
    ----------
    values
        The field at each of n points, in tesla; NaN leaves a point out. Keep the order of the
        scan, from which noise that is correlated in time is recognised. With several axes, give
        one row of n values for each.
    points
        (x, y) for each value, or (x, y, height); NaN leaves a point out.
    pixel
        The grid's pixel size, or (dx, dy).
    height
        For points (x, y): one height, or one for each point.
    shape, origin
        The grid's (rows, columns), and the position (x, y) of pixel [0, 0]. By default it spans
        the points. Points that are not over the grid are left out.
    sample
        A boolean map on the grid, True where current may flow. It sets `shape`.
    edges
        "open" lets current cross the grid's frame; or "closed".
    line_offsets
        "rows": fit an unknown offset for each line of the scan, at whatever angle it runs.
    fit, fit_height
        As for `reconstruct`. A fitted height is one shift of all, and is given as their median.
    noise
        Each point's standard deviation. Only the ratios matter.
    method
        "auto", "hybrid", "direct", "golub-kahan", "cgne" or a solver object.
    tilt, thickness, sources, applied_field, background, axis, psf, reject_outliers, \
exclude_clipped, penalty, jc, lam, max_iterations, unit, calibration, rng, progress
        As for `reconstruct`.

    Returns
    -------
    Result
        g, jx and jy are maps; `field`, `predicted`, `rejected` and `clipped` have one value for
        each of `points`. Each of its `warnings` is also raised as a `SavartWarning`.

    Raises
    ------
    InputError
        If the input cannot be used.

    Examples
    --------
    >>> import numpy as np
    >>> import savart
    >>> disc = savart.simulate.penetrated_disc((24, 24), pixel=1e-6, height=2e-6, radius=7e-6)
    >>> points = np.indices((24, 24))[::-1].reshape(2, -1).T * 1e-6
    >>> result = savart.reconstruct_points(disc.field.ravel(), points, pixel=1e-6, height=2e-6)
    >>> result.g.shape, result.predicted.shape
    ((24, 24), (576,))
    """
    given = dict(locals())  # every argument, by its name
    del given["progress"]
    setup, reading, grid, positions = unpack_points(**given)
    problem = _pipeline.assemble(setup, reading, setup.model(grid, positions))
    return _invert_and_warn(setup, problem, progress)
