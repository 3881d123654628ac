"""What a simulation returns, its noise, and the sum of several."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from savart import _checks as checks
from savart._errors import InputError
from savart._types import Array, Seed


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated field map, with the currents that made it.

    Attributes
    ----------
    field
        The noisy map in tesla, or a stack of maps for several axes.
    jx, jy
        The true current density, averaged over each pixel.
    sample
        The mask of the sample.
    clean
        The map without its noise.
    contacts
        For a `device`, 0 or the number of the contact at each pixel's centre.

    Examples
    --------
    >>> from savart.simulate import penetrated_disc
    >>> disc = penetrated_disc((16, 16), pixel=1e-6, height=2e-6, radius=6e-6)
    >>> print(f"{disc.error(0.9 * disc.jx, 0.9 * disc.jy):.2f}")
    0.10
    """

    field: Array
    jx: Array
    jy: Array
    sample: Array
    clean: Array | None = None
    contacts: Array | None = None

    def error(self, jx: Array, jy: Array) -> float:
        """The relative L2 error ‖J − J_true‖ / ‖J_true‖ of the currents J = (`jx`, `jy`)."""
        difference = np.linalg.norm([jx - self.jx, jy - self.jy])
        return float(difference / np.linalg.norm([self.jx, self.jy]))


@dataclass(frozen=True, eq=False)
class MagnetSimulation:
    """A simulated field map, with the magnetisation that made it.

    Attributes
    ----------
    field
        The noisy map in tesla, or a stack of maps for several axes.
    magnetisation
        The true M along the magnet's direction, averaged over each pixel: in A for a sheet, and
        otherwise in A/m.
    moment_vector
        The whole moment in A·m². For a slab it is that of each metre of depth.
    sample
        The mask of the sample.
    clean
        The map without its noise.

    Examples
    --------
    >>> from savart.simulate import flake_with_domains, magnet
    >>> flake = magnet(1e-3 * flake_with_domains((48, 48)), pixel=1e-6, height=2e-6, direction="x")
    >>> print(f"{flake.error(0.9 * flake.magnetisation):.2f}")
    0.10
    """

    field: Array
    magnetisation: Array
    moment_vector: Array
    sample: Array
    clean: Array

    def error(self, magnetisation: Array) -> float:
        """The relative L2 error ‖M − M_true‖ / ‖M_true‖ of a map M of the `magnetisation`."""
        difference = np.linalg.norm(magnetisation - self.magnetisation)
        return float(difference / np.linalg.norm(self.magnetisation))


def superpose(
    parts: Iterable[Simulation | MagnetSimulation], *, noise: float = 1e-3, rng: Seed = 0
) -> Array:
    """The noisy map of several samples together, such as the layers of a circuit.

    Their clean fields are added, and then noise, once. The samples do not act on each other.

    Parameters
    ----------
    parts
        Simulations with the same shape, pixel, height and axis, each at its own `depth`. Each
        keeps its own truth. One that has no `clean` map gives its `field`.
    noise
        The standard deviation of the added white noise, as a fraction of the peak of the sum.
    rng
        The seed or generator for the noise.

    Examples
    --------
    Two strips that cross, one 3 µm below the other:

    >>> from savart.simulate import brandt_strip, superpose
    >>> common = {"pixel": 1e-6, "height": 2e-6, "width": 6e-6, "transport": True}
    >>> upper = brandt_strip((32, 32), **common)
    >>> lower = brandt_strip((32, 32), angle=1.5, depth=3e-6, **common)
    >>> superpose([upper, lower], noise=0.01).shape
    (32, 32)
    """
    given = list(parts) if isinstance(parts, Iterable) else []
    if not given or not all(isinstance(part, Simulation | MagnetSimulation) for part in given):
        raise InputError("parts must be a list of what the makers in savart.simulate return.")
    fields = [part.field if part.clean is None else part.clean for part in given]
    shapes = [field.shape for field in fields]
    if len(set(shapes)) > 1:
        raise InputError(f"The parts' maps have the shapes {shapes}. Give all one shape and axis.")
    return with_noise(np.sum(fields, axis=0), noise, rng)


def with_noise(field: Array, noise: float, rng: Seed) -> Array:
    checks.check_positive("noise", noise, zero=True)
    draws = np.random.default_rng(rng).standard_normal(field.shape)
    return field + noise * np.abs(field).max() * draws
