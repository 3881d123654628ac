"""Invert frames in this process or on a Dask cluster."""

import threading
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from savart._errors import InputError
from savart._result import Result
from savart._types import Array
from savart.imaging._imaging_problem import Start
from savart.imaging._pipeline import assemble, invert
from savart.imaging._setup import Setup
from savart.imaging.model._model import Model

_this_thread = threading.local()  # Each thread of a Dask worker keeps its own operators here.


class FrameTask(NamedTuple):
    """All that a worker needs to invert one frame."""

    values: Array
    setup: Setup
    start: Start | None = None  # The stream function and λ of the frame before.


# Consecutive frames with their numbers. Each starts from the result of the one before.
Chain = Iterator[tuple[int, FrameTask]]


def describe_error(error: BaseException) -> str:
    """Say why a frame failed. An unexpected error is named by its type too."""
    is_expected = isinstance(error, InputError | OSError)
    return str(error) if is_expected else f"{type(error).__name__}: {error}"


class Worker:
    """Inverts frames of one geometry, and builds the operators only for the first."""

    _model: Model | None = None

    def invert(self, task: FrameTask) -> Result | str:
        """Return the result, or the reason why there is none."""
        try:
            self._model = self._model or task.setup.model(task.values.shape[-2:])
            problem = replace(assemble(task.setup, task.values, self._model), start=task.start)
            return invert(Result, task.setup, problem)
        except Exception as error:  # One bad frame must not stop the others.
            return describe_error(error)


def invert_on_cluster(chains: Iterator[Chain], client: Any) -> Iterator[tuple[int, Result | str]]:
    """Run chains side by side, and yield each frame's number and outcome as it finishes.

    A chain's next frame is loaded only after the caller has saved the one before. A task carries
    all its data, so Dask can repeat it if its worker dies.
    """
    from distributed import as_completed

    run = uuid.uuid4().hex
    finishing = as_completed(loop=client.loop)
    running: dict[Any, tuple[int, Chain]] = {}

    def submit_next(chain: Chain) -> None:
        for index, task in islice(chain, 1):
            # Dask warns of a large task, but the workers may have no access to the files.
            with _cluster_errors(), warnings.catch_warnings(action="ignore", category=UserWarning):
                future = client.submit(_invert_on_worker, run, *task, key=f"savart-{run}-{index}")
            running[future] = index, chain
            finishing.add(future)

    try:
        while True:
            with _cluster_errors():
                # Two tasks for each thread keep it busy while results travel.
                most = 2 * max(sum(client.nthreads().values()), 1)
            while len(running) < most and (waiting := next(chains, None)) is not None:
                submit_next(waiting)
            if not running:
                return
            future = next(finishing)
            index, chain = running.pop(future)
            yield index, _outcome_of(future)
            submit_next(chain)
    finally:
        for future in running:
            future.release()


def _outcome_of(future: Any) -> Result | str:
    from distributed import KilledWorker

    with _cluster_errors():
        try:
            return future.result()
        except KilledWorker:
            return "Every worker that took it died. They may be short of memory."
        finally:
            future.release()


@contextmanager
def _cluster_errors() -> Iterator[None]:
    """Turn any failure of Dask itself into an error that says how to go on."""
    try:
        yield
    except Exception as error:
        raise ConnectionError(
            f"The Dask cluster failed ({describe_error(error)}). Check that it is up and that its "
            "workers have this savart. Finished frames are saved; run again to resume."
        ) from error


def _invert_on_worker(run: str, *task: Any) -> Result | str:
    if getattr(_this_thread, "run", None) != run:
        _this_thread.run = run
        _this_thread.worker = Worker()
    return _this_thread.worker.invert(FrameTask(*task))
