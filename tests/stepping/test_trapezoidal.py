from dataclasses import replace

import numpy as np
import pytest
import ufl
from dolfinx import fem

from stabcol.flow.compiler import compile_form
from stabcol.flow.spaces import assign
from stabcol.stepping.oseen import OseenSolver
from stabcol.stepping.trapezoidal import Forcing, Rule, Settings, initial_state, integrate
from tests.support import OBSTACLE, STEP, benchmark, make_flow, rectangle, walls


def states(flow, viscosity, settings, *, steps, end_time=1e14, reuse=True):
    """From rest, with the paper's ramp."""
    forcing = Forcing.ramped(flow, 10)
    seen = [initial_state(flow, viscosity, forcing, 0 * flow.boundary_velocity, 1e-9)]
    rule = Rule(solver := OseenSolver(flow, viscosity, 1, reuse=reuse), forcing, settings)
    stop = integrate(rule, seen[0], steps=steps, end_time=end_time, observe=seen.append)
    return seen, stop, solver


def test_ifiss_history():
    """IFISS 3.7's sTR2 on the level-4 step: 321 steps, and these accelerations."""
    _, flow = make_flow(mesh=STEP)
    seen, stop, _ = states(flow, 1 / 210, Settings(3e-5, 2), steps=400)
    assert (stop.reason, stop.state.time) == ("end time", 1e14)
    assert stop.state.step == pytest.approx(321, rel=0.02)
    times, accelerations = np.array([(s.time, flow.norm(s.acceleration)) for s in seen]).T
    assert accelerations[0] == pytest.approx(22.64, abs=0.005)
    found = np.exp(np.interp([0.47, 2.93, 8.20, 17.6, 37.0], times, np.log(accelerations)))
    np.testing.assert_allclose(found, [0.553, 0.245, 0.134, 0.0494, 0.00607], rtol=0.015)
    assert accelerations[-1] < 1e-11


@pytest.mark.parametrize("picard", [0, 1, 2])
def test_second_order_on_an_exact_solution(picard):
    """u = g(t) (y², x²) lies in the velocity space, so all the error is the time step's."""
    problem, flow = make_flow(mesh=rectangle(nx=3, ny=3), boundaries=walls())
    x, y = problem.mesh.points.T
    shape = flow.spaces.vector(np.column_stack([y**2, x**2]))
    fixed = shape - flow.constraints.free_part(shape)
    viscous, convected = flow.operators.forces(shape, 0.05)

    def load(t):
        g = np.cos(3 * t)
        return -3 * np.sin(3 * t) * flow.mass(shape) + g * viscous + g**2 * convected

    forcing = Forcing(lambda t: np.cos(3 * t) * fixed, lambda t: -3 * np.sin(3 * t) * fixed, load)
    errors = []
    for dt in (1 / 40, 1 / 80, 1 / 160):
        settings = Settings(1e9, picard, stabilised=False, max_dt=dt)
        rule = Rule(OseenSolver(flow, 0.05, 1, reuse=False), forcing, settings)
        end = integrate(
            rule, initial_state(flow, 0.05, forcing, shape, dt), steps=999, end_time=1
        ).state
        errors.append(flow.norm(end.velocity - np.cos(3) * shape))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2], abs=0.25)


def test_mean_vorticity_is_the_outflow_integral():
    flow = benchmark("obstacle").flow
    noise = np.random.default_rng(0).standard_normal(len(flow.boundary_velocity))
    velocity = flow.boundary_velocity + flow.constraints.free_part(noise)
    assign(function := fem.Function(flow.spaces.velocity), velocity)
    on_outflow = ufl.conditional(ufl.SpatialCoordinate(flow.spaces.domain)[0] > 7.999, 1, 0)
    expected = fem.assemble_scalar(compile_form(on_outflow * function[1] * ufl.ds))
    assert abs(expected) > 0.01
    assert flow.mean_vorticity(velocity) == pytest.approx(expected, abs=1e-12)


def test_averaging_stops_the_ringing():
    _, flow = make_flow(mesh=OBSTACLE)
    _, damped, _ = states(flow, 1 / 10, Settings(1e-3, 1), steps=250)
    assert damped.reason == "end time"
    seen, plain, _ = states(flow, 1 / 10, Settings(1e-3, 1, stabilised=False), steps=250)
    assert plain.state.time < 1e8
    last, before = (state.acceleration for state in seen[-2:])
    assert flow.norm(last + before) < 0.1 * flow.norm(last)


def test_a_reused_factorisation_gives_the_same_history():
    _, flow = make_flow(mesh=OBSTACLE)
    (_, kept, few), (_, fresh, many) = (
        states(flow, 1 / 150, Settings(1e-4, 2), steps=200, end_time=2, reuse=reuse)
        for reuse in (True, False)
    )
    assert flow.norm(kept.state.velocity - fresh.state.velocity) < 1e-4
    assert np.abs(kept.state.pressure - fresh.state.pressure).max() < 1e-2
    assert few.factors.factorisations < many.factors.factorisations / 10


def test_failures_stop_with_the_last_good_state():
    _, flow = make_flow(mesh=OBSTACLE)
    seen, _, solver = states(flow, 0.01, Settings(1e-3, 1), steps=10)
    ramp = Forcing.ramped(flow, 10)
    poisoned = replace(ramp, load=lambda t: flow.load + np.nan)
    for forcing, tolerance, reason in ((poisoned, 1e-3, "not finite"), (ramp, 1e-40, "rejected")):
        stop = integrate(
            Rule(solver, forcing, Settings(tolerance, 1)), seen[-1], steps=99, end_time=9
        )
        assert (stop.reason, stop.state.step) == (reason, 10)
        assert np.array_equal(stop.state.velocity, seen[-1].velocity)
