"""A summary as tables and sentences, for the terminal and the report alike."""

from collections.abc import Iterator
from dataclasses import dataclass

from stabcol.records.collocation import AtSigma, Collocation, Margin
from stabcol.records.critical import Onset
from stabcol.records.nonmodal import Nonmodal
from stabcol.records.spectrum import Smallest
from stabcol.records.summary import CaseResult, Summary
from stabcol.report import adaptation, domain_error, energy, mesh_error, nonmodal, parameters
from stabcol.report.families import family_name
from stabcol.report.search import searched


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]


type Block = Table | str


def sections(summary: Summary) -> Iterator[tuple[str, list[Block]]]:
    """A heading and its blocks for each viscosity."""
    if summary.onset:
        yield "The search for the crossing", [_solves(summary.onset)]
    for case in summary.cases:
        yield case.title, list(_blocks(summary, case))


def _blocks(summary: Summary, case: CaseResult) -> Iterator[Block]:
    yield from _eigenvalues(summary, case)
    if len(case.families) > 1:
        yield _families(summary, case)
    if budget := case.energy_budget:
        yield Table(["energy budget", "part of Re λ"], energy.rows(case.leading, budget))
        yield from energy.damped(budget)
    if case.smallest:
        yield _smallest(case.smallest)
    if case.derivatives and case.derivatives.derivatives:
        yield Table(*parameters.derivative_rows(case))
    if case.collocation:
        yield from _sigmas(case.collocation)
    if (mesh := case.mesh_doubt) and mesh.estimate:
        yield Table(["mesh error", "Re λ", "Im λ"], mesh_error.parts(case, mesh, mesh.estimate))
        yield from mesh_error.remarks(case, mesh, mesh.estimate)
    if (domain := case.domain_doubt) and domain.parts:
        yield Table(["domain error", "distance", "Re λ", "Im λ"], domain_error.rows(case, domain))
    if case.adaptation:
        yield Table(*adaptation.rows(summary, case.adaptation))
    if case.runs:
        yield from _runs(case)
    if case.nonmodal:
        yield from _nonmodal(summary, case.nonmodal)


def _solves(onset: Onset) -> Table:
    rows = [
        [
            f"{one.place:.8g}",
            f"{one.eigenvalue.real:+.4e}",
            f"{one.eigenvalue.imag:.7g}",
            one.method,
            *([] if one.wavenumber is None else [f"{one.wavenumber:g}"]),
        ]
        for one in onset.solves
    ]
    return Table([onset.name, "Re λ", "Im λ", "method", "wavenumber"][: len(rows[0])], rows)


def _eigenvalues(summary: Summary, case: CaseResult) -> Iterator[Block]:
    listing, complete_to = case.listing, case.listing.search.complete_to
    columns = zip(listing.eigenvalues, listing.residuals, complete_to, strict=True)
    rows = [
        [str(rank), f"{value.real:+.9e}", f"{value.imag:.9g}", f"{residual:.0e}", f"{top:.3g}"]
        for rank, (value, residual, top) in enumerate(columns, 1)
    ]
    header = ["rank", "Re λ", "Im λ", "residual", "complete to |Im λ|"]
    if case.sensitivity:
        header.append("condition")
        conditions = case.sensitivity.condition_numbers
        for rank, row in enumerate(rows):
            row.append(f"{conditions[rank]:.3g}" if rank < len(conditions) else "")
    if len(case.families) > 1:
        header.append("family")
        for row, place in zip(rows, case.family_of, strict=True):
            row.append(family_name(summary, case.families[place]))
    for row, proven in zip(rows, listing.search.proven, strict=False):
        row[0] += "?" * (not proven)
    yield Table(header, rows)
    yield from searched(listing.search)


def _families(summary: Summary, case: CaseResult) -> Table:
    rows = []
    for one in case.families:
        value, top = one.listing.eigenvalues[0], one.listing.search.complete_to[0]
        numbers = [f"{value.real:+.6e}", f"{value.imag:.6g}", f"{top:.3g}"]
        mark = "?" * (not all(one.listing.search.proven[:1]))
        rows.append([family_name(summary, one) + mark, *numbers])
    return Table(["family", "first Re λ", "Im λ", "complete to |Im λ|"], rows)


def _smallest(found: Smallest) -> Table:
    columns = zip(found.smallest, found.smallest_residuals, strict=True)
    rows = [
        [str(rank), f"{value.real:+.6e}", f"{value.imag:+.6g}", f"{residual:.0e}"]
        for rank, (value, residual) in enumerate(columns, 1)
    ]
    return Table(["smallest", "Re λ", "Im λ", "residual"], rows)


