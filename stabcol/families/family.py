"""One family of disturbances of a steady flow, and all the families of that flow."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from stabcol.core.arrays import Array
from stabcol.eigen.pencil import Pencil
from stabcol.families.kinds import Kind, conditions_for, parities
from stabcol.families.waves import Waves
from stabcol.flow.constraints import Constraints, pressure_count, with_integral_rows
from stabcol.flow.model import Flow
from stabcol.flow.ordering import Analysis
from stabcol.parallel.linalg import Operator, destroying, total

PLAIN = Kind()


class Family:
    """A pencil, its inner product and its constraints. Collective.

    By default the disturbances have the steady flow's own components and boundary conditions.
    `Families.open` makes the others.
    """

    def __init__(
        self,
        flow: Flow,
        kind: Kind = PLAIN,
        waves: Waves | None = None,
        analysis: Analysis | None = None,
    ) -> None:
        self.flow, self.kind = flow, kind
        self._waves, self._analysis = waves, analysis or Analysis()
        self.spaces, self.mass = (waves or flow).spaces, (waves or flow).mass
        self.conditions, self.constraints = flow.conditions, flow.constraints
        if not kind.is_plain:
            self.conditions = conditions_for(kind, flow.conditions, self.spaces.mesh)
            with destroying(divergence := self.divergence()):
                self.constraints = Constraints(self.spaces, self.conditions, divergence)

    def divergence(self) -> PETSc.Mat:
        """A new B, on all velocities and pressures."""
        if self._waves:
            return self._waves.divergence(self.kind.wavenumber)
        return with_integral_rows(self.flow.divergence_matrix, self.spaces, self.conditions)

    @contextmanager
    def pencil(self, velocity: Array, viscosity: float, rate: float) -> Iterator[Pencil]:
        """The flow linearised about this steady velocity."""
        k, mesh = self.kind.wavenumber, self.spaces.mesh
        if self._waves:
            parts = self._waves.operators(velocity, viscosity, k)
            # Swirl carries a wave past at k Ω, and viscosity damps short waves.
            along = k / mesh.points[:, 1].max() if mesh.axisymmetric else k
            rate = max(rate, k * self._waves.turning_rate(velocity) / 2, viscosity * along**2)
        else:
            parts = [self.flow.jacobian(velocity, viscosity)]
        laplacian = self.flow.laplacian
        if laplacian.copies > 1:  # A wave has a third component.
            laplacian = replace(laplacian, copies=self.spaces.components)
        with destroying(*parts):
            yield Pencil(
                (parts[0],), self.mass, self.constraints, self.spaces.labels, rate,
                imaginary=tuple(parts[1:]), analysis=self._analysis,
                dissipation=((viscosity, laplacian),),
            )  # fmt: skip

    def advection(self, wind: Array) -> Operator:
        """A new operator: what a steady velocity without swirl adds to F."""
        return self._waves.meridional(wind, 0) if self._waves else self.flow.jacobian(wind, 0)

    def norm(self, velocity: Array) -> float:
        """The L2 norm."""
        return float(np.sqrt(total(self.flow.comm, np.vdot(velocity, self.mass(velocity)).real)))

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
        self._waves: Waves | None = None
        self._analyses: dict[object, Analysis] = defaultdict(Analysis)

    @contextmanager
    def open(self, kind: Kind) -> Iterator[Family]:
        if kind.wavenumber and self._waves is None:
            self._waves = Waves(self.flow)
        on_axis = kind.wavenumber == 1 and self.flow.spaces.mesh.axisymmetric
        analysis = self._analyses[kind.odd, bool(kind.wavenumber), on_axis]
        family = Family(self.flow, kind, self._waves if kind.wavenumber else None, analysis)
        with destroying(family):
            yield family

    def destroy(self) -> None:
        if self._waves:
            self._waves.destroy()
