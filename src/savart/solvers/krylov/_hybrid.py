"""Hybrids that keep their whole basis: the orthonormal basis, the loop, and the search for λ."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from savart._types import Apply, Array
from savart.solvers._base import Iterative, Lam, Problem, Rule, Solution, Status
from savart.solvers._linear import check_iterate, is_identity, norm, precision_of
from savart.solvers._solution import status_of
from savart.solvers.choice._family import Modes, SpectralFamily
from savart.solvers.choice._rules import Choice, WeightedGCV
from savart.solvers.choice._trace import Hutchinson, draw_probes
from savart.solvers.direct._gsvd import GSVD, decompose
from savart.solvers.krylov._monitor import Monitor


class Basis:
    """A growing QR factorisation: orthonormal `rows`, and the `coordinates` of what was added.

    With a `metric` C, they are orthonormal in the product uᵀCv.
    """

    def __init__(self, length: int, metric: Apply | None = None) -> None:
        self._store = np.empty((8, length))
        self._metric = metric
        self.coordinates = np.zeros((0, 0))

    @property
    def rows(self) -> Array:
        return self._store[: len(self.coordinates)]

    def split(self, vector: Array, passes: int = 1) -> tuple[Array, Array]:
        """A vector's coordinates, and the rest of it."""
        rest = vector.astype(float)
        column = np.zeros(len(self.rows))
        for _ in range(passes):
            overlap = self.rows @ (rest if self._metric is None else self._metric(rest))
            rest = rest - overlap @ self.rows
            column = column + overlap
        return column, rest

    def length(self, vector: Array) -> float:
        plain = norm(vector)
        check_iterate(plain)
        if self._metric is None or not plain:
            return plain
        return plain * max(float((vector / plain) @ self._metric(vector / plain)), 0.0) ** 0.5

    def add(self, vector: Array, negligible: float = 1e-13) -> Array | None:
        """Add a vector. Return its new direction, or None if it lay in the span already."""
        rows = self.rows
        column, rest = self.split(vector, passes=2)
        length = self.length(rest)
        is_new = length > negligible * norm(np.r_[column, length]) and len(rows) < rest.size
        self.coordinates = np.pad(self.coordinates, ((0, int(is_new)), (0, 1)))
        self.coordinates[: len(rows), -1] = column
        if not is_new:
            return None
        if len(rows) == len(self._store):
            self._store = np.vstack([rows, np.empty_like(rows)])
        self.coordinates[-1, -1] = length
        self._store[len(rows)] = rest / length
        return self._store[len(rows)]

    def weighted(self, weights: Array | None) -> Array:
        """The coordinates that what was added would have, had it been multiplied by `weights`."""
        if weights is None or not len(self.rows):
            return self.coordinates
        return _weighted_root(self.rows, weights) @ self.coordinates


def _weighted_root(rows: Array, weights: Array) -> Array:
    """R with ‖Ry‖ = ‖weights · (y @ rows)‖."""
    scaled = rows * weights
    values, vectors = np.linalg.eigh(scaled @ scaled.T)
    return (vectors * np.sqrt(np.maximum(values, 0))).T


