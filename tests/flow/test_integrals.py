from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import jn_zeros

from stabcol.config import load_config
from stabcol.core.errors import InputError
from stabcol.critical import critical
from stabcol.eigen.shift_invert import smallest
from stabcol.families.family import Families, Family
from stabcol.families.kinds import Kind
from stabcol.flow.integrals import mean_pressure_gradient
from stabcol.flow.steady import steady_state
from stabcol.flow.surface import surface
from stabcol.job.variation import Variation
from stabcol.spectrum import spectrum
from stabcol.stepping.oseen import OseenSolver
from stabcol.stepping.trapezoidal import Forcing, Rule, Settings, initial_state, integrate
from tests.families.lattices import Steady, distances, lattice, problem
from tests.support import ROOT, dense_eigenvalues, make_flow, python, rectangle, study

ALONG, ACROSS = np.linspace(0, 1, 3), np.linspace(0, 1, 11)
WALLS = {"bottom": "no-slip", "top": "no-slip"}
SLIP = {"bottom": "slip", "top": "slip"}
ENDS = {"left": {"periodic": "right"}}
TORUS = ENDS | {"bottom": {"periodic": "top"}}
CELL = ROOT / "tests/data/flows/periodic-one-group/cell.geo"
ODD = Kind(parity=("antisymmetric",))


def pumped(rate):
    return {"left": {"periodic": "right", "flow_rate": rate}}


def gradient(steady):
    pressure = steady.flow.pressure_field(steady_state(steady.flow, steady.viscosity).pressure)
    return mean_pressure_gradient(steady.flow.conditions.integrals, pressure)


def field(steady):
    return steady.flow.spaces.field(steady.velocity)


def inflow(steady, name, velocity):
    mesh = steady.problem.mesh
    rule = surface(mesh, next(part.facets for part in mesh.boundaries if part.name == name))
    return -np.vdot(rule.at_points(steady.flow.spaces.field(velocity)), rule.areas)


def wavy(points):
    x, y = np.moveaxis(points, -1, 0)
    return np.stack([x, y * (1 + 0.2 * np.sin(np.pi * x))], axis=-1)


@pytest.mark.parametrize("simplices", [False, True])
def test_a_channels_mean_modes_at_fixed_flux(simplices):
    mesh, half = lattice(ALONG, ACROSS, simplices=simplices), WALLS | {"bottom": "mirror"}
    fixed = Steady(mesh, 0.5, boundaries=half | pumped("2/3"))
    forced = Steady(mesh, 0.5, boundaries=half | ENDS, body_force=[1, 0])
    np.testing.assert_allclose(field(fixed)[:, 0], 1 - mesh.points[:, 1] ** 2, atol=1e-12)
    np.testing.assert_allclose(gradient(fixed), [-1, 0], atol=1e-11)
    # cos ky − cos k carries no flux where tan k = k.
    k = brentq(lambda k: np.tan(k) - k, 4, 4.6)
    assert fixed.eigenvalues(Kind())[0] == pytest.approx(-0.5 * k**2, rel=2e-4)
    assert forced.eigenvalues(Kind())[0] == pytest.approx(-0.5 * (np.pi / 2) ** 2, rel=1e-5)
    for kind in (ODD, Kind(1.0)):  # These carry no flux anyway.
        assert distances(fixed.eigenvalues(kind)[:5], forced.eigenvalues(kind)).max() < 1e-9


@pytest.mark.parametrize("simplices", [False, True])
def test_a_pipes_mean_modes_at_fixed_flux(simplices):
    mesh, sides = lattice(ALONG, ACROSS, simplices=simplices), WALLS | {"bottom": "axis"}
    pipe = Steady(mesh, 1, boundaries=sides | pumped("pi/2"), coordinates="axisymmetric")
    np.testing.assert_allclose(field(pipe)[:, 0], 1 - mesh.points[:, 1] ** 2, atol=1e-12)
    np.testing.assert_allclose(gradient(pipe), [-4, 0], atol=1e-10)
    swirling, axial = jn_zeros(1, 1)[0], jn_zeros(2, 1)[0]  # J₀'s zero is gone.
    np.testing.assert_allclose(pipe.eigenvalues(Kind())[:2], [-(swirling**2), -(axial**2)], 3e-4)


@pytest.mark.parametrize("simplices", [False, True])
def test_the_gradient_found_drives_the_same_flow_wherever_it_is_cut(simplices):
    def channel(start, **config):
        along, across = start + np.linspace(0, 2, 11), np.linspace(0, 1, 5)
        return Steady(lattice(along, across, simplices=simplices, bend=wavy), 0.05, **config)

    fixed, moved = (channel(start, boundaries=WALLS | pumped(1)) for start in (0, 0.6))
    assert gradient(fixed) == pytest.approx(gradient(moved), rel=1e-9)
    assert distances(fixed.eigenvalues(Kind())[:5], moved.eigenvalues(Kind())).max() < 1e-8
    forced = channel(0, boundaries=WALLS | ENDS, body_force=[-gradient(fixed)[0], 0])
    np.testing.assert_allclose(field(forced), field(fixed), atol=1e-9)


