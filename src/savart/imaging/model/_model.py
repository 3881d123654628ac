"""The forward model: the unknowns x, and the ways from them to g, the currents and the data."""

from dataclasses import replace
from typing import Any

import numpy as np
from pylops import LinearOperator, Pad

from savart._types import Array
from savart.imaging.model._geometry import Geometry, bounding_box
from savart.imaging.model._scan import Scan
from savart.imaging.model._symbols import Symbols
from savart.imaging.model._tools import Chain, Store
from savart.operators import BiotSavart, Current, SampleMask


class Model:
    """Serves every map of one geometry, and `keeps` what they can share.

    A wide map is the frame with its margins. x holds g on the cells, the `window` of it beyond
    which g is zero. A constant g is left free where it has no field, which iterations do not mind.
    """

    def __init__(self, geometry: Geometry, scan: Scan | None = None) -> None:
        self.geometry, self.scan, self.symbols = geometry, scan or Scan(geometry), Symbols(geometry)
        self.keeps, self.edges = Store(), "closed" if geometry.is_enclosed else geometry.edges
        self.wide = geometry.widen(geometry.inside)
        self.window = bounding_box(self.wide if geometry.is_enclosed else np.ones_like(self.wide))
        self.cells = self.wide[self.window]
        self.mask = (
            None
            if self.cells.all()
            else SampleMask(self.cells, edges=self.edges, grounded=False, dtype=np.float32)
        )
        self.size = self.cells.size if self.mask is None else self.mask.shape[1]

    def field(self, dtype: type) -> LinearOperator:
        """Maps x to the data."""
        if self.scan.is_grid:
            return self.on_grid(dtype)
        rest = tuple(
            (w.start, n - w.stop) for w, n in zip(self.window, self.wide.shape, strict=True)
        )
        return self.keeps(
            "K", lambda: Chain(self.scan.operator(), self.of_x(Pad(self.cells.shape, rest)))
        )

    def on_grid(self, dtype: type = np.float64) -> LinearOperator:
        """Maps x to the field at the pixel centres."""
        return self.keeps(("grid", dtype), lambda: self.seen_by(dtype))

    def seen_by(self, dtype: type = np.float64, **sensor: Any) -> LinearOperator:
        """`on_grid` for a sensor with another height, axis or psf."""
        geometry = replace(self.geometry, **sensor)
        field = BiotSavart(
            self.wide.shape,
            pixel=geometry.pixel,
            height=geometry.height,
            thickness=geometry.thickness,
            edges=self.edges,
            axis=geometry.axis,
            psf=geometry.psf,
            averaged=geometry.is_averaged,
            window=self.window if geometry.is_enclosed else None,
            dtype=dtype,
        )
        if not geometry.has_margins:
            return self.of_x(field)
        stack, widths = (
            (len(geometry.kernel.cells), *geometry.shape),
            [(m, m) for m in (0, *geometry.margins)],
        )
        return self.of_x(Chain(Pad(stack, widths, dtype=dtype).H, field))

    def current(self, dtype: type) -> LinearOperator:
        """Maps x to the current on the cells."""
        pixel = self.geometry.pixel
        return self.of_x(Current(self.cells, pixel=pixel, edges=self.edges, dtype=dtype))

    def of_x(self, operator: LinearOperator) -> LinearOperator:
        """An operator on the cells, as one on x."""
        return Chain(operator) if self.mask is None else Chain(operator, self.mask)

    def on_cells(self, values: Array) -> Array:
        """A map on the cells. In the margins it goes on straight."""
        return self.geometry.widen(values)[self.window]

    def stream(self, x: Array) -> Array:
        """The wide map of g."""
        g = np.zeros(self.wide.shape)
        g[self.window] = (x if self.mask is None else self.mask.matvec(x)).reshape(self.cells.shape)
        return g

    @property
    def in_frame(self) -> Array:
        """Which of the `cells` are the sample's own pixels, and not margins or fringe."""
        return self.geometry.widen(self.geometry.inside, "constant")[self.window]

    def unknowns(self, wide: Array) -> Array:
        """The adjoint of `stream`, and its inverse for any g that the sample allows."""
        inner = wide[self.window].ravel()
        return inner if self.mask is None else self.mask.rmatvec(inner)
