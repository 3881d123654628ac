"""Seeded random scenes with uneven heights, contacts, several layers and magnets.

Nothing here comes from savart, so the truth is independent of it. Currents are short wires and
magnets are point dipoles, on a grid three times finer than the map's. Lengths are in pixels,
except in `Scene` and `Part`, which are in SI units. Pixel [0, 0] is centred on the origin.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import ndimage, sparse
from scipy.constants import mu_0
from scipy.signal import fftconvolve
from scipy.sparse.linalg import spsolve

PIXEL = 1e-6
KINDS = ("wedge", "relief", "contacts", "via", "layers", "magnet", "tilted_axis")
FINE = 3  # cells along each side of a pixel; odd, so that one lies on the pixel's centre
MARGIN = 6  # pixels beyond the frame, from where leads go on as straight wires
CURRENT = 1e-3  # amperes in the upper level


@dataclass(frozen=True, eq=False)
class Part:
    """One source and its truth. What its kind does not have is None."""

    kind: str  # "currents" or "magnet"
    mask: np.ndarray  # the pixels whose centres lie inside
    depth: float
    thickness: float
    elements: "Wires | Dipoles"  # what makes the field
    contacts: np.ndarray | None = None  # 0, or a contact's number from 1
    amperes: np.ndarray | None = None  # into the plane; those of a via do not add up to zero
    jx: np.ndarray | None = None  # A/m in a sheet, and A/m² in a film
    jy: np.ndarray | None = None
    direction: np.ndarray | None = None
    moment: np.ndarray | None = None  # of each area, in A, for a film too
    moment_vector: np.ndarray | None = None  # A m²


@dataclass(frozen=True, eq=False)
class Scene:
    """A map in tesla, and all that made it. Currents come first in `parts`, from the top down."""

    field: np.ndarray
    clean: np.ndarray
    heights: np.ndarray
    height: float  # the median of `heights`
    axis: np.ndarray
    noise: float  # the standard deviation in tesla
    parts: list[Part]
    pixel: float = PIXEL


def make(kinds, seed, shape=(64, 80), height_in_pixels=None, noise=None) -> Scene:
    """A random scene with any mix of `KINDS`. `noise` is a fraction of the peak field.

    Without "contacts", "via", "layers" or "magnet", the source is a closed sample or a lead.
    For one seed, "wedge", "relief" and "tilted_axis" leave the sources as they are.
    """
    kinds = set(kinds)
    if unknown := kinds - set(KINDS):
        raise ValueError(f"The kinds are {KINDS}, and do not include {sorted(unknown)}.")
    levels, sensor, sources, draws = np.random.default_rng(seed).spawn(4)
    height = levels.uniform(1.5, 4)
    share = np.exp(levels.uniform(np.log(1e-3), np.log(2e-2)))
    height = height if height_in_pixels is None else height_in_pixels
    share = share if noise is None else noise
    grid = Grid(shape)
    axis = _unit(sensor.uniform(0.5, 1.05), sensor.uniform(0, 2 * np.pi))
    axis = axis if "tilted_axis" in kinds else np.array([0.0, 0.0, 1.0])
    heights = height * _unevenness(kinds, shape, sensor)
    parts = _parts(kinds, grid, height, sources)
    clean = sum(_field(part, grid, heights, axis) for part in parts)
    sigma = float(share * np.abs(clean).max())
    field = clean + sigma * draws.standard_normal(shape)
    median = float(np.median(heights))
    return Scene(field, clean, PIXEL * heights, PIXEL * median, axis, sigma, parts)


class Grid:
    """The fine cells, with centres `x` and `y`, over the frame and its margin."""

    def __init__(self, shape):
        self.shape = shape
        cells = np.indices([FINE * (size + 2 * MARGIN) for size in shape])
        self.y, self.x = (cells - FINE // 2) / FINE - MARGIN

    def blocks(self, values):
        inner = values[FINE * MARGIN : -FINE * MARGIN, FINE * MARGIN : -FINE * MARGIN]
        return inner.reshape(self.shape[0], FINE, self.shape[1], FINE)

    def mean(self, values):
        return self.blocks(values).mean(axis=(1, 3))

    def centres(self, values):
        return self.blocks(values)[:, FINE // 2, :, FINE // 2].copy()

    def convolve(self, values, kernel):
        """The sum of `values` × `kernel`(x, y) over all cells, at the centres of the pixels."""
        if not values.any():
            return np.zeros(self.shape)
        box = ndimage.find_objects((values != 0).astype(int))[0]
        first = FINE * MARGIN + FINE // 2
        y, x = (
            np.arange(first - cells.stop + 1, first + FINE * (size - 1) - cells.start + 1) / FINE
            for cells, size in zip(box, self.shape, strict=True)
        )
        return fftconvolve(kernel(x, y[:, None]), values[box], "valid")[::FINE, ::FINE]


@dataclass(frozen=True, eq=False)
class Wires:
    """The amperes from each cell to the next along x and y, and up into it from far below.

    Each row of `leads` is (x, y, ux, uy, amperes) of a wire from (x, y) to infinity along u.
    """

    along_x: np.ndarray
    along_y: np.ndarray
    feeds: np.ndarray
    leads: np.ndarray

    def field(self, grid, z, axis):
        nx, ny, nz = axis

        def segment(along, across):
            square = across**2 + z**2
            end = along - 1 / FINE
            return (along / np.sqrt(along**2 + square) - end / np.sqrt(end**2 + square)) / square

        def feed(x, y):
            r = np.sqrt(x**2 + y**2 + z**2)
            return (ny * x - nx * y) / (r * (r + z))

        field = grid.convolve(self.along_x, lambda x, y: (nz * y - ny * z) * segment(x, y))
        field += grid.convolve(self.along_y, lambda x, y: (nx * z - nz * x) * segment(y, x))
        field += grid.convolve(self.feeds, feed)
        rows, columns = np.indices(grid.shape)
        for x, y, ux, uy, amperes in self.leads:
            along = ux * (columns - x) + uy * (rows - y)
            across = ux * (rows - y) - uy * (columns - x)
            r = np.sqrt(along**2 + across**2 + z**2)
            field += amperes * (nz * across + (nx * uy - ny * ux) * z) / (r * (r - along))
        return mu_0 / (4 * np.pi * PIXEL) * field


@dataclass(frozen=True, eq=False)
class Dipoles:
    """The moment of each cell along `direction`, in A m²."""

    moments: np.ndarray
    direction: np.ndarray

    def field(self, grid, z, axis):
        def dipole(x, y):
            square = x**2 + y**2 + z**2
            m, n = (u[0] * x + u[1] * y + u[2] * z for u in (self.direction, axis))
            return (3 * m * n / square - self.direction @ axis) / (square * np.sqrt(square))

        return mu_0 / (4 * np.pi * PIXEL**3) * grid.convolve(self.moments, dipole)


def _field(part, grid, heights, axis):
    """A part's field, interpolated in the logarithm of the distance from six level planes."""
    nodes, weights = legendre.leggauss(5 if part.thickness else 1)
    depths = (part.depth + part.thickness * (nodes + 1) / 2) / PIXEL
    logs = np.log(heights + depths[:, None, None])
    if np.ptp(logs) == 0:
        return part.elements.field(grid, np.exp(logs.min()), axis)
    middle = (logs.max() + logs.min()) / 2
    half = np.ptp(logs) / 2
    points = chebyshev.chebpts1(6)
    planes = [part.elements.field(grid, z, axis).ravel() for z in np.exp(middle + half * points)]
    series = chebyshev.chebfit(points, planes, len(points) - 1).reshape(-1, 1, *grid.shape)
    sheets = chebyshev.chebval((logs - middle) / half, series, tensor=False)
    return np.tensordot(weights / 2, sheets, 1)


