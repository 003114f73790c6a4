"""Which nodes of two periodic ends are the same node. Serial."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.data import Mesh
from stabcol.mesh.survey import place

_NEAR = 1e-3  # of a facet's size
_CORNER = np.cos(np.radians(20))


def match_ends(mesh: Mesh, one: Array, other: Array) -> tuple[Array, Array]:
    """The shift from the facets `one` to `other`, and the rows (node, its image).

    Facets are matched first, since a wall inside the fluid leaves two nodes in one place.
    """
    nodes, images = mesh.facet_nodes(one), mesh.facet_nodes(other)
    points, targets = mesh.points[nodes], mesh.points[images]
    shift = _middle(targets) - _middle(points)
    near = _NEAR * np.ptp(points, axis=1).max(axis=1)
    partners = KDTree(targets.mean(axis=1)).query(points.mean(axis=1) + shift)[1]
    gaps = np.linalg.norm(points[:, :, None] + shift - targets[partners, None], axis=3)
    misses = gaps.min(axis=2).max(axis=1)
    facing = np.vecdot(mesh.facet_normals(one)[:, -1], mesh.facet_normals(other)[partners, -1])
    if len(one) != len(other) or (misses > near).any():
        worst = (misses / near).argmax()
        lone = np.setdiff1d(np.arange(len(other)), partners)
        centre = points[worst] if misses[worst] > near[worst] else targets[lone[0]]
        raise InputError(
            f"the two ends do not match. They have {len(one):,} and {len(other):,} facets, and "
            f"shifted by {place(shift)}, the one at {place(centre.mean(axis=0))} has no partner."
        )
    if (facing > -0.5).any() or np.linalg.norm(shift) <= near.max():
        raise InputError("the two ends do not face each other across the fluid.")
    found = np.take_along_axis(images[partners], gaps.argmin(axis=2), axis=1)
    return shift, np.column_stack([nodes.ravel(), found.ravel()])


def paired_ends(mesh: Mesh, facets: Array) -> list[tuple[Array, Array]]:
    """The pairs of ends that one group holds: one, or all the sides of a cell that tiles space.

    Each pair's shift has its largest component positive.
    """
    try:
        pairs = [_two_ends(mesh, facets)]
        match_ends(mesh, *pairs[0])
    except InputError:
        if not (pairs := _tiling(mesh, facets)):
            raise
    shifts = [match_ends(mesh, *pair)[0] for pair in pairs]
    return [
        pair if shift[np.abs(shift / np.abs(shift).max()).round(6).argmax()] > 0 else pair[::-1]
        for pair, shift in zip(pairs, shifts, strict=True)
    ]


def _tiling(mesh: Mesh, facets: Array) -> list[tuple[Array, Array]]:
    """Pairs of ends, each with its own shift, that use up all the facets.

    A smooth patch may fit several others, as where posts cut a side in two. So of the shifts that
    lay it on another, the one that pairs the most facets is taken. With under four patches there is
    no second pair, and the list may be empty.
    """
    points, normals = mesh.points[mesh.facet_nodes(facets)], mesh.facet_normals(facets).mean(axis=1)
    centres, near = points.mean(axis=1), _NEAR * np.ptp(points, axis=1).max(axis=1)
    tree, patches = KDTree(centres), _patches(mesh.facet_vertices(facets), normals)
    sizes = np.bincount(patches)
    middles, facing = (
        np.column_stack([np.bincount(patches, x) / sizes for x in v.T]) for v in (centres, normals)
    )
    left, pairs = np.ones(len(facets), dtype=bool), []
    while left.any():
        patch, options = patches[left.argmax()], []
        for other in np.flatnonzero((sizes == sizes[patch]) & (facing @ facing[patch] < 0)):
            gaps, images = tree.query(centres + middles[other] - middles[patch])
            fits = (
                (gaps < near) & (np.vecdot(normals, normals[images]) < -0.5) & left & left[images]
            )
            if fits[patches == patch].all():
                options.append((np.flatnonzero(fits), images[fits]))
        if not options and len(sizes) < 4:
            return []
        if not options:
            raise InputError(f"its side at {place(middles[patch])} matches no other.")
        one, other = max(options, key=lambda option: len(option[0]))
        left[one] = left[other] = False
        pairs.append((facets[one], facets[other]))
    return pairs


def _patches(vertices: Array, normals: Array) -> Array:
    """For each facet, the number of its patch. Patches end at corners."""
    rows = np.indices(vertices.shape)[0].ravel()
    incidence = coo_array((np.ones(vertices.size), (rows, vertices.ravel()))).tocsr()
    first, second = (incidence @ incidence.T).nonzero()
    smooth = np.vecdot(normals[first], normals[second]) > _CORNER
    return connected_components(coo_array((smooth[smooth], (first[smooth], second[smooth]))))[1]


def _two_ends(mesh: Mesh, facets: Array) -> tuple[Array, Array]:
    """One group that holds both ends, split by the way its facets face."""
    normals = mesh.facet_normals(facets)[:, -1]
    ahead = normals @ np.linalg.eigh(normals.T @ normals)[1][:, -1] > 0
    if ahead.all() or not ahead.any():
        raise InputError("it holds only one end. Name the group at the other end.")
    return facets[~ahead], facets[ahead]


def masters_of(count: int, pairs: Array) -> Array:
    """For each node the first of all that the pairs join: in a corner, four or eight."""
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    classes = connected_components(graph, directed=False)[1]
    return np.unique(classes, return_index=True)[1][classes]


def _middle(points: Array) -> Array:
    return (points.min(axis=(0, 1)) + points.max(axis=(0, 1))) / 2
