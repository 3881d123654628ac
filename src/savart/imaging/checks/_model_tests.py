"""Sets one assumption free at a time, and decides whether the data single out one as the fault."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from savart._errors import CodedWarning
from savart.imaging._fit import Fit
from savart.imaging._setup import Setup
from savart.imaging.checks._assumptions import ASSUMPTIONS, free_offset
from savart.imaging.checks._refits import CHANCE, Refitter, Trial
from savart.imaging.checks._score_test import needs_trials, residual_structure

CODES = "height", "mask", "background", "axis", "anisotropy_field"
_NOTABLE = 0.02  # structure in the residual, as a share of the signal


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What `Result.check` found. Print it for a table.

    Attributes
    ----------
    trials
        One for each assumption that this map can test, the most telling first.
    warnings
        The fault, if one matters. Cure it and check again, as it may hide others.

    Examples
    --------
    >>> import savart
    >>> disc = savart.simulate.penetrated_disc((32, 32), pixel=1e-6, height=2e-6, radius=1e-5)
    >>> result = savart.reconstruct(disc.field, pixel=1e-6, height=2e-6, sample=disc.sample)
    >>> result.check().cure
    {}
    """

    trials: tuple[Trial, ...]
    warnings: tuple[CodedWarning, ...] = ()

    @property
    def cure(self) -> Mapping[str, Any]:
        """The arguments of `savart.reconstruct` to change, if the data single out one fault."""
        return self.warnings[0].cure if self.warnings else {}

    def __repr__(self) -> str:
        if not self.trials:
            return "This map can test no assumption. A `sample` mask lets it test most."
        rows = [f"{t.assumption:17}{t.sigmas:7.1f}{t.change:13.1%}" for t in self.trials]
        verdict = self.warnings or [
            "The model does not fit exactly, but freeing the likeliest assumption hardly moves J."
            if self.trials[0].sigmas > CHANCE
            else "No assumption that this map can test is at fault."
        ]
        return "\n".join([f"{'set free':17}{'sigmas':>7}{'change in J':>13}", *rows, *verdict])


def model_tests(setup: Setup, fit: Fit, assumptions: tuple[Any, ...] = ASSUMPTIONS) -> Check:
    """Make the trials, rank them, and judge them."""
    if not (fit.spectrum.lam and fit.noise_level):  # Nothing was resolved.
        return Check(())
    refitter = Refitter(setup, fit)
    trials = [trial for free in assumptions for trial in free(refitter)]
    if not trials:
        return Check(())
    unmasked = refitter.trial("mask", refitter.unmasked, {})
    misfit = max(trial._gain for trial in (unmasked, *trials))
    # Any parameter takes up some of a misfit, whatever the cause. Charge each what those outside
    # the mask take up on average, but no more than Schwarz's criterion (BIC) does.
    charge = min(misfit / max(unmasked._freed, 1), np.log(fit.problem.data.size))
    merits = {trial: trial._gain - charge * trial._freed for trial in trials}
    best, *others = trials = sorted(trials, key=lambda trial: -merits[trial])
    # What the best trial leaves unexplained could tip the balance, and so could chance.
    least = max(merits[best] - max(misfit - best._gain, CHANCE**2), 0)
    rivals = [t for t in others if merits[t] > least and t._code != best._code]
    if best._gain < misfit / 2:
        warnings = [_unexplained(best, misfit)] if unmasked.matters or best.matters else []
    else:
        warnings = [_blame(best, rivals)] if any(t.matters for t in (best, *rivals)) else []
    return Check(tuple(trials), tuple(warnings))


def _blame(best: Trial, rivals: list[Trial]) -> CodedWarning:
    if rivals:
        causes = "; ".join(f"{t._remedy} ({t.sigmas:.0f} sigmas)" for t in (best, *rivals))
        change = max(trial.change for trial in (best, *rivals))
        return CodedWarning(
            best._code,
            "The model does not fit, and the data cannot tell why. These improve it about "
            f"equally: {causes}. They move J by up to {change:.0%}. "
            "Check each against what you know of the measurement.",
        )
    return CodedWarning(
        best._code,
        f"{best._fault}: {best._remedy} fits the map better, by {best.sigmas:.0f} sigmas, and "
        f"moves J by {best.change:.0%}. {best._advice}".rstrip(),
        best.cure,
    )


def _unexplained(best: Trial, misfit: float) -> CodedWarning:
    text = (
        "The map holds a field that currents within the mask cannot make, and no one assumption "
        "explains most of it. "
    )
    if best.sigmas > CHANCE:
        text += f"The best trial, {best._remedy}, explains {best._gain / misfit:.0%}. "
    return CodedWarning(
        "misfit",
        text + "Look at the residual. The cause may be an uneven sensor, weak currents outside "
        "the mask, or several mistakes at once. Without the mask the same field would only be "
        "taken for currents.",
    )


def check_model(setup: Setup, smooth: Fit, final: Fit) -> Iterator[CodedWarning]:
    """The trials that take solves are made only if the residual shows a symptom."""
    share = residual_structure(final)
    has_structure = share > _NOTABLE
    is_masked = smooth.problem.model.region.is_masked
    if is_masked and not needs_trials(smooth, has_structure):
        return
    if is_masked or has_structure:
        warnings = model_tests(setup, smooth).warnings
    else:
        warnings = model_tests(setup, final, (free_offset,)).warnings
    if has_structure and not any(warning.code == "misfit" for warning in warnings):
        text = f"The residual has structure, {share:.0%} of the signal, so the model does not fit."
        if not warnings:
            text += " Look at it, and check the height, lam, edges and background."
        yield CodedWarning("misfit", text)
    yield from warnings


def names_a_mistake(warnings: Iterable[CodedWarning]) -> bool:
    """Whether these show that the tests of the model have been made."""
    return any(warning.code in (*CODES, "misfit") for warning in warnings)


def check_sharpness(fit: Fit) -> Iterator[CodedWarning]:
    """A sign of too great a height that needs no mask."""
    if fit.spectrum.sharpening > 2:
        yield CodedWarning(
            "too_sharp",
            "The field is sharper than currents at this height make it, unless they are "
            "point-like. The height may be too large: lower it, or use fit_height=True "
            "(--fit-height).",
        )
