"""A table of numbers under a header, as spreadsheets and other programs save it.

A velocity profile from a table: which column is which.
"""

import csv
import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stabcol.config.document import encoding_of
from stabcol.core import limits
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError

_LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": "", "\0": "", "−": "-"}
)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?", re.IGNORECASE | re.ASCII)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_UNIT = r"\([^()]*\)|\[[^\[\]]*\]"
_COMMENT = ("#", "%", "//", "!")
_PREAMBLE = 200  # lines in which to look for the header

type Row = tuple[int, list[str]]  # a line's number and its cells

# Also as ParaView (Points:0, U:0), Fluent (x-coordinate, x-velocity) and OpenFOAM (U_x) name them.
_COORDINATE = "{axis}(coord|coordinate|pos|position)?|(points|coordinates?|position)({axis}|{n})"
_COMPONENT = "{letter}|(u|v|vel|velocity)({axis}|{n}|{letter})|({axis}|{letter})(vel|velocity)"


@dataclass(frozen=True)
class Table:
    names: list[str]
    rows: list[Row]

    def numbers(self, columns: list[int]) -> Array:
        """(row, column). The other columns may hold anything, such as remarks."""
        rows = [(n, [cells[j] for j in columns]) for n, cells in self.rows]
        return _numbers([self.names[j] for j in columns], rows)

    def has_numbers(self, column: int) -> bool:
        return any(_NUMBER.fullmatch(cells[column]) for _, cells in self.rows)


def read_table(path: Path) -> Table:
    lines = [(n, line) for n, line in enumerate(_text(path).splitlines(), 1) if line.strip()]
    try:
        delimiter, start = _layout(lines[:_PREAMBLE])
        names = _cells(lines[start][1].lstrip("#%/! "), delimiter)
        rows = [
            (n, cells)
            for n, line in lines[start + 1 :]
            if not _is_comment(line, delimiter) and any(cells := _cells(line, delimiter))
        ]
    except csv.Error:
        raise InputError("is not a table of text. Save it as CSV.") from None
    if _is_units(rows[0][1]):
        rows = rows[1:]
    if len(rows) > limits.TABLE_ROWS:
        raise InputError(f"has over {limits.TABLE_ROWS:,} rows, the limit. Thin it out.")
    for n, cells in rows:
        if any(cells[len(names) :]):
            raise InputError(
                f"line {n} has {len(cells)} values under {len(names)} names. Name every column, "
                "and write decimals with a point."
            )
    rows = [(n, cells + [""] * (len(names) - len(cells))) for n, cells in rows]
    columns = [j for j, name in enumerate(names) if name]
    # A first column with no name numbers the rows. Any other must be empty.
    for j in sorted(set(range(1, len(names))) - set(columns)):
        if any(cells[j] for _, cells in rows):
            raise InputError(f"column {j + 1} has no name. Name it, or remove it.")
    rows = [(n, [cells[j] for j in columns]) for n, cells in rows]
    names = [names[j] for j in columns]
    return Table(names, rows)


def without_unit(name: str) -> str:
    return re.sub(_UNIT, "", name).strip()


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
    # Every code page writes digits and the names that count alike.
    return data.decode(encoding_of(data) or "utf-8", errors="replace").translate(_LOOKALIKES)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = re.findall(rf'"[^"]*"|\S+(?: +(?:{_UNIT}))?', line)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("\"'“”‘’").strip() for cell in cells]


def _is_comment(line: str, delimiter: str) -> bool:
    """A spreadsheet's #N/A or #DIV/0! is a value that went wrong."""
    first = line.strip().split(delimiter)[0]
    return first.startswith(_COMMENT) and not re.fullmatch(r"#N/A|#[A-Z/0]+[!?]", first)


def _is_units(cells: list[str]) -> bool:
    return all(re.fullmatch(rf"{_UNIT}|[cm]?m( ?/ ?s)?|-|", cell) for cell in cells)


def _layout(lines: list[tuple[int, str]]) -> tuple[str, int]:
    """The delimiter, and the header: the last line of names before the first line of numbers."""
    headers: dict[str, int] = {}
    for index, (n, line) in enumerate(lines):
        bare = False
        for delimiter in "\t;|, ":
            cells = [cell for cell in _cells(line.lstrip("#%/! "), delimiter) if cell]
            numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
            if len(cells) < 2:
                continue
            if not numbers and not _is_units(cells):
                # A remark below the header is no header.
                if (
                    delimiter not in headers
                    or any(re.match(r"[xyz]\b", c.lower()) for c in cells)
                    or not line.startswith(_COMMENT)
                ):
                    headers[delimiter] = index
            elif (numbers > 2 or 2 * numbers > len(cells)) and not line.startswith(_COMMENT):
                if delimiter in headers:
                    return delimiter, headers[delimiter]
                bare = bare or numbers == len(cells)
        if bare:
            raise InputError(
                f"line {n} holds numbers, but no header names their columns. Add a line "
                "such as y,u,v above it, with the same delimiter."
            )
    raise InputError("holds no rows of numbers under a header such as y,u,v. Save it as CSV.")


