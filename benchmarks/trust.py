"""How often savart warns of a mistake, and how much of the truth its error bars cover."""

import argparse
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from priors import scenes
from priors.scenes import UM, error, make
from scipy import ndimage

import savart

CONDITIONS = [((72, 88), 2, 0.002), ((88, 72), 3, 0.01), ((72, 72), 1.5, 0.05)]
OUTLINED = scenes.SCENES[:9]
HARMFUL = 0.1  # an error of J above this, and above twice that of the right arguments


def invert(field, **arguments):
    with warnings.catch_warnings(action="ignore", category=savart.SavartWarning):
        return savart.reconstruct(field, pixel=UM, **arguments)


def runs(truth, height):
    """Each run's name, the assumption at fault if any, the map, and the arguments."""
    field, mask, peak = truth.field, truth.sample, np.abs(truth.field).max()
    y, x = np.indices(field.shape) / np.reshape(field.shape, (2, 1, 1)) - 0.5
    masked, free = {"height": height, "sample": mask}, {"height": height}
    small = ndimage.binary_erosion(mask, iterations=2, border_value=1)
    shifted = ndimage.shift(mask, (2, 1), order=0, mode="nearest")
    yield "right mask", None, field, masked
    yield "mask 1 pixel large", None, field, masked | {"sample": ndimage.binary_dilation(mask)}
    yield "no mask", None, field, free
    yield "mask 2 pixels small", "mask rim", field, masked | {"sample": small}
    yield "mask shifted by (1, 2)", "mask position", field, masked | {"sample": shifted}
    yield "mask flipped", "mask position", field, masked | {"sample": mask[::-1]}
    yield "height 20% low", "height", field, masked | {"height": 0.8 * height}
    yield "height 20% high", "height", field, masked | {"height": 1.2 * height}
    yield "axis 10° off", "axis", field, masked | {"axis": savart.direction(polar=10, azimuth=30)}
    yield "gradient of 4%", "background", field + 0.08 * peak * x, masked
    yield "no mask, offset of 5%", "background", field + 0.05 * peak, free
    yield "no mask, wire outside", "background", field + 0.1 * peak / (0.9 - y), free
    yield "no mask, gradient of 4%", "background", field + 0.08 * peak * x, free
    yield "no mask, height 20% high", "height", field, {"height": 1.2 * height}


def mistakes(job):
    scene, condition, seed = job
    truth, rows, errors = make(scene, *condition, seed), [], {}
    for name, fault, field, arguments in runs(truth, condition[1] * UM):
        if not np.any(arguments.get("sample", True)):
            continue
        result = invert(field, **arguments)
        with warnings.catch_warnings(action="ignore", category=savart.SavartWarning):
            check = result.check()
        errors[name] = error(truth, result)
        right = errors["right mask" if "sample" in arguments else "no mask"]
        counts = errors[name] > max(HARMFUL, 2 * right) if fault else errors[name] < HARMFUL
        named = any(t.assumption == fault and t.cure is check.cure for t in check.trials)
        flags = result.warnings, result.warnings or check.warnings, named
        rows.append((name, [1, counts, *(counts and bool(flag) for flag in flags)]))
    return rows


def coverage(job):
    scene, condition, seed = job
    truth, (rows, columns), found = make(scene, *condition, seed), condition[0], []
    cuts = columns // 3, columns // 2, 2 * columns // 3
    for penalty, total in (("smooth", False), ("smooth", True), ("auto", True)):
        result = invert(truth.field, height=condition[1] * UM, penalty=penalty)
        bars = result.uncertainty(total=total)
        missed = np.abs([result.jx - truth.jx, result.jy - truth.jy]) / [bars.jx, bars.jy]
        currents = []
        for column in cuts:
            line = (column * UM, 9.5 * UM), (column * UM, (rows // 2 - 0.5) * UM)
            true = truth.jx[10 : rows // 2, column].sum() * UM
            currents.append(abs(result.current_through(*line) - true) / bars.current_through(*line))
        found.append([np.mean(missed[:, truth.sample] < 2), np.mean(np.less(currents, 2))])
    return found


def table(header, rows):
    for cells in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="of the shapes and the noise")
    seed = [parser.parse_args().seed]
    with ProcessPoolExecutor(initializer=savart.set_threads, initargs=(1,)) as pool:
        sums = defaultdict(int)
        for rows in pool.map(mistakes, product(OUTLINED, CONDITIONS, seed)):
            for name, counts in rows:
                sums[name] += np.array(counts)
        rows = [[name, *counts] for name, counts in sums.items()]
        table(["mistake", "runs", "harmful", "warned", "with `check()`", "named"], rows[3:])
        table(
            ["no mistake", "runs", "accurate", "warned", "with `check()`"],
            [r[:5] for r in rows[:3]],
        )
        shares = np.array([*pool.map(coverage, product(scenes.SCENES, CONDITIONS, seed))])
    names = "noise alone, smooth", "whole error, smooth", "whole error, auto"
    table(
        ["error bars", "J, median map", "J, worst map", "currents"],
        [
            [name, *(f"{share:.0%}" for share in (np.median(j), j.min(), currents.mean()))]
            for name, (j, currents) in zip(names, shares.transpose(1, 2, 0), strict=True)
        ],
    )


if __name__ == "__main__":
    main()
