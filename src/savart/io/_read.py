"""Read one frame of a file, and count or list the frames in files and folders."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from savart._errors import InputError
from savart.io._conversion import Conversion, Crop
from savart.io._field_map import FieldMap
from savart.io._formats import explained, open_stack
from savart.io._reader import MAX_PIXELS, Request, StoredMap, option


def read_map(
    path: str | os.PathLike[str],
    *,
    channel: str | int | None = None,
    frame: int | None = None,
    unit: str | None = None,
    pixel: float | tuple[float, float] | None = None,
    length_unit: str | None = None,
    crop: Crop | None = None,
    flip: str | None = None,
    transpose: bool = False,
    layout: str | None = None,
    columns: Sequence[str | int] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_rows: int = 0,
    empty_rows: str | None = None,
    frame_axis: int | None = None,
    max_pixels: int = MAX_PIXELS,
) -> FieldMap:
    """Read a field map from a file.

    It reads text, NumPy, TIFF, PNG, MATLAB, HDF5, netCDF, JSON, Gwyddion, Nanonis and Excel files.
    Most files need no option. Where one is ambiguous, the error names the option that settles it.

    Parameters
    ----------
    path : path
        The file. Its content, not its suffix, tells the format.
    channel : str or int, optional
        The array, column, sheet or colour, by name or counted from 0.
    frame : int, optional
        The frame of a stack, counted from 0.
    unit : str, optional
        The field that a stored 1 stands for: ``"mT"``, ``"10uT"``, ``"G"``, ``"Oe"``.
        Overrides the file. A frequency such as ``"MHz"`` is kept, for `calibration` to convert.
    pixel : float or (float, float), optional
        The pixel size, or ``(dx, dy)``, in metres. Overrides the file.
    length_unit : str, optional
        The unit of the file's coordinates, such as ``"um"``. Overrides the file.
    crop : ((int, int), (int, int)), optional
        Rows and columns to keep, each ``(start, stop)`` as in a Python slice, counted as the file
        stores them: for a picture, from the top left.
    flip : {"x", "y", "xy"}, optional
        Mirror the map, after the format's own convention has been applied.
    transpose : bool
        Swap x and y, before any `flip`. A given `pixel` is that of the swapped map.
    layout : {"matrix", "bordered", "columns", "points"}, optional
        What a table holds: values only; values with x in the first row and y in the first column;
        one point a row; or one point a row, never moved onto a grid.
    columns : sequence, optional
        The columns of (x, y, value) or (x, y, z, value), by name or counted from 0.
    decimal : {".", ","}, optional
        The decimal mark of a text file.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1251"``.
    skip_rows : int
        Lines to ignore at the top of a text file or sheet.
    empty_rows : {"skip", "missing"}, optional
        Whether an empty row inside a matrix is nothing, or a line that was not measured.
    frame_axis : int, optional
        The axis of a 3-D array that counts frames. By default coordinates decide, or else it is
        the first (in MATLAB files the last).
    max_pixels : int
        Larger maps are refused before they are loaded.

    Returns
    -------
    FieldMap
        The values, indexed ``[y, x]``, in tesla if their unit is known. Lengths are in metres.

    Raises
    ------
    InputError
        If the file is ambiguous, damaged, too large or holds no map.
    FileNotFoundError
        If there is no such file.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import savart
    >>> lines = ["x (um), y (um), Bz (mT)", "0, 0, 1.5", "2, 0, 2.5", "0, 3, 3.5", "2, 3, 4.5"]
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "scan.csv")
    ...     _ = path.write_text("\\n".join(lines))
    ...     scan = savart.read_map(path)
    >>> print(scan.field)
    [[0.0015 0.0025]
     [0.0035 0.0045]]
    >>> scan.unit, scan.pixel
    ('T', (2e-06, 3e-06))
    """
    options = dict(locals())  # every argument, by its name
    conversion = Conversion(unit, pixel, length_unit, crop, flip, transpose)
    request = Request.of(path, options)
    with explained(request.path):
        return conversion.apply(load_frame(request, frame))


def count_frames(
    path: str | os.PathLike[str],
    *,
    channel: str | int | None = None,
    frame_axis: int | None = None,
    max_pixels: int = MAX_PIXELS,
) -> int:
    """Count the frames of a stack without reading them.

    Parameters
    ----------
    path : path
        The file.
    channel, frame_axis, max_pixels
        As for `read_map`.

    Returns
    -------
    int
        The number of frames, which is 1 for a single map.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import numpy as np
    >>> from savart.io import count_frames
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "sweep.npy")
    ...     np.save(path, np.ones((5, 20, 30)))
    ...     print(count_frames(path), count_frames(path, frame_axis=2))
    5 30
    """
    options = {"channel": channel, "frame_axis": frame_axis, "max_pixels": max_pixels}
    return frames_in(Path(path), options)


def frames_in(path: Path, options: Mapping[str, Any]) -> int:
    """Count the frames that `read_map` finds with these options."""
    request = Request.of(path, options)
    with explained(path), open_stack(request) as stack:
        return stack.frames


def load_frame(request: Request, frame: int | None) -> StoredMap:
    """Load the frame that was asked for, or the only one."""
    with open_stack(request) as stack:
        if frame is None and stack.frames == 1:
            frame = 0
        if not isinstance(frame, Integral) or not 0 <= frame < stack.frames:
            held = "1 frame" if stack.frames == 1 else f"{stack.frames} frames"
            raise InputError(
                f"It holds {held}. Choose {option('frame')} from 0 to {stack.frames - 1}. "
                f"{stack.remark}".strip()
            )
        stored = stack.load(int(frame))
    stored.notes[:0] = stack.notes
    if stack.frames > 1:
        stored.notes.append(f"Frame {frame} of {stack.frames}, from 0. {stack.remark}".strip())
    if stored.values.dtype.kind not in "biuf":
        raise InputError(f"It holds {stored.values.dtype} values; a map needs real numbers.")
    if stored.points is None:
        request.check_size(stored.values.shape)
        if min(stored.values.shape) < 2:
            raise InputError("It holds a single row or column; a map needs at least two of each.")
    return stored


class Frame(NamedTuple):
    """A map that is not yet loaded, and its name for messages and tables."""

    name: str
    load: Callable[..., Any]
    path: Path | None = None


def list_frames_in(
    paths: Iterable[Path], options: Mapping[str, Any], ignored: Collection[Path] = ()
) -> list[Frame]:
    """List every frame that `read_map` finds with `options`. Folders omit the `ignored` files."""
    frames = []
    chosen = options.get("frame")
    for path in [file for given in paths for file in _files_in(given, ignored)]:
        try:
            count = frames_in(path, options) if chosen is None else 1
        except (InputError, OSError):  # It will fail again when read, and be reported then.
            count = 1
        for frame in range(count) if count > 1 else [chosen]:
            name = path.name if frame is None else f"{path.name}[{frame}]"
            load = partial(read_map, path, **{**options, "frame": frame})
            frames.append(Frame(name, load, path))
    return frames


def _files_in(path: Path, ignored: Collection[Path]) -> list[Path]:
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}; check its name and folder.")
    if not path.is_dir():
        return [path]
    others = {file.resolve() for file in ignored}
    visible = (file for file in sorted(path.iterdir()) if not file.name.startswith("."))
    files = [file for file in visible if file.is_file() and file.resolve() not in others]
    if not files:
        raise InputError(f"The folder {path} holds no files.")
    return sorted(files, key=_by_numbers)


def _by_numbers(file: Path) -> list[str | float]:
    """Return a sort key that puts 9 before 10, and 1.25 before 1.5."""
    parts = re.split(r"(\d+(?:\.\d+)?)", file.name.casefold())
    return [float(part) if index % 2 else part for index, part in enumerate(parts)]
