import shutil
import signal
from unittest.mock import Mock

import numpy as np
import pytest
import pyvista

from stabcol.collocate import collocate
from stabcol.core.errors import InputError
from stabcol.report.result import load_result
from stabcol.store.xdmf import read_fields
from stabcol.studies.transient import study as experiment
from stabcol.transient import transient
from tests.support import (
    OBSTACLE,
    STEP,
    assert_refused,
    killed,
    python,
    read_csv,
    rectangle,
    run,
    study,
    walls,
    write_config,
)

SMALL = {
    "mesh": OBSTACLE,
    "viscosity": 1 / 20,
    "spectrum": {"count": 1},
    "transient": {"tolerance": 1e-3, "phase2": {"steps": 150}, "checkpoint_every": 7, "scale": 1},
}
SHORT = {"start": "steady", "phase2": {"steps": 3}}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return study(transient, tmp_path_factory.mktemp("whole"), **SMALL, report=True)


def test_a_stable_flow_returns_from_every_perturbation(whole):
    case = whole.summary["cases"][0]
    assert case["phase1"]["stop"] == "settled"
    assert 1e-3 < case["phase1"]["acceleration"] < 1e-2
    assert [(r["name"], r["verdict"], r["time"]) for r in case["runs"]] == [
        (name, "same steady state", pytest.approx(1e14)) for name in ("none", "benign", "lively")
    ]
    rows = read_csv(whole.folder / "history.csv")
    assert list(rows[0])[:7] == [
        "run",
        "phase",
        "step",
        "time",
        "dt",
        "acceleration",
        "mean_vorticity",
    ]
    swirl = {
        n: max(abs(float(r["mean_vorticity"])) for r in rows if r["run"] == n)
        for n in ("benign", "lively")
    }
    assert swirl["benign"] < 1e-4 * swirl["lively"]
    for name in ("history-1", "snapshots-1", "potentials-1"):
        assert (whole.folder / "plots" / f"{name}.pdf").exists()


def test_benign_is_odd_and_lively_is_even(whole):
    for name, parity in (("benign", -1), ("lively", 1)):
        fields = read_fields(whole.folder / "case-1" / f"potential-{name}")
        x, y, _ = fields["points"].round(9).T
        up, down = fields["potential"][np.lexsort((y, x))], fields["potential"][np.lexsort((-y, x))]
        np.testing.assert_allclose(up, parity * down, atol=1e-5 * np.abs(up).max())


def test_the_series_animates_through_both_phases(whole):
    reader = pyvista.get_reader(whole.folder / "case-1" / "run-lively.xdmf")
    assert (
        reader.time_values[0] < whole.summary["cases"][0]["phase1"]["time"] < reader.time_values[-1]
    )
    early = np.abs(reader.read()["disturbance"]).max()
    reader.set_active_time_value(reader.time_values[-1])
    assert np.abs(reader.read()["disturbance"]).max() < 1e-6 * early


