"""Convert a stored frame to a `FieldMap`: in SI units, cropped, and with x and y ascending.

`calibrated` converts readings that are not yet a field, such as counts or NV frequencies.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from savart._checks import check_pixel, real_array, real_number
from savart._errors import InputError, check_choice
from savart._types import Array
from savart.io._field_map import FieldMap, Placement
from savart.io._reader import Coordinate, StoredMap, option
from savart.io._units import hertz_per, metres_per, tesla_per

Span = tuple[int | None, int | None]
Crop = tuple[Span, Span]
Pair = tuple[float, float]

_NV_G_FACTOR = 2.0028
# One NV resonance shifts by g μB B / h. The splitting between the two grows twice as fast.
_NV_LINES = {"nv": 1, "nv-splitting": 2}


@dataclass(frozen=True)
class Conversion:
    """The options of `read_map` that apply alike to every format."""

    unit: str | None = None
    pixel: float | Pair | None = None
    length_unit: str | None = None
    crop: Crop | None = None
    flip: str | None = None
    transpose: bool = False

    def __post_init__(self) -> None:
        if self.unit is not None and not (tesla_per(self.unit) or hertz_per(self.unit)):
            raise InputError(
                f"{self.unit!r} is no unit of magnetic field. For {option('unit')} give T, mT, "
                "uT, nT, G or Oe, the field per count, as in 10uT, or a frequency such as MHz."
            )
        if self.length_unit is not None and (metres_per(self.length_unit) or 0) <= 0:
            raise InputError(
                f"{self.length_unit!r} is no unit of length. For {option('length_unit')} give "
                "m, mm, um or nm, or the length per step, as in 2.5um."
            )
        if self.flip is not None:
            check_choice("flip", self.flip, ("x", "y", "xy"))
        if not isinstance(self.transpose, bool | np.bool_):
            raise InputError(f"transpose must be True or False, not {self.transpose!r}.")
        if self.pixel is not None:
            check_pixel(np.squeeze(self.pixel))

    def apply(self, stored: StoredMap) -> FieldMap:
        """Convert, crop and orient a frame."""
        notes = list(stored.notes)
        if (doubt := stored.unit_ambiguity) and not self.unit:
            raise InputError(f"Its unit is unclear: {doubt}. Give {option('unit')}.")
        if self.transpose:
            stored = _swapped(stored)
            notes.append("x and y are swapped, as asked.")
        placement = points = pixel = origin = None
        if stored.points is None:
            placement = self.place(stored)
            notes += self._describe(placement)
            values = placement.orient(stored.values[placement.window])
            pixel, origin = self._geometry(stored, placement, notes)
        else:
            values = stored.values
            points = self._positions(stored.points)
        field, unit = self._field(values, stored.unit, notes)
        height = self._height(stored, notes)
        return FieldMap(field, unit, pixel, origin, height, points, tuple(notes), placement)

    def _field(
        self, values: Array, stated: str | None, notes: list[str]
    ) -> tuple[Array, str | None]:
        """Return the values and their unit, which is tesla if they can be converted."""
        with np.errstate(invalid="ignore"):  # Some instruments write NaNs that warn when cast.
            field = np.array(values, dtype=np.float64, order="C")
        infinite = np.isinf(field)
        if infinite.any():
            field[infinite] = np.nan
            notes.append(f"{infinite.sum()} infinite values count as missing.")
        if np.isnan(field).all():
            raise InputError("Every value is missing. Check the export, the channel and the crop.")
        scale = tesla_per(self.unit or stated)
        if not scale:
            cure = option("calibration", "nv") if hertz_per(self.unit or stated) else option("unit")
            notes.append(f"Values are as stored; {cure} converts them to tesla.")
            return field, self.unit or stated or None
        overridden = f", although the file says {stated}" if self.unit and stated else ""
        notes.append(f"A stored 1 is {scale:g} T ({self.unit or stated}){overridden}.")
        field *= scale
        return field, "T"

    def place(self, stored: StoredMap) -> Placement:
        """Work out how a frame is cropped and oriented."""
        flip = self.flip or ""
        flip_x = stored.x.descending != ("x" in flip)
        flip_y = stored.y.descending != ("y" in flip)
        shape = stored.values.shape
        window = _window(self.crop, shape)
        return Placement(shape, window, stored.transposed, flip_x, flip_y, stored.picture)

    def _describe(self, placement: Placement) -> Iterator[str]:
        if self.crop is not None:
            rows, columns = (f"{span.start} to {span.stop - 1}" for span in placement.window)
            yield f"Cropped to the stored rows {rows} and columns {columns}."
        if placement.transposed:
            yield "Stored as [x, y], and transposed."
        yield f"Rows are {'reversed' if placement.flip_y else 'in their stored order'}."
        if placement.flip_x:
            yield "Columns are reversed."

    def _geometry(
        self, stored: StoredMap, placement: Placement, notes: list[str]
    ) -> tuple[Pair | None, Pair | None]:
        """Return the pixel size and the origin in metres, or None for both."""
        x, y = stored.x, stored.y
        x_scale, y_scale = (metres_per(self.length_unit or axis.unit) for axis in (x, y))
        pixel = None
        low = (0.0, 0.0)
        if x.step and y.step and x_scale and y_scale:
            pixel = check_pixel((_rounded(x.step * x_scale), _rounded(y.step * y_scale)))
            low = (x.low * x_scale, y.low * y_scale)
        if self.pixel is not None:
            given = check_pixel(np.squeeze(self.pixel))
            if pixel and not np.allclose(given, pixel, rtol=1e-4, atol=0):
                notes.append("The file's pixel, {:g} m × {:g} m, is overridden.".format(*pixel))
                low = (low[0] * given[0] / pixel[0], low[1] * given[1] / pixel[1])
            pixel = given
        if pixel is None:
            if x.step and y.step:
                notes.append(
                    f"The steps, {x.step:g} in x and {y.step:g} in y, are in no known unit of "
                    f"length; give {option('length_unit')} or {option('pixel')}."
                )
            return None, None
        rows, columns = placement.frame_window()
        return pixel, (low[0] + columns.start * pixel[0], low[1] + rows.start * pixel[1])

    def _positions(self, coordinates: list[Coordinate]) -> Array:
        """Return the positions of scattered points in metres, one point to a row."""
        if self.crop is not None or self.pixel is not None:
            raise InputError(
                f"Its points lie on no regular grid, so {option('crop')} and {option('pixel')} "
                f"do not apply. Leave them out; {option('length_unit')} scales the positions."
            )
        positions = []
        for name, (values, unit) in zip("xyz", coordinates, strict=False):
            scale = metres_per(self.length_unit or unit)
            if not scale:
                raise InputError(
                    f"Its points lie on no regular grid, and {name} has no known unit of length. "
                    f"Give {option('length_unit')}: m, mm, um or nm."
                )
            mirrored = name in (self.flip or "")
            positions.append(scale * (values.min() + values.max() - values if mirrored else values))
        return np.column_stack(positions)

    def _height(self, stored: StoredMap, notes: list[str]) -> float | None:
        if stored.height is None:
            return None
        value, unit = stored.height
        scale = metres_per(unit or self.length_unit)
        if not scale:
            notes.append(
                f"The stated height, {value:g}, has no known unit and is left out; give "
                f"{option('length_unit')} or {option('height')}."
            )
            return None
        return value * scale


def _swapped(stored: StoredMap) -> StoredMap:
    points = stored.points and [stored.points[1], stored.points[0], *stored.points[2:]]
    return replace(stored, x=stored.y, y=stored.x, transposed=not stored.transposed, points=points)


def _rounded(value: float) -> float:
    """Drop the rounding of a unit's conversion, so that 2.5 µm equals 2.5e-6 in every format."""
    return float(f"{value:.15g}")


