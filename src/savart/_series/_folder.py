"""The folder of a run: its lock, and the saved frames that record how far a series has come."""

import errno
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from filelock import BaseFileLock, FileLock, Timeout

from savart._errors import CodedWarning, InputError, warn_of
from savart._result import Result, load_result
from savart._series._workers import FrameTask
from savart.io._atomic import atomic_write
from savart.io.results._saved import differing_settings

TABLE = "series.csv"
_OUTDATED = "outdated.txt"  # It names the frames that an interrupted overwrite has yet to replace.
_CURE = "Choose another folder, or start again with overwrite=True (--overwrite)."


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Make `folder` if need be, and refuse any other run that would write in it meanwhile.

    The operating system holds the lock, so it ends with the process however that ends. A process
    that is forked meanwhile does not keep it. If nothing is written, no new folder is left behind.
    """
    if folder.is_file():
        raise InputError(f"{folder} is a file, but out (--out) must be a folder.")
    folder = folder.absolute()  # A callback may change the working directory.
    new_folders = [path for path in (folder, *folder.parents) if not path.exists()]
    file = folder / ".savart.lock"
    # A soft lock is a mere file, which could outlive a killed run. The mode lets another user take
    # over the file that such a run leaves in a shared folder.
    lock = FileLock(file, timeout=0, mode=0o666, fallback_to_soft=False)
    try:
        _acquire(lock, folder)
    except Timeout:
        raise InputError(
            f"Another run is writing in {folder}. Wait for it to end, stop it, or choose "
            "another folder with out= (--out)."
        ) from None
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP):
            raise
        text = (
            f"The file system of {folder} has no locks, so a second run there would not be "
            "refused. Make sure that only one run writes in it at a time."
        )
        warn_of([CodedWarning("folder_not_locked", text)], depth=3)
    try:
        yield
    finally:
        # Delete the file while it is locked, or it might by then be the next run's lock.
        with suppress(OSError):
            file.unlink()
        lock.release()
        with suppress(OSError):  # Only an empty folder can be removed.
            for path in new_folders:
                path.rmdir()


def _acquire(lock: BaseFileLock, folder: Path) -> None:
    """Make the folder and take its lock. Start again if a run that is ending removes the folder."""
    for attempts_left in reversed(range(100)):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
            return
        except (FileExistsError, FileNotFoundError):
            if not attempts_left:  # This is no race. The path may be a broken link.
                raise


def frame_path(folder: Path, index: int) -> Path:
    return folder / f"frame_{index:05d}.npz"


def _frame_numbers(names: Iterable[str]) -> set[int]:
    matches = (re.fullmatch(r"frame_(\d{5,})\.npz", name) for name in names)
    return {int(match[1]) for match in matches if match}


class SeriesFolder:
    """The saved results of a series of `count` frames.

    A result that is already there is either `finished`, and kept, or outdated, and to be replaced.
    """

    def __init__(self, path: Path, count: int, overwrite: bool) -> None:
        self.path = path
        self._count = count
        saved = _frame_numbers(file.name for file in path.glob("frame_*"))
        listed = (path / _OUTDATED).read_text().split() if (path / _OUTDATED).exists() else []
        self._outdated = saved if overwrite else saved & _frame_numbers(listed)
        self.finished = sorted(saved - self._outdated)
        if not overwrite and not saved and (path / TABLE).exists():
            raise InputError(f"{path / TABLE} exists already. {_CURE}")
        if self.finished and self.finished[-1] >= count:
            raise InputError(f"{path} holds a series of more than these {count} frames. {_CURE}")

    def load(self, index: int) -> Result:
        return load_result(frame_path(self.path, index))

    def load_matching(self, index: int, task: FrameTask) -> Result:
        """Load a finished result, and refuse it unless it has the data and settings of `task`."""
        try:
            result = self.load(index)
        except InputError as why:
            raise InputError(f"Cannot resume; delete that frame's file to redo it. {why}") from why
        differing = differing_settings(result.setup, task.setup)
        if not np.array_equal(result.field, task.values, equal_nan=True):
            differing.append("data")
        if differing:
            raise InputError(
                f"{frame_path(self.path, index)} was made with other {', '.join(differing)}, and "
                f"would not belong with this run. {_CURE}"
            )
        return result

    def save(self, index: int, result: Result) -> None:
        """Save a result. An outdated one stays on the disk until the new one is complete."""
        result.save(frame_path(self.path, index), overwrite=index in self._outdated)
        if self._outdated:
            self._outdated.discard(index)
            with atomic_write(self.path / _OUTDATED, overwrite=True) as listing:
                listing.write_text("\n".join(frame_path(Path(), i).name for i in self._outdated))
            (self.path / TABLE).unlink(missing_ok=True)

    def clear_outdated(self) -> None:
        """Rename the outdated results of frames that failed, and delete those past the last."""
        for index in self._outdated:
            old = frame_path(self.path, index)
            if index < self._count:
                old.replace(old.with_name(f"outdated_{old.name}"))
            else:
                old.unlink()
        (self.path / _OUTDATED).unlink(missing_ok=True)
