"""Time stepping by the stabilised trapezoidal rule, sTRk (docs/method.md, section 8):

    uⁿ⁺¹ = uⁿ + Δt (u̇ⁿ + u̇ⁿ⁺¹)/2,

with k Picard corrections of the wind, and Δt set by the distance from an Adams–Bashforth step.
Gresho, Griffiths and Silvester (2008); Kay, Gresho, Griffiths and Silvester (2010).

PETSc's TS owns the time loop, with its monitors and stop reasons, and the rule makes each step.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.flow.model import Flow
from stabcol.flow.saddle import SaddleSolver
from stabcol.parallel.linalg import destroying
from stabcol.stepping.oseen import OseenSolver

_ACCEPT = 1 / 0.7**3
_AVERAGE_EVERY = 10
_MOST_GROWTH = 1e7  # of Δt in one step; only a fluid at rest, with no error at all, meets this
# The linear solves' error, relative to d − d*. Without averaging it never dies away.
_SOLVE_ACCURACY = {True: 1e-2, False: 1e-4}
_ROUNDING = 1e-15

MOST_REJECTIONS = 20  # of one step
_REASONS = PETSc.TS.ConvergedReason
_STOPS = {
    _REASONS.CONVERGED_TIME: "end time",
    _REASONS.CONVERGED_ITS: "step limit",
    _REASONS.CONVERGED_USER: "settled",
    _REASONS.DIVERGED_STEP_REJECTED: "rejected",
    _REASONS.DIVERGED_NONLINEAR_SOLVE: "not finite",
}
FAILURES = {
    "rejected": "the step kept being rejected; loosen the tolerance or lower the scale",
    "not finite": "the solution stopped being finite; refine the mesh or lower the scale",
}


@dataclass(frozen=True)
class Forcing:
    """Functions of time: boundary velocities (zero inside), their rate of change, and the load."""

    boundary: Callable[[float], Array]
    boundary_rate: Callable[[float], Array]
    load: Callable[[float], Array]
    share: Callable[[float], float] = lambda _: 1.0  # of the flow's fixed flow rates
    share_rate: float = 0.0  # its derivative at t = 0

    @classmethod
    def ramped(cls, flow: Flow, rate: float) -> "Forcing":
        """The flow's own data times 1 − exp(−rate·t)."""
        return cls(
            lambda t: -np.expm1(-rate * t) * flow.boundary_velocity,
            lambda t: rate * np.exp(-rate * t) * flow.boundary_velocity,
            lambda t: -np.expm1(-rate * t) * flow.load,
            lambda t: -np.expm1(-rate * t),
            rate,
        )

    @classmethod
    def constant(cls, flow: Flow) -> "Forcing":
        velocity = flow.boundary_velocity
        return cls(lambda _: velocity, lambda _: 0 * velocity, lambda _: flow.load)


@dataclass(frozen=True)
class Settings:
    tolerance: float
    picard: int  # k
    stabilised: bool = True
    time_scale: float = 1.0  # averaging starts after this time
    max_dt: float = np.inf


@dataclass(frozen=True)
class State:
    """Two time levels: all that the rule remembers."""

    step: int
    time: float
    dt: float  # the next step to try
    last_dt: float
    velocity: Array
    last_velocity: Array
    acceleration: Array
    last_acceleration: Array
    pressure: Array
    rejections: int = 0

    def plus(self, delta: Array) -> "State":
        """Both levels move, or the extrapolated wind would take δ for a trend."""
        return replace(
            self, velocity=self.velocity + delta, last_velocity=self.last_velocity + delta
        )


def initial_state(
    flow: Flow, viscosity: float, forcing: Forcing, velocity: Array, dt: float
) -> State:
    """At t = 0, with the acceleration from a potential-flow solve. Collective."""
    lift = forcing.boundary_rate(0)
    solver = SaddleSolver(flow.constraints, "transient_")
    with destroying(solver):
        force = forcing.load(0) - flow.operators.forces(velocity, viscosity).sum(axis=0)
        solver.factorise([(1, flow.mass)])
        inside, pressure = solver.solve_with_pressure(
            force - flow.mass(lift),
            forcing.share_rate * flow.constraint_values - flow.divergence(lift),
        )
    acceleration = lift + inside
    return State(0, 0.0, dt, dt, velocity, velocity, acceleration, acceleration, pressure)


