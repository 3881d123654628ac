"""How often savart warns of a mistake, and how much of the truth its error bars cover."""

import argparse
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle, product

import numpy as np
from priors import scenes
from priors.scenes import UM, error, make
from scipy import ndimage

import savart
from savart.imaging.checks import names_a_mistake

CONDITIONS = [((72, 88), 2, 0.002), ((88, 72), 3, 0.01), ((72, 72), 1.5, 0.05)]
OUTLINED = scenes.SCENES[:9]
HARMFUL = 0.1  # an error of J above this, and above twice that of the right arguments
WORSE = 1.1  # the error after a cure, over that before


def invert(field, **arguments):
    with warnings.catch_warnings(action="ignore", category=savart.SavartWarning):
        return savart.reconstruct(field, pixel=UM, **arguments)


def runs(truth, height):
    """Each run's name, the code of its fault if any, the map, and the arguments."""
    field, mask, peak = truth.field, truth.sample, np.abs(truth.field).max()
    y, x = np.indices(field.shape) / np.reshape(field.shape, (2, 1, 1)) - 0.5
    masked, free = {"height": height, "sample": mask}, {"height": height}
    small = ndimage.binary_erosion(mask, iterations=2, border_value=1)
    shifted = ndimage.shift(mask, (2, 1), order=0, mode="nearest")
    yield "right mask", None, field, masked
    yield "mask 1 pixel large", None, field, masked | {"sample": ndimage.binary_dilation(mask)}
    yield "no mask", None, field, free
    yield "mask 2 pixels small", "mask", field, masked | {"sample": small}
    yield "mask shifted by (1, 2)", "mask", field, masked | {"sample": shifted}
    yield "mask flipped", "mask", field, masked | {"sample": mask[::-1]}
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
        found = result.warnings
        if not names_a_mistake(found):
            with warnings.catch_warnings(action="ignore", category=savart.SavartWarning):
                found += result.check().warnings
        errors[name] = error(truth, result)
        right = errors["right mask" if "sample" in arguments else "no mask"]
        counts = errors[name] > max(HARMFUL, 2 * right) if fault else errors[name] < HARMFUL
        named = any(warning.code == fault and warning.cure for warning in found)
        cured = [error(truth, invert(field, **arguments | w.cure)) for w in found if w.cure]
        worse = sum(after > WORSE * errors[name] for after in cured)
        flags = [counts and bool(flag) for flag in (result.warnings, found, named)]
        rows.append((name, [1, counts, *flags, len(cured), worse]))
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
    parser.add_argument(
        "--quick", action="store_true", help="only the mistakes, with one condition for each scene"
    )
    options = parser.parse_args()
    seed = [options.seed]
    jobs = product(OUTLINED, CONDITIONS, seed)
    if options.quick:
        jobs = zip(OUTLINED, cycle(CONDITIONS), cycle(seed))
    workers = 1 if options.quick else None
    with ProcessPoolExecutor(workers, initializer=savart.set_threads, initargs=(1,)) as pool:
        sums = defaultdict(int)
        for rows in pool.map(mistakes, jobs):
            for name, counts in rows:
                sums[name] += np.array(counts)
        rows = [[name, *counts] for name, counts in sums.items()]
        header = "mistake", "runs", "harmful", "warned", "with `check()`", "named", "cures", "worse"
        table(header, rows[3:])
        table(
            ["no mistake", "runs", "accurate", "warned", "with `check()`"],
            [r[:5] for r in rows[:3]],
        )
        if options.quick:
            return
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
