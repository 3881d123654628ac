"""Leaves out the data that a fit shows to be outliers."""

from dataclasses import replace
from typing import Any

import numpy as np

from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging._problem import Problem
from savart.imaging.noise._outliers import differ_much, find_outliers, screen
from savart.imaging.updates._rounds import Update
from savart.solvers import Status

_MOST_ROUNDS = 6


class Outliers(Update):
    def begin(self, problem: Problem) -> Problem:
        measurement, scan = problem.measurement, problem.model.scan
        self._taken_back, self._for_good = np.zeros((2, *scan.shape), bool)
        self._rounds = 0
        if not scan.is_grid:
            return problem
        return replace(problem, rejected=screen(measurement, problem.model.geometry))

    def revise(self, fit: Fit) -> dict[str, Any]:
        problem, rejected, scan = fit.problem, fit.problem.rejected, fit.problem.model.scan
        measurement, residual = problem.measurement, problem.data - fit.predicted
        if (weights := measurement.weights(measurement.usable)) is not None:
            residual = np.where(measurement.usable, residual * weights, np.nan)

        def on_grid(marked: Array) -> Array:
            return scan.to_pixels(marked).astype(bool, copy=False)

        worst, suspects = scan.worst(residual, problem.noise.used)
        known = on_grid(rejected), on_grid(measurement.clipped)
        pixels = find_outliers(worst, fit.maps.predicted, *known, problem.model.geometry)
        outliers = scan.from_pixels(pixels) & suspects
        # A speck that is taken back can drag λ down and be found anew, round after round.
        self._for_good |= outliers & self._taken_back
        outliers |= self._for_good
        self.doubt = None
        if not differ_much(outliers, rejected, residual):
            return {}
        self.doubt = (
            f"The search for outliers did not settle: {np.count_nonzero(outliers ^ rejected)} "
            "pixels are still in doubt. Look at the residual and at `rejected`, and set bad areas "
            "to NaN or crop them."
        )
        self._rounds += 1
        if self._rounds >= _MOST_ROUNDS or fit.solution.status == Status.MAX_ITERATIONS:
            return {}
        self._taken_back |= rejected & ~outliers
        return {"rejected": outliers}
