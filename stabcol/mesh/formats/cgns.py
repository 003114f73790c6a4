"""CGNS files, in HDF5 or ADF: structured and unstructured zones, and their boundary conditions.

VTK's reader skips each condition that has a type of its own, such as BCWall, and with it the
boundary's name, so the tree is read here. A base holds zones; a zone holds its points, its sections
of elements, and conditions that select elements or vertices, all counted from 1.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from stabcol.core import limits
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.data import PatchType
from stabcol.mesh.formats.faces import by_size, cells_from_faces, padded, unusable
from stabcol.mesh.formats.pieces import facets_among, joined
from stabcol.mesh.formats.text import record_starts
from stabcol.mesh.listing import (
    DIMENSIONS,
    Block,
    Elements,
    Format,
    Group,
    Listing,
    Options,
    Region,
    by_label,
    concatenated,
    from_elements,
    refuse_too_many,
)
from stabcol.mesh.survey import place

_TYPES = {
    **{2: ("point", 1), 3: ("line", 2), 4: ("line", 3), 5: ("triangle", 3), 6: ("triangle", 6)},
    **{7: ("quadrilateral", 4), 8: ("quadrilateral", 8), 9: ("quadrilateral", 9)},
    **{10: ("tetrahedron", 4), 11: ("tetrahedron", 10), 12: ("pyramid", 5), 13: ("pyramid", 14)},
    **{14: ("prism", 6), 15: ("prism", 15), 16: ("prism", 18), 21: ("pyramid", 13)},
    **{17: ("hexahedron", 8), 18: ("hexahedron", 20), 19: ("hexahedron", 27)},
}
_MIXED, _POLYGONS, _POLYHEDRA = 20, 22, 23
# Where each of VTK's nodes stands in CGNS's order.
_ORDERS = {
    "prism": [*range(9), 12, 13, 14, 9, 10, 11, 15, 16, 17],
    "hexahedron": [*range(12), 16, 17, 18, 19, 12, 13, 14, 15, 24, 22, 21, 23, 20, 25, 26],
}
_PATCHES: dict[str, PatchType] = {
    **{"BCWallInviscid": "symmetry", "BCWall": "wall", "BCInflow": "inlet"},
    **{"BCTunnelInflow": "inlet", "BCOutflow": "outlet", "BCTunnelOutflow": "outlet"},
    **{"BCFarfield": "far-field", "BCSymmetryPlane": "symmetry"},
}
_ADF_TYPES = {"I4": "i4", "I8": "i8", "R4": "f4", "R8": "f8", "C1": "u1"}


@dataclass
class _Node:
    """Of the tree. Its array has the first index running fastest, and is given flat."""

    name: str
    label: str
    load: Callable[[], Array]
    expand: Callable[[], list["_Node"]]

    @cached_property
    def children(self) -> list["_Node"]:
        return self.expand()

    @property
    def text(self) -> str:
        return self.load().tobytes().decode(errors="replace").strip("\0 ")

    @property
    def integers(self) -> Array:
        return self.load().astype(np.int64)

    def all(self, label: str) -> list["_Node"]:
        return [child for child in self.children if child.label == label]

    def get(self, *names: str) -> "_Node | None":
        return next((child for child in self.children if child.name in names), None)

    def __getitem__(self, name: str) -> "_Node":
        if (child := self.get(name)) is None:
            raise InputError(f"'{self.name}' has no {name}. Export it again, whole and Cartesian.")
        return child


def read_cgns(path: Path, options: Options) -> Listing:
    import h5py

    if not h5py.is_hdf5(path):
        return _tree(_adf_root(path.read_bytes()))
    with h5py.File(path, "r", locking=False) as file:
        return _tree(_hdf_node(file))


def _hdf_node(group: Any) -> _Node:
    def attribute(key: str) -> str:
        return bytes(group.attrs.get(key, b"")).decode(errors="replace").strip("\0 ")

    def load() -> Array:
        if (data := group.get(" data")) is None:
            return np.empty(0, dtype="u1")
        if data.nbytes > limits.MESH_BYTES:
            raise InputError(f"{group.name} is over {limits.MESH_BYTES >> 30} GiB, the limit.")
        return data[()].ravel()

    def expand() -> list[_Node]:
        return [_hdf_node(group[key]) for key in group if not key.startswith(" ")]

    return _Node(attribute("name"), attribute("label"), load, expand)


def _adf_root(content: bytes) -> _Node:
    """ADF's records have tags, and fields of fixed width. Version A writes addresses as text."""
    if not (version := re.match(rb".{4}ADF Database Version ([AB])", content, re.DOTALL)):
        raise InputError("it is damaged, or no CGNS file: it is neither HDF5 nor ADF.")
    order = ">" if content[100:101] == b"B" else "<"

    def number(at: int, size: int) -> int:
        if version[1] == b"A":
            return int(content[at : at + size], 16)
        return int.from_bytes(content[at : at + size], "big" if order == ">" else "little")

    def address(at: int, tag: bytes) -> int:
        """Stored at `at`, of a record that must start with this tag."""
        if content[(found := 4096 * number(at, 8) + number(at + 8, 4)) : found + 4] != tag:
            raise InputError(f"it is cut short or damaged at byte {found:,}. Copy it again.")
        return found

    def node(at: int) -> _Node:
        name, label, kind = (
            content[at + n : at + n + 32].decode(errors="replace").strip("\0 ") for n in (4, 36, 96)
        )

        def load() -> Array:
            if not (count := int(content[at + 226 : at + 230], 16)) or kind not in _ADF_TYPES:
                return np.empty(0, dtype="u1")
            table = address(at + 230, b"DCtb") + 16 if count > 1 else at + 230
            starts = [address(table + 24 * n, b"DaTa") for n in range(count)]
            data = b"".join(content[start + 16 : address(start + 4, b"dEnD")] for start in starts)
            sides = [
                number(at + 130 + 8 * n, 8) for n in range(int(content[at + 128 : at + 130], 16))
            ]
            return np.frombuffer(data, order + _ADF_TYPES[kind], int(np.prod(sides)))

        def expand() -> list[_Node]:
            count = int(content[at + 68 : at + 76], 16)
            table = address(at + 84, b"SNTb") + 16 if count else 0
            return [node(address(table + 44 * n + 32, b"NoDe")) for n in range(count)]

        return _Node(name, label, load, expand)

    return node(address(134, b"NoDe"))


