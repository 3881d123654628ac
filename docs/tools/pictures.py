"""Redraws docs/images: the pictures that the pages' own code saves, and three more."""

import re
import subprocess
import sys
import warnings
from contextlib import chdir
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure
from pages import PAGES, ROOT, blocks, run
from PIL import Image
from scipy.ndimage import binary_erosion

import savart
from savart.simulate import Simulation, critical_state, irregular_outline

KNOWN = {"pixel": 1e-6, "height": 4e-6}
BARE = {"xticks": [], "yticks": []}
WIDTH = 880


def show_currents(axes, jx, jy, title):
    axes.imshow(np.hypot(jx, jy), origin="lower", cmap="inferno", vmin=0, vmax=1400)
    axes.set_title(title)


def show_signed(axes, values, reach, title):
    axes.imshow(values, origin="lower", cmap="RdBu_r", vmin=-reach, vmax=reach)
    axes.set_title(title)


def draw_front():
    """A film that runs out of the frame."""
    whole = critical_state(irregular_outline((540, 540)), noise=0.005, **KNOWN)
    film = Simulation(*(values[38:170, 42:174] for values in vars(whole).values()))
    figure = Figure(figsize=(10, 2.8), layout="constrained")
    field, *panels, truth = figure.subplots(1, 4, subplot_kw=BARE)
    show_signed(field, film.field, np.abs(film.field).max(), "the field")
    ways = {"periodic FFT": {"method": "fft"}, "savart": {"penalty": "auto"}}
    for axes, (name, way) in zip(panels, ways.items(), strict=True):
        result = savart.reconstruct(film.field, **KNOWN, **way)
        show_currents(
            axes, result.jx, result.jy, f"{name}: error {film.error(result.jx, result.jy):.0%}"
        )
    show_currents(truth, film.jx, film.jy, "the true |J|")
    figure.savefig("front.png")


def draw_mistakes():
    film = critical_state(irregular_outline((288, 288), fill=0.9), noise=0.003, **KNOWN)
    ways = {
        "right": {"sample": film.sample},
        "height 40% too great": {"sample": film.sample, "height": 5.6e-6},
        "mask 3 pixels small": {"sample": binary_erosion(film.sample, iterations=3)},
        "periodic filter": {"method": "fft"},
    }
    figure = Figure(figsize=(10, 5.3), layout="constrained")
    panels = figure.subplots(2, len(ways), subplot_kw=BARE)
    for (above, below), (name, way) in zip(panels.T, ways.items(), strict=True):
        result = savart.reconstruct(film.field, **(KNOWN | way))
        show_signed(above, result.residual, 0.02 * np.abs(film.field).max(), name)
        show_currents(below, result.jx, result.jy, "")
    for axes, label in zip(panels[:, 0], ("residual", "|J|"), strict=True):
        axes.set_ylabel(label)
    figure.savefig("mistakes.png")


def main():
    texts = {page: page.read_text(encoding="utf-8") for page in PAGES}
    shown = {name for text in texts.values() for name in re.findall(r"images/(\w+\.png)", text)}
    with TemporaryDirectory() as folder, chdir(folder):
        for page in PAGES:
            if any(name in code for _, code in blocks(page) for name in shown):
                run(page)
        with warnings.catch_warnings(action="ignore", category=savart.SavartWarning):
            draw_front()
            draw_mistakes()
        command = [sys.executable, ROOT / "benchmarks/priors", "--plot", "priors.png"]
        subprocess.run(command, check=True)
        for name in sorted(shown):
            picture = Image.open(name).convert("RGB")
            picture.thumbnail((WIDTH, 2 * WIDTH), Image.Resampling.LANCZOS)
            picture.quantize(method=Image.Quantize.MAXCOVERAGE).save(
                ROOT / "docs/images" / name, optimize=True
            )


if __name__ == "__main__":
    main()
