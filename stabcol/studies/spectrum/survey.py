"""The families' eigenvalues as one list, with how far that list is known to be whole. Serial.

The search over all families of disturbances (docs/families.md).

Groups of ranks share out the families. Each is stored as it finishes and then let go, so that
memory does not grow with their number.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from stabcol.config.spectrum import WavenumberRange
from stabcol.eigen.pencil import Pencil
from stabcol.eigen.search.rightmost import Spectrum
from stabcol.families import peaks
from stabcol.families.family import Families, Family
from stabcol.families.kinds import Kind
from stabcol.job.case import Case
from stabcol.job.run import Job
from stabcol.parallel.linalg import Operator, destroying
from stabcol.records.families import FamilyResult, Sweep
from stabcol.records.spectrum import Listing, Search
from stabcol.records.summary import CaseResult
from stabcol.studies.spectrum.cases import BaseFlow
from stabcol.studies.spectrum.search import Wanted, describe, find_spectrum

_SAME_WARNINGS = 3  # of families; the rest are counted

_FEW = 8  # so many families are all searched in full; of more, each first gets a brief search
_ROUNDS = 4  # of closing in on the humps


@dataclass(frozen=True)
class Found:
    """What the search of one family gave. Its modes are in `checkpoint`."""

    record: FamilyResult
    warnings: tuple[str, ...]
    checkpoint: Path
    label: str
    is_brief: bool  # if only its first eigenvalue was sought

    @property
    def kind(self) -> Kind:
        return Kind(self.record.wavenumber, self.record.parity)

    @property
    def values(self) -> tuple[complex, ...]:
        return self.record.listing.eigenvalues

    def complete_to(self, edge: float) -> float:
        """The |Im λ| up to which none of this family is missing right of the edge."""
        search, edge = self.record.listing.search, edge + 1e-8 * abs(edge)
        pairs = zip(self.values, search.complete_to, strict=True)
        top = next((top for value, top in pairs if value.real <= edge), 0.0)
        is_whole = search.complete_from is not None and search.complete_from <= edge
        return max(top, search.goal * is_whole)

    def is_whole(self, edge: float) -> bool:
        """Whether none of this family is missing right of the edge, as far as the search aimed."""
        search = self.record.listing.search
        pairs = zip(self.values, search.proven, strict=False)
        ranked = any(proven and value.real <= edge + 1e-8 * abs(edge) for value, proven in pairs)
        return ranked or 0 < search.goal <= self.complete_to(edge)


@dataclass(frozen=True)
class Survey:
    found: tuple[Found, ...]
    span: WavenumberRange | None

    def plus(self, more: Iterable[Found]) -> Self:
        """A later search of a family replaces an earlier one."""
        return replace(self, found=tuple({one.kind: one for one in (*self.found, *more)}.values()))

    @property
    def in_order(self) -> list[Found]:
        return sorted(self.found, key=lambda one: (one.kind.odd, one.kind.wavenumber))

    def ranked(self, count: int) -> list[tuple[Found, int]]:
        """The `count` rightmost eigenvalues, each as its family and its place there."""
        places = [(one, n) for one in self.in_order for n in range(len(one.values))]
        if len(self.found) == 1:
            return places[:count]
        # Equal eigenvalues of two families must not swap with the rounding of another machine.
        return sorted(places, key=lambda at: -float(f"{at[0].values[at[1]].real:.9e}"))[:count]

    @property
    def leader(self) -> Found:
        return self.ranked(1)[0][0]

    def curves(self) -> dict[tuple[str, ...], dict[float, float]]:
        """For each parity, the growth rate at each wavenumber."""
        curves: dict[tuple[str, ...], dict[float, float]] = {}
        for one in self.in_order:
            curves.setdefault(one.kind.parity, {})[one.kind.wavenumber] = one.values[0].real
        return curves

    def contenders(self) -> list[Found]:
        """The families that could lead after a small change, the rightmost first.

        In a range those are the tops of its humps: the wavenumbers beside a top move with it.
        """
        tops = {Kind(k, p) for p, growth in self.curves().items() for k in peaks.peaks(growth)}
        firsts = [one for one, n in self.ranked(sum(len(f.values) for f in self.found)) if not n]
        return [one for one in firsts if not self.span or one.kind in tops or one is firsts[0]]

    def result(self, base: BaseFlow, count: int) -> CaseResult:
        """The part of a case's result that all studies share."""
        families, places = self.in_order, self.ranked(count)
        return CaseResult(
            steady=base.record,
            listing=self._listing(places) if len(families) > 1 else families[0].record.listing,
            families=tuple(one.record for one in families),
            family_of=tuple(families.index(one) for one, _ in places),
            sweep=self._sweep(),
            warnings=(*self._family_warnings(places), *self._range_warnings()),
        )

    def _listing(self, places: list[tuple[Found, int]]) -> Listing:
        values = tuple(one.values[n] for one, n in places)
        searches = [one.record.listing.search for one in self.found]
        tops = tuple(min(one.complete_to(value.real) for one in self.found) for value in values)
        edges = [np.inf if s.complete_from is None else s.complete_from for s in searches]
        rest = [one.values[n].real for one, n in self.ranked(len(places) + 1)[len(places) :]]
        edge = max(*edges, *rest)
        search = Search(
            complete_to=tops,
            goal=min(s.goal for s in searches),
            steps=sum(s.steps for s in searches),
            factorisations=sum(s.factorisations or 0 for s in searches) or None,
            cleared=edge <= 0,
            complete_from=edge if edge < np.inf else None,
            proven=tuple(all(one.is_whole(value.real) for one in self.found) for value in values),
            near=searches[0].near,
        )
        return Listing(values, tuple(one.record.listing.residuals[n] for one, n in places), search)

    def _sweep(self) -> Sweep | None:
        if not self.span:
            return None
        gap = max(np.diff(list(growth)).max() for growth in self.curves().values())
        return Sweep(self.span.first, self.span.last, float(gap))

    def _family_warnings(self, places: list[tuple[Found, int]]) -> list[str]:
        """Of the leading family, and of those that may hide an eigenvalue of the list."""
        last, place = places[0 if self.span else -1]
        firsts = [
            one
            for one in sorted(self.in_order, key=lambda one: -one.values[0].real)
            if one is self.leader or not one.is_whole(last.values[place].real)
        ]
        texts = [
            f"{one.label}: {text}" if one.label else text for one in firsts for text in one.warnings
        ]
        if len(self.found) == 1 or (more := len(texts) - _SAME_WARNINGS) < 2:
            return texts
        return [*texts[:_SAME_WARNINGS], f"{more} more of these concern families further left."]

    def _range_warnings(self) -> list[str]:
        if not (span := self.span):
            return []
        tops = [peaks.peaks(growth) for growth in self.curves().values()]
        warnings = []
        if any(span.last in own for own in tops):
            warnings.append(
                f"The growth rate still rises at k = {span.last:g}, where the range ends. Raise "
                "'to' in spectrum.wavenumbers."
            )
        if span.first and any(own[0] == span.first for own in tops):
            warnings.append(
                f"The growth rate is largest at k = {span.first:g}, where the range begins. Lower "
                "'from' in spectrum.wavenumbers."
            )
        return warnings


