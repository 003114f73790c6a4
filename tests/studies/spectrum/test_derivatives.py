"""λ's derivatives against full solves at other values: Taylor's remainder must fall like h²."""

from mpi4py import MPI

import numpy as np
import pytest

from stabcol import load_config
from stabcol.eigen.search.rightmost import rightmost
from stabcol.families.family import Families
from stabcol.families.kinds import Kind
from stabcol.flow.steady import steady_state
from stabcol.job.problem import problem_on, spectrum_potential
from stabcol.mesh.morphing import Morph
from stabcol.perturbation.operators import Perturbation
from stabcol.spectrum import spectrum
from stabcol.store.xdmf import read_fields
from tests.support import rectangle, solve, study, walls

WEDGE = """DefineConstant[rise = 0];
Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {2, 1 + rise, 0}; Point(4) = {0, 1, 0};
For i In {1:4}
  Line(i) = {i, i % 4 + 1};
EndFor
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Transfinite Curve{1:4} = 5; Transfinite Surface{1};
Physical Surface("fluid") = {1}; Physical Curve("bottom") = {1}; Physical Curve("right") = {2};
Physical Curve("top") = {3}; Physical Curve("left") = {4};
"""
FLOWS = {
    "a lid, a force and a width": {
        "parameters": {"Re": 150, "U": 1.2, "f": 0.3, "W": 1.1, "nu": "1/Re"},
        "mesh": rectangle(width="W", nx=5, ny=5),
        "boundaries": walls(top={"velocity": ["U", 0]}),
        "body_force": ["f*y^2", "f*U*x*y"],
        "viscosity": "nu",
    },
    "a slip wall that turns, on triangles, with a pressure": {
        "parameters": {"a": 0.3, "P": 0.05, "Re": 10},
        "mesh": {"file": "wedge.geo", "parameters": {"rise": "a"}},
        "boundaries": walls(top="slip", left={"pressure": "P"}, right="outflow"),
        "viscosity": "1/Re",
    },
    "spanwise waves, odd about a mirror": {
        "parameters": {"U": 1, "H": 0.9},
        "mesh": rectangle(height="H", nx=4, ny=4),
        "boundaries": walls(bottom="mirror", top={"velocity": ["U*x*(1 - x)", 0]}),
        "viscosity": 0.005,
        "spectrum": {"wavenumbers": [2]},
    },
    "spirals in a swirl": {
        "coordinates": "axisymmetric",
        "parameters": {"S": 1, "R": 1.1, "Re": 60},
        "mesh": rectangle(bottom="R", nx=4, ny=4),
        "boundaries": walls(bottom={"velocity": [0, 0, "S"]}),
        "viscosity": "1/Re",
        "spectrum": {"wavenumbers": [2]},
    },
    "an added potential": {
        "parameters": {"A": 0.1, "W": 1.2},
        "mesh": rectangle(width="W", nx=4, ny=4),
        "boundaries": walls(top={"velocity": [1, 0]}),
        "viscosity": 0.02,
        "spectrum": {"potential": ["A*sin(3*x)*y^2"]},
    },
}


def first_case(folder, config):
    config = config | {"mesh_error": False, "spectrum": {"count": 1, **config.get("spectrum", {})}}
    return study(spectrum, folder, **config).summary["cases"][0]


def full_solve(config, morph, case):
    """The first eigenvalue of that case's leading family, with the central mesh's nodes moved."""
    problem, (viscosity,) = problem_on(morph.at(config.mesh.parameters), config), config.viscosity
    flow = problem.flow(MPI.COMM_SELF)
    leader, velocity = (
        case["families"][case["family_of"][0]],
        steady_state(flow, viscosity).velocity,
    )
    with (
        Families(flow).open(Kind(leader["wavenumber"], tuple(leader["parity"]))) as family,
        family.pencil(velocity, viscosity, case["scales"]["rate"]) as pencil,
    ):
        potential = spectrum_potential(config, problem)
        whole = pencil if potential is None else pencil.plus(Perturbation(flow).matrix(potential))
        return rightmost(whole, 1).values[0]


