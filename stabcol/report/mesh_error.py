"""The mesh's error in words: what it is made of, what it allows, and what it leaves out."""

from math import floor, log10

from stabcol.records.collocation import AtSigma, Probability
from stabcol.records.doubt import Estimate, MeshDoubt
from stabcol.records.summary import CaseResult, Summary
from stabcol.report.domain_error import errors_named


def allowed(one: AtSigma, case: CaseResult) -> str:
    """What follows a probability of instability."""
    if (ends := one.probability.probability_range) is None:
        return ""
    if ends[0] == ends[1] and ends[0] in (0, 1):
        return f", even with {errors_named(case)}"
    whose = errors_named(case).replace("the mesh's", "its")
    return f" on this mesh, but {whose} allows {_range(one.probability, ends)}"


def _range(probability: Probability, ends: tuple[float, ...]) -> str:
    likely = probability.probability_corrected
    corrected = "" if likely is None else f" (corrected: {_percent(likely)})"
    return f"{' to '.join(map(_percent, ends))}{corrected}"


def _percent(share: float) -> str:
    """With digits enough not to round up to 100."""
    digits = 2 if share < 0.99 else 3 if share == 1 else 3 - floor(log10(100 * (1 - share)))
    return f"{100 * share:.{digits}g} %"


def mesh_scope(summary: Summary) -> list[str]:
    """Sentences on which of the mesh's errors the verdict covers."""
    sentences = []
    for case in summary.cases:
        doubt = case.mesh_doubt
        if doubt is None or doubt.skipped:
            why = f" ({doubt.skipped})" if doubt else ""
            sentences.append(f"The mesh's error was not estimated{why}, so it is not allowed for.")
        elif doubt.unmatched and not doubt.failure:
            sentences.append(
                "The first mode belongs to this mesh: with every cell split there is none like it. "
                "So that mesh was searched, in place of an estimate of the error."
            )
        if doubt and (unsearched := _unsearched(case, doubt)):
            sentences.append(unsearched)
        if doubt and doubt.walls_left_out:
            sentences.append(
                f"The error of the straight cells on the curved {_groups(doubt.walls_left_out)} is "
                "left out: to remove it, mesh it with 'Mesh.ElementOrder = 2;'."
            )
    return list(dict.fromkeys(sentences))


def _unsearched(case: CaseResult, doubt: MeshDoubt) -> str | None:
    """What the check for rivals on the split mesh left out."""
    if doubt.rival is not None or doubt.failure:
        return None
    if doubt.rivals == "screened":
        return (
            "With every cell split, only the listed eigenvalues were checked: that mesh was not "
            "searched for a growing mode that this one damps."
        )
    if doubt.rivals and case.sweep:
        return "With every cell split, only the wavenumbers where the growth peaks were searched."
    return None


def parts(case: CaseResult, doubt: MeshDoubt, found: Estimate) -> list[list[str]]:
    """Rows of a table: each part of the estimate, and λ with all of them added."""
    named = {"from the mode": found.mode, "from the steady flow": found.steady}
    if doubt.rounded_walls:
        named["from straight cells"] = found.walls
    rows = [[name, f"{z.real:+.2e}", f"{z.imag + 0:+.2e}"] for name, z in named.items()]
    rows.append(["in all", f"{found.total.real:+.2e}", f"{found.total.imag + 0:+.2e}"])
    corrected = case.leading + found.total
    return [*rows, ["λ, corrected", f"{corrected.real:+.4e}", f"{corrected.imag:.6g}"]]


def remarks(case: CaseResult, doubt: MeshDoubt, found: Estimate) -> list[str]:
    """Sentences below that table."""
    near = ", ".join(f"{x:.3g}" for x in found.peak)
    where = f"The cell that adds most to it is at ({near})."
    if not found.peak:
        where = "Where it arises is not known, since the cells' parts do not add up to it."
    low, high = found.bounds
    lines = [f"The verdict allows for an error from {low:+.2e} to {high:+.2e} in Re λ. {where}"]
    if found.data is not None:
        lines.append(
            f"Finer data would add about {found.data:.1e} to λ. For that the verdict, and any "
            f"range, allows a further ±{found.data_doubt:.1e} in Re λ."
        )
    if doubt.rounded_walls:
        lines.append(
            f"The straight cells on the {_groups(doubt.rounded_walls)} were taken to stand for a "
            "smooth wall. If it is truly a polygon, leave their part out."
        )
    if doubt.rivals and doubt.rival is None and not doubt.failure:
        lines.append(
            "A search with every cell split found no other mode that may grow."
            if doubt.rivals == "searched"
            else "No other listed eigenvalue is likely to reach the axis within its own error; "
            "those not listed were not checked."
        )
    if case.collocation:
        lines += [
            f"At σ = {one.sigma:.3g} {errors_named(case)} allows P(unstable) from "
            f"{_range(one.probability, ends)}."
            for one in case.collocation.sigmas
            if (ends := one.probability.probability_range)
        ]
    return lines


def _groups(names: tuple[str, ...]) -> str:
    return f"boundar{'ies' if len(names) > 1 else 'y'} {', '.join(map(repr, names))}"
