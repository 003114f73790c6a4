"""The rightmost eigenvalues, with no shift from the user (docs/search.md).

Every eigenvalue lies within bounds that the matrices give (bounds.py), and shift-invert Arnoldi
runs rule out parts of that region (exclusion.py).

The search goes in rounds. Each cuts the frequencies still open into bands, and gives each band
a pole. The plan never depends on who does the work, so neither does the result. The first rounds
clear Re λ ≥ 0, which is the verdict; the later ones rank what lies to the left, within an effort.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.eigen.pencil import Pencil
from stabcol.eigen.search.bounds import spectral_bounds
from stabcol.eigen.search.poles import Band, at_candidates, cover, opening
from stabcol.eigen.search.runs import Pole, Task, search_band
from stabcol.eigen.search.state import Goal, SearchState
from stabcol.eigen.spectrum import Pairs, PressureField, Spectrum
from stabcol.parallel.groups import Team
from stabcol.parallel.linalg import destroying

__all__ = ["Spectrum", "default_effort", "rightmost"]

_VERDICT_EFFORT = 8000  # steps, or as many as the ranking has if that is more
_OVERRUN = 1.3  # steps taken, over those expected
_MOST_ROUNDS = 60
_REAL_FAILURES = 3  # in 3D, before a complex pole is worth four times the memory


def default_effort(count: int) -> int:
    """The steps that ranking this many eigenvalues may take, once the verdict is known."""
    return 1400 + 100 * count


def rightmost(
    pencil: Pencil,
    count: int,
    *,
    repeated: bool = True,
    band: float | None = None,
    hints: Sequence[complex] | Array = (),
    floor: float | None = None,
    effort: int | None = None,
    adjoints: int = 0,
    team: Team | None = None,
    pressure_field: PressureField = lambda pressure: pressure,
    report: Callable[[str], None] = lambda _: None,
    announce: Callable[[str], None] = lambda _: None,
) -> Spectrum:
    """The `count` rightmost eigenpairs and any that tie with the last. Collective on the team.

    All frequencies are searched, or only those up to `band` if it is given. With a `count` of 0 the
    search only clears what lies right of `floor`, and lists the rightmost eigenvalue found there.
    If eigenvalues may be `repeated`, a fresh run must confirm each one in a list. `hints` are a
    similar pencil's eigenvalues. Nothing left of `floor` is ranked, and ranking takes about
    `effort` steps at most. Each group of the `team` has its own copy of the pencil, and pressures
    travel as `pressure_field` makes them. `announce` is told the verdict as soon as it is known.
    """
    guesses = np.asarray(hints, dtype=complex)
    team = team or Team(pencil.comm, pencil.comm, 0, 1)
    bounds = team.comm.bcast(spectral_bounds(pencil))  # Groups must not differ in rounding.
    goal = Goal(
        count=count,
        bounds=replace(bounds, frequency=min(band or np.inf, bounds.frequency)),
        floor=floor if floor is not None else -np.inf if count else 0.0,
        copies=repeated and count > 1,
        hints=guesses.real + 1j * np.abs(guesses.imag) if pencil.is_real else guesses,
        rate=pencil.rate,
        is_real=pencil.is_real,
        dimension=pencil.constraints.solenoidal_dimension,
    )
    effort = default_effort(count) if effort is None else effort
    state = SearchState(goal, np.zeros(0, dtype=complex))
    search = _Search(pencil, state, effort, adjoints, report, announce, goal.bounds != bounds)
    for _ in range(_MOST_ROUNDS):
        if not (tasks := team.comm.bcast(search.plan() if team.comm.rank == 0 else None)):
            break
        outcomes = []
        for task in tasks[team.index :: team.groups]:
            pole = Pole.at(pencil, task.band.pole, pressure_field)
            with destroying(pole):
                found = search_band(pole, task, search.state, search.known, search.watch)
            outcomes.append((task.seed, *found))
        for _, pairs, evidence in sorted(team.collect(outcomes), key=lambda outcome: outcome[0]):
            known = search.known.joined(pairs, pencil.rate)
            search.state = search.state.adding(known.values, *evidence)
            search.known = known.right_of(search.state.recorded_from)
    claims = team.comm.bcast(search.claims() if team.comm.rank == 0 else None)
    if count and not len(search.known):
        raise SolverError(
            f"No eigenvalue converged in {search.state.steps} Arnoldi steps. Raise "
            "spectrum.effort, or refine the mesh if it is coarse for this viscosity."
        )
    claims["frequency_bound"] = bounds.frequency
    return Spectrum.of(pencil, search.known, search.state.steps, **claims)


@dataclass
class _Search:
    """The plan and the claims are made on the team's first rank."""

    pencil: Pencil
    state: SearchState
    effort: int
    adjoints: int
    report: Callable[[str], None]
    announce: Callable[[str], None]
    is_limited: bool  # by the user, to fewer frequencies than the bound allows
    known: Pairs = field(default_factory=Pairs)
    poles: int = 0
    verdict_steps: int | None = None

    def watch(self, state: SearchState, is_settled: bool) -> None:
        self.report(f"search: step {state.steps}, {len(state.values)} converged")
        if is_settled and self.verdict_steps is None:
            self.verdict_steps = state.steps
            self.announce(_verdict(state, self.is_limited))

    def plan(self) -> list[Task]:
        """The next round; empty once the search is over."""
        goal, is_3d = self.state.goal, self.pencil.constraints.dimension == 3
        longest = 400 + 4 * goal.count
        failures = sum(one.steps >= longest for one in self.state.evidence)
        bands = self._bands(is_3d and goal.is_real and failures < _REAL_FAILURES)
        tasks = []
        for band in bands:
            is_real = goal.is_real and not band.pole.imag
            most = 255 + 8 * goal.count if is_real else 170 + 3 * goal.count
            most, patience = (longest, longest) if is_3d else (most, 160 if is_real else 45)
            self.poles += 1
            ranks, others = self.verdict_steps is not None, [b for b in bands if b is not band]
            reach = min((other.low * other.is_far for other in others), default=np.inf)
            tasks.append(Task(band, self.poles, most, patience, ranks, reach, self.adjoints))
        return tasks

    def _bands(self, only_real: bool) -> list[Band]:
        state, goal = self.state, self.state.goal
        if not state.evidence:
            return [opening(goal, is_3d=self.pencil.constraints.dimension == 3)]
        is_open = len(boxes := state.open_for_verdict()) > 0
        if is_open and state.steps < max(_VERDICT_EFFORT, self.effort):
            # The first eigenvalue may lie left of the axis, so overlap what was only just cleared.
            return cover(state, state.barely_cleared() if state.is_short else boxes, only_real)
        self.watch(state, True)
        left = self.effort - (state.steps - (self.verdict_steps or 0))
        if state.is_short:  # A list too short is worse than one unproven, so it gets more.
            is_allowed = left > -2 * self.effort or (not len(state.values) and left > -2000)
            return at_candidates(state, only_real) if is_allowed else []
        if left <= 0 or not len(boxes := state.open_for_list()):
            return []
        bands = cover(state, boxes, only_real)
        if _OVERRUN * sum(band.expected for band in bands) <= left:
            return bands
        # Too much to prove. Improve the list first, and then prove it from the top.
        if likely := at_candidates(state, only_real):
            return likely
        if goal.count > 1 and len(boxes := state.open_for_first()):
            bands = cover(state, boxes, only_real)
        return bands[:2]

    def claims(self) -> dict[str, object]:
        """The fields of `Spectrum` that say what has been ruled out."""
        state, goal, parts = self.state, self.state.goal, self.known.values.real
        band = goal.bounds.frequency
        # Copies of a value push the later ones down the list, but do not lie to its own right.
        complete_to, top = np.zeros(len(parts)), 0.0
        for rank in reversed(range(len(parts))):  # What holds for one edge holds right of it too.
            top = complete_to[rank] = state.complete_to(parts[rank], top, goal.copies and rank > 0)
        # Left of the last value, eigenvalues may have been found and dropped.
        lowest = parts.min(initial=np.inf) if goal.count else state.recorded_from
        edges = sorted({*parts, *(x for x in (0.0, goal.floor) if x > lowest)})
        whole, partial = parts[complete_to >= band], parts[complete_to < band]
        proven = (
            edge
            for edge in edges
            if edge in whole or (edge not in partial and not len(state.open_boxes(edge)))
        )
        return {
            "complete_to": complete_to,
            "band": band,
            "complete_from": float(next(proven, np.inf)),
            "floor": goal.floor,
            "factorisations": self.poles,
        }


def _verdict(state: SearchState, is_limited: bool) -> str:
    if state.first > 0:
        return f"unstable: λ = {state.values[state.values.real.argmax()]:.6g}"
    where, band = f"no eigenvalue has Re λ > {state.verdict_edge:.3g}", state.goal.bounds.frequency
    if len(boxes := state.open_for_verdict()):
        return f"undecided: {where} up to |Im λ| = {boxes.lowest:.3g}, short of {band:.3g}"
    return f"{where}, up to spectrum.max_frequency" if is_limited else f"{where}, at any frequency"
