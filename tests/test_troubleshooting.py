"""The page on troubleshooting has a row for each warning in the source, and no other."""

import ast
import re
from pathlib import Path

import savart

SOURCE = Path(savart.__file__).parent
PAGE = Path(__file__).parent.parent / "docs/troubleshooting.md"
WARNS = re.compile(r"warn_of|warnings\.warn|tell\('Warning'")
# What stands in the source for phrases that are put together from parts.
PARTS = {
    "frames failed": " frames ",
    "frames have warnings": " frames ",
    "always refused": " always ",
}


def text_of(node):
    constants = (n.value for n in ast.walk(node) if isinstance(n, ast.Constant))
    return "|".join(value for value in constants if isinstance(value, str))


def messages():
    for path in SOURCE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Yield) and "checks" in path.parts:
                is_trial = path.stem.startswith("_free")  # Their words hold FITS_BETTER.
                yield "" if is_trial else text_of(node)
            elif isinstance(node, ast.Assign):
                name = ast.unparse(node.targets[0])
                if name == "_ADVICE":
                    yield from map(text_of, node.value.values)
                elif (
                    name.split(".")[-1] in ("doubt", "FITS_BETTER", "message")
                    and "io" not in path.parts[-3:]
                ):
                    yield text_of(node.value)
            elif isinstance(node, ast.Call) and WARNS.match(ast.unparse(node)):
                yield text_of(node)


def test_the_page_and_the_source_agree():
    rows = re.findall(r'^\| (".*?") \|', PAGE.read_text(encoding="utf-8"), re.MULTILINE)
    phrases = [PARTS.get(p, p) for row in rows for p in re.findall('"(.*?)"', row)]
    texts = list(messages())
    sentences = [text for text in texts if len(text.split()) > 5]
    assert len(sentences) > 30
    assert [text for text in sentences if not any(phrase in text for phrase in phrases)] == []
    assert [phrase for phrase in phrases if not any(phrase in text for text in texts)] == []