def _numbers(names: list[str], rows: list[Row]) -> Array:
    for n, cells in rows:
        for name, cell in zip(names, cells, strict=True):
            if not _NUMBER.fullmatch(cell):
                raise InputError(
                    f"line {n}: '{cell[:40]}' under '{name}' is not a number. Write one such as "
                    "-1250.5 or 1e-3, or remove the line."
                )
    commas = [(n, cell) for n, cells in rows for cell in cells if "," in cell]
    points = any("." in cell for _, cells in rows for cell in cells)
    if commas and (points or all(_THOUSANDS.fullmatch(cell) for _, cell in commas)):
        raise InputError(
            f"line {commas[0][0]}: the comma in '{commas[0][1]}' could mark decimals or thousands. "
            "Write decimals with a point, and no thousands marks."
        )
    plain = str.maketrans(",dD", ".ee")
    numbers = np.array([[float(cell.translate(plain)) for cell in cells] for _, cells in rows])
    if (huge := np.abs(numbers).max(axis=1) > limits.LARGEST_NUMBER).any():
        raise InputError(
            f"line {rows[huge.argmax()][0]} holds a number over {limits.LARGEST_NUMBER:g}. "
            "Remove it."
        )
    return numbers


@dataclass(frozen=True)
class Profile:
    axes: list[int]  # the coordinates that it depends on
    points: Array  # (row, axis), sorted and distinct
    velocities: Array  # (row, component)
    notes: tuple[str, ...]  # what was assumed or left out

    @property
    def digest(self) -> bytes:
        """Of the numbers alone: neither the file's name nor how it was saved counts."""
        numbers = np.column_stack([self.points, self.velocities]) + 0.0
        return hashlib.sha256(
            repr((self.axes, numbers.shape)).encode() + numbers.tobytes()
        ).digest()


def read_profile(path: Path, components: list[int]) -> Profile:
    """The table must give these directions. Where it names all three, all are kept."""
    table = read_table(path)
    names = table.names
    coordinates = _columns(names, _COORDINATE)
    if not coordinates:
        raise InputError(
            f"its header ({', '.join(names)}) names no coordinate. Call those columns x, y or z."
        )
    rest = [j for j in range(len(names)) if j not in coordinates.values()]
    # u1, u2, u3 count from one, and ParaView's U:0, U:1, U:2 from zero.
    first = 0 if any(_squeezed(names[j]).endswith("0") for j in rest) else 1
    named, notes = _columns(names, _COMPONENT, first), []
    if set(components) <= set(named):
        chosen = [named[i] for i in sorted(named)]
    elif not named and len(chosen := list(filter(table.has_numbers, rest))) == len(components):
        notes.append(
            f"its columns {', '.join(names[j] for j in chosen)} are the components, in order"
        )
    else:
        raise InputError(
            f"its header ({', '.join(names)}) must name {len(components)} components after the "
            f"coordinates: {', '.join('uvw'[i] for i in components)}. Give a column of zeros "
            "where one vanishes."
        )
    if unused := [names[j] for j in rest if j not in chosen]:
        notes.append(f"its column(s) {', '.join(unused)} are not used")
    axes = sorted(coordinates)
    if any(without_unit(names[j]) != names[j] for j in (*coordinates.values(), *chosen)):
        notes.append("its numbers are taken in the mesh's units, whatever its header says")
    points, velocities = _distinct(table, [coordinates[axis] for axis in axes], chosen)
    return Profile(axes, points, velocities, tuple(notes))


def _squeezed(name: str) -> str:
    return re.sub(r"[-_:. ]", "", without_unit(name).lower())


def _columns(names: list[str], pattern: str, first: int = 0) -> dict[int, int]:
    """The column for each direction that has one."""
    columns = {}
    for i, (axis, letter) in enumerate(zip("xyz", "uvw", strict=True)):
        own = pattern.format(axis=axis, letter=letter, n=i + first)
        found = [j for j, name in enumerate(names) if re.fullmatch(own, _squeezed(name))]
        if len(found) > 1:
            raise InputError(
                f"its columns '{names[found[0]]}' and '{names[found[1]]}' are alike. Remove one."
            )
        if found:
            columns[i] = found[0]
    return columns


def _distinct(table: Table, coordinates: list[int], components: list[int]) -> tuple[Array, Array]:
    places, velocities = np.hsplit(table.numbers(coordinates + components), [len(coordinates)])
    points, firsts, owners = np.unique(places, axis=0, return_index=True, return_inverse=True)
    earlier = firsts[owners.ravel()]
    if (differs := (velocities != velocities[earlier]).any(axis=1)).any():
        row = differs.argmax()
        raise InputError(
            f"lines {table.rows[earlier[row]][0]} and {table.rows[row][0]} give two velocities "
            "at one place. Remove one, or add the coordinate that tells them apart."
        )
    if len(points) < 2:
        raise InputError("holds one point. Add more, or write the velocity as [1, 0].")
    return points, velocities[firsts]
