"""Inverts jobs here or on a Dask cluster, a few at a time."""

import threading
import uuid
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from savart._errors import InputError
from savart._result import Result
from savart._series._jobs import Job, reason
from savart.imaging._inverter import Inverter

Outcome = tuple[int, Result | str]

_on_worker = threading.local()


class Worker:
    """Keeps its operators from job to job, which `Jobs` has checked to share one geometry."""

    def __init__(self) -> None:
        self._inverter: Inverter | None = None

    def invert(self, job: Job) -> Result | str:
        """The result, or why there is none."""
        self._inverter = self._inverter or Inverter(job.setup)
        self._inverter.setup = job.setup
        try:
            return self._inverter.invert(job.values, Result)
        except Exception as error:  # One frame must not cost the rest.
            return reason(error)


def check_client(client: Any) -> None:
    if client is not None and not hasattr(client, "nthreads"):
        raise InputError(f"client must be a distributed.Client, not {client!r}.")


def invert_on_cluster(jobs: Iterable[tuple[int, Job]], client: Any) -> Iterator[Outcome]:
    """Each task carries all its data, so Dask can repeat it if its worker dies."""
    from distributed import KilledWorker, as_completed

    run, waiting, finishing = uuid.uuid4().hex, iter(jobs), as_completed(loop=client.loop)
    running: dict[Any, int] = {}
    try:
        while True:
            room = 2 * max(sum(client.nthreads().values()), 1) - len(running)
            for index, job in islice(waiting, max(room, 0)):
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    future = client.submit(
                        _invert_on_worker, run, *job, key=f"savart-{run}-{index}"
                    )
                running[future] = index
                finishing.add(future)
            if not running:
                return
            future = next(finishing)
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = "Every worker that took it died. They may be short of memory."
            except Exception as error:
                raise ConnectionError(
                    f"The Dask cluster failed ({reason(error)}). Check that it is up and that its "
                    "workers have this savart. Finished frames are saved; run again to resume."
                ) from error
            index = running.pop(future)
            future.release()
            yield index, outcome
    finally:
        for future in running:
            future.release()


def _invert_on_worker(run: str, *job: Any) -> Result | str:
    if getattr(_on_worker, "run", None) != run:
        _on_worker.run, _on_worker.worker = run, Worker()
    return _on_worker.worker.invert(Job(*job))
