"""Random combinations of features and defects, and how often savart goes wrong on them.

    python benchmarks/sweep.py                  300 cases: each offending one, then the counts
    python benchmarks/sweep.py 17 42            those cases only, with every error and warning

`make_case(seed)` builds one case for debugging. The true fields and currents come from closed
forms, and use nothing of savart. The error of J is its relative L2 error after a one-pixel blur.
"""

import argparse
import time
import traceback
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import ndimage
from scipy.constants import mu_0
from scipy.special import ellipe, ellipk
from threadpoolctl import threadpool_limits

import savart

UM = 1e-6
LARGE_ERROR = 0.2  # an error of J above this must draw a warning
FAIR_ERROR = 0.12  # what a scene should reach with white noise and no defect
CURE_RATIO = 1.1  # the error after a cure, over that before
FLIP_CHANGE = 0.01
FILTER_RATIO = 1.2  # the error, over that of a Fourier filter
REJECTED_SHARE = 0.01  # of the good pixels


def log_uniform(rng, low, high):
    return low * (high / low) ** rng.random()


def sign(rng):
    return rng.choice([-1, 1])


def pick(rng, options):
    return options[rng.integers(len(options))]


# Scenes. Lengths are in µm from the centre of the frame, and sheet currents are in A/m.


@dataclass(frozen=True)
class Sheet:
    """A current in the plane z = 0.

    `b(x, y, z)` is (Bx, By, Bz)/µ₀ at z > 0, and `j(x, y)` is (jx, jy). `inside(x, y)` is the
    outline, which a current without sharp edges does not have.
    """

    name: str
    b: Callable
    j: Callable
    inside: Callable | None = None


def eddies(rng, size, height, cropped=False):
    """One to three eddies, each with the field of a vertical dipole at some depth."""
    count = rng.integers(1, 4)
    centres = rng.uniform(-0.25, 0.25, (count, 2)) * size
    if cropped:
        side = rng.integers(2)
        centres[0, side] = sign(rng) * rng.uniform(0.35, 0.5) * size[side]
    depths = max(3, height) * rng.uniform(1, 1.6, count)
    moments = rng.choice([-1, 1], count) * rng.uniform(300, 1000, count) * depths**3
    dipoles = list(zip(centres, depths, moments, strict=True))

    def b(x, y, z):
        total = 0
        for (x0, y0), depth, moment in dipoles:
            u, v, w = x - x0, y - y0, z + depth
            square = u**2 + v**2 + w**2
            parts = np.array([3 * u * w, 3 * v * w, 3 * w**2 - square])
            total += moment / (4 * np.pi) * parts / square**2.5
        return total

    def j(x, y):
        total = 0
        for (x0, y0), depth, moment in dipoles:
            u, v = x - x0, y - y0
            strength = 3 * moment * depth / (2 * np.pi)
            total += strength * np.array([-v, u]) / (u**2 + v**2 + depth**2) ** 2.5
        return total

    name = "1 eddy" if count == 1 else f"{count} eddies"
    return Sheet(f"{name}, cropped" if cropped else name, b, j)


def lead(rng, size, height, sharp=True):
    """An endless straight current.

    It is a uniform strip at any angle if `sharp`. Otherwise it has a Lorentzian profile, and so
    the field of a wire at the depth of its half width. That profile fills the frame and has no
    mask, so it can be recovered only if it runs within about 20° of x or y.
    """
    slant = rng.uniform(-1, 1) * (45 if sharp else 20) if rng.random() < 0.75 else 0
    degrees = (90 * rng.integers(4) + slant) % 360
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    offset = rng.uniform(-0.1, 0.1) * size.min()
    half = rng.uniform(0.17, 0.27) * size.min() if sharp else max(3, height) * rng.uniform(1, 1.4)

    def across(x, y):
        """The distance to the right of the centre line, for one who looks along the current."""
        return x * sin - y * cos - offset

    def inside(x, y):
        return abs(across(x, y)) < half

    def b(x, y, z):
        s = across(x, y)
        if sharp:
            level = np.arctan((s + half) / z) - np.arctan((s - half) / z)
            normal = np.log(((s - half) ** 2 + z**2) / ((s + half) ** 2 + z**2)) / 2
        else:
            wire = np.pi * half / (s**2 + (z + half) ** 2)
            level = wire * (z + half)
            normal = -wire * s
        return 1000 / (2 * np.pi) * np.array([level * sin, -level * cos, normal])

    def j(x, y):
        profile = inside(x, y) if sharp else half**2 / (across(x, y) ** 2 + half**2)
        return 1000 * np.array([profile * cos, profile * sin])

    name = f"{'strip' if sharp else 'Lorentzian lead'} at {degrees:.0f}°"
    return Sheet(name, b, j, inside if sharp else None)


