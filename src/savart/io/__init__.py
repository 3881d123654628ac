"""Field maps and masks from the files that instruments and spreadsheets write."""

from savart.io._field_map import FieldMap
from savart.io._heights import to_heights
from savart.io._mask import read_mask
from savart.io._read import count_frames, read_map
from savart.io._units import parse_field, parse_length

__all__ = [
    "FieldMap",
    "count_frames",
    "parse_field",
    "parse_length",
    "read_map",
    "read_mask",
    "to_heights",
]
