import csv
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import tifffile
import xarray
from result_cases import (
    bar_and_magnet,
    plain_result,
    scattered_magnet_result,
    scattered_result,
    two_component_result,
    two_part_result,
)

from savart import InputError, read_map
from savart.io.results._spreadsheet import write_table

SUFFIXES = [".mat", ".tif", ".csv", ".nc"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_export_reads_back_with_its_orientation_and_pixel(suffix, tmp_path):
    result, path = plain_result(), tmp_path / f"result{suffix}"
    result.export(path)
    scan = read_map(path, channel=0 if suffix == ".tif" else "jx")
    np.testing.assert_allclose(scan.field, result.jx, rtol=1e-6 if suffix == ".tif" else 1e-15)
    assert scan.pixel == pytest.approx(result.pixel, rel=1e-6)
    if suffix == ".tif":
        with tifffile.TiffFile(path) as tiff:
            assert tiff.imagej_metadata["Labels"][0] == "jx (A/m)"
            assert "(-5e-06, 3e-06)" in tiff.imagej_metadata["Info"]
    else:
        assert scan.unit == "A/m"
        assert scan.origin == pytest.approx(result.setup.origin, rel=1e-9)
    with pytest.raises(InputError, match="overwrite"):
        result.export(path)


@pytest.mark.parametrize("make", [two_component_result, scattered_result])
def test_components_and_points_are_exported(make, tmp_path):
    result = make()
    for suffix in SUFFIXES:
        result.export(tmp_path / f"r{suffix}")
    with xarray.open_dataset(tmp_path / "r.nc") as dataset:
        xarray.testing.assert_equal(dataset, result.to_xarray())
        assert dataset.field.dims[0] == ("component" if result.points is None else "point")
    stored = scipy.io.loadmat(tmp_path / "r.mat", squeeze_me=True)
    np.testing.assert_array_equal(stored["predicted"], result.predicted)
    np.testing.assert_array_equal(read_map(tmp_path / "r.csv", channel="jy").field, result.jy)


def test_the_dataset_is_a_copy_with_coordinates_and_units():
    result = plain_result()
    dataset = replace(result, setup=replace(result.setup, thickness=1e-7)).to_xarray()
    assert dataset.jy.sel(x=result.x[7], y=result.y[9]) == result.jy[9, 7]
    units = [dataset[name].attrs["units"] for name in ("x", "j", "g", "field")]
    assert units == ["m", "A/m^2", "A/m", "T"]
    assert not np.shares_memory(dataset.jx.values, result.jx)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_any_unit_and_warning_can_be_written(suffix, tmp_path):
    setup = replace(plain_result().setup, unit="Φ₀\n=1+1")
    path = tmp_path / f"r{suffix}"
    replace(plain_result(), setup=setup, warnings=("λ is small",)).export(path)
    scan = read_map(path, channel=0 if suffix == ".tif" else "jx")
    np.testing.assert_allclose(scan.field, plain_result().jx, rtol=1e-6)


def test_text_never_becomes_a_formula(tmp_path):
    write_table(tmp_path / "t.csv", ["=A1", "a;@b"], [["\t-1+1", -1.5], ["x\n+y", None]])
    with (tmp_path / "t.csv").open() as file:
        assert list(csv.reader(file)) == [["'=A1", "a;'@b"], ["'-1+1", "-1.5"], ["x +y", ""]]


def test_an_unknown_suffix_and_a_missing_extra_are_named(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"\.mat, \.tif"):
        plain_result().export(tmp_path / "r.xls")
    monkeypatch.setitem(sys.modules, "h5netcdf", None)
    with pytest.raises(InputError, match="formats"):
        plain_result().export(tmp_path / "r.nc")


def header_of(path):
    with path.open(encoding="utf-8") as file:
        return [label.split()[0] for label in next(csv.reader(file))]


def test_one_plain_layer_keeps_its_columns(tmp_path):
    plain_result().export(tmp_path / "r.csv")
    names = "jx jy j g field predicted residual rejected clipped sample noise_map"
    assert header_of(tmp_path / "r.csv") == ["x", "y", *names.split()]
    assert " ".join(plain_result().to_xarray()) == names


def test_each_part_is_exported_with_its_place_and_its_numbers(tmp_path):
    result = two_part_result()
    device, magnet, _, geometry = bar_and_magnet()
    for suffix in SUFFIXES:
        result.export(tmp_path / f"r{suffix}")
    with xarray.open_dataset(tmp_path / "r.nc") as dataset:
        xarray.testing.assert_equal(dataset, result.to_xarray())
        assert dataset.part0_contact_currents.sel(part0_contact=2) == pytest.approx(-1e-3, rel=0.03)
        np.testing.assert_array_equal(dataset.part0_contacts, device.contacts)
        np.testing.assert_array_equal(dataset.part1_sample, magnet.sample)
        np.testing.assert_allclose(dataset.heights, geometry["height"])
        assert magnet.error(dataset.part1_m.values) < 0.2
        assert dataset.part1_m.attrs == {"units": "A/m", "comment": "M along (0.6, 0.8, 0)"}
    stored = scipy.io.loadmat(tmp_path / "r.mat", squeeze_me=True)
    assert (stored["part1_depth"], stored["part1_thickness"]) == (5e-7, 1e-8)
    np.testing.assert_allclose(stored["part1_moment_vector"], magnet.moment_vector, rtol=0.1)
    with tifffile.TiffFile(tmp_path / "r.tif") as tiff:
        assert "part1_direction (1) = [0.6, 0.8, 0.0]" in tiff.imagej_metadata["Info"]
    for suffix in (".csv", ".mat", ".nc"):
        scan = read_map(tmp_path / f"r{suffix}", channel="part0_jx")
        np.testing.assert_array_equal(scan.field, result.parts[0].jx)


def test_a_single_part_needs_no_prefix(tmp_path):
    currents, magnet = two_part_result().parts
    currents.export(tmp_path / "j.csv")
    assert header_of(tmp_path / "j.csv")[2:] == ["jx", "jy", "j", "g", "sample", "contacts"]
    assert magnet.to_xarray().depth == 5e-7
    result = scattered_magnet_result()
    result.export(tmp_path / "m.csv")
    assert header_of(tmp_path / "m.csv")[2:] == ["m", "sample"]
    dataset = result.to_xarray()
    np.testing.assert_array_equal(dataset.m, result.magnetisation("A/m").values)
    assert dataset.attrs["thickness"] == 1e-8
