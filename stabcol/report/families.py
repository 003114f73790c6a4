"""What a result says of its families of disturbances: which were searched, and which were not."""

from stabcol.core import limits
from stabcol.records.families import FamilyResult, Sweep
from stabcol.records.summary import CaseResult, Summary

_LISTED = 8
_ADVICE = "write 'wavenumbers: all' under spectrum"
_MISSED = "A mode that leads at none of those searched may have been missed."
_HIGH_BOUND = 100  # ν K² over the flow's rate


def letter(summary: Summary) -> str:
    return "m" if summary.coordinates == "axisymmetric" else "k"


def parity_name(summary: Summary, parity: tuple[str, ...]) -> str:
    if len(parity) < 2:
        return "".join(parity)
    return ", ".join(f"{word} about {at}" for word, at in zip(parity, summary.mirrors, strict=True))


def family_name(summary: Summary, family: FamilyResult) -> str:
    """Empty where a flow has only the one family."""
    has_waves = letter(summary) == "m" or any(
        one.wavenumber for case in summary.cases for one in case.families
    )
    wave = f"{letter(summary)} = {family.wavenumber:g}" * has_waves
    return ", ".join(filter(None, [wave, parity_name(summary, family.parity)]))


def leading_family(summary: Summary, case: CaseResult) -> str:
    """Such as ' (first mode: k = 2, antisymmetric)', or nothing."""
    name = case.families and family_name(summary, case.families[case.family_of[0]])
    return f" (first mode: {name})" if name else ""


def coverage(summary: Summary) -> list[str]:
    """Sentences for the verdict."""
    case, sentences = summary.cases[0], []
    if summary.mirrors:
        sentences.append(f"Both parities about {' and '.join(summary.mirrors)} were searched.")
    ks = sorted({one.wavenumber for one in case.families} or {0.0})
    sweeps = [one.sweep for one in summary.cases if one.sweep]
    if sweeps and sweeps[0].bound is not None:
        sentences += _up_to_the_bound(summary, max(sweeps, key=lambda sweep: sweep.last))
    elif letter(summary) == "m":
        verb = "was" if len(ks) == 1 else "were"
        sentences.append(f"Only m = {_numbers(ks)} {verb} searched: for the others, {_ADVICE}.")
    elif sweeps:
        sentences.append(
            f"Spanwise waves from k = {sweeps[0].first:g} to {sweeps[0].last:g} were searched, in "
            f"steps of at most {max(one.spacing for one in sweeps):.2g}, and followed to each "
            f"peak. {_MISSED}"
        )
    elif ks != [0]:
        sentences.append(f"Only the spanwise wavenumber(s) k = {_numbers(ks)} were searched.")
    elif summary.cell_type in ("triangle", "quadrilateral"):
        sentences.append(f"Spanwise disturbances were not searched: to add them, {_ADVICE}.")
    return sentences


def _numbers(ks: list[float]) -> str:
    if len(ks) <= _LISTED:
        return ", ".join(f"{k:g}" for k in ks)
    if ks == [ks[0] + n for n in range(len(ks))]:
        return f"{ks[0]:g}, {ks[1]:g}, …, {ks[-1]:g}"
    return f"{len(ks)} values from {ks[0]:g} to {ks[-1]:g}"


def _up_to_the_bound(summary: Summary, sweep: Sweep) -> list[str]:
    """For `all`. With several viscosities, `sweep` is the one that reaches furthest."""
    steady = next(one.steady for one in summary.cases if one.sweep is sweep)
    name, bound = letter(summary), sweep.bound or 0
    where = f"At 1/ν = {1 / steady.viscosity:.6g}, b" if len(summary.cases) > 1 else "B"
    sentences = [f"{where}y the energy, no wave with {name} ≥ {bound:g} can grow."]
    if name == "k":
        sentences += [
            f"Spanwise waves from k = 0 to there were searched, in steps of "
            f"{sweep.least_spacing:.2g} + {sweep.relative_spacing:g} k, and followed to each peak.",
            _MISSED,
        ]
    elif sweep.spacing == 1:
        sentences.append("Every lower m was searched.")
    else:
        dense = round(sweep.every_to or 0)
        sentences.append(
            f"Every m up to {dense} was searched, and above that only steps of "
            f"{sweep.relative_spacing:g} m: for the rest, write 'wavenumbers: {{from: {dense}, to: "
            f"{min(bound, dense + limits.FAMILIES - 1):g}}}'."
        )
    if name == "k" and steady.viscosity * bound**2 > _HIGH_BOUND * steady.scales.rate:
        sentences.append(
            "The bound is this high because of a steep gradient, as in a corner, or of inflow by "
            "an open boundary."
        )
    return sentences
