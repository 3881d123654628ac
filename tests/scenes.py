"""Currents whose fields are known without savart: from closed forms, or from magpylib's loops."""

import warnings
from dataclasses import dataclass, replace
from functools import cache

import magpylib
import numpy as np
from scipy import ndimage
from scipy.constants import mu_0

import savart

UM = 1e-6
SHAPE = (56, 64)
CENTRE = (30.3 * UM, 27.8 * UM)
UP = (0, 0, 1)
NV = (np.sqrt(2 / 3) * np.cos(0.5), np.sqrt(2 / 3) * np.sin(0.5), np.sqrt(1 / 3))
JC, RADIUS, CURRENT, MOMENT = 1e3, 19 * UM, 1e-3, 1e-12


@dataclass(frozen=True, eq=False)
class Scene:
    """The stacks `b` = (Bx, By, Bz) and `j` = (jx, jy), and the arguments that describe them."""

    b: np.ndarray
    j: np.ndarray
    geometry: dict

    @property
    def sample(self):
        return self.geometry["sample"]

    @property
    def outside(self):
        """Beyond the one pixel by which a mask is grown."""
        return ~ndimage.binary_dilation(self.sample)

    def unmasked(self):
        return replace(self, geometry=self.geometry | {"sample": None})

    def field(self, noise=1e-2, *, axis=UP, seed=0, colour=None):
        """The reading along `axis`, with `noise` as a share of the peak of Bz."""
        clean = np.tensordot(axis / np.linalg.norm(axis, axis=-1, keepdims=True), self.b, 1)
        scatter = np.random.default_rng(seed).standard_normal(clean.shape)
        return clean + noise * self.peak * (colour(scatter) if colour else scatter)

    @property
    def peak(self):
        return np.abs(self.b[2]).max()

    def invert(self, field=None, **options):
        field = self.field(axis=options.get("axis", UP)) if field is None else field
        return savart.reconstruct(field, **self.geometry | options)

    def invert_quietly(self, field=None, **options):
        """For fits that are meant to be poor, or whose warnings are read from the result."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", savart.SavartWarning)
            return self.invert(field, **options)

    def error(self, result):
        return distance(currents(result), self.j)


def currents(result):
    return np.array([result.jx, result.jy])


def distance(found, expected):
    return np.linalg.norm(np.ravel(found - expected)) / np.linalg.norm(np.ravel(expected))


def along_rows(white):
    """Noise of unit variance that drifts along each row, with a white part."""
    fresh = np.random.default_rng(np.frombuffer(white.tobytes()[:16], np.uint32))
    drift = ndimage.gaussian_filter1d(white, 4, axis=-1, mode="wrap") * (8 * np.pi**0.5) ** 0.5
    return 0.95 * drift + np.sqrt(1 - 0.95**2) * fresh.standard_normal(white.shape)


def blurred(white):
    """Noise of unit variance that optics have blurred by one pixel."""
    return ndimage.gaussian_filter(white, 1.0, mode="wrap") * 2 * np.pi**0.5


def offsets(shape=SHAPE, pixel=(UM, UM), centre=CENTRE):
    """x and y of each pixel, from `centre`."""
    rows, columns = np.indices(shape)
    return columns * pixel[0] - centre[0], rows * pixel[1] - centre[1]


def pixel_means(function, x, y, pixel=(UM, UM)):
    steps = (np.arange(5) - 2) / 5
    return np.mean([function(x + i * pixel[0], y + j * pixel[1]) for i in steps for j in steps], 0)


def dipole_field(x, y, z):
    square = x**2 + y**2 + z**2
    parts = np.array([3 * x * z, 3 * y * z, 3 * z**2 - square])
    return mu_0 / (4 * np.pi) * MOMENT * parts / square**2.5


def eddy(*, height=3 * UM, thickness=0.0, pixel=(UM, UM), shape=SHAPE, depth=5 * UM):
    """The smooth anticlockwise eddy whose field is that of a dipole `depth` further away.

    A film is a column of such dipoles, which is a pair of poles; a slab leaves one pole.
    """
    x, y = offsets(shape, pixel, (0.48 * shape[1] * pixel[0], 0.51 * shape[0] * pixel[1]))
    z = abs(height) + depth

    def pole(z):
        return (
            mu_0 / (4 * np.pi) * MOMENT * np.array([x, y, z + 0 * x]) / (x**2 + y**2 + z**2) ** 1.5
        )

    def current(x, y):
        return (
            3 * MOMENT * depth / (2 * np.pi) * np.array([-y, x]) / (x**2 + y**2 + depth**2) ** 2.5
        )

    if thickness == 0:
        b = dipole_field(x, y, z)
    else:
        b = pole(z) - (pole(z + thickness) if np.isfinite(thickness) else 0)
    b[:2] *= np.sign(height)
    geometry = {"pixel": pixel, "height": height, "thickness": thickness}
    return Scene(b, pixel_means(current, x, y, pixel), geometry)


def _across(angle, centre):
    """The direction of a flow at `angle` to y, the direction to its right, and `offsets`."""
    along, right = (
        np.array([-np.sin(angle), np.cos(angle)]),
        np.array([np.cos(angle), np.sin(angle)]),
    )
    return along, right, offsets(centre=centre)


def lorentzian_strip(*, height=3 * UM, depth=4 * UM, angle=0.0):
    """CURRENT along y, spread so that its field is that of a wire `depth` further away."""
    along, right, (x, y) = _across(angle, CENTRE)
    s, z = x * right[0] + y * right[1], height + depth
    b = mu_0 * CURRENT / (2 * np.pi) * np.array([z * right[0] + 0 * s, z * right[1] + 0 * s, -s])
    density = CURRENT * depth / np.pi / (s**2 + depth**2)
    return Scene(b / (s**2 + z**2), along[:, None, None] * density, {"pixel": UM, "height": height})


def lead(*, height=3 * UM, width=12 * UM, angle=0.0, centre=(29.5 * UM, 27.5 * UM)):
    """An endless uniform strip that carries CURRENT at `angle` to y."""
    along, right, (x, y) = _across(angle, centre)
    s, density = x * right[0] + y * right[1], CURRENT / width
    near, far = s - width / 2, s + width / 2
    level = np.arctan(far / height) - np.arctan(near / height)
    normal = np.log((near**2 + height**2) / (far**2 + height**2)) / 2
    b = mu_0 * density / (2 * np.pi) * np.array([level * right[0], level * right[1], normal])
    cover = pixel_means(lambda x, y: abs(x * right[0] + y * right[1]) < width / 2, x, y)
    geometry = {"pixel": UM, "height": height, "sample": cover > 0.5}
    return Scene(b, along[:, None, None] * density * cover, geometry)


@cache
def disc(height=3 * UM, hole=0.0):
    """A disc or ring in which JC circles anticlockwise, as many loops."""
    x, y = offsets()
    count = int((RADIUS - hole) / min(abs(height) / 3, UM / 2))
    step = (RADIUS - hole) / count
    loops = [
        magpylib.current.Circle(current=JC * step, diameter=2 * (hole + step * (index + 0.5)))
        for index in range(count)
    ]
    r, radii = np.hypot(x, y), np.linspace(0, 50 * UM, 1000)
    line = np.column_stack([radii, 0 * radii, height + 0 * radii])
    outward, _, normal = (np.interp(r, radii, b) for b in magpylib.getB(loops, line, sumup=True).T)

    def inside(x, y):
        return (np.hypot(x, y) < RADIUS) & (np.hypot(x, y) > hole)

    j = pixel_means(
        lambda x, y: JC * inside(x, y) * np.array([-y, x]) / np.hypot(x, y).clip(1e-12), x, y
    )
    geometry = {"pixel": UM, "height": height, "sample": pixel_means(inside, x, y) > 0.5}
    return Scene(np.array([outward * x / r, outward * y / r, normal]), j, geometry)


@cache
def disc_result():
    """The default fit to the disc at 1% noise."""
    return disc().invert()


def waves(edges, *, height=2 * UM):
    """Two standing waves that repeat or mirror at the frame, each damped by e^(−kz)."""
    x, y = offsets(centre=(-UM / 2, -UM / 2))
    b, j = np.zeros((3, *SHAPE)), np.zeros((2, *SHAPE))
    for m, n in ((2, 4), (6, 2)) if edges == "periodic" else ((1, 2), (5, 3)):
        u, v = np.pi * m / (SHAPE[1] * UM), np.pi * n / (SHAPE[0] * UM)
        k = np.hypot(u, v)
        g = CURRENT * np.cos(u * x) * np.cos(v * y)
        gx = -CURRENT * u * np.sin(u * x) * np.cos(v * y)
        gy = -CURRENT * v * np.cos(u * x) * np.sin(v * y)
        b += mu_0 / 2 * np.exp(-k * height) * np.array([-gx, -gy, k * g])
        j += [gy, -gx]
    return Scene(b, j, {"pixel": UM, "height": height, "edges": edges})
