"""Text as instruments, simulations and spreadsheets write it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from savart import InputError
from savart.io import read_map
from savart.io.formats import _text
from savart.io.text import _bulk

# Each writer gives the lines of a map in mT, with pixels of 1.5 µm × 2.5 µm.


def table(rows, mark):
    return [mark.join(map(str, row)) for row in rows]


def points(field):
    return [(1.5 * j, 2.5 * i, value) for (i, j), value in np.ndenumerate(field)]


def border(field, corner, steps=(1.5, 2.5)):
    across = [corner, *steps[0] * np.arange(field.shape[1])]
    return [across, *([steps[1] * i, *row] for i, row in enumerate(field))]


def comsol(field, mark):
    rows = [(x, y, 5 + 1e-15 * (n % 3), value) for n, (x, y, value) in enumerate(points(field))]
    names = "% cpl1x    cpl1y    z    mf.Bz (mT) @ B0=5 G"
    return ["% Model:   a.mph", "% Length unit:   µm", names, *table(rows, "   ")]


def comsol_grid(field, mark):
    grid = [1.5 * np.arange(field.shape[1]), 2.5 * np.arange(len(field)), [5]]
    return [
        "% Length unit: µm",
        "% Grid",
        *table(grid, " "),
        "% Data",
        "% mf.Bz (mT)",
        *table(field, " "),
    ]


def comsol_sections(field, mark):
    rows = np.array(points(field))[::-1]
    return [
        *("% Length unit: µm", "% Coordinates", *table(rows[:, :2], " ")),
        *("% Elements (triangles)", "1 2 3", "% Data (mf.Bz (mT))", *table(rows[:, 2:], " ")),
    ]


def labview(field, mark):
    head = ["LabVIEW Measurement\t", "Separator\tTab", "X_Columns\tOne", "***End_of_Header***\t"]
    segment = ["\t", "Samples\t9\t9\t9\t", "Y_Unit_Label\tum\tum\tmT\t", "***End_of_Header***\t"]
    segment.append("X_Value\tx\ty\tBz\tComment")
    rows = table([(0.1 * n, *row) for n, row in enumerate(points(field))], "\t")
    return [*head, *segment, rows[0] + "\tcold", *rows[1:9], *segment, *rows[9:]]


def origin(field, mark):
    labels = [["Long Name", "X", "Y", "Bz"], ["Units", "um", "um", "mT"], ["Comments", "", "", ""]]
    return table([*labels, *((n, *row) for n, row in enumerate(points(field), 1))], "\t")


def pivot(field, mark):
    return ["# Unit: mT", *table(border(field.T, "x (um)", (2.5, 1.5)), mark)]


def pivot_with_both_names(field, mark):
    top, *rows = border(field, "x (um)")
    return ["Bz (mT)", *table([top, ["y (um)", *[""] * field.shape[1]], *rows], mark)]


def slashes(field, mark):
    return ["# Field (50 Oe)", "# Bz [mT]", *table(border(field, "y/um \\ x/um"), mark)]


def unit_in_corner(field, mark):
    return ["# Length unit: um", *table(border(field, "Bz (10^-3 T)"), mark)]


def one_a_line(field, mark):
    rows, columns = field.shape
    head = {
        "x-pixels": columns,
        "y-pixels": rows,
        "x-length": 1.5 * columns,
        "y-length": 2.5 * rows,
    }
    head |= {"x-unit": "um", "y-unit": "um", "z-unit": "mT"}
    return [*(f"# {key}: {value}" for key, value in head.items()), *map(str, field.ravel())]


def fortran(field, mark):
    rows = ["".join(f"{value:13.6E}" for value in row) for row in field]
    return ["! Unit: mT", "! dx = 1.5 um, dy = 2.5 um", *rows]


def settings_without_units(field, mark):
    head = ["# Length unit: um", "# Pixel size: 1.5 x 2.5", "# Units: mT", "# Field map (4.2 K)"]
    return [*head, *table(field, mark)]


def gwyddion(field, mark):
    rows, columns = field.shape
    sizes = f"# Šířka: {1.5 * columns} µm", f"# Výška: {2.5 * rows} µm"
    return ["# Kanál: Bz", *sizes, "# Jednotky: mT", *table(field[::-1], "\t")]


def gwyddion_xyz(field, mark):
    head = ["# Channel: Bz", "# Lateral units: um", "# Value units: mT"]
    return [*head, *table(points(field[::-1]), "\t")]


def slow_axis_first(field, mark):
    rows = [(y, x, value) for x, y, value in points(field)]
    return table([("Mirror Y set (um)", "mirror_x_um", "Bz (mT) [bwd]"), *rows], mark)


WRITERS = [
    *(comsol, comsol_grid, comsol_sections, labview, origin, pivot, pivot_with_both_names, slashes),
    *(unit_in_corner, one_a_line, fortran, settings_without_units, gwyddion, gwyddion_xyz),
    slow_axis_first,
]


def check(scan, field):
    assert_allclose(scan.field, field * 1e-3, rtol=1e-6)
    assert scan.unit == "T"
    assert_allclose(scan.pixel, (1.5e-6, 2.5e-6))


@pytest.mark.parametrize("writer", WRITERS)
def test_each_style_is_read(write, field, writer):
    check(read_map(write("\n".join(writer(field, ",")))), field)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    writer=st.sampled_from(WRITERS),
    shape=st.tuples(st.integers(3, 20), st.integers(3, 20)),
    seed=st.integers(0, 999),
    is_smooth=st.booleans(),
    mark=st.sampled_from(",;\t"),
    ends=st.lists(st.sampled_from(["\n", "\r\n", "\r\r\n"]), min_size=1, max_size=2),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    missing=st.sampled_from([None, "NaN", "#N/D", "#¡DIV/0!", "#Н/Д", "#WERT!"]),
)
@pytest.mark.slow
def test_any_mixture_of_styles_is_read_or_names_a_cause(
    tmp_path_factory, writer, shape, seed, is_smooth, mark, ends, encoding, missing
):
    rng = np.random.default_rng(seed)
    y, x = np.indices(shape) / np.reshape(shape, (2, 1, 1)) - rng.random((2, 1, 1))
    field = (np.exp(-4 * (x**2 + y**2)) if is_smooth else rng.normal(size=shape)).round(5)
    if missing:
        field[rng.integers(shape[0]), rng.choice([0, -1])] = np.nan
    lines = [line + rng.choice(ends) for line in writer(field, mark)]
    path = tmp_path_factory.getbasetemp() / "styles.txt"
    path.write_bytes("".join(lines).replace("nan", missing or "").encode(encoding))
    try:
        outcome = read_map(path)
    except InputError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert "Error" not in outcome
        assert missing or min(shape) < 5 or is_smooth
    else:
        check(outcome, field)


@pytest.mark.parametrize(
    ("name", "tesla"),
    [
        ("Bz (kGs)", 0.1),
        ("Bz [10⁻⁴ T]", 1e-4),
        ("Bz (×10^{-4} T)", 1e-4),
        ("Bz/10^-4 T", 1e-4),
        ("Bz ($\\mu$T)", 1e-6),
        ("B (мТл)", 1e-3),
        ("Bz (mT) avg", 1e-3),
        ("Bz (50 Oe) (uT)", 1e-6),
        ("Bz at 50 mT", None),
        ("Bz (4.2 K)", None),
    ],
)
def test_units_of_a_column(write, field, name, tesla):
    scan = read_map(write("\n".join([f"x;y;{name}", *table(points(field), ";")])))
    assert_allclose(scan.field, field * (tesla or 1))
    assert scan.unit == (tesla and "T")


@pytest.mark.parametrize(
    "head", ["x,y,Bz (50 Oe)", "x,y,Bz*1e4 (T)", "# Field unit: Oe\n# Bz (mT)"]
)
def test_an_unclear_unit_must_be_given(write, field, head):
    path = write("\n".join([head, *table(points(field), ",")]))
    with pytest.raises(InputError, match=r"unclear.*--field-unit"):
        read_map(path)
    assert_array_equal(read_map(path, unit="T").field, field)


@pytest.mark.parametrize("power", [1, 2])
def test_a_border_of_rounded_or_uneven_coordinates_is_never_data(write, tmp_path, power):
    rows = np.array(border(np.random.default_rng(0).normal(size=(9, 12)), 0, (0.32, 0.43)))
    rows[0], rows[:, 0] = (rows[0] ** power).round(1), (rows[:, 0] ** power).round(1)
    np.save(tmp_path / "a.npy", 10 * rows ** np.pad(np.zeros((9, 12)), (1, 0), constant_values=1))
    for path in (write("\n".join(table(rows, " "))), tmp_path / "a.npy"):
        with pytest.raises(InputError, match="--layout bordered"):
            read_map(path)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["-1000-2000-3000-4000-5000-6000", *["  101   17  -13   42  -99  -11"] * 3], "Line 1"),
        (["1;5;2;7", "#FEHLT;5;2;7", "3;1;6;2"], "Line 2"),
        (["# nx: 3", "# ny: 2", *"15243"], "2 rows of 3"),
        ([*["1 5 2 7 " * 5] * 9, "", "# back", *["3 1 6 2 " * 5] * 8], "2 blocks"),
    ],
)
def test_no_row_goes_missing_and_no_maps_are_joined(write, lines, message):
    with pytest.raises(InputError, match=message):
        read_map(write("\n".join(lines)))


@pytest.mark.parametrize(
    ("writer", "change", "is_quick"),
    [
        (slow_axis_first, str, True),
        (slashes, lambda text: text.replace(",", ";").replace(".", ","), True),
        (comsol, lambda text: text.replace("\n0.0 ", "\n\n0.0 "), True),
        (settings_without_units, lambda text: text.replace("\n", ",\r\n") + ",", True),
        (slashes, lambda text: text.replace("\n100.0,", "\n# paused\n100.0,"), False),
    ],
)
def test_large_files_read_alike_in_bulk(write, monkeypatch, writer, change, is_quick):
    field, outcomes = np.random.default_rng(0).normal(size=(90, 110)), []

    def spy(*arguments):
        outcomes.append(_bulk.parse_in_bulk(*arguments))
        return outcomes[-1]

    monkeypatch.setattr(_text, "parse_in_bulk", spy)
    check(read_map(write(change("\n".join(writer(field, ","))))), field)
    assert (outcomes[0] is not None) == is_quick


def test_a_slip_deep_in_a_large_file_is_reported_at_its_line(write):
    lines = table(np.random.default_rng(0).normal(size=(200, 50)), ",")
    for number in (100, 199):
        with pytest.raises(InputError, match=f"line {number},"):
            read_map(
                write("\n".join([*lines[: number - 1], lines[number - 1] + "x", *lines[number:]]))
            )


@pytest.mark.parametrize(
    ("head", "pixel", "height"),
    [
        ("# Step: 2 um, 3 um", (2e-6, 3e-6), None),
        ("X step,2,um\nY step,3,um\nStandoff,1,um", (2e-6, 3e-6), 1e-6),
        ("# Scan width: 32 um\n# Scan height: 36 um", None, None),
        ("[Approach]\nStep = 50 nm\nUnit = Oe\n[Sample]\nHeight = 1 mm\n[Data]", None, None),
        ("# Pixel size: 6.5 um\n# Magnification: 20x", None, None),
        ("# Field: 50\n# Field unit: Oe", None, None),
    ],
)
def test_only_settings_of_the_map_itself_are_used(write, field, head, pixel, height):
    scan = read_map(write("\n".join([head, *table(field, ",")])))
    assert (scan.pixel, scan.height, scan.unit) == (pixel, height, None)


def test_a_stated_mark_and_order_are_applied(write, field):
    field[1, 2] = -9999
    head = ["# nx = 7, ny = 6", "# order: column-major", "# NODATA_value: -9999"]
    scan = read_map(write("\n".join([*head, *map(str, field.T.ravel())])))
    assert_array_equal(scan.field, np.where(field == -9999, np.nan, field))


def test_no_other_column_stands_in_for_complex_values(write, field):
    rows = [(x, y, 1, f"{value}+0.1i") for x, y, value in points(field)]
    with pytest.raises(InputError, match="is not a number"):
        read_map(write("\n".join(["% x,y,z,mf.Bz (mT)", *table(rows, ",")])))
