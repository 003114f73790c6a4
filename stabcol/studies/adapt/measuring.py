"""One viscosity on one mesh: its steady flow, its modes and their errors.

The flow and the modes start from the last round's. Each step is stored. All is collective on the
case's team.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.core.memory import release
from stabcol.flow.model import Flow
from stabcol.flow.steady import NoSteadyStateError
from stabcol.job.case import Case
from stabcol.job.memory import Forecast, rank_limit
from stabcol.job.run import Job
from stabcol.job.variation import Variant, Variation
from stabcol.mesh.data import Mesh
from stabcol.mesh.transfer import interpolation
from stabcol.parallel.groups import wait
from stabcol.parallel.linalg import destroying
from stabcol.records.summary import CaseResult
from stabcol.studies.adapt.state import Goal, State, Tracked
from stabcol.studies.mesh_error.estimate import Estimator, Known
from stabcol.studies.mesh_error.stage import MeshErrorStage, contenders
from stabcol.studies.spectrum.cases import BaseFlow, base_flow
from stabcol.studies.spectrum.following import Mode
from stabcol.studies.spectrum.survey import Survey, Surveyor

_LISTED = 3  # eigenvalues that the rounds' own searches find, at least
_MOST_MODES = 4  # of one family, whose errors are estimated
_MOST_FAMILIES = 6
_SAME = 1e-9  # times the rate


@dataclass(frozen=True)
class Searched:
    """What a whole search gave. The state has no errors yet."""

    state: State
    modes: list[Mode]  # the rightmost first
    result: CaseResult | None = None  # with the mesh's error, if that was added

    @classmethod
    def of(cls, base: BaseFlow, survey: Survey, result: CaseResult | None = None) -> "Searched":
        families = survey.contenders()[:_MOST_FAMILIES]
        ranked = survey.ranked(sum(len(one.values) for one in survey.found))
        places = [(one, n) for one, n in ranked if any(one is own for own in families)]
        modes = [one.mode(n) for k, (one, n) in enumerate(places) if k < _MOST_MODES or not n]
        state = State(base.viscosity, base.scales.rate, base.fields["velocity"], modes[0].value)
        return cls(state, modes, result)


@dataclass(frozen=True)
class Measurer:
    """For a study at the config's own viscosities."""

    goal: Goal
    surveyor: Callable[[Job], Surveyor]  # the study's own, so that it finds its searches stored

    def measure(self, job: Job, case: Case, last: tuple[Mesh, State] | None) -> State:
        """By following the last round's modes; by a search if there are none, or one is lost."""

        def compute() -> dict[str, Any]:
            if last is None:
                return self._estimated(job, case, self.first(job, case)).arrays()
            return self._continued(job, replace(case, viscosity=last[1].viscosity), *last).arrays()

        return State.read(case.stored("round", compute, shared=True))

    def confirm(self, job: Job, case: Case, state: State) -> State:
        """Confirmed, or else with the modes that the study's own search has found."""

        def compute() -> dict[str, Any]:
            found = self.search(job, case, state)
            found = replace(found, state=replace(found.state, symmetric=state.symmetric))
            assert found.result and found.result.mesh_doubt
            doubt, first = found.result.mesh_doubt, found.modes[0]
            tolerance = self.goal.tolerance(state)
            is_known = any(_is_same(one.mode, first, tolerance) for one in state.tracked)
            has_rival = doubt.rival is not None and all(
                abs(one.estimate.refined_eigenvalue - doubt.rival) > 3 * tolerance
                for one in state.tracked
            )
            is_within = doubt.estimate and self.goal.allows(state, doubt.estimate, first.value)
            if is_known and (is_within or doubt.out_of_memory) and not has_rival:
                return replace(state, is_confirmed=True).arrays()
            if has_rival:
                case.say(f"λ = {doubt.rival:.5g} of the split mesh may lead: refining all over")
                return found.state.arrays()
            case.say(f"the whole search finds λ = {first.value:.6g}, so the rounds go on")
            return self._estimated(job, case, found).arrays()

        return State.read(case.stored("confirmed", compute, shared=True))

    def first(self, job: Job, case: Case) -> Searched:
        """On the given mesh."""
        with self._variant(job, np.nan) as variant:
            return _own_search(job, case, variant, base_flow(case, job.flow))

    def search(self, job: Job, case: Case, state: State) -> Searched:
        """What the study will do first on this mesh."""
        base = base_flow(case, job.flow)
        with self.surveyor(job).survey(case, base) as (survey, _):
            result = survey.result(base, job.config.spectrum.count)
        stage = MeshErrorStage(job.config, job.problem, rank_limit(case.team.comm))
        first, rounding = state.first, _SAME * state.rate
        is_akin = first and first.mode.kind == survey.leader.kind
        if first and is_akin and abs(first.mode.value - result.leading) < rounding:
            shares = dict(zip(("mode", "steady"), first.shares.real, strict=True))
            stage.adopt(case, result, first.estimate, shares)
        return Searched.of(base, survey, stage(case, result, lambda: (base, contenders(survey))))

    def values(self, place: float) -> dict[str, float]:
        """The parameters that differ from the config's."""
        return {}

    @contextmanager
    def _variant(self, job: Job, place: float) -> Iterator[Variant]:
        with destroying(variation := Variation(job.config, job.problem, job.families)):
            yield variation.at(values) if (values := self.values(place)) else variation.central

    def _continued(self, job: Job, case: Case, mesh: Mesh, last: State) -> State:
        carry, before = interpolation(mesh, job.problem.mesh.points), last.contenders()
        with self._variant(job, last.place) as variant:
            start = variant.flow.spaces.vector(carry @ (last.velocity - last.drift(mesh)))
            base = _steady(case, variant.flow, start)
            surveyor = replace(Surveyor.of(job), families=variant.families)

            guesses = [Mode(one.limit, one.mode.kind, carry @ one.mode.field) for one in before]

            def follow() -> dict[str, Any]:
                arrays: dict[str, Any] = {}
                for n, guess in enumerate(guesses):
                    with destroying(follower := surveyor.follower(base)):
                        if (mode := follower.like(guess)) is None:
                            return {}
                    arrays |= {f"value-{n}": mode.value, f"field-{n}": mode.field}
                return arrays

            with case.progress.stage("follow"):
                arrays = case.stored("followed", follow)
            earlier: list[Tracked | None] = [*before]
            if arrays:
                modes = [
                    Mode(complex(arrays[f"value-{n}"]), guess.kind, arrays[f"field-{n}"])
                    for n, guess in enumerate(guesses)
                ]
                leading = max((mode.value for mode in modes), key=lambda value: value.real)
                state = State(base.viscosity, base.scales.rate, base.fields["velocity"], leading)
                found = Searched(state, modes)
            else:
                found = _own_search(job, case, variant, base)
                earlier = [_origin(mode, guesses, before) for mode in found.modes]
        symmetric = np.array([carry @ field for field in last.symmetric])
        state = replace(found.state, place=last.place, slope=last.slope, symmetric=symmetric)
        return self._estimated(job, case, replace(found, state=state), earlier)

    def _estimated(
        self, job: Job, case: Case, found: Searched, before: Sequence[Tracked | None] = ()
    ) -> State:
        """With the errors of these modes, which continue those `before`."""
        state, team, answer = found.state, case.team, None
        with self._variant(job, state.place) as variant:
            config, problem = variant.config, variant.problem
        oscillating = any(mode.value.imag for mode in found.modes)
        need = Forecast.of(
            config, problem.mesh, team.comm.bcast(team.group.size), oscillating=oscillating
        )
        comm = team.comm if need.estimate() > rank_limit(team.comm) else team.group
        with case.progress.stage("mesh_error"):
            if comm is team.comm or team.index == 0:
                release()
                estimator = Estimator(
                    comm, config, problem, state.viscosity, state.rate, state.velocity
                )
                known = [Known(m.kind, np.array([m.value]), m.field[None]) for m in found.modes]
                with suppress(SolverError):
                    answer = estimator.each(known, state.drift(problem.mesh))
            wait(team.comm)
            estimates, flow_errors = team.comm.bcast(answer) or ([None] * len(found.modes), np.inf)
        pairs = list(zip(found.modes, estimates, strict=True))
        odd = [mode.field.real for mode, own in pairs if own and own.is_odd]
        if odd and not job.mesh_name:
            state = replace(state, symmetric=np.array([state.velocity, *odd]))
        if not max(pairs, key=lambda pair: pair[0].value.real)[1]:
            case.say("with every cell split there is no mode like the first: refining all over")
            return state
        tracked = [
            Tracked(
                mode, own.estimate, own.shares, abs(own.drift) / 2, one.limit if one else np.nan
            )
            for (mode, own), one in zip(pairs, before or [None] * len(pairs), strict=True)
            if own
        ]
        return replace(state, flow_errors=flow_errors, tracked=tuple(tracked))


