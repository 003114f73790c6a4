"""A job that goes on on another mesh."""

import pytest

from stabcol.core.errors import InputError
from stabcol.job import memory
from stabcol.job.run import start
from stabcol.mesh.refinement import refine
from stabcol.spectrum import spectrum
from stabcol.studies.spectrum.cases import run_cases, stored_result
from stabcol.studies.spectrum.survey import Surveyor
from tests.flows import quick_meshes  # noqa: F401
from tests.support import QUICK, rectangle, study, walls

CAVITY = {
    "mesh": rectangle(nx=4, ny=4),
    "boundaries": walls(top={"velocity": ["sin(pi*x)^2", 0]}),
    "body_force": ["y^2", 0],
    "viscosity": 0.02,
    "spectrum": {"count": 1},
}


def leading(job, searched):
    surveyor = Surveyor.of(job)

    def search(case, base):
        searched.append(len(job.problem.mesh.cells))
        with surveyor.survey(case, base) as (survey, _):
            return survey.result(base, 1)

    run_cases(job, search)
    (job.config.output / "case-1").mkdir(exist_ok=True)
    return stored_result(job.cases()[0]).leading


def test_each_mesh_has_its_own_flow_and_stored_work(tmp_path):
    finer = CAVITY | {"mesh": CAVITY["mesh"] | {"refine": 1}}
    truths = [study(spectrum, tmp_path / str(n), **one) for n, one in enumerate((CAVITY, finer))]
    coarse, fine = (complex(*one.summary["cases"][0]["eigenvalues"][0]) for one in truths)
    searched = []
    for _ in range(2):  # The second run resumes.
        with start("spectrum", CAVITY | QUICK | {"output": tmp_path / "out"}, None) as job:
            job.claim_folder("spectrum")
            assert leading(job, searched) == pytest.approx(coarse, rel=1e-9)
            with job.on(refine(job.problem.mesh).fine) as other:
                assert leading(other, searched) == pytest.approx(fine, rel=1e-9)
                result = other.finish(lambda other=other: map(stored_result, other.cases()))
            assert leading(job, searched) == pytest.approx(coarse, rel=1e-9)
    assert searched == [16, 64]
    assert result.summary["unknowns"] == truths[1].summary["unknowns"]


def test_a_mesh_that_cannot_fit_is_refused(tmp_path, monkeypatch):
    with start("spectrum", CAVITY | QUICK | {"output": tmp_path}, None) as job:
        monkeypatch.setattr(memory, "host_limit", lambda: 1e5)
        with (
            pytest.raises(InputError, match="unknowns need"),
            job.on(refine(job.problem.mesh).fine),
        ):
            pass
