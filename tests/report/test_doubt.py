from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stabcol import load_result
from stabcol.records.codec import decode, encode
from stabcol.records.critical import Onset
from stabcol.records.doubt import Estimate, MeshDoubt
from stabcol.records.energy import EnergyBudget, OpenBoundary
from stabcol.records.summary import CaseResult, Summary
from stabcol.report.verdicts import verdicts
from tests.support import ROOT

OLD = decode(Summary, load_result(ROOT / "tests" / "data" / "format-1").summary)
SIZES = st.complex_numbers(min_magnitude=1e-6, max_magnitude=1)


def case_with(value, mode=0j, steady=0j, walls=0j, **doubts):
    (case,) = OLD.cases
    estimate = Estimate(mode, steady, walls, value, 1, (0.5, 0.25))
    listing = replace(case.listing, eigenvalues=(complex(value),))
    doubt = MeshDoubt(estimate=estimate, **doubts)
    return replace(case, listing=listing, mesh_doubt=doubt, collocation=None)


def line(case):
    return verdicts(replace(OLD, cases=(case,)))[0]


def test_a_result_of_format_1_has_a_verdict_for_its_own_mesh():
    (case,) = OLD.cases
    assert (case.verdict, case.mesh_error) == ("stable", None)
    assert "The mesh's error was not estimated" in verdicts(OLD)[0]
    search = replace(case.listing.search, goal=1e9)
    assert replace(case, listing=replace(case.listing, search=search)).verdict == "undecided"


@given(SIZES, SIZES, SIZES)
def test_a_confident_verdict_survives_twice_the_estimate_and_its_opposite(value, mode, steady):
    case = case_with(value, mode, steady)
    content = encode(case)
    assert decode(CaseResult, content) == case
    assert complex(*content["mesh_error"]) == mode + steady
    if content["verdict"] != "undecided":
        ends = [value.real + factor * (mode + steady).real for factor in (-1, 2)]
        assert {"unstable" if end > 0 else "stable" for end in ends} == {content["verdict"]}
    assert ("To decide it" in line(case)) == (content["verdict"] == "undecided")


def test_a_mode_that_moves_away_from_the_axis_is_decided_sooner():
    assert [case_with(-0.04, move).verdict for move in (-0.03, 0.03)] == ["stable", "undecided"]


def test_parts_that_cancel_still_leave_doubt():
    assert case_with(-1e-4, 1e-3, -1e-3).verdict == "undecided"


def test_a_rival_cannot_make_an_unstable_flow_stable():
    assert [case_with(x, rival=1j).verdict for x in (-1, 1)] == ["undecided", "unstable"]
    assert case_with(1, failure="lost").verdict == "undecided"


@pytest.mark.parametrize(
    ("value", "parts", "advice"),
    [
        (-3e-4, {"steady": -2e-3}, "set 'mesh.refine: 1'."),
        (9.5e-3, {"steady": -1.48e-2}, "set 'mesh.refine: 2'."),
        (-1e-3, {"mode": 1e-3}, "refine the mesh a great deal, most near (0.5, 0.25)"),
        (-1e-3, {"mode": 1e-6, "walls": -1e-2}, "mesh it with 'Mesh.ElementOrder = 2;'"),
    ],
)
def test_the_advice_fits_the_cause(value, parts, advice):
    assert f"To decide it, {advice}" in line(case_with(value, **parts))


@pytest.mark.parametrize("growth", [-1e-9, 1e-9])
@pytest.mark.parametrize("bifurcation", ["Hopf", "imperfect pitchfork"])
def test_a_critical_mode_that_the_split_mesh_lacks_is_in_doubt_on_either_side(growth, bifurcation):
    mesh = MeshDoubt(unmatched=True, failure="it has no such mode" if growth > 0 else None)
    case = replace(case_with(growth + 4j), mesh_doubt=mesh, is_critical=bifurcation == "Hopf")
    onset = Onset(1 / 2500, case.leading, 1e-8, bifurcation, ())
    (text,) = verdicts(replace(OLD, cases=(case,), onset=onset))
    assert "The point is in doubt" in text
    assert "set 'mesh.refine: 1'" in text


def test_no_larger_mesh_is_advised_once_memory_ran_out():
    text = line(case_with(-1, failure="memory ran out", out_of_memory=True))
    assert "give the job more memory" in text
    assert "mesh.refine" not in text


@given(st.floats(1e-3, 1), SIZES, SIZES, st.booleans())
def test_a_mode_that_a_boundary_makes_never_decides(growth, damped, error, is_same):
    side = OpenBoundary("<side>", "side", 1, 0, 1, 0, 1)
    own = None if is_same else case_with(damped, error).mesh_doubt
    budget = EnergyBudget(0, 1, (side,), damped, is_same, ("<side>",), own)
    case = replace(case_with(growth, error * is_same), energy_budget=budget)
    assert decode(CaseResult, encode(case)) == case
    is_sure = case_with(damped, error).verdict == "unstable"
    assert case.verdict == ("unstable" if is_sure else "undecided")
    assert "move '<side>' at least twice as far out" in line(case)


def test_a_frequency_that_is_rounding_error_is_called_steady():
    assert "to a steady mode" in line(case_with(0.1 + 1e-12j))
    assert "oscillating at Im λ = 1e-05" in line(case_with(0.1 + 1e-5j))