def _unit(polar, azimuth):
    sine = np.sin(polar)
    return np.array([sine * np.cos(azimuth), sine * np.sin(azimuth), np.cos(polar)])


def _waves(x, y, length, rng):
    """A smooth random function of unit variance, with wavelengths near `length`."""
    waves = 2 * np.pi / length * rng.uniform(0.5, 1.5, 8) * np.exp(2j * np.pi * rng.random(8))
    return sum(np.cos(k.real * x + k.imag * y + rng.uniform(0, 2 * np.pi)) for k in waves) / 2


def _unevenness(kinds, shape, rng):
    """The sensor's height relative to its nominal one, which is at most 40% off."""
    y, x = np.indices(shape)
    angle = rng.uniform(0, 2 * np.pi)
    forms = {
        "wedge": (x * np.cos(angle) + y * np.sin(angle), rng.uniform(0.15, 0.4)),
        "relief": (_waves(x, y, rng.uniform(20, 45), rng), rng.uniform(0.2, 0.35)),
    }
    change = np.zeros(shape)
    for kind, (form, size) in forms.items():
        if kind in kinds:
            change += size * (form - form.mean()) / np.abs(form - form.mean()).max()
    return 1 + change / max(1, np.abs(change).max() / 0.4)


def _parts(kinds, grid, height, rng):
    """Whatever shares the top plane gets a band of rows to itself."""
    top = [kind for kind in ("contacts", "via") if kind in kinds]
    if not top and "layers" in kinds:
        top = ["lead", "lead"][: rng.integers(1, 3)]
    if not top and "magnet" not in kinds:
        top = ["closed" if rng.random() < 0.5 else "lead"]
    beside = "magnet" in kinds and (not top or (len(top) == 1 and rng.random() < 0.5))
    bands = _bands(grid.shape[0], len(top) + beside)
    parts = []
    if top == ["closed"]:
        parts.append(_closed_sample(grid, bands[0], rng))
    elif top:
        level = _Level(grid)
        for kind, band in zip(top, bands, strict=False):
            if kind == "contacts":
                level.add_flake(band, rng)
            else:
                level.add_trace(band, CURRENT, rng, via=kind == "via")
        thick = "layers" in kinds and rng.random() < 0.3
        parts.append(level.part(0, height * rng.uniform(0.2, 0.6) if thick else 0))
    if "layers" in kinds:
        level = _Level(grid)
        amperes = CURRENT / 10 ** rng.random()
        # The lower traces keep to the middle, so that they pass under a flake or a via's trace.
        for band in _bands(0.7 * grid.shape[1], rng.integers(1, 3)):
            level.add_trace(band + 0.15 * grid.shape[1], amperes, rng, upright=True)
        thickness = height * rng.uniform(0.2, 1) if rng.random() < 0.4 else 0
        parts.append(level.part(height * rng.uniform(1, 2), thickness))
    if "magnet" in kinds:
        band = bands[-1] if beside else _bands(grid.shape[0], 1)[0]
        depth = 0 if beside else height * rng.uniform(0.7, 1.5)
        thickness = height * rng.uniform(0.2, 1) if rng.random() < 0.5 else 0
        parts.append(_magnet(grid, band, depth, thickness, rng))
    return parts


