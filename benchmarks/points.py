"""Time, peak memory and error for 100,000 scattered points onto a 256² grid.

    python benchmarks/points.py {map,random,rotated,drifting,operator}

One case for each process, so that the peak is that case's own. "map" is `reconstruct` on a
regular map of the same currents, and "operator" is `ScatteredBiotSavart` on non-uniform cells.
"""

import argparse
import resource
import sys
import time

import numpy as np
from scipy.constants import mu_0

import savart
from savart.operators import ScatteredBiotSavart

SIZE, COUNT, HEIGHT, NOISE = 256, 100_000, 5.0, 1e-3
MIDDLE = (SIZE - 1) / 2
rng = np.random.default_rng(0)
# (x, y, width, strength) of each g = strength (1 + r²/width²)^(-3/2), whose field is a dipole's.
VORTICES = rng.uniform((60, 60, 6, -1), (196, 196, 16, 1), (20, 4))


def field(points):
    total = 0.0
    for x, y, width, strength in VORTICES:
        squared, z = np.sum((points[:, :2] - (x, y)) ** 2, axis=1), points[:, 2] + width
        total += strength * width**2 * (2 * z**2 - squared) / (squared + z**2) ** 2.5
    return mu_0 / 2 * total


def current(x, y):
    return sum(
        np.array([y0 - y, x - x0])
        * (3 * strength * width**3 / ((x - x0) ** 2 + (y - y0) ** 2 + width**2) ** 2.5)
        for x0, y0, width, strength in VORTICES
    )


def points_of(case):
    if case == "map":
        places = np.indices((SIZE, SIZE))[::-1].reshape(2, -1).T
    elif case == "rotated":  # a raster at 30°, cut to the grid, whose corners stay empty
        raster = np.indices((341, 341))[::-1].reshape(2, -1).T * (SIZE - 1) / 340 - MIDDLE
        places = raster @ np.array([[np.sqrt(3), 1], [-1, np.sqrt(3)]]) / 2 + MIDDLE
    else:
        places = rng.uniform(-0.5, SIZE - 0.5, (COUNT, 2))
    tilt = 0.4 * (places[:, 0] / SIZE - 0.5) if case in ("drifting", "operator") else 0.0
    return np.column_stack([places, np.broadcast_to(HEIGHT * (1 + tilt), len(places))])


def invert(case):
    points = points_of(case)
    values = field(points)
    values += NOISE * np.abs(values).max() * rng.standard_normal(values.size)
    start = time.process_time()
    if case == "map":
        result = savart.reconstruct(values.reshape(SIZE, SIZE), pixel=1, height=HEIGHT)
    else:
        result = savart.reconstruct_points(
            values, points, pixel=1, shape=(SIZE, SIZE), origin=(0, 0)
        )
    seconds = time.process_time() - start
    y, x = np.indices((SIZE, SIZE))
    disc = np.hypot(x - MIDDLE, y - MIDDLE) < 0.45 * SIZE
    truth, found = current(x, y)[:, disc], np.array([result.jx, result.jy])[:, disc]
    error = np.linalg.norm(found - truth) / np.linalg.norm(truth)
    used = np.isfinite(result.predicted).sum()
    return f"{used} points, error {error:.4f}, {result.iterations} steps, {seconds:.1f} s"


def apply_operator():
    sides = MIDDLE + SIZE / 2 * np.sinh(np.linspace(-2, 2, SIZE + 1)) / np.sinh(2)
    (left, bottom), (right, top) = (np.meshgrid(s, s) for s in (sides[:-1], sides[1:]))
    start = time.process_time()
    K = ScatteredBiotSavart(np.stack([left, right, bottom, top], axis=-1), points_of("operator"))
    built = time.process_time()
    K.matvec(rng.standard_normal(K.shape[1]))
    return f"{K.method}, set-up {built - start:.1f} s, product {time.process_time() - built:.2f} s"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", choices=["map", "random", "rotated", "drifting", "operator"])
    case = parser.parse_args().case
    report = apply_operator() if case == "operator" else invert(case)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30
    print(f"{case}: {report}, peak {peak:.2f} GiB")
