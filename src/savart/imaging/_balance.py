"""Gives each of several sources its own λ, so that a weak one is not smoothed away.

The evidence is greatest for λₛ = σ² γₛ / ‖Lₛxₛ‖², where γₛ is the number of degrees of freedom that
source s takes (MacKay, Neural Comput. 4, 415 (1992)). A few fits settle that. The user's λ, or the
rule for it, then scales all sources together.
"""

from dataclasses import replace

import numpy as np

from savart.imaging._fit import Fit
from savart.imaging._imaging_problem import ImagingProblem
from savart.imaging.methods import resolve_method
from savart.imaging.priors._learners import variance_in_fit

_MOST_ROUNDS = 6
_SETTLED = 1.5  # a factor on λ
_WIDEST = 1e4  # A source without signal gets this multiple of the λ that the spectrum suggests.


def with_balance(problem: ImagingProblem) -> ImagingProblem:
    """The problem with its `balance` chosen."""
    model = problem.model
    if len(model.sources) == 1 or not (lam := problem.spectrum.lam):
        return problem
    method = resolve_method("hybrid", lam)
    balance = np.ones(len(model.sources))
    most = [min(source.stiffest, _WIDEST) for source in model.sources]
    trial = replace(problem, known_spectrum=problem.spectrum, start=None)
    for _ in range(_MOST_ROUNDS):
        trial = replace(trial, balance=tuple(balance.tolist()))
        fit = Fit.of(trial, method.solve(trial, lam))
        if not fit.solution.status.ok:  # Such a fit says little, and the next would fail too.
            break
        last, balance = balance, np.clip(balance * _changes(fit), 1 / _WIDEST, most)
        if np.abs(np.log(balance / last)).max() < np.log(_SETTLED):
            break
        trial = replace(trial, start=fit.start)
    return replace(problem, balance=tuple(balance.tolist()))


def _changes(fit: Fit) -> list[float]:
    """For each source, the λ that the fit asks for over the one that it had."""
    problem = fit.problem
    coverage = problem.noise.coverage
    variance = variance_in_fit(fit)
    changes = []
    for index, part in enumerate(fit.parts):
        lam = fit.solution.lam * problem.penalty_factors[index]
        dof = problem.model.alone(index).symbols.dof(coverage.known, lam / coverage.density)
        rows = problem.regularisers[index].operator(np.float64).matvec(part.x.astype(float))
        changes.append(variance * dof / (lam * float(rows @ rows)) if rows.any() else 1.0)
    return changes
