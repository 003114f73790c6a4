"""XDMF meshes, as DOLFINx, FEniCS, meshio and ParaView write them.

Grids on the same points are one mesh: the first gives the cells, and the others tag some cells or
facets. Grids on other points are further zones, or the pieces of a spatial collection. Labels may
also stand in other files, which number the points in their own way.
"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.formats.labels import TagSet, as_zones, with_tag_sets
from stabcol.mesh.formats.pieces import joined
from stabcol.mesh.formats.xdmf_grids import Document, Grid, differ
from stabcol.mesh.listing import (
    DIMENSIONS,
    Elements,
    Format,
    Listing,
    Options,
    refuse_unknown_points,
)
from stabcol.mesh.topology import row_numbers

# The ends of a prism's edges in VTK's order, and where VTK's nodes stand in Gmsh's order.
_PRISM_EDGES = [[0, 1], [1, 2], [2, 0], [3, 4], [4, 5], [5, 3], [0, 3], [1, 4], [2, 5]]
_PRISM_FROM_GMSH = [*range(6), 6, 9, 7, 12, 14, 13, 8, 10, 11, 15, 17, 16]
_SIBLINGS = 100  # files
_SAMPLED = 200  # elements


def read_xdmf(path: Path, options: Options) -> Listing:
    """Without `options.facets` or labels of its own, it takes those of the one file that fits."""
    document = Document(path)
    grids = document.grids(options.labels)
    dimension = max((DIMENSIONS[e.shape] for grid in grids for e in grid.elements), default=0)
    if dimension < 2:
        raise InputError("it has no 2D or 3D cells. Give the file that holds the fluid's cells.")
    zones, notes, warnings = _zones(_collected(grids), dimension), list[str](), document.warnings
    listings = {}
    for name, own in zones.items():
        points = own[0].points
        assert points is not None
        cells = _cells(own, dimension, points, notes)
        sets = [tags for grid in own for tags in grid.tags]
        notes += [note for grid in own for note in grid.notes]
        has_own = any(tags.dimension == dimension - 1 for tags in sets)
        if options.facets:
            sets = [tags for tags in sets if tags.dimension == dimension]
            given, more = _tags_in(Document(options.facets), points, cells, options.labels)
            if len(zones) == 1 and all(tags.dimension != dimension - 1 for tags in given):
                raise InputError(
                    f"{options.facets} holds no labelled facets of it. Check mesh.facets."
                )
            sets, notes = sets + given, notes + more
        if len(zones) == 1 and not has_own:
            source = options.source or path
            sets += _tags_beside(source, points, cells, sets, options.labels, notes, warnings)
        listings[name] = with_tag_sets(points, cells, sets, options.labels)
        if own[0].collection:
            listings[name] = joined(listings[name])
    listing = as_zones(listings)
    notes = list(dict.fromkeys([*notes, *listing.notes]))
    return replace(listing, notes=tuple(notes), warnings=tuple(dict.fromkeys(warnings)))


def _collected(grids: list[Grid]) -> list[Grid]:
    """The pieces of each spatial collection as one grid. Only those made so keep `collection`."""
    result = []
    for collection in dict.fromkeys(grid.collection for grid in grids):
        pieces = [grid for grid in grids if grid.collection == collection]
        own = [grid.points for grid in pieces if grid.points is not None]
        if not collection or len(own) < len(pieces) or not any(differ(own[0], p) for p in own):
            result += [replace(grid, collection=None) for grid in pieces]
            continue
        nodes, tags, start = dict[tuple[str, int], list[Array]](), dict[int, TagSet](), 0
        for grid, points in zip(pieces, own, strict=True):
            rows, start = start + np.arange(len(points)), start + len(points)
            for each in _renumbered(grid.elements, rows):
                nodes.setdefault((each.shape, each.nodes.shape[1]), []).append(each.nodes)
            for labels in grid.tags:
                first = tags.setdefault(labels.dimension, replace(labels, elements=[]))
                first.elements.extend(_renumbered(labels.elements, rows))
        elements = [Elements(shape, np.concatenate(parts)) for (shape, _), parts in nodes.items()]
        notes = tuple(note for grid in pieces for note in grid.notes)
        name = pieces[0].name
        result.append(
            Grid(name, np.concatenate(own), elements, [*tags.values()], notes, collection)
        )
    return result


def _renumbered(elements: list[Elements], rows: Array) -> list[Elements]:
    for each in elements:
        refuse_unknown_points(each.nodes, len(rows), each.shape)
    return [replace(each, nodes=rows[each.nodes]) for each in elements]


def _zones(grids: list[Grid], dimension: int) -> dict[str, list[Grid]]:
    """The grids on each set of points that has cells, those with cells first."""
    zones: list[list[Grid]] = []
    for grid in sorted(grids, key=lambda grid: not _of(grid.elements, dimension)):
        if grid.points is None and not zones:
            raise InputError(f"its grid '{grid.name}' has no Geometry. Export it again.")
        if own := next((z for z in zones if not differ(z[0].points, grid.points)), None):
            own.append(grid)
        elif _of(grid.elements, dimension):
            zones.append([grid])
        else:  # Labels that bring their own copy of some points.
            fitted = [(z, _on_points(grid, z[0].points)) for z in zones if z[0].points is not None]
            if grid.tags and not any(tags for _, tags in fitted):
                raise InputError(f"the labels of its grid '{grid.name}' lie on none of its cells.")
            for zone, tags in fitted:
                zone.append(replace(grid, elements=[], tags=tags))
    names = [zone[0].name for zone in zones]
    is_clear = all(names) and len(set(names)) == len(names)
    return {names[n] if is_clear else str(n + 1): zone for n, zone in enumerate(zones)}


def _of(elements: list[Elements], dimension: int) -> list[Elements]:
    return [each for each in elements if DIMENSIONS[each.shape] == dimension]


def _cells(grids: list[Grid], dimension: int, points: Array, notes: list[str]) -> list[Elements]:
    """The cells of all grids. Those that tag some of the first one's cells add none."""
    cells: list[Elements] = []
    for each in (each for grid in grids for each in _of(grid.elements, dimension)):
        refuse_unknown_points(each.nodes, len(points), each.shape)
        if before := [other.corners for other in cells if other.shape == each.shape]:
            if np.array_equal(before[0], each.corners):
                continue
            numbers = row_numbers(np.concatenate([*before, each.corners]))
            count = len(numbers) - len(each.nodes)
            each = replace(each, nodes=each.nodes[~np.isin(numbers[count:], numbers[:count])])
        if len(each.nodes):
            cells.append(_in_vtk_order(each, points, notes))
    return cells


