"""Filters for problems that a Fourier or cosine transform makes diagonal."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import fft

from savart._checks import check_shape
from savart._errors import InputError, check_choice
from savart._threads import workers
from savart._types import Apply, Array
from savart.solvers import _linear as linear
from savart.solvers._base import Lam, Problem, Rule, Solution, Traits
from savart.solvers._least_squares import balance_of
from savart.solvers._solution import status_of
from savart.solvers.choice._family import Modes, SpectralFamily
from savart.solvers.choice._rules import Choice

# Modes whose squared singular values agree to about 3% share a bin, which makes rules cheap.
_BINS_PER_E_FOLD = 32


@dataclass(frozen=True)
class Transform:
    """The orthonormal real FFT of periodic maps, or the cosine transform of mirrored ones."""

    shape: tuple[int, int]
    periodic: bool
    _parts: ClassVar[int] = 1  # real numbers in each value of a map

    def forward(self, values: Array) -> Array:
        transform = fft.rfft2 if self.periodic else fft.dctn
        return transform(values, axes=(-2, -1), norm="ortho", workers=workers(values.size))

    def backward(self, modes: Array) -> Array:
        """The inverse of `forward`. It may overwrite `modes`."""
        transform = fft.irfft2 if self.periodic else fft.idctn
        threads = workers(modes.size)
        return transform(
            modes, s=self.shape, axes=(-2, -1), norm="ortho", overwrite_x=True, workers=threads
        )

    def frequencies(self) -> tuple[Array, Array]:
        """Of the modes along x and along y, in radians per pixel."""
        ny, nx = self.shape
        if self.periodic:
            return 2 * np.pi * fft.rfftfreq(nx), 2 * np.pi * fft.fftfreq(ny)
        return np.pi * np.arange(nx) / nx, np.pi * np.arange(ny) / ny

    def counts(self) -> Array:
        """How many real modes each column of the transform stands for."""
        u = self.frequencies()[0]
        return np.where(self.periodic & (u > 0) & (2 * np.arange(u.size) < self.shape[1]), 2.0, 1.0)


class _ComplexTransform(Transform):
    """The orthonormal FFT of periodic maps of complex values."""

    _parts = 2

    def forward(self, values: Array) -> Array:
        return fft.fft2(values, norm="ortho", workers=workers(values.size))

    def backward(self, modes: Array) -> Array:
        return fft.ifft2(modes, norm="ortho", workers=workers(modes.size))

    def frequencies(self) -> tuple[Array, Array]:
        return 2 * np.pi * fft.fftfreq(self.shape[1]), 2 * np.pi * fft.fftfreq(self.shape[0])

    def counts(self) -> Array:
        return np.ones(self.shape[1])


@dataclass(frozen=True, eq=False)
class DiagonalProblem:
    """A problem whose K multiplies each mode by `kernel`, and whose LᵀL multiplies it by `cost`.

    A mode that neither sees, such as the mean, is left out of x and counts as fitted. `noise` is
    the relative noise power of each mode, with mean one.
    """

    transform: Transform
    kernel: Array
    cost: Array
    noise: Array | float = 1.0
    lam_bounds: tuple[float, float] | None = None

    def tikhonov(self, data: Array, lam: Lam) -> tuple[Array, float, Choice | None]:
        """The filter factors for the modes `data`, their λ, and the rule's choice."""
        sigma2 = _squared(self.kernel)
        choice = None
        if isinstance(lam, Rule):
            choice = lam.choose(self._family(data, sigma2))
            lam = choice.lam
        total = sigma2 + lam * self.cost
        return np.divide(sigma2, total, out=np.ones_like(sigma2), where=total > 0), lam, choice

    def hann(self, data: Array, lam: Lam, wavenumber: Array) -> tuple[Array, float, Choice | None]:
        """As `tikhonov`, for the window (1 + cos(πk/kc))/2. Here λ is the wavelength 2π/kc.

        Rules that judge the fit fail on this window, which dims even the strongest modes. So the
        rule picks a Tikhonov solution, and kc is the cutoff whose gradient comes closest to it.
        """
        if not isinstance(lam, Rule):
            return hann_window(wavenumber, lam), lam, None
        kept, _, choice = self.tikhonov(data, lam)
        power = _squared(self.unknowns(data, 1.0) * wavenumber) * self.transform.counts()
        rings = (wavenumber * (max(data.shape) / wavenumber.max()) + 0.5).astype(np.intp).ravel()
        k = np.arange(rings.max() + 1) * wavenumber.max() / max(data.shape)
        whole, shared = (np.bincount(rings, w.ravel()) for w in (power, power * kept))
        lams = 2 * np.pi / np.geomspace(100 * k[-1], k[1], 400)
        windows = hann_window(k, lams[:, None])
        scores = windows**2 @ whole - 2 * windows @ shared + np.sum(power * kept**2)
        best = float(lams[np.argmin(scores)])
        assert choice is not None
        choice = replace(choice, lam=best, lams=lams, scores=scores, rule=f"Hann by {choice.rule}")
        return hann_window(wavenumber, best), best, choice

    def unknowns(self, data: Array, kept: Array | float) -> Array:
        """The modes of x, for the modes `data` and the filter factors `kept`."""
        # A kernel below rounding carries no information, and would overflow.
        size = np.abs(self.kernel)
        inverse = np.divide(kept, self.kernel, out=np.zeros_like(self.kernel), where=size > 1e-100)
        return data * inverse

    def solution(self, data: Array, kept: Array, lam: float, choice: Choice | None) -> Solution:
        modes = self.unknowns(data, kept)
        counts = self.transform.counts()
        residual = float(np.sqrt(np.sum(_squared(data * (1 - kept)) @ counts)))
        penalty = float(np.sqrt(np.sum(_squared(modes) * self.cost @ counts)))
        dof = float(np.sum(kept * self.noise @ counts)) * self.transform._parts
        x = self.transform.backward(modes).ravel()
        outcome: dict[str, Any] = {"iterations": 0, "status": status_of(choice), "choice": choice}
        return Solution(x=x, lam=lam, residual=residual, penalty=penalty, dof=dof, **outcome)

    def _family(self, data: Array, sigma2: Array) -> SpectralFamily:
        counts = np.broadcast_to(self.transform.counts(), sigma2.shape)
        if (bounds := self.lam_bounds) is None:
            balance = balance_of(np.sqrt(sigma2.max()), np.sqrt(self.cost.max()))
            bounds = 1e-14 * balance, 1e3 * max(self.transform.shape) ** 4 * balance
        ratio = np.divide(sigma2, self.cost, out=np.full_like(sigma2, np.inf), where=self.cost > 0)
        ratio = np.clip(ratio, 1e-4 * bounds[0], 1e8 * bounds[1]).ravel()
        bins = (np.log(ratio / (1e-4 * bounds[0])) * _BINS_PER_E_FOLD + 0.5).astype(np.intp)
        power = np.bincount(bins, (_squared(data) * counts).ravel())
        share = np.bincount(bins, (self.noise * counts).ravel()) * self.transform._parts
        used = np.flatnonzero(share + power)
        values = 1e-4 * bounds[0] * np.exp(used / _BINS_PER_E_FOLD)
        binned = Modes(values, np.ones(used.size), power[used])
        size = float(np.prod(self.transform.shape)) * self.transform._parts
        return SpectralFamily(size, bounds, binned, 0.0, replace(binned, power=share[used]))


