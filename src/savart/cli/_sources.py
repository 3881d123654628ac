"""The sources, from the flags or from a TOML file, with their masks and contacts."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from savart._checks import check_count
from savart._errors import InputError, check_choice
from savart._prefixes import spelt
from savart._types import Array
from savart.cli import _parse
from savart.cli._flags import MaskFlags, SourceFlags
from savart.cli._inputs import advice_for_other_file
from savart.imaging._sources import Currents, Layer, Magnet
from savart.io import FieldMap, read_mask
from savart.io._mask import read_contacts

# The keys of a [[source]], each with the types that it takes and an example.
_KEYS: dict[str, tuple[Any, str]] = {
    "kind": (str, '"magnet"'),
    "mask": (str, '"upper.png"'),
    "mask_channel": (str, '"upper"'),
    "invert": (bool, "true"),
    "depth": (str | int | float, '"2um"'),
    "thickness": (str | int | float, '"100nm"'),
    "contacts": (str, '"pads.png"'),
    "contacts_channel": (str, '"pads"'),
    "known_currents": (dict, '{ 1 = "1mA" }'),
    "direction": (str | list, '"1,0,0"'),
}
_ONLY_FOR = {
    "currents": ("contacts", "contacts_channel", "known_currents"),
    "magnet": ("direction",),
}


@dataclass(frozen=True, kw_only=True)
class SourceRequest:
    """One source as the user wrote it, before its files are read. A magnet has a `direction`."""

    label: str = ""  # where it stands in a TOML file, for messages
    mask: Path | None = None
    mask_channel: str | None = None
    invert: bool = False
    depth: float = 0.0
    thickness: float = 0.0
    contacts: Path | None = None
    contacts_channel: str | None = None
    known_currents: tuple[tuple[str, str], ...] = ()
    direction: Any = None

    @property
    def is_plain(self) -> bool:
        """Whether `sample` and `thickness` say it all."""
        return not (self.label or self.contacts or self.known_currents) and self.direction is None


def list_sources(flags: SourceFlags, masking: MaskFlags) -> list[SourceRequest]:
    """The sources of the TOML file, or else the one that the flags describe."""
    if flags.sources is None:
        requests = [_from_flags(flags, masking)]
    else:
        own = vars(flags) | {"sources": None, "mask": masking.mask}
        if given := [name for name, value in own.items() if value not in (None, [])]:
            raise InputError(
                f"With --sources, each source is described in {flags.sources}. Move "
                f"--{given[0].replace('_', '-')} there."
            )
        requests = _from_file(flags.sources, masking)
    if not any(one.mask for one in requests) and replace(masking, align=None) != MaskFlags():
        raise InputError("--invert, --polygon-unit and the --mask-... flags need --mask.")
    return requests


def _from_flags(flags: SourceFlags, masking: MaskFlags) -> SourceRequest:
    if flags.magnet is not None and (flags.contacts or flags.known_current):
        raise InputError(
            "A --magnet has no --contacts and no --known-current. For currents beside a magnet, "
            "describe both in a file for --sources."
        )
    if flags.contacts_channel and not flags.contacts:
        raise InputError("--contacts-channel needs --contacts.")
    return SourceRequest(
        mask=masking.mask,
        mask_channel=masking.mask_channel,
        invert=masking.invert,
        thickness=_parse.length("--thickness", flags.thickness or "0"),
        contacts=flags.contacts,
        contacts_channel=flags.contacts_channel,
        known_currents=tuple(text.partition("=")[::2] for text in flags.known_current or ()),
        direction=flags.magnet,
    )


def _from_file(path: Path, masking: MaskFlags) -> list[SourceRequest]:
    if not path.is_file():
        raise InputError(f"There is no file {path}; check its name and folder.")
    try:
        document = tomllib.loads(path.read_text("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Save it as UTF-8, put text and lengths in quotes, "
            'as in depth = "2um", and write paths with forward slashes.'
        ) from None
    tables = document.pop("source", None)
    if document or not (
        tables and isinstance(tables, list) and all(type(t) is dict for t in tables)
    ):
        found = f"has the unknown entry {min(document)!r}" if document else "lists no source"
        raise InputError(
            f"{path} {found}. Start each source with the line [[source]], and put its keys below: "
            f"{', '.join(_KEYS)}. All else is given by flags."
        )
    requests = []
    for index, table in enumerate(tables):
        label = f"{path}, source {index}"
        with _named(label):
            requests.append(_from_table(table, label, path.parent, masking))
    return requests


def _from_table(
    table: dict[str, Any], label: str, folder: Path, masking: MaskFlags
) -> SourceRequest:
    for key, value in table.items():
        if key not in _KEYS:
            guess = "".join(f" Is it {near}?" for near in get_close_matches(key, _KEYS, 1))
            raise InputError(f"The key {key!r} is unknown.{guess} Choose from {', '.join(_KEYS)}.")
        types, example = _KEYS[key]
        if not isinstance(value, types):
            raise InputError(f"{key} cannot be {value!r}. Write it as in {key} = {example}.")
    kind = table.pop("kind", "currents")
    check_choice("kind", kind, _ONLY_FOR)
    for other, keys in _ONLY_FOR.items():
        if other != kind and (misplaced := table.keys() & keys):
            raise InputError(f'{min(misplaced)} needs kind = "{other}", but the kind is "{kind}".')
    if kind == "magnet" and "direction" not in table:
        raise InputError('A magnet needs a direction, such as direction = "z", "1,1,0" or "fit".')
    for key in ("mask", "contacts"):
        if key in table:
            table[key] = folder / table[key]
        elif f"{key}_channel" in table:
            raise InputError(f"{key}_channel needs the file as {key}.")
    for key in ("depth", "thickness"):
        table[key] = _parse.length(key, str(table.get(key, 0)))
    known = table.get("known_currents", {})
    table["known_currents"] = tuple((place, str(value)) for place, value in known.items())
    defaults: dict[str, Any] = {"invert": masking.invert, "mask_channel": masking.mask_channel}
    return SourceRequest(label=label, **(defaults | table))


@contextmanager
def _named(label: str) -> Iterator[None]:
    """Say in an error which source of a file it concerns."""
    try:
        yield
    except (InputError, FileNotFoundError) as error:
        if not label:
            raise
        message = re.sub(r"--(mask|contacts)-channel", r"\1_channel", str(error))
        raise InputError(f"{label}: {message}") from None


def read_sources(
    requests: list[SourceRequest], grid: FieldMap, masking: MaskFlags, unit: str, limit: int
) -> tuple[dict[str, Any], list[str]]:
    """Return the arguments of `reconstruct` for the sources, and notes on their contacts.

    `grid` is the map over which the masks are laid, and `unit` is that of the field.
    """
    options = {"align": masking.align, "polygon_unit": masking.polygon_unit, "max_pixels": limit}
    options |= {"layout": masking.mask_layout, "decimal": masking.mask_decimal}

    def read(reader: Any, path: Path, flag: str, channel: str | None, invert: bool) -> Any:
        flags = {"--channel": flag, "--layout": "--mask-layout", "--decimal": "--mask-decimal"}
        with advice_for_other_file(flags):
            return reader(path, grid, channel=channel, invert=invert, **options)

    sources: list[Layer] = []
    notes = []
    for one in requests:
        with _named(one.label):
            sample = contacts = None
            if one.mask is not None:
                sample = read(read_mask, one.mask, "--mask-channel", one.mask_channel, one.invert)
                sample = _adjusted(sample, masking)
            if one.is_plain:
                return {"sample": sample, "thickness": one.thickness}, []
            if one.contacts is not None:
                flag = "--contacts-channel"
                labels, how = read(
                    read_contacts, one.contacts, flag, one.contacts_channel, one.invert
                )
                contacts = _adjusted(labels, masking)
                _check_none_lost(labels, contacts)
            sources.append(_source(one, sample, contacts, unit))
        if contacts is not None and grid.pixel:
            places = contact_places(contacts, grid.pixel, grid.origin or (0.0, 0.0))
            listed = ", ".join(f"{n} at {spelt_point(p)}" for n, p in enumerate(places, 1))
            whose = f" of part {len(sources) - 1}" if len(requests) > 1 else ""
            notes.append(f"The contacts{whose} are numbered {how}: {listed}.")
    return {"sources": sources}, notes


def contact_places(labels: Array, pixel: Any, origin: Any) -> list[list[float]]:
    """The centre (x, y) of each contact, in metres."""
    centres = ndimage.center_of_mass(labels > 0, labels, range(1, labels.max() + 1))
    return (np.fliplr(centres) * pixel + origin).tolist()


def spelt_point(point: Any) -> str:
    return "({}, {})".format(*(spelt(value, "m", 4) for value in point))


def _source(request: SourceRequest, sample: Any, contacts: Any, unit: str) -> Layer:
    place = {"sample": sample, "depth": request.depth, "thickness": request.thickness}
    if request.direction is not None:
        return Magnet(direction=request.direction, **place)
    flag = "known_currents" if request.label else "--known-current"
    if request.known_currents and unit != "T":
        raise InputError(f"{flag} needs a map in tesla, not in {unit}. Give --calibration.")
    count = 0 if contacts is None else contacts.max()
    known: dict[Any, float] = {}
    for where, amperes in request.known_currents:
        if not amperes or not (where.strip().isdecimal() or "," in where):
            raise InputError(
                f"{flag} takes a contact's number or a line, and its current, as in 1=1mA or "
                f"0,5um,20um,5um=1mA, not {where!r}."
            )
        key = _parse.corners(flag, where) if "," in where else int(where)
        if key in known:
            raise InputError(f"{flag} names {where} twice. Give its current once.")
        if isinstance(key, int) and not 0 < key <= count:
            cure = f"Choose from 1 to {count}." if count else "Give the contacts, or name a line."
            raise InputError(f"{flag} names contact {key}, which does not exist. {cure}")
        known[key] = _parse.current(flag, amperes, "A/m" if np.isinf(request.thickness) else "A")
    return Currents(contacts=contacts, known_currents=known or None, **place)


def _adjusted(marked: Array, masking: MaskFlags) -> Array:
    """Transpose, flip, shift and grow a mask or contacts, as the warnings about a mask suggest."""
    marked = marked.T if masking.mask_transpose else marked
    if masking.mask_flip is not None:
        check_choice("--mask-flip", masking.mask_flip, ("x", "y", "xy"))
        marked = np.flip(marked, tuple(map("yx".index, masking.mask_flip)))
    if masking.mask_shift is not None:
        steps = re.fullmatch(r"([+-]?\d+),([+-]?\d+)", masking.mask_shift.replace(" ", ""))
        if steps is None:
            raise InputError(f"--mask-shift takes pixels, as in 2,-1, not {masking.mask_shift!r}.")
        marked = ndimage.shift(marked, (int(steps[2]), int(steps[1])), order=0, mode="nearest")
    if masking.mask_grow:
        check_count("--mask-grow", masking.mask_grow)
        # Each new pixel joins the nearest contact, so that two contacts never merge.
        distance, nearest = ndimage.distance_transform_cdt(marked == 0, "taxicab", True, True)
        marked = marked[tuple(nearest)] * (distance <= masking.mask_grow)
    return marked


def _check_none_lost(labels: Array, adjusted: Array) -> None:
    if lost := sorted({*range(1, labels.max() + 1)} - {*np.unique(adjusted)}):
        raise InputError(f"--mask-shift moves contact {lost[0]} off the map. Shift by less.")
