"""Gwyddion's native (.gwy) and simple field (.gsf) files.

They are parsed here because no library serves. gwyfile 0.3 shows no size before it has loaded
every channel, takes quadratic time, and hangs on most truncated files. gsffile 0.5 refuses a valid
header with "=" in a value, such as the title "B=5 mT".
"""

import re
import struct
from mmap import ACCESS_READ, mmap
from typing import Any

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._reader import FrameStack, GridAxis, Request, StoredMap

_SCALARS = {"b": "<?", "c": "<c", "i": "<i", "q": "<q", "d": "<d"}
# The names that .gwy has for the keys of a .gsf header.
_GSF_KEYS = {"XReal": "xreal", "YReal": "yreal", "XOffset": "xoff", "YOffset": "yoff"}


class _GwyParser:
    """Reads Gwyddion's serialised objects. An array is returned as its slice of the file."""

    def __init__(self, data: mmap) -> None:
        self.data = data
        self.position = len(b"GWYP")

    def take(self, size: int) -> slice:
        start = self.position
        self.position += size
        if size <= 0 or self.position > len(self.data):
            raise EOFError("an object ends early")
        return slice(start, self.position)

    def scalar(self, form: str) -> Any:
        return struct.unpack(form, self.data[self.take(struct.calcsize(form))])[0]

    def text(self) -> str:
        size = self.data.find(b"\0", self.position) + 1 - self.position
        return self.data[self.take(size)][:-1].decode(errors="replace")

    def value(self, code: str) -> Any:
        if code == "c":
            return self.scalar("c").decode("latin-1")
        if code in _SCALARS:
            return self.scalar(_SCALARS[code])
        if code == "s":
            return self.text()
        if code == "o":
            return self.components()
        count = self.scalar("<I")
        if code in "SO":
            return [self.value(code.lower()) for _ in range(count)]
        return self.take(count * struct.calcsize(_SCALARS[code.lower()])) if count else None

    def components(self) -> dict[str, Any]:
        self.text()  # The object's type.
        end = self.scalar("<I") + self.position
        found = {}
        while self.position < end:
            name = self.text()
            found[name] = self.value(self.value("c"))
        if self.position != end:
            raise ValueError("an object has not the size that it states")
        return found


def open_gwy(request: Request) -> FrameStack:
    """Open a .gwy file."""
    file = request.keep_open(request.path.open("rb"))
    data = request.keep_open(mmap(file.fileno(), 0, access=ACCESS_READ))
    contents = _GwyParser(data).components()
    numbers = sorted(int(m[1]) for key in contents if (m := re.fullmatch(r"/(\d+)/data", key)))
    if not numbers:
        raise InputError("It holds no image channel; make one in Gwyddion and save it again.")
    titles = [contents.get(f"/{n}/data/title", f"channel {n}") for n in numbers]
    chosen = request.pick_channel(titles, "channel")
    image = contents[f"/{numbers[chosen]}/data"]
    shape = image["yres"], image["xres"]
    request.check_size(shape)

    def load(_frame: int) -> StoredMap:
        values = np.frombuffer(data[image["data"]], "<f8").reshape(shape)
        units = [image.get(key, {}).get("unitstr") for key in ("si_unit_xy", "si_unit_z")]
        stored = _image(values, image, *units)
        stored.notes.insert(0, f"Channel {titles[chosen]!r}.")
        if f"/{numbers[chosen]}/mask" in contents:
            stored.notes.append("The channel's mask is not applied.")
        return stored

    return FrameStack(1, load)


def open_gsf(request: Request) -> FrameStack:
    """Open a .gsf file."""
    with request.path.open("rb") as file:
        text = file.read(1 << 16).partition(b"\0")[0]
    pairs = (line.partition("=") for line in text.decode(errors="replace").split("\n"))
    header = {key.strip(): value.strip() for key, _, value in pairs}
    shape = int(header["YRes"]), int(header["XRes"])
    request.check_size(shape)
    request.pick_channel([header.get("Title", "0")], "channel")

    def load(_frame: int) -> StoredMap:
        start = len(text) // 4 * 4 + 4  # One to four NULs align the values.
        if request.path.stat().st_size != start + 4 * shape[0] * shape[1]:
            raise EOFError("it has not as many values as its header says")
        values = np.fromfile(request.path, "<f4", offset=start).reshape(shape)
        sizes = {name: float(header[key]) for key, name in _GSF_KEYS.items() if key in header}
        return _image(values, sizes, header.get("XYUnits"), header.get("ZUnits"))

    return FrameStack(1, load)


def _image(values: Array, sizes: dict, length_unit: str | None, unit: str | None) -> StoredMap:
    """Make a map. Gwyddion states the outer size of the frame and the position of its corner."""

    def axis(name: str, count: int) -> GridAxis:
        step = sizes.get(f"{name}real", 0.0) / count
        low = sizes.get(f"{name}off", 0.0) + step / 2
        return GridAxis(step or None, low, length_unit, descending=name == "y")

    x = axis("x", values.shape[1])
    y = axis("y", values.shape[0])
    return StoredMap(values, unit, x, y, picture=True, notes=["Gwyddion has the top row first."])
