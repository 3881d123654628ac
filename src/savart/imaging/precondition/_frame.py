"""What open edges add to the preconditioner, one wave along them at a time.

The cosine transform supposes data in the margins too. Without them, each wave along a pair of
opposite edges has a few modes that are far softer. This solves the problem on splines across those
edges, for each wave apart.
"""

from collections.abc import Iterable

import numpy as np
from scipy import fft

from savart._types import Apply, Array
from savart.imaging._penalty import Term
from savart.imaging.model._geometry import Geometry
from savart.imaging.precondition._splines import Splines

_FIRST, _GROWTH = 0.45, 1.4  # the first spacing of the knots in heights, and its growth
_REACH = 6.0  # waves shorter than 2π height / _REACH need no correction
_FAINTEST_END = 1e-4  # of the strongest; weaker ones do no harm, and holding them slows the rest
_OWN_WAVES = 24  # about so many have a band to themselves
_PRECISION = 1e-7


class FrameCorrection:
    """For the two edges that lie `across` y (0) or x (1)."""

    def __init__(self, geometry: Geometry, across: int) -> None:
        self._across, (size, length) = across, np.roll(geometry.shape, across)
        margin, length = geometry.margins[across], length + 2 * geometry.margins[1 - across]
        (self._along, step), height = np.roll(geometry.pixel, across), abs(geometry.height)
        splines = Splines(size, margin, max(_FIRST * height / step, 1.5), _GROWTH)
        self._lines = splines.differences(step)
        count = int(np.clip(_REACH * length * self._along / (np.pi * height), 2, length))
        self._all_waves = np.pi / length * np.arange(count)
        # Neighbouring waves are so alike that one serves for a band of them.
        bands = np.log1p(np.arange(count) / _OWN_WAVES) * _OWN_WAVES
        self._band_of = np.unique(bands.round(), return_inverse=True)[1]
        self._waves = waves = np.bincount(self._band_of, self._all_waves) / np.bincount(
            self._band_of
        )

        n = size + 2 * margin
        period = 2 * fft.next_fast_len(3 * n // 2 + 1, real=True)
        outside, normal = (period - n) // 2, 2 * np.pi * fft.rfftfreq(period)
        continued = fft.rfft(
            np.pad(splines.values.T, [(0, 0), (outside, period - n - outside)], "edge")
        )
        frame, cells = slice(outside + margin, outside + n - margin), slice(outside, outside + n)
        self._fit = np.zeros((2, len(waves), len(continued), len(continued)))
        for cell in geometry.kernel.cells:
            parts = [
                cell.spectrum(normal, w) if across else cell.spectrum(w, normal).T
                for w in ([waves] if cell.is_even else [waves, -waves])
            ]
            if not cell.is_even:  # a cosine along the edges then gives a sine too
                parts = [(parts[0] + parts[1]) / 2, (parts[0] - parts[1]) / 2j]
            self._fit += sum(_field_products(part, continued, (frame, cells)) for part in parts)

    def penalty_matrices(self, terms: Iterable[Term]) -> Array:
        """LᵀL for each wave, with the weights averaged along the edges."""
        across, total = self._across, np.zeros_like(self._fit[0])
        rates = (2 * np.sin(self._waves / 2) / self._along)[:, None, None]
        for first, second, weights in terms:
            if first == second:
                lines = self._lines[first[across]]
                total += rates ** (2 * first[1 - across]) * (
                    lines.T * weights.mean(axis=1 - across) @ lines
                )
        return total

    def inverse(self, typical: float, penalty: Array, floor: float) -> Apply:
        """On maps of the cells, for data of the `typical` W². See `Coarse` for the `floor`."""
        matrices, count = typical * self._fit + penalty, len(self._all_waves)
        scale = np.diagonal(matrices[0], axis1=1, axis2=2)[..., None] ** -0.5
        scale = scale * scale.mT
        true, supposed = np.linalg.inv(matrices * scale + floor * np.eye(scale.shape[1]))
        inverses = (true - supposed) * scale  # the symbol has supplied the rest

        # At its ends a wave would go on straight, and send in a field of which it does not know. So
        # the even waves must add up to nothing there, and so must the odd.
        at_ends = (np.cos(self._all_waves / 2) * np.sqrt(1 + (self._all_waves > 0)))[:, None]
        bands, parity = self._band_of, np.arange(count) % 2
        stiffness = [
            np.tensordot(np.bincount(bands, at_ends[:, 0] ** 2 * (parity == odd)), inverses, 1)
            / scale[0]
            for odd in (0, 1)
        ]
        holds = np.linalg.pinv(stiffness, _FAINTEST_END, hermitian=True) / scale[0]

        places = bands, np.arange(count) - np.searchsorted(bands, bands)

        def inverted(modes: Array) -> Array:
            by_band = np.zeros((len(inverses), places[1].max() + 1, modes.shape[1]))
            by_band[places] = modes
            return (by_band @ inverses)[places]

        def solve(residual: Array) -> Array:
            splines = self._lines[0].astype(residual.dtype)
            lines = (residual if self._across else residual.T) @ splines
            modes = inverted(fft.dct(lines.astype(float), axis=0, norm="ortho")[:count])
            ends = [hold @ (at_ends[odd::2, 0] @ modes[odd::2]) for odd, hold in enumerate(holds)]
            modes -= inverted(at_ends * np.array(ends)[parity])
            lines = fft.idct(modes, n=len(lines), axis=0, norm="ortho").astype(residual.dtype)
            return lines @ splines.T if self._across else splines @ lines.T

        return solve


def _field_products(spectra: Array, lines: Array, spans: tuple[slice, slice]) -> Array:
    """For each span and wave, the products of the lines' fields. Both come as spectra."""
    # The spectra change smoothly from wave to wave, so a few span them all.
    squares, shares = np.linalg.eigh((spectra @ spectra.conj().T).real)
    shares = shares[:, squares >= _PRECISION**2 * squares[-1]]
    fields = fft.irfft((shares.T @ spectra)[:, None] * lines)
    flat, (rank, count, _) = fields.reshape(-1, fields.shape[2]), fields.shape
    products = np.reshape(
        [flat[:, s] @ flat[:, s].T for s in spans], (-1, rank, count, rank, count)
    )
    return np.tensordot(shares[:, :, None] * shares[:, None], products, ((1, 2), (1, 3))).swapaxes(
        0, 1
    )
