"""What TIFF and PNG share: colours, transparency and the top row first."""

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._request import Request, option
from savart.io._stored import Axis, Stored


def from_picture(pixels: Array, request: Request, *, coloured: bool, alpha: bool) -> Stored:
    """The values in a picture of shape (rows, columns, samples)."""
    opacity = pixels[..., -1] if alpha else None
    planes = pixels[..., :-1] if alpha else pixels
    count = planes.shape[-1]
    names = ["red", "green", "blue"] if coloured and count == 3 else [*map(str, range(count))]
    notes = ["A picture, which has the top row first."]
    if request.channel is not None:
        index = request.pick_channel(names, "channel")
        notes.append(f"Channel {names[index]!r}.")
    elif count == 1 or (planes == planes[..., :1]).all():
        index = 0
    else:
        raise InputError(
            f"Its channels {', '.join(names)} differ. Choose one with {option('channel')}; if it "
            "is a false-colour plot, export the numbers instead."
        )
    values = planes[..., index]
    if opacity is not None and not opacity.all():
        values = np.where(opacity == 0, np.nan, values)
        notes.append("Transparent pixels count as missing.")
    return Stored(values, y=Axis(descending=True), picture=True, notes=notes)