def loop_field(radius, r, z):
    """The radial and normal field, over µ₀, of a loop of unit current."""
    far = (radius + r) ** 2 + z**2
    near = (radius - r) ** 2 + z**2
    first = ellipk(1 - near / far)
    second = ellipe(1 - near / far)
    radial = z / r * ((radius**2 + r**2 + z**2) / near * second - first)
    normal = (radius**2 - r**2 - z**2) / near * second + first
    return np.array([radial, normal]) / (2 * np.pi * np.sqrt(far))


def ring(rng, size, height, cropped=False):
    """A disc or a ring in which a uniform current circles."""
    outer = rng.uniform(0.32, 0.4) * size.min()
    inner = rng.uniform(0.2, 0.35) * outer if rng.random() < 0.5 else 0.0
    centre = rng.uniform(-0.04, 0.04, 2) * size
    if cropped:
        side = rng.integers(2)
        centre[side] = sign(rng) * (size[side] / 2 - rng.uniform(0.4, 0.8) * outer)
    density = 1000 * sign(rng)

    def polar(x, y):
        u, v = x - centre[0], y - centre[1]
        r = np.hypot(u, v)
        return r, u / r, v / r

    def inside(x, y):
        r = polar(x, y)[0]
        return (inner < r) & (r < outer)

    def b(x, y, z):
        r, cos, sin = polar(x, y)
        count = int(4 * (outer - inner) / min(z, 2))  # The loops lie far closer than the sensor.
        step = (outer - inner) / count
        radii = inner + step * (np.arange(count) + 0.5)
        table = np.linspace(r.min(), r.max(), 600)
        summed = density * step * loop_field(radii, table[:, None], z).sum(-1)
        radial, normal = (np.interp(r, table, part) for part in summed)
        return np.array([radial * cos, radial * sin, normal])

    def j(x, y):
        _, cos, sin = polar(x, y)
        return density * inside(x, y) * np.array([-sin, cos])

    name = "ring" if inner else "disc"
    return Sheet(f"{name}, cropped" if cropped else name, b, j, inside)


SCENES = (
    eddies,
    partial(eddies, cropped=True),
    lead,
    lead,
    partial(lead, sharp=False),
    ring,
    ring,
    partial(ring, cropped=True),
)


def film_field(sheet, x, y, height, thickness):
    """B in tesla, if the sheet's current is spread evenly through `thickness`."""
    nodes, weights = np.polynomial.legendre.leggauss(6 if thickness else 1)
    distances = abs(height) + thickness * (nodes + 1) / 2
    b = mu_0 * np.average([sheet.b(x, y, z) for z in distances], axis=0, weights=weights)
    b[:2] *= np.sign(height)  # The in-plane field is reversed below the sample.
    return b


def pixel_means(function, x, y, pixel):
    steps = (np.arange(7) - 3) / 7
    return np.mean([function(x + i * pixel[0], y + k * pixel[1]) for i in steps for k in steps], 0)


# Defects. Each one changes a `Scan` in place, and returns a few words about what it did.


