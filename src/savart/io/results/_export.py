"""A result's maps, with coordinates and units, for other programs."""

import json
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import tifffile

from savart import __version__
from savart._errors import InputError
from savart._prefixes import spelt_direction
from savart._types import Array
from savart.imaging.readout._parts import FittedMagnet
from savart.imaging.readout._reconstruction import Reconstruction
from savart.io._atomic import atomic_write
from savart.io._reader import need
from savart.io.results._spreadsheet import write_table

GRID = ("y", "x")
_ASCII = str.maketrans({"²": "^2", "×": "*", "·": "*", "µ": "u"})


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    values: Array
    unit: str
    remark: str = ""

    @property
    def attributes(self) -> dict[str, str]:
        remarks = {"comment": self.remark} if self.remark else {}
        return {"units": self.unit.translate(_ASCII)} | remarks


Maps = dict[str, Variable]


def export(
    result: Reconstruction, path: str | PathLike[str], maps: Maps | None = None, *, overwrite: bool
) -> None:
    """Write `maps` on the result's grid; by default, the result's own."""
    write = writer_for(Path(path).suffix)
    with atomic_write(path, overwrite=overwrite) as temporary:
        write(result, maps or _maps(result), temporary)


def writer_for(suffix: str) -> Callable[[Reconstruction, Maps, Path], None]:
    """The writer of a format, once it is sure that its libraries are there."""
    writers = {".mat": _write_mat, ".tif": _write_tiff, ".csv": _write_csv, ".nc": _write_netcdf}
    writer = writers.get(suffix.lower().replace(".tiff", ".tif"))
    if writer is None:
        raise InputError(f"Cannot export to {suffix!r}; choose one of {', '.join(writers)}.")
    if writer is _write_netcdf:
        for module in ("xarray", "h5netcdf"):
            need(module, "netCDF", doing="Writing")
    return writer


def to_dataset(result: Reconstruction, maps: Maps | None = None) -> Any:
    xarray = need("xarray", "a dataset", doing="Making")
    coordinates, variables = (
        {name: (v.dimensions, v.values.copy(), v.attributes) for name, v in group.items()}
        for group in (_coordinates(result), maps or _maps(result))
    )
    return xarray.Dataset(variables, coordinates, _attributes(result))


def _coordinates(result: Reconstruction) -> dict[str, Variable]:
    found = {"x": Variable(("x",), result.x, "m"), "y": Variable(("y",), result.y, "m")}
    if result.points is not None:
        for name, values in zip("xyz", result.points.T, strict=False):
            found[f"point_{name}"] = Variable(("point",), values, "m")
    axes = result.fitted["axis"].value if "axis" in result.fitted else result.setup.axis
    for name, values in zip("xyz", axes.T, strict=True):
        found[f"axis_{name}"] = Variable(("component",) * (axes.ndim - 1), np.array(values), "1")
    return found


def _maps(result: Reconstruction) -> Maps:
    unit = result.units["field"]
    place = GRID if result.points is None else ("point",)
    readings = ("component",) * (result.field.ndim - len(place)) + place
    maps = _of_all_parts(result, _read_outs)
    for name in ("field", "predicted", "residual"):
        maps[name] = Variable(readings, getattr(result, name), unit)
    for name in ("rejected", "clipped"):
        maps[name] = Variable(readings, getattr(result, name), "1")
    # New maps go last, because programs read columns and channels by their position.
    maps["sample"] = Variable(GRID, result.setup.inside(result._grid), "1")
    maps["noise_map"] = Variable(readings, result.noise_map, unit)
    if result.setup.sources:
        maps |= _of_all_parts(result, _description)
    if result.points is None and not result._sensor.is_level:
        maps["heights"] = Variable(GRID, result.heights, "m")
    return maps


def maps_of_part(part: Any) -> Maps:
    """All that is exported of one of a result's parts."""
    return _read_outs(part, "") | _description(part, "")


def prefixed_parts(result: Reconstruction) -> dict[str, Any]:
    """Each part, under the start of its variables' names. A single part needs none."""
    if len(result.parts) == 1:
        return {"": result.parts[0]}
    return {f"part{index}_": part for index, part in enumerate(result.parts)}


