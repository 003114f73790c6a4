"""The files that Gmsh reads for us: its own .msh, I-DEAS universal files (.unv) and MED.

Gmsh runs in a process of its own, as a damaged file can crash it, and on a copy, since it would run
a script name.opt beside the file. What it would pass over is looked for here.
"""

import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.formats.labels import as_zones
from stabcol.mesh.formats.text import (
    damaged,
    decoded,
    parse_numbers,
    parse_rows,
    record_starts,
    word_rows,
)
from stabcol.mesh.gmsh_model import Tagged, extract_listing, gmsh_session
from stabcol.mesh.listing import Format, Group, Listing, Options, Region, by_label, refuse_too_many

_START = r"\$(MeshFormat|Comments|NOD)"
_ELEMENT_TYPES = 141  # one past the last of Gmsh's numbers
# The name that Mesh.PartitionOldStyleMsh2 = 0 gives to one partition's share of a physical group.
_SHARE = re.compile(r"_part\{([\d,]+)\}_physical\{-?(\d+)\}_dim\{\d\}")
# The names that Gmsh gives, in UNV and MED files, to physical groups that had only a number.
_NUMBERED = re.compile(r"(?:Physical(?:Line|Curve|Surface|Volume)|G_\dD_)?(-?\d+)")
_UNV_GROUPS = {b"2435", b"2452", b"2467", b"2477"}
_OLD_UNV_GROUPS = {b"752", b"2417", b"2429", b"2430", b"2432"}


class _Elements(NamedTuple):
    """The table of elements of format 1 or 2: all its numbers, then arrays by element."""

    values: Array
    kinds: Array
    first_tags: Array  # where its tags start among the values: physical group, entity, partitions
    first_nodes: Array
    node_counts: Array


@contextmanager
def _opened(content: bytes | Path, suffix: str) -> Iterator[ModuleType]:
    """Gmsh with the file merged. A warning that it skipped something is an error."""
    with tempfile.TemporaryDirectory() as folder, gmsh_session() as gmsh:
        copy = Path(folder, f"mesh{suffix}")
        if isinstance(content, Path):
            shutil.copyfile(content, copy)
        else:
            copy.write_bytes(content)
        gmsh.logger.start()
        try:
            gmsh.merge(str(copy))
            faults = [line for line in gmsh.logger.get() if re.match("Error|Warning", line)]
            faults = [f for f in faults if re.search("(?i)skip|unknown|unsupported|could not", f)]
        except Exception as error:  # Gmsh raises nothing more specific.
            faults = [line for line in gmsh.logger.get() if line.startswith("Error")]
            faults.append(str(error) or "it ran out of memory")
        gmsh.logger.stop()
        if faults:
            text = re.sub("^(Error|Warning): ", "", faults[0]).replace(str(copy), "it")
            raise InputError(f"Gmsh reports: {text}. Mend the file, or export it again.")
        yield gmsh


def read_msh(path: Path, options: Options) -> Listing:
    content = path.read_bytes()
    if not (is_binary := bool(re.search(rb"\$MeshFormat\s+\S+ 1 ", content[:10_000]))):
        content = decoded(content).encode()
    # Gmsh would run any other file as a script.
    if not re.match(_START.encode(), stripped := content.lstrip()):
        raise InputError("it does not start with $MeshFormat. Export it again from Gmsh.")
    if not re.search(rb"\$(End|END)\w*\s*$", content[-256:]):
        place = "" if is_binary else f" at line {content.count(b'\n') + 1:,}"
        raise InputError(f"the file is cut short{place}. Copy or export it again.")
    found = re.search(rb"\$MeshFormat\s+(\d)", content[:10_000])
    version = int(found[1]) if found else 1
    _check_tables(content, version, is_binary)
    bodies = list(_sections(content, b"Elements", b"ELM")) if version < 3 else []
    tables = [_text_elements(*pair, version) for pair in bodies if not is_binary]
    try:
        with _opened(stripped, ".msh") as gmsh:
            if version > 2:
                _refuse_missing_partitions(gmsh)
                listing = extract_listing(gmsh)
            else:
                tables += [_binary_elements(gmsh, body) for body, _ in bodies if is_binary]
                listing = extract_listing(gmsh, elements=_tagged(gmsh, tables), every_cell=True)
        if not np.isfinite(listing.points).all():
            raise InputError("some coordinates are not finite numbers. Make the mesh again.")
    except InputError:
        # Only now is it worth converting the numbers, to name the line.
        for name, kind in () if is_binary else ((b"Nodes", float), (b"Elements", int)):
            for body, line in _sections(content, name):
                parse_numbers(body, line, kind)
        raise
    pattern = rf'(?m)^{listing.dimension - 1} +\d+ +"(.*)"'
    names = re.findall(pattern, content[: 1 << 16].decode(errors="replace"))
    if names and not any(group.facets for group in listing.groups):
        warning = f"The file names {', '.join(map(repr, names))}, but no facet has their tags."
        if version == 2:
            warning += (
                " 'Save all elements' (Mesh.SaveAll, -save_all) drops the tags in format 2.2. Save "
                "it again without that, or in format 4.1."
            )
        return replace(listing, warnings=(*listing.warnings, warning))
    return listing


