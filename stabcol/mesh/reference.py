"""Reference cells with their quadratic nodes, in Basix's numbering."""

from dataclasses import dataclass
from functools import cache, cached_property

import basix
import numpy as np

from stabcol.core.arrays import Array

# Where each of Basix's vertices stands in the order of Gmsh, VTK and most other formats.
VERTEX_ORDER = {
    "triangle": [0, 1, 2],
    "quadrilateral": [0, 1, 3, 2],
    "tetrahedron": [0, 1, 2, 3],
    "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6],
    "prism": [0, 1, 2, 3, 4, 5],
    "pyramid": [0, 1, 3, 2, 4],
}
# Transfinite interpolation at the centre of 4 or 8 vertices: weights of vertices, edges and faces.
_BLENDS = {4: {1: -1 / 4, 2: 1 / 2}, 8: {1: 1 / 8, 2: -1 / 4, 4: 1 / 2}}


@dataclass(frozen=True)
class ReferenceCell:
    """One cell shape. Each quadratic node is the centre of a vertex, edge, face or cell."""

    name: str
    nodes: Array  # (node, dimension)
    node_vertices: list[list[int]]  # the vertices around each node
    facets: list[list[int]]  # the vertices of each facet
    facet_normals: Array  # (facet, dimension), outward
    element: basix.finite_element.FiniteElement

    @property
    def dimension(self) -> int:
        return self.nodes.shape[1]

    @property
    def vertex_count(self) -> int:
        return sum(len(vertices) == 1 for vertices in self.node_vertices)

    @property
    def is_simplex(self) -> bool:
        return self.vertex_count == self.dimension + 1

    @cached_property
    def facet_vertices(self) -> Array:
        """(facet, vertex of the facet). Prisms and pyramids have no such table."""
        return np.array(self.facets)

    @cached_property
    def facet_nodes(self) -> Array:
        """(facet, node of the facet)."""
        return np.array(self.element.entity_closure_dofs[-2])

    def straight(self, corners: Array) -> Array:
        """From (cell, vertex, x) to (cell, node, x), for cells with straight edges."""
        return np.stack([corners[:, around].mean(axis=1) for around in self.node_vertices], 1)

    def blended(self, values: Array, known: Array | bool = False) -> Array:
        """(cell, node, x), with the centres of faces and cells filled in from their edges.

        `known` marks those to keep, by cell and node.
        """
        values, is_given = values.copy(), np.broadcast_to(known, values.shape[:2])
        for node, around in enumerate(self.node_vertices):
            if weights := _BLENDS.get(len(around)):
                parts = [
                    weights[len(others)] * values[:, n]
                    for n, others in enumerate(self.node_vertices)
                    if set(others) < set(around)
                ]
                values[:, node] = np.where(is_given[:, node, None], values[:, node], sum(parts))
        return values

    def values(self, points: Array) -> Array:
        """Of the quadratic basis at reference points: (point, node)."""
        return np.round(self.element.tabulate(0, points)[0, :, :, 0], 13)

    def gradients(self, points: Array) -> Array:
        """Of the quadratic basis at reference points: (direction, point, node)."""
        return self.element.tabulate(1, points)[1:, :, :, 0]


@cache
def reference_cell(name: str) -> ReferenceCell:
    """For triangle, quadrilateral, tetrahedron, hexahedron, prism or pyramid."""
    shape = basix.CellType[name]
    element = basix.create_element(
        basix.ElementFamily.P, shape, 2, basix.LagrangeVariant.equispaced
    )
    topology = basix.topology(shape)
    around = {
        dofs[0]: vertices
        for entities, entity_dofs in zip(topology, element.entity_dofs, strict=True)
        for vertices, dofs in zip(entities, entity_dofs, strict=True)
        if dofs
    }
    return ReferenceCell(
        name=name,
        nodes=np.array(element.points),
        node_vertices=[around[node] for node in range(element.dim)],
        facets=topology[-2],
        facet_normals=np.array(basix.cell.facet_outward_normals(shape)),
        element=element,
    )
