"""Sparse factorisations of KᵀK + λLᵀL."""

import warnings
from functools import cache, cached_property
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import aslinearoperator, splu

from savart._errors import CodedWarning, InputError, check_choice, warn_of
from savart._types import Apply, Array
from savart.solvers import _linear as linear

BACKENDS = ("auto", "cholmod", "superlu")
MAX_MEMORY = 4 * 2**30
_BYTES_PER_ENTRY = 24  # for two triangles of values, with their indices
# A singular matrix gets this share of its largest entry added to its diagonal. Iterative
# refinement removes the bias again.
_RIDGE = 1e-10


class SingularError(InputError):
    """KᵀK + λLᵀL is singular to working precision."""

    def __init__(self, lam: float) -> None:
        super().__init__(
            f"KᵀK + λLᵀL is singular to working precision at lam={lam:.3g}. Either that is too "
            "extreme for a sparse factorisation, or K and L are nearly blind to the same modes. "
            "Use Direct(backend='dense'), or add a small multiple of the identity to a list of L."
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
    If K and L share a null space, a tiny multiple of the identity is added to the matrix.

    Parameters
    ----------
    K, L
        Sparse or dense matrices. L is the identity by default.
    backend
        "cholmod" (the extra of that name) analyses the pattern once for all λ. "superlu" comes
        with SciPy. "auto" takes CHOLMOD if it is installed.
    max_memory
        Bytes. A problem estimated to need more is refused.

    Examples
    --------
    >>> import numpy as np
    >>> from savart.solvers import SparseCholesky
    >>> inverse = SparseCholesky(2 * np.eye(2))(1.0)
    >>> inverse(np.array([5.0, 10.0])).round(6).tolist()
    [1.0, 2.0]
    """

    def __init__(
        self, K: Any, L: Any = None, *, backend: str = "auto", max_memory: float = MAX_MEMORY
    ) -> None:
        check_choice("backend", backend, BACKENDS)
        installed = find_spec("sksparse") is not None
        if backend == "cholmod" and not installed:
            raise InputError("CHOLMOD is missing. Install savart[cholmod], or use 'superlu'.")
        self._cholmod = installed and backend != "superlu" and _is_cholmod_usable()
        K = scipy.sparse.csr_array(K, dtype=float)
        size = K.shape[1]
        entries = _gram_entries(K)
        if not isinstance(L, linear.Gram):
            L = scipy.sparse.csr_array(scipy.sparse.identity(size) if L is None else L, dtype=float)
            entries = entries + _gram_entries(L)
            L = aslinearoperator(L)
        linear.check_columns(L, size)
        check_memory(_BYTES_PER_ENTRY * entries, max_memory)
        # One complex matrix holds both terms on one pattern, the same for every λ.
        self._terms = scipy.sparse.csc_array(K.T @ K + 1j * linear.sparse_square(L))
        self._terms.setdiag(self._terms.diagonal())  # Store zeros too, for a ridge to go in.
        self._terms.sort_indices()
        check_memory(_BYTES_PER_ENTRY * _factor_entries(self._terms), max_memory)
        self._K, self._L = K, L
        self._analysis: Any = None

    def __call__(self, lam: float) -> Apply:
        inverse = self._inverse(lam, 0.0)
        if inverse is None and self._shares_null_space:
            inverse = self._inverse(lam, _RIDGE)
        if inverse is None:
            raise SingularError(lam)
        return lambda rhs: inverse(np.asarray(rhs, float))

    @cached_property
    def _shares_null_space(self) -> bool:
        """Whether the matrix is singular even where its two terms are equally large."""
        diagonal = self._terms.diagonal()
        return self._inverse(diagonal.real.max() / (diagonal.imag.max() or 1.0), 0.0) is None

    def _inverse(self, lam: float, ridge: float) -> Apply | None:
        terms = self._terms
        values = terms.data.real + lam * terms.data.imag
        matrix = scipy.sparse.csc_array((values, terms.indices, terms.indptr), terms.shape)
        if ridge:
            ridge *= values.max()
            matrix.setdiag(matrix.diagonal() + ridge)
        inverse = self._by_cholmod(matrix) if self._cholmod else _by_superlu(matrix)
        return inverse if inverse is not None and self._is_sound(inverse, lam, ridge) else None

    def _is_sound(self, inverse: Apply, lam: float, ridge: float) -> bool:
        """Whether the factor agrees with K and L on the directions that they weigh least."""
        rhs = linear.generic_vector(self._K)
        weak = inverse(rhs)
        if not np.isfinite(weak).all():
            return False
        energy = linear.norm(self._K @ weak) ** 2 + lam * linear.seminorm(self._L, weak) ** 2
        energy += ridge * linear.norm(weak) ** 2
        return abs(weak @ rhs - energy) < 0.1 * energy

    def _by_cholmod(self, matrix: Any) -> Apply | None:
        from sksparse import cholmod

        is_old = hasattr(cholmod, "analyze")  # scikit-sparse 0.4; 0.5 has a new interface.
        if self._analysis is None:
            self._analysis = cholmod.analyze(matrix) if is_old else cholmod.CholeskyFactor(matrix)
        try:
            if is_old:
                return self._analysis.cholesky(matrix)
            # Earlier factors may still be in use, so each λ gets its own copy of the analysis.
            factor = self._analysis.copy()
            factor.factorize(matrix, ldl=not factor.is_super)
        except cholmod.CholmodNotPositiveDefiniteError:
            return None

        def inverse(rhs: Array) -> Array:
            # CHOLMOD warns of a poor condition at every solve. `_is_sound` is the better test.
            with warnings.catch_warnings(action="ignore", category=cholmod.CholmodWarning):
                return factor.solve(rhs)

        return inverse


@cache
def _is_cholmod_usable() -> bool:
    """Whether scikit-sparse loads. If it does not, this warns once."""
    try:
        import_module("sksparse.cholmod")
    except (ImportError, ValueError) as why:  # It may have been built for another NumPy.
        text = f"scikit-sparse does not load ({why}), so SuperLU is used. Install savart[cholmod]."
        warn_of([CodedWarning("cholmod_unusable", text)])
        return False
    return True


def _by_superlu(matrix: Any) -> Apply | None:
    # A positive definite matrix needs no pivoting, which would spoil the ordering.
    try:
        factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    return factor.solve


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