def _sections(content: bytes, *names: bytes) -> Iterator[tuple[bytes, int]]:
    """The body of each section with one of these names, and the line on which it starts."""
    for name in names:
        for found in re.finditer(rb"\$%s[ \t\r]*\n" % name, content):
            line = content.count(b"\n", 0, found.end()) + 1
            ending = (b"$END" if name.isupper() else b"$End") + name
            if (end := content.find(ending, found.end())) < 0:
                raise damaged(line - 1, f"${name.decode()} has no end")
            yield content[found.end() : end], line


def _check_tables(content: bytes, version: int, is_binary: bool) -> None:
    """Gmsh allocates what a header declares, and reads on past rows that are too short."""
    for name in (b"Nodes", b"NOD", b"Elements", b"ELM"):
        for body, line in _sections(content, name):
            if is_binary and version > 2:
                is_little = b"\n\1\0\0\0" in content[:10_000].partition(b"$EndMeshFormat")[0]
                count = int.from_bytes(body[8:16], "little" if is_little else "big")
            else:
                header = parse_numbers(body[: body.find(b"\n")], line, int).tolist()
                count = header[version == 4] if len(header) > (version == 4) else 0
            if not 0 <= count <= len(body):
                if name in (b"Elements", b"ELM"):
                    refuse_too_many(count)
                raise damaged(line, f"it declares {count:,} rows, in {len(body):,} bytes")
            if not is_binary and body.translate(None, b"0123456789+-.eE \t\r\n"):
                parse_numbers(body, line)
            if not is_binary and name in (b"Nodes", b"NOD"):
                _check_nodes(body, line, version, count)
            elif not is_binary and version == 4:
                _check_blocks(body, line, 1, count)


