"""The verdicts that users get, and the advice that comes with them."""

import re
import weakref

import numpy as np
import pytest

from stabcol import InputError, SolverError, load_config, load_result
from stabcol.advice.check import check
from stabcol.collocate import collocate
from stabcol.critical import critical
from stabcol.eigen.search import rightmost
from stabcol.flow.saddle import SaddleSolver
from stabcol.job import memory
from stabcol.report.plots.scenes import scenes
from stabcol.report.result import records
from stabcol.spectrum import spectrum
from stabcol.store.xdmf import read_fields
from stabcol.studies.mesh_error import estimate, matching, neighbour, stage
from tests.flows import quick_meshes  # noqa: F401
from tests.studies.mesh_error.test_estimate import TURNING
from tests.support import (
    OBSTACLE,
    ROOT,
    STEP,
    box,
    example,
    rectangle,
    run,
    study,
    walls,
    write_config,
)

CAVITY = {
    "mesh": rectangle(nx=6, ny=6),
    "boundaries": walls(top={"velocity": ["sin(pi*x)^2", 0]}),
    "viscosity": 0.01,
    "spectrum": {"count": 2},
}


def first(result):
    (case,) = result.summary["cases"]
    return case


def last_line(result):
    return str(result).splitlines()[-1]


@pytest.fixture
def no_cheap_search(monkeypatch):
    monkeypatch.setitem(estimate._CHEAP_SEARCH, 2, 0)


@pytest.mark.usefixtures("no_cheap_search")
def test_the_step_near_its_threshold_is_undecided_until_the_advice_is_followed(tmp_path):
    settings = {"viscosity": 1 / 217, "spectrum": {"count": 2}, "mesh_error": "auto"}
    coarse = study(spectrum, tmp_path / "coarse", mesh=STEP, **settings)
    assert first(coarse)["verdict"] == "undecided"
    assert "linearly" not in last_line(coarse)
    assert "moving 'outlet' to infinity is allowed for" in last_line(coarse)
    field = read_fields(coarse.folder / "case-1" / "mesh_error")
    x, y, _ = field["points"][np.abs(field["mesh_error"]).argmax()]
    assert np.hypot(x, abs(y) - 0.5) < 0.3  # At a corner.
    splits = int(re.search(r"To decide it, set 'mesh.refine: (\d)'", last_line(coarse))[1])
    fine = study(spectrum, tmp_path / "fine", mesh=STEP | {"refine": splits}, **settings)
    assert (first(fine)["verdict"], first(fine)["mesh_doubt"]["rivals"]) == ("stable", "screened")
    assert "that mesh was not searched for a growing mode" in last_line(fine)
    # Level 7 lies 7.5e-4 to the left of level 4, and 2.4e-4 to the left of level 5.
    assert 0.5 < first(coarse)["mesh_error"][0] / -7.5e-4 < 2
    assert 0.5 < first(fine)["mesh_error"][0] / -2.4e-4 < 2


def test_a_probability_comes_with_the_range_that_the_mesh_allows(tmp_path):
    settings = {"mesh": OBSTACLE, "viscosity": 1 / 162, "spectrum": {"count": 1}}
    settings["perturbation"] = {"modes": 2, "sigma": [3e-4]}
    settings["collocation"] = {"samples": 20_000, "checks": 1}
    plain = study(collocate, tmp_path, **settings)
    assert first(plain)["mesh_error"] is None
    assert "error was not estimated (mesh_error is false)" in last_line(plain)
    result = study(collocate, tmp_path, **settings, mesh_error=True)
    assert "nodes" not in result.summary["seconds"]  # The earlier work was kept.
    (one,) = first(result)["sigmas"]
    assert one["probability_unstable"] == first(plain)["sigmas"][0]["probability_unstable"]
    assert (one["probability_range"], one["probability_corrected"]) == ([0, 1], 0)
    assert first(result)["verdict"] == "undecided"
    assert "on this mesh, but its error allows 0 % to 100 % (corrected: 0 %)" in last_line(result)
    assert first(study(collocate, tmp_path, **settings)) == first(plain)


