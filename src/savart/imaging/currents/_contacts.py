"""Currents that enter and leave the plane at contacts: J = curl g + Σ Iₖ Jₖ.

Jₖ is the flow that a unit current at contact k would take if the sample conducted evenly, and g
describes how the real flow differs. Each contact is fed by a wire that runs at right angles to the
plane, on the side away from the sensor. Such a wire has no Bz.

Current seldom enters a pad evenly, and where it enters decides how large it seems. So each contact
has a few more flows, which carry no net current and move its feed about within the pad.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.polynomial.legendre import leggauss
from pylops import BlockDiag, Diagonal, FunctionOperator, LinearOperator
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu
from scipy.spatial.distance import pdist

from savart._errors import InputError
from savart._types import Apply, Array
from savart.imaging.currents._currents import CurrentLayer
from savart.imaging.currents._penalty import CurrentPenalty
from savart.imaging.currents._preconditioner import CurrentRegulariser
from savart.imaging.magnets._magnet import MagnetLayer
from savart.imaging.model._region import Region, border_of, dilate
from savart.imaging.model._sensor import Sensor
from savart.imaging.model._source import Conditions, Part, Source
from savart.operators import Chain

_PATH_ERROR = 0.07  # in pixels; it was found against networks of resistors on finer grids
_ON_FEEDS = 2.0  # the weight of the penalty on an uneven feed
_FEED_LENGTH = 1e5  # times the size of the map, which stands for infinity


class Flows(NamedTuple):
    """One flow for each unknown amount.

    `x` and `y` are stacks of J on the faces between pixels, the frame's included. `feeds` has the
    current into the plane [contact, flow]. It is zero for the flows that only move a feed.
    """

    x: Array
    y: Array
    feeds: Array

    @property
    def at_centres(self) -> Array:
        """The stack [flow, (jx, jy), y, x]."""
        along_x = self.x[..., 1:] + self.x[..., :-1]
        return np.stack([along_x, self.y[:, 1:] + self.y[:, :-1]], axis=1) / 2


@dataclass(frozen=True, kw_only=True, eq=False)
class FedLayer(CurrentLayer):
    """A layer with `contacts`, labelled from 1. Its extra unknowns are the amounts of the flows.

    They have the unit of g. In `known`, a contact's number may take the place of a line.
    """

    contacts: Array
    # An even conductor needs no g. All large λ then fit alike, and no rule would settle on one.
    stiffest = 30.0

    @cached_property
    def flows(self) -> Flows:
        return even_flows(self.region, self.contacts)

    @property
    def extra_unknowns(self) -> int:
        return len(self.flows.x)

    def field_on_pixels(self, sensor: Sensor, dtype: type) -> LinearOperator:
        fed = self._field_of_flows(sensor, lambda slab: slab.field_on_pixels(sensor, np.float64))
        return _side_by_side(super().field_on_pixels(sensor, dtype), fed.astype(dtype))

    def field_at_points(self, sensor: Sensor, points: Array) -> LinearOperator:
        fed = self._field_of_flows(sensor, lambda slab: slab.field_at_points(sensor, points))
        return _side_by_side(super().field_at_points(sensor, points), fed)

    def regulariser(self, conditions: Conditions) -> Any:
        sensor = conditions.sensor.level_at(conditions.sensor.height)

        def build() -> Array:
            return self._field_of_flows(
                sensor, lambda slab: slab.field_on_pixels(sensor, np.float64)
            )

        return FedRegulariser(super().regulariser(conditions), conditions, build, self.flows)

    def read_out(self, part: Part, derivative_width: int | None = None) -> Array:
        fed = np.tensordot(part.extras, self.flows.at_centres, 1)
        return super().read_out(part, derivative_width) + fed

    def current_weights(self, line: Any) -> Array:
        if isinstance(line, Integral):
            return self.contact_weights()[int(line) - 1]
        weights = super().current_weights(line)
        start, end = map(self.region.in_pixels, line)
        # Cut the line where it passes from one pixel to the next.
        cuts = [0.0, 1.0]
        for a, b in zip(start, end, strict=True):
            faces = np.arange(np.floor(min(a, b) + 0.5), np.ceil(max(a, b) - 0.5)) + 0.5
            cuts += list((faces - a) / (b - a))
        shares = np.unique(np.clip(cuts, 0, 1))
        column, row = (start + np.outer((shares[1:] + shares[:-1]) / 2, end - start)).T
        dx, dy = (end - start) * self.region.pixel
        # J is linear between opposite faces and constant along them, which conserves the current.
        for index, (x, y) in enumerate(zip(self.flows.x, self.flows.y, strict=True)):
            jx = ndimage.map_coordinates(x, [row.round(), column + 0.5], order=1, mode="nearest")
            jy = ndimage.map_coordinates(y, [row + 0.5, column.round()], order=1, mode="nearest")
            weights[self.region.size + index] = (
                np.diff(shares) @ (jx * dy - jy * dx) * self.amperes_per_unit
            )
        return weights

    def contact_weights(self) -> Array:
        return np.pad(self.flows.feeds * self.amperes_per_unit, [(0, 0), (self.region.size, 0)])

    def error_of_pixels(self, x: Array) -> Array:
        """The field fixes a current times the length of its path, and pixels blur that length."""
        pads = ndimage.center_of_mass(
            self.contacts > 0, self.contacts, range(1, self.contacts.max() + 1)
        )
        shortest = pdist(pads).min(initial=min(self.region.shape))
        return np.append(
            np.zeros(self.region.size), x[self.region.size :] * _PATH_ERROR / max(shortest, 1)
        )

    def find_zero(self, g: Array, area: Any) -> NoReturn:
        raise InputError(
            "Currents that are fed through contacts do not close within the plane, so they have no "
            "magnetisation and no moment of their own. Use current_through or contact_currents."
        )

    def _field_of_flows(self, sensor: Sensor, field: Callable[[Source], LinearOperator]) -> Array:
        """The data of each flow, as columns.

        A sheet of current J with its feeds is the bound current of a half-infinite slab that is
        magnetised as M = n × J, with n the normal towards the sensor. A film is a stack of sheets.
        """
        region = self.region
        # One more pixel all round holds the current that leaves the frame, and goes on for ever.
        x, y, _ = self.flows
        jx, jy = np.pad(self.flows.at_centres.swapaxes(0, 1), [(0, 0), (0, 0), (1, 1), (1, 1)])
        jx[:, 1:-1, [0, -1]] = x[..., [0, -1]]
        jy[:, [0, -1], 1:-1] = y[:, [0, -1]]
        whole = Region(inside=np.ones(region.shape, bool), pixel=region.pixel, margins=(1, 1))
        length = _FEED_LENGTH * max(region.shape) * max(region.pixel)
        side = np.sign(sensor.height)
        columns: Any = 0.0
        for depth, share in _sheets(abs(self.height_below(sensor)), self.thickness):
            for flows, direction in ((jx, (0.0, side, 0.0)), (jy, (-side, 0.0, 0.0))):
                slab = MagnetLayer(
                    region=whole, thickness=length, depth=self.depth + depth, direction=direction
                )
                operator = field(slab)
                columns = columns + share * np.array([operator.matvec(m.ravel()) for m in flows])
        return columns.T


class FedRegulariser:
    """`fields` builds the data of the `flows`, for a level sensor. The contacts' currents are free.

    Under the smooth prior, the current across a sample grows as the root of its area. The penalty
    on an uneven feed is scaled by that, so that it may be about half as strong as the even one.
    """

    def __init__(
        self,
        of_g: CurrentRegulariser,
        conditions: Conditions,
        fields: Callable[[], Array],
        flows: Flows,
    ) -> None:
        self._of_g = of_g
        self._conditions = conditions
        self._fields = conditions.cache("fields of flows", fields)
        self.penalty: CurrentPenalty = of_g.penalty
        region = self.penalty.region
        self._on_flows = (
            _ON_FEEDS
            * ~flows.feeds.any(axis=0)
            / np.sqrt(region.inside.sum())
            / np.prod(region.pixel)
        )

    def operator(self, dtype: type) -> LinearOperator:
        on_flows = Diagonal(self._on_flows.astype(dtype), dtype=dtype)
        return Chain(BlockDiag([self._of_g.operator(dtype), on_flows], dtype=dtype))

    def preconditioner(self, dtype: type, lam: float) -> Apply:
        of_g = self._of_g.preconditioner(dtype, lam)
        squared = self._conditions.coverage.squared_weights
        weights = np.resize(1.0 if squared is None else squared, len(self._fields))
        matrix = self._fields.T * weights @ self._fields + lam * np.diag(self._on_flows**2)
        inverse: Array = np.linalg.pinv(matrix).astype(dtype)
        size = self.penalty.region.size
        return lambda residual: np.concatenate([of_g(residual[:size]), inverse @ residual[size:]])


def even_flows(region: Region, contacts: Array) -> Flows:
    """Solve Laplace's equation on the pixels of the mask.

    Current may leave a conductor that crosses an open frame, so each of its contacts has a flow. In
    any other conductor, the last contact takes up the current of the rest.
    """
    inside = region.as_given
    is_open = region.edges == "open"
    conductors, _ = ndimage.label(inside)
    leaving = set(border_of(conductors)) if is_open else set()
    pads = [inside & (contacts == number) for number in range(1, int(contacts.max()) + 1)]
    owners = [_conductor_of(number, conductors[pad]) for number, pad in enumerate(pads, 1)]
    feeds = []
    for index, owner in enumerate(owners):
        last = len(owners) - 1 - owners[::-1].index(owner)
        unit = np.eye(len(owners))
        if owner in leaving:
            feeds.append(unit[index])
        elif index < last:
            feeds.append(unit[index] - unit[last])
        elif owners.count(owner) == 1:
            raise InputError(
                f"Contact {index + 1} is the only one on its conductor, so no current can flow "
                "through it. Mark the contact by which the current leaves, or mend the mask."
            )
    conducts = np.isin(conductors, owners)
    dx, dy = region.pixel
    gradients = [_gradient(conducts, axis, is_open) / step for axis, step in ((1, dx), (0, dy))]
    laplacian: Any = sum(gradient.T @ gradient for gradient in gradients)
    # The potential of a closed conductor has a free constant, so tie one of its pixels to zero.
    ties = np.zeros(laplacian.shape[0])
    ties[[np.argmax(conductors[conducts] == owner) for owner in set(owners) - leaving]] = dx**-2
    densities = list(np.array(feeds) @ [pad[conducts] / pad.sum() for pad in pads])
    for pad, owner in zip(pads, owners, strict=True):
        for shape in _uneven_feeds(pad, conductors == owner, np.any(pads, axis=0)):
            densities.append(np.zeros(conducts.sum()))
            densities[-1][(dilate(pad) & (conductors == owner))[conducts]] = shape
            feeds.append(np.zeros(len(pads)))
    matrix = sparse.csc_array(laplacian + sparse.diags_array(ties))
    potentials = splu(matrix, "MMD_AT_PLUS_A").solve(np.transpose(densities) / (dx * dy))
    rows, columns = region.shape
    x, y = (-(gradient @ potentials).T for gradient in gradients)
    return Flows(
        x.reshape(-1, rows, columns + 1), y.reshape(-1, rows + 1, columns), np.array(feeds).T
    )


def _uneven_feeds(pad: Array, conductor: Array, pads: Array) -> Array:
    """Patterns of feed without net current, as rows over the pad and the pixels next to it.

    They span the polynomials up to the second degree, and the feed along the pad's edge that a
    well conducting pad has. Each is about as strong as the even feed of a unit current.
    """
    around = dilate(pad) & conductor  # A pad is known only to a pixel.
    y, x = (place - place.mean() for place in np.nonzero(around))
    edges = (pad & dilate(conductor & ~pads))[around], ~pad[around]  # on its inner and outer side
    patterns = np.array([x, y, x * x, x * y, y * y, *edges], float)
    patterns -= patterns.mean(axis=1, keepdims=True)
    # Gram-Schmidt gives the same patterns on every machine, as saved results require.
    units = np.zeros((0, x.size))
    for pattern in patterns:
        rest = pattern - units @ pattern @ units
        if np.linalg.norm(rest) > 1e-3 * np.linalg.norm(pattern):
            units = np.vstack([units, rest / np.linalg.norm(rest)])
    return units / np.sqrt(x.size)


def _conductor_of(number: int, labels: Array) -> int:
    """The one conductor under a contact, given the conductors' labels in its pixels."""
    if not labels.size:
        raise InputError(
            f"Contact {number} has no pixel within the sample. Number the contacts 1, 2, 3 and so "
            "on, and check them against the mask."
        )
    if np.ptp(labels):
        raise InputError(
            f"Contact {number} lies on separate parts of the sample. Give each part its own number."
        )
    return int(labels[0])


