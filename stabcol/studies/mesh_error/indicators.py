"""Where the error comes from: dual-weighted residuals (Heuveline and Rannacher, 2001).

On the split mesh, the first mesh's mode leaves a residual, and so does its steady flow. Each moves
λ by its product with an adjoint. The residuals vanish on the first mesh's own functions, so only
the adjoints' *surplus* over those counts, and that is local.
"""

import numpy as np

from stabcol.core.arrays import Array
from stabcol.eigen.pencil import Pencil
from stabcol.families.family import Family
from stabcol.flow.constraints import pressure_count
from stabcol.flow.model import Flow
from stabcol.flow.spaces import Spaces
from stabcol.mesh.refinement import Refinement
from stabcol.parallel.linalg import apply_matrix, by_parts, destroying, total
from stabcol.studies.mesh_error.matching import Match
from stabcol.studies.mesh_error.neighbour import Neighbour


def steady_shares(split: Refinement, fine: Neighbour, gradient: Array) -> Array:
    """Each cell's part of `gradient` times the steady flow's error. Collective."""
    if np.iscomplexobj(gradient):
        real = steady_shares(split, fine, gradient.real.copy())
        has_both = total(fine.flow.comm, np.abs(gradient.imag).sum()) > 0
        return real + 1j * (steady_shares(split, fine, gradient.imag.copy()) if has_both else 0)
    flow, spaces = fine.flow, fine.flow.spaces
    if flow.given is not None:  # The split mesh only samples it more closely.
        return _by_cell(split, flow, gradient * (fine.velocity - fine.carried), 0 * fine.pressure)
    weight, multiplier = fine.solver.solve_with_pressure(gradient, transpose=True)
    pressure = fine.pressure - _pressure_surplus(split, spaces, fine.pressure)
    defect = flow.momentum(fine.carried, fine.viscosity) + flow.gradient(pressure)
    shares = -defect * _surplus(split, spaces, weight)
    # Where the boundary data are not quadratic, the split mesh follows them more closely.
    error = fine.velocity - fine.carried
    imposed = error - flow.constraints.free_part(error)
    if flow.top_speed(imposed) > 1e-10 * flow.top_speed(fine.velocity):
        jacobian = flow.jacobian(fine.velocity, fine.viscosity)
        with destroying(jacobian):
            reaction = gradient - jacobian(weight, transpose=True) - flow.gradient(multiplier)
        shares += reaction * imposed
    continuity = flow.divergence(fine.carried) * _pressure_surplus(split, spaces, multiplier)
    return _by_cell(split, flow, shares, -continuity)


def mode_shares(
    split: Refinement, family: Family, pencil: Pencil, match: Match, value: complex, mode: Array
) -> Array:
    """Each cell's part of the change in λ from the first mesh's eigenpair. Collective."""
    spaces, matrix = family.spaces, family.divergence()
    value = value if np.iscomplexobj(match.mode) else value.real
    mode = mode / total(pencil.comm, match.adjoint @ pencil.mass(mode))
    forces = [
        pencil.apply(vector, transpose=flipped) + match.value * pencil.mass(vector)
        for vector, flipped in ((match.mode, False), (match.adjoint, True))
    ]
    block = np.array(forces) if np.iscomplexobj(match.mode) else np.real(forces)
    # These forces are pure gradients, so any solver finds their pressures.
    pressure, multiplier = match.solver.solve_with_pressure(-block)[1]
    pressure = pressure - _pressure_surplus(split, spaces, pressure)
    with destroying(matrix):
        push = by_parts(lambda p: apply_matrix(matrix, p, transpose=True), pressure[None])[0]
        continuity = by_parts(lambda u: apply_matrix(matrix, u), mode[None])[0]
    defect = pencil.apply(mode) + value * pencil.mass(mode) + push
    shares = defect * _surplus(split, spaces, match.adjoint)
    continuity = continuity * _pressure_surplus(split, spaces, multiplier)
    real, imag = (
        _by_cell(split, family.flow, -part(shares), -part(continuity))
        for part in (np.real, np.imag)
    )
    return real + 1j * imag


def _surplus(split: Refinement, spaces: Spaces, velocity: Array) -> Array:
    """Less its interpolant on the first mesh."""
    field = spaces.field(velocity)
    return spaces.vector(field - split.at_nodes(field[: len(split.coarse.points)]))


def _pressure_surplus(split: Refinement, spaces: Spaces, pressure: Array) -> Array:
    """Less its interpolant or, if it is discontinuous, its best fit in each parent."""
    cell, coarse = split.coarse.reference, split.coarse
    size = pressure_count(spaces)  # A fixed integral's multiplier is the same on both meshes.
    surplus, pressure = np.zeros_like(pressure), pressure[:size]
    if cell.is_simplex:
        field = np.zeros(len(coarse.points), dtype=pressure.dtype)
        field[spaces.pressure_vertices] = pressure
        field = total(spaces.comm, field)
        field -= split.at_vertices(field[: len(coarse.vertices)])
        surplus[:size] = field[spaces.pressure_vertices]
        return surplus
    element, dofs = spaces.pressure.element.basix_element, spaces.pressure.dofmap.list
    cells = spaces.domain.topology.original_cell_index
    whole = np.zeros((len(split.parents), element.dim), dtype=pressure.dtype)
    whole[cells] = pressure[dofs]
    whole = total(spaces.comm, whole).reshape(len(coarse.cells), -1)
    origins = split.corners[: cell.vertex_count, :1]  # Every parent is split alike.

    def linear(points: Array) -> Array:
        return np.insert((origins + points / 2).reshape(-1, cell.dimension), 0, 1, axis=1)

    values = np.kron(np.eye(len(origins)), element.tabulate(0, cell.nodes)[0, :, :, 0])
    fit = linear(np.asarray(element.points)) @ np.linalg.pinv(linear(cell.nodes)) @ values
    surplus[dofs] = (whole - whole @ fit.T).reshape(-1, element.dim)[cells]
    return surplus


def _by_cell(split: Refinement, flow: Flow, by_velocity: Array, by_pressure: Array) -> Array:
    """Sums over the first mesh's cells. Those that meet at a node share it equally."""
    # Periodic images are one node: the residuals at the two ends are large, and opposite.
    spaces, master = flow.spaces, flow.conditions.symmetries.master
    cells, count = master(split.fine.cells), len(split.fine.points)
    by_pressure = by_pressure[: pressure_count(spaces)]
    if split.fine.reference.is_simplex:
        places = spaces.pressure_vertices
    else:
        places = np.empty(len(by_pressure), dtype=np.int64)
        places[spaces.pressure.dofmap.list] = cells[spaces.domain.topology.original_cell_index, -1:]
    size = len(by_velocity) // max(len(spaces.owned_nodes), 1)  # A wave has a third component.
    nodal = np.bincount(master(np.r_[spaces.owned_nodes.repeat(size), places]),
                        np.r_[by_velocity, by_pressure], count)  # fmt: skip
    nodal = total(spaces.comm, nodal) / np.bincount(cells.ravel(), minlength=count).clip(1)
    return np.bincount(split.parents, nodal[cells].sum(axis=1))
