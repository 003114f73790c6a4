"""Verdicts on flows whose open boundaries do, or do not, make a mode grow."""

import re
from math import pi

import pytest
import yaml

from stabcol import load_result
from stabcol.collocate import collocate
from stabcol.critical import critical
from stabcol.nonmodal import nonmodal
from stabcol.report.page import page
from stabcol.report.result import records
from stabcol.spectrum import spectrum
from stabcol.transient import transient
from tests.flows import flow, quick_meshes  # noqa: F401
from tests.support import example, rectangle, run, study, walls, write_config

# Plane Poiseuille flow at Re 200, which is stable, driven by the pressure at its inlet.
CHANNEL = {
    "mesh": rectangle(width=2, nx=10, ny=5, recombine=0),
    "viscosity": 1 / 400,
    "boundaries": walls(left={"pressure": 0.04}, right="outflow"),
    "spectrum": {"count": 1},
}


def expansion(folder, length, *overrides):
    """Its symmetry breaks near 1/ν = 54, if the domain is long."""
    mesh = f"mesh.parameters={{L: {length}, s: 0.3}}"
    return flow("outlet-backflow/flow", mesh, "spectrum.count=1", *overrides, output=folder)


def only(result):
    (case,) = records(result).cases
    return case, str(result).splitlines()[-1]


def test_a_pressure_inlet_is_named_with_its_flow_rate(tmp_path):
    config = flow("pressure-inlet/pressure", "spectrum.wavenumbers=[1]", output=tmp_path)
    case, line = only(spectrum(config))
    assert case.leading.real > 20
    assert (case.verdict, case.warnings) == ("undecided", ())
    # The profile 3.04 (1 − 4 r²) carries about as much.
    rate = re.search(r"'inlet: \{flow_rate: (.*?)\}'", line)[1]
    assert float(rate) == pytest.approx(3.04 * pi / 8, rel=0.02)


def test_the_flow_rate_that_is_advised_gives_the_same_flow_and_a_verdict(tmp_path):
    before, line = only(study(spectrum, tmp_path / "pressure", **CHANNEL))
    mended = CHANNEL["boundaries"] | yaml.safe_load(re.search(r"'(left: .*?)'", line)[1])
    after, _ = only(study(spectrum, tmp_path / "rate", **CHANNEL | {"boundaries": mended}))
    assert (before.verdict, after.verdict) == ("undecided", "stable")
    assert after.steady.scales.shear == pytest.approx(before.steady.scales.shear, rel=1e-4)


def test_an_outlet_across_an_eddy_is_named_and_its_remedy_works(tmp_path):
    result = spectrum(expansion(tmp_path / "short", 3))
    case, line = only(result)
    assert (case.verdict, case.energy_budget.depends_on) == ("undecided", ("outlet",))
    (outlet,) = case.energy_budget.boundaries
    assert outlet.energy_in < case.leading.real / 10  # The budget alone would not have told.
    assert "put 'outlet' at least twice as far" in line
    assert (
        [text for text in case.warnings if "enters by 'outlet'" in text] == [*case.warnings] != []
    )
    assert "in by &#x27;outlet&#x27;" in page(records(result), {}, [])
    assert spectrum(expansion(tmp_path / "short", 3)).summary["cases"] == result.summary["cases"]
    after, _ = only(spectrum(expansion(tmp_path / "long", 6)))
    assert (after.verdict, after.warnings, after.energy_budget) == ("stable", (), None)


def test_an_outlet_just_beyond_the_eddy_is_named_too(tmp_path):
    case, _ = only(spectrum(expansion(tmp_path, 5, "viscosity=1/50")))
    assert case.leading.real > 0
    assert (case.verdict, case.warnings) == ("undecided", ())


