"""The cell sizes that spread an eigenvalue's error evenly. Serial.

With quadratic velocities a cell of size h adds η ∝ h^(4+d) to the error, in d dimensions. For a
given number of cells Σ η is least if all η are equal, so h is multiplied by (t/η)^(1/(4+d)). The
level t is found by bisection, from the error or the number of cells that the new mesh should have.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stabcol.core.arrays import Array
from stabcol.mesh.data import Mesh
from stabcol.mesh.faceting import wall_offsets

_ORDER = 4  # of the eigenvalue's error in h
_MOST_REFINED = 1 / 4  # a size's factor in one round
_GRADING = 0.6  # the most that a size may grow, per unit of distance
_REGULAR = {2: np.sqrt(3) / 4, 3: np.sqrt(2) / 12}  # the volume of a simplex with unit sides


def cell_sizes(mesh: Mesh) -> Array:
    """The side of the regular simplex with each cell's volume, or its share of a split cell's."""
    pieces = {"quadrilateral": 2, "hexahedron": 6}.get(mesh.cell_type, 1)
    return (mesh.cell_volumes / pieces / _REGULAR[mesh.dimension]) ** (1 / mesh.dimension)


def volumes_of(sizes: Array, dimension: int) -> Array:
    return _REGULAR[dimension] * sizes**dimension


def at_vertices(mesh: Mesh, sizes: Array) -> Array:
    """From the cells' sizes, so that the mean number of cells to a volume is kept."""
    vertices, d = mesh.cell_vertices.ravel(), mesh.dimension
    weights = mesh.cell_volumes.repeat(mesh.reference.vertex_count)
    densities = weights * (sizes**-d).repeat(mesh.reference.vertex_count)
    return (np.bincount(vertices, densities) / np.bincount(vertices, weights)) ** (-1 / d)


def curvature_sizes(mesh: Mesh, turn: float) -> Array:
    """At each vertex, the length over which a wall there turns by this angle; else infinity."""
    cell, points = mesh.reference, mesh.points + wall_offsets(mesh)
    facets = np.concatenate([part.facets for part in (*mesh.boundaries, *mesh.inner)])
    on_wall, sizes = np.zeros(len(points), dtype=bool), np.full(len(mesh.vertices), np.inf)
    on_wall[mesh.facet_nodes(facets)] = True
    for node, around in enumerate(cell.node_vertices):
        if len(around) == 2:
            nodes = mesh.cells[on_wall[mesh.cells[:, node]]]
            ends = points[nodes[:, around]]
            chords, bulges = ends[:, 1] - ends[:, 0], points[nodes[:, node]] - ends.mean(axis=1)
            squares = np.vecdot(chords, chords)
            bulges -= chords * (np.vecdot(bulges, chords) / squares)[:, None]
            radii = squares / (8 * np.linalg.norm(bulges, axis=1)).clip(1e-100)
            np.minimum.at(sizes, nodes[:, around], turn * radii[:, None])
    return sizes


@dataclass(frozen=True)
class Sizing:
    """Sizes at the vertices of `mesh`, for the next one."""

    mesh: Mesh
    errors: Array  # (mode, cell): each cell's part of each mode's error, over its tolerance
    largest: Array  # for each vertex
    singular: Array  # vertices at sharp corners, where the error falls far more slowly with h

    def choose(self, error: float, fewest: float, most: float) -> Array:
        """For the largest error to come to this, as far as the bounds on the cells allow."""
        low, high = np.log(self._worst.max()) + np.array([-60.0, 40.0])
        for _ in range(16):
            sizes = self._sizes(np.exp(level := (low + high) / 2))
            cells = self.cells(sizes)
            if cells > most or (cells > fewest and self.error(sizes) < error):
                low = level
            else:
                high = level
        return self._sizes(np.exp(high))

    def cells(self, sizes: Array) -> float:
        """A forecast of their number."""
        return float(
            (self.mesh.cell_volumes / volumes_of(self._mean(sizes), self.mesh.dimension)).sum()
        )

    def error(self, sizes: Array) -> float:
        """A forecast of the largest error, over its tolerance."""
        factors = self._mean(sizes) / self._mean(at_vertices(self.mesh, self._own))
        return float((self.errors @ factors**_ORDER).max())

    def _mean(self, sizes: Array) -> Array:
        return sizes[self.mesh.cell_vertices].mean(axis=1)

    def _sizes(self, level: float) -> Array:
        mesh = self.mesh
        factors = ((level / self._worst) ** (1 / (_ORDER + mesh.dimension))).clip(_MOST_REFINED)
        sizes = np.minimum(at_vertices(mesh, factors * self._own), self.largest)
        row, corner = np.nonzero(
            np.isin(mesh.cell_vertices, self.singular) & (factors < 1)[:, None]
        )
        np.minimum.at(sizes, mesh.cell_vertices[row, corner], (factors**3 * self._own)[row])
        tails, heads, lengths = self._edges
        while len(steep := np.flatnonzero(sizes[heads] > 1.01 * sizes[tails] + lengths)):
            np.minimum.at(sizes, heads[steep], sizes[tails[steep]] + lengths[steep])
        return sizes

    @cached_property
    def _own(self) -> Array:
        return cell_sizes(self.mesh)

    @cached_property
    def _worst(self) -> Array:
        worst = self.errors.max(axis=0)
        return worst.clip(1e-12 * worst.max() + 1e-100)

    @cached_property
    def _edges(self) -> tuple[Array, Array, Array]:
        """In both directions, with how much a size may grow along each."""
        mesh = self.mesh
        pairs = [around for around in mesh.reference.node_vertices if len(around) == 2]
        ends = np.unique(np.sort(mesh.cell_vertices[:, pairs].reshape(-1, 2)), axis=0)
        tails, heads = np.r_[ends, ends[:, ::-1]].T
        lengths = np.linalg.norm(mesh.points[tails] - mesh.points[heads], axis=1)
        return tails, heads, _GRADING * lengths
