import struct
import subprocess
import sys
import tracemalloc
import zlib

import gsffile
import h5py
import imagecodecs
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
import tifffile
import xarray as xr
from gwyfile.objects import GwyContainer, GwyDataField
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from savart import InputError
from savart.io import count_frames, read_map

# Each writer saves a map in mT, with pixels of 2 µm × 3 µm, in its format's own conventions.


def axes(field):
    return 2.0 * np.arange(field.shape[-1]), 3.0 * np.arange(field.shape[-2])


def npz(path, field):
    x, y = axes(field)
    np.savez_compressed(path, xs=x, ys=y[::-1], data=field[::-1], units="mT", length_units="um")


def npz_meshgrid(path, field):
    x, y = np.meshgrid(*axes(field), indexing="ij")
    np.savez(path, X_um=x, Y_um=y, Bz_mT=field.T)


def npz_vectors(path, field):
    x, y = np.meshgrid(*axes(field))
    np.savez(path, x_um=x.ravel(), y_um=y.ravel(), Bz_mT=field.ravel())


def imagej(path, field):
    metadata = {"unit": "\\u00B5m", "vunit": "mT"}
    picture = field[::-1].astype("f4")
    tifffile.imwrite(path, picture, imagej=True, resolution=(1 / 2, 1 / 3), metadata=metadata)


def mat(path, field):
    x, y = axes(field)
    scan = {"x": x, "y": y, "length_unit": "um", "maps": {"Bz": field, "unit": "mT"}}
    scipy.io.savemat(path, {"run": {"scan": scan}, "gain": 3.0}, do_compression=True)


