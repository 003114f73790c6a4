"""Steady flows near a singular point, where Newton's method alone fails.

The amplitude a of the neutral mode is held, and a force g of fixed shape keeps the flow steady.
That problem is regular at folds and pitchforks alike, and the true steady flows are the zeros of
g(a): the reduction of Lyapunov and Schmidt. Near them g acts as da/dt, and dg/da as the eigenvalue.
"""

from dataclasses import dataclass

import numpy as np

from stabcol.core.arrays import Array
from stabcol.flow.krylov import Border
from stabcol.flow.newton import Newton, Stage

BALANCED = 1e-11  # a residual below the rounding of a mesh's coordinates
_WIDEST = 0.1  # of the amplitudes at which `balanced` looks


@dataclass(frozen=True)
class Pin:
    """States along which the flow is held and pushed. At a = 1 the mode has the flow's speed."""

    origin: Array
    mode: Array
    border: Border
    unit: float  # makes a rate of the force


@dataclass(frozen=True)
class Held:
    state: Array
    tangent: Array  # d state/da
    amplitude: float
    force: float  # g
    slope: float  # dg/da
    residual: float  # of the equations without the force


def pin_at(newton: Newton, state: Array, like: Array | None = None) -> Pin:
    """For the mode `like` this velocity, or else that of the least eigenvalue. Collective."""
    flow, linear = newton.flow, newton.linear
    velocity, pressure = newton.unpack(state)

    def inertia(state: Array) -> Array:
        return linear.pack(flow.mass(linear.unpack(state)[0]), 0 * pressure)

    linear.move_to(velocity)
    linear.factorise()
    right = linear.pack(np.cos(flow.spaces.labels**2.0) if like is None else like, 0 * pressure)
    for _ in range(8 if like is None else 1):  # inverse iteration
        right = linear.roughly(inertia(right))
        right /= np.sqrt(linear.dot(right, right))
    right *= flow.top_speed(velocity) / flow.top_speed(linear.unpack(right)[0])
    gauge = inertia(right) / linear.dot(inertia(right), right)
    # A force shaped like the adjoint mode acts most, which keeps the held problem well posed.
    left = linear.roughly(gauge, transpose=True)
    force = inertia(left)
    force *= np.sign(linear.dot(force, right)) / np.sqrt(linear.dot(force, force))
    unit = linear.dot(left, force) / linear.dot(left, inertia(right))
    return Pin(state, right, Border(gauge, force), unit)


def hold(newton: Newton, pin: Pin, amplitude: float, near: Held | None = None) -> Held | None:
    """The flow at this amplitude, from one `near` it, or None if Newton's method fails."""
    linear, stage = newton.linear, Stage(1, newton.flow.boundary_velocity)
    guess, tangent = (near.state, near.tangent) if near else (pin.origin, pin.mode)
    guess = guess + (amplitude - linear.dot(pin.border.gauge, guess - pin.origin)) * tangent
    linear.border = pin.border
    state, force = newton.solve(guess, stage), newton.force
    if state is not None:
        linear.move_to(newton.unpack(state)[0])
        tangent = tangent - linear.solve(linear.apply(tangent), 1e-7)
    linear.border = None
    if state is None:
        return None
    slope = -linear.dot(pin.border.force, linear.apply(tangent))
    newton.defect(state, stage)
    return Held(state, tangent, amplitude, pin.unit * force, pin.unit * slope, newton.residual)


def balanced(newton: Newton, pin: Pin, start: Held | None) -> Held | None:
    """The flow near `start` that needs no force, if there is one."""
    held, reach = start, 1e-3
    ends: dict[bool, float] = {}  # the last amplitudes with a force of each sign
    for _ in range(30):
        if held is None or held.residual < BALANCED:
            return held
        ends[held.force > 0] = held.amplitude
        aim = held.amplitude - held.force / held.slope
        if len(ends) == 1:
            aim, reach = held.amplitude + np.clip(aim - held.amplitude, -reach, reach), 3 * reach
        elif not min(ends.values()) < aim < max(ends.values()):
            aim = sum(ends.values()) / 2
        if start and abs(aim - start.amplitude) > _WIDEST:
            break
        held = hold(newton, pin, aim, held)
    return None
