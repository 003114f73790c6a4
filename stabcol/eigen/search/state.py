"""What a search wants, what its runs have shown, and what is still in doubt. All is local."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stabcol.core.arrays import Array
from stabcol.eigen.search.exclusion import SAME, TIE, Boxes, Evidence

PROMISING = 1e-4  # a Ritz value with a smaller residual widens the band, and is worth a pole
SLACK = 1.2  # times the steps that clear the axis: these mostly clear a little left of it too
_FARTHEST = 2  # times the band: no claim goes beyond this frequency


@dataclass(frozen=True)
class Goal:
    count: int
    band: float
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
    # The doubts that the first few runs leave, by region: a run in progress asks many times.
    _memory: dict[tuple[float, ...], Boxes] = field(default_factory=dict, repr=False)

    def adding(self, values: Array, *evidence: Evidence) -> "SearchState":
        """With these as all the values now known."""
        return SearchState(self.goal, values, (*self.evidence, *evidence))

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
        conjugates = np.count_nonzero(self.values.imag > SAME * self.goal.rate) * self.goal.is_real
        return bool(len(self.values) + conjugates >= self.goal.dimension)

    @property
    def is_short(self) -> bool:
        return len(self.values) < self.goal.count and not self.has_all

    @property
    def first(self) -> float:
        return float(self.values.real.max(initial=-np.inf))

    @property
    def last(self) -> float:
        """The real part of the last eigenvalue wanted; −∞ while there are too few."""
        parts = np.sort(self.values.real)[::-1][: self.goal.count]
        return -np.inf if self.is_short else float(parts[-1])

    @property
    def kept_from(self) -> float:
        return self.last - TIE * self.goal.rate

    @cached_property
    def list_band(self) -> float:
        """Half the band, widened to well beyond any eigenvalue that may enter the list."""
        likely = [self.values, *(one.values[one.residuals < PROMISING] for one in self.evidence)]
        values = np.concatenate(likely)
        edge = self.last if not self.is_short else values.real.max(initial=0)
        wanted = values[values.real >= max(edge, self.goal.floor)]
        return max(self.goal.band / 2, 1.5 * float(np.abs(wanted.imag).max(initial=0)))

    @property
    def band(self) -> float:
        return max(self.goal.band, self.list_band)

    def doubts(
        self,
        edge: float,
        band: float,
        *,
        copies: bool = False,
        between: tuple[float, float] = (-np.inf, np.inf),
    ) -> Boxes:
        """Where right of the edge, at frequencies `between` these, an eigenvalue may be missing."""
        goal, earlier = self.goal, self.evidence[:-1]
        key = (
            round(edge / goal.rate, 9),
            round(band / goal.rate, 3),
            copies,
            *between,
            len(earlier),
        )
        if key not in self._memory:
            boxes = Boxes.right_of(edge, band, goal.rate, signed=not goal.is_real)
            boxes = boxes[(boxes.ends.imag > between[0]) & (boxes.starts.imag < between[1])]
            for one in earlier:
                boxes = boxes.left_by(one, copies=copies)
            self._memory[key] = boxes
        boxes = self._memory[key][: 0 if self.has_all else None]
        return boxes.left_by(self.evidence[-1], copies=copies) if self.evidence else boxes

    @property
    def verdict_edge(self) -> float:
        return max(0.0, self.first, self.goal.floor)

    def verdict_doubts(self, between: tuple[float, float] = (-np.inf, np.inf)) -> Boxes:
        return self.doubts(self.verdict_edge, self.band, between=between)

    def narrow_doubts(self) -> Boxes:
        """The verdict's doubts, had each run stopped a little sooner."""
        steps = [max(1, int(one.steps / SLACK**2)) for one in self.evidence]
        pairs = zip(self.evidence, steps, strict=True)
        shorter = [replace(one, hessenberg=one.hessenberg[: k + 1, :k]) for one, k in pairs]
        return SearchState(self.goal, self.values, tuple(shorter)).verdict_doubts()

    def first_doubts(self, between: tuple[float, float] = (-np.inf, np.inf)) -> Boxes:
        return self.doubts(max(self.first, self.goal.floor), self.band, between=between)

    def ranking_doubts(self, between: tuple[float, float] = (-np.inf, np.inf)) -> Boxes:
        """Once there are enough values."""
        goal, edge = self.goal, max(self.last, self.goal.floor)
        if goal.count == 1:
            return self.first_doubts(between)
        # Further unstable modes are sought over the whole band, like the first.
        boxes = self.doubts(max(edge, min(self.first, 0)), self.band, between=between)
        return boxes + self.doubts(edge, self.list_band, copies=goal.copies, between=between)

    def complete_to(self, edge: float, known: float, copies: bool) -> float:
        """The |Im λ| up to which every eigenvalue right of the edge is listed, at least `known`."""
        goal, farthest = self.goal, _FARTHEST * self.band
        boxes = Boxes.right_of(edge, farthest, goal.rate, signed=not goal.is_real)
        boxes = boxes[np.maximum(boxes.ends.imag, -boxes.starts.imag) > known]
        for one in () if self.has_all else self.evidence:
            boxes = boxes.left_by(one, copies=copies)
        return farthest if self.has_all else min(max(boxes.lowest, known), farthest)