def mat73(path, field):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["scan/Bz"] = field.T
        x, y = axes(np.atleast_3d(field)[..., 0])
        file["scan/x_um"], file["scan/y_um"] = x[:, None], y[:, None]
        file["scan/unit"] = np.array([[ord("m")], [ord("T")]], "u2")
        file["scan/unit"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def hdf5(path, field):
    with h5py.File(path, "w") as file:
        file.create_dataset("scan/Bz", data=field, compression="gzip").attrs["units"] = "mT"
        file["a type"], file["nothing"] = np.dtype("f4"), h5py.Empty("f4")
        file.attrs["pixel_size_um"] = (2.0, 3.0)


def labelled(field):
    x, y = axes(field)
    coords = {"x": ("x", x, {"units": "um"}), "y": ("y", y, {"units": "um"})}
    dims = ("time", "y", "x")[-field.ndim :]
    return xr.DataArray(field, coords, dims, name="Bz", attrs={"units": "mT"})


def netcdf4(path, field):
    labelled(field).sortby("x", ascending=False).T.to_netcdf(path, engine="h5netcdf")


def netcdf3(path, field):
    labelled(field).sortby("y", ascending=False).T.to_netcdf(path, engine="scipy")


def gwy(path, field, titles=("Bz",)):
    contents = GwyContainer()
    for number, title in enumerate(titles):
        size = 2e-6 * field.shape[1], 3e-6 * field.shape[0]
        values = field[::-1] * 1e-3 * (number + 1)
        contents[f"/{number}/data"] = GwyDataField(values, *size, si_unit_xy="m", si_unit_z="T")
        contents[f"/{number}/data/title"] = title
    contents.tofile(str(path))


def gsf(path, field):
    rows, columns = field.shape
    header = (
        f"Gwyddion Simple Field 1.0\nXRes = {columns}\nYRes = {rows}\nXReal = {2e-6 * columns}\n"
        f"YReal = {3e-6 * rows}\nXYUnits = m\nZUnits = T\nTitle = Bz\n"
    ).encode()
    values = (field[::-1] * 1e-3).astype("<f4")
    path.write_bytes(header + bytes(4 - len(header) % 4) + values.tobytes())


def sxm(path, field, scan="down", direction="forward"):
    rows, columns = field.shape
    header = (
        f":NANONIS_VERSION:\n2\n:SCANIT_TYPE:\n  FLOAT  MSBFIRST\n:SCAN_PIXELS:\n{columns} {rows}\n"
        f":SCAN_RANGE:\n{2e-6 * columns} {3e-6 * rows}\n:SCAN_DIR:\n{scan}\n:COMMENT:\n\n"
        f":DATA_INFO:\n\tChannel\tName\tUnit\tDirection\n\t1\tBz\tmT\t{direction}\n\n"
        ":SCANIT_END:\n\n\n\x1a\x04"
    )
    forward = field[::-1] if scan == "down" else field
    blocks = [forward, forward[:, ::-1]] if direction == "both" else [forward]
    path.write_bytes(header.encode() + np.array(blocks, ">f4").tobytes())


def xlsx(path, field):
    book = openpyxl.Workbook()
    book.create_sheet("Empty")
    for row in (["My scan"], [], [None, "x (µm)", "y (µm)", "Bz (mT)"]):
        book.active.append(row)
    for (i, j), value in np.ndenumerate(field):
        book.active.append([None, 2 * j, 3 * i, value])
    book.save(path)


def npy(path, field):
    np.save(path, field)


def png(path, field):
    Image.fromarray(np.abs(field).astype("u2")).save(path)


CALIBRATED = [
    (npz, "a.npz"),
    (npz_meshgrid, "a.npz"),
    (npz_vectors, "a.npz"),
    (imagej, "a.tif"),
    (mat, "a.mat"),
    (mat73, "a.mat"),
    (hdf5, "a.h5"),
    (netcdf4, "a.nc"),
    (netcdf3, "a.nc"),
    (gwy, "a.gwy"),
    (gsf, "a.gsf"),
    (sxm, "a.sxm"),
    (xlsx, "a.xlsx"),
]
EVERY = [*CALIBRATED, (npy, "a.npy"), (png, "a.png")]


@pytest.mark.parametrize("columns", [6, 7])
@pytest.mark.parametrize(("writer", "name"), CALIBRATED)
def test_every_format_gives_the_same_map(tmp_path, field, writer, name, columns):
    writer(tmp_path / name, field[:, :columns])
    path = (tmp_path / name).rename(tmp_path / "no suffix")
    result = read_map(path)
    assert_allclose(result.field, field[:, :columns] * 1e-3, rtol=1e-6)
    assert_allclose(result.pixel, (2e-6, 3e-6))
    assert (result.unit, result.field.dtype, count_frames(path)) == ("T", np.float64, 1)


@pytest.mark.parametrize(("writer", "name"), EVERY)
def test_truncated_files_are_refused(tmp_path, field, writer, name):
    path = tmp_path / name
    writer(path, field)
    data = path.read_bytes()
    for size in (7, len(data) // 2, len(data) - 21):
        path.write_bytes(data[:size])
        with pytest.raises(InputError, match="corrupt"):
            read_map(path)


@pytest.mark.parametrize(("writer", "name"), EVERY)
def test_the_size_limit_is_exact(tmp_path, field, writer, name):
    writer(tmp_path / name, field)
    assert read_map(tmp_path / name, max_pixels=42).field.size == 42
    with pytest.raises(InputError, match="--max-pixels"):
        read_map(tmp_path / name, max_pixels=41)


def peak_bytes(action):
    action()  # Imports do not count.
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("writer", "name"),
    [
        (writer, name)
        for writer, name in EVERY
        if writer in (npz, imagej, mat, mat73, hdf5, netcdf3, gwy, gsf, npy, png)
    ],
)
def test_large_maps_are_refused_before_they_are_loaded(tmp_path, writer, name):
    writer(tmp_path / name, np.zeros((1000, 1000)))

    def refuse():
        with pytest.raises(InputError, match="1000 × 1000"):
            read_map(tmp_path / name, max_pixels=10_000)

    assert peak_bytes(refuse) < 1e6


def test_the_default_limit(write):
    header = b"IHDR" + struct.pack(">IIBBBBB", 8193, 8192, 8, 0, 0, 0, 0)
    start = b"\x89PNG\r\n\x1a\n\0\0\0\r" + header + struct.pack(">I", zlib.crc32(header))
    with pytest.raises(InputError, match="8192 × 8193"):
        read_map(write(start, "a.png"))


STACKS = {
    "a.npy": np.save,
    "fortran.npy": lambda path, stack: np.save(path, np.asfortranarray(stack)),
    "a.npz": lambda path, stack: np.savez(path, stack),
    "a.tif": lambda path, stack: tifffile.imwrite(path, stack[:, ::-1]),
    "one page.tif": lambda path, stack: tifffile.imwrite(
        path, stack[:, ::-1].astype("f4"), imagej=True, truncate=True, metadata={"axes": "TYX"}
    ),
    "a.h5": hdf5,
    "3.nc": netcdf3,
    "4.nc": netcdf4,
    "73.mat": lambda path, stack: mat73(path, np.moveaxis(stack, 0, -1)),
    "5.mat": lambda path, stack: scipy.io.savemat(path, {"B": np.moveaxis(stack, 0, -1)}),
}


@pytest.mark.parametrize("name", STACKS)
def test_one_frame_of_a_stack(tmp_path, name):
    stack = np.random.default_rng(0).integers(1000, size=(60, 64, 80)).astype(float)
    path = tmp_path / name
    STACKS[name](path, stack)
    assert count_frames(path) == 60
    assert_array_equal(read_map(path, frame=2, unit="T").field, stack[2])
    for frame in (None, 60, -1):
        with pytest.raises(InputError, match=r"--frame\) from 0 to 59"):
            read_map(path, frame=frame)
    if name not in ("5.mat", "a.npz"):  # Neither lets a reader jump to a frame.
        assert peak_bytes(lambda: read_map(path, frame=59)) < stack.nbytes / 3


def test_frame_axis_follows_the_option_or_the_coordinates(tmp_path, field):
    stack = np.stack([field, 2 * field], axis=-1)
    np.save(tmp_path / "a.npy", stack)
    assert_array_equal(read_map(tmp_path / "a.npy", frame=1, frame_axis=2).field, 2 * field)
    np.savez(tmp_path / "a.npz", b=stack, x=np.arange(7), y=np.arange(6))
    assert_array_equal(read_map(tmp_path / "a.npz", frame=1).field, 2 * field)


def test_several_arrays_need_a_channel(tmp_path, field):
    scipy.io.savemat(tmp_path / "a.mat", {"s": {"Bx": -field, "Bz": field}})
    with pytest.raises(InputError, match=r"'s/Bx', 's/Bz'.*channel= \(--channel\)"):
        read_map(tmp_path / "a.mat")
    for channel in ("s.Bz", "s/Bz", "bz", 1):
        assert_array_equal(read_map(tmp_path / "a.mat", channel=channel).field, field)
    gwy(tmp_path / "a.gwy", field, titles=("B", "B"))
    with pytest.raises(InputError, match="No single channel"):
        read_map(tmp_path / "a.gwy", channel="B")
    assert_allclose(read_map(tmp_path / "a.gwy", channel=1).field, field * 2e-3)


def test_a_title_does_not_make_text_a_matlab_file(tmp_path, field):
    np.savetxt(tmp_path / "a.txt", field, header="MATLAB export", comments="")
    assert_array_equal(read_map(tmp_path / "a.txt").field, field)


def test_matlab_cells_and_sparse_arrays(tmp_path, field):
    cell = np.empty(2, object)
    cell[0], cell[1] = -field, field
    scipy.io.savemat(tmp_path / "5.mat", {"c": cell, "s": scipy.sparse.csc_array(field)})
    assert_array_equal(read_map(tmp_path / "5.mat", channel="s").field, field)
    mat73(tmp_path / "73.mat", field)
    with h5py.File(tmp_path / "73.mat", "r+") as file:
        parts = [file.create_dataset(f"#refs#/{i}", data=v.T).ref for i, v in enumerate(cell)]
        file.create_dataset("c", data=[parts], dtype=h5py.ref_dtype)
    for name in ("5.mat", "73.mat"):
        assert_array_equal(read_map(tmp_path / name, channel="c/2").field, field)


def test_other_units_and_the_height_are_kept(tmp_path, field):
    np.savez(tmp_path / "a.npz", data=field, units="Phi_0 / A", standoff=1.5, length_units="um")
    result = read_map(tmp_path / "a.npz")
    assert_array_equal(result.field, field)
    assert (result.unit, result.height) == ("Phi_0 / A", 1.5e-6)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"b": np.ones((3, 4), object)}, "never unpickled"),
        ({"b": np.full((3, 4), 1 + 1e-6j)}, "complex"),
        ({"b": np.ones(5)}, "no map"),
        ({"b": np.full((3, 4), np.nan)}, "Every value is missing"),
        ({"b": np.ones((3, 4)), "x": np.arange(5), "y": np.arange(3)}, "do not fit"),
        ({"b": np.ones((3, 4)), "x": np.arange(4)}, "x only"),
    ],
)
def test_arrays_that_are_no_map(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read_map(tmp_path / "a.npz")


def test_a_complex_matlab_array_on_a_mesh_is_refused(tmp_path, field):
    x, y = np.meshgrid(*axes(field))
    scipy.io.savemat(tmp_path / "a.mat", {"B": field + 1j, "X": x, "Y": y})
    with pytest.raises(InputError, match="values are complex"):
        read_map(tmp_path / "a.mat")


def test_a_length_of_nan_is_not_stated(tmp_path, field):
    np.savez(tmp_path / "a.npz", b=field, standoff=np.nan, pixel=np.nan, length_unit="um")
    result = read_map(tmp_path / "a.npz")
    assert (result.height, result.pixel) == (None, None)


@pytest.mark.parametrize(("mark", "missing"), [(-9999, []), (np.nan, []), (255, [255])])
def test_a_mark_for_missing_values_matches_only_itself(tmp_path, mark, missing):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["b"] = np.arange(256, dtype="u1").reshape(16, 16)
        file["b"].attrs["missing_value"] = mark
    assert_array_equal(np.flatnonzero(np.isnan(read_map(tmp_path / "a.h5").field)), missing)


def test_hdf5_never_opens_another_file(tmp_path, field):
    hdf5(tmp_path / "other.h5", field)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["linked"] = h5py.ExternalLink(tmp_path / "other.h5", "scan/Bz")
    with pytest.raises(InputError, match="no map"):
        read_map(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("b", data=field, external=str(tmp_path / "values.bin"))
    with pytest.raises(InputError, match="other files"):
        read_map(tmp_path / "a.h5")


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_packed_netcdf(tmp_path, field, engine):
    field[1, 2] = np.nan
    packing = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 5.0, "_FillValue": -32768}
    labelled(field).to_netcdf(tmp_path / "a.nc", engine=engine, encoding={"Bz": packing})
    assert_allclose(read_map(tmp_path / "a.nc").field, field * 1e-3, atol=1e-5)


def test_gsf_as_gsffile_writes_it_with_any_title(tmp_path, field):
    values = field.astype("f4")
    header = {"XReal": 2e-6 * field.shape[1], "YReal": 3e-6 * len(field), "XYUnits": "m"}
    gsffile.write_gsf(tmp_path / "a.gsf", values[::-1], header | {"Title": "B:5 mT"})
    (tmp_path / "a.gsf").write_bytes((tmp_path / "a.gsf").read_bytes().replace(b"B:5", b"B=5"))
    found = read_map(tmp_path / "a.gsf", channel="B=5 mT")
    assert_array_equal(found.field, values)
    assert_allclose(found.pixel, (2e-6, 3e-6))


@pytest.mark.parametrize("scan", ["up", "down"])
@pytest.mark.parametrize("channel", ["Bz forward", "Bz backward"])
def test_nanonis_directions(tmp_path, field, scan, channel):
    sxm(tmp_path / "a.sxm", field, scan, "both")
    assert_allclose(read_map(tmp_path / "a.sxm", channel=channel).field, field * 1e-3, rtol=1e-6)


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw", "packbits", "tiff_adobe_deflate"])
@pytest.mark.parametrize("dpi", [72, 96, 300])
def test_a_plain_tiff_is_flipped_and_has_no_pixel(tmp_path, field, compression, dpi):
    counts = np.abs(100 * field).astype("u2")
    Image.fromarray(counts).save(tmp_path / "a.tif", compression=compression, dpi=(dpi, dpi))
    result = read_map(tmp_path / "a.tif", unit="10uT")
    assert_allclose(result.field, counts[::-1] * 1e-5)
    assert (result.pixel, result.flipped) == (None, True)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_tiff_orientation_matches_a_viewer(tmp_path, field, orientation):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, field.astype("f4"), extratags=[(274, "H", 1, orientation)])
    with path.open("rb") as file, Image.open(file) as seen:
        assert_array_equal(read_map(path).field, np.array(seen)[::-1])


