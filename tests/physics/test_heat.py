"""Convection, rotation and a third component, against exact and published values.

The layer's onsets, 1707.762 and 2151.341 (turning), are classical. The square's 2585.019 and the
Ekman layer's onset are from small spectral calculations; the Nusselt number is de Vahl Davis's.
"""

from mpi4py import MPI

import numpy as np
import pytest
import pyvista

import stabcol
from stabcol.advice.check import check
from stabcol.critical import critical
from stabcol.families.kinds import Kind
from stabcol.flow.steady import steady_state
from stabcol.job.problem import build_problem
from stabcol.spectrum import spectrum
from stabcol.transient import transient
from tests.families.lattices import Steady, lattice, problem
from tests.support import dense_system, rectangle, run, study, walls, write_config

ENDS = {"bottom": {"temperature": 1}, "top": {"temperature": 0}}
STRIP = {"top": "no-slip", "bottom": "no-slip", "left": {"periodic": "right"}}


def heat(force, **more):
    return {"diffusivity": 1, "buoyancy": [0, force], "boundaries": ENDS, **more}


def values(steady, k=0, parity=()):
    """All of one family's eigenvalues, rightmost first."""
    with (
        steady.families.open(Kind(k, parity)) as family,
        family.pencil(steady.velocity, steady.viscosity, 1) as pencil,
    ):
        found = np.linalg.eigvals(dense_system(pencil)[0])
    return found[np.argsort(-found.real)]


def strip(cells, height=1):
    return lattice(np.linspace(0, 0.1, 3), np.linspace(0, height, cells + 1))


@pytest.mark.parametrize(("omega", "prandtl"), [(0, 3), (10, 0.1)])
def test_a_free_slip_layer_converges_to_its_exact_mode_at_fourth_order(omega, prandtl):
    k, rayleigh = 2.2, 6000
    square, s = k**2 + np.pi**2, np.polynomial.Polynomial([0, 1])
    viscous, thermal = s + prandtl * square, s + square
    cubic = (square * viscous**2 + 4 * omega**2 * np.pi**2) * thermal
    roots = (cubic - rayleigh * prandtl * k**2 * viscous).roots()
    exact = roots[roots.real.argmax()]
    config = {"boundaries": STRIP | {"top": "slip", "bottom": "slip"}, "rotation": [0, omega, 0]}
    errors = []
    for cells in (4, 8):
        steady = Steady(strip(cells), prandtl, heat=heat(rayleigh * prandtl), **config)
        errors.append(np.abs(values(steady, k)[:2] - exact).min())
    assert bool(exact.imag) == bool(omega)  # The turning one is overstable.
    assert errors[1] < 1e-3 * abs(exact)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize(("taylor", "k", "onset"), [(0, 3.1163, 1707.762), (1000, 3.485, 2151.341)])
def test_the_onset_between_plates(taylor, k, onset):
    config = {"boundaries": STRIP, "rotation": [0, np.sqrt(taylor) / 2, 0]}
    below, above = (
        values(Steady(strip(12), 1, heat=heat(share * onset), **config), k)[0].real
        for share in (0.999, 1.001)
    )
    assert below < 0 < above


def test_the_square_has_one_onset_at_any_prandtl_number_even_on_triangles(tmp_path):
    found = []
    for prandtl in (0.02, 100):
        config = {"mesh": rectangle(nx=8, ny=8, recombine=0), "boundaries": walls()}
        config |= {"parameters": {"Ra": 2000}, "viscosity": prandtl, "heat": heat(f"{prandtl}*Ra")}
        result = study(critical, tmp_path / str(prandtl), critical={"parameter": "Ra"}, **config)
        found.append(result.summary["critical_value"])
    assert found[0] == pytest.approx(found[1], rel=1e-5)
    assert found[0] == pytest.approx(2585.019, rel=3e-3)


def test_steady_rolls_in_a_turning_layer_are_no_hopf_point(tmp_path):
    config = {"mesh": rectangle(width=0.1, nx=2, ny=6), "boundaries": STRIP, "viscosity": 1}
    config |= {"parameters": {"Ra": 2000}, "heat": heat("Ra"), "rotation": [0, 16, 0]}
    config |= {"spectrum": {"count": 1, "wavenumbers": 3.5}, "critical": {"parameter": "Ra"}}
    result = study(critical, tmp_path, **config)
    assert result.summary["bifurcation"] == "pitchfork"
    assert "Hopf" not in str(result)


