"""Where the next runs put their poles (docs/search.md). This only steers; nothing is collective.

A step with the pole s can apply the Cayley transform (s̄ + L)(s − L)⁻¹. Near a point at a height b
from the pole and a to its left, that damps modes as the linearised flow does in the time
2a/(a² + b²). The earlier runs show how much time each open box needs before it is cleared.
"""

from dataclasses import dataclass

import numpy as np

from stabcol.core.arrays import Array
from stabcol.eigen.search.boxes import Boxes
from stabcol.eigen.search.exclusion import Evidence
from stabcol.eigen.search.state import PROMISING, Goal, SearchState

STEPS = 110  # that a band is cut for: fewer waste factorisations, and more orthogonalisation
_REAL_STEPS = 100  # the most that one real pole for all the boxes is expected to take
_FACTORISATION = 30  # its cost in steps
_COMPLEX_COST = 1.7  # against real arithmetic
_REAL_BOUND = 1.45  # how many more steps a real start takes to pass its bound
_MOST_BANDS = 16  # in one round
_FAR_REACH = 200  # times a pole's distance from the origin: as far as it clears in some 80 steps
_FAR_LOW = 1 / 3  # and as near
_FAR_STEPS = 60


@dataclass(frozen=True)
class Band:
    """One factorisation's task: the frequencies from `low` to `high`."""

    pole: complex
    ahead: float  # how far the pole lies right of the boxes
    low: float
    high: float
    expected: float = STEPS  # steps
    is_far: bool = False  # its task is instead all that lies `low` or more from the origin


def opening(goal: Goal, *, is_3d: bool) -> Band:
    """The first pole. On many flows it does all the work, and on the others it shows the way."""
    # A long list reaches far from the origin, and so must a pole that is to serve alone.
    ahead, height = goal.rate * (1 if is_3d else min(0.22 + 0.02 * goal.count, 1)), 0.0
    if len(goal.hints) or not goal.count:  # With less to discover, it can aim to clear all alone.
        ahead = max(ahead, 0.4 * goal.rate)
    if len(goal.hints) and not (goal.is_real and (is_3d or goal.count > 2)):
        hint = goal.hints[goal.hints.real.argmax()]
        if abs(hint.imag) > 2 * ahead or not goal.is_real:
            ahead, height = max(ahead, abs(hint.imag) / 3), hint.imag
    pole = complex(max(goal.floor, 0) + ahead, height)
    return Band(pole, ahead, height - 0.7 * ahead, height + 0.7 * ahead)


def _far_band(state: SearchState, boxes: Boxes) -> Band | None:
    """A real pole for the outermost boxes, if any of them is open and the region is large.

    It lies about half way to the bounds on a logarithmic scale, and nearer each time it has failed.
    """
    goal = state.goal
    size = goal.bounds.size
    inner = max([goal.rate, *(4 * one.pole.real for one in state.evidence[1:])])
    ahead = max(np.sqrt(size * inner) / 2, size / _FAR_REACH)
    if size < 16 * inner or not boxes.beyond(size / 4).any():
        return None
    return Band(ahead, ahead, ahead * _FAR_LOW, np.inf, _FAR_STEPS, is_far=True)


def cover(state: SearchState, boxes: Boxes, only_real: bool) -> list[Band]:
    """Bands of about equal cost, and last a far one if need be, that should clear these boxes."""
    bands, far = _near_bands(state, boxes, only_real), _far_band(state, boxes)
    reaches = max(band.ahead for band in bands) > state.goal.bounds.size / _FAR_REACH
    if not far or (reaches and bands[-1].expected < 2 * STEPS):
        return bands
    # What lies well right of the axis mostly falls to the far pole too.
    boxes = boxes[~boxes.beyond(far.low) & (boxes.starts.real < state.verdict_edge + far.low / 4)]
    return [*(_near_bands(state, boxes, only_real) if len(boxes) else []), far]


def _near_bands(state: SearchState, boxes: Boxes, only_real: bool) -> list[Band]:
    """As few complex poles as will do, with equal work; or one real pole if that is cheaper."""
    # What lies far to the right mostly falls to the poles of the other boxes.
    boxes = boxes[boxes.starts.real < boxes.starts.real.min() + state.goal.rate / 2].leftmost()
    times = _times(state, boxes.points)
    real = _real_band(boxes, times)
    if only_real:
        return [real]
    enough = float(STEPS)
    while len(bands := _bands(state, boxes, times, enough)) > _MOST_BANDS:
        enough *= 1.5
    most, too_few = len(bands), enough / 8
    for _ in range(6):
        middle = np.sqrt(enough * too_few)
        if len(trial := _bands(state, boxes, times, middle)) <= most:
            enough, bands = middle, trial
        else:
            too_few = middle
    cost = sum(_COMPLEX_COST * (_FACTORISATION + band.expected) for band in bands)
    is_cheaper = real.expected <= min(_REAL_STEPS, cost - _FACTORISATION)
    return [real] if state.goal.is_real and is_cheaper else bands


