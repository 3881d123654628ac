"""Runs methods over problems, noise levels and seeds, and tabulates their errors and costs."""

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
from savart._errors import CodedWarning, InputError, SavartWarning, check_choice, warn_of
from savart._types import Array
from savart.problems._cases import Case
from savart.solvers import CGNE, Problem, solve
from savart.solvers._automatic import AUTO_MEMORY, fits_densely
from savart.solvers._linear import generic_vector
from savart.solvers.direct._direct import dense_decomposition

Method = str | Mapping[str, Any] | Callable[[Case, Any], Any]
_FIGURES = ("ratio", "error", "products", "seconds")


class Run(NamedTuple):
    """The outcome of one method on one problem, for one draw of the noise.

    If the method refused the problem, the four figures are NaN and `status` says why.

    Attributes
    ----------
    problem, noise, seed, method
        What was run.
    error
        The relative error of x.
    ratio
        `error` divided by that of Tikhonov's solution at the best λ, with the same L.
    products
        The number of products with K and with Kᵀ.
    seconds
        The time taken.
    status, ok
        The solver's status, and whether it means success.

    Examples
    --------
    >>> from savart.problems import compare, gravity
    >>> run = compare(["direct"], [gravity], seeds=1).runs[0]
    >>> run.problem, run.method, run.ok
    ('gravity', 'direct', True)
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
    """The result of `compare`. Printing it shows tables of the errors and of the products with K.

    Attributes
    ----------
    runs
        A `Run` for each method, problem, noise level and seed. `pandas.DataFrame` accepts the list.

    Examples
    --------
    >>> from savart.problems import compare, gravity
    >>> print(compare(["direct"], [gravity], seeds=1).table("error"))
    | problem | noise | direct |
    |---|---|---|
    | gravity | 1% | 0.033 |
    """

    runs: list[Run]

    def table(self, figure: str = "ratio", *, worst: bool = False, latex: bool = False) -> str:
        """Tabulate the median of a figure over the seeds, for each problem, noise level and method.

        A star marks a cell in which some status was not ok, and a dash a method that refused.

        Parameters
        ----------
        figure
            "ratio", "error", "products" or "seconds"; see `Run`.
        worst
            Whether to add the largest value after the median.
        latex
            Whether to write LaTeX in place of Markdown.
        """
        check_choice("figure", figure, _FIGURES)
        cells: dict[tuple[str, float], dict[str, list[Run]]] = {}
        for run in self.runs:
            cells.setdefault((run.problem, run.noise), {}).setdefault(run.method, []).append(run)
        methods = list(dict.fromkeys(run.method for run in self.runs))
        rows = [["problem", "noise", *methods]]
        for (name, noise), row in cells.items():
            texts = [_cell(row.get(method, []), figure, worst) for method in methods]
            rows.append([name, f"{100 * noise:g}%", *texts])
        return _as_latex(rows) if latex else _as_markdown(rows)

    def __str__(self) -> str:
        products = self.table("products")
        return f"Error over the best error\n\n{self.table()}\n\nProducts with K\n\n{products}"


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
        function of a `Case` and L that returns x or a `Solution`. K is always given as a
        matrix-free operator, so that its products can be counted.
    problems
        Functions that take `noise` and `rng` and return a `Case`, or a mapping from labels to them.
    noises
        One noise level or several, each passed to the problems as `noise`.
    seeds
        The seeds of the noise, or their number.
    order
        L is the difference of this order along each axis of x; 0 is the identity.

    Examples
    --------
    >>> from savart.problems import compare, gravity, shaw
    >>> comparison = compare(["direct"], [gravity, shaw], noises=[0.01, 0.1], seeds=1)
    >>> [(run.problem, run.noise) for run in comparison.runs]
    [('gravity', 0.01), ('gravity', 0.1), ('shaw', 0.01), ('shaw', 0.1)]
    """
    check_count("order", order, least=0)
    if not isinstance(seeds, Iterable):
        check_count("seeds", seeds)
        seeds = range(seeds)
    draws = list(product(np.atleast_1d(noises).tolist(), seeds))
    runs = []
    methods, problems = _labelled("methods", methods), _labelled("problems", problems)
    for name, make in problems.items():
        if not callable(make):
            raise InputError(f"The problem {name!r} must be a function, such as problems.shaw.")
        memo: dict[bytes, Any] = {}
        for noise, seed in draws:
            case = make(noise=noise, rng=seed)
            L = _differences(case.shape, order)
            least = _least_error(case, L, memo)
            for label, method in methods.items():
                runs.append(Run(name, noise, seed, label, *_attempt(method, case, L, least)))
    for label in methods:
        statuses = [run.status for run in runs if run.method == label]
        if statuses and all(status.startswith("refused") for status in statuses):
            warn_of([CodedWarning("always_refused", f"{label} always {statuses[0]}")])
    return Comparison(runs)


