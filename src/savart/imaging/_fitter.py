"""Chooses the way to solve, and keeps the operators of one geometry for the next solve."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from savart._types import Array
from savart.imaging._filters import Filter, check_filter, obstacle_to_filter
from savart.imaging._fit import Fit, Weighted, needs_double, solver_for
from savart.imaging._model import Model
from savart.imaging._noise import NoiseSpectrum
from savart.imaging._setup import Setup
from savart.imaging._survey import Survey
from savart.solvers import Auto, Direct, Rule
from savart.solvers._rules import resolve_lam


class Fitter:
    def __init__(self, setup: Setup, shape: tuple[int, int]) -> None:
        self.setup, self.shape = setup, shape
        self._models: dict[bool, Model] = {}

    def fit(
        self,
        data: Array,
        used: Array,
        survey: Survey,
        lam: float | Rule | None = None,
        start: Array | None = None,
    ) -> Fit:
        """Fit the `used` pixels of a stack of maps with the smooth penalty, from g = `start`."""
        setup = self.setup
        lam = resolve_lam(setup.lam) if lam is None else lam
        if not isinstance(lam, Auto):  # a rule asked for by name is the plain rule
            survey = replace(survey, noise=NoiseSpectrum())
        if setup.is_filter:
            check_filter(setup, used)
        if setup.is_filter or (setup.method == "auto" and not obstacle_to_filter(setup, used)):
            return self._filter.fit(data, lam, survey.noise)
        weighted = self.weighted(used, survey.lam if isinstance(lam, Rule) else lam)
        if setup.is_cg:
            problem = weighted.symmetric_problem(data)
        else:
            problem = weighted.problem(data, survey)
        if start is not None and self._is_hybrid:
            problem = replace(problem, x0=weighted.model.unknowns(start))
        solver = solver_for(setup, data.size, weighted.model.dtype.itemsize)
        return weighted.fit(data, solver.solve(problem, lam))

    def weighted(self, used: Array, lam: float) -> Weighted:
        """The operators for these pixels, in the precision that `lam` needs."""
        double = not self._is_hybrid or needs_double(self.setup, self.shape, lam)
        if double not in self._models:
            method = self.setup.method
            grounded = method in ("direct", "golub-kahan") or isinstance(method, Direct)
            dtype = np.float64 if double else np.float32
            self._models[double] = Model(self.setup, self.shape, dtype, grounded)
        return Weighted(self._models[double], self.setup, used)

    @property
    def _is_hybrid(self) -> bool:
        return self.setup.method in ("auto", "hybrid")

    @cached_property
    def _filter(self) -> Filter:
        return Filter(self.setup, self.shape)