def test_tiff_calibrations(tmp_path, field):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, field, resolution=(5000, 2500), resolutionunit="CENTIMETER")
    assert_allclose(read_map(path).pixel, (2e-6, 4e-6))
    tifffile.imwrite(path, field, ome=True, metadata={"PhysicalSizeX": 2, "PhysicalSizeY": 4})
    assert_allclose(read_map(path).pixel, (2e-6, 4e-6))
    tifffile.imwrite(path, field.astype("i2"), imagej=True, metadata={"cf": 0, "c0": 5, "c1": 2})
    assert_array_equal(read_map(path).field, 5 + 2 * field.astype("i2")[::-1])


def test_the_channels_of_a_hyperstack_are_no_frames(tmp_path):
    stack = np.arange(5 * 2 * 42, dtype="u2").reshape(5, 2, 6, 7)
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, metadata={"axes": "TCYX"})
    with pytest.raises(InputError, match="--channel"):
        count_frames(tmp_path / "a.tif")
    assert_array_equal(read_map(tmp_path / "a.tif", channel=1, frame=3).field, stack[3, 1, ::-1])


def test_frames_stored_as_colour_planes(tmp_path, field):
    stack = np.stack([field, 2 * field, 3 * field, 4 * field])
    tifffile.imwrite(tmp_path / "a.tif", stack, photometric="rgb", planarconfig="separate")
    assert count_frames(tmp_path / "a.tif") == 4
    assert_array_equal(read_map(tmp_path / "a.tif", frame=3).field, 4 * field[::-1])