class Span:
    """The problem on a basis V, where [b, KV] = UB and LV = QR.

    If L is the root of a `metric`, V is orthonormal in that, and L itself is never applied.
    """

    def __init__(self, problem: Problem, metric: Apply | None = None) -> None:
        self._problem = problem
        self._dtype = precision_of(problem.K)
        self._plain = metric is not None or is_identity(problem.L)
        self.V, self._Q = Basis(problem.K.shape[1], metric), Basis(problem.L.shape[0])
        self.U = Basis(problem.b.size)
        self._next = self.U.add(problem.b)
        self.x = np.zeros(problem.K.shape[1], self._dtype)
        self.misfit = problem.b
        self.is_trivial = not problem.b.any()

    def add(self, vector: Array) -> Array | None:
        """Add a direction to V, and return the one that it adds to U."""
        direction = self.V.add(vector, negligible=100 * float(np.finfo(self._dtype).eps))
        if direction is None:
            return None
        direction = direction.astype(self._dtype)
        if not self._plain:
            self._Q.add(self._problem.L.matvec(direction))
        return self.U.add(self._problem.K.matvec(direction))

    def minimise(self, lam: float) -> None:
        """Set `x` and `misfit` to those of the minimiser on the basis."""
        b, B, R = self.projected()
        R = np.eye(B.shape[1]) if R is None else R
        stacked, target = np.vstack([B, np.sqrt(lam) * R]), np.pad(b, (0, len(R)))
        self.move_to(scipy.linalg.lstsq(stacked, target, lapack_driver="gelsy", cond=1e-14)[0])

    def move_to(self, y: Array) -> None:
        self.x = (y @ self.V.rows).astype(self._dtype)
        self.misfit = self.misfit_of(y).astype(self._dtype)

    def misfit_of(self, y: Array) -> Array:
        return (self.U.coordinates @ np.r_[1, -y]) @ self.U.rows

    def projected(
        self, on_data: Array | None = None, on_penalty: Array | None = None
    ) -> tuple[Array, Array, Array | None]:
        """The small b, K and L, with any weights on their rows. L is None for the identity."""
        both = self.U.weighted(on_data)
        if self._plain:
            R = None if on_penalty is None else _weighted_root(self.V.rows, on_penalty)
        else:
            R = self._Q.weighted(on_penalty)
        return both[:, 0], both[:, 1:], R

    def decompose(
        self, on_data: Array | None = None, on_penalty: Array | None = None
    ) -> tuple[GSVD, Array]:
        """The decomposition of the small problem, and its b."""
        b, B, R = self.projected(on_data, on_penalty)
        if R is not None and not R.any():  # So far the basis lies in L's null space.
            R = 1e-11 * norm(B.ravel()) / self._problem.lam_range()[1] ** 0.5 * np.eye(B.shape[1])
        return decompose(B, R), b


class GrowingSpan(Span, ABC):
    """A `Span` that knows which direction to add next."""

    @abstractmethod
    def grow(self, lam: float, precondition: Apply | None) -> None:
        """Take one step."""

    @abstractmethod
    def is_minimum(self, lam: float, tolerance: float) -> bool:
        """Whether further steps would leave x within the tolerance."""


@dataclass(frozen=True, kw_only=True)
class SpanHybrid(Iterative, ABC):
    """A base for hybrids, which differ in how their span grows. Probes grow spans of their own."""

    tolerance: float = 1e-3
    max_iterations: int = 500

    @abstractmethod
    def _span(self, problem: Problem) -> GrowingSpan:
        """An empty span for the problem's b."""

    def solve(self, problem: Problem, lam: Lam) -> Solution:
        monitor = Monitor(problem, self.stop, self.history)
        search = _LamSearch(problem, lam, self, monitor.needs_dof)
        data = self._span(problem)
        if data.is_trivial:
            return monitor.finish(data.x, search.lam, 0, Status.CONVERGED)
        if problem.x0 is not None:
            data.add(problem.x0)

        def grow(span: GrowingSpan) -> bool:
            before = len(span.V.rows)
            span.grow(search.lam, search.precondition)
            return len(span.V.rows) > before

        for steps in range(1, self.max_iterations + 1):
            grew = [grow(span) for span in [data, *search.probes]]
            # Late steps change λ little, and a decomposition costs many times a solve.
            due = steps >= 1.1 * search.last_step or not any(grew) or monitor.needs_dof
            due = due or steps == self.max_iterations
            if due:
                search.update(data, steps)
            if due or monitor.active:
                data.minimise(search.lam)
            converged = due and search.is_settled
            converged = converged and (not grew[0] or data.is_minimum(search.lam, self.tolerance))
            if monitor.watch(data.x, search.lam, misfit=data.misfit, dof=search.dof) or converged:
                break
        known = {"dof": search.dof, "choice": search.choice, "family": search.family}
        status = status_of(search.choice, converged)
        return monitor.finish(data.x, search.lam, steps, status, **known)


