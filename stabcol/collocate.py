"""How far the stability verdict can be trusted: python -m stabcol.collocate CONFIG."""

from contextlib import ExitStack
from functools import partial

from mpi4py import MPI

from stabcol.cli import main
from stabcol.config import ConfigSource
from stabcol.job.case import Case
from stabcol.job.run import start
from stabcol.records.summary import CaseResult
from stabcol.report.result import Result
from stabcol.studies.adapt.rounds import adapted
from stabcol.studies.collocate.study import (
    SECTIONS,
    collocation,
    collocation_surveyor,
    gather,
    shared_field,
)
from stabcol.studies.open_boundaries.stage import weigh_verdicts
from stabcol.studies.parameters.study import ParameterStudy
from stabcol.studies.spectrum.cases import BaseFlow, run_cases

__all__ = ["collocate"]


def collocate(config: ConfigSource, *, comm: MPI.Comm | None = None) -> Result:
    """Run the study. Collective on `comm`, all ranks by default."""
    with start("collocate", config, comm) as first, ExitStack() as stack:
        needs_field = first.config.perturbation.sigma != [0]
        check = partial(shared_field, first, needs_field=needs_field)
        job = stack.enter_context(adapted(first, SECTIONS, collocation_surveyor, check))
        perturb = stack.enter_context(collocation(job, needs_field=needs_field))
        study = ParameterStudy.of(job, perturb) if job.config.uncertain else perturb

        def one_viscosity(case: Case, base: BaseFlow) -> CaseResult:
            with perturb.surveyor.survey(case, base) as (survey, leader):
                return study(case, base, survey, leader)

        job.claim_folder(*SECTIONS)
        run_cases(job, one_viscosity)
        weigh_verdicts(job, perturb.surveyor)
        return job.finish(lambda: gather(job.cases()))


if __name__ == "__main__":
    main("collocate")
