"""The frames of a series, each loaded only when it is due."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from operator import getitem
from pathlib import Path
from typing import Any, NamedTuple

from savart._errors import InputError
from savart.io import read_map
from savart.io._labelled import is_data_array, map_dimensions
from savart.io._listing import list_sources


class Frame(NamedTuple):
    name: str
    load: Callable[[], Any]


def list_frames(given: Any, read: Mapping[str, Any]) -> list[Frame]:
    if isinstance(given, str | os.PathLike):
        given = [given]
    if not hasattr(given, "__len__") or not hasattr(given, "__getitem__"):
        raise InputError(
            "frames must be a path, a stack or a list, since it is gone through more than once. "
            "To load frames one at a time, list their paths, or functions that return them."
        )
    if isinstance(given, list | tuple):
        frames = [frame for item in given for frame in _frames_of(item, read)]
    else:
        if len(getattr(given, "shape", "any")) < 3:
            raise InputError(f"frames has shape {given.shape}; a stack is [frame, y, x].")
        if is_data_array(given):
            given = given.transpose(..., *(d for d in given.dims if d in map_dimensions(given)))
        frames = [Frame("", partial(getitem, given, index)) for index in range(len(given))]
    if not frames:
        raise InputError("frames is empty; a series needs at least one.")
    return frames


def _frames_of(item: Any, read: Mapping[str, Any]) -> list[Frame]:
    if isinstance(item, Frame):
        return [item]
    if isinstance(item, str | os.PathLike):
        return [
            Frame(str(source), partial(read_map, source.path, **{**read, "frame": source.frame}))
            for source in list_sources([Path(item)], read)
        ]
    return [Frame("", item if callable(item) else lambda: item)]
