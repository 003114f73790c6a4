"""What a result says of its families of disturbances: which were searched, and which were not."""

from math import ceil, floor, log10, pi

from stabcol.records.families import FamilyResult
from stabcol.records.spectrum import FlowScales
from stabcol.records.summary import CaseResult, Summary

_LISTED = 8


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
    if letter(summary) == "m":
        wider = ", ".join(str(m) for m in range(max(3, int(ks[-1]) + 2)))
        advice = f"write 'wavenumbers: [{wider}]' under spectrum" if len(ks) < _LISTED else ""
        sentences.append(
            f"Only m = {_numbers(ks)} {'was' if len(ks) == 1 else 'were'} searched"
            f"{f': for more azimuthal modes, {advice}' if advice else ''}."
        )
    elif case.sweep:
        gap = max(one.sweep.spacing for one in summary.cases if one.sweep)
        sentences.append(
            f"Spanwise waves from k = {case.sweep.first:g} to {case.sweep.last:g} were searched, "
            f"in steps of at most {gap:.2g} and more finely on each hump. A narrower hump may have "
            "been missed."
        )
    elif ks != [0]:
        sentences.append(f"Only the spanwise wavenumber(s) k = {_numbers(ks)} were searched.")
    elif summary.cell_type in ("triangle", "quadrilateral"):
        top = max(_shortest_wave(one.steady.scales) for one in summary.cases)
        sentences.append(
            "Spanwise disturbances were not searched: to add them, write "
            f"'wavenumbers: {{from: 0, to: {top:g}}}' under spectrum."
        )
    if case.nonmodal and len(case.families) > 1:
        sentences.append("Energy growth and gains are those of the rightmost eigenvalue's family.")
    return sentences


def _numbers(ks: list[float]) -> str:
    if len(ks) <= _LISTED:
        return ", ".join(f"{k:g}" for k in ks)
    if ks == [ks[0] + n for n in range(len(ks))]:
        return f"{ks[0]:g}, {ks[1]:g}, …, {ks[-1]:g}"
    return f"{len(ks)} values from {ks[0]:g} to {ks[-1]:g}"


def _shortest_wave(scales: FlowScales) -> float:
    """A k that reaches waves of half the domain's width, and of twice its shear layers'."""
    k = max(4 * pi / scales.length, pi * scales.shear / scales.speed)
    unit = 10.0 ** floor(log10(k))
    return ceil(k / unit) * unit
