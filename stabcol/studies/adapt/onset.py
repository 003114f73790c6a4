"""The rounds for `critical`.

The point is found on the given mesh. The rounds then follow its modes at that value of what varies,
where an error e in Re λ moves the point by e over the slope. On the last mesh it is found again.
"""

from dataclasses import dataclass, replace

from stabcol.job.case import Case
from stabcol.job.run import Job
from stabcol.job.variation import Variation
from stabcol.parallel.linalg import destroying
from stabcol.studies.adapt.measuring import Measurer, Searched
from stabcol.studies.adapt.state import State
from stabcol.studies.critical.control import Control
from stabcol.studies.critical.study import find_onset


@dataclass(frozen=True)
class OnsetMeasurer(Measurer):
    control: Control

    def first(self, job: Job, case: Case) -> Searched:
        return self._onset(job, case, self.control)

    def search(self, job: Job, case: Case, state: State) -> Searched:
        return self._onset(job, case, guessing(self.control, state.critical_value))

    def values(self, place: float) -> dict[str, float]:
        return {self.control.name: place} if self.control.name else {}

    def _onset(self, job: Job, case: Case, control: Control) -> Searched:
        with destroying(variation := Variation(job.config, job.problem, job.families)):
            onset, result, (base, survey) = find_onset(case, control, variation, self.surveyor(job))
        found, slope = Searched.of(base, survey, result), onset.critical_slope or 0j
        is_plain = not onset.critical_wavenumber and "antisymmetric" not in (
            onset.critical_parity or ()
        )
        obstacle = ""
        if onset.bifurcation == "pitchfork" and is_plain:
            obstacle = (
                "a new mesh would lose the symmetry that this pitchfork breaks. Mesh half of the "
                "domain, with a `mirror`"
            )
        elif onset.bifurcation not in ("Hopf", "pitchfork") or not slope.real:
            obstacle = (
                f"the mesh's error is not estimated for this {onset.bifurcation}. If the domain is "
                "symmetric, mesh half of it, with a `mirror`; else compare with 'mesh.refine: 1'"
            )
        state = replace(found.state, place=onset.place, slope=slope, obstacle=obstacle)
        return replace(found, state=state)


def guessing(control: Control, value: float | None) -> Control:
    """From where the rounds expect the point."""
    return replace(control, given=(value,)) if value else control
