"""The fast reader of large text files gives exactly what the careful one gives."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from savart import InputError
from savart.io import read_map
from savart.io._reader import Request
from savart.io.formats import _text
from savart.io.text import _bulk

pytestmark = pytest.mark.filterwarnings("error")

BLANK = ["", "", " ", "    "]
STRAY = ["\t", " \t ", "\f", "\x0b", "\xa0", "\x1a", "\0", ",,", "# paused", "% 1 2", "end", "1"]


def outcome(path, **options):
    """All that a caller can see of a reading or a refusal."""
    try:
        scan = read_map(path, **options)
    except InputError as refusal:
        return str(refusal)
    return scan.field.shape, scan.field.tobytes(), scan.pixel, scan.origin, scan.unit, scan.notes


def compare(path, monkeypatch, **options):
    """Read a file both ways, and return whether the fast reader took it on."""
    fast = outcome(path, **options)
    with monkeypatch.context() as patch:
        patch.setattr(_text, "parse_in_bulk", lambda request: None)
        assert fast == outcome(path, **options)
    request = Request(path)
    if (found := _bulk.parse_in_bulk(request)) is None:
        return False
    careful, above = _bulk.parse_table(_text.read_lines(request)[0], request, [])
    assert_array_equal(found[0].values, careful.values)
    assert_array_equal(found[0].lines, careful.lines)
    assert (found[0].empty_lines, found[1]) == (careful.empty_lines, above)
    return True


def random_text(rng):
    """A matrix or a list of points, with blank and stray lines anywhere."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    delimiter = pick(" ", " ", "\t", ",", ";")
    values = rng.normal(scale=30, size=(rng.integers(24, 32), 20)).round(4)
    values[rng.random(values.shape) < 0.01] = np.nan
    if rng.random() < 0.5:
        rows = [("x_um", "y_um", "Bz_mT"), *((j, i, v) for (i, j), v in np.ndenumerate(values))]
    else:
        rows = values.tolist()
    form = pick("{}", "{}", "  {} ", "{}" + delimiter, delimiter + "{}")
    lines = [form.format(delimiter.join(map(str, row))) for row in rows]
    if delimiter != "," and rng.random() < 0.2:
        lines = [line.replace(".", ",") for line in lines]
    for _ in range(rng.integers(4)):
        extra = pick(*STRAY) if rng.random() < 0.25 else pick(*BLANK)
        lines.insert(rng.integers(len(lines) + 1), extra)
    lines = [*pick([], ["# Unit: mT", ""]), *lines, *pick([], [""], ["", " ", ""], ["# end"])]
    return pick("\n", "\n", "\r\n", "\r\n", "\r\r\n").join(lines)


@pytest.fixture
def short_ends(monkeypatch):
    """Small files go to the fast reader too."""
    monkeypatch.setattr(_bulk, "_END_BYTES", 256)


@pytest.mark.usefixtures("short_ends")
def test_random_files_read_alike(write, monkeypatch):
    rng = np.random.default_rng(0)
    options = [{}, {"layout": "matrix"}, {"empty_rows": "missing"}, {"max_pixels": 400}]
    taken = [compare(write(random_text(rng)), monkeypatch, **options[n % 4]) for n in range(100)]
    assert sum(taken) > 30


@pytest.mark.usefixtures("short_ends")
@pytest.mark.parametrize("extra", ["", "  ", "\t", "\r", "# paused"])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_an_extra_line_at_every_place(write, monkeypatch, extra, end):
    values = np.random.default_rng(0).normal(size=(16, 18)).round(5)
    lines = [" ".join(map(str, row)) for row in values]
    for place in range(len(lines) + 1):
        path = write(end.join([*lines[:place], extra, *lines[place:], ""]))
        assert compare(path, monkeypatch) or extra.strip(" \r")


@pytest.mark.parametrize("name", ["map.txt", "map.xz"])
@pytest.mark.parametrize("gap", [[], [""]])
def test_a_large_matrix_keeps_its_rows(write, name, gap):
    values = np.random.default_rng(0).normal(size=(200, 200)).round(5)
    lines = [" ".join(map(str, row)) for row in values]
    path = write("\n".join([*lines[:31], *gap, *lines[31:], ""]), name)
    assert _bulk.parse_in_bulk(Request(path))
    assert_array_equal(read_map(path).field, values)


@pytest.mark.usefixtures("short_ends")
@pytest.mark.parametrize(
    ("at_ends", "in_middle"), [("1.234;5.678;", "987;1.234;"), ("12,34,", "-1,05,")]
)
def test_a_doubtful_decimal_mark_in_the_middle_is_refused(write, monkeypatch, at_ends, in_middle):
    lines = [(pair * 10)[:-1] for pair in [at_ends] * 8 + [in_middle] * 30 + [at_ends] * 8]
    path = write("\n".join(lines))
    assert not compare(path, monkeypatch)
    assert "--decimal" in outcome(path)
