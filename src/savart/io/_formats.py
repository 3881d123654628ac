"""Recognise a file by its first bytes and hand it to its reader."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from zipfile import ZipFile

from savart._errors import InputError
from savart.io._request import Request
from savart.io._stored import Stack, Stored

_HDF5 = b"\x89HDF\r\n\x1a\n"
# name: module, its function, signatures, suffixes that promise the format
_FORMATS = {
    "NumPy .npy": ("formats._numpy", "open_npy", (b"\x93NUMPY",), ".npy"),
    "NumPy .npz": ("formats._numpy", "open_npz", (b"PK\x03\x04", b"PK\x05\x06"), ".npz"),
    "Excel": ("formats._excel", "open_xlsx", (), ".xlsx .xlsm"),
    "TIFF": ("formats._tiff", "open_tiff", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), ".tif .tiff"),
    "PNG": ("formats._png", "open_png", (b"\x89PNG",), ".png"),
    "MATLAB v7.3": ("formats._hdf5", "open_mat73", (), ""),
    "MATLAB": ("formats._matlab", "open_mat", (), ""),
    "HDF5 or netCDF-4": ("formats._hdf5", "open_hdf5", (_HDF5,), ".h5 .hdf5 .nc"),
    "netCDF-3": ("formats._netcdf", "open_netcdf", (b"CDF\x01", b"CDF\x02"), ""),
    "Gwyddion .gwy": ("formats._gwyddion", "open_gwy", (b"GWYP",), ".gwy"),
    "Gwyddion .gsf": ("formats._gwyddion", "open_gsf", (b"Gwyddion Simple Field",), ".gsf"),
    "Nanonis": ("formats._nanonis", "open_sxm", (b":NANONIS_VERSION:",), ".sxm"),
    "text": ("text._text", "open_text", (), ""),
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
    except Exception as error:  # Readers of damaged files fail in every way there is.
        raise InputError(
            f"{path}: It seems to be truncated or corrupt ({type(error).__name__}: {error}). "
            "Copy or export it again."
        ) from error


def format_of(path: Path) -> str:
    """The format's name. Content counts, since instruments choose suffixes freely."""
    with path.open("rb") as file:
        start = file.read(2056)
    if not start:
        raise InputError("It is empty. Copy or export it again.")
    if start.startswith(b"PK\x03\x04"):
        with ZipFile(path) as archive:
            if any(name.startswith("xl/") for name in archive.namelist()):
                return "Excel"
    if any(start.startswith(_HDF5, user_block) for user_block in (512, 1024, 2048)):
        return "MATLAB v7.3" if start.startswith(b"MATLAB") else "HDF5 or netCDF-4"
    for name, (_, _, signatures, _) in _FORMATS.items():
        if start.startswith(signatures):
            return name
    for signature, reason in _UNREADABLE.items():
        if start.startswith(signature):
            raise InputError(f"It is {reason}.")
    # Any two signs will do: version 4 has no signature, and a text's title may start with it.
    if sum((start.startswith(b"MATLAB"), path.suffix.lower() == ".mat", b"\0" in start)) >= 2:
        return "MATLAB"
    for name, (_, _, _, suffixes) in _FORMATS.items():
        if path.suffix.lower() in suffixes.split():
            raise InputError(
                f"It does not start as {name} files do, so it is corrupt or misnamed. "
                "Export it again, or correct its suffix."
            )
    return "text"


@contextmanager
def open_stack(request: Request) -> Iterator[Stack]:
    """Open a file of any format."""
    name = format_of(request.path)
    module, function, _, _ = _FORMATS[name]
    with getattr(import_module(f"savart.io.{module}"), function)(request) as stack:

        def load(frame: int) -> Stored:
            stored = stack.load(frame)
            stored.notes.insert(0, f"Read as {name}.")
            return stored

        yield stack._replace(load=load)
