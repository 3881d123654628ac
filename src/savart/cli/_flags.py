"""The flags and their help. `--help` loads this file, so it imports nothing numerical."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any


def _flag(panel: str, help: str, metavar: str | None = None, *, default: Any = None) -> Any:
    """Make a dataclass field that carries the arguments of its `typer.Option`."""
    option = {"help": help, "metavar": metavar, "rich_help_panel": panel}
    return field(default=default, metadata=option)


# Each of these declares a flag under one heading of the help.
_file = partial(_flag, "Reading")
_text = partial(_flag, "Reading text")
_mask = partial(_flag, "Mask")
_model = partial(_flag, "Measurement")
_height = partial(_flag, "Height")
_source = partial(_flag, "Sources")
_fit = partial(_flag, "Fit")
_out = partial(_flag, "Output")
_many = partial(_flag, "Series")

# These declare a length or a field of the measurement.
_length = partial(_model, metavar="LENGTH")
_field = partial(_model, metavar="FIELD")

Text = str | None
Texts = list[str] | None
Whole = int | None


@dataclass(frozen=True)
class ReadingFlags:
    """How to read a map. These are the options of `read_map`."""

    pixel: Text = _file("The pixel size: 1um, or 1um,2um for x and y.", "LENGTH")
    field_unit: Text = _file("What a stored 1 stands for: mT, 10uT, G.", "UNIT")
    length_unit: Text = _file("The unit of the file's coordinates.", "UNIT")
    channel: Texts = _file("The array, column, sheet or colour; once for each --axis.", "NAME")
    crop: Text = _file("Rows and columns as stored: 60:980,200:1180.", "A:B,C:D")
    flip: Text = _file("Mirror the map.", "x|y|xy")
    transpose: bool = _file("Swap x and y, before any flip.", default=False)
    frame: Whole = _file("Take one frame of a stack, from 0.", "N")
    frame_axis: Whole = _file("The axis that counts frames.", "N")
    max_pixels: Whole = _file("Refuse larger maps; 8192² by default.", "N")
    layout: Text = _text("matrix, bordered, columns or points.", "NAME")
    columns: Text = _text("The columns of x, y, any z and the value: 0,1,3.", "X,Y,VALUE")
    decimal: Text = _text("The decimal mark.", ".|,")
    encoding: Text = _text("The text's encoding, such as cp1251.", "NAME")
    skip_rows: Whole = _text("Lines to ignore at the top.", "N")
    empty_rows: Text = _text("What an empty row means.", "skip|missing")


@dataclass(frozen=True)
class MaskFlags:
    """How to read the masks and the contacts of all sources, and how to adjust them."""

    mask: Path | None = _mask("Where the source lies: a picture, matrix or polygons.", "FILE")
    invert: bool = _mask("The sample is the dark part.", default=False)
    align: Text = _mask("Whether a matrix matches the file or the flipped map.", "file|map")
    polygon_unit: Text = _mask("The unit of the polygons: a length, or px.", "UNIT")
    mask_transpose: bool = _mask("Swap x and y of all masks and contacts.", default=False)
    mask_flip: Text = _mask("Then mirror them.", "x|y|xy")
    mask_shift: Text = _mask("Then move them by whole pixels: 2,-1.", "X,Y")
    mask_grow: Whole = _mask("Then grow them by so many pixels.", "N")
    mask_channel: Text = _mask("As --channel, for the mask.", "NAME")
    mask_layout: Text = _mask("As --layout, for the mask.", "NAME")
    mask_decimal: Text = _mask("As --decimal, for the mask.", ".|,")


@dataclass(frozen=True)
class HeightFlags:
    """The sensor's height: one length, a map of distances, or a length and a topography."""

    height: Text = _height(
        "From the sample to the sensor: 5um, or a map of that distance.", "LENGTH|FILE"
    )
    height_channel: Text = _height(
        "The channel with the distances, in that file or else in the field's.", "NAME"
    )
    topography: Path | None = _height(
        "A surface that the sensor follows. Higher is farther from the flat sources: the distance "
        "is --height + topography - its median.",
        "FILE",
    )
    topography_channel: Text = _height(
        "The channel with the topography, in that file or else in the field's.", "NAME"
    )
    topography_inverted: bool = _height("Higher values are nearer to the sources.", default=False)
    height_unit: Text = _height("What a stored 1 of either map stands for: nm, 2.5nm.", "UNIT")


@dataclass(frozen=True)
class SourceFlags:
    """What makes the field: one source with its --mask, or a file of several."""

    thickness: Text = _source(
        "0 for a sheet (the default), 420nm for a film, inf for a slab.", "LENGTH"
    )
    contacts: Path | None = _source(
        "Where current enters or leaves the plane: labels 1, 2, ..., or a mask of patches.", "FILE"
    )
    contacts_channel: Text = _source("As --channel, for the contacts.", "NAME")
    known_current: Texts = _source(
        "Impose the current into a contact, 1=1mA, or across a line, X1,Y1,X2,Y2=1mA.",
        "PLACE=CURRENT",
    )
    magnet: Text = _source(
        "Fit a magnet along z, 1,1,0 or 90deg,30deg, or find its direction.", "DIRECTION|fit"
    )
    sources: Path | None = _source("Several layers and magnets, in a TOML file.", "FILE")


