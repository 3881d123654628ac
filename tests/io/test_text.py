import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from savart import InputError
from savart.io import read_map

HEADER = "x (µm),y (µm),Bz (mT)"
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)


def matrix(field, form="{}"):
    return "".join(",".join(map(form.format, row)) + "\n" for row in field)


def columns(field, header=HEADER):
    rows = [f"{1.5 * j},{2.5 * i},{value}" for (i, j), value in np.ndenumerate(field)]
    return "\n".join([header, *rows, ""])


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def quoted(line):
    return ",".join(f'"{cell}"' for cell in line.split(","))


def after_third_line(extra):
    return lambda text: "\n".join([*text.split("\n")[:3], extra, *text.split("\n")[3:]])


RESAVES = {
    "plain": str,
    "semicolons": lambda t: t.replace(",", ";"),
    "tabs": lambda t: t.replace(",", "\t"),
    "spaces": lambda t: t.replace(",", " "),
    "aligned": each_line(lambda line: "".join(f"{c:>26}" for c in line.split(","))),
    "padded": lambda t: t.replace(",", " , "),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": lambda t: t.replace(",", " ").replace(".", ","),
    "decimal commas in quotes": lambda t: each_line(quoted)(t).replace(".", ","),
    "quoted": each_line(quoted),
    "utf-8 mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16 without mark": lambda t: t.encode("utf-16-be"),
    "cp1252": lambda t: ("Größe\n" + t).encode("cp1252"),
    "cp1251": lambda t: ("Поле\n" + t).encode("cp1251"),
    "windows": lambda t: t.replace("\n", "\r\n"),
    "old mac": lambda t: t.replace("\n", "\r"),
    "title": lambda t: "Scan 12 of sample 3\nTemperature,4.2\n\n" + t,
    "padded title": lambda t: "sep=,\nMy scan,,\n,,\n" + t,
    "comments": lambda t: "% one\n// two\n" + after_third_line("# 1,2,3")(t),
    "trailing comments": lambda t: t.rstrip() + "  # done\n",
    "footer": lambda t: t + "\nEnd of data\n",
    "blank line": after_third_line(""),
    "empty rows at the end": lambda t: t + ",,\n,,\n",
    "trailing separators": each_line(lambda line: line + ",,"),
    "leading separator": each_line(lambda line: "," + line),
    "upper case": str.upper,
    "lower case": str.lower,
    "real minus": lambda t: t.replace("-", "−"),
}


@pytest.mark.parametrize("resave", RESAVES.values(), ids=RESAVES)
def test_resaved_files_read_alike(write, field, resave):
    plain = read_map(write(resave(matrix(field))))
    assert_array_equal(plain.field, field)
    assert (plain.unit, plain.pixel, plain.flipped) == (None, None, False)
    listed = read_map(write(resave(columns(field))))
    assert_allclose(listed.field, field * 1e-3, rtol=1e-14)
    assert listed.unit == "T"
    assert_allclose(listed.pixel, (1.5e-6, 2.5e-6))


@pytest.mark.parametrize(
    "header",
    [
        "# x [um] y [um] Bz [mT]",
        "X_um,Y_um,Bz_mT",
        "x （µ m）,y （µ m）,Bz （M T）",
        "x/um,y/um,B/mT",
        "x in microns,y in microns,field in mT",
        "#x position (um)\ty position (um)\tfield 1 (mT)\t",
        "x,y,Bz\num,um,mT",
        "x,y,z\n(um),(um),(mT)",
        "Points,7,6\nx (um),y (um),z (mT)",
        "# Length unit: um\n# Field unit: mT\nx,y,value",
    ],
)
def test_units_in_headers(write, field, header):
    result = read_map(write(columns(field, header)))
    assert_allclose(result.field, field * 1e-3)
    assert_allclose(result.pixel, (1.5e-6, 2.5e-6))


def test_header_decides_the_order_of_columns(write, field):
    assert_array_equal(read_map(write(columns(field, "y,x,B"))).field, field.T)
    assert_array_equal(read_map(write(columns(field, "row col B"))).field, field.T)
    path = write(columns(field, "# u v B"))
    with pytest.raises(InputError, match=r"'u', 'v', 'B'.*--columns"):
        read_map(path)
    assert_array_equal(read_map(path, columns=("v", 0, "b")).field, field.T)