@dataclass
class Scan:
    """A measurement in the making. Its maps are stacks [component, y, x]."""

    clean: np.ndarray  # the reading without noise
    noise: np.ndarray
    peak: float  # of the sample's own field
    arguments: dict
    outline: Callable  # the mask, moved by (dx, dy) pixels
    overwritten: list = field(default_factory=list)  # pairs of pixels and the values put there

    def __post_init__(self):
        self.spoilt = np.zeros(self.clean.shape, bool)  # data that may rightly be rejected
        self.scored = np.ones(self.clean.shape[1:], bool)
        self.rows, self.columns = np.indices(self.scored.shape)

    def overwrite(self, where, values):
        self.overwritten.append((where, values))
        self.spoilt |= where

    def reading(self):
        reading = self.clean + self.noise
        for where, values in self.overwritten:
            reading = np.where(where, values, reading)
        return reading if len(reading) > 1 else reading[0]

    def rescale_noise(self, factor):
        """Make the noise uneven, and keep its median level."""
        self.noise = self.noise * factor / np.median(factor)


def row_noise(scan, rng):
    length = rng.uniform(2, 6)
    drift = ndimage.gaussian_filter1d(rng.standard_normal(scan.noise.shape), length, mode="wrap")
    scan.noise = 0.9 * scan.noise.std() * drift / drift.std() + np.sqrt(1 - 0.9**2) * scan.noise
    return f"noise correlated over {length:.0f} px along rows"


def blurred_noise(scan, rng):
    width = rng.uniform(0.6, 1.2)
    blurred = ndimage.gaussian_filter(scan.noise, (0, width, width), mode="wrap")
    scan.noise = blurred * scan.noise.std() / blurred.std()
    return f"noise blurred by {width:.1f} px"


def heavy_tails(scan, rng):
    """Dividing by the root of χ²/3 turns Gaussian noise into Student's t."""
    level = scan.noise.std()
    scan.noise = scan.noise / np.sqrt(rng.chisquare(3, scan.noise.shape) / 3)
    scan.spoilt |= abs(scan.noise) > 3 * level
    return "heavy-tailed noise"


def noisy_corners(scan, rng):
    growth = log_uniform(rng, 4, 30)
    x, y = (2 * index / index.max() - 1 for index in (scan.columns, scan.rows))
    scan.rescale_noise(growth ** ((x**2 + y**2) / 2))
    return f"noise {growth:.0f} times larger in the corners"


def noise_with_signal(scan, rng):
    growth = log_uniform(rng, 3, 20)
    scan.rescale_noise(np.hypot(1, growth * scan.clean / scan.peak))
    return f"noise {growth:.0f} times larger at the peak"


def unequal_components(scan, rng):
    ratio = log_uniform(rng, 3, 20)
    noisy = rng.integers(2)
    scan.noise[noisy] *= ratio
    return f"component {noisy} is {ratio:.0f} times noisier"


def offset(scan, rng):
    share = sign(rng) * log_uniform(rng, 0.02, 0.3)
    scan.clean = scan.clean + share * scan.peak
    return f"offset of {share:.0%}"


def clipping(scan, rng):
    """The sensor saturates on the side of the strongest field."""
    share = rng.uniform(0.6, 0.9)
    reading = scan.clean + scan.noise
    middle = np.median(scan.clean, axis=(1, 2), keepdims=True)
    swing = scan.clean - middle
    reach = share * swing.flat[abs(swing).argmax()]
    scan.overwrite((reading - middle) / reach > 1, middle + reach)
    if rng.random() < 0.5:
        return f"clipped at {share:.0%}"
    scan.arguments["exclude_clipped"] = True
    return f"clipped at {share:.0%} and excluded"


def hot_pixels(scan, rng):
    count = rng.integers(1, 16)
    hot = np.zeros(scan.clean.shape, bool)
    hot.flat[rng.choice(hot.size, count, replace=False)] = True
    spikes = rng.choice([-1, 1], hot.shape) * rng.uniform(0.5, 5, hot.shape)
    scan.overwrite(hot, scan.clean + scan.peak * spikes)
    return f"hot pixels: {count}"


