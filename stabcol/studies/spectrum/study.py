"""The `spectrum` study at one viscosity: eigenvalues, adjoint modes and derivatives."""

from contextlib import nullcontext
from dataclasses import dataclass, replace

from stabcol.config.spectrum import SpectrumConfig
from stabcol.eigen.clusters import Branches
from stabcol.eigen.shift_invert import smallest
from stabcol.job.case import Case
from stabcol.parallel.linalg import destroying
from stabcol.perturbation.operators import Perturbation
from stabcol.records.spectrum import Sensitivity, Smallest
from stabcol.records.summary import CaseResult
from stabcol.studies.spectrum.cases import BaseFlow
from stabcol.studies.spectrum.derivatives import Differentiator
from stabcol.studies.spectrum.fields import write_flow_and_modes
from stabcol.studies.spectrum.search import RESIDUAL
from stabcol.studies.spectrum.sensitivity import adjoint_modes, sensitivities, write_sensitivity
from stabcol.studies.spectrum.survey import Opened, Survey, Surveyor


@dataclass(frozen=True)
class SpectrumStudy:
    """Takes a case and its steady flow to its result and fields. Collective on the case's team."""

    settings: SpectrumConfig
    surveyor: Surveyor
    perturbation: Perturbation
    differentiator: Differentiator

    def __call__(self, case: Case, base: BaseFlow) -> CaseResult:
        settings, progress = self.settings, case.progress
        with self.surveyor.survey(case, base) as (survey, leader):
            write_flow_and_modes(case, base, leader.family.flow, survey, settings.count)
            with progress.stage("sensitivity", case.label("adjoint modes")):
                sensitivity, leading = self._sensitivity(case, base, survey, leader)
            result = replace(survey.result(base, settings.count), sensitivity=sensitivity)
            with destroying(self.differentiator.variation):
                result = self.differentiator.added_to(result, case, base, leader, leading)
            if not settings.smallest or case.team.index > 0:
                return result
            with progress.stage("smallest", leader.case.label("smallest eigenvalues")):
                values, residuals = smallest(leader.pencil, settings.smallest)
        result = replace(result, smallest=Smallest(tuple(values), tuple(residuals)))
        if (worst := residuals.max()) > RESIDUAL:
            return result.warned(f"The smallest eigenvalues have residuals up to {worst:.0e}.")
        return result

    def _sensitivity(
        self, case: Case, base: BaseFlow, survey: Survey, leader: Opened
    ) -> tuple[Sensitivity, Branches]:
        """Writes the listed modes' adjoints. Also returns the leading family's branches."""
        # The next eigenvalues of a range are the first one again, at other wavenumbers.
        usual = 1 if survey.span else self.settings.count
        places = survey.ranked(min(self.settings.adjoints or usual, self.settings.count))
        by_kind, branches = {}, {}
        for found in dict.fromkeys(one for one, _ in places):
            count = sum(one is found for one, _ in places)
            opening = self.surveyor.open(case, base, found.kind, brief=found.is_brief)
            with nullcontext(leader) if found.kind == leader.family.kind else opening as one:
                own = branches[found.kind] = adjoint_modes(one, count)
                by_kind[found.kind] = sensitivities(one.family, self.perturbation, own[:count])
        modes = [by_kind[one.kind][place] for one, place in places]
        record = write_sensitivity(case, leader.family.spaces.mesh, modes)
        return record, branches[leader.family.kind]
