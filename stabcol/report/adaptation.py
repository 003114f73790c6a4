"""The rounds of `mesh.adapt`, as a table."""

from stabcol.records.adaptation import Adaptation, Round
from stabcol.records.summary import Summary


def is_real(summary: Summary) -> bool:
    """Whether the tolerance is on Re λ alone, as for `verdict` and a share of a critical value."""
    return isinstance(summary.provenance.config["mesh"]["adapt"]["tolerance"], str)


def error(summary: Summary, one: Round) -> float | None:
    """As the tolerance measures it."""
    if one.mesh_error is None:
        return None
    return abs(one.mesh_error.real if is_real(summary) else one.mesh_error)


def rows(summary: Summary, rounds: Adaptation) -> tuple[list[str], list[list[str]]]:
    """The header, and a row for each mesh."""
    size = "|error in Re λ|" if is_real(summary) else "|error|"
    header = ["round", "unknowns", "Re λ", "Im λ", size, "tolerance", "modes"]
    lines = []
    for number, one in enumerate(rounds.adaptation, 1):
        own, value = error(summary, one), one.eigenvalue
        line = [str(number), f"{one.unknowns:,}", f"{value.real:+.5e}", f"{value.imag:.7g}"]
        line += ["none" if own is None else f"{own:.1e}", f"{one.tolerance:.2g}", str(one.modes)]
        place = "none" if one.critical_value is None else f"{one.critical_value:.7g}"
        lines.append(line + [place] * bool(summary.onset))
    return header + ([f"critical {summary.onset.name}"] if summary.onset else []), lines
