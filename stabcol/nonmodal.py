"""Pseudospectra, transient growth and resolvent gain: python -m stabcol.nonmodal CONFIG."""

from contextlib import nullcontext

from mpi4py import MPI

from stabcol.cli import main
from stabcol.config import ConfigSource
from stabcol.job.run import start
from stabcol.report.result import Result
from stabcol.studies.collocate.study import LEAST_COUNT, SECTIONS, collocation, gather
from stabcol.studies.nonmodal.resolvent import GainSweep
from stabcol.studies.nonmodal.study import NonmodalStudy
from stabcol.studies.open_boundaries.stage import weigh_verdicts
from stabcol.studies.spectrum.cases import run_cases, stored_result
from stabcol.studies.spectrum.survey import Surveyor

__all__ = ["nonmodal"]


def nonmodal(config: ConfigSource, *, comm: MPI.Comm | None = None) -> Result:
    """Run the study, and collocation for the cloud. Collective on `comm`, all ranks by default."""
    with start("nonmodal", config, comm) as job:
        settings, sweep = job.config.nonmodal, GainSweep.of(job.config, job.problem)
        at_least = LEAST_COUNT if settings.cloud else 1
        at_least = max(LEAST_COUNT, settings.eigenvalues) if settings.pseudospectra else at_least
        with collocation(job, at_least) if settings.cloud else nullcontext() as cloud:
            surveyor = cloud.surveyor if cloud else Surveyor.of(job, at_least=at_least)
            job.claim_folder(*SECTIONS, "nonmodal")
            run_cases(job, NonmodalStudy(settings, sweep, surveyor, cloud))
        weigh_verdicts(job, surveyor)
        cases = job.cases()
        return job.finish(lambda: gather(cases) if settings.cloud else map(stored_result, cases))


if __name__ == "__main__":
    main("nonmodal")
