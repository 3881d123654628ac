"""The lines of a text file, in any encoding."""

import codecs
import re

from savart._errors import InputError
from savart.io._request import Request, option

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = {"\r\r\n": "\n", "\r\n": "\n", "\r": "\n", "−": "-", "–": "-", "\xa0": " ", "\u202f": " "}
_INVISIBLE = ("\ufeff", "\u200b", "\x1a")


def read_lines(request: Request) -> tuple[list[str], list[str]]:
    """The lines of a file, and notes on its encoding."""
    return lines_of(request.path.read_bytes(), request.encoding)


def lines_of(data: bytes, encoding: str | None) -> tuple[list[str], list[str]]:
    text, notes = _decode(data, encoding)
    if re.search("[\x00-\x08]", text[:65536]) or "\0" in text:
        raise InputError(
            "It is corrupt, or neither text nor a format that savart reads. Export the map as "
            f"text, TIFF or .npy, or name the {option('encoding')} of the text."
        )
    return plain(text).split("\n"), notes


def plain(text: str) -> str:
    """With one kind of line end, minus and space."""
    for fancy, usual in (_PLAIN | dict.fromkeys(_INVISIBLE, "")).items():
        text = text.replace(fancy, usual)
    return text


def _decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:4096]
    if encoding is None and start.count(0) > len(start) / 3:  # UTF-16 without a mark.
        encoding = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8"), []
    except LookupError:
        raise InputError(f"Unknown {option('encoding', encoding)}; try cp1252.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(
                f"It is truncated, corrupt or not {encoding} text ({error}). Export it again, or "
                f"name its {option('encoding')}."
            ) from None
    # Digits and µ are the same in all of Windows' single-byte code pages.
    note = f"Not UTF-8, so read as Windows-1252; if names look wrong, give {option('encoding')}."
    return data.decode("cp1252", errors="replace"), [note]
