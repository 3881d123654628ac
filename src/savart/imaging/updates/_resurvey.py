"""The spectrum of data that lie off the grid, which only a fit can show.

Moving the data to the pixels' centres looks like noise. Each fit takes away more of the slope that
causes it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from savart.imaging._fit import Fit
from savart.imaging._problem import Problem
from savart.imaging.noise._spectrum import NoiseSpectrum
from savart.imaging.noise._survey import survey
from savart.imaging.updates._rounds import Update
from savart.solvers import Subspace

_MOST_ROUNDS = 8
_ROUGH_SOLVER = Subspace(tolerance=0.3, max_iterations=40, max_basis=40)


class Resurvey(Update):
    def begin(self, problem: Problem) -> Problem:
        """Survey the binned data, and then rough fits."""
        model, noise, self._rounds = problem.model, problem.noise, 0
        squares = noise.used if noise.weights is None else noise.weights**2
        totals = model.scan.to_pixels(squares)
        sums = model.scan.to_pixels(np.where(noise.used, squares * problem.data, 0.0))
        means = sums / np.where(totals > 0, totals, 1)
        seen = survey(means, totals > 0, model, problem.measurement).denser(noise.cover.density)
        for _ in range(0 if model.geometry.resolves_nothing else _MOST_ROUNDS):
            guess, problem = seen.lam, replace(problem, surveyed=seen)
            seen = Fit.of(problem, _ROUGH_SOLVER.solve(problem.matrices(np.float64), guess)).survey
            if seen.lam > guess / 3:
                break
        # What a rough fit leaves is correlated, whatever the noise is.
        return replace(problem, surveyed=replace(seen, noise=NoiseSpectrum()))

    def revise(self, fit: Fit) -> dict[str, Any]:
        old, new, lam = fit.problem.survey, fit.survey, fit.solution.lam
        self._rounds += 1
        is_held = lam < 1.01 * old.least_lam and new.least_lam < old.least_lam / 2
        is_news = new.least_lam > 2 * lam or is_held or old.noise.is_white != new.noise.is_white
        is_due = is_news and fit.solution.choice and fit.solution.choice.rule.startswith("Auto")
        return {"surveyed": new} if is_due and self._rounds < _MOST_ROUNDS else {}
