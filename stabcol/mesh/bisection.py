"""A finer mesh of simplices with given sizes, by bisecting longest edges. Serial.

All edges are ranked by length. A cell that is too large marks its first edge, and so does any cell
that has another marked. Each cell is then halved through its marked edges in the order of their
rank, so neighbours split their common facet alike. Periodic images of an edge count as one.

It starts from the given mesh every time, so it undoes an earlier round's refinement where that is
no longer wanted, but never makes a cell larger than the given one that holds it.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from stabcol.core.arrays import Array
from stabcol.mesh.domain import Cells, Domain
from stabcol.mesh.periodic import masters_of
from stabcol.mesh.topology import number_nodes, row_numbers

_TOO_LARGE = 1.6  # times the wanted volume; marks spread, which makes up for the rest
_ASKEW = np.eye(3) + 1e-5 * np.array([[1, 1 / np.e, 1 / np.pi], [0, 0.5, 0.1], [0, 0, 0]])


def bisected(domain: Domain, wanted: Callable[[Array], Array]) -> Cells:
    """`wanted` gives the cells' volume at points."""
    mesh, cell = domain.mesh, domain.mesh.reference
    edges = np.array(cell.node_vertices[cell.vertex_count :])
    points, corners, classes = mesh.vertices, mesh.cell_vertices, _classes(domain)
    # Each cell's given one, and its vertices' barycentric coordinates there.
    parents = np.arange(len(corners))
    within = np.tile(np.eye(cell.vertex_count), (len(corners), 1, 1))
    while True:
        volumes = mesh.cell_volumes[parents] * np.abs(np.linalg.det(within))
        if not (large := volumes > _TOO_LARGE * wanted(points[corners].mean(axis=1))).any():
            return _curved(domain, corners, parents, within)
        ends, keys, ranks = _ranked(points, corners[:, edges], classes)
        is_marked = np.zeros(keys.max() + 1, dtype=bool)
        while not is_marked[first := keys[ranks[large].max(axis=1)]].all():
            is_marked[first] = True
            large = is_marked[keys[ranks]].any(axis=1)
        middles = np.where(is_marked[keys], len(points) + np.cumsum(is_marked[keys]) - 1, -1)
        points = np.r_[points, points[ends[middles >= 0]].mean(axis=1)]
        classes = np.r_[classes, classes.max() + 1 + keys[middles >= 0]]
        ranks = np.where(middles[ranks] >= 0, ranks, -1)
        while len(rows := np.flatnonzero(ranks.max(axis=1) >= 0)):
            edge, middle = edges[ranks[rows].argmax(axis=1)], middles[ranks[rows].max(axis=1)]
            centre = within[rows[:, None], edge].mean(axis=1)
            halves = np.r_[rows, len(corners) + np.arange(len(rows))]
            corners, parents, within, ranks = (
                np.r_[one, one[rows]] for one in (corners, parents, within, ranks)
            )
            moved = edge.T.ravel()
            corners[halves, moved], within[halves, moved] = (
                np.tile(middle, 2),
                np.r_[centre, centre],
            )
            ranks[halves] = np.where((edges == moved[:, None, None]).any(axis=2), -1, ranks[halves])


def _classes(domain: Domain) -> Array:
    """The same number for a vertex and its periodic images."""
    points, pairs = domain.mesh.vertices, [np.zeros((0, 2), dtype=np.int64)]
    for shift, one, other in domain.images:
        first, second = (np.unique(domain.vertices[end]) for end in (one, other))
        pairs.append(np.c_[first, second[KDTree(points[second]).query(points[first] + shift)[1]]])
    return masters_of(len(points), np.concatenate(pairs))


def _ranked(points: Array, edges: Array, classes: Array) -> tuple[Array, Array, Array]:
    """The distinct edges, shortest first: their ends and classes, and each cell's among them."""
    listed = edges.reshape(-1, 2)
    numbers = row_numbers(listed)
    ends = listed[np.unique(numbers, return_index=True)[1]]
    keys, size = row_numbers(classes[ends]), points.shape[1]
    lengths = np.zeros(keys.max() + 1)
    spans = (points[ends[:, 1]] - points[ends[:, 0]]) @ _ASKEW[:size, :size]  # settles ties
    np.maximum.at(lengths, keys, np.linalg.norm(spans, axis=1))
    order = np.lexsort([keys, lengths[keys]])
    return ends[order], keys[order], np.argsort(order)[numbers].reshape(edges.shape[:2])


def _curved(domain: Domain, corners: Array, parents: Array, within: Array) -> Cells:
    """Nodes follow their given cell, bent to the walls; those on a wall then go onto it."""
    mesh, cell = domain.mesh, domain.mesh.reference
    count = cell.vertex_count
    sides = row_numbers(mesh.cell_vertices[:, cell.facet_vertices].reshape(-1, count - 1))
    sides, origin_of = sides.reshape(-1, count), np.full(sides.max() + 1, -1)
    origin_of[sides[tuple(domain.facets.T)]] = np.arange(len(domain.facets))

    def on_walls(parents: Array, within: Array) -> tuple[Array, Array, Array]:
        """The labelled facets, as rows of (cell, facet); their origins; their nodes' places."""
        # Facet n lies opposite vertex n, where barycentric coordinate n vanishes.
        flat = ~within[:, cell.facet_vertices].any(axis=2)
        row, facet, side = np.nonzero(flat & (origin_of[sides[parents]] >= 0)[:, None])
        origins = origin_of[sides[parents[row], side]]
        nodes = cell.straight(within[row])[np.arange(len(row))[:, None], cell.facet_nodes[facet]]
        same = mesh.cell_vertices[parents[row], :, None] == domain.vertices[origins, None]
        at = domain.at(origins.repeat(nodes.shape[1]), (nodes @ same).reshape(-1, count - 1))
        return np.c_[row, facet], origins, at.reshape(len(row), -1, mesh.dimension)

    given = mesh.points.copy()
    facets, _, at = on_walls(np.arange(len(sides)), np.tile(np.eye(count), (len(sides), 1, 1)))
    given[mesh.facet_nodes(facets)] = at
    cells = number_nodes(cell, corners)
    row, node = np.divmod(np.unique(cells, return_index=True)[1], cells.shape[1])
    weights = cell.values(np.ascontiguousarray(cell.straight(within)[row, node, 1:]))
    points = np.einsum("pn,pnx->px", weights, given[mesh.cells[parents[row]]])
    facets, origins, at = on_walls(parents, within)
    points[cells[facets[:, :1], cell.facet_nodes[facets[:, 1]]]] = at
    vertices = corners[facets[:, :1], cell.facet_vertices[facets[:, 1]]]
    return {"corners": corners, "positions": points[cells], "facets": vertices, "origins": origins}
