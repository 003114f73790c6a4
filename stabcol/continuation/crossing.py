"""Where a branch of steady flows loses stability or ends, as one parameter p varies.

It solves Re λ(p) = 0 for the first mode to cross. A search for the rightmost eigenvalue is costly,
and its real part has kinks, so searches only offer modes. The secant method follows one of them to
the axis, and a last, whole search confirms that no other has crossed first.

Where a real eigenvalue of Newton's own Jacobian is zero, the branch may turn or end. So such a mode
is approached from one side, and each step stops short of the zero by the secant's likely error.

The flows and eigenvalues come from a `Solves`, so this file holds no linear algebra.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np

from stabcol.core.errors import InputError, SolverError

HOPF, PITCHFORK, IMPERFECT, FOLD = "Hopf", "pitchfork", "imperfect pitchfork", "fold"

# All of these are relative to the parameter.
TOLERANCE = 1e-6
_PROBE = 0.02
_LONGEST_STEP = 0.2
_DIFFERENCE = 1e-3  # for dλ/dparameter
_PERFECT = 1e-3  # a pitchfork with a narrower gap is not called imperfect
_WIDEST_GAP = 0.05  # unstructured meshes of a symmetric expansion leave 0.01 to 0.02
_NOTABLE_GAP = 0.15
_GAP_AT_A_FOLD = 8e-3  # at a plain fold, `_ending` would measure 1.7e-2
_MOST_STEPS = 40

CANDIDATES = 3  # of a stable flow's modes are tried
_REACH = 0.5  # a stable mode is followed if it seems this near the axis, relative to the parameter
_MOST_SEARCHES = 14


@dataclass(frozen=True)
class Axis:
    """The parameter that varies."""

    name: str
    rises: bool  # whether instability is known to come with larger values, as for 1/ν
    least_unit: float = 0.0

    def unit(self, parameter: float) -> float:
        """What steps and errors are relative to."""
        return max(abs(parameter), self.least_unit)

    def label(self, parameter: float) -> str:
        return f"{self.name} = {parameter:.6g}"


@dataclass(frozen=True)
class TrackedMode:
    """One eigenvalue of the steady flow at one value of the parameter."""

    parameter: float
    value: complex
    steady: Any = None  # whatever the solves need to go on from this flow,
    mode: Any = None  # and from this mode
    singular: bool = False  # whether Newton's Jacobian is singular where this mode is neutral
    noise: float = 0.0  # another solve may find a Re λ that differs by this much

    @property
    def growth(self) -> float:
        return self.value.real


@dataclass(frozen=True)
class Crossing:
    """A bifurcation: HOPF, PITCHFORK, IMPERFECT or FOLD."""

    point: TrackedMode
    kind: str
    error: float  # relative
    side: int  # +1 if the instability, or the branch's absence, lies at larger values; else −1
    slope: complex | None = None  # dλ/dparameter


class BranchEndsError(Exception):
    """No steady flow was found on this `side` of the `last` point, whose λ is out of date."""

    def __init__(self, last: TrackedMode, side: int) -> None:
        self.last, self.side = last, side


class NoCrossingError(SolverError):
    """Every search found the flow stable, and no mode near the axis."""


class Solves(Protocol):
    """`search` and `follow` reach their flow along the branch from `near`, or say that it ends."""

    def search(
        self, parameter: float, near: TrackedMode | None, *, rough: bool = False
    ) -> list[TrackedMode]:
        """The rightmost eigenvalues. With no `near`, the flow may be one beside `parameter`.

        A `rough` search may miss some, to be quick.
        """

    def follow(self, parameter: float, guess: complex, near: TrackedMode) -> TrackedMode | None:
        """The eigenvalue with a mode like that of `near`, if there is one near the guess."""

    def fold(self, end: BranchEndsError) -> TrackedMode | None:
        """The fold at which the branch ends, if it is one."""

    def confirm(self, point: TrackedMode, enough: float) -> list[TrackedMode]:
        """The whole search, at this point's own flow. It may stop at a Re λ above `enough`."""


def slope(a: TrackedMode, b: TrackedMode) -> complex:
    """dλ/dp, by the secant."""
    return (b.value - a.value) / (b.parameter - a.parameter)


