"""One flow's discrete equations on one communicator (docs/method.md):

    Q ∂u/∂t + a(u; u, ·) + Bᵀp = f,    B u = g,

where a is the sum of the terms in physics/terms.py, and u has given values on the boundary.
"""

import copy
from dataclasses import replace
from functools import cached_property

from mpi4py import MPI

import numpy as np
import ufl

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.flow.boundaries import FLUX_IMBALANCE, NodeConditions
from stabcol.flow.compiler import assemble_vector, compile_form
from stabcol.flow.constraints import (
    Constraints,
    constraint_values,
    pressure_count,
    with_integral_rows,
)
from stabcol.flow.drive import is_driven
from stabcol.flow.integrals import with_exact_jumps
from stabcol.flow.operators import Operators
from stabcol.flow.spaces import Spaces
from stabcol.mesh.data import Mesh
from stabcol.parallel.linalg import Operator, apply_matrix, destroying, total
from stabcol.physics.statement import Physics


class Flow:
    """A flow's spaces, operators, constraints and data: all but its viscosity. Collective.

    `force` is a body force at the mesh's nodes. `Problem.flow` makes one for a config.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        mesh: Mesh,
        conditions: NodeConditions,
        force: Array | None,
        physics: Physics,
    ) -> None:
        self.comm, self.conditions = comm, conditions
        self.spaces = spaces = Spaces(comm, mesh, physics.fields)
        self.operators = Operators.of(spaces, physics)
        self.mass, divergence = self.operators.mass(), self.operators.divergence()
        with destroying(divergence):
            self.divergence_matrix = with_integral_rows(divergence, spaces, conditions)
        self.constraints = Constraints(spaces, conditions, self.divergence_matrix)
        if self.constraints.solenoidal_dimension < 4:
            raise InputError("The mesh is too coarse to carry a flow. Refine it.")
        self._drive(conditions, force)

    def _drive(self, conditions: NodeConditions, force: Array | None) -> None:
        """Sets the boundary values, the load f, the constraints' side g, and any given flow."""
        spaces, self.conditions = self.spaces, conditions
        self.constraint_values = constraint_values(spaces, conditions)  # g in B u = g
        values, load = spaces.widened(conditions.values), spaces.widened(conditions.load)
        forces = 0 * load if force is None else spaces.widened(force)
        self.boundary_velocity = self._balanced(spaces.vector(values))
        if thermal := conditions.thermal:
            values, scale = 0 * values, np.sqrt(thermal.weight)
            values[:, -1], load[:, -1] = scale * thermal.values, scale * thermal.load
            forces[:, -1] = scale * thermal.source
            self.boundary_velocity = self.boundary_velocity + spaces.vector(values)
        self.load = self.mass(spaces.vector(forces)) + spaces.vector(load)
        physics = self.operators.physics
        self.given, self.data_error, self.guess = (
            None if one is None else spaces.vector(one)
            for one in (physics.given, physics.data_error, physics.guess)
        )
        self.is_driven = bool(thermal) or (
            is_driven(spaces.mesh, conditions, force)
            if physics.given is None
            else bool(physics.given.any())
        )

    def driven_by(
        self, conditions: NodeConditions, force: Array | None, physics: Physics
    ) -> "Flow":
        """With other values in the same conditions and terms. It shares this flow's matrices."""
        flow = copy.copy(self)
        flow.operators = replace(self.operators, physics=physics)
        flow._drive(conditions, force)
        return flow

    def _balanced(self, velocity: Array) -> Array:
        """In a closed domain, boundary data whose discrete net flux is exactly zero."""
        if not self.conditions.enclosed:
            return velocity
        constant = np.ones(self.divergence_matrix.getLocalSize()[0])
        constant[pressure_count(self.spaces) :] = 0
        nodes = velocity.reshape(-1, self.spaces.components)
        areas = -self.gradient(constant).reshape(nodes.shape)
        if (masters := self.conditions.symmetries.masters) is not None:
            # What leaves at one end comes back.
            merged = np.zeros((len(masters), self.spaces.components))
            np.add.at(merged, masters, self.spaces.field(areas))
            own = masters[self.spaces.owned_nodes]
            areas = merged[own] / np.bincount(masters)[own, None]
        fluxes = np.vecdot(areas, nodes)
        local = [-fluxes[fluxes < 0].sum(), fluxes[fluxes > 0].sum()]
        local.append(np.linalg.norm(areas, axis=1) @ np.linalg.norm(nodes, axis=1))
        inflow, outflow, swept = total(self.comm, np.array(local))
        if abs(inflow - outflow) <= 1e-12 * swept:
            return velocity
        if abs(inflow - outflow) > FLUX_IMBALANCE * swept:
            raise InputError(
                f"boundaries: {inflow:.6g} flows in and {outflow:.6g} flows out of a closed "
                "domain, which an incompressible fluid cannot do. Make a boundary 'outflow', or "
                "balance the velocities."
            )
        # The least change, normal to the boundary and in proportion to the speed there.
        lengths = np.maximum(np.linalg.norm(areas, axis=1), np.finfo(float).tiny)
        change = areas * (np.linalg.norm(nodes, axis=1) / lengths)[:, None]
        return velocity + (inflow - outflow) / swept * change.ravel()

    def divergence(self, velocity: Array) -> Array:
        """B u."""
        return apply_matrix(self.divergence_matrix, velocity[None])[0]

    def continuity(self, velocity: Array) -> Array:
        """B u − g: the divergence, and by how much each fixed integral is missed."""
        return self.divergence(velocity) - self.constraint_values

    def gradient(self, pressure: Array) -> Array:
        """Bᵀ p."""
        return apply_matrix(self.divergence_matrix, pressure[None], transpose=True)[0]

    def norm(self, velocity: Array) -> float:
        """The L2 norm."""
        return self.mass.norm(velocity)

    def top_speed(self, velocity: Array) -> float:
        """The largest length of a node's unknowns, scalars included."""
        speeds = np.linalg.norm(velocity.reshape(-1, self.spaces.components), axis=1)
        return float(self.comm.allreduce(speeds.max(initial=0), MPI.MAX))

    def momentum(self, velocity: Array, viscosity: float) -> Array:
        """The steady equations' residual, less the pressure's gradient: a(u; u, ·) − f."""
        return self.operators.forces(velocity, viscosity).sum(axis=0) - self.load

    def jacobian(self, velocity: Array, viscosity: float) -> Operator:
        """A new F: the derivative of `momentum`."""
        return self.operators.jacobian(velocity, viscosity)

    def heat_fluxes(self, velocity: Array, viscosity: float) -> dict[str, float] | None:
        """What each wall conducts into this steady flow, if it was solved with a temperature."""
        if not (thermal := self.conditions.thermal) or self.given is not None:
            return None
        both = self.spaces.fields(np.array([velocity, self.momentum(velocity, viscosity)]))
        return thermal.heat_fluxes(self.spaces.mesh, *both[:, :, -1] / np.sqrt(thermal.weight))

    @cached_property
    def _vorticity_weights(self) -> Array:
        test = ufl.TestFunction(self.spaces.velocity)
        form = self.spaces.coordinates.integral(test[1].dx(0) - test[0].dx(1))
        return assemble_vector(compile_form(form))

    def mean_vorticity(self, velocity: Array) -> float:
        """ω = ∫ ∇×u; in 3D, its z component."""
        return float(total(self.comm, self._vorticity_weights @ velocity))

    def pressure_field(self, pressure: Array) -> Array:
        """At the mesh's nodes; in a closed domain, with a mean of zero."""
        pressure, multipliers = np.split(pressure, [pressure_count(self.spaces)])
        field = self.spaces.pressure_field(pressure)
        if integrals := self.conditions.integrals:
            multipliers = self.comm.bcast(multipliers, self.comm.size - 1)
            field = with_exact_jumps(field, integrals, multipliers, self.conditions.symmetries)
        if self.conditions.enclosed:
            weights = self.spaces.mesh.vertex_volumes
            field -= weights @ field[: len(weights)] / weights.sum()
        return field

    def destroy(self) -> None:
        for item in (self.mass, self.divergence_matrix, self.constraints):
            item.destroy()
