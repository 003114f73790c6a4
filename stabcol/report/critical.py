"""What `critical` found, in words."""

from stabcol.records.critical import Onset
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
    kind = (
        f"a Hopf point, with Im λ = {value.imag:.6g}" if value.imag else "a steady mode (pitchfork)"
    )
    is_usual = onset.critical_parameter is None and side == "above"
    if onset.critical_error > 1e-5:
        kind += f", placed to {100 * onset.critical_error:.1g} %"
    return kind if is_usual else f"{kind}, unstable {side} it"