def at_candidates(state: SearchState, only_real: bool) -> list[Band]:
    """Poles beside the two likeliest places for an eigenvalue that would enter the list."""
    goal, poles = state.goal, np.array([one.pole for one in state.evidence])
    columns = [(e.values, e.residuals, np.abs(e.values - e.pole)) for e in state.evidence]
    nearness = np.minimum(np.abs(goal.hints) + goal.rate / 30, goal.rate)
    columns.append((goal.hints, np.full(len(goal.hints), PROMISING / 2), nearness))
    values, residuals, distances = map(np.concatenate, zip(*columns, strict=True))
    known = np.abs(values[:, None] - state.values).min(axis=1, initial=np.inf)
    # A value is stale if a pole has been much nearer to it than the one that saw it.
    fresh = np.abs(values[:, None] - poles).min(axis=1) > distances / 4
    errors = np.where(residuals < PROMISING, np.maximum(residuals, 1e-6), 0) * distances
    usable = fresh & (known > 10 * errors)
    usable &= (values.imag >= 0) | (not goal.is_real)
    if not state.is_short:
        usable &= (residuals < PROMISING) & (values.real > max(state.last, goal.floor))
    order = np.lexsort((-values.real, np.maximum(residuals, PROMISING)))
    bands: list[Band] = []
    for index in order[usable[order]]:
        value, reach = values[index], distances[index] / 6
        if only_real:
            size = max(abs(value), goal.rate / 30) * 1.1 ** len(poles)
            return [Band(size, size, -np.inf, value.imag + size / 10)]
        if bands and value.real < bands[0].pole.real - goal.rate:
            continue
        if all(abs(value - band.pole) > 3 * reach for band in bands):
            height = 0 if goal.is_real and value.imag < reach else value.imag
            pole = complex(value.real + reach, height)
            bands.append(Band(pole, reach, value.imag - reach, value.imag + reach))
        if len(bands) == 2:
            break
    return bands


def _worth(evidence: Evidence, points: Array) -> Array:
    """The time that one of this run's steps gives to each point."""
    gaps = evidence.pole - points
    ahead = np.abs(gaps.real) + 1e-3 * evidence.rate
    return 2 * ahead / (ahead**2 + gaps.imag**2)


def _times(state: SearchState, points: Array) -> Array:
    """The time that each point needs: the runs' forecasts, weighted by the time each has given."""
    runs = state.evidence
    worths = np.array([_worth(one, points) for one in runs])
    given = np.array([one.steps for one in runs])[:, None] * worths
    # Far from a pole a forecast is wild. Take no more than any run gave to its own band.
    most = max(
        one.steps / (abs(one.pole.real - points.real.min()) + 1e-3 * one.rate) for one in runs
    )
    weights, logs = (given / given.max(axis=0)) ** 2, np.zeros(given.shape)
    weights[weights < 0.1] = 0
    for one, worth, weight, log in zip(runs, worths, weights, logs, strict=True):
        if (own := weight > 0).any():
            steps = one.steps_to_exclude(points[own])
            steps *= np.where(steps > 3 * one.steps, 1.4, 1)  # It proves too few that far ahead.
            steps /= 1 if np.iscomplexobj(one.hessenberg) else _REAL_BOUND
            log[own] = np.log(steps * worth[own])
    times = np.exp((weights * logs).sum(axis=0) / weights.sum(axis=0))
    return np.minimum(times, np.maximum(most, 2 * given.max(axis=0)))


def _steps(boxes: Boxes, times: Array, ahead: Array, heights: Array) -> Array:
    """For each pole, the steps that each box needs."""
    offsets = boxes.points.imag - heights[:, None]
    return times * (ahead[:, None] ** 2 + offsets**2) / (2 * ahead[:, None])


def _real_band(boxes: Boxes, times: Array) -> Band:
    """The one real pole that needs the fewest steps for all these boxes."""
    top = boxes.ends.imag.max()
    least = (boxes.ends - boxes.starts).real.min()
    ahead = np.geomspace(least, max(top, least), 48)
    steps = _REAL_BOUND * _steps(boxes, times, ahead, 0 * ahead).max(axis=1)
    pole = boxes.starts.real.min() + ahead[steps.argmin()]
    return Band(float(pole), ahead[steps.argmin()], -np.inf, float(top), float(steps.min()))


def _bands(state: SearchState, boxes: Boxes, times: Array, steps: float) -> list[Band]:
    """From the lowest frequency up, each as wide as these steps allow."""
    bands: list[Band] = []
    while len(boxes) and len(bands) <= _MOST_BANDS:
        first = boxes.points[0].imag
        widest = min(1.9 * steps / times[0], 2 * (boxes.ends.imag.max() - boxes.starts[0].imag))
        ahead = widest * np.repeat(np.geomspace(0.05, 1, 12), 4)
        reach = np.sqrt(2 * ahead * steps / times[0] - ahead**2)
        reach = np.minimum(reach, 4 * ahead) * np.tile([0.99, 0.8, 0.5, 0], 12)
        ahead = np.maximum(ahead, (boxes.ends - boxes.starts)[0].real / 4)
        # A real pole is cheaper, and finds real eigenvalues as such.
        real = state.goal.is_real and boxes.starts[0].imag <= 0
        heights = 0 * reach if real else first + reach
        needs = np.maximum.accumulate(_steps(boxes, times, ahead, heights), axis=1)
        count = max(1, int((needs <= steps).sum(axis=1).max()))
        best, own = needs[:, count - 1].argmin(), boxes[:count]
        pole = complex(own.starts.real.min() + ahead[best], heights[best])
        low, high = own.starts[0].imag, own.ends[-1].imag
        bands.append(Band(pole, ahead[best], low, high, needs[best, count - 1]))
        boxes, times = boxes[count:], times[count:]
    return bands
