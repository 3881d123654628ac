"""Leaves out the data that a fit shows to be outliers."""

from dataclasses import replace
from typing import Any

import numpy as np

from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging._problem import Problem
from savart.imaging.noise._outliers import differ_much, find_outliers, looks_rough, screen
from savart.imaging.updates._rounds import Update
from savart.solvers import Status

_MOST_ROUNDS, _MOST_SKETCHES = 6, 4


class Outliers(Update):
    def begin(self, problem: Problem) -> Problem:
        """A sketch of the fit finds nearly all, and costs far less than a solve."""
        measurement, model = problem.measurement, problem.model
        self._forget(model.scan.shape)
        if not (model.scan.is_grid and looks_rough(measurement)) or model.geometry.resolves_nothing:
            return problem
        problem = replace(problem, rejected=screen(measurement, model.geometry))
        for _ in range(_MOST_SKETCHES):
            field = problem.sketch.field()
            if (outliers := self._search(problem, field, field)) is None:
                break
            problem = replace(problem, rejected=outliers)
        self._forget(model.scan.shape)
        return problem

    def revise(self, fit: Fit) -> dict[str, Any]:
        outliers, self.doubt = self._search(fit.problem, fit.predicted, fit.maps.predicted), None
        if outliers is None:
            return {}
        self.doubt = (
            "The search for outliers did not settle: "
            f"{np.count_nonzero(outliers ^ fit.problem.rejected)} pixels are still in doubt. Look "
            "at the residual and at `rejected`, and set bad areas to NaN or crop them (--crop)."
        )
        self._rounds += 1
        if self._rounds >= _MOST_ROUNDS or fit.solution.status == Status.MAX_ITERATIONS:
            return {}
        return {"rejected": outliers}

    def _forget(self, shape: tuple[int, ...]) -> None:
        self._taken_back, self._for_good = np.zeros((2, *shape), bool)
        self._rounds = 0

    def _search(self, problem: Problem, predicted: Array, on_pixels: Array) -> Array | None:
        """The data to leave out, unless they are as good as those left out now."""
        measurement, rejected, scan = problem.measurement, problem.rejected, problem.model.scan
        residual = problem.data - predicted
        if (weights := measurement.weights(measurement.usable)) is not None:
            residual = np.where(measurement.usable, residual * weights, np.nan)

        def on_grid(marked: Array) -> Array:
            return scan.to_pixels(marked).astype(bool, copy=False)

        worst, suspects = scan.worst(residual, problem.noise.used)
        known = on_grid(rejected), on_grid(measurement.clipped)
        pixels = find_outliers(worst, on_pixels, *known, problem.model.geometry)
        outliers = scan.from_pixels(pixels) & suspects
        # A speck that is taken back can drag λ down and be found anew, round after round.
        self._for_good |= outliers & self._taken_back
        outliers |= self._for_good
        if not differ_much(outliers, rejected, residual):
            return None
        self._taken_back |= rejected & ~outliers
        return outliers