@dataclass(frozen=True)
class Fourier:
    """Minimise ‖Kx − b‖² + λ‖Lx‖² by FFT, for K and LᵀL that are circular convolutions.

    Feldmann's Eq. 11, 12 and 15.

    Attributes
    ----------
    shape
        (rows, columns) of x and b. By default a map's problem has its own shape, and any other
        problem is one row.
    window
        "tikhonov", or "hann" for Eq. 16, where λ is the cutoff's wavelength in pixels. For a
        map, "currents" is Eq. 18.

    Examples
    --------
    >>> import numpy as np
    >>> import savart
    >>> from savart.solvers import Fourier
    >>> solution = savart.solve(np.eye(3), [2, 4, 6], method=Fourier((1, 3)), lam=1.0)
    >>> solution.x.round(6).tolist()
    [1.0, 2.0, 3.0]
    """

    shape: tuple[int, int] | None = None
    window: str = "tikhonov"

    def __post_init__(self) -> None:
        check_choice("window", self.window, ("tikhonov", "hann", "currents"))

    def traits(self, lam: Lam) -> Traits:
        return Traits(penalised=self.window == "tikhonov")

    def solve(self, problem: Problem, lam: Lam) -> Solution:
        if self.window == "currents":
            raise InputError(
                "method='fft-j' filters currents, and needs a map from savart.assemble."
            )
        is_complex = problem.parts == 2
        rows, columns = (length // problem.parts for length in problem.K.shape)
        shape = (1, columns) if self.shape is None else check_shape(self.shape)
        transform = (_ComplexTransform if is_complex else Transform)(shape, True)
        if not rows == columns == np.prod(shape):
            raise InputError(
                f"A K of shape {(rows, columns)} does not act on maps of shape {shape}."
            )
        trial = linear.generic_vector(problem.K)
        kernel = _symbol("K", problem.K.matvec, transform, trial)
        penalty = np.abs(_symbol("LᵀL", partial(linear.apply_LtL, problem.L), transform, trial))
        diagonal = DiagonalProblem(transform, kernel, penalty, lam_bounds=problem.lam_bounds)
        data = transform.forward(_as_map(problem.b, transform))
        u, v = transform.frequencies()
        if self.window == "hann":
            chosen = diagonal.hann(data, lam, np.hypot(u, v[:, None]))
        else:
            chosen = diagonal.tikhonov(data, lam)
        solution = diagonal.solution(data, *chosen)
        x = linear.to_real(solution.x) if is_complex else solution.x
        return replace(solution, x=x, residual=linear.norm(problem.misfit(x)))


def _as_map(vector: Array, transform: Transform) -> Array:
    return (linear.to_complex(vector) if transform._parts == 2 else vector).reshape(transform.shape)


def _symbol(name: str, apply: Apply, transform: Transform, trial: Array) -> Array:
    """The factor by which a circular convolution multiplies each mode."""
    response = apply(np.eye(1, trial.size)[0])
    symbol = transform.forward(_as_map(response, transform)) * math.prod(transform.shape) ** 0.5
    filtered = transform.backward(symbol * transform.forward(_as_map(trial, transform)))
    mismatch = filtered - _as_map(apply(trial), transform)
    if linear.norm(mismatch.ravel()) > 1e-5 * linear.norm(filtered.ravel()):
        raise InputError(
            f"{name}, with any weights, is not a circular convolution. Use method='hybrid'."
        )
    # A mode that K does not see must be exactly zero, or the filter divides by its rounding error.
    rounding = 4.5 * np.finfo(linear.precision_of(response)).eps * np.abs(symbol).max()
    return symbol * (np.abs(symbol) > rounding)


def _squared(values: Array) -> Array:
    return values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2


def hann_window(wavenumber: Array, wavelength: Array | float) -> Array:
    """(1 + cos(πk/kc))/2 below the cutoff kc = 2π/wavelength, and 0 above it."""
    return (1 + np.cos(np.minimum(wavenumber * wavelength / 2, np.pi))) / 2
