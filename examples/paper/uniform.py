"""Figures 2 to 5, and the slab: a square that carries a uniform current."""

from pathlib import Path

import numpy as np
from filters import Filter
from methods import (
    Curves,
    best_filter,
    best_iterate,
    cutoff,
    filter_curves,
    hann_curves,
    invert,
    minimise,
    step_curves,
)
from report import (
    BESIDE_THE_PAPER,
    LAM_LABEL,
    draw_curves,
    draw_field_surface,
    draw_profiles,
    panels,
    print_table,
)
from scenes import MICRON, Scene, centres, measure, uniform_square

from savart.solvers import CG

NOISE_LEVELS = (0.001, 0.01, 0.2)
SEEDS = 5


def run(size: int, out: Path) -> None:
    square = uniform_square(size)
    scene = measure(square, size)
    draw_l_curve(scene.with_noise(0.01), out)
    draw_noise_levels(scene, out)
    slab = measure(square, size, thickness=np.inf)
    compare_gcv_with_best({"sheet": scene, "slab": slab})
    compare_on_clean_data(scene, out)


def draw_l_curve(scene: Scene, out: Path) -> None:
    best = best_filter(scene, "fft").lam
    decades = np.arange(-18, 13) / 2
    curves = filter_curves(scene, "fft", best * 10**decades)
    with panels(out, 2) as (axes,):
        inset = axes.inset_axes((0.55, 0.52, 0.4, 0.36), title="linear scales")
        for panel, scale in ((axes, "log"), (inset, "linear")):
            panel.plot(curves.residual, curves.roughness, "ko-", markevery=decades == 0, mfc="none")
            panel.set(xscale=scale, yscale=scale)
        axes.set(xlabel="ρ / ‖Bz‖²", ylabel="Ω (A² / m⁴)")
        axes.set_title(f"α = 0.01; λ spans 15 decades, and the circle is $λ_D$ = {best:.1e}")


def draw_noise_levels(clean: Scene, out: Path) -> None:
    with panels(out, 3, 2, 3) as (a, b, c, d, e, f):
        for axes, alpha in zip((a, b, c, f), (0, *NOISE_LEVELS), strict=True):
            scene = clean.with_noise(alpha)
            result, best = invert(scene, "fft", lam="gcv"), best_filter(scene, "fft")
            label = f"$λ_{{GCV}}$ = {result.lam:.1e}\n$λ_D$ = {best.lam:.1e}"
            draw_profiles(axes, scene, {label: result.jx}, f"α = {alpha}")
        x = centres(scene.size) / MICRON
        inset = draw_field_surface(d, scene, f"α = {alpha}").inset_axes((-0.25, 0.75, 0.3, 0.2))
        inset.plot(x, clean.field[scene.size // 2], "k", linewidth=1)
        inset.set(xticks=[], yticks=[], xlabel="no noise")
        levels = np.linspace(0.05, 0.95, 10) * scene.g.max()
        e.contour(x, x, result.g, levels, colors="black", linewidths=0.8)
        e.set(xlim=f.get_xlim(), ylim=f.get_xlim(), aspect=1, xlabel="x (µm)", ylabel="y (µm)")
        e.set_title(f"streamlines, α = {alpha}")


def compare_gcv_with_best(scenes: dict[str, Scene]) -> None:
    rows = []
    for name, clean in scenes.items():
        for alpha in NOISE_LEVELS:
            trials = [_try_gcv(clean, alpha, seed) for seed in range(SEEDS)]
            *ratios, errors, excess = np.transpose(trials)
            spreads = (f"{np.median(r):.2f} ({r.min():.2f} to {r.max():.2f})" for r in ratios)
            costs = f"{np.median(errors):.1e}", f"{excess.max():.3f}"
            rows.append((name, str(alpha), *spreads, *costs))
    print_table(
        f"Figure 3 and the slab: median (range) of {SEEDS} draws (paper: λ_GCV/λ_D is 0.9 to 1.1)",
        ("sample", "α", "λ_GCV/λ_D", "λ_GCV/λ_T", "D(λ_GCV)", "worst D(λ_GCV)/D(λ_D)"),
        rows,
    )


def _try_gcv(clean: Scene, alpha: float, seed: int) -> tuple[float, ...]:
    """λ_D is best for g, and λ_T for the noiseless field, which is what GCV aims at."""
    scene = clean.with_noise(alpha, seed)
    chosen, sweep = invert(scene, "fft", lam="gcv"), Filter(scene, "fft")
    lam_d = minimise(lambda lam: scene.error(sweep.stream(lam)), chosen.lam)
    lam_t = minimise(lambda lam: np.sum((sweep.predicted(lam) - clean.field) ** 2), chosen.lam)
    error, least = scene.error(chosen.g), scene.error(sweep.stream(lam_d))
    return chosen.lam / lam_d, chosen.lam / lam_t, error, error / least


def compare_on_clean_data(scene: Scene, out: Path) -> None:
    square, size = uniform_square(scene.size), scene.size
    chosen, best = invert(scene, "fft", lam="gcv"), best_filter(scene, "fft")
    with panels(out, 4) as (axes,):
        lams = chosen.lam * np.logspace(-6, 22, 29)
        draw_curves(axes, filter_curves(scene, "fft", lams), LAM_LABEL)
        axes.axvline(chosen.lam, color="0.6", linestyle=":")
        axes.set_title("no noise; dotted: the λ that lam='gcv' returns")

    hann, alone = best_filter(scene, "hann"), measure(square, size, edges="closed")
    steps = step_curves(alone, CG, size // 2)
    with panels(out, 5, 2, 2) as (a, b, c, d):
        draw_profiles(a, scene, {f"$k_c$ = {cutoff(scene, hann.lam):.0f}": hann.jx}, "Hanning")
        draw_curves(b, hann_curves(scene, 50 * size), "$k_c$")
        draw_profiles(c, alone, {f"k = {steps.best:.0f}": best_iterate(alone, CG, steps).jx}, "CG")
        draw_curves(d, steps, "k")

    own, own_alone = (measure(square, size, edges=e, oversample=1) for e in ("periodic", "closed"))
    hann_best = f"{scene.error(hann.g):.1e} at kc = {cutoff(scene, hann.lam):.0f}"
    rows = [
        ("Tikhonov, D(λ_D)", "8.1e-8", f"{scene.error(best.g):.1e}"),
        ("Tikhonov, D(λ_GCV)", "below 1e-6", f"{scene.error(chosen.g):.1e}, {chosen.status}"),
        ("Hanning, least D", "below 1e-6 at kc = 1604", hann_best),
        ("CG, first step with D < 1e-6", "19", _first_good_step(steps)),
        ("the same, periodic K", "", _first_good_step(step_curves(scene, CG, 40))),
        ("CG, least D", "decades lower, at step 40725", steps.least_error()),
        ("Tikhonov, D(λ_D), data from K itself", "", f"{own.error(best_filter(own, 'fft').g):.1e}"),
        (
            "CG, least D, data from K itself",
            "",
            step_curves(own_alone, CG, size // 2).least_error(),
        ),
    ]
    print_table("Figures 4 and 5: no noise", BESIDE_THE_PAPER, rows)


def _first_good_step(curves: Curves) -> str:
    good = curves.parameter[curves.error < 1e-6]
    return f"{good[0]:.0f}" if good.size else "none"
