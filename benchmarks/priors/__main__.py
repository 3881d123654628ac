"""The error of J under each prior, on thirteen kinds of scene in five conditions."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scenes import CONDITIONS, SCENES, UM, error, make

import savart

WAYS = {
    "mirrored filter": {"method": "fft", "edges": "mirror"},
    "smooth": {},
    "auto": {"penalty": "auto"},
}
# These currents are singular, or as good as, so they are compared at half the resolution.
SINGULAR = ("meissner", "flake", "vortices", "domains")
DRAWN = ("transport", "bean", "traces", "domains", "smooth_flow")


def invert(truth, height):
    with warnings.catch_warnings(action="ignore", category=savart.SavartWarning):
        return [
            savart.reconstruct(truth.field, pixel=UM, height=height * UM, **way)
            for way in WAYS.values()
        ]


def errors_of(scene, condition, seed):
    truth = make(scene, *condition, seed)
    blur = 2.0 if scene.__name__ in SINGULAR else 1.0
    return [error(truth, result, blur) for result in invert(truth, condition[1])]


def row(name, errors):
    means = np.exp(np.log(errors).mean(axis=0))
    worst = (errors[:, 2:] / errors[:, :2]).max(axis=0)
    cells = [name, *(f"{mean:.3f}" for mean in means), *(f"{ratio:.2f}" for ratio in worst[::-1])]
    print("| " + " | ".join(cells) + " |", flush=True)


def draw(path, seed):
    figure = Figure(figsize=(9, 7.6), layout="constrained")
    axes = figure.subplots(1 + len(WAYS), len(DRAWN), subplot_kw={"xticks": [], "yticks": []})
    for column, scene in zip(axes.T, (s for s in SCENES if s.__name__ in DRAWN), strict=True):
        truth = make(scene, *CONDITIONS[2], seed)
        maps = [np.hypot(truth.jx, truth.jy), *(r.j for r in invert(truth, CONDITIONS[2][1]))]
        for panel, values in zip(column, maps, strict=True):
            panel.imshow(values, origin="lower", vmin=0, vmax=1.1 * np.percentile(maps[0], 99))
        column[0].set_title(scene.__name__.replace("_", " "))
    for panel, name in zip(axes[:, 0], ("truth", *WAYS), strict=True):
        panel.set_ylabel(name)
    figure.savefig(path, dpi=70)


def main():
    parser = argparse.ArgumentParser(prog="python benchmarks/priors", description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="of the shapes and the noise")
    parser.add_argument("--plot", type=Path, help="draw some scenes in this file instead")
    arguments = parser.parse_args()
    if arguments.plot:
        draw(arguments.plot, arguments.seed)
        return
    print("| scene |", " | ".join(WAYS), "| worst auto/smooth | worst auto/filter |")
    print("|---" * (len(WAYS) + 3) + "|")
    table = []
    for scene in SCENES:
        table.append(np.array([errors_of(scene, case, arguments.seed) for case in CONDITIONS]))
        row(scene.__name__.replace("_", " "), table[-1])
    row("all", np.concatenate(table))


if __name__ == "__main__":
    main()
