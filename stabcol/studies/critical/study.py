"""The `critical` study: where the flow loses stability."""

from dataclasses import replace

from stabcol.continuation.crossing import HOPF, PITCHFORK, NoCrossingError, crossing
from stabcol.core.errors import InputError
from stabcol.families.family import PLAIN
from stabcol.job.case import Case
from stabcol.job.memory import rank_limit
from stabcol.job.variation import Variation
from stabcol.records.critical import Onset
from stabcol.records.doubt import MeshDoubt
from stabcol.records.summary import CaseResult
from stabcol.studies.critical.control import Control
from stabcol.studies.critical.finite import without_onset
from stabcol.studies.critical.flows import BranchFlows
from stabcol.studies.critical.modes import FlowSolves
from stabcol.studies.critical.neutral import neutral_curve
from stabcol.studies.domain_error.stage import domain_error
from stabcol.studies.mesh_error.ranges import with_critical_range
from stabcol.studies.mesh_error.stage import MeshErrorStage, contenders
from stabcol.studies.open_boundaries.budget import BoundaryTest
from stabcol.studies.open_boundaries.stage import with_critical_budget
from stabcol.studies.spectrum.cases import BaseFlow
from stabcol.studies.spectrum.fields import write_flow_and_modes
from stabcol.studies.spectrum.survey import Survey, Surveyor


def find_onset(
    case: Case, control: Control, variation: Variation, surveyor: Surveyor
) -> tuple[Onset, CaseResult, tuple[BaseFlow, Survey]]:
    """The critical point, its result with the mesh's error, and its flow and search. Collective."""
    flows, axis = BranchFlows(case, control, variation), control.axis
    solves = FlowSolves(flows, surveyor, variation.factors)
    try:
        found, warnings = crossing(control.given, solves, axis)
    except NoCrossingError as error:
        if control.name or variation.central.problem.is_driven:
            limit = without_onset(case, control, variation, *solves.searched)
            raise NoCrossingError(f"{error}{limit}") from None
        raise InputError(
            "nothing drives the flow, and the fluid at rest was stable at every viscosity tried, "
            f"down to {min(one.viscosity for one in solves.log):.3g}. Give a boundary a velocity, "
            "or two boundaries different pressures."
        ) from error
    point, survey, curve = found.point, solves.confirmed, None
    variant, base = flows.base(point.steady)
    write_flow_and_modes(case, base, variant.flow, survey, surveyor.listed)
    if survey.span and found.slope:
        with case.progress.stage("neutral", "neutral curve"):
            curve = neutral_curve(flows, surveyor, found, survey, axis.unit(point.parameter))
        variant, base = flows.base(point.steady)  # A variant lasts only until the next is made.
    kind = point.mode.kind if point.mode else PLAIN
    mirrors = variant.problem.conditions.symmetries.mirrors
    has_waves = surveyor.wavenumbers != [0] or variant.problem.mesh.axisymmetric
    # Where the pencil is complex, a steady mode's frequency is rounding error, and not 0.
    frequency = base.record.scales.frequency(point.value)
    onset = Onset(
        critical_viscosity=base.viscosity,
        critical_eigenvalue=complex(point.value.real, frequency),
        critical_error=found.error,
        bifurcation=PITCHFORK if found.kind == HOPF and not frequency else found.kind,
        solves=tuple(solves.log),
        critical_parameter=control.name,
        critical_value=point.parameter,
        critical_side="above" if found.side > 0 else "below",
        critical_slope=found.slope,
        critical_wavenumber=kind.wavenumber if has_waves else None,
        critical_parity=kind.parity or ("symmetric",) * len(mirrors) or None,
        neutral_curve=curve,
    )
    result = survey.result(base, surveyor.listed).warned(*warnings, *control.warnings)
    variation.factors.destroy()
    searched, searcher = solves.confirmed_by
    searcher = replace(searcher, families=variant.families)
    at_fold = "λ has no slope at a fold" if found.kind == "fold" else None
    domain = domain_error(searched, variant.config, variant.problem, searcher, base, at_fold)
    result = replace(result, domain_doubt=domain)
    if at_fold:  # The split mesh may have no steady flow there.
        result = replace(result, mesh_doubt=MeshDoubt(skipped=at_fold))
    else:
        stage = MeshErrorStage(variant.config, variant.problem, rank_limit(case.team.comm))
        at = replace(case, viscosity=base.viscosity, title=axis.label(point.parameter))
        result = stage(at, result, lambda: (base, contenders(survey)))
    result = with_critical_budget(result, BoundaryTest(searched, variant.problem, base, searcher))
    return *with_critical_range(onset, result), (base, survey)
