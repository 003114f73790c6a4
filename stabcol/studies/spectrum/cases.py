"""A study's cases, one per viscosity: each one's steady flow and result, stored once found."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from stabcol.core.arrays import Array
from stabcol.eigen.pencil import Pencil
from stabcol.families.family import Family
from stabcol.flow.integrals import mean_pressure_gradient
from stabcol.flow.model import Flow
from stabcol.flow.scales import Scales, flow_scales
from stabcol.flow.steady import steady_state
from stabcol.job.case import Case
from stabcol.job.run import Job
from stabcol.records.spectrum import FlowScales, Steady
from stabcol.records.summary import CaseResult
from stabcol.store.files import read_record, write_json


@dataclass(frozen=True)
class BaseFlow:
    """The steady flow about which a case is linearised."""

    viscosity: float
    velocity: Array  # this rank's share
    fields: dict[str, Array]  # velocity and pressure at all nodes
    residual: float
    scales: Scales
    pressure_gradient: tuple[float, ...] | None = None  # the mean, where a flow rate is fixed
    heat_fluxes: dict[str, float] | None = None

    @property
    def record(self) -> Steady:
        scales = FlowScales(**vars(self.scales))
        return Steady(
            self.viscosity, self.residual, scales, self.pressure_gradient, self.heat_fluxes
        )

    def pencil(self, family: Family) -> AbstractContextManager[Pencil]:
        return family.pencil(self.velocity, self.viscosity, self.scales.rate)


def base_flow(case: Case, flow: Flow, start: tuple[float, Array] | None = None) -> BaseFlow:
    """Collective on the team. Newton's method begins at `start`: a viscosity and its velocity."""

    def solve() -> dict[str, Any]:
        case.say("steady state")
        state = steady_state(flow, case.viscosity, start=start, report=case.progress.update)
        return {
            "velocity": flow.spaces.field(state.velocity),
            "pressure": flow.pressure_field(state.pressure),
            "residual": state.residual,
        }

    with case.progress.stage("steady"):
        arrays = case.stored("steady", solve)
        residual = float(arrays.pop("residual"))
        velocity = flow.spaces.vector(arrays["velocity"])
        scales = flow_scales(flow, velocity, case.viscosity)
    gradient = mean_pressure_gradient(flow.conditions.integrals, arrays["pressure"])
    return BaseFlow(
        case.viscosity,
        velocity,
        arrays,
        residual,
        scales,
        gradient,
        flow.heat_fluxes(velocity, case.viscosity),
    )


def run_cases(job: Job, study: Callable[[Case, BaseFlow], CaseResult]) -> None:
    """Store what `study` returns for each viscosity that an earlier run has not finished."""
    base = None
    for number, team in job.groups.deal(len(job.config.viscosity)):
        case = job.cases(team)[number]
        if case.has(case.checkpoint / "summary.json") and case.has(case.folder):
            continue
        base = base_flow(case, job.flow, (base.viscosity, base.velocity) if base else None)
        result = study(case, base)
        if case.writes:
            write_json(case.checkpoint / "summary.json", result)


def stored_result(case: Case) -> CaseResult:
    """What `run_cases` has stored for this case. Serial."""
    return read_record(case.checkpoint / "summary.json", CaseResult)
