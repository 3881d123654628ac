"""Small problems and dense answers for the tests of the solvers."""

from importlib.util import find_spec

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from savart.solvers import Direct

RULE_NAMES = ["auto", "gcv", "wgcv", "rgcv", "likelihood", "discrepancy", "upre", "lcurve", "quasi"]
SPARSE_BACKENDS = [
    pytest.param(Direct(backend="superlu"), id="superlu"),
    pytest.param(
        Direct(backend="cholmod"),
        id="cholmod",
        marks=pytest.mark.skipif(not find_spec("sksparse"), reason="needs the cholmod extra"),
    ),
]


def blur(rows, columns):
    """A Gaussian blur, symmetric if square, and its noisy data."""
    s, t = np.linspace(0, 1, rows), np.linspace(0, 1, columns)
    K = np.exp(-(((s[:, None] - t) / 0.08) ** 2)) * 7 / columns
    x = np.sin(7 * t) + (t > 0.5)
    return K, K @ x + 0.02 * np.random.default_rng(0).standard_normal(rows)


def bare(A):
    """An operator that does not show its matrix."""
    return LinearOperator(A.shape, lambda x: A @ x, lambda y: A.conj().T @ y, dtype=A.dtype)


class Counted(LinearOperator):
    def __init__(self, K):
        super().__init__(float, K.shape)
        self.K, self.products = aslinearoperator(K), 0

    def _matvec(self, x):
        self.products += 1
        return self.K.matvec(x)

    def _rmatvec(self, y):
        self.products += 1
        return self.K.rmatvec(y)


def difference(size, order):
    return np.diff(np.eye(size), order, axis=0)


def minimiser(K, b, L, lam):
    return np.linalg.lstsq(np.vstack([K, np.sqrt(lam) * L]), np.pad(b, (0, len(L))))[0]


def influence(K, L, lam):
    return K @ np.linalg.solve(K.T @ K + lam * L.T @ L, K.T)


def distance(x, reference):
    return np.linalg.norm(x - reference) / np.linalg.norm(reference)
