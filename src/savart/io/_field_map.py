"""A field map as `read_map` returns it."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from savart._types import Array


@dataclass(frozen=True)
class Placement:
    """How the array in a file becomes the map: cropped, transposed, then mirrored."""

    shape: tuple[int, ...]  # The shape of the whole frame in the file.
    window: tuple[slice, slice]  # The crop, as rows and columns of the file.
    transposed: bool = False
    flip_x: bool = False
    flip_y: bool = False
    picture: bool = False

    def orient(self, stored: Array) -> Array:
        """Turn an array from the file's order into the map's."""
        values = stored.swapaxes(-1, -2) if self.transposed else stored
        return values[..., :: -1 if self.flip_y else 1, :: -1 if self.flip_x else 1]

    def frame_window(self) -> tuple[slice, slice]:
        """Return the crop as rows and columns of the whole frame, after `orient` has turned it."""
        spans = list(zip(self.window, self.shape, strict=True))[:: -1 if self.transposed else 1]
        rows, columns = (
            slice(size - span.stop, size - span.start) if flipped else span
            for (span, size), flipped in zip(spans, (self.flip_y, self.flip_x), strict=True)
        )
        return rows, columns


@dataclass(frozen=True, eq=False)
class FieldMap:
    """A map of the field, and what its file says about it.

    Attributes
    ----------
    field : ndarray
        Float64, indexed ``[y, x]``, with NaN where nothing was measured. One-dimensional if
        there are `points`.
    unit : str or None
        ``"T"``, or a unit that is no magnetic field as the file spells it, or None if unknown.
    pixel : (float, float) or None
        ``(dx, dy)`` in metres.
    origin : (float, float) or None
        The centre of ``field[0, 0]`` in metres, known whenever `pixel` is. Without coordinates
        in the file, the first pixel of the uncropped map is at (0, 0).
    height : float or None
        The sensor's height in metres, if the file states it.
    points : ndarray or None
        ``(n, 2)`` or ``(n, 3)`` positions in metres, if they lie on no regular grid.
    notes : tuple of str
        How the file was understood.

    Examples
    --------
    >>> import numpy as np
    >>> from savart.io import FieldMap
    >>> scan = FieldMap(np.zeros((20, 30)), unit="T", pixel=(2e-6, 2e-6), height=5e-6)
    >>> scan.field.shape, scan.height
    ((20, 30), 5e-06)
    """

    field: Array
    unit: str | None = None
    pixel: tuple[float, float] | None = None
    origin: tuple[float, float] | None = None
    height: float | None = None
    points: Array | None = None
    notes: tuple[str, ...] = ()
    _placement: Placement | None = dataclasses.field(default=None, repr=False)

    @property
    def flipped(self) -> bool:
        """Whether the rows are in the reverse of their stored order."""
        return self._placement is not None and self._placement.flip_y

    def describe(self) -> str:
        """Describe the map and how its file was understood, with one fact on each line.

        Examples
        --------
        >>> import numpy as np
        >>> from savart.io import FieldMap
        >>> print(FieldMap(np.array([[1.0, 2.0], [3.0, np.nan]]), unit="T").describe())
        size: 2 rows × 2 columns
        pixel: not stated
        unit: T
        values: 1 to 3
        missing: 1
        """
        measured = self.field[~np.isnan(self.field)]
        lines = []
        if self.points is None:
            lines.append("size: {} rows × {} columns".format(*self.field.shape))
            pixel = "{:.6g} m × {:.6g} m".format(*self.pixel) if self.pixel else "not stated"
            lines.append(f"pixel: {pixel}")
        else:
            lines.append(f"size: {len(self.points)} points on no regular grid")
        if self.origin:
            lines.append("origin: x = {:.6g} m, y = {:.6g} m".format(*self.origin))
        if self.height is not None:
            lines.append(f"height: {self.height:.6g} m")
        lines.append(f"unit: {self.unit or 'not stated'}")
        if measured.size:
            lines.append(f"values: {measured.min():.6g} to {measured.max():.6g}")
        lines.append(f"missing: {self.field.size - measured.size}")
        return "\n".join([*lines, *(f"note: {note}" for note in self.notes)])
