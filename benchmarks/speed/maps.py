"""savart's jobs on the standard map, and the same job for PyLops and SciPy."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pylops
from measure import Run
from pylops.optimization.leastsquares import regularized_inversion
from scipy.sparse.linalg import LinearOperator, lsqr

import savart
from savart.operators import BiotSavart, Current, SampleMask, Smoothness
from savart.simulate import Simulation, critical_state, irregular_outline

PIXEL, HEIGHT = 1e-6, 5e-6
CASES = ("standard", "open", "dirty", "auto", "missing", "tv", "fft")
PEERS = ("pylops", "pylops-early", "pylops-scan", "scipy-lsqr", "scipy-lsqr-early")
EARLY_ERROR = 1.02


def write_scene(size: int, path: Path) -> None:
    oversample = 3 if size <= 1024 else 1  # a finer grid would outgrow the memory
    outline = irregular_outline((oversample * size,) * 2)
    scene = critical_state(outline, pixel=PIXEL, height=HEIGHT, oversample=oversample)
    np.savez(path, field=scene.field, jx=scene.jx, jy=scene.jy, sample=scene.sample)


def soiled(field: np.ndarray) -> np.ndarray:
    """As a magneto-optical picture comes: noisy, with dust, junk in the corners, and clipped."""
    rng, size, peak = np.random.default_rng(1), len(field), np.abs(field).max()
    field = np.maximum(field + rng.normal(0, 0.02 * peak, field.shape), np.percentile(field, 3))
    for row, column in rng.integers(size - 3, size=(size**2 // 4000, 2)):
        field[row : row + rng.integers(1, 4), column : column + rng.integers(1, 4)] += peak
    y, x = np.ogrid[-1 : 1 : 1j * size, -1 : 1 : 1j * size]
    return np.where(np.hypot(x, y) > 1.2, rng.normal(0, peak, field.shape), field)


def savart_job(case: str, path: Path) -> Run:
    scene = Simulation(**np.load(path))
    field = scene.field
    if case == "missing":
        y, x = np.ogrid[0 : 1 : 1j * len(field), 0 : 1 : 1j * len(field)]
        patch = np.hypot(x - 0.35, y - 0.5) < 0.08
        field = np.where(
            patch | (np.random.default_rng(1).random(field.shape) < 0.3), np.nan, field
        )
    if case == "dirty":
        field = soiled(field)
    options = {
        "open": {},
        "dirty": {},
        "auto": {"penalty": "auto"},
        "tv": {"sample": scene.sample, "penalty": "tv"},
        "fft": {"method": "fft", "lam": "gcv"},
    }.get(case, {"sample": scene.sample})
    if case in ("fft", "dirty"):  # savart says what is wrong with these
        warnings.simplefilter("ignore", savart.SavartWarning)

    def run() -> tuple[int, Callable[[], float]]:
        result = savart.reconstruct(field, pixel=PIXEL, height=HEIGHT, **options)
        return result.iterations, lambda: scene.error(result.jx, result.jy)

    return run


class _Peer:
    """The objective for the mask as given, with savart's λ and the least sufficient steps for free.

    The steps are those that come as close to its minimiser as savart comes to its own. If `early`,
    they are those whose error against the true currents first comes near the minimiser's.
    """

    def __init__(self, path: Path, early: bool) -> None:
        self.scene = scene = Simulation(**np.load(path))
        known = {"pixel": PIXEL, "height": HEIGHT, "sample": scene.sample}
        ours = savart.reconstruct(scene.field, **known)
        self.mask = SampleMask(scene.sample, edges="closed")
        self.K = BiotSavart(scene.field.shape, pixel=1, height=HEIGHT / PIXEL, edges="closed")
        smoothness = Smoothness(scene.sample, pixel=1, edges="closed")
        matrix = smoothness.tosparse() @ self.mask.tosparse()
        self.L = matrix[np.diff(matrix.indptr) > 0]
        self.b, self.root = scene.field.ravel() * PIXEL, np.sqrt(ours.lam) / PIXEL
        self.current = Current(scene.sample, pixel=PIXEL, edges="closed") @ self.mask
        own = savart.solve(self.K @ self.mask, self.b, self.L, "cgne", self.root**2).x
        if early:
            self.steps = self._steps_to(scene, EARLY_ERROR * self.error(own))
            return
        tight = savart.solvers.Subspace(tolerance=1e-4)
        exact = savart.reconstruct(scene.field, **known, lam=ours.lam, method=tight)
        distance = replace(scene, jx=exact.jx, jy=exact.jy).error(ours.jx, ours.jy)
        jx, jy = self.current.matvec(own).reshape(2, *scene.field.shape)
        self.steps = self._steps_to(replace(scene, jx=jx, jy=jy), distance)

    def error(self, x: np.ndarray, judge: Simulation | None = None) -> float:
        currents = self.current.matvec(x).reshape(2, *self.scene.field.shape)
        return (judge or self.scene).error(*currents)

    def stacked(self) -> tuple[LinearOperator, np.ndarray]:
        K, L, rows = self.K @ self.mask, self.root * self.L, self.b.size
        operator = LinearOperator(
            (rows + L.shape[0], L.shape[1]),
            lambda x: np.concatenate([K.matvec(x), L @ x]),
            lambda y: K.rmatvec(y[:rows]) + L.T @ y[rows:],
            dtype=float,
        )
        return operator, np.pad(self.b, (0, L.shape[0]))

    def _steps_to(self, judge: Simulation, wanted: float) -> int:
        """CGNE has the iterates of LSQR, and shows each."""
        reached = savart.solvers.Callback(lambda step: self.error(step.x, judge) <= wanted)
        K = self.K @ self.mask
        return savart.solve(K, self.b, self.L, "cgne", self.root**2, stop=reached).iterations


def peer_job(case: str, path: Path) -> Run:
    peer = _Peer(path, early=case.endswith(("early", "scan")))
    size = len(peer.scene.field)
    limits = {"iter_lim": peer.steps, "atol": 0, "btol": 0, "conlim": 0}
    if case.startswith("scipy"):  # on savart's own operator, which is quicker than Convolve2D
        operator, b = peer.stacked()
        return lambda: _outcome(peer, peer.steps, lsqr(operator, b, **limits)[0])

    impulse = np.zeros((2 * size - 1,) * 2)
    impulse[size - 1, size - 1] = 1
    kernel = BiotSavart(impulse.shape, pixel=1, height=HEIGHT / PIXEL, edges="closed") @ impulse
    penalty = pylops.MatrixMult(peer.L)
    factors = np.logspace(1.75, -1.75, 15) if case == "pylops-scan" else [1.0]

    def run() -> tuple[int, Callable[[], float]]:
        K = pylops.signalprocessing.Convolve2D((size, size), kernel, (size - 1, size - 1))
        K, x, found = K @ peer.mask, None, []
        for factor in factors:  # each from the one before
            weight = peer.root * np.sqrt(factor)
            x = regularized_inversion(K, peer.b, [penalty], x0=x, epsRs=[weight], **limits)[0]
            found.append(x)
        return peer.steps * len(found), lambda: min(map(peer.error, found))

    return run


def _outcome(peer: _Peer, steps: int, x: np.ndarray) -> tuple[int, Callable[[], float]]:
    return steps, lambda: peer.error(x)
