"""The XML meshes of legacy DOLFIN (FEniCS up to 2019), with their markers.

Markers stand in the mesh's `<domains>` or `<data>`, or in files of their own. A
`<mesh_value_collection>` names a facet by a cell and i: the facet opposite that cell's i-th lowest
vertex. The older `<mesh_function>` of dolfin-convert names it by its number in the whole mesh.
"""

import gzip
import re
import tempfile
from array import array
from dataclasses import dataclass, field, replace
from glob import escape
from pathlib import Path

import numpy as np

from stabcol.core import limits
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.formats.labels import TagSet, with_tag_sets
from stabcol.mesh.formats.text import damaged, parse_xml
from stabcol.mesh.listing import Elements, Format, Listing, Options, refuse_too_many
from stabcol.mesh.topology import row_numbers

_CELLS = {"triangle": 3, "tetrahedron": 4}
_FUNCTIONS = ("mesh_value_collection", "mesh_function", "meshfunction")
_FACET_ARRAYS = ("boundary facet cells", "boundary facet numbers", "boundary indicators")
_TRUTHS = {"true": "1", "false": "0"}
_LABELS = re.compile("indicator|marker|domain|region|label")


@dataclass
class _Table:
    """An XML element and the rows that it holds."""

    tag: str
    attributes: dict[str, str]
    line: int
    name: str
    is_data: bool  # it stands in <data>, among arrays that are mostly no markers
    width: int = 0
    values: "array[float]" = field(default_factory=lambda: array("d"))
    lines: "array[int]" = field(default_factory=lambda: array("q"))

    @property
    def rows(self) -> Array:
        size = self.attributes.get("size", str(len(self.lines)))
        if size.strip() != str(len(self.lines)):
            fault = f"<{self.tag}> declares {size[:20]} rows, but {len(self.lines):,} follow"
            raise damaged(self.line, fault)
        rows = np.frombuffer(self.values).reshape(len(self.lines), self.width)
        self.refuse(~np.isfinite(rows).all(axis=1), "a number is not finite")
        return rows

    def refuse(self, faulty: Array, fault: str) -> None:
        if faulty.any():
            raise damaged(self.lines[faulty.argmax()], fault)

    def indices(self, columns: Array, count: int, noun: str) -> Array:
        faulty = (columns < 0) | (columns >= count) | (columns % 1 != 0)
        self.refuse(
            faulty.reshape(len(columns), -1).any(axis=1), f"it names none of the {count:,} {noun}"
        )
        return columns.astype(np.int64)

    def by_index(self) -> Array:
        """The rows less their first column, in the order that this column gives."""
        rows = self.rows
        index = self.indices(rows[:, 0], len(rows), "rows")
        self.refuse(np.bincount(index)[index] > 1, "this index stands twice")
        return rows[np.argsort(index), 1:]


def _tables(path: Path) -> list[_Table]:
    """Every element that holds rows, such as `<vertices>`."""
    tables: list[_Table] = []
    open_tags: list[tuple[str, str]] = []
    is_spatial = False
    columns = {
        "vertex": ("index", "x", "y", "z"),
        **{tag: ("index", *(f"v{i}" for i in range(n))) for tag, n in _CELLS.items()},
        "value": ("cell_index", "local_entity", "value"),
        "entity": ("index", "value"),
        "element": ("index", "value"),
    }

    def start(tag: str, attributes: dict[str, str], line: int) -> None:
        nonlocal is_spatial
        if (keys := columns.get(tag)) and tables:
            table = tables[-1]
            if tag == "vertex" and not is_spatial:
                attributes["z"] = "0"
            elif attributes.get("value") in _TRUTHS:
                attributes["value"] = _TRUTHS[attributes["value"]]
            try:
                table.values.fromlist([float(attributes[key]) for key in keys])
            except (KeyError, ValueError):
                fault = f"<{tag}> needs a number for each of {', '.join(keys)}"
                raise damaged(line, fault) from None
            if table.width not in (0, len(keys)):
                raise damaged(line, f"<{tag}> does not belong in this <{table.tag}>")
            table.width = len(keys)
            table.lines.append(line)
        elif tag in ("interval", "quadrilateral", "hexahedron"):
            raise InputError(f"it has cells of type {tag} at line {line:,}, which cannot be used.")
        else:
            if tag == "cells" and attributes.get("size", "").isdecimal():
                refuse_too_many(int(attributes["size"]))
            is_spatial |= tag == "mesh" and attributes.get("dim") == "3"
            outer = [name for _, name in open_tags if name]
            name = outer[-1] if outer else attributes.get("name", "")
            is_data = any(other == "data" for other, _ in open_tags)
            tables.append(_Table(tag, attributes, line, name, is_data))
            open_tags.append((tag, name if is_data else ""))

    def end(tag: str) -> None:
        if open_tags and open_tags[-1][0] == tag:
            open_tags.pop()

    parse_xml(path, start, end)
    return tables


