"""What a config gives the equations' terms on one mesh: coefficients, and curved slip walls."""

import numpy as np

from stabcol.config.schema import Config
from stabcol.core.arrays import Array
from stabcol.flow.boundaries import NodeConditions, Parts, in_force
from stabcol.mesh.data import Mesh
from stabcol.physics.statement import PARAMETER, Physics, added_parameters

_FLAT = 1e-9  # radians


def physics_on(mesh: Mesh, config: Config, parts: Parts, conditions: NodeConditions) -> Physics:
    """Serial."""
    needed = added_parameters()
    values = {PARAMETER + name: value for name, value in config.values.items() if name in needed}
    return Physics(values, slip_walls=_curved_slip_walls(mesh, parts, conditions))


def _curved_slip_walls(mesh: Mesh, parts: Parts, conditions: NodeConditions) -> Array | None:
    """The slip facets that bend: in themselves, from one to the next, or round the axis."""
    walls = [part.facets for part, condition in in_force(parts) if condition == "slip"]
    if not walls:
        return None
    facets = np.concatenate(walls)
    nodes, normals = mesh.facet_nodes(facets), mesh.facet_normals(facets)
    # On a polygon, the directions that a vertex leaves free lean out of its facets.
    directions = conditions.axes[nodes][..., : mesh.dimension] * conditions.free[nodes][..., None]
    bends = np.abs(np.vecdot(directions, normals[:, :, None])).max(axis=(1, 2))
    bends += np.ptp(normals, axis=1).max(axis=1)
    bends += mesh.axisymmetric * np.abs(normals[:, :, 1]).max(axis=1)
    return facets[bends > _FLAT] if (bends > _FLAT).any() else None
