"""A steady flow's own scales, which make defaults and tolerances independent of units."""

from dataclasses import dataclass

import numpy as np

from stabcol.core.arrays import Array
from stabcol.flow.model import Flow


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
    shears = np.linalg.norm(local @ np.linalg.inv(mesh.jacobians(centre)[:, 0]), axis=(1, 2))
    order = np.argsort(shears)
    dissipation = np.cumsum((shears**2 * mesh.cell_volumes)[order])
    shear = float(shears[order[np.searchsorted(dissipation, dissipation[-1] / 2)]])

    viscous_speed = viscosity / mesh.width
    speed = flow.conditions.speed
    # A pressure may drive far more than a wall does.
    if not speed or flow.conditions.load.any() or any(i.value for i in flow.conditions.integrals):
        speed = flow.top_speed(velocity)
    diffusion = 4 * np.pi**2 * viscous_speed / mesh.width
    rate = max(shear / 2, diffusion)
    if not flow.is_driven or speed < 1e-8 * viscous_speed:
        return Scales(mesh.width, viscous_speed, shear, rate)
    return Scales(mesh.width, speed, shear, rate)