@dataclass(frozen=True)
class ModelFlags:
    """The measurement and the fit. These are the arguments of `reconstruct`."""

    tilt: Text = _model("The slopes of the scan plane along x and y: 0.01,-0.02.", "X,Y")
    edges: Text = _model("open (the default), closed, mirror, periodic.", "NAME")
    applied_field: Text = _field("A uniform field to take away: 21mT, or one for each --axis.")
    background: Whole = _model("Fit a polynomial field of this degree.", "N")
    line_offsets: Text = _model("Fit an offset for each line.", "rows|columns")
    axis: Texts = _model(
        "What the sensor measures: z, 1,0,1 or 54.7deg,90deg (polar, azimuth). "
        "Repeat it for components.",
        "AXIS",
    )
    psf: Text = _model("The blur: a Gaussian's sigma, or a measured response.", "LENGTH|FILE")
    psf_pixel: Text = _length("The response's pixel, if not stated.")
    psf_dipole_height: Text = _length("The response is the image of a dipole at this distance.")
    psf_centre: bool = _model("Put the response's peak at its centre.", default=False)
    noise: Text = _model(
        "A map of each pixel's noise, or one level for each --axis: 2uT,40uT.", "FILE|FIELD"
    )
    anisotropy_field: Text = _field("The anisotropy field of a magneto-optical indicator.")
    relative_unit: Text = _model("A unit that is not a field; currents are then relative.", "NAME")
    calibration: Text = _model(
        "The field for one unit of the map, or its kind of NV frequency.", "FIELD|nv|nv-splitting"
    )
    origin: Text = _model("The lower left pixel's centre: 0um,0um.", "X,Y")
    reject_outliers: bool = _fit("Leave out hot pixels and dust.", default=True)
    exclude_clipped: bool = _fit("Leave out pixels at the sensor's limits.", default=False)
    fit: Texts = _fit(
        "Fit any of height, tilt, axis and anisotropy-field. Given values are guesses.", "NAME,..."
    )
    fit_height: bool = _fit("The same as --fit height.", default=False)
    penalty: Text = _fit("smooth by default; auto is the most accurate.", "smooth|auto|adaptive|tv")
    jc: Text = _fit("Bound |J|, in A/m for a sheet or else A/m².", "NUMBER|FILE")
    method: Text = _fit(
        "auto, hybrid, direct, golub-kahan, tsvd, lplq, gmres, cgne, cg, fft, hann, fft-j.", "NAME"
    )
    lam: Text = _fit("λ, or a rule: auto, gcv, lcurve, ...", "NUMBER|RULE")
    max_iterations: Whole = _fit("The most steps of each solve.", "N")
    derivative_width: Whole = _fit("The width of Savitzky-Golay derivatives.", "N")
    rng: Whole = _fit("The seed for the random estimates of traces.", "N")


@dataclass(frozen=True)
class OutputFlags:
    """What to write and print."""

    out: Path = _out("The folder to write in.", "DIR", default=Path("savart-out"))
    overwrite: bool = _out("Replace earlier results.", default=False)
    json: bool = _out("Print the summary as JSON.", default=False)
    export: Texts = _out("Also write mat, tif, csv or nc.", "FORMAT,...")
    current_through: Texts = _out(
        "The current across a line, from its left to its right.", "X1,Y1,X2,Y2"
    )
    magnetisation: Text = _out("Write the magnetisation in this unit.", "A|A/m|uB/nm2")
    moment: Texts = _out("The moment of the sample, a rectangle or a mask.", "all|X1,Y1,X2,Y2|FILE")
    zero: Text = _out("A region without magnetisation.", "X1,Y1,X2,Y2|FILE")
    uncertainty: bool = _out("Error bars for the noise.", default=False)
    total_uncertainty: bool = _out("Error bars for the whole error.", default=False)
    check: bool = _out("Test every assumption, even if the fit looks right.", default=True)
    outline: bool = _out("Write the outline found, for use as --mask.", default=False)
    threads: Whole = _out("Threads for the Fourier transforms.", "N")


@dataclass(frozen=True)
class SeriesFlags:
    """The flags that apply only to a series."""

    sweep: Text = _many(
        "Each frame's applied field: 0mT:20mT, a list, or a file of them.", "RANGE|FILE"
    )
    lam_from: Whole = _many("Choose λ on this frame and use it for all.", "N")
    scheduler: Text = _many("Invert on this Dask cluster.", "ADDRESS")
