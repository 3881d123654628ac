"""What open edges add to the preconditioner.

The cosine transform inverts the problem with mirrored edges. For each wave along a pair of
opposite edges, the open problem differs from that by a matrix of low rank: the field that the
outside sends in is smooth, and the penalty lacks one term at each end. Undoing this difference
cuts the steps for an unmasked map from over a hundred to about thirty.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from savart._types import Array
from savart.imaging._setup import Setup

_FIELD_RANK = 6  # decay lengths that span the field from outside
_KEPT_RANK = 3  # for each parity: a stiff, a soft and a kinked mode
_REACH = 6.0  # waves shorter than 2π height / _REACH need no correction
_CHUNK = 64


class FrameCorrection:
    """For the two edges that lie `across` x (0) or y (1). Even and odd modes are independent."""

    def __init__(
        self,
        gain: Callable[[Array, Array], Array],
        shape: tuple[int, int],
        setup: Setup,
        across: int,
        dtype: np.dtype,
    ) -> None:
        self._across, self._dtype = across, dtype
        along, n = shape[::-1] if across else shape
        step, step_along = setup.pixel[::-1] if across else setup.pixel
        wanted = _REACH * along * step_along / (np.pi * abs(setup.height))
        waves = (
            np.pi / along * np.arange(int(np.clip(wanted, 2, max(along / 3, min(along, _CHUNK)))))
        )

        def amplitude(normal: Array) -> Array:
            return np.sqrt(gain(waves, normal).T if across else gain(normal, waves))

        shortest = min(max(abs(setup.height) / step / 2, 0.5), n / 4)
        decays = np.exp(-np.arange(n) / np.geomspace(shortest, n / 2, _FIELD_RANK)[:, None])
        period = 2 * fft.next_fast_len(2 * n, real=True)
        endless = amplitude(2 * np.pi * fft.rfftfreq(period)).astype(np.float32)
        mirrored = amplitude(np.pi * np.arange(n) / n)
        self._fields: list[Array] = []
        self._kinks: list[Array] = []
        for parity, sign in enumerate((1, -1)):
            probes = np.linalg.qr((decays + sign * decays[:, ::-1]).T).Q.T[: n // 2]
            spread = fft.irfft(endless[:, None] * fft.rfft(probes.astype(np.float32), period))
            # What falls outside belongs to the border cells, which reach out there.
            opened, middle = spread[..., :n], (period + n) // 2
            opened[..., -1] += spread[..., n:middle].sum(axis=-1)
            opened[..., 0] += spread[..., middle:].sum(axis=-1)
            closed_in = mirrored[:, None] * fft.dct(probes, norm="ortho")
            pair = fft.dct(opened, norm="ortho")[..., parity::2], closed_in[..., parity::2]
            self._fields.append(np.concatenate(pair, axis=1, dtype=np.float32))
            kink = np.zeros(n)
            kink[:2] = np.sqrt(2) / step**2 * np.array([1, -1])
            self._kinks.append(fft.dct(kink, norm="ortho")[parity::2])

    def at(self, symbol: Array, lam: float) -> Callable[[Array], None]:
        """Multiplies modes, in place, by (S^-½ A S^-½)^-½: A the open problem, S the `symbol`."""
        count = len(self._fields[0])
        symbol = self._oriented(symbol)[:count]
        root = np.divide(1, np.sqrt(symbol), out=np.zeros_like(symbol), where=symbol > 0)
        factors = []
        for parity, (fields, kink) in enumerate(zip(self._fields, self._kinks, strict=True)):
            chunks = [
                _inverse_root(fields[rows], kink * np.sqrt(lam), root[rows, parity::2])
                for rows in (slice(start, start + _CHUNK) for start in range(0, count, _CHUNK))
            ]
            factors.append(
                [np.concatenate(c, dtype=self._dtype) for c in zip(*chunks, strict=True)]
            )

        def correct(modes: Array) -> None:
            for parity, (vectors, changes) in enumerate(factors):
                part = self._oriented(modes)[:count, parity::2]
                shares = (vectors @ np.ascontiguousarray(part)[..., None])[..., 0] * changes
                part += (shares[:, None] @ vectors)[:, 0]

        return correct

    def _oriented(self, modes: Array) -> Array:
        return modes.T if self._across else modes


def _inverse_root(fields: Array, kink: Array, root: Array) -> tuple[Array, Array]:
    """Vectors v and numbers c with (I + UᵀSU)^-½ ≈ I + Σ c v vᵀ, for each wave.

    The first half of `fields` enters with the sign S = +1; the rest and `kink` with −1.
    """
    kinks = np.broadcast_to(kink, (len(fields), 1, kink.size))
    factor = np.concatenate([fields, kinks], axis=1) * root[:, None]
    signs = np.where(np.arange(factor.shape[1]) < fields.shape[1] // 2, 1.0, -1.0)
    squares, axes = np.linalg.eigh(factor @ factor.mT)
    lengths = np.sqrt(np.maximum(squares, 1e-12 * squares[:, -1:] + 1e-300))[:, None]
    scaled = axes * lengths
    shifts, rotation = np.linalg.eigh(scaled.mT @ (signs[:, None] * scaled))
    values = np.maximum(1 + shifts, 1e-3)
    largest = np.argsort(-np.abs(np.log(values)), axis=1)[:, :_KEPT_RANK]
    rotation = np.take_along_axis(rotation, largest[:, None], axis=2)
    changes = np.take_along_axis(values, largest, axis=1) ** -0.5 - 1
    return (axes / lengths @ rotation).mT @ factor, changes
