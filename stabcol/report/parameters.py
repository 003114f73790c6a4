"""The sources of uncertainty and λ's derivatives, as rows and sentences."""

from stabcol.records.collocation import FIELD, AtSigma, Collocation, Source
from stabcol.records.summary import CaseResult, Summary

type Rows = tuple[list[str], list[list[str]]]  # a header, and the rows under it


def sources_of(one: AtSigma) -> dict[str, Source]:
    """The widest first."""
    spread = one.spread
    alone = {FIELD: Source(spread.std_real, spread.min_real, spread.max_real, 1, 1)}
    return dict(sorted((one.sources or alone).items(), key=lambda pair: -pair[1].total))


def derivative_rows(case: CaseResult) -> Rows:
    assert case.derivatives
    slopes = {**case.derivatives.derivatives, "viscosity ν": case.derivatives.viscosity_derivative}
    rows = [[name, f"{s.real + 0:+.6e}", f"{s.imag + 0:+.6e}"] for name, s in slopes.items()]
    return ["derivative by", "Re dλ", "Im dλ"], rows


def source_rows(found: Collocation) -> Rows:
    """At the largest σ."""
    ranges, rows = found.varied.ranges if found.varied else {}, []
    for name, one in sources_of(found.largest).items():
        span = " to ".join(f"{end:.6g}" for end in ranges.get(name, ()))
        numbers = [f"{n:.3e}" for n in (one.std_real, one.min_real, one.max_real)]
        indices = [f"{one.first:.3g}", f"{one.total:.3g}"]
        rows.append([name, span or f"σ = {found.largest.sigma:.3g}", *numbers, *indices])
    header = ["source", "range", "std Re λ alone", "min Re λ", "max Re λ"]
    return [*header, "Sobol first", "Sobol total"], rows


def coverage(found: Collocation) -> str:
    assert found.varied
    varied, worst = found.varied, found.largest.worst.parameters or {}
    place = ", ".join(f"{name} = {value:.6g}" for name, value in worst.items())
    return (
        f"The parameters took {varied.nodes:,} steady flows as nodes, and all families were "
        f"searched at {len(varied.surveys)} points at the ranges' ends. The worst case has {place}."
    )


def samples_name(found: Collocation) -> str:
    """What the statistics at the largest σ are of."""
    field = f"perturbations at σ = {found.largest.sigma:.3g}"
    if not found.varied:
        return field
    names = [
        *found.varied.ranges,
        *[f"the field at σ = {found.largest.sigma:.3g}"] * bool(found.modes),
    ]
    names = names if len(names) < 6 else ["the parameters", *names[len(found.varied.ranges) :]]
    return f"samples of {' and '.join(filter(None, [', '.join(names[:-1]), names[-1]]))}"


def gaps(found: Collocation) -> str:
    """What follows the statistics in a verdict."""
    is_short = found.varied and not found.varied.complete
    return ", counting only the modes that could be followed" if is_short else ""


def followed_scope(summary: Summary) -> list[str]:
    """The verdict's sentence on which modes the statistics cover."""
    studies = [case.collocation for case in summary.cases if case.collocation]
    if not studies:
        return []
    rest = "other modes were not checked under the perturbations"
    if points := min(len(one.varied.surveys) if one.varied else 0 for one in studies):
        rest = f"other modes were sought only at {points} points at the ranges' ends"
        rest += ", without the field" * bool(studies[0].modes)
    return [f"The statistics follow the modes whose slopes suggest that they may lead: {rest}."]
