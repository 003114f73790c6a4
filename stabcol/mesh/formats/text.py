"""Strict parsing of the text in mesh files: encodings, tables of numbers and XML.

Numbers are converted in bulk. Only when that fails is the text searched for the line at fault.
"""

import codecs
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from xml.parsers import expat

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError

_BYTE_ORDER_MARKS = (
    *((mark, "utf-32") for mark in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)),
    *((mark, "utf-16") for mark in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)),
)
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")


def decoded(content: bytes) -> str:
    """Text in any encoding that editors save, with every line ending in LF or CR LF."""
    marked = (name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark))
    encoding = next(marked, "utf-8-sig")
    if encoding == "utf-8-sig" and (head := content[:200]).count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return re.sub("\r(?!\n)", "\n", text).replace("\N{NO-BREAK SPACE}", " ")


def read_utf8(path: Path) -> bytes:
    return decoded(path.read_bytes()).encode()


def damaged(line: int, fault: str) -> InputError:
    return InputError(f"it is damaged at line {line:,}: {fault}. Copy or export it again.")


def parse_numbers(text: bytes, first_line: int, kind: type = float) -> Array:
    """All the words of `text`, each a finite number of this kind, float or int."""
    if (values := _converted(text, kind)) is not None:
        return values
    lines = text.split(b"\n")
    low, high = 0, len(lines)
    while high - low > 1:
        middle = (low + high) // 2
        is_sound = _converted(b" ".join(lines[low:middle]), kind) is not None
        low, high = (middle, high) if is_sound else (low, middle)
    word = next((w for w in lines[low].split() if _converted(w, kind) is None), lines[low])
    noun = "a whole number" if kind is int else "a finite number"
    raise damaged(first_line + low, f"{word[:30].decode(errors='replace')!r} is not {noun}")


def _converted(text: bytes, kind: type) -> Array | None:
    if not text or text.isspace():  # NumPy would make one number of it.
        return np.empty(0, kind)
    has_signs = kind is int and (b"-" in text or b"+" in text)
    if b"\0" in text or (has_signs and re.search(rb"[-+](?!\d)", text)):
        return None  # NumPy would stop at the first, and join a lone sign to the next word.
    with warnings.catch_warnings(action="error"):  # Before version 2.3, NumPy only warns.
        try:
            values: Array = np.fromstring(text.translate(_FORTRAN_EXPONENTS), kind, sep=" ")
        except (ValueError, DeprecationWarning):
            return None
    return values if np.isfinite(values).all() else None


@dataclass(frozen=True)
class Rows:
    """The numbers of a text, by line. Blank lines are left out."""

    values: Array
    starts: Array  # of each row, in `values`
    widths: Array
    lines: Array  # each row's line in the file

    def __len__(self) -> int:
        return len(self.starts)

    def columns(self, rows: Array | slice, first: int, count: int) -> Array:
        """(row, count): the numbers of these rows from column `first` on."""
        return np.take(self.values, self.starts[rows][:, None] + np.arange(first, first + count))

    def refuse(self, faulty: Array, fault: str) -> None:
        """Name the first row that is faulty, if any is."""
        if faulty.any():
            raise damaged(self.lines[faulty.argmax()], fault)


def parse_rows(text: bytes, first_line: int, kind: type = float) -> Rows:
    values, rows = parse_numbers(text, first_line, kind), word_rows(text, first_line)
    if len(rows.values) != len(values):
        raise damaged(first_line, "the table that starts here holds something other than numbers")
    return replace(rows, values=values)


def word_rows(text: bytes, first_line: int) -> Rows:
    """With each word's place in the text for its value, which is quicker than converting it."""
    characters = np.frombuffer(text, np.uint8)
    begins = characters > ord(" ")
    begins[1:] &= characters[:-1] <= ord(" ")
    words, breaks = np.flatnonzero(begins), np.flatnonzero(characters == ord("\n"))
    bounds = np.r_[0, np.searchsorted(words, breaks), len(words)]
    lines = np.flatnonzero(widths := np.diff(bounds))
    return Rows(words, bounds[lines], widths[lines], first_line + lines)


def record_starts(lengths: Array, count: float = np.inf) -> tuple[Array, int]:
    """Where records of varying length start in a flat array, and where the last one ends.

    `lengths[i]` is the length that a record at i would have, or 0 if none can start there. The
    walk starts at 0, and stops after `count` records, at such a 0, or at the end.
    """
    steps, starts, at = np.ascontiguousarray(lengths, np.int64).data, list[int](), 0
    while at < len(steps) and len(starts) < count and (step := steps[at]) > 0:
        starts.append(at)
        at += step
    return np.array(starts, dtype=np.int64), at


def parse_xml(
    path: Path,
    start: Callable[[str, dict[str, str], int], object],
    end: Callable[[str], object] | None = None,
    text: Callable[[str], object] | None = None,
) -> None:
    """Call `start(tag, attributes, line)`, `end(tag)` and `text(characters)` along the file.

    Entities are refused, since they can fill the memory or name other files. No DTD is fetched.
    """

    def refuse_entity(name: str, *_: object) -> None:
        raise InputError(
            f"it has the XML entity '{name}' at line {parser.CurrentLineNumber:,}, and entities "
            "are not expanded. Write its value in its place."
        )

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    parser.StartElementHandler = lambda tag, values: start(tag, values, parser.CurrentLineNumber)
    parser.EndElementHandler, parser.CharacterDataHandler = end, text
    try:
        with path.open("rb") as file:
            while chunk := file.read(1 << 20):
                parser.Parse(chunk)
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        reason = expat.ErrorString(error.code)
        is_short = reason in (expat.errors.XML_ERROR_NO_ELEMENTS, "unclosed token")
        raise damaged(error.lineno, "the file is cut short" if is_short else str(reason)) from None
