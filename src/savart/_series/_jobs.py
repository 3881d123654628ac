"""From a frame to the map and the setup that it is to be inverted with."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from savart._checks import real_array
from savart._errors import InputError
from savart._measurement import SETTINGS, unpack
from savart._series._frames import Frame
from savart._types import Array
from savart.imaging._problem import Start
from savart.imaging._setup import Setup
from savart.io.results._record import differing_settings

# A pixel size fitted to jittered coordinates varies a little from file to file.
_SAME_PIXEL = 1e-3


class Job(NamedTuple):
    values: Array
    setup: Setup
    start: Start | None = None


def reason(error: BaseException) -> str:
    """Why a frame failed."""
    is_plain = isinstance(error, InputError | OSError)
    return str(error) if is_plain else f"{type(error).__name__}: {error}"


class Jobs:
    """The first frame that can be used sets the geometry, and the others must share it."""

    def __init__(self, frames: list[Frame], given: Mapping[str, Any], applied_fields: Any) -> None:
        if unknown := [name for name in given if name not in SETTINGS]:
            raise InputError(f"Unknown argument {unknown[0]}; choose from {', '.join(SETTINGS)}.")
        self._frames = frames
        self._applied = _check_applied(applied_fields, len(frames), given)
        self._given = dict(given)
        self.shared_lam: float | None = None
        problems = []
        for index in range(len(frames)):
            try:
                values, settings, self._stated_unit = self._load(index)
            except Exception as error:  # A user's loader may fail in any way.
                problems.append(reason(error))
                continue
            self._first = Setup(**settings)  # Bad settings are no frame's fault.
            try:
                self._shape = self._first.check_field(values).shape
            except InputError as error:
                problems.append(str(error))
                continue
            self._given["rng"] = self._first.rng
            return
        raise InputError(f"No frame can be inverted. The first: {problems[0]}")

    @property
    def gain_from_a_start(self) -> bool:
        first = self._first
        return first.solver.takes_start and first.penalty == "smooth" and not first.fit_height

    def make(self, index: int) -> Job:
        values, settings, stated_unit = self._load(index)
        setup, first = Setup(**settings), self._first
        if np.allclose(setup.pixel, first.pixel, rtol=_SAME_PIXEL, atol=0):
            setup = replace(setup, pixel=first.pixel)
        stack = setup.check_field(values)
        shift = np.abs(np.subtract(setup.origin, first.origin) / first.pixel).max()
        own = [
            "applied_field",
            *["origin"] * bool(shift < 0.5 or not setup.geometry(stack.shape[-2:]).is_masked),
        ]
        differing = [name for name in differing_settings(setup, first) if name not in own]
        differing += ["shape"] * (stack.shape != self._shape)
        differing += ["stated unit"] * (stated_unit != self._stated_unit)
        if differing:
            raise InputError(
                f"It differs from the series' first frame in {', '.join(differing)}. Invert it "
                "on its own, or override what the files state."
            )
        if self.shared_lam is not None:
            setup = replace(setup, lam=self.shared_lam)
        return Job(stack, setup)

    def _load(self, index: int) -> tuple[Any, dict[str, Any], str | None]:
        field = self._frames[index].load()
        applied = {} if self._applied is None else {"applied_field": self._applied[index]}
        return *unpack(field, self._given | applied), getattr(field, "unit", None)


def _check_applied(applied_fields: Any, count: int, given: Mapping[str, Any]) -> Array | None:
    if applied_fields is None:
        return None
    if np.any(given.get("applied_field", 0)):
        raise InputError("Give applied_field for all frames or applied_fields (--sweep), not both.")
    values = real_array("applied_fields", applied_fields)
    if values.shape[:1] != (count,) or not np.isfinite(values).all():
        raise InputError(
            f"applied_fields (--sweep) must hold a finite field for each of the {count} frames, "
            f"but has shape {values.shape}."
        )
    return values
