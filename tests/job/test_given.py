"""Given flows from expressions, eddy viscosity and sponges, against independent values."""

import numpy as np
import pytest
import scipy.linalg
from numpy.polynomial import chebyshev

import stabcol
from stabcol.advice.check import check
from stabcol.collocate import collocate
from stabcol.core.errors import InputError
from stabcol.critical import critical
from stabcol.families.kinds import Kind
from stabcol.spectrum import spectrum
from stabcol.transient import transient
from tests.families.lattices import Steady, lattice, problem
from tests.support import STEP, rectangle, study, walls

CHANNEL = {"top": "no-slip", "bottom": "no-slip", "left": {"periodic": "right"}}
LID = walls(top={"velocity": ["16*x^2*(1 - x)^2", 0]})
SQUARE = lattice(np.linspace(0, 1, 5), np.linspace(0, 1, 5))
PLAIN = Kind()


def channel(along, across, half=False):
    heights = np.sin(np.linspace(0 if half else -np.pi / 2, np.pi / 2, across + 1))
    return lattice(np.linspace(0, 2 * np.pi, along + 1), heights)


def parallel_flow(speed, viscosity, sponge, alpha, k, size=50):
    """Eigenvalues by Chebyshev collocation in u, v, w and p, for polynomials of y in [−1, 1]."""
    y = chebyshev.chebpts2(size)
    basis = chebyshev.chebvander(y, size - 1)
    d = basis[:, :-1] @ chebyshev.chebder(np.eye(size)) @ np.linalg.inv(basis)
    one, nu = np.eye(size), np.diag(viscosity(y))
    grad = [1j * alpha * one, d, 1j * k * one]
    own = sum(g @ nu @ g for g in grad) - np.diag(1j * alpha * speed(y) + sponge(y))
    rows = [[own * (i == j) + grad[j] @ nu @ grad[i] for j in range(3)] for i in range(3)]
    rows[0][1] = rows[0][1] - np.diag(speed.deriv()(y))
    a = np.block([*([*row, -g] for row, g in zip(rows, grad, strict=True)), [*grad, 0 * one]])
    m = np.diag(np.repeat([1.0, 1, 1, 0], size))
    for row in (c * size + end for c in range(3) for end in (0, size - 1)):
        a[row], m[row] = np.eye(4 * size)[row], 0
    values = scipy.linalg.eigvals(a, m)
    values = values[np.abs(values) < 100]
    return values[np.argsort(-values.real)]


def test_poiseuille_flow_as_a_formula_gives_orszags_value():
    flow = {"velocity": ["1 - y^2", 0]}
    boundaries = CHANNEL | {"bottom": "mirror"}
    steady = Steady(channel(24, 40, half=True), 1e-4, boundaries=boundaries, base_flow=flow)
    orszag = 0.00373967 + 0.23752649j
    assert abs(steady.nearest(Kind(0, ("antisymmetric",)), orszag + 1e-3) - orszag) < 2e-5


@pytest.mark.parametrize("k", [0, 1.5])
def test_a_varying_eddy_viscosity_and_a_sponge_match_a_calculation_in_one_dimension(k):
    y = np.polynomial.Polynomial([0, 1])
    eddy, text = 0.002 + 0.05 * (1 - y**2) ** 2, "0.002 + 0.05*(1 - y^2)^2"
    flow = {"velocity": ["1 - y^4", 0], "eddy_viscosity": text}
    steady = Steady(channel(16, 20), 0.01, boundaries=CHANNEL, base_flow=flow, sponge="y^2/5")
    # At k = 0 a plane mesh has no w, so Squire's modes are left out.
    exact = parallel_flow(1 - y**4, 0.01 + eddy, y**2 / 5, 1, k)[:6]
    found = np.array([steady.nearest(Kind(k), value + 1e-3) for value in exact])
    assert np.count_nonzero(np.abs(found - exact) < 5e-4) >= (6 if k else 2)


