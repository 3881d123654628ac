"""What open edges add to the preconditioner.

The cosine transform inverts the problem with mirrored edges. For each wave along a pair of
opposite edges, the open problem differs from that by a matrix of low rank: the field that the
outside sends in is smooth, and the penalty lacks one term at each end. Undoing this difference
cuts the steps for an unmasked map from over a hundred to about thirty.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from savart._threads import workers
from savart._types import Array
from savart.imaging.model._geometry import Geometry

_DECAYS = 8  # lengths that, with the two outermost pixels, span the difference
_REACH = 5.0  # waves shorter than 2π height / _REACH need no correction
_SOFTEST = 1e-3
_LEAST_WAVES = 64
_CHUNK = 8  # waves at a time, which stay in the cache


class FrameCorrection:
    """For the two edges that lie `across` x (0) or y (1)."""

    def __init__(
        self, geometry: Geometry, shape: tuple[int, int], across: int, dtype: np.dtype
    ) -> None:
        self._across, self._dtype = across, dtype
        along, n = shape[::-1] if across else shape
        step, step_along = geometry.pixel[::-1] if across else geometry.pixel
        wanted = _REACH * along * step_along / (np.pi * abs(geometry.height))
        count = int(np.clip(wanted, 2, max(along / 3, min(along, _LEAST_WAVES))))
        waves = np.pi / along * np.arange(count)
        probes = _probes(n, abs(geometry.height) / step)
        # With an even sensor, even and odd probes do not mix, and are cheaper apart.
        self._groups = 2 if geometry.kernel.is_even and len(probes) % 2 == 0 else 1

        def oriented(
            spectrum: Callable[[Array, Array], Array], normal: Array, sign: int = 1
        ) -> Array:
            return spectrum(sign * waves, normal).T if across else spectrum(normal, sign * waves)

        period = 2 * fft.next_fast_len(3 * n // 2 + 1, real=True)
        outside = (period - n) // 2
        continued = fft.rfft(np.pad(probes, [(0, 0), (outside, period - n - outside)], "edge"))
        opened = np.zeros((count, len(probes), len(probes)))
        for cell in geometry.kernel.cells:
            ahead = oriented(cell.spectrum, 2 * np.pi * fft.rfftfreq(period))
            behind = (
                ahead
                if cell.is_even
                else oriented(cell.spectrum, 2 * np.pi * fft.rfftfreq(period), -1)
            )
            # A cosine along the edges gives a cosine and, if the sensor leans that way, a sine.
            for part in [ahead] if cell.is_even else [(ahead + behind) / 2, (ahead - behind) / 2j]:
                for start in range(0, count, _CHUNK):
                    modes = part[start : start + _CHUNK, None] * continued
                    fields = fft.irfft(modes, workers=workers(modes.size))[
                        ..., outside : outside + n
                    ]
                    opened[start : start + _CHUNK] += fields @ fields.mT
        self._modes = fft.dct(probes, norm="ortho")
        mirrored = oriented(geometry.kernel.gain, np.pi * np.arange(n) / n)
        self._difference = opened - self._gram(mirrored)
        kinks = np.array([probes[:, 0] - probes[:, 1], probes[:, -1] - probes[:, -2]]) / step**2
        self._kinks = kinks.T @ kinks

    def at(self, symbol: Array, lam: float) -> Callable[[Array], None]:
        """Multiplies modes, in place, by (S^-½ A S^-½)^-½: A the open problem, S the `symbol`."""
        count = len(self._difference)
        symbol = self._oriented(symbol)[:count]
        inverse = np.divide(1, symbol, out=np.zeros_like(symbol), where=symbol > 0)
        unit = inverse.max(axis=1)[:, None]
        gram = self._gram(inverse / unit)
        difference = (self._difference - lam * self._kinks) * unit[..., None]
        middle, size = np.zeros_like(gram), gram.shape[1] // self._groups
        for start in range(0, gram.shape[1], size):
            block = np.s_[:, start : start + size, start : start + size]
            middle[block] = _inverse_root(gram[block], difference[block])
        root, probes = np.sqrt(inverse / unit).astype(self._dtype), self._modes.astype(self._dtype)

        def correct(modes: Array) -> None:
            part = self._oriented(modes)[:count]
            shares = (middle @ ((part * root) @ probes.T)[..., None])[..., 0]
            # In the memory order of `part`, which may be transposed.
            change = np.matmul(shares.astype(self._dtype), probes, out=np.empty_like(root))
            change *= root
            part += change

        return correct

    def _gram(self, weights: Array) -> Array:
        """The probes' products under each row of `weights` on their modes."""
        pairs = self._modes[:, None] * self._modes
        return (weights @ pairs.reshape(-1, weights.shape[1]).T).reshape(-1, *pairs.shape[:2])

    def _oriented(self, modes: Array) -> Array:
        return modes.T if self._across else modes


def _probes(size: int, height: float) -> Array:
    """Orthonormal rows that decay from both ends: the even ones, then the odd."""
    lengths = np.geomspace(min(max(height / 4, 0.5), size / 8), size, _DECAYS)
    decays = np.vstack([np.eye(2, size), np.exp(-np.arange(size) / lengths[:, None])])
    return np.vstack(
        [np.linalg.qr((decays + sign * decays[:, ::-1]).T).Q.T[: size // 2] for sign in (1, -1)]
    )


def _inverse_root(gram: Array, middle: Array) -> Array:
    """X with (I + UᵀHU)^-½ = I + UᵀXU for each wave, given UUᵀ = `gram` and H = `middle`."""
    factor = np.linalg.cholesky(gram + 1e-13 * np.eye(gram.shape[1]))
    shifts, rotation = np.linalg.eigh(factor.mT @ middle @ factor)
    vectors = np.linalg.solve(factor.mT, rotation)
    return vectors * (np.maximum(1 + shifts, _SOFTEST) ** -0.5 - 1)[:, None] @ vectors.mT
