"""Perturbed time-accurate simulations: python -m stabcol.transient CONFIG."""

import hashlib
from functools import partial

from mpi4py import MPI

from stabcol.cli import main
from stabcol.config import ConfigSource
from stabcol.core.errors import SolverError
from stabcol.job.run import Job, start
from stabcol.parallel.groups import on_root, wait
from stabcol.perturbation.field import RandomField
from stabcol.report.result import Result, records
from stabcol.stepping.trapezoidal import FAILURES
from stabcol.studies.adapt.rounds import adapted
from stabcol.studies.collocate.randomness import random_field
from stabcol.studies.open_boundaries.stage import weigh_verdicts
from stabcol.studies.spectrum.cases import run_cases
from stabcol.studies.spectrum.survey import Surveyor
from stabcol.studies.transient.disturbances import Disturbance, disturbances
from stabcol.studies.transient.phases import failure_message
from stabcol.studies.transient.study import (
    ExperimentStudy,
    gather,
    join_histories,
    refuse_other_families,
)

__all__ = ["transient"]

_SECTIONS = ("spectrum", "perturbation", "collocation", "transient")


def transient(config: ConfigSource, *, comm: MPI.Comm | None = None) -> Result:
    """Run the study. Collective on `comm`, all ranks by default.

    If a run fails, the others finish and all is stored before SolverError is raised.
    """
    with (
        start("transient", config, comm) as first,
        adapted(first, _SECTIONS, check=partial(_runs, first)) as job,
    ):
        field, per_case = _runs(job)
        cases, names = job.cases(), [run.name for run in per_case[0]]
        # A worst case comes from another run's folder, whose content may change.
        worst = [run.potential for own in per_case for run in own if run.origin.worst]
        digest = hashlib.sha256(b"".join(map(bytes, worst))).hexdigest()
        job.claim_folder(*_SECTIONS, worst=digest)
        on_root(job.world, lambda: join_histories(cases, names, rewind=True))

        study = ExperimentStudy(job.config, job.flow, Surveyor.of(job), field)
        run_cases(job, study.first_phase)
        weigh_verdicts(job, study.surveyor)
        wait(job.world)
        tasks = [(case, run) for case, own in zip(cases, per_case, strict=True) for run in own]
        for case, run in tasks[job.groups.index :: job.groups.count]:
            study.second_phase(case, run)
        result = job.finish(partial(gather, cases, names, job.config.transient.mean_from))
    for found in records(result).cases:
        for one in found.runs or ():
            if one.course.ending.stop in FAILURES:
                what = f"At {found.title} the run '{one.name}'"
                raise SolverError(failure_message(what, one.course.ending))
    return result


def _runs(job: Job) -> tuple[RandomField, list[list[Disturbance]]]:
    """The random field, and each viscosity's disturbances. Raises InputError for bad input."""
    on_root(job.world, lambda: refuse_other_families(job.config, job.problem))
    field = on_root(job.world, lambda: random_field(job.config, job.problem))
    at = partial(disturbances, job.config, job.problem, field)
    return field, on_root(job.world, lambda: list(map(at, job.config.viscosity)))


if __name__ == "__main__":
    main("transient")
