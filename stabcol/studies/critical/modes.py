"""The eigenvalues on the way to a critical point: searches, and one mode followed between them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from stabcol.continuation.branch import ContinuationPoint
from stabcol.continuation.crossing import CANDIDATES, BranchEndsError, TrackedMode
from stabcol.families.kinds import Kind
from stabcol.flow.krylov import FactorCache
from stabcol.job.case import Case
from stabcol.parallel.linalg import destroying
from stabcol.records.critical import Solve
from stabcol.studies.critical.flows import BranchFlows, step_name
from stabcol.studies.spectrum.cases import BaseFlow
from stabcol.studies.spectrum.following import Mode
from stabcol.studies.spectrum.survey import Survey, Surveyor

_ROUNDING = 1e-7  # of an eigenvalue, relative to the flow's rate


class FlowSolves:
    """The `Solves` that crossing.py asks for. Collective on the team.

    Each is stored, and a killed run asks for the same ones in the same order. `confirmed` is the
    last whole search, and `confirmed_by` reads it back from the checkpoint.
    """

    def __init__(self, flows: BranchFlows, surveyor: Surveyor, factors: FactorCache) -> None:
        self._flows, self._surveyor, self._factors = flows, surveyor, factors
        self._count = 0
        self._offered: list[Mode] = []  # by the last `search`
        self.log: list[Solve] = []
        self.searched: tuple[ContinuationPoint, Survey]  # by the last `search`
        self.confirmed: Survey
        self.confirmed_by: tuple[Case, Surveyor]

    def search(
        self, parameter: float, near: TrackedMode | None, *, rough: bool = False
    ) -> list[TrackedMode]:
        steady = self._reach(parameter, near) if near else self._flows.first(parameter)
        case, base, surveyor = self._prepare(steady)
        count = 1 if surveyor.span else min(surveyor.listed, CANDIDATES)
        surveyor = replace(surveyor, wanted=replace(surveyor.wanted, count=count), listed=count)
        if surveyor.span:
            survey = surveyor.first_look(case, base, stride=2 if rough else 1)
            self._offered = surveyor.peak_modes(case, base, survey)
        else:
            with surveyor.survey(case, base) as (survey, _):
                self._offered = [one.mode(place) for one, place in survey.ranked(CANDIDATES)]
        self.searched = steady, survey
        return self._points(case, steady, base, self._offered[:CANDIDATES], "search")

    def confirm(self, point: TrackedMode, enough: float) -> list[TrackedMode]:
        case, base, surveyor = self._prepare(point.steady)
        if point.mode:
            surveyor = replace(surveyor, also=(point.mode.kind,) if surveyor.span else ())
            surveyor.earlier[point.mode.kind] = (point.value,)
        if (band := surveyor.wanted.band) and band < (needed := 1.2 * abs(point.value.imag)):
            # The mode has left the user's band on its way, and the search must still see it.
            surveyor = replace(surveyor, wanted=replace(surveyor.wanted, band=needed))
        if not surveyor.is_single:  # One family that has crossed already saves searching the rest.
            look = surveyor.first_look(case, base, order=self._rivals_first(point), enough=enough)
            if look.leader.growth > enough:
                mode = look.leader.mode()
                if surveyor.span:
                    mode = self._followed(case, base, surveyor, mode) or mode
                return self._points(case, point.steady, base, [mode], "search")
        with surveyor.survey(case, base) as (survey, _):
            self.confirmed, self.confirmed_by = survey, (case, surveyor)
        return self._points(case, point.steady, base, [survey.leader.mode()], "search")

    def follow(self, parameter: float, guess: complex, near: TrackedMode) -> TrackedMode | None:
        steady = self._reach(parameter, near)
        case, base, surveyor = self._prepare(steady, keep_factors=True)
        mode = self._followed(case, base, surveyor, replace(near.mode, value=guess))
        return self._points(case, steady, base, [mode], "follow")[0] if mode else None

    def fold(self, end: BranchEndsError) -> TrackedMode | None:
        if (found := self._flows.fold(end.last.steady)) is None:
            return None
        steady, value = found
        noise = 10 * (abs(value) + _ROUNDING * self._flows.base(steady)[1].scales.rate)
        return TrackedMode(steady.parameter, 0j, steady, singular=True, noise=noise)

    def _reach(self, parameter: float, near: TrackedMode) -> ContinuationPoint:
        steady = self._flows.walk(near.steady, parameter)
        if steady.parameter != parameter:
            last = replace(near, parameter=steady.parameter, steady=steady)
            raise BranchEndsError(last, int(np.sign(parameter - steady.parameter)))
        return steady

    def _prepare(
        self, steady: ContinuationPoint, *, keep_factors: bool = False
    ) -> tuple[Case, BaseFlow, Surveyor]:
        """For the next solve. A search needs the memory of Newton's factors."""
        if not keep_factors:
            self._factors.destroy()
        self._count += 1
        case = self._flows.case(step_name("modes", self._count), steady.parameter)
        variant, base = self._flows.base(steady)
        return case, base, replace(self._surveyor, families=variant.families)

    def _followed(self, case: Case, base: BaseFlow, surveyor: Surveyor, guess: Mode) -> Mode | None:
        """The mode like this guess; in a range, at the wavenumber where it grows fastest."""

        def solve() -> dict[str, Any]:
            with destroying(follower := surveyor.follower(base)):
                if (mode := follower.like(guess)) is None:
                    return {}
                if (span := surveyor.span) and (k := mode.kind.wavenumber):
                    least = max(span.first, min(k, 0.01 / base.scales.length))
                    mode = follower.summit(mode, least, span.last) or mode
            return {"value": mode.value, "k": mode.kind.wavenumber, "mode": mode.field}

        with case.progress.stage("follow"):
            if not (found := case.stored("mode", solve)):
                return None
        kind = replace(guess.kind, wavenumber=float(found["k"]))
        return Mode(complex(found["value"]), kind, found["mode"])

    def _rivals_first(self, point: TrackedMode) -> Callable[[Kind], float]:
        """An order of the families: by their distance from the other modes that were on offer."""

        def distance(one: Kind, other: Kind) -> float:
            ks = one.wavenumber, other.wavenumber
            return (one.parity != other.parity) + (max(ks) - min(ks)) / (max(ks) or 1)

        rivals = [one.kind for one in self._offered]
        if point.mode:
            rivals = [kind for kind in rivals if distance(kind, point.mode.kind) > 0.25]
        return lambda kind: min((distance(kind, rival) for rival in rivals), default=0)

    def _points(
        self, case: Case, steady: ContinuationPoint, base: BaseFlow, modes: list[Mode], method: str
    ) -> list[TrackedMode]:
        """The modes as crossing.py sees them. The first is logged."""
        value = modes[0].value
        k = None if self._surveyor.wavenumbers == [0] else modes[0].kind.wavenumber
        self.log.append(Solve(case.viscosity, value, method, steady.parameter, k))
        case.say(f"λ = {value:.6g}{'' if k is None else f' at the wavenumber {k:g}'}")
        noise = _ROUNDING * base.scales.rate
        return [
            TrackedMode(
                steady.parameter, mode.value, steady, mode,
                singular=mode.kind.is_plain and not mode.value.imag, noise=noise,
            )
            for mode in modes
        ]  # fmt: skip