def side_heated(length=1, nu=0.71, cold=0, contrast=1, rayleigh=1e4, cells=8):
    kappa = nu / 0.71
    ends = {"left": {"temperature": cold + contrast}, "right": {"temperature": cold}}
    force = rayleigh * nu * kappa / (contrast * length**3)
    return {
        "mesh": rectangle(nx=cells, ny=cells, width=length, height=length, grading=0.4),
        "boundaries": walls(),
        "viscosity": nu,
        "heat": {"diffusivity": kappa, "buoyancy": [0, force], "boundaries": ends},
        "spectrum": {"count": 1},
    }


def test_the_side_heated_square_is_the_same_in_any_units_and_on_three_ranks(tmp_path):
    plain = study(spectrum, tmp_path / "plain", **side_heated(cells=6))
    fluxes = plain.summary["cases"][0]["heat_fluxes"]
    assert fluxes["left"] == pytest.approx(2.245, rel=2e-3)
    assert fluxes["right"] == pytest.approx(-fluxes["left"], rel=1e-3)
    run("spectrum", write_config(tmp_path, **side_heated(0.02, 1.5e-5, 293, 12, cells=6)), ranks=3)
    air = stabcol.load_result(tmp_path / "out")
    time = 0.02**2 / (1.5e-5 / 0.71)
    assert air.eigenvalues()[0] * time == pytest.approx(plain.eigenvalues()[0], rel=1e-8)
    assert air.summary["cases"][0]["verdict"] == "stable"
    temperature = pyvista.read(tmp_path / "out" / "case-1" / "flow.xdmf")["temperature"]
    assert (temperature.min(), temperature.max()) == pytest.approx((293, 305), abs=0.01)


def test_fluxes_sources_and_transfer_give_the_exact_conduction():
    ends = {"bottom": {"flux": 3}, "top": {"transfer": 4, "ambient": 10}}
    config = {"diffusivity": 2, "source": 5, "boundaries": ends}
    steady = Steady(strip(2), 1, boundaries=STRIP, heat=config)
    flow, y = steady.flow, steady.problem.mesh.points[:, 1]
    found = flow.spaces.apart({"velocity": flow.spaces.field(steady.velocity)})["temperature"]
    np.testing.assert_allclose(found, 12 + 1.5 * (1 - y) + 1.25 * (1 - y**2), rtol=1e-10)
    assert flow.heat_fluxes(steady.velocity, 1) == pytest.approx({"bottom": 0.3, "top": -0.8})


def test_a_temperature_known_up_to_a_constant_has_no_neutral_mode():
    ends = {"bottom": {"flux": 1}, "top": {"flux": -1}}
    steady = Steady(strip(6), 100, boundaries=STRIP, heat={"diffusivity": 1, "boundaries": ends})
    assert values(steady)[0] == pytest.approx(-(np.pi**2), rel=1e-3)


def test_a_mirrors_two_parities_hold_the_whole_squares_modes():
    ticks, config = np.linspace(0, 1, 4), {"heat": heat(4000)}
    whole = Steady(lattice(np.linspace(-0.6, 0.6, 5), ticks), 1, boundaries=walls(), **config)
    half = Steady(lattice([0, 0.3, 0.6], ticks), 1, boundaries=walls(left="mirror"), **config)
    both = np.concatenate([values(half, 0, (word,)) for word in ("symmetric", "antisymmetric")])
    np.testing.assert_allclose(np.sort(both.real)[::-1][:8], values(whole).real[:8], rtol=1e-8)


def test_a_cylinders_temperature_vanishes_on_the_axis_for_a_wave():
    sides = {"bottom": "axis", "top": "no-slip", "left": "no-slip", "right": "no-slip"}
    mesh = lattice([0, 0.5, 1], np.linspace(0, 1, 6))
    config = {"diffusivity": 1, "boundaries": {"top": {"temperature": 0}}}
    steady = Steady(mesh, 100, boundaries=sides, coordinates="axisymmetric", heat=config)
    found = [values(steady, m)[0].real for m in (0, 1, 2)]
    assert found == pytest.approx(-(np.array([2.404826, 3.831706, 5.135622]) ** 2), rel=2e-3)


def test_a_duct_has_its_axial_mode():
    mesh = lattice(np.linspace(-2, 2, 6), np.linspace(-1, 1, 6))
    steady = Steady(mesh, 0.5, boundaries=walls(), body_force=[0, 0, 1])
    assert values(steady)[0] == pytest.approx(-0.5 * np.pi**2 / 4 * (1 + 1 / 4), rel=1e-3)


