"""Every flag, as typed. `--help` loads this file, so it imports nothing numerical."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer


def _panel(title: str) -> Any:
    def flag(help: str, metavar: str | None = None, *names: str) -> Any:
        return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=title)

    return flag


_file, _text, _mask = _panel("Reading"), _panel("Reading text"), _panel("Mask")
_model, _fit, _out, _many = _panel("Measurement"), _panel("Fit"), _panel("Output"), _panel("Series")
Text = str | None
Texts = list[str] | None
Whole = int | None


@dataclass(frozen=True)
class Reading:
    pixel: Annotated[Text, _file("The pixel size: 1um, or 1um,2um for x and y.", "LENGTH")] = None
    field_unit: Annotated[Text, _file("What a stored 1 stands for: mT, 10uT, G.", "UNIT")] = None
    length_unit: Annotated[Text, _file("The unit of the file's coordinates.", "UNIT")] = None
    channel: Annotated[
        Texts, _file("The array, column, sheet or colour; once for each --axis.", "NAME")
    ] = None
    crop: Annotated[Text, _file("Rows and columns as stored: 60:980,200:1180.", "A:B,C:D")] = None
    flip: Annotated[Text, _file("Mirror the map.", "x|y|xy")] = None
    transpose: Annotated[bool, _file("Swap x and y, before any flip.", None, "--transpose")] = False
    frame: Annotated[Whole, _file("Take one frame of a stack, from 0.", "N")] = None
    frame_axis: Annotated[Whole, _file("The axis that counts frames.", "N")] = None
    max_pixels: Annotated[Whole, _file("Refuse larger maps; 8192² by default.", "N")] = None
    layout: Annotated[Text, _text("matrix, bordered, columns or points.", "NAME")] = None
    columns: Annotated[Text, _text("Of x, y, any z and the value: 0,1,3.", "X,Y,VALUE")] = None
    decimal: Annotated[Text, _text("The decimal mark.", ".|,")] = None
    encoding: Annotated[Text, _text("Such as cp1251.", "NAME")] = None
    skip_rows: Annotated[Whole, _text("Lines to ignore at the top.", "N")] = None
    empty_rows: Annotated[Text, _text("What an empty row means.", "skip|missing")] = None


@dataclass(frozen=True)
class Masking:
    mask: Annotated[
        Path | None, _mask("Where current may flow: a picture, matrix or polygons.", "FILE")
    ] = None
    invert: Annotated[bool, _mask("The sample is the dark part.", None, "--invert")] = False
    align: Annotated[Text, _mask("The order of a matrix on a flipped map.", "file|map")] = None
    polygon_unit: Annotated[Text, _mask("A length, or px.", "UNIT")] = None
    mask_transpose: Annotated[bool, _mask("Swap the mask's x and y.", None, "--mask-transpose")] = (
        False
    )
    mask_flip: Annotated[Text, _mask("Then mirror it.", "x|y|xy")] = None
    mask_shift: Annotated[Text, _mask("Then move it by whole pixels: 2,-1.", "X,Y")] = None
    mask_grow: Annotated[Whole, _mask("Then grow it by so many pixels.", "N")] = None
    mask_channel: Annotated[Text, _mask("As --channel, for the mask.", "NAME")] = None
    mask_layout: Annotated[Text, _mask("As --layout, for the mask.", "NAME")] = None
    mask_decimal: Annotated[Text, _mask("As --decimal, for the mask.", ".|,")] = None


@dataclass(frozen=True)
class Physics:
    height: Annotated[Text, _model("From the sample to the sensor: 5um.", "LENGTH")] = None
    thickness: Annotated[
        Text, _model("0 for a sheet (the default), 420nm for a film, inf for a slab.", "LENGTH")
    ] = None
    edges: Annotated[Text, _model("open (the default), closed, mirror, periodic.", "NAME")] = None
    applied_field: Annotated[
        Text, _model("A uniform field to take away: 21mT, or one for each --axis.", "FIELD")
    ] = None
    background: Annotated[Whole, _model("Fit a polynomial field of this degree.", "N")] = None
    line_offsets: Annotated[Text, _model("Fit an offset for each line.", "rows|columns")] = None
    axis: Annotated[
        Texts,
        _model(
            "What the sensor measures: z, 1,0,1 or 54.7deg,90deg (polar, azimuth). "
            "Repeat it for components.",
            "AXIS",
        ),
    ] = None
    psf: Annotated[
        Text, _model("The blur: a Gaussian's sigma, or a measured response.", "LENGTH|FILE")
    ] = None
    psf_pixel: Annotated[Text, _model("The response's pixel, if not stated.", "LENGTH")] = None
    psf_dipole_height: Annotated[
        Text, _model("The response is the image of a dipole at this distance.", "LENGTH")
    ] = None
    psf_centre: Annotated[
        bool, _model("Put the response's peak at its centre.", None, "--psf-centre")
    ] = False
    noise: Annotated[Path | None, _model("A map of each pixel's noise.", "FILE")] = None
    anisotropy_field: Annotated[Text, _model("A magneto-optical indicator's.", "FIELD")] = None
    relative_unit: Annotated[
        Text, _model("Name a unit that is no field, for relative currents.", "NAME")
    ] = None
    calibration: Annotated[
        Text,
        _model("The field for one unit of the map, or its kind of Hz.", "FIELD|nv|nv-splitting"),
    ] = None
    origin: Annotated[Text, _model("The lower left pixel's centre: 0um,0um.", "X,Y")] = None
    reject_outliers: Annotated[bool, _fit("Leave out hot pixels and dust.")] = True
    exclude_clipped: Annotated[
        bool, _fit("Leave out pixels at the sensor's limits.", None, "--exclude-clipped")
    ] = False
    fit_height: Annotated[bool, _fit("Take --height as a guess.", None, "--fit-height")] = False
    penalty: Annotated[
        Text, _fit("smooth by default; auto is the most accurate.", "smooth|auto|adaptive|tv")
    ] = None
    jc: Annotated[Text, _fit("Bound |J|, in A/m for a sheet or else A/m².", "NUMBER|FILE")] = None
    method: Annotated[
        Text,
        _fit(
            "auto, hybrid, direct, golub-kahan, tsvd, lplq, gmres, cgne, cg, fft, hann, fft-j.",
            "NAME",
        ),
    ] = None
    lam: Annotated[Text, _fit("λ, or a rule: auto, gcv, lcurve, ...", "NUMBER|RULE")] = None
    max_iterations: Annotated[Whole, _fit("The most steps of each solve.", "N")] = None
    derivative_width: Annotated[Whole, _fit("Savitzky-Golay derivatives' width.", "N")] = None
    rng: Annotated[Whole, _fit("The seed of the trace probes.", "N")] = None


@dataclass(frozen=True)
class Output:
    out: Annotated[Path, _out("The folder to write in.", "DIR")] = Path("savart-out")
    overwrite: Annotated[bool, _out("Replace earlier results.", None, "--overwrite")] = False
    json: Annotated[bool, _out("Print the summary as JSON.", None, "--json")] = False
    export: Annotated[Texts, _out("Also write mat, tif, csv or nc.", "FORMAT,...")] = None
    current_through: Annotated[
        Texts, _out("The current across a line, from its left to its right.", "X1,Y1,X2,Y2")
    ] = None
    magnetisation: Annotated[
        Text, _out("Write the out-of-plane magnetisation in this unit.", "A|A/m|uB/nm2")
    ] = None
    moment: Annotated[
        Texts, _out("The moment of the sample, a rectangle or a mask.", "all|X1,Y1,X2,Y2|FILE")
    ] = None
    zero: Annotated[Text, _out("A region without magnetisation.", "X1,Y1,X2,Y2|FILE")] = None
    uncertainty: Annotated[bool, _out("Error bars for the noise.", None, "--uncertainty")] = False
    total_uncertainty: Annotated[
        bool, _out("Error bars for the whole error.", None, "--total-uncertainty")
    ] = False
    check: Annotated[bool, _out("Test every assumption, even if the fit looks right.")] = True
    outline: Annotated[
        bool, _out("Write the outline found, for use as --mask.", None, "--outline")
    ] = False
    threads: Annotated[Whole, _out("Threads for the Fourier transforms.", "N")] = None


@dataclass(frozen=True)
class Sweeping:
    sweep: Annotated[
        Text,
        _many("Each frame's applied field: 0mT:20mT, a list, or a file of them.", "RANGE|FILE"),
    ] = None
    lam_from: Annotated[Whole, _many("Choose λ on this frame and use it for all.", "N")] = None
    scheduler: Annotated[Text, _many("Invert on this Dask cluster.", "ADDRESS")] = None
