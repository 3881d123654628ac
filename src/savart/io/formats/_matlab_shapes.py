"""The shapes of the arrays inside MATLAB structs and cells, which SciPy gives only by loading."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

_MATRIX, _COMPRESSED = 14, 15  # Element types
_CELL, _STRUCT = 1, 2  # Array classes
_CHUNK = 1 << 16


class _Stream:
    """Reads one variable from start to end, holding only a chunk of it."""

    def __init__(self, file: IO[bytes], order: str, *, compressed: bool) -> None:
        self.file = file
        self.order = order
        self.inflater = zlib.decompressobj() if compressed else None
        self.position = 0

    def read(self, size: int) -> bytes:
        data = b"" if self.inflater else self.file.read(size)
        while self.inflater and len(data) < size and not self.inflater.eof:
            source = self.inflater.unconsumed_tail or self.file.read(_CHUNK)
            data += self.inflater.decompress(source, size - len(data))
            if not source:
                break
        if len(data) < size:
            raise EOFError("a variable ends early")
        self.position += size
        return data

    def skip_to(self, position: int) -> None:
        while self.position < position:
            self.read(min(_CHUNK, position - self.position))

    def tag(self) -> tuple[int, int]:
        """The type of the next element, and how many of its bytes follow."""
        kind, size = struct.unpack(f"{self.order}II", self.read(8))
        return (kind & 0xFFFF, 0) if kind >> 16 else (kind, size + -size % 8)

    def integers(self) -> tuple[int, ...]:
        _, size = struct.unpack(f"{self.order}II", self.read(8))
        if size > _CHUNK:
            raise ValueError("an array's header is too long")
        return struct.unpack_from(f"{self.order}{size // 4}I", self.read(size + -size % 8))


def nested_shapes(path: Path, *, top_too: bool) -> Iterator[tuple[int, ...]]:
    """Yield each shape before the values of its array are inflated."""
    with path.open("rb") as file:
        header = file.read(128)
        if not header.startswith(b"MATLAB"):  # Version 4 has no structs.
            return
        order = "<" if header.endswith(b"IM") else ">"
        while tag := file.read(8):
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if end > path.stat().st_size:
                raise EOFError("a variable ends early")
            stream = _Stream(file, order, compressed=kind == _COMPRESSED)
            if kind == _COMPRESSED:
                _, size = stream.tag()
            yield from _shapes(stream, stream.position + size, nested=top_too)
            file.seek(end)


def _shapes(stream: _Stream, end: int, *, nested: bool) -> Iterator[tuple[int, ...]]:
    array_class = stream.integers()[0] & 0xFF
    is_container = array_class in (_CELL, _STRUCT)
    is_text, is_numeric = array_class == 4, 6 <= array_class <= 15
    if is_container or is_text or (is_numeric and nested):
        yield stream.integers()
    while is_container and stream.position < end:
        kind, size = stream.tag()
        following = stream.position + size
        if kind == _MATRIX and size:
            yield from _shapes(stream, following, nested=True)
        stream.skip_to(following)
