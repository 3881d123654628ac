"""The forward model: the unknowns x, and the ways from them to g, the currents and the data."""

from functools import partial
from typing import Any

import numpy as np
from pylops import LinearOperator

from savart._types import Array
from savart.imaging.model._geometry import Geometry, bounding_box
from savart.imaging.model._scan import Scan
from savart.imaging.model._symbols import Symbols
from savart.imaging.model._tools import Chain, Store
from savart.operators import BiotSavart, Current, SampleMask


class Model:
    """Serves every map of one geometry, and `keeps` what they can share.

    x holds g on the cells: the pixels within a `window`, beyond which g is zero. A constant g is
    left free where it has no field, which iterative solvers do not mind.
    """

    def __init__(self, geometry: Geometry, scan: Scan | None = None) -> None:
        self.geometry, self.scan, self.symbols = geometry, scan or Scan(geometry), Symbols(geometry)
        self.keeps = Store()
        self.edges = "closed" if geometry.is_enclosed else geometry.edges
        self.window = bounding_box(geometry.inside)
        if not geometry.is_enclosed:
            self.window = slice(0, geometry.shape[0]), slice(0, geometry.shape[1])
        self.cells = geometry.inside[self.window]
        self.mask = (
            None
            if self.cells.all()
            else SampleMask(self.cells, edges=self.edges, grounded=False, dtype=np.float32)
        )
        self.size = self.cells.size if self.mask is None else self.mask.shape[1]

    def field(self, dtype: type) -> LinearOperator:
        """Maps x to the data."""
        on_grid = partial(self.on_grid, dtype)
        return self.keeps(("K", dtype), lambda: self.of_x(self.scan.operator(self.window, on_grid)))

    def on_grid(self, dtype: type = np.float64, **sensor: Any) -> LinearOperator:
        """Maps g on the cells to the pixel centres' field, for this `sensor` or the model's own."""
        geometry = self.geometry
        own: dict[str, Any] = {
            "height": geometry.height,
            "axis": geometry.axis,
            "psf": geometry.psf,
        }
        return BiotSavart(
            geometry.shape,
            pixel=geometry.pixel,
            thickness=geometry.thickness,
            edges=self.edges,
            window=self.window if geometry.is_enclosed else None,
            dtype=dtype,
            **own | sensor,
        )

    def current(self, dtype: type) -> LinearOperator:
        """Maps x to the current on the cells."""
        return self.of_x(
            Current(self.cells, pixel=self.geometry.pixel, edges=self.edges, dtype=dtype)
        )

    def of_x(self, operator: LinearOperator) -> LinearOperator:
        """An operator on the cells, as one on x."""
        return Chain(operator) if self.mask is None else Chain(operator, self.mask)

    def on_cells(self, values: Array) -> Array:
        """The part of a map that lies on the cells."""
        return values[(..., *self.window)]

    def stream(self, x: Array) -> Array:
        """The map of g."""
        g = np.zeros(self.geometry.shape)
        g[self.window] = (x if self.mask is None else self.mask.matvec(x)).reshape(self.cells.shape)
        return g

    def unknowns(self, g: Array) -> Array:
        """The adjoint of `stream`, and its inverse for any g that the sample allows."""
        inner = self.on_cells(g).ravel()
        return inner if self.mask is None else self.mask.rmatvec(inner)
