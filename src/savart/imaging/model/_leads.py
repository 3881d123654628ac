"""The field of leads beyond the frame, whose course the map does not show.

Open edges continue each lead at right angles to the frame. A real lead leaves at a slant or
turns, and the difference is a field from outside that no current in the sample should be made
to explain. A few such fields for each lead are fitted like a background.
"""

import numpy as np

from savart._types import Array
from savart.imaging.model._geometry import OPEN_SHARE, Geometry

_SLANTS = np.radians([-70, -35, 35, 70])  # from the frame on
_TURNS = np.radians([-90, 90])  # further out
_TURN_DISTANCES = np.array([0.5, 1.5, 5])  # in widths
_MOST_LEADS = 12
_MOST_FILAMENTS = 8


def lead_fields(geometry: Geometry, columns: Array, rows: Array) -> list[Array]:
    """For each lead and turn, the data that turning it would add at these places, in pixels."""
    if geometry.edges != "open" or not geometry.is_masked:
        return []
    leads = sorted(_crossings(geometry.inside, geometry.pixel), key=lambda lead: -lead[2])
    x, y = columns * geometry.pixel[0], rows * geometry.pixel[1]

    def turned(starts: Array, outward: complex, angles: Array, depth: float) -> list[Array]:
        offsets = [((x - p.real) / depth, (y - p.imag) / depth) for p in starts]
        straight, *others = (
            sum(_half_wire(*offset, outward * np.exp(1j * angle), geometry) for offset in offsets)
            for angle in (0, *angles)
        )
        return [(field - straight) / np.std(field - straight) for field in others]

    fields = []
    for centre, outward, width in leads[:_MOST_LEADS]:
        depth = abs(geometry.height) + min(geometry.thickness / 2, width)
        count = int(np.clip(np.ceil(width / depth), 1, _MOST_FILAMENTS))
        across = 1j * outward * width * ((np.arange(count) + 0.5) / count - 0.5)
        # Filaments blend into a strip when seen from as far as they are apart.
        fields += turned(centre + across, outward, _SLANTS, max(depth, width / count))
        for distance in _TURN_DISTANCES * max(width, 2 * depth):
            corner = np.array([centre + distance * outward])
            fields += turned(corner, outward, _TURNS, float(np.hypot(depth, width / 4)))
    return fields


def _crossings(sample: Array, pixel: tuple[float, float]) -> list[tuple[complex, complex, float]]:
    """The centre, outward direction and width of each lead, with points as x + iy."""
    (ny, nx), (dx, dy) = sample.shape, pixel
    sides = [
        (sample[0], -0.5j * dy, dx, -1j),
        (sample[-1], (ny - 0.5) * 1j * dy, dx, 1j),
        (sample[:, 0], -0.5 * dx, 1j * dy, -1),
        (sample[:, -1], (nx - 0.5) * dx, 1j * dy, 1),
    ]
    leads = []
    for inside, first, step, outward in sides:
        ends = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
        leads += [
            (first + step * (start + stop - 1) / 2, complex(outward), abs(step) * (stop - start))
            for start, stop in ends
            if stop - start < OPEN_SHARE * inside.size
        ]
    return leads


def _half_wire(x: Array, y: Array, direction: complex, geometry: Geometry) -> Array:
    """The field of a wire from the origin to infinity, one unit of length from the sensor."""
    x, y, z = x.astype(np.float32), y.astype(np.float32), float(np.sign(geometry.height))
    tx, ty = float(direction.real), float(direction.imag)
    distance = np.sqrt(x**2 + 1 + y**2)
    strength = 1 / (distance * (distance - tx * x - ty * y))
    return np.array(
        [
            ((ax * ty - ay * tx) * z - az * ty * x + az * tx * y) * strength
            for ax, ay, az in np.atleast_2d(geometry.axis).tolist()
        ]
    )
