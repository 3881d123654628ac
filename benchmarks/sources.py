"""Accuracy and error bars on random scenes with uneven heights, contacts, layers and magnets.

    python benchmarks/sources.py                    the table in docs/sources.md
    python benchmarks/sources.py --seeds 2 -v via   the rows whose name holds "via", scene by scene

The truth comes from `source_scenes.py`, which uses nothing of savart. An error is the relative L2
error of a source's map after a one-pixel blur. Coverage is the share of the pixels within the mask,
or of the numbers, that lie within two sigmas of the whole error.
"""

import argparse
import time
import warnings

import numpy as np
from scipy import ndimage
from source_scenes import make

import savart

SHAPES = (48, 64), (64, 80), (96, 88)
# Each row: the kinds of the scene, and what is fitted and not given.
ROWS = {
    "wedge": ({"wedge"}, ()),
    "relief": ({"relief"}, ()),
    "contacts": ({"contacts"}, ()),
    "via": ({"via"}, ()),
    "two layers": ({"layers"}, ()),
    "magnet": ({"magnet"}, ()),
    "magnet, no mask": ({"magnet"}, ()),
    "wedge, fitted": ({"wedge"}, ("height", "tilt")),
    "axis and height, fitted": ({"tilted_axis"}, ("height", "axis")),
    "magnet, direction fitted": ({"magnet"}, ("direction",)),
    "contacts under relief": ({"contacts", "relief"}, ()),
    "contacts, wedge fitted": ({"contacts", "wedge"}, ("height", "tilt")),
    "via above a second layer": ({"via", "layers"}, ()),
    "two layers, tilted axis": ({"layers", "tilted_axis"}, ()),
    "magnet under relief, tilted axis": ({"magnet", "relief", "tilted_axis"}, ()),
    "magnet beside or under contacts": ({"magnet", "contacts"}, ()),
}


def arguments(scene, fitted=(), masked=True):
    """What a user would give: the truth, or else a poor guess at what is fitted."""
    sources = []
    for part in scene.parts:
        given = {"sample": part.mask if masked else None, "depth": part.depth}
        given["thickness"] = part.thickness
        if part.kind == "magnet":
            direction = "fit" if "direction" in fitted else part.direction
            sources.append(savart.Magnet(direction=direction, **given))
        else:
            sources.append(savart.Currents(contacts=part.contacts, **given))
    return {
        "pixel": scene.pixel,
        "height": 1.3 * scene.height if "height" in fitted else scene.heights,
        "axis": scene.axis + ((0.15, -0.15, 0.1) if "axis" in fitted else 0),
        "sources": sources,
        "fit": [name for name in fitted if name != "direction"],
    }


def blurred_error(found, truth):
    found, truth = ndimage.gaussian_filter([found, truth], 1, mode="nearest", axes=(-2, -1))
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def angle(a, b):
    return np.arccos(min(1, abs(a @ b)))


def judge(scene, result):
    """Each source's error and coverage, and the misses of all numbers in sigmas."""
    errors, covered, misses = [], [], {}
    bars = result.uncertainty(total=True, samples=24)
    for number, (true, part, bar) in enumerate(
        zip(scene.parts, result.parts, bars.parts, strict=True)
    ):
        if true.kind == "magnet":
            found = [np.sign(part.direction @ true.direction) * part.magnetisation().values]
            truth, sigmas = [true.moment], [bar.magnetisation().values]
            miss = np.linalg.norm(part.moment_vector() - true.moment_vector)
            misses["moment"] = miss / np.linalg.norm(bar.moment_vector())
        else:
            found, truth, sigmas = [part.jx, part.jy], [true.jx, true.jy], [bar.jx, bar.jy]
            if true.contacts is not None:
                each = abs(part.contact_currents - true.amperes) / bar.contact_currents
                misses |= {f"contact {number}.{n}": one for n, one in enumerate(each, 1)}
        errors.append(blurred_error(found, truth))
        covered.append(
            np.mean((abs(np.subtract(found, truth)) < 2 * np.array(sigmas))[:, true.mask])
        )
    for name, fitted in result.fitted.items():
        if name == "height":
            misses[name] = abs(fitted.value - scene.heights.mean()) / fitted.error
        elif name == "tilt":
            slopes = np.mean(np.gradient(scene.heights, scene.pixel)[::-1], axis=(1, 2))
            misses["tilt x"], misses["tilt y"] = abs(fitted.value - slopes) / fitted.error
        else:
            truth = scene.axis if name == "axis" else scene.parts[-1].direction
            misses[name] = angle(fitted.value, truth) / fitted.error
    return errors, covered, misses


def row(name, penalty, seeds, verbose):
    kinds, fitted = ROWS[name]
    errors, covered, misses, warned = [], [], [], 0
    for seed in seeds:
        scene = make(kinds, seed, SHAPES[seed % len(SHAPES)])
        start = time.process_time()
        given = arguments(scene, fitted, "no mask" not in name)
        result = savart.reconstruct(scene.field, penalty=penalty, **given)
        seconds = time.process_time() - start
        warned += bool(result.warnings)
        try:
            error, cover, miss = judge(scene, result)
        except savart.InputError as refusal:
            print(f"  {seed}: no error bars. {refusal}", *(w.code for w in result.warnings))
            continue
        errors, covered, misses = errors + error, covered + cover, [*misses, *miss.values()]
        if verbose:
            print(
                f"  {seed}: {seconds:.1f} s, {result.iterations} steps,",
                f"errors {np.round(error, 3)},",
                f"covered {np.round(cover, 2)},",
                *(f"{key} {value:.1f}σ" for key, value in miss.items()),
                *(warning.code for warning in result.warnings),
            )
    numbers = f"{np.sum(np.less(misses, 2))} of {len(misses)}" if misses else ""
    cells = f"{np.median(errors):.1%}", f"{max(errors):.1%}", f"{np.mean(covered):.0%}"
    print(
        "", name, penalty, *cells, f"{min(covered):.0%}", numbers, warned, "", sep=" | ", flush=True
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=[""])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first", type=int, default=100, help="the first seed")
    parser.add_argument("--penalty", nargs="+", default=["smooth", "auto"])
    parser.add_argument("-v", "--verbose", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", savart.SavartWarning)
    print("| scene | penalty | median error | worst | covered | least | numbers covered | warned |")
    print("|---" * 8 + "|")
    for name in ROWS:
        for penalty in options.penalty if any(part in name for part in options.names) else ():
            row(name, penalty, range(options.first, options.first + options.seeds), options.verbose)


if __name__ == "__main__":
    main()
