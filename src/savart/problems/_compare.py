"""Runs methods over problems, noise levels and seeds, and tables how they did."""

import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from savart._checks import check_count
from savart._errors import InputError, SavartWarning, check_choice
from savart._types import Array
from savart.problems._case import Case
from savart.solvers import CGNE, Problem, solve
from savart.solvers._linear import generic_vector
from savart.solvers._plan import AUTO_MEMORY, fits_densely
from savart.solvers.direct._direct import dense_decomposition

Method = str | Mapping[str, Any] | Callable[[Case, Any], Any]
_FIGURES = ("ratio", "error", "products", "seconds")


class Run(NamedTuple):
    """One method on one draw of the noise.

    `ratio` is `error` over that of Tikhonov's solution at the best λ, with the same L. `products`
    counts those with K and with Kᵀ. If the method refused the problem, `status` says why and
    the figures are NaN.
    """

    problem: str
    noise: float
    seed: int
    method: str
    error: float
    ratio: float
    products: float
    seconds: float
    status: str
    ok: bool


@dataclass(frozen=True)
class Comparison:
    """The `runs`, which `pandas.DataFrame` takes as they are. Printed, it is two tables."""

    runs: list[Run]

    def table(self, figure: str = "ratio", *, worst: bool = False, latex: bool = False) -> str:
        """The median of a figure over the seeds, for each problem, noise level and method.

        `figure` is "ratio", "error", "products" or "seconds", and `worst` adds its greatest value.
        A star marks a cell where some status was not ok, and a dash a method that refused.
        """
        check_choice("figure", figure, _FIGURES)
        cells: dict[tuple[str, float], dict[str, list[Run]]] = {}
        for run in self.runs:
            cells.setdefault((run.problem, run.noise), {}).setdefault(run.method, []).append(run)
        methods = list(dict.fromkeys(run.method for run in self.runs))
        rows = [["problem", "noise", *methods]] + [
            [name, f"{100 * noise:g}%", *(_cell(row.get(m, []), figure, worst) for m in methods)]
            for (name, noise), row in cells.items()
        ]
        return _as_latex(rows) if latex else _as_markdown(rows)

    def __str__(self) -> str:
        return (
            f"Error over the best error\n\n{self.table()}\n\n"
            f"Products with K\n\n{self.table('products')}"
        )


def compare(
    methods: Sequence[str] | Mapping[str, Method],
    problems: Sequence[Callable[..., Case]] | Mapping[str, Callable[..., Case]],
    *,
    noises: float | Sequence[float] = 0.01,
    seeds: int | Iterable[int] = 5,
    order: int = 0,
) -> Comparison:
    """Run each method on each problem, for each noise level and seed.

    Parameters
    ----------
    methods
        Names of methods, or a mapping from labels to: a name, keyword arguments of `solve`, or a
        function of a `Case` and L that returns x or a `Solution`. K is always given as a bare
        operator, so that its products can be counted.
    problems
        Functions that take `noise` and `rng` and return a `Case`, or a mapping from labels to them.
    seeds
        The seeds of the noise, or their number.
    order
        L is the difference of this order along each axis of x; 0 is the identity.
    """
    check_count("order", order, least=0)
    if not isinstance(seeds, Iterable):
        check_count("seeds", seeds)
        seeds = range(seeds)
    draws, runs = list(product(np.atleast_1d(noises).tolist(), seeds)), []
    methods, problems = _labelled("methods", methods), _labelled("problems", problems)
    for name, make in problems.items():
        if not callable(make):
            raise InputError(f"The problem {name!r} must be a function, such as problems.shaw.")
        oracle = _Oracle()
        for noise, seed in draws:
            case = make(noise=noise, rng=seed)
            L = _differences(case.shape, order)
            least = oracle.least_error(case, L)
            for label, method in methods.items():
                outcome = _attempt(method, case, L, least)
                runs.append(Run(name, noise, seed, label, *outcome))
    for label in methods:
        own = [run.status for run in runs if run.method == label]
        if own and all(status.startswith("refused") for status in own):
            warnings.warn(f"{label} always {own[0]}", SavartWarning, stacklevel=2)
    return Comparison(runs)


def _labelled(name: str, things: Any) -> dict[str, Any]:
    if isinstance(things, Mapping):
        return dict(things)
    if not isinstance(things, list | tuple):
        raise InputError(
            f"{name} must be a list, or a dict from labels; put a single one in a list."
        )
    labels = [
        t if isinstance(t, str) else getattr(getattr(t, "func", t), "__name__", "") for t in things
    ]
    if "" in labels or len(set(labels)) < len(labels):
        raise InputError(f"These {name} have no distinct names. Give a dict from labels to them.")
    return dict(zip(labels, things, strict=True))


