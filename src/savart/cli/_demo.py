"""`savart demo`: a map whose true currents are known."""

import shlex
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from savart._errors import InputError, SavartWarning
from savart._reconstruct import reconstruct
from savart.cli._readouts import save_picture
from savart.cli._terminal import progress_bar, show
from savart.io._atomic import atomic_write
from savart.plot._gallery import draw_gallery
from savart.simulate import critical_state, irregular_outline

_SIZE, _OVERSAMPLE = 192, 3
_PIXEL, _HEIGHT, _NOISE = 1e-6, 5e-6, 1e-3


def run_demo(out: Path) -> None:
    """Its files all start with demo_, and are replaced without asking."""
    if out.is_file():
        raise InputError(f"{out} is a file; --out takes a folder.")
    out.mkdir(parents=True, exist_ok=True)
    with progress_bar():
        truth = critical_state(
            irregular_outline((_SIZE * _OVERSAMPLE,) * 2),
            pixel=_PIXEL,
            height=_HEIGHT,
            noise=_NOISE,
            oversample=_OVERSAMPLE,
        )
        masked = reconstruct(truth.field, pixel=_PIXEL, height=_HEIGHT, sample=truth.sample)
        unmasked = reconstruct(truth.field, pixel=_PIXEL, height=_HEIGHT)
        best = reconstruct(truth.field, pixel=_PIXEL, height=_HEIGHT, penalty="auto")
        with warnings.catch_warnings(action="ignore", category=SavartWarning):  # flawed on purpose
            periodic = reconstruct(truth.field, pixel=_PIXEL, height=_HEIGHT, method="fft")
        results = {
            "auto, no mask": best,
            "smooth with a mask": masked,
            "smooth, no mask": unmasked,
            "periodic FFT": periodic,
        }
        errors = {name: truth.error(result.jx, result.jy) for name, result in results.items()}

        maps = {"truth": np.hypot(truth.jx, truth.jy)}
        maps |= {f"{name}: error {errors[name]:.1%}": result.j for name, result in results.items()}
        save_picture(draw_gallery(best, maps, "|J|", Figure()), out / "demo_comparison.png")
        save_picture(best.plot(title="savart demo", figure=Figure()), out / "demo_result.png")
        best.save(out / "demo_result.npz", overwrite=True)
        field, mask = out / "demo_field.npz", out / "demo_mask.npy"
        with atomic_write(field, overwrite=True) as path:
            np.savez(path, Bz=truth.field, unit="T", pixel=_PIXEL, height=_HEIGHT, length_unit="m")
        with atomic_write(mask, overwrite=True) as path:
            np.save(path, truth.sample)
    lines = [
        f"A superconducting sheet in its critical state, with noise of {_NOISE:.1%} of the peak.",
        f"\n{best}\n\nRelative error of J:",
        *(f"  {name:20}{error:.1%}" for name, error in errors.items()),
        f"\nPictures: {out / 'demo_result.png'}, {out / 'demo_comparison.png'}",
        "To invert the same map yourself:",
        "  " + shlex.join(["savart", "invert", str(field), "--penalty", "auto"]),
    ]
    show("\n".join(lines))
