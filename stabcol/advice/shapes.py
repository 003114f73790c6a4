"""What the geometry of a group of facets shows: its direction, a circle, a plane. Serial."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stabcol.core.arrays import Array
from stabcol.flow.surface import Surface, surface
from stabcol.job.fluxes import is_body
from stabcol.job.symmetries import bounding_planes, on_planes
from stabcol.mesh.data import Mesh
from stabcol.mesh.topology import row_components

ANGLE = 1e-3  # radians; files often keep only six digits
_ROUND = 1e-3  # of the radius
_ON_LINE = 1e-9  # of the domain's extent


@dataclass(frozen=True)
class Circle:
    """In 3D, a cylinder or a disc about a coordinate axis."""

    centre: Array
    radius: float
    plane: tuple[int, int]  # the two coordinates that turn, anticlockwise


@dataclass(frozen=True, eq=False)
class Shape:
    """Some facets of a mesh's boundary."""

    mesh: Mesh
    facets: Array

    @cached_property
    def _rule(self) -> Surface:
        return surface(self.mesh, self.facets)

    @cached_property
    def vertices(self) -> Array:
        return np.unique(self.mesh.facet_vertices(self.facets))

    @cached_property
    def inward(self) -> Array:
        """Each facet's unit normal into the fluid."""
        areas = self._rule.areas.sum(axis=1)
        return -areas / np.linalg.norm(areas, axis=1, keepdims=True)

    @cached_property
    def facing(self) -> Array | None:
        """The mean normal into the fluid, as a unit vector. None if the normals cancel."""
        mean = -self._rule.areas.sum(axis=(0, 1)) / self._rule.sizes.sum()
        length = np.linalg.norm(mean)
        return snapped(mean / length) if length > 0.02 else None

    @property
    def is_flat(self) -> bool:
        """In one plane, or in parallel ones."""
        across = self.inward - np.outer(self.inward @ self.inward[0], self.inward[0])
        return bool(np.abs(across).max() < ANGLE)

    @property
    def is_body(self) -> bool:
        return is_body(self._rule)

    @property
    def is_one_piece(self) -> bool:
        return not row_components(self.mesh.facet_vertices(self.facets)).any()

    @property
    def is_mirror(self) -> bool:
        """In planes that each have all the fluid on one side."""
        planes = bounding_planes(self.mesh, self.facets)
        return bool(on_planes(self.mesh, self.facets, planes).all())

    def at_zero(self, coordinate: int) -> Array:
        """Which facets lie where this coordinate is 0, if the mesh does not reach below that."""
        values, near = self.mesh.points[:, coordinate], _ON_LINE * self.mesh.extent
        on_it = (values[self.mesh.facet_nodes(self.facets)] < near).all(axis=1)
        return on_it & (values.min() > -near)

    def touches(self, other: "Shape") -> bool:
        return bool(np.isin(self.vertices, other.vertices).any())

    def lets_pass(self, direction: Array) -> bool:
        """Whether a uniform stream runs along it."""
        return bool(np.abs(self.inward @ direction).max() < ANGLE)

    def circle(self) -> Circle | None:
        """The circle that holds all its vertices; of a flat piece in 3D, its rim's."""
        points, vertices = self.mesh.points, self.vertices
        planes = [(0, 1)] if self.mesh.dimension == 2 else [(0, 1), (1, 2), (2, 0)]
        if self.is_flat:
            if self.mesh.dimension == 2:
                return None
            planes = [p for p in planes if np.abs(self.inward[0, list(p)]).max() < ANGLE]
            vertices = self._outer_rim()
        for plane in planes:
            flat = points[vertices][:, list(plane)]
            middle = flat.mean(axis=0)
            flat = flat - middle
            system = np.column_stack([2 * flat, np.ones(len(flat))])
            offset = np.linalg.lstsq(system, (flat**2).sum(axis=1))[0][:2]
            radii = np.linalg.norm(flat - offset, axis=1)
            radius = float(radii.mean())
            # The corners of a square lie on a circle too.
            corners = len(np.unique(np.round(flat / radius, 3), axis=0))
            if np.ptp(radii) < _ROUND * radius and corners > 6:
                centre = np.zeros(self.mesh.dimension)
                centre[list(plane)] = middle + offset
                return Circle(np.where(np.abs(centre) < _ROUND * radius, 0, centre), radius, plane)
        return None

    def _outer_rim(self) -> Array:
        corners = self.mesh.facet_vertices(self.facets)
        ring = corners if corners.shape[1] == 3 else corners[:, [0, 1, 3, 2]]
        edges = np.sort(np.stack([ring, np.roll(ring, 1, axis=1)], axis=2).reshape(-1, 2), axis=1)
        edges, uses = np.unique(edges, axis=0, return_counts=True)
        rim = edges[uses == 1]
        labels = row_components(rim)
        loops = [np.unique(rim[labels == label]) for label in np.unique(labels)]
        return max(loops, key=lambda loop: np.ptp(self.mesh.points[loop], axis=0).max())


def snapped(direction: Array) -> Array:
    """A unit vector without the components that are only rounding."""
    clean = np.where(np.abs(direction) < ANGLE, 0, direction)
    return clean / np.linalg.norm(clean)
