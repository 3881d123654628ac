"""Map the error over λ and the step count k, and draw each hybrid's path across the map."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import savart
from savart.problems import Case, deblurring
from savart.solvers import Count

PATHS = {
    "subspace hybrid": ("hybrid", "auto"),
    "Golub-Kahan": ("golub-kahan", "auto"),
    "Golub-Kahan, adaptive weighted GCV": ("golub-kahan", "wgcv"),
}


def errors_by_step(case: Case, lam: float, steps: int) -> np.ndarray:
    """The error of each CGNE iterate. With L = I, every hybrid has these at a fixed λ."""
    solution = savart.solve(case.K, case.b, None, "cgne", lam, stop=Count(steps), truth=case.x)
    return np.pad(solution.history.error, (0, steps - solution.iterations), mode="edge")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=128, help="pixels along each side")
    parser.add_argument("--out", type=Path, default=Path(), help="folder for the picture")
    options = parser.parse_args()

    case = deblurring(options.size, noise=0.03)
    lams, steps = np.geomspace(1e-6, 1, 25), np.arange(1, 201)
    errors = np.array([errors_by_step(case, lam, steps.size) for lam in lams])
    row, column = np.unravel_index(np.argmin(errors), errors.shape)
    print(f"{'best on the map':36} lam {lams[row]:.2e}  k {steps[column]:3}  {errors.min():.3f}")

    figure = Figure(figsize=(8, 5.5), layout="constrained")
    axes = figure.subplots()
    levels = np.geomspace(1, 2, 15)
    filled = axes.contourf(steps, lams, errors / errors.min(), levels, cmap="Greys", extend="max")
    figure.colorbar(filled, label="error / least error", format="%.2f")
    for name, (method, rule) in PATHS.items():
        solution = savart.solve(case.K, case.b, None, method, rule, truth=case.x)
        path = solution.history
        axes.plot(np.arange(1, path.lam.size + 1), path.lam, "-o", markevery=[-1], label=name)
        print(f"{name:36} lam {solution.lam:.2e}  k {solution.iterations:3}  {path.error[-1]:.3f}")
    early = savart.solve(case.K, case.b, method="cgne")
    axes.plot(early.iterations, lams[0], "^", clip_on=False, label="CGNE, λ = 0, stopped early")
    axes.set(xscale="log", yscale="log", xlabel="k", ylabel="λ", ylim=lams[[0, -1]])
    axes.legend(loc="upper right")
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "lam_k_plane.png")


if __name__ == "__main__":
    main()
