"""The search over all families of disturbances, and their eigenvalues as one list.

docs/families.md has the method. A first look searches each of a set of wavenumbers. In a range, the
mode that leads at each is then followed in k to its peak, where another search is made. Groups of
ranks share out the families. Each is stored as it finishes and then let go, so that memory does not
grow with their number.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from stabcol.config.spectrum import ALL, WavenumberRange
from stabcol.eigen.pencil import Pencil
from stabcol.eigen.search.rightmost import Spectrum
from stabcol.families import peaks
from stabcol.families.energy import energy_bound
from stabcol.families.family import Families, Family
from stabcol.families.kinds import Kind
from stabcol.job.case import Case
from stabcol.job.run import Job
from stabcol.parallel.linalg import Operator, destroying
from stabcol.records.families import FamilyResult, Sweep
from stabcol.records.spectrum import Listing, Search, joint_band
from stabcol.records.summary import CaseResult
from stabcol.store.files import load_arrays
from stabcol.studies.spectrum.cases import BaseFlow
from stabcol.studies.spectrum.following import Follower, Mode, Sample
from stabcol.studies.spectrum.search import Wanted, describe, find_spectrum

_SAME_WARNINGS = 3  # of families; the rest are counted
_FEW = 8  # so many families are all searched in full; of more, each first gets a brief search
_ROUNDS = 4  # of following modes to their peaks, and searching there
_MOST_PEAKS = 6  # searched in a round, for each parity
_SAME_WAVENUMBER = 3e-3
_VISCOUS = 0.1  # from ν k² = this times the rate, `all` lists only eigenvalues near the axis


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

    @property
    def growth(self) -> float:
        """Of the first eigenvalue; −∞ if none was near enough to the axis to list."""
        return self.values[0].real if self.values else -np.inf

    def mode(self, place: int = 0) -> Mode:
        return Mode.read(self.checkpoint, self.kind, place)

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
    """The searches of one steady flow's families. No method is collective."""

    found: tuple[Found, ...]
    span: WavenumberRange | None  # of spanwise wavenumbers, if they were sampled
    bound: float | None = None  # for `all`: nothing grows from this wavenumber on
    first_step: float = 1.0  # of the wavenumbers below the bound
    damped: tuple[Found, ...] = ()  # families with no eigenvalue near enough to the axis to list

    def plus(self, more: Iterable[Found]) -> Self:
        """A later search of a family replaces an earlier one."""
        both = {one.kind: one for one in (*self.found, *self.damped, *more)}.values()
        found, damped = (tuple(one for one in both if bool(one.values) == n) for n in (True, False))
        return replace(self, found=found, damped=damped)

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
        """For each parity, the growth rate at each wavenumber in order; −∞ for a damped family."""
        curves: dict[tuple[str, ...], dict[float, float]] = {}
        for one in sorted((*self.found, *self.damped), key=lambda one: one.kind.wavenumber):
            curves.setdefault(one.kind.parity, {})[one.kind.wavenumber] = one.growth
        return curves

    def contenders(self) -> list[Found]:
        """The families that could lead after a small change, the rightmost first.

        In a range those are the peaks of the growth rate: the wavenumbers beside one move with it.
        """
        tops = {Kind(k, p) for p, growth in self.curves().items() for k in peaks.peaks(growth)}
        firsts = [one for one, n in self.ranked(sum(len(f.values) for f in self.found)) if not n]
        return [one for one in firsts if not self.span or one.kind in tops or one is firsts[0]]

    def neighbours(self, kind: Kind) -> dict[int, Found]:
        """The families searched next below (−1) and next above (+1) this wavenumber."""
        akin = [one for one in (*self.found, *self.damped) if one.kind.parity == kind.parity]
        akin.sort(key=lambda one: -abs(one.kind.wavenumber - kind.wavenumber))
        gaps = ((one.kind.wavenumber - kind.wavenumber, one) for one in akin)
        return {int(np.sign(gap)): one for gap, one in gaps if gap}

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
        every = [*searches, *(one.record.listing.search for one in self.damped)]
        goal, frequency_bound = joint_band(every)
        tops = tuple(
            min([goal, *(one.complete_to(x) for one in self.found if not one.is_whole(x))])
            for x in np.real(values)
        )
        edges = [np.inf if s.complete_from is None else s.complete_from for s in every]
        rest = [one.values[n].real for one, n in self.ranked(len(places) + 1)[len(places) :]]
        edge = max(*edges, *rest)
        search = Search(
            complete_to=tops,
            goal=goal,
            frequency_bound=frequency_bound,
            steps=sum(s.steps for s in every),
            factorisations=sum(s.factorisations or 0 for s in every) or None,
            cleared=edge <= 0,
            complete_from=edge if edge < np.inf else None,
            proven=tuple(all(one.is_whole(value.real) for one in self.found) for value in values),
            near=searches[0].near,
        )
        return Listing(values, tuple(one.record.listing.residuals[n] for one, n in places), search)

    def _sweep(self) -> Sweep | None:
        if not self.span and self.bound is None:
            return None
        curves = [list(growth) for growth in self.curves().values()]
        gap = max(np.diff(ks).max() for ks in curves)
        sweep = Sweep(curves[0][0], curves[0][-1], float(gap))
        if self.bound is None:
            return sweep
        return replace(
            sweep,
            bound=self.bound,
            least_spacing=self.first_step,
            relative_spacing=peaks.RELATIVE_STEP,
            every_to=None if self.span else peaks.EVERY_M,
            damped=tuple(sorted({one.kind.wavenumber for one in self.damped})),
        )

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
        if not (span := self.span) or self.bound is not None:
            return []
        tops = [peaks.peaks(growth) for growth in self.curves().values()]
        warnings = []
        if any(span.last in own for own in tops):
            warnings.append(
                f"The growth rate still rises at k = {span.last:g}, where the range ends. Raise "
                "'to' in spectrum.wavenumbers, or write 'wavenumbers: all'."
            )
        if span.first and any(own[0] == span.first for own in tops):
            warnings.append(
                f"The growth rate is largest at k = {span.first:g}, where the range begins. Lower "
                "'from' in spectrum.wavenumbers."
            )
        return warnings