@dataclass(frozen=True)
class Approach:
    """Follows one mode to Re λ = 0, keeping the parameter `within` these limits."""

    solves: Solves
    axis: Axis
    within: tuple[float, float] = (-np.inf, np.inf)
    near_misses: list[TrackedMode] = field(default_factory=list)  # too blunt for a pitchfork

    def __call__(
        self, start: TrackedMode, toward: int, *, may_turn: bool, reach: float = np.inf
    ) -> Crossing | None:
        """From `start`, `toward` larger (+1) or smaller (−1) values, or back if it `may_turn`.

        None if the mode turns away from the axis, or seems further from it than `reach`.
        """
        try:
            return self._secant(start, toward, may_turn, reach)
        except BranchEndsError as end:
            if start.singular and (found := self._ending(start, end)):
                return found
            raise

    def _secant(
        self, best: TrackedMode, toward: int, may_turn: bool, reach: float
    ) -> Crossing | None:
        other, across, steepest = None, None, 0.0
        step = toward * _PROBE * self.axis.unit(best.parameter)
        for _ in range(_MOST_STEPS):
            if (new := self._follow(best.parameter + step, best, other)) is None:
                return None
            closer = abs(new.growth) < abs(best.growth)
            if (new.growth < 0) != (best.growth < 0):
                best, other = (new, best) if closer and not best.singular else (best, new)
                across = None if best.singular else other
            elif other is None and may_turn and not closer:
                other, toward = new, -toward
            else:
                if other and not closer and not across and abs(best.growth) < abs(other.growth):
                    found = self._near_miss([other, best, new]) if best.singular else None
                    if found or best.growth < 0:
                        return found
                best, other = new, best

            unit, rise = self.axis.unit(best.parameter), slope(best, other).real
            step, steepest = -best.growth / rise if rise else np.inf, max(steepest, abs(rise))
            if abs(step) < TOLERANCE * unit:
                return self._neutral(best, other, abs(step) / unit)
            if across:
                width = across.parameter - best.parameter
                step = step if 0 < step / width < 1 else width / 2
            elif abs(step) > reach * unit:
                return None
            elif best.singular and (step * toward > 0 or best.growth * other.growth < 0):
                step *= 1 - min(0.1, abs(other.parameter - best.parameter) / unit)
                step = np.sign(step) * min(abs(step), 3 * abs(best.growth) / steepest)
            elif step * toward < 0:
                if best.growth < 0:
                    return None
                step = toward * np.inf
            step = float(np.clip(step, -_LONGEST_STEP * unit, _LONGEST_STEP * unit))
        return None

    def _follow(
        self, aim: float, near: TrackedMode, other: TrackedMode | None = None
    ) -> TrackedMode | None:
        """As far towards `aim` as the mode can be recognised."""
        step = float(np.clip(aim, *self.within)) - near.parameter
        for _ in range(4 if step else 0):
            guess = near.value + (slope(near, other) * step if other else 0)
            if found := self.solves.follow(near.parameter + step, guess, near):
                return found
            step /= 3
        return None

    def _neutral(self, best: TrackedMode, other: TrackedMode, error: float) -> Crossing:
        """The crossing at `best`, with dλ/dp from a difference of a fitting width."""
        unit, width = self.axis.unit(best.parameter), other.parameter - best.parameter
        # Very near a pitchfork, the mesh's slightest asymmetry bends λ.
        if not (0.3 * _DIFFERENCE if best.singular else 0) < abs(width) / unit < 3 * _DIFFERENCE:
            step = np.sign(width * best.growth * (other.growth - best.growth) or width)
            aim = best.parameter + step * _DIFFERENCE * unit
            other = self._follow(aim, best, other) or other
        rise = slope(best, other)
        kind = HOPF if best.value.imag else PITCHFORK
        return Crossing(best, kind, error, int(np.sign(rise.real)), rise)

    def _near_miss(self, points: list[TrackedMode]) -> Crossing | None:
        """An imperfect pitchfork, if |λ| has a sharp minimum between these three points."""
        for _ in range(2):
            points = sorted(points, key=lambda one: abs(one.growth))[:3]
            offsets = [one.parameter - points[0].parameter for one in points]
            a, b, _ = np.polyfit(offsets, [abs(one.growth) for one in points], 2)
            if a > 0 and 1e-3 * np.ptp(offsets) < abs(b / (2 * a)) < np.ptp(offsets):
                new = self._follow(points[0].parameter - b / (2 * a), points[0])
                points += [new] if new else []
        peak = min(points, key=lambda one: abs(one.growth))
        unit, gap = self.axis.unit(peak.parameter), 0.0
        for side in (-1, 1):
            far = self._follow(peak.parameter + side * _NOTABLE_GAP * unit, peak)
            if far is None or not far.growth / peak.growth > 1:
                return None
            gap = max(gap, abs(peak.growth / slope(peak, far).real) / unit)
        if gap > _WIDEST_GAP:
            self.near_misses.extend([peak] if gap < _NOTABLE_GAP else [])
            return None
        return Crossing(peak, PITCHFORK if gap < _PERFECT else IMPERFECT, gap, 1)

    def _ending(self, start: TrackedMode, end: BranchEndsError) -> Crossing | None:
        """A pitchfork, if λ runs straight to zero where the branch ends; at a fold it curves."""
        last = end.last.parameter
        unit = self.axis.unit(last)
        try:
            far = self._follow(last - 0.03 * end.side * unit, start)
            near = far and self._follow(last - 0.01 * end.side * unit, far)
        except BranchEndsError:
            return None
        if not far or not near:
            return None
        rise = slope(far, near)
        gap = abs(near.parameter - near.growth / rise.real - last) / unit
        if gap > _GAP_AT_A_FOLD:
            return None
        if (point := self.solves.follow(last, 0j, end.last)) is None:
            raise SolverError(f"The critical mode was lost at {self.axis.label(last)}.")
        kind = PITCHFORK if gap < _PERFECT else IMPERFECT
        return Crossing(point, kind, max(gap, _PERFECT), int(np.sign(rise.real)), rise)