def test_thumbnails_are_no_frames_and_are_looked_for_once(tmp_path, field, monkeypatch):
    path = tmp_path / "a.tif"
    for frames in (1, 2, 3):
        tifffile.imwrite(path, frames * field, append=True, metadata=None)
        tifffile.imwrite(path, field[::2, ::2], append=True, metadata=None, subfiletype=1)
        assert count_frames(path) == frames
    monkeypatch.delattr(tifffile.TiffPage, "is_reduced")
    assert_array_equal(read_map(path, frame=2).field, 3 * field[::-1])


def test_a_truncated_stack_is_not_a_shorter_stack(tmp_path, field):
    path = tmp_path / "a.tif"
    for _ in range(6):
        tifffile.imwrite(path, field, append=True, metadata=None)
    assert count_frames(path) == 6
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="truncated"):
        count_frames(path)


def test_colour_pictures(write):
    colours = np.random.default_rng(0).integers(1, 65535, size=(6, 7, 4), dtype="u2")
    colours[0, 0, 3] = 0
    path = write(imagecodecs.png_encode(colours), "a.png")
    with pytest.raises(InputError, match="red, green, blue"):
        read_map(path)
    expected = np.where(colours[..., 3], colours[..., 1], np.nan)[::-1]
    assert_array_equal(read_map(path, channel="green").field, expected)


