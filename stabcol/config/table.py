"""From a file of text to named columns of cells. `columns` says what the names mean.

Three layouts are read: rows under a header, as spreadsheets, ParaView, OpenFOAM and Fluent's ASCII
export write them; Tecplot's ASCII zones; and Fluent's profiles. Each cell keeps its line's number.
Errors are predicates, for the caller to put after the file's name.
"""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from math import prod
from pathlib import Path

import numpy as np

from stabcol.config.document import encoding_of
from stabcol.core import limits
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError

BRACKETED = r"\([^()]*\)|\[[^\[\]]*\]"
_LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": "", "\0": "", "−": "-"}
)
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([ed][-+]?\d+)?", re.IGNORECASE | re.ASCII)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_COMMENT = ("#", "%", "//", "!")
_PREAMBLE = 200  # lines in which to look for the header
_VARIABLES = re.compile(r"\bvariables\s*=", re.IGNORECASE)
_TECPLOT_RECORD = re.compile(r"\b(zone|datasetauxdata|varauxdata|filetype|title)\b", re.IGNORECASE)
_FLUENT_PROFILE = re.compile(r"\s*\(\(\S+\s+(point|line|mesh|radial|axial)\s+(\d+)(?:\s+(\d+))?\)")

type Line = tuple[int, str]  # its number and its text, or one cell of it


@dataclass(frozen=True)
class Column:
    name: str
    cells: list[str]
    lines: list[int]  # of each cell

    @property
    def has_numbers(self) -> bool:
        return any(map(_NUMBER.fullmatch, self.cells))

    def select(self, rows: Iterable[int]) -> "Column":
        rows = list(rows)
        return Column(self.name, [self.cells[i] for i in rows], [self.lines[i] for i in rows])


def read_table(path: Path) -> list[Column]:
    """Columns of one length, at least 1. Their cells may hold anything, such as remarks."""
    lines = [(n, line) for n, line in enumerate(_text(path).splitlines(), 1) if line.strip()]
    if any(_VARIABLES.search(s) and not s.lstrip().startswith(_COMMENT) for _, s in lines[:9]):
        columns = _tecplot(lines)
    elif lines and _FLUENT_PROFILE.match(lines[0][1]):
        columns = _fluent_profile(lines)
    else:
        try:
            columns = _delimited(lines)
        except csv.Error:
            raise InputError("is not a table of text. Save it as CSV.") from None
    if not columns or not columns[0].cells:
        raise _no_rows()
    if len(columns[0].cells) > limits.TABLE_ROWS:
        raise _too_long()
    return columns


