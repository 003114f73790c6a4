"""Collocation over parameters, against `critical`, dense eigenvalues and plain Monte Carlo."""

import signal

import numpy as np
import pytest
from scipy.stats import truncnorm

from stabcol import InputError, SolverError, load_config, load_result
from stabcol.advice.check import check
from stabcol.collocate import collocate
from stabcol.critical import critical
from stabcol.flow.steady import steady_state
from stabcol.parallel.linalg import destroying
from stabcol.perturbation.operators import Perturbation
from stabcol.report.plots.budget import budget
from stabcol.report.result import records
from stabcol.studies.collocate.randomness import random_field
from tests.support import (
    dense_eigenvalues,
    killed,
    read_csv,
    rectangle,
    run,
    solve,
    study,
    walls,
    write_config,
)

QUICK = {"mesh_error": False, "spectrum": {"count": 4}, "collocation": {"samples": 200_000}}
ALONE = QUICK | {"perturbation": {"sigma": 0}}


def couette(inner=1, outer=0, length=1, nx=4, viscosity=1 / 68):
    """Between radii 1 and 2, with slip at the ends: n vortices have the wavenumber nπ/length."""
    turning = {"bottom": {"velocity": [0, 0, inner]}, "top": {"velocity": [0, 0, outer]}}
    return {
        "coordinates": "axisymmetric",
        "mesh": rectangle(width=length, bottom=1, nx=nx, ny=4),
        "boundaries": walls("slip", **turning),
        "viscosity": viscosity,
    }


def first(viscosity, **config):
    return dense_eigenvalues(solve(viscosity, **config).pencil)[0]


@pytest.mark.parametrize(
    ("key", "text", "kind", "numbers"),
    [
        ("viscosity", "1/p", "normal", [66, 3]),
        ("inner", "p", "uniform", [0.9, 1.05]),
        ("length", "p", "normal", [0.74, 0.03]),
    ],
)
def test_the_probability_is_what_critical_implies(tmp_path, key, text, kind, numbers):
    flow = couette(**{"viscosity": 1 / (75 if key == "length" else 68), key: text})
    flow["parameters"] = {"p": {kind: numbers}}
    result = study(collocate, tmp_path / "a", **ALONE, **flow)
    onset = study(critical, tmp_path / "b", **QUICK, **flow, critical={"parameter": "p"}).summary
    value, (a, b) = onset["critical_value"], numbers
    above = truncnorm.sf(value, -3, 3, a, b) if kind == "normal" else (b - value) / (b - a)
    (case,) = result.summary["cases"]
    assert 0.05 < above < 0.95
    assert case["sigmas"][0]["probability_unstable"] == pytest.approx(above, abs=0.005)
    assert result.surrogate()(p=value).real == pytest.approx(0, abs=1e-5)
    assert result.surrogate()() == pytest.approx(result.eigenvalues()[0], abs=1e-9)
    assert case["warnings"] == []
    assert "not varied" not in str(result)


JOINT = QUICK | couette(inner="U", viscosity="1/Re")
JOINT["parameters"] = {"Re": {"normal": [67, 1]}, "U": {"uniform": [0.97, 1.03]}}
JOINT["perturbation"] = {"modes": 3, "sigma": [4e-3, 2e-2], "operator": "jacobian"}


@pytest.fixture(scope="module")
def joint(tmp_path_factory):
    return study(collocate, tmp_path_factory.mktemp("joint"), **JOINT)


