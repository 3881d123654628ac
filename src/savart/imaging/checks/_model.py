"""Tests the model against the data, by freeing one assumption at a time."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from savart.imaging._fit import Fit
from savart.imaging._setup import Setup
from savart.imaging.checks._bench import CHANCE, FITS_BETTER, Bench, Trial
from savart.imaging.checks._free_background import free_background, free_offset
from savart.imaging.checks._free_mask import free_mask
from savart.imaging.checks._free_sensor import free_axis, free_height
from savart.imaging.checks._residual import strains_rim, structure

FREEDOMS = free_height, free_mask, free_background, free_offset, free_axis
_COST_NO_SOLVE = (free_offset,)
# These free many numbers at once, and so take up other faults too.
_HANDICAPS = {"mask rim": 0.98, "background": 0.97, "mask": 0.96}
_NOTABLE = 0.02  # of the signal


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What `Result.check` found. Print it for a table.

    Attributes
    ----------
    trials
        One for each assumption that this map can test, the most telling first.
    """

    trials: tuple[Trial, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The likeliest mistake, if one matters. Cure it and check again, as it may hide others."""
        return () if self._mistake is None else (self._mistake._words,)

    @property
    def cure(self) -> Mapping[str, Any]:
        """The arguments of `savart.reconstruct` that cure it; none if nothing is wrong."""
        return {} if self._mistake is None else self._mistake.cure

    @property
    def _mistake(self) -> Trial | None:
        """What the best trial explains, a worse one explains only in part, and wrongly."""
        best, *others = self.trials or [Trial("")]
        rivals = [t for t in others if t.sigmas > 0.9 * best.sigmas and t.assumption != "mask"]
        return next((trial for trial in (best, *rivals) if trial.matters), None)

    def __repr__(self) -> str:
        if not self.trials:
            return "This map can test no assumption. A `sample` mask lets it test most."
        rows = [f"{t.assumption:14}{t.sigmas:7.1f}{t.change:13.1%}" for t in self.trials]
        verdict = self.warnings or [
            "The model does not fit exactly, but freeing the likeliest assumption hardly moves J."
            if self.trials[0].sigmas > CHANCE
            else "No assumption that this map can test is at fault."
        ]
        return "\n".join([f"{'set free':14}{'sigmas':>7}{'change in J':>13}", *rows, *verdict])


def try_assumptions(setup: Setup, fit: Fit, freedoms: tuple[Any, ...] = FREEDOMS) -> Check:
    """Scattered points, and a fit that resolved nothing, can test none."""
    if not (fit.problem.model.scan.is_grid and fit.survey.lam and fit.noise_level):
        return Check(())
    bench = Bench(setup, fit)
    trials = [trial for free in freedoms for trial in free(bench)]
    trials.sort(key=lambda trial: -trial.sigmas * _HANDICAPS.get(trial.assumption, 1.0))
    return Check(tuple(trials))


def check_model(setup: Setup, smooth: Fit, final: Fit) -> Iterator[str]:
    """The trials that take solves are made only if the residual shows a symptom."""
    share = structure(final)
    if share > _NOTABLE or strains_rim(smooth):
        found = try_assumptions(setup, smooth)
    else:
        found = try_assumptions(setup, final, _COST_NO_SOLVE)
    doubts = found.warnings
    if share > _NOTABLE:
        doubts = doubts or tuple(t._words for t in found.trials[:1] if t.sigmas > CHANCE)
        causes = (
            "current outside the mask, a wrong height, or a field from elsewhere"
            if final.problem.model.geometry.is_masked
            else "too large a height or lam, the wrong edges, or a field from elsewhere"
        )
        yield (
            f"The residual has structure, {share:.0%} of the signal, so the model does not fit."
            + f" Likely causes: {causes}." * (not doubts)
        )
    yield from doubts


def names_a_mistake(warnings: Iterable[str]) -> bool:
    """Whether the trials have spoken in these."""
    return any(FITS_BETTER in warning for warning in warnings)
