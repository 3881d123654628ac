"""List the frames of a series, load each when it is due, and check that they match."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np

from savart._arguments import SETTINGS, unpack
from savart._checks import real_array
from savart._errors import InputError
from savart._series._workers import FrameTask, describe_error
from savart._types import Array
from savart.imaging._setup import Setup
from savart.io._labelled import is_data_array, map_dimensions
from savart.io._read import Frame, list_frames_in
from savart.io.results._saved import differing_settings

# Pixel sizes within this fraction count as equal. One that is fitted to noisy coordinates varies
# a little from file to file.
PIXEL_TOLERANCE = 1e-3


def list_frames(given: Any, read: Mapping[str, Any]) -> list[Frame]:
    """List the frames in a path, a stack or a list. `read` has the options of `read_map`."""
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
        if hasattr(given, "shape") and len(given.shape) < 3:
            raise InputError(f"frames has shape {given.shape}; a stack is [frame, y, x].")
        if is_data_array(given):
            given = given.transpose(..., *(d for d in given.dims if d in map_dimensions(given)))
        frames = [Frame("", partial(getitem, given, index)) for index in range(len(given))]
    if not frames:
        raise InputError("frames is empty; a series needs at least one.")
    return frames


def _frames_of(item: Any, read: Mapping[str, Any]) -> list[Frame]:
    """List the frames in one item of a list. A path may hold many."""
    if isinstance(item, str | os.PathLike):
        return list_frames_in([Path(item)], read)
    return [Frame("", item if callable(item) else lambda: item)]


class FrameLoader:
    """Loads frames as tasks for a worker.

    The first usable frame sets the geometry, and a frame that differs from it is refused.
    """

    def __init__(self, frames: list[Frame], given: Mapping[str, Any], applied_fields: Any) -> None:
        if unknown := [name for name in given if name not in SETTINGS]:
            raise InputError(f"Unknown argument {unknown[0]}; choose from {', '.join(SETTINGS)}.")
        self._frames = frames
        self._applied = _check_applied_fields(applied_fields, len(frames), given)
        self._given = dict(given)
        self.shared_lam: float | None = None
        errors = []
        for index in range(len(frames)):
            try:
                values, settings, self._stated_unit = self._read(index)
            except Exception as error:  # A user's loader may fail in any way.
                errors.append(describe_error(error))
                continue
            self._first = Setup(**settings)  # Bad settings end the run, not just this frame.
            try:
                self._shape = self._first.check_field(values).shape
            except InputError as error:
                errors.append(str(error))
                continue
            self._given["rng"] = self._first.rng  # All frames use the same seed.
            return
        raise InputError(f"No frame can be inverted. The first: {errors[0]}")

    @property
    def can_warm_start(self) -> bool:
        """Whether a frame is solved sooner if it starts from the result of the one before."""
        prior = self._first.prior
        is_plain_fit = prior.keeps_lam and not prior.learns and not self._first.unknown_parameters
        return self._first.solver.takes_start and is_plain_fit

    def load(self, index: int) -> FrameTask:
        """Load a frame, and check it against the first."""
        values, settings, stated_unit = self._read(index)
        setup = Setup(**settings)
        first = self._first
        if np.allclose(setup.pixel, first.pixel, rtol=PIXEL_TOLERANCE, atol=0):
            setup = replace(setup, pixel=first.pixel)
        stack = setup.check_field(values)
        may_differ = ["applied_field"]
        # The origin matters only if it moves the map by half a pixel or more against a mask.
        shift = np.abs(np.subtract(setup.origin, first.origin) / first.pixel).max()
        if shift < 0.5 or (setup.sources is None and setup.inside(stack.shape[-2:]).all()):
            may_differ.append("origin")
        differing = [name for name in differing_settings(setup, first) if name not in may_differ]
        if stack.shape != self._shape:
            differing.append("shape")
        if stated_unit != self._stated_unit:
            differing.append("stated unit")
        if differing:
            raise InputError(
                f"It differs from the series' first frame in {', '.join(differing)}. Invert it "
                "on its own, or override what the files state."
            )
        if self.shared_lam is not None:
            setup = replace(setup, lam=self.shared_lam)
        return FrameTask(stack, setup)

    def _read(self, index: int) -> tuple[Any, dict[str, Any], str | None]:
        """Return a frame's values, its arguments for `Setup`, and the unit that it states."""
        field = self._frames[index].load()
        applied = {} if self._applied is None else {"applied_field": self._applied[index]}
        return *unpack(field, self._given | applied), getattr(field, "unit", None)


def _check_applied_fields(fields: Any, count: int, given: Mapping[str, Any]) -> Array | None:
    if fields is None:
        return None
    if np.any(given.get("applied_field", 0)):
        raise InputError("Give applied_field for all frames or applied_fields (--sweep), not both.")
    values = real_array("applied_fields", fields)
    if values.shape[:1] != (count,) or not np.isfinite(values).all():
        raise InputError(
            f"applied_fields (--sweep) must hold a finite field for each of the {count} frames, "
            f"but has shape {values.shape}."
        )
    return values
