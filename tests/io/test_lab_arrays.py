"""Named arrays, pictures and workbooks as labs store them."""

import json
import struct

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from savart import InputError
from savart.io import read_map

# Each writer saves a map in mT, with pixels of 2 µm × 3 µm.


def meshes(field):
    return np.meshgrid(2.0 * np.arange(field.shape[1]), 3.0 * np.arange(len(field)), indexing="ij")


def boxed_meshes(path, field):
    x, y = ({"array": values, "unit": "um"} for values in meshes(field))
    scipy.io.savemat(path, {"X": x, "Y": y, "B": {"array": field.T, "unit": "mT"}}, appendmat=False)


def workspace_with_a_string(path, field):
    rounded = np.fft.ifft2(np.fft.fft2(field))
    scalars = {"units": "mT", "x_step_um": 2, "y_step_um": 3}
    scipy.io.savemat(path, {"Bz": rounded, **scalars}, appendmat=False)

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def matrix(array_class, *parts):
        return element(14, element(6, struct.pack("<II", array_class, 0)) + b"".join(parts))

    pointer = matrix(
        13, element(5, struct.pack("<II", 1, 1)), element(1, b""), element(6, bytes(4))
    )
    names = (element(1, name) for name in (b"note", b"MCOS", b"string"))
    path.write_bytes(path.read_bytes() + matrix(17, *names, pointer))


def json_with_metadata(path, field):
    about = {"units": "mT", "pixel_size": {"value": [2, 3], "unit": "um"}, "tags": ["a", 1]}
    path.write_text(json.dumps({"run": {"Bz": field.tolist(), "meta": about}}))


def json_records(path, field):
    rows = [{"x_um": 2 * j, "y_um": 3 * i, "Bz (mT)": v} for (i, j), v in np.ndenumerate(field)]
    path.write_text(json.dumps(rows))


def json_with_dims(path, field):
    sizes = {"x": 2, "y": 3, "unit": "um"}
    about = {"dims": ["x", "y"], "attrs": {"units": "mT"}, "step": sizes}
    path.write_text(json.dumps({"data": field.T.tolist(), **about}))


def hdf5_table(path, field):
    rows = [(2 * j, 3 * i, value) for (i, j), value in np.ndenumerate(field)]
    with h5py.File(path, "w") as file:
        file["scan"] = np.array(rows, [("x_um", "f8"), ("y_um", "f8"), ("Bz_mT", "f8")])


def qcodes_loop(path, field):
    x, y = meshes(field)
    arrays = {"mirror_x_set": (x[:, 0], "um"), "mirror_y_set": (y, "um"), "Bz": (field.T, "mT")}
    with h5py.File(path, "w") as file:
        for name, (values, unit) in arrays.items():
            column = file.create_dataset(f"Data Arrays/{name}", data=values.reshape(-1, 1))
            column.attrs.update(unit=unit, shape=values.shape, is_setpoint=str(name != "Bz"))
            column.attrs["set_arrays"] = np.array([*arrays][: values.ndim], "S")


def ome_with_entities(path, field):
    sizes = 'PhysicalSizeX="2" PhysicalSizeXUnit="&#181;m" '
    sizes += 'PhysicalSizeY="3" PhysicalSizeYUnit="&#xB5;m"'
    shape = 'SizeX="7" SizeY="6" SizeC="1" SizeZ="1" SizeT="1" DimensionOrder="XYCZT" Type="double"'
    xml = f"<OME><Image><Pixels {shape} {sizes}><TiffData/></Pixels></Image></OME>"
    tifffile.imwrite(path, field[::-1], description=xml, metadata=None)
    return {"unit": "mT"}


def imagej_with_a_bare_unit(path, field):
    metadata = {"unit": "um", "cf": 0, "vunit": "mT"}
    picture = np.float32(field[::-1])
    tifffile.imwrite(path, picture, imagej=True, resolution=(1 / 2, 1 / 3), metadata=metadata)


