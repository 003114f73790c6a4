"""Real mpirun."""

import numpy as np
import pytest

from stabcol.report.result import load_result
from tests.studies.collocate.test_collocate import node_values
from tests.support import OBSTACLE, assert_refused, python, run, write_config

SMALL = {
    "mesh": OBSTACLE,
    "viscosity": [1 / 162, 1 / 100],
    "spectrum": {"count": 2},
    "perturbation": {"modes": 3, "sigma": [3e-4, 1e-2]},
    "collocation": {"samples": 30_000, "checks": 2},
}


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    run("collocate", write_config(folder, **SMALL), ranks=1)
    return load_result(folder / "out")


def assert_same_results(one, other):
    np.testing.assert_allclose(
        node_values(one.folder), node_values(other.folder), rtol=0, atol=1e-9
    )
    for a, b in zip(one.summary["cases"], other.summary["cases"], strict=True):
        np.testing.assert_allclose(a["eigenvalues"], b["eigenvalues"], rtol=0, atol=1e-10)
        assert a["variance_share"] == pytest.approx(b["variance_share"])
        for x, y in zip(a["sigmas"], b["sigmas"], strict=True):
            assert x["unstable_samples"] == y["unstable_samples"]
            for key in ("mean", "std_real", "min_real", "max_real", "surrogate_error", "intensity"):
                assert x[key] == pytest.approx(y[key], abs=1e-9)


@pytest.mark.parametrize(
    ("ranks", "per_solve", "groups"), [(2, 1, 2), (2, 2, 1), (3, 1, 3), (3, 2, 1), (1, 2, 1)]
)
def test_results_do_not_depend_on_the_ranks(tmp_path, serial, ranks, per_solve, groups):
    done = run("collocate", write_config(tmp_path, **SMALL, ranks_per_solve=per_solve), ranks=ranks)
    result = load_result(tmp_path / "out")
    assert (result.summary["provenance"]["ranks"], result.summary["provenance"]["groups"]) == (
        ranks,
        groups,
    )
    assert done.stdout.count("linearly") == 2
    assert 0 < result.summary["cases"][0]["sigmas"][1]["probability_unstable"] < 1
    assert_same_results(result, serial)


def test_direct_method_on_unequal_groups_that_outnumber_the_nodes(tmp_path):
    config = {**SMALL, "viscosity": 1 / 162, "perturbation": {"modes": 1, "sigma": 1e-3}}
    config["collocation"] = {"level": 1, "samples": 100, "checks": 1, "method": "direct"}
    path = write_config(tmp_path, **config)
    for ranks, per_solve in ((1, 1), (4, 1), (3, 2)):
        options = ("--set", f"ranks_per_solve={per_solve}", "--output", tmp_path / str(ranks))
        run("collocate", path, *options, ranks=ranks)
        assert_same_results(load_result(tmp_path / str(ranks)), load_result(tmp_path / "1"))


def test_a_failure_on_one_rank_ends_the_job(tmp_path):
    script = tmp_path / "faulty.py"
    script.write_text(
        "from mpi4py import MPI\n"
        "from stabcol import cli\n"
        "from stabcol.eigen.perturbed import Follower\n"
        "def fail(*_): raise MemoryError\n"
        "if MPI.COMM_WORLD.rank == 1: Follower.by_series = fail\n"
        "cli.main('collocate')\n"
    )
    done = python(script, write_config(tmp_path, **SMALL, ranks_per_solve=2), ranks=2)
    assert_refused(done, "on rank 1: out of memory", status=1)


def test_bad_input_is_said_once(tmp_path):
    done = python("-m", "stabcol.collocate", write_config(tmp_path, **SMALL, sede=1), ranks=3)
    assert_refused(done, "sede: unknown key")
    assert_refused(
        python("-m", "stabcol", "spectrum", tmp_path / "gone.yaml", ranks=2), "gone.yaml"
    )


def test_a_foreign_launcher_is_refused(tmp_path):
    done = python(
        "-m", "stabcol.collocate", write_config(tmp_path, **SMALL), OMPI_COMM_WORLD_SIZE="4"
    )
    assert_refused(done, "MPI sees one", ".venv/bin/mpirun")
    assert not (tmp_path / "out").exists()
