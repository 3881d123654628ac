"""Sets one assumption free at a time, and decides whether the data single out one as the fault."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from savart._errors import CodedWarning
from savart.imaging._fit import Fit
from savart.imaging._setup import Setup
from savart.imaging.checks._trials import Tester, Trial, make_trials
from savart.imaging.fitting._score_test import CHANCE, NOTABLE, needs_trials, residual_structure
from savart.imaging.magnets._magnet import MagnetLayer

# What the user is told if a trial is to blame. The first word of each key is the warning's code.
_FAULTS = {
    "height": "The height seems wrong",
    "tilt": "The scan plane seems to be tilted",
    "mask position": "The mask seems to miss the sample",
    "mask rim": "The mask seems too small",
    "mask": "Current seems to flow outside the mask",
    "contacts": "Current seems to enter or leave the plane",
    "background": "The map seems to hold a field from elsewhere",
    "axis": "The sensor's axis seems wrong",
    "direction": "The magnet's direction seems wrong",
    "depth": "A source's depth seems wrong",
    "magnet": "The sample seems to be magnetised in its plane",
    "anisotropy_field": "The sensor seems to feel the in-plane field",
}
CODES = {assumption.split()[0] for assumption in _FAULTS}
_UNEXPLAINED = CodedWarning(
    "misfit",
    "The map holds a field that sources within the mask cannot make, and no one mistake explains "
    "most of it. Look at the residual. The cause may be an uneven sensor, sources outside "
    "the mask, or several mistakes at once; `result.check()` shows how much each would explain.",
)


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
            "No assumption that this map can test has a fault that matters."
        ]
        return "\n".join([f"{'set free':17}{'sigmas':>7}{'change in J':>13}", *rows, *verdict])


def model_tests(setup: Setup, fit: Fit) -> Check:
    """Make the trials, rank them, and name the fault if it moves J or spoils the residual."""
    tester = Tester(setup, fit)
    if not (_resolves_something(fit) and (trials := make_trials(tester))):
        return Check(())
    unmasked = tester.trial("mask", tester.unmasked, {})
    misfit = max(trial.sigmas**2 for trial in (unmasked, *trials))  # all that is not noise, in χ²
    # Any parameter takes up some of a misfit, whatever the cause. Charge each what those outside
    # the mask take up on average, but no more than the Bayesian information criterion does.
    charge = min(misfit / max(unmasked._freed, 1), np.log(fit.problem.data.size))
    merits = {trial: trial.sigmas**2 - charge * trial._freed for trial in trials}
    best, *others = trials = sorted(trials, key=lambda trial: -merits[trial])
    # What the best trial leaves unexplained could tip the balance, and so could chance.
    unexplained = max(misfit - best.sigmas**2, best._left)
    least = max(merits[best] - max(unexplained, CHANCE**2 / 2), 0)
    rivals = [t for t in others if merits[t] > least and _code(t) != _code(best)]
    is_explained = unexplained <= best.sigmas**2
    suspects = [best, *rivals] if is_explained else [best, unmasked]
    is_visible = any(t.sigmas > CHANCE for t in suspects) and residual_structure(fit) > NOTABLE
    if not (is_visible or any(t.matters for t in suspects)):
        return Check(tuple(trials))
    moved = "the result" if setup.magnets else "J"
    return Check(tuple(trials), (_blame(best, rivals, moved) if is_explained else _UNEXPLAINED,))


def _resolves_something(fit: Fit) -> bool:
    return bool(fit.spectrum.lam and fit.noise_level)


def _code(trial: Trial) -> str:
    return trial.assumption.split()[0]


def _blame(best: Trial, rivals: list[Trial], moved: str) -> CodedWarning:
    if rivals:
        causes = "; ".join(
            f"{t._remedy}, which moves {moved} by {t.change:.0%}" for t in (best, *rivals)
        )
        text = f"The model does not fit, and the data cannot tell these causes apart: {causes}."
        return CodedWarning("misfit", text + " Check each against what you know.")
    text = (
        f"{_FAULTS[best.assumption]}: {best._remedy} fits the map better, by {best.sigmas:.0f} "
        f"sigmas, and moves {moved} by {best.change:.0%}. {best._advice}"
    )
    return CodedWarning(_code(best), text, best.cure)


def check_model(setup: Setup, smooth: Fit, final: Fit) -> Iterator[CodedWarning]:
    """The trials that take solves are made only if the residual shows a symptom."""
    if not _resolves_something(smooth):
        return
    model = smooth.problem.model
    share = residual_structure(final)
    has_structure = share > NOTABLE
    if model.region.is_masked and not needs_trials(smooth, has_structure):
        return
    if not model.region.is_masked and model.sensor.components == 1:
        warnings = model_tests(setup, final).warnings  # These trials seldom take a solve.
    elif has_structure or model.region.is_masked:
        warnings = model_tests(setup, smooth).warnings
    else:
        warnings = ()
    if has_structure and not any(warning.code == "misfit" for warning in warnings):
        text = f"The residual has structure, {share:.0%} of the signal, so the model does not fit."
        advice = "" if warnings else " Look at it, and check the height, lam and edges."
        yield CodedWarning("misfit", text + advice)
    yield from warnings


def names_a_mistake(warnings: Iterable[CodedWarning]) -> bool:
    """Whether these show that the trials have been made."""
    return any(warning.code in {*CODES, "misfit"} for warning in warnings)


def check_sharpness(fit: Fit) -> Iterator[CodedWarning]:
    """A sign of too great a height that needs no mask."""
    model = fit.problem.model
    spectrum = fit.spectrum
    if model.nearest_level is not model:
        spectrum = replace(fit.problem, model=model.nearest_level, known_spectrum=None).spectrum
    # Thin wires and the walls of domains can pass for a little too sharp. With a mask, the trial of
    # the height is the better judge.
    has_magnet = any(isinstance(source, MagnetLayer) for source in model.sources)
    if spectrum.sharpening > (4 if has_magnet or model.region.is_masked else 2):
        yield CodedWarning(
            "too_sharp",
            "The field is sharper than sources at this height make it, unless they are "
            "point-like. The height may be too large: lower it, or use fit_height=True "
            "(--fit-height).",
        )
