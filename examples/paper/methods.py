"""The paper's methods, and the search for each one's best parameter with the truth in hand."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from filters import Filter
from scenes import PIXEL, Array, Scene
from scipy.optimize import minimize_scalar

import savart
from savart.solvers import CG, CGNE, Callback, Count, Step

PAPER_OPTIONS = {"derivative_width": 5, "reject_outliers": False}
_NEGLIGIBLE_GAIN = 0.01


def invert(scene: Scene, method: Any, **options: Any) -> savart.Result:
    """`reconstruct`, with the paper's options unless `options` say otherwise."""
    arguments = scene.geometry | PAPER_OPTIONS | options
    with warnings.catch_warnings():
        # Noiseless data and bad parameters are tried on purpose.
        warnings.simplefilter("ignore", savart.SavartWarning)
        return savart.reconstruct(scene.field, method=method, **arguments)


def best_filter(scene: Scene, method: str) -> savart.Result:
    """savart's result at the parameter of least D."""
    sweep, start = Filter(scene, method), invert(scene, method, lam="gcv").lam
    return invert(scene, method, lam=minimise(lambda lam: scene.error(sweep.stream(lam)), start))


def minimise(error: Callable[[float], float], start: float) -> float:
    """The parameter of least `error`: walk downhill from `start` by decades, then refine."""

    @cache
    def log_error(decades: float) -> float:
        return np.log(error(start * 10.0**decades))

    decades, direction = 0, 1 if log_error(1) < log_error(0) else -1
    while log_error(decades + direction) < log_error(decades) - _NEGLIGIBLE_GAIN:
        decades += direction
    # Without noise the error may level off, and then there is no minimum to refine.
    around = decades - 1, decades + 1
    if max(map(log_error, around)) > log_error(decades) + 10 * _NEGLIGIBLE_GAIN:
        decades = minimize_scalar(log_error, bounds=around, options={"xatol": 1e-3}).x
    return start * 10.0**decades


@dataclass(frozen=True, eq=False)
class Curves:
    """D (Eq. 14) and ρ/‖Bz‖² (Eq. 13) against a parameter; for a filter also V (Eq. 15) and Ω."""

    parameter: Array
    error: Array
    residual: Array
    gcv: Array | None = None
    roughness: Array | None = None

    @property
    def best(self) -> float:
        return self.parameter[np.argmin(self.error)]

    def least_error(self) -> str:
        return f"{self.error.min():.1e} at step {self.best:.0f} of {self.parameter[-1]:.0f}"


def filter_curves(scene: Scene, method: str, lams: Array) -> Curves:
    sweep, rows = Filter(scene, method), []
    for lam in lams:
        residual = np.sum((sweep.predicted(lam) - scene.field) ** 2) / np.sum(scene.field**2)
        removed = sweep.share_removed(lam)
        gcv = residual / removed**2 if removed > 1e-12 else np.nan
        rows.append((scene.error(sweep.stream(lam)), residual, gcv, sweep.roughness(lam)))
    return Curves(lams, *np.transpose(rows))


def step_curves(
    scene: Scene, solver: type[CG | CGNE], steps: int, start: Array | None = None
) -> Curves:
    """Each iterate of CG or CGNE with λ = 0, from g = 0 or from `start`."""
    # No periodic sheet or film makes a uniform field, so CG cannot fit the mean.
    b = scene.field.ravel() - (scene.field.mean() if scene.edges == "periodic" else 0.0)
    rows = []

    def record(step: Step) -> None:
        rows.append((step.iteration, scene.error(step.x), step.residual**2 / (b @ b)))

    method = solver(stop=[Callback(record), Count(steps)], tolerance=0, max_iterations=steps)
    x0 = None if start is None else start.ravel()
    savart.solve(scene.operator(), b, method=method, lam=0, x0=x0)
    return Curves(*np.transpose(rows))


def best_iterate(
    scene: Scene, solver: type[CG | CGNE], curves: Curves, **options: Any
) -> savart.Result:
    return invert(scene, solver(stop=Count(int(curves.best)), tolerance=0), lam=0, **options)


def cutoff(scene: Scene, wavelength: Array | float) -> Array | float:
    """The paper's kc, in cycles across the map, for savart's cutoff wavelength; and the reverse."""
    return scene.size * PIXEL / wavelength


def hann_curves(scene: Scene, largest_cutoff: float) -> Curves:
    cutoffs = np.geomspace(4, largest_cutoff, 80)
    return replace(filter_curves(scene, "hann", cutoff(scene, cutoffs)), parameter=cutoffs)
