"""Trials of a field from elsewhere."""

from collections.abc import Iterator

import numpy as np

from savart.imaging.checks._bench import Bench, Trial, relative_change
from savart.imaging.checks._nudge import Nudge
from savart.imaging.model._currents import differentiate

_HIGHEST_DEGREE = 3


def free_background(bench: Bench) -> Iterator[Trial]:
    """Beside a mask there is no current to make a smooth field."""
    given = bench.setup.background
    degrees = range(0 if given is None else given + 1, _HIGHEST_DEGREE + 1)
    if not (bench.geometry.is_masked and degrees):
        return
    richest = bench.refit(background=degrees[-1])
    plainer = (bench.refit(background=degree) for degree in degrees[:-1] if richest.gain > 0)
    best = next((refit for refit in plainer if refit.gain > 0.95 * richest.gain), richest)
    degree = best.cure["background"]
    yield bench.trial(
        "background",
        best,
        f"The map seems to hold a field from elsewhere: a background of degree {degree}",
        f"Give background={degree} (--background {degree}).",
    )


def free_offset(bench: Bench) -> Iterator[Trial]:
    """Without a mask, only a uniform Bz shows: it takes unlikely currents around the frame."""
    fit, setup = bench.fit, bench.setup
    if fit.problem.noise.fits_offset or fit.problem.weights or not bench.geometry.shows_offset:
        return
    nudge, model = Nudge(fit), fit.problem.model
    x = fit.problem.fit_of_one(nudge.lam)
    offset, sigmas = nudge.amount(np.ones(fit.problem.data.shape), x)
    if sigmas < 1:
        yield Trial("background", float(sigmas))
        return
    moved, currents = differentiate(model, model.stream(x * offset)), differentiate(model, fit.wide)
    applied = float(np.sum(setup.applied_field) + offset)
    yield Trial(
        "background",
        float(sigmas),
        relative_change(moved, currents),
        {"applied_field": applied},
        f"The map seems to hold a field from elsewhere, such as an offset or a wire beyond the "
        f"frame: taking away {offset:.3g} {setup.unit}",
        "If you know that field, give applied_field (--applied-field). If not, give a `sample` "
        'mask with background=1 (--mask, --background 1), or penalty="auto" (--penalty auto).',
    )