def _tree(root: _Node) -> Listing:
    if not (bases := [base for base in root.all("CGNSBase_t") if base.all("Zone_t")]):
        raise InputError("it has no zones. Give the file that holds the mesh.")
    top = max(base.integers[0] for base in bases)
    base, *others = (base for base in bases if base.integers[0] == top)
    zones = base.all("Zone_t")
    sizes = [zone.integers.reshape(3, -1) for zone in zones]
    refuse_too_many(int(sum(size[1].prod(dtype=float) for size in sizes)))
    parts = [_zone(base, zone, size[0]) for zone, size in zip(zones, sizes, strict=True)]
    kinds = Counter(name for name, _ in {(g.name, g.patch) for part in parts for g in part.groups})
    for zone, part in zip(zones, parts, strict=True):  # One name may mean a wall in only one zone.
        part.groups[:] = [
            replace(group, name=f"{zone.name}/{group.name}") if kinds[group.name] > 1 else group
            for group in part.groups
        ]
    listing = joined(concatenated(parts), within_pieces=any(size.shape[1] > 1 for size in sizes))
    notes = listing.notes
    for units in base.all("DimensionalUnits_t"):
        if (unit := units.load().tobytes()[32:64].decode().strip("\0 ")).endswith(
            ("imeter", "Inch")
        ):
            notes += (f"The file's unit is the {unit.lower()}. mesh.scale converts it.",)
    names = ", ".join(f"'{other.name}'" for other in others)
    warning = f"Its first base, '{base.name}', was read, and not {names}."
    revolved = bool(base.all("Axisymmetry_t")) and listing.dimension == 2
    return replace(listing, notes=notes, warnings=(warning,) * bool(others), revolved=revolved)


