"""`mesh.adapt` in whole studies, against exact eigenvalues."""

from dataclasses import replace

import numpy as np
import pytest

from stabcol import linearise
from stabcol.advice.check import check
from stabcol.collocate import collocate
from stabcol.config import load_config
from stabcol.config.adapt import AdaptConfig
from stabcol.core.errors import InputError
from stabcol.critical import critical
from stabcol.families.kinds import Kind
from stabcol.records.doubt import Estimate
from stabcol.report.plots.adaptation import plots
from stabcol.report.result import load_result, records
from stabcol.spectrum import spectrum
from stabcol.studies.adapt import meshes, rounds
from stabcol.studies.adapt.state import Goal, State, Tracked
from stabcol.studies.spectrum.following import Mode
from stabcol.transient import transient
from tests.support import rectangle, run, study, walls, write_config

SQUARE = -52.344691168  # the first Stokes eigenvalue of the unit square, as in docs/validation.md


def at_rest(adapt, cells=4, **others):
    mesh = rectangle(nx=cells, ny=cells, recombine=0) | {"adapt": adapt}
    config = {"mesh": mesh, "boundaries": walls(), "viscosity": 1, "spectrum": {"count": 1}}
    return config | {"mesh_error": "auto"} | others


def adaptation(result, case=0):
    return records(result).cases[case].adaptation


def test_the_error_is_within_the_tolerance_and_the_mesh_can_be_used_again(tmp_path):
    result = study(spectrum, tmp_path / "a", **at_rest(0.03))
    case, found = result.summary["cases"][0], adaptation(result)
    error, last = SQUARE - result.eigenvalues()[0], case["adaptation"][-1]
    assert found.tolerance_met
    assert 0.003 < abs(error) < 0.03
    assert 0.5 < complex(*last["mesh_error"]).real / error.real < 2
    assert (last["eigenvalue"], last["mesh_error"]) == (case["eigenvalues"][0], case["mesh_error"])
    assert last["unknowns"] == result.summary["unknowns"] > found.adaptation[0].unknowns
    assert "adapted until its error in the first eigenvalue is below 0.03" in str(result)
    assert [plot[0] for plot in plots(result.folder, records(result))] == ["adaptation", "meshes"]
    config = at_rest(1, mesh={"file": tmp_path / "a" / "adapted.msh"}, mesh_error=False)
    again = study(spectrum, tmp_path / "b", **config)
    assert again.eigenvalues()[0] == pytest.approx(result.eigenvalues()[0], rel=1e-9)


def test_a_mesh_that_is_too_fine_is_coarsened_and_never_ends_the_rounds_alone(tmp_path):
    result = study(spectrum, tmp_path, **at_rest(0.5, cells=10))
    first, last = adaptation(result).adaptation
    assert abs(first.mesh_error) < 0.5
    assert last.unknowns < 0.8 * first.unknowns
    assert abs(SQUARE - last.eigenvalue) < 0.5


def test_a_spurious_first_mode_goes_and_close_rivals_lead_too(tmp_path):
    # Between free-slip walls λ = −π²(m²/L² + n²). These cells are far too long.
    config = at_rest(0.01, boundaries=walls("slip", left="mirror"))
    config["mesh"]["parameters"] |= {"nx": 2, "ny": 3, "width": 8}
    config["spectrum"]["wavenumbers"] = [0]
    result = study(spectrum, tmp_path, **config)
    assert result.eigenvalues()[0] == pytest.approx(-(np.pi**2) * (1 + 1 / 256), abs=0.01)
    assert adaptation(result).adaptation[0].mesh_error is None
    assert adaptation(result).adaptation[1].modes > 1


def test_a_search_that_finds_another_leader_makes_the_rounds_go_on(tmp_path, monkeypatch):
    first = rounds.Measurer.first

    def without_the_leader(self, job, case):
        found = first(self, job, case)
        return replace(found, modes=found.modes[1:2])

    monkeypatch.setattr(rounds.Measurer, "first", without_the_leader)
    config = at_rest(0.5, cells=6)
    config["mesh"]["parameters"]["height"] = 0.999
    values = [
        one.eigenvalue.real for one in adaptation(study(spectrum, tmp_path, **config)).adaptation
    ]
    assert min(values) < -90
    assert values[-1] == pytest.approx(SQUARE, abs=0.5)


