"""What open edges add to the preconditioner.

Currents just inside the frame and just beyond it can nearly cancel each other's field. The Fourier
symbol knows nothing of these weak modes, because it supposes data everywhere. They are smooth
except near the frame, so the problem is solved exactly on splines that are fine there and coarse
elsewhere.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, sparse
from scipy.interpolate import BSpline
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from savart._types import Apply, Array
from savart.imaging._cache import Cache
from savart.imaging.model._region import Region
from savart.operators import Kernel

_LEAST_INTERVALS = 8  # between knots, across the frame
_SAMPLES_PER_INTERVAL = 2  # of the field, for the integrals over the frame
_REACH = 6.0  # Waves with a wavenumber above this number over the height need no correction.
_OWN_WAVES = 24  # About this many of the longest waves have a band to themselves.
_FAINTEST_END = 1e-4  # Weaker modes do no harm at the ends of an edge, and holding them is slow.
_RANK_PRECISION = 1e-7


class Term(NamedTuple):
    """One term of gᵀLᵀLg: the sum of `weights` times two derivatives of g, of orders (y, x)."""

    first: tuple[int, int]
    second: tuple[int, int]
    weights: Array


class Splines:
    """Cubic splines along one axis, one in each column of `values`.

    Their knots are `first` pixels apart at the frame, and each next interval is `growth` times as
    long, both inwards and into the margin.
    """

    def __init__(self, size: int, margin: int, first: float, growth: float) -> None:
        widest = max(size / _LEAST_INTERVALS, first)

        def graded(length: float) -> Array:
            knots = [0.0]
            while knots[-1] < length:
                knots.append(knots[-1] + min(first * growth ** (len(knots) - 1), widest))
            return np.array(knots) * length / (knots[-1] or 1)

        half = graded((size - 1) / 2)
        beyond = graded(margin)
        self.knots = np.r_[half, size - 1 - half[-2::-1]]
        knots = np.pad(np.r_[-beyond[:0:-1], self.knots, size - 1 + beyond[1:]], 3, "edge")
        centres = np.arange(-margin, size + margin).clip(*knots[[0, -1]])
        values = BSpline.design_matrix(centres, knots, 3).toarray()
        self.values = values if values.shape[1] < 0.8 * len(values) else np.eye(len(values))
        self._has_margins = margin > 0

    def derivatives(self, step: float) -> list[Array]:
        """The differences of order 0, 1 and 2, placed as the penalty places them."""
        first = np.diff(self.values, axis=0, append=self.values[-1:]) / step
        second = np.diff(first, axis=0, prepend=0) / step
        if not self._has_margins:
            second[[0, -1]] = 0
        return [self.values, first, second]


class CoarseCorrection:
    """The whole problem, on the products of splines along y and x that lie within the sample."""

    def __init__(self, region: Region, kernel: Kernel, height: float) -> None:
        self._shape = region.shape
        self._margins = region.margins
        self._cache = Cache()
        self._derivatives = []
        self._starts = []  # Each sample of the field stands for a block of pixels that starts here.
        self._samples = []
        self.widest_block = 0.0  # in metres
        for size, margin, step in zip(
            region.shape, region.margins, region.pixel[::-1], strict=True
        ):
            splines = Splines(size, margin, first=max(0.8 * height / step, 2), growth=1.6)
            self._derivatives.append(splines.derivatives(step))
            knots = splines.knots * size / (size - 1)
            between = np.arange(0, knots.size - 1, 1 / _SAMPLES_PER_INTERVAL)
            starts = np.interp(between, np.arange(knots.size), knots)
            half = np.minimum(starts.round().astype(int), size // 2)
            starts = np.unique([half, size - half])[:-1]  # A flipped map has the same blocks.
            self._starts.append(starts)
            self.widest_block = max(self.widest_block, step * np.diff(starts, append=size).max())
            self._samples.append((starts + np.r_[starts[1:], size] - (starts < size // 2)) // 2)
        self._y, self._x = (derivatives[0] for derivatives in self._derivatives)
        near_rim = ~ndimage.minimum_filter(region.cells, 5, mode="nearest")
        self._within = (self._y.T @ near_rim @ self._x == 0).ravel()
        rows, columns = self._samples
        fields = kernel.of_products(self._shape, (self._y, self._x), (rows, columns))
        self._fields = fields if self._within.all() else fields[..., self._within]

    def data_matrix(self, squared: Array | None, backgrounds: Array, lines: str | None) -> Array:
        """KᵀW²K by quadrature, so that a mode without field stays as weak as it really is."""
        fields = self._weighted(self._fields, self._block_weights(squared), backgrounds, lines)
        return fields.T @ fields

    def normal_equations(
        self, means: Array, precisions: Array, backgrounds: Array, lines: str | None
    ) -> tuple[Array, Array]:
        """KᵀW²K and KᵀW²b for the `means` of the blocks, with W² their `precisions`."""
        both = np.concatenate([self._fields, means[..., None]], axis=-1)
        both = self._weighted(both, precisions[..., None], backgrounds, lines)
        products = both.T @ both
        return products[:-1, :-1], products[-1, :-1]

    def crossing_currents(self, count: int, factor: float) -> list[Array]:
        """For each side, the matrix from the splines to `factor` times the current that crosses it.

        That current is the step in g from pixel to pixel along the side, averaged over the margin's
        depth. The rows are its `count` longest cosine waves, scaled to keep its sum of squares.
        """
        matrices = []
        for axis, (across, along) in enumerate([(self._y, self._x), (self._x, self._y)]):
            margin = self._margins[axis]
            steps = fft.dct(np.diff(along, axis=0), axis=0, norm="ortho")[:count]
            for depths in (across[:margin], across[-margin:]):
                mean = factor * np.sqrt(margin) * depths.mean(axis=0, keepdims=True)
                matrices.append(np.kron(steps, mean) if axis else np.kron(mean, steps))
        return matrices

    def adjoint_of_uniform_field(self, squared: Array | None) -> Array:
        """KᵀW² of a uniform field by the same quadrature, as a residual that `inverse` takes."""
        products = np.zeros(self._within.size)
        products[self._within] = np.sum(self._fields * self._block_weights(squared), axis=(0, 1, 2))
        y, x = np.linalg.pinv(self._y), np.linalg.pinv(self._x)
        return y.T @ products.reshape(len(y), -1) @ x

    def penalty_matrix(self, terms: Iterable[Term]) -> Array:
        ny, nx = self._y.shape[1], self._x.shape[1]
        along_y, along_x = [], []
        for (y1, x1), (y2, x2), weights in terms:
            along_y.append(self._products(0, y1, y2))
            along_x.append(weights @ self._products(1, x1, x2))
        total = sparse.vstack(along_y).T @ np.vstack(along_x) / 2
        total = total.reshape(ny, ny, nx, nx).swapaxes(1, 2).reshape(ny * nx, -1)
        total = total + total.T
        return total if self._within.all() else total[self._within][:, self._within]

    def inverse(self, matrix: Array, error: float) -> Apply:
        """Acts on maps in the window. The diagonal is raised by the matrix's relative `error`."""
        scale, root = self._factorised(matrix, error)

        def solve(residual: Array) -> Array:
            y, x = self._y.astype(residual.dtype), self._x.astype(residual.dtype)
            products = (y.T @ residual @ x).ravel()
            half = solve_triangular(root, scale * products[self._within], "T", check_finite=False)
            products[self._within] = scale * solve_triangular(root, half, check_finite=False)
            products[~self._within] = 0
            return y @ (products.reshape(y.shape[1], -1) @ x.T)

        return solve

    def solve(self, matrix: Array, columns: Array) -> Array:
        """Apply the inverse of `matrix` to `columns`, all on the splines."""
        scale, root = self._factorised(matrix, 1e-10)
        return scale[:, None] * cho_solve((root, False), scale[:, None] * columns, True, False)

    def block_sums(self, maps: Array) -> Array:
        rows, columns = self._starts
        return np.add.reduceat(np.add.reduceat(maps, columns, -1), rows, -2)

    def _factorised(self, matrix: Array, error: float) -> tuple[Array, Array]:
        """The scale that gives the matrix a unit diagonal, and the Cholesky factor after that."""
        scale = np.diag(matrix) ** -0.5
        matrix = matrix * scale
        matrix *= scale[:, None]
        np.fill_diagonal(matrix, 1 + error)
        if self._within.all():  # A constant g has neither field nor penalty, so it must be pinned.
            matrix += np.outer(1 / scale, 1 / scale / np.sum(scale**-2))
        return scale, cho_factor(matrix.T, overwrite_a=True, check_finite=False)[0]

    def _weighted(
        self, fields: Array, shares: Array, backgrounds: Array, lines: str | None
    ) -> Array:
        """Weigh the blocks by the roots of their `shares`, and project out the backgrounds."""

        def weighted(fields: Array) -> Array:
            if lines is not None:
                axis = -2 if lines == "rows" else -3
                totals = np.maximum(shares.sum(axis, keepdims=True), 1e-300)
                fields = fields - np.sum(fields * shares, axis, keepdims=True) / totals
            return (fields * np.sqrt(shares)).reshape(np.prod(fields.shape[:-1]), fields.shape[-1])

        fields = weighted(fields)
        if len(backgrounds):
            rows, columns = self._samples
            terms = weighted(np.moveaxis(backgrounds[..., rows[:, None], columns], 0, -1))
            fields -= terms @ (np.linalg.pinv(terms, 1e-6) @ fields)
        return fields

    def _block_weights(self, squared: Array | None) -> Array:
        """ΣW² over the block of each sample."""
        return self.block_sums(np.ones(self._shape) if squared is None else squared)[..., None]

    def _products(self, axis: int, first: int, second: int) -> sparse.csr_array:
        """The derivative of order `first` of each spline, times that of order `second` of each."""

        def build() -> sparse.csr_array:
            left, right = (self._derivatives[axis][order] for order in (first, second))
            row, a = np.nonzero(left)
            pair, b = np.nonzero(right[row])
            row, a = row[pair], a[pair]
            count = left.shape[1]
            entries = left[row, a] * right[row, b]
            return sparse.csr_array((entries, (row, a * count + b)), (len(left), count**2))

        return self._cache((axis, first, second), build)


