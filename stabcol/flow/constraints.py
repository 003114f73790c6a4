"""The free unknowns: the velocities that the boundary leaves open, and the pressures.

A restriction R, with orthonormal rows, maps all of a rank's unknowns to its free ones, and the
solvers work with R F Rᵀ and R B Rᵀ. Periodic ends make R reach other ranks.

B has a row for each pressure and then, on the last rank, one for each of the fixed integrals (see
integrals.py). So a vector of pressures may end in their multipliers.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.spatial import KDTree

from stabcol.core.arrays import Array
from stabcol.flow.boundaries import NodeConditions
from stabcol.flow.spaces import Spaces
from stabcol.parallel.linalg import apply_matrix, by_parts, destroying, from_rows, local_rows, total

_NONE = -1  # the leader of a pressure that is zero


@dataclass(frozen=True)
class SharedRestriction:
    """Acts like this rank's block of a sparse matrix, but each product is collective."""

    extension: PETSc.Mat
    extends: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.extension.getLocalSize()[:: 1 if self.extends else -1])

    @property
    def T(self) -> Self:
        """The transpose: from the free unknowns to all, or back."""
        return replace(self, extends=not self.extends)

    def __matmul__(self, columns: Array) -> Array:
        product = partial(apply_matrix, self.extension, transpose=not self.extends)
        images = by_parts(product, np.atleast_2d(columns.T))
        return images.T if columns.ndim == 2 else images[0]


type Restriction = sparse.csr_array | SharedRestriction


def restrict(comm: MPI.Comm, shares: sparse.csr_array, own: Array) -> tuple[Restriction, PETSc.Mat]:
    """A restriction, and its transpose as a new matrix. Collective.

    `shares` has a row for each of this rank's unknowns, and a column for each key that a free
    unknown may have. `own` are the keys of this rank's free unknowns, in order.
    """
    counts = comm.allgather(len(own))
    first, numbers = sum(counts[: comm.rank]), np.zeros(shares.shape[1], dtype=np.int64)
    numbers[own] = first + np.arange(len(own))
    comm.Allreduce(MPI.IN_PLACE, numbers)
    shares.eliminate_zeros()
    columns, size = numbers[shares.indices], shares.shape[0]
    rows = sparse.csr_array(
        (shares.data.copy(), columns.copy(), shares.indptr), (size, sum(counts))
    )
    extension = from_rows(comm, rows, len(own))
    if comm.allreduce(bool(((columns < first) | (columns >= first + len(own))).any()), MPI.LOR):
        return SharedRestriction(extension), extension
    local = sparse.csr_array((shares.data, columns - first, shares.indptr), (size, len(own)))
    return local.T.tocsr(), extension


def with_integral_rows(
    divergence: PETSc.Mat, spaces: Spaces, conditions: NodeConditions
) -> PETSc.Mat:
    """A new B: the pressures' rows of `divergence`, then those of these integrals. Collective."""
    comm, integrals = spaces.comm, conditions.integrals
    if not integrals and divergence.size[0] == spaces.pressure.dofmap.index_map.size_global:
        return divergence.copy()
    rows = local_rows(divergence)[: pressure_count(spaces)]
    if integrals:
        weights = sparse.csr_array(
            spaces.vectors(np.array([spaces.widened(one.weights) for one in integrals])).T
        )
        columns = from_rows(comm, weights, len(_own_integrals(comm, conditions)))
        with destroying(columns, added := columns.transpose(PETSc.Mat())):
            rows = sparse.vstack([rows, local_rows(added)], format="csr")
    return from_rows(comm, rows, divergence.getLocalSize()[1])


def constraint_values(spaces: Spaces, conditions: NodeConditions) -> Array:
    """This rank's share of g in B u = g."""
    values = [conditions.integrals[n].value for n in _own_integrals(spaces.comm, conditions)]
    return np.r_[np.zeros(pressure_count(spaces)), values]


def pressure_count(spaces: Spaces) -> int:
    """Of this rank's rows of B, those that come before any integral's."""
    return spaces.pressure.dofmap.index_map.size_local


def _own_integrals(comm: MPI.Comm, conditions: NodeConditions) -> Array:
    return np.arange(len(conditions.integrals) if comm.rank == comm.size - 1 else 0)


