"""Ready-made samples for the makers that take a map."""

import numpy as np

from savart import _checks as checks
from savart._types import Array, Seed


def irregular_outline(shape: tuple[int, int], *, fill: float = 0.9) -> Array:
    """The mask of a lobed sample in the middle of a map.

    Parameters
    ----------
    shape
        (rows, columns) of the mask.
    fill
        The sample's approximate width, as a fraction of the map's.

    Examples
    --------
    >>> from savart.simulate import irregular_outline
    >>> print(f"{irregular_outline((60, 60)).mean():.0%} of the map")
    44% of the map
    """
    y, x = (np.linspace(-1, 1, size) for size in checks.check_shape(shape))
    angle = np.arctan2(y[:, None], x)
    radius = 0.84 + 0.13 * np.sin(3 * angle + 0.4) + 0.06 * np.cos(5 * angle + 1)
    return np.hypot(x, y[:, None]) < fill * radius


def flake_with_domains(shape: tuple[int, int], *, fill: float = 0.8, rng: Seed = 0) -> Array:
    """A map that is +1 or −1 in the domains of a lobed flake, and 0 around it.

    The domains have smooth, random walls. Three tenths of the flake are reversed.

    Parameters
    ----------
    shape
        (rows, columns) of the map.
    fill
        The flake's approximate width, as a fraction of the map's.
    rng
        The seed or generator for the domains.

    Examples
    --------
    >>> from savart.simulate import flake_with_domains
    >>> flake = flake_with_domains((60, 60))
    >>> print(f"{flake[flake != 0].mean():.1f} of saturation")
    0.4 of saturation
    """
    checks.check_positive("fill", fill)
    inside = irregular_outline(shape, fill=fill)
    y, x = (np.linspace(-1, 1, size) / fill for size in inside.shape)
    pattern = np.zeros(inside.shape)
    for angle, phase in np.random.default_rng(rng).uniform(0, 2 * np.pi, (8, 2)):
        pattern += np.cos(5 * (x * np.cos(angle) + y[:, None] * np.sin(angle)) + phase)
    domains = np.zeros(inside.shape)
    if inside.any():
        domains[inside] = np.where(pattern[inside] < np.quantile(pattern[inside], 0.3), -1, 1)
    return domains
