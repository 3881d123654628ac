"""The cost and memory of a series against separate calls, and the same series on Dask.

Run: OMP_NUM_THREADS=1 python benchmarks/series.py [--frames 200] [--size 256] [--no-mask]
"""

import argparse
import time
import tracemalloc
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import numpy as np
from distributed import Client
from scipy.ndimage import distance_transform_edt

import savart
from savart.operators import BiotSavart
from savart.simulate import irregular_outline

GEOMETRY = {"pixel": 1e-6, "height": 5e-6}
NOISE = 1e-3


def write_sweep(path, sample, count):
    """Flux enters from the rim until it reaches the middle, under noise of a fixed size."""
    depth = np.maximum(distance_transform_edt(sample) - 0.5, 0)
    operator = BiotSavart(sample.shape, edges="closed", **GEOMETRY)
    noise = NOISE * np.abs(operator.matvec(1e-3 * depth.ravel())).max()
    frames = np.lib.format.open_memmap(path, "w+", float, (count, *sample.shape))
    for index in range(count):
        g = -1e-3 * np.minimum(depth, depth.max() * (index + 1) / count)
        field = operator.matvec(g.ravel()) + np.random.default_rng(index).normal(0, noise, g.size)
        frames[index] = field.reshape(sample.shape)
    return frames


def timed(run):
    """What it returns, and its seconds on the clock and of this process's CPU."""
    clock, cpu = time.perf_counter(), time.process_time()
    return run(), np.array([time.perf_counter() - clock, time.process_time() - cpu])


def difference(first, second):
    gap = np.linalg.norm([first.jx - second.jx, first.jy - second.jy])
    return gap / np.linalg.norm(second.j)


def main(scratch, count, size, masked):
    sample = irregular_outline((size, size))
    frames = write_sweep(scratch / "sweep.npy", sample, count)
    settings = GEOMETRY | {"sample": sample if masked else None}

    def separately():
        for frame in frames:
            savart.reconstruct(frame, **settings)

    def series(frames=frames, **options):
        out = mkdtemp(dir=scratch)
        return savart.reconstruct_series(frames, out=out, **settings, **options)

    savart.reconstruct(frames[-1], **settings)  # Imports are no part of the cost.
    _, unit = timed(separately)
    _, each = timed(series)
    shared, one = timed(lambda: series(lam_from=count // 2))
    print(f"{count} frames of {size}²: ms a frame and share of separate calls, by clock and by CPU")
    costs = {"separate calls, unsaved": unit, "series, λ for each": each, "series, one λ": one}
    for name, cost in costs.items():
        cells = (f"{1e3 * c / count:9.1f}{c / u:6.2f}" for c, u in zip(cost, unit, strict=True))
        print(f"  {name:24}", *cells)

    lam = shared.table[0]["lam"]
    worst = max(
        difference(shared.result(i), savart.reconstruct(frames[i], lam=lam, **settings))
        for i in range(min(9, count - 1), count, 10)
    )
    print(
        f"J with one λ against a separate call at that λ, worst of every tenth frame: {worst:.1e}"
    )

    for length in (max(count // 10, 2), count):
        tracemalloc.start()
        series(frames[:length], lam=lam)
        print(
            f"peak allocated, {length} frames: {tracemalloc.get_traced_memory()[1] / 2**20:.1f} MiB"
        )
        tracemalloc.stop()

    cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(host="127.0.0.1", **cluster) as client:
        series(frames[-4:], client=client)
        remote, cost = timed(lambda: series(lam_from=count // 2, client=client))
    worst = max(difference(remote.result(i), shared.result(i)) for i in range(count))
    print(f"Dask, 2 workers, one λ: {1e3 * cost[0] / count:.1f} ms a frame; J differs by {worst:g}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=200)
    parser.add_argument("--size", type=int, default=256)
    parser.add_argument("--no-mask", action="store_true")
    arguments = parser.parse_args()
    with TemporaryDirectory() as folder:
        main(Path(folder), arguments.frames, arguments.size, not arguments.no_mask)