def _window(crop: Crop | None, shape: tuple[int, ...]) -> tuple[slice, slice]:
    """Return the crop as two slices.

    A crop past the edge is an error, because it was probably meant for a frame of another size.
    """
    try:
        (top, bottom), (left, right) = ((None, None),) * 2 if crop is None else crop
    except (TypeError, ValueError):
        raise InputError(
            f"{option('crop')} takes rows and columns, as in ((60, 980), (200, 1180))."
        ) from None
    rows, columns = shape
    spans = []
    for name, start, stop, size in ("rows", top, bottom, rows), ("columns", left, right, columns):
        start = 0 if start is None else start
        stop = size if stop is None else stop
        whole = isinstance(start, Integral) and isinstance(stop, Integral)
        if not (whole and start >= 0 and start + 2 <= stop <= size):
            raise InputError(
                f"{option('crop')} asks for {name} {start} to {stop}; choose at least two whole "
                f"{name} between 0 and {size}."
            )
        spans.append(slice(int(start), int(stop)))
    return spans[0], spans[1]


def calibrated(scan: FieldMap, calibration: Any, unit: str | None) -> FieldMap:
    """Return the map in tesla. `unit` is used if the map states no unit of its own."""
    unit = scan.unit or unit
    factor = _tesla_per_reading(calibration, unit)
    note = f"Calibrated: 1 {unit or 'as stored'} is {factor:.6g} T."
    values = real_array("field", scan.field) * factor
    return replace(scan, field=values, unit="T", notes=(*scan.notes, note))


def _tesla_per_reading(calibration: Any, unit: str | None) -> float:
    from scipy.constants import physical_constants  # `savart info` starts without SciPy.

    if not isinstance(calibration, str):
        factor: float | None = real_number("calibration", calibration)
    elif lines := _NV_LINES.get(calibration.lower()):
        if not (hertz := hertz_per(unit)):
            raise InputError(
                f"calibration={calibration!r} converts a frequency, but the map's unit is "
                f"{unit or 'not stated'}. Name it, as in unit='MHz' (--field-unit MHz)."
            )
        factor = hertz / (lines * _NV_G_FACTOR * physical_constants["Bohr magneton in Hz/T"][0])
    else:
        factor = tesla_per(calibration)
    if not factor or not np.isfinite(factor):
        raise InputError(
            "calibration (--calibration) takes the tesla that one unit of the map stands for, such "
            f"as 2.5e-6 or 2.5uT, or nv, or nv-splitting; not {calibration!r}."
        )
    return factor