@pytest.mark.parametrize("simplices", [False, True])
def test_two_flow_rates_between_oblique_ends_enter_by_the_named_groups(simplices):
    shear = np.array([[1, 0, 0.5], [0, 1, 0], [0, 0, 1]])
    mesh = lattice(ALONG, ALONG, ALONG, simplices=simplices, bend=lambda p: p @ shear.T)
    sides = WALLS | pumped(1) | {"front": {"periodic": "back", "flow_rate": 2}}
    flow = Steady(mesh, 1, boundaries=sides)
    for name, rate in (("left", 1), ("front", 2)):
        assert inflow(flow, name, flow.velocity) == pytest.approx(rate)
    np.testing.assert_allclose(gradient(flow), -12 * shear @ [1, 0, -2], atol=1e-9)


def test_a_flow_rate_of_zero_holds_a_uniform_force_back():
    mesh = lattice(ALONG, ALONG)
    assert problem(mesh, boundaries=WALLS | pumped(1)).is_driven
    assert not problem(mesh, boundaries=WALLS | pumped(0), body_force=[1, 0]).is_driven
    assert problem(mesh, boundaries=WALLS | pumped(0), body_force=["y", 0]).is_driven


def test_the_flow_rate_is_ramped_and_then_held_in_time():
    steady = Steady(lattice(ALONG, ACROSS[::2]), 1, boundaries=WALLS | pumped(2))
    flow, forcing, seen = steady.flow, Forcing.ramped(steady.flow, 10), []
    rule = Rule(OseenSolver(flow, 1, 1), forcing, Settings(1e-4, 1, stabilised=False))
    start = initial_state(flow, 1, forcing, 0 * steady.velocity, 1e-6)
    stop = integrate(rule, start, steps=200, end_time=2, observe=seen.append)
    rates = [inflow(steady, "left", state.velocity) for state in seen]
    np.testing.assert_allclose(rates, [-2 * np.expm1(-10 * one.time) for one in seen], atol=1e-10)
    assert inflow(steady, "left", start.acceleration) == pytest.approx(20)
    assert flow.norm(stop.state.velocity - steady.velocity) < 1e-3


def posts(rate=0.7, radius=0.4, **mesh):
    """A square array of posts, with the flow rate Q along x."""
    mesh |= {"file": str(CELL), "parameters": {"r": "R"}}
    mesh["groups"] = {"left": "x < -0.999", "right": "x > 0.999"}
    sides = pumped("Q") | {"periodic": {"periodic": "periodic"}, "wall": "no-slip"}
    config = {"mesh": mesh, "boundaries": sides, "viscosity": 0.05, "spectrum": {"count": 1}}
    return config | {"parameters": {"Q": rate, "R": radius}}


def test_derivatives_and_the_meshs_error_hold_the_flow_rate(tmp_path):
    case = study(spectrum, tmp_path / "one", **posts(), mesh_error=True).summary["cases"][0]
    config, (problem, flow) = load_config(posts()), make_flow(**posts())
    variation = Variation(config, problem, Families(flow))

    def leading(flow):
        with Family(flow).pencil(steady_state(flow, 0.05).velocity, 0.05, 1) as pencil:
            return smallest(pencil, 1)[0][0].real

    for name, value in config.values.items():
        ahead, behind = (leading(variation.at({name: value + h}).flow) for h in (1e-4, -1e-4))
        assert case["derivatives"][name][0] == pytest.approx((ahead - behind) / 2e-4, rel=1e-5)
    split = leading(make_flow(**posts(refine=1))[1])
    assert case["mesh_doubt"]["estimate"]["refined_eigenvalue"][0] == pytest.approx(split, rel=1e-5)
    assert case["pressure_gradient"][0] < 0 == case["pressure_gradient"][1]


RANKS = """
from mpi4py import MPI
import numpy as np
from tests.flow.test_integrals import lattice, mean_pressure_gradient, problem, pumped, steady_state

for simplices in (False, True):
    mesh = lattice(np.linspace(0, 2, 5), np.linspace(0, 1, 4), simplices=simplices)
    sides = pumped(1) | {"bottom": {"periodic": "top"}}  # One flow rate, and one momentum.
    posed = problem(mesh, boundaries=sides, body_force=["1 + sin(2*pi*y)", "sin(pi*x)"])
    found = []
    for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        flow = posed.flow(comm)
        state = steady_state(flow, 1)
        found.append(np.c_[flow.spaces.field(state.velocity), flow.pressure_field(state.pressure)])
    np.testing.assert_allclose(*found, atol=1e-10)
    gradient = mean_pressure_gradient(posed.conditions.integrals, found[1][:, 2])
    np.testing.assert_allclose(gradient, [1, 0], atol=1e-3)
"""


def test_two_ranks_agree_with_one():
    done = python("-c", RANKS, ranks=2)
    assert done.returncode == 0, done.stderr