def crossing(given: Sequence[float], solves: Solves, axis: Axis) -> tuple[Crossing, list[str]]:
    """From one guess, or two values as a bracket, with warnings. The last solve confirms it."""
    search = _CrossingSearch(given, solves, axis)
    return search.run(), search.warnings


class _CrossingSearch:
    """Chooses which mode to follow next, until a whole search agrees with the crossing found."""

    def __init__(self, given: Sequence[float], solves: Solves, axis: Axis) -> None:
        self.solves, self.axis = solves, axis
        self.first = solves.search(given[0], None, rough=len(given) == 1)
        start = self.first[0]
        self.bracket = list(given) if len(given) == 2 and start.parameter == given[0] else []
        low, high = sorted(self.bracket) or (-np.inf, np.inf)
        self.approach = Approach(solves, axis, (low, high))
        self.stable: TrackedMode | None = None  # the last search that found the flow stable
        self.outward = -1 if start.parameter < 0 else 1
        self.fronts = {self.outward: start} | ({} if axis.rises else {-self.outward: start})
        self.tried, self.refusals = [start.parameter], ""

    @property
    def warnings(self) -> list[str]:
        return [
            f"At {self.axis.label(peak.parameter)} a real eigenvalue comes to {peak.growth:.2g} "
            "and turns back, as at an imperfect pitchfork. A finer or symmetric mesh may cross."
            for peak in self.approach.near_misses[:1]
        ]

    def run(self) -> Crossing:
        attempt: Callable[[], Crossing] = (
            self._in_bracket if self.bracket else partial(self._from, self.first)
        )
        for _ in range(_MOST_SEARCHES):
            try:
                found = attempt()
            except BranchEndsError as end:
                # If the branch is known beyond this end, a long step has left it.
                beyond = self.stable and (self.stable.parameter - end.last.parameter) * end.side > 0
                if beyond or (self.axis.rises and end.side < 0):  # Stokes flow lies below.
                    attempt = partial(self._after_leap, end, self.stable if beyond else None)
                    continue
                if (fold := self.solves.fold(end)) is None:
                    attempt = partial(self._before, end)
                    continue
                found = Crossing(fold, FOLD, TOLERANCE, end.side)
            point = found.point
            drift = abs((found.slope or 0).real) * self.axis.unit(point.parameter) * TOLERANCE
            noise = 2 * point.noise + 5 * drift
            leader = self.solves.confirm(point, enough := max(point.growth, 0) + noise)[0]
            if leader.growth < point.growth - noise:
                raise SolverError(
                    f"At {self.axis.label(point.parameter)} the mode that was followed has λ = "
                    f"{point.value:.4g}, but the search finds {leader.value:.4g} rightmost. Remove "
                    "spectrum.max_frequency and spectrum.near, or else raise spectrum.effort."
                )
            if leader.growth <= enough:
                return found
            if found.kind == FOLD and not self.stable:
                raise SolverError(
                    f"The branch of steady flows ends in a fold at "
                    f"{self.axis.label(point.parameter)}, and is unstable there too, with λ = "
                    f"{leader.value:.4g}. Give a guess on another branch."
                )
            attempt = partial(self._from_unstable, leader, -found.side)
        raise SolverError(
            f"No crossing was confirmed in {_MOST_SEARCHES} searches, as each found another mode "
            "or branch. Give a guess, at which the flow is stable."
        )

    def _in_bracket(self) -> Crossing:
        start, far = self.first[0], self.bracket[1]
        toward = int(np.sign(far - start.parameter))
        self.stable = start if start.growth < 0 else None
        try:
            second = self.solves.search(far, start)
        except BranchEndsError:
            if self.stable:
                raise
            return self._from_unstable(start, toward)
        if (start.growth < 0) != (second[0].growth < 0):
            self.stable = self.stable or second[0]
            return self._from_unstable(max(start, second[0], key=lambda one: one.growth))
        for points, inward in ((self.first, toward), (second, -toward)) if self.stable else ():
            for point in points[:CANDIDATES]:  # An imperfect pitchfork may lie between.
                if point.singular and (found := self.approach(point, inward, may_turn=False)):
                    return found
        raise InputError(
            f"The flow is {'stable' if self.stable else 'unstable'} at both "
            f"{self.axis.label(start.parameter)} and {far:.6g}. Widen the bracket, or give one "
            "value as a guess."
        )

    def _after_leap(self, end: BranchEndsError, stable: TrackedMode | None) -> Crossing:
        """A long step landed on another branch, so begin again just past that one's end."""
        short = end.last.parameter + 0.02 * end.side * self.axis.unit(end.last.parameter)
        points = self.solves.search(short, stable)
        self.fronts = dict.fromkeys(self.fronts, points[0])
        return self._from(points)

    def _before(self, end: BranchEndsError) -> Crossing:
        """The flow may have lost stability before Newton's method lost the flow."""
        leader = self.solves.search(end.last.parameter, end.last)[0]
        if leader.growth > 0 and self.stable:
            return self._from_unstable(leader)
        raise SolverError(
            f"The branch of steady flows could not be followed past "
            f"{self.axis.label(leader.parameter)}, where the rightmost λ is {leader.value:.4g}, "
            "and no fold was found there. Refine the mesh."
        )

    def _from(self, points: list[TrackedMode]) -> Crossing:
        """From a search's modes, and from further searches if none of them is near the axis."""
        while points[0].growth < 0:
            self.stable = points[0]
            for point in points[:CANDIDATES]:
                if found := self._from_stable(point):
                    return found
            points = self._further()
        return self._from_unstable(points[0], -1 if self.axis.rises else 0)

    def _from_stable(self, point: TrackedMode) -> Crossing | None:
        may_turn = point.singular or not self.axis.rises
        try:
            return self.approach(point, self.outward, may_turn=may_turn, reach=_REACH)
        except InputError:  # The config makes no sense that far away.
            return None

    def _from_unstable(self, point: TrackedMode, toward: int = 0) -> Crossing:
        if self.stable:
            toward = int(np.sign(self.stable.parameter - point.parameter)) or toward
        if found := self.approach(point, toward or -self.outward, may_turn=not toward):
            return found
        raise SolverError(
            f"The mode with λ = {point.value:.4g} at {self.axis.label(point.parameter)} was "
            "followed without becoming neutral. Give a guess at which the flow is stable."
        )

    def _further(self) -> list[TrackedMode]:
        """A search further away, on each side in turn if instability may lie on either."""
        while self.fronts and len(self.tried) < _MOST_SEARCHES:
            side = next(iter(self.fronts))
            front = self.stable = self.fronts.pop(side)
            share = 0.5 if side * front.parameter > 0 and len(self.tried) > 1 else 0.3
            aim = front.parameter + side * share * self.axis.unit(front.parameter)
            try:
                points = self.solves.search(aim, front)
            except InputError as error:
                self.refusals += f" Further, {error}"
                continue
            self.tried.append(aim)
            self.fronts[side] = points[0]
            return points
        if (points := self.solves.confirm(self.first[0], 0))[0].growth > 0:  # The first was rough.
            self.stable = None
            return points
        advice = "a lower viscosity" if self.axis.rises else "another value"
        raise NoCrossingError(
            f"The flow is stable at all {len(self.tried)} values tried, from "
            f"{self.axis.label(min(self.tried))} to {max(self.tried):.6g}. Give {advice} as the "
            f"guess.{self.refusals} {' '.join(self.warnings)}".strip()
        )
