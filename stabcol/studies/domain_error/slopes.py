"""dλ/d ln L for motions of the far boundaries, from the adjoints of the mode and of the flow.

On the mesh moved by εV, with all fields carried along by the nodes, λ changes by

    −γ†ᵀ (F + λQ) γ  −  U†ᵀ R(U)

and the pressures' terms (see spectrum/derivatives.py). The first is the mode's part: what the
boundary reflects. The second is the steady flow's. Boundary values and forces are evaluated at the
moved nodes, and nothing is solved there.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stabcol.config import Config
from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.eigen.clusters import Branches
from stabcol.eigen.pencil import Pencil
from stabcol.families.family import Families, Family
from stabcol.families.kinds import Kind
from stabcol.flow.krylov import FactorCache
from stabcol.flow.model import Flow
from stabcol.flow.pressure import pressures_of
from stabcol.flow.steady import SteadyState, adjoint_state, steady_state
from stabcol.job.problem import Problem, spectrum_potential
from stabcol.parallel.linalg import destroying, total
from stabcol.perturbation.operators import Perturbation
from stabcol.studies.mesh_error.neighbour import flow_on
from stabcol.studies.spectrum.derivatives import ModeTerms, SteadyTerms

_STEP = 1e-6  # of ln L
_OFFSET = 1e-7  # times the rate: keeps the factors regular
_SHIFTS, _ITERATIONS, _SETTLED = 3, 15, 1e-8
_SAME_MODE = 0.25


@dataclass(frozen=True)
class Equations:
    """One flow's equations, to be posed on meshes with the same cells. Collective."""

    config: Config
    problem: Problem
    viscosity: float
    rate: float
    perturbed: bool = False  # whether the pencil holds spectrum.potential's N

    @contextmanager
    def moved(self, flow: Flow, displacement: Array) -> Iterator[Flow]:
        mesh = replace(flow.spaces.mesh, points=flow.spaces.mesh.points + displacement)
        with destroying(other := flow_on(flow.comm, self.config, self.problem, mesh)):
            yield other

    @contextmanager
    def pencil(self, flow: Flow, kind: Kind, velocity: Array) -> Iterator[tuple[Family, Pencil]]:
        with ExitStack() as stack:
            family = stack.enter_context(Families(flow).open(kind))
            pencil = stack.enter_context(family.pencil(velocity, self.viscosity, self.rate))
            if self.perturbed:
                problem = replace(self.problem, mesh=flow.spaces.mesh, conditions=flow.conditions)
                potential = spectrum_potential(self.config, problem)
                assert potential is not None
                perturbation = Perturbation(flow, self.config.perturbation.operator)
                stack.enter_context(destroying(perturbation))
                stack.enter_context(destroying(term := perturbation.matrix(potential, family)))
                pencil = pencil.plus(term)
            yield family, pencil


@dataclass(frozen=True)
class Lagrangian:
    """An eigenvalue with its mode, its steady flow and the adjoints of both. Collective."""

    equations: Equations
    flow: Flow
    kind: Kind
    mode: ModeTerms
    steady: SteadyTerms
    rest: Array  # what rounding leaves of the two parts on this mesh; short steps magnify it

    @classmethod
    def of(
        cls,
        equations: Equations,
        family: Family,
        pencil: Pencil,
        velocity: Array,
        first: Branches,
        *,
        adjoint: Array | None = None,
        factors: FactorCache | None = None,
    ) -> Self:
        """The field U† as `adjoint`, or the steady solve's `factors`, saves a factorisation."""
        flow, nu = family.flow, equations.viscosity
        gradient = family.flow_gradient(velocity, nu, first.right[0], first.left[0])
        if is_real := pencil.is_real and not first.values[0].imag:
            gradient = gradient.real.copy()
        forces = [-flow.momentum(velocity, nu)]
        if adjoint is not None:
            dual = flow.spaces.vector(adjoint.real if is_real else adjoint)
            with destroying(jacobian := flow.jacobian(velocity, nu)):
                forces.append(gradient - jacobian(dual, transpose=True))
        pressure, *multiplier = pressures_of(flow.constraints, np.array(forces))
        state = SteadyState(nu, velocity, pressure.real.copy(), 0.0)
        if adjoint is None:
            dual, *multiplier = adjoint_state(flow, state, gradient, factors=factors)
        steady = SteadyTerms.of(flow.spaces, state, dual, *multiplier)
        mode = ModeTerms.of(family, pencil, first, moving=True)
        rest = np.array([mode.change(family, pencil)[0, 0], steady.change(flow, nu)])
        return cls(equations, flow, family.kind, mode, steady, rest)

    def slope(self, displacement: Array) -> Array:
        """The mode's and the steady flow's parts of dλ/dε, for the mesh moved by ε times this."""
        equations = self.equations
        with (
            equations.moved(self.flow, _STEP * displacement) as flow,
            equations.pencil(flow, self.kind, self.steady.carried(flow)) as opened,
        ):
            parts = self.mode.change(*opened)[0, 0], self.steady.change(flow, equations.viscosity)
        return (np.array(parts) - self.rest) / _STEP

    def solved_again(self, displacement: Array) -> tuple[complex, complex]:
        """The change in λ once the mesh is moved by all of this, and the slope there.

        It takes two factorisations or more. Raises SolverError if the flow or the mode is lost.
        """
        equations = self.equations
        with equations.moved(self.flow, displacement) as flow, destroying(factors := FactorCache()):
            start = equations.viscosity, self.steady.carried(flow)
            velocity = steady_state(flow, start[0], start=start, factors=factors).velocity
            with equations.pencil(flow, self.kind, velocity) as (family, pencil):
                first = self._continued(family, pencil)
                there = self.of(equations, family, pencil, velocity, first, factors=factors)
            change = first.values[0] - self.mode.values[0]
            return complex(change), complex(there.slope(displacement).sum())

    def _continued(self, family: Family, pencil: Pencil) -> Branches:
        """This eigenvalue on a stretched mesh, by two-sided inverse iteration.

        The cosine between the modes cannot tell that it is the same one, since a wave's crests
        move with the cells. The product (γ₀†ᵀQγ)(γ†ᵀQγ₀) weighs the wavemaker alone.
        """
        olds = [family.spaces.vector(one[0]) for one in (self.mode.right, self.mode.left)]
        (right, left), value = olds, complex(self.mode.values[0])

        def product(one: Array, other: Array) -> complex:
            return total(pencil.comm, one @ pencil.mass(other))

        for _ in range(_SHIFTS):
            with destroying(solver := pencil.factorised(value + _OFFSET * pencil.rate)):
                for _ in range(_ITERATIONS):
                    last, right = right, solver.solve(pencil.mass(right))
                    left = solver.solve(pencil.mass(left), transpose=True)
                    right = right / pencil.mass.norm(right)
                    left = left / product(left, right)
                    if settled := pencil.mass.norm(last - product(left, last) * right) < _SETTLED:
                        break
            value = -complex(total(pencil.comm, left @ pencil.apply(right)))
            if settled and abs(product(olds[1], right) * product(left, olds[0])) > _SAME_MODE:
                return Branches(np.array([value]), right[None], left[None])[:]
        raise SolverError("the mode is lost on the stretched mesh")
