"""What `critical` found, in words."""

from math import sqrt

from stabcol.records.critical import EnergyLimit, Landau, Onset
from stabcol.records.summary import Summary
from stabcol.report.families import letter, parity_name


def crossing(summary: Summary, onset: Onset) -> str:
    """The critical point as a sentence: its place, its family and its kind of bifurcation."""
    place = f"{onset.name} = {onset.place:.5g}"
    if onset.critical_parameter is None:
        place += f", ν = {onset.critical_viscosity:.5g}"
    k, parity = onset.critical_wavenumber, parity_name(summary, onset.critical_parity or ())
    family = ", ".join(filter(None, ["" if k is None else f"{letter(summary)} = {k:.4g}", parity]))
    return f"Critical {place}{f' ({family})' if family else ''}: {_kind(onset)}"


def _kind(onset: Onset) -> str:
    side, value = onset.critical_side, onset.critical_eigenvalue
    if onset.bifurcation == "fold":
        return f"a fold. This branch of steady flows ends there, and has no flow {side} it"
    if onset.bifurcation == "imperfect pitchfork":
        return (
            f"an imperfect pitchfork, placed only to {100 * onset.critical_error:.2g} %. The "
            f"branch turns aside at λ = {value.real:.2g} rather than cross the axis. If the domain "
            "is symmetric, a symmetric mesh or a `mirror` boundary gives the sharp point. "
            "A bracket beyond it finds the next onset"
        )
    steady = "transcritical" if onset.criticality == "transcritical" else "pitchfork"
    kind = (
        f"a Hopf point, with Im λ = {value.imag:.6g}" if value.imag else f"a steady mode ({steady})"
    )
    is_usual = onset.critical_parameter is None and side == "above"
    if onset.critical_error > 1e-5:
        kind += f", placed to {100 * onset.critical_error:.1g} %"
    return kind if is_usual else f"{kind}, unstable {side} it"


def finite_disturbances(summary: Summary) -> list[str]:
    """Sentences on what the onset leads to, and on where no disturbance gains energy."""
    if not (onset := summary.onset):
        return []
    return [
        *(_criticality(onset, onset.landau) if onset.landau else ()),
        *([_energy(summary, onset, onset.energy_limit)] if onset.energy_limit else ()),
    ]


def _criticality(onset: Onset, found: Landau) -> list[str]:
    if found.skipped:
        return [f"No Landau coefficient is given, as {found.skipped}."]
    numbers = f"Landau coefficient {_number(found.cubic)}"
    if found.standing is not None:
        numbers = (
            f"the eigenvalue is double: Landau coefficients {_number(found.cubic)} for a "
            f"travelling wave, and {_number(found.standing)} for a standing one"
        )
    elif found.quadratic is not None:
        numbers = f"quadratic coefficient {found.quadratic:.4g}"
    if found.refined is not None and found.standing is None and found.quadratic is None:
        numbers += f"; {_number(found.refined)} on the split mesh"
    if not onset.criticality:
        return [
            f"The mesh's error leaves open whether the onset is subcritical ({numbers}). Refine "
            "the mesh."
        ]
    claim = (
        f"The onset is {onset.criticality}{'' if found.weighed else ' on this mesh'} ({numbers})"
    )
    if onset.criticality != "supercritical":
        return [
            f"{claim}: {_stable_side(onset)} it a finite disturbance can grow, although the flow "
            "is linearly stable."
        ]
    others = ["Mixtures with other wavenumbers or directions were not examined."]
    return [f"{claim}{_saturation(onset, found)}.", *others * bool(onset.critical_wavenumber)]


def _saturation(onset: Onset, found: Landau) -> str:
    """At a distance δ, |A|² = −δ Re λ′ / Re g, and the frequency gains δ Im λ′ + |A|² Im g."""
    if not (slope := onset.critical_slope) or not slope.real:
        return ""
    slope *= 1 if onset.critical_side == "above" else -1
    g, text = found.cubic, ""
    if found.standing is not None:  # Of the two, the one with more energy is stable.
        is_standing = found.standing.real > 2 * g.real
        g = found.standing if is_standing else g
        text = f", and {'standing' if is_standing else 'travelling'} waves are the stable ones"
    square = abs(slope.real / g.real)
    text += f": a small δ {onset.critical_side} it, expect the amplitude {sqrt(square):.4g} √δ"
    if g == found.cubic:
        text += f", with speeds up to {found.peak_speed * sqrt(square):.3g} √δ"
    if frequency := onset.critical_eigenvalue.imag:
        change = slope.imag + square * g.imag
        text += (
            f", at the frequency {frequency:.6g} {'−' if change < 0 else '+'} {abs(change):.3g} δ"
        )
    return text


def _energy(summary: Summary, onset: Onset, limit: EnergyLimit) -> str:
    if limit.value is None:
        return f"The energy limit is not computed, as {limit.skipped}."
    k, parity = limit.wavenumber, parity_name(summary, limit.parity)
    notes = ["on this mesh", "" if k is None else f"first at {letter(summary)} = {k:.3g}", parity]
    notes.append("" if limit.weight is None else f"with T² weighted by {limit.weight:.4g}")
    details = ", ".join(filter(None, notes))
    return (
        f"No {'small ' * limit.is_open}disturbance of the families searched gains energy "
        f"{_stable_side(onset)} {onset.name} = {limit.value:.5g} ({details})."
    )


def _stable_side(onset: Onset) -> str:
    return "below" if onset.critical_side == "above" else "above"


def _number(value: complex) -> str:
    imaginary = f" {'−' if value.imag < 0 else '+'} {abs(value.imag):.4g}i" if value.imag else ""
    return f"{value.real:.4g}{imaginary}"
