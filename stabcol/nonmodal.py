"""Pseudospectra, transient growth and resolvent gain: python -m stabcol.nonmodal CONFIG."""

from contextlib import ExitStack, nullcontext
from functools import partial

from mpi4py import MPI

from stabcol.cli import main
from stabcol.config import ConfigSource
from stabcol.job.run import start
from stabcol.report.result import Result
from stabcol.studies.adapt.rounds import adapted
from stabcol.studies.collocate.study import (
    LEAST_COUNT,
    SECTIONS,
    collocation,
    collocation_surveyor,
    gather,
    shared_field,
)
from stabcol.studies.nonmodal.resolvent import GainSweep
from stabcol.studies.nonmodal.study import NonmodalStudy
from stabcol.studies.open_boundaries.stage import weigh_verdicts
from stabcol.studies.spectrum.cases import run_cases, stored_result
from stabcol.studies.spectrum.survey import Surveyor

__all__ = ["nonmodal"]


def nonmodal(config: ConfigSource, *, comm: MPI.Comm | None = None) -> Result:
    """Run the study, and collocation for the cloud. Collective on `comm`, all ranks by default."""
    with start("nonmodal", config, comm) as first, ExitStack() as stack:
        settings, sections = first.config.nonmodal, (*SECTIONS, "nonmodal")
        at_least = LEAST_COUNT if settings.cloud else 1
        at_least = max(LEAST_COUNT, settings.eigenvalues) if settings.pseudospectra else at_least
        surveyor_of = partial(
            collocation_surveyor if settings.cloud else Surveyor.of, at_least=at_least
        )

        def check() -> None:
            GainSweep.of(first.config, first.problem)
            shared_field(first, needs_field=settings.cloud)

        job = stack.enter_context(adapted(first, sections, surveyor_of, check))
        sweep = GainSweep.of(job.config, job.problem)
        with collocation(job, at_least) if settings.cloud else nullcontext() as cloud:
            surveyor = cloud.surveyor if cloud else surveyor_of(job)
            job.claim_folder(*sections)
            run_cases(job, NonmodalStudy(settings, sweep, surveyor, cloud))
        weigh_verdicts(job, surveyor)
        cases = job.cases()
        return job.finish(lambda: gather(cases) if settings.cloud else map(stored_result, cases))


if __name__ == "__main__":
    main("nonmodal")