@pytest.mark.parametrize("k", [0, 2])
def test_a_uniform_eddy_viscosity_is_a_molecular_one_on_a_solved_flow(k):
    mesh = lattice(*[np.linspace(0, 1, 4)] * 2, bend=lambda p: p + 0.1 * p[..., ::-1] ** 2)
    boundaries = walls(left={"velocity": [1, 0]}, right="outflow", top="slip")
    plain = Steady(mesh, 0.05, boundaries=boundaries)
    eddy = Steady(mesh, 0.02, boundaries=boundaries, base_flow={"eddy_viscosity": 0.03})
    assert np.abs(plain.velocity - eddy.velocity).max() < 1e-10
    first, second = (one.eigenvalues(Kind(k))[:6] for one in (plain, eddy))
    assert np.sort_complex(first.round(8)) == pytest.approx(np.sort_complex(second.round(8)))


def test_a_solved_flow_feels_a_varying_eddy_viscosity():
    """In Couette flow the stress (1 + y) u' is uniform."""
    boundaries = CHANNEL | {"top": {"velocity": [1, 0]}}
    mesh = lattice(np.linspace(0, 1, 3), np.linspace(0, 1, 9))
    steady = Steady(mesh, 1, boundaries=boundaries, base_flow={"eddy_viscosity": "y"})
    found = steady.flow.spaces.field(steady.velocity)[:, 0]
    assert found == pytest.approx(np.log2(1 + mesh.points[:, 1]), abs=1e-5)


def test_a_uniform_sponge_shifts_every_eigenvalue_and_leaves_the_steady_flow():
    heat = {"diffusivity": 0.1, "buoyancy": [0, 1], "boundaries": {"left": {"temperature": "y"}}}
    plain, damped = (
        Steady(SQUARE, 0.05, boundaries=LID, heat=heat, **more) for more in ({}, {"sponge": 0.3})
    )
    assert np.abs(plain.velocity - damped.velocity).max() < 1e-12
    assert damped.eigenvalues(PLAIN).real == pytest.approx(plain.eigenvalues(PLAIN).real - 0.3)


def test_a_sponge_damps_the_sliding_that_free_walls_would_conserve():
    free = CHANNEL | {"top": "slip", "bottom": "slip"}
    steady = Steady(SQUARE, 1, boundaries=free, base_flow={"velocity": [1, 0]}, sponge=0.3)
    assert steady.eigenvalues(PLAIN)[0] == pytest.approx(-0.3)
    with pytest.raises(InputError, match="sponge: this fluid is free to slide"):
        problem(SQUARE, boundaries=free, sponge=0.3)


def test_a_given_temperature_gives_the_eigenvalues_of_the_same_solved_one():
    ends = {"bottom": {"temperature": 1}, "top": {"temperature": 0}}
    config = {
        "boundaries": walls(),
        "heat": {"diffusivity": 1, "buoyancy": [0, 3e3], "boundaries": ends},
    }
    given = Steady(SQUARE, 1, base_flow={"velocity": [0, 0], "temperature": "1 - y"}, **config)
    solved = Steady(SQUARE, 1, **config).eigenvalues(PLAIN)[0]
    assert solved.real > 0
    assert given.eigenvalues(PLAIN)[0] == pytest.approx(solved)


def test_a_first_guess_reaches_the_convection_that_continuation_cannot():
    ends = {"bottom": {"temperature": 1}, "top": {"temperature": 0}}
    config = {
        "boundaries": walls(),
        "heat": {"diffusivity": 1, "buoyancy": [0, 5e3], "boundaries": ends},
    }
    guess = {
        "velocity": ["10*sin(pi*x)^2*sin(2*pi*y)", "-10*sin(2*pi*x)*sin(pi*y)^2"],
        "temperature": "1 - y - 0.3*cos(pi*x)*sin(pi*y)",
        "solve": True,
    }
    rolling = Steady(SQUARE, 1, base_flow=guess, **config)
    assert Steady(SQUARE, 1, **config).eigenvalues(PLAIN)[0].real > 0
    assert rolling.eigenvalues(PLAIN)[0].real < 0