@dataclass(frozen=True)
class Rule:
    solver: OseenSolver
    forcing: Forcing
    settings: Settings

    def attempt(self, state: State, end_time: float) -> State:
        """The state after one try. If it is rejected, only `dt` and `rejections` change.

        A `dt` of NaN means that the solution is no longer finite. Collective.
        """
        settings, dt0 = self.settings, state.last_dt
        dt = min(state.dt, settings.max_dt, end_time - state.time)
        predictor = state.acceleration + dt / dt0 / 2 * (
            state.acceleration - state.last_acceleration
        )
        d, pressure = self._rate(state, dt, predictor)
        error = dt**2 / (3 * (dt + dt0)) * self.solver.flow.norm(d - predictor)
        if not np.isfinite(error):
            return replace(state, dt=np.nan)
        next_dt = dt * min((settings.tolerance / max(error, 1e-300)) ** (1 / 3), _MOST_GROWTH)
        if state.step == 0:  # There is no predictor yet.
            next_dt = dt
        elif error >= _ACCEPT * settings.tolerance:
            return replace(state, dt=next_dt, rejections=state.rejections + 1)

        is_last = dt == end_time - state.time
        state = replace(state, step=state.step + 1, dt=next_dt, pressure=pressure)
        due = state.step % _AVERAGE_EVERY == 0 and state.time > settings.time_scale
        if settings.stabilised and due and not is_last:
            return replace(
                state,
                time=state.time + dt / 2,
                last_dt=(dt + dt0) / 2,
                velocity=state.velocity + dt / 2 * d,
                last_velocity=(state.velocity + state.last_velocity) / 2,
                acceleration=d,
                last_acceleration=(state.acceleration + state.last_acceleration) / 2,
            )
        return replace(
            state,
            time=end_time if is_last else state.time + dt,
            last_dt=dt,
            velocity=state.velocity + dt * d,
            last_velocity=state.velocity,
            acceleration=2 * d - state.acceleration,
            last_acceleration=state.acceleration,
        )

    def _rate(self, state: State, dt: float, predictor: Array) -> tuple[Array, Array]:
        """d = (uⁿ⁺¹ − uⁿ)/Δt and the pressure, after k Picard corrections."""
        flow, u, time = self.solver.flow, state.velocity, state.time + dt
        free_part, share = flow.constraints.free_part, _SOLVE_ACCURACY[self.settings.stabilised]
        floor = _ROUNDING * flow.norm(u) / dt

        def accuracy(d: Array) -> float:
            return share * min(flow.norm(d), flow.norm(d - predictor)) + floor

        # Near a steady state the acceleration only rings, and predicts nothing.
        predicts = flow.norm(predictor - state.acceleration) < flow.norm(state.acceleration) / 2
        d = (self.forcing.boundary(time) - (u - free_part(u))) / dt
        d += free_part(predictor) if predicts else 0
        force = flow.mass(state.acceleration) + self.forcing.load(time)
        values = self.forcing.share(time) * flow.constraint_values
        wind = u + dt / state.last_dt * (u - state.last_velocity)
        for _ in range(self.settings.picard + 1):
            if not np.isfinite(flow.norm(wind)):
                return np.full_like(u, np.nan), state.pressure
            d, pressure = self.solver.solve(dt, wind, u, force, values, d, accuracy)
            wind = u + dt * d
        self.solver.end_step()
        return d, pressure


@dataclass(frozen=True)
class Stop:
    state: State  # the last one accepted
    reason: str  # a value of _STOPS


def integrate(
    rule: Rule,
    state: State,
    *,
    steps: int,
    end_time: float,
    first_step: int = 0,
    observe: Callable[[State], bool] = lambda _: False,
) -> Stop:
    """Take up to `steps` steps, counted from `first_step`. Collective.

    `observe` sees each new state, and stops the run by returning True.
    """
    comm, observed = rule.solver.flow.comm, state.step

    def step(ts: PETSc.TS) -> None:
        nonlocal state
        before = state.step
        for _ in range(MOST_REJECTIONS):
            trial = rule.attempt(state, ts.getMaxTime())
            if np.isnan(trial.dt):
                ts.setConvergedReason(_REASONS.DIVERGED_NONLINEAR_SOLVE)
                return
            state = trial
            if state.step > before:
                ts.getSolution().array_w[:] = state.velocity
                ts.setTime(state.time)
                ts.setTimeStep(min(state.dt, rule.settings.max_dt))
                return
            if state.time + state.dt == state.time:
                break
        ts.setConvergedReason(_REASONS.DIVERGED_STEP_REJECTED)

    def after_step(ts: PETSc.TS) -> None:
        nonlocal observed
        if state.step > observed:
            observed = state.step
            if observe(state):
                ts.setConvergedReason(_REASONS.CONVERGED_USER)

    solution = PETSc.Vec().createWithArray(state.velocity.copy(), comm=comm)
    ts = PETSc.TS().createPython(SimpleNamespace(step=step), comm=comm)
    with destroying(ts, solution):
        ts.setMaxSteps(steps)
        ts.setMaxTime(end_time)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setErrorIfStepFails(False)
        ts.setPostStep(after_step)
        ts.setFromOptions()
        if ts.getType() != "python":
            raise InputError("-ts_type would replace the stabilised trapezoidal rule. Remove it.")
        ts.setStepNumber(state.step - first_step)
        ts.setTime(state.time)
        ts.setTimeStep(state.dt)
        ts.solve(solution)
        return Stop(state, _STOPS[ts.getConvergedReason()])
