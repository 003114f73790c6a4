"""The work done with one factorisation of s − L: Arnoldi runs on a band, and adjoint modes.

A run goes on until its band is cleared, and for as long after as more steps are cheaper than
another pole. Collective on a group of ranks; its first rank decides when to stop.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stabcol.core.arrays import Array
from stabcol.eigen.arnoldi import Arnoldi
from stabcol.eigen.pencil import Pencil
from stabcol.eigen.search.boxes import Boxes
from stabcol.eigen.search.exclusion import SAME, Evidence
from stabcol.eigen.search.poles import Band
from stabcol.eigen.search.state import SearchState
from stabcol.eigen.spectrum import Pairs, PressureField, gathered
from stabcol.flow.saddle import SaddleSolver

_FACTORISATION = {2: 30, 3: 80}  # its cost in steps, by the mesh's dimension
_COMPLEX = {2: 2, 3: 8}  # how much more a complex one costs

_MOST_COPIES = 12  # runs with one factorisation, each for a further copy of some eigenvalue
_SLACK = 5  # steps past a cleared band, at least: a second pole for it would cost far more
_CONVERGING = 1e-6  # a Ritz value with a smaller residual is worth waiting for

type Watch = Callable[[SearchState, bool], None]
type Forecast = Callable[[], float | None]


@dataclass(frozen=True)
class Pole:
    """The shift s, with the factors of F + sQ."""

    pencil: Pencil
    solver: SaddleSolver
    value: complex
    pressure_field: PressureField

    @classmethod
    def at(cls, pencil: Pencil, value: complex, pressure_field: PressureField) -> "Pole":
        value = value if value.imag else value.real  # A real pole keeps the arithmetic real.
        return cls(pencil, pencil.factorised(value, many_solves=True), value, pressure_field)

    def run(
        self,
        known: Pairs,
        seed: int,
        most: int,
        is_done: Callable[[Evidence], bool],
        remaining: Forecast = lambda: None,
    ) -> tuple[Arnoldi, Evidence]:
        """Up to `most` steps from a random start, with the known modes deflated.

        `remaining` may forecast the further steps, each time that the run is not done.
        """
        pencil, is_real = self.pencil, not self.solver.is_complex
        start = pencil.random(1, seed)[0] if is_real else [1, 1j] @ pencil.random(2, seed)
        most = min(most, pencil.constraints.solenoidal_dimension + 1)
        basis = known.basis(pencil, real=is_real)
        arnoldi = Arnoldi(pencil, self.solver, self.value, start, most, basis)
        return arnoldi, self._extended(arnoldi, is_done, remaining)

    def _extended(
        self,
        arnoldi: Arnoldi,
        is_done: Callable[[Evidence], bool],
        remaining: Forecast = lambda: None,
    ) -> Evidence:
        comm, interval = self.pencil.comm, 12
        while interval and not arnoldi.exhausted and arnoldi.steps < arnoldi.most:
            evidence = arnoldi.extend(interval)
            if comm.rank == 0:
                interval = 0 if is_done(evidence) else _interval(evidence, remaining())
            interval = comm.bcast(interval)
        return evidence

    def pairs(self, arnoldi: Arnoldi, evidence: Evidence, chosen: Array) -> Pairs:
        """The eigenpairs of the chosen Ritz values, and any deflated ones that equal them."""
        if not chosen.any():
            return Pairs()
        basis, near = (
            np.vstack([arnoldi.deflated, arnoldi.subspace(chosen)]),
            evidence.values[chosen],
        )
        return Pairs.within(self.pencil, self.solver, self.value, basis, near, self.pressure_field)

    def with_adjoints(self, pairs: Pairs, wanted: Array, steps: int) -> Pairs:
        """By a transposed run, if that is cheaper than a factorisation at each wanted value.

        `steps` is what those values took to converge.
        """
        pencil, values = self.pencil, pairs.values
        dimension, is_real = pencil.constraints.dimension, not self.solver.is_complex
        # One run cannot tell the adjoints of a repeated eigenvalue apart.
        wanted = wanted & ((np.abs(values[:, None] - values) < 10 * SAME * pencil.rate).sum(1) == 1)
        targets = values[wanted]
        costs = np.where(is_real & (targets.imag != 0), _COMPLEX[dimension], 1)
        if not pencil.comm.bcast(_FACTORISATION[dimension] * costs.sum() > steps):
            return pairs

        def matches(evidence: Evidence) -> Array:
            distances = np.abs(targets[:, None] - evidence.values)
            nearest = distances.argmin(axis=1)
            good = evidence.converged[nearest] & (distances.min(axis=1) < SAME * pencil.rate)
            return np.where(good, nearest, -1)

        start = pairs.basis(pencil, real=False)[wanted].sum(axis=0).conj() * pencil.weights
        start = start.real + start.imag if is_real else start.astype(complex)
        most = min(steps + steps // 3 + 6, pencil.constraints.solenoidal_dimension)
        arnoldi = Arnoldi(pencil, self.solver, self.value, start, most, transpose=True)
        found = matches(self._extended(arnoldi, lambda evidence: all(matches(evidence) >= 0)))
        found, items = pencil.comm.bcast(found), list(pairs.items)
        indices = np.flatnonzero(wanted)[found >= 0]
        for index, adjoint in zip(indices, arnoldi.vectors(found[found >= 0]), strict=True):
            whole = gathered(pencil, adjoint)
            if not values[index].imag:
                whole = (whole / np.sign(whole[np.abs(whole).argmax()])).real
            items[index] = replace(items[index], adjoint=whole)
        return Pairs(tuple(items))

    def destroy(self) -> None:
        self.solver.destroy()


def _interval(evidence: Evidence, remaining: float | None) -> int:
    """The steps until a run is judged again, which balance that cost against overshooting."""
    steps = evidence.steps
    cost = (10_000 + 2 * steps**2) / evidence.size  # of judging, in steps
    if remaining is None:
        return int(np.clip(np.sqrt(cost * steps), 2, 5 + steps / 10))
    least = np.clip(np.sqrt(cost * steps / 5), 2, 5 + steps / 10)
    return int(np.clip(0.7 * remaining, least, 5 + steps / 5))


@dataclass(frozen=True)
class Task:
    """One pole's share of a round."""

    band: Band
    seed: int
    most: int  # steps in one run
    patience: int  # further steps that are cheaper than leaving the work to another pole
    ranks: bool  # whether the verdict is past
    # No other pole of its round works this near the origin, so it may go on beyond its band.
    reach: float
    adjoints: int  # how many of the rightmost eigenvalues need one