def test_a_limit_on_the_unknowns_is_kept_and_said(tmp_path):
    result = study(spectrum, tmp_path, **at_rest({"tolerance": 1e-6, "max_unknowns": 600}))
    assert not adaptation(result).tolerance_met
    assert 400 < result.summary["unknowns"] <= 600
    assert "max_unknowns, 600" in result.summary["warnings"][-1]
    assert "adapted until" not in str(result)


def test_with_more_memory_the_rounds_go_on(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(rounds, "_most_unknowns", lambda *_, **__: 200)
        short = study(spectrum, tmp_path, **at_rest(0.5))
    assert "With more memory, the same command goes on" in short.summary["warnings"][-1]
    assert short.summary["unknowns"] <= 200
    assert adaptation(study(spectrum, tmp_path, **at_rest(0.5))).tolerance_met


def test_a_failed_remesher_loses_no_round_and_other_ranks_resume(tmp_path, monkeypatch):
    path, made = write_config(tmp_path, **at_rest(0.1, viscosity=[1, 0.5])), []

    def once(*arguments, real=meshes.remeshed):
        if made:
            raise InputError("Gmsh stopped.")
        made.append(real(*arguments))
        return made[0]

    monkeypatch.setattr(meshes, "remeshed", once)
    stopped = spectrum(path)
    assert "could not be made: Gmsh stopped." in stopped.summary["warnings"][-1]
    stored = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("round.h5")}
    run("spectrum", path, ranks=2)
    resumed = load_result(tmp_path / "out")
    assert len(stored) == 4
    assert all(file.stat().st_mtime_ns == time for file, time in stored.items())
    assert adaptation(resumed).adaptation[0] == adaptation(stopped).adaptation[0]
    assert adaptation(resumed).tolerance_met
    for case, viscosity in enumerate([1, 0.5]):
        assert abs(resumed.eigenvalues(case)[0] - viscosity * SQUARE) < 0.1


COUETTE = {
    "coordinates": "axisymmetric",
    "boundaries": {
        "bottom": {"velocity": [0, 0, 1]},
        "top": "no-slip",
        "left": "slip",
        "right": "slip",
    },
    "spectrum": {"count": 1, "wavenumbers": [0]},
    "mesh_error": "auto",
}
TAYLOR = 68.19  # Recktenwald, Lücke and Müller (1993), as in docs/validation.md


def couette(adapt, reynolds):
    mesh = rectangle(width=np.pi / 3.16, bottom=1, nx=3, ny=3) | {"adapt": adapt}
    return COUETTE | {"mesh": mesh, "viscosity": 1 / reynolds}


def test_the_critical_value_comes_within_its_share(tmp_path):
    config = couette("0.1%", 65)
    whole = study(critical, tmp_path / "whole", **config)
    assert "Mesh half of the domain, with a `mirror`" in whole.summary["warnings"][-1]
    config["mesh"]["parameters"] |= {"width": np.pi / 6.32, "nx": 2}
    config["boundaries"] = config["boundaries"] | {"right": "mirror"}
    summary = study(critical, tmp_path / "half", **config).summary
    values = [one["critical_value"] for one in summary["cases"][0]["adaptation"]]
    assert abs(values[0] / TAYLOR - 1) > 2e-3
    assert values[-1] == summary["critical_value"] == pytest.approx(TAYLOR, rel=1e-3)


def test_a_verdict_just_past_a_pitchfork_is_decided(tmp_path):
    # New meshes lack the symmetry, and beside the unstable flow lie the stable vortices.
    (case,) = study(spectrum, tmp_path, **couette("verdict", 68.4)).summary["cases"]
    first = case["adaptation"][0]
    assert first["eigenvalue"][0] < 0
    assert case["verdict"] == "unstable"


