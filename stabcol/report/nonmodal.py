"""What a result says of transient growth and of the resolvent's gains."""

from collections.abc import Iterator

from stabcol.records.nonmodal import FrequencyResponse, Nonmodal
from stabcol.records.summary import CaseResult, Summary
from stabcol.report.families import letter, parity_name

type Rows = tuple[list[str], list[list[str]]]  # a table's header, and its rows

_MISSED = 1.1  # times the largest gain found: a resonance above this is worth a sentence


def family_of(summary: Summary, one: FrequencyResponse) -> str:
    """Such as 'k = 2, antisymmetric'."""
    wave = f"{letter(summary)} = {one.wavenumber or 0:g}"
    return ", ".join(filter(None, [wave, parity_name(summary, one.parity)]))


def clauses(summary: Summary, found: Nonmodal) -> Iterator[str]:
    """For the verdict's first sentence."""
    if growth := found.growth:
        yield (
            f"energy can grow {growth.peak_gain:.3g} times by t = {growth.peak_time:.3g}"
            if growth.peak_gain > 1
            else "energy has decayed at every time tried"
        )
    best = found.resolvent
    family = f", {family_of(summary, best)}" if found.resolvents else ""
    yield (
        f"the largest resolvent gain found is {best.peak_gain:.3g}, at ω = "
        f"{best.peak_frequency:.3g}{family}"
    )


def meaning(summary: Summary, case: CaseResult) -> Iterator[str]:
    """Sentences on whether the gains are those of a flow that settles under the forcing."""
    if not (found := case.nonmodal):
        return
    if case.verdict != "stable":
        yield (
            f"{'As' if case.verdict == 'unstable' else 'If'} the flow is unstable, the gains are "
            "norms of the resolvent, and not amplitudes that forcing would settle to: a growing "
            "mode overtakes the response."
        )
    if unknown := [one for one in found.by_family if not one.is_searched]:
        ks = sorted({one.wavenumber or 0 for one in unknown})
        span = f"{ks[0]:g}" + f" to {ks[-1]:g}" * (len(ks) > 1)
        yield (
            f"Gains were found at {len(ks)} wavenumber(s), {letter(summary)} = {span}, where no "
            "eigenvalue was sought. A finite gain does not show stability: to test that, list them "
            "under spectrum.wavenumbers too."
        )


def scope(summary: Summary) -> Iterator[str]:
    """Sentences on which families and regions the figures are for."""
    if not (found := summary.cases[0].nonmodal):
        return
    parts = ["energy growth"] * bool(found.growth) + ["gains"] * (not found.resolvents)
    if parts and len(summary.cases[0].families) > 1:
        verb = "is that" if parts == ["energy growth"] else "are those"
        yield f"{' and '.join(parts).capitalize()} {verb} of the rightmost eigenvalue's family."
    if regions := found.regions:
        weights = " and ".join(f"the {key} by '{text}'" for key, text in regions.items())
        yield f"The gains weight {weights}."


def peak_rows(summary: Summary, found: Nonmodal) -> Rows:
    rows = [
        [
            family_of(summary, one) + "?" * bool(one.unconverged),
            f"{one.peak_gain:.4g}",
            f"{one.peak_frequency:.4g}",
            _growth_rate(one),
            one.file,
        ]
        for one in found.by_family
    ]
    return ["family", "largest gain", "at ω", "first Re λ", "fields"], rows


def _growth_rate(one: FrequencyResponse) -> str:
    if one.eigenvalue is None:
        return "damped" if one.is_searched else "not sought"
    return f"{one.eigenvalue.real:+.3e}"


def gain_rows(found: Nonmodal) -> Rows:
    """Of the family with the largest gain. A question mark follows a frequency that fell short."""
    best, projection = found.resolvent, found.pseudospectra
    columns = {"resolvent gain": best.gains}
    columns |= {f"gain {rank}": gains for rank, gains in enumerate(best.further_gains, 2)}
    if projection:
        pairs = zip(projection.dimensions, projection.projected_gains, strict=False)
        columns |= {f"on {size} dimensions": gains for size, gains in pairs}
    rows = [
        [f"{frequency:.4g}" + "?" * (frequency in best.unconverged), *(f"{x:.4g}" for x in gains)]
        for frequency, *gains in zip(best.frequencies, *columns.values(), strict=True)
    ]
    return ["ω", *columns], rows


def remarks(summary: Summary, found: Nonmodal) -> Iterator[str]:
    """Sentences under the tables."""
    projection, text = (
        found.pseudospectra,
        "All are lower bounds on this mesh, whose error in them is not estimated.",
    )
    if projection and projection.projected_gains:
        text += (
            " The pseudospectra come from the last column's projection; as it grows, that column "
            "rises to the gain."
        )
    yield text
    if any(not one.is_even and one.frequencies[0] >= 0 for one in found.by_family):
        yield "Negative frequencies have other gains here. Add them to nonmodal.frequencies."
    # Forced by its own mode, an eigenvalue λ answers with 1/|Re λ| at ω = Im λ.
    resonances = [
        (1 / abs(value.real), value.imag, one)
        for one in found.by_family
        if not found.regions and (value := one.eigenvalue) and value.real
    ]
    if resonances:
        gain, frequency, one = max(resonances, key=lambda entry: entry[0])
        if gain > _MISSED * found.resolvent.peak_gain:
            family = f" of {family_of(summary, one)}" if found.resolvents else ""
            yield (
                f"The first mode{family} resonates at ω = {frequency:.7g}, with a gain of at least "
                f"{gain:.3g}. To see that peak, add it to nonmodal.frequencies."
            )
