"""The grids of an XDMF file: from its XML and data files to points, elements and their labels.

A `<Grid>` has a `<Geometry>` and a `<Topology>`, with nodes in VTK's order; the numbers stand in
the XML, or in HDF5 or raw files beside it. `BaseOffset` and `Order` are taken as in the Xdmf
library's XdmfTopology. Includes and references are followed, to local files only.
"""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder

import numpy as np

from stabcol.core import limits
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.formats.labels import TagSet
from stabcol.mesh.formats.text import damaged, parse_numbers, parse_xml, record_starts
from stabcol.mesh.listing import (
    DIMENSIONS,
    Elements,
    choose_labels,
    refuse_too_many,
)

# How a topology's type starts, and the numbers of nodes that its elements may have.
_SHAPES = {
    "polyv": ("point", ()),
    "polyl": ("line", ()),
    "edge": ("line", (2, 3)),
    "tri": ("triangle", (3, 6)),
    "quad": ("quadrilateral", (4, 8, 9)),
    "tet": ("tetrahedron", (4, 10)),
    "hex": ("hexahedron", (8, 20, 24, 27)),
    "wedge": ("prism", (6, 15, 18)),
    "pyramid": ("pyramid", (5, 13, 14)),
}
# In a mixed topology each element starts with a code. The first three are followed by a count.
_CODES = {
    **{1: ("polyv", 0), 2: ("polyl", 0), 3: ("polygon", 0), 4: ("tri", 3), 5: ("quad", 4)},
    **{6: ("tet", 4), 7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hex", 8), 34: ("edge", 3)},
    **{35: ("quad", 9), 36: ("tri", 6), 37: ("quad", 8), 38: ("tet", 10), 39: ("pyramid", 13)},
    **{40: ("wedge", 15), 41: ("wedge", 18), 48: ("hex", 20), 49: ("hex", 24), 50: ("hex", 27)},
}
_DEPTH = 20  # of references to references
_LINE, _FILE = " line", " file"  # attributes of ours, under names that XML does not allow


@dataclass(frozen=True)
class Grid:
    """One `<Grid>`. Its labels are the best of its whole-number cell attributes."""

    name: str
    points: Array | None
    elements: list[Elements]  # without labels
    tags: list[TagSet]
    notes: tuple[str, ...]
    collection: int | None  # the same for the pieces of one spatial collection


class Document:
    """An XDMF file and those that it includes. Each geometry is read once."""

    def __init__(self, path: Path) -> None:
        self.roots: dict[Path, Element] = {}
        self.geometries: dict[Element, Array] = {}
        self.warnings: list[str] = []
        self.root = self.parsed(path)
        self.budget = 10 * sum(1 for _ in self.root.iter()) + 10_000  # of elements to visit

    def parsed(self, path: Path) -> Element:
        """An element that holds the file's root, so that a path can start with /Xdmf."""
        if path not in self.roots:
            builder = TreeBuilder()

            def start(tag: str, attributes: dict[str, str], line: int) -> None:
                builder.start(tag, attributes | {_LINE: str(line), _FILE: str(path)})

            builder.start("", {})
            parse_xml(path, start, builder.end, builder.data)
            self.roots[path] = builder.end("")
        return self.roots[path]

    def children(self, parent: Element, tag: str, depth: int = 0) -> list[Element]:
        """Those with this tag, with includes and references followed."""
        return [found for child in parent for found in self.resolved(child, tag, depth)]

    def resolved(self, element: Element, tag: str, depth: int) -> list[Element]:
        self.budget -= 1
        if depth > _DEPTH or self.budget < 0:
            raise _damaged(element, "its references never end")
        file, reference = Path(element.attrib[_FILE]), element.get("Reference")
        if element.tag.endswith(":include"):
            if name := element.get("href"):
                file = _beside(element, name)
            found = self.selected(file, element.get("xpointer", "/*"), element)
        elif element.tag == tag and reference:
            path = (element.text or "") if reference == "XML" else reference
            found = self.selected(file, path, element)[:1]
            if not found:
                raise _damaged(element, "it refers to nothing in the file")
        else:
            return [element] * (element.tag == tag)
        found = [each for each in found if each is not element]
        return [last for each in found for last in self.resolved(each, tag, depth + 1)]

    def selected(self, file: Path, pointer: str, origin: Element) -> list[Element]:
        path, root = re.sub(r"(?s)^xpointer\((.*)\)$", r"\1", pointer.strip()), self.parsed(file)
        if steps := re.fullmatch(r"element\(((?:/\d+)+)\)", path):
            for step in steps[1].split("/")[1:]:
                root = root[int(step) - 1]
            return [root]
        path, _, last = path.partition("*[self::")  # ElementTree's XPath lacks this choice.
        tags = re.findall(r"(?:^|self::)(\w+)", last) or [""]
        try:
            return [found for tag in tags for found in root.findall(f".{path.strip()}{tag}")]
        except (SyntaxError, KeyError, TypeError):
            raise _damaged(origin, f"the path {pointer.strip()[:80]!r} is not understood") from None

    def uniform_grids(
        self, parent: Element, collection: int | None = None, depth: int = 0
    ) -> Iterator[tuple[Element, int | None]]:
        """Of a series in time, only the first step."""
        for grid in self.children(parent, "Grid", depth):
            kind = grid.get("GridType", "Uniform").lower()
            if kind == "subset" or grid.find("Set") is not None:
                self.warnings.append(
                    f"The sets of the grid at line {grid.get(_LINE)} are not read. If they are "
                    "boundaries, name those with mesh.groups."
                )
            if grid.get("CollectionType", "").lower() == "temporal":
                steps = self.children(grid, "Grid", depth)
                (first := Element("Grid")).extend(steps[:1])
                yield from self.uniform_grids(first, collection, depth + 1)
                if len(steps) > 1 and differ(*map(self.points, (steps[0], steps[-1]))):
                    self.warnings.append(
                        "The mesh changes in time. That of the first step is used."
                    )
            elif kind in ("collection", "tree"):
                yield from self.uniform_grids(grid, collection or id(grid), depth + 1)
            elif kind != "subset":
                yield grid, collection

    def grids(self, wanted: str | None) -> list[Grid]:
        """Those with elements. `wanted` names the attribute to prefer for the labels."""
        found = []
        for xdmf in self.root.findall("Xdmf"):
            for domain in self.children(xdmf, "Domain"):
                for grid, collection in self.uniform_grids(domain):
                    if topology := self.children(grid, "Topology"):
                        found.append(self.grid(grid, topology[0], collection, wanted))
        return [grid for grid in found if grid.elements]

    def grid(
        self, grid: Element, topology: Element, collection: int | None, wanted: str | None
    ) -> Grid:
        parts, name = self.topology(topology), grid.get("Name", "")
        count, arrays = sum(len(rows) for _, rows in parts), {}
        for attribute in self.children(grid, "Attribute") if count else ():
            kind = attribute.get("AttributeType") or attribute.get("Type") or "Scalar"
            if attribute.get("Center", "").lower() == "cell" and kind.lower() == "scalar":
                values = self.values(attribute, float)[0].ravel()
                if len(values) != count:
                    raise _damaged(
                        attribute, f"it has {len(values):,} values for {count:,} elements"
                    )
                arrays[attribute.get("Name", "")] = values
        labels, notes = choose_labels(arrays, wanted if wanted in arrays else None)
        tags = []
        if labels is not None:
            # FEniCS and meshio give every grid one name, and tell the attributes apart.
            is_plain = name.lower() in ("", "mesh", "grid")
            names = (*arrays, name) if is_plain and len(arrays) == 1 else (name, *arrays)
            for dimension in {DIMENSIONS[each.shape] for each, _ in parts}:
                own = [replace(e, labels=labels[rows]) for e, rows in parts]
                own = [each for each in own if DIMENSIONS[each.shape] == dimension]
                tags.append(TagSet(tuple(filter(None, names)) or ("tags",), own))
        return Grid(name, self.points(grid), [e for e, _ in parts], tags, notes, collection)

    def topology(self, topology: Element) -> list[tuple[Elements, Array]]:
        """The elements of each type, with their places in the grid."""
        kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
        if kind != "mixed" and not kind.startswith((*_SHAPES, "polygon")):
            raise InputError(
                f"its topology at line {topology.get(_LINE)} is of type '{kind}', which cannot be "
                "used. Export it as an unstructured grid."
            )
        declared = topology.get("NumberOfElements") or topology.get("Dimensions")
        count = _whole_numbers(topology, declared)[0] if declared else None
        if count and count > 4 * limits.MESH_CELLS:  # Fewer may be the facets of a sound mesh.
            refuse_too_many(count)
        if count == 0:
            return []
        numbers = self.values(topology, int)[0]
        offset = _whole_numbers(topology, topology.get("BaseOffset", "0"))[0]
        if kind == "mixed":
            parts = _mixed(numbers.ravel(), topology)
        elif numbers.size:
            sizes = _SHAPES.get(next((s for s in _SHAPES if kind.startswith(s)), ""), ("", ()))[1]
            size = topology.get("NodesPerElement") or kind.partition("_")[2]
            width = numbers.shape[1] if numbers.ndim == 2 and numbers.shape[1] > 1 else 0
            width = width or (numbers.size // count if count else int(size or (*sizes, 2)[0]))
            if not width or numbers.size % width:
                raise _damaged(topology, f"{numbers.size:,} numbers do not make whole elements")
            nodes = numbers.reshape(-1, width)
            if order := topology.get("Order"):
                if sorted(columns := _whole_numbers(topology, order)) != list(range(width)):
                    raise _damaged(topology, "its Order does not list each node once")
                nodes = nodes[:, columns]
            parts = [(kind, nodes, np.arange(len(nodes)))]
        else:
            parts = []
        if count not in (None, found := sum(len(rows) for *_, rows in parts)):
            raise _damaged(topology, f"it declares {count:,} elements, but holds {found:,}")
        return [(_elements(own, nodes - offset, topology), rows) for own, nodes, rows in parts]

    def points(self, grid: Element) -> Array | None:
        if not (found := self.children(grid, "Geometry")):
            return None
        if (geometry := found[0]) not in self.geometries:
            kind = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
            if kind not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
                raise InputError(f"its geometry is of type '{kind}', which cannot be used.")
            arrays = self.values(geometry, float)
            if "_" in kind:
                points = np.column_stack([array.ravel() for array in arrays])
            elif arrays[0].ndim == 2 and arrays[0].shape[1] in (2, 3):
                points = arrays[0]
            elif arrays[0].size % len(kind):
                raise _damaged(geometry, f"{arrays[0].size:,} numbers do not make whole points")
            else:
                points = arrays[0].reshape(-1, len(kind))
            self.geometries[geometry] = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
        return self.geometries[geometry]

    def values(self, parent: Element, kind: type) -> list[Array]:
        """The arrays of its `<DataItem>`s."""
        items = self.children(parent, "DataItem") or self.children(parent, "DataStructure")
        if not items:
            raise _damaged(parent, f"<{parent.tag}> holds no <DataItem>")
        arrays = [_array(item) for item in items]
        if kind is int and any(a.dtype.kind == "f" and (a != np.rint(a)).any() for a in arrays):
            raise _damaged(items[0], "its nodes are not whole numbers")
        return [array.astype(kind, copy=False) for array in arrays]


def _damaged(element: Element, fault: str) -> InputError:
    return damaged(int(element.attrib[_LINE]), fault)


def differ(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None or first is second:
        return False
    return not np.array_equal(first, second)


def _whole_numbers(element: Element, text: str) -> list[int]:
    if not re.fullmatch(r"\s*(\d{1,18}\s+)+", f"{text[:200]} ", re.ASCII):
        raise _damaged(element, f"{text[:30]!r} should be whole numbers")
    return [int(word) for word in text[:200].split()]


def _beside(element: Element, name: str) -> Path:
    """The local file of this name. A path from another machine stands for its last part."""
    if re.match(r"\w\w+://", name):
        raise InputError(f"line {element.get(_LINE)} names a URL. Only local files are opened.")
    folder = Path(element.attrib[_FILE]).parent
    for place in (folder / name, folder / re.split(r"[/\\]", name)[-1]):
        if place.is_file():
            return place
    raise InputError(f"its data are in {name}, which is not there. Copy that file beside it.")


def _array(item: Element) -> Array:
    if (kind := item.get("ItemType", "Uniform")).lower() != "uniform":
        raise InputError(
            f"its data at line {item.get(_LINE)} are a {kind}, which cannot be read. Export it "
            "with plain arrays."
        )
    shape, text = _whole_numbers(item, item.get("Dimensions", "")), item.text or ""
    if not (size := math.prod(shape)):
        return np.empty(0)
    if 8 * size > limits.MESH_BYTES:
        raise InputError(
            f"line {item.get(_LINE)} declares {size:,} numbers, over {limits.MESH_BYTES >> 30} "
            "GiB, the limit. Use a coarser mesh."
        )
    match item.get("Format", "XML").upper():
        case "XML":
            values = parse_numbers(text.encode(), int(item.attrib[_LINE]))
        case "HDF":
            values = _from_hdf5(item, text.strip(), size)
        case "BINARY":
            values = _from_binary(item, text.strip(), size)
        case form:
            raise InputError(f"its data are in format {form}. Export it with HDF5 or XML data.")
    if values.size != size:
        raise _damaged(item, f"it declares {size:,} numbers, but holds {values.size:,}")
    return values.reshape(shape)


def _from_hdf5(item: Element, text: str, size: int) -> Array:
    import h5py

    # The file's name, a drive before it and the dataset's name may all hold colons.
    cuts = [found.start() for found in re.finditer(":", text)] or [len(text)]
    for cut in sorted(cuts, key=lambda cut: not re.search(r"\.\w+$", text[:cut]))[::-1]:
        with suppress(InputError):
            _beside(item, text[:cut])
            break
    name, place = text[:cut], text[cut + 1 :]
    if not h5py.is_hdf5(file := _beside(item, name)):
        raise InputError(
            f"its data file {name} is no HDF5 file. If it is a Git LFS pointer, run: git lfs pull"
        )
    with ExitStack() as stack:
        try:
            try:
                opened = stack.enter_context(h5py.File(file, "r"))
            except OSError:  # As a Python file it needs no lock, and no flags to match another's.
                opened = stack.enter_context(h5py.File(stack.enter_context(file.open("rb")), "r"))
            if not isinstance(dataset := opened.get(place), h5py.Dataset):
                raise _damaged(item, f"{name} has no array {place}")
            if dataset.size != size:
                raise _damaged(
                    item, f"it declares {size:,} numbers, but {name} has {dataset.size:,}"
                )
            if not dataset.is_virtual and not dataset.id.get_storage_size():
                raise _damaged(item, f"the array {place} of {name} was never written")
            return dataset[()]
        except OSError as error:
            raise InputError(f"its data file {name} is damaged ({error}). Copy it again.") from None


def _from_binary(item: Element, name: str, size: int) -> Array:
    if item.get("Compression", "Raw").lower() != "raw":
        raise InputError(f"its data in {name} are compressed. Export it with HDF5 or XML data.")
    kind = (item.get("NumberType") or item.get("DataType") or "Float").lower()
    order = {"big": ">", "little": "<"}.get(item.get("Endian", "").lower(), "=")
    width = 1 if "char" in kind else _whole_numbers(item, item.get("Precision", "4"))[0]
    start, file = _whole_numbers(item, item.get("Seek", "0"))[0], _beside(item, name)
    if start + size * width > file.stat().st_size:
        raise _damaged(item, f"it declares {size:,} numbers, but {name} is cut short")
    return np.fromfile(file, f"{order}{kind[0].replace('c', 'i')}{width}", size, offset=start)


def _mixed(numbers: Array, topology: Element) -> list[tuple[str, Array, Array]]:
    """Each type's name, nodes and places."""
    sizes = np.zeros(256, dtype=np.int64)
    sizes[list(_CODES)] = [size for _, size in _CODES.values()]
    lengths = np.where(np.isin(numbers, list(_CODES)), 1 + sizes[np.clip(numbers, 0, 255)], 0)
    counted = np.flatnonzero(lengths[:-1] == 1)
    lengths[counted] = 2 + np.maximum(1, numbers[counted + 1])
    starts, end = record_starts(lengths)
    if end < len(numbers):
        raise _damaged(topology, f"element {len(starts):,} has the unknown type {numbers[end]}")
    if end > len(numbers) or (lengths[starts] == 1).any():
        raise _damaged(topology, "its last element is cut short")
    keys, parts = 256 * lengths[starts] + numbers[starts], []
    for key in keys[np.sort(np.unique(keys, return_index=True)[1])].tolist():
        rows, (kind, size) = np.flatnonzero(keys == key), _CODES[key % 256]
        parts.append(
            (kind, numbers[starts[rows, None] + np.arange(1 + (not size), key // 256)], rows)
        )
    return parts


def _elements(kind: str, nodes: Array, topology: Element) -> Elements:
    count, width = nodes.shape
    kind = {3: "tri", 4: "quad"}.get(width, kind) if kind == "polygon" else kind
    shape, sizes = next((own for s, own in _SHAPES.items() if kind.startswith(s)), (kind, (0,)))
    if width not in (sizes or range(2 if shape == "line" else 1, 4 if shape == "line" else 2**62)):
        raise InputError(
            f"its topology at line {topology.get(_LINE)} has {count:,} element(s) of type {shape} "
            f"with {width} nodes, which cannot be used. Export cells of order 1 or 2."
        )
    return Elements(shape, nodes)
