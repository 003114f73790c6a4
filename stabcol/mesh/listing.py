"""What every reader returns: a mesh as its file lists it, before anything is checked.

A reader gives all that the file holds, in the file's own coordinates. `built` then keeps the
fluid, scales and turns it, and checks it, in the same way for every format.
"""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from stabcol.core import limits
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError, suggestion
from stabcol.mesh.data import PatchType
from stabcol.mesh.reference import VERTEX_ORDER, reference_cell

FOLDER = "/"  # stands for a suffix, in a format that is a folder
DIMENSIONS = {"point": 0, "line": 1, "triangle": 2, "quadrilateral": 2}
DIMENSIONS |= dict.fromkeys(("tetrahedron", "hexahedron", "prism", "pyramid"), 3)
# The vertices around each further node of a second-order element, in VTK's order.
FURTHER_NODES = {
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30 0123",
    "tetrahedron": "01 12 20 03 13 23",
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567",
    "prism": "01 12 20 34 45 53 03 14 25 0143 1254 2035",
    "pyramid": "01 12 23 30 04 14 24 34 0123",
}
LIKELY_LABELS = re.compile(
    "physical|tag|mark|label|ref|bound|facet|entity|name_to_read", re.IGNORECASE
)


@dataclass(frozen=True)
class Options:
    """The keys of a config's `mesh` section that say how to take a file."""

    facets: Path | None = None  # another file, with the facets' labels. For the reader
    labels: str | None = None  # which of several arrays or sets of tags to use. For the reader
    fluid: tuple[str, ...] = ()  # names or numbers of the regions to keep
    axes: tuple[str, ...] = ()  # the file's coordinates that become x, y (and z)
    scale: float = 1.0
    source: Path | None = None  # the user's own path, where the reader gets an unpacked copy

    @classmethod
    def of(cls, section: Any) -> "Options":
        """From a config's `mesh`."""
        fluid, axes = tuple(section.fluid or ()), tuple(section.axes or ())
        return cls(section.facets, section.labels, fluid, axes, section.scale)


class NeedsOption(InputError):
    """The file can be used only with this key of `mesh`, and settles its value."""

    def __init__(self, reason: str, key: str, value: tuple[str, ...]) -> None:
        super().__init__(reason, key, value)
        self.reason, self.key, self.value = reason, key, value

    def __str__(self) -> str:
        words = [
            word if re.fullmatch(r"[\w.-]+", word) else json.dumps(word) for word in self.value
        ]
        return f"{self.reason} Set mesh.{self.key}: [{', '.join(words)}]"


@dataclass(frozen=True)
class Block:
    """Cells of one shape, with vertices and nodes in Basix's order."""

    shape: str
    corners: Array  # (cell, vertex), as rows of the listing's points
    positions: Array | None = None  # (cell, quadratic node, 3), or None for straight cells

    def of(self, rows: Array) -> "Block":
        """With only these cells."""
        positions = None if self.positions is None else self.positions[rows]
        return Block(self.shape, self.corners[rows], positions)

    def nodes(self, points: Array) -> Array:
        """The positions, of straight cells too."""
        if self.positions is None:
            return reference_cell(self.shape).straight(points[self.corners])
        return self.positions

    @property
    def is_curved(self) -> bool:
        if self.positions is None:
            return False
        straight = reference_cell(self.shape).straight(self.positions)
        sizes = np.ptp(self.positions, axis=1).max(axis=1)
        return bool((np.abs(self.positions - straight).max(axis=(1, 2)) > 1e-9 * sizes).any())


@dataclass(frozen=True)
class Group:
    """Facets with one name or label."""

    name: str
    number: int | None  # None where the format has only names
    facets: list[Array]  # for each shape, (facet, vertex in any order), as rows of the points
    is_filler: bool = False  # the label that a format gives to all inner facets that have none
    patch: PatchType | None = None  # what the file says that it is
    partner: str | None = None  # the group at the other end of a periodic pair


@dataclass(frozen=True)
class Region:
    """Cells with one name or label: a physical group, a zone or a material. They may overlap."""

    name: str
    number: int | None
    cells: Array  # counted from 0 through all the blocks, in order
    is_solid: bool = False  # by the file's own word, not by its name