def _bands(size, count):
    edges = np.linspace(-0.5, size - 0.5, count + 1)
    return np.c_[edges[:-1], edges[1:]]


class _Flake:
    """A lobed outline within a band of rows."""

    def __init__(self, grid, band, rng):
        room = np.array([grid.shape[1], band[1] - band[0]])
        self._centre = [grid.shape[1] / 2, band.mean()] + room * rng.uniform(-0.03, 0.03, 2)
        self._lobes = rng.uniform(0, 0.07, 3) * np.exp(2j * np.pi * rng.random(3))
        self.radii = room * rng.uniform(0.28, 0.36, 2)

    def _edge(self, angle):
        return 1 + sum((c * np.exp(1j * n * angle)).real for n, c in enumerate(self._lobes, 3))

    def radius(self, x, y):
        """The distance from the centre, on a scale that is 1 at the outline."""
        point = (x - self._centre[0]) / self.radii[0] + 1j * (y - self._centre[1]) / self.radii[1]
        return np.abs(point) / self._edge(np.angle(point))

    def point(self, radius, angle):
        outward = np.array([np.cos(angle), np.sin(angle)])
        return self._centre + radius * self._edge(angle) * self.radii * outward


class _Level:
    """The conductors of one plane, and the current that is fed into each of their cells."""

    def __init__(self, grid):
        self.grid = grid
        self.conductivity = np.zeros(grid.x.shape)
        self.labels = np.zeros(grid.x.shape, int)
        self.feeds = np.zeros(grid.x.shape)
        self.from_leads = np.zeros(grid.x.shape)
        self.amperes = []
        self.leads = []

    def add_pad(self, centre, radius, amperes):
        pad = np.hypot(self.grid.x - centre[0], self.grid.y - centre[1]) < radius
        pad &= self.conductivity > 0
        self.amperes.append(amperes)
        self.labels[pad] = len(self.amperes)
        self.feeds[pad] = amperes / pad.sum()

    def add_flake(self, band, rng):
        x, y = self.grid.x, self.grid.y
        flake = _Flake(self.grid, band, rng)
        radius = flake.radius(x, y)
        hole = rng.uniform(0.15, 0.3) if rng.random() < 0.4 else 0
        inside = (hole <= radius) & (radius < 1)
        self.conductivity += inside * np.exp(0.5 * _waves(x, y, rng.uniform(15, 35), rng))
        count = rng.integers(2, 5)
        angles = 2 * np.pi * (rng.random() + (np.arange(count) + 0.25 * rng.random(count)) / count)
        amperes = rng.uniform(0.3, 1, count)
        sinks = rng.permutation(count) < rng.integers(1, count)
        amperes[sinks] /= -amperes[sinks].sum()
        amperes[~sinks] /= amperes[~sinks].sum()
        for angle, share in zip(angles, amperes, strict=True):
            size = max(1, flake.radii.min() * rng.uniform(0.12, 0.2))
            self.add_pad(flake.point(0.68, angle), size, share * CURRENT)

    def add_trace(self, band, amperes, rng, *, via=False, upright=False):
        """A trace with a jog. Half of all traces cross the frame at a slant."""
        x, y = self.grid.x, self.grid.y
        along, across = (y, x) if upright else (x, y)
        length = self.grid.shape[0 if upright else 1]
        room = band[1] - band[0]
        half = max(1.2, min(room, 45) * rng.uniform(0.06, 0.14))
        slant = rng.uniform(-0.25, 0.25) * room / length if rng.random() < 0.5 else 0
        jog = room * rng.uniform(-0.15, 0.15)
        bend = length * rng.uniform(0.3, 0.7)
        middle = band.mean() + room * rng.uniform(-0.04, 0.04)
        amperes = amperes * rng.choice([-1, 1])

        def line(s):
            return middle + slant * (s - length / 2) + jog * np.tanh(14 * (s - bend) / length)

        slope = line(along + 0.5) - line(along - 0.5)
        inside = np.abs(across - line(along)) < half * np.hypot(1, slope)
        sides = [-1, 1]
        if via:
            sides = [rng.choice(sides)]
            stop = length * (0.5 - sides[0] * rng.uniform(0.05, 0.25))
            inside &= sides[0] * (along - stop) > 0
            inside |= np.hypot(along - stop, across - line(stop)) < 1.25 * half
        self.conductivity[inside] = 1
        if via:
            self.add_pad((stop, line(stop)), 0.8 * half, sides[0] * amperes)
        for side in sides:
            end = inside & (side * along == (side * along).max())
            outward = side * np.array([slant, 1] if upright else [1, slant]) / np.hypot(1, slant)
            each = side * amperes / end.sum()
            self.from_leads[end] -= each
            self.leads += [(*point, *outward, each) for point in zip(x[end], y[end], strict=True)]

    def part(self, depth, thickness):
        along_x, along_y = _conduct(self.conductivity, self.feeds + self.from_leads)
        wires = Wires(along_x, along_y, self.feeds, np.reshape(self.leads, (-1, 5)))
        pads = {"contacts": self.grid.centres(self.labels), "amperes": np.array(self.amperes)}
        inside = self.conductivity > 0
        return _currents(self.grid, inside, wires, depth, thickness, **pads if self.amperes else {})