def test_with_the_field_it_matches_monte_carlo_of_full_solves(joint):
    generator, count, g = np.random.default_rng(5), 60, joint.surrogate(sigma=1)
    xi = truncnorm.rvs(-3, 3, size=(count, 4), random_state=generator)
    xi, reynolds, speeds = xi[:, :3], 67 + xi[:, 3], generator.uniform(0.97, 1.03, count)
    centre, truths = solve(**couette()), []
    field = random_field(load_config(JOINT), centre.problem)
    for own, re, speed in zip(xi, reynolds, speeds, strict=True):
        # With the wall's speed scaled out, one flow serves all the samples.
        viscosity = 1 / (re * speed)
        velocity = steady_state(centre.flow, viscosity).velocity
        with destroying(perturbation := Perturbation(centre.flow, "jacobian")):
            term = perturbation.matrix(2e-2 * field.potential(own) / speed)
        terms = centre.flow.jacobian(velocity, viscosity), term
        with destroying(*terms):
            pencil = type(centre.pencil)(**{**vars(centre.pencil), "terms": terms})
            truths.append(speed * dense_eigenvalues(pencil)[0].real)
    one = joint.summary["cases"][0]["sigmas"][1]
    assert g(xi, Re=reynolds, U=speeds).real == pytest.approx(truths, abs=0.03 * one["std_real"])
    probability = one["probability_unstable"]
    error = np.sqrt(probability * (1 - probability) / count)
    assert np.mean(np.greater(truths, 0)) == pytest.approx(probability, abs=3 * error)
    assert np.std(truths) == pytest.approx(one["std_real"], rel=3 / np.sqrt(2 * count))


def test_each_source_has_its_first_order_share(joint):
    (case,) = joint.summary["cases"]
    one, slopes = case["sigmas"][1], case["derivatives"]
    spreads = {"Re": truncnorm.std(-3, 3) * slopes["Re"][0], "U": 0.03 / 3**0.5 * slopes["U"][0]}
    for name, spread in spreads.items():
        assert one["sources"][name]["std_real"] == pytest.approx(spread, rel=0.02)
        assert one["sources"][name]["total"] == pytest.approx((spread / one["std_real"]) ** 2, 0.03)
    assert one["sources"]["random field"]["total"] > 0.02
    assert sum(own["first"] for own in one["sources"].values()) == pytest.approx(1, abs=0.01)
    assert one["worst"]["parameters"] == pytest.approx({"Re": 70, "U": 1.03})
    rows = read_csv(joint.folder / "nodes.csv")
    assert len(rows) == 2 * case["nodes"]
    assert (min(float(r["Re"]) for r in rows), max(float(r["U"]) for r in rows)) == (64, 1.03)


def test_a_killed_run_resumes_on_other_ranks(joint, tmp_path):
    config, out = write_config(tmp_path, **JOINT), tmp_path / "out"

    def has_nodes():
        return any(path.stat().st_size for path in out.glob("**/parameter-nodes/*.jsonl"))

    killed(["-m", "stabcol.collocate", config], has_nodes, signal.SIGKILL)
    done = run("collocate", config, ranks=2)
    assert "points of the parameters are already stored" in done.stderr
    ours, theirs = (one.summary["cases"][0] for one in (load_result(out), joint))
    for key in ("mean", "std_real", "probability_unstable", "surrogate_error"):
        assert ours["sigmas"][1][key] == pytest.approx(theirs["sigmas"][1][key], abs=1e-5)


def test_the_budget_shows_every_source(joint):
    ((name, _, figure),) = budget(1, records(joint).cases[0])
    (axis,), (case,) = figure.axes, joint.summary["cases"]
    labels = [label.get_text() for label in axis.get_yticklabels()]
    assert (name, labels[:2]) == ("budget-1", ["Re λ, left of zero", "the mesh's error"])
    assert "not estimated" in [text.get_text() for text in axis.texts]
    ends = [bar.get_x() + bar.get_width() for bar in axis.patches]
    spreads = [case["sigmas"][1]["sources"][label]["std_real"] for label in labels[2:5]]
    assert ends[:4] == pytest.approx([-case["eigenvalues"][0][0], *spreads])


def test_the_surrogate_takes_parameters_by_name(joint):
    g = joint.surrogate()
    assert (g.modes, g.parameters) == (3, {"Re": (64, 70), "U": (0.97, 1.03)})
    assert g(np.ones((4, 1, 3)), Re=[65, 66]).shape == (4, 2)
    assert g(xi=np.ones(3)) == g(np.ones(3), Re=67, U=1)
    with pytest.raises(InputError, match=r"Re must lie in \[64, 70\]"):
        g(Re=71)
    with pytest.raises(InputError, match="no uncertain parameter 'Ra'"):
        g(Ra=67)