def _in_vtk_order(cells: Elements, points: Array, notes: list[str]) -> Elements:
    """meshio leaves prisms of 18 nodes in Gmsh's order. The edges' middles show which it is."""
    if cells.shape != "prism" or (width := cells.nodes.shape[1]) < 15:
        return cells
    nodes = points[cells.nodes[:: max(1, len(cells.nodes) // _SAMPLED)]]
    middles = nodes[:, _PRISM_EDGES].mean(axis=2)
    as_given, as_gmsh = (
        np.linalg.norm(nodes[:, columns] - middles, axis=2).sum()
        for columns in (slice(6, 15), _PRISM_FROM_GMSH[6:15])
    )
    if as_given <= as_gmsh:
        return cells
    notes.append("The prisms' nodes are in Gmsh's order, not XDMF's, and are taken so.")
    return replace(cells, nodes=cells.nodes[:, _PRISM_FROM_GMSH[:width]])


def _on_points(grid: Grid, points: Array | None) -> list[TagSet]:
    """The grid's tags with their vertices as rows of `points`, if they all stand on such."""
    # With the same points the rows hold, which matters on the two sides of a slit.
    if not grid.tags or points is None or grid.points is None or not differ(grid.points, points):
        return grid.tags
    gaps, rows = KDTree(points).query(grid.points)
    rows[gaps > 1e-6 * np.ptp(points, axis=0).max()] = -1
    moved = [
        replace(
            tags, elements=_renumbered([replace(e, nodes=e.corners) for e in tags.elements], rows)
        )
        for tags in grid.tags
    ]
    return [tags for tags in moved if all(each.nodes.min() >= 0 for each in tags.elements)]


def _tags_in(
    document: Document, points: Array, cells: list[Elements], wanted: str | None
) -> tuple[list[TagSet], list[str]]:
    """Another file's tags that lie on these cells, and notes on them."""

    def incidence(corners: Array) -> csr_array:
        starts = np.arange(0, corners.size + 1, corners.shape[1])
        return csr_array(
            (np.ones(corners.size), corners.ravel(), starts), (len(corners), len(points))
        )

    def fits(tagged: Elements) -> bool:
        sample = tagged.corners[:: max(1, len(tagged.nodes) // _SAMPLED)]
        if sample.min() < 0 or sample.max() >= len(points):
            return False
        shared = [(incidence(c.corners) @ incidence(sample).T).max(axis=0) for c in cells]
        return (np.max([each.toarray() for each in shared], axis=0) >= sample.shape[1]).mean() > 0.5

    sets, notes = list[TagSet](), list[str]()
    for grid in _collected(document.grids(wanted)):
        if own := [tags for tags in _on_points(grid, points) if fits(tags.elements[0])]:
            sets, notes = sets + own, [*notes, *grid.notes]
    return sets, notes


def _tags_beside(
    path: Path,
    points: Array,
    cells: list[Elements],
    sets: list[TagSet],
    wanted: str | None,
    notes: list[str],
    warnings: list[str],
) -> list[TagSet]:
    """Labels for a mesh that has none on its facets, from the files beside it."""
    dimension, found = DIMENSIONS[cells[0].shape], dict[str, tuple[list[TagSet], list[str]]]()
    for other in sorted(path.parent.glob("*.x*mf"))[:_SIBLINGS]:
        with suppress(OSError, ValueError, LookupError):
            if other.name != path.name and other.is_file():
                document = Document(other)
                if not any(
                    g.get("CollectionType") == "Temporal" for g in document.root.iter("Grid")
                ):
                    found[other.name] = _tags_in(document, points, cells, wanted)
    result = []
    for own, noun in ((dimension - 1, "facets"), (dimension, "cells")):
        if any(tags.dimension == own for tags in sets):
            continue
        fitting = {
            name: tags for name, (every, _) in found.items()
            if (tags := [each for each in every if each.dimension == own])
        }  # fmt: skip
        fitting = {n: t for n, t in fitting.items() if any(wanted in e.names for e in t)} or fitting
        if len(fitting) == 1:
            name, tags = fitting.popitem()
            notes += [f"The {noun}' labels are from {name}.", *found[name][1]]
            result += tags
        elif fitting and noun == "facets":
            names = " and ".join(fitting)
            warnings.append(f"{names} each hold labels for this mesh: name one as mesh.facets.")
        elif fitting:
            notes.append(f"{' and '.join(fitting)} each label its cells. None of them is used.")
    return result


FORMATS = [Format("XDMF", (".xdmf", ".xmf"), read_xdmf, isolated=True)]