def _conduct(conductivity, injected):
    """The currents along x and y in a network of resistors between neighbouring cells."""
    inside = conductivity > 0
    rows, columns = inside.shape

    def drop(size):
        return sparse.diags([np.r_[np.ones(size - 1), 0], -np.ones(size - 1)], [0, 1])

    drops = (
        sparse.kron(sparse.eye(rows), drop(columns)),
        sparse.kron(drop(rows), sparse.eye(columns)),
    )
    drops = sparse.vstack(drops, "csc")[:, inside.ravel()]
    links = np.sqrt([conductivity * np.roll(conductivity, -1, axis) for axis in (1, 0)])
    # One cell of each conductor is earthed. It draws no current, since the feeds balance.
    earth = np.zeros(inside.sum())
    earth[np.unique(ndimage.label(inside)[0][inside], return_index=True)[1]] = 1
    network = drops.T @ sparse.diags(links.ravel()) @ drops + sparse.diags(earth)
    potential = spsolve(network.tocsc(), injected[inside], permc_spec="MMD_AT_PLUS_A")
    return links * (drops @ potential).reshape(links.shape)


def _closed_sample(grid, band, rng):
    """Current that circles along the outline, with eddies inside."""
    flake = _Flake(grid, band, rng)
    x = grid.x + 0.5 / FINE
    y = grid.y + 0.5 / FINE
    rim = np.tanh(np.maximum(1 - flake.radius(x, y), 0) / rng.uniform(0.15, 0.6))
    g = CURRENT * rim * (1 + 0.2 * _waves(x, y, rng.uniform(15, 35), rng))
    along_x = np.diff(g, axis=0, prepend=0)
    along_y = -np.diff(g, axis=1, prepend=0)
    wires = Wires(along_x, along_y, np.zeros(g.shape), np.empty((0, 5)))
    return _currents(grid, flake.radius(grid.x, grid.y) < 1, wires, 0, 0)


