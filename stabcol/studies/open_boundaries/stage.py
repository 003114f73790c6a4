"""The open boundaries' test as a stage of any study, after the mesh's error."""

from dataclasses import replace
from functools import partial

import numpy as np

from stabcol.core.arrays import Array
from stabcol.job.memory import rank_limit
from stabcol.job.problem import Problem
from stabcol.job.run import Job
from stabcol.parallel.groups import on_root, wait
from stabcol.records.summary import CaseResult
from stabcol.store.files import write_json
from stabcol.studies.domain_error.stage import add_domain_errors
from stabcol.studies.mesh_error.estimate import Known
from stabcol.studies.mesh_error.stage import MeshErrorStage, add_mesh_errors
from stabcol.studies.open_boundaries.budget import BoundaryTest, tolerated_fall
from stabcol.studies.open_boundaries.fluxes import openings
from stabcol.studies.spectrum.cases import base_flow, stored_result
from stabcol.studies.spectrum.survey import Surveyor


def weigh_verdicts(job: Job, surveyor: Surveyor) -> None:
    """Add the errors of domain and mesh, and the boundaries' test, to each stored result.

    Collective on all ranks.
    """
    add_domain_errors(job, surveyor)
    add_mesh_errors(job, surveyor)
    wait(job.world)
    errors = MeshErrorStage(job.config, job.problem, rank_limit(job.world), bool(surveyor.added))
    for number, team in job.groups.deal(len(job.config.viscosity)):
        case = job.cases(team)[number]
        before = on_root(team.comm, partial(stored_result, case))
        test = BoundaryTest(case, job.problem, base_flow(case, job.flow), surveyor)
        after = with_budget(before, test, errors)
        if case.writes and after != before:
            write_json(case.checkpoint / "summary.json", after)


def with_budget(result: CaseResult, test: BoundaryTest, errors: MeshErrorStage) -> CaseResult:
    """For a first mode that grows, or that a perturbation makes grow. Collective on the team."""
    result = _with_backflow(result, test.problem, test.base.fields["velocity"])
    case, found, grows = test.case, result.collocation, result.leading.real > 0
    tolerance = tolerated_fall(found.sigmas) if found else np.inf
    # Where a search over the parameters found growth, that mode has been tested instead.
    if not grows and (tolerance == np.inf or any(place for place, *_ in result.budgets)):
        return result
    with case.progress.stage("boundaries"):
        budget, mode = test(tolerance)
    if grows and budget.damped_growth and not budget.is_same_mode:
        # The verdict now rests on this other mode, so it needs its own estimate.
        listing = replace(result.listing, eigenvalues=(mode.value,))
        other = replace(result, listing=listing, collocation=None)
        known = Known(mode.kind, np.array([mode.value]), mode.field[None])
        own = replace(case, name=f"{case.name}/damped")
        estimated = errors(own, other, lambda: (test.base, iter([known])))
        budget = replace(budget, mesh_doubt=estimated.mesh_doubt)
    return replace(result, energy_budget=budget)


def with_critical_budget(result: CaseResult, test: BoundaryTest) -> CaseResult:
    """For the flow at a critical point. Collective on the team."""
    with test.case.progress.stage("boundaries"):
        result = replace(result, energy_budget=test(is_critical=True)[0])
    return _with_backflow(result, test.problem, test.base.fields["velocity"])


def _with_backflow(result: CaseResult, problem: Problem, velocity: Array) -> CaseResult:
    for one in openings(problem, velocity):
        start = f"The steady flow enters by '{one.name}'"
        if one.backflow and not any(text.startswith(start) for text in result.warnings):
            result = result.warned(
                f"{start}, at a flow rate of {one.backflow:.2g}, though its condition is meant for "
                "fluid that leaves. The flow and its eigenvalues may depend on that. If an eddy "
                "crosses it, lengthen the domain; if fluid should enter there, give its velocity."
            )
    return result
