"""Runs a page as a reader would: `python docs/tools/pages.py PAGE`, in an empty folder."""

import os
import re
import signal
import subprocess
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import savart

ROOT = Path(__file__).resolve().parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def blocks(page: Path) -> list[tuple[str, str]]:
    """The language and text of each block that is Python, or holds a savart command."""
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [
        (kind, text)
        for kind, text in found
        if kind == "python" or re.search("^savart ", text, re.M)
    ]


def run_commands(text: str) -> None:
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    shell = subprocess.Popen(
        ["sh", "-ec", text], env=os.environ | {"PATH": path}, start_new_session=True
    )
    try:
        if shell.wait(timeout=300):
            raise SystemExit(f"This failed:\n{text}")
    finally:
        with suppress(ProcessLookupError):  # what it left in the background
            os.killpg(shell.pid, signal.SIGKILL)


def run(page: Path) -> None:
    names = {"__name__": "__main__"}
    for kind, text in blocks(page):
        if kind != "python":
            run_commands(text)
            continue
        action = "default" if "# warns" in text else "error"
        with warnings.catch_warnings(action=action, category=savart.SavartWarning):
            exec(compile(text, page.name, "exec"), names)


if __name__ == "__main__":
    run(Path(sys.argv[1]))
