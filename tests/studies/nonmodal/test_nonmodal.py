"""Against dense linear algebra on a tiny channel, and against the nonlinear time integrator."""

import numpy as np
import pytest
import scipy.linalg

from stabcol.nonmodal import nonmodal
from stabcol.report.result import load_result
from stabcol.stepping.oseen import OseenSolver
from stabcol.stepping.trapezoidal import Forcing, Rule, Settings, initial_state, integrate
from stabcol.store.files import load_arrays
from stabcol.store.xdmf import read_fields
from tests.support import dense_system, rectangle, run, solve, study, walls, write_config

FLOW = {
    "mesh": rectangle(width=4, nx=10, ny=4),
    "boundaries": walls(left={"velocity": ["4*y*(1 - y)", 0]}, right="outflow"),
    "viscosity": 1 / 800,
}
CONFIG = {**FLOW, "spectrum": {"count": 4}, "nonmodal": {"eigenvalues": 12}}
CONFIG |= {"perturbation": {"modes": 3}, "collocation": {"samples": 1000}}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return study(nonmodal, tmp_path_factory.mktemp("nonmodal"), **CONFIG, report=True)


@pytest.fixture(scope="module")
def solved():
    return solve(**FLOW)


@pytest.fixture(scope="module")
def operator(solved):
    return dense_system(solved.pencil)[0]


def least_singular_values(matrix, points):
    return np.array([scipy.linalg.svdvals(matrix - z * np.eye(len(matrix)))[-1] for z in points])


def test_transient_growth(result, operator):
    def exact(time):
        return np.linalg.norm(scipy.linalg.expm(time * operator), 2) ** 2

    growth = result.summary["cases"][0]["growth"]
    np.testing.assert_allclose(growth["gains"], list(map(exact, growth["times"])), rtol=0.012)
    assert (
        2 < growth["peak_gain"] == pytest.approx(max(map(exact, np.linspace(0.5, 5, 30))), rel=0.03)
    )
    assert "energy can grow" in str(result)
    assert (result.folder / "plots" / "pseudospectra-1.png").exists()


def test_the_time_integrator_reaches_that_growth(result, solved):
    growth, flow = result.summary["cases"][0]["growth"], solved.flow
    fields = read_fields(
        result.folder / "case-1" / "optimal_growth", growth["times"].index(growth["peak_time"])
    )
    start = solved.state.velocity + 1e-6 * flow.spaces.vector(fields["initial"][:, :2])
    forcing = Forcing.constant(flow)
    rule = Rule(OseenSolver(flow, 1 / 800, 1), forcing, Settings(1e-11, 1, stabilised=False))
    state = initial_state(flow, 1 / 800, forcing, start, 1e-3)
    end = integrate(rule, state, steps=9999, end_time=growth["peak_time"]).state
    reached = (flow.norm(end.velocity - solved.state.velocity) / 1e-6) ** 2
    assert reached == pytest.approx(growth["peak_gain"], rel=0.012)


def test_resolvent_gain_and_its_projections(result, operator):
    case = result.summary["cases"][0]
    exact = 1 / least_singular_values(operator, 1j * np.array(case["resolvent"]["frequencies"]))
    np.testing.assert_allclose(case["resolvent"]["gains"], exact, rtol=1e-4)
    half, whole = np.array(case["pseudospectra"]["projected_gains"])
    assert (half <= whole).all()
    assert (whole <= exact).all()


def test_pseudospectra_are_those_of_the_invariant_subspace(result, operator):
    stored = load_arrays(result.folder / "case-1" / "pseudospectra.h5")
    edge = stored["eigenvalues"][-1].real - 1e-6
    form, _, size = scipy.linalg.schur(operator, sort=lambda real, _: real > edge)
    points, found = stored["wide_points"].ravel()[::97], stored["wide_epsilon"].ravel()[::97]
    np.testing.assert_allclose(
        found, least_singular_values(form[:size, :size], points), rtol=1e-5, atol=1e-9
    )
    assert (found >= least_singular_values(operator, points) - 1e-12).all()


@pytest.mark.parametrize("per_solve", [1, 2])
def test_two_ranks_with_given_times_and_frequencies(tmp_path, operator, per_solve):
    settings = {"eigenvalues": 4, "times": [12, 1], "frequencies": [0, 1, 2.5], "cloud": False}
    run(
        "nonmodal",
        write_config(tmp_path, **CONFIG | {"nonmodal": settings}, ranks_per_solve=per_solve),
        ranks=2,
    )
    case = load_result(tmp_path / "out").summary["cases"][0]
    exact = [np.linalg.norm(scipy.linalg.expm(t * operator), 2) ** 2 for t in (1, 12)]
    np.testing.assert_allclose(case["growth"]["gains"], exact, rtol=0.012)
    np.testing.assert_allclose(
        case["resolvent"]["gains"], 1 / least_singular_values(operator, [0, 1j, 2.5j]), rtol=1e-4
    )
