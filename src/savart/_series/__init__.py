"""Invert many maps of one geometry, and save each result in a folder as it is found."""

from savart._series._run import reconstruct_series
from savart._series._table import Series

__all__ = ["Series", "reconstruct_series"]
