"""Figures 9 and 10: the sensor's height, and a wrong guess at it."""

from pathlib import Path

import numpy as np
from methods import best_filter, invert
from report import LAM_LABEL, draw_profiles, panels, print_table
from scenes import MICRON, measure, uniform_square

HEIGHTS = (1, 2, 3, 5, 7, 10, 15, 20)
GUESSES = (1, 3, 5, 5.5, 6)


def run(size: int, out: Path) -> None:
    sweep_heights(size, out)
    guess_heights(size, out)


def sweep_heights(size: int, out: Path) -> None:
    alphas = (0, 0.001)
    lams, errors = np.empty((2, len(HEIGHTS), len(alphas)))
    for row, height in enumerate(HEIGHTS):
        clean = measure(uniform_square(size), size, height=height * MICRON)
        for column, alpha in enumerate(alphas):
            best = best_filter(clean.with_noise(alpha), "fft")
            lams[row, column], errors[row, column] = best.lam, clean.error(best.g)
    with panels(out, 9, 1, 2) as both:
        series = ((errors, "o-", "D($λ_D$)"), (lams, "^-", f"best {LAM_LABEL}"))
        for axes, (values, style, label) in zip(both, series, strict=True):
            axes.semilogy(HEIGHTS, values, style, label=[f"α = {alpha}" for alpha in alphas])
            axes.set(xlabel="z (µm)", ylabel=label)
            axes.legend()
    print_table(
        "Figure 9: the height (paper: D rises with it, and λ_D does not)",
        ("z (µm)", *(f"{name}, α = {alpha}" for name in ("D", "λ_D") for alpha in alphas)),
        [
            (str(height), *(f"{value:.1e}" for value in values))
            for height, values in zip(HEIGHTS, np.hstack([errors, lams]), strict=True)
        ],
    )


def guess_heights(size: int, out: Path) -> None:
    scene = measure(uniform_square(size), size)
    results = {guess: invert(scene, "fft", lam="gcv", height=guess * MICRON) for guess in GUESSES}
    with panels(out, 10) as (axes,):
        currents = {f"$z_g$ = {guess} µm": result.jx for guess, result in results.items()}
        draw_profiles(axes, scene, currents, f"true height {scene.height / MICRON:g} µm")

    # In the lower half of the middle column the true Jx is +Jc or zero.
    half = slice(size // 2), size // 2
    inside, rows = scene.sample[half], []
    for guess, result in results.items():
        profile = result.jx[half] / scene.jc
        figures = np.median(profile[inside]), profile.max(), profile[~inside].min()
        rows.append((str(guess), *(f"{value:.2f}" for value in figures)))
    print_table(
        "Figure 10: a wrong height (paper: too low blurs J; too high gives spikes and backflow)",
        ("guess (µm)", "median J/Jc inside", "peak J/Jc", "least J/Jc outside"),
        rows,
    )
