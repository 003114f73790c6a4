"""Joining the pieces, zones or single cells of a file that gives each its own points.

Two facets that coincide, in pieces that share no point, are one facet. Facets are matched rather
than points, so a slit within a piece stays open, even where it meets another piece.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from stabcol.core.arrays import Array
from stabcol.mesh.listing import Block, Listing
from stabcol.mesh.reference import reference_cell
from stabcol.mesh.topology import components, row_numbers

_NEAR = 1e-3  # of the shortest edge at a point


def joined(listing: Listing, *, within_pieces: bool = False) -> Listing:
    """Groups whose points belong to no cell take the cells' points in the same places.

    With `within_pieces`, a piece is also joined to itself, as a structured grid is along its cut.
    """
    count, points = len(listing.points), listing.points
    pieces, used = _pieces(listing)
    in_groups = [rows.ravel() for group in listing.groups for rows in group.facets]
    loose = np.concatenate([np.empty(0, dtype=int), *(rows[~used[rows]] for rows in in_groups)])
    total = len(np.unique(pieces[used])) if np.ptp(pieces[used]) else 1
    if not (total > 1 or within_pieces or len(loose)) or not np.isfinite(points).all():
        return listing
    from scipy.spatial import KDTree  # slow to load, and most files need none

    own, reach = np.flatnonzero(used), _NEAR * _shortest_edges(listing)
    tree, masters = KDTree(points[own], balanced_tree=False), np.arange(count)
    notes = listing.notes
    if total > 1 or within_pieces:
        places = np.arange(count)  # the same for points that coincide
        near = tree.query_ball_point(points[own], reach[own])
        places[own] = own[np.fromiter(map(min, near), int, len(own))]
        links = _links(listing, places, np.arange(count) if within_pieces else pieces)
        if len(links):
            labels = components(count, links, np.indices(links.shape)[0])
            masters = np.unique(labels, return_index=True)[1][labels]
            whose = f"The file's {total:,} pieces were" if total > 1 else "The grid's cut was"
            notes += (
                f"{whose} joined where facets coincide. A wall of no thickness that lies there "
                "must be a named group.",
            )
    gaps, nearest = tree.query(points[loose])
    is_near = gaps <= reach[own[nearest]]
    masters[loose[is_near]] = masters[own[nearest[is_near]]]
    return replace(
        listing,
        blocks=[replace(block, corners=masters[block.corners]) for block in listing.blocks],
        groups=[replace(g, facets=[masters[rows] for rows in g.facets]) for g in listing.groups],
        notes=notes,
    )


def facets_among(blocks: list[Block], chosen: Array) -> list[Array]:
    """For a group that is given as a mask of points: the outer facets with only such points."""
    found = [own for own in _facets(blocks, chosen, np.all) if len(own)]
    return [
        own[np.bincount(numbers)[numbers] == 1] for own in found for numbers in [row_numbers(own)]
    ]


def _facets(blocks: list[Block], chosen: Array, test: Callable[..., Array]) -> Iterator[Array]:
    """For each size, the cells' facets with `np.all` or `np.any` of their points chosen."""
    near = [(b.shape, b.corners[chosen[b.corners].any(axis=1)]) for b in blocks]
    for size in (2, 3, 4):
        sides = [(own, f) for shape, own in near for f in reference_cell(shape).facets]
        if facets := [own[:, facet] for own, facet in sides if len(facet) == size]:
            rows = np.concatenate(facets)
            yield rows[test(chosen[rows], axis=1)]


def _pieces(listing: Listing) -> tuple[Array, Array]:
    """For each point, a label that those of connected cells share, and whether a cell has it."""
    pieces, used = np.arange(len(listing.points)), np.zeros(len(listing.points), dtype=bool)
    columns = [block.corners.T.copy() for block in listing.blocks]
    for corners in columns:
        used[corners] = True
    while columns:  # Each cell hangs its points' labels under the least of them.
        for labels in columns:
            least = labels.min(axis=0)
            for row in labels:
                np.minimum.at(pieces, row, least)
        while not np.array_equal(further := pieces[pieces], pieces):
            pieces = further
        columns = [pieces[labels] for labels in columns]
        columns = [own[:, apart] for own in columns if (apart := (own != own[0]).any(axis=0)).any()]
    return pieces, used


def _shortest_edges(listing: Listing) -> Array:
    lengths = np.full(len(listing.points), np.inf)
    for block in listing.blocks:
        for edge in (e for e in reference_cell(block.shape).node_vertices if len(e) == 2):
            first, second = block.corners[:, edge].T
            own = np.linalg.norm(listing.points[first] - listing.points[second], axis=1)
            for ends in (first, second):
                np.minimum.at(lengths, ends, own)
    return lengths


def _links(listing: Listing, places: Array, pieces: Array) -> Array:
    """Rows of two points that are one, from the facets that coincide in different pieces."""
    shared, links = np.bincount(places)[places] > 1, [np.empty((0, 2), dtype=np.int64)]
    for facets in _facets(listing.blocks, shared, np.any):
        rows = np.take_along_axis(facets, places[facets].argsort(axis=1), axis=1)
        numbers = row_numbers(places[rows])
        order = np.argsort(numbers, kind="stable")
        first = np.flatnonzero(np.diff(numbers[order]) == 0)
        one, other = rows[order[first]], rows[order[first + 1]]
        apart = (pieces[one] != pieces[other]).any(axis=1)
        links.append(np.column_stack([one[apart].ravel(), other[apart].ravel()]))
    return np.concatenate(links)