class Constraints:
    """Boundary conditions and incompressibility, in the form that the solvers need. Collective.

    Fixed unknowns are removed, not replaced by identity rows, so they make no eigenvalues.
    `velocity` and `pressure` map all of this rank's entries to its free ones, by orthonormal rows.
    """

    def __init__(self, spaces: Spaces, conditions: NodeConditions, divergence: PETSc.Mat) -> None:
        self.comm, self.dimension = spaces.comm, spaces.dimension
        self.integrals = len(conditions.integrals)  # the last rows of `divergence`
        self.velocity, self._extend = restrict(self.comm, *_velocity_shares(spaces, conditions))
        self._free_rows = PETSc.IS()
        axes, free = conditions.with_scalars()
        is_plain = (axes == np.eye(spaces.components)).all()
        if is_plain and not conditions.symmetries.periods:
            entries = np.flatnonzero(free[spaces.owned_nodes])
            entries += divergence.getOwnershipRangeColumn()[0]
            self._free_rows.createGeneral(entries.astype(PETSc.IntType), comm=self.comm)
        on_free = divergence.matMult(self._extend)
        shares = _pressure_shares(spaces, conditions, divergence, on_free)
        if conditions.integrals:
            shares = _with_multipliers(spaces, conditions, *shares)
        self.pressure, self._extend_pressure = restrict(self.comm, *shares)
        with destroying(on_free):
            self.divergence = self._extend_pressure.transposeMatMult(on_free)
        self.gradient = self.divergence.transpose(PETSc.Mat())
        free_pressures, free_velocities = self.divergence.getSize()
        self.solenoidal_dimension = free_velocities - free_pressures

    def reduce(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """A new matrix: a velocity operator on the free velocities."""
        if self._free_rows:  # No wall turns the axes, and picking rows is five times as fast.
            return matrix.createSubMatrix(self._free_rows, self._free_rows)
        return matrix.ptap(self._extend)

    def free_part(self, block: Array) -> Array:
        """Velocities or forces with their fixed directions set to zero."""
        return (self.velocity.T @ (self.velocity @ block.T)).T

    def gradient_of(self, pressures: Array) -> Array:
        """Bᵀp in the free directions, for a block of pressures."""
        free = by_parts(partial(apply_matrix, self.gradient), (self.pressure @ pressures.T).T)
        return (self.velocity.T @ free.T).T

    def destroy(self) -> None:
        for item in (self._extend, self._extend_pressure, self._free_rows):
            item.destroy()
        self.divergence.destroy()
        self.gradient.destroy()


def _velocity_shares(spaces: Spaces, conditions: NodeConditions) -> tuple[sparse.csr_array, Array]:
    """The key of a free velocity is its node's master and its direction."""
    axes, free = conditions.with_scalars()
    count, size = free.shape
    masters = conditions.symmetries.master(np.arange(count))
    local, directions = np.nonzero(free[spaces.owned_nodes])
    nodes = spaces.owned_nodes[local]
    keys = size * masters[nodes] + directions
    entries = axes[nodes, directions] * np.bincount(masters)[masters[nodes], None] ** -0.5
    rows = size * local[:, None] + np.arange(size)
    shape = (size * len(spaces.owned_nodes), size * count)
    shares = sparse.csr_array((entries.ravel(), (rows.ravel(), np.repeat(keys, size))), shape)
    return shares, keys[masters[nodes] == nodes]


def _pressure_shares(
    spaces: Spaces, conditions: NodeConditions, divergence: PETSc.Mat, on_free: PETSc.Mat
) -> tuple[sparse.csr_array, Array]:
    """The key of a free pressure is its vertex if pressures are continuous, and else its number."""
    if spaces.mesh.reference.is_simplex:
        keys, leaders = spaces.pressure_vertices, _leaders(spaces, conditions, divergence, on_free)
    else:
        numbers = spaces.pressure.dofmap.index_map
        keys, leaders = np.arange(*numbers.local_range), np.arange(numbers.size_global)
    if conditions.enclosed:
        pinned = np.concatenate(spaces.comm.allgather(keys[:1]))[0]
        leaders[leaders == leaders[pinned]] = _NONE
    rows = np.flatnonzero(leaders[keys] != _NONE)
    columns = leaders[keys[rows]]
    weights = np.bincount(leaders[leaders != _NONE])[columns] ** -0.5
    shares = sparse.csr_array((weights, (rows, columns)), (len(keys), len(leaders)))
    return shares, keys[leaders[keys] == keys]


def _with_multipliers(
    spaces: Spaces, conditions: NodeConditions, shares: sparse.csr_array, own: Array
) -> tuple[sparse.csr_array, Array]:
    """Adds a free unknown for each integral.

    A continuous pressure is otherwise periodic, so a flow rate's multiplier brings its jump along.
    """
    count, mine = len(conditions.integrals), _own_integrals(spaces.comm, conditions)
    jumps, gram = np.zeros((shares.shape[0], count)), np.eye(count)
    if spaces.mesh.reference.is_simplex:
        whole = np.zeros((len(spaces.mesh.vertices), count))
        for column, one in zip(whole.T, conditions.integrals, strict=True):
            column[:] = 0 if one.jump is None else one.jump[: len(whole)]
        jumps, gram = whole[spaces.pressure_vertices], gram + whole.T @ whole
    added = np.vstack([jumps, np.eye(count)[mine]]) @ np.linalg.inv(np.linalg.cholesky(gram)).T
    shares.resize(len(added), shares.shape[1])
    return sparse.hstack([shares, sparse.csr_array(added)], "csr"), np.r_[
        own, shares.shape[1] + mine
    ]


def _leaders(
    spaces: Spaces, conditions: NodeConditions, divergence: PETSc.Mat, on_free: PETSc.Mat
) -> Array:
    """For each vertex, the one whose pressure it has.

    In a corner, a tetrahedron may have no free node, so nothing sets the pressure at its tip.
    Such a pressure is tied to the nearest other one. That keeps the matrix regular and mass whole.
    """
    points = spaces.mesh.vertices
    leaders = conditions.symmetries.master(np.arange(len(points)))
    count = pressure_count(spaces)
    rows = [abs(local_rows(matrix)).sum(axis=1)[:count] for matrix in (divergence, on_free)]
    sums = [np.bincount(leaders[spaces.pressure_vertices], row, len(points)) for row in rows]
    whole, free = total(spaces.comm, np.array(sums))[:, leaders]
    idle = free <= 1e-12 * whole
    idle[conditions.odd_vertices] = False
    # The nudge breaks ties in a way that no numbering changes.
    nudge = 1e-9 * spaces.mesh.width * np.array([1, np.e, np.pi])[: points.shape[1]]
    wanting = points[leaders[idle]] + nudge
    leaders[conditions.odd_vertices] = _NONE
    if idle.any() and not idle.all():
        leaders[idle] = leaders[~idle][KDTree(points[~idle]).query(wanting)[1]]
    return leaders