class _LamSearch:
    """The current λ of a hybrid, with the trace probes that a rule needs to choose the next."""

    def __init__(self, problem: Problem, lam: Lam, solver: SpanHybrid, needs_dof: bool) -> None:
        self._problem = problem
        self._bounds = problem.lam_range()
        self._rule = lam if isinstance(lam, Rule) else None
        self._adaptive = lam == WeightedGCV()
        self._weights: list[float] = []
        self._recent: list[tuple[float, float]] = []
        guess = problem.lam_guess or float(np.sqrt(self._bounds[0]) * np.sqrt(self._bounds[1]))
        self.lam = guess if isinstance(lam, Rule) else lam
        self.choice: Choice | None = None
        self.dof: float | None = None
        self.family: SpectralFamily | None = None
        self.last_step = 0
        self._preconditioned: tuple[float, Apply] | None = None
        self._vectors = np.empty((0, problem.b.size))
        if needs_dof or (self._rule and not self._adaptive):
            few = Hutchinson(1 if problem.size >= 10_000 else 2)
            self._vectors = draw_probes(problem, solver.trace or few, solver.rng)
        probes = (solver._span(replace(problem, b=vector, x0=None)) for vector in self._vectors)
        self.probes = [probe for probe in probes if not probe.is_trivial]

    @property
    def precondition(self) -> Apply | None:
        if self._problem.preconditioner is None or self.lam == 0:
            return None
        # Building a preconditioner may be costly, and one for a nearby λ serves as well.
        if self._preconditioned is None or not 1 / 3 < self._preconditioned[0] / self.lam < 3:
            self._preconditioned = self.lam, self._problem.preconditioner(self.lam)
        return self._preconditioned[1]

    @property
    def is_settled(self) -> bool:
        """Whether λ and the trace have held within 5% over the last four updates."""
        if self._rule is None:
            return True
        if len(recent := np.array(self._recent[-4:])) < 4:
            return False
        # The adaptive weight never settles, and waiting for it would only let noise in.
        return self._adaptive or bool(np.all(np.ptp(recent, axis=0) <= 0.05 * recent[-1]))

    def update(self, data: GrowingSpan, step: int) -> None:
        self.last_step = step
        if self._rule is None and not self.probes:
            return
        gsvd, b = data.decompose()
        family = gsvd.family(b, self._problem.size, self._bounds)
        own = family.probe  # the modes of b's subspace, each counted once
        if self.probes:
            family = replace(family, probe=self._trace_modes(data, gsvd, own))
        self.family = family if self.probes else None
        if self._adaptive:
            small = replace(family, size=min(gsvd.sigma2.size + 1, family.size), probe=own)
            self._weights.append(_ideal_weight(small))
            self.choice = WeightedGCV(float(np.mean(self._weights))).choose(small)
        elif self._rule is not None:
            self.choice = self._rule.choose(family)
        self.lam = self.choice.lam if self.choice else self.lam
        self.dof = float(family.probe.fitted(self.lam)) if self.probes else None
        self._recent.append((self.lam, 1 + (self.dof or 0)))

    def _trace_modes(self, data: Span, gsvd: GSVD, own: Modes) -> Modes:
        """The modes that make up the trace: the probes', corrected on the subspace of b."""
        parts = [small.modes(z) for small, z in (probe.decompose() for probe in self.probes)]
        if self._problem.colour is None:
            # On b's subspace the trace is known, so the probes' error there can be taken out.
            # That helps only once the subspace holds most of the fit.
            probed = sum(part.fitted(self.lam) for part in parts)
            weight = np.clip(2 * own.fitted(self.lam) / probed - 1, 0, 1)
            seen = gsvd.modes(self._vectors @ data.U.rows.T)
            parts.append(replace(seen, power=weight * (1 - seen.power)))
        return Modes.joined(parts)


def _ideal_weight(family: SpectralFamily) -> float:
    """The weight, at most 1, that makes weighted GCV level at the weakest mode's λ."""
    modes = family.data
    lam = np.array([1 / max(np.max(modes.mu2 / modes.sigma2), 1 / family.bounds[1])])
    fitted, left = modes.filter_factors(lam)[0], modes.residual_factors(lam)[0]
    # Half the slope of ‖r‖² and minus that of tr A, in log λ.
    rise, fall = (left**2 * fitted) @ modes.power, fitted @ left
    balance = rise * fitted.sum() + fall * family.residual(lam)[0]
    return min(float(family.size * rise / balance), 1.0) if rise > 0 else 1.0
