"""Multi-parameter regularisation: the penalty Σ λᵢ‖Lᵢx‖², and the search for its λᵢ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from savart._errors import InputError
from savart._types import Array
from savart.solvers._base import Lam, Problem, Rule, Solution
from savart.solvers._least_squares import cached, with_penalty
from savart.solvers._linear import matrix_of, precision_of, seminorm
from savart.solvers.choice._family import Family
from savart.solvers.choice._rules import GCV, Auto, Choice, resolve_lam, small_sample_factor

Run = Callable[[Problem, Lam], Solution]

_STRIDES = 2.0, 1.0, 0.5  # of the search, in decades of λ
_REACH = 6  # decades from the start
_LEAST_FALL = 1e-4  # A step must lower the score by this share.


def resolve_lams(lam: Any, count: int) -> list[Lam]:
    """A number or a rule for each of `count` penalties."""
    if isinstance(lam, str | Rule):
        return [resolve_lam(lam)] * count
    if not isinstance(lam, list | tuple | np.ndarray) or np.shape(lam) != (count,):
        raise InputError(
            f"L holds {count} penalties, so lam must be a list of {count} values, or one rule "
            f"for all. It is {lam!r}."
        )
    lams = [resolve_lam(entry) for entry in lam]
    rules = [entry for entry in lams if isinstance(entry, Rule)]
    if lams != rules[:1] * count and not all(isinstance(rule, Auto | GCV) for rule in rules):
        raise InputError("In a list, lam takes numbers and 'auto'. Give another rule by itself.")
    return lams


def stack_penalties(problem: Problem, penalties: Sequence[LinearOperator], lams: Array) -> Problem:
    """The problem whose L stacks the √(λᵢ/λ) Lᵢ, where λ is the largest of `lams`."""
    roots = np.sqrt(lams / lams.max() if lams.any() else np.ones(lams.size)).tolist()
    matrices = [matrix_of(L) for L in penalties]
    if all(matrix is not None for matrix in matrices):
        blocks = [root * scipy.sparse.csr_array(A) for root, A in zip(roots, matrices, strict=True)]
        stacked = scipy.sparse.vstack(blocks, format="csr")
        is_dense = stacked.nnz > 0.1 * np.prod(stacked.shape)
        return with_penalty(problem, aslinearoperator(stacked.toarray() if is_dense else stacked))
    ends = np.cumsum([L.shape[0] for L in penalties])
    parts = [*zip(roots, penalties, strict=True)]

    def forward(x: Array) -> Array:
        return np.concatenate([root * L.matvec(x) for root, L in parts])

    def back(y: Array) -> Any:
        pieces = zip(parts, np.split(y, ends[:-1]), strict=True)
        return sum(root * L.rmatvec(piece) for (root, L), piece in pieces)

    shape = int(ends[-1]), problem.K.shape[1]
    dtype = precision_of(problem.K)
    return with_penalty(problem, LinearOperator(shape, forward, back, dtype=dtype))


def solve_several(
    problem: Problem, penalties: Sequence[LinearOperator], lams: list[Lam], run: Run
) -> Solution:
    """The solution, with a `lam` and a `penalty` for each L."""
    if any(isinstance(lam, Rule) for lam in lams):
        values, solution = _search(problem, penalties, lams, run)
    else:
        values = np.array(lams, float)
        whole = cached(problem, "stacked", lambda: stack_penalties(problem, penalties, values))
        vectors = {name: getattr(problem, name) for name in ("b", "x0", "truth", "lift")}
        solution = run(replace(whole, **vectors), float(values.max()))
    sizes = np.array([seminorm(L, solution.x) for L in penalties])
    return replace(solution, lam=values, penalty=sizes)  # type: ignore[arg-type]


def _search(
    problem: Problem, penalties: Sequence[LinearOperator], lams: list[Lam], run: Run
) -> tuple[Array, Solution]:
    """A compass search for the least small-sample GCV, from the λ that each L would have alone.

    If one rule chooses all, it sets their common scale and the search only their ratios.
    """
    free = [index for index, lam in enumerate(lams) if isinstance(lam, Rule)]
    common = lams[0] if lams == lams[:1] * len(free) else None
    start = np.array([0.0 if isinstance(lam, Rule) else lam for lam in lams])
    for index in free:
        start[index] = run(with_penalty(problem, penalties[index]), lams[index]).lam
    tried: dict[tuple[float, ...], tuple[float, Array, Solution]] = {}

    def score(decades: Array) -> float:
        if (key := tuple(decades)) not in tried:
            values = start * 10**decades
            stacked = stack_penalties(problem, penalties, values)
            if common:
                found = run(stacked, common)
                values = values * (found.lam / values.max())
            else:
                found = replace(run(stacked, _FixedLam(values.max())), choice=None)
            tried[key] = _score(problem, found), values, found
        return tried[key][0]

    best = np.zeros(len(lams))
    axes = np.eye(len(lams))[free[1:] if common else free]
    for stride in _STRIDES:
        moves = [sign * stride * axis for axis in axes for sign in (1, -1)]
        while near := [best + move for move in moves if np.abs(best + move).max() <= _REACH]:
            if score(step := min(near, key=score)) >= score(best) * (1 - _LEAST_FALL):
                break
            best = step
    score(best)
    return tried[tuple(best)][1:]


def _score(problem: Problem, solution: Solution) -> float:
    size = problem.size
    dof = solution.dof or 0.0
    correction = small_sample_factor(size, dof, dof)
    return float(correction * (solution.residual / max(size - dof, 1e-6 * size)) ** 2)


@dataclass(frozen=True)
class _FixedLam(Rule):
    """A given λ, as a rule, so that every solver finds the trace there."""

    lam: float

    def choose(self, family: Family) -> Choice:
        return Choice(float(self.lam), "given", np.array([self.lam]), np.zeros(1))
