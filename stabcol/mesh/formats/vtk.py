"""What VTK's own readers read for us: VTK's formats, and Exodus.

They run in a process of their own, on files whose declared sizes were checked first, and any error
that they log refuses the file. VTK comes with PyVista; only the modules that are needed are loaded.
"""

import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.sax.saxutils import unescape

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.formats.faces import unusable
from stabcol.mesh.formats.pieces import facets_among, joined
from stabcol.mesh.listing import (
    DIMENSIONS,
    FURTHER_NODES,
    LIKELY_LABELS,
    Elements,
    Format,
    Group,
    Listing,
    Options,
    Region,
    by_label,
    choose_labels,
    concatenated,
    from_elements,
    refuse_too_many,
    refuse_unknown_points,
)
from stabcol.mesh.reference import VERTEX_ORDER
from stabcol.mesh.survey import place

# VTK's cell types, with their numbers of nodes. Lagrange cells, from 68 on, have any number.
_TYPES: dict[str, dict[int, int | None]] = {
    "point": {0: None, 1: None, 2: None},
    "line": {3: 2, 21: 3, 35: 4, 68: None},
    "triangle": {5: 3, 22: 6, 34: 7, 69: None},
    "quadrilateral": {8: 4, 9: 4, 23: 8, 28: 9, 30: 6, 70: None},
    "tetrahedron": {10: 4, 24: 10, 71: None},
    "hexahedron": {11: 8, 12: 8, 25: 20, 29: 27, 33: 24, 72: None},
    "prism": {13: 6, 26: 15, 31: 12, 32: 18, 73: None},
    "pyramid": {14: 5, 27: 13},
}
SHAPES = {kind: (shape, size) for shape, own in _TYPES.items() for kind, size in own.items()}
_POLYGONS = {(4, 2): 3, (6, 3): 5, (7, 3): 5, (7, 4): 9}  # that are plain cells, by their nodes
_BY_BASIS = {30, 31, 33, 34, 69, 70, 71, 72, 73}
_GHOST = 1 | 32  # a copy of another piece's cell, or a hidden one
_MOST_LABELS = 1000
_MOST_RUNS = 5000  # of cells of one type
_COUNTER = re.compile(
    "^vtk|(cell|element|object|global|pedigree)_?id|rank|proc|part", re.IGNORECASE
)


def read_xml(path: Path, options: Options) -> Listing:
    return _listing(output_of(xml_reader(path), path), options)


def read_legacy(path: Path, options: Options) -> Listing:
    return _listing(output_of(legacy_reader(path), path), options)


def xml_reader(path: Path) -> Any:
    """VTK's reader for this file, once the sizes that it declares are checked."""
    from vtkmodules import vtkIOXML

    kind = _check_xml(path)
    name = "MultiBlockData" if kind == "vtkMultiBlockDataSet" else kind
    if not (reader := getattr(vtkIOXML, f"vtkXML{name}Reader", None)):
        raise InputError(f"it holds a {kind}, which is no single mesh. Give a .vtu file.")
    return reader()


def legacy_reader(path: Path) -> Any:
    """Likewise."""
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    with _mapped(path) as content:
        for word in (b"POINTS ", b"CELLS ", b"CELL_TYPES ", b"POLYGONS ", b"DIMENSIONS "):
            if (at := content.find(b"\n" + word)) >= 0:
                line = content[at + 1 : at + 100].splitlines()[0]
                numbers = [int(n) for n in line.split()[1:] if n.isdigit()]
                if word == b"DIMENSIONS ":
                    refuse_too_many(int(np.prod([max(1, n - 1) for n in numbers], dtype=float)))
                elif max(numbers, default=0) > len(content):
                    raise InputError(
                        f"it declares '{line.decode(errors='replace')}', and has only "
                        f"{len(content):,} bytes. Copy or export it again."
                    )
    reader = vtkDataSetReader()
    reader.ReadAllScalarsOn()
    reader.ReadAllFieldsOn()
    return reader


