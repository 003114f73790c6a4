import signal
import tarfile
from dataclasses import replace

import numpy as np
import pytest

from stabcol.advice.check import check
from stabcol.config import load_config
from stabcol.core.errors import InputError
from stabcol.critical import critical
from stabcol.families.kinds import Kind
from stabcol.flow.steady import NoSteadyStateError, steady_state
from stabcol.parallel.linalg import combine
from stabcol.report.result import load_result
from stabcol.spectrum import spectrum
from stabcol.store.files import load_arrays
from stabcol.studies.spectrum.survey import Surveyor
from tests.families.lattices import Steady, lattice
from tests.support import (
    OBSTACLE,
    ROOT,
    STEP,
    dense_eigenvalues,
    example,
    killed,
    make_flow,
    rectangle,
    run,
    solve,
    study,
    walls,
    write_config,
)


def four_lids(tilt=0, speed=1, side=1):
    """A square whose symmetric flow has a pitchfork, unless two lids are faster by `tilt`."""
    along = f"4*{speed}*x*({side} - x)/{side}^2"
    up = f"4*{speed}*(1 + {tilt})*y*({side} - y)/{side}^2"
    lids = {"top": [along, 0], "bottom": [f"-{along}", 0], "left": [0, f"-{up}"], "right": [0, up]}
    return {
        "mesh": rectangle(nx=8, ny=8, width=side, height=side),
        "boundaries": {name: {"velocity": velocity} for name, velocity in lids.items()},
    }


def two_lids(speed=1):
    """Its branch from Stokes flow ends in a fold."""
    lids = walls(left={"velocity": [0, speed]}, right={"velocity": [0, f"-{speed}"]})
    return {"mesh": rectangle(nx=14, ny=8, width=1.9), "boundaries": lids}


def onset(folder, **config):
    return study(critical, folder, **{"spectrum": {"count": 2}, **config}).summary


@pytest.fixture(scope="module")
def pitchfork(tmp_path_factory):
    return onset(tmp_path_factory.mktemp("pitchfork"), viscosity=1 / 100, **four_lids())


@pytest.fixture(scope="module")
def fold(tmp_path_factory):
    return onset(tmp_path_factory.mktemp("fold"), viscosity=1 / 150, **two_lids())


def test_pitchfork_from_a_guess(tmp_path):
    result = study(critical, tmp_path, mesh=STEP, viscosity=1 / 200, spectrum={"count": 2})
    # Between IFISS's eigenvalues at 210 and 220, a straight line crosses at 217.72.
    assert 1 / result.summary["critical_viscosity"] == pytest.approx(217.72, abs=0.2)
    assert result.summary["critical_eigenvalue"] == pytest.approx([0, 0], abs=1e-7)
    assert len(result.summary["solves"]) <= 9
    assert "a steady mode (pitchfork)." in str(result)


def test_hopf_point_from_a_bracket_on_two_ranks(tmp_path):
    config = write_config(
        tmp_path, mesh=OBSTACLE, viscosity=[1 / 60, 1 / 200], spectrum={"count": 1}, report=True
    )
    assert "a Hopf point" in run("critical", config, ranks=2).stdout
    summary = load_result(tmp_path / "out").summary
    value = dense_eigenvalues(solve(summary["critical_viscosity"], mesh=OBSTACLE).pencil)[0]
    assert value == pytest.approx(1j * summary["critical_eigenvalue"][1], abs=2e-6)
    assert (tmp_path / "out" / "plots" / "crossing.png").exists()
    assert "steady state" not in run("critical", config).stderr


def test_the_sudden_expansion_from_beside_its_pitchfork(tmp_path):
    path = ROOT / "tests" / "data" / "flows" / "pitchfork" / "flow.yaml"
    summary = critical(
        load_config(path, ["report=no", "spectrum.count=1"], output=tmp_path)
    ).summary
    assert 1 / summary["critical_viscosity"] == pytest.approx(40.53, abs=0.005)
    assert summary["bifurcation"] == "pitchfork"


def test_a_pitchfork_and_its_slope_against_dense_eigenvalues(pitchfork):
    below, above = (
        dense_eigenvalues(solve(1 / (pitchfork["critical_value"] + step), **four_lids()).pencil)[0]
        for step in (-0.1, 0.1)
    )
    assert abs(above + below) < 1e-2 * abs(above - below)
    assert pitchfork["critical_slope"][0] == pytest.approx((above - below).real / 0.2, rel=3e-3)


@pytest.mark.parametrize("share", [0.6, 1, 2])
@pytest.mark.parametrize("kind", ["pitchfork", "fold"])
def test_any_fair_guess_and_the_point_itself(tmp_path, request, kind, share):
    known, flow = request.getfixturevalue(kind), two_lids() if kind == "fold" else four_lids()
    found = onset(tmp_path, viscosity=known["critical_viscosity"] / share, **flow)
    assert found["critical_value"] == pytest.approx(known["critical_value"], rel=3e-6)
    assert (found["bifurcation"], found["critical_side"]) == (kind, "above")


