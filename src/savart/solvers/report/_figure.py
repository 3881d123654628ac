"""The picture of a solution."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from savart._types import Array
from savart.solvers._solution import History, Solution
from savart.solvers.choice._family import Family, SpectralFamily
from savart.solvers.choice._rules import Choice
from savart.solvers.report._variance import SolvedProblem

_ACROSS = 3  # panels in a row
_DECADES = 7  # of λ that are shown on each side of the chosen one
_CHOSEN: dict[str, Any] = {"color": "tab:red", "linestyle": "--", "linewidth": 1}


def draw(solution: Solution, solved: SolvedProblem | None, figure: Figure | None) -> Figure:
    panels = list(_panels(solution, solved))
    across = 2 if len(panels) == 4 else min(len(panels), _ACROSS)
    rows = -(-len(panels) // across)
    figure = figure or Figure(figsize=(4.2 * across, 0.4 + 3.2 * rows), layout="constrained")
    for place, panel in enumerate(panels, start=1):
        panel(figure.add_subplot(rows, across, place))
    lams = ", ".join(f"{lam:.3g}" for lam in np.atleast_1d(solution.lam))
    figure.suptitle(f"λ = {lams}: {solution.status.replace('_', ' ')}")
    return figure


def _panels(solution: Solution, solved: SolvedProblem | None) -> Iterator[Callable[[Axes], None]]:
    family = solution.family
    choice = solution.choice
    lam = float(np.max(solution.lam))
    yield partial(_lines, {"x": solution.x}, "Solution", "unknown")
    if solved is not None:
        data, misfit = solved.data_and_misfit()
        if family is None and choice is None:
            yield partial(_lines, {"data": data, "fit": data - misfit}, "Weighted data", "datum")
        yield partial(_lines, {"b − Kx": misfit}, "Weighted residual", "datum")
    if choice is not None:
        yield partial(_rule, choice)
    if family is not None and lam > 0:
        yield partial(_l_curve, family, choice.lam if choice else lam)
    if solution.history is not None:
        yield partial(_history, solution.history, solution.iterations)
    if isinstance(family, SpectralFamily) and solution.iterations == 0:
        yield partial(_picard, family, lam)


def _lines(curves: dict[str, Array], title: str, index: str, axes: Axes) -> None:
    for label, values in curves.items():
        if np.iscomplexobj(values):
            axes.plot(values.real, linewidth=1, label=f"Re {label}")
            axes.plot(values.imag, linewidth=1, label=f"Im {label}")
        else:
            axes.plot(values, linewidth=1, label=label)
    axes.set(title=title, xlabel=index)
    axes.legend(loc="upper right")


def _rule(choice: Choice, axes: Axes) -> None:
    near = np.abs(np.log10(choice.lams / choice.lam)) < _DECADES
    scores = np.where(np.isfinite(choice.scores), choice.scores, np.nan)[near]
    axes.semilogx(choice.lams[near], scores)
    axes.axvline(choice.lam, **_CHOSEN)
    if np.isfinite(scores).any() and np.nanmax(scores) > 30 * np.nanmin(scores) > 0:
        axes.set_yscale("log")
    axes.set_title(choice.rule, parse_math=False)
    axes.set(xlabel="λ", ylabel="score")


def _l_curve(family: Family, lam: float, axes: Axes) -> None:
    low, high = family.bounds
    ends = np.clip(low, 1e-8 * lam, lam), np.clip(high, lam, 1e5 * lam)
    lams = np.r_[np.geomspace(*ends, 200), lam]  # The last point marks the chosen λ.
    residual, penalty = np.sqrt(np.maximum([family.residual(lams), family.penalty(lams)], 0))
    shown = (residual > 0) & (penalty > 1e-3 * penalty[-1])
    axes.plot(residual[:-1][shown[:-1]], penalty[:-1][shown[:-1]])
    axes.plot(residual[-1], penalty[-1], "o", color=_CHOSEN["color"])
    scale = "log" if shown.any() else "linear"
    axes.set(title="L-curve", xlabel="‖Kx − b‖", ylabel="‖Lx‖", xscale=scale, yscale=scale)
    axes.tick_params(which="minor", labelbottom=False)


def _numbered(values: Array) -> tuple[Array, Array]:
    """The numbers from 1, and the values that a logarithmic axis can show."""
    return np.arange(1, values.size + 1), np.where(values > 0, values, np.nan)


def _history(history: History, chosen: int, axes: Axes) -> None:
    curves = {"λ": history.lam, "‖Kx − b‖": history.residual, "‖Lx‖": history.penalty}
    shown = {f"{name} / last": y / y[-1] for name, y in curves.items() if y.size and y[-1] > 0}
    if np.isfinite(history.error).any():
        shown["error"] = history.error
    for label, values in shown.items():
        axes.semilogy(*_numbered(values), label=label)
    axes.axvline(chosen, **_CHOSEN)
    axes.set(title="History", xlabel="step")
    if shown:
        axes.legend(loc="upper right")


def _picard(family: SpectralFamily, lam: float, axes: Axes) -> None:
    modes = family.data
    penalised = family.data.mu2 > 0
    values = np.sqrt(modes.sigma2[penalised] / modes.mu2[penalised])
    order = np.argsort(-values)
    values, parts = values[order], np.sqrt(modes.power[penalised])[order]
    for label, y in {"σ": values, "|uᵀb|": parts, "|uᵀb| / σ": parts / values}.items():
        axes.plot(*_numbered(y), ".", ms=3, label=label)
    axes.axvline(np.count_nonzero(values**2 > lam) + 0.5, **_CHOSEN)
    axes.set(title="Picard plot", xlabel="mode", yscale="log" if values.size else "linear")
    axes.legend(loc="upper left")