def test_the_ekman_layer_is_neutral_at_its_onset():
    """The wave runs along z, so the outer flow is turned from the rolls' axis, x."""
    reynolds, angle = 54.155, np.radians(23.33)
    outer = np.array([np.cos(angle), 0, -np.sin(angle)])
    omega = np.array([0, 1 / reynolds, 0])
    sides = STRIP | {"top": {"velocity": list(outer)}}
    config = {"rotation": list(omega), "body_force": list(2 * np.cross(omega, outer))}
    mesh = lattice(np.linspace(0, 0.1, 3), 36 * np.linspace(0, 1, 21) ** 2.2)
    value = values(Steady(mesh, 1 / reynolds, boundaries=sides, **config), 0.3162)[0]
    assert (value.real, abs(value.imag)) == pytest.approx((0, 0.19489), abs=2e-4)


def test_convection_grows_in_time_at_its_eigenvalue_and_has_its_derivative(tmp_path):
    config = {"mesh": rectangle(nx=5, ny=5), "boundaries": walls(), "viscosity": 1}
    config |= {"heat": heat("Ra"), "spectrum": {"count": 1}}
    one, other = (
        study(spectrum, tmp_path / str(ra), parameters={"Ra": ra}, **config) for ra in (4000, 4001)
    )
    slope = (other.eigenvalues()[0] - one.eigenvalues()[0]).real
    assert one.summary["cases"][0]["derivatives"]["Ra"][0] == pytest.approx(slope, rel=1e-3)
    steps = {"start": "steady", "runs": [{"potential": "1e-5*(sin(pi*x)*sin(pi*y))^2"}]}
    steps["phase2"] = {"steps": 400, "end_time": 0.6, "max_dt": 0.008, "stabilised": False}
    result = study(transient, tmp_path / "run", parameters={"Ra": 4000}, transient=steps, **config)
    fitted = result.summary["cases"][0]["runs"][0]["fit"]["rate"]
    assert fitted == pytest.approx(one.eigenvalues()[0].real, rel=0.01)


def test_strong_convection_is_reached_from_rest():
    config = stabcol.load_config(side_heated(rayleigh=1e6, cells=14))
    flow = build_problem(config).flow(MPI.COMM_SELF)
    nusselt = flow.heat_fluxes(steady_state(flow, 0.71).velocity, 0.71)["left"]
    assert nusselt == pytest.approx(8.825, rel=5e-3)


def test_check_gives_the_dimensionless_numbers():
    config = side_heated(0.02, 1.5e-5, 293, 12, cells=4) | {"rotation": [0, 0, 0.375]}
    text = check(stabcol.load_config(config))
    assert all(part in text for part in ("= 10000, with ΔT = 12", "Pr = 0.71", "² = 400, with"))


INLET = walls(left={"velocity": [1, 0]}, right="outflow")
AXIS = {"coordinates": "axisymmetric", "boundaries": walls(bottom="axis")}


@pytest.mark.parametrize(
    ("config", "phrase"),
    [
        ({"heat": heat(1, diffusivity=0)}, "heat.diffusivity: is 0"),
        ({"heat": heat(1), "boundaries": INLET}, "fluid enters by 'left'"),
        ({"heat": heat(1, boundaries={"top": {"flux": 2}})}, "a net 2 enters"),
        (
            {"heat": heat(1, boundaries={"lid": "insulated"})},
            "heat.boundaries.lid: the mesh has no",
        ),
        ({"heat": heat(1, boundaries={"top": {"transfer": 1}})}, "ambient"),
        ({"heat": heat(1, boundaries={"top": {"transfer": -1, "ambient": 0}})}, "Make it ≥ 0"),
        ({"heat": heat(1, boundaries={}), "boundaries": walls(top="mirror")}, "points across"),
        ({"heat": heat(0), "boundaries": walls(top="mirror")}, "Remove the line"),
        ({"rotation": [0, 0, 1], "boundaries": walls(top="mirror")}, "rotation: its axis"),
        ({"rotation": 1}, "three components"),
        (AXIS | {"rotation": [0, 1, 0]}, "only about its axis"),
        (AXIS | {"heat": heat(1, boundaries={})}, "on the axis it must point along it"),
        (
            {"heat": heat(1, boundaries={"top": {"temperature": "x"}}), "boundaries": STRIP},
            "periodic too",
        ),
    ],
)
def test_refusals(config, phrase):
    ticks = np.linspace(0, 1, 3)
    with pytest.raises(stabcol.InputError, match=phrase):
        problem(lattice(ticks, ticks), **{"boundaries": walls(), **config})
