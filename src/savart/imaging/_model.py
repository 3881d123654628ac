"""K and L for one geometry, shared by every map that has it."""

from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from pylops import LinearOperator

from savart._types import Array
from savart.imaging._corner_correction import CornerCorrection
from savart.imaging._preconditioner import Preconditioner
from savart.imaging._rim_correction import RimCorrection
from savart.imaging._setup import Setup
from savart.imaging._symbols import Symbols
from savart.imaging._weighting import background_terms
from savart.operators import BiotSavart, Current, SampleMask, Smoothness

_WHOLE = (slice(None), slice(None))


class Model:
    """The operators on the unknowns x, and the way from x to a map of g.

    A constant g is left free where it has no field, which iterative solvers do not mind. A
    factorisation needs it `grounded`.
    """

    def __init__(
        self, setup: Setup, shape: tuple[int, int], dtype: DTypeLike, grounded: bool = False
    ) -> None:
        self._setup, self._shape, self.dtype = setup, shape, np.dtype(dtype)
        self.symbols = Symbols(setup, shape)
        inside = setup.inside(shape)
        self._edges = "closed" if is_enclosed(setup) else setup.edges
        self._window = bounding_box(inside) if self._edges == "closed" else _WHOLE
        self._inside = inside[self._window]
        grounded &= bool(np.isfinite(setup.thickness))
        self._mask = (
            SampleMask(self._inside, edges=self._edges, grounded=grounded, dtype=dtype)
            if grounded or not self._inside.all()
            else None
        )
        self.K = self._on_unknowns(self.field_operator(setup.height, setup.axis, setup.psf))
        self._penalty = Smoothness(self._inside, pixel=setup.pixel, edges=self._edges, dtype=dtype)
        self.L = self._on_unknowns(self._penalty)

    @cached_property
    def current(self) -> LinearOperator:
        """Maps x to the current within the window."""
        return self._on_unknowns(
            Current(self._inside, pixel=self._setup.pixel, edges=self._edges, dtype=self.dtype)
        )

    @cached_property
    def backgrounds(self) -> Array:
        return background_terms(self._setup, self._shape)

    @cached_property
    def preconditioner(self) -> Preconditioner:
        is_even = all(cell.is_even for cell in self._setup.cells)
        is_plain = self._edges == "open" and self._mask is None and is_even
        corners = CornerCorrection(self.K, self.L, self._shape) if is_plain else None
        has_rim = self._edges == "closed" or not self._inside.all()
        rim = (
            RimCorrection(self._penalty, self._inside, self._setup.pixel, self._edges, self._mask)
            if has_rim
            else None
        )
        return Preconditioner(
            self._setup, self._inside, self._edges, self._mask, self.dtype, corners, rim
        )

    def field_operator(self, height: float, axis: Array, psf: object = None) -> BiotSavart:
        """Maps g within the window to a field."""
        return BiotSavart(
            self._shape,
            pixel=self._setup.pixel,
            height=height,
            thickness=self._setup.thickness,
            edges=self._edges,
            axis=axis,
            psf=psf,  # type: ignore[arg-type]
            window=self._window if self._edges == "closed" else None,
            dtype=self.dtype,
        )

    def crop(self, values: Array) -> Array:
        """The part of a map that lies within the window."""
        return values[(..., *self._window)]

    def stream(self, x: Array) -> Array:
        """The map of g."""
        g = np.zeros(self._shape)
        inner = x if self._mask is None else self._mask.matvec(x)
        g[self._window] = inner.reshape(self._inside.shape)
        return g

    def unknowns(self, g: Array) -> Array:
        """The adjoint of `stream`, and its inverse for any g that the sample allows."""
        inner = self.crop(g).ravel()
        return inner if self._mask is None else self._mask.rmatvec(inner)

    def _on_unknowns(self, operator: LinearOperator) -> LinearOperator:
        return operator if self._mask is None else operator @ self._mask


def frame_of(values: Array) -> Array:
    """The border pixels of a map."""
    return np.concatenate([values[0], values[-1], values[1:-1, 0], values[1:-1, -1]])


def is_enclosed(setup: Setup) -> bool:
    """Whether no current can cross the frame, so that g is zero beyond it."""
    open_but_clear = setup.edges == "open" and setup.is_masked and not frame_of(setup.sample).any()
    return setup.edges == "closed" or open_but_clear


def level(g: Array, setup: Setup) -> Array:
    """Settle the constant in g where the field does not: zero outside, or on the frame."""
    if is_enclosed(setup) or np.isinf(setup.thickness):
        return g
    border, clear = frame_of(g), ~frame_of(setup.inside(g.shape))
    return g - (np.quantile(border[clear], 0.5, method="lower") if clear.any() else border.mean())


def bounding_box(inside: Array, margin: int = 0) -> tuple[slice, slice]:
    rows, columns = (np.flatnonzero(inside.any(axis=axis)) for axis in (1, 0))
    return (
        slice(max(rows[0] - margin, 0), rows[-1] + 1 + margin),
        slice(max(columns[0] - margin, 0), columns[-1] + 1 + margin),
    )