def nanonis(path, field, version, pixels, direction):
    header = (
        f":NANONIS_VERSION:\n{version}\n:SCANIT_TYPE:\nFLOAT MSBFIRST\n:ACQ_TIME:\nN/A\n"
        f":SCAN_PIXELS:\n{pixels}\n:SCAN_RANGE:\n14e-6 18e-6\n:SCAN_DIR:\nup\n:DATA_INFO:\n"
        f"\tChannel\tName\tUnit\tDirection\n\t1\tBz\tmT\t{direction}\n:SCANIT_END:\n\x1a\x04"
    )
    path.write_bytes(header.encode() + field.astype(">f4").tobytes())


def old_nanonis(path, field):
    nanonis(path, field, 1, "6 7", "forward")


def nanonis_slice(path, field):
    nanonis(path, field, 2, "7 6", "both")


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in (["x (um)", "y (um)", "Bz (mT)"], *rows):
        book.active.append(row)
    book.save(path)


def numbers_as_text(path, field):
    as_text = str.maketrans(".-", ",−")
    workbook(
        path, ([2 * j, 3.0 * i, str(v).translate(as_text)] for (i, j), v in np.ndenumerate(field))
    )


@pytest.mark.parametrize(
    "writer",
    [
        *(boxed_meshes, workspace_with_a_string, json_with_metadata, json_records, qcodes_loop),
        *(json_with_dims, hdf5_table),
        *(ome_with_entities, imagej_with_a_bare_unit, old_nanonis, nanonis_slice, numbers_as_text),
    ],
)
def test_each_style_is_read(tmp_path, field, writer):
    options = writer(tmp_path / "scan", field) or {}
    scan = read_map(tmp_path / "scan", **options)
    assert_allclose(scan.field, field * 1e-3, rtol=1e-6)
    assert_allclose(scan.pixel, (2e-6, 3e-6), rtol=1e-6)


def test_a_formula_without_a_result_is_named(tmp_path):
    workbook(tmp_path / "a.xlsx", ([n % 4, n // 4, "=1+1" if n == 5 else n % 3] for n in range(16)))
    with pytest.raises(InputError, match="formula in C7"):
        read_map(tmp_path / "a.xlsx")


def test_a_scalar_without_a_unit_is_shown_and_not_guessed(tmp_path, field):
    np.savez(tmp_path / "a.npz", Bz=field, unit="mT", step=2e-6, standoff=3e-6)
    scan = read_map(tmp_path / "a.npz")
    assert (scan.pixel, scan.height) == (None, None)
    assert all(part in scan.describe() for part in ("2e-06", "--pixel", "3e-06", "--height"))
    assert read_map(tmp_path / "a.npz", length_unit="m").height == 3e-6
    for step, pixel in ((2e-6, (2e-6, 2e-6)), (2, None)):  # Tesla shows SI, within reason.
        np.savez(tmp_path / "a.npz", Bz=field, unit="T", step=step)
        assert read_map(tmp_path / "a.npz").pixel == pixel


@pytest.mark.parametrize(
    ("attributes", "lost"),
    [
        ({}, [-32767]),
        ({"_FillValue": np.int16(7)}, [7]),
        ({"valid_range": np.int16([-100, 100])}, [-32767, 3000]),
        ({"valid_range": np.float32([0, 2])}, [-32767, 3000]),
    ],
)
def test_packed_netcdf_loses_only_what_is_marked(tmp_path, attributes, lost):
    counts = np.int16([[-32767, 50, 7], [3000, -100, 100]])
    with scipy.io.netcdf_file(tmp_path / "a.nc", "w") as file:
        file.createDimension("y", 2)
        file.createDimension("x", 3)
        variable = file.createVariable("Bz", "h", ("y", "x"))
        variable[:] = counts
        for name, value in ({"scale_factor": 0.01, "add_offset": 1.0} | attributes).items():
            setattr(variable, name, value)
    assert_array_equal(np.isnan(read_map(tmp_path / "a.nc").field), np.isin(counts, lost))


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"a": [[1, 2], [3, 4], [5]]}', "differ in length"), ('{"a": [[1, 2], [3', "no valid JSON")],
)
def test_damaged_json_is_named(write, text, message):
    with pytest.raises(InputError, match=message):
        read_map(write(text))
