"""Files that the releases wrote: 033a364 in format 1, and 911c25c in format 2."""

import json
import shutil
import tarfile
from dataclasses import replace

import h5py
import numpy as np
import pytest

import stabcol
from stabcol.collocate import collocate
from stabcol.critical import critical
from stabcol.records.codec import decode, encode
from stabcol.records.summary import Summary
from stabcol.report.writer import write_report
from stabcol.spectrum import spectrum
from stabcol.store.files import load_arrays, save_arrays
from stabcol.transient import transient
from tests.parallel.test_mpi import assert_same_results
from tests.support import ROOT, read_csv

STUDIES = ("spectrum", "critical", "collocate", "transient", "nonmodal")


FINISHED = [(1, name) for name in STUDIES]
FINISHED += [(2, name) for name in (*STUDIES, "spectrum-waves", "collocate-parameters")]
each_format = pytest.mark.parametrize("version", [1, 2])


@pytest.fixture
def version():
    return 2


@pytest.fixture
def samples(tmp_path, monkeypatch, version):
    with tarfile.open(ROOT / "tests" / "data" / f"format-{version}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def holds(whole, part):
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@pytest.mark.parametrize(("version", "name"), FINISHED)
def test_finished_results_open_whole_and_redraw(samples, version, name):
    result = stabcol.load_result(name)
    content = dict(result.summary)
    assert content.pop("format") == version
    assert holds(encode(decode(Summary, content)), content)
    assert "1/ν = " in str(result)
    assert "were searched, by an earlier release" in str(result)
    assert not [text for text in write_report(samples / name) if "could not be drawn" in text]
    assert (samples / name / "report.html").read_text().count("<img") >= 3


def test_a_surrogate_still_passes_through_its_nodes():
    result = stabcol.load_result(ROOT / "tests" / "data" / "format-1")
    assert "linearly stable" in str(result)
    rows = read_csv(result.folder / "nodes.csv")
    xi = [[float(row["xi_1"]), float(row["xi_2"])] for row in rows]
    expected = [complex(float(row["real"]), float(row["imag"])) for row in rows]
    np.testing.assert_allclose(result.surrogate()(xi), expected, atol=1e-14)


def stamps(folder, *patterns):
    paths = [path for pattern in patterns for path in folder.glob(pattern)]
    assert len(paths) >= len(patterns)
    return {path: path.stat().st_mtime_ns for path in paths}


def assert_whole(result):
    for case in result.summary["cases"]:
        for one in (case, *case["families"]):
            assert one["search"]["goal"] == one["search"]["frequency_bound"]
    assert "Only frequencies" not in str(result)


@each_format
def test_a_killed_collocation_resumes_with_only_its_search_redone(samples):
    folder = samples / "killed-collocate"
    before = stamps(folder, "checkpoint/case-1/*.h5", "checkpoint/case-1/nodes/*")
    del before[folder / "checkpoint/case-1/spectrum.h5"]
    result = collocate("killed-collocate.yaml")
    assert_whole(result)
    assert {path: path.stat().st_mtime_ns for path in before} == before
    lines = [line for path in folder.rglob("*.jsonl") for line in path.read_text().splitlines()]
    labels = [json.loads(line)["label"] for line in lines]
    assert len(labels) == len(set(labels)) > 25
    assert_same_results(result, stabcol.load_result("collocate"))


@pytest.mark.parametrize("version", [1])
def test_critical_goes_on_from_the_last_stored_search(samples):
    before = stabcol.load_result("critical").summary
    after = critical(stabcol.load_config("critical.yaml", ["mesh_error=false"])).summary
    assert after["solves"][0]["eigenvalue"] == before["solves"][-1]["eigenvalue"]
    assert after["critical_viscosity"] == pytest.approx(before["critical_viscosity"], rel=2e-6)


def test_a_killed_critical_search_resumes(samples):
    before = stamps(samples / "killed-critical", "checkpoint/flow-1/steady.h5")
    result = critical(stabcol.load_config("killed-critical.yaml", ["mesh_error=false"]))
    assert_whole(result)
    assert {path: path.stat().st_mtime_ns for path in before} == before
    expected = stabcol.load_result("critical").summary["critical_viscosity"]
    assert result.summary["critical_viscosity"] == pytest.approx(expected, rel=2e-6)


def test_a_killed_sweep_resumes(samples):
    result = spectrum(stabcol.load_config("killed-spectrum-waves.yaml", ["mesh_error=false"]))
    assert_whole(result)
    fresh = spectrum(stabcol.load_config("spectrum-waves.yaml", ["mesh_error=false"], output="new"))
    assert result.eigenvalues()[0] == pytest.approx(fresh.eigenvalues()[0], abs=1e-8)
    # The release's four wavenumbers missed the highest peak.
    assert (
        result.eigenvalues()[0].real > stabcol.load_result("spectrum-waves").eigenvalues()[0].real
    )


def test_a_finished_study_of_parameters_searches_its_points_again(samples):
    folder = samples / "collocate-parameters"
    before = stamps(folder / "checkpoint/case-1", "flows/*", "branches-1/*/*")
    assert_whole(collocate(stabcol.load_config("collocate-parameters.yaml", ["mesh_error=false"])))
    assert {path: path.stat().st_mtime_ns for path in before} == before
    searches = list(folder.glob("checkpoint/case-1/surveys/*/spectrum.h5"))
    assert len(searches) >= 2
    assert all("frequency_bound" in load_arrays(path) for path in searches)


def test_work_built_on_a_wrong_leader_is_set_aside(samples, capsys):
    """As if the band had missed the first eigenvalue."""
    checkpoint = samples / "collocate" / "checkpoint" / "case-1"
    expected, arrays = stabcol.load_result("collocate"), load_arrays(checkpoint / "spectrum.h5")
    shutil.copytree("collocate", "expected")
    for name in ("values", "modes", "pressures", "residuals", "complete_to"):
        arrays[name] = arrays[name][1:]
    save_arrays(checkpoint / "spectrum.h5", arrays)
    steady, nodes = stamps(checkpoint, "steady.h5"), stamps(checkpoint, "nodes/*")
    result = collocate(stabcol.load_config("collocate.yaml", ["mesh_error=false"]))
    assert "from a limited band, were not the rightmost" in capsys.readouterr().err
    assert stamps(checkpoint, "steady.h5") == steady
    assert not any(path.exists() for path in nodes)
    assert list(samples.glob("collocate/earlier/*/checkpoint/case-1/nodes/*"))
    assert_same_results(result, replace(expected, folder=samples / "expected"))


@each_format
def test_a_killed_transient_resumes_with_only_its_search_redone(samples, capsys):
    folder = samples / "killed-transient"
    names = ("steady", "run-shared", "run-none")
    before = stamps(folder, *(f"checkpoint/case-1/{name}.h5" for name in names))
    assert_whole(transient("killed-transient.yaml"))
    assert "lively, resumed at step" in capsys.readouterr().err
    assert {path: path.stat().st_mtime_ns for path in before} == before
    found, expected = (
        [[float(row[key]) for key in ("step", "time", "distance")] for row in read_csv(path)]
        for path in (folder / "history.csv", samples / "transient" / "history.csv")
    )
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_h5py_also_has_open(samples, mode):
    with h5py.File("collocate/surrogate.h5", mode) as file:
        assert stabcol.load_surrogate("collocate").sigma == file["case-1/sigma-1"].attrs["sigma"]


def test_only_a_damaged_file_is_called_damaged(samples):
    path = samples / "collocate" / "surrogate.h5"
    with pytest.raises(stabcol.InputError, match="holds no surrogate"):
        stabcol.load_surrogate("collocate/case-1/flow.h5")
    with pytest.raises(stabcol.InputError, match="is no HDF5 file"):
        stabcol.load_surrogate("collocate/summary.json")
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(stabcol.InputError, match="is damaged"):
        stabcol.load_surrogate(path)


def test_a_file_that_the_system_cannot_open_is_not_called_damaged(tmp_path):
    (tmp_path / "surrogate.h5").symlink_to("surrogate.h5")
    with pytest.raises(stabcol.InputError, match="cannot be read"):
        stabcol.load_surrogate(tmp_path)