def search_band(
    pole: Pole,
    task: Task,
    state: SearchState,
    known: Pairs,
    watch: Watch,
) -> tuple[Pairs, list[Evidence]]:
    """The eigenpairs known afterwards, and each run's evidence.

    `watch` sees the state as it grows, and whether its verdict is settled.
    """
    comm, goal, runs = pole.pencil.comm, state.goal, []
    before, slowest = known.values, 0
    for copy in range(_MOST_COPIES):
        judge = _Judge(task, state, watch)
        seed = _MOST_COPIES * task.seed + copy
        arnoldi, evidence = pole.run(known, seed, task.most, judge, judge.remaining)
        evidence = replace(evidence, recorded_from=state.supposing(evidence).recorded_from)
        joined = known.joined(
            pole.pairs(arnoldi, evidence, comm.bcast(evidence.recorded)), goal.rate
        )
        del arnoldi  # Its basis is as large as the factors.
        if is_new := len(joined) > len(known):
            evidence = replace(evidence, first_found=evidence.values[evidence.recorded])
        runs.append(evidence)
        state, slowest = state.adding(joined.values, evidence), max(slowest, judge.converged_at)
        known = joined.right_of(state.recorded_from)
        goes_on = is_new and goal.copies and not (state.has_all or state.is_short)
        if not comm.bcast(goes_on and state.first >= goal.floor and judge.is_ranked):
            break
    own = (np.abs(known.values[:, None] - before) > SAME * goal.rate).all(axis=1)
    wanted = own & (np.arange(len(known)) < task.adjoints)
    return pole.with_adjoints(known, wanted, comm.bcast(slowest)), runs


