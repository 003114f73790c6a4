"""One family of disturbances of a steady flow, and all the families of that flow."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
from petsc4py import PETSc

from stabcol.core.arrays import Array
from stabcol.eigen.pencil import Pencil
from stabcol.families.kinds import Kind, conditions_for, parities
from stabcol.flow.constraints import Constraints, pressure_count, with_integral_rows
from stabcol.flow.model import Flow
from stabcol.flow.ordering import Analysis
from stabcol.parallel.linalg import destroying

PLAIN = Kind()


class Family:
    """A pencil, its inner product and its constraints. Collective.

    By default the disturbances have the steady flow's own components and boundary conditions.
    `Families.open` makes the others.
    """

    def __init__(self, flow: Flow, kind: Kind = PLAIN, analysis: Analysis | None = None) -> None:
        self.flow, self.kind, self._analysis = flow, kind, analysis or Analysis()
        self.operators = flow.operators.for_waves() if kind.wavenumber else flow.operators
        self.spaces = self.operators.spaces
        self.mass = replace(flow.mass, copies=self.spaces.components)
        self.conditions, self.constraints = flow.conditions, flow.constraints
        if not kind.is_plain:
            self.conditions = conditions_for(kind, flow.conditions, self.spaces.mesh)
            with destroying(divergence := self.divergence()):
                self.constraints = Constraints(self.spaces, self.conditions, divergence)

    def divergence(self) -> PETSc.Mat:
        """A new B, on all velocities and pressures."""
        if k := self.kind.wavenumber:
            return self.operators.divergence(k)
        return with_integral_rows(self.flow.divergence_matrix, self.spaces, self.conditions)

    @contextmanager
    def pencil(self, velocity: Array, viscosity: float, rate: float) -> Iterator[Pencil]:
        """The flow linearised about this steady velocity."""
        parts = self.operators.jacobian_parts(velocity, viscosity, self.kind.wavenumber)
        with destroying(*parts):
            yield Pencil(
                (parts[0],), self.mass, self.constraints, self.spaces.labels,
                max(rate, self._wave_rate(velocity, viscosity)),
                imaginary=tuple(parts[1:]), analysis=self._analysis,
                dissipation=partial(self.operators.dissipation, viscosity),
            )  # fmt: skip

    def _wave_rate(self, velocity: Array, viscosity: float) -> float:
        """How fast viscosity damps this wave, or half as fast as the flow carries it past."""
        k, flow, mesh = self.kind.wavenumber, self.flow, self.spaces.mesh
        if not k:
            return 0.0
        lengths = mesh.points[:, 1] if mesh.axisymmetric else np.ones(len(mesh.points))
        rate = viscosity * (k / lengths.max()) ** 2
        if flow.spaces.has_third_velocity(velocity):
            nodes = flow.spaces.owned_nodes
            off_axis = ~np.isin(nodes, flow.conditions.symmetries.axis)
            speeds = np.abs(velocity[2 :: flow.spaces.components])[off_axis]
            fastest = (speeds / lengths[nodes[off_axis]]).max(initial=0)
            rate = max(rate, k * max(flow.comm.allgather(fastest)) / 2)
        return float(rate)

    def flow_gradient(
        self, velocity: Array, viscosity: float, mode: Array, adjoint: Array
    ) -> Array:
        """g with δλ = g·δU for a small change of this steady velocity, if adjointᵀ Q mode = 1."""
        k = self.kind.wavenumber
        return -self.operators.second_derivative(velocity, viscosity, k, adjoint, mode)

    def norm(self, velocity: Array) -> float:
        """The L2 norm."""
        return self.mass.norm(velocity)

    def pressure_field(self, pressure: Array) -> Array:
        """A mode's pressure at the mesh's nodes."""
        if self.kind.is_plain:
            return self.flow.pressure_field(pressure)
        return self.spaces.pressure_field(pressure[: pressure_count(self.spaces)])

    def destroy(self) -> None:
        if not self.kind.is_plain:
            self.constraints.destroy()


class Families:
    """Keeps what a flow's families share. Each is made only while it is open. Collective."""

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self.parities = parities(flow.conditions.symmetries.mirrors)
        self._analyses: dict[object, Analysis] = defaultdict(Analysis)

    @contextmanager
    def open(self, kind: Kind) -> Iterator[Family]:
        on_axis = kind.wavenumber == 1 and self.flow.spaces.mesh.axisymmetric
        analysis = self._analyses[kind.odd, bool(kind.wavenumber), on_axis]
        family = Family(self.flow, kind, analysis)
        with destroying(family):
            yield family