def read_dolfin(path: Path, options: Options) -> Listing:
    """Markers are the mesh's own, and those of `options.facets` or else of the files beside it."""
    tables = _tables(path)
    if tables[0].tag.lower() == "nektar":
        raise InputError(
            "it is a Nektar++ mesh, which cannot be read. Give the file that it was made from, "
            "such as Gmsh's .msh or .geo."
        )
    if tables[0].tag != "dolfin":
        raise InputError(f"it is XML that starts with <{tables[0].tag[:40]}>, and no DOLFIN mesh.")
    vertices, cells = ([t for t in tables if t.tag == tag] for tag in ("vertices", "cells"))
    if len(vertices) != 1 or len(cells) != 1 or not vertices[0].width or not cells[0].width:
        raise InputError(
            "it does not hold one mesh. If it holds markers, give the mesh as mesh.file and this "
            "as mesh.facets."
        )
    points = vertices[0].by_index()
    cells[0].indices(cells[0].rows[:, 1:], len(points), "vertices")
    corners = cells[0].by_index().astype(np.int64)
    ordered, notes, warnings = np.sort(corners), [], []
    sets = _tag_sets(tables, ordered, "")
    source = options.source or path
    stem = re.sub(r"(?i)\.xml(\.\w+)?$", "", source.name)
    dimension = corners.shape[1] - 1
    files = [options.facets] if options.facets else []
    for ending in ("physical_region", *["facet_region"] * (not options.facets)):
        files += sorted(source.parent.glob(f"{escape(stem)}_{ending}.xml*"), key=str)[:1]
    for file in files:
        try:
            own = _tag_sets(_file_tables(file), ordered, file.name.partition(".xml")[0])
        except InputError as error:
            raise InputError(f"its markers in {file.name}: {error}") from None
        if file == options.facets and all(each.dimension != dimension - 1 for each in own):
            raise InputError(f"{file} holds no labelled facets of it. Check mesh.facets.")
        sets += own
        notes += [f"Markers are from {file.name}."] * (file != options.facets)
    if all(each.dimension != dimension - 1 for each in sets) and (others := _marker_files(source)):
        warnings.append(f"{others} may hold its facets' labels: name one as mesh.facets.")
    if any(table.tag == "higher_order_coordinates" for table in tables):
        warnings.append("The file's higher_order_coordinates are not read: its cells are straight.")
    shape = "triangle" if dimension == 2 else "tetrahedron"
    listing = with_tag_sets(points, [Elements(shape, corners)], sets, options.labels)
    return replace(listing, notes=(*notes, *listing.notes), warnings=tuple(warnings))


def _file_tables(path: Path) -> list[_Table]:
    if path.suffix.lower() != ".gz":
        return _tables(path)
    with gzip.open(path) as packed, tempfile.NamedTemporaryFile() as copy:
        while copy.tell() <= limits.MESH_BYTES and (chunk := packed.read(1 << 24)):
            copy.write(chunk)
        copy.flush()
        return _tables(Path(copy.name))


def _marker_files(mesh: Path) -> str:
    """The names of files beside the mesh that start as DOLFIN's markers do."""
    names = []
    for path in sorted([*mesh.parent.glob("*.xml"), *mesh.parent.glob("*.xml.gz")])[:100]:
        try:
            with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
                if re.search(rb"<dolfin[^>]*>\s*<mesh_?(function|value)", file.read(1000)):
                    names.append(path.name)
        except (OSError, EOFError):
            continue
    return ", ".join(names[:5]) + ", …" * (len(names) > 5)


