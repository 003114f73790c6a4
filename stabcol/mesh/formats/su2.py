"""SU2's text format, as SU2's own CSU2ASCIIMeshReaderBase and CSU2ASCIIMeshReaderFEM read it.

A line `KEYWORD= value` opens a section, and `%` a comment. Points are numbered from 0 by their
place. An element's row is its type, its nodes, and perhaps its own number. The type is
10000 (q + 1) + 100 (p − 1) + VTK's type, with p the order of its shape and q that of SU2's
solution; for p > 1 the nodes go row by row. Each `IZONE=` starts a mesh of its own.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.formats.labels import as_zones
from stabcol.mesh.formats.lagrange import Lagrange, from_lagrange, lattice
from stabcol.mesh.formats.text import Rows, damaged, parse_rows, read_utf8
from stabcol.mesh.listing import DIMENSIONS, Elements, Format, Listing, Options, refuse_too_many

_SHAPES = {3: "line", 5: "triangle", 9: "quadrilateral", 10: "tetrahedron"}
_SHAPES |= {12: "hexahedron", 13: "prism", 14: "pyramid"}
_HIGHEST_ORDER = 10
# These hold no mesh: boxes for deforming it, and the maps between old files' periodic halos.
_TRAILERS = ("FFD_", "BSPLINE_", "NPERIODIC", "PERIODIC_INDEX")
_ONCE = ("NDIME", "NPOIN", "NELEM", "NMARK")


@dataclass(frozen=True)
class _Section:
    keyword: str
    value: str
    line: int
    body: bytes  # up to the next keyword, starting with the end of this one's line

    @property
    def count(self) -> int:
        if not (found := re.match(r"\d{1,18}(?!\S)", self.value, re.ASCII)):
            raise damaged(self.line, f"{self.keyword}= needs a whole number")
        return int(found[0])

    def rows(self, kind: type) -> Rows:
        if len(rows := parse_rows(self.body, self.line, kind)) != self.count:
            fault = f"{self.keyword}= declares {self.count:,} rows, but {len(rows):,} follow"
            raise damaged(self.line, fault + ", so it may be cut short" * (len(rows) < self.count))
        return rows


def read_su2(path: Path, options: Options) -> Listing:
    sections = _sections(re.sub(rb"%[^\n]*", b"", read_utf8(path)))
    refuse_too_many(sum(section.count for section in sections if section.keyword == "NELEM"))
    zones: dict[str, list[_Section]] = {}
    common: list[_Section] = []  # before the first zone
    current = common
    for section in sections:
        if section.keyword == "IZONE":
            if str(section.count) in zones:
                raise damaged(section.line, f"zone {section.count} is listed twice")
            current = zones[str(section.count)] = list(common)
        current.append(section)
    zones = zones or {"1": common}
    for section in sections:
        if section.keyword == "NZONE" and section.count != len(zones):
            fault = f"NZONE= declares {section.count} zones, but {len(zones)} follow"
            raise damaged(section.line, fault)
    return as_zones({name: _zone(own) for name, own in zones.items()})


def _sections(text: bytes) -> list[_Section]:
    starts = sorted({text.rfind(b"\n", 0, found.start()) + 1 for found in re.finditer(b"=", text)})
    if not starts:
        raise InputError("it is no SU2 mesh: it has no NDIME=. Export it again.")
    sections, line = [], 1 + text.count(b"\n", 0, starts[0])
    for start, end in zip(starts, [*starts[1:], len(text)], strict=True):
        stop = end if (stop := text.find(b"\n", start, end)) < 0 else stop
        keyword, _, value = text[start:stop].decode().partition("=")
        sections.append(_Section(keyword.strip(), value.strip(), line, text[stop:end]))
        line += text.count(b"\n", start, end)
    return sections


def _zone(sections: list[_Section]) -> Listing:
    once, markers, warnings = _sorted(sections)
    if (dimension := once["NDIME"].count) not in (2, 3):
        raise damaged(once["NDIME"].line, "NDIME= must be 2 or 3")
    rows = once["NPOIN"].rows(float)
    rows.refuse(rows.widths < dimension, f"a point needs {dimension} coordinates")
    _refuse_uneven(rows, rows.widths)
    points = rows.columns(slice(None), 0, dimension)
    elements = _elements(once["NELEM"], dimension, len(points), None)
    names = list(dict.fromkeys(name for name, _ in markers))
    for name, section in markers:
        elements += _elements(section, dimension - 1, len(points), names.index(name))
    listing = from_lagrange(points, elements, dict(enumerate(names)))
    numbers = _marker_numbers(names)
    groups = [replace(group, number=numbers[group.name]) for group in listing.groups]
    groups.sort(key=lambda group: group.number or 0)
    empty = [name for name in names if name not in {group.name for group in groups}]
    notes = (*listing.notes, *(f"The marker '{name}' has no facets." for name in empty))
    return replace(listing, groups=groups, notes=notes, warnings=tuple(warnings))


def _sorted(
    sections: list[_Section],
) -> tuple[dict[str, _Section], list[tuple[str, _Section]], list[str]]:
    """The sections that stand once, each marker's name and facets, and warnings on the rest."""
    once, markers, warnings = dict[str, _Section](), [], []
    for section, following in zip(sections, [*sections[1:], None], strict=True):
        keyword = section.keyword
        if keyword in once and (keyword != "NDIME" or once[keyword].count != section.count):
            raise damaged(section.line, f"{keyword}= stands twice in one zone")
        if keyword in _ONCE:
            once[keyword] = section
        elif keyword == "MARKER_TAG":
            if not section.value or not following or following.keyword != "MARKER_ELEMS":
                raise damaged(section.line, "a marker needs a name, and then MARKER_ELEMS=")
            if section.value == "SEND_RECEIVE":
                raise InputError(
                    f"it has a SEND_RECEIVE marker at line {section.line:,}, so it is one "
                    "partition, or has halo cells. Give the mesh that it was made from."
                )
            markers.append((section.value, following))
        elif keyword in ("AOA_OFFSET", "AOS_OFFSET"):
            if angle := float(section.value):
                warnings.append(
                    f"The file sets {keyword}= {angle:g}, by which SU2 turns the free stream. Here "
                    "it is not turned: include that angle in the inflow's velocity."
                )
        elif keyword.startswith(_TRAILERS):
            continue
        elif keyword not in ("MARKER_ELEMS", "NZONE", "IZONE"):
            warnings.append(f"The keyword {keyword[:40]}= at line {section.line:,} is not read.")
            continue
        if keyword not in ("NPOIN", "NELEM", "MARKER_ELEMS"):
            _refuse_numbers(section)
    if missing := [keyword for keyword in _ONCE if keyword not in once]:
        raise damaged(sections[-1].line, f"no {missing[0]}= follows, so it may be cut short")
    tables = sum(section.keyword == "MARKER_ELEMS" for section in sections)
    if not (declared := once["NMARK"].count) == len(markers) == tables:
        fault = f"NMARK= declares {declared:,} markers, but {len(markers):,} follow"
        raise damaged(once["NMARK"].line, f"{fault}, with {tables:,} lists of facets")
    return once, markers, warnings


