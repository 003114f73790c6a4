"""The finite element spaces on one communicator, and their link to the whole mesh's nodes.

A *field* is an array over all nodes of the `Mesh`. A *vector* is this rank's share of a velocity.
"""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
from dolfinx import fem

from stabcol.core.arrays import Array
from stabcol.mesh.data import Mesh
from stabcol.parallel.linalg import total
from stabcol.physics.coordinates import Coordinates
from stabcol.physics.statement import VELOCITY, Field

_ROUNDING = 1e-13  # of the top speed


class Spaces:
    """Q2–P−1 on quadrilaterals and hexahedra, Taylor–Hood P2–P1 on simplices. Collective.

    The space `velocity` holds all the `fields`: at each node the velocity's components, and then
    one for each scalar.
    """

    def __init__(self, comm: MPI.Comm, mesh: Mesh, fields: tuple[Field, ...] = (VELOCITY,)) -> None:
        self.comm, self.mesh, self.dimension = comm, mesh, mesh.dimension
        self.velocity_components, self.domain = mesh.components, _distribute(comm, mesh)
        self.components = mesh.components + len(fields) - 1
        self.scalars = fields[1:]
        # As constants, the weights can change without a new compilation.
        scalars = [replace(f, weight=fem.Constant(self.domain, f.weight)) for f in self.scalars]
        self.coordinates = Coordinates(
            self.domain.ufl_domain(), mesh.axisymmetric, (fields[0], *scalars)
        )
        quadratic = _lagrange(mesh, 2)
        self.component = fem.functionspace(self.domain, quadratic)
        self.velocity = fem.functionspace(self.domain, _lagrange(mesh, 2, self.components))
        family = "Lagrange" if mesh.reference.is_simplex else "DPC"
        self.pressure = fem.functionspace(self.domain, basix.ufl.element(family, mesh.cell_type, 1))
        self.potential = fem.functionspace(
            self.domain, _lagrange(mesh, 1, 3 if self.dimension == 3 else None)
        )
        if not np.array_equal(self.component.dofmap.list, self.velocity.dofmap.list):
            raise RuntimeError("DOLFINx numbers the scalar and the vector space differently")

        self._cells = self.domain.topology.original_cell_index
        self.nodes = self._node_numbers(self.velocity, mesh.cells)
        self.owned_nodes = self.nodes[: self.velocity.dofmap.index_map.size_local]
        self.vertices = self._node_numbers(self.potential, mesh.cell_vertices)
        self.owned_vertices = self.vertices[: self.potential.dofmap.index_map.size_local]

    @cached_property
    def with_third_component(self) -> Self:
        """The same nodes on the same ranks, for velocities that also point out of a 2D mesh."""
        spaces = copy.copy(self)
        if self.velocity_components < 3:
            spaces.velocity_components, spaces.components = 3, self.components + 1
            element = _lagrange(self.mesh, 2, spaces.components)
            spaces.velocity = fem.functionspace(self.domain, element)
        return spaces

    def nodal(self, shape: tuple[int, ...]) -> fem.FunctionSpace:
        """For scalars, or vectors of this shape, at the velocity's nodes."""
        return (
            fem.functionspace(self.domain, _lagrange(self.mesh, 2, *shape))
            if shape
            else self.component
        )

    def has_third_velocity(self, steady: Array) -> bool:
        """Whether a steady flow on a 2D mesh moves out of its plane, by more than rounding."""
        if self.mesh.components < 3:
            return False
        sizes = np.abs(steady.reshape(-1, self.components)[:, :3]).max(axis=0, initial=0)
        sizes = np.max(self.comm.allgather(sizes), axis=0)
        return bool(sizes[2] > _ROUNDING * sizes.max())

    def local_facets(self, facets: Array) -> Array:
        """Of rows of (cell, facet of that cell), this rank's own, with its own cells' numbers."""
        local = np.full(len(self.mesh.cells), -1)
        local[self._cells] = np.arange(len(self._cells))
        rows = np.column_stack([local[facets[:, 0]], facets[:, 1]])
        return np.unique(rows[rows[:, 0] >= 0], axis=0).astype(np.int32)

    @cached_property
    def pressure_vertices(self) -> Array:
        """The vertex of each pressure that this rank owns, on simplices."""
        vertices = self._node_numbers(self.pressure, self.mesh.cell_vertices)
        return vertices[: self.pressure.dofmap.index_map.size_local]

    @property
    def labels(self) -> Array:
        """Each entry's place in the flattened field."""
        return (self.components * self.owned_nodes[:, None] + np.arange(self.components)).ravel()

    def _node_numbers(self, space: fem.FunctionSpace, cells: Array) -> Array:
        index_map = space.dofmap.index_map
        numbers = np.empty(index_map.size_local + index_map.num_ghosts, dtype=np.int64)
        numbers[space.dofmap.list] = cells[self._cells]
        return numbers

    def vector(self, field: Array) -> Array:
        """This rank's share of a field of shape (node, component). Local."""
        return field[self.owned_nodes].ravel()

    def field(self, vector: Array) -> Array:
        """The whole field, on every rank."""
        whole = np.zeros((len(self.mesh.points), self.components), dtype=vector.dtype)
        whole[self.owned_nodes] = vector.reshape(-1, self.components)
        self.comm.Allreduce(MPI.IN_PLACE, whole)
        return whole

    def widened(self, field: Array) -> Array:
        """A field of velocities, with zeros for the scalars."""
        return np.pad(field, ((0, 0), (0, self.components - field.shape[1])))

    def apart(self, fields: Mapping[str, Array], *, dual: bool = False) -> dict[str, Array]:
        """For output: each field of unknowns as a velocity, and its scalars in the user's units.

        The scalars of "velocity" have their own names, and those of another field `name` are
        `name_temperature` and so on. A `dual` field is one that multiplies forces.
        """
        found, count = dict(fields), len(self.scalars)
        for name, field in fields.items():
            if count and field.ndim == 2 and field.shape[1] > 2:
                found[name] = field[:, :-count]
                for one, column in zip(self.scalars, field[:, -count:].T, strict=True):
                    scaled = column * one.weight ** (0.5 if dual else -0.5)
                    found[f"{name}_{one.name}".replace("velocity_", "")] = scaled
        return found

    def vectors(self, fields: Array) -> Array:
        return np.array([self.vector(field) for field in fields])

    def fields(self, block: Array) -> Array:
        return np.array([self.field(vector) for vector in block])

    def pressure_field(self, pressure: Array) -> Array:
        """A pressure at every node, averaged over the cells that meet there."""
        if np.iscomplexobj(pressure):
            return self.pressure_field(pressure.real) + 1j * self.pressure_field(pressure.imag)
        function = fem.Function(self.pressure)
        assign(function, pressure)
        element = self.pressure.element.basix_element
        basis = element.tabulate(0, self.mesh.reference.nodes)[0, :, :, 0]
        values = function.x.array[self.pressure.dofmap.list] @ basis.T
        nodes = self.mesh.cells[self._cells].ravel()
        sums = total(self.comm, np.bincount(nodes, values.ravel(), len(self.mesh.points)))
        return sums / np.bincount(self.mesh.cells.ravel())


def assign(function: fem.Function, owned: Array) -> None:
    """Set a function from the values that this rank owns."""
    function.x.array[: len(owned)] = owned
    function.x.scatter_forward()


def count_unknowns(mesh: Mesh) -> int:
    """Velocities and pressures, those on Dirichlet boundaries included."""
    per_cell = mesh.dimension + 1
    pressures = len(mesh.vertices) if mesh.reference.is_simplex else per_cell * len(mesh.cells)
    return (mesh.components + mesh.scalars) * len(mesh.points) + pressures


def _lagrange(mesh: Mesh, degree: int, size: int | None = None) -> basix.ufl._ElementBase:
    shape = None if size is None else (size,)
    return basix.ufl.element("Lagrange", mesh.cell_type, degree, shape=shape)


def _distribute(comm: MPI.Comm, mesh: Mesh) -> dolfinx.mesh.Mesh:
    cells, points = (
        (mesh.cells, mesh.points) if mesh.curved else (mesh.cell_vertices, mesh.vertices)
    )
    if comm.rank:
        cells, points = cells[:0], points[:0]
    geometry = _lagrange(mesh, 2 if mesh.curved else 1, mesh.dimension)
    return dolfinx.mesh.create_mesh(comm, cells, geometry, points)
