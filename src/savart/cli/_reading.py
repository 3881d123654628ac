"""The options of `read_map` that the flags stand for."""

from dataclasses import asdict
from typing import Any

from savart.cli import _values
from savart.cli._flags import Reading


def read_options(reading: Reading) -> dict[str, Any]:
    """The options of `read_map`, with the first channel."""
    options = {name: value for name, value in asdict(reading).items() if value is not None}
    options["unit"] = options.pop("field_unit", None)
    options["channel"] = reading.channel[0] if reading.channel else None
    if reading.pixel is not None:
        options["pixel"] = _values.pixel("--pixel", reading.pixel)
    if reading.crop is not None:
        options["crop"] = _values.crop(reading.crop)
    if reading.columns is not None:
        options["columns"] = reading.columns.split(",")
    return options
