"""Deblur a picture, a problem without magnetism, by three kinds of regularisation."""

import argparse
from pathlib import Path

import pylops
from matplotlib.figure import Figure

import savart
from savart.problems import deblurring


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=128, help="pixels along each side")
    parser.add_argument("--out", type=Path, default=Path(), help="folder for the picture")
    options = parser.parse_args()

    case = deblurring(options.size, blur=2.0, noise=0.03)
    gradient = pylops.Gradient(case.shape, kind="forward")
    solutions = {
        "CGNE, stopped early": savart.solve(case.K, case.b, method="cgne"),
        "penalty on x": savart.solve(case.K, case.b, method="golub-kahan"),
        "penalty on its gradient": savart.solve(case.K, case.b, gradient, method="hybrid"),
    }
    pictures = {"truth": case.x, "data": case.b}
    for name, solution in solutions.items():
        pictures[name] = solution.x
        print(
            f"{name:24} lam {solution.lam:.2e}  steps {solution.iterations:3}  "
            f"error {case.error(solution.x):.3f}"
        )

    figure = Figure(figsize=(15, 3.5), layout="constrained")
    for axes, (name, x) in zip(figure.subplots(1, len(pictures)), pictures.items(), strict=True):
        axes.imshow(x.reshape(case.shape), cmap="gray", vmin=-0.1, vmax=1.1)
        axes.set(title=f"{name}\nerror {case.error(x):.3f}", xticks=[], yticks=[])
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "deblurring.png")


if __name__ == "__main__":
    main()
