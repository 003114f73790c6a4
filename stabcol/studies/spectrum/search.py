"""The rightmost eigenvalues of one pencil, stored once they are found."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from stabcol.config.spectrum import SpectrumConfig
from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.eigen.pencil import Pencil
from stabcol.eigen.search.rightmost import Spectrum, default_effort, rightmost
from stabcol.eigen.search.targeted import near
from stabcol.families.family import Family
from stabcol.job.case import Case
from stabcol.job.problem import Problem
from stabcol.parallel.groups import on_root
from stabcol.records.spectrum import Listing, Search
from stabcol.records.summary import CaseResult
from stabcol.studies.spectrum.cases import BaseFlow
from stabcol.studies.spectrum.earlier import limited_values, reconciled

RESIDUAL = 1e-8


@dataclass(frozen=True)
class Wanted:
    """What a search is to find."""

    count: int
    band: float | None
    repeated: bool
    near: complex | None = None
    effort: int | None = None
    adjoints: int = 0  # will be asked for, so find them where a factorisation is at hand

    @classmethod
    def of(cls, settings: SpectrumConfig, problem: Problem, *, at_least: int = 1) -> "Wanted":
        count, place = max(settings.count, at_least), settings.near and complex(*settings.near)
        repeated = problem.eigenvalues_may_repeat
        return cls(count, settings.max_frequency, repeated, place, settings.effort)


def find_spectrum(
    case: Case,
    family: Family,
    pencil: Pencil,
    wanted: Wanted,
    *,
    hints: Sequence[complex] = (),
    floor: float | None = None,
) -> Spectrum:
    """Collective on the team, whose groups share the bands. The pressures are fields, at all nodes.

    `hints` are a neighbouring pencil's eigenvalues. Nothing left of `floor` is ranked: `count`
    eigenvalues still converge, but there they may not be the rightmost.
    """

    def search() -> dict[str, Any]:
        common: dict[str, Any] = {"repeated": wanted.repeated, "adjoints": wanted.adjoints}
        common["pressure_field"] = family.pressure_field
        if wanted.near is not None:
            case.say(f"eigenvalues near {wanted.near:g}")
            return _stored(case, family, near(pencil, wanted.near, wanted.count, **common))
        case.say("rightmost eigenvalues")
        found = rightmost(
            pencil,
            wanted.count,
            band=wanted.band,
            hints=hints if limited is None else limited,
            floor=floor,
            effort=wanted.effort,
            team=case.team,
            report=case.progress.update,
            announce=case.say,
            **common,
        )
        arrays = _stored(case, family, found)
        if limited is not None and case.writes:
            return reconciled(case, arrays, wanted.count, pencil.rate)
        return arrays

    with case.progress.stage("spectrum"):
        limited = on_root(case.team.comm, partial(limited_values, case))
        arrays = case.stored("spectrum", search, shared=wanted.near is None)
        arrays.pop("list_band", None)  # Format 2 has it.
        found = Spectrum(**arrays)
        if found.proven[:1].any():  # An earlier search's value may differ in rounding.
            found = replace(found, complete_from=min(found.complete_from, found.values[0].real))
        converged = int(np.argmin(np.r_[found.residuals < RESIDUAL, False]))
        return replace(found, **_blocks(found, family.spaces.vectors)).first(converged)


def _blocks(found: Spectrum, convert: Callable[[Array], Array]) -> dict[str, Any]:
    blocks = {"modes": found.modes, "adjoints": found.adjoints}
    return {name: convert(block) for name, block in blocks.items() if len(block)}


def _stored(case: Case, family: Family, found: Spectrum) -> dict[str, Any]:
    if not (found.residuals[:1] < RESIDUAL).all():
        raise SolverError(
            f"At 1/ν = {1 / case.viscosity:.6g} the rightmost eigenpair has the residual "
            f"{found.residuals[0]:.1e}, too large to trust. Refine the mesh."
        )
    arrays = {name: value for name, value in vars(found).items() if value is not None}
    return arrays | _blocks(found, family.spaces.fields)


def describe(base: BaseFlow, spectrum: Spectrum, count: int) -> CaseResult:
    """The part of a case's result that all studies share."""
    listed = spectrum.first(count)
    search = Search(
        complete_to=tuple(listed.complete_to),
        goal=listed.band,
        steps=listed.steps,
        factorisations=listed.factorisations or None,
        cleared=listed.is_cleared,
        complete_from=float(listed.complete_from) if np.isfinite(listed.complete_from) else None,
        proven=tuple(listed.proven.tolist()),
        near=listed.near,
        frequency_bound=listed.frequency_bound,
    )
    listing = Listing(tuple(listed.values), tuple(listed.residuals), search)
    return CaseResult(steady=base.record, listing=listing, warnings=tuple(_warnings(listed, count)))


def _warnings(listed: Spectrum, count: int) -> Iterator[str]:
    if len(listed.values) < count:
        yield f"Only {len(listed.values)} of {count} eigenvalues converged."
    if not listed.has_nearest:
        yield (
            "A dense cloud of eigenvalues lies nearer to spectrum.near than those listed, and did "
            "not converge. To list its members, move spectrum.near to the left, into the cloud."
        )
    if listed.near is not None or not len(listed.values) or listed.complete_from <= listed.floor:
        return
    more = f"To search on, set spectrum.effort to {max(4 * listed.steps, default_effort(count))}."
    if not listed.proven[0]:
        settled = listed.is_cleared or bool(listed.values[0].real > 0)
        yield (
            f"The first eigenvalue may not be the rightmost{', though the verdict holds' * settled}"
            ": the search rules out a faster-growing mode only up to |Im λ| = "
            f"{listed.complete_to[0]:.3g}, short of its goal of {listed.band:.3g}. {more}"
        )
    elif not (listed.proven | (listed.values.real < listed.floor)).all():
        yield f"After the first {listed.proven.sum()} eigenvalue(s), the list may have gaps. {more}"
