"""From the bytes of a file, as any editor saves them, to plain text."""

from __future__ import annotations

import codecs
import logging
import re
from pathlib import Path

from psim.errors import InputError
from sweeps.study.limits import MAX_FILE_BYTES

log = logging.getLogger("psim")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ODD_SPACES = re.compile("[\u00a0\u2007\u2009\u202f]")
_INVISIBLE = re.compile("[\ufeff\u200b]")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")


def error_at(origin: str, cause: str, *path: str | int) -> InputError:
    error = InputError(cause, *path)
    error.origin = origin
    return error


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise error_at(str(path), f"cannot read the file: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise error_at(str(path), f"the file is over the limit of {MAX_FILE_BYTES:,} bytes")
    text = _decode(raw, path).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    text = _INVISIBLE.sub("", _ODD_SPACES.sub(" ", text))
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise error_at(f"{path}:{line}", f"found the control character {control[0]!r}; is this a text file?")
    return text


def expand_tabs(text: str, name: str) -> str:
    """Turn indentation by tabs into spaces, unless its meaning would depend on the width of a tab."""
    lines = text.split("\n")
    indents = {
        number: line[: len(line) - len(line.lstrip(" \t"))]
        for number, line in enumerate(lines, start=1)
        if line.strip() and not line.lstrip().startswith("#")
    }
    above = ""
    for number, indent in indents.items():
        if not (indent.startswith(above) or above.startswith(indent)):
            cause = "this line and the one above mix tabs and spaces, so their nesting is unclear; indent with spaces"
            raise error_at(f"{name}:{number}", cause)
        above = indent
    # A tab is as wide as "- ", so that the keys of a list item line up whether a tab or two spaces indent them.
    return re.sub(r"(?m)^([ \t]*)-\t", r"\1- ", text).replace("\t", "  ")


def _decode(raw: bytes, path: Path) -> str:
    marked = next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), None)
    if marked is None and raw[:2].count(0) == 1:
        marked = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    for encoding in [marked] if marked else ["utf-8", "cp1252"]:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
            continue
        if encoding == "cp1252":
            log.warning("%s:%d: not UTF-8, so read as Windows-1252. If names look wrong, save it as UTF-8.", path, line)
        return text
    raise error_at(f"{path}:{line}", f"the file is not valid {marked or 'UTF-8'} text; save it as UTF-8")
