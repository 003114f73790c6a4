"""Meshes one cell thick, which finite-volume codes use for 2D and axisymmetric flows."""

from dataclasses import dataclass, replace

import numpy as np

from stabcol.core.arrays import Array
from stabcol.mesh.data import Boundary, Mesh
from stabcol.mesh.reference import reference_cell
from stabcol.mesh.survey import facet_directions, place
from stabcol.mesh.topology import number_nodes, row_numbers

_LEVEL = 1e-3  # of the thickness; files often keep only six digits
_UPRIGHT = 0.1  # the most that a side's normal may lean


@dataclass(frozen=True)
class Slab:
    """A 3D mesh that is a 2D one, extruded by one cell along a coordinate axis."""

    plane: Mesh  # keeps the other two coordinates, in order
    axis: int
    level: float  # of the mid-plane
    thickness: float
    faces: tuple[Boundary, ...]  # the 3D mesh's parts that have facets in its two faces


def one_cell_thick(mesh: Mesh) -> Slab | None:
    """None for a 2D mesh, and for a truly 3D one."""
    if (axis := _thin_axis(mesh)) is None:
        return None
    heights = _heights(mesh, axis)

    def in_a_face(facets: Array) -> Array:
        return np.ptp(heights[mesh.facet_vertices(facets)], axis=1) < 0.5

    outer = mesh.outer_facets
    floor = outer[heights[mesh.facet_vertices(outer)].max(axis=1) < 0.5]
    low, high = mesh.vertices[:, axis].min(), mesh.vertices[:, axis].max()
    faces = tuple(part for part in mesh.boundaries if in_a_face(part.facets).any())
    return Slab(_plane(mesh, floor, axis), axis, float(low + high) / 2, float(high - low), faces)


def thinness_warnings(mesh: Mesh) -> tuple[str, ...]:
    """On a mesh that is one cell thick but no `Slab`."""
    if mesh.dimension == 2 or _thin_axis(mesh) is not None:
        return ()
    points = mesh.points[np.unique(mesh.facet_vertices(mesh.outer_facets))]
    if len(points) < len(mesh.vertices) / 2:
        return ()
    sample = np.random.default_rng(0).permutation(mesh.outer_facets)[:100]  # A stride may alias.
    normals, origins = facet_directions(mesh, sample), mesh.points[mesh.facet_vertices(sample)]
    distances = np.abs(points @ normals.T - (origins[:, 0] * normals).sum(axis=1))
    on = distances < 1e-4 * np.ptp(points, axis=0).max()
    first = on.sum(axis=0).argmax()
    second = on[~on[:, first]].sum(axis=0).argmax()
    angle = np.degrees(np.arccos(np.clip(-normals[first] @ normals[second], -1, 1)))
    if not (on[:, first] | on[:, second]).all() or angle > 20:
        return ()
    if angle > 0.05:
        return (
            f"The mesh is a wedge of {angle:.2g}°, one cell thick. It is solved in 3D as it "
            "stands, which is not the axisymmetric flow. For that, mesh one face in 2D, with x "
            "along the axis and y the radius, and set 'coordinates: axisymmetric'.",
        )
    return (
        f"The mesh is one cell thick along {place(np.round(normals[first], 4) + 0)}, but is not "
        "extruded straight along x, y or z, so it is solved in 3D as it stands. For the 2D flow, "
        "mesh one face in the x-y plane.",
    )


def _heights(mesh: Mesh, axis: int) -> Array:
    """Of the vertices, from 0 to 1."""
    values = mesh.vertices[:, axis]
    return (values - values.min()) / np.ptp(values)


def _thin_axis(mesh: Mesh) -> int | None:
    if mesh.dimension == 2:
        return None
    corners, extents = mesh.facet_vertices(mesh.outer_facets), np.ptp(mesh.vertices, axis=0)
    # A mesh may be one cell long too. Then its file tells which way it is empty.
    for part in (part for part in mesh.boundaries if part.patch == "empty"):
        extents[np.abs(facet_directions(mesh, part.facets[:1])).argmax()] = 0
    for axis in sorted((2, 1, 0), key=lambda axis: extents[axis]):
        heights = _heights(mesh, axis)
        between = np.minimum(heights, 1 - heights) > _LEVEL
        # Splitting a prism or hexahedron may add its centre, but never two in a cell.
        if between[corners].any() or between[mesh.cell_vertices].sum(axis=1).max() > 1:
            continue
        sides = mesh.outer_facets[np.ptp(heights[corners], axis=1) > 0.5]
        if np.abs(facet_directions(mesh, sides)[:, axis]).max() < _UPRIGHT:
            return axis
    return None


def _plane(mesh: Mesh, floor: Array, axis: int) -> Mesh:
    """Basix orders a facet's nodes as it does those of a 2D cell."""
    cell = reference_cell("triangle" if mesh.reference.is_simplex else "quadrilateral")
    nodes = mesh.facet_nodes(floor)
    cells = number_nodes(cell, nodes[:, : cell.vertex_count])
    positions = np.delete(mesh.points[nodes], axis, axis=2)
    bulges = np.abs(positions - cell.straight(positions)).max(axis=(1, 2))
    curved = bool((bulges > 1e-9 * np.ptp(positions, axis=1).max(axis=1)).any())
    points = np.empty((cells.max() + 1, 2))
    points[cells] = positions
    edges, low = nodes[:, cell.facet_vertices].reshape(-1, 2), _heights(mesh, axis) < _LEVEL

    def traces(parts: tuple[Boundary, ...]) -> tuple[Boundary, ...]:
        found = []
        for part in parts:
            vertices = mesh.facet_vertices(part.facets)
            vertices = vertices[low[vertices].sum(axis=1) == 2]
            numbers = row_numbers(np.r_[edges, vertices[low[vertices]].reshape(-1, 2)])
            chosen = np.isin(numbers[: len(edges)], numbers[len(edges) :]).reshape(len(cells), -1)
            if chosen.any():
                found.append(replace(part, facets=np.argwhere(chosen)))
        return tuple(found)

    parts = traces(mesh.boundaries), traces(mesh.inner)
    return Mesh(cell.name, points, cells, curved, *parts, mesh.notes, mesh.warnings, mesh.scale)
