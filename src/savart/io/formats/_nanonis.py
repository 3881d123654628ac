"""Nanonis scans (.sxm).

They are parsed here because nanonispy fails on NumPy 2, nanonispy2 1.2 and xarray-nanonis 2025.10
fail on scans recorded in one direction, and pySPM 0.6 hangs on a truncated header.
"""

import re

import numpy as np

from savart.io._reader import FrameStack, GridAxis, Request, StoredMap

_TYPES = {"FLOAT MSBFIRST": ">f4", "FLOAT LSBFIRST": "<f4"}
_DIRECTIONS = {"forward": ["forward"], "backward": ["backward"], "both": ["forward", "backward"]}
_DIRECTIONS |= {"fwd": ["forward"], "bwd": ["backward"]}


def open_sxm(request: Request) -> FrameStack:
    """Open a scan. Each direction of each signal is a channel, such as "Z forward"."""
    with request.path.open("rb") as file:
        head = file.read(1 << 22)
    end = re.search(rb":SCANIT_END:\s*\x1a\x04", head)
    if end is None:
        raise EOFError("the header ends early")
    parts = re.split(r"^:(.+):\s*?\n", head[: end.start()].decode("latin-1"), flags=re.MULTILINE)
    header = dict(zip(parts[1::2], parts[2::2], strict=True))
    columns, rows = map(int, header["SCAN_PIXELS"].split())
    if float(header["NANONIS_VERSION"]) < 2:  # Version 1 states the number of lines first.
        columns, rows = rows, columns
    request.check_size((rows, columns))
    channels = _channels(header["DATA_INFO"])
    size = 4 * rows * columns
    held = request.path.stat().st_size - end.end()
    # A slice through a grid of spectra has no acquisition time. It holds only one direction,
    # even if its header lists both.
    forward = _channels(header["DATA_INFO"], is_slice=True)
    if held == size * len(forward) and header.get("ACQ_TIME", "").strip() == "N/A":
        channels = forward
    if held < size * len(channels):
        raise EOFError("it has not as many values as its header says")
    chosen = request.pick_channel([name for name, _ in channels], "channel")
    name, unit = channels[chosen]

    def load(_frame: int) -> StoredMap:
        dtype = _TYPES[" ".join(header["SCANIT_TYPE"].split())]
        values = np.fromfile(request.path, dtype, rows * columns, offset=end.end() + size * chosen)
        width, height = map(float, header["SCAN_RANGE"].split())
        x_centre, y_centre = map(float, header.get("SCAN_OFFSET", "0 0").split())
        direction = header["SCAN_DIR"].strip()
        # Values are stored in the order in which they were measured.
        x = _axis(x_centre, width, columns, descending=name.endswith("backward"))
        y = _axis(y_centre, height, rows, descending={"up": False, "down": True}[direction])
        notes = [f"Channel {name!r}, scanned {direction}."]
        if angle := float(header.get("SCAN_ANGLE", "0")):
            notes.append(f"x and y run along the scan, which is turned by {angle:g}°.")
        return StoredMap(values.reshape(rows, columns), unit, x, y, notes=notes)

    return FrameStack(1, load)


def _channels(table: str, is_slice: bool = False) -> list[tuple[str, str]]:
    """Return the name and unit of each block of values."""
    titles, *rows = (line.strip().split("\t") for line in table.strip().splitlines())
    signals = [dict(zip(titles, row, strict=False)) for row in rows]
    return [
        (f"{signal['Name']} {direction}", signal["Unit"])
        for signal in signals
        for direction in _DIRECTIONS[signal["Direction"]][: 1 if is_slice else None]
    ]


def _axis(centre: float, span: float, count: int, *, descending: bool) -> GridAxis:
    step = span / count
    return GridAxis(step, centre - (span - step) / 2, "m", descending)