@pytest.mark.parametrize("count", [1, 4])
def test_a_vortex_that_the_mesh_damps_is_not_overlooked(tmp_path, monkeypatch, count):
    """With one cell to a pair of Taylor vortices, a well resolved uniform mode comes first."""
    if count > 1:  # It is listed, so the screen alone must notice it.
        monkeypatch.setitem(estimate._CHEAP_SEARCH, 2, 0)
    own = ("mesh.parameters={width: 0.7, bottom: 1, nx: 1, ny: 4}", "viscosity=1/160")
    own += (f"spectrum={{count: {count}, wavenumbers: 0}}",)

    def couette(*settings):
        return spectrum(example("taylor-couette", tmp_path, *own, *settings))

    assert first(couette())["verdict"] == "stable"
    result = couette("mesh_error=true")
    case = first(result)
    assert (case["verdict"], case["mesh_doubt"]["rival"][0] > 0) == ("undecided", True)
    assert abs(case["mesh_error"][0]) < 0.01 * abs(case["eigenvalues"][0][0])
    assert "another mode may grow" in last_line(result)
    assert "set 'mesh.refine: 1'" in last_line(result)
    assert first(couette("mesh_error=true", "mesh.refine=2"))["verdict"] == "unstable"


@pytest.mark.usefixtures("no_cheap_search")
def test_the_range_of_a_critical_point_holds_that_of_finer_meshes(tmp_path):
    own = ("mesh.parameters={width: 2*pi/3.16, bottom: 1, nx: 6, ny: 3}", "mesh_error=true")
    result = critical(example("taylor-couette", tmp_path, *own, "spectrum.wavenumbers=[0, 1]"))
    summary, exact = result.summary, 68.19  # Recktenwald, Lücke and Müller (1993)
    low, high = summary["critical_range"]
    assert low < exact < high
    error = exact - summary["critical_value"]
    assert 0.5 < (summary["critical_corrected"] - summary["critical_value"]) / error < 2
    assert f"The mesh's error allows 1/ν from {low:.5g} to {high:.5g}" in last_line(result)
    assert first(result)["verdict"] == "undecided"


def test_a_search_cut_short_is_undecided_until_it_gets_the_effort_advised(tmp_path, monkeypatch):
    monkeypatch.setattr(rightmost, "_VERDICT_EFFORT", 1)

    def with_effort(effort):
        settings = {"count": 1, "effort": effort, "max_frequency": 20}
        return study(spectrum, tmp_path, mesh=OBSTACLE, viscosity=1 / 150, spectrum=settings)

    result = with_effort(1)
    assert first(result)["verdict"] == "undecided"
    effort = re.search(r"To decide it, set spectrum.effort to (\d+)", last_line(result))[1]
    assert first(with_effort(int(effort)))["verdict"] == "stable"


def test_a_failure_on_the_split_mesh_decides_nothing_and_is_tried_again(tmp_path, monkeypatch):
    def no_flow(*_):
        raise SolverError("Newton's method found no steady state. More words.")

    with monkeypatch.context() as patch:
        patch.setattr(neighbour, "_settle", no_flow)
        result = study(spectrum, tmp_path, **CAVITY, mesh_error=True)
    assert (first(result)["verdict"], first(result)["mesh_error"]) == ("undecided", None)
    assert "found no steady state)" in last_line(result)
    assert first(study(spectrum, tmp_path, **CAVITY, mesh_error=True))["verdict"] == "stable"
    monkeypatch.setattr(stage, "Estimator", None)  # It is stored now.
    assert first(study(spectrum, tmp_path, **CAVITY, mesh_error=True))["mesh_error"]


