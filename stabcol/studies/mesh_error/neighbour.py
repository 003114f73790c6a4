"""The same flow on a neighbouring mesh: one that is split, or one whose walls are bent."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from mpi4py import MPI

from stabcol.config import Config
from stabcol.core.arrays import Array
from stabcol.families.family import Families
from stabcol.flow.krylov import FactorCache, factorisation_price
from stabcol.flow.model import Flow
from stabcol.flow.saddle import SaddleSolver
from stabcol.flow.steady import steady_state
from stabcol.job.assignment import assignments
from stabcol.job.physics import equations_on
from stabcol.job.problem import Problem
from stabcol.job.symmetries import find_symmetries
from stabcol.mesh.data import Mesh
from stabcol.parallel.linalg import destroying

_SETTLED = 1e-4  # the last step, over the first
_ROUNDING = 1e-11  # a step, over the flow


@dataclass(frozen=True)
class Neighbour:
    """A steady flow on the other mesh, with its factors. Vectors are this rank's shares."""

    flow: Flow
    families: Families
    viscosity: float
    carried: Array  # the first mesh's steady velocity
    velocity: Array
    pressure: Array
    solver: SaddleSolver  # of the Jacobian at a velocity near these two


@contextmanager
def neighbour(
    comm: MPI.Comm, config: Config, problem: Problem, mesh: Mesh, viscosity: float, start: Array
) -> Iterator[Neighbour]:
    """The steady flow on `mesh`, from the field `start` at its nodes. Collective."""
    flow = flow_on(comm, config, problem, mesh)
    families, factors = Families(flow), FactorCache()
    with destroying(factors, flow):
        carried = flow.spaces.vector(start)
        velocity, pressure = _settle(flow, viscosity, carried, factors)
        assert factors.solver
        yield Neighbour(flow, families, viscosity, carried, velocity, pressure, factors.solver)


def flow_on(comm: MPI.Comm, config: Config, problem: Problem, mesh: Mesh) -> Flow:
    """The problem's equations on another mesh with the same groups. The caller destroys it."""
    pairs = zip(assignments(mesh, problem.chosen), problem.parts, strict=True)
    parts = [(part, condition) for (part, _), (_, condition) in pairs]
    symmetries = find_symmetries(mesh, parts, problem.chosen)
    solved = equations_on(mesh, problem.pinned(config), parts, symmetries)[1]
    return Flow(comm, mesh, solved.conditions, solved.force, solved.physics)


def _settle(
    flow: Flow, viscosity: float, carried: Array, factors: FactorCache
) -> tuple[Array, Array]:
    """The chord method: so near a solution, one Jacobian serves every step."""
    velocity = flow.constraints.free_part(carried) + flow.boundary_velocity
    velocity = velocity if flow.given is None else flow.given
    jacobian = flow.jacobian(velocity, viscosity)
    with destroying(jacobian):
        factors.adopt(flow)
        factors.renew(flow, jacobian, velocity / viscosity)
    assert factors.solver
    if flow.given is not None:
        return velocity, 0 * flow.divergence(velocity)
    lengths: list[float] = []
    # Steps that shrink more slowly cost more than Newton's method with new factors.
    contraction = _SETTLED ** (1 / factorisation_price(flow))
    while len(lengths) < 2 or lengths[-1] < contraction * lengths[-2]:
        step, pressure = factors.solver.solve_with_pressure(
            -flow.momentum(velocity, viscosity), -flow.continuity(velocity)
        )
        velocity = velocity + step
        lengths.append(flow.norm(step))
        if lengths[-1] <= _SETTLED * lengths[0] + _ROUNDING * flow.norm(velocity):
            return velocity, pressure
    state = steady_state(flow, viscosity, start=(viscosity, carried), factors=factors)
    return state.velocity, state.pressure
