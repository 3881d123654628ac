"""Convert a sensor's readings, such as counts or NV frequencies, to tesla."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.constants import physical_constants

from savart._checks import real_array, real_number
from savart._errors import InputError
from savart.io._field_map import FieldMap
from savart.io._units import hertz_per, tesla_per

_NV_HERTZ_PER_TESLA = 2.0028 * physical_constants["Bohr magneton in Hz/T"][0]
# One NV resonance shifts by g μB B / h. The splitting between the two grows twice as fast.
_NV_LINES = {"nv": 1, "nv-splitting": 2}


def calibrated(scan: FieldMap, calibration: Any, unit: str | None) -> FieldMap:
    """Return the map in tesla. `unit` is used if the map states no unit of its own."""
    unit = scan.unit or unit
    factor = _tesla_per_reading(calibration, unit)
    note = f"Calibrated: 1 {unit or 'as stored'} is {factor:.6g} T."
    values = real_array("field", scan.field) * factor
    return replace(scan, field=values, unit="T", notes=(*scan.notes, note))


def _tesla_per_reading(calibration: Any, unit: str | None) -> float:
    if not isinstance(calibration, str):
        factor: float | None = real_number("calibration", calibration)
    elif lines := _NV_LINES.get(calibration.lower()):
        if not (hertz := hertz_per(unit)):
            raise InputError(
                f"calibration={calibration!r} converts a frequency, but the map's unit is "
                f"{unit or 'not stated'}. Name it, as in unit='MHz' (--field-unit MHz)."
            )
        factor = hertz / (lines * _NV_HERTZ_PER_TESLA)
    else:
        factor = tesla_per(calibration)
    if not factor or not np.isfinite(factor):
        raise InputError(
            "calibration (--calibration) takes the tesla that one unit of the map stands for, such "
            f"as 2.5e-6 or 2.5uT, or nv, or nv-splitting; not {calibration!r}."
        )
    return factor
