"""Straight-sided facets that stand for a curved wall, and how far they lie from it.

The boundary falls into smooth patches, which end at sharp edges and at true planes. A quadric
through each facet's neighbouring vertices in its patch stands for the wall.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from scipy.sparse import csr_array

from stabcol.core.arrays import Array
from stabcol.mesh.data import Boundary, Mesh
from stabcol.mesh.survey import facet_directions
from stabcol.mesh.topology import components, row_numbers

_SHARP = np.radians(50)
_LEVEL = 2e-4  # radians; files often keep only six digits
_NOTICEABLE = 2e-5  # an offset over its facet's width


@dataclass(frozen=True)
class FacetedWall:
    """The facets of one boundary that cut a curved wall short."""

    part: Boundary
    facets: Array
    offsets: Array  # from each facet's centre to the wall, positive out of the fluid


def faceted_walls(mesh: Mesh) -> list[FacetedWall]:
    offsets, found = wall_offsets(mesh), []
    cell = mesh.reference
    for part in mesh.boundaries:
        centres = cell.nodes[cell.facet_vertices].mean(axis=1)
        weights = cell.values(centres)[part.facets[:, 1]]
        shifts = np.einsum("fn,fnx->fx", weights, offsets[mesh.cells[part.facets[:, 0]]])
        heights = (shifts * facet_directions(mesh, part.facets)).sum(axis=1)
        widths = mesh.facet_sizes(part.facets) ** (1 / (mesh.dimension - 1))
        if (chosen := np.abs(heights) > _NOTICEABLE * widths).any():
            found.append(FacetedWall(part, part.facets[chosen], heights[chosen]))
    return found


def rounded(mesh: Mesh) -> Mesh:
    """The same cells, bent to follow the smooth wall. Thin ones may tangle: see `orientations`."""
    if not (offsets := wall_offsets(mesh)).any():
        return mesh
    return replace(mesh, points=mesh.points + offsets, curved=True, offsets=np.zeros_like(offsets))


def wall_offsets(mesh: Mesh) -> Array:
    """What takes each node to its place in `rounded`: (node, dimension)."""
    if mesh.offsets is not None:
        return mesh.offsets
    cell, facets = mesh.reference, mesh.outer_facets
    vertices, nodes = mesh.facet_vertices(facets), mesh.facet_nodes(facets)
    corners, normals = mesh.points[vertices], facet_directions(mesh, facets)
    widths = np.ptp(corners, axis=1).max(axis=1)
    edges = [[0, 1]] if mesh.dimension == 2 else _edges(vertices.shape[1])
    ends, middles = corners[:, edges], nodes[:, vertices.shape[1] :][:, : len(edges)]
    bent = np.abs(mesh.points[middles] - ends.mean(axis=2)).max(axis=(1, 2)) > 1e-6 * widths
    fans, planar = _patches(vertices, normals, edges)
    offsets = np.zeros_like(mesh.points)
    # A patch with any bent facet follows its wall already.
    patches = components(len(facets), np.indices(fans.shape)[0], fans)
    if not len(rows := np.flatnonzero(~planar & ~np.isin(patches, patches[bent]))):
        return offsets
    forms = _curvatures(corners[rows], normals[rows], fans[rows])
    spans, heights = ends[rows, :, 1] - ends[rows, :, 0], np.zeros(middles.shape)
    heights[rows] = -np.einsum("fex,fxy,fey->fe", spans, forms, spans) / 4
    heights[np.abs(heights) < _NOTICEABLE * widths[:, None]] = 0

    # Each edge rises by so much above both its facets. Then planes are made flat again.
    used, slots = np.unique(middles, return_inverse=True)
    slots, size = slots.reshape(middles.shape), mesh.dimension
    squares, sums = np.zeros((len(used), size, size)), np.zeros((len(used), size))
    np.add.at(squares, slots, (normals[:, :, None] * normals[:, None])[:, None])
    np.add.at(sums, slots, heights[:, :, None] * normals[:, None])
    inverses = np.linalg.pinv(squares, rcond=np.tan(_SHARP / 2) ** 2, hermitian=True)
    offsets[used] = np.einsum("nxy,ny->nx", inverses, sums)
    for column in middles[planar].T:
        across = (offsets[column] * normals[planar]).sum(axis=1, keepdims=True)
        np.subtract.at(offsets, column, across * normals[planar] / _uses(middles[planar], column))
    offsets[mesh.cells] = cell.blended(offsets[mesh.cells])
    return offsets


def _uses(among: Array, nodes: Array) -> Array:
    return np.bincount(among.ravel())[nodes, None]


def _edges(corners: int) -> list[list[int]]:
    return [[1, 2], [0, 2], [0, 1]] if corners == 3 else [[0, 1], [0, 2], [1, 3], [2, 3]]


def _patches(vertices: Array, normals: Array, edges: list[list[int]]) -> tuple[Array, Array]:
    """Each facet's vertices, numbered apart in each patch, and whether it lies in a true plane."""
    count, size = vertices.shape
    ridges = np.array([[0], [1]] if size == 2 else edges)
    slots = (np.arange(count)[:, None, None] * size + ridges).reshape(-1, ridges.shape[1])
    slots = np.take_along_axis(slots, vertices.ravel()[slots].argsort(axis=1), axis=1)
    numbers = row_numbers(vertices.ravel()[slots])
    order = np.argsort(numbers, kind="stable")
    first = np.flatnonzero(np.diff(numbers[order]) == 0)
    pairs = np.stack([slots[order[first]], slots[order[first + 1]]], axis=2)
    sides = pairs[:, 0] // size
    turns = 2 * np.arcsin(np.linalg.norm(np.diff(normals[sides], axis=1)[:, 0], axis=1) / 2.000001)

    def joined(items: Array, total: int) -> Array:
        items = items.reshape(-1, 2)
        return components(total, items, np.indices(items.shape)[0])

    # A true plane has a vertex with level facets all round. A cylinder's strips have none.
    planes = joined(sides[turns < _LEVEL], count)
    inside = ~np.isin(vertices, vertices.ravel()[pairs[turns >= _LEVEL]])
    planar = np.isin(planes, planes[inside.any(axis=1)])
    smooth = (turns < _SHARP) & ~planar[sides].any(axis=1)
    return joined(pairs[smooth], vertices.size).reshape(count, size), planar