def _check_nodes(body: bytes, line: int, version: int, count: int) -> None:
    if version == 4:
        # Format 4.1, whose header has four numbers, lists a block's tags and then its coordinates.
        _check_blocks(body, line, len(body[: body.find(b"\n")].split()) // 2, count)
    elif version < 3:
        rows = word_rows(body, line)
        if len(rows.values) != 1 + 4 * count:
            rows.refuse(np.r_[False, rows.widths[1:] != 4], "a node needs a tag and 3 coordinates")
            raise damaged(line, f"it declares {count:,} nodes, but {len(rows) - 1:,} follow")


def _check_blocks(body: bytes, line: int, tables: int, count: int) -> None:
    """In format 4 a row of four numbers opens each block, and ends with the block's count."""
    rows, at, total = word_rows(body, line), 1, 0

    def number(row: int, column: int) -> int:
        start = rows.values[rows.starts[row] + column]
        return int(parse_numbers(body[start : start + 30].split()[0], rows.lines[row], int)[0])

    rows.refuse(~np.isin(rows.widths[:1], (2, 4)), "this header needs four numbers")
    for _ in range(number(0, 0)):
        if at >= len(rows) or rows.widths[at] != 4:
            raise damaged(rows.lines[min(at, len(rows) - 1)], "a block should start here")
        size = number(at, 3)
        if not 0 <= size * tables < len(rows) - at:
            raise damaged(rows.lines[at], f"this block declares {size:,} rows, and fewer follow")
        for table in range(tables if size else 0):
            widths = rows.widths[(first := at + 1 + table * size) : first + size]
            usual = int(np.bincount(widths).argmax())
            usual = usual if tables == 1 else (1, max(3, usual))[table]
            if len(odd := np.flatnonzero(widths != usual)):
                raise damaged(rows.lines[first + odd[0]], "this row's length is unlike the others'")
        at, total = at + 1 + tables * size, total + size
    if at != len(rows) or total != count:
        raise damaged(line, f"its blocks do not add up to the {count:,} rows that it declares")


def _refuse_missing_partitions(gmsh: ModuleType) -> None:
    model, dimension = gmsh.model, gmsh.model.getDimension()
    held = {
        int(part)
        for _, entity in model.getEntities(dimension)
        if model.getType(dimension, entity).startswith("Partition")
        and len(model.mesh.getElementTypes(dimension, entity))
        for part in model.getPartitions(dimension, entity)
    }
    if len(held) == 1 and (count := model.getNumberOfPartitions()) > 1:
        raise InputError(
            f"it holds only partition {held.pop()} of {count}. Save the mesh as one file, with "
            "Mesh.PartitionSplitMeshFiles = 0."
        )


def _tagged(gmsh: ModuleType, tables: list[_Elements]) -> list[Tagged]:
    """The elements of format 1 or 2, each in the physical group that its own row names.

    Gmsh gives all the tags that it meets on an entity to every element of that entity.
    """
    found: list[tuple[int, Tagged]] = []
    for values, kinds, first_tags, first_nodes, counts in tables:
        tag_counts = first_nodes - first_tags
        physical = np.abs(np.where(tag_counts > 0, values[first_tags], 0))
        entities = np.where(tag_counts > 1, values[np.minimum(first_tags + 1, first_nodes)], 0)
        for kind in np.flatnonzero(np.bincount(kinds)).tolist():
            rows = np.flatnonzero(kinds == kind)
            name, dimension, _, size, *_ = gmsh.model.mesh.getElementProperties(kind)
            if counts[rows[0]] != size:
                raise InputError(f"its elements of type {name} do not have {size} nodes.")
            rows = rows[np.argsort(entities[rows], kind="stable")]  # as Gmsh orders them
            members: dict[int, Array] = {}
            for tag, own in by_label(physical[rows]).items():
                if share := _SHARE.fullmatch(gmsh.model.getPhysicalName(dimension, tag)):
                    tag = 0 if "," in share[1] else int(share[2])  # Between partitions, or in one.
                if tag:
                    members[tag] = np.r_[members.get(tag, own[:0]), own]
            nodes = values[first_nodes[rows, None] + np.arange(size)]
            found.append((int(entities[rows[0]]), Tagged(kind, nodes, members)))
    return [tagged for _, tagged in sorted(found, key=lambda pair: pair[0])]


def _text_elements(body: bytes, line: int, version: int) -> _Elements:
    """A row is: number, type, count of tags, tags, nodes.

    In format 1 it is: number, type, two tags, count of nodes, nodes.
    """
    head, _, table = body.partition(b"\n")
    rows = parse_rows(table, line + 1, int)
    if len(rows) != (count := int(head)):
        raise damaged(line, f"it declares {count:,} elements, but {len(rows):,} follow")
    rows.refuse(rows.widths < 4, "this is no whole element")
    kinds = rows.values[rows.starts + 1]
    rows.refuse((kinds < 1) | (kinds >= _ELEMENT_TYPES), "this is no type of element")
    before = 3 + rows.values[rows.starts + 2] if version == 2 else 5
    rows.refuse((before < 3) | ((counts := rows.widths - before) < 1), "this is no whole element")
    for kind in np.flatnonzero(np.bincount(kinds)):
        usual = np.bincount(counts[kinds == kind]).argmax()
        rows.refuse((kinds == kind) & (counts != usual), "this row does not fit its type")
    first_tags = rows.starts + (3 if version == 2 else 2)
    return _Elements(rows.values, kinds, first_tags, rows.starts + before, counts)


def _binary_elements(gmsh: ModuleType, body: bytes) -> _Elements:
    """A block is: type, count, count of tags; then for each element its number, tags and nodes."""
    sizes = np.zeros(_ELEMENT_TYPES, dtype=np.int64)
    for kind in gmsh.model.mesh.getElementTypes():
        sizes[kind] = gmsh.model.mesh.getElementProperties(kind)[3]
    table = body.partition(b"\n")[2]
    order = "<" if table[:1] != b"\0" else ">"  # The first number is a type, from 1 to 140.
    values = np.frombuffer(table, f"{order}i4", len(table) // 4).astype(np.int64)
    own = sizes[np.clip(values[:-2], 0, len(sizes) - 1)]
    starts, end = record_starts(np.where(own > 0, 3 + values[1:-1] * (1 + values[2:] + own), 0))
    if end != len(values):
        raise InputError(f"it is damaged at block {len(starts):,} of $Elements. Export it again.")
    kinds, counts, tags = (values[starts + column] for column in range(3))
    block = np.repeat(np.arange(len(starts)), counts)
    within = np.arange(len(block)) - (np.cumsum(counts) - counts)[block]
    first = (starts + 4)[block] + within * (1 + tags + sizes[kinds])[block]
    return _Elements(values, kinds[block], first, first + tags[block], sizes[kinds][block])


def read_unv(path: Path, options: Options) -> Listing:
    """Datasets stand between lines of -1: 2411 has the nodes, 2412 the elements, 164 the units.

    The groups are read here. Gmsh cuts their names at a space, and takes the elements' material
    numbers for further groups, which it merges with those of the same number.
    """
    text = decoded(path.read_bytes()).replace("\r\n", "\n").encode().strip(b"\n") + b"\n"
    fences = [0, *(found.start() + 1 for found in re.finditer(rb"\n {0,5}-1 *(?=\n)", text))]
    if len(fences) % 2 or text[fences[-1] :].split() != [b"-1"]:
        line = text.count(b"\n", 0, fences[-1]) + 1
        raise damaged(line, "the dataset that starts here has no end, so it may be cut short")
    notes, warnings, declared, for_gmsh, groups = [], [], 0, b"", dict[str, Array]()
    for start, end in zip(fences[::2], fences[1::2], strict=True):
        _, number, body = text[start:end].split(b"\n", 2)
        number, line = number.strip(), text.count(b"\n", 0, start) + 3
        if number == b"2411":
            rows = parse_rows(body, line)
            rows.refuse(rows.widths != 4 - np.arange(len(rows)) % 2, "this is no part of a node")
        elif number == b"2412":
            declared += _count_unv_elements(body, line)
        elif number in _UNV_GROUPS:
            for name, members in _unv_groups(body, line):
                groups[name] = np.r_[groups.get(name, members[:0]), members]
        elif number in _OLD_UNV_GROUPS:
            warnings.append(f"The groups of the old dataset {number.decode()} are not read.")
        elif number == b"164" and (factor := parse_numbers(body.split(b"\n")[1], line + 1)[0]) != 1:
            notes.append(
                f"The file gives {factor:g} of its lengths to the metre. They are used as they "
                f"stand; for metres, set mesh.scale: {1 / factor:g}."
            )
        if number in (b"2411", b"2412"):
            for_gmsh += b"    -1\n  %s\n%s    -1\n" % (number, body)
    with _opened(for_gmsh, ".unv") as gmsh:
        kinds, numbers, nodes = gmsh.model.mesh.getElements()
        if (count := sum(map(len, numbers))) < declared:
            raise InputError(
                f"Gmsh reads only {count:,} of its {declared:,} elements: the others are of types "
                "that cannot be used. Mesh it without."
            )
        elements = []
        for kind, own, their in zip(kinds, numbers, nodes, strict=True):
            found = (np.flatnonzero(np.isin(own.astype(np.int64), g)) for g in groups.values())
            rows_by_group = {tag: rows for tag, rows in enumerate(found, 1) if len(rows)}
            elements.append(Tagged(int(kind), their.reshape(len(own), -1), rows_by_group))
        listing = extract_listing(gmsh, elements=elements if groups else None, every_cell=True)
    names = dict(enumerate(groups, 1))
    # With no groups, the material numbers are the labels.
    listing = _renamed(listing, lambda part: names.get(part.number or 0, str(part.number or "")))
    if bare := [f"'{name}'" for name, members in groups.items() if not len(members)]:
        notes.append(f"Groups of nodes alone name no boundary: {', '.join(bare[:6])}.")
    return replace(listing, notes=(*notes, *listing.notes), warnings=tuple(warnings))


def _unv_groups(body: bytes, line: int) -> Iterator[tuple[str, Array]]:
    """Each group's name and the numbers of its elements.

    A group is eight numbers, the last its count; its name; and for each member four numbers, two
    members to a line: its kind (8 for an element, 7 for a node), its number, and two more.
    """
    lines, at = body.rstrip().splitlines(), 0
    while at < len(lines):
        if len(header := parse_numbers(lines[at], line + at, int)) != 8 or header[-1] < 0:
            raise damaged(line + at, "a group should start here")
        end = at + 2 + (int(header[-1]) + 1) // 2
        members = parse_numbers(b"\n".join(lines[at + 2 : end]), line + at + 2, int)
        if len(members) != 4 * header[-1] or end > len(lines):
            raise damaged(
                line + at, f"this group does not have the {header[-1]:,} members it declares"
            )
        yield lines[at + 1].decode().strip() or str(header[0]), members[1::4][members[::4] == 8]
        at = end


def _count_unv_elements(body: bytes, line: int) -> int:
    """An element is six numbers, the last its count of nodes; three more for a beam; the nodes."""
    rows = parse_rows(body, line, int)
    values = np.r_[rows.values, np.zeros(5, dtype=np.int64)]
    lengths = np.zeros(len(rows.values), dtype=np.int64)
    at = rows.starts[rows.widths == 6]
    lengths[at] = 6 + 3 * (values[at + 1] < 35) + values[at + 5]
    starts, end = record_starts(lengths)
    if end != len(rows.values):
        row = np.searchsorted(rows.starts, starts[-1]) if len(starts) else 0
        raise damaged(rows.lines[row], "this element, or the next, is not whole")
    return len(starts)


def read_med(path: Path, options: Options) -> Listing:
    """Each mesh of the file is a zone."""
    import h5py

    if not h5py.is_hdf5(path):
        raise InputError("it is no MED file, which would be HDF5. Export it again.")
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        counts = dict[str, int]()

        def count(name: str, item: h5py.HLObject) -> None:
            if found := re.search(r"/MAI/(\w+/\w+)$", name):
                counts[found[1]] = counts.get(found[1], 0) + int(item.attrs.get("NBR", 0))

        if not file.get("ENS_MAA"):
            raise InputError("it holds no mesh. Give the file that holds the fluid's cells.")
        file["ENS_MAA"].visititems(count)
    # These index the cells of varying size, with one more entry for the end.
    if general := sum(counts.get(index, 1) - 1 for index in ("POG/INN", "PO2/INN", "POE/IFN")):
        raise InputError(
            f"it has {general:,} polygons or polyhedra, which cannot be used. Mesh it without."
        )
    refuse_too_many(max((n for name, n in counts.items() if name.endswith("NOD")), default=0))
    with _opened(path, ".med") as gmsh:
        zones = {}
        for name in gmsh.model.list():
            gmsh.model.setCurrent(name)
            if len(gmsh.model.mesh.getElementTypes(2)) or len(gmsh.model.mesh.getElementTypes(3)):
                zones[name] = _renamed(extract_listing(gmsh, every_cell=True), lambda p: p.name)
        return as_zones(zones) if zones else extract_listing(gmsh)


def _renamed(listing: Listing, name_of: Callable[[Group | Region], str]) -> Listing:
    """UNV and MED have only names: the numbers so far are Gmsh's or ours, and mean nothing."""

    def named[T: (Group, Region)](part: T) -> T:
        if found := _NUMBERED.fullmatch(name := name_of(part) or part.name):
            return replace(part, name=found[1], number=int(found[1]))
        return replace(part, name=name, number=None)

    groups, regions = map(named, listing.groups), map(named, listing.regions)
    return replace(listing, groups=list(groups), regions=list(regions))


FORMATS = [
    Format("Gmsh", (".msh",), read_msh, start=_START, isolated=True),
    Format("UNV", (".unv",), read_unv, start=r"-1\s+\d+\s", isolated=True),
    Format("MED", (".med", ".rmed"), read_med, isolated=True),
]