@pytest.mark.parametrize(("reynolds", "verdict"), [(160, "stable"), (175, "undecided")])
def test_a_mode_with_no_match_is_stable_only_if_the_split_mesh_is_too(
    tmp_path, monkeypatch, reynolds, verdict
):
    """The obstacle's onset is at 1/ν = 162 on level 4, and at 182 on level 5."""
    monkeypatch.setattr(matching, "_SAME_MODE", 1)
    flow = {"mesh": {"geometry": "obstacle", "level": 4}, "spectrum": {"count": 1}}
    result = study(spectrum, tmp_path, **flow, viscosity=1 / reynolds, mesh_error=True)
    assert (first(result)["verdict"], first(result)["mesh_error"]) == (verdict, None)
    assert first(result)["mesh_doubt"]["unmatched"]
    assert ("belongs to this mesh" if verdict == "stable" else "has a mode like") in last_line(
        result
    )


def test_shares_that_do_not_add_up_are_not_shown(tmp_path, monkeypatch):
    monkeypatch.setattr(estimate, "mode_shares", lambda split, *_: np.ones(len(split.coarse.cells)))
    result = study(spectrum, tmp_path, **CAVITY, mesh_error=True)
    assert "Where it arises is not known" in str(result)
    assert not (tmp_path / "case-1" / "mesh_error.xdmf").exists()
    (case,) = records(result).cases
    assert "mesh-error-1" not in [scene.name for scene in scenes(tmp_path, 1, case)]
    monkeypatch.setattr(stage, "Estimator", None)
    assert first(study(spectrum, tmp_path, **CAVITY, mesh_error=True)) == first(result)


