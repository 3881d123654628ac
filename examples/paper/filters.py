"""The paper's two filters in plain NumPy, for sweeps over hundreds of parameters."""

import numpy as np
from scenes import PIXEL, Array, Scene


class Filter:
    """Eq. 11 for one map, with the window of Eq. 12 ("fft") or of Eq. 16 ("hann")."""

    def __init__(self, scene: Scene, method: str) -> None:
        impulse = np.eye(1, scene.g.size).reshape(scene.g.shape)
        self._method, self._data = method, np.fft.rfft2(scene.field)
        self._kernel = np.fft.rfft2(scene.operator() @ impulse).real
        u, v = np.fft.rfftfreq(scene.size), np.fft.fftfreq(scene.size)[:, None]
        self._frequency = np.hypot(u, v) / PIXEL
        self._laplacian = 4 * (np.sin(np.pi * u) ** 2 + np.sin(np.pi * v) ** 2) / PIXEL**2
        # What is only rounding error in the kernel, such as a sheet's mean, stays out of g.
        seen = np.abs(self._kernel) > 1e-15 * self._kernel.max()
        self._unfiltered = np.divide(self._data, self._kernel, out=0 * self._data, where=seen)

    def stream(self, lam: float) -> Array:
        return np.fft.irfft2(self._window(lam) * self._unfiltered)

    def predicted(self, lam: float) -> Array:
        return np.fft.irfft2(self._window(lam) * self._data)

    def roughness(self, lam: float) -> float:
        """Ω of Eq. 8."""
        return np.sum(np.fft.irfft2(self._laplacian * self._window(lam) * self._unfiltered) ** 2)

    def share_removed(self, lam: float) -> float:
        """1 − tr A / NM, whose square is the denominator of GCV."""
        return np.fft.irfft2(1 - self._window(lam))[0, 0]

    def _window(self, lam: float) -> Array:
        if self._method == "hann":
            return (1 + np.cos(np.pi * np.minimum(self._frequency * lam, 1))) / 2
        total = self._kernel**2 + lam * self._laplacian**2
        return np.divide(self._kernel**2, total, out=np.ones_like(total), where=total > 0)
