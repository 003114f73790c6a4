"""The amplitude equation of one neutral mode q, by expansion to third order.

The disturbance obeys  Q ∂u/∂t + F u + ½ H(u, u) + Bᵀp = 0.  Let q go like exp(iks + iωt), and let
its adjoint have q†ᵀ Q q = 1. With u = A q + c.c. + |A|² u₀ + (A² u₂ + c.c.),

    F(0) u₀ = −H(q, q̄),    (F(2k) + 2iω Q) u₂ = −½ H(q, q),    g = −q†ᵀ [H(q, u₀) + H(q̄, u₂)]

in dA/dt = λA + g|A|²A. Both u₀ and u₂ are symmetric about every mirror, whatever q is.

A real mode has u = A q + A² u₂ and dA/dt = λA + aA² + gA³, with

    a = −½ q†ᵀ H(q, q),    F u₂ = −½ H(q, q) − a Q q,    q†ᵀ Q u₂ = 0,    g = −q†ᵀ H(q, u₂).

Where the flow cannot tell s from −s, a travelling wave has a twin B q′ that goes the other way. It
adds h|B|²A, with h = −q†ᵀ [H(q, u₀′) + H(q′, u₋) + H(q̄′, u₊)], where u₋ and u₊ answer H(q, q̄′) and
H(q, q′). A standing wave has |A| = |B|, and so the coefficient g + h.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.eigen.pencil import Pencil
from stabcol.families.family import Families, Family
from stabcol.families.kinds import PARITIES, Kind, conditions_for
from stabcol.flow.constraints import Constraints, with_integral_rows
from stabcol.flow.integrals import Integral, moments
from stabcol.flow.interaction import Interaction, Wave
from stabcol.flow.model import Flow
from stabcol.flow.saddle import SaddleSolver
from stabcol.parallel.linalg import destroying, norms, total

_STEPS = 5  # of inverse iteration, to tell how near the nearest eigenvalue is
_ROUNDING = 1e-7  # of a sum's terms


class DegenerateError(SolverError):
    """One mode's amplitude does not describe this onset. The message completes "as …"."""


@dataclass(frozen=True)
class Coefficients:
    """For a mode of unit norm on the mesh."""

    cubic: complex
    parts: float  # the sum of the moduli of each node's share in it, since those may cancel
    standing: complex | None = None
    quadratic: float = 0.0


@dataclass(frozen=True)
class Expansion:
    """About one steady flow. Collective; it holds one set of factors at a time.

    An eigenvalue within `width` of the mode's makes it double, and of a harmonic's, resonant.
    """

    families: Families
    velocity: Array
    viscosity: float
    rate: float
    width: float

    def __call__(
        self, family: Family, pencil: Pencil, frequency: float, mode: Array, adjoint: Array,
        solver: SaddleSolver, offset: float,
    ) -> Coefficients:  # fmt: skip
        """`solver` is factorised at the eigenvalue plus `offset`, and is destroyed."""
        k, comm = family.kind.wavenumber, pencil.comm
        self._check_simple(pencil, frequency, mode, adjoint, solver)
        interact = Interaction(family.operators, self.viscosity, has_waves=bool(k))
        q, left = Wave(interact.phases * mode, k, frequency), adjoint / interact.phases

        parts: list[float] = []

        def share(one: Wave, other: Wave) -> complex:
            nodes = (left * interact(one, other).vector).reshape(-1, family.spaces.components)
            shares = -nodes.sum(axis=1)
            parts.append(total(comm, np.abs(shares).sum()))
            return complex(total(comm, shares.sum()))

        def answer(one: Wave, other: Wave) -> Wave:
            return self._response(interact(one, other), interact.phases, family)

        if not k and not frequency:
            force = interact(q, q).vector.real
            if family.kind.is_plain:
                a, change = _beside(pencil, solver, offset, mode.real, adjoint.real, -force / 2)
            else:
                solver.destroy()
                a, change = 0.0, self._response(Wave(force / 2, 0, 0), 1, family).vector
            g: complex = share(q, Wave(change, 0, 0)).real
            return Coefficients(g, sum(parts), quadratic=a)

        solver.destroy()
        mean = answer(q, q.conjugate())
        second = answer(q, replace(q, vector=q.vector / 2))
        g = share(q, mean) + share(q.conjugate(), second)
        if not (k and frequency and pencil.is_real):
            return Coefficients(g, sum(parts))
        twin = Wave(interact.phases * mode.conj(), k, -frequency)
        mirrored = replace(mean, vector=mean.vector * interact.phases**2)
        cross = (
            share(q, mirrored),
            share(twin, answer(q, twin.conjugate())),
            share(twin.conjugate(), answer(q, twin)),
        )
        return Coefficients(g, sum(parts), g + sum(cross))

    def _check_simple(
        self, pencil: Pencil, frequency: float, mode: Array, adjoint: Array, solver: SaddleSolver
    ) -> None:
        start = pencil.random(1, 0)[0]
        if _distance(pencil, solver, start, (mode, adjoint)) < self.width:
            raise DegenerateError(
                "the eigenvalue is double, or nearly so, and one number cannot describe how its "
                "modes mix. If a symmetry is the cause, a `mirror` keeps one of them"
            )
        if frequency and not pencil.is_real:  # Then no conjugate stands for the opposite wave.
            solver.destroy()
            with destroying(opposite := pencil.factorised(self.width / 100 - 1j * frequency)):
                if _distance(pencil, opposite, start) < self.width:
                    raise DegenerateError(
                        "the eigenvalue is double: a wave that travels the other way is neutral too"
                    )

    def _response(self, force: Wave, phases: Array | int, source: Family) -> Wave:
        """u with (F + iωQ) u = −force, among the symmetric disturbances of its wavenumber."""
        k, flow, size = force.wavenumber, self.families.flow, source.spaces.components
        side = -force.vector / (phases if k else 1)
        if not k and not force.frequency:
            side = side.real
        # On a plane mesh, the flow's own unknowns may lack the spanwise velocity.
        lacks = not k and size > flow.spaces.components
        spanwise = lacks and norms(flow.comm, side[2::size]) > _ROUNDING * norms(flow.comm, side)
        if lacks and not spanwise:
            side = np.delete(side.reshape(-1, size), 2, axis=1).ravel()
        kind = Kind(k, (PARITIES[0],) * len(source.kind.parity))
        with (
            _with_spanwise_velocity(flow, kind) if spanwise else self.families.open(kind) as family,
            family.pencil(self.velocity, self.viscosity, self.rate) as pencil,
            destroying(solver := pencil.factorised(1j * force.frequency or 0.0)),
        ):
            found = solver.solve(side)
            if family.norm(found) and not _distance(pencil, solver, found) > self.width:
                name = "second harmonic" if k or force.frequency else "mean flow's change"
                raise DegenerateError(f"the {name} is in resonance with another mode")
        if lacks and not spanwise:
            found = np.insert(found.reshape(-1, size - 1), 2, 0, axis=1).ravel()
        return replace(force, vector=found * (phases if k else 1))


