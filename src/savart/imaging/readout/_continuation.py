"""The field at another height."""

from dataclasses import replace

from savart._types import Array
from savart.imaging.readout._reconstruction import Reconstruction


def field_at(result: Reconstruction, height: float, axis: Array) -> Array:
    model = result._model()
    sensor = replace(model.sensor.on_pixels, height=height, axis=axis, psf=None)
    return sensor.restore(model.seen_by(sensor).field().matvec(model.unknowns(result._maps)), 0)