@dataclass(frozen=True)
class Opened:
    """One family with its pencil and spectrum, which last while it is open."""

    case: Case  # with the family's own checkpoint
    family: Family
    pencil: Pencil
    spectrum: Spectrum


@dataclass(frozen=True)
class Surveyor:
    """Searches the families of any steady flow on one mesh. Collective on the case's team."""

    families: Families
    wavenumbers: list[float] | WavenumberRange
    wanted: Wanted
    listed: int  # eigenvalues, of those wanted
    added: Callable[[Family], Operator] | None = None  # a new term for a family's F
    also: tuple[Kind, ...] = ()  # join the first look at a range, and are searched in full
    # The last survey's eigenvalues, which are hints for the next one's searches.
    earlier: dict[Kind, tuple[complex, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, job: Job, *, at_least: int = 1, adjoints: int = 0) -> Self:
        wanted = Wanted.of(job.config.spectrum, job.problem, at_least=at_least)
        if job.config.wavenumbers == [0] and len(job.families.parities) == 1:
            wanted = replace(wanted, adjoints=adjoints)  # Of many families, few need any.
        return cls(job.families, job.config.wavenumbers, wanted, job.config.spectrum.count)

    @property
    def span(self) -> WavenumberRange | None:
        """The range of spanwise wavenumbers, over which the growth rate is a curve."""
        ks = self.wavenumbers
        return ks if isinstance(ks, WavenumberRange) and not self._is_round else None

    @property
    def is_single(self) -> bool:
        """Whether there is only one family."""
        ks = self.wavenumbers
        return isinstance(ks, list) and len(ks) * len(self.families.parities) == 1

    @contextmanager
    def survey(self, case: Case, base: BaseFlow) -> Iterator[tuple[Survey, Opened]]:
        """All families' eigenvalues, and the family of the rightmost."""
        earlier = case.team.comm.bcast(self.earlier.copy())
        self.earlier.clear()
        self.earlier.update(earlier)  # The groups of a team may have had different cases.
        if self.is_single:
            (kind,) = self._opening()
            with self.open(case, base, kind, hints=earlier.get(kind, ())) as only:
                self.earlier[kind] = tuple(only.spectrum.values)
                yield Survey((self._found(base, only, False),), None), only
            return
        survey = self.first_look(case, base)
        if self.span:
            survey = self._with_peaks(case, base, survey)
        else:  # A family's later eigenvalues may be among the first of all.
            ahead = {one.kind for one, _ in survey.ranked(self.listed - 1) if one.is_brief}
            kinds = [one.kind for one in survey.in_order if one.kind in ahead]
            survey = self._scan(case, base, survey, kinds, brief=False)
        leader = survey.leader
        is_done = self.wanted.count == 1 and leader.is_brief
        with self.open(case, base, leader.kind, brief=is_done, hints=leader.values) as opened:
            yield survey.plus([self._found(base, opened, is_done)]), opened

    def first_look(
        self,
        case: Case,
        base: BaseFlow,
        *,
        stride: int = 1,
        order: Callable[[Kind], float] = lambda _: 0,
        enough: float = np.inf,
    ) -> Survey:
        """The searches at the wavenumbers that are known in advance, or that the energy calls for.

        To get modes quickly and prove nothing, it can take only every `stride`-th wavenumber of a
        range, or go in this `order` and stop at the first growth rate above `enough`.
        """
        survey, kinds = Survey((), self.span), self._opening()
        brief = self.wanted.count > 1 and (
            isinstance(self.wavenumbers, WavenumberRange) or len(kinds) > _FEW
        )
        scan = partial(self._scan, case, base, brief=brief, enough=enough)
        floors: dict[Kind, float] = {}
        if self.wavenumbers == ALL:
            survey = scan(survey, kinds)
            if (growth := survey.leader.growth) > enough:
                return survey
            # Round an axis, ranking stable modes could call for hundreds of m in a wide domain.
            bound = self._bound(case, base, 0 if self._is_round else min(growth, 0))
            survey, ks = replace(survey, bound=bound), [m for m in self._ladder() if m < bound]
            if self.span:
                step = peaks.first_step(self._width, bound)
                ks = peaks.spanwise_ladder(step)
                ks = ks[: bisect_left(ks, bound) + 1]
                survey = replace(survey, span=WavenumberRange(0, ks[-1]), first_step=step)
            kinds = [kind for kind in self._kinds(ks) if kind not in kinds]
            length = self.families.flow.spaces.mesh.points[:, 1].max() if self._is_round else 1
            for kind in kinds:
                damping = base.viscosity * (kind.wavenumber / length) ** 2
                if damping > _VISCOUS * base.scales.rate and self.wanted.near is None:
                    floors[kind] = min(growth, 0) - damping / 4
        if self.span:
            ks = sorted({kind.wavenumber for kind in kinds})[::stride]
            kinds = [kind for kind in kinds if kind.wavenumber in ks]
        kinds = list(dict.fromkeys([*kinds, *self.also]))
        return scan(survey, sorted(kinds, key=order), floors=floors)

    def peak_modes(self, case: Case, base: BaseFlow, survey: Survey) -> list[Mode]:
        """The modes at the peaks of the growth rate in k, with no more searches; fastest first."""
        tops = self._tops(case, base, survey, survey.in_order)
        modes = [top for top in tops.values() if top]
        modes += [one.mode() for one in survey.contenders() if not tops.get(one.kind)]
        return _distinct(modes, [])

    @contextmanager
    def open(
        self,
        case: Case,
        base: BaseFlow,
        kind: Kind,
        *,
        brief: bool = False,
        hints: Sequence[complex] = (),
        floor: float | None = None,
    ) -> Iterator[Opened]:
        """One family with its spectrum, which is searched unless it is stored.

        A `brief` search is for one eigenvalue. With a `floor`, it finds none if all lie left of it.
        """
        own = self._case_of(case, kind, brief)
        wanted = replace(self.wanted, count=int(floor is None)) if brief else self.wanted
        with self.follower(base).open(kind) as (family, pencil):
            spectrum = find_spectrum(own, family, pencil, wanted, hints=hints, floor=floor)
            yield Opened(own, family, pencil, spectrum)

    def follower(self, base: BaseFlow) -> Follower:
        """A new one, for the pencils that this searches."""
        return Follower(self.families, base, self.added)

    @property
    def _is_round(self) -> bool:
        return self.families.flow.spaces.mesh.axisymmetric

    def _case_of(self, case: Case, kind: Kind, brief: bool) -> Case:
        letter = "m" if self._is_round else "k"
        words = [f"{letter} = {kind.wavenumber:g}"] * (self.wavenumbers != [0]) + [*kind.parity]
        folder = f"{'brief' if brief else 'family'}{kind.tag}"
        return case if self.is_single and kind.is_plain else case.about(folder, ", ".join(words))

    def _kinds(self, wavenumbers: Sequence[float]) -> list[Kind]:
        return [Kind(k, parity) for parity in self.families.parities for k in wavenumbers]

    def _opening(self) -> list[Kind]:
        """The families that are known in advance. Of `all`, those that the bound does not cover."""
        ks = self.wavenumbers
        if ks == ALL:
            return self._kinds([0.0, 1.0][: 1 + self._is_round])
        return self._kinds(
            ks if isinstance(ks, list) else peaks.first_look(ks.first, ks.last, ks.points)
        )

    @property
    def _extent(self) -> float:
        return float(np.ptp(self.families.flow.spaces.mesh.points, axis=0).max())

    @property
    def _width(self) -> float:
        """Across the flow. A period may be as short as the user likes, so it is no guide."""
        flow = self.families.flow
        return self._extent if flow.conditions.symmetries.periods else flow.spaces.mesh.width

    def _ladder(self) -> list[float]:
        """The wavenumbers that may be the bound."""
        if self._is_round:
            return peaks.azimuthal_ladder()
        return peaks.spanwise_ladder(peaks.first_step(self._extent))

    def _bound(self, case: Case, base: BaseFlow, edge: float) -> float:
        """The first of the ladder's wavenumbers from which on Re λ < `edge`, in every parity."""

        @contextmanager
        def pencil_at(parity: tuple[str, ...], k: float) -> Iterator[Pencil]:
            with self.follower(base).open(Kind(k, parity)) as (_, pencil):
                yield pencil

        def solve() -> dict[str, Any]:
            ks = self._ladder()[1 + self._is_round :]
            scale = 1 if self._is_round else np.sqrt(base.scales.rate / base.viscosity)
            for parity in self.families.parities:
                ks = ks[ks.index(energy_bound(partial(pencil_at, parity), ks, scale, edge)) :]
            case.say(f"by the energy, no wavenumber from {ks[0]:g} on can grow")
            return {"bound": ks[0]}

        with case.progress.stage("spectrum"):
            return float(case.stored("wavenumber_bound", solve)["bound"])

    def _with_peaks(self, case: Case, base: BaseFlow, survey: Survey) -> Survey:
        """With a search at each peak between the wavenumbers, unless the nearest will do for it."""
        fresh, brief = survey.in_order, self.wanted.count > 1
        for _ in range(_ROUNDS):
            tops, curves = self._tops(case, base, survey, fresh), survey.curves()
            best = max([survey.leader.growth, *(top.value.real for top in tops.values() if top)])
            modes, kinds = [], []
            for kind, top in tops.items():
                growth = curves[kind.parity]
                if top and top.value.real - growth[kind.wavenumber] > (best - top.value.real) / 4:
                    modes.append(top.at(peaks.rounded(k := top.kind.wavenumber, k / 10), top.value))
                elif not top and kind.wavenumber in peaks.peaks(growth)[:_MOST_PEAKS]:
                    for other in survey.neighbours(kind).values():  # It was lost: halve the gaps.
                        k = (kind.wavenumber + other.kind.wavenumber) / 2
                        kinds.append(replace(kind, wavenumber=peaks.rounded(k, k / 10)))
            known = [one.kind for one in (*survey.found, *survey.damped)]
            expected = {
                top.kind: top.value for top in _distinct(modes, known)[: _MOST_PEAKS * len(curves)]
            }
            self.earlier.update({kind: (value,) for kind, value in expected.items()})
            kinds = [kind for kind in dict.fromkeys([*expected, *kinds]) if kind not in known]
            survey = self._scan(case, base, survey, kinds, brief=brief)
            # Where another mode leads than the one that was followed, that has its own peak.
            fresh = [
                one
                for one in survey.in_order
                if one.kind in kinds
                and abs(one.values[0] - expected.get(one.kind, np.inf)) > 1e-3 * base.scales.rate
            ]
        return survey

    def _tops(
        self, case: Case, base: BaseFlow, survey: Survey, families: Sequence[Found]
    ) -> dict[Kind, Mode | None]:
        """By family, its first mode's peak between the neighbours, if any; None if it was lost."""

        tops: dict[Kind, Mode | None] = {}

        def climb(own: Case, one: Found) -> None:
            def solve() -> dict[str, Any]:
                beside = survey.neighbours(one.kind).items()
                ends = {side: Sample(n.kind.wavenumber, n.growth) for side, n in beside}
                with destroying(follower := self.follower(base)):
                    top = follower.peak(mode := one.mode(), ends.get(-1), ends.get(1))
                if top is None or top is mode:
                    return {"lost": top is None}
                return {"k": top.kind.wavenumber, "value": top.value, "mode": top.field}

            replace(own, part=one.checkpoint.name).stored("peak", solve)

        def climb_all(tasks: list[Found]) -> None:
            with case.progress.stage("follow"):
                _shared(case, tasks, climb)
            for one in tasks:
                if "value" in (found := load_arrays(one.checkpoint / "peak.h5")):
                    kind = replace(one.kind, wavenumber=float(found["k"]))
                    tops[one.kind] = Mode(complex(found["value"]), kind, found["mode"])
                elif found["lost"]:
                    tops[one.kind] = None

        def is_reached(one: Found, other: Found) -> bool:
            """Whether the other's mode has peaked between the two, where this one would end too."""
            ks, top = sorted([one.kind.wavenumber, other.kind.wavenumber]), tops.get(other.kind)
            return bool(top and ks[0] < top.kind.wavenumber < ks[1])

        pairs = [(one, _outgrown_by(one, survey.neighbours(one.kind).values())) for one in families]
        climb_all([one for one, other in pairs if not other])
        climb_all([one for one, other in pairs if other and not is_reached(one, other)])
        return tops

    def _scan(
        self,
        case: Case,
        base: BaseFlow,
        survey: Survey,
        kinds: Sequence[Kind],
        *,
        brief: bool,
        floors: dict[Kind, float] | None = None,
        enough: float = np.inf,
    ) -> Survey:
        """The survey with these families too, up to the first whose growth rate is `enough`."""
        known = list(survey.found)

        def search(own: Case, kind: Kind) -> Found:
            hints = [*self.earlier.get(kind, _hints(kind, known))]
            if (floor := (floors or {}).get(kind)) is not None:
                with self.open(own, base, kind, brief=True, hints=hints, floor=floor) as one:
                    if len(one.spectrum.values) or one.spectrum.complete_from <= floor:
                        return self._found(base, one, True)
            is_brief = brief and floor is None and kind not in self.also
            with self.open(own, base, kind, brief=is_brief, hints=hints) as one:
                known.append(self._found(base, one, is_brief))
                return known[-1]

        # To stop early and alike on any ranks, the groups must wait for each other.
        batch = case.team.groups if enough < np.inf else max(1, len(kinds))
        for start in range(0, len(kinds), batch):
            for one in _shared(case, kinds[start : start + batch], search):
                survey = survey.plus([one])
                self.earlier[one.kind] = one.values
                if one.growth > enough:
                    return survey
        return survey

    def _found(self, base: BaseFlow, one: Opened, brief: bool) -> Found:
        kind, count = one.family.kind, min(1, len(one.spectrum.values)) if brief else self.listed
        described = describe(base, one.spectrum, count)
        record = FamilyResult(kind.wavenumber, kind.parity, one.pencil.is_real, described.listing)
        return Found(record, described.warnings, one.case.checkpoint, one.case.topic, brief)


def _shared[T, R](case: Case, tasks: Sequence[T], work: Callable[[Case, T], R]) -> list[R]:
    """Each task's result, in order and on every rank. The team's groups share them out."""
    if not tasks:
        return []
    with case.team.split(len(tasks)) as (part, parts, team):
        own = replace(case, team=team)
        results = [(n, work(own, tasks[n])) for n in range(part, len(tasks), parts)]
        results = case.team.collect(results if team.index == 0 else [])
    return [result for _, result in sorted(results, key=lambda pair: pair[0])]


def _hints(kind: Kind, known: Sequence[Found]) -> list[complex]:
    """The eigenvalues at the nearest wavenumber of the same parity."""
    akin = [one for one in known if one.kind.parity == kind.parity]
    akin.sort(key=lambda one: abs(one.kind.wavenumber - kind.wavenumber))
    return [*akin[0].values] if akin else []


def _outgrown_by(one: Found, neighbours: Iterable[Found]) -> Found | None:
    """A neighbour at which this family's first mode leads too, and grows faster."""
    higher = [other for other in neighbours if other.growth > one.growth]
    return next((other for other in higher if one.mode().resembles(other.mode())), None)


def _distinct(modes: Sequence[Mode], known: Sequence[Kind]) -> list[Mode]:
    """The fastest first, without those whose family is all but one before it, or a known one."""
    chosen: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.value.real):
        k, others = mode.kind.wavenumber, [*known, *(one.kind for one in chosen)]
        gaps = [abs(one.wavenumber - k) for one in others if one.parity == mode.kind.parity]
        if min(gaps, default=np.inf) > _SAME_WAVENUMBER * k:
            chosen.append(mode)
    return chosen