def _currents(grid, inside, wires, depth, thickness, **pads):
    section = PIXEL / FINE * (thickness * PIXEL or 1)
    jx = grid.mean(wires.along_x + np.roll(wires.along_x, 1, 1)) / (2 * section)
    jy = grid.mean(wires.along_y + np.roll(wires.along_y, 1, 0)) / (2 * section)
    mask = grid.centres(inside)
    return Part("currents", mask, depth * PIXEL, thickness * PIXEL, wires, jx=jx, jy=jy, **pads)


def _magnet(grid, band, depth, thickness, rng):
    """A flake with domains along and against one direction, about as strong as the currents."""
    inside = _Flake(grid, band, rng).radius(grid.x, grid.y) < 1
    polar = np.pi / 2 if rng.random() < 0.4 else np.arccos(rng.random())
    direction = _unit(polar, rng.uniform(0, 2 * np.pi))
    pattern = _waves(grid.x, grid.y, rng.uniform(20, 45), rng)
    reversed_ = pattern < np.quantile(pattern[inside], rng.uniform(0.15, 0.4))
    moment = CURRENT * rng.uniform(0.2, 0.6) * inside * np.where(reversed_, -1, 1)
    dipoles = Dipoles(moment * (PIXEL / FINE) ** 2, direction)
    return Part(
        "magnet",
        grid.centres(inside),
        depth * PIXEL,
        thickness * PIXEL,
        dipoles,
        direction=direction,
        moment=grid.mean(moment),
        moment_vector=dipoles.moments.sum() * direction,
    )
