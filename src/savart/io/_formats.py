"""Recognise a file by its first bytes and hand it to its reader."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import NamedTuple
from zipfile import ZipFile

from savart._errors import InputError
from savart.io._reader import FrameStack, Request


class FileFormat(NamedTuple):
    """How to recognise a file format, and which function reads it."""

    reader: str  # "module.function" in `formats`. It is imported only when it is needed.
    start: bytes | None  # A regular expression for the first bytes.
    suffixes: str = ""  # A file with one of these suffixes must be in this format.


_HDF5 = rb"\x89HDF\r\n\x1a\n"
_TEXT = rb"(?:\xef\xbb\xbf)?\s*"  # A byte order mark and white space may come first.
# The formats are tried in this order.
_FORMATS = {
    "NumPy .npy": FileFormat("_numpy.open_npy", rb"\x93NUMPY", ".npy"),
    "NumPy .npz": FileFormat("_numpy.open_npz", rb"PK(\x03\x04|\x05\x06)", ".npz"),
    "Excel": FileFormat("_excel.open_xlsx", None, ".xlsx .xlsm"),
    "TIFF": FileFormat("_pictures.open_tiff", rb"II[*+]\0|MM\0[*+]", ".tif .tiff"),
    "PNG": FileFormat("_pictures.open_png", rb"\x89PNG", ".png"),
    "MATLAB v7.3": FileFormat("_hdf5.open_mat73", rb"MATLAB.{506}" + _HDF5),
    "MATLAB": FileFormat("_matlab.open_mat", None),
    "HDF5 or netCDF-4": FileFormat(
        "_hdf5.open_hdf5", rb"(|.{512}|.{1024}|.{2048})" + _HDF5, ".h5 .hdf5 .nc"
    ),
    "netCDF-3": FileFormat("_netcdf.open_netcdf", rb"CDF[\x01\x02]"),
    "Gwyddion .gwy": FileFormat("_gwyddion.open_gwy", rb"GWYP", ".gwy"),
    "Gwyddion .gsf": FileFormat("_gwyddion.open_gsf", rb"Gwyddion Simple Field", ".gsf"),
    "Nanonis": FileFormat("_nanonis.open_sxm", rb":NANONIS_VERSION:", ".sxm"),
    "JSON": FileFormat("_json.open_json", _TEXT + rb'(\{\s*"|\[\s*[\[{])'),
    "LabVIEW": FileFormat("_text.open_lvm", _TEXT + rb"LabVIEW Measurement"),
    "COMSOL": FileFormat("_text.open_sections", _TEXT + rb"(%[^\n]*\n)*% ?(Grid|Coordinates)\s*\n"),
    "text": FileFormat("_text.open_text", None),
}
_UNREADABLE = {
    b"\xff\xd8\xff": "a JPEG picture, whose compression alters values; save it as TIFF or PNG",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx or .csv",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"CDF\x05": "in netCDF's CDF-5 format; convert it with `nccopy -k nc4`",
}


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Name the file in every error, and turn a library's failure into a plain message."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file in it.")
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}; check its name and folder.")
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except (ImportError, MemoryError, PermissionError, Warning):
        raise
    except Exception as error:  # A library may raise any kind of error on a damaged file.
        raise InputError(
            f"{path}: It seems to be truncated or corrupt ({type(error).__name__}: {error}). "
            "Copy or export it again."
        ) from error


def format_of(path: Path) -> str:
    """Return the name of a file's format, judged by its content, since suffixes are unreliable."""
    with path.open("rb") as file:
        start = file.read(2056)
    if not start:
        raise InputError("It is empty. Copy or export it again.")
    if start.startswith(b"PK\x03\x04"):
        with ZipFile(path) as archive:
            if any(name.startswith("xl/") for name in archive.namelist()):
                return "Excel"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        start = start.decode("utf-16", "ignore").encode()
    for name, known in _FORMATS.items():
        if known.start and re.match(known.start, start, re.DOTALL):
            return name
    for signature, reason in _UNREADABLE.items():
        if start.startswith(signature):
            raise InputError(f"It is {reason}.")
    # Two of three signs are needed, because MATLAB's version 4 has no signature, and the title of
    # a text file may start with the word MATLAB.
    if sum((start.startswith(b"MATLAB"), path.suffix.lower() == ".mat", b"\0" in start)) >= 2:
        return "MATLAB"
    for name, known in _FORMATS.items():
        if path.suffix.lower() in known.suffixes.split():
            raise InputError(
                f"It does not start as {name} files do, so it is corrupt or misnamed. "
                "Export it again, or correct its suffix."
            )
    return "text"


@contextmanager
def open_stack(request: Request) -> Iterator[FrameStack]:
    """Open a file of any format, and close it when the block ends."""
    name = format_of(request.path)
    module, _, function = _FORMATS[name].reader.rpartition(".")
    reader = getattr(import_module(f"savart.io.formats.{module}"), function)
    with request.open_files:
        stack = reader(request)
        yield stack._replace(notes=(f"Read as {name}.", *stack.notes))