def test_a_mesh_on_which_the_last_flow_leads_nowhere_is_passed(tmp_path, capsys):
    config = couette("verdict", 68.5)
    config["mesh"]["parameters"] |= {"width": 2 * np.pi / 3.16, "nx": 8, "ny": 4}
    config["boundaries"] = {
        "bottom": {"velocity": [0, 0, 1]},
        "top": "no-slip",
        "left": {"periodic": "right"},
    }
    assert study(spectrum, tmp_path, **config).summary["cases"][0]["verdict"] == "unstable"
    assert "starting from Stokes flow" in capsys.readouterr().err


def test_parameter_nodes_move_the_adapted_mesh(tmp_path):
    config = at_rest(0.05, boundaries=walls("slip"), parameters={"L": {"uniform": [0.8, 1.2]}})
    config["mesh"]["parameters"] |= {"nx": 2, "ny": 2, "width": "L"}
    result = study(collocate, tmp_path, **config, perturbation={"sigma": 0})
    assert len(adaptation(result).adaptation) > 1
    worst = records(result).cases[0].collocation.largest.worst.eigenvalue
    assert worst == pytest.approx(-(np.pi**2) * (1 + 1 / 1.44), abs=0.07)


def tracked(value, error, before):
    estimate = Estimate(error, 0j, 0j, value + error / 1.5, 1, (0.0,))
    return Tracked(
        Mode(value, Kind(), np.ones((1, 2))), estimate, np.full((2, 1), error / 2), 0, before
    )


def test_a_lucky_round_and_an_error_in_the_frequency_do_not_meet_the_tolerance():
    def is_met(*modes):
        state = State(1, 1, np.ones((1, 2)), modes[0].mode.value, tracked=modes)
        return Goal(AdaptConfig(tolerance=1e-3)).is_met(state)

    assert is_met(good := tracked(1j, 1e-5 + 0j, 1j))
    assert not is_met(tracked(1j, 1e-5 + 0j, np.nan))
    assert not is_met(tracked(1j, 1e-5 + 0j, 1.002j))
    assert not is_met(tracked(1j, 2e-3j, 1.0013j))
    assert not is_met(good, tracked(-0.01 + 0j, 0.009 + 0j, -0.004))
    assert is_met(good, tracked(-0.1 + 0j, 0.009 + 0j, np.nan))


@pytest.mark.parametrize(
    ("command", "adapt", "others", "phrase"),
    [
        (spectrum, 0, {}, "above 0"),
        (spectrum, "-1%", {}, "above 0"),
        (spectrum, 1e-17, {}, "below rounding"),
        (spectrum, 1e-12, {}, "below rounding for this flow"),
        (spectrum, True, {}, "is no tolerance"),
        (spectrum, {"max_unknowns": 1e4}, {}, "tolerance"),
        (spectrum, {"tolerance": 1, "max_unknowns": 50}, {}, "has 187 unknowns already"),
        (spectrum, 1, {"mesh_error": False}, "remove 'mesh_error: false'"),
        (spectrum, 1, {"spectrum": {"potential": "x*y"}}, "spectrum.potential"),
        (collocate, "1%", {}, "only `critical`"),
        (collocate, 1, {"perturbation": {"weighting": "uniform"}}, "Remove the key"),
        (critical, "verdict", {}, "share of the critical value"),
        (transient, 1, {"transient": {"runs": [{"worst": "x"}]}}, "adapted.msh"),
        (linearise, 1, {}, "adapted.msh"),
    ],
)
def test_bad_input_is_refused(tmp_path, command, adapt, others, phrase):
    with pytest.raises(InputError, match=phrase):
        study(command, tmp_path, **at_rest(adapt, **others))


def test_check_tells_the_goal_and_the_commands_that_refuse_it():
    config = load_config(couette("0.1 %", 60))
    assert load_config(config.model_dump(mode="json", exclude_defaults=True)).mesh == config.mesh
    text = check(config)
    assert "until its error in the critical value is below 0.1 %" in text
    assert "triangles in place of the given quadrilaterals" in text
    assert "not in `spectrum`" in text
    assert "not in `critical`" not in text
