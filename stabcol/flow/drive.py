"""Whether anything sets the fluid in motion. Serial, with no assembly.

With all walls still, the fluid rests if the body force is the gradient of some Φ, and the given
pressures differ from Φ by one constant. The pressure is then Φ plus that constant, so Φ must be
periodic where the ends are, unless their flow rate is fixed.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from stabcol.core.arrays import Array
from stabcol.flow.boundaries import NodeConditions
from stabcol.mesh.data import Mesh

_ROUNDING = 1e-12
_SIMPSON = 0.05  # bounds Simpson's error, as a share of the trapezium rule's


def is_driven(mesh: Mesh, conditions: NodeConditions, force: Array | None) -> bool:
    """False if the fluid is at rest at every viscosity. `force` is given at the nodes."""
    if conditions.speed or any(one.value for one in conditions.integrals):
        return True
    potential, tolerance = np.zeros(len(mesh.points)), 0.0
    if force is not None and force.any():
        if force[:, mesh.dimension :].any():  # No pressure can balance a force round the axis.
            return True
        potential, defect, tolerance = _potential(mesh, force[:, : mesh.dimension])
        vertices = np.arange(len(mesh.vertices))
        masters = conditions.symmetries.master(vertices)
        jumps = potential[vertices] - potential[masters]
        if rates := [one.jump for one in conditions.integrals if one.jump is not None]:
            steps = np.array([jump[vertices] - jump[masters] for jump in rates]).T
            jumps -= steps @ np.linalg.lstsq(steps, jumps)[0]
        if max(defect, np.abs(jumps).max()) > tolerance:
            return True
    if conditions.enclosed:
        return False
    known = np.isfinite(potential[conditions.open_nodes])
    pressures = conditions.open_pressures[known]
    excess = pressures - potential[conditions.open_nodes[known]]
    return bool(np.ptp(excess) > tolerance + _ROUNDING * np.abs(pressures).max())


def _potential(mesh: Mesh, force: Array) -> tuple[Array, float, float]:
    """Φ at the vertices, by the force's work along a tree of edges; NaN at the other nodes.

    Also how far the other edges disagree, and how far quadrature and rounding could make them.
    """
    edges = [[*ends, n] for n, ends in enumerate(mesh.reference.node_vertices) if len(ends) == 2]
    nodes = mesh.cells[:, edges].reshape(-1, 3)
    nodes = nodes[np.unique(nodes[:, 2], return_index=True)[1]]
    # The tangents at an edge's start, end and middle.
    tangents = np.array([[-3, -1, 4], [1, 3, -4], [-1, 1, 0]]) @ mesh.points[nodes]
    power = np.vecdot(force[nodes], tangents)
    work = power @ np.array([1, 1, 4]) / 6
    error = _SIMPSON * np.abs(work - power[:, :2].mean(axis=1)) + _ROUNDING * np.abs(work)

    count, (start, end) = len(mesh.vertices), nodes[:, :2].T
    numbers = coo_array((np.arange(1, len(nodes) + 1), (start, end)), (count, count)).tocsr()
    order, above = breadth_first_order(numbers, 0, directed=False)
    below = order[1:]
    steps = (numbers - numbers.T)[above[below], below]
    sums = np.zeros((count, 2))
    sums[below] = np.column_stack([np.sign(steps) * work[abs(steps) - 1], error[abs(steps) - 1]])
    above = np.maximum(above, 0)
    while above.any():  # Each pass doubles the length of the paths summed.
        sums, above = sums + sums[above], above[above]
    potential = np.full(len(mesh.points), np.nan)
    potential[:count] = sums[:, 0]
    defect = np.abs(potential[end] - potential[start] - work).max()
    return potential, float(defect), float(2 * sums[:, 1].max() + error.max())