def _sigmas(found: Collocation) -> Iterator[Block]:
    branches = f"{sum(map(len, found.clusters))} branch(es)"
    yield (
        f"{found.modes} modes hold {found.random_field.variance_fraction:.1%} of φ's variance and "
        f"{found.variance_share:.1%} of Re λ's; {found.nodes:,} nodes; {branches}."
        if found.random_field
        else f"No random field; {branches}."
    )
    header = ["σ", "intensity", "std Re λ", "min Re λ", "max Re λ", "max |ĝ−λ|", "worst Re λ"]
    yield Table([*header, "P(unstable)", "surrogate error"], list(map(_sigma_row, found.sigmas)))
    if found.varied:
        yield Table(*parameters.source_rows(found))
        yield parameters.coverage(found)
    if not found.modes:
        return
    leading = sorted(enumerate(found.largest.sobol.total, 1), key=lambda pair: -pair[1])[:3]
    listed = ", ".join(f"{share:.2f} (mode {j})" for j, share in leading)
    if not found.varied:
        yield f"Largest total Sobol indices: {listed}."
    yield _margin(found.margin, bool(found.varied))


def _sigma_row(one: AtSigma) -> list[str]:
    spread = one.spread
    numbers = [one.sigma, one.intensity, spread.std_real, spread.min_real, spread.max_real]
    numbers += [spread.max_deviation, one.worst.eigenvalue.real]
    return [*(f"{n:.3e}" for n in numbers), probability(one), f"{one.surrogate_error:.1e}"]


def probability(one: AtSigma) -> str:
    found = one.probability
    if found.probability_method == "stable box":
        return "whole box stable"
    if found.probability_unstable == 0:
        return f"< {3 / one.spread.samples:.0e}"
    return f"{found.probability_unstable:.3g} ± {found.probability_error:.1g}"


def _margin(margin: Margin, with_parameters: bool) -> str:
    level, size = f"{100 * margin.probability:g} % of perturbations", margin.size
    if size is None:
        return f"Stability margin: not found. Raise σ to see where {level} are unstable."
    if margin.sigma == 0 and with_parameters:
        return f"Stability margin: none, as {level} are unstable without the field."
    if margin.sigma == 0:
        return "Stability margin: none, as the unperturbed flow is unstable."
    return (
        f"Stability margin: {level} are unstable at σ = {margin.sigma:.3g} ± {size.error:.1g} "
        f"(intensity {size.intensity:.2g})"
        f"{'; extrapolated, so another mode may cross sooner' if size.extrapolated else ''}."
    )


def _nonmodal(summary: Summary, found: Nonmodal) -> Iterator[Block]:
    if growth := found.growth:
        columns = zip(growth.times, growth.gains, growth.errors, strict=True)
        rows = [[f"{time:.4g}", f"{gain:.4g}", f"{error:.1%}"] for time, gain, error in columns]
        yield Table(["t", "G(t)", "time-step error"], rows)
    if len(found.by_family) > 1:
        yield Table(*nonmodal.peak_rows(summary, found))
        yield f"The gains of {nonmodal.family_of(summary, found.resolvent)}:"
    yield Table(*nonmodal.gain_rows(found))
    yield from nonmodal.remarks(summary, found)


def _runs(case: CaseResult) -> Iterator[Block]:
    if first := case.phase1:
        yield (
            f"Phase 1: {first.last_step} steps to t = {first.time:.4g}, where the acceleration is "
            f"{first.acceleration:.2g}."
        )
    rows = []
    for run in case.runs or ():
        course, fit, point = run.course, run.course.fit, run.origin.point
        fitted = [f"{fit.rate:+.4e}", f"{fit.frequency:.5g}"] if fit else ["no fit", ""]
        origin = [run.name, "" if point is None or point.node is None else str(point.node)]
        end = [str(course.steps), f"{course.ending.time:.4g}", f"{course.ending.distance:.1e}"]
        rows.append([*origin, f"{run.intensity:.1e}", *end, course.verdict, *fitted])
    rows.append(["eigenvalue", *[""] * 6, f"{case.leading.real:+.4e}", f"{case.leading.imag:.5g}"])
    header = ["run", "node", "intensity", "steps", "last t", "‖u − u*‖", "verdict"]
    yield Table([*header, "growth rate", "frequency"], rows)