def _labelled(name: str, items: Any) -> dict[str, Any]:
    """Return the methods or problems as a dict, labelled by their own names if they have none."""
    if isinstance(items, Mapping):
        return dict(items)
    if not isinstance(items, list | tuple):
        raise InputError(
            f"{name} must be a list, or a dict from labels; put a single one in a list."
        )
    named = (getattr(item, "func", item) for item in items)  # A partial takes its function's name.
    labels = [item if isinstance(item, str) else getattr(item, "__name__", "") for item in named]
    if "" in labels or len(set(labels)) < len(labels):
        raise InputError(f"These {name} have no distinct names. Give a dict from labels to them.")
    return dict(zip(labels, items, strict=True))


def _differences(shape: tuple[int, ...], order: int) -> Any:
    """The differences of this order along each axis of an array of `shape`, stacked."""
    eyes = [scipy.sparse.eye_array(size, format="csr") for size in shape]
    blocks = []
    for axis, difference in enumerate(eyes[: None if order else 1]):
        for _ in range(order):
            difference = difference[1:] - difference[:-1]
        blocks.append(reduce(scipy.sparse.kron, [*eyes[:axis], difference, *eyes[axis + 1 :]]))
    return scipy.sparse.vstack(blocks, format="csr")


class _Counted(LinearOperator):
    """An operator that counts its `products` with K and with Kᵀ."""

    def __init__(self, K: Any) -> None:
        self._K = aslinearoperator(K)
        self.products = 0
        super().__init__(self._K.dtype, self._K.shape)

    def _matvec(self, x: Array) -> Array:
        self.products += 1
        return self._K.matvec(x)

    def _rmatvec(self, y: Array) -> Array:
        self.products += 1
        return self._K.rmatvec(y)


def _attempt(method: Method, case: Case, L: Any, least: float) -> tuple[Any, ...]:
    """Run one method, and return the last six fields of its `Run`."""
    K = _Counted(case.K)
    start = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore", category=SavartWarning):
            if callable(method):
                found = method(replace(case, K=K), L)
            else:
                arguments = method if isinstance(method, Mapping) else {"method": method}
                has_own_penalty = {"LtL", "prior_covariance"} & arguments.keys()
                defaults = {"K": K, "b": case.b, "L": None if has_own_penalty else L}
                found = solve(**{**defaults, **arguments})
    except InputError as refusal:
        return np.nan, np.nan, np.nan, np.nan, f"refused: {refusal}", False
    seconds = time.perf_counter() - start
    status = getattr(found, "status", None)
    error = case.error(np.ravel(np.asarray(getattr(found, "x", found))))
    is_ok = getattr(status, "ok", True) and bool(np.isfinite(error))
    return (error, error / least, K.products, seconds, str(status or "unknown"), is_ok)


def _least_error(case: Case, L: Any, memo: dict[bytes, Any]) -> float:
    """Tikhonov's least error over λ. `memo` keeps the decomposition while K stays the same."""
    problem = Problem(K=aslinearoperator(case.K), b=case.b, L=aslinearoperator(L))
    if np.iscomplexobj(case.b) or not fits_densely(problem):
        return _least_by_iterating(case, L)
    fingerprint = problem.K.matvec(generic_vector(problem.K)).tobytes()
    if fingerprint not in memo:
        memo.clear()
        memo[fingerprint] = dense_decomposition(problem, AUTO_MEMORY)
    gsvd = memo[fingerprint]
    low, high = gsvd.lam_range()
    best = min(np.geomspace(low, high, 100), key=lambda lam: case.error(gsvd.solve(case.b, lam)))
    return min(case.error(gsvd.solve(case.b, lam)) for lam in best * np.geomspace(0.3, 3, 21))


def _least_by_iterating(case: Case, L: Any) -> float:
    """The least error over λ for a problem that is complex or too large to decompose."""
    with warnings.catch_warnings(action="ignore", category=SavartWarning):
        default = solve(case.K, case.b, L)

        def error(decades: float) -> float:
            lam = default.lam * 10**decades
            return case.error(solve(case.K, case.b, L, CGNE(tolerance=1e-3), lam, x0=default.x).x)

        found = minimize_scalar(error, bounds=(-3, 4), method="bounded", options={"xatol": 0.1})
    return min(float(found.fun), case.error(default.x))


def _cell(runs: list[Run], figure: str, worst: bool) -> str:
    values = [value for run in runs if np.isfinite(value := getattr(run, figure))]
    if not values:
        return "–"
    figures = [np.median(values), max(values)] if worst else [np.median(values)]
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
