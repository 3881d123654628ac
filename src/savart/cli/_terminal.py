"""What the user sees. Results go to stdout; progress, notes, warnings and errors to stderr."""

import codecs
import json
import logging
import sys
import unicodedata
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, SpinnerColumn, TimeElapsedColumn
from rich.text import Text

from savart._errors import InputError, SavartWarning

_STYLES = {"Error": "bold red", "Warning": "yellow", "Note": "cyan"}
_SPELT_OUT = "savart"
_WORDS = {"λ": "lambda", "σ": "sigma", "µ": "u", "μ": "u", "−": "-", "×": "x", "±": "+-"}
_stderr = Console(stderr=True, soft_wrap=True)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Replace a character that the console cannot encode, such as λ by "lambda"."""
    assert isinstance(error, UnicodeEncodeError)
    char = error.object[error.start]
    spelt = _WORDS.get(char) or unicodedata.normalize("NFKC", char)
    return spelt if spelt.isascii() else ascii(char)[1:-1], error.start + 1


def tolerate_any_console() -> None:
    """Have what the console cannot show spelt out, whichever library prints it."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_SPELT_OUT)


codecs.register_error(_SPELT_OUT, _spell_out)


def _printable(text: str, stream: Any) -> str:
    """Escape control characters, which may come from a file, and spell out what `stream` lacks."""
    shown = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return shown.encode(encoding, _SPELT_OUT).decode(encoding)


def show(text: str) -> None:
    print(_printable(text, sys.stdout))


def show_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def tell(kind: str, text: str) -> None:
    """Print an "Error", a "Warning" or a "Note"."""
    _stderr.print(Text.assemble((f"{kind}: ", _STYLES[kind]), _printable(text, sys.stderr)))


@contextmanager
def progress_bar(*, counted: bool = False) -> Iterator[Callable[..., None]]:
    """Show progress. The yielded function takes a stage, or if `counted` the frames done and due.

    Where no bar can be drawn, it prints a line for each stage, or for each tenth of the frames.
    """
    stages = (SpinnerColumn(), "{task.description}", TimeElapsedColumn())
    counts = (*Progress.get_default_columns(), MofNCompleteColumn())
    columns = counts if counted else stages
    if not _stderr.is_terminal:
        yield _log_count if counted else lambda stage: _stderr.print(Text(stage))
        return
    with Progress(*columns, console=_stderr, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Inverting", total=None)
        if counted:
            yield lambda done, total: bar.update(task, completed=done, total=total)
        else:
            yield lambda stage: bar.update(task, description=stage)


def _log_count(done: int, total: int) -> None:
    if 10 * done // total > 10 * (done - 1) // total:
        _stderr.print(Text(f"{done} of {total} frames"))


@contextmanager
def plain_messages() -> Iterator[None]:
    """Print each warning once, and end on bad input without a traceback."""
    told = set()

    def tell_once(message: Warning | str, *where: Any) -> None:
        if str(message) not in told:
            told.add(str(message))
            tell("Warning", str(message))

    # tifffile logs the same faults that savart's reader raises.
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with warnings.catch_warnings(action="always", category=SavartWarning):
        warnings.showwarning = tell_once  # type: ignore[assignment]
        try:
            yield
        except (InputError, OSError) as error:
            tell("Error", str(error))
            raise typer.Exit(1) from None
        except MemoryError:
            tell("Error", "There is not enough memory. Use --crop, or the default --method.")
            raise typer.Exit(1) from None
        except KeyboardInterrupt:
            tell("Error", "Interrupted. To resume a series, run it again without --overwrite.")
            raise typer.Exit(130) from None
