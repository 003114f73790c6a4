"""The meshes of Medit, MMG, BAMG and FreeFEM: .mesh, .meshb and FreeFEM's own .msh.

The first two follow libMeshb's manual and its table of keywords. A section is a keyword, a count
and that many rows, each ending in a label; vertices are numbered from 1. A section `…Ordering`
gives each node's lattice indices, which for triangles and tetrahedra are barycentric.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.formats.lagrange import Lagrange, from_lagrange, lattice
from stabcol.mesh.formats.text import damaged, parse_numbers, parse_rows, read_utf8
from stabcol.mesh.listing import (
    DIMENSIONS,
    Elements,
    Format,
    Listing,
    Options,
    from_elements,
    refuse_too_many,
)

# For each shape: its keyword, and in binary files the codes of orders 1 to 4 and their orderings.
_KEYWORDS = {
    "line": ("Edges", "P", (5, 25, 92, 93), (141, 127, 128, 142)),
    "triangle": ("Triangles", "P", (6, 24, 90, 91), (143, 129, 130, 144)),
    "quadrilateral": ("Quadrilaterals", "Q", (7, 27, 88, 89), (145, 131, 132, 146)),
    "tetrahedron": ("Tetrahedra", "P", (8, 30, 96, 97), (147, 133, 134, 148)),
    "hexahedron": ("Hexahedra", "Q", (10, 33, 98, 99), (153, 139, 140, 154)),
    "prism": ("Prisms", "P", (9, 86, 102, 103), (151, 137, 138, 152)),
    "pyramid": ("Pyramids", "P", (49, 87, 100, 101), (149, 135, 136, 150)),
}
_CODES = {3: "Dimension", 4: "Vertices", 46: "Polyhedra", 47: "Polygons", 54: "End"}
_CODES |= {82: "PeriodicVertices", 83: "PeriodicEdges", 84: "PeriodicTriangles"}
_CODES |= {85: "PeriodicQuadrilaterals", 125: "BezierBasis", 200: "Prisms9", 201: "Hexahedra12"}
_CODES |= {202: "Quadrilaterals6", 203: "BoundaryPolygonHeaders", 207: "PolyhedraHeaders"}
_ELEMENTS: dict[str, tuple[str, int, str]] = {}  # a keyword's shape, order and ordering
for _shape, (_word, _letter, _codes, _orderings) in _KEYWORDS.items():
    for _degree, (_code, _other) in enumerate(zip(_codes, _orderings, strict=True), 1):
        _CODES[_code] = _word if _degree == 1 else f"{_word}{_letter}{_degree}"
        _CODES[_other] = f"{_word}{_letter}{_degree}Ordering"
        _ELEMENTS[_CODES[_code]] = (_shape, _degree, _CODES[_other])
_SPELLINGS = {keyword.lower(): keyword for keyword in _CODES.values()}
_SPELLINGS |= {"quadrangles": "Quadrilaterals", "hexaedra": "Hexahedra", "pentahedra": "Prisms"}
_SPELLINGS |= {"tetraedra": "Tetrahedra", "tetrahedrons": "Tetrahedra"}
_UNUSABLE = re.compile(r"Poly\w+|BoundaryPolygonHeaders|(?i:tri|quad|tet|hex|pri|pyr)[a-zA-Z]+\d+")
_BARYCENTRIC = ("triangle", "tetrahedron", "prism")


@dataclass(frozen=True)
class _Section:
    keyword: str
    place: str  # "line 7" or "byte 20"
    number: Callable[[], int]  # the first, which is a table's count
    table: Callable[[int, int], Array]  # rows of so many reals, then so many whole numbers


def read_medit(path: Path, options: Options) -> Listing:
    text = re.sub(rb"#[^\n]*", b"", re.sub(rb'"[^"\n]*"', b" ", read_utf8(path)))
    words, sections = list(re.finditer(rb"[A-Za-z]{3}\w*", text)), []
    line, before = 1, 0
    for word, end in zip(words, [*(word.start() for word in words[1:]), len(text)], strict=False):
        line, before = line + text.count(b"\n", before, word.start()), word.start()
        keyword = _SPELLINGS.get(word[0].decode().lower(), word[0].decode())
        own = (keyword, text[word.end() : end], line)
        number, table = partial(_text_number, *own), partial(_text_table, *own)
        sections.append(_Section(keyword, f"line {line:,}", number, table))
    listing = _listing(sections)
    # Many writers leave out End, but none the end of the last line.
    if text[-1:].isdigit():
        note = "The file has no End and stops within a line, so its last label may be cut short."
        return replace(listing, notes=(*listing.notes, note))
    return listing


def _text_number(keyword: str, body: bytes, line: int) -> int:
    if not (found := re.match(rb"\s*(\d{1,18})(?!\S)", body)):
        raise damaged(line, f"{keyword} needs a whole number")
    return int(found[1])


def _text_table(keyword: str, body: bytes, line: int, reals: int, wholes: int) -> Array:
    count, width = _text_number(keyword, body, line), reals + wholes
    if len(numbers := parse_numbers(body, line, float if reals else int)) == 1 + count * width:
        return numbers[1:].reshape(count, width)
    rows = parse_rows(body, line)
    if len(rows) == count + 1:
        rows.refuse(np.r_[False, rows.widths[1:] != width], f"this row needs {width} numbers")
    fault = (
        f"{keyword} declares {count:,} rows of {width} numbers, but {len(numbers) - 1:,} numbers"
    )
    raise damaged(line, f"{fault} follow, so it is cut short or the count is wrong")


def read_meshb(path: Path, options: Options) -> Listing:
    return _listing(list(_binary_sections(path.read_bytes())))


def _binary_sections(content: bytes) -> Iterator[_Section]:
    """A section is a keyword's code and the next section's place, then as in a text file."""
    order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(content[:4])

    def take(at: int, kind: np.dtype | str, count: int = 1, end: int = len(content)) -> Array:
        if not 0 <= count * np.dtype(kind).itemsize <= end - at:
            raise InputError(
                f"it is cut short or damaged at byte {at:,}: less follows than it declares. Copy "
                "or export it again."
            )
        return np.frombuffer(content, kind, count, at)

    if not order or not 1 <= (version := take(4, f"{order}i4")[0]) <= 4:
        raise InputError("it is no binary Medit mesh of version 1 to 4. Export it again.")
    word, real = f"{order}i4", f"{order}f{4 if version == 1 else 8}"
    offset, whole = (np.dtype(f"{order}i{4 if version < first else 8}") for first in (3, 4))

    def number(at: int, kind: np.dtype | str) -> int:
        return int(take(at, kind)[0])

    def table(at: int, end: int, reals: int, wholes: int) -> Array:
        row = np.dtype([("reals", real, (reals,)), ("wholes", whole, (wholes,))])
        rows = take(at + whole.itemsize, row, count := number(at, whole), end)
        if end - at - whole.itemsize - count * row.itemsize >= row.itemsize:
            raise InputError(f"it is damaged at byte {at:,}: more follows than it declares.")
        return np.hstack([rows["reals"], rows["wholes"]]) if reals else rows["wholes"].astype("i8")

    at = 8
    while True:
        keyword = _CODES.get(number(at, word), "")
        start, end = at + 4 + offset.itemsize, 0 if keyword == "End" else number(at + 4, offset)
        if end:
            take(start, "u1", end - start)
        first = partial(number, start, word if keyword in ("Dimension", "BezierBasis") else whole)
        yield _Section(keyword, f"byte {at:,}", first, partial(table, start, end or len(content)))
        if not (at := end):
            return


def _listing(sections: list[_Section]) -> Listing:
    named = {section.keyword: section for section in sections}
    if not {"Dimension", "Vertices"} <= named.keys():
        last = f" Its last section is at {sections[-1].place}." if sections else ""
        raise InputError(
            f"it lacks Dimension or Vertices: it is cut short, or no Medit mesh.{last}"
        )
    if sum(section.keyword == "Vertices" for section in sections) > 1:
        raise InputError(f"it lists Vertices again at {named['Vertices'].place}. Export one mesh.")
    if (dimension := named["Dimension"].number()) not in (2, 3):
        raise InputError(f"its Dimension, at {named['Dimension'].place}, must be 2 or 3.")
    for section in sections:
        if _UNUSABLE.fullmatch(section.keyword) and section.keyword not in _ELEMENTS:
            raise InputError(
                f"its section {section.keyword}, at {section.place}, holds {section.number():,} "
                "element(s) that cannot be used. Mesh it without."
            )
    tables = [section for section in sections if section.keyword in _ELEMENTS and section.number()]
    dimensions = [DIMENSIONS[_ELEMENTS[section.keyword][0]] for section in tables]
    top = max(dimensions, default=0)
    refuse_too_many(sum(s.number() for s, d in zip(tables, dimensions, strict=True) if d == top))
    points = named["Vertices"].table(dimension, 1)[:, :dimension]
    elements = [
        _elements(section, named, len(points), own == top)
        for section, own in zip(tables, dimensions, strict=True)
        if own >= top - 1
    ]
    listing = from_lagrange(points, elements)
    if any(keyword.startswith("Periodic") for keyword in named):
        note = "The file pairs some sides. They are periodic only if the config says so."
        return replace(listing, notes=(*listing.notes, note))
    return listing


def _elements(
    section: _Section, named: dict[str, _Section], points: int, are_cells: bool
) -> Elements | Lagrange:
    shape, degree, ordering = _ELEMENTS[section.keyword]
    indices = lattice(shape, degree)
    rows = section.table(0, len(indices) + 1)
    nodes, labels = rows[:, :-1] - 1, rows[:, -1]
    _refuse_unknown(nodes, points, f"{section.keyword}, which starts at {section.place},")
    if are_cells and degree > 1 and "BezierBasis" in named and named["BezierBasis"].number():
        raise InputError("its nodes are Bézier control points. Export it with Lagrange nodes.")
    if ordering in named:
        given = named[ordering].table(0, DIMENSIONS[shape] + (shape in _BARYCENTRIC))
        given = given[:, int(shape in _BARYCENTRIC) :]
        if not np.array_equal(given[order := np.lexsort(given.T)], indices):
            raise InputError(
                f"its {ordering}, at {named[ordering].place}, does not list each node of a "
                f"{shape} once. Export it again."
            )
        return Lagrange(shape, degree, nodes[:, order], labels)
    # Writers agree on where the vertices stand, and on these second-order cells.
    if are_cells and degree > (2 if shape in ("triangle", "quadrilateral", "tetrahedron") else 1):
        raise InputError(
            f"it has {section.keyword} but no {ordering}, so the order of their nodes is not "
            "known. Export it with that section, or with straight cells."
        )
    return Elements(shape, nodes, labels)


def _refuse_unknown(nodes: Array, points: int, table: str) -> None:
    if nodes.size and (nodes.min() < 0 or nodes.max() >= points):
        row, column = np.argwhere((nodes < 0) | (nodes >= points))[0]
        raise InputError(
            f"some elements name points that it does not have: row {row + 1:,} of {table} names "
            f"vertex {nodes[row, column] + 1:,} of {points:,}. Export it again."
        )


def read_freefem(path: Path, options: Options) -> Listing:
    """Three counts, then vertices, cells and labelled facets, each row ending in its label."""
    numbers = parse_numbers(text := read_utf8(path), 1)
    counts = [int(count) for count in numbers[:3]]
    refuse_too_many(counts[1])
    for shapes, widths in (
        (("triangle", "line"), [3, 4, 3]),
        (("tetrahedron", "triangle"), [4, 5, 4]),
        (("triangle", "line"), [4, 4, 3]),  # a surface in space
    ):
        sizes = [count * width for count, width in zip(counts, widths, strict=True)]
        if sum(sizes) == len(numbers) - 3:
            parts = np.split(numbers[3:], np.cumsum(sizes)[:-1])
            points, *tables = (part.reshape(-1, n) for part, n in zip(parts, widths, strict=True))
            elements = []
            for shape, table in zip(shapes, tables, strict=True):
                if len(broken := np.flatnonzero((table % 1).any(axis=1))):
                    raise InputError(f"it is damaged: {shape} {broken[0] + 1:,} has a fraction.")
                whole = table.astype(np.int64)
                _refuse_unknown(whole[:, :-1] - 1, len(points), f"its {shape} elements")
                elements.append(Elements(shape, whole[:, :-1] - 1, whole[:, -1]))
            return from_elements(points[:, :-1], elements)
    rows = parse_rows(text, 1)
    if len(rows) == 1 + sum(counts):
        width = 3 if np.median(rows.widths[1 : 1 + counts[0]]) < 4 else 4
        expected = np.repeat([3, width, width + 1, width], [1, *counts])
        rows.refuse(rows.widths != expected, "this row's length is unlike the others'")
    raise InputError(
        f"it starts like a FreeFEM mesh, but the file is cut short, or its counts are wrong: line "
        f"{rows.lines[0]} declares {sum(counts):,} rows, and {len(rows) - 1:,} follow. Copy or "
        "export it again."
    )


FORMATS = [
    Format("Medit", (".mesh",), read_medit),
    Format("Medit", (), read_medit, start=r"(#.*+\s+)*+MeshVersionFormatted"),
    Format("binary Medit", (".meshb",), read_meshb),
    Format("FreeFEM", (".msh", ".mesh"), read_freefem, start=r"\d+\s+\d+\s+\d+\s"),
]