def test_only_the_chosen_sheet_counts_for_the_limit(tmp_path, field):
    xlsx(tmp_path / "a.xlsx", field)
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    log = book.create_sheet("Log")
    log["A1"] = log["A1000"] = 1
    book.save(tmp_path / "a.xlsx")
    assert read_map(tmp_path / "a.xlsx", channel="Sheet", max_pixels=42).field.size == 42
    with pytest.raises(InputError, match="--max-pixels"):
        count_frames(tmp_path / "a.xlsx", channel="Log", max_pixels=42)


def test_sheets_of_a_workbook(tmp_path, field):
    field[2, -1] = np.nan
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("Map")
    for row in field:
        sheet.append([None if np.isnan(value) else value for value in row])
    book.save(tmp_path / "a.xlsx")
    assert_array_equal(read_map(tmp_path / "a.xlsx").field, field)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="'Sheet', 'Map'"):
        read_map(tmp_path / "a.xlsx")
    assert_array_equal(read_map(tmp_path / "a.xlsx", channel="Map").field, field)


@pytest.mark.parametrize(("writer", "module"), [(hdf5, "h5py"), (xlsx, "openpyxl")])
def test_a_missing_reader_names_the_extra(tmp_path, field, monkeypatch, writer, module):
    writer(tmp_path / "map", field)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r'pip install "\.\[formats\]"'):
        read_map(tmp_path / "map")


def test_readers_load_only_when_needed(tmp_path, field):
    np.save(tmp_path / "a.npy", field)
    code = "import sys, savart; savart.read_map(sys.argv[1]); print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", code, tmp_path / "a.npy"], text=True)
    assert not {"h5py", "matplotlib", "openpyxl", "pint", "scipy", "tifffile"} & {*output.split()}
