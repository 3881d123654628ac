"""Scenes like those that users image. Lengths are in pixels, which are a micrometre each."""

import numpy as np
from scipy import fft, ndimage

from savart import simulate
from savart.operators import BiotSavart
from savart.simulate import Simulation

UM = 1e-6
FINE = 3  # cells each way in a pixel


class Canvas:
    """A finer grid that is three frames wide, with x and y in frame widths from its middle."""

    def __init__(self, shape, height, rng):
        self.shape, self.height, self.rng, self.size = shape, height, rng, min(shape)
        y, x = (np.arange(3 * FINE * n) - (3 * FINE * n - 1) / 2 for n in shape)
        self.x, self.y = np.meshgrid(x / FINE / self.size, y / FINE / self.size)
        self.options = {"pixel": UM, "height": height * UM, "noise": 0}

    def random(self, length, slope=0.0):
        """Of unit variance, smooth below `length`, and with its amplitude falling as k^-slope."""
        ky, kx = fft.fftfreq(self.x.shape[0])[:, None], fft.rfftfreq(self.x.shape[1])
        k = 2 * np.pi * FINE * self.size * np.hypot(kx, ky)
        modes = fft.rfft2(self.rng.standard_normal(self.x.shape))
        spectrum = np.exp(-((k * length) ** 2) / 2) / (k**2 + 16) ** (slope / 2)
        values = fft.irfft2(modes * spectrum, self.x.shape)
        return values / values.std()

    def blob(self, radius, centre=0j):
        place = self.x + 1j * self.y - centre
        lobes = sum(0.07 * np.cos(n * np.angle(place) + self.rng.uniform(0, 7)) for n in (2, 3, 5))
        return np.abs(place) < radius * (1 + lobes)

    def measure(self, g, sample=None):
        K = BiotSavart(g.shape, pixel=UM / FINE, height=self.height * UM)
        frame = tuple(slice(FINE * n, 2 * FINE * n) for n in self.shape)
        field = K.matvec(g.ravel()).reshape(g.shape)[frame][1::FINE, 1::FINE]

        def mean(values):
            return values[frame].reshape(self.shape[0], FINE, -1, FINE).mean(axis=(1, 3))

        along_y, along_x = np.gradient(g, UM / FINE)
        inside = np.ones(self.shape, bool) if sample is None else mean(sample) > 0.5
        return Simulation(field, mean(along_y), -mean(along_x), inside)


def disc(c):
    radius, share = c.rng.uniform(0.3, 0.45) * c.size * UM, c.rng.uniform(0.2, 0.7)
    return simulate.penetrated_disc(c.shape, radius=radius, penetration=share, **c.options)


def strip(c, transport=False):
    width, angle = c.rng.uniform(0.3, 0.5) * c.size * UM, c.rng.uniform(0.1, 0.7)
    return simulate.brandt_strip(
        c.shape, width=width, angle=angle, transport=transport, **c.options
    )


def transport(c):
    return strip(c, transport=True)


def vortices(c):
    positions = c.rng.uniform(-0.5, 1.5, (50, 2)) * c.shape[::-1] * UM
    length = c.rng.uniform(2, 10) * UM
    return simulate.pearl_vortices(c.shape, positions=positions, pearl_length=length, **c.options)


def bean(c):
    sample = c.blob(0.4) & ~c.blob(0.07, 0.1 + 0.1j)
    return c.measure(ndimage.distance_transform_edt(sample), sample)


def cropped_film(c):
    """A critical state of which the frame shows one corner."""
    sample = c.blob(0.75, 0.45 + 0.4j)
    return c.measure(ndimage.distance_transform_edt(sample), sample)


def meissner(c):
    r = np.hypot((c.x + 0.3 * c.y) / 0.45, c.y / 0.33)
    return c.measure(np.sqrt(np.maximum(1 - r**2, 0)), r < 1)


def traces(c):
    """Three leads that jog sideways within the frame, and leave it straight."""
    g, sample = 0, False
    for middle, width in ((-0.3, 0.05), (0.0, 0.12), (0.3, 0.03)):
        jog = np.clip(c.x - c.rng.uniform(-0.3, 0.3), -0.06, 0.06)
        across = (c.y - middle - jog) / width
        g, sample = (
            g + c.rng.choice([-1, 0.6]) * across.clip(-0.5, 0.5),
            sample | (abs(across) < 0.5),
        )
    return c.measure(g, sample)


def viscous(c):
    across = np.clip((c.y + 0.05 * np.tanh(5 * c.x)) / 0.2, -1, 1)
    return c.measure(across - across**3 / 3, abs(across) < 1)


def flake(c):
    sample = c.blob(0.36)
    g = ndimage.gaussian_filter(sample * np.tanh(20 * c.random(0.08)), 1)
    return c.measure(g, sample)


def domains(c):
    return c.measure(np.tanh(8 * c.random(0.04)))


def smooth_flow(c):
    return c.measure(c.random(c.rng.uniform(0.04, 0.08)))


def rough_flow(c):
    return c.measure(c.random(0.01, slope=2.5))


SCENES = [
    disc,
    strip,
    transport,
    bean,
    cropped_film,
    meissner,
    traces,
    viscous,
    flake,
    vortices,
    domains,
    smooth_flow,
    rough_flow,
]
# Shape, height in pixels, and noise as a share of the peak field.
CONDITIONS = [
    ((80, 96), 0.5, 0.02),
    ((96, 128), 2, 0.001),
    ((128, 100), 3, 0.01),
    ((90, 90), 1.5, 0.1),
    ((160, 192), 8, 0.003),
]


def make(scene, shape, height, noise, seed=0):
    rng = np.random.default_rng([seed, SCENES.index(scene), *shape])
    clean = scene(Canvas(shape, height, rng))
    scatter = noise * np.abs(clean.field).max() * rng.standard_normal(shape)
    return Simulation(clean.field + scatter, clean.jx, clean.jy, clean.sample)


def error(truth, result, blur=1.0):
    """The relative L2 error of J, with both sides blurred by so many pixels."""
    found, true = (
        ndimage.gaussian_filter(np.array([maps.jx, maps.jy]), (0, blur, blur), mode="nearest")
        for maps in (result, truth)
    )
    return float(np.linalg.norm(found - true) / np.linalg.norm(true))
