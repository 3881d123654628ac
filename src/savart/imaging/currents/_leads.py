"""The field of leads beyond the frame, whose course the map does not show.

Open edges continue each lead at right angles to the frame. A real lead leaves at a slant or turns,
and the difference is a field from outside, which no current in the sample should be made to
explain. So a few such fields for each lead are fitted like a background.
"""

from typing import NamedTuple

import numpy as np

from savart._types import Array
from savart.imaging.model._region import OPEN_SHARE, Region
from savart.imaging.model._sensor import Sensor

_SLANTS = np.radians([-70, -35, 35, 70])  # of a lead that bends at the frame
_TURNS = np.radians([-90, 90])  # of a lead that bends further out
_TURN_DISTANCES = np.array([0.5, 1.5, 5])  # from the frame, in widths of the lead
_MOST_LEADS = 12
_MOST_FILAMENTS = 8


class Lead(NamedTuple):
    """Where a lead crosses the frame. Points and directions are complex numbers x + iy."""

    centre: complex
    outward: complex
    width: float


def lead_fields(region: Region, sensor: Sensor, height: float, thickness: float) -> list[Array]:
    """For each lead and each way to bend it, the data that bending it would add."""
    if region.edges != "open" or not region.is_masked:
        return []
    x, y = (place * step for place, step in zip(sensor.places, region.pixel, strict=True))

    def bent(starts: Array, outward: complex, angles: Array, distance: float) -> list[Array]:
        offsets = [((x - p.real) / distance, (y - p.imag) / distance) for p in starts]
        straight, *others = (
            sum(_half_wire(*offset, outward * np.exp(1j * angle), sensor) for offset in offsets)
            for angle in (0, *angles)
        )
        return [(field - straight) / np.std(field - straight) for field in others]

    fields = []
    widest_first = sorted(_find_leads(region), key=lambda lead: -lead.width)
    for centre, outward, width in widest_first[:_MOST_LEADS]:
        distance = abs(height) + min(thickness / 2, width)
        count = int(np.clip(np.ceil(width / distance), 1, _MOST_FILAMENTS))
        across = 1j * outward * width * ((np.arange(count) + 0.5) / count - 0.5)
        # Filaments blend into a strip when they are seen from as far as they are apart.
        fields += bent(centre + across, outward, _SLANTS, max(distance, width / count))
        for reach in _TURN_DISTANCES * max(width, 2 * distance):
            corner = np.array([centre + reach * outward])
            fields += bent(corner, outward, _TURNS, float(np.hypot(distance, width / 4)))
    return fields


def _find_leads(region: Region) -> list[Lead]:
    ny, nx = region.shape
    dx, dy = region.pixel
    sides = [
        (region.inside[0], -0.5j * dy, dx, -1j),
        (region.inside[-1], (ny - 0.5) * 1j * dy, dx, 1j),
        (region.inside[:, 0], -0.5 * dx, 1j * dy, -1),
        (region.inside[:, -1], (nx - 0.5) * dx, 1j * dy, 1),
    ]
    leads = []
    for inside, first, step, outward in sides:
        ends = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
        leads += [
            Lead(
                first + step * (start + stop - 1) / 2, complex(outward), abs(step) * (stop - start)
            )
            for start, stop in ends
            if stop - start < OPEN_SHARE * inside.size
        ]
    return leads


def _half_wire(x: Array, y: Array, direction: complex, sensor: Sensor) -> Array:
    """The field of a wire from the origin to infinity, one unit of length from the sensor."""
    x, y = x.astype(np.float32), y.astype(np.float32)
    z = float(np.sign(sensor.height))
    tx, ty = float(direction.real), float(direction.imag)
    distance = np.sqrt(x**2 + 1 + y**2)
    strength = 1 / (distance * (distance - tx * x - ty * y))
    return np.array(
        [
            ((ax * ty - ay * tx) * z - az * ty * x + az * tx * y) * strength
            for ax, ay, az in np.atleast_2d(sensor.axis).tolist()
        ]
    )
