"""Tests the model against the data, by setting one assumption free at a time."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from savart._errors import CodedWarning
from savart.imaging._fit import Fit
from savart.imaging._setup import Setup
from savart.imaging.checks._assumptions import ASSUMPTIONS, free_offset
from savart.imaging.checks._refits import CHANCE, Refitter, Trial
from savart.imaging.checks._score_test import misfits_beyond_rim, residual_structure

CODES = "height", "mask", "background", "axis"
# These free many numbers at once, and so take up other faults too.
_HANDICAPS = {"mask rim": 0.98, "background": 0.97, "mask": 0.96}
_NOTABLE = 0.02  # structure in the residual, as a share of the signal


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What `Result.check` found. Print it for a table.

    Attributes
    ----------
    trials
        One for each assumption that this map can test, the most telling first.

    Examples
    --------
    >>> import savart
    >>> disc = savart.simulate.penetrated_disc((32, 32), pixel=1e-6, height=2e-6, radius=1e-5)
    >>> result = savart.reconstruct(disc.field, pixel=1e-6, height=2e-6, sample=disc.sample)
    >>> result.check().cure
    {}
    """

    trials: tuple[Trial, ...]

    @property
    def warnings(self) -> tuple[CodedWarning, ...]:
        """The likeliest mistake, if one matters. Cure it and check again, as it may hide others."""
        return () if self._mistake is None else (self._mistake._warning,)

    @property
    def cure(self) -> Mapping[str, Any]:
        """The arguments of `savart.reconstruct` that cure it; none if nothing is wrong."""
        return {} if self._mistake is None else self._mistake.cure

    @property
    def _mistake(self) -> Trial | None:
        """A trial that is clearly worse than the best explains the same fault, and wrongly."""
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


def model_tests(setup: Setup, fit: Fit, assumptions: tuple[Any, ...] = ASSUMPTIONS) -> Check:
    if not (fit.spectrum.lam and fit.noise_level):  # Nothing was resolved.
        return Check(())
    refitter = Refitter(setup, fit)
    trials = [trial for free in assumptions for trial in free(refitter)]
    trials.sort(key=lambda trial: -trial.sigmas * _HANDICAPS.get(trial.assumption, 1.0))
    return Check(tuple(trials))


def check_model(setup: Setup, smooth: Fit, final: Fit) -> Iterator[CodedWarning]:
    """The tests that take solves are made only if the residual shows a symptom."""
    share = residual_structure(final)
    if share > _NOTABLE or misfits_beyond_rim(smooth):
        found = model_tests(setup, smooth)
    else:
        found = model_tests(setup, final, (free_offset,))
    warnings = found.warnings
    if share > _NOTABLE:
        warnings = warnings or tuple(t._warning for t in found.trials[:1] if t.sigmas > CHANCE)
        text = f"The residual has structure, {share:.0%} of the signal, so the model does not fit."
        if not warnings:
            causes = (
                "current outside the mask, a wrong height"
                if final.problem.model.region.is_masked
                else "too large a height or lam, the wrong edges"
            )
            text += f" Likely causes: {causes}, or a field from elsewhere."
        yield CodedWarning("misfit", text)
    yield from warnings


def names_a_mistake(warnings: Iterable[CodedWarning]) -> bool:
    """Whether one of these comes from the tests of the model."""
    return any(warning.code in CODES for warning in warnings)


def check_sharpness(fit: Fit) -> Iterator[CodedWarning]:
    """A sign of too great a height that needs no mask."""
    if fit.spectrum.sharpening > 2:
        yield CodedWarning(
            "too_sharp",
            "The field is sharper than currents at this height make it, unless they are "
            "point-like. The height may be too large: lower it, or use fit_height=True "
            "(--fit-height).",
        )
