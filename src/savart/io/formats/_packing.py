"""netCDF's conventions for missing and packed values."""

import numpy as np

from savart._types import Array
from savart.io.formats._entry import Entry, setting

# What netCDF leaves in unwritten cells. Bytes have no such mark.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def unpack(values: Array, entry: Entry) -> Array:
    stated = {name: np.ravel(value) for name, value in entry.attributes.items()}
    missing, stored_type = np.zeros(values.shape, bool), values.dtype
    fill = _DEFAULT_FILLS.get(stored_type.str[1:])
    if entry.dimensions and fill and (stored_type.kind == "f" or "_FillValue" not in stated):
        missing |= values == fill
    unsigned = "_Unsigned" in stated and str(setting(stated["_Unsigned"])).lower() == "true"
    if unsigned:
        values = values.view(stored_type.str.replace("i", "u"))
    unpacked = values
    if is_packed := bool({"scale_factor", "add_offset"} & stated.keys()):
        unpacked = values.astype(float) * stated.get("scale_factor", 1) + stated.get(
            "add_offset", 0
        )

    def mark(name: str) -> Array:
        """A mark such as -9999 must not wrap round to a count that was measured."""
        if unsigned and stated[name].dtype.kind == "i":
            return stated[name].astype(values.dtype)
        return stated[name].astype(stored_type if stored_type.kind == "f" else float)

    for name in {"_FillValue", "missing_value"} & stated.keys():
        missing |= np.isin(values, mark(name))
    for name in {"valid_range", "valid_min", "valid_max"} & stated.keys():
        limits, judged, slack = mark(name), values, 0.0
        # Limits have the type of the numbers that they are meant for.
        if is_packed and stated[name].dtype.kind == "f" != stored_type.kind:
            judged, slack = unpacked, abs(stated.get("scale_factor", [1])[0]) / 2
        if name != "valid_max":
            missing |= judged < limits[0] - slack
        if name != "valid_min":
            missing |= judged > limits[-1] + slack
    return np.where(missing, np.nan, unpacked) if missing.any() else unpacked
