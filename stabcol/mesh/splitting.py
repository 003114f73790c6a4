"""Cells of several shapes, as triangles or tetrahedra that meet face to face. No vertex is added.

Vertices are ranked. A quadrilateral face is split through its first vertex, and a cell is the cone
from its first vertex over the faces that do not hold it. So neighbours agree on their common face.
"""

import numpy as np

from stabcol.core.arrays import Array
from stabcol.mesh.data import determinants
from stabcol.mesh.listing import Block
from stabcol.mesh.reference import ReferenceCell, reference_cell

_HALVES = np.array([[[0, 1, 3], [0, 3, 2]], [[0, 1, 2], [1, 3, 2]]])  # through 0–3, or 1–2
_ASKEW = np.array([1, 1 / np.pi, 1 / np.pi**2])


def as_simplices(blocks: list[Block], points: Array) -> Block:
    """`points` has as many coordinates as the cells have dimensions."""
    ranks = _ranks(blocks, points)
    pieces = [_pieces(block, points, ranks[block.corners]) for block in blocks]
    simplex = reference_cell("triangle" if points.shape[1] == 2 else "tetrahedron")
    corners, bend = [], any(block.is_curved for block in blocks)
    for block, vertices in zip(blocks, pieces, strict=True):
        own = block.corners[np.arange(len(vertices))[:, None, None], vertices]
        corners.append(own.reshape(-1, simplex.vertex_count))
        if vertices.shape[1] > 1:
            # Straight pieces of a badly warped cell may overlap; ones that follow its map do not.
            signs = _signs(points, own) * _signs(reference_cell(block.shape).nodes, vertices)
            bend |= bool((signs != signs[:, :1]).any())
    if not bend:
        return Block(simplex.name, np.concatenate(corners))
    positions = []
    for block, vertices in zip(blocks, pieces, strict=True):
        nodes = _midpoints(reference_cell(block.shape))[
            vertices[:, :, [around[0] for around in simplex.node_vertices]],
            vertices[:, :, [around[-1] for around in simplex.node_vertices]],
        ]
        own = block.nodes(points)[np.arange(len(vertices))[:, None, None], nodes]
        positions.append(own.reshape(-1, *simplex.nodes.shape))
    return Block(simplex.name, np.concatenate(corners), np.concatenate(positions))


def _ranks(blocks: list[Block], points: Array) -> Array:
    """By distance from the centre, which keeps the mesh's symmetries and ignores its numbering."""
    used, ranks = np.zeros(len(points), dtype=bool), np.zeros(len(points), dtype=np.int64)
    for block in blocks:
        used[block.corners] = True
    points = points[used]
    points = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    order = np.argsort(distances := (points**2).sum(axis=1))
    shells = np.empty(len(order))
    shells[order] = np.cumsum(np.diff(distances[order], prepend=0) > 1e-9)
    ranks[used] = np.argsort(np.lexsort([points @ _ASKEW[: points.shape[1]], shells]))
    return ranks


def _pieces(block: Block, points: Array, ranks: Array) -> Array:
    """(cell, piece, vertex), as vertices of the cell."""
    cell = reference_cell(block.shape)
    if cell.is_simplex:
        return np.broadcast_to(np.arange(cell.vertex_count), (len(ranks), 1, cell.vertex_count))
    if cell.dimension == 2:
        return _HALVES[_diagonals(points, block.corners, ranks)]
    apex, triangles, opposite = ranks.argmin(axis=1), [], []
    for facet in map(np.array, cell.facets):
        halves = np.broadcast_to(facet, (len(ranks), 1, len(facet)))
        if len(facet) == 4:
            halves = facet[_HALVES[np.array([0, 1, 1, 0])[ranks[:, facet].argmin(axis=1)]]]
        triangles.append(halves)
        opposite.append(np.broadcast_to(~np.isin(apex, facet)[:, None], halves.shape[:2]))
    bases = np.concatenate(triangles, axis=1)[np.concatenate(opposite, axis=1)]
    bases = bases.reshape(len(ranks), -1, 3)
    return np.concatenate([bases, np.broadcast_to(apex[:, None, None], (*bases.shape[:2], 1))], 2)


def _diagonals(points: Array, corners: Array, ranks: Array) -> Array:
    """In 2D no neighbour cares, so the shorter one is taken, if it lies within the cell."""
    lengths = np.linalg.norm(points[corners[:, [0, 1]]] - points[corners[:, [3, 2]]], axis=2)
    by_rank = np.array([0, 1, 1, 0])[ranks.argmin(axis=1)]
    tied = np.ptp(lengths, axis=1) < 1e-6 * lengths[:, 0]
    choice = np.where(tied, by_rank, lengths.argmin(axis=1))
    signs = _signs(points, corners[np.arange(len(ranks))[:, None, None], _HALVES[choice]])
    return np.where(signs[:, 0] == signs[:, 1], choice, 1 - choice)


def _signs(points: Array, simplices: Array) -> Array:
    """The orientation of each of (cell, piece, vertex)."""
    corners = np.take(points.T, np.moveaxis(simplices, 2, 0), axis=1)
    return np.sign(determinants(corners[:, 1:] - corners[:, :1]))


def _midpoints(cell: ReferenceCell) -> Array:
    """The node halfway between each two vertices."""
    vertices = cell.nodes[: cell.vertex_count]
    halfway = (vertices[:, None] + vertices) / 2
    return np.abs(halfway[:, :, None] - cell.nodes).sum(axis=3).argmin(axis=2)