def _curvatures(corners: Array, normals: Array, fans: Array) -> Array:
    """Q for each facet, where the wall rises by xᵀQx above its tangent plane."""
    count, size, dimension = corners.shape
    points = np.zeros((fans.max() + 1, dimension))
    points[fans] = corners
    touches = csr_array((np.ones(fans.size), (np.arange(count).repeat(size), fans.ravel())))
    near = (touches @ touches.T @ touches).tocoo()
    row, centres = near.row, corners.mean(axis=1)
    tangents = np.linalg.svd(normals[:, None])[2][:, 1:]
    scales = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    spokes = (points[near.col] - centres[row]) / scales[row, None]
    x, height = np.einsum("ntx,nx->nt", tangents[row], spokes), (spokes * normals[row]).sum(axis=1)
    products = list(combinations_with_replacement(range(dimension - 1), 2))
    terms = np.c_[np.transpose([x[:, i] * x[:, j] for i, j in products]), x, np.ones(len(x))]
    weighted = terms * (near.data / (1 + (x**2).sum(axis=1)) ** 2)[:, None]
    gram = np.zeros((count, terms.shape[1], terms.shape[1]))
    np.add.at(gram, row, weighted[:, :, None] * terms[:, None])
    # Where too few vertices tell, the wall is flat.
    gram[:, range(len(products)), range(len(products))] += 1e-7
    forms, largest = np.zeros((count, dimension - 1, dimension - 1)), np.zeros(count)
    for _ in range(3):  # A circle is h = q (x² + h²), not a parabola.
        moments = np.zeros((count, terms.shape[1]))
        np.add.at(moments, row, weighted * (height - largest[row] * height**2)[:, None])
        fit = np.linalg.solve(gram, moments[:, :, None])[:, :, 0]
        for n, (i, j) in enumerate(products):
            forms[:, i, j] = forms[:, j, i] = fit[:, n] / (1 if i == j else 2)
        values = np.linalg.eigvalsh(forms)
        largest = np.clip(values[range(count), np.abs(values).argmax(axis=1)], -0.5, 0.5)
    return np.einsum("fsx,fst,fty->fxy", tangents, forms, tangents) / scales[:, None, None]
