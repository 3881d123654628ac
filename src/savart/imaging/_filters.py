"""The FFT fast path, for complete maps that repeat or mirror at their edges."""

from dataclasses import replace

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging._noise import NoiseSpectrum
from savart.imaging._setup import Setup
from savart.imaging._symbols import Symbols
from savart.operators._smoothness import smoothness_spectrum
from savart.solvers import Rule
from savart.solvers._fourier import Diagonal, Transform


def obstacle_to_filter(setup: Setup, used: Array) -> str | None:
    """What keeps a transform from solving this problem exactly, if anything does."""
    mean_is_free = np.isfinite(setup.thickness)
    obstacles = {
        f"{setup.edges} edges": setup.edges not in ("periodic", "mirror"),
        "a sample mask": setup.is_masked,
        "missing pixels": not used.all(),
        "a noise map": np.ndim(setup.noise) > 0,
        "several components": len(used) > 1,
        "a background": setup.background not in (None, 0 if mean_is_free else None),
        "line offsets": setup.line_offsets is not None,
        "a non-linear penalty": not setup.is_linear,
    }
    if setup.edges == "mirror":
        obstacles["mirror edges with a lopsided sensor"] = not setup.cells[0].is_even
        obstacles["mirror edges for the direct kernel"] = setup.method == "fft-j"
    return next((name for name, present in obstacles.items() if present), None)


def check_filter(setup: Setup, used: Array) -> None:
    if obstacle := obstacle_to_filter(setup, used):
        raise InputError(
            f"method={setup.method!r} is a Fourier filter and cannot handle {obstacle}. "
            "Use method='auto'."
        )


class Filter:
    """The spectra of one geometry."""

    def __init__(self, setup: Setup, shape: tuple[int, int]) -> None:
        self._setup = setup
        self._transform = Transform(shape, periodic=setup.edges == "periodic")
        u, v = self._transform.frequencies()
        self._kx, self._ky = u / setup.pixel[0], v[:, None] / setup.pixel[1]
        self.diagonal = Diagonal(
            self._transform,
            setup.cells[0].spectrum(u, v),
            smoothness_spectrum(u, v, setup.pixel) ** 2,
            lam_bounds=Symbols(setup, shape).lam_bounds,
        )

    def fit(self, data: Array, lam: float | Rule, noise: NoiseSpectrum) -> Fit:
        diagonal, modes = self.diagonal, self._transform.forward(data[0])
        if not noise.is_white:
            diagonal = replace(diagonal, noise=noise.relative_power(self._transform))
        currents = None
        if self._setup.method == "hann":
            kept, value, choice = diagonal.hann(modes, lam, np.hypot(self._kx, self._ky))
        elif self._setup.method == "fft-j":
            kept, value, choice = self._for_current(diagonal, self._ky).tikhonov(modes, lam)
            kept_y = self._for_current(diagonal, self._kx).tikhonov(modes, value)[0]
            parts = 1j * self._ky * kept, -1j * self._kx * kept_y
            currents = self._transform.backward(np.array(parts) * diagonal.unknowns(modes, 1.0))
            # The g whose gradient comes closest to these currents.
            across = self._ky**2 / np.maximum(self._kx**2 + self._ky**2, 1e-300)
            kept = kept_y + across * (kept - kept_y)
        else:
            kept, value, choice = diagonal.tikhonov(modes, lam)
        solution = diagonal.solution(modes, kept, value, choice)
        predicted = self._transform.backward(modes * kept)[None]
        g = solution.x.reshape(self._transform.shape)
        return Fit(g, predicted, solution, solution.dof or 0.0, currents)

    def _for_current(self, diagonal: Diagonal, across: Array) -> Diagonal:
        """Feldmann's Eq. 18: penalise one component of J in place of g.

        Eq. 19 is singular at v = 0, so the other component takes its own kernel instead.
        """
        assert diagonal.lam_bounds is not None
        low, high = diagonal.lam_bounds
        steps = np.abs(across[across != 0])
        bounds = low / steps.max() ** 2, high / steps.min() ** 2
        return replace(diagonal, cost=diagonal.cost * across**2, lam_bounds=bounds)