def _gradient(conducts: Array, axis: int, is_open: bool) -> sparse.csr_array:
    """Maps a potential to its steps across the faces. Beyond an open frame it is zero."""
    numbers = np.full(conducts.shape, -1)
    numbers[conducts] = np.arange(conducts.sum())
    widths = [(int(other == axis),) * 2 for other in (0, 1)]
    numbers = np.pad(numbers, widths, constant_values=-1)
    passes = np.pad(conducts, widths, constant_values=is_open)
    before, after = ((slice(None),) * axis + (part,) for part in (np.s_[:-1], np.s_[1:]))
    is_link = (passes[before] & passes[after]).ravel()
    matrix = sparse.csr_array((is_link.size, int(conducts.sum())))
    for sign, side in ((-1.0, before), (1.0, after)):
        pixels = numbers[side].ravel()
        faces = np.flatnonzero(is_link & (pixels >= 0))
        matrix += sparse.csr_array(
            (np.full(faces.size, sign), (faces, pixels[faces])), matrix.shape
        )
    return matrix


def _sheets(height: float, thickness: float) -> list[tuple[float, float]]:
    """The depths and weights of a Gaussian quadrature through a film, in log(height + depth)."""
    if not thickness:
        return [(0.0, 1.0)]
    span = np.log1p(thickness / height)
    nodes, weights = leggauss(2 + int(2 * span))
    distances = height * np.exp(span * (nodes + 1) / 2)
    return list(zip(distances - height, weights * distances * span / 2, strict=True))


def _side_by_side(operator: LinearOperator, columns: Array) -> LinearOperator:
    size = operator.shape[1]
    return FunctionOperator(
        lambda x: operator.matvec(x[:size]) + columns @ x[size:],
        lambda y: np.concatenate([operator.rmatvec(y), y @ columns]),
        operator.shape[0],
        size + columns.shape[1],
        dtype=operator.dtype,
    )
