"""The steady flow and its rightmost eigenvalues: python -m stabcol.spectrum CONFIG."""

from dataclasses import replace
from functools import partial

from mpi4py import MPI

from stabcol.cli import main
from stabcol.config import ConfigSource
from stabcol.job.problem import spectrum_potential
from stabcol.job.run import Job, start
from stabcol.job.variation import Variation
from stabcol.parallel.linalg import destroying
from stabcol.perturbation.operators import Perturbation
from stabcol.report.result import Result
from stabcol.studies.adapt.rounds import adapted
from stabcol.studies.open_boundaries.stage import weigh_verdicts
from stabcol.studies.spectrum.cases import run_cases, stored_result
from stabcol.studies.spectrum.derivatives import Differentiator
from stabcol.studies.spectrum.study import SpectrumStudy
from stabcol.studies.spectrum.survey import Surveyor

__all__ = ["spectrum"]

_SECTIONS = ("spectrum", "perturbation")


def spectrum(config: ConfigSource, *, comm: MPI.Comm | None = None) -> Result:
    """Run the study. Collective on `comm`, all ranks by default."""
    with start("spectrum", config, comm) as first, adapted(first, _SECTIONS, _surveyor) as job:
        settings, potential = job.config.spectrum, spectrum_potential(job.config, job.problem)
        job.claim_folder(*_SECTIONS)
        perturbation = Perturbation(job.flow, job.config.perturbation.operator)
        added = None if potential is None else partial(perturbation.matrix, potential)
        surveyor = replace(_surveyor(job), added=added)
        variation = Variation(job.config, job.problem, job.families)
        differentiator = Differentiator(variation, perturbed=bool(added))
        with destroying(perturbation):
            run_cases(job, SpectrumStudy(settings, surveyor, perturbation, differentiator))
        weigh_verdicts(job, surveyor)
        return job.finish(lambda: map(stored_result, job.cases()))


def _surveyor(job: Job) -> Surveyor:
    settings = job.config.spectrum
    return Surveyor.of(job, adjoints=min(settings.adjoints or settings.count, settings.count))


if __name__ == "__main__":
    main("spectrum")
