"""Time and peak memory of savart and its peers, in FFT pairs: `python benchmarks/speed`."""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import maps
import matrices
from matplotlib.figure import Figure
from measure import Run, in_own_process, measure

# Beyond these sizes a run takes many minutes.
LARGEST = (
    dict.fromkeys(("auto", "tv", *maps.PEERS), 1024)
    | dict.fromkeys(("open", "dirty", "missing"), 2048)
    | {"pylops": 512, "pylops-early": 512, "pylops-scan": 256, "cholmod": 128, "superlu": 128}
)
DENSE_UNKNOWNS = 2000


def jobs(
    sizes: list[int], cases: list[str], largest: dict[str, int]
) -> Iterator[tuple[str, Callable[..., Run], int, Any]]:
    with TemporaryDirectory() as folder:
        for size in sizes:
            wanted = [case for case in cases if size <= largest.get(case, size)]
            scene = Path(folder) / "scene.npz"
            in_own_process(maps.write_scene, size, scene)
            for case in wanted:
                if case in matrices.SPARSE:
                    yield case, matrices.sparse_job, size, size
                elif case not in matrices.DENSE:
                    yield (
                        case,
                        maps.savart_job if case in maps.CASES else maps.peer_job,
                        size,
                        scene,
                    )
    for case in matrices.DENSE:
        if case in cases:
            yield case, matrices.dense_job, 16, DENSE_UNKNOWNS


def plot(costs: dict[str, dict[int, float]], path: Path) -> None:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for case, pairs in costs.items():
        if case in maps.CASES + maps.PEERS:
            axes.loglog(
                list(pairs), list(pairs.values()), "o-" if case in maps.CASES else "s--", label=case
            )
    sizes = sorted({size for pairs in costs.values() for size in pairs})
    axes.set_xticks(sizes, [f"{size}²" for size in sizes])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="map size in pixels", ylabel="cost in FFT pairs")
    figure.legend(loc="outside right upper")
    figure.savefig(path, dpi=110)


def main() -> None:
    known = [*maps.CASES, *maps.PEERS, *matrices.SPARSE, *matrices.DENSE]
    needs = {"cholmod": "sksparse"} | {c: "pytikhonov" for c in known if "pytikhonov" in c}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[2**k for k in range(7, 13)])
    parser.add_argument("--cases", nargs="+", choices=known, default=known)
    parser.add_argument("--plot", type=Path, help="where to draw cost against size")
    parser.add_argument("--slow", action="store_true", help="run every case at every size")
    options = parser.parse_args()
    absent = [case for case in options.cases if case in needs and not find_spec(needs[case])]
    if absent:
        print(f'Left out: {"; ".join(absent)}. They need pip install ".[benchmark,cholmod]".')

    costs: dict[str, dict[int, float]] = defaultdict(dict)
    print("| case | size | seconds | FFT pairs | peak GiB | steps | error |\n" + "|---" * 7 + "|")
    cases = [case for case in options.cases if case not in absent]
    for case, job, size, argument in jobs(options.sizes, cases, {} if options.slow else LARGEST):
        found = in_own_process(measure, job, size, case, argument)
        if case in matrices.DENSE:
            label, pairs = str(argument), ""
        else:
            label, pairs, costs[case][size] = f"{size}²", f"{found.pairs:.1f}", found.pairs
        cells = f"{found.seconds:.3g}", pairs, f"{found.gib:.2f}", found.steps, f"{found.error:.4f}"
        print("|", " | ".join(map(str, (case, label, *cells))), "|", flush=True)
    if options.plot:
        plot(costs, options.plot)


if __name__ == "__main__":
    main()