def read_exodus(path: Path, options: Options) -> Listing:
    """Element blocks are regions, and side sets are groups; failing those, node sets are."""
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    reader = vtkExodusIIReader()
    with logged():
        reader.SetFileName(str(path))
        reader.UpdateInformation()
    refuse_too_many(reader.GetNumberOfElementsInFile())
    reader.SetSqueezePoints(False)  # so that all blocks and sets number the points alike
    reader.ApplyDisplacementsOff()
    # Each kind of object, with its place in the reader's output
    kinds = {
        "block": (reader.ELEM_BLOCK, 0),
        "side": (reader.SIDE_SET, 4),
        "node": (reader.NODE_SET, 7),
    }
    for kind, _ in kinds.values():
        for n in range(reader.GetNumberOfObjects(kind)):
            reader.SetObjectStatus(kind, n, 1)
    output = output_of(reader, path)

    def objects(word: str) -> Iterator[tuple[str, int, Any]]:
        kind, at = kinds[word]
        for n in range(reader.GetNumberOfObjects(kind)):
            name, number = reader.GetObjectName(kind, n), reader.GetObjectId(kind, n)
            if (grid := output.GetBlock(at).GetBlock(n)) and grid.GetNumberOfCells():
                yield str(number) if name.startswith("Unnamed ") else name, number, grid

    if not (blocks := list(objects("block"))):
        raise InputError("it is damaged, or has no elements. Copy or export it again.")
    points = as_array(blocks[0][2].GetPoints().GetData())
    elements, names = [], {number: name for name, number, _ in blocks}
    for _, number, grid in blocks:
        points, found, _ = _elements(grid, points)
        elements += [replace(each, labels=np.full(len(rows), number)) for each, rows in found]
    listing = from_elements(points, elements, names, names)
    groups = [
        Group(name, number, [each.corners for each, _ in _elements(grid, points)[1]])
        for name, number, grid in objects("side")
    ]
    for name, number, grid in [] if groups else objects("node"):
        chosen = np.zeros(len(points), dtype=bool)
        chosen[as_array(grid.GetCells().GetConnectivityArray())] = True
        groups.append(Group(name, number, facets_among(listing.blocks, chosen)))
    return replace(listing, groups=listing.groups + groups)


@contextmanager
def _mapped(path: Path) -> Iterator[mmap.mmap]:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        yield content


def _check_xml(path: Path, depth: int = 0) -> str:
    """The file's type, once it and the files that it names have been found whole and in bounds."""
    if not path.is_file() or not path.stat().st_size or depth > 3:
        raise InputError(f"its piece {path.name} is missing or empty. Copy all its files.")
    it = path.name if depth else "it"
    with _mapped(path) as content:
        if not (root := re.search(rb"""<VTKFile\s[^>]*?\btype\s*=\s*["'](\w+)""", content[:65536])):
            raise InputError(f"{it} is damaged, or no VTK file: it has no <VTKFile>.")
        if b"<!DOCTYPE" in content[: root.start()]:
            raise InputError(
                f"{it} has a <!DOCTYPE>, and XML entities are not expanded. Remove it."
            )
        if b"</VTKFile>" not in content[-4096:]:
            raise InputError(f"{it} is cut short: it ends before </VTKFile>. Copy it again.")
        end = len(content) if (end := content.find(b"<AppendedData")) < 0 else end
        tags, at = [], 0
        while (at := content.find(b"<", at, end) + 1) > 0:
            tags.append(content[at : content.find(b">", at)])
        text, size = b"\n".join(tags).decode(errors="replace"), len(content)
    for what, number in re.findall(r"""NumberOf(\w+)\s*=\s*["']\s*(\d+)""", text):
        if what == "Cells":
            refuse_too_many(int(number))
        if int(number) > 10_000 * size:  # beyond any compression
            raise InputError(f"{it} declares {int(number):,} {what.lower()}, in {size:,} bytes.")
    for extent in re.findall(r"""WholeExtent\s*=\s*["']([-\d\s]+)""", text):
        sides = np.diff(np.array(extent.split(), dtype=float))[::2]
        refuse_too_many(int(np.maximum(sides, 1).prod()))
    if root[1] != b"Collection":
        for _, name in re.findall(r"""\b(?:Source|file)\s*=\s*(["'])(.+?)\1""", text):
            _check_xml(path.parent / unescape(name), depth + 1)
    return root[1].decode()


