"""One mode, followed to a nearby flow or a nearby wavenumber. Collective on a group.

The eigenvalues on the way to a critical point, each stored once it is found.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stabcol.config.spectrum import WavenumberRange
from stabcol.continuation.branch import ContinuationPoint
from stabcol.continuation.crossing import CANDIDATES, BranchEndsError, TrackedMode
from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.eigen.shift_invert import continued
from stabcol.families.family import Families
from stabcol.families.kinds import Kind
from stabcol.flow.krylov import FactorCache
from stabcol.job.case import Case
from stabcol.parallel.linalg import total
from stabcol.records.critical import Solve
from stabcol.store.files import open_hdf5
from stabcol.studies.critical.flows import BranchFlows
from stabcol.studies.spectrum.cases import BaseFlow
from stabcol.studies.spectrum.survey import Found, Survey, Surveyor

_SAME_MODE = 0.6  # cosine of the angle between the modes at two steps
# Relative to the wavenumber.
_STENCIL = 0.02
_LONGEST_SHIFT = 0.15
_SETTLED = 1e-4
_MOST_PARABOLAS = 4

_DOUBT = 1e-7  # of an eigenvalue, relative to the flow's rate


@dataclass(frozen=True)
class Mode:
    value: complex
    kind: Kind
    field: Array

    @classmethod
    def read(cls, found: Found, place: int) -> "Mode":
        """One that a search has stored. Local."""
        with open_hdf5(found.checkpoint / "spectrum.h5") as file:
            return cls(complex(found.values[place]), found.kind, file["modes"][place])

    def at(self, wavenumber: float, guess: complex) -> "Mode":
        """As a guess of the mode at another wavenumber. Short numbers name files well."""
        return Mode(guess, replace(self.kind, wavenumber=float(f"{wavenumber:.6g}")), self.field)


@dataclass(frozen=True)
class Follower:
    families: Families
    base: BaseFlow

    def like(self, guess: Mode) -> Mode | None:
        """The eigenpair near the guess whose mode is like it, if there is one."""
        with self.families.open(guess.kind) as family, self.base.pencil(family) as pencil:
            like = family.spaces.vector(guess.field)
            like = like / family.norm(like)
            try:
                values, modes, _ = continued(
                    pencil, np.array([guess.value]), like[None], same_mode=_SAME_MODE
                )
            except SolverError:
                return None
            if abs(total(pencil.comm, np.vdot(like, family.mass(modes[0])))) < _SAME_MODE:
                return None
            return Mode(complex(values[0]), guess.kind, family.spaces.field(modes[0]))

    def parabola(self, mode: Mode) -> Array | None:
        """λ as a polynomial in the change of the wavenumber, highest power first."""
        k = mode.kind.wavenumber
        beside = [self.like(mode.at(k * (1 + side * _STENCIL), mode.value)) for side in (-1, 1)]
        modes = [mode, *filter(None, beside)]
        shifts, values = [one.kind.wavenumber - k for one in modes], [one.value for one in modes]
        return np.linalg.solve(np.vander(shifts), values) if len(modes) == 3 else None

    def summit(self, mode: Mode, span: WavenumberRange) -> Mode:
        """The same mode at the wavenumber where it grows fastest, as far as the range allows."""
        least = max(span.first, min(mode.kind.wavenumber, span.last / 100))
        for _ in range(_MOST_PARABOLAS):
            if (parabola := self.parabola(mode)) is None:
                break
            k, (curve, slope, _) = mode.kind.wavenumber, parabola.real
            shift = -slope / (2 * curve) if curve < 0 else np.sign(slope) * k
            shift = np.clip(shift, -_LONGEST_SHIFT * k, _LONGEST_SHIFT * k)
            shift = np.clip(k + shift, least, span.last) - k
            if abs(shift) < _SETTLED * k:
                break
            moved = self.like(mode.at(k + shift, complex(np.polyval(parabola, shift))))
            if moved is None or moved.value.real < mode.value.real:
                break
            mode = moved
            if abs(shift) < _STENCIL * k:
                break
        return mode


class FlowSolves:
    """The `Solves` of a real flow. Collective on the team; a killed run replays them."""

    def __init__(self, flows: BranchFlows, surveyor: Surveyor, factors: FactorCache) -> None:
        self._flows, self._surveyor, self._factors = flows, surveyor, factors
        span = surveyor.wavenumbers
        self._span = span if isinstance(span, WavenumberRange) else None
        self._count, self._band = 0, 0.0
        self.log: list[Solve] = []
        self.confirmed: Survey

    def search(self, parameter: float, near: TrackedMode | None) -> list[TrackedMode]:
        station = self._reach(parameter, near) if near else self._flows.first(parameter)
        count = 1 if self._span else min(self._surveyor.listed, CANDIDATES)
        wanted = replace(self._surveyor.wanted, count=count)
        return self._search(station, replace(self._surveyor, wanted=wanted, listed=count))[0]

    def confirm(self, point: TrackedMode) -> list[TrackedMode]:
        also = (point.mode.kind,) if self._span and point.mode else ()
        surveyor = replace(self._surveyor, also=also)
        if point.mode:
            surveyor.earlier[point.mode.kind] = (point.value,)
        if (band := 1.2 * abs(point.value.imag)) > self._band:  # It lay beyond the band.
            surveyor = replace(surveyor, wanted=replace(surveyor.wanted, band=band))
        points, self.confirmed = self._search(point.steady, surveyor)
        return points

    def follow(self, parameter: float, guess: complex, near: TrackedMode) -> TrackedMode | None:
        station = self._reach(parameter, near)
        case, (variant, base) = self._case(station), self._flows.base(station)

        def solve() -> dict[str, Any]:
            follower = Follower(variant.families, base)
            if (mode := follower.like(replace(near.mode, value=guess))) is None:
                return {}
            if self._span and mode.kind.wavenumber:
                mode = follower.summit(mode, self._span)
            return {"value": mode.value, "k": mode.kind.wavenumber, "mode": mode.field}

        with case.progress.stage("follow"):
            found = case.stored("mode", solve)
        if not found:
            return None
        kind = replace(near.mode.kind, wavenumber=float(found["k"]))
        point = _point(station, base, Mode(complex(found["value"]), kind, found["mode"]))
        self._record(case, point, "follow")
        return point

    def fold(self, end: BranchEndsError) -> TrackedMode | None:
        if (found := self._flows.fold(end.last.steady)) is None:
            return None
        station, value = found
        doubt = 10 * (abs(value) + _DOUBT * self._flows.base(station)[1].scales.rate)
        return TrackedMode(station.parameter, 0j, station, singular=True, doubt=doubt)

    def _reach(self, parameter: float, near: TrackedMode) -> ContinuationPoint:
        station = self._flows.walk(near.steady, parameter)
        if station.parameter != parameter:
            last = replace(near, parameter=station.parameter, steady=station)
            raise BranchEndsError(last, int(np.sign(parameter - station.parameter)))
        return station

    def _search(
        self, station: ContinuationPoint, surveyor: Surveyor
    ) -> tuple[list[TrackedMode], Survey]:
        self._factors.destroy()  # The search needs the memory.
        case, (variant, base) = self._case(station), self._flows.base(station)
        with replace(surveyor, families=variant.families).survey(case, base) as (survey, _):
            tops = [(one, 0) for one in survey.contenders()[:CANDIDATES]]
        self._band = survey.leader.record.listing.search.goal
        places = tops if self._span else survey.ranked(CANDIDATES)
        points = [_point(station, base, Mode.read(*place)) for place in places]
        self._record(case, points[0], "search")
        return points, survey

    def _case(self, station: ContinuationPoint) -> Case:
        self._count += 1
        return self._flows.case(f"modes-{self._count}", station.parameter)

    def _record(self, case: Case, point: TrackedMode, method: str) -> None:
        k = None if self._surveyor.wavenumbers == [0] else point.mode.kind.wavenumber
        self.log.append(Solve(case.viscosity, point.value, method, point.parameter, k))
        case.say(f"λ = {point.value:.6g}{'' if k is None else f' at the wavenumber {k:g}'}")


def _point(station: ContinuationPoint, base: BaseFlow, mode: Mode) -> TrackedMode:
    singular, doubt = mode.kind.is_plain and not mode.value.imag, _DOUBT * base.scales.rate
    return TrackedMode(station.parameter, mode.value, station, mode, singular, doubt)