@dataclass(frozen=True)
class Listing:
    """Zones that number their points apart are listed one after the other, each as a region."""

    points: Array  # (point, 2 or 3)
    blocks: list[Block]  # all of one dimension
    groups: list[Group] = field(default_factory=list)
    regions: list[Region] = field(default_factory=list)
    notes: tuple[str, ...] = ()  # sentences on what was done or left out
    warnings: tuple[str, ...] = ()  # sentences on what may make the verdict wrong
    scale: float = 1.0  # a factor that the file sets, and that the points already include
    revolved: bool = False  # the file says that it is the meridian plane of an axisymmetric flow

    @property
    def dimension(self) -> int:
        return DIMENSIONS[self.blocks[0].shape]


@dataclass(frozen=True)
class Format:
    """Each module of `formats` lists its own in `FORMATS`.

    A file goes to a format whose `start` matches, preferring one with its suffix; failing that, to
    one with its suffix and no `start`. Any exception of `read` is reported as a damaged file.
    """

    name: str
    suffixes: tuple[str, ...]  # in lower case
    read: Callable[[Path, Options], Listing]  # a function of its module, so that it pickles
    start: str = ""  # a regular expression for the file's first characters, less white space
    isolated: bool = False  # run it in a process of its own, as it may crash, print or hang

    def listing(self, path: Path, options: Options) -> Listing:
        try:
            return self.read(path, options)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # What a damaged file makes a reader raise has no bound.
            if isinstance(error, OSError) and error.errno:
                name = Path(error.filename or path).name
                raise InputError(f"{name} cannot be read ({error.strerror}).") from None
            detail = f" ({str(error)[:200]})" if str(error) else ""
            raise InputError(
                f"it is damaged, or no {self.name} mesh{detail}. Export it again."
            ) from None


@dataclass(frozen=True)
class Elements:
    """Cells or facets of one shape, for `from_elements`."""

    shape: str  # a key of DIMENSIONS
    nodes: Array  # (element, node), from 0, in VTK's order; of order 1 or 2
    labels: Array | None = None  # a whole number for each

    @property
    def corners(self) -> Array:
        return self.nodes[:, : len(VERTEX_ORDER.get(self.shape, "ab"))]


def from_elements(
    points: Array,
    elements: Sequence[Elements],
    names: Mapping[int, str] | None = None,
    region_names: Mapping[int, str] | None = None,
) -> Listing:
    """For formats that list cells and facets alike. Labels become regions and groups.

    The elements of the highest dimension are the cells, and keep their order.
    """
    elements = [each for each in elements if len(each.nodes)]
    if (dimension := max((DIMENSIONS[each.shape] for each in elements), default=0)) < 2:
        raise InputError("it has no 2D or 3D cells. Give the file that holds the fluid's cells.")
    cells, facets = (
        [each for each in elements if DIMENSIONS[each.shape] == d]
        for d in (dimension, dimension - 1)
    )
    refuse_too_many(count := sum(len(each.nodes) for each in cells))
    for each in cells + facets:
        refuse_unknown_points(each.nodes, len(points), each.shape)
    points = np.pad(np.asarray(points, dtype=float), [(0, 0), (0, 3 - points.shape[1])])
    starts = np.cumsum([0, *(len(each.nodes) for each in cells)])
    members: dict[int, list[Array]] = {}
    for each, start in zip(cells, starts, strict=False):
        for label, rows in by_label(each.labels).items():
            members.setdefault(label, []).append(start + rows)
    regions = [
        Region((region_names or {}).get(label, str(label)), label, np.concatenate(members[label]))
        for label in sorted(members)
    ]
    blocks = [_block(each, points) for each in cells]
    return Listing(points, blocks, _groups(facets, names or {}, count), regions)


