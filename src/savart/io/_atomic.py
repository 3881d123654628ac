"""Write a file so that it appears either complete or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from savart._errors import InputError


@contextmanager
def atomic_write(path: str | os.PathLike[str], *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path, and rename it to `path` if the block succeeds.

    The temporary file keeps the suffix, since writers choose their format by it.
    """
    target = Path(path)
    _check_target(target, overwrite)
    temporary = target.with_name(f".savart-{uuid.uuid4().hex}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        _check_target(target, overwrite)  # Another run may have finished first.
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _check_target(target: Path, overwrite: bool) -> None:
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: there is no folder {target.parent}.")
    if target.is_dir():
        raise InputError(f"{target} is a folder; give the name of a file.")
    if target.exists() and not overwrite:
        raise InputError(
            f"{target} exists already; choose another name, or replace it with "
            "overwrite=True (--overwrite)."
        )