def test_auto_says_when_memory_is_short_and_true_goes_on(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(stage, "rank_limit", lambda _: 1e8)
    result = study(spectrum, tmp_path, **CAVITY, mesh_error="auto")
    assert (first(result)["verdict"], first(result)["mesh_error"]) == ("stable", None)
    assert "which may use 0.1 GB" in last_line(result)
    assert "the mesh's error is not estimated" in capfd.readouterr().err
    result = study(spectrum, tmp_path, **CAVITY, mesh_error=True)
    assert first(result)["mesh_error"]
    assert result.summary["seconds"]["mesh_error"] > 0


def test_the_split_mesh_is_searched_with_one_set_of_factors_at_a_time(tmp_path, monkeypatch):
    live, counts = weakref.WeakSet(), []
    factorise, destroy = SaddleSolver.factorise, SaddleSolver.destroy

    def counted(solver, terms):
        live.add(solver)
        counts.append(len(live))
        factorise(solver, terms)

    def search(*arguments, **options):
        counts.clear()
        return rightmost.rightmost(*arguments, **options)

    monkeypatch.setattr(SaddleSolver, "factorise", counted)
    monkeypatch.setattr(SaddleSolver, "destroy", lambda one: (live.discard(one), destroy(one)))
    monkeypatch.setattr(stage, "rightmost", search)
    lid = CAVITY | {"viscosity": 0.002, "spectrum": {"count": 1}}
    result = study(spectrum, tmp_path, **lid, mesh_error=True)
    assert (first(result)["mesh_doubt"]["rivals"], set(counts)) == ("searched", {1})
    assert "not searched for a growing mode" not in last_line(result)


@pytest.mark.parametrize(
    ("module", "name", "verdict"),
    [(estimate, "refine", "stable"), (stage, "rightmost", "undecided")],
)
def test_what_runs_out_of_memory_is_said_and_tried_again(
    tmp_path, monkeypatch, module, name, verdict
):
    with monkeypatch.context() as patch:
        patch.setattr(module, name, lambda *_, **__: np.empty(2**55))
        result = study(spectrum, tmp_path, **CAVITY, mesh_error=True)
    assert first(result)["verdict"] == verdict
    assert re.search("memory ran out.*ive the job more memory", last_line(result))
    assert "refine" not in last_line(result)
    again = first(study(spectrum, tmp_path, **CAVITY, mesh_error=True))
    assert (again["verdict"], again["mesh_doubt"]["rivals"]) == ("stable", "searched")


def test_check_gives_the_memory_and_true_is_refused_where_it_cannot_fit(tmp_path, monkeypatch):
    config = load_config(CAVITY | {"mesh": rectangle(nx=40, ny=40), "output": tmp_path})
    assert re.search(r"mesh error: about 0.\d+ GB.*: it fits", check(config))
    monkeypatch.setattr(memory, "host_limit", lambda: 2e8)
    assert "will be skipped" in check(config)
    for command in (check, spectrum):
        with pytest.raises(InputError, match=r"mesh_error: .* Write auto or false"):
            command(config.model_copy(update={"mesh_error": True}))


def test_a_search_of_one_place_finds_no_flow_stable(tmp_path):
    result = study(spectrum, tmp_path, **CAVITY | {"spectrum": {"near": [0, 0]}}, mesh_error=True)
    assert first(result)["verdict"] == "undecided"
    assert "remove spectrum.near." in last_line(result)


@pytest.mark.parametrize("name", ["inner wall", "one cell thick", "potential"])
def test_the_split_mesh_has_the_same_problem_as_mesh_refine(tmp_path, name):
    shapes = {
        "inner wall": "Point(5) = {0.4, 0.3, 0}; Point(6) = {0.5, 0.6, 0}; Line(5) = {5, 6};"
        'Curve{5} In Surface{1}; Physical Curve("plate") = {5};',
        "potential": "",
    }
    config = CAVITY | {"spectrum": {"count": 1, "near": [0, 0]}}
    if name == "one cell thick":
        config["mesh"] = box(nx=5, ny=5, nz=1, depth=0.1)
        config["boundaries"] = config["boundaries"] | {"front": "empty", "back": "empty"}
    else:
        text = (ROOT / "meshes" / "rectangle.geo").read_text()
        text = re.sub(r"Transfinite.*", "", text) + shapes[name] + "Mesh.MeshSizeMax = 0.2;"
        (tmp_path / "m.geo").write_text(text)
        config["mesh"] = {"file": tmp_path / "m.geo", "parameters": {"recombine": 0}}
        if name == "potential":
            config["spectrum"]["potential"] = ["0.05*sin(pi*x)*sin(2*pi*y)"]
        else:
            config["boundaries"] = config["boundaries"] | {"plate": "no-slip"}
    coarse = first(study(spectrum, tmp_path / "coarse", **config, mesh_error=True))
    config["mesh"]["refine"] = 1
    (truth,) = first(study(spectrum, tmp_path / "fine", **config))["eigenvalues"]
    found = coarse["mesh_doubt"]["estimate"]["refined_eigenvalue"]
    assert found == pytest.approx(truth, abs=1e-3 * np.hypot(*coarse["mesh_error"]))


@pytest.mark.parametrize(("per_solve", "recombine"), [(2, 1), (2, 0), (1, 1)])
def test_two_ranks_change_nothing(tmp_path, per_solve, recombine):
    config = CAVITY | {"mesh": rectangle(nx=6, ny=5, recombine=recombine), "mesh_error": True}
    config["spectrum"] = {"count": 1, "wavenumbers": [0, 3]}
    if not recombine:  # With swirl, so that the pencil is complex.
        config |= TURNING | {"spectrum": {"count": 1, "wavenumbers": 1}}
    serial = study(spectrum, tmp_path / "serial", **config)
    run("spectrum", write_config(tmp_path, **config, ranks_per_solve=per_solve), ranks=2)
    shared = load_result(tmp_path / "out")
    assert first(shared)["verdict"] == first(serial)["verdict"] == "stable"
    assert first(shared)["mesh_error"] == pytest.approx(first(serial)["mesh_error"], rel=1e-5)
    one, other = (read_fields(r.folder / "case-1" / "mesh_error") for r in (serial, shared))
    size = np.abs(one["mesh_error"]).max()
    np.testing.assert_allclose(other["mesh_error"], one["mesh_error"], atol=1e-3 * size)
