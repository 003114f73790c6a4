"""The domain's error in words: its parts, what it leaves out, and which boundary to move."""

from collections.abc import Iterable
from math import ceil, floor, log, log10

from stabcol.records.doubt import MINOR, DomainDoubt, FarBoundary
from stabcol.records.summary import CaseResult, Summary

_SAFETY = 1.5  # by so much, what is left of Re λ must outweigh what is left of the doubt
_LEAST, _MOST = 1.5, 10  # times as far, that are worth advising
_UNTRUSTED = {
    "reached": "the mode reaches that far",
    "crowded": "the domain is too small to extrapolate from",
    "unsettled": "λ does not settle as the duct is lengthened, or its cells are too long",
}


def domain_scope(summary: Summary) -> list[str]:
    """Sentences on what the estimate covers."""
    sentences = []
    for case in summary.cases:
        if doubt := case.domain_doubt:
            sentences += _scope(doubt)
            if not case.decisive.domain_doubt and doubt.parts:
                sentences.append("The domain's error is not known for the mode that decides.")
    return list(dict.fromkeys(sentences))


def _scope(doubt: DomainDoubt) -> list[str]:
    if doubt.skipped:
        return [f"The error from the domain's size was not estimated ({doubt.skipped})."]
    sentences = []
    if doubt.filled:
        sentences.append(
            f"The first mode reaches as far as {_quoted(doubt.filled)}, so its eigenvalue belongs "
            "to this domain, and the error from the domain's size is not known. To see whether "
            "the verdict holds, run a domain twice as large."
        )
    elif trusted := [name for one in doubt.parts if one.is_trusted for name in one.names]:
        sentences.append(f"The effect of moving {_quoted(trusted)} to infinity is allowed for.")
    for method, why in _UNTRUSTED.items():
        if own := [one for one in doubt.parts if one.method == method]:
            names = _quoted(name for one in own for name in one.names)
            sentences.append(
                f"The effect of moving {names} is not known, as {why}: the verdict allows "
                f"±{sum(one.margin for one in own):.1e} in Re λ for it, which may be too little."
            )
    sentences += [
        f"The effect of moving '{name}' is left out, as {why}."
        for name, why in doubt.immovable.items()
    ]
    if doubt.not_far:
        verb = "it is" if len(doubt.not_far) == 1 else "they are"
        sentences.append(
            f"The effect of moving {_quoted(doubt.not_far)} is left out, as {verb} not in 'far'."
        )
    return sentences


def errors_named(case: CaseResult) -> str:
    """Whose errors a range is made of."""
    errors, domain = case.errors, case.domain_doubt
    if not (errors and domain and domain.parts):
        return "the mesh's error"
    if not (case.mesh_doubt and case.mesh_doubt.estimate):
        return "the domain's error"
    widths = [high - low for low, high in (domain.bounds, errors.bounds)]
    is_minor = widths[0] < MINOR * widths[1]
    return "the mesh's error" if is_minor else "the error of mesh and domain"


def cause(case: CaseResult) -> str:
    """Why the domain leaves the verdict open."""
    domain, growth = case.domain_doubt, case.leading.real
    assert domain and case.errors
    whose, shift, (low, high) = "the domain's error", domain.total, domain.bounds
    if not low <= -growth <= high:
        whose = "the error of mesh and domain together"
        shift, (low, high) = case.errors.shift, case.errors.bounds
    about = "" if shift is None else f"about {shift.real:+.1e}, "
    return f"Re λ = {growth:+.2e} lies within {whose} ({about}between {low:+.1e} and {high:+.1e})"


def corrected_growth(case: CaseResult) -> float:
    """Re λ with all the estimates that there are."""
    return case.leading.real + sum(z.real for z in (case.mesh_error, case.domain_error) if z)


def remedy(case: CaseResult) -> str:
    """Which boundaries to move, and how far, for their errors to fall below the corrected Re λ."""
    assert case.domain_doubt
    parts = case.domain_doubt.parts
    if untrusted := [
        one for one in parts if not one.is_trusted and one.margin > _size(case) / (2 * len(parts))
    ]:
        return _moves(dict.fromkeys(untrusted, 2.0))
    allowed = abs(corrected_growth(case)) / _SAFETY or 1e-300
    sizes = {one: abs(one.error.real) + max(abs(one.error.real), one.margin) for one in parts}
    # All shrink alike, but for those that are small already.
    large = {one: size for one, size in sizes.items() if size > allowed / (4 * len(parts))}
    large = large or {(worst := max(sizes, key=sizes.__getitem__)): sizes[worst]}
    excess = max(sum(large.values()) / allowed, 1)
    factors = {one: max(_factor(one, excess), _LEAST) for one in large}
    if max(factors.values()) > _MOST:
        names = _quoted(name for one in large for name in one.names)
        return (
            f"move {names} a great deal further out; the unbounded flow is so close to its "
            "threshold that `stabcol critical` tells more"
        )
    return _moves(factors)


def _size(case: CaseResult) -> float:
    assert case.domain_doubt
    return max(map(abs, case.domain_doubt.bounds))


def _factor(one: FarBoundary, excess: float) -> float:
    """By how much L must grow for the error to fall `excess` times."""
    if one.method == "lengthened":
        return 1 + log(excess) / one.exponent
    return float(excess ** (1 / one.exponent))


def _moves(factors: dict[FarBoundary, float]) -> str:
    def rounded_up(length: float) -> str:
        unit = 10 ** floor(log10(length) - 1)
        return f"{ceil(length / unit) * unit:g}"

    steps = [
        f"{_quoted(one.names)} outwards by about {rounded_up((factor - 1) * one.distance)}"
        for one, factor in factors.items()
    ]
    return f"move {_joined(steps)}"


def rows(case: CaseResult, doubt: DomainDoubt) -> list[list[str]]:
    """Of a table: each far boundary's part, and λ with all the estimates added."""
    found = []
    for one in doubt.parts:
        sizes = [f"{one.error.real:+.2e}", f"{one.error.imag + 0:+.2e}"]
        if one.method == "negligible":
            sizes = [f"below {one.margin:.0e}"] * 2
        sizes = sizes if one.is_trusted else ["not known"] * 2
        found.append([f"from {_quoted(one.names)}", f"{one.distance:.3g}", *sizes])
    if (total := doubt.total) is None or all(one.method == "negligible" for one in doubt.parts):
        return found
    if len(found) > 1:
        found.append(["in all", "", f"{total.real:+.2e}", f"{total.imag + 0:+.2e}"])
    corrected = case.leading + total + (case.mesh_error or 0)
    name = "λ, corrected" + " for both" * (case.mesh_error is not None)
    return [*found, [name, "", f"{corrected.real:+.4e}", f"{corrected.imag:.6g}"]]


def _quoted(names: Iterable[str]) -> str:
    return _joined([f"'{name}'" for name in dict.fromkeys(names)])


def _joined(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