def dust(scan, rng):
    """Specks a few pixels wide, with edges that are sharper than any source could make."""
    count = rng.integers(1, 5)
    for row, column in rng.random((count, 2)) * scan.scored.shape:
        speck = np.hypot(scan.rows - row, scan.columns - column) < rng.uniform(1, 2.2)
        step = sign(rng) * rng.uniform(0.4, 2) * scan.peak
        scan.overwrite(speck, scan.clean + scan.noise + step)
    return f"dust specks: {count}"


def junk_corner(scan, rng):
    share = rng.uniform(0.15, 0.3)
    corner = scan.rows / scan.rows.max() + scan.columns / scan.columns.max() < share
    junk = rng.uniform(0.5, 3) * scan.peak * rng.standard_normal(scan.clean.shape)
    scan.overwrite(corner[:: sign(rng), :: sign(rng)], scan.clean + junk)
    return f"junk corner over {share:.0%} of each side"


def holes(scan, rng):
    share = rng.uniform(0.02, 0.3)
    scan.overwrite(rng.random(scan.scored.shape) < share, np.nan)
    return f"{share:.0%} holes"


def wide_gap(scan, rng):
    """A band across the whole frame, or a round patch."""
    width = rng.integers(5, 14)
    row, column = rng.uniform(0.25, 0.75, 2) * scan.scored.shape
    dy = abs(scan.rows - row)
    dx = abs(scan.columns - column)
    name, distance = pick(rng, [("rows", dy), ("columns", dx), ("round", np.hypot(dx, dy))])
    scan.overwrite(distance < width / 2, np.nan)
    return f"gap of {width} px ({name})"


def aborted_scan(scan, rng):
    share = rng.uniform(0.6, 0.9)
    unscanned = scan.rows >= share * len(scan.rows)
    constant = sign(rng) * rng.uniform(0.2, 3) * scan.peak
    name, filler = pick(rng, [("NaN", np.nan), ("zeros", 0.0), ("a constant", constant)])
    scan.overwrite(unscanned, filler)
    # Only a user who gives a mask has asked for the currents in the rows that were not scanned.
    if "sample" not in scan.arguments:
        scan.scored &= ~unscanned
    return f"aborted at {share:.0%} and filled with {name}"


def wrong_height(scan, rng):
    share = sign(rng) * rng.uniform(0.05, 0.25)
    scan.arguments["height"] *= 1 + share
    return f"height wrong by {share:+.0%}"


def shifted_mask(scan, rng):
    angle = rng.uniform(0, 2 * np.pi)
    dx, dy = rng.uniform(1.5, 4) * np.array([np.cos(angle), np.sin(angle)])
    scan.arguments["sample"] = scan.outline(dx, dy)
    return f"mask shifted by ({dx:.1f}, {dy:.1f}) px"


def possible_defects(scan):
    """The defects that this scan can have, in the order in which they arise."""
    defects = [row_noise, blurred_noise, heavy_tails, noisy_corners, noise_with_signal]
    if len(scan.clean) > 1:
        defects.append(unequal_components)
    if "background" not in scan.arguments:
        defects.append(offset)
    defects += [clipping, hot_pixels, dust, junk_corner, holes, wide_gap, aborted_scan]
    if "sample" in scan.arguments:
        defects += [wrong_height, shifted_mask]
    return defects


# Cases.


@dataclass(frozen=True, eq=False)
class Case:
    """`savart.reconstruct(case.field, **case.arguments)` should find `case.j`, which is (jx, jy).

    `good` marks the data that must not be rejected, and `scored` the pixels at which J is judged.
    `plain` is the same case with white noise and no defects, or None if this one has none.
    """

    field: np.ndarray
    arguments: dict
    j: np.ndarray
    description: str
    good: np.ndarray
    scored: np.ndarray
    plain: "Case | None" = None

    def invert(self, **changes):
        return invert(self.field, self.arguments | changes)

    def error(self, result):
        found, true = (
            ndimage.gaussian_filter(j * self.scored, (0, 1, 1), mode="nearest")
            for j in (currents(result), self.j)
        )
        return distance(found, true)


