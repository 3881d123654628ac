"""Inverts jobs here or on a Dask cluster, a few at a time."""

import threading
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from typing import Any

from savart._errors import InputError
from savart._result import Result
from savart._series._jobs import Job, reason
from savart.imaging._inversion import assemble, build_model, invert
from savart.imaging.model._model import Model

Chain = Iterator[tuple[int, Job]]
Outcome = tuple[int, Result | str]

_on_worker = threading.local()


class Worker:
    """Keeps its operators from job to job, which `Jobs` has checked to share one geometry."""

    def __init__(self) -> None:
        self._model: Model | None = None

    def invert(self, job: Job) -> Result | str:
        """The result, or why there is none."""
        try:
            self._model = self._model or build_model(job.setup, job.values.shape[-2:])
            problem = replace(assemble(job.setup, job.values, self._model), start=job.start)
            return invert(Result, job.setup, problem)
        except Exception as error:  # One frame must not cost the rest.
            return reason(error)


def check_client(client: Any) -> None:
    if client is not None and not hasattr(client, "nthreads"):
        raise InputError(f"client must be a distributed.Client, not {client!r}.")


def invert_on_cluster(chains: Iterator[Chain], client: Any) -> Iterator[Outcome]:
    """Chains run side by side, and each is asked for a job once its last outcome was taken.

    A task carries all its data, so Dask can repeat it if its worker dies.
    """
    from distributed import as_completed

    run, finishing = uuid.uuid4().hex, as_completed(loop=client.loop)
    running: dict[Any, tuple[int, Chain]] = {}

    def advance(chain: Chain) -> None:
        for index, job in islice(chain, 1):
            with _cluster_errors(), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                future = client.submit(_invert_on_worker, run, *job, key=f"savart-{run}-{index}")
            running[future] = index, chain
            finishing.add(future)

    try:
        while True:
            with _cluster_errors():
                most = 2 * max(sum(client.nthreads().values()), 1)
            while len(running) < most and (waiting := next(chains, None)) is not None:
                advance(waiting)
            if not running:
                return
            future = next(finishing)
            index, chain = running.pop(future)
            yield index, _outcome_of(future)
            advance(chain)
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
    try:
        yield
    except Exception as error:
        raise ConnectionError(
            f"The Dask cluster failed ({reason(error)}). Check that it is up and that its workers "
            "have this savart. Finished frames are saved; run again to resume."
        ) from error


def _invert_on_worker(run: str, *job: Any) -> Result | str:
    if getattr(_on_worker, "run", None) != run:
        _on_worker.run, _on_worker.worker = run, Worker()
    return _on_worker.worker.invert(Job(*job))
