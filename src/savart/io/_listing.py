"""List the frames of a series, from its files and folders."""

import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from savart._errors import InputError
from savart.io._read import frames_in


class FileFrame(NamedTuple):
    """A frame of a file. `frame` is None if the file holds a single map."""

    path: Path
    frame: int | None

    def __str__(self) -> str:
        return self.path.name if self.frame is None else f"{self.path.name}[{self.frame}]"


def list_sources(
    paths: Iterable[Path], options: Mapping[str, Any], ignored: Collection[Path] = ()
) -> list[FileFrame]:
    """List every frame that `read_map` finds with `options`. Folders omit the `ignored` files."""
    sources = []
    for path in [file for given in paths for file in _files_in(given, ignored)]:
        chosen = options.get("frame")
        try:
            count = frames_in(path, options) if chosen is None else 1
        except (InputError, OSError):  # It will fail again when read, and be reported then.
            count = 1
        sources += [FileFrame(path, frame) for frame in (range(count) if count > 1 else [chosen])]
    return sources


def _files_in(path: Path, ignored: Collection[Path]) -> list[Path]:
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}; check its name and folder.")
    if not path.is_dir():
        return [path]
    others = {file.resolve() for file in ignored}
    files = [
        file
        for file in sorted(path.iterdir())
        if file.is_file() and not file.name.startswith(".") and file.resolve() not in others
    ]
    if not files:
        raise InputError(f"The folder {path} holds no files.")
    return sorted(files, key=_by_numbers)


def _by_numbers(file: Path) -> list[str | float]:
    """Return a sort key that puts 9 before 10, and 1.25 before 1.5."""
    parts = re.split(r"(\d+(?:\.\d+)?)", file.name.casefold())
    return [float(part) if index % 2 else part for index, part in enumerate(parts)]