def numbers(columns: list[Column]) -> Array:
    """(row, column). Decimal commas are read, unless they could mark thousands."""
    commas: list[Line] = []
    for column in columns:
        for n, cell in zip(column.lines, column.cells, strict=True):
            if not _NUMBER.fullmatch(cell):
                raise InputError(
                    f"line {n}: '{cell[:40]}' under '{column.name}' is not a number. Write one "
                    "such as -1250.5 or 1e-3, or remove the line."
                )
            if "," in cell:
                commas.append((n, cell))
    points = any("." in cell for column in columns for cell in column.cells)
    if commas and (points or all(_THOUSANDS.fullmatch(cell) for _, cell in commas)):
        n, cell = min(commas)
        raise InputError(
            f"line {n}: the comma in '{cell}' could mark decimals or thousands. "
            "Write decimals with a point, and no thousands marks."
        )
    plain = str.maketrans(",dD", ".ee")
    values = np.array([[float(cell.translate(plain)) for cell in c.cells] for c in columns]).T
    for row, j in np.argwhere(np.abs(values) > limits.LARGEST_NUMBER)[:1]:
        raise InputError(
            f"line {columns[j].lines[row]} holds a number over {limits.LARGEST_NUMBER:g}. "
            "Remove it."
        )
    return values


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limits.TABLE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.") from None
    if len(data) > limits.TABLE_BYTES:
        raise InputError(f"is over {limits.TABLE_BYTES // 2**20} MiB, the limit. Thin it out.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("is a workbook. Save its sheet as CSV, and name that file.")
    if data.startswith((b"#!TDV", b"#!SZPLT")):
        raise InputError("is in Tecplot's binary format. Write it as ASCII, and name that file.")
    # Before any line is split. A row may take several: Fluent's profiles have one for each cell.
    if max(data.count(b"\n"), data.count(b"\r")) > 4 * limits.TABLE_ROWS:
        raise _too_long()
    # Every code page writes digits and the names that count alike.
    return data.decode(encoding_of(data) or "utf-8", errors="replace").translate(_LOOKALIKES)


def _too_long() -> InputError:
    return InputError(f"has over {limits.TABLE_ROWS:,} rows, the limit. Thin it out.")


def _no_rows() -> InputError:
    return InputError("holds no rows of numbers under a header such as y,u,v. Save it as CSV.")


def _delimited(lines: list[Line]) -> list[Column]:
    delimiter, start = _layout(lines[:_PREAMBLE])
    names, rows = _cells(lines[start][1].lstrip("#%/! "), delimiter), []
    if len(lines) > limits.TABLE_ROWS + 2 * _PREAMBLE:
        raise _too_long()
    for n, line in lines[start + 1 :]:
        if line.strip() in ("[Faces]", "[Lines]"):  # CFD-Post's connectivity
            break
        if not _is_comment(line, delimiter) and any(cells := _cells(line, delimiter)):
            rows.append((n, cells))
    if rows and _is_units(rows[0][1]):
        rows = rows[1:]
    for n, cells in rows:
        if any(cells[len(names) :]):
            raise InputError(
                f"line {n} has {len(cells)} values under {len(names)} names. Name every column, "
                "and write decimals with a point."
            )
    places = [n for n, _ in rows]
    columns = [
        Column(name, [cells[j] if j < len(cells) else "" for _, cells in rows], places)
        for j, name in enumerate(names)
    ]
    # A lost value moves the later ones to the left. Spreadsheets drop empty ends from many rows.
    needed = max((j + 1 for j, column in enumerate(columns) if column.has_numbers), default=0)
    short = [(n, len(cells)) for n, cells in rows if 1 < len(cells) < needed]
    if len(short) == 1 or (short and delimiter == " "):
        raise InputError(
            f"line {short[0][0]} has {short[0][1]} values under {len(names)} names. Complete it, "
            "or remove it."
        )
    # A first column with no name numbers the rows. Any other must be empty.
    for j, column in enumerate(columns):
        if j and not column.name and any(column.cells):
            raise InputError(f"column {j + 1} has no name. Name it, or remove it.")
    return [column for column in columns if column.name]


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = re.findall(rf'"[^"]*"|\S+(?: +(?:{BRACKETED}))?', line)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [_unquoted(cell.strip()) for cell in cells]


def _unquoted(cell: str) -> str:
    """The prime of u' is no quote."""
    return cell.strip("\"'“”‘’").strip() if cell.startswith(('"', "'", "“", "”", "‘")) else cell


def _is_comment(line: str, delimiter: str) -> bool:
    """A spreadsheet's #N/A or #DIV/0! is a value that went wrong."""
    first = line.strip().split(delimiter)[0]
    return first.startswith(_COMMENT) and not re.fullmatch(r"#N/A|#[A-Z/0]+[!?]", first)


def _is_units(cells: list[str]) -> bool:
    return all(re.fullmatch(rf"{BRACKETED}|[cm]?m( ?/ ?s)?|-|", cell) for cell in cells)


def _layout(lines: list[Line]) -> tuple[str, int]:
    """The delimiter, and the header: the last line of names before the first line of numbers."""
    headers: dict[str, int] = {}
    for index, (n, line) in enumerate(lines):
        bare = False
        for delimiter in "\t;|, ":
            cells = [cell for cell in _cells(line.lstrip("#%/! "), delimiter) if cell]
            count = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
            if len(cells) < 2:
                continue
            masked = any(cell.lower().lstrip("-") == "nan" for cell in cells)
            if not count and not _is_units(cells):
                # A remark below the header is no header.
                if (
                    delimiter not in headers
                    or any(re.match(r"[xyz]\b", c.lower()) for c in cells)
                    or not line.startswith(_COMMENT)
                ):
                    headers[delimiter] = index
            elif (count > 2 or 2 * count > len(cells) or masked) and not line.startswith(_COMMENT):
                if delimiter in headers:
                    return delimiter, headers[delimiter]
                bare = bare or count == len(cells)
        if bare:
            raise InputError(
                f"line {n} holds numbers, but no header names their columns. Add a line "
                "such as y,u,v above it, with the same delimiter."
            )
    raise _no_rows()


def _column(name: str, cells: list[Line]) -> Column:
    return Column(name, [cell for _, cell in cells], [n for n, _ in cells])


def _tecplot(lines: list[Line]) -> list[Column]:
    """VARIABLES names the columns. The points of all the zones are joined."""
    zones: list[tuple[list[Line], list[Line]]] = []  # the lines of words, and the values below
    for n, line in lines:
        cells = re.findall(r"[^\s,]+", line)
        if not cells or cells[0].startswith("#"):
            continue
        if zones and (_NUMBER.match(cells[0]) or cells[0].lower() == "nan"):
            zones[-1][1].extend((n, cell) for cell in cells)
        elif zones and not zones[-1][1]:
            zones[-1][0].append((n, line))
        elif zones and not _TECPLOT_RECORD.match(cells[0]):
            raise InputError(f"line {n}: '{cells[0][:40]}' is neither a number nor a ZONE.")
        else:
            zones.append(([(n, line)], []))
    names = []
    header = _VARIABLES.split(" ".join(line for _, line in zones[0][0]))[-1]
    for word in re.findall(r""""[^"]*"|'[^']*'|[^\s,]+""", header):
        if _TECPLOT_RECORD.match(word):
            break
        names.append(_unquoted(word))
    cells_of: list[list[Line]] = [[] for _ in names]
    for words, values in zones if names else ():
        for cells_so_far, more in zip(cells_of, _zone(words, values, len(names)), strict=True):
            cells_so_far += more
    return list(map(_column, names, cells_of))


def _zone(words: list[Line], values: list[Line], width: int) -> list[list[Line]]:
    """Each variable's cells. They come point by point, or in a block for each variable."""
    text = re.sub(r'"[^"]*"', '""', " ".join(line for _, line in words)).upper()
    keys = dict(re.findall(r"\b(\w+)\s*=\s*([\w(]+)", text.partition("ZONE")[2]))
    where = f"the zone above line {values[0][0] if values else words[-1][0] + 1}"
    if odd := re.search(r"CELLCENTERED|VARSHARELIST|PASSIVEVARLIST|\bD\s*=\s*\(", text):
        raise InputError(f"{where} has {odd[0]}. Write every variable, at the nodes.")
    nodes = [keys[key] for key in ("N", "NODES") if key in keys]
    sizes = nodes[:1] or [keys[key] for key in "IJK" if key in keys]
    if not all(re.fullmatch(r"[0-9]{1,18}", size) for size in sizes):
        raise InputError(f"{where} has a size that is no whole number.")
    count = prod(map(int, sizes)) if sizes else -(-len(values) // width)
    # A finite-element zone goes on with its cells' nodes.
    if len(values) < count * width or (len(values) > count * width and not nodes):
        raise InputError(
            f"{where} has {len(values):,} values, where {count:,} points of {width} variables "
            f"take {count * width:,}. Write the file again."
        )
    packing, values = keys.get("DATAPACKING", keys.get("F", "")), values[: count * width]
    if packing.endswith("BLOCK"):
        return [values[j * count : (j + 1) * count] for j in range(width)]
    breaks = [i for i, (a, b) in enumerate(pairwise(values), 1) if a[0] != b[0]]
    if not packing.endswith("POINT") and breaks != list(range(width, len(values), width)):
        raise InputError(f"{where} does not say its order. Add DATAPACKING=POINT or BLOCK.")
    return [values[j::width] for j in range(width)]


def _fluent_profile(lines: list[Line]) -> list[Column]:
    """((name point count) (x 0 0 …) (y −1 1 …) (x-velocity …))."""
    head = _FLUENT_PROFILE.match(lines[0][1])
    assert head
    count, fields, depth = int(head[2][:18]) * int((head[3] or "1")[:18]), list[list[Line]](), 1
    for n, line in [(lines[0][0], lines[0][1][head.end() :]), *lines[1:]]:
        for word in re.findall(r"[()]|[^\s()]+", line):
            if depth == 0:
                raise InputError(f"line {n} starts a second profile. Keep only this boundary's.")
            depth += (word == "(") - (word == ")")
            if word == "(" and depth == 2:
                fields.append([])
            elif word != ")":
                if depth != 2:
                    raise InputError(f"line {n}: '{word[:40]}' is out of place in a profile.")
                fields[-1].append((n, word))
    if depth or not all(fields):
        raise InputError(f"ends at line {lines[-1][0]}, unfinished. Write the file again.")
    for (n, name), *cells in fields:
        if len(cells) != count:
            raise InputError(f"line {n}: '{name}' has {len(cells):,} values, not {count:,}.")
    return [_column(field[0][1], field[1:]) for field in fields]
