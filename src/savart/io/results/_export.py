"""A result's maps, with coordinates and units, for other programs."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import tifffile

from savart import __version__
from savart._errors import InputError
from savart._types import Array
from savart.imaging.readout._reconstruction import Reconstruction
from savart.imaging.readout._summary import figures_of
from savart.io._atomic import atomic_write
from savart.io._request import need
from savart.io.results._spreadsheet import write_table

_GRID = ("y", "x")
_ASCII = str.maketrans({"²": "^2", "×": "*", "·": "*"})


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    values: Array
    unit: str


def export(result: Reconstruction, path: str | os.PathLike[str], *, overwrite: bool) -> None:
    write = writer_for(Path(path).suffix)
    with atomic_write(path, overwrite=overwrite) as temporary:
        write(result, temporary)


def writer_for(suffix: str) -> Callable[[Reconstruction, Path], None]:
    """The writer of a format, once it is sure that its libraries are there."""
    writers = {".mat": _write_mat, ".tif": _write_tiff, ".csv": _write_csv, ".nc": _write_netcdf}
    writer = writers.get(suffix.lower().replace(".tiff", ".tif"))
    if writer is None:
        raise InputError(f"Cannot export to {suffix!r}; choose one of {', '.join(writers)}.")
    if writer is _write_netcdf:
        for module in ("xarray", "h5netcdf"):
            need(module, "netCDF", doing="Writing")
    return writer


def to_dataset(result: Reconstruction) -> Any:
    xarray = need("xarray", "a dataset", doing="Making")
    coordinates, maps = (
        {name: (v.dimensions, v.values.copy(), {"units": v.unit}) for name, v in group.items()}
        for group in (_coordinates(result), _maps(result))
    )
    return xarray.Dataset(maps, coordinates, _attributes(result))


def _coordinates(result: Reconstruction) -> dict[str, Variable]:
    found = {"x": Variable(("x",), result.x, "m"), "y": Variable(("y",), result.y, "m")}
    if result.points is not None:
        for name, values in zip("xyz", result.points.T, strict=False):
            found[f"point_{name}"] = Variable(("point",), values, "m")
    axes = result.setup.axis
    for name, values in zip("xyz", axes.T, strict=True):
        found[f"axis_{name}"] = Variable(("component",) * (axes.ndim - 1), np.array(values), "1")
    return found


def _maps(result: Reconstruction) -> dict[str, Variable]:
    units = {name: unit.translate(_ASCII) for name, unit in result.units.items()}
    place = _GRID if result.points is None else ("point",)
    readings = ("component",) * (result.field.ndim - len(place)) + place
    groups = (
        (("jx", "jy", "j"), _GRID, units["j"]),
        (("g",), _GRID, units["g"]),
        (("field", "predicted", "residual"), readings, units["field"]),
        (("rejected", "clipped"), readings, "1"),
    )
    maps = {
        name: Variable(dimensions, getattr(result, name), unit)
        for names, dimensions, unit in groups
        for name in names
    }
    return maps | {"sample": Variable(_GRID, result.setup.inside(result.g.shape), "1")}


def _attributes(result: Reconstruction) -> dict[str, Any]:
    return {
        "source": f"savart {__version__}",
        "length_unit": "m",
        "sensor_height": result.height,
        "thickness": result.setup.thickness,
        "lam": result.lam,
        "status": str(result.status),
        "warnings": "\n".join(result.warnings),
        "figures": json.dumps(figures_of(result)),
    }


def _planes(result: Reconstruction) -> dict[str, Array]:
    """Each map that lies on the grid, under a label with its unit."""
    planes = {}
    for name, (dimensions, values, unit) in _maps(result).items():
        if dimensions == _GRID:
            planes[f"{name} ({unit})"] = values
        elif dimensions[1:] == _GRID:
            planes |= {f"{name}_{index} ({unit})": plane for index, plane in enumerate(values)}
    return planes


def _write_mat(result: Reconstruction, path: Path) -> None:
    content = _attributes(result)
    for name, variable in (_coordinates(result) | _maps(result)).items():
        content |= {name: variable.values, f"{name}_unit": variable.unit}
    with path.open("wb") as file:
        scipy.io.savemat(file, content)


def _write_netcdf(result: Reconstruction, path: Path) -> None:
    to_dataset(result).to_netcdf(path, engine="h5netcdf")


def _write_csv(result: Reconstruction, path: Path) -> None:
    x, y = np.meshgrid(result.x, result.y)
    columns = {"x (m)": x, "y (m)": y} | _planes(result)
    table = np.stack([values.ravel() for values in columns.values()], axis=1)
    write_table(path, list(columns), (row.tolist() for row in table))


def _write_tiff(result: Reconstruction, path: Path) -> None:
    planes, (dx, dy) = _planes(result), result.pixel
    origin = {"lower_left_pixel_centre": result.setup.origin}
    tifffile.imwrite(
        path,
        np.array([plane[::-1] for plane in planes.values()], np.float32),  # top row first
        imagej=True,
        resolution=(1e-6 / dx, 1e-6 / dy),
        metadata={
            "axes": "CYX",
            "mode": "grayscale",
            "unit": "um",
            "Labels": list(planes),
            "Info": "\n".join(f"{k} = {v}" for k, v in (origin | _attributes(result)).items()),
        },
    )
