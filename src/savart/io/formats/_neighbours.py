"""What describes an array: its attributes, its group, and the groups around that."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from savart._errors import InputError
from savart.io._labels import Label, mentioned_axis, parse_label
from savart.io._request import listing, option
from savart.io._stated import LENGTH_UNIT_KEYS, UNIT_KEYS, Length, unit_keys
from savart.io._stored import Coordinate
from savart.io._units import metres_per
from savart.io.formats._entry import Entry, loaded, setting
from savart.io.formats._packing import unpack

_CONTENTS = ("value", "values", "array", "data", "magnitude")
_ABOUT_THE_SCAN = (
    *("meta", "metadata", "header", "info", "attrs", "attributes", "params", "parameters"),
    *("settings", "config", "calibration", "sensor", "axes", "coords", "coordinates", "grid"),
)


def unboxed(entries: Sequence[Entry]) -> dict[str, Entry]:
    """For each group that is one quantity, as X/array with X/unit, that entry under its name."""
    groups = defaultdict(list)
    for entry in entries:
        groups[entry.group].append(entry)
    found = {}
    for group, members in groups.items():
        numbers = [entry for entry in members if entry.kind in "iufc"]
        described = (*members, *groups.get(f"{group}/attrs", ()))
        units = {
            e.label.key: e.whole() for e in described if e.label.key in UNIT_KEYS and not e.extent
        }
        pair = sorted((e for e in numbers if not e.extent), key=lambda e: e.label.key)
        if group and len(numbers) == 1 and numbers[0].label.key in _CONTENTS:
            attributes = units | dict(numbers[0].attributes)
            found[numbers[0].name] = replace(numbers[0], name=group, attributes=attributes)
        elif group and len(numbers) == 2 and [e.label.key for e in pair] == ["x", "y"]:
            found[pair[0].name] = replace(
                loaded(group, [e.whole() for e in pair]), attributes=units
            )
    return found


class Neighbours:
    def __init__(self, entries: Sequence[Entry], entry: Entry) -> None:
        self.entry, self.named = entry, {e.name: e for e in entries}
        boxes = unboxed(entries)
        others = [boxes.get(e.name, e) for e in entries if e is not entry]

        def encloses(group: str) -> bool:
            return f"{entry.group}/".startswith(f"{group}/".lstrip("/"))

        def describes(group: str) -> bool:
            outer, _, name = group.rpartition("/")
            return not encloses(group) and encloses(outer) and name.casefold() in _ABOUT_THE_SCAN

        self.around = [
            *(loaded(name, value) for name, value in entry.attributes.items()),
            *sorted((e for e in others if encloses(e.group)), key=lambda e: -len(e.group)),
            *(e for e in others if describes(e.group)),
        ]

    def find(self, keys: Sequence[str]) -> tuple[Any, Entry] | None:
        for entry in self.around:
            if entry.label.key in keys and prod(entry.shape) in (1, 2) and entry.kind in "iufSU":
                return setting(entry.whole()), entry
        return None

    def text(self, keys: Sequence[str]) -> str | None:
        found = self.find(keys)
        return found[0] if found and isinstance(found[0], str) and found[0] else None

    def _stated_unit(self, entry: Entry) -> str | None:
        for name, value in entry.attributes.items():
            if name.lower() in UNIT_KEYS and isinstance(unit := setting(value), str) and unit:
                return unit
        listed = self.named.get(f"{entry.group}/units/{entry.label.name}".lstrip("/"))
        if listed and listed.kind in "SU" and not listed.extent:
            return str(setting(listed.whole()))
        return self.text([entry.label.key + key for key in UNIT_KEYS if entry.name])

    def value_label(self) -> Label:
        """The unit of the values, with the array's name if the unit comes from that."""
        if (stated := self._stated_unit(self.entry)) or not self.entry.label.unit:
            shared = self.text(unit_keys(self.length)) or self.text(UNIT_KEYS)
            return Label("", stated or (None if metres_per(shared) else shared))
        return self.entry.label

    def length_unit(self, entry: Entry) -> str | None:
        shared = None if {*UNIT_KEYS} & {*self.entry.attributes} else self.text(UNIT_KEYS)
        own = self._stated_unit(entry) or entry.label.unit or self.text(LENGTH_UNIT_KEYS)
        if not own and entry.label.key.startswith("pixel"):
            own = self.text([f"pixel{key}" for key in UNIT_KEYS])
        return own or (shared if metres_per(shared) else None)

    def length(self, keys: Sequence[str]) -> Length | None:
        found = next(filter(None, (self.find([key]) for key in keys)), None)
        if found is None:
            return None
        value, entry = found
        if isinstance(value, str):
            metres = metres_per(value)
            return Length(entry.name, (metres,), "m") if metres else None
        if np.asarray(value).dtype.kind not in "iuf" or not np.isfinite(value).all():
            return None
        return Length(entry.name, tuple(map(float, np.ravel(value))), self.length_unit(entry))

    def along(self, axis: str) -> Entry | None:
        found = [e for e in self.around if e.label.axis == axis and e.extent and e.kind in "iuf"]
        found = [e for e in found if e.group == found[0].group] or self._fitting(axis)
        if len(found) > 1:
            found = [e for e in found if len(e.extent) == 1] or found
        if len(found) > 1:
            raise InputError(
                f"Each of {listing([e.name for e in found])} may hold {axis}. Keep only one, or "
                f"ignore all with {option('layout', 'matrix')}."
            )
        return found[0] if found else None

    def _fitting(self, axis: str) -> list[Entry]:
        """A vector such as "x_range" counts if it and its partner have the map's size."""
        vectors = [e for e in self.around if len(e.extent) == 1 and e.kind in "iuf"]
        x, y = ([e for e in vectors if mentioned_axis(e.label) == name] for name in "xy")
        fit = len(x) == len(y) == 1 and sorted(x[0].extent + y[0].extent) == sorted(
            self.entry.extent
        )
        return {"x": x, "y": y}.get(axis, []) if fit else []

    def dimensions(self) -> tuple[str, ...]:
        """The array's own, or those that a list beside it names, as in NeXus and xarray's dicts."""
        lists = (e for e in self.around if e.label.key in ("axes", "dims", "dimensions"))
        for listed in lists if not self.entry.dimensions else ():
            if listed.kind in "OSU" and listed.extent == (len(self.entry.shape),):
                return tuple(f"{listed.group}/{setting(n)}".lstrip("/") for n in listed.whole())
        return self.entry.dimensions

    def stated_axis(self, name: str) -> str | None:
        """What the attributes of a dimension's coordinate say."""
        attributes = self.named[name].attributes if name in self.named else {}
        stated = (attributes.get(key) for key in ("axis", "long_name", "label"))
        return next(filter(None, (parse_label(str(setting(s))).axis for s in stated)), None)

    def coordinate(self, entry: Entry) -> Coordinate:
        values = unpack(entry.whole(), entry)
        return Coordinate(values.astype(float).ravel(), self.length_unit(entry))
