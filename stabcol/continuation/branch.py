"""Continuation of a steady flow in one parameter, and the fold at which its branch ends.

Each step starts from a secant's prediction, and counts only if Newton's method contracts at once
and ends near that prediction. Otherwise it might have reached another branch.

At a fold, the neutral mode's amplitude a is held by a force g(a) of fixed shape (flow/singular.py).
The extremum of g exists on both sides of the fold, and passes smoothly through zero there, so the
secant method finds it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stabcol.core.arrays import Array
from stabcol.flow.krylov import FactorCache
from stabcol.flow.model import Flow
from stabcol.flow.newton import Newton
from stabcol.flow.singular import BALANCED, Held, Pin, hold, pin_at
from stabcol.flow.steady import NoSteadyStateError, SteadyState, steady_state
from stabcol.parallel.linalg import destroying

type Flows = Callable[[float], tuple[Flow, float]]  # the flow and its viscosity at a parameter

# Relative to the parameter.
_FIRST_STEP = 4e-3  # with no secant yet, nothing checks it
_LONGEST_STEP = 0.3
_SHORTEST_STEP = 5e-4
_TANGENT_STEP = 1e-5  # a shorter one would make a secant of rounding errors
_HARMLESS = 1e-3  # a correction, relative to the top speed
_AT_REST = 1e-2  # a Reynolds number

_FOLD_FIRST_STEP = 1e-3  # relative to the parameter, or to the top speed
_FURTHEST = 0.1
_STRIDE = 0.03
_SETTLED = 1e-8
_MOST_STEPS = 15


@dataclass(frozen=True)
class ContinuationPoint:
    """A steady flow, as fields at all nodes."""

    parameter: float
    velocity: Array
    pressure: Array
    residual: float
    tangent: Array | None = None  # d velocity/d parameter

    @classmethod
    def of(
        cls, parameter: float, flow: Flow, state: SteadyState, tangent: Array | None = None
    ) -> "ContinuationPoint":
        velocity, pressure = flow.spaces.field(state.velocity), flow.pressure_field(state.pressure)
        return cls(parameter, velocity, pressure, state.residual, tangent)


def walk(
    flows: Flows, start: ContinuationPoint, goal: float, unit: float, factors: FactorCache
) -> ContinuationPoint:
    """The flow at `goal`, or else the last one before the branch ends. Collective.

    Steps are relative to `unit`. They grow while they succeed, and shrink when one fails.
    """
    here = start
    length = unit * (_FIRST_STEP if start.tangent is None else _LONGEST_STEP)
    while here.parameter != goal:
        left = goal - here.parameter
        aim = goal if abs(left) < 1.2 * length else here.parameter + float(np.sign(left)) * length
        step = abs(aim - here.parameter)
        if found := _step(flows, here, aim, unit, factors):
            length = min(step * (8 if here.tangent is None else 1.5), _LONGEST_STEP * unit)
            here = found
        elif step < _SHORTEST_STEP * unit:
            break
        else:
            length = step / 3
    return here


def _step(
    flows: Flows, here: ContinuationPoint, aim: float, unit: float, factors: FactorCache
) -> ContinuationPoint | None:
    """The flow at `aim`, if Newton's method finds it near the prediction."""
    flow, viscosity = flows(aim)
    step = aim - here.parameter
    change = 0 * here.velocity if here.tangent is None else step * here.tangent
    guess = flow.spaces.vector(here.velocity + change)
    try:
        state = steady_state(
            flow, viscosity, start=(viscosity, guess), factors=factors, careful=True, stages=1
        )
    except NoSteadyStateError:
        return None
    if here.tangent is not None:
        # A fluid at rest has no speed but rounding errors, and its branch goes on all the same.
        speed = max(flow.top_speed(state.velocity), _AT_REST * viscosity / flow.spaces.mesh.width)
        allowed = np.abs(change).max() / 3 + _HARMLESS * speed
        if flow.top_speed(state.velocity - guess) > allowed:
            return None
    tangent = here.tangent
    if abs(step) > _TANGENT_STEP * unit:
        tangent = (flow.spaces.field(state.velocity) - here.velocity) / step
    return ContinuationPoint.of(aim, flow, state, tangent)


def fold_near(
    flows: Flows, last: ContinuationPoint, unit: float, factors: FactorCache
) -> tuple[ContinuationPoint, float] | None:
    """The fold beside this flow, and what is left of its zero eigenvalue. Collective."""
    point, aim = last, last.parameter
    pin: Pin | None = None
    before: tuple[float, float] | None = None
    for _ in range(_MOST_STEPS):
        flow, viscosity = flows(aim)
        newton = Newton(flow, viscosity, factors)
        with destroying(newton):
            linear, spaces = newton.linear, flow.spaces
            free = spaces.vector(point.velocity) - flow.boundary_velocity
            origin = linear.pack(free, 0 * flow.divergence(free))
            # Near a fold the branch runs along the neutral mode, whose λ may not yet be least.
            like = None if last.tangent is None else spaces.vector(last.tangent)
            pin = replace(pin, origin=origin) if pin else pin_at(newton, origin, like)
            if (held := _extremum(newton, pin)) is None:
                return None
            state = SteadyState(viscosity, *newton.unpack(held.state), held.residual)
        point, force = ContinuationPoint.of(aim, flow, state), held.force
        if held.residual < BALANCED:
            return replace(point, tangent=last.tangent), held.slope
        step = (
            force * (aim - before[0]) / (before[1] - force) if before else _FOLD_FIRST_STEP * unit
        )
        before, aim = (aim, force), aim + step
        if not abs(aim - last.parameter) < _FURTHEST * unit:
            break
    return None


def _extremum(newton: Newton, pin: Pin) -> Held | None:
    """The flow at which dg/da = 0."""
    before, step, curvature = hold(newton, pin, 0), _FOLD_FIRST_STEP, 0.0
    for _ in range(_MOST_STEPS):
        if not before or not (held := hold(newton, pin, before.amplitude + step, before)):
            break
        if abs(step) > 100 * _SETTLED:
            curvature = (held.slope - before.slope) / step
        step, before = max(-_STRIDE, min(-held.slope / curvature, _STRIDE)), held
        if abs(step) < _SETTLED:
            return held
    return None