def draw_axes(rng):
    """The unit vectors along which the sensor measures, and their description."""

    def unit(polar, azimuth):
        polar, azimuth = np.radians([polar, azimuth])
        return [np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)]

    polar = rng.uniform(15, 55)
    azimuth = rng.uniform(0, 360)
    normal = [unit(0, 0)], "Bz"
    tilted = [unit(polar, azimuth)], f"axis tilted by {polar:.0f}°"
    crossed = [unit(0, 0), unit(90, azimuth)], "Bz and an in-plane axis"
    diamond = [unit(54.7, azimuth), unit(54.7, azimuth + 90)], "two NV axes"
    axes, name = pick(rng, [normal] * 4 + [tilted] * 2 + [crossed, diamond])
    return np.array(axes), name


def highest_noise(sheet, height):
    """The most noise, as a share of the peak, at which the scene can still be recovered.

    Sharp edges need short wavelengths, which fade quickly with the height.
    """
    return min(0.03, 0.1 / height**2 if sheet.inside else 0.04 / height)


def make_case(seed):
    """Build the case with this number."""
    rng = np.random.default_rng(seed)
    shape = np.array([round(log_uniform(rng, 32, 64)) for _ in range(2)])
    if rng.random() < 0.4:
        shape[1] = shape[0]
    pixel = np.ones(2)
    if rng.random() < 0.25:
        pixel[rng.integers(2)] = rng.uniform(1.1, 1.5)
    size = shape[::-1] * pixel
    rows, columns = np.indices(shape)
    x = (columns + 0.5) * pixel[0] - size[0] / 2
    y = (rows + 0.5) * pixel[1] - size[1] / 2

    height = log_uniform(rng, pixel.max(), min(6, size.min() / 8))
    side = -1 if rng.random() < 0.2 else 1
    thickness = rng.uniform(0.2, 1.5) if rng.random() < 0.3 else 0.0
    sheet = pick(rng, SCENES)(rng, size, height)
    axes, axes_name = draw_axes(rng)
    clean = np.tensordot(axes, film_field(sheet, x, y, side * height, thickness), 1)
    peak = abs(clean).max()
    j = pixel_means(sheet.j, x, y, pixel) / (thickness * UM if thickness else 1)
    level = log_uniform(rng, 0.001, highest_noise(sheet, height + thickness / 2))

    arguments = {
        "pixel": tuple(pixel * UM),
        "height": side * height * UM,
        "thickness": thickness * UM,
        "axis": axes if len(axes) > 1 else axes[0],
        "penalty": pick(rng, ["smooth", "auto"]),
    }
    words = [sheet.name, f"{shape[0]}×{shape[1]}", f"height {side * height:.1f}", axes_name]
    if pixel.max() > 1:
        words.append(f"pixel {pixel[0]:.1f}×{pixel[1]:.1f}")
    if thickness:
        words.append(f"thickness {thickness:.1f}")

    def outline(dx, dy):
        return pixel_means(sheet.inside, x - dx * pixel[0], y - dy * pixel[1], pixel) > 0.5

    if sheet.inside and rng.random() < 0.65:
        arguments["sample"] = outline(0, 0)
        words.append("mask")
    if rng.random() < 0.2:
        # Without a mask, currents could make a gradient themselves.
        degree = int(rng.integers(2)) if "sample" in arguments else 0
        terms = [np.ones(shape), x / size[0], y / size[1]][: 1 + 2 * degree]
        clean = clean + peak * np.tensordot(rng.uniform(-1, 1, (len(axes), len(terms))), terms, 1)
        arguments["background"] = degree
        words.append(f"background of degree {degree}")
    words += [arguments["penalty"], f"noise {level:.1%}"]

    scan = Scan(clean, level * peak * rng.standard_normal(clean.shape), peak, arguments, outline)

    def as_case(description, plain=None):
        reading = scan.reading()
        good = ~scan.spoilt.reshape(reading.shape)
        return Case(reading, dict(arguments), j, description, good, scan.scored.copy(), plain)

    plain = as_case(", ".join(words))
    defects = possible_defects(scan)
    count = rng.choice(4, p=[0.1, 0.4, 0.3, 0.2])
    chosen = np.sort(rng.choice(len(defects), count, replace=False))
    done = [defects[index](scan, rng) for index in chosen]
    return as_case("; ".join([plain.description, *done]), plain) if done else plain


