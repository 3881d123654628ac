"""A sample that nearly fills the map: the periodic Fourier filter against a masked inversion.

The filter takes the map for one tile of an endless array, and so explains the field that the
frame cuts off by currents that are not there. Closed edges or a mask need no margin.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import savart
from savart.simulate import Simulation, critical_state, irregular_outline

PIXEL = 1e-6
HEIGHT = 3e-6
JC = 1e3
OVERSAMPLE = 3
FILLS = (0.5, 0.75, 0.95)


def simulate(size: int, fill: float) -> Simulation:
    outline = irregular_outline((OVERSAMPLE * size,) * 2, fill=fill)
    return critical_state(outline, pixel=PIXEL, height=HEIGHT, jc=JC, oversample=OVERSAMPLE)


def invert(truth: Simulation) -> dict[str, savart.Result]:
    choices = {
        "periodic": {"method": "fft"},
        "closed, no mask": {"edges": "closed"},
        "masked": {"sample": truth.sample},
    }
    with warnings.catch_warnings():
        # The table counts them instead.
        warnings.simplefilter("ignore", savart.SavartWarning)
        return {
            name: savart.reconstruct(truth.field, pixel=PIXEL, height=HEIGHT, **options)
            for name, options in choices.items()
        }


def describe(truth: Simulation, result: savart.Result) -> str:
    # The moment ½∫(r × J) sums up the large-scale current, which the frame harms most.
    x, y = result.x - result.x.mean(), (result.y - result.y.mean())[:, None]
    found, true = (np.sum(x * maps.jy - y * maps.jx) for maps in (result, truth))
    error, warned = truth.error(result.jx, result.jy), len(result.warnings)
    return f"{error:10.3f} {found / true - 1:+15.1%} {warned:9}"


def draw(truth: Simulation, results: dict[str, savart.Result], path: Path) -> None:
    figure = Figure(figsize=(3.2 * len(results) + 1, 6.4), layout="constrained")
    top, bottom = figure.subplots(2, len(results), subplot_kw={"xticks": [], "yticks": []})
    for above, below, (name, result) in zip(top, bottom, results.items(), strict=True):
        miss = np.hypot(result.jx - truth.jx, result.jy - truth.jy)
        currents = above.imshow(result.j / JC, origin="lower", vmin=0, vmax=1.3)
        errors = below.imshow(miss / JC, origin="lower", vmin=0, vmax=0.5, cmap="magma")
        above.set_title(name)
    figure.colorbar(currents, ax=top, label="|J| / Jc", extend="max")
    figure.colorbar(errors, ax=bottom, label="|error of J| / Jc", extend="max")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=128, help="pixels along each side")
    parser.add_argument("--out", type=Path, default=Path(), help="where to put the picture")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)

    print("fill  inversion        error of J error of moment  warnings")
    for fill in FILLS:
        truth = simulate(arguments.size, fill)
        results = invert(truth)
        for name, result in results.items():
            print(f"{fill:4.0%}  {name:16} {describe(truth, result)}")
    path = arguments.out / "tight_frame.png"
    draw(truth, results, path)
    print(f"The tightest frame is drawn in {path}.")


if __name__ == "__main__":
    main()
