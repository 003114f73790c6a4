"""A steady flow's own scales, which make defaults and tolerances independent of units."""

from dataclasses import dataclass

import numpy as np

from stabcol.core.arrays import Array
from stabcol.flow.model import Flow
from stabcol.mesh.data import Mesh


@dataclass(frozen=True)
class Scales:
    length: float
    speed: float
    shear: float  # the median of |∇u|, weighted by the dissipation; corners do not sway it
    rate: float  # a typical size of the leading eigenvalues


def flow_scales(flow: Flow, velocity: Array, viscosity: float) -> Scales:
    """The scales of a steady velocity, given as this rank's share. Collective.

    The length is the mesh's width w, and the rate max(shear/2, 4π²ν/w²). The speed is the largest
    that is prescribed, or else the flow's own, or ν/w for a fluid at rest.
    """
    mesh = flow.spaces.mesh
    centre = mesh.reference.nodes.mean(axis=0, keepdims=True)
    nodal = flow.spaces.field(velocity)[mesh.cells]
    local = np.einsum("cnu,Xn->cuX", nodal, mesh.reference.gradients(centre)[:, 0])
    gradients = local @ np.linalg.inv(mesh.jacobians(centre)[:, 0])
    size = flow.spaces.velocity_components
    # As the unknowns are scaled, a temperature's gradient is about the buoyancy frequency.
    shear, stratification = (_median(part, mesh) for part in np.split(gradients, [size], axis=1))

    viscous_speed = viscosity / mesh.width
    speed = flow.conditions.speed
    # A pressure or buoyancy may drive far more than a wall does.
    pushed = flow.conditions.load.any() or any(one.value for one in flow.conditions.integrals)
    if not speed or pushed or flow.conditions.thermal or flow.given is not None:
        speed = float(np.linalg.norm(nodal[:, :, :size], axis=2).max())
    diffusion = 4 * np.pi**2 * viscous_speed / mesh.width
    rate = max(shear / 2, stratification / 2, diffusion)
    if not flow.is_driven or speed < 1e-8 * viscous_speed:
        return Scales(mesh.width, viscous_speed, shear, rate)
    return Scales(mesh.width, speed, shear, rate)


def _median(gradients: Array, mesh: Mesh) -> float:
    """Of the cells' |gradient|, weighted by its square and their volumes."""
    sizes = np.sqrt((gradients**2).sum(axis=(1, 2)))
    order = np.argsort(sizes)
    dissipation = np.cumsum((sizes**2 * mesh.cell_volumes)[order])
    return float(sizes[order[np.searchsorted(dissipation, dissipation[-1] / 2)]])