@pytest.mark.parametrize(
    ("speed", "ends"), [("p", [1, 1.6]), ("1 + p^2", [-0.8, 0.8])], ids=["slope", "no slope"]
)
def test_another_branch_takes_the_lead(tmp_path, speed, ends):
    """Two vortices overtake one. With no slope to foretell it, only the search can show that."""
    flow = couette(speed, length=1.35, nx=5) | {"parameters": {"p": {"uniform": ends}}}
    result = study(collocate, tmp_path, **ALONE, **flow)
    (case,) = result.summary["cases"]
    assert [text.split(",")[0] for text in case["warnings"]] == ["Branches cross within the ranges"]
    for p in np.interp([0.03, 0.55, 0.97], [0, 1], ends):
        truth = first(**flow | {"parameters": {"p": p}})
        assert result.surrogate()(p=p) == pytest.approx(truth, abs=2e-4)


def test_another_family_takes_the_lead(tmp_path):
    flow = couette("U", length=1.35 / 2, nx=3) | {"parameters": {"U": {"uniform": [1, 1.6]}}}
    flow["boundaries"]["left"] = "mirror"
    result = study(collocate, tmp_path, **ALONE, **flow)
    assert "symmetric) in " in str(result)
    for speed in (1.02, 1.57):
        truth = first(**couette(speed, length=1.35, nx=6))
        assert result.surrogate()(U=speed) == pytest.approx(truth, abs=2e-4)


def test_a_branch_that_merges_with_one_that_no_list_holds(tmp_path):
    """Past Rayleigh's line the vortex and the fifth eigenvalue become an inertial wave."""
    flow = couette(outer="p") | {"parameters": {"p": {"uniform": [0.3, 0.6]}}}
    g = study(collocate, tmp_path, **ALONE, **flow).surrogate()
    assert g(p=0.32) == pytest.approx(first(**couette(outer=0.32)), abs=1e-4)
    wave = dense_eigenvalues(solve(**couette(outer=0.6)).pencil)[1]
    assert wave.imag > 0.1
    assert np.abs(g.branches(p=0.6) - wave).min() < 1e-6


def test_a_fold_in_the_range_is_named_and_the_advice_works(tmp_path):
    lids = walls(left={"velocity": [0, 1]}, right={"velocity": [0, -1]})
    flow = {"mesh": rectangle(nx=14, ny=8, width=1.9), "boundaries": lids, "viscosity": "1/Re"}
    with pytest.raises(SolverError, match="ends in a fold at Re = ") as error:
        study(collocate, tmp_path, **ALONE, **flow, parameters={"Re": {"uniform": [180, 220]}})
    fold = float(str(error.value).split("fold at Re = ")[1].split(". ")[0])
    narrow = {"Re": {"uniform": [180, fold - 0.5]}}
    g = study(collocate, tmp_path, **ALONE, **flow, parameters=narrow).surrogate()
    # Towards a fold λ² falls to zero in a straight line.
    assert (g(Re=fold - 2) / g(Re=fold - 0.5)).real == pytest.approx(2, rel=0.15)


def test_an_inverted_cell_and_an_idle_shape_are_refused_before_any_solve(tmp_path):
    flow = ALONE | {"boundaries": walls(top={"velocity": [1, 0]}), "viscosity": 1}
    flat = flow | {"mesh": rectangle(width="W"), "parameters": {"W": {"uniform": [-1, 3]}}}
    with pytest.raises(InputError, match=r"at width = -1: .* inverts"):
        study(collocate, tmp_path, **flat)
    assert not list(tmp_path.glob("**/steady.h5"))
    idle = flow | {"mesh": rectangle(nx="n"), "parameters": {"n": {"uniform": [4, 8]}}}
    with pytest.raises(InputError, match="does not change the domain's shape"):
        check(load_config(idle))


def test_check_shows_the_cost_and_the_limit():
    assert "parameter nodes: 13 at first and at most 130" in check(load_config(JOINT))
    many = JOINT | {"parameters": {f"p{n}": {"uniform": [1, 2]} for n in range(40)}}
    many |= couette(viscosity="+".join(many["parameters"]))
    assert "parameter nodes: 81 at first and at most 2,000" in check(load_config(many))
    with pytest.raises(InputError, match="has 3,281 nodes, each a steady flow; the limit is 2,000"):
        check(load_config(many, ["collocation.grid=full"]))
