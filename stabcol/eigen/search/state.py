"""What a search wants, what its runs have shown, and what they leave open. Not collective."""

from dataclasses import dataclass, field, replace

import numpy as np

from stabcol.core.arrays import Array
from stabcol.eigen.search.bounds import Bounds
from stabcol.eigen.search.boxes import TIE, Boxes, Choice
from stabcol.eigen.search.exclusion import SAME, Evidence

PROMISING = 1e-4  # a Ritz value with a smaller residual is worth a pole

type Between = tuple[float, float]  # two frequencies
_ALL = (-np.inf, np.inf)


@dataclass(frozen=True)
class Goal:
    count: int  # with 0, no eigenvalue is wanted unless one lies right of the floor
    bounds: Bounds  # of the region to search
    floor: float  # nothing left of this needs ranking
    copies: bool  # whether to look for each eigenvalue again
    hints: Array
    rate: float
    is_real: bool
    dimension: int  # how many eigenvalues there are


@dataclass(frozen=True)
class SearchState:
    goal: Goal
    values: Array  # converged
    evidence: tuple[Evidence, ...] = ()
    # The boxes that all runs but the last leave open, by region: a run in progress asks many times.
    _cache: dict[tuple[float, ...], Boxes] = field(default_factory=dict, repr=False)

    def adding(self, values: Array, *evidence: Evidence) -> "SearchState":
        """With these runs, and with `values` as all the eigenvalues now known."""
        return replace(self, values=values, evidence=(*self.evidence, *evidence), _cache={})

    def supposing(self, evidence: Evidence) -> "SearchState":
        """As it would be if a run ended here."""
        found = evidence.values[evidence.converged]
        if self.goal.is_real:
            found = found[found.imag > -SAME * self.goal.rate]
        again = (np.abs(found[:, None] - self.values) < SAME * self.goal.rate).any(axis=1)
        values = np.r_[self.values, found if self.goal.copies else found[~again]]
        return replace(self, values=values, evidence=(*self.evidence, evidence))

    @property
    def steps(self) -> int:
        return sum(one.steps for one in self.evidence)

    @property
    def has_all(self) -> bool:
        """Whether the pencil has no further eigenvalue."""
        conjugates = np.count_nonzero(self.values.imag > SAME * self.goal.rate) * self.goal.is_real
        return bool(len(self.values) + conjugates >= self.goal.dimension)

    @property
    def is_short(self) -> bool:
        """Whether fewer eigenvalues are known than wanted."""
        return len(self.values) < self.goal.count and not self.has_all

    @property
    def first(self) -> float:
        """The largest real part known."""
        return float(self.values.real.max(initial=-np.inf))

    @property
    def last(self) -> float:
        """The real part of the last eigenvalue wanted; −∞ while there are too few."""
        if not self.goal.count:
            return max(self.first, self.goal.floor)
        parts = np.sort(self.values.real)[::-1][: self.goal.count]
        return -np.inf if self.is_short else float(parts[-1])

    @property
    def recorded_from(self) -> float:
        """Eigenvalues left of this cannot enter the list, and are dropped."""
        return self.last - TIE * self.goal.rate

    def open_boxes(
        self,
        edge: float,
        between: Between = _ALL,
        *,
        copies: bool = False,
        some_of: Choice | None = None,
    ) -> Boxes:
        """Where right of the edge, at frequencies `between` these, an eigenvalue may be missing.

        `some_of` serves a run in progress, and never a plan or a claim: see `Boxes.left_by`.
        """
        goal, earlier = self.goal, self.evidence[:-1]
        key = (round(edge / goal.rate, 11), copies, len(earlier))
        if key not in self._cache:
            boxes = Boxes.right_of(edge, goal.bounds, goal.rate, signed=not goal.is_real)
            for one in reversed(earlier):
                boxes = boxes.left_by(one, copies=copies)
            self._cache[key] = boxes
        boxes = self._cache[key][: 0 if self.has_all else None]
        for one in self.evidence[-1:]:
            chosen = some_of and (lambda fine: some_of(fine.between(*between)))
            boxes = boxes.between(*between).left_by(one, copies=copies, some_of=chosen)
        return boxes.between(*between)

    @property
    def verdict_edge(self) -> float:
        """Once nothing is missing right of this, the verdict is known."""
        return max(0.0, self.first, self.goal.floor) if self.goal.count else self.last

    def open_for_verdict(self, between: Between = _ALL, some_of: Choice | None = None) -> Boxes:
        return self.open_boxes(self.verdict_edge, between, some_of=some_of)

    def barely_cleared(self) -> Boxes:
        """The boxes open for the verdict, had each run near the axis stopped a little sooner."""
        shorter = tuple(
            replace(one, caution=1.6) if one.pole.real <= self.goal.rate else one
            for one in self.evidence
        )
        return SearchState(self.goal, self.values, shorter).open_for_verdict()

    def open_for_first(self) -> Boxes:
        """Where an eigenvalue may lie right of the first."""
        return self.open_boxes(max(self.first, self.goal.floor))

    def open_for_list(self, between: Between = _ALL, some_of: Choice | None = None) -> Boxes:
        """Where one may lie right of the last wanted, once there are enough."""
        edge = max(self.last, self.goal.floor)
        return self.open_boxes(edge, between, copies=self.goal.copies, some_of=some_of)

    def complete_to(self, edge: float, known: float, copies: bool) -> float:
        """The |Im λ| up to which every eigenvalue right of the edge is listed, at least `known`."""
        band = self.goal.bounds.frequency
        if known >= band:
            return band
        return min(max(self.open_boxes(edge, copies=copies).lowest, known), band)