def _tag_sets(tables: list[_Table], cells: Array, file: str) -> list[TagSet]:
    """`cells` is (cell, vertex), with each row rising."""
    dimension, sets = cells.shape[1] - 1, []
    opposite = np.array([np.delete(np.arange(dimension + 1), i) for i in range(dimension + 1)])
    shapes = {1: "line", 2: "triangle", 3: "tetrahedron"}

    def add(name: str, corners: Array, values: Array) -> None:
        if len(values) and not (values % 1).any():  # Others are fields, such as a conductivity.
            # DOLFIN gives 2³² − 1 or 2⁶⁴ − 1 to what has no marker.
            labels = np.where(np.abs(values) < 2**31 - 1, values, -1).astype(np.int64)
            elements = [Elements(shapes[corners.shape[1] - 1], corners, labels)]
            sets.append(TagSet(tuple(filter(None, (file, name))) or ("markers",), elements))

    for table in tables:
        own = int(table.attributes.get("dim", -1)) if table.tag in _FUNCTIONS else -1
        if own not in (dimension, dimension - 1) or not len(table.rows):
            continue
        if table.is_data and not _LABELS.search(table.name):
            continue
        if table.tag == "mesh_value_collection":
            cell, local, values = table.rows.T
            corners = cells[table.indices(cell, len(cells), "cells")]
            if own < dimension:
                local = table.indices(local, dimension + 1, "facets of a cell")
                corners = np.take_along_axis(corners, opposite[local], axis=1)
                # An inner facet is listed from both its cells.
                pairs = row_numbers(corners) * len(values) + np.unique_inverse(values)[1]
                rows = np.sort(np.unique(pairs, return_index=True)[1])
                corners, values = corners[rows], values[rows]
        else:
            values = table.by_index()[:, 0]
            corners = cells if own == dimension else _numbered(cells[:, opposite], values, table)
            if len(corners) != len(values):
                raise InputError(_unfit(table, len(corners)))
        add(table.name, corners, values)
    arrays = {table.name.replace("_", " "): table for table in tables if table.tag == "array"}
    if arrays.keys() >= set(_FACET_ARRAYS):
        cell, local, values = (arrays[name].by_index()[:, 0] for name in _FACET_ARRAYS)
        cell = arrays[_FACET_ARRAYS[0]].indices(cell, len(cells), "cells")
        local = arrays[_FACET_ARRAYS[1]].indices(local, dimension + 1, "facets of a cell")
        add("boundary_indicators", np.take_along_axis(cells[cell], opposite[local], 1), values)
    return sets


def _unfit(table: _Table, count: int) -> str:
    return (
        f"the markers at line {table.line:,} are for {len(table.lines):,} cells or facets, and the "
        f"mesh has {count:,}. They are for another mesh."
    )


def _numbered(facets: Array, values: Array, table: _Table) -> Array:
    """The facets, from (cell, facet, vertex), in the order in which DOLFIN numbered them.

    Late versions sort them by their vertices, and early ones take them as the cells bring them.
    The file does not say which. Under the wrong order its labels are scattered over the inside.
    """
    facets = facets.reshape(-1, facets.shape[2])
    _, first, uses = np.unique(row_numbers(facets), return_index=True, return_counts=True)
    if len(first) != len(values):
        raise InputError(_unfit(table, len(first)))
    orders, scattered = [np.lexsort(facets[first].T[::-1]), np.argsort(first)], []
    for order in orders:
        inner = values[uses[order] == 2]
        scattered.append(len(inner) - np.unique_counts(inner).counts.max(initial=0))
    same = np.array_equal(*(values[np.argsort(order)] for order in orders))
    boundary = np.count_nonzero(uses == 1)
    if not same and abs(scattered[0] - scattered[1]) <= (boundary / 8 if min(scattered) else 0):
        raise InputError(
            f"the markers at line {table.line:,} name facets by number, and it is not clear how "
            "that version of DOLFIN numbered them. Name the boundaries with mesh.groups instead."
        )
    return facets[first[orders[int(np.argmin(scattered))]]]


FORMATS = [Format("DOLFIN XML", (".xml",), read_dolfin)]