def kolmogorov_growth(reynolds, alpha=0.5):
    """The largest growth rate of U = sin y, from Fourier modes of the stream function."""
    squares = alpha**2 + np.arange(-20, 21) ** 2
    sine = (np.eye(41, k=-1) - np.eye(41, k=1)) / 2j
    matrix = -1j * alpha * sine * (squares - 1) / squares[:, None] - np.diag(squares) / reynolds
    return np.linalg.eigvals(matrix).real.max()


def test_kolmogorov_flow_has_its_onset(tmp_path):
    result = study(
        critical, tmp_path, mesh=rectangle(width="4*pi", height="2*pi", nx=10, ny=12),
        boundaries=TORUS, parameters={"Re": 2}, body_force=["sin(y)/Re", 0], viscosity="1/Re",
    )  # fmt: skip
    assert result.summary["critical_value"] == pytest.approx(brentq(kolmogorov_growth, 1, 5), 2e-3)
    assert "along (1, 0) or a uniform flow along (0, 1)" in result.summary["notes"][0]


def test_kolmogorov_flow_between_mirrors_has_no_neutral_mode():
    """Antisymmetric about both, a disturbance could be a uniform flow across them."""
    mesh = lattice(np.linspace(0, 4 * np.pi, 11), np.linspace(0, np.pi, 7))
    sides = ENDS | {"bottom": "mirror", "top": "mirror"}
    flow = Steady(mesh, 1, boundaries=sides, body_force=["cos(y)", 0])
    growth = max(
        flow.eigenvalues(Kind(parity=words))[0].real for words in flow.families.parities[::3]
    )
    assert growth == pytest.approx(kolmogorov_growth(1), rel=1e-3)


@pytest.mark.parametrize("simplices", [False, True])
def test_between_slip_walls_the_mean_flow_is_zero_or_as_given(simplices):
    mesh = lattice(ALONG, ACROSS, simplices=simplices)
    shear, force = np.cos(np.pi * mesh.points[:, 1]), ["pi^2*cos(pi*y)", 0]
    for ends, mean in ((ENDS, 0), (pumped(3), 3)):
        flow = Steady(mesh, 1, boundaries=SLIP | ends, body_force=force)
        np.testing.assert_allclose(field(flow)[:, 0], mean + shear, atol=5e-4)
        assert flow.eigenvalues(Kind())[0] == pytest.approx(-(np.pi**2), rel=1e-4)
        assert ("resists a uniform flow along (1, 0)" in flow.problem.notes[0]) == (not mean)


def test_a_slip_pipe_neither_slides_nor_spins():
    sides = ENDS | {"bottom": "axis", "top": "slip"}
    pipe = Steady(lattice(ALONG, ACROSS), 1, boundaries=sides, coordinates="axisymmetric")
    axial, swirling = jn_zeros(1, 1)[0], jn_zeros(2, 1)[0]
    np.testing.assert_allclose(pipe.eigenvalues(Kind())[:2], [-(axial**2), -(swirling**2)], 3e-4)
    assert "along (1, 0) or a rigid rotation" in pipe.problem.notes[0]


def test_holding_a_rotation_removes_one_eigenvalue_and_moves_no_other():
    def ring(points):
        r, angle = np.moveaxis(points, -1, 0)
        return np.stack([3 + r * np.cos(angle), r * np.sin(angle)], axis=-1)

    mesh = lattice([1, 1.5, 2], np.linspace(0, 2 * np.pi, 17), bend=ring, closed=True)
    sides = {"left": "slip", "right": "slip"}
    held = Steady(mesh, 1, boundaries=sides)
    conditions = replace(held.problem.conditions, integrals=())
    free = replace(held.problem, conditions=conditions).flow(MPI.COMM_SELF)
    with Family(free).pencil(held.velocity, 1, 1) as pencil:
        neutral, *others = dense_eigenvalues(pencil)[:6]
    assert abs(neutral) < 1e-3
    np.testing.assert_allclose(held.eigenvalues(Kind())[:5], others, rtol=1e-7)
    with pytest.raises(InputError, match="drives a rigid rotation"):
        problem(mesh, boundaries=sides, body_force=["-y", "x - 3"])


@pytest.mark.parametrize(
    ("sides", "config", "phrase"),
    [
        (TORUS, {"body_force": ["sin(2*pi*y)", 0.1]}, r"drives a uniform flow along \(0, 1\)"),
        (
            ENDS | SLIP,
            {"body_force": ["y", 0]},
            r"100.00% of it drives a uniform flow along \(1, 0",
        ),
        (WALLS | pumped(1) | {"right": {"periodic": "left", "flow_rate": 1}}, {}, "has one too"),
        (ENDS | {wall: {"velocity": [None, 1]} for wall in WALLS}, {}, "nothing holds back"),
    ],
)
def test_what_has_no_steady_flow_is_refused(sides, config, phrase):
    with pytest.raises(InputError, match=phrase):
        problem(lattice(ALONG, ACROSS), boundaries=sides, **config)
