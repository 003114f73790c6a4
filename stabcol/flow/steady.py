"""The steady state, stable or not: continuation from Stokes flow, or from a nearby flow.

From Stokes flow the nonlinear terms fade in. From a nearby flow, 1/ν moves to its new value.
A nearby flow may also have other boundary values, and leave a residual here. Both fade out on the
way, so the path begins at that very flow. A user's first guess is such a flow, and a given flow
is its own steady state, whatever residual it leaves.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.flow.krylov import FactorCache, Linearised
from stabcol.flow.model import Flow
from stabcol.flow.newton import Newton, Stage
from stabcol.flow.saddle import SaddleSolver
from stabcol.flow.singular import balanced, hold, pin_at
from stabcol.parallel.linalg import by_parts, destroying, norms

# Newton's last step at a stage, relative to the top speed; and how fast its steps must shrink.
_ON_THE_WAY = {False: 3e-2, True: 1e-4}
_CONTRACTION = {False: 1.0, True: 0.5}
_NEARLY_SOLVED = 1e-7  # Newton's method fails from such a residual only at a singular point
_SMALLEST_ADVANCE = 1e-3
_CAREFUL_ADVANCE = 0.3  # straight from Stokes flow, Newton's method may reach any branch
_MOST_STAGES = 200
_ADJOINT_RESIDUAL = 1e-7


@dataclass(frozen=True)
class SteadyState:
    viscosity: float
    velocity: Array
    pressure: Array
    residual: float  # relative to the terms of the momentum equation


class NoSteadyStateError(SolverError):
    """The continuation stopped after this `share` of its way, at the `last` state."""

    def __init__(self, message: str, share: float = 0.0, last: SteadyState | None = None) -> None:
        super().__init__(message)
        self.share, self.last = share, last


def steady_state(
    flow: Flow,
    viscosity: float,
    *,
    start: tuple[float, Array] | None = None,
    factors: FactorCache | None = None,
    careful: bool = False,
    stages: int = _MOST_STAGES,
    report: Callable[[str], None] = lambda _: None,
) -> SteadyState:
    """Continue from Stokes flow, or from `start`: a viscosity and its velocity. Collective.

    That velocity may belong to other boundary data, or to the same mesh slightly moved. `factors`
    carry a factorisation from one solve to the next. A `careful` solve takes shorter stages, so as
    to stop at a fold rather than leap over it. It gives up after so many `stages`.
    """
    if flow.given is not None:
        return _as_given(flow, flow.given, viscosity)
    if start is None and flow.guess is not None:
        start = viscosity, flow.guess
    own = FactorCache()
    newton = Newton(flow, viscosity, factors or own)
    with destroying(newton, own):
        state, first, length = _begin(newton, start)
        last = Stage(1, flow.boundary_velocity, contraction=_CONTRACTION[careful])
        reached, advance, slope = 0.0, 1.0, 0 * state
        passed, longest = first, _CAREFUL_ADVANCE if careful and start is None else 1.0
        for _ in range(stages):
            advance = min(advance, longest)
            goal = 1.0 if advance >= 0.8 * (1 - reached) else reached + advance
            stage = last if goal == 1 else _between(first, last, goal, _ON_THE_WAY[careful])
            found = newton.solve(state + (goal - reached) * slope, stage)
            if found is None:
                advance = (goal - reached) / 3
                stuck = advance * length < _SMALLEST_ADVANCE * max(passed.weights[1], 1e-3)
                if goal == 1 and (newton.best[0] < _NEARLY_SOLVED or (stuck and not careful)):
                    pin = pin_at(newton, newton.best[1])
                    if held := balanced(newton, pin, hold(newton, pin, 0)):
                        return SteadyState(viscosity, *newton.unpack(held.state), held.residual)
                if stuck:
                    break
                continue
            if goal == 1:
                return SteadyState(viscosity, *newton.unpack(found), newton.residual)
            report(f"steady state: {goal:.0%} of the way")
            slope = (found - state) / (goal - reached)
            advance = (goal - reached) * (2 if newton.steps <= 3 + careful else 1)
            reached, state, passed = goal, found, stage
    theta = passed.weights[1]
    got = f"as far as 1/ν = {theta / viscosity:.6g}"
    if first.weights[1] == 1 or (start is None and not flow.operators.is_similar):
        got = f"{reached:.0%} of the way from the flow that it began with"
    raise NoSteadyStateError(
        f"Newton's method found no steady state at 1/ν = {1 / viscosity:.6g}. The continuation "
        f"got {got}. The branch may fold there, which `stabcol critical` can tell, or the mesh "
        "may be too coarse: refine it, or raise the viscosity.",
        reached,
        SteadyState(viscosity / (theta or 1), *newton.unpack(state, passed), np.inf),
    )


def _as_given(flow: Flow, velocity: Array, viscosity: float) -> SteadyState:
    """With the pressure that keeps its acceleration solenoidal, and the force that is left."""
    terms = np.array([*flow.operators.forces(velocity, viscosity), -flow.load])
    with destroying(solver := SaddleSolver(flow.constraints, "projection_")):
        solver.factorise([(1, flow.mass)])
        pressure = solver.solve_with_pressure(-terms.sum(axis=0))[1]
    terms = flow.constraints.free_part(np.array([*terms, flow.gradient(pressure)]))
    left, *sizes = norms(flow.comm, np.array([terms.sum(axis=0), *terms]))
    # Where each term vanishes by itself, as in Couette flow, all are rounding errors.
    speed, width = flow.top_speed(velocity), flow.spaces.mesh.width
    least = 1e-4 * norms(flow.comm, flow.mass(velocity)) * (speed + viscosity / width) / width
    return SteadyState(viscosity, velocity, pressure, float(left / (max(sum(sizes), least) or 1)))


def adjoint_state(
    flow: Flow, state: SteadyState, force: Array, *, factors: FactorCache | None = None
) -> tuple[Array, Array]:
    """(v, q) with Fᵀv + Bᵀq = force and B v = 0, for the Jacobian F at `state`. Collective.

    The force may be complex, and v is zero where the boundary fixes the velocity. The `factors` of
    the steady solve save a factorisation.
    """
    own = FactorCache()
    linear = Linearised(flow, state.viscosity, factors or own)

    def solve(part: Array) -> Array:
        side = linear.pack(part, 0 * state.pressure)
        found = linear.solve(side, _ADJOINT_RESIDUAL / 1e4)
        left, whole = norms(
            flow.comm, np.array([linear.apply(found) - side, side])[:, : linear.free]
        )
        if not left <= _ADJOINT_RESIDUAL * whole:
            raise SolverError(
                f"The steady flow's adjoint at 1/ν = {1 / state.viscosity:.6g} has the residual "
                f"{left / whole:.1e}. The flow is at a fold or a pitchfork: change the viscosity."
            )
        return found

    with destroying(linear, own):
        linear.move_to(state.velocity)
        linear.transposed = True
        found = by_parts(lambda parts: np.array([solve(part) for part in parts]), force[None])
        return linear.unpack(found[0])


def _begin(newton: Newton, start: tuple[float, Array] | None) -> tuple[Array, Stage, float]:
    """The first state, the problem that it solves, and how far that is from the flow's own."""
    flow, linear = newton.flow, newton.linear
    if start is None:
        return newton.stokes(), Stage(0, flow.boundary_velocity), 1.0
    theta, velocity = newton.viscosity / start[0], start[1]
    state = linear.pack(velocity - flow.boundary_velocity, 0 * flow.divergence(velocity))
    first = Stage(1, velocity - linear.unpack(state)[0], fluidity=theta)
    if not linear.factors.solver:
        linear.move_to(velocity)
    # Without a pressure, its gradient would swamp the residual.
    correction = linear.roughly(newton.defect(state, first))
    state[linear.free :] -= correction[linear.free :]
    misfits = first.lift - flow.boundary_velocity, linear.unpack(correction)[0]
    misfit = sum(map(flow.top_speed, misfits)) / (flow.top_speed(velocity) or np.inf)
    return state, replace(first, excess=newton.defect(state, first)), abs(1 - theta) + misfit


def _between(first: Stage, last: Stage, share: float, tolerance: float) -> Stage:
    inertia, fluidity = (one + share * (1 - one) for one in (first.inertia, first.fluidity))
    lift = first.lift + share * (last.lift - first.lift)
    return Stage(inertia, lift, (1 - share) * first.excess, tolerance, last.contraction, fluidity)