class EdgeCorrection:
    """The modes along the two edges that lie `across` y (0) or x (1).

    They are too many for the coarse splines. But each cosine wave along the edges has its own small
    problem, on splines across the edges.
    """

    def __init__(self, region: Region, kernel: Kernel, height: float, across: int) -> None:
        self._across = across
        size, length = np.roll(region.shape, across)
        length += 2 * region.margins[1 - across]
        margin = region.margins[across]
        self._step_along, step = np.roll(region.pixel, across)
        splines = Splines(size, margin, first=max(0.45 * height / step, 1.5), growth=1.4)
        self._derivatives = splines.derivatives(step)
        count = int(np.clip(_REACH * length * self._step_along / (np.pi * height), 2, length))
        self._all_waves = np.pi / length * np.arange(count)
        # Neighbouring waves are so alike that one serves for a band of them.
        bands = np.log1p(np.arange(count) / _OWN_WAVES) * _OWN_WAVES
        self._band_of = np.unique(bands.round(), return_inverse=True)[1]
        self._waves = np.bincount(self._band_of, self._all_waves) / np.bincount(self._band_of)

        n = size + 2 * margin
        period = 2 * fft.next_fast_len(3 * n // 2 + 1, real=True)
        outside = (period - n) // 2
        normal = 2 * np.pi * fft.rfftfreq(period)
        widths = [(0, 0), (outside, period - n - outside)]
        continued = fft.rfft(np.pad(splines.values.T, widths, "edge"))
        spans = slice(outside + margin, outside + n - margin), slice(outside, outside + n)
        # KᵀK for each wave: with data in the frame alone, and in the margins too.
        self._data_matrices = np.zeros((2, len(self._waves), len(continued), len(continued)))
        for cell in kernel.cells:
            parts = [
                cell.spectrum(normal, waves) if across else cell.spectrum(waves, normal).T
                for waves in ([self._waves] if cell.is_even else [self._waves, -self._waves])
            ]
            if not cell.is_even:  # A cosine along the edges then has a sine in its field too.
                parts = [(parts[0] + parts[1]) / 2, (parts[0] - parts[1]) / 2j]
            self._data_matrices += sum(_field_products(part, continued, spans) for part in parts)

    def penalty_matrices(self, terms: Iterable[Term]) -> Array:
        """LᵀL for each wave, with the weights averaged along the edges."""
        across = self._across
        total = np.zeros_like(self._data_matrices[0])
        wavenumbers = (2 * np.sin(self._waves / 2) / self._step_along)[:, None, None]
        for first, second, weights in terms:
            if first == second:
                splines = self._derivatives[first[across]]
                matrix = splines.T * weights.mean(axis=1 - across) @ splines
                total += wavenumbers ** (2 * first[1 - across]) * matrix
        return total

    def inverse(self, typical: float, penalty: Array, error: float) -> Apply:
        """As `CoarseCorrection.inverse`, for data of the `typical` W²."""
        matrices = typical * self._data_matrices + penalty
        count = len(self._all_waves)
        scale = np.diagonal(matrices[0], axis1=1, axis2=2)[..., None] ** -0.5
        scale = scale * scale.mT
        true, supposed = np.linalg.inv(matrices * scale + error * np.eye(scale.shape[1]))
        inverses = (true - supposed) * scale  # The symbol has supplied the supposed part already.

        # Beyond the ends of an edge, g goes on unchanged and sends in a field that these matrices
        # leave out. So the correction must vanish at both ends: the even waves must add up to zero
        # there, and so must the odd ones.
        at_ends = (np.cos(self._all_waves / 2) * np.sqrt(1 + (self._all_waves > 0)))[:, None]
        bands = self._band_of
        parity = np.arange(count) % 2
        compliance = [
            np.tensordot(np.bincount(bands, at_ends[:, 0] ** 2 * (parity == odd)), inverses, 1)
            / scale[0]
            for odd in (0, 1)
        ]
        holds = np.linalg.pinv(compliance, _FAINTEST_END, hermitian=True) / scale[0]
        places = bands, np.arange(count) - np.searchsorted(bands, bands)

        def inverted(modes: Array) -> Array:
            by_band = np.zeros((len(inverses), places[1].max() + 1, modes.shape[1]))
            by_band[places] = modes
            return (by_band @ inverses)[places]

        def solve(residual: Array) -> Array:
            splines = self._derivatives[0].astype(residual.dtype)
            lines = (residual if self._across else residual.T) @ splines
            modes = inverted(fft.dct(lines.astype(float), axis=0, norm="ortho")[:count])
            ends = [hold @ (at_ends[odd::2, 0] @ modes[odd::2]) for odd, hold in enumerate(holds)]
            modes -= inverted(at_ends * np.array(ends)[parity])
            lines = fft.idct(modes, n=len(lines), axis=0, norm="ortho").astype(residual.dtype)
            return lines @ splines.T if self._across else splines @ lines.T

        return solve


def _field_products(kernels: Array, splines: Array, spans: tuple[slice, slice]) -> Array:
    """For each span and wave, the inner products of the splines' fields. Both come as spectra."""
    # The kernels change smoothly from wave to wave, so a few principal components span them all.
    squares, shares = np.linalg.eigh((kernels @ kernels.conj().T).real)
    shares = shares[:, squares >= _RANK_PRECISION**2 * squares[-1]]
    fields = fft.irfft((shares.T @ kernels)[:, None] * splines)
    rank, count, length = fields.shape
    flat = fields.reshape(-1, length)
    products = np.reshape(
        [flat[:, s] @ flat[:, s].T for s in spans], (-1, rank, count, rank, count)
    )
    pairs = shares[:, :, None] * shares[:, None]
    return np.tensordot(pairs, products, ((1, 2), (1, 3))).swapaxes(0, 1)
