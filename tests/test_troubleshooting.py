"""The page on troubleshooting has a row for each warning code in the source, and no other."""

import ast
import re
from pathlib import Path

import savart
from savart.imaging.checks._model_tests import CODES

SOURCE = Path(savart.__file__).parent
PAGE = Path(__file__).parent.parent / "docs/troubleshooting.md"


def calls_to(name):
    for path in SOURCE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == name:
                yield path.name, node


def test_the_page_and_the_source_agree():
    rows = re.findall(r"^\| `(\w+)` \|", PAGE.read_text(encoding="utf-8"), re.MULTILINE)
    first_arguments = (call.args[0] for _, call in calls_to("CodedWarning"))
    codes = {node.value for node in first_arguments if isinstance(node, ast.Constant)}
    codes |= {*CODES, *(status.advice.code for status in savart.Status if not status.ok)}
    assert len(codes) > 30
    assert sorted(rows) == sorted(codes)


def test_every_warning_is_raised_in_one_place():
    assert [name for name, _ in calls_to("warnings.warn")] == ["_errors.py"]