@pytest.mark.parametrize("name", FLOWS)
def test_the_remainder_is_of_second_order(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wedge.geo").write_text(WEDGE)
    config = FLOWS[name]
    centre = first_case(tmp_path / "centre", config)
    assert list(centre["derivatives"]) == list(config["parameters"])
    free = {k: v for k, v in config["parameters"].items() if not isinstance(v, str)}
    slopes = {k: complex(*centre["derivatives"][k]) for k in free}
    way = {k: v / (n + 1) for n, (k, v) in enumerate(free.items())}

    loaded = load_config(config)
    morph = Morph(loaded.mesh.file, loaded.mesh.parameters)

    def remainder(h):
        moved = loaded.at({k: free[k] + h * way[k] for k in free})
        change = full_solve(moved, morph, centre) - complex(*centre["eigenvalues"][0])
        return abs(change - h * sum(slopes[k] * way[k] for k in free))

    # An error of 1 % in any one derivative would leave a first-order term that shows.
    assert remainder(4e-4) / remainder(2e-4) == pytest.approx(4, abs=0.05)
    if "Re" in free:
        by_viscosity = complex(*centre["viscosity_derivative"])
        assert -by_viscosity / free["Re"] ** 2 == pytest.approx(slopes["Re"], rel=1e-6)


def test_the_force_field_predicts_a_small_force(tmp_path):
    config = {"mesh": rectangle(nx=5, ny=5), "boundaries": walls(top={"velocity": [1, 0]})}
    before = first_case(tmp_path / "a", config | {"viscosity": 0.005})
    forced = config | {"viscosity": 0.005, "body_force": ["1e-6*y^2", "1e-6*sin(5*x)"]}
    after = first_case(tmp_path / "b", forced)
    fields, flow = read_fields(tmp_path / "a/case-1/force_sensitivity"), solve(1, **config).flow
    x, y, _ = fields["points"].T
    density = (fields["dlambda_dforce_real"] + 1j * fields["dlambda_dforce_imag"])[:, :2]
    force = flow.spaces.vector(1e-6 * np.c_[y**2, np.sin(5 * x)])
    change = complex(*after["eigenvalues"][0]) - complex(*before["eigenvalues"][0])
    assert flow.spaces.vector(density) @ flow.mass(force) == pytest.approx(change, rel=1e-3)


def test_a_kink_gets_no_derivative_and_a_summit_gets_zero(tmp_path):
    config = {"parameters": {"a": 0, "b": 0}, "viscosity": "0.1 + abs(a) + b^2"}
    config |= {"mesh": rectangle(nx=3, ny=3), "boundaries": walls(top={"velocity": [1, 0]})}
    case = first_case(tmp_path, config)
    assert case["derivatives"] == {"b": pytest.approx([0, 0], abs=1e-6)}
    assert any("No derivative in a" in text for text in case["warnings"])


def test_a_repeated_eigenvalue_has_a_derivative_only_where_it_stays_repeated(tmp_path):
    """Taylor vortices may stand anywhere along the axis, until an axial flow splits them."""
    config = {"coordinates": "axisymmetric", "parameters": {"S": 1, "V": 0}, "viscosity": 1 / 68}
    ends = {"left": {"periodic": "right"}, "top": "no-slip", "bottom": {"velocity": ["V", 0, "S"]}}
    config |= {"mesh": rectangle(width=2, bottom=1, nx=4, ny=3), "boundaries": ends}
    case = first_case(tmp_path, config | {"spectrum": {"count": 2}})
    # λ = S f(S/ν)
    slope = case["eigenvalues"][0][0] - case["viscosity_derivative"][0] / 68
    assert case["derivatives"] == {"S": pytest.approx([slope, 0], abs=1e-6)}
    assert any("No derivative in V" in text for text in case["warnings"])
