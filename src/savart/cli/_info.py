"""`savart info`. Only a saved result makes it load the numerics."""

from pathlib import Path

import savart
from savart.cli._flags import Reading
from savart.cli._reading import read_options
from savart.cli._terminal import show, show_json
from savart.io import read_map
from savart.io._read import frames_in
from savart.io.results._signature import is_saved_result


def run_info(file: Path, reading: Reading, as_json: bool) -> None:
    if not reading.channel and is_saved_result(file):
        result = savart.load_result(file)
        facts, text = result.figures(), result.summary()
    else:
        options = read_options(reading)
        options.setdefault("frame", 0)
        scan, frames = read_map(file, **options), frames_in(file, options)
        facts = {name: getattr(scan, name) for name in ("unit", "pixel", "origin", "height")}
        facts |= {"shape": scan.field.shape, "frames": frames, "notes": scan.notes}
        text = scan.describe()
    if as_json:
        show_json(facts)
    else:
        show(text)
