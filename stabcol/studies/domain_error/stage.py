"""The estimate of the domain's error as a stage of any study, before the mesh's error."""

import hashlib
from dataclasses import replace
from functools import partial

from stabcol.config import Config
from stabcol.core.errors import InputError, SolverError, explain
from stabcol.job.case import Case
from stabcol.job.far import FarField, far_field, why_not
from stabcol.job.problem import Problem
from stabcol.job.run import Job
from stabcol.parallel.groups import on_root, wait
from stabcol.records.doubt import DomainDoubt
from stabcol.store.files import load_arrays, read_record, write_json
from stabcol.studies.domain_error.estimate import domain_doubt
from stabcol.studies.domain_error.slopes import Equations, Lagrangian
from stabcol.studies.spectrum.cases import BaseFlow, base_flow, stored_result
from stabcol.studies.spectrum.sensitivity import adjoint_modes
from stabcol.studies.spectrum.survey import Surveyor


def add_domain_errors(job: Job, surveyor: Surveyor) -> None:
    """Add the estimate to each result that `run_cases` has stored. Collective on all ranks."""
    for number, team in job.groups.deal(len(job.config.viscosity)):
        case = job.cases(team)[number]
        before = on_root(team.comm, partial(stored_result, case))
        doubt = domain_error(case, job.config, job.problem, surveyor)
        if case.writes and doubt != before.domain_doubt:
            # The mesh's stage reads its own record back, and sets the ranges from both errors.
            after = replace(before, domain_doubt=doubt, mesh_doubt=None)
            write_json(case.checkpoint / "summary.json", after)
    wait(job.world)


def domain_error(
    case: Case,
    config: Config,
    problem: Problem,
    surveyor: Surveyor,
    base: BaseFlow | None = None,
    obstacle: str | None = None,
) -> DomainDoubt | None:
    """For the case that the surveyor has searched under; None if the flow is enclosed.

    It is stored under the far groups' names. An `obstacle` is a reason to make no estimate.
    Collective on the team.
    """
    with case.progress.stage("domain_error"):
        far = far_field(config, problem)
    if not far.is_open:
        return None
    if reason := why_not(config) or obstacle:
        return DomainDoubt(skipped=reason)
    unknown = DomainDoubt(not_far=far.not_far, immovable=far.immovable)
    if not far.faces:
        return unknown
    key = hashlib.sha256(repr(sorted([*far.names, *far.immovable])).encode()).hexdigest()[:8]
    if case.has(path := case.checkpoint / f"domain-{key}.json"):
        return read_record(path, DomainDoubt)
    base = base or base_flow(case, surveyor.families.flow)
    with case.progress.stage("domain_error", case.label("the domain's error")):
        equations = Equations(
            config, problem, base.viscosity, base.scales.rate, bool(surveyor.added)
        )
        doubt = _estimate(case, equations, far, surveyor, base) or unknown
        doubt = case.team.comm.bcast(doubt)
        if case.writes and not doubt.skipped:  # A failure is tried again.
            write_json(path, doubt)
    return doubt


def _estimate(
    case: Case, equations: Equations, far: FarField, surveyor: Surveyor, base: BaseFlow
) -> DomainDoubt | None:
    """The team's first group does the work, and only its answer counts."""
    doubt = None
    with surveyor.survey(case, base) as (_, leader):
        first = adjoint_modes(leader)[:1]
        if case.team.index == 0:
            stored = case.checkpoint / "derivatives.h5"  # `spectrum` has solved for U† already.
            known = on_root(case.team.group, stored.exists)
            adjoint = load_arrays(stored).get("force") if known else None
            try:
                point = Lagrangian.of(
                    equations, leader.family, leader.pencil, base.velocity, first, adjoint=adjoint
                )
                doubt = domain_doubt(far, point)
            except (SolverError, InputError) as error:
                reason = explain(error)[1].split(". ")[0].rstrip(".")
                doubt = DomainDoubt(skipped=reason[0].lower() + reason[1:])
    wait(case.team.comm)
    return doubt
