"""The unit of speed, and one measurement in a process of its own."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

MOST_REPEATS = 100

# What is timed. It returns its steps, and a way to find its error off the clock.
Run = Callable[[], tuple[int, Callable[[], float]]]


@dataclass(frozen=True)
class Measurement:
    seconds: float
    pairs: float
    gib: float
    steps: int
    error: float


def in_own_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(job: Callable[..., Run], size: int, *arguments: Any) -> Measurement:
    """The least time of a few runs. The FFT pair is for a map of `size` pixels each way."""
    # glibc reuses the pages of large arrays only once a larger one has been freed, which saves a
    # third of the time at 512². This puts the job and the pair in the same state.
    np.empty(3_900_000)
    run = job(*arguments)
    seconds, (steps, error) = least_time(run, budget=4.0)
    gib = peak_gib()  # before the pair adds its own
    padded = np.random.default_rng(0).random((2 * size, 2 * size))
    pair, _ = least_time(lambda: fft.irfft2(fft.rfft2(padded)), budget=3.0)
    return Measurement(seconds, seconds / pair, gib, steps, error())


def least_time(run: Callable[[], Any], budget: float) -> tuple[float, Any]:
    times: list[float] = []
    while sum(times) < budget and len(times) < MOST_REPEATS:
        outcome = None  # so that two results are never held at once
        start = time.perf_counter()
        outcome = run()
        times.append(time.perf_counter() - start)
    return min(times), outcome


def peak_gib() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**20
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**30 if sys.platform == "darwin" else 2**20)
