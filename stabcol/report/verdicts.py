"""The plain sentences that end a result."""

from math import floor, log10

from stabcol.records.collocation import Collocation
from stabcol.records.summary import CaseResult, Summary
from stabcol.records.transient import Course
from stabcol.report import nonmodal
from stabcol.report.critical import crossing, finite_disturbances
from stabcol.report.domain_error import domain_scope
from stabcol.report.doubt import advice, stability
from stabcol.report.families import coverage, leading_family
from stabcol.report.mesh_error import allowed, mesh_scope
from stabcol.report.parameters import followed_scope, gaps, samples_name
from stabcol.report.search import search_scope


def verdicts(summary: Summary) -> list[str]:
    """One line for each case, with its advice; and what the verdicts do not cover."""
    lines, rest = [], "the fluid is at rest, and " * summary.at_rest
    rest += "the given flow is " * bool(summary.given_flow)
    for case in summary.cases:
        claim = (
            crossing(summary, summary.onset)
            if summary.onset
            else f"{case.title}: {rest}{_verdict(summary, case)}"
        )
        caveat = " (but see the warnings)" if case.warnings or summary.warnings else ""
        after = [*advice(summary, case), *finite_disturbances(summary)]
        after += [*_unsteadiness(summary, case), *_drive(case), *nonmodal.meaning(summary, case)]
        lines.append(" ".join([f"{claim}{caveat}.", *after]))
    scope = [*search_scope(summary), *followed_scope(summary), *mesh_scope(summary)]
    scope += [*domain_scope(summary), *coverage(summary), *nonmodal.scope(summary), *summary.scope]
    if len(lines) == 1 or not scope:
        return [*lines[:-1], " ".join([lines[-1], *scope])]
    return [*lines, " ".join(scope)]


def _verdict(summary: Summary, case: CaseResult) -> str:
    budget = case.energy_budget
    is_first = not (budget and budget.damped_growth) or budget.is_same_mode
    clauses = [stability(case) + leading_family(summary, case) * is_first]
    if case.collocation:
        found = case.collocation
        clauses.append(_fragility(found) + allowed(found.largest, case) + gaps(found))
    if case.nonmodal:
        clauses += nonmodal.clauses(summary, case.nonmodal)
    clauses += [f"{run.name}: {_ending(run.course)}" for run in case.runs or ()]
    return "; ".join(clauses)


def _unsteadiness(summary: Summary, case: CaseResult) -> list[str]:
    share = f"{case.steady.steady_residual:.2g} of the forces in the steady equations"
    return [f"It leaves unbalanced {share}."] if summary.given_flow else []


def _drive(case: CaseResult) -> list[str]:
    parts = ", ".join(f"{part:.6g}" for part in case.steady.pressure_gradient or ())
    heat = ", ".join(
        f"{flux:.6g} by '{name}'" for name, flux in (case.steady.heat_fluxes or {}).items()
    )
    return [
        *([f"The flow rate takes the mean pressure gradient ({parts})."] if parts else []),
        *([f"The heat conducted into the fluid is {heat}."] if heat else []),
    ]


def _ending(course: Course) -> str:
    return {
        "same steady state": "back to the same steady state",
        "periodic": f"periodic at frequency {course.frequency or 0:.4g}",
        "noise": "noise at the size of the tolerance",
    }.get(course.verdict, course.verdict)


def _fragility(found: Collocation) -> str:
    unstable, spread, where = found.largest.probability, found.largest.spread, samples_name(found)
    if unstable.probability_method == "stable box":
        return f"the whole box of {where.removeprefix('samples of ')} is stable"
    if unstable.probability_method == "importance sampling":
        return f"{where} are unstable with probability {unstable.probability_unstable:.2g}"
    if spread.unstable_samples == 0:
        return f"none of {spread.samples:,} {where} is unstable"
    if spread.unstable_samples == spread.samples:
        return f"all {spread.samples:,} {where} are unstable"
    percent = 100 * unstable.probability_unstable
    digits = 2 if percent < 99 else 3 - floor(log10(100 - percent))  # Never round up to 100.
    return f"{percent:.{digits}g} % of {where} are unstable"
