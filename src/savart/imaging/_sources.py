"""The sources as users describe them: `Currents` and `Magnet`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from savart._axes import check_direction
from savart._checks import check_mask, check_thickness, real_array, real_number
from savart._errors import InputError
from savart._types import Array
from savart.imaging.currents._contacts import FedLayer
from savart.imaging.currents._currents import CurrentLayer
from savart.imaging.magnets._magnet import MagnetLayer
from savart.imaging.model._region import Region
from savart.imaging.model._source import Source


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Layer:
    """What all kinds of source have in common."""

    sample: Any = None
    depth: float = 0.0
    thickness: float = 0.0

    def __post_init__(self) -> None:
        depth = real_number("depth", self.depth)
        if not 0 <= depth < np.inf:
            raise InputError(
                f"depth is {depth}, but must be zero or more. Measure `height` from the source "
                "that is nearest to the sensor, and each depth from there."
            )
        self._set(depth=depth, thickness=check_thickness(self.thickness))
        if any(hasattr(value, "dims") for value in vars(self).values()):
            raise InputError(
                "A source's maps must be bare arrays that are laid out like the field. Give a "
                "DataArray's `.values`, once its dimensions and coordinates match the field's."
            )
        if self.sample is not None:
            self._set(sample=check_mask("sample", self.sample))

    def on(self, grid: Region) -> Source:
        """The source on a grid, which is given as a region that covers the frame."""
        raise NotImplementedError

    def _place(self, grid: Region) -> dict[str, Any]:
        if self.sample is not None:
            grid = replace(grid, inside=check_mask("sample", self.sample, grid.shape))
        return {"region": grid, "thickness": self.thickness, "depth": self.depth}

    def _set(self, **checked: Any) -> None:
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        shown = (
            f"{name}=<map>" if np.ndim(value) == 2 else f"{name}={value}"
            for name, value in vars(self).items()
            if name != "known_currents" and value is not None
        )
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Currents(Layer):
    """One layer of currents, for the `sources` of `savart.reconstruct`.

    Its current is J = curl(g ẑ) + Σ Iₖ Jₖ, where Jₖ is the flow from contact k in a conductor of
    even conductivity. The fit finds g and the currents Iₖ.

    Parameters
    ----------
    sample, thickness
        As for `savart.reconstruct`.
    depth
        How far its nearest face lies beyond `height`, in metres.
    contacts
        A map of whole numbers: 1, 2, 3 and so on where current enters or leaves the plane, and 0
        elsewhere. It needs a `sample`, since only the outline of a conductor reveals such currents.
    known_currents
        Currents to impose, in amperes. A key is a contact's number, for the current into the plane
        there; or a line (p, q), for the current that `current_through` gives.

    Examples
    --------
    >>> import numpy as np
    >>> import savart
    >>> bar = np.pad(np.ones((6, 24), bool), 8)
    >>> pads = np.zeros(bar.shape, int)
    >>> pads[8:14, 8:11], pads[8:14, 29:32] = 1, 2
    >>> savart.Currents(sample=bar, contacts=pads, known_currents={1: 1e-3})
    Currents(sample=<map>, depth=0.0, thickness=0.0, contacts=<map>)
    """

    contacts: Any = None
    known_currents: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.contacts is not None:
            self._set(contacts=self._checked_contacts())
        if self.known_currents is not None:
            if not isinstance(self.known_currents, Mapping):
                raise InputError("known_currents must be a dict, such as {1: 1e-3}.")
            self._set(known_currents=dict(map(self._checked_current, self.known_currents.items())))

    def on(self, grid: Region) -> CurrentLayer:
        place: dict[str, Any] = self._place(grid) | {
            "known": tuple((self.known_currents or {}).items())
        }
        if self.contacts is None:
            return CurrentLayer(**place)
        if grid.repeats:
            raise InputError('Contacts need edges="open" or "closed", and no Fourier filter.')
        return FedLayer(contacts=self.contacts, **place)

    def _checked_contacts(self) -> Array | None:
        if self.sample is None or self.sample.all():
            raise InputError(
                "Contacts need the conductor's outline as `sample` (--mask). The field above a "
                "sheet does not show where current enters it; only a region without current does."
            )
        if np.isinf(self.thickness):
            raise InputError("A slab has no far side for contacts. Give its real thickness.")
        labels = real_array("contacts", self.contacts)
        if labels.shape != self.sample.shape:
            raise InputError(f"contacts has shape {labels.shape}, and sample {self.sample.shape}.")
        numbers = np.unique(labels[labels != 0])
        if not np.array_equal(numbers, np.arange(1, numbers.size + 1)):
            raise InputError(
                "contacts must hold 0, and the numbers 1, 2, 3 and so on without a gap. "
                "scipy.ndimage.label numbers the patches of a mask in that way."
            )
        return labels.astype(np.int32) if numbers.size else None

    def _checked_current(self, known: tuple[Any, Any]) -> tuple[Any, float]:
        place, amperes = known
        value = real_number("A known current", amperes)
        if not np.isfinite(value):
            raise InputError(f"A known current must be finite, not {amperes!r}.")
        if not isinstance(place, Integral):
            line = real_array("A key of known_currents", place)
            if line.shape != (2, 2):
                raise InputError(
                    "A key of known_currents is a contact's number, or a line ((x, y), (x, y)) in "
                    f"metres, not {place!r}."
                )
            return tuple(map(tuple, line.tolist())), value
        if self.contacts is None or not 0 < int(place) <= self.contacts.max():
            raise InputError(f"known_currents names contact {place}, which `contacts` lacks.")
        return int(place), value


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Magnet(Layer):
    """A magnetised sheet or film, for the `sources` of `savart.reconstruct`.

    Its magnetisation is M(x, y) times one `direction`, so a domain that points the other way has a
    negative M. The smooth penalty is Σ|∇M|², and "auto" learns the walls between domains.

    Parameters
    ----------
    direction
        A vector, a name such as "x", ``savart.direction(polar=..., azimuth=...)``, or "fit".
    sample, thickness
        As for `savart.reconstruct`. M is zero outside the `sample`.
    depth
        How far its nearest face lies beyond `height`, in metres.

    Examples
    --------
    >>> import savart
    >>> savart.Magnet(direction=(3, 4, 0))
    Magnet(depth=0.0, thickness=0.0, direction=(0.6, 0.8, 0.0))
    """

    direction: Any = (0.0, 0.0, 1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.fits_direction:
            self._set(direction=tuple(check_direction(self.direction).tolist()))

    @property
    def fits_direction(self) -> bool:
        return isinstance(self.direction, str) and self.direction == "fit"

    def on(self, grid: Region) -> MagnetLayer:
        place = self._place(replace(grid, has_levels=False))
        return MagnetLayer(
            direction=(0.0, 0.0, 1.0) if self.fits_direction else self.direction, **place
        )


def check_sources(sources: Any) -> tuple[Layer, ...]:
    listed = tuple(sources) if isinstance(sources, list | tuple) else (sources,)
    if not listed or not all(isinstance(one, Layer) for one in listed):
        raise InputError("sources must be a list of savart.Currents and savart.Magnet.")
    if sum(one.sample is None or one.sample.all() for one in listed) > 1:
        raise InputError(
            "Two sources have no `sample` mask. Either could make the field of the other, so no "
            "map can part them. Give their outlines, or fit one source."
        )
    return listed
