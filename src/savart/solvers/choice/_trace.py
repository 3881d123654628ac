"""Estimators of a trace from probe vectors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from savart._errors import InputError
from savart._types import Apply, Array, Seed
from savart.solvers._least_squares import Problem
from savart.solvers._linear import norm, precision_of
from savart.solvers._settings import Checked, whole


@dataclass(frozen=True)
class TraceEstimate:
    """A trace and its standard error, which is None if a single random probe cannot tell it.

    Examples
    --------
    >>> import numpy as np
    >>> from savart.solvers import ExactTrace
    >>> ExactTrace().estimate(np.eye(3))
    TraceEstimate(value=3.0, error=0.0)
    """

    value: float
    error: float | None


class TraceEstimator(Checked, ABC):
    """Draws probes z such that the sum of zᵀAz estimates tr A.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import Hutchinson
    >>> case = gravity(64)
    >>> solution = savart.solve(case.K, case.b, method="direct", trace=Hutchinson(20))
    >>> solution.dof_error < 1
    True
    """

    @abstractmethod
    def draw(self, size: int, sketch: Apply, rng: np.random.Generator) -> Array:
        """Probes as rows. `sketch` maps a vector towards the directions in which A is large."""

    @abstractmethod
    def error(self, terms: Array) -> float | None:
        """The standard error of the sum of `terms`, which hold zᵀAz for each probe."""

    def estimate(self, A: Any, *, rng: Seed = 0) -> TraceEstimate:
        """Estimate the trace of a square matrix or operator."""
        A = aslinearoperator(A)
        if A.shape[0] != A.shape[1]:
            raise InputError(f"Only a square matrix has a trace; A has shape {A.shape}.")
        probes = self.draw(A.shape[0], A.matvec, np.random.default_rng(rng))
        terms = np.array([probe @ A.matvec(probe) for probe in probes])
        return TraceEstimate(float(terms.sum()), self.error(terms))


@dataclass(frozen=True)
class ExactTrace(TraceEstimator):
    """One unit vector for each observation: exact, but each of them costs a solve.

    Examples
    --------
    >>> import numpy as np
    >>> from savart.solvers import ExactTrace
    >>> round(ExactTrace().estimate(np.diag([1.0, 2.0, 3.0])).value, 6)
    6.0
    """

    def draw(self, size: int, sketch: Apply, rng: np.random.Generator) -> Array:
        if size > 10_000:
            raise InputError(
                f"An exact trace over {size:,} observations needs {size**2 / 2**27:.1f} GiB of "
                "probes. Use trace=Hutchinson()."
            )
        return np.eye(size)

    def error(self, terms: Array) -> float:
        return 0.0


@dataclass(frozen=True)
class Hutchinson(TraceEstimator):
    """The mean of zᵀAz over `probes` vectors of random signs.

    By default there is one probe from 10,000 observations up, and more, up to 24, for fewer.

    Hutchinson, Commun. Stat. Simul. Comput. 18, 1059 (1989).

    Examples
    --------
    >>> import numpy as np
    >>> from savart.solvers import Hutchinson
    >>> round(Hutchinson(4).estimate(np.diag([1.0, 2.0, 3.0])).value, 6)
    6.0
    """

    probes: int | None = whole(None)

    def draw(self, size: int, sketch: Apply, rng: np.random.Generator) -> Array:
        count = self.probes or min(-(-10_000 // size), 24)
        return _signs(count, size, rng) / np.sqrt(count)

    def error(self, terms: Array) -> float | None:
        return _error_of_sum(terms)


@dataclass(frozen=True)
class HutchPlusPlus(TraceEstimator):
    """Hutch++: the exact trace on a sketch of A's range, and Hutchinson's estimate of the rest.

    Half of the `probes` span the sketch. Solvers sketch with KKᵀ, so that the same probes serve
    every λ. It beats `Hutchinson` where the fit has fewer degrees of freedom than probes.

    Meyer, Musco, Musco and Woodruff, Symposium on Simplicity in Algorithms, 142 (2021).

    Examples
    --------
    >>> import numpy as np
    >>> from savart.solvers import HutchPlusPlus
    >>> round(HutchPlusPlus().estimate(np.diag([1.0, 2.0, 3.0])).value, 6)
    6.0
    """

    probes: int = whole(32, least=2)

    def draw(self, size: int, sketch: Apply, rng: np.random.Generator) -> Array:
        if size < self.probes:
            return np.eye(size)
        rank = self.probes // 2
        images = np.array([sketch(signs) for signs in _signs(rank, size, rng)], float)
        basis = np.linalg.qr(images.T).Q.T
        rest = _signs(self.probes - rank, size, rng)
        rest -= rest @ basis.T @ basis
        return np.vstack([basis, rest * np.sqrt(size - rank) / norm(rest.ravel())])

    def error(self, terms: Array) -> float | None:
        # Fewer terms than asked for mean that the probes were the unit vectors.
        return _error_of_sum(terms[self.probes // 2 :]) if terms.size == self.probes else 0.0


def _signs(count: int, size: int, rng: np.random.Generator) -> Array:
    return 2.0 * rng.integers(2, size=(count, size), dtype=np.int8) - 1


def _error_of_sum(terms: Array) -> float | None:
    return float(np.sqrt(terms.size) * terms.std(ddof=1)) if terms.size > 1 else None


def draw_probes(problem: Problem, estimator: TraceEstimator | None, rng: Seed) -> Array:
    """Probes as rows, in the precision of K, whose zᵀAz sum to tr A, or to tr AC with `colour`.

    They are zero on unobserved rows, and their squares sum to `problem.size`, so that the
    estimate of tr (I − A) is never negative.
    """
    if not isinstance(estimator, TraceEstimator | None):
        raise InputError(f"trace must be an estimator such as Hutchinson(), not {estimator!r}.")
    K = problem.K
    dtype = precision_of(problem.K)
    observed = np.ones(K.shape[0], bool) if problem.observed is None else problem.observed
    # Correlated noise on the observed rows draws on white noise from all rows.
    rows = observed if problem.colour is None else np.ones_like(observed)

    def sketch(vector: Array) -> Array:
        full = np.zeros(rows.size, dtype)
        full[rows] = vector
        back = K.rmatvec(full)
        return K.matvec(back / (norm(back) or 1))[rows]

    white = (estimator or Hutchinson()).draw(int(rows.sum()), sketch, np.random.default_rng(rng))
    probes = np.zeros((len(white), rows.size))
    probes[:, rows] = white
    if problem.colour is not None:
        probes = np.array([problem.colour(probe) for probe in probes]) * observed
    return (probes * (np.sqrt(problem.size) / norm(probes.ravel()))).astype(dtype, copy=False)