def test_at_a_fold_the_eigenvalue_goes_as_a_square_root_and_the_branch_ends(fold):
    flow, viscosity = make_flow(**two_lids())[1], fold["critical_viscosity"]
    near, far = (
        dense_eigenvalues(solve(viscosity / (1 - gap), **two_lids()).pencil)[0].real
        for gap in (1e-5, 4e-5)
    )
    assert far / near == pytest.approx(2, rel=0.03)
    assert fold["cases"][0]["eigenvalues"][0] == pytest.approx([0, 0], abs=1e-7)
    with pytest.raises(NoSteadyStateError):
        steady_state(flow, viscosity / 1.001, careful=True)


@pytest.mark.parametrize("guess", [120, 200])
def test_an_imperfect_pitchfork_is_named_and_its_branch_is_kept(tmp_path, pitchfork, guess):
    found = onset(tmp_path, viscosity=1 / guess, **four_lids(tilt=3e-3))
    assert found["bifurcation"] == "imperfect pitchfork"
    assert found["cases"][0]["eigenvalues"][0][0] < -1e-3
    miss = abs(found["critical_value"] / pitchfork["critical_value"] - 1)
    assert miss < found["critical_error"] < 0.03
    assert "rather than cross the axis" in str(load_result(tmp_path))


@pytest.mark.parametrize("kind", ["pitchfork", "fold"])
def test_a_speed_is_critical_at_the_same_reynolds_number(tmp_path, request, kind):
    known, flow = request.getfixturevalue(kind), two_lids if kind == "fold" else four_lids
    named = {"parameters": {"U": 3}, "critical": {"parameter": "U"}}
    found = onset(tmp_path, viscosity=1 / 100, **named, **flow(speed="U"))
    assert 100 * found["critical_value"] == pytest.approx(known["critical_value"], rel=3e-6)
    if kind == "pitchfork":  # λ = U f(U/ν)
        slope = known["critical_value"] * known["critical_slope"][0]
        assert found["critical_slope"][0] == pytest.approx(slope, rel=5e-3)
    assert "Critical U = " in str(load_result(tmp_path))


def test_a_length_on_two_ranks(tmp_path, pitchfork):
    named = {"parameters": {"L": 1.03}, "critical": {"parameter": "L"}, "spectrum": {"count": 1}}
    viscosity, flow = pitchfork["critical_viscosity"], four_lids(side="L")
    config = write_config(tmp_path, viscosity=viscosity, ranks_per_solve=2, **named, **flow)
    assert "(pitchfork), unstable above it" in run("critical", config, ranks=2).stdout
    assert load_result(tmp_path / "out").summary["critical_value"] == pytest.approx(1, rel=3e-6)


def test_a_killed_run_resumes_on_other_ranks(tmp_path, pitchfork):
    config = write_config(tmp_path, viscosity=1 / 100, spectrum={"count": 2}, **four_lids())
    third = tmp_path / "out" / "checkpoint" / "next-flow-3" / "steady.h5"
    killed(["-m", "stabcol.critical", config], third.exists, signal.SIGKILL)
    assert "1/ν = 100: steady state" not in run("critical", config, ranks=2).stderr
    found = load_result(tmp_path / "out").summary
    assert found["critical_value"] == pytest.approx(pitchfork["critical_value"], rel=1e-8)


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        ({"critical": {"parameter": "V"}}, "no parameter 'V'"),
        ({"critical": {"bracket": [1, 2]}}, "needs a 'parameter'"),
        ({"critical": {"parameter": "U", "bracket": [1, 1]}}, "two different values"),
        ({"critical": {"parameter": "U"}, "viscosity": [1, 2]}, "give one value"),
        ({"critical": {"parameter": "U"}, "parameters": {"U": 0}}, "no size to step by"),
        ({"critical": {"parameter": "U", "bracket": [-1, 1]}, "viscosity": "U"}, "above 0"),
        ({"critical": {"parameter": "U", "bracket": [0, 1]}}, "stable at both U = 0 and 1"),
        ({"parameters": {"U": 0}}, "nothing drives the flow"),
    ],
)
def test_refusals(tmp_path, settings, phrase):
    with pytest.raises(InputError, match=phrase):
        onset(tmp_path, **{"viscosity": 1, "parameters": {"U": 1}, **settings}, **four_lids(0, "U"))


def test_a_fluid_at_rest_may_lose_stability(tmp_path, monkeypatch):
    """With the force +u on disturbances, λ = 1 − 52.3447 ν. A weight leaves noise in the flow."""

    def gain(family):
        return combine([family.mass], [-1])

    plain = Surveyor.of
    monkeypatch.setattr(Surveyor, "of", lambda job: replace(plain(job), added=gain))
    flow = {"mesh": rectangle(nx=6, ny=6), "boundaries": walls(), "body_force": [0, "-y"]}
    found = onset(tmp_path, viscosity=1 / 30, **flow)
    assert found["critical_value"] == pytest.approx(52.3447, rel=5e-3)
    assert (found["bifurcation"], found["critical_side"]) == ("pitchfork", "above")


