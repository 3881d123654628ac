"""Figure 8: a strip that screens a weak field."""

from dataclasses import replace
from pathlib import Path

from methods import best_filter, best_iterate, invert, step_curves
from report import draw_profiles, panels, print_table
from scenes import MICRON, Scene, ScreeningStrip, centres

from savart import Result
from savart.solvers import CG

HEIGHT = 3 * MICRON


def run(size: int, out: Path) -> None:
    strip = ScreeningStrip(size)
    alone, repeated = strip.scene(HEIGHT), strip.scene(HEIGHT, neighbours=100)
    results = _papers_methods(alone)
    with panels(out, 8) as (axes,):
        draw_profiles(axes, alone, {name: result.jx for name, result in results.items()})
        inset = axes.inset_axes((0.5, 0.1, 0.3, 0.24), title="$B_z$ (mT) at z = 0")
        y = centres(size, 4)
        inset.plot(y / MICRON, 1e3 * strip.field(y, 0.0), "k", linewidth=1)

    rows = [_row(name, "lone strip", alone, result) for name, result in results.items()]
    sharp = invert(alone, "fft", lam="gcv", derivative_width=None)
    rows.append(_row("Tikhonov, savart's differences", "lone strip", alone, sharp))
    for name, result in _papers_methods(repeated).items():
        rows.append(_row(name, "repeated strip", repeated, result))
    noisy = replace(alone.with_noise(0.001), edges="open")
    masked = invert(noisy, "auto", sample=noisy.sample, derivative_width=None)
    rows.append(_row("sample=mask", "lone strip, α = 0.001", noisy, masked))
    print_table(
        "Figure 8: the screening strip (paper: all three methods lie on the exact profile)",
        ("method", "data", "D", "error of J", "peak J / true peak"),
        rows,
    )


def _papers_methods(scene: Scene) -> dict[str, Result]:
    return {
        "Tikhonov": invert(scene, "fft", lam="gcv"),
        "Hanning": best_filter(scene, "hann"),
        "CG": best_iterate(scene, CG, step_curves(scene, CG, scene.size // 4)),
    }


def _row(method: str, data: str, scene: Scene, result: Result) -> tuple[str, ...]:
    error, peak = scene.current_error(result.jx, result.jy), result.jx.max() / scene.j.max()
    return method, data, f"{scene.error(result.g):.1e}", f"{error:.2f}", f"{peak:.2f}"
