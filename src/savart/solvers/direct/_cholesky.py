"""Sparse factorisations of KᵀK + λLᵀL."""

from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from savart._errors import InputError, check_choice
from savart._types import Apply
from savart.solvers._linear import generic_vector, norm

BACKENDS = ("auto", "cholmod", "superlu")
MAX_MEMORY = 4 * 2**30


class SingularError(InputError):
    """KᵀK + λLᵀL is singular to working precision."""

    def __init__(self, lam: float) -> None:
        super().__init__(
            f"KᵀK + λLᵀL is singular to working precision at lam={lam:.3g}. Either K and L share "
            "a null space, which a small multiple of the identity under L cures, or lam "
            "is too extreme for a sparse factorisation: use Direct(backend='dense')."
        )


class TooLargeError(InputError):
    """A factorisation would not fit in the memory allowed."""


def check_memory(needed: float, allowed: float) -> None:
    """Refuse a factorisation that would need more bytes than allowed."""
    if needed > allowed:
        raise TooLargeError(
            f"Factorising this problem would need about {needed / 2**30:.3g} GiB, over the limit "
            f"of {allowed / 2**30:.3g} GiB. Use method='hybrid', or raise Direct's max_memory."
        )


class SparseCholesky:
    """Factorises KᵀK + λLᵀL for sparse K and L. Calling it with λ gives the inverse, as a function.

    That makes it a `preconditioner`, for which K and L may be sparse stand-ins for the true ones.

    Parameters
    ----------
    backend
        "cholmod" (the extra of that name) analyses the pattern once for all λ. "superlu" comes
        with SciPy. "auto" takes CHOLMOD if it is installed.
    max_memory
        Bytes. A problem estimated to need more is refused.
    """

    def __init__(
        self, K: Any, L: Any = None, *, backend: str = "auto", max_memory: float = MAX_MEMORY
    ) -> None:
        check_choice("backend", backend, BACKENDS)
        installed = find_spec("sksparse") is not None
        if backend == "cholmod" and not installed:
            raise InputError("CHOLMOD is missing. Install savart[cholmod], or use 'superlu'.")
        self._cholmod = installed and backend != "superlu"
        K = scipy.sparse.csr_array(K, dtype=float)
        size = K.shape[1]
        L = scipy.sparse.csr_array(scipy.sparse.identity(size) if L is None else L, dtype=float)
        if L.shape[1] != size:
            raise InputError(f"K has {size} columns but L has {L.shape[1]}; they must agree.")
        check_memory(_BYTES_PER_ENTRY * (_gram_entries(K) + _gram_entries(L)), max_memory)
        # One complex matrix holds both terms on one pattern, the same for every λ.
        self._terms = scipy.sparse.csc_matrix(K.T @ K + 1j * (L.T @ L))
        self._terms.sort_indices()
        check_memory(_BYTES_PER_ENTRY * _factor_entries(self._terms), max_memory)
        self._K, self._L = K, L
        self._analysis: Any = None

    def __call__(self, lam: float) -> Apply:
        terms = self._terms
        values = terms.data.real + lam * terms.data.imag
        matrix = scipy.sparse.csc_matrix((values, terms.indices, terms.indptr), terms.shape)
        inverse = self._by_cholmod(matrix) if self._cholmod else _by_superlu(matrix)
        if inverse is None or not self._is_sound(inverse, lam):
            raise SingularError(lam)
        return lambda rhs: inverse(np.asarray(rhs, float))

    def _is_sound(self, inverse: Apply, lam: float) -> bool:
        """Whether the factor agrees with K and L on the directions that they weigh least."""
        load = generic_vector(self._K)
        weak = inverse(load)
        if not np.isfinite(weak).all():
            return False
        energy = norm(self._K @ weak) ** 2 + lam * norm(self._L @ weak) ** 2
        return abs(weak @ load - energy) < 0.1 * energy

    def _by_cholmod(self, matrix: Any) -> Apply | None:
        from sksparse import cholmod

        if self._analysis is None:
            self._analysis = cholmod.analyze(matrix)
        try:
            return self._analysis.cholesky(matrix)
        except cholmod.CholmodNotPositiveDefiniteError:
            return None


def _by_superlu(matrix: Any) -> Apply | None:
    # A positive definite matrix needs no pivoting, which would spoil the ordering.
    try:
        factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    return factor.solve


# Two triangles of values with their indices.
_BYTES_PER_ENTRY = 24


def _gram_entries(matrix: Any) -> float:
    """About how many entries a triangle of MᵀM has, from a sample of its columns."""
    size = matrix.shape[1]
    sample = matrix[:, np.random.default_rng(0).choice(size, min(size, 64), replace=False)]
    return (matrix.T @ sample).nnz * size / sample.shape[1] / 2


def _factor_entries(matrix: Any) -> float:
    """About how many entries the Cholesky factor has, before any back end allocates them."""
    size = matrix.shape[0]
    place = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
    entries = matrix.tocoo()
    first = np.arange(size)
    np.minimum.at(first, place[entries.row], place[entries.col])
    widths = np.arange(size) - first + 1.0
    # A banded ordering fills its envelope. Nested dissection does better on meshes, with a few
    # dense blocks as wide as the band on each level.
    return min(widths.sum(), matrix.nnz + 4 * np.median(widths) ** 2 * np.log2(size))