class _Judge:
    """Says when a run has done its task, and all else that comes cheaply."""

    def __init__(self, task: Task, state: SearchState, watch: Watch) -> None:
        self._task, self._state, self._watch = task, state, watch
        self._own = (-np.inf if task.band.is_far else task.band.low, task.band.high)
        self._cleared_at, self._leading, self._has_verdict = 0, 0, task.ranks
        self.converged_at = 0  # the step by which the values that need adjoints had converged
        self.is_ranked = False
        self._remaining: float | None = None

    def remaining(self) -> float | None:
        """The further steps that the work in hand should take, where there is a forecast."""
        return self._remaining

    def __call__(self, evidence: Evidence) -> bool:
        task, state = self._task, self._state.supposing(evidence)
        self._remaining = None
        self._note_convergence(state, evidence)
        self._watch(state, False)
        if not self._has_verdict:
            if len(own := state.open_for_verdict(self._own, self._in_sight)):
                return self._gives_up(own, evidence)
            self._cleared_at = self._cleared_at or evidence.steps
            if not task.reach:
                return not self._is_worth_ranking(state, evidence)
            if len(inner := state.open_for_verdict(some_of=self._in_reach)):
                # A short run's forecasts are poor, and going on costs less than a new pole.
                is_young = evidence.steps < 1.5 * _FACTORISATION[2]
                is_cheap = is_young or self._is_near(inner, evidence)
                return not (is_cheap or self._is_worth_ranking(state, evidence))
            if task.reach == np.inf or not len(state.open_for_verdict(some_of=lambda all_: all_)):
                self._has_verdict = True
                self._watch(state, True)
        if state.is_short:
            return task.band.is_far
        if len(own := state.open_for_list(self._own, self._in_sight)):
            return self._gives_up(own, evidence)
        self.is_ranked = True
        if not task.reach:
            return True
        return not self._is_near(state.open_for_list(some_of=self._in_reach), evidence)

    def _note_convergence(self, state: SearchState, evidence: Evidence) -> None:
        edges = np.sort(state.values.real)[::-1][: self._task.adjoints]
        leading = evidence.converged & (evidence.values.real >= edges.min(initial=np.inf))
        if leading.sum() != self._leading:
            self._leading, self.converged_at = leading.sum(), evidence.steps

    def _in_reach(self, boxes: Boxes) -> Boxes:
        """Those that no other pole of this round will see to."""
        return boxes[~boxes.beyond(self._task.reach)]

    def _in_sight(self, boxes: Boxes) -> Boxes:
        """A pole close to the edge is slow to clear what lies far to its right."""
        band = self._task.band
        if band.is_far:
            return boxes[boxes.beyond(band.low)]
        edge = band.pole.real
        return boxes[(boxes.ends.real <= edge + 6 * band.ahead) | (boxes.starts.real <= edge)]

    def _gives_up(self, own: Boxes, evidence: Evidence) -> bool:
        """Whether a far run has met modes, and should leave them to other poles."""
        band, own = self._task.band, own.thinned()
        steps = evidence.steps_to_exclude(own.points)
        self._remaining = steps.max() - evidence.steps
        if not band.is_far or evidence.steps < band.expected:
            return False
        outer = steps[own.beyond(2 * band.ahead)]
        is_worth_waiting = len(outer) and outer.max() <= self._task.most
        return not is_worth_waiting and steps.max() > evidence.steps + _FACTORISATION[2]

    def _is_near(self, boxes: Boxes, evidence: Evidence) -> bool:
        """Whether there are boxes, and this run will soon clear them."""
        if not len(boxes):
            return False
        steps = evidence.steps_to_exclude(boxes.thinned().points).max()
        if is_near := steps <= min(evidence.steps + self._task.patience, 1.3 * self._task.most):
            self._remaining = steps - evidence.steps
        return is_near

    def _is_worth_ranking(self, state: SearchState, evidence: Evidence) -> bool:
        """Once the band is cleared for the verdict: ranking it now may save a factorisation."""
        # The first eigenvalue may lie a little left of the axis. Clearing that far takes more
        # steps, the more so the longer the time that this band has needed.
        time = self._cleared_at * state.goal.rate / self._task.band.ahead
        slack = self._cleared_at * (1 + min(0.3, time / 500)) + _SLACK - evidence.steps
        if self._task.band.is_far and self._state.is_short:
            return self._goes_on(slack)
        goal, values = state.goal, evidence.values[~evidence.converged]
        listable = (values.imag >= self._own[0]) & (values.imag <= self._own[1])
        listable &= values.real > max(state.last, goal.floor)
        converging = (evidence.residuals[~evidence.converged][listable] < _CONVERGING).any()
        if converging and evidence.steps < self._cleared_at + self._task.patience:
            return True
        if not state.is_short:
            boxes = state.open_for_list(self._own, self._in_sight)
            self.is_ranked = not len(boxes)
            return self._is_near(boxes, evidence)
        return self._goes_on(slack)

    def _goes_on(self, steps: float) -> bool:
        self._remaining = steps
        return steps > 0
