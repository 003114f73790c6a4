"""The verdict's word, why it may be undecided, and what would decide it."""

from dataclasses import replace
from math import ceil, floor, log, log10

from stabcol.records.critical import Onset
from stabcol.records.doubt import RATIO, MeshDoubt
from stabcol.records.summary import CaseResult, Summary
from stabcol.report import domain_error, energy

_MOST_SPLITS = 2  # that are worth advising
_ON_WALLS = "mesh it with 'Mesh.ElementOrder = 2;', since mesh.refine keeps straight sides"


def stability(case: CaseResult) -> str:
    """The verdict in words, with the kind of mode that grows or the causes of doubt."""
    imag = case.steady.scales.frequency(case.decisive.leading)
    if case.verdict == "stable":
        return "linearly stable"
    if case.verdict == "unstable":
        mode = f"oscillating at Im λ = {imag:.4g}" if imag else "to a steady mode"
        return f"linearly unstable, {mode}"
    return f"undecided, as {_causes(case.decisive, _stated(case.doubts))}"


def _stated(doubts: list[str]) -> list[str]:
    """Those worth words. The mesh is no concern for a mode that a boundary makes."""
    if "boundary" in doubts:
        return ["boundary"]
    return [name for name in doubts if name not in ("mesh", "domain") or "rounding" not in doubts]


def _causes(case: CaseResult, doubts: list[str]) -> str:
    return ", and ".join(_cause(case, name) for name in doubts)


def _cause(case: CaseResult, name: str) -> str:
    mesh = case.mesh_doubt or MeshDoubt()
    if name == "boundary":
        return energy.cause(case)
    if name == "mesh" and (found := mesh.estimate):
        return (
            f"Re λ = {case.leading.real:+.2e} lies within the mesh's error (about "
            f"{found.total.real:+.1e}, between {found.bounds[0]:+.1e} and {found.bounds[1]:+.1e})"
        )
    if name == "domain":
        return domain_error.cause(case)
    if name == "data" and (found := mesh.estimate):
        return (
            f"the given data's resolution may move Re λ = {case.leading.real:+.2e} by "
            f"{found.data_doubt:.1e}"
        )
    if name == "rival":
        return f"another mode may grow: with every cell split it has λ = {mesh.rival:.3g}"
    return {
        "rounding": "it is neutral to within rounding",
        "failure": f"the check with every cell split failed ({mesh.failure})",
        "unmatched": "its mode is gone once every cell is split",
        "search": "no mode found grows, but the search could not rule out one that does",
        "near": "no mode grows where the search was told to look, but others may",
    }[name]


def advice(summary: Summary, case: CaseResult) -> list[str]:
    """A sentence on what would decide an undecided case."""
    if summary.onset:
        return _at_onset(summary, summary.onset, case)
    if "rounding" in (doubts := _stated(case.doubts)):
        steps = ["To decide it, move the viscosity away from this threshold."]
    else:
        steps = _steps(summary, case.decisive, doubts)
    return steps if "boundary" in doubts else [*steps, *energy.remarks(case)]


def _at_onset(summary: Summary, onset: Onset, case: CaseResult) -> list[str]:
    sentences, mesh = [], case.mesh_doubt or MeshDoubt()
    doubts = [name for name in case.doubts if name in ("boundary", "failure", "rival", "search")]
    doubts += ["unmatched"] * (mesh.unmatched and not mesh.failure)
    if "boundary" in doubts:  # A range would lend the point a precision that it lacks.
        doubts = [name for name in doubts if name in ("boundary", "failure", "unmatched")]
    elif ends := onset.critical_range:
        spread = (ends[1] - ends[0]) / (abs(onset.place) or 1)
        digits = max(5, 2 - floor(log10(spread or 1)))
        low, high = (f"{x:.{digits}g}" for x in ends)
        likely = onset.critical_corrected
        corrected = "" if likely is None else f" (corrected: {likely:.{digits}g})"
        whose = domain_error.errors_named(case).capitalize()
        sentences.append(f"{whose} allows {onset.name} from {low} to {high}{corrected}.")
    elif (mesh.estimate or onset.bifurcation == "fold") and not mesh.out_of_memory:
        sentences.append(
            "How far the mesh's error moves this point is not known: compare it with the one for "
            f"'mesh.refine: {_splits(summary) + 1}'."
        )
    if doubts:
        sentences.append(f"The point is in doubt, as {_causes(case, doubts)}.")
        sentences += _steps(summary, case, _stated(doubts))
    return sentences


def _splits(summary: Summary) -> int:
    return summary.provenance.config.get("mesh", {}).get("refine", 0)


def _steps(summary: Summary, case: CaseResult, doubts: list[str]) -> list[str]:
    # A larger domain is not enough if the mesh's error would then leave the sign open.
    found = case.mesh_doubt.estimate if case.mesh_doubt else None
    if "domain" in doubts and found:
        unbounded = case.leading.real + (case.domain_error or 0).real
        doubts = [*doubts, *["mesh"] * found.leaves_open(unbounded)]
    # The verdict's scope says how to lift spectrum.near.
    steps = dict.fromkeys(_step(case, one, _splits(summary)) for one in doubts if one != "near")
    return [f"To decide it, {', and '.join(sorted(steps, key=len))}."] if steps else []


def _step(case: CaseResult, name: str, splits: int) -> str:
    found = case.mesh_doubt.estimate if case.mesh_doubt else None
    if name == "boundary":
        return energy.remedy(case)
    if name == "domain":
        return domain_error.remedy(case)
    if name == "data":
        return "give the flow at more closely spaced points"
    if name == "search":
        listings = [one.listing for one in case.families] or [case.listing]
        steps = max(one.search.steps for one in listings)
        return f"set spectrum.effort to {4 * steps}"
    if case.mesh_doubt and case.mesh_doubt.out_of_memory:
        return "give the job more memory, or more machines, and run it again"
    if case.adaptation and name in ("mesh", "rival", "failure", "unmatched"):
        if not case.adaptation.tolerance_met:
            return "let mesh.adapt go further, as its warning says"
        if name == "mesh":
            return "set 'mesh.adapt: verdict'"
        return "lower the tolerance of mesh.adapt"
    if name != "mesh" or not found:
        return f"set 'mesh.refine: {splits + 1}'"
    # What is left of Re λ once the error is gone must outweigh what is left of the error.
    left = abs(domain_error.corrected_growth(case))
    cells = replace(found, walls=0j)
    walls = [_ON_WALLS] * (found.doubt - cells.doubt > left / 3)
    needed = log(max(1.5 * cells.doubt / (left or 1e-300), 1)) / -log(RATIO)
    if needed > _MOST_SPLITS:
        near = f", most near ({', '.join(f'{x:.3g}' for x in found.peak)})" if found.peak else ""
        return (
            f"refine the mesh a great deal{near}; the flow is so close to its "
            "threshold that `stabcol critical` tells more"
        )
    more = [f"set 'mesh.refine: {splits + max(ceil(needed), 1)}'"]
    return ", and ".join(walls + more if needed or not walls else walls)
