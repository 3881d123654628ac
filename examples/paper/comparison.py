"""Figures 6 and 7: every method on an uneven current, with noise."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from methods import (
    best_filter,
    best_iterate,
    cutoff,
    filter_curves,
    hann_curves,
    invert,
    step_curves,
)
from report import (
    BESIDE_THE_PAPER,
    LAM_LABEL,
    draw_curves,
    draw_field_surface,
    draw_map,
    draw_profiles,
    panels,
    print_table,
)
from scenes import Scene, measure, rippled_square, uniform_square

from savart.solvers import CG, CGNE

NOISE = 0.001


def run(size: int, out: Path) -> None:
    clean, clean_alone = (
        measure(rippled_square(size), size, edges=edges) for edges in ("periodic", "closed")
    )
    repeated, alone = clean.with_noise(NOISE), clean_alone.with_noise(NOISE)
    with panels(out, 6, 1, 2) as (a, b):
        draw_map(a, np.hypot(*repeated.j) / repeated.jc, "$|J| / J_c$")
        a.set_title("a stand-in for the paper's")
        draw_field_surface(b, repeated, f"α = {NOISE}")
    compare_methods(repeated, alone, out)
    compare_edges(alone)
    compare_derivatives(clean)


def compare_methods(repeated: Scene, alone: Scene, out: Path) -> None:
    """The filters see the repeated sample, and CG the lone one, so each has the right model."""
    tikhonov, best = invert(repeated, "fft", lam="gcv"), best_filter(repeated, "fft")
    hann, windows = best_filter(repeated, "hann"), hann_curves(repeated, 2 * repeated.size)
    cg, cgne = step_curves(alone, CG, 40), step_curves(alone, CGNE, 80)
    with panels(out, 7, 3, 2) as (a, b, c, d, e, f):
        draw_profiles(a, repeated, {f"$λ_{{GCV}}$ = {tikhonov.lam:.1e}": tikhonov.jx}, "Tikhonov")
        lams = tikhonov.lam * np.logspace(-8, 8, 33)
        draw_curves(b, filter_curves(repeated, "fft", lams), LAM_LABEL)
        draw_profiles(
            c, repeated, {f"$k_c$ = {cutoff(repeated, hann.lam):.0f}": hann.jx}, "Hanning"
        )
        draw_curves(d, windows, "$k_c$")
        currents = {
            f"{width}-point derivative": best_iterate(alone, CG, cg, derivative_width=width).jx
            for width in (11, 5)
        }
        draw_profiles(e, alone, currents, f"CG, k = {cg.best:.0f}")
        draw_curves(f, cg, "k", "linear")
        f.plot(
            cgne.parameter,
            cgne.error,
            "o--",
            markevery=[cgne.error.argmin()],
            mfc="none",
            label="D of CGNE",
        )
        f.legend(fontsize="small")

    def at_cutoff(wavelength: float) -> str:
        error = repeated.error(invert(repeated, "hann", lam=wavelength).g)
        return f"{error:.1e} at kc = {cutoff(repeated, wavelength):.0f}"

    def stopped_by_itself(method: str) -> str:
        result = invert(alone, method)
        return f"{alone.error(result.g):.1e} at step {result.iterations}"

    by_eq_15 = cutoff(repeated, windows.parameter[np.nanargmin(windows.gcv)])
    unfiltered = invert(repeated, "fft", lam=0).g
    bad_start = step_curves(alone, CG, alone.size // 2, start=unfiltered)
    plain = measure(uniform_square(alone.size), alone.size, edges="closed").with_noise(NOISE)
    rows = [
        ("Tikhonov, D(λ_GCV)", "3.8e-6", f"{repeated.error(tikhonov.g):.1e}"),
        ("Tikhonov, λ_GCV/λ_D", "close to 1", f"{tikhonov.lam / best.lam:.2f}"),
        ("Hanning, least D", "9.8e-6 at kc = 131", at_cutoff(hann.lam)),
        ("Hanning, kc by Eq. 15", "fails", at_cutoff(by_eq_15)),
        ("Hanning, kc by savart", "", at_cutoff(invert(repeated, "hann").lam)),
        ("CGNE, least D", "7e-5 at step 34", cgne.least_error()),
        ("CGNE, stopped by savart", "", stopped_by_itself("cgne")),
        ("CGNE, least D, periodic K", "", step_curves(repeated, CGNE, 80).least_error()),
        ("CGNE, least D, uniform square", "", step_curves(plain, CGNE, 80).least_error()),
        ("CG, least D", "2.2e-3 at step 8", cg.least_error()),
        ("CG, stopped by Eq. 17", "step 10", stopped_by_itself("cg")),
        ("CG, least D, periodic K", "", step_curves(repeated, CG, 40).least_error()),
        ("CG, least D, uniform square", "", step_curves(plain, CG, 40).least_error()),
        ("The unfiltered inverse, D", "", f"{repeated.error(unfiltered):.1e}"),
        ("CG from there, least D", "above 1e6 for 5000 steps", bad_start.least_error()),
    ]
    print_table(f"Figure 7: α = {NOISE}", BESIDE_THE_PAPER, rows)


def compare_edges(alone: Scene) -> None:
    trials = {
        'method="fft"': (replace(alone, edges="periodic"), "fft", None),
        'edges="closed"': (alone, "auto", None),
        "sample=mask": (alone, "auto", alone.sample),
    }
    rows = []
    for name, (scene, method, sample) in trials.items():
        result = invert(scene, method, sample=sample, derivative_width=None)
        errors = scene.error(result.g), scene.current_error(result.jx, result.jy)
        rows.append((name, f"{errors[0]:.1e}", f"{errors[1]:.3f}"))
    print_table(f"The lone sample of Figure 6: α = {NOISE}", ("", "D", "error of J"), rows)


def compare_derivatives(clean: Scene) -> None:
    trials = {
        "savart's differences": ("fft", None),
        "Savitzky-Golay, 5 points": ("fft", 5),
        "Savitzky-Golay, 11 points": ("fft", 11),
        "direct kernel": ("fft-j", None),
    }
    alphas = (1e-5, NOISE, 0.01, 0.2)
    rows = []
    for name, (method, width) in trials.items():
        results = (
            invert(clean.with_noise(alpha), method, lam="gcv", derivative_width=width)
            for alpha in alphas
        )
        rows.append((name, *(f"{clean.current_error(r.jx, r.jy):.3f}" for r in results)))
    print_table("Ways to J: its error, with λ by GCV", ("", *(f"α = {a:g}" for a in alphas)), rows)