def test_coordinates_without_a_unit_give_no_pixel(write, field):
    path = write(columns(field, ""))
    assert read_map(path).pixel is None
    assert "--length-unit" in read_map(path).describe()
    assert_allclose(read_map(path, length_unit="mm").pixel, (1.5e-3, 2.5e-3))


def test_several_value_columns_beside_an_index_and_remarks(write, field):
    rows = [f"{i * 7 + j},12:00,{j},{i},{-v},{v},ok" for (i, j), v in np.ndenumerate(field)]
    path = write("\n".join([",time,x,y,Bx (G),Bz (G),remark", *rows]))
    with pytest.raises(InputError, match=r"columns: 'Bx \(G\)', 'Bz \(G\)'\. .*--channel"):
        read_map(path)
    assert_allclose(read_map(path, channel="bz").field, field * 1e-4)


@pytest.mark.parametrize("word", ["", "NaN", "nan", "N/A", "#N/A", "-", "inf"])
@pytest.mark.parametrize("place", [(0, 0), (2, 0), (5, 6)])
def test_missing_cells(write, field, word, place):
    field[place] = np.nan
    for text in (matrix(field), columns(field)):
        assert_array_equal(read_map(write(text.replace("nan", word)), unit="T").field, field)


@pytest.mark.parametrize("corner", ["", "y (um) \\ x (um)", "Bz"])
def test_matrix_bordered_by_coordinates(write, field, corner):
    rows = [[corner, *range(0, 14, 2)], *([15 - 3 * i, *row] for i, row in enumerate(field))]
    result = read_map(write(matrix(rows)), length_unit=None if "um" in corner else "um")
    assert_array_equal(result.field, field[::-1])
    assert_allclose(result.pixel, (2e-6, 3e-6))


def test_a_border_with_a_number_in_its_corner_needs_saying(write, field):
    path = write(matrix([[0, *range(7)], *([i, *row] for i, row in enumerate(field))]))
    with pytest.raises(InputError, match="--layout bordered"):
        read_map(path)
    assert_array_equal(read_map(path, layout="bordered").field, field)


def test_a_plane_is_not_taken_for_coordinates(write):
    plane = np.arange(42.0).reshape(6, 7)
    assert_array_equal(read_map(write(matrix(plane))).field, plane)
    with pytest.raises(InputError, match="--layout"):
        read_map(write(matrix(plane).removeprefix("0.0")))


def test_settings_above_a_matrix(write, field):
    result = read_map(write("# Bz (uT)\n# Pixel size (um): 2\n# Standoff = 1 um\n" + matrix(field)))
    assert_allclose(result.field, field * 1e-6)
    assert (result.pixel, result.height) == ((2e-6, 2e-6), 1e-6)
    assert read_map(write("# Applied field (mT): 20\n" + matrix(field))).unit is None
    assert read_map(write("# Pixel size (um): 2,3\n" + matrix(field))).pixel is None
    german = "# Pixel size (um): 2,3\n" + RESAVES["decimal commas"](matrix(field))
    assert read_map(write(german)).pixel == (2.3e-6, 2.3e-6)
    gwyddion = read_map(write("# Width: 7 µm\n# Height: 12 µm\n# Value units: T\n" + matrix(field)))
    assert_array_equal(gwyddion.field, field[::-1])
    assert_allclose(gwyddion.pixel, (1e-6, 2e-6))
    qudi = read_map(write("#X image range (m): 6e-6\n#Y image range: 1e-5\n" + matrix(field)))
    assert_allclose(qudi.pixel, (1e-6, 2e-6))


def test_a_comma_that_may_group_thousands(write):
    path = write("1,234\t5,678\n9,100\t2,500\n")
    with pytest.raises(InputError, match=r"'1,234' on line 1.*--decimal"):
        read_map(path)
    assert read_map(path, decimal=",").field[0, 0] == 1.234
    assert read_map(path, decimal=".").field[0, 0] == 1234
    assert read_map(write("1.234;5,5\n1.000,5;2\n")).field.tolist() == [[1234, 5.5], [1000.5, 2]]


