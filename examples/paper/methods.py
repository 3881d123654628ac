"""The paper's methods, and the search for each one's best parameter with the truth in hand."""

import warnings
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scenes import PIXEL, Array, Scene
from scipy.optimize import minimize_scalar

import savart
from savart.operators import BiotSavart, Smoothness
from savart.solvers import CG, CGNE, Callback, Count, Step

PAPER_DERIVATIVE_WIDTH = 5


def invert(scene: Scene, method: Any, **options: Any) -> savart.Result:
    """`reconstruct`, with the paper's derivatives unless `options` say otherwise."""
    arguments = _geometry(scene) | {"derivative_width": PAPER_DERIVATIVE_WIDTH} | options
    with warnings.catch_warnings():
        # Sweeps try bad parameters on purpose. The result still lists its warnings.
        warnings.simplefilter("ignore", savart.SavartWarning)
        return savart.reconstruct(scene.field, method=method, **arguments)


def _geometry(scene: Scene) -> dict[str, Any]:
    return {
        "pixel": PIXEL,
        "height": scene.height,
        "thickness": scene.thickness,
        "edges": scene.edges,
    }


def best_filter(scene: Scene, method: str) -> savart.Result:
    """The result of least D: walk downhill by decades from GCV's parameter, then refine."""

    @cache
    def log_error(steps: float) -> float:
        return np.log(scene.error(invert(scene, method, lam=start * 10.0**steps).g))

    start = invert(scene, method, lam="gcv").lam
    steps, direction = 0, 1 if log_error(1) < log_error(0) else -1
    while log_error(steps + direction) < log_error(steps) - 1e-4:
        steps += direction
    found = minimize_scalar(log_error, bounds=(steps - 1, steps + 1), options={"xatol": 2e-3})
    return invert(scene, method, lam=start * 10.0**found.x)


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
    penalty = Smoothness(np.ones(scene.g.shape, bool), pixel=PIXEL, edges="periodic")
    rows = []
    for lam in lams:
        result = invert(scene, method, lam=lam)
        residual = np.sum(result.residual**2) / np.sum(scene.field**2)
        spare = 1 - result.dof / scene.field.size
        gcv = residual / spare**2 if spare > 1e-12 else np.nan
        rows.append((scene.error(result.g), residual, gcv, np.sum((penalty @ result.g) ** 2)))
    return Curves(lams, *np.transpose(rows))


def step_curves(
    scene: Scene, solver: type[CG | CGNE], steps: int, start: Array | None = None
) -> Curves:
    """Each iterate of CG or CGNE with λ = 0, from g = 0 or from `start`."""
    K = BiotSavart(scene.g.shape, **_geometry(scene))
    # No periodic sheet or film makes a uniform field, and CG diverges if asked to fit one.
    b = scene.field.ravel() - (scene.field.mean() if scene.edges == "periodic" else 0.0)
    rows = []

    def record(step: Step) -> None:
        rows.append((step.iteration, scene.error(step.x), step.residual**2 / (b @ b)))

    method = solver(stop=[Callback(record), Count(steps)], tolerance=0, max_iterations=steps)
    savart.solve(K, b, method=method, lam=0, x0=None if start is None else start.ravel())
    return Curves(*np.transpose(rows))


def best_iterate(
    scene: Scene, solver: type[CG | CGNE], curves: Curves, **options: Any
) -> savart.Result:
    return invert(scene, solver(stop=Count(int(curves.best)), tolerance=0), lam=0, **options)


def cutoff(scene: Scene, wavelength: Array | float) -> Array | float:
    """The paper's kc, in cycles across the map, for savart's cutoff wavelength; and the reverse."""
    return scene.size * PIXEL / wavelength


def hann_curves(scene: Scene, largest_cutoff: float) -> Curves:
    cutoffs = np.geomspace(4, largest_cutoff, 30)
    return replace(filter_curves(scene, "hann", cutoff(scene, cutoffs)), parameter=cutoffs)