def concatenated(parts: Sequence[Listing]) -> Listing:
    """Zones, each with its own points, as one listing. Groups and regions of one name merge."""
    if len(parts) == 1:
        return parts[0]
    if len({part.dimension for part in parts}) > 1:
        raise InputError("it holds both 2D and 3D zones. Export the fluid's alone.")
    blocks: list[Block] = []
    groups: dict[str, Group] = {}
    regions: dict[str, Region] = {}
    points = cells = 0
    for part in parts:
        blocks += [replace(block, corners=block.corners + points) for block in part.blocks]
        for group in part.groups:
            before = groups[group.name].facets if group.name in groups else []
            groups[group.name] = replace(group, facets=before + [f + points for f in group.facets])
        for region in part.regions:
            rows = regions[region.name].cells if region.name in regions else region.cells[:0]
            regions[region.name] = replace(region, cells=np.r_[rows, region.cells + cells])
        points, cells = points + len(part.points), cells + sum(len(b.corners) for b in part.blocks)
    return Listing(
        np.concatenate([part.points for part in parts]),
        blocks,
        list(groups.values()),
        list(regions.values()),
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        tuple(dict.fromkeys(text for part in parts for text in part.warnings)),
        revolved=all(part.revolved for part in parts),
    )


def by_label(labels: Array | None) -> dict[int, Array]:
    """The rows that have each label."""
    if labels is None or not len(labels):
        return {}
    if labels.min() == labels.max():
        return {int(labels[0]): np.arange(len(labels))}
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order])) + 1
    return {int(labels[rows[0]]): rows for rows in np.split(order, starts)}


def choose_labels(
    arrays: Mapping[str, Array], wanted: str | None = None
) -> tuple[Array | None, tuple[str, ...]]:
    """Of arrays on the elements, the one that holds their labels, and a note if others might."""
    whole = [
        name
        for name, values in arrays.items()
        if values.size == len(values) and (values == np.round(values)).all()
    ]
    if wanted is not None and wanted not in whole:
        raise InputError(
            f"mesh.labels: it has no array of whole numbers '{wanted}'. {suggestion(wanted, whole)}"
        )
    if not whole:
        return None, ()
    name = wanted or min(
        whole, key=lambda name: (not LIKELY_LABELS.search(name), "geometrical" in name)
    )
    others = ", ".join(f"'{other}'" for other in whole if other != name and not wanted)
    note = f"Labels are from the array '{name}', not {others}. For another, set mesh.labels."
    with np.errstate(invalid="ignore"):  # DOLFIN marks unlabelled facets with 2⁶⁴ − 1.
        labels = arrays[name].ravel()
        return np.where(labels >= 2**31 - 1, -1, labels.astype(np.int64)), (note,) * bool(others)


def refuse_too_many(cells: int) -> None:
    """Call it on a count that a header declares, before anything is allocated."""
    if cells > limits.MESH_CELLS:
        raise InputError(
            f"it has {cells:,} cells, and the limit is {limits.MESH_CELLS:,}. Use a coarser mesh."
        )


def refuse_unknown_points(nodes: Array, count: int, shape: str) -> None:
    if nodes.size and (nodes.min() < 0 or nodes.max() >= count):
        row, column = np.argwhere((nodes < 0) | (nodes >= count))[0]
        raise InputError(
            f"some elements name points that it does not have: {shape} {row:,} names point "
            f"{nodes[row, column]:,} of {count:,}, both counted from 0. Export it again."
        )


def _block(elements: Elements, points: Array) -> Block:
    cell, order = reference_cell(elements.shape), VERTEX_ORDER[elements.shape]
    corners, further = elements.nodes[:, order], elements.nodes[:, len(order) :]
    if not further.size:
        return Block(elements.shape, corners)
    if further.shape[1] > len(words := FURTHER_NODES[elements.shape].split()):
        raise InputError("its cells are of an order above 2. Export it at order 1 or 2.")
    positions, known = cell.straight(points[corners]), np.zeros(len(cell.nodes), dtype=bool)
    arounds = [{order[vertex] for vertex in around} for around in cell.node_vertices]
    for word, nodes in zip(words, further.T, strict=False):
        node = arounds.index(set(map(int, word)))
        positions[:, node], known[node] = points[nodes], True
    return Block(elements.shape, corners, cell.blended(positions, known))


def _groups(facets: list[Elements], names: Mapping[int, str], cells: int) -> list[Group]:
    members: dict[int, list[Array]] = {}
    for each in facets:
        for label, rows in by_label(each.labels).items():
            members.setdefault(label, []).append(each.corners[rows])
    return [
        Group(
            names.get(label, str(label)),
            label,
            members[label],
            # Some files label every facet, and most of those are inside.
            is_filler=label not in names
            and (label in (0, -1) or sum(map(len, members[label])) > cells),
        )
        for label in sorted(members)
    ]
