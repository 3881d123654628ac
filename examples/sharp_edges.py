"""Smooth, total-variation and bounded currents of one critical state, side by side."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import savart
from savart.simulate import critical_state

PIXEL, HEIGHT, JC = 1e-6, 4e-6, 1e3
CHOICES = {
    "smooth": {},
    "smooth, bounded": {"jc": JC},
    "total variation": {"penalty": "tv"},
    "total variation, bounded": {"penalty": "tv", "jc": JC},
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=int, default=128)
parser.add_argument("--out", type=Path, default=Path("output"))
options = parser.parse_args()

y, x = np.abs(np.indices((3 * options.size,) * 2) / (3 * options.size) - 0.5)
truth = critical_state((x < 0.38) & (y < 0.27), pixel=PIXEL, height=HEIGHT, jc=JC, noise=0.01)
column = options.size // 2
line = (column * PIXEL, 0), (column * PIXEL, (options.size - 1) * PIXEL)

figure = Figure(figsize=(13, 6.5), layout="constrained")
for axes, (name, choice) in zip(
    figure.subplots(2, 4, sharey="row").T, CHOICES.items(), strict=True
):
    result = savart.reconstruct(truth.field, pixel=PIXEL, height=HEIGHT, **choice)
    error = truth.error(result.jx, result.jy)
    print(f"{name:26} error {error:.3f}   peak |J| {result.j.max() / JC:.2f} Jc")
    image = axes[0].imshow(result.j / JC, origin="lower", vmin=0, vmax=1.3)
    axes[0].set(title=name, xlabel="x (µm)")
    profile = result.profile(*line, errors=None if choice else result.uncertainty())
    axes[1].plot(profile.y / 1e-6, truth.jx[:, column] / JC, color="0.6", label="true")
    axes[1].plot(profile.y / 1e-6, profile.jx / JC, label="found")
    if profile.jx_error is not None:
        low, high = ((profile.jx + sign * profile.jx_error) / JC for sign in (-1, 1))
        axes[1].fill_between(profile.y / 1e-6, low, high, alpha=0.3, label="one sigma")
    axes[1].set(xlabel="y (µm)")
    axes[1].legend()
figure.axes[0].set_ylabel("y (µm)")
figure.axes[4].set_ylabel("Jx / Jc")
figure.colorbar(image, ax=figure.axes[:4], label="|J| / Jc")
options.out.mkdir(parents=True, exist_ok=True)
figure.savefig(options.out / "sharp_edges.png")
