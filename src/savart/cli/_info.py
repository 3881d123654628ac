"""`savart info`."""

from pathlib import Path

from savart._result import load_result
from savart.cli._flags import Reading
from savart.cli._maps import read_options
from savart.cli._terminal import show, show_json
from savart.io import read_map
from savart.io._read import frames_in
from savart.io.results._saved import is_saved_result


def run_info(file: Path, reading: Reading, as_json: bool) -> None:
    if not reading.channel and is_saved_result(file):
        result = load_result(file)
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
