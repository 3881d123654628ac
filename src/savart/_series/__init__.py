"""Many frames of one geometry, streamed into a folder."""

from savart._series._outcome import Series
from savart._series._run import reconstruct_series

__all__ = ["Series", "reconstruct_series"]
