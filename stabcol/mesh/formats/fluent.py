"""Fluent's .msh and .cas files, text or binary, with their zones' names and types.

VTK's reader rounds the points to single precision, so they are read here. A file is a row of
sections "(index (header)(body))": 10 holds points, 12 cells, 13 faces with the cells beside them,
18 periodic pairs, and 39 or 45 a zone's type and name. Headers and faces are hexadecimal, and count
from 1. An index above 2000 marks a binary body, and one above 3000 doubles.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.data import PatchType
from stabcol.mesh.formats.faces import by_size, cells_from_faces, padded
from stabcol.mesh.formats.text import damaged, record_starts
from stabcol.mesh.listing import Format, Group, Listing, Options, Region, refuse_too_many
from stabcol.mesh.topology import row_sums

_PATCHES: dict[str, PatchType] = {
    **{"wall": "wall", "symmetry": "symmetry", "axis": "axis", "periodic": "periodic"},
    **dict.fromkeys(("velocity-inlet", "mass-flow-inlet"), "inlet"),
    **dict.fromkeys(("pressure-inlet", "inlet-vent", "intake-fan"), "pressure-inlet"),
    **dict.fromkeys(("pressure-outlet", "outflow", "outlet-vent", "exhaust-fan"), "outlet"),
    **{"pressure-far-field": "far-field", "shadow": "periodic", "internal": "interior"},
    "interior": "interior",
}
# The type in a header of faces, for a zone that no section names.
_CODES = {
    **{2: "interior", 3: "wall", 4: "pressure-inlet", 5: "pressure-outlet", 7: "symmetry"},
    **{8: "shadow", 9: "pressure-far-field", 10: "velocity-inlet", 12: "periodic", 14: "fan"},
    **{20: "mass-flow-inlet", 24: "interface", 36: "outflow", 37: "axis"},
}
_SECTION = re.compile(rb"\(\s*(\d+)\s*")
_HEADER = re.compile(rb"\(([^()]*)\)\s*")
_BRACKET = re.compile(rb'"(?:[^"\\]|\\.)*+"|[()]')
_DIGITS = np.full(256, 17, dtype=np.uint8)  # 16 for white space, and 17 for what may not be there
_DIGITS[list(b"0123456789abcdefABCDEF \t\r\n")] = [*range(16), *range(10, 16), 16, 16, 16, 16]


@dataclass(frozen=True)
class _Section:
    kind: int  # its index, less the thousands
    header: list[str]
    body: bytes | None
    real: str | None  # the type of its floating-point numbers, if it is binary
    offset: int


class _DamageError(Exception):
    """What is wrong with the section at hand."""


def read_fluent(path: Path, options: Options) -> Listing:
    content = path.read_bytes()
    dimension, totals, names, pairs, cell_zones = 0, {}, {}, dict[int, int](), {}
    nodes, zones = [], []
    for section in _sections(content):
        try:
            if section.kind == 2:
                dimension = int(section.header[0])
            elif section.kind in (39, 45):
                names[int(section.header[0])] = section.header[1], section.header[2]
            elif section.kind in (58, 59):
                raise InputError(
                    "it was adapted, and has hanging nodes. Give the mesh from before."
                )
            elif section.kind == 18:
                one, other = (int(word, 16) for word in section.header[2:4])
                pairs |= {one: other, other: one}
            elif section.kind in (10, 12, 13):
                zone, first, last, code, size = [*(int(w, 16) for w in section.header), 0, 0][:5]
                if section.kind == 12:
                    refuse_too_many(last)
                if zone == 0:
                    totals[section.kind] = last
                elif last < first:
                    continue
                elif section.kind == 12:
                    cell_zones[zone, first] = last, code
                elif section.kind == 10 and section.body is not None:
                    nodes.append((first, _points(section, last - first + 1, size or dimension)))
                elif section.body is not None:
                    zones.append((zone, code, first, *_faces(section, last - first + 1, size)))
        except (_DamageError, ValueError, IndexError) as error:
            if isinstance(error, InputError):
                raise
            reason = error if isinstance(error, _DamageError) else "holds something out of place"
            raise _fault(content, section.offset, f"section {section.kind} {reason}") from None
    points = np.concatenate(_in_order("points", nodes, totals.get(10)))
    _in_order("faces", [(first, own) for _, _, first, own, _, _ in zones], totals.get(13))
    faces, sizes, sides = (np.concatenate([zone[n] for zone in zones]) for n in (3, 4, 5))
    refuse_too_many(count := totals.get(12) or int(sides.max()) + 1)
    blocks, order = cells_from_faces(points, faces, sizes, sides, count)
    members: dict[int, list[Array]] = {}
    for (zone, first), (last, _) in cell_zones.items():
        members.setdefault(zone, []).append(order[first - 1 : last])
    solids = {zone for (zone, _), (_, code) in cell_zones.items() if code == 17}
    regions = [
        Region(name, zone, np.concatenate(rows), kind == "solid")
        for zone, rows in members.items()
        for kind, name in [names.get(zone, ("solid" if zone in solids else "fluid", str(zone)))]
    ]
    revolved = bool(re.search(rb"\(rp-axi\?(?: \.)? #t\)", content)) and sizes.max() == 2
    groups, notes = _groups(zones, names, pairs)
    if b"FOAM to Fluent" in content[:100]:  # It calls every patch but a wall or a mirror an outlet.
        groups = [replace(g, patch=None) if g.patch == "outlet" else g for g in groups]
    return Listing(points, blocks, groups, regions, notes, revolved=bool(revolved))


def _fault(content: bytes, offset: int, text: str) -> InputError:
    return damaged(content.count(b"\n", 0, offset) + 1, text)


def _sections(content: bytes) -> Iterator[_Section]:
    at = 0
    while found := _SECTION.search(content, at):
        index, start, at = int(found[1]), found.start(), found.end()
        kind, body, real = index % 1000, None, {2: "<f4", 3: "<f8"}.get(index // 1000)
        header = _HEADER.match(content, at)
        words = header[1].decode(errors="replace").split() if header else []
        if (
            header
            and content[header.end() : header.end() + 1] == b"("
            and (real or kind in (10, 13))
        ):
            ending = content.find(
                b"End of Binary Section" if real else b")", at := header.end() + 1
            )
            if ending < 0:
                raise _fault(content, start, f"the file is cut short in section {index}")
            body, at = content[at : content.rfind(b")", at, ending + 1)], ending + 1
        depth = 1
        for bracket in _BRACKET.finditer(content, at):
            if not (depth := depth + {b"(": 1, b")": -1}.get(bracket[0], 0)):
                break
        else:
            if kind not in (12, 39, 45):  # Some programs leave these open, and nothing is lost.
                raise _fault(content, start, f"the file is cut short in section {index}")
        if kind == 2:
            words = re.findall(r"\d+", content[at : at + 20].decode(errors="replace"))
        at = bracket.end() if not depth else header.end() if header else at
        if index < 4000 and (index < 1000 or real):
            yield _Section(kind, words, body, real, start)


def _in_order(what: str, parts: list[tuple[int, Array]], total: int | None) -> list[Array]:
    """Each part comes with its first number. Together they must hold each number once."""
    parts, expected = sorted(parts, key=lambda part: part[0]), 1
    for first, rows in parts:
        if first != expected:
            break
        expected += len(rows)
    if expected - 1 != max(1, total or 0, sum(len(rows) for _, rows in parts)):
        raise InputError(
            f"it is cut short, or no Fluent mesh: its {what} break off at number {expected:,}"
            f"{f', of {total:,}' if total else ''}. Copy or export it again."
        )
    return [rows for _, rows in parts]


def _points(section: _Section, count: int, dimension: int) -> Array:
    assert section.body is not None
    if section.real:
        size = count * dimension * np.dtype(section.real).itemsize
        numbers = np.frombuffer(_binary(section.body, size), section.real).astype(float)
    else:
        numbers = np.fromstring(section.body, sep=" ")
    if dimension not in (2, 3) or len(numbers) != count * dimension:
        raise _DamageError(f"declares {count:,} points, and holds {len(numbers):,} numbers")
    return numbers.reshape(count, dimension)


def _binary(body: bytes, size: int) -> bytes:
    """Without the line ends that some programs put around it."""
    if len(body) != size and (len(body) < size or body[size:].strip()):
        raise _DamageError(f"holds {len(body):,} bytes, where its header asks for {size:,}")
    return body[:size]


def _faces(section: _Section, count: int, size: int) -> tuple[Array, Array, Array]:
    """Padded faces, their sizes and their cells, from 0. Of mixed faces, each gives its size."""
    assert section.body is not None
    if section.real:
        numbers = np.frombuffer(section.body, "<i4", len(section.body) // 4).astype(np.int64)
    else:
        numbers = _hexadecimal(section.body)
    if 4 * count > len(numbers):
        raise _DamageError(f"declares {count:,} faces, and holds only {len(numbers):,} numbers")
    if size in (2, 3, 4):
        sizes, starts = np.full(count, size), np.arange(count) * (size + 2)
    else:
        starts = np.arange(count) * (numbers[0] + 3) + 1
        if starts[-1] >= len(numbers) or (numbers[starts - 1] != numbers[0]).any():
            starts = record_starts(numbers + 3, count)[0] + 1
        sizes = numbers[starts - 1]
    if len(starts) != count or starts[-1] + sizes[-1] + 2 != len(numbers):
        raise _DamageError(f"does not hold the {count:,} faces that it declares")
    sides = numbers[(starts + sizes)[:, None] + [0, 1]] - 1
    return padded(numbers - 1, starts, sizes), sizes, sides


def _hexadecimal(text: bytes) -> Array:
    digits = _DIGITS[np.frombuffer(b" " + text + b" ", dtype=np.uint8)]
    starts, ends = np.flatnonzero(np.diff(digits < 16)).reshape(-1, 2).T + 1
    lengths = ends - starts
    if digits.max() > 16 or lengths.max(initial=0) > 15:
        raise _DamageError("holds something that is no hexadecimal number")
    numbers = np.zeros(len(starts), dtype=np.int64)
    for back in range(lengths.max(initial=0), 0, -1):
        numbers <<= 4
        numbers += digits.take(ends - back, mode="clip") * (lengths >= back)
    return numbers


def _groups(
    zones: list[tuple[int, int, int, Array, Array, Array]],
    names: dict[int, tuple[str, str]],
    pairs: dict[int, int],
) -> tuple[list[Group], tuple[str, ...]]:
    groups, walls, notes = [], dict[int, str](), []
    for zone in dict.fromkeys(row[0] for row in zones):
        own = [row for row in zones if row[0] == zone]
        faces, sizes, sides = (np.concatenate([row[n] for row in own]) for n in (3, 4, 5))
        kind, name = names.get(zone, (_CODES.get(own[0][1] % 1000, ""), str(zone)))
        # A zone of cells has its inner faces in a zone, in which most cells have several.
        is_inside = _PATCHES.get(kind) == "interior" and sides.min() >= 0
        if is_inside and sides.size > 1.4 * np.count_nonzero(np.bincount(sides.ravel())):
            continue
        # A wall with cells on both sides is listed again, as its shadow.
        if kind == "wall" and (first := walls.setdefault(int(row_sums(faces).sum()), name)) != name:
            notes.append(f"'{name}' is the other side of '{first}', and takes its condition.")
            continue
        partner = names.get(pairs[zone], ("", str(pairs[zone])))[1] if zone in pairs else None
        groups.append(Group(name, zone, by_size(faces, sizes), False, _PATCHES.get(kind), partner))
    return groups, tuple(notes)


FORMATS = [Format("Fluent", (".msh", ".cas"), read_fluent, start=r"\(\s*\d+[\s(\"]")]
