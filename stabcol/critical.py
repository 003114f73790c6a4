"""Where the flow loses stability: python -m stabcol.critical CONFIG."""

from mpi4py import MPI

from stabcol.cli import main
from stabcol.config import ConfigSource
from stabcol.job.run import start
from stabcol.job.variation import Variation
from stabcol.parallel.groups import on_root
from stabcol.parallel.linalg import destroying
from stabcol.report.result import Result
from stabcol.store.folder import CHECKPOINT
from stabcol.studies.adapt.onset import guessing
from stabcol.studies.adapt.rounds import adapted
from stabcol.studies.critical.control import Control
from stabcol.studies.critical.finite import with_finite_disturbances
from stabcol.studies.critical.flows import adopt_format_1
from stabcol.studies.critical.study import find_onset
from stabcol.studies.spectrum.survey import Surveyor

__all__ = ["critical"]

_SECTIONS = ("spectrum", "critical")


def critical(config: ConfigSource, *, comm: MPI.Comm | None = None) -> Result:
    """As 1/ν or `critical.parameter` varies. Collective on `comm`, all ranks by default."""
    with start("critical", config, comm) as first, adapted(first, _SECTIONS) as job:
        control = Control.of(job.config)
        if job.mesh_name:
            control = guessing(control, job.adaptation[0].adaptation[-1].critical_value)
        job.claim_folder(*_SECTIONS)
        on_root(job.world, lambda: adopt_format_1(job.config.output / CHECKPOINT))
        case = job.cases(job.groups.deal(1)[0][1])[0]
        variation = Variation(job.config, job.problem, job.families)
        with destroying(variation):
            onset, result, searched = find_onset(case, control, variation, Surveyor.of(job))
            onset = with_finite_disturbances(case, control, variation, onset, result, *searched)
            if control.name:
                job.problem = variation.at({control.name: onset.place}).problem
        # The verdict lists the uncertain parameters that were not varied.
        if control.name and control.name in job.config.uncertain:
            job.config = job.config.at({control.name: job.config.values[control.name]})
        return job.finish(lambda: [result], onset)


if __name__ == "__main__":
    main("critical")
