"""The Golub-Kahan hybrid."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from savart._types import Apply, Array
from savart.solvers._linear import is_identity, norm, precision_of
from savart.solvers._problem import Problem, is_minimum
from savart.solvers._solution import Solution, Status, status_of
from savart.solvers._solver import Traits
from savart.solvers.choice._family import Modes, SpectralFamily
from savart.solvers.choice._rules import Choice, Rule, WeightedGCV
from savart.solvers.choice._trace import Hutchinson, draw_probes
from savart.solvers.direct._gsvd import GSVD, decompose
from savart.solvers.krylov._iterative import Iterative
from savart.solvers.krylov._monitor import Monitor


@dataclass(frozen=True, kw_only=True)
class GolubKahan(Iterative):
    """Hybrid LSQR: minimise ‖Kx − b‖² + λ‖Lx‖² on a growing subspace, choosing λ on the way.

    The subspace comes from Golub-Kahan bidiagonalisation with full reorthogonalisation. With a
    general L, a start guess or a preconditioner, each step also adds the objective's gradient,
    without which the iterates would not tend to the true minimiser.

    Rules see the whole problem: probes are bidiagonalised alongside b to estimate the trace.
    Only `WeightedGCV()` sees the projected problem, with the adaptive weight of Chung, Nagy and
    O'Leary, Electron. Trans. Numer. Anal. 28, 149 (2008), and needs no probes.

    Attributes
    ----------
    tolerance, max_iterations
        The relative error of x to aim for; a bound if L = I. A chosen λ must also have settled.
    stop
        Rules that may end the iteration sooner.
    trace, rng
        How to estimate the trace. Each probe costs as much as b does.
    history
        Whether to record each step.
    """

    tolerance: float = 1e-3
    max_iterations: int = 500

    def traits(self, lam: float | Rule) -> Traits:
        return Traits(needs_full_rank=True)

    def solve(self, problem: Problem, lam: float | Rule) -> Solution:
        monitor = Monitor(problem, self.stop, self.history)
        search = _Search(problem, lam, self, monitor.needs_dof)
        data = _Projection(problem, problem.b, problem.x0)
        if data.is_trivial:
            return monitor.finish(data.x, search.lam, 0, Status.CONVERGED)

        for steps in range(1, self.max_iterations + 1):
            grew = [space.grow(search.lam, search.precondition) for space in [data, *search.probes]]
            # Late steps change λ little, and a decomposition costs many times a solve.
            due = steps >= 1.1 * search.last_step or not any(grew) or monitor.needs_dof
            due = due or steps == self.max_iterations
            if due:
                search.update(data, steps)
            if due or monitor.active:
                data.minimise(search.lam)
            converged = (
                due
                and search.is_settled
                and (not grew[0] or data.is_minimum(search.lam, self.tolerance))
            )
            if monitor.watch(data.x, search.lam, misfit=data.misfit, dof=search.dof) or converged:
                break
        status = status_of(search.choice, converged)
        return monitor.finish(
            data.x, search.lam, steps, status, dof=search.dof, choice=search.choice
        )


class _Basis:
    """A growing QR factorisation: orthonormal `rows`, and the `coordinates` of what was added."""

    def __init__(self, length: int) -> None:
        self._store = np.empty((8, length))
        self.coordinates = np.zeros((0, 0))

    @property
    def rows(self) -> Array:
        return self._store[: len(self.coordinates)]

    def add(self, vector: Array, negligible: float = 1e-13) -> Array | None:
        """Add a vector. Return its new direction, or None if it lay in the span already."""
        rows, rest, column = self.rows, vector.astype(float), np.zeros(len(self.rows))
        for _ in range(2):
            overlap = rows @ rest
            rest, column = rest - overlap @ rows, column + overlap
        is_new = norm(rest) > negligible * norm(vector) and len(rows) < rest.size
        self.coordinates = np.pad(self.coordinates, ((0, int(is_new)), (0, 1)))
        self.coordinates[: len(rows), -1] = column
        if not is_new:
            return None
        if len(rows) == len(self._store):
            self._store = np.vstack([rows, np.empty_like(rows)])
        self.coordinates[-1, -1] = norm(rest)
        self._store[len(rows)] = rest / norm(rest)
        return self._store[len(rows)]


class _Projection:
    """The problem for one right-hand side b on a basis V, where [b, KV] = UB and LV = QR."""

    def __init__(self, problem: Problem, b: Array, x0: Array | None = None) -> None:
        self._problem, self._dtype = problem, precision_of(problem.K)
        self._plain = is_identity(problem.L)
        self._enriched = not self._plain or x0 is not None or problem.preconditioner is not None
        self._V, self._Q = _Basis(problem.K.shape[1]), _Basis(problem.L.shape[0])
        self.U = _Basis(b.size)
        self._next = self.U.add(b)
        self.x, self.misfit = np.zeros(problem.K.shape[1], self._dtype), b
        self._gradient = problem.K.rmatvec(b.astype(self._dtype))
        self._lam: float | None = None
        self.is_trivial = not self._gradient.any()
        if x0 is not None and not self.is_trivial:
            self._add(x0)

    def grow(self, lam: float, precondition: Apply | None) -> bool:
        """Take one step, and say whether it found a new direction."""
        before = len(self._V.rows)
        if self._enriched and before and self._lam != lam:
            self.minimise(lam)
        if self._next is not None:
            self._next = self._add(self._problem.K.rmatvec(self._next.astype(self._dtype)))
        if self._enriched:
            self._add(precondition(self._gradient) if precondition else self._gradient)
        self._lam = None
        return len(self._V.rows) > before

    def minimise(self, lam: float) -> None:
        """Set `x` and `misfit` to those of the minimiser on the basis."""
        b, B, R = self.projected()
        R = np.eye(B.shape[1]) if R is None else R
        stacked, target = np.vstack([B, np.sqrt(lam) * R]), np.pad(b, (0, len(R)))
        y = scipy.linalg.lstsq(stacked, target, lapack_driver="gelsy", cond=1e-14)[0]
        K, L = self._problem.K, self._problem.L
        self.x = (y @ self._V.rows).astype(self._dtype)
        self.misfit = ((b - B @ y) @ self.U.rows).astype(self._dtype)
        self._gradient = K.rmatvec(self.misfit) - lam * L.rmatvec(L.matvec(self.x))
        self._lam = lam

    def is_minimum(self, lam: float, tolerance: float) -> bool:
        # What remains of the gradient within the basis is rounding error.
        rows = self._V.rows
        gradient = self._gradient - (rows @ self._gradient) @ rows
        b, B, _ = self.projected()
        if norm(gradient) <= 4 * np.finfo(self._dtype).eps * norm(b @ B):
            return True
        return is_minimum(self._problem, self.x, lam, gradient, tolerance)

    def projected(self) -> tuple[Array, Array, Array | None]:
        """The small b, K and L; the last is None for the identity."""
        both = self.U.coordinates
        return both[:, 0], both[:, 1:], None if self._plain else self._Q.coordinates

    def decompose(self) -> tuple[GSVD, Array]:
        """The decomposition of the small problem, and its b."""
        b, B, R = self.projected()
        if R is not None:
            # A trace of the identity keeps a null space shared by K and L from being an error.
            floor = 1e-11 * (
                norm(R.ravel()) or norm(B.ravel()) / self._problem.lam_range()[1] ** 0.5
            )
            R = np.vstack([R, floor * np.eye(B.shape[1])])
        return decompose(B, R), b

    def _add(self, vector: Array) -> Array | None:
        """Add a direction to V, and return the one that it adds to U."""
        direction = self._V.add(vector, negligible=100 * float(np.finfo(self._dtype).eps))
        if direction is None:
            return None
        direction = direction.astype(self._dtype)
        if not self._plain:
            self._Q.add(self._problem.L.matvec(direction))
        return self.U.add(self._problem.K.matvec(direction))


class _Search:
    """The current λ, and what it takes to choose the next."""

    def __init__(
        self, problem: Problem, lam: float | Rule, solver: GolubKahan, needs_dof: bool
    ) -> None:
        self._problem, self._bounds = problem, problem.lam_range()
        self._rule = lam if isinstance(lam, Rule) else None
        self._adaptive = lam == WeightedGCV()
        self._weights: list[float] = []
        self._recent: list[tuple[float, float]] = []
        guess = problem.lam_guess or float(np.sqrt(self._bounds[0]) * np.sqrt(self._bounds[1]))
        self.lam = guess if isinstance(lam, Rule) else lam
        self.choice: Choice | None = None
        self.dof: float | None = None
        self.last_step = 0
        self._preconditioned: tuple[float, Apply] | None = None
        self._vectors = np.empty((0, problem.b.size))
        if needs_dof or (self._rule and not self._adaptive):
            few = Hutchinson(1 if problem.size >= 10_000 else 2)
            self._vectors = draw_probes(problem, solver.trace or few, solver.rng)
        probes = (_Projection(problem, vector) for vector in self._vectors)
        self.probes = [probe for probe in probes if not probe.is_trivial]

    @property
    def precondition(self) -> Apply | None:
        if self._problem.preconditioner is None or self.lam == 0:
            return None
        # Building a preconditioner may be dear, and one for a nearby λ serves as well.
        if self._preconditioned is None or not 1 / 3 < self._preconditioned[0] / self.lam < 3:
            self._preconditioned = self.lam, self._problem.preconditioner(self.lam)
        return self._preconditioned[1]

    @property
    def is_settled(self) -> bool:
        """Whether λ and the trace have held within 5% over the last four updates."""
        if self._rule is None:
            return True
        recent = np.array(self._recent[-4:])
        if self._adaptive:
            # The mean weight drifts down for ever; steps beyond a solved problem only add noise.
            return len(recent) == 4
        return len(recent) == 4 and bool(np.all(np.ptp(recent, axis=0) <= 0.05 * recent[-1]))

    def update(self, data: _Projection, step: int) -> None:
        self.last_step = step
        if self._rule is None and not self.probes:
            return
        gsvd, b = data.decompose()
        own = Modes(gsvd.gain, gsvd.cost, np.ones(gsvd.gain.size))
        probe = self._trace_modes(data, gsvd, own) if self.probes else own
        family = SpectralFamily(
            self._problem.size, self._bounds, gsvd.modes(b), gsvd.unreachable(b), probe
        )
        if self._adaptive:
            small = replace(family, size=min(gsvd.gain.size + 1, family.size), probe=own)
            self._weights.append(_ideal_weight(small))
            self.choice = WeightedGCV(float(np.mean(self._weights))).choose(small)
        elif self._rule is not None:
            self.choice = self._rule.choose(family)
        self.lam = self.choice.lam if self.choice else self.lam
        trace = float(family.trace(np.array([self.lam]))[0])
        self.dof = trace if self.probes else None
        self._recent.append((self.lam, 1 + (self.dof or 0)))

    def _trace_modes(self, data: _Projection, gsvd: GSVD, own: Modes) -> Modes:
        parts = [small.modes(z) for small, z in (probe.decompose() for probe in self.probes)]
        if self._problem.colour is None:
            # On b's subspace the trace is known, so the probes' error there can be taken out.
            # That helps only once the subspace holds most of the fit.
            lam = np.array([self.lam])
            known, *probed = (float(part.kept(lam)[0] @ part.power) for part in [own, *parts])
            trust = np.clip(2 * known / sum(probed) - 1, 0, 1)
            seen = gsvd.modes(self._vectors @ data.U.rows.T)
            parts.append(replace(seen, power=trust * (1 - seen.power)))
        columns = zip(*((part.gain, part.cost, part.power) for part in parts), strict=True)
        return Modes(*map(np.concatenate, columns))


def _ideal_weight(family: SpectralFamily) -> float:
    """The weight, at most 1, that makes weighted GCV level at the weakest mode's λ."""
    modes = family.data
    lam = np.array([1 / max(np.max(modes.cost / modes.gain), 1 / family.bounds[1])])
    kept, lost = modes.kept(lam)[0], modes.lost(lam)[0]
    # Half the slope of ‖r‖² and minus that of tr A, in log λ.
    rise, fall = (lost**2 * kept) @ modes.power, kept @ lost
    balance = rise * kept.sum() + fall * family.residual(lam)[0]
    return min(float(family.size * rise / balance), 1.0) if rise > 0 else 1.0
