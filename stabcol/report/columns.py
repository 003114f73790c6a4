"""A summary's numbers as tables for data frames: columns of plain values, one row to a finding."""

from collections.abc import Iterator
from typing import Any

from stabcol.records.summary import CaseResult, Summary

type Row = dict[str, Any]
type Columns = dict[str, list[Any]]

_NAN = float("nan")


def columns(summary: Summary) -> dict[str, Columns]:
    """The tables that this study has, by name. docs/python.md lists them."""
    makers = {"cases": _case, "eigenvalues": _eigenvalues, "families": _families}
    makers |= {"sigmas": _sigmas, "runs": _runs, "growth": _growth, "gains": _gains}
    rows = {
        name: [
            {"case": number, "viscosity": case.steady.viscosity, **row}
            for number, case in enumerate(summary.cases)
            for row in make(case)
        ]
        for name, make in makers.items()
    }
    rows["neutral_curve"] = list(map(vars, (summary.onset and summary.onset.neutral_curve) or ()))
    return {
        name: {key: [row[key] for row in own] for key in own[0]}
        for name, own in rows.items()
        if own
    }


def _parts(value: complex | None, prefix: str = "") -> Row:
    real, imag = (_NAN, _NAN) if value is None else (value.real, value.imag)
    return {f"{prefix}real": real, f"{prefix}imag": imag}


def _family(case: CaseResult, rank: int) -> Row:
    """Of the eigenvalue at this place. Format 1 had the one family, and did not name it."""
    one = case.families[case.family_of[rank]] if case.families else None
    return {
        "wavenumber": one.wavenumber if one else 0.0,
        "parity": ", ".join(one.parity if one else ()),
    }


def _case(case: CaseResult) -> Iterator[Row]:
    error = _parts(case.mesh_error, "mesh_error_")
    yield {"verdict": case.verdict, **_parts(case.leading), **error, **_family(case, 0)}


def _eigenvalues(case: CaseResult) -> Iterator[Row]:
    listing = case.listing
    conditions = case.sensitivity.condition_numbers if case.sensitivity else ()
    for n, value in enumerate(listing.eigenvalues):
        yield {
            "index": n,
            **_parts(value),
            "residual": listing.residuals[n],
            "complete_to": listing.search.complete_to[n],
            "condition_number": conditions[n] if n < len(conditions) else _NAN,
            **_family(case, n),
        }


def _families(case: CaseResult) -> Iterator[Row]:
    for one in case.families:
        name = {"wavenumber": one.wavenumber, "parity": ", ".join(one.parity)}
        listing = one.listing
        yield name | _parts(listing.eigenvalues[0]) | {"complete_to": listing.search.complete_to[0]}


def _sigmas(case: CaseResult) -> Iterator[Row]:
    for one in case.collocation.sigmas if case.collocation else ():
        spread = {key: value for key, value in vars(one.spread).items() if key != "mean"}
        yield {
            "sigma": one.sigma,
            "intensity": one.intensity,
            **_parts(one.spread.mean, "mean_"),
            **spread,
            **_parts(one.worst.eigenvalue, "worst_"),
            "probability_unstable": one.probability.probability_unstable,
            "probability_error": one.probability.probability_error,
            "surrogate_error": one.surrogate_error,
        }


def _runs(case: CaseResult) -> Iterator[Row]:
    for run in case.runs or ():
        course, fit = run.course, run.course.fit
        yield {
            "name": run.name,
            "intensity": run.intensity,
            "verdict": course.verdict,
            "steps": course.steps,
            "time": course.ending.time,
            "distance": course.ending.distance,
            **_parts(complex(fit.rate, fit.frequency) if fit else None, "fit_"),
        }


def _growth(case: CaseResult) -> Iterator[Row]:
    if growth := case.nonmodal and case.nonmodal.growth:
        for time, gain, error in zip(growth.times, growth.gains, growth.errors, strict=True):
            yield {"time": time, "gain": gain, "error": error}


def _gains(case: CaseResult) -> Iterator[Row]:
    for one in case.nonmodal.by_family if case.nonmodal else ():
        own = {"wavenumber": one.wavenumber, "parity": ", ".join(one.parity)}
        family = _family(case, 0) if one.wavenumber is None else own
        for n, frequency in enumerate(one.frequencies):
            for rank, gains in enumerate((one.gains, *one.further_gains), 1):
                found = {"frequency": frequency, "rank": rank, "gain": gains[n]}
                where = {"file": one.file, "index": n}
                yield family | found | {"converged": frequency not in one.unconverged} | where
