"""The cost and memory of a series against separate calls, and the same series on Dask.

Run: OMP_NUM_THREADS=1 python benchmarks/series.py
"""

import argparse
import time
import tracemalloc
from functools import partial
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
    start = time.perf_counter()
    return run(), time.perf_counter() - start


def difference(first, second):
    gap = np.linalg.norm([first.jx - second.jx, first.jy - second.jy])
    return gap / np.linalg.norm(second.j)


def main(scratch, count, size, masked, rounds):
    sample = irregular_outline((size, size))
    frames = write_sweep(scratch / "sweep.npy", sample, count)
    settings = GEOMETRY | {"sample": sample if masked else None}
    choices = {"λ for each": {}, "one λ": {"lam_from": count // 2}}

    def separately(save):
        out = Path(mkdtemp(dir=scratch))
        for index, frame in enumerate(frames):
            result = savart.reconstruct(frame, **settings)
            if save:
                result.save(out / f"{index}.npz")

    def series(frames=frames, **options):
        out = mkdtemp(dir=scratch)
        return savart.reconstruct_series(frames, out=out, **settings, **options)

    runs = {
        "separate calls, saved": partial(separately, save=True),
        "separate calls, not saved": partial(separately, save=False),
    } | {name: partial(series, **options) for name, options in choices.items()}
    found, seconds = {}, {name: [] for name in runs}
    for _ in range(rounds):  # in turn, so that a drift in the machine's speed touches all alike
        for name, run in runs.items():
            found[name], cost = timed(run)
            seconds[name].append(cost)
    saved, unsaved = (min(seconds[name]) for name in list(runs)[:2])
    print(f"{count} frames of {size}²: ms a frame, and the least as a share of saved and unsaved")
    for name, costs in seconds.items():
        cells = (f"{1e3 * cost / count:7.1f}" for cost in costs)
        print(f"  {name:26}", *cells, f"{min(costs) / saved:7.2f}{min(costs) / unsaved:6.2f}")

    lam = found["one λ"].table[0]["lam"]
    for name, given in {"λ for each": "auto", "one λ": lam}.items():
        pairs = (
            (found[name].result(index), savart.reconstruct(frame, lam=given, **settings))
            for index, frame in enumerate(frames)
        )
        gaps, ratios = np.transpose([(difference(a, b), a.lam / b.lam) for a, b in pairs])
        print(
            f"{name}, against separate calls: J differs by {np.median(gaps):.2%} (median) and "
            f"{gaps.max():.2%} (worst); λ is {ratios.min():.2f} to {ratios.max():.2f} of theirs"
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
        for name, options in choices.items():
            remote, cost = timed(partial(series, client=client, **options))
            worst = max(difference(remote.result(i), found[name].result(i)) for i in range(count))
            print(f"Dask, {name}: {1e3 * cost / count:.1f} ms a frame; J differs by {worst:g}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=200)
    parser.add_argument("--size", type=int, default=256)
    parser.add_argument("--no-mask", action="store_true")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    with TemporaryDirectory() as folder:
        main(
            Path(folder), arguments.frames, arguments.size, not arguments.no_mask, arguments.rounds
        )
