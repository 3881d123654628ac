"""The direct solvers, and pytikhonov, each choosing λ by GCV."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from measure import Run

import savart
from savart.solvers import Direct

DENSE = ("dense", "pytikhonov", "dense, L = D2", "pytikhonov, L = D2")
SPARSE = ("cholmod", "superlu")


def _noisy(clean: np.ndarray) -> np.ndarray:
    return clean + 0.01 * clean.std() * np.random.default_rng(0).standard_normal(clean.size)


def _outcome(x: np.ndarray, truth: np.ndarray) -> tuple[int, Callable[[], float]]:
    return 0, lambda: float(np.linalg.norm(x - truth) / np.linalg.norm(truth))


def dense_job(case: str, unknowns: int) -> Run:
    """A Gaussian blur in one dimension."""
    t = np.linspace(0, 1, unknowns)
    K = np.exp(-0.5 * ((t - t[:, None]) / 0.01) ** 2)
    truth = np.sin(9 * t) ** 2 + np.exp(-(((t - 0.4) / 0.03) ** 2))
    b = _noisy(K @ truth)
    L = np.diff(np.eye(unknowns), 2 * case.endswith("D2"), axis=0)
    if case.startswith("dense"):
        return lambda: _outcome(savart.solve(K, b, L, "direct", "gcv").x, truth)
    import pytikhonov

    def run() -> tuple[int, Callable[[], float]]:
        family = pytikhonov.TikhonovFamily(K, L, b)
        return _outcome(pytikhonov.gcvmin(family)["x_lambdah"], truth)

    return run


def sparse_job(backend: str, size: int) -> Run:
    """A blur over 3 × 3 pixels, with a gradient penalty."""
    line = scipy.sparse.diags_array([0.25, 0.5, 0.25], offsets=[-1, 0, 1], shape=(size, size))
    step = scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size))
    same = scipy.sparse.eye_array(size)
    K = scipy.sparse.kron(line, line)
    L = scipy.sparse.vstack([scipy.sparse.kron(step, same), scipy.sparse.kron(same, step)])
    wave = np.sin(np.arange(size) / 6)
    truth = np.outer(wave, wave).ravel()
    b = _noisy(K @ truth)
    return lambda: _outcome(savart.solve(K, b, L, Direct(backend=backend), "gcv").x, truth)
