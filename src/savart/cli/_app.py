"""The commands. Each imports its module only when it runs, to keep `--help` quick."""

import inspect
from collections.abc import Callable
from dataclasses import Field, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from savart import __version__
from savart.cli._flags import (
    HeightFlags,
    MaskFlags,
    ModelFlags,
    OutputFlags,
    ReadingFlags,
    SeriesFlags,
    SourceFlags,
)
from savart.cli._terminal import plain_messages, tolerate_any_console

_DEMO = Path("savart-demo")
_OUT = typer.Option(help="The folder to write in.", metavar="DIR")
_MAPS = typer.Argument(help="Maps, stacks or folders of them.", metavar="FILE")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)


def main() -> None:
    """Run the `savart` command on the arguments in `sys.argv`."""
    tolerate_any_console()
    app(prog_name="savart")


def _as_parameter(flag: Field[Any]) -> inspect.Parameter:
    # Naming a switch stops Typer from adding a --no- form, which it needs only if on by default.
    names = ["--" + flag.name.replace("_", "-")] if flag.default is False else []
    annotation = Annotated[flag.type, typer.Option(*names, **flag.metadata)]  # type: ignore[name-defined]
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(flag.name, kind, default=flag.default, annotation=annotation)


def _command(function: Callable[..., None]) -> None:
    """Register a command, with a flag for each field of its dataclass arguments.

    Typer knows only flat lists of arguments. It is given a signature with each dataclass spread
    out, and `run` gathers the values into the dataclasses again.
    """
    own = inspect.signature(function).parameters
    groups: dict[str, Any] = {n: p.annotation for n, p in own.items() if is_dataclass(p.annotation)}
    flat = [p.replace(kind=p.KEYWORD_ONLY) for name, p in own.items() if name not in groups]
    flat += [_as_parameter(flag) for group in groups.values() for flag in fields(group)]

    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        with plain_messages():
            function(**values)

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    app.command(function.__name__, help=function.__doc__)(run)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"savart {__version__}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_show_version, help="Show the version.")


@app.callback()
def _savart(version: Annotated[bool, _VERSION] = False) -> None:
    """Find the currents in a flat sample from a map of its magnetic field."""


@_command
def demo(out: Annotated[Path, _OUT] = _DEMO) -> None:
    """Simulate a noisy map, invert it, and compare with the truth and the periodic FFT."""
    from savart.cli._demo import run_demo

    run_demo(out)


@_command
def info(
    file: Annotated[Path, typer.Argument(help="A map, or a saved result.", metavar="FILE")],
    reading: ReadingFlags,
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show how a file is understood."""
    from savart.cli._info import run_info

    run_info(file, reading, json)


@_command
def invert(
    files: Annotated[list[Path], _MAPS],
    reading: ReadingFlags,
    heights: HeightFlags,
    model: ModelFlags,
    sources: SourceFlags,
    masking: MaskFlags,
    output: OutputFlags,
    series: SeriesFlags,
) -> None:
    """Find the currents in one map, or in each of a series.

    Example: savart invert scan.tif --pixel 1um --height 5um --field-unit 10uT
    """
    from savart.cli._invert import InvertCommand

    InvertCommand(files, reading, heights, model, sources, masking, output, series).run()
