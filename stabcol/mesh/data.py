"""A whole mesh as plain arrays.

Every rank holds one. Its node numbers do not depend on any partition, so they order all stored
fields, and a file written on one rank count opens on another.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Literal

import basix
import numpy as np

from stabcol.core.arrays import Array
from stabcol.mesh.reference import ReferenceCell, reference_cell

UNNAMED = "unnamed"  # the part of the boundary that is in no group
_BATCH = 2000  # cells, few enough to stay in the cache

# What OpenFOAM's and Fluent's files say that a boundary is. A wall may move, and an inlet is one
# with a given velocity or flow rate.
type PatchType = Literal[
    "wall", "inlet", "pressure-inlet", "outlet", "far-field",
    "symmetry", "axis", "periodic", "empty", "interior",
]  # fmt: skip


@dataclass(frozen=True)
class Boundary:
    """A named part of the boundary."""

    name: str
    number: int | None  # Gmsh's physical tag, or another format's label
    facets: Array  # rows of (cell, facet of that cell)
    patch: PatchType | None = None  # None where the file does not say
    partner: str | None = None  # the other end's name, if the file says that it is periodic


@dataclass(frozen=True)
class Mesh:
    """Cells of one shape with all their quadratic nodes; the vertices are numbered first."""

    cell_type: str
    points: Array  # (node, dimension)
    cells: Array  # (cell, node of the cell)
    curved: bool
    boundaries: tuple[Boundary, ...]
    inner: tuple[Boundary, ...] = ()  # named facets inside the fluid, listed from both cells
    notes: tuple[str, ...] = ()  # what the reader did or left out, for the user
    warnings: tuple[str, ...] = ()  # what in the file may make the verdict wrong
    scale: float = 1.0  # what the file's lengths were multiplied by
    offsets: Array | None = None  # `wall_offsets`, kept because refining hides a wall's curve
    unmoved: Array | None = None  # (cell, vertex, x) before morphing, so that it splits alike
    axisymmetric: bool = False  # x is the axis and y the radius
    has_third: bool = False  # a plane flow's velocity also points out of the plane
    scalars: int = 0  # fields beside the velocity, such as a temperature
    revolved: bool = False  # the file says that it needs `coordinates: axisymmetric`

    @property
    def reference(self) -> ReferenceCell:
        return reference_cell(self.cell_type)

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def components(self) -> int:
        """Of the steady velocity. An axisymmetric flow has the swirl as its third."""
        return 3 if self.axisymmetric or self.has_third else self.dimension

    @property
    def cell_vertices(self) -> Array:
        return self.cells[:, : self.reference.vertex_count]

    @cached_property
    def vertices(self) -> Array:
        return self.points[: self.cell_vertices.max() + 1]

    @cached_property
    def extent(self) -> float:
        """The longest side of its bounding box."""
        return float(np.ptp(self.vertices, axis=0).max())

    def from_vertices(self, values: Array) -> Array:
        """A piecewise linear function, at all nodes."""
        result = np.empty((len(self.points), *values.shape[1:]), dtype=values.dtype)
        result[: len(values)], first = values, self.reference.vertex_count
        # Edges, faces and cells in turn, each once: their nodes' numbers are consecutive.
        for _, entities in groupby(self.reference.node_vertices[first:], len):
            table = np.array(list(entities))
            nodes, first = self.cells[:, first : first + len(table)].ravel(), first + len(table)
            some_use = np.zeros(nodes.max() + 1 - (low := nodes.min()), dtype=np.int64)
            some_use[nodes - low] = np.arange(len(nodes))
            for start in range(0, len(some_use), 10 * _BATCH):
                cells, local = np.divmod(some_use[start : start + 10 * _BATCH], len(table))
                around = self.cells.take(cells * self.cells.shape[1] + table.T.take(local, axis=1))
                result[low + start :][: len(cells)] = values.take(around, axis=0).mean(axis=0)
        return result

    def jacobians(self, at: Array, cells: Array | slice = slice(None)) -> Array:
        """∂x/∂X at reference points: (cell, point, x, X)."""
        gradients = self.reference.gradients(at)
        return np.einsum("cnx,Xpn->cpxX", self.points[self.cells[cells]], gradients, optimize=True)

    @cached_property
    def cell_volumes(self) -> Array:
        at, weights = basix.make_quadrature(basix.CellType[self.cell_type], 3)
        return np.abs(np.linalg.det(self.jacobians(np.asarray(at)))) @ weights

    @cached_property
    def orientations(self) -> Array:
        """1 or −1 for each cell, or 0 for one that is flat or tangled."""
        cell, signs = self.reference, np.empty(len(self.cells))
        is_affine = cell.is_simplex and not self.curved
        gradients, cells = cell.gradients(cell.nodes[:1] if is_affine else cell.nodes), self.cells
        if not self.curved:
            gradients = gradients @ cell.straight(np.eye(cell.vertex_count)[None])[0]
            cells = self.cell_vertices
        coordinates = self.points.T.copy()
        for start in range(0, len(signs), _BATCH):
            nodes = np.take(coordinates, cells[start : start + _BATCH].T, axis=1)
            volumes = determinants(gradients @ (nodes - nodes[:, :1])[:, None])
            sign = np.sign(volumes.sum(axis=0))
            volumes *= sign
            is_sound = volumes.min(axis=0) > 1e-12 * volumes.max(axis=0)
            signs[start : start + _BATCH] = sign * is_sound
        return signs

    @cached_property
    def cell_masses(self) -> Array:
        """The volumes; in axisymmetric coordinates, of one radian of each ring."""
        if not self.axisymmetric:
            return self.cell_volumes
        at, weights = map(np.asarray, basix.make_quadrature(basix.CellType[self.cell_type], 5))
        radii = self.points[self.cells, 1] @ self.reference.element.tabulate(0, at)[0, :, :, 0].T
        return np.abs(np.linalg.det(self.jacobians(at))) * radii @ weights

    @cached_property
    def vertex_volumes(self) -> Array:
        """The lumped mass of each vertex."""
        corners = self.reference.vertex_count
        shares = np.repeat(self.cell_masses / corners, corners)
        return np.bincount(self.cell_vertices.ravel(), shares)

    def facet_nodes(self, facets: Array) -> Array:
        """(facet, node of the facet)."""
        return self.cells[facets[:, :1], self.reference.facet_nodes[facets[:, 1]]]

    def facet_vertices(self, facets: Array) -> Array:
        """(facet, vertex of the facet)."""
        return self.cells[facets[:, :1], self.reference.facet_vertices[facets[:, 1]]]

    def facet_sizes(self, facets: Array) -> Array:
        """Lengths or areas, as if the facets were flat."""
        corners = self.points[self.facet_vertices(facets)]
        if self.dimension == 2:
            return np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
        spans = np.cross(corners[:, -1] - corners[:, 0], corners[:, 2] - corners[:, 1])
        return np.linalg.norm(spans, axis=1) / 2

    @cached_property
    def outer_facets(self) -> Array:
        """All of the boundary, each facet once."""
        return np.unique(np.concatenate([part.facets for part in self.boundaries]), axis=0)

    def facet_normals(self, facets: Array) -> Array:
        """Outward unit normals at `facet_nodes`: (facet, node of the facet, dimension)."""
        cell = self.reference
        normals = np.empty((len(facets), cell.facet_nodes.shape[1], self.dimension))
        for side, nodes in enumerate(cell.facet_nodes):
            rows = np.flatnonzero(facets[:, 1] == side)
            inverse = np.linalg.inv(self.jacobians(cell.nodes[nodes], facets[rows, 0]))
            normals[rows] = cell.facet_normals[side] @ inverse
        return normals / np.linalg.norm(normals, axis=2, keepdims=True)

    @cached_property
    def width(self) -> float:
        """The domain's smallest extent, or its hydraulic diameter if a bend makes that less."""
        surface = self.facet_sizes(self.outer_facets).sum()
        hydraulic = 2 * self.dimension * self.cell_volumes.sum() / surface
        return float(min(np.ptp(self.points, axis=0).min(), hydraulic))


def determinants(matrices: Array) -> Array:
    """Over the first two axes, of size 2 or 3. LAPACK is slow on matrices so small."""
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        return a * d - b * c
    (a, b, c), (d, e, f), (g, h, i) = matrices
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
