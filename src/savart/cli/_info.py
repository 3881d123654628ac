"""`savart info`. It loads SciPy and PyLops only for a saved result, so that it starts quickly."""

from pathlib import Path

import savart
from savart.cli._flags import ReadingFlags
from savart.cli._parse import read_options
from savart.cli._terminal import show, show_json
from savart.io._read import frames_in
from savart.io.results._signature import is_saved_result


def run_info(file: Path, reading: ReadingFlags, as_json: bool) -> None:
    """Print the summary of a saved result, or how a map is read."""
    if not reading.channel and is_saved_result(file):
        result = savart.load_result(file)
        facts = result.figures()
        text = result.summary()
    else:
        options = read_options(reading)
        options.setdefault("frame", 0)
        scan = savart.read_map(file, **options)
        facts = {name: getattr(scan, name) for name in ("unit", "pixel", "origin", "height")}
        facts.update(shape=scan.field.shape, frames=frames_in(file, options), notes=scan.notes)
        text = scan.describe()
    if as_json:
        show_json(facts)
    else:
        show(text)