def _zone(base: _Node, zone: _Node, shape: Array) -> Listing:
    """`shape` counts its vertices: one number, or for a structured zone one for each index."""
    grid = zone["GridCoordinates"]
    axes = [grid["CoordinateX"], *(a for n in "YZ" if (a := grid.get(f"Coordinate{n}")))]
    columns = [axis.load().astype(float) for axis in axes]
    if any(len(column) != shape.prod() for column in columns):
        raise InputError(f"zone '{zone.name}' declares {shape.prod():,} points, and has others.")
    points = np.zeros((len(columns[0]), 3))
    points[:, ["XYZ".index(axis.name[-1]) for axis in axes]] = np.transpose(columns)
    if len(shape) > 1:
        listing, elements = _structured(points, shape), _Numbered([], [])
    else:
        listing, elements = _unstructured(points, zone)
    parts: list[tuple[str, PatchType | None, list[Array], Array]] = []
    for names, patch, node in _selections(base, zone):
        location = found.text if (found := node.get("GridLocation")) else "Vertex"
        if not (chosen := node.get("PointRange", "PointList", "ElementRange", "ElementList")):
            continue
        if len(shape) > 1 or (location == "Vertex" and chosen.name.startswith("Point")):
            facets = facets_among(listing.blocks, _vertices(chosen, location, shape))
            cells = np.empty(0, dtype=int)
        else:
            facets, cells = elements.among(chosen.integers, is_range="Range" in chosen.name)
        parts += [(name, patch, facets, cells) for name in names]
    # Without conditions, the sections themselves are what the user named.
    sections = [
        (section.name, None, *elements.among(section["ElementRange"].integers, is_range=True))
        for section in zone.all("Elements_t")
        if section.integers[0] != _POLYGONS or listing.dimension == 2
    ]
    groups: dict[str, Group] = {}
    for name, patch, facets, _ in [p for p in parts if p[2]] or [s for s in sections if s[2]]:
        before = groups[name].facets if name in groups else []
        groups[name] = Group(name, None, before + facets, patch=patch)
    every = np.arange(sum(len(block.corners) for block in listing.blocks))
    named = [p for p in parts if len(p[3])] or [s for s in sections if len(s[3])]
    if len(base.all("Zone_t")) > 1 and not any(len(p[3]) for p in parts):
        family = zone.get("FamilyName")
        named = [(family.text if family else zone.name, None, list[Array](), every)]
    regions = [
        Region(name, None, np.concatenate([row[3] for row in named if row[0] == name]))
        for name in dict.fromkeys(row[0] for row in named)
    ]
    return replace(listing, groups=list(groups.values()), regions=regions)


def _selections(base: _Node, zone: _Node) -> Iterator[tuple[list[str], PatchType | None, _Node]]:
    """Each condition or periodic end, with its names: its family's, if it has one."""
    for node in (node for own in zone.all("ZoneBC_t") for node in own.all("BC_t")):
        names, kinds = [node.name], [node.text]
        if own := node.all("FamilyName_t"):
            names = [own[0].text]
            if family := base.get(own[0].text.rpartition("/")[2]):
                # Gmsh makes a family of each curve or surface, which names its physical groups.
                names = [parent.text for parent in family.all("FamilyName_t")] or names
                kinds += [condition.text for condition in family.all("FamilyBC_t")]
        patches = (
            patch for kind in kinds for key, patch in _PATCHES.items() if kind.startswith(key)
        )
        yield names, next(patches, None), node
    for node in (node for own in zone.all("ZoneGridConnectivity_t") for node in own.children):
        if any(own.all("Periodic_t") for own in node.all("GridConnectivityProperty_t")):
            yield [node.name], "periodic", node


def _vertices(chosen: _Node, location: str, shape: Array) -> Array:
    """A mask of those that a list or range selects. Ranges of faces count by their first vertex."""
    mask, indices = np.zeros(shape, dtype=bool), chosen.integers.reshape(-1, len(shape)) - 1
    if indices.size and (indices.min() < 0 or (indices >= shape).any()):
        raise InputError(f"a condition's {chosen.name} lies outside its zone. Export it again.")
    if "Range" in chosen.name:
        low, high = indices.min(axis=0), indices.max(axis=0)
        if location != "Vertex":
            across = (low == high) & ((low == 0) | (low == shape - 1))
            normal = "IJK".find(location[0])
            high = high + (np.arange(len(shape)) != (across.argmax() if normal < 0 else normal))
        mask[tuple(map(slice, low, high + 1))] = True
    elif location == "Vertex":
        mask[tuple(indices.T)] = True
    return mask.ravel(order="F")


def _structured(points: Array, shape: Array) -> Listing:
    numbers = np.arange(len(points)).reshape(shape[shape > 1][::-1])
    if numbers.ndim < 2:
        raise InputError("it has no 2D or 3D cells. Give the file that holds the fluid's cells.")
    ends = product((slice(-1), slice(1, None)), repeat=numbers.ndim)  # in Basix's order
    corners = np.column_stack([numbers[end].ravel() for end in ends])
    return Listing(points, [Block("hexahedron" if numbers.ndim == 3 else "quadrilateral", corners)])


@dataclass(frozen=True)
class _Numbered:
    """A zone's facets and cells, with the numbers by which conditions select them."""

    facets: list[tuple[Array, Array]]  # numbers, and (facet, vertex)
    cells: list[tuple[Array, Array]]  # numbers, and places in the listing

    def among(self, chosen: Array, *, is_range: bool) -> tuple[list[Array], Array]:
        def mask(numbers: Array) -> Array:
            if is_range:
                return (chosen.min() <= numbers) & (numbers <= chosen.max())
            return np.isin(numbers, chosen)

        facets = [rows[own] for numbers, rows in self.facets if (own := mask(numbers)).any()]
        return facets, np.concatenate([rows[mask(numbers)] for numbers, rows in self.cells])