def _of_all_parts(result: Reconstruction, variables: Callable[[Any, str], Maps]) -> Maps:
    maps: Maps = {}
    for prefix, part in prefixed_parts(result).items():
        maps |= {prefix + name: one for name, one in variables(part, prefix).items()}
    return maps


def _read_outs(part: Any, _prefix: str) -> Maps:
    units = part.units
    if isinstance(part, FittedMagnet):
        remark = f"M along {spelt_direction(part.direction)}"
        return {"m": Variable(GRID, part._maps[0], units["m"], remark)}
    maps = {name: Variable(GRID, getattr(part, name), units["j"]) for name in ("jx", "jy", "j")}
    remark = "the even flows between the contacts left out" if part.contact_currents.size else ""
    return maps | {"g": Variable(GRID, part.g, units["g"], remark)}


def _description(part: Any, prefix: str) -> Maps:
    """Where a part lies, and its numbers. Each part has its own dimension of contacts."""
    found = {"sample": Variable(GRID, part.sample, "1")}
    for name in ("depth", "thickness"):
        found[name] = Variable((), np.array(getattr(part, name)), "m")
    if isinstance(part, FittedMagnet):
        found["direction"] = Variable(("xyz",), part.direction, "1")
        found["moment_vector"] = Variable(("xyz",), part.moment_vector(), part.units["moment"])
    elif (currents := part.contact_currents).size:
        along = (f"{prefix}contact",)
        found["contacts"] = Variable(GRID, part._source.contacts, "1")
        found["contact"] = Variable(along, np.arange(1, currents.size + 1), "1")
        found["contact_currents"] = Variable(along, currents, part.units["current"])
    return found


def _attributes(result: Reconstruction) -> dict[str, Any]:
    first, *others = result.parts
    return {
        "source": f"savart {__version__}",
        "length_unit": "m",
        "sensor_height": result.height,
        **({} if others else {"thickness": first.thickness}),
        "lam": result.lam,
        "status": str(result.status),
        "warnings": "\n".join(result.warnings),
        "figures": json.dumps(result.figures()),
    }


def _planes(maps: Maps) -> dict[str, Array]:
    """Each map that lies on the grid, under a label with its unit."""
    planes = {}
    for name, variable in maps.items():
        dimensions, values, _, remark = variable
        unit = variable.attributes["units"]
        if dimensions == GRID:
            planes[f"{name}{remark and ' with '}{remark} ({unit})"] = values
        elif dimensions[1:] == GRID:
            planes |= {f"{name}_{index} ({unit})": plane for index, plane in enumerate(values)}
    return planes


def _write_mat(result: Reconstruction, maps: Maps, path: Path) -> None:
    content = _attributes(result)
    for name, variable in (_coordinates(result) | maps).items():
        content |= {name: variable.values, f"{name}_unit": variable.attributes["units"]}
        content |= {f"{name}_comment": variable.remark} if variable.remark else {}
    with path.open("wb") as file:
        scipy.io.savemat(file, content)


def _write_netcdf(result: Reconstruction, maps: Maps, path: Path) -> None:
    to_dataset(result, maps).to_netcdf(path, engine="h5netcdf")


def _write_csv(result: Reconstruction, maps: Maps, path: Path) -> None:
    x, y = np.meshgrid(result.x, result.y)
    columns = {"x (m)": x, "y (m)": y} | _planes(maps)
    table = np.stack([values.ravel() for values in columns.values()], axis=1)
    write_table(path, list(columns), (row.tolist() for row in table))


def _write_tiff(result: Reconstruction, maps: Maps, path: Path) -> None:
    planes = _planes(maps)
    dx, dy = result.pixel
    notes = {"lower_left_pixel_centre": result.setup.origin} | _attributes(result)
    for name, variable in maps.items():
        if not {"x", "point"} & {*variable.dimensions}:
            notes[f"{name} ({variable.attributes['units']})"] = variable.values.tolist()
    info = "\n".join(f"{name} = {value}" for name, value in notes.items())
    metadata = {"axes": "CYX", "mode": "grayscale", "unit": "um", "Labels": [*planes], "Info": info}
    stack = np.array([plane[::-1] for plane in planes.values()], np.float32)  # top row first
    tifffile.imwrite(path, stack, imagej=True, resolution=(1e-6 / dx, 1e-6 / dy), metadata=metadata)
