"""Tells a saved result from other files, without loading any numerics."""

from pathlib import Path
from zipfile import ZipFile, is_zipfile

from savart.io._formats import explained

HEADER = "savart_result"


def is_saved_result(path: Path) -> bool:
    if not is_zipfile(path):
        return False
    with explained(path), ZipFile(path) as archive:
        return f"{HEADER}.npy" in archive.namelist()