def test_a_true_instability_behind_a_fed_mode_decides_with_its_own_error(tmp_path):
    inlet = "boundaries.inlet={velocity: [1.5*(1 - 4*y^2), null]}"
    settings = "mesh.parameters.s=0.35", "viscosity=1/80", "spectrum.count=2", "mesh_error=true"
    case, line = only(spectrum(expansion(tmp_path, 16, inlet, *settings)))
    budget, true = case.energy_budget, case.listing.eigenvalues[1]
    assert (case.verdict, budget.depends_on) == ("unstable", ("inlet",))
    assert budget.damped_eigenvalue == pytest.approx(true, rel=1e-2)
    assert budget.mesh_doubt.estimate.refined_eigenvalue == pytest.approx(true, rel=0.3)
    assert "give every component of the velocity on 'inlet'" in line


def test_a_wake_with_open_sides_keeps_its_verdict_with_no_second_search(tmp_path):
    mesh = "mesh.parameters={size: 3, upstream: 8, downstream: 20, side: 6}"
    case, _ = only(spectrum(example("half-cylinder", tmp_path, mesh)))
    budget = case.energy_budget
    assert (case.verdict, case.warnings, budget.damped_eigenvalue) == ("unstable", (), None)
    assert {one.name: (one.role, one.flow_in > 0) for one in budget.boundaries} == {
        "side": ("side", True),
        "outlet": ("outlet", False),
    }


@pytest.mark.parametrize(
    ("command", "settings"),
    [
        (collocate, {"perturbation": {"modes": 2}, "collocation": {"samples": 1000}}),
        (nonmodal, {"nonmodal": {"cloud": False, "times": [0.5], "frequencies": [0]}}),
        (
            transient,
            {
                "transient": {"start": "steady", "phase2": {"steps": 3}},
                "perturbation": {"modes": 2},
            },
        ),
    ],
)
def test_every_study_is_undecided(tmp_path, command, settings):
    case, line = only(study(command, tmp_path, **CHANNEL, **settings))
    assert case.verdict == "undecided"
    assert "'left: {flow_rate: 0.66667}'" in line


def test_two_ranks_agree_with_one(tmp_path):
    alone = only(study(spectrum, tmp_path / "one", **CHANNEL))[0].energy_budget
    run("spectrum", write_config(tmp_path, **CHANNEL, ranks_per_solve=2), ranks=2)
    shared = only(load_result(tmp_path / "out"))[0].energy_budget
    assert shared.depends_on == alone.depends_on == ("left",)
    for name in ("production", "dissipation", "damped_eigenvalue"):
        assert getattr(shared, name) == pytest.approx(getattr(alone, name), rel=1e-6)


def test_a_mode_that_grows_only_at_a_corner_of_the_parameters_is_tested_there(tmp_path):
    varied = "parameters={Re: {uniform: [24, 36]}}", "viscosity=1/Re", "perturbation.sigma=0"
    case, line = only(collocate(expansion(tmp_path, 3, *varied, "collocation.samples=1000")))
    assert case.leading.real < 0 < case.collocation.largest.spread.unstable_samples
    assert case.verdict == "undecided"
    assert "as at Re = 36 the mode with" in line


@pytest.mark.parametrize(("length", "in_doubt"), [(3, True), (12, False)])
def test_a_critical_point_is_in_doubt_if_the_outlet_places_it(tmp_path, length, in_doubt):
    result = critical(expansion(tmp_path, length))
    assert (abs(records(result).onset.place - 54) > 3) == in_doubt
    assert ("in doubt, as its mode" in only(result)[1]) == in_doubt
    assert ("'outlet'" in only(result)[1]) == in_doubt


def test_poiseuille_flow_has_no_sure_onset_on_a_coarse_mesh(tmp_path):
    settings = "parameters.Re=1000", "mesh.parameters.L=4", "spectrum.count=1"
    line = only(critical(flow("critical-mesh-mode/flow", *settings, output=tmp_path)))[1]
    assert "The point is in doubt" in line
    assert "'pressureInlet: {flow_rate: 3.333" in line  # That of u = 2.5 (1 − y²).
