"""How many threads the transforms use."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from threading import Thread

from threadpoolctl import ThreadpoolController

from savart._errors import InputError

# Below this many values a second thread costs more than it saves.
_SMALLEST_THREADED = 60_000
_chosen: int | None = None


def set_threads(count: int | None) -> None:
    """Use `count` threads for Fourier transforms; None restores the default.

    The default is `OMP_NUM_THREADS` if set, and never more than the cores this process may use.

    Parameters
    ----------
    count
        A positive whole number, or None.

    Examples
    --------
    >>> import savart
    >>> savart.set_threads(1)
    >>> savart.set_threads(None)
    """
    global _chosen
    if count is not None and (not isinstance(count, int) or count < 1):
        raise InputError(f"The thread count must be a positive integer or None, not {count!r}.")
    _chosen = count


def workers(size: int) -> int:
    """The threads for a transform of `size` values."""
    if size < _SMALLEST_THREADED:
        return 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    default = int(asked) if asked.isdigit() and int(asked) else _usable_cores()
    return min(_chosen or default, _usable_cores())


@contextmanager
def meanwhile(job: Callable[[], object], size: int) -> Iterator[None]:
    """Run a job that only fills caches beside the block, if this `size` gets two threads."""

    def attempt() -> None:
        with suppress(Exception):  # whoever needs the cache meets the same error
            job()

    thread = Thread(target=attempt, daemon=True)  # so that Ctrl-C need not wait for it
    if workers(size) > 1:
        thread.start()
    yield
    if thread.ident:
        thread.join()


def one_blas_thread(wanted: bool = True) -> AbstractContextManager[object]:
    """BLAS threads spin between calls, on the cores that the transforms need."""
    return _blas().limit(limits=1, user_api="blas") if wanted else nullcontext()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _usable_cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    try:  # A container's quota does not show in the affinity.
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):
        return cores