def _unstructured(points: Array, zone: _Node) -> tuple[Listing, _Numbered]:
    elements: list[Elements] = []  # labelled with their numbers
    polygons, polyhedra, parents = [], [], []
    for section in zone.all("Elements_t"):
        kind, (first, last) = int(section.integers[0]), section["ElementRange"].integers
        data, count = section["ElementConnectivity"].integers, int(last - first + 1)
        fewer = f"section '{section.name}' declares {count:,} elements, and has fewer."
        if not 0 <= count <= len(data):
            raise InputError(fewer)
        numbers, offsets = np.arange(first, last + 1), section.get("ElementStartOffset")
        if kind in (_POLYGONS, _POLYHEDRA):
            if offsets:
                starts, sizes = offsets.integers[:-1], np.diff(offsets.integers)
            else:
                starts = record_starts(data + 1, count)[0] + 1
                sizes = data[starts - 1]
            if kind == _POLYHEDRA:
                entries = np.arange(sizes.sum()) + (starts + sizes - sizes.cumsum()).repeat(sizes)
                polyhedra.append((numbers.repeat(sizes), np.abs(data[entries])))
                continue
            polygons.append((numbers, padded(data - 1, starts, sizes), sizes))
            if beside := section.get("ParentElements"):
                cells = beside.integers
                parents.append((cells[cells > 0], np.tile(numbers, 2)[cells > 0]))
            continue
        if kind == _MIXED:
            lengths = np.array([_TYPES.get(n, ("", 0))[1] + 1 for n in range(_POLYHEDRA)])
            starts = record_starts(lengths.take(data, mode="clip"), count)[0] + 1
            if len(starts) < count:
                raise InputError(fewer)
            kinds = by_label(data[starts - 1])
        else:
            starts, kinds = (
                np.arange(count) * _TYPES.get(kind, ("", 0))[1],
                {kind: np.arange(count)},
            )
        for code, rows in kinds.items():
            if code not in _TYPES:
                raise InputError(
                    f"section '{section.name}' has elements of CGNS's type {code}. Only those of "
                    "order 1 and 2 are read."
                )
            shape, size = _TYPES[code]
            order = _ORDERS.get(shape, list(range(size)))[:size]
            elements.append(Elements(shape, data[starts[rows, None] + order] - 1, numbers[rows]))
    if polygons:
        numbers, faces, sizes = map(np.concatenate, zip(*polygons, strict=True))
        if polyhedra or parents:
            return _of_faces(points, numbers, faces, sizes, polyhedra or parents)
        if (odd := sizes > 4).any():
            raise InputError(unusable(odd.sum(), len(odd), place(points[faces[odd][0, 0]])))
        for shape, size in (("triangle", 3), ("quadrilateral", 4)):
            elements.append(Elements(shape, faces[sizes == size, :size], numbers[sizes == size]))
    listing = from_elements(points, [replace(each, labels=None) for each in elements])
    solids, facets = (
        [(np.asarray(e.labels), e.corners) for e in elements if DIMENSIONS[e.shape] == dimension]
        for dimension in (listing.dimension, listing.dimension - 1)
    )
    numbers = np.concatenate([own for own, _ in solids])
    return listing, _Numbered(facets, [(numbers, np.arange(len(numbers)))])


def _of_faces(
    points: Array, numbers: Array, faces: Array, sizes: Array, uses: list[tuple[Array, Array]]
) -> tuple[Listing, _Numbered]:
    """`uses` pairs cells' numbers with those of their faces."""
    cells, used = map(np.concatenate, zip(*uses, strict=True))
    labels, cells = np.unique(cells, return_inverse=True)
    rows = (order := np.argsort(numbers))[np.searchsorted(numbers, used, sorter=order)]
    sides = np.full((len(faces), 2), -1)
    sides[rows, 0], sides[rows[::-1], 1] = cells, cells[::-1]
    sides[sides[:, 0] == sides[:, 1], 1] = -1
    blocks, places = cells_from_faces(points, faces, sizes, sides, len(labels))
    facets = [(numbers[sizes == own.shape[1]], own) for own in by_size(faces, sizes)]
    return Listing(points, blocks), _Numbered(facets, [(labels, places)])


FORMATS = [Format("CGNS", (".cgns",), read_cgns, isolated=True)]