@contextmanager
def logged() -> Iterator[None]:
    """VTK's readers raise nothing: they log an error, and return what they have."""
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

    before, window = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    try:
        yield
    finally:
        vtkOutputWindow.SetInstance(before)
    for level, text in re.findall(r"(ERROR|Warning): In .*\n(.*)", window.GetOutput()):
        if level == "ERROR" or re.search("(?i)error|mismatch", text):
            text = re.sub(r"^vtk\w+ \(\w+\): ", "", text).strip(". ")[:300]
            raise InputError(f"it is damaged. VTK reports: {text}. Copy or export it again.")


def output_of(reader: Any, path: Path) -> Any:
    with logged():
        reader.SetFileName(str(path))
        reader.Update()
    if (output := reader.GetOutputDataObject(0)) is None:
        raise InputError("it is damaged: VTK finds no mesh in it. Export it again.")
    return output


def data_sets(data: Any, names: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each data set that has cells, with the names of the blocks that lead to it."""
    if data.IsA("vtkDataSet"):
        if data.GetNumberOfCells():
            yield names, data
    elif data.IsA("vtkMultiBlockDataSet"):
        for n in range(data.GetNumberOfBlocks()):
            if block := data.GetBlock(n):
                name = data.GetMetaData(n).Get(data.NAME()) if data.HasMetaData(n) else None
                yield from data_sets(block, (*names, (name or str(n)).strip()))
    else:
        for n in range(data.GetNumberOfPartitions()):
            if piece := data.GetPartition(n):
                yield from data_sets(piece, names)


def _listing(data: Any, options: Options) -> Listing:
    """Arrays label the elements. Of several data sets, each is a region or group by its name."""
    leaves = [(names[-1] if names else "", leaf) for names, leaf in data_sets(data)]
    refuse_too_many(sum(leaf.GetNumberOfCells() for _, leaf in leaves) // 2)
    grids = [(name, _unstructured(leaf), leaf) for name, leaf in leaves]
    read = [_elements(grid, as_array(grid.GetPoints().GetData())) for _, grid, _ in grids]
    tops = [max((DIMENSIONS[e.shape] for e, _ in found), default=0) for _, found, _ in read]
    parts, patches, notes = [], dict[str, list[Array]](), tuple[str, ...]()
    if max(tops, default=0) < 2:
        return from_elements(np.empty((0, 3)), [])
    for (name, grid, _), (points, found, note), top in zip(grids, read, tops, strict=True):
        notes += note
        if top == max(tops):
            elements, note = _labelled(grid, found, top, options.labels)
            is_gmsh = grid.GetCellData().HasArray("CellEntityIds")
            part = from_elements(points, elements, {-1: "-1"} if is_gmsh else None)
            cells = np.arange(sum(len(block.corners) for block in part.blocks))
            regions = part.regions if len(leaves) == 1 else [Region(name, None, cells)]
            parts.append(replace(part, regions=regions))
            notes += note
        elif top == max(tops) - 1:
            own = [points[e.corners] for e, _ in found if DIMENSIONS[e.shape] == top]
            patches.setdefault(name, []).extend(own)
    listing = replace(concatenated(parts), notes=tuple(dict.fromkeys(notes)))
    has_cuts = any(leaf.IsA("vtkStructuredGrid") for _, _, leaf in grids)  # as an O-grid has
    return joined(_with_patches(listing, patches), within_pieces=has_cuts)


def _with_patches(listing: Listing, patches: dict[str, list[Array]]) -> Listing:
    """Patches come as positions, (facet, vertex, x). `joined` finds those among the cells'."""
    points, groups, count = [listing.points], [], len(listing.points)
    for name, shapes in patches.items():
        facets = []
        for positions in shapes:
            points.append(positions.reshape(-1, 3))
            facets.append(count + np.arange(len(points[-1])).reshape(positions.shape[:2]))
            count += len(points[-1])
        groups.append(Group(name, None, facets))
    return replace(listing, points=np.concatenate(points), groups=listing.groups + groups)


def as_array(array: Any) -> Array:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return vtk_to_numpy(array)


def _unstructured(data: Any) -> Any:
    if data.IsA("vtkUnstructuredGrid"):
        return data
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    append = vtkAppendFilter()
    append.AddInputData(data)
    append.SetOutputPointsPrecision(append.DOUBLE_PRECISION)
    append.Update()
    return append.GetOutput()


def topology_of(grid: Any, point_count: int) -> tuple[Array, Array, Array]:
    """The cells' types, their offsets in the list of nodes, and that list, all checked."""
    types = as_array(grid.GetCellTypes() if _has_types(grid) else grid.GetCellTypesArray())
    offsets = as_array(grid.GetCells().GetOffsetsArray())
    numbers = as_array(grid.GetCells().GetConnectivityArray())
    if len(types) != len(offsets) - 1 or offsets[-1] != len(numbers):
        raise InputError("it is damaged: its cells and their types do not fit. Export it again.")
    refuse_unknown_points(numbers[:, None], point_count, "entry")
    return types, offsets, numbers


def _elements(
    grid: Any, points: Array
) -> tuple[Array, list[tuple[Elements, Array]], tuple[str, ...]]:
    """The points with any that were added, each kind of element with its rows, and notes."""
    types, offsets, numbers = topology_of(grid, len(points))
    kinds = types.astype(np.int64) + 256 * np.diff(offsets)
    if ghosts := grid.GetCellGhostArray():
        kinds[as_array(ghosts) & _GHOST > 0] = 0
    found, odd, notes, points = [], [], tuple[str, ...](), np.asarray(points, dtype=float)
    for code, rows in _batches(kinds):
        size, kind = divmod(code, 256)
        kind = _POLYGONS.get((kind, size), kind)
        shape, expected = SHAPES.get(kind, (None, None))
        if shape == "point":
            continue
        if expected not in (None, size) or size < 2:
            raise InputError(f"cell {rows[0]:,}, of VTK's type {kind}, has {size} nodes.")
        if len(rows) == len(types):
            nodes = numbers.reshape(-1, size)
        else:
            nodes = numbers[offsets[rows, None] + np.arange(size)]
        if kind == 4:  # a line through several points
            shape, rows = "line", rows.repeat(size - 1)
            nodes = np.stack([nodes[:, :-1], nodes[:, 1:]], axis=2).reshape(-1, 2)
        elif shape is None:
            odd.append(rows)
            continue
        elif kind in (8, 11):  # Pixels and voxels are in Basix's order.
            nodes = nodes[:, VERTEX_ORDER[shape]]
        elif kind == 13:  # Either way round is a prism. Stored fields are numbered for this one.
            nodes = nodes[:, [0, 2, 1, 3, 5, 4]]
        elif kind in _BY_BASIS and size > len(VERTEX_ORDER[shape]):
            points, nodes = _quadratic(grid, rows, shape, points, nodes)
            if size > nodes.shape[1] + 1:
                notes = ("The cells are of an order above 2. Their shapes are taken to order 2.",)
        found.append((Elements(shape, nodes, None), rows))
    if odd:
        where = place(points[numbers[offsets[odd[0][0]]]])
        text = f"{where}, of VTK's type {types[odd[0][0]]}"
        raise InputError(unusable(sum(map(len, odd)), len(types), text))
    return points, found, notes


def _batches(kinds: Array) -> list[tuple[int, Array]]:
    """Rows of one kind each. They keep the file's order, as stored fields need, if it has any."""
    if len(starts := np.flatnonzero(np.diff(kinds)) + 1) > _MOST_RUNS:
        return list(by_label(kinds).items())
    return [(int(kinds[rows[0]]), rows) for rows in np.split(np.arange(len(kinds)), starts)]


def _has_types(grid: Any) -> bool:
    """VTK 9.6 renamed the array of the cells' types."""
    from vtkmodules.vtkCommonCore import vtkVersion

    return (vtkVersion.GetVTKMajorVersion(), vtkVersion.GetVTKMinorVersion()) >= (9, 6)


def _quadratic(
    grid: Any, rows: Array, shape: str, points: Array, nodes: Array
) -> tuple[Array, Array]:
    """VTK's own basis places our nodes, so its orders and orderings need no table here."""
    degrees = grid.GetCellData().GetHigherOrderDegrees()
    if degrees and np.ptp(as_array(degrees)[rows], axis=0).any():
        raise InputError("its cells differ in their degrees. Export it with one degree.")
    cell, count = grid.GetCell(int(rows[0])), len(VERTEX_ORDER[shape])
    corners = np.reshape(cell.GetParametricCoords(), (-1, 3))[:count]
    weights = np.zeros((len(FURTHER_NODES[shape].split()), nodes.shape[1]))
    for word, row in zip(FURTHER_NODES[shape].split(), weights, strict=True):
        cell.InterpolateFunctions(corners[list(map(int, word))].mean(axis=0), row)
    added = (np.round(weights, 13) @ points[nodes]).reshape(-1, 3)
    further = len(points) + np.arange(len(added)).reshape(len(nodes), -1)
    return np.concatenate([points, added]), np.hstack([nodes[:, :count], further])


def _labelled(
    grid: Any, found: list[tuple[Elements, Array]], top: int, key: str | None
) -> tuple[list[Elements], tuple[str, ...]]:
    """Cells and facets may have their labels in different arrays. `key` names the facets'."""
    data = grid.GetCellData()
    arrays = {
        array.GetName() or "": as_array(array)
        for array in map(data.GetArray, range(data.GetNumberOfArrays()))
        if array and array.GetNumberOfComponents() == 1
    }
    elements, notes = [], tuple[str, ...]()
    for dimension in (top, top - 1):
        if not (own := [(e, rows) for e, rows in found if DIMENSIONS[e.shape] == dimension]):
            continue
        rows = np.concatenate([rows for _, rows in own])
        has_facets = any(DIMENSIONS[e.shape] == top - 1 for e, _ in found)
        wanted = None if dimension == top and has_facets else key
        fit = {
            name: values[rows]
            for name, values in arrays.items()
            if name == wanted or _may_label(name, values[rows], dimension == top)
        }
        varied = {name: values for name, values in fit.items() if np.ptp(values) or name == wanted}
        labels, note = choose_labels(varied or fit, wanted)
        if labels is not None and np.array_equal(labels, fit.get("CellEntityIds", [])):
            labels = _unsigned(labels, arrays["CellEntityIds"], grid)
        notes += note if varied else ()
        ends = np.cumsum([len(rows) for _, rows in own])[:-1]
        parts = [None] * len(own) if labels is None else np.split(labels, ends)
        elements += [replace(e, labels=part) for (e, _), part in zip(own, parts, strict=True)]
    return elements, notes


def _may_label(name: str, values: Array, of_cells: bool) -> bool:
    """Not a counter, a rank or a field of the flow that happens to be whole."""
    if _COUNTER.search(name) and "entity" not in name.lower():
        return False
    if of_cells and values.dtype.kind == "f" and not LIKELY_LABELS.search(name):
        return False
    return len(np.unique(values[:: max(1, len(values) // 10**4)])) <= _MOST_LABELS


def _unsigned(labels: Array, every: Array, grid: Any) -> Array:
    """Gmsh gives a reversed entity its tag's negative; with Mesh.SaveAll, −1 also means none.

    Where −1 may mean either, it becomes a label of its own, so that the config must say what it is.
    """
    points = [n for n in np.flatnonzero(every == -1)[:1] if grid.GetCellType(int(n)) == 1]
    if not points:
        return np.abs(labels)
    return np.where(labels == -1, -1, np.abs(labels))


FORMATS = [
    Format("VTK", (".vtu", ".pvtu", ".vtp", ".vts", ".vtr", ".vtm"), read_xml, isolated=True),
    Format("VTK", (".vtk",), read_legacy, isolated=True),
    Format("VTK", (), read_legacy, start="# vtk DataFile", isolated=True),
    Format("VTK", (), read_xml, start=r"(<\?xml[^>]*>\s*)?<VTKFile", isolated=True),
    Format("Exodus", (".e", ".exo", ".ex2", ".exii", ".g", ".gen"), read_exodus, isolated=True),
]