def _steady(case: Case, flow: Flow, start: Array) -> BaseFlow:
    """From the last round's flow; failing that from Stokes flow, as a run on this mesh would."""
    if case.team.index == 0:
        try:
            base_flow(case.alone, flow, (case.viscosity, start))
        except NoSteadyStateError:
            case.say("the last mesh's flow leads to none on this one: starting from Stokes flow")
    wait(case.team.comm)
    return base_flow(case, flow)


def _own_search(job: Job, case: Case, variant: Variant, base: BaseFlow) -> Searched:
    """Apart from the study's, which may list fewer eigenvalues or more."""
    surveyor = replace(Surveyor.of(job), families=variant.families, listed=_LISTED)
    surveyor = replace(surveyor, wanted=replace(surveyor.wanted, count=_LISTED))
    with surveyor.survey(replace(case, name=f"{case.name}/rivals"), base) as (survey, _):
        return Searched.of(base, survey)


def _origin(mode: Mode, guesses: list[Mode], before: Sequence[Tracked]) -> Tracked | None:
    """The last round's mode that this one continues; `guesses` are those on this mesh."""
    alike = [one for one, guess in zip(before, guesses, strict=True) if _is_same(guess, mode, 0)]
    return min(alike, key=lambda one: abs(one.limit - mode.value), default=None)


def _is_same(one: Mode, other: Mode, tolerance: float) -> bool:
    """A multiple eigenvalue's modes may differ; in a range, so may the wavenumbers."""
    is_like = one.kind.parity == other.kind.parity and one.resembles(other)
    return is_like or abs(one.value - other.value) <= tolerance