@pytest.mark.parametrize("delimiter", ["\t", ";"])
def test_spaces_that_group_thousands(write, delimiter):
    path = write("1 234,5|2\xa0345,5\n3 456,5|7 100\n".replace("|", delimiter))
    assert read_map(path).field.tolist() == [[1234.5, 2345.5], [3456.5, 7100]]


def test_commas_as_both_separators_and_decimal_marks(write, field):
    path = write(matrix(field, "{:.4f}").replace(".", ","))
    with pytest.raises(InputError, match="--decimal"):
        read_map(path)
    assert_array_equal(read_map(path, decimal=",").field, field)


def test_an_empty_row_inside_a_matrix(write, field):
    path = write(after_third_line(",,,,,,")(matrix(field)))
    with pytest.raises(InputError, match=r"Line 4 .*--empty-rows"):
        read_map(path)
    assert_array_equal(read_map(path, empty_rows="skip").field, field)
    assert_array_equal(read_map(path, empty_rows="missing").field, np.insert(field, 3, np.nan, 0))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: "over,over,over,over,over,1,2\n" + t, "'over' on line 1"),
        (lambda t: t.replace(",", "\t\t"), "Every second column"),
        (lambda t: "1,25,2,75\n3,125,4,5\n" * 3, "--decimal"),
        (lambda t: t[:-25], "Line 6 has . cells"),
        (lambda t: "7,6\n" + t, "Line 1 has 2 cells.*--skip-rows"),
        (lambda t: "abc" + t, "on line 1, column 1, is not a number"),
        (lambda t: t.replace(",", ",1_0", 1), "on line 1, column 2, is not a number"),
        (after_third_line("1,2,oops,4,5,6,7"), "'oops' on line 4, column 3"),
        (after_third_line("paused"), "Line 4 has 1 cell"),
        (lambda t: t + "\n" + t, "2 blocks of 6 rows"),
        (lambda t: t[:40] + "\0\0\0" + t[40:], "corrupt"),
        (lambda t: t.split("\n")[0], "single row"),
        (lambda t: "only words\n", "no table of numbers"),
        (lambda t: "", "empty"),
    ],
)
def test_damaged_matrices_are_refused(write, field, change, message):
    with pytest.raises(InputError, match=message):
        read_map(write(change(matrix(field))))


def test_skip_rows_and_encoding(write, field):
    assert_array_equal(read_map(write("7,6\n" + matrix(field)), skip_rows=1).field, field)
    path = write(columns(field).encode("cp850"))
    assert read_map(path).pixel is None
    assert_allclose(read_map(path, encoding="cp850").pixel, (1.5e-6, 2.5e-6))


@seeded
@given(
    shape=st.tuples(st.integers(2, 8), st.integers(3, 8)),
    seed=st.integers(0, 1000),
    scale=st.sampled_from([1e-9, 1.0, 1e3, 1e7]),
    form=st.sampled_from(["{}", "{:.6e}", "{:+.5G}", "{:.4f}"]),
    resave=st.sampled_from(sorted(RESAVES)),
    as_columns=st.booleans(),
)
def test_any_map_reads_back_or_is_refused(
    tmp_path_factory, shape, seed, scale, form, resave, as_columns
):
    field = np.random.default_rng(seed).normal(scale=scale, size=shape)
    cells = np.vectorize(form.format)(field)
    content = RESAVES[resave](columns(cells) if as_columns else matrix(cells))
    path = tmp_path_factory.getbasetemp() / "property.txt"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    try:
        result = read_map(path, unit="T").field
    except InputError as error:
        result = str(error)
    if isinstance(result, str):
        assert "(--" in result
        assert not as_columns
    else:
        assert_array_equal(result, cells.astype(float))


@seeded
@given(st.text('0123456789.,;- \t\n"#exy', max_size=60))
def test_junk_gives_a_map_or_a_named_cause(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "junk.txt"
    path.write_text(text)
    try:
        outcome = read_map(path).describe()
    except InputError as error:
        outcome = str(error)
    assert "Error" not in outcome