SHEAR = {
    "mesh": rectangle(width=14, height=12, bottom=-6, nx=5, ny=10),
    "boundaries": CHANNEL | {"top": "slip", "bottom": "slip"},
    "base_flow": {"velocity": ["tanh(a*y)", 0], "eddy_viscosity": "c*exp(-y^2)"},
    "sponge": "s*y^2",
    "viscosity": 0.05,
    "spectrum": {"count": 1},
}
VALUES = {"a": 1, "c": 0.05, "s": 0.003}


def test_a_shear_layer_has_its_verdict_its_derivatives_and_its_meshs_error(tmp_path):
    def case(name, values=VALUES, **more):
        return study(spectrum, tmp_path / name, **SHEAR | more, parameters=values).summary

    summary = case("first", mesh_error=True)
    first = summary["cases"][0]
    value = complex(*first["eigenvalues"][0])
    assert first["verdict"] == "unstable"
    assert summary["given_flow"]["divergence"] < 1e-12
    assert "The flow was given" in " ".join(summary["scope"])
    finer = case("finer", mesh=SHEAR["mesh"] | {"refine": 1})["cases"][0]
    assert first["mesh_doubt"]["estimate"]["refined_eigenvalue"] == pytest.approx(
        finer["eigenvalues"][0], abs=1e-7
    )
    moved = case("moved", {name: 1.0001 * one for name, one in VALUES.items()})["cases"][0]
    slope = sum(one * complex(*first["derivatives"][name]) for name, one in VALUES.items())
    assert (complex(*moved["eigenvalues"][0]) - value) / 1e-4 == pytest.approx(slope, rel=1e-2)


def test_critical_and_collocate_vary_the_sponge(tmp_path):
    """A uniform sponge shifts λ, so both have exact answers."""
    config = SHEAR | {"base_flow": {"velocity": ["tanh(y)", 0]}, "sponge": "s"}
    onset = study(
        critical, tmp_path / "a", **config, parameters={"s": 0.1}, critical={"parameter": "s"}
    )
    growth = onset.summary["critical_value"]
    parameters = {"s": {"uniform": [growth - 0.01, growth + 0.03]}}
    found = study(
        collocate, tmp_path / "b", **config, parameters=parameters, perturbation={"sigma": 0}
    )
    case = found.summary["cases"][0]
    assert case["eigenvalues"][0][0] == pytest.approx(-0.01, abs=1e-5)
    assert case["sigmas"][0]["probability_unstable"] == pytest.approx(0.25, abs=0.01)


def test_check_tells_how_far_a_flow_is_from_solenoidal_and_from_the_conditions():
    config = {"mesh": STEP, "viscosity": 1, "base_flow": {"velocity": ["x", 0]}}
    text = check(stabcol.load_config(config))
    assert "‖∇·U‖ is 1 of ‖∇U‖" in text
    assert "The given flow misses the condition on" in text


@pytest.mark.parametrize(
    ("command", "config", "message"),
    [
        (transient, {"base_flow": {"velocity": [1, 0]}}, "`transient` needs a flow that obeys"),
        (transient, {"sponge": 1}, "`transient` has no sponge"),
        (spectrum, {"sponge": "x"}, "sponge: is -1 at"),
        (spectrum, {"base_flow": {"eddy_viscosity": "2*y"}}, "total viscosity is not above 0"),
        (spectrum, {"base_flow": {"velocity": "1 - y^2"}}, "is no vector"),
        (spectrum, {"base_flow": {"velocity": ["1/y", 0]}}, "not finite at"),
        (spectrum, {"base_flow": {"solve": True}}, "give a file, or a velocity"),
        (spectrum, {"base_flow": {"velocity": [1, 0], "temperature": 1}}, "needs the section"),
        (
            collocate,
            {
                "base_flow": {"velocity": [1, 0]},
                "body_force": ["f", 0],
                "parameters": {"f": {"uniform": [0, 1]}},
            },
            "does not respond to f",
        ),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(tmp_path, command, config, message):
    with pytest.raises(InputError, match=message):
        study(command, tmp_path, mesh=STEP, viscosity=1, **config)