def _differences(shape: tuple[int, ...], order: int) -> Any:
    eyes = [scipy.sparse.eye_array(size, format="csr") for size in shape]
    blocks = []
    for axis, difference in enumerate(eyes[: None if order else 1]):
        for _ in range(order):
            difference = difference[1:] - difference[:-1]
        blocks.append(reduce(scipy.sparse.kron, [*eyes[:axis], difference, *eyes[axis + 1 :]]))
    return scipy.sparse.vstack(blocks, format="csr")


class _Counted(LinearOperator):
    def __init__(self, K: Any) -> None:
        self._K, self.products = aslinearoperator(K), 0
        super().__init__(self._K.dtype, self._K.shape)

    def _matvec(self, x: Array) -> Array:
        self.products += 1
        return self._K.matvec(x)

    def _rmatvec(self, y: Array) -> Array:
        self.products += 1
        return self._K.rmatvec(y)


def _attempt(
    method: Method, case: Case, L: Any, least: float
) -> tuple[float, float, float, float, str, bool]:
    K, start = _Counted(case.K), time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore", category=SavartWarning):
            if callable(method):
                found = method(replace(case, K=K), L)
            else:
                arguments = method if isinstance(method, Mapping) else {"method": method}
                is_stated = {"LtL", "prior_covariance"} & arguments.keys()
                found = solve(**{"K": K, "b": case.b, "L": None if is_stated else L, **arguments})
    except InputError as refusal:
        return np.nan, np.nan, np.nan, np.nan, f"refused: {refusal}", False
    seconds, status = time.perf_counter() - start, getattr(found, "status", None)
    error = case.error(np.ravel(np.asarray(getattr(found, "x", found))))
    is_ok = getattr(status, "ok", True) and bool(np.isfinite(error))
    return (error, error / least, K.products, seconds, str(status or "unknown"), is_ok)


class _Oracle:
    """Finds the least error over λ, with one decomposition for as long as K stays the same."""

    def __init__(self) -> None:
        self._known: tuple[Array, Any] | None = None

    def least_error(self, case: Case, L: Any) -> float:
        problem = Problem(K=aslinearoperator(case.K), b=case.b, L=aslinearoperator(L))
        if np.iscomplexobj(case.b) or not fits_densely(problem):
            return _least_by_iterating(case, L)
        mark = problem.K.matvec(generic_vector(problem.K))
        if self._known is None or not np.array_equal(self._known[0], mark):
            self._known = mark, dense_decomposition(problem, AUTO_MEMORY)
        gsvd = self._known[1]
        low, high = gsvd.lam_range()
        lams = np.geomspace(low, high, 100)
        best = lams[np.argmin([case.error(gsvd.solve(case.b, lam)) for lam in lams])]
        return min(case.error(gsvd.solve(case.b, lam)) for lam in best * np.geomspace(0.3, 3, 21))


def _least_by_iterating(case: Case, L: Any) -> float:
    with warnings.catch_warnings(action="ignore", category=SavartWarning):
        near = solve(case.K, case.b, L)

        def error(decades: float) -> float:
            solver, lam = CGNE(tolerance=1e-3), near.lam * 10**decades
            return case.error(solve(case.K, case.b, L, solver, lam, x0=near.x).x)

        found = minimize_scalar(error, bounds=(-3, 4), method="bounded", options={"xatol": 0.1})
    return min(float(found.fun), case.error(near.x))


def _cell(runs: list[Run], figure: str, worst: bool) -> str:
    values = [value for run in runs if np.isfinite(value := getattr(run, figure))]
    if not values:
        return "–"
    figures = [np.median(values), max(values)][: 1 + worst]
    text = " / ".join(_number(value, figure) for value in figures)
    return text if all(run.ok for run in runs) else f"{text}*"


def _number(value: float, figure: str) -> str:
    if figure == "products" or 100 <= value < 1e4:
        return f"{value:.0f}"
    return f"{value:.2f}" if figure == "ratio" and value < 10 else f"{value:.2g}"


def _as_markdown(rows: list[list[str]]) -> str:
    lines = [f"| {' | '.join(cell.replace('|', '&#124;') for cell in row)} |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])


def _as_latex(rows: list[list[str]]) -> str:
    named = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\^{}", "–": "--"}
    escapes = str.maketrans({char: f"\\{char}" for char in "&%$#_{}"} | named)
    lines = [" & ".join(cell.translate(escapes) for cell in row) + r" \\" for row in rows]
    start = r"\begin{tabular}{l" + "r" * (len(rows[0]) - 1) + "}"
    return "\n".join([start, lines[0], r"\hline", *lines[1:], r"\end{tabular}"])
