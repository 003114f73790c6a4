import numpy as np
import pytest

from stabcol.core.errors import SolverError
from stabcol.flow.krylov import FactorCache
from stabcol.flow.steady import adjoint_state, steady_state
from tests.support import OBSTACLE, STEP, benchmark, box, make_flow, rectangle, solve, walls


def test_unstable_step_flow_is_found_and_symmetric():
    solved = solve(1 / 300, mesh=STEP)
    points, field = solved.problem.mesh.points, solved.flow.spaces.field(solved.state.velocity)
    up, down = (np.lexsort((sign * points[:, 1], points[:, 0])) for sign in (1, -1))
    np.testing.assert_allclose(field[up], field[down] * [1, -1], atol=1e-9)
    assert solved.state.residual < 1e-12


def test_continuing_from_another_viscosity_gives_the_same_flow():
    solved = benchmark("obstacle")
    other = steady_state(solved.flow, 1 / 30)
    for source, target in ((other, solved.state), (solved.state, other)):
        state = steady_state(
            solved.flow, target.viscosity, start=(source.viscosity, source.velocity)
        )
        np.testing.assert_allclose(state.velocity, target.velocity, atol=1e-10)
        np.testing.assert_allclose(state.pressure, target.pressure, atol=1e-10)


def test_failure_says_how_far_the_continuation_got():
    _, flow = make_flow(mesh={**OBSTACLE, "grid": "uniform"})
    with pytest.raises(SolverError, match=r"as far as 1/ν = \d{3,}"):
        steady_state(flow, 1e-7)


def cube(cells):
    still = dict.fromkeys(("left", "right", "bottom", "front", "back"), "no-slip")
    lid = {"velocity": ["16*x*(1 - x)*z*(1 - z)", 0, 0]}
    return make_flow(mesh=box(nx=cells, ny=cells, nz=cells), boundaries={**still, "top": lid})[1]


def cavity(speed=1, **shape):
    lid = {"velocity": [f"{speed}*sin(pi*x/{shape.get('width', 1)})^2", 0]}
    return make_flow(mesh=rectangle(**{"nx": 8, "ny": 8, **shape}), boundaries=walls(top=lid))[1]


def assert_steady(flow, state):
    u = state.velocity
    convection = flow.operators.transport(u, state.viscosity)(u)
    momentum = (
        flow.operators.linear(state.viscosity)(u) + convection + flow.gradient(state.pressure)
    )
    assert np.abs(flow.constraints.free_part(momentum)).max() < 1e-12 * np.abs(convection).max()
    assert np.abs(flow.divergence(u)).max() < 1e-14
    assert state.residual < 1e-13


def test_a_cube_needs_only_the_factors_of_stokes_flow():
    flow, factors = cube(5), FactorCache()
    assert_steady(flow, steady_state(flow, 1 / 20, factors=factors))
    assert factors.count == 1


def test_one_factorisation_serves_nearby_flows_on_moved_meshes():
    factors, centre = FactorCache(), steady_state(cavity(), 1 / 100)
    start = centre.viscosity, centre.velocity
    for speed, width, reynolds in 1 + np.random.default_rng(0).uniform(-0.005, 0.005, (4, 3)):
        flow = cavity(speed, width=width)
        state = steady_state(flow, 0.01 / reynolds, start=start, factors=factors)
        assert_steady(flow, state)
        cold = steady_state(flow, state.viscosity)
        np.testing.assert_allclose(state.velocity, cold.velocity, atol=1e-11)
        flow.destroy()
    assert factors.count == 1


def test_factors_that_do_not_fit_are_replaced():
    factors, slow = FactorCache(), steady_state(cavity(), 1 / 10)
    for flow, start in (cavity(nx=5), None), (cavity(), None), (cavity(-30), (0.1, slow.velocity)):
        assert_steady(flow, steady_state(flow, 1 / 10, start=start, factors=factors))


@pytest.mark.parametrize("kept", [False, True])
def test_the_adjoint_gives_the_response_to_a_steady_force(kept):
    flow, factors = cavity(), FactorCache()
    state = steady_state(flow, 1 / 100, factors=factors)
    real, imag, push = flow.mass(np.random.default_rng(1).normal(size=(3, len(state.velocity))))
    gauge = real + 1j * imag
    adjoint, _ = adjoint_state(flow, state, gauge, factors=factors if kept else None)
    readings = []
    for size in (1e-4, -1e-4):
        flow.load = size * push
        readings.append(gauge @ steady_state(flow, 1 / 100).velocity)
    assert adjoint @ push == pytest.approx((readings[0] - readings[1]) / 2e-4, rel=1e-6)


def test_gmres_gives_up_on_the_factors_of_stokes_flow_where_convection_is_strong():
    flow, factors = cube(3), FactorCache()
    state = steady_state(flow, 1 / 300)
    steady_state(flow, 1e3, factors=factors)
    adjoint, _ = adjoint_state(flow, state, flow.mass(state.velocity), factors=factors)
    fresh, _ = adjoint_state(flow, state, flow.mass(state.velocity))
    np.testing.assert_allclose(adjoint, fresh, atol=1e-9 * np.abs(fresh).max())
    assert factors.count == 2