@pytest.mark.parametrize(
    ("how", "name", "ranks"), [(signal.SIGKILL, "shared", 2), (signal.SIGTERM, "benign", 0)]
)
def test_a_killed_run_resumes_with_the_same_history(tmp_path, whole, how, name, ranks):
    config = write_config(tmp_path, **SMALL, ranks_per_solve=2)
    checkpoint = tmp_path / "out" / "checkpoint" / "case-1" / f"run-{name}.h5"
    killed(["-m", "stabcol.transient", config], checkpoint.exists, how)
    assert "resumed at step" in run("transient", config, ranks=ranks).stderr
    found, expected = (
        read_csv(folder / "history.csv") for folder in (tmp_path / "out", whole.folder)
    )
    if not ranks:
        assert found == expected
    # Once the flow is steady, rounding sets Δt, and that differs between rank counts.
    found, expected = (
        [
            [float(r[key]) for key in ("step", "time", "acceleration")]
            for r in rows
            if float(r["time"]) < 20
        ]
        for rows in (found, expected)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_a_resumed_study_leaves_finished_runs_alone(tmp_path, whole, monkeypatch):
    shutil.copytree(whole.folder, tmp_path, dirs_exist_ok=True)
    (tmp_path / "checkpoint" / "case-1" / "run-lively.json").unlink()
    set_up = Mock(wraps=experiment.base_flow)
    monkeypatch.setattr(experiment, "base_flow", set_up)
    again = study(transient, tmp_path, **SMALL)
    assert set_up.call_count == 1
    assert again.summary["cases"] == whole.summary["cases"]


def test_groups_share_out_the_runs(tmp_path, whole):
    run("transient", write_config(tmp_path, **SMALL, ranks_per_solve=1), ranks=2)
    assert read_csv(tmp_path / "out" / "history.csv") == read_csv(whole.folder / "history.csv")


@pytest.mark.parametrize(
    ("mesh", "viscosity", "phase2"),
    [
        (STEP, 1 / 250, {"end_time": 250, "max_dt": 3, "tolerance": 1e-8}),
        (
            OBSTACLE,
            1 / 185.6,
            {"end_time": 25, "max_dt": 0.05, "tolerance": 1e-8, "stabilised": False},
        ),
    ],
    ids=["step", "obstacle"],
)
def test_a_small_disturbance_grows_as_the_eigenvalue_says(tmp_path, mesh, viscosity, phase2):
    settings = {"start": "steady", "phase2": phase2, "runs": [{"kind": "lively", "scale": 1e-3}]}
    result = study(
        transient,
        tmp_path,
        mesh=mesh,
        viscosity=viscosity,
        spectrum={"count": 1},
        transient=settings,
    )
    fit, value = result.summary["cases"][0]["runs"][0]["fit"], result.eigenvalues()[0]
    assert (fit["rate"], fit["frequency"]) == pytest.approx((value.real, value.imag), rel=0.01)


def test_every_source_of_a_perturbation(tmp_path):
    flow = {**SMALL, "perturbation": {"modes": 2, "sigma": 1e-3}, "collocation": {"samples": 100}}
    worst = study(collocate, tmp_path / "c", **flow).summary["cases"][0]["sigmas"][0]["worst"]
    runs = [
        {"node": 1},
        {"xi": [-3, 0]},
        {"xi": worst["xi"], "name": "copy"},
        {"worst": tmp_path / "c"},
    ]
    runs += [{"potential": "1e-3*y", "scale": 2}]
    result = study(transient, tmp_path / "t", **flow | {"transient": {**SHORT, "runs": runs}})
    node, xi, copy, stored, typed = (
        read_fields(tmp_path / "t" / "case-1" / f"potential-{one['name']}")
        for one in result.summary["cases"][0]["runs"]
    )
    np.testing.assert_allclose(node["delta"], xi["delta"], atol=1e-20)
    np.testing.assert_allclose(copy["potential"], stored["potential"], atol=1e-20)
    assert stored["potential"].any()
    np.testing.assert_allclose(typed["potential"], 2e-3 * typed["points"][:, 1], atol=1e-15)
    other = {**flow, "mesh": STEP, "transient": {"runs": [{"worst": tmp_path / "c"}]}}
    with pytest.raises(InputError, match="another mesh"):
        study(transient, tmp_path / "x", **other)


@pytest.mark.parametrize(
    ("runs", "phrase"),
    [
        ([{"node": 9999}], "nodes are numbered"),
        ([{"xi": [1]}], "one per mode"),
        (["none", "none"], "is taken"),
        ([{"worst": "gone"}], "no file"),
    ],
)
def test_bad_runs_are_refused_before_any_solve(tmp_path, runs, phrase):
    with pytest.raises(InputError, match=phrase):
        study(transient, tmp_path, **SMALL | {"transient": {"runs": runs}})
    assert not (tmp_path / "checkpoint").exists()


def test_ts_options(tmp_path):
    config = write_config(tmp_path, **SMALL | {"transient": {"runs": "none"}})
    assert "3 TS dt" in run("transient", config, "-ts_monitor", "-ts_max_steps", "4").stdout
    case = load_result(tmp_path / "out").summary["cases"][0]
    assert (case["phase1"]["last_step"], case["runs"][0]["last_step"]) == (4, 8)


def test_a_failed_run_says_so_and_keeps_its_history(tmp_path):
    settings = {"phase1": {"steps": 5}, "phase2": {"tolerance": 1e-30}, "runs": "none"}
    done = python(
        "-m", "stabcol.transient", write_config(tmp_path, **SMALL | {"transient": settings})
    )
    assert_refused(done, "kept being rejected", status=1)
    assert len(read_csv(tmp_path / "out" / "history.csv")) >= 6


def test_a_fluid_at_rest_leaves_phase_2_its_time(tmp_path):
    flow = {"mesh": rectangle(nx=4, ny=4), "boundaries": walls(), "viscosity": 1}
    calm = study(transient, tmp_path, **flow, transient={"runs": "lively"})
    assert "lively: back to the same steady state (but see the warnings)." in str(calm)
    late = study(transient, tmp_path, **flow, transient={"phase2": {"end_time": 1e-3}})
    assert "took no step" in str(late)