def test_over_all_wavenumbers_the_bound_moves_with_the_flow(tmp_path):
    flow = {"mesh": rectangle(nx=4, ny=4), "boundaries": walls(top={"velocity": [1, 0]})}
    settings = {"count": 1, "wavenumbers": "all"}
    found = onset(tmp_path, viscosity=1 / 180, spectrum=settings, **flow)
    first = load_arrays(tmp_path / "checkpoint" / "modes-1" / "wavenumber_bound.h5")["bound"]
    bound = found["cases"][0]["sweep"]["bound"]
    assert first < bound
    ticks = np.linspace(0, 1, 5)
    steady = Steady(
        lattice(ticks, ticks), found["critical_viscosity"], boundaries=flow["boundaries"]
    )
    ks = [found["critical_wavenumber"], *np.geomspace(0.2, bound, 30)]
    critical, *others = (steady.eigenvalues(Kind(k))[0].real for k in ks)
    assert max(others) < critical == pytest.approx(0, abs=1e-6)


def test_a_checkpoint_of_format_2_resumes_from_its_first_flow(tmp_path, monkeypatch, capsys):
    with tarfile.open(ROOT / "tests" / "data" / "format-2.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    found = critical(load_config("killed-critical.yaml", ["mesh_error=false"])).summary
    assert "1/ν = 162: steady state" not in capsys.readouterr().err
    expected = load_result("critical").summary["critical_value"]
    assert found["critical_value"] == pytest.approx(expected, rel=2e-6)


def test_check_names_what_varies():
    named = {"parameters": {"U": 1}, "critical": {"parameter": "U", "bracket": [1, 2]}}
    config = load_config({"viscosity": 1, **named, **four_lids(speed="U")})
    assert "critical: varies U, between 1 and 2" in check(config)


def test_taylor_vortices_come_before_spirals(tmp_path):
    coarse = "mesh.parameters.nx=6", "mesh.parameters.ny=5", "spectrum.wavenumbers=[0, 1]"
    summary = critical(example("taylor-couette", tmp_path, *coarse, "viscosity=1/90")).summary
    assert 1 / summary["critical_viscosity"] == pytest.approx(68.19, rel=3e-3)
    assert (summary["bifurcation"], summary["critical_wavenumber"]) == ("pitchfork", 0)


def test_a_spiral_is_followed_in_its_complex_pencil(tmp_path):
    coarse = "mesh.parameters.nx=4", "mesh.parameters.ny=3", "spectrum.wavenumbers=[1]"
    summary = critical(example("taylor-couette", tmp_path, *coarse)).summary
    assert (summary["bifurcation"], summary["critical_wavenumber"]) == ("Hopf", 1)
    assert summary["critical_value"] > 1.05 * 68.19
    followed = summary["critical_eigenvalue"]
    assert summary["cases"][0]["eigenvalues"][0] == pytest.approx(followed, abs=1e-8)


def test_poiseuille_flow_keeps_its_force_in_step_with_the_viscosity(tmp_path):
    coarse = "mesh.parameters={width: 2*pi/1.02056, nx: 14, ny: 20, grading: 0.15}"
    settings = coarse, "parameters.Re=5500", "spectrum={count: 1, near: [0, 0.27]}"
    summary = critical(example("poiseuille", tmp_path, *settings)).summary
    assert summary["critical_value"] == pytest.approx(5772.22, rel=0.02)
    assert summary["critical_eigenvalue"][1] == pytest.approx(0.2694, rel=0.01)
    assert (summary["critical_parameter"], summary["critical_parity"]) == ("Re", ["antisymmetric"])


def test_the_critical_wavenumber_and_the_neutral_curve(tmp_path):
    flow = {"mesh": rectangle(nx=5, ny=5), "boundaries": walls(top={"velocity": [1, 0]})}
    span = {"count": 1, "wavenumbers": {"from": 0, "to": 14, "points": 5}}
    found = onset(tmp_path, viscosity=1 / 500, spectrum=span, report=True, **flow)
    top, curve = found["critical_wavenumber"], found["neutral_curve"]

    def growth(reynolds, *wavenumbers):
        settings = {"viscosity": 1 / reynolds, "spectrum": {"count": 1, "wavenumbers": wavenumbers}}
        case = study(spectrum, tmp_path / "check", **settings, **flow).summary["cases"][0]
        return [family["eigenvalues"][0][0] for family in case["families"]]

    left, middle, right = growth(found["critical_value"], 0.995 * top, top, 1.005 * top)
    assert max(left, right) < middle == pytest.approx(0, abs=1e-6)
    assert curve[0]["wavenumber"] < top < curve[-1]["wavenumber"]
    assert len(curve) >= 7
    place = [one["wavenumber"] for one in curve].index(top)
    for one in (curve[place - 2], curve[place + 2]):
        assert growth(one["value"], one["wavenumber"]) == pytest.approx([0], abs=1e-5)
    assert (tmp_path / "plots" / "neutral-curve.png").exists()
