"""`savart demo`: a map whose true currents are known."""

import shlex
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from savart._errors import SavartWarning
from savart._reconstruct import reconstruct
from savart._series._folder import lock_folder
from savart.cli._outputs import save_picture
from savart.cli._terminal import progress_bar, show
from savart.io._atomic import atomic_write
from savart.plot._figures import draw_gallery
from savart.simulate import critical_state, irregular_outline


def run_demo(out: Path) -> None:
    """Simulate a map and invert it in four ways. Files of an earlier demo are replaced."""
    known: dict[str, Any] = {"pixel": 1e-6, "height": 5e-6}
    noise = 1e-3
    with lock_folder(out), progress_bar():
        # The map has 192² pixels, and the true currents are three times as finely sampled.
        truth = critical_state(irregular_outline((576, 576)), noise=noise, oversample=3, **known)
        best = reconstruct(truth.field, penalty="auto", **known)
        results = {
            "auto, no mask": best,
            "smooth with a mask": reconstruct(truth.field, sample=truth.sample, **known),
            "smooth, no mask": reconstruct(truth.field, **known),
        }
        # The periodic FFT is here to show its error, so its warnings are expected.
        with warnings.catch_warnings(action="ignore", category=SavartWarning):
            results["periodic FFT"] = reconstruct(truth.field, method="fft", **known)
        errors = {name: truth.error(result.jx, result.jy) for name, result in results.items()}

        maps = {"truth": np.hypot(truth.jx, truth.jy)}
        maps |= {f"{name}: error {errors[name]:.1%}": result.j for name, result in results.items()}
        save_picture(
            draw_gallery(best, maps, best.units["j"], "|J|", Figure()), out / "demo_comparison.png"
        )
        save_picture(best.plot(title="savart demo", figure=Figure()), out / "demo_result.png")
        best.save(out / "demo_result.npz", overwrite=True)
        field = out / "demo_field.npz"
        with atomic_write(field, overwrite=True) as path:
            np.savez(path, Bz=truth.field, unit="T", **known, length_unit="m")
        with atomic_write(out / "demo_mask.npy", overwrite=True) as path:
            np.save(path, truth.sample)
    show(f"A superconducting sheet in its critical state, with noise of {noise:.1%} of the peak.")
    show(f"\n{best}\n\nRelative error of J:")
    for name, error in errors.items():
        show(f"  {name:20}{error:.1%}")
    show(f"\nPictures: {out / 'demo_result.png'}, {out / 'demo_comparison.png'}")
    show("To invert the same map yourself:")
    show("  " + shlex.join(["savart", "invert", str(field), "--penalty", "auto"]))