# Measurements.


def invert(reading, arguments):
    """The warnings are read from the result. An overflow or the like counts as an exception."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", savart.SavartWarning)
        return savart.reconstruct(reading, **arguments)


def currents(result):
    return np.array([result.jx, result.jy])


def distance(found, expected):
    """The relative L2 distance. NaN would pass every limit, so it counts as infinite."""
    ratio = np.linalg.norm(found - expected) / np.linalg.norm(expected)
    return np.inf if np.isnan(ratio) else float(ratio)


def flipped_currents(case, along):
    """Invert the case's mirror image in x (`along` is 0) or y (1), and flip the currents back.

    Flipping the map and the axis flips g. Its slope along the flip changes sign, and that slope
    is the current across the flip.
    """
    flip = partial(np.flip, axis=-1 - along)
    changes = {"axis": case.arguments["axis"] * np.where(np.arange(3) == along, -1, 1)}
    if "sample" in case.arguments:
        changes["sample"] = flip(case.arguments["sample"])
    j = flip(currents(invert(flip(case.field), case.arguments | changes)))
    j[1 - along] *= -1
    return j


def filter_error(case):
    """The error of a plain Fourier filter, or None if it refuses the map."""
    given = {name: case.arguments[name] for name in ("pixel", "height", "thickness", "axis")}
    try:
        return case.error(invert(case.field, given | {"method": "fft", "edges": "mirror"}))
    except savart.InputError:
        return None


FAULTS = {
    "exception": "exceptions",
    "silent": f"errors of J above {LARGE_ERROR:.0%} that draw no warning",
    "cure": f"cures that raise the error more than {CURE_RATIO} times",
    "flip": f"flips that change J by more than {FLIP_CHANGE:.0%}",
    "rejected": f"more than {REJECTED_SHARE:.0%} of the good pixels rejected",
    "filter": f"errors above {FILTER_RATIO} times that of a Fourier filter",
    "unfair": f"scenes that err by more than {FAIR_ERROR:.0%} without their defects",
}


@dataclass
class Outcome:
    """What one case showed. A number stays None if it was not measured."""

    seed: int
    description: str
    error: float | None = None
    warnings: tuple = ()
    cures: list = field(default_factory=list)  # pairs of a warning's code and the error after it
    flip: float | None = None
    rejected: float | None = None
    filter_error: float | None = None
    plain_error: float | None = None
    exception: str = ""
    seconds: float = 0.0

    def faults(self):
        """Yield the key in `FAULTS` of each fault, with its numbers."""
        if self.exception:
            yield "exception", self.exception.splitlines()[-1]
        if self.error is None:
            return
        if self.error > LARGE_ERROR and not self.warnings:
            yield "silent", f"{self.error:.1%}"
        for code, after in self.cures:
            if after > CURE_RATIO * self.error:
                yield "cure", f"of {code}, from {self.error:.1%} to {after:.1%}"
        if self.flip is not None and self.flip > FLIP_CHANGE:
            yield "flip", f"{self.flip:.1%}"
        if self.rejected is not None and self.rejected > REJECTED_SHARE:
            yield "rejected", f"{self.rejected:.1%}"
        if self.filter_error is not None and self.error > FILTER_RATIO * self.filter_error:
            yield "filter", f"{self.error:.1%} against {self.filter_error:.1%}"
        if self.plain_error is not None and self.plain_error > FAIR_ERROR:
            yield "unfair", f"{self.plain_error:.1%}"


def run_case(seed, compare=True):
    """Invert one case, flip it and try its cures.

    With `compare`, also run the Fourier filter, and invert the scene without its defects.
    """
    case = make_case(seed)
    outcome = Outcome(seed, case.description)
    start = time.process_time()
    try:
        result = case.invert()
        outcome.error = case.error(result)
        outcome.warnings = result.warnings
        outcome.rejected = (result.rejected & case.good).sum() / case.good.sum()
        outcome.flip = distance(flipped_currents(case, along=seed % 2), currents(result))
        for warning in result.warnings:
            if warning.cure:
                outcome.cures.append((warning.code, case.error(case.invert(**warning.cure))))
        if compare:
            outcome.filter_error = filter_error(case)
            plain = case.plain
            outcome.plain_error = plain.error(plain.invert()) if plain else outcome.error
    except Exception:  # One broken case must not hide the others.
        outcome.exception = traceback.format_exc()
    outcome.seconds = time.process_time() - start
    return outcome


# Reports.


def print_case(outcome, verbose):
    faults = [f"{kind} {numbers}" for kind, numbers in outcome.faults()]
    if not (faults or verbose):
        return
    codes = ", ".join(warning.code for warning in outcome.warnings) or "none"
    print(f"{outcome.seed:4d}  {outcome.description}")
    print(f"      faults: {'; '.join(faults) or 'none'}. Warnings: {codes}.", flush=True)
    if not verbose:
        return
    shares = [
        ("error of J", outcome.error),
        ("error without the defects", outcome.plain_error),
        ("error of a Fourier filter", outcome.filter_error),
        *((f"error after the cure of {code}", after) for code, after in outcome.cures),
        (f"change by a flip in {'xy'[outcome.seed % 2]}", outcome.flip),
        ("good pixels rejected", outcome.rejected),
    ]
    for name, share in shares:
        if share is not None:
            print(f"      {name:<45}{share:8.2%}")
    for warning in outcome.warnings:
        print(f"      [{warning.code}] {warning}")
    print(outcome.exception)


def print_counts(outcomes):
    kinds = [kind for outcome in outcomes for kind, _ in outcome.faults()]
    inverted = [outcome for outcome in outcomes if outcome.rejected is not None]
    tried = {
        "cure": sum(len(outcome.cures) for outcome in outcomes),
        "filter": sum(outcome.filter_error is not None for outcome in outcomes),
    }
    print()
    for kind, meaning in FAULTS.items():
        print(f"{kind:<11}{kinds.count(kind):4d} of {tried.get(kind, len(outcomes)):<5d}{meaning}")
    if not inverted:
        return
    worst = max(inverted, key=lambda outcome: outcome.rejected)
    mean = np.mean([outcome.rejected for outcome in inverted])
    print(
        f"\nGood pixels rejected: {mean:.2%} on average, "
        f"and {worst.rejected:.2%} at worst (case {worst.seed}).\n"
        f"Median error of J: {np.median([outcome.error for outcome in inverted]):.1%}. "
        f"Cases with a warning: {sum(bool(outcome.warnings) for outcome in inverted)}. "
        f"CPU time for a case: {np.mean([outcome.seconds for outcome in outcomes]):.1f} s."
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("seeds", type=int, nargs="*", help="run only these cases, in detail")
    parser.add_argument("--count", type=int, default=300, help="the number of cases")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first case")
    parser.add_argument("--workers", type=int, default=1, help="the number of processes")
    options = parser.parse_args()
    seeds = options.seeds or range(options.first, options.first + options.count)
    outcomes = []
    with ProcessPoolExecutor(options.workers, initializer=threadpool_limits, initargs=[1]) as pool:
        for outcome in pool.map(run_case, seeds):
            print_case(outcome, verbose=bool(options.seeds))
            outcomes.append(outcome)
    if not options.seeds:
        print_counts(outcomes)


if __name__ == "__main__":
    main()