def _refuse_numbers(section: _Section) -> None:
    if found := re.search(rb"(?m)^[ \t]*[-+.\d]", section.body):
        line = section.line + section.body.count(b"\n", 0, found.start())
        raise damaged(line, f"no numbers belong after {section.keyword}=")


def _refuse_uneven(rows: Rows, widths: Array) -> None:
    """The trailing number is optional, so only the other rows show that one is a number short."""
    if len(rows):
        rows.refuse(
            widths != np.bincount(widths).argmax(), "this row's length is unlike the others'"
        )


def _elements(
    section: _Section, dimension: int, points: int, label: int | None
) -> list[Elements | Lagrange]:
    rows, elements = section.rows(int), list[Elements | Lagrange]()
    types, spare = rows.values[rows.starts], np.empty(len(rows), dtype=np.int64)
    rows.refuse(types < 0, "this is no element type")
    types = types % 10_000
    for kind in np.flatnonzero(np.bincount(types)).tolist():
        own, degree, shape = types == kind, kind // 100 + 1, _SHAPES.get(kind % 100, "point")
        if DIMENSIONS[shape] != dimension or degree > _HIGHEST_ORDER:
            rows.refuse(own, f"{kind} is no type of a {dimension}D element")
        size = len(lattice(shape, degree))
        rows.refuse(own & (rows.widths <= size), f"a {shape} of type {kind} needs {size} nodes")
        spare[own] = rows.widths[own] - 1 - size
        nodes = rows.columns(own, 1, size)
        if nodes.min() < 0 or nodes.max() >= points:
            own[own] = ((nodes < 0) | (nodes >= points)).any(axis=1)
            rows.refuse(own, f"it names a point that is not among the {points:,}, counted from 0")
        labels = None if label is None else np.full(len(nodes), label)
        elements.append(
            Elements(shape, nodes, labels)
            if degree == 1
            else Lagrange(shape, degree, nodes, labels)
        )
    _refuse_uneven(rows, spare)
    return elements


def _marker_numbers(names: list[str]) -> dict[str, int | None]:
    """Configs may call a marker by its number: the one that it spells, or one after the last."""
    numbers, number = {}, 0
    for name in names:
        numbers[name] = number = int(name) if name.isdecimal() else number + 1
    taken = list(numbers.values())
    return {n: k if n == str(k) or taken.count(k) == 1 else None for n, k in numbers.items()}


FORMATS = [Format("SU2", (".su2",), read_su2)]
