"""Carrying fields between two meshes of one domain, by interpolation. Serial."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.data import Mesh
from stabcol.mesh.faceting import wall_offsets

_CANDIDATES = (2, 8, 32, 256)  # nearest cells tried, for the points that are still outside
_INSIDE = 1e-9  # in reference coordinates
_PAIRS = 200_000  # of a point and a cell, at a time


def interpolation(mesh: Mesh, points: Array, *, linear: bool = False) -> csr_array:
    """(point, node): a piecewise quadratic field's values there, with any number of components.

    With `linear` it is (point, vertex), for a field given at the vertices. A point just outside,
    as beside a curved wall, gets the value that the nearest cell's polynomial has there.
    """
    cells, places = locate(mesh, points)
    cell = mesh.reference
    weights, columns = cell.values(places), mesh.cells[cells]
    if linear:
        weights = weights @ cell.straight(np.eye(cell.vertex_count)[None])[0]
        columns = mesh.cell_vertices[cells]
    starts = np.arange(len(points) + 1) * columns.shape[1]
    shape = len(points), len(mesh.vertices if linear else mesh.points)
    return csr_array((weights.ravel(), columns.ravel(), starts), shape=shape)


def moved_with(mesh: Mesh, before: Mesh, after: Mesh) -> Mesh:
    """`mesh` under the displacement that takes another mesh of its domain, `before`, to `after`."""
    old, new = (one.points + wall_offsets(one) for one in (before, after))
    shifts = interpolation(replace(before, points=old, curved=True), mesh.points) @ (new - old)
    unmoved = mesh.points[mesh.cell_vertices]
    moved = replace(mesh, points=mesh.points + shifts, curved=True, unmoved=unmoved)
    if count := (moved.orientations != mesh.orientations).sum():
        raise InputError(
            f"moving the adapted mesh there inverts {count:,} cell(s). Narrow the range."
        )
    return moved


def locate(mesh: Mesh, points: Array) -> tuple[Array, Array]:
    """Each point's cell, and its reference coordinates there."""
    tree = KDTree(mesh.points[mesh.cell_vertices].mean(axis=1))
    cells, places = np.zeros(len(points), dtype=np.int64), np.zeros(points.shape)
    misses, tried = np.full(len(points), np.inf), 0
    for count in np.unique(np.minimum(_CANDIDATES, len(mesh.cells))):
        left = np.flatnonzero(misses > _INSIDE)
        for rows in np.array_split(left, 1 + len(left) * count // _PAIRS) if len(left) else ():
            near = tree.query(points[rows], list(range(tried + 1, count + 1)))[1]
            at, miss = _inverse(mesh, near.ravel(), points[rows].repeat(near.shape[1], axis=0))
            best = miss.reshape(near.shape).argmin(axis=1) + near.shape[1] * np.arange(len(rows))
            best, rows = (one[miss[best] < misses[rows]] for one in (best, rows))
            cells[rows], places[rows], misses[rows] = near.ravel()[best], at[best], miss[best]
        tried = count
    return cells, places


def _inverse(mesh: Mesh, cells: Array, points: Array) -> tuple[Array, Array]:
    """Reference coordinates by Newton's method, and how far they lie outside the cell."""
    cell, nodes = mesh.reference, mesh.points[mesh.cells[cells]]
    places = np.tile(cell.nodes.mean(axis=0), (len(cells), 1))
    moving, step = np.arange(len(cells)), np.zeros(len(cells))
    for _ in range(8 if mesh.curved or not cell.is_simplex else 1):
        table = cell.element.tabulate(1, places[moving])[..., 0]
        mapped = np.einsum("dpn,pnx->pxd", table, nodes[moving])
        jacobians = mapped[..., 1:]
        jacobians[np.linalg.det(jacobians) == 0] = np.eye(cell.dimension)
        change = np.linalg.solve(jacobians, points[moving, :, None] - mapped[..., :1])[..., 0]
        places[moving] += change
        step[moving] = np.abs(change).max(axis=1)
        # Far outside a cell, its map means nothing.
        moving = moving[(step[moving] > _INSIDE) & (np.abs(places[moving]).max(axis=1) < 2)]
        if not len(moving):
            break
    beyond = places.sum(axis=1) - 1 if cell.is_simplex else places.max(axis=1) - 1
    misses = np.maximum(beyond, -places.min(axis=1)).clip(0)
    return places, misses + step * (mesh.curved or not cell.is_simplex)