def _beside(
    pencil: Pencil, solver: SaddleSolver, offset: float, mode: Array, adjoint: Array, force: Array
) -> tuple[float, Array]:
    """A force's part along a real mode, and the rest's response, which has no part along it."""
    along, sizes = total(pencil.comm, np.array([adjoint @ force, np.abs(adjoint * force).sum()]))
    rest, found = force - along * pencil.mass(mode), 0 * mode
    for _ in range(3):  # Each step takes away more of the offset's effect.
        found = solver.solve(rest + offset * pencil.mass(found)).real
        found -= total(pencil.comm, adjoint @ pencil.mass(found)) * mode
    return float(along * (abs(along) > _ROUNDING * sizes)), found


def _distance(
    pencil: Pencil, solver: SaddleSolver, vector: Array, known: tuple[Array, Array] | None = None
) -> float:
    """About how far the solver's shift is from an eigenvalue, other than a `known` mode's."""
    for _ in range(_STEPS):
        vector = solver.solve(pencil.mass(vector / pencil.mass.norm(vector)))
        if known:
            vector = vector - total(pencil.comm, known[1] @ pencil.mass(vector)) * known[0]
    return 1 / pencil.mass.norm(vector)


@contextmanager
def _with_spanwise_velocity(flow: Flow, kind: Kind) -> Iterator[Family]:
    """The family of k = 0 with three components. No mean pressure gradient acts along z."""
    family, steady, mesh = Family(flow, kind), flow.conditions, flow.spaces.mesh
    family.operators = flow.operators.for_waves()
    family.spaces = spaces = family.operators.spaces
    family.mass = replace(flow.mass, copies=spaces.components)
    held = [replace(one, weights=np.insert(one.weights, 2, 0, axis=1)) for one in steady.integrals]
    is_damped = "sponge" in flow.operators.physics.coefficients
    if steady.enclosed and not steady.third_held.any() and not is_damped:  # Its momentum stays 0.
        along = moments(mesh, np.tile([0.0, 0.0, 1.0], (len(mesh.points), 1)))
        held.append(Integral(along / mesh.extent, 0.0, np.zeros(2)))
    waves = conditions_for(replace(kind, wavenumber=1), steady, mesh)
    family.conditions = replace(waves, enclosed=steady.enclosed, integrals=tuple(held))
    with (
        destroying(rows := family.operators.divergence()),
        destroying(divergence := with_integral_rows(rows, spaces, family.conditions)),
    ):
        family.constraints = Constraints(spaces, family.conditions, divergence)
    with destroying(family.constraints):
        yield family