@dataclass(frozen=True)
class Opened:
    """One family at work."""

    case: Case  # with the family's own checkpoint
    family: Family
    pencil: Pencil
    spectrum: Spectrum


@dataclass(frozen=True)
class Surveyor:
    """Collective on the case's team."""

    families: Families
    wavenumbers: list[float] | WavenumberRange
    wanted: Wanted
    listed: int  # eigenvalues, of those wanted
    added: Callable[[Family], Operator] | None = None  # a new term for a family's F
    also: tuple[Kind, ...] = ()  # in the first look at a range
    # The last survey's eigenvalues, which are hints for the next one's searches.
    earlier: dict[Kind, tuple[complex, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, job: Job, *, at_least: int = 1, adjoints: int = 0) -> Self:
        wanted = Wanted.of(job.config.spectrum, job.problem, at_least=at_least)
        if job.config.wavenumbers == [0] and len(job.families.parities) == 1:
            wanted = replace(wanted, adjoints=adjoints)  # Of many families, few need any.
        return cls(job.families, job.config.wavenumbers, wanted, job.config.spectrum.count)

    @contextmanager
    def survey(self, case: Case, base: BaseFlow) -> Iterator[tuple[Survey, Opened]]:
        """All families' eigenvalues, and the family of the rightmost."""
        span = self.wavenumbers if isinstance(self.wavenumbers, WavenumberRange) else None
        kinds, earlier = self._first_kinds(), case.team.comm.bcast(self.earlier.copy())
        self.earlier.clear()
        self.earlier.update(earlier)  # The groups of a team may have had different cases.
        if len(kinds) == 1:
            with self.open(case, base, kinds[0], hints=earlier.get(kinds[0], ())) as only:
                self.earlier[kinds[0]] = tuple(only.spectrum.values)
                yield Survey((self._found(base, only, False),), None), only
            return
        brief = self.wanted.count > 1 and (bool(span) or len(kinds) > _FEW)
        survey = Survey(self._scan(case, base, kinds, brief), span)
        for _ in range(_ROUNDS if span else 0):
            survey = survey.plus(
                self._scan(case, base, self._next_kinds(survey), brief, survey.found)
            )
        if brief and not span:  # A family's later eigenvalues may be among the first of all.
            ahead = {one.kind for one, _ in survey.ranked(self.listed - 1)}
            survey = survey.plus(
                self._scan(case, base, [k for k in kinds if k in ahead], False, survey.found)
            )
        self.earlier.update({one.kind: one.values for one in survey.found})
        with self.open(case, base, survey.leader.kind, hints=survey.leader.values) as leader:
            yield survey.plus([self._found(base, leader, False)]), leader

    @contextmanager
    def open(
        self,
        case: Case,
        base: BaseFlow,
        kind: Kind,
        *,
        brief: bool = False,
        hints: Sequence[complex] = (),
    ) -> Iterator[Opened]:
        """One family with its spectrum, which is searched unless it is stored."""
        own = self._case_of(case, kind, brief)
        wanted = replace(self.wanted, count=1) if brief else self.wanted
        with self.families.open(kind) as family, base.pencil(family) as plain:
            terms = [self.added(family)] if self.added else []
            with destroying(*terms):
                pencil = plain.plus(*terms) if terms else plain
                spectrum = find_spectrum(own, family, pencil, wanted, hints=hints)
                yield Opened(own, family, pencil, spectrum)

    def _case_of(self, case: Case, kind: Kind, brief: bool) -> Case:
        is_alone = len(self._first_kinds()) == 1 and kind.is_plain
        letter = "m" if self.families.flow.spaces.mesh.axisymmetric else "k"
        words = [f"{letter} = {kind.wavenumber:g}"] * (self.wavenumbers != [0]) + [*kind.parity]
        folder = f"{'brief' if brief else 'family'}{kind.tag}"
        return case if is_alone else case.about(folder, ", ".join(words))

    def _first_kinds(self) -> list[Kind]:
        ks = self.wavenumbers
        if isinstance(ks, WavenumberRange):
            ks = peaks.first_look(ks.first, ks.last, ks.points)
        kinds = [Kind(k, parity) for parity in self.families.parities for k in ks]
        return list(dict.fromkeys([*kinds, *self.also]))

    def _next_kinds(self, survey: Survey) -> list[Kind]:
        curves = survey.curves().items()
        return [Kind(k, parity) for parity, growth in curves for k in peaks.next_look(growth)]

    def _scan(
        self,
        case: Case,
        base: BaseFlow,
        kinds: Sequence[Kind],
        brief: bool,
        known: Sequence[Found] = (),
    ) -> tuple[Found, ...]:
        if not kinds:
            return ()
        found: list[Found] = []
        with case.team.split(len(kinds)) as (part, parts, team):
            for kind in kinds[part::parts]:
                own, hints = replace(case, team=team), _hints(kind, [*known, *found])
                hints = [*self.earlier.get(kind, hints)]
                with self.open(own, base, kind, brief=brief, hints=hints) as one:
                    found.append(self._found(base, one, brief))
            return tuple(case.team.collect(found if team.index == 0 else []))

    def _found(self, base: BaseFlow, one: Opened, brief: bool) -> Found:
        kind = one.family.kind
        described = describe(base, one.spectrum, 1 if brief else self.listed)
        record = FamilyResult(kind.wavenumber, kind.parity, one.pencil.is_real, described.listing)
        return Found(record, described.warnings, one.case.checkpoint, one.case.topic, brief)


def _hints(kind: Kind, known: Sequence[Found]) -> list[complex]:
    """The eigenvalues at the nearest wavenumber of the same parity."""
    akin = [one for one in known if one.kind.parity == kind.parity]
    akin.sort(key=lambda one: abs(one.kind.wavenumber - kind.wavenumber))
    return [*akin[0].values] if akin else []
