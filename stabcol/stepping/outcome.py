"""What a simulation's history shows: where the flow ended up, and how a disturbance grew.

`judge` tells a steady state, a periodic one and the time stepper's own noise apart, by the end
of the history. `fit_growth` fits exp(rate·t) (A cos ωt + B sin ωt) to the part where the
disturbance is linear, to compare with the eigenvalue.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

from stabcol.core.arrays import Array

SAME, OTHER = "same steady state", "another steady state"
PERIODIC, NOISE, UNDECIDED = "periodic", "noise", "undecided"

# Times the tolerance. A smaller oscillation gets under 30 steps per period, too few to trust.
NOISE_LEVEL = 1000
_SAME_STATE = 300  # times the tolerance
_RUNAWAY = 1e4  # times the time scale: only a flow that has stopped changing allows such steps
_UNRESOLVED = 30  # times the time scale
_LEAST_TAIL = 30
_LEAST_PERIODS = 3

_LEAST_POINTS = 20
_MOST_POINTS = 300
_CLEAN = 0.02  # the largest relative misfit that still counts as one mode
_LEAST_CHANGE = 0.2  # in |λ| t: over less, any smooth history looks exponential
_RESOLVED = 1.0  # the largest |λ| Δt


@dataclass(frozen=True)
class Outcome:
    """One of the five verdicts above, with its frequency if the flow is periodic."""

    verdict: str
    frequency: float | None = None  # angular, like Im λ


def judge(
    times: Array,
    dts: Array,
    distances: Array,
    signal: Array,
    *,
    tolerance: float,
    time_scale: float,
) -> Outcome:
    """The outcome of a run, from its time, step length, distance and signal at each step.

    `distances` are from the steady state, and `signal` is any linear measure of the disturbance.
    `tolerance` is the local error allowed, and `time_scale` the flow's unit of time.
    """
    if len(times) < 2:
        return Outcome(UNDECIDED)
    tail = slice(-max(_LEAST_TAIL, len(times) // 4), None)
    near = _SAME_STATE * tolerance
    longest, last = dts[-10:].max(), distances[-5:]
    if longest > _RUNAWAY * time_scale and longest >= dts.max() / 10:
        rising = longest >= 100 * dts[tail].min()
        if last.max() <= (near if rising else tolerance / 10):
            return Outcome(SAME)
        if last.max() > near and np.ptp(last) < 1e-3 * last.max():
            return Outcome(OTHER)
    if len(times) < _LEAST_TAIL:
        return Outcome(UNDECIDED)

    # Steps this long resolve no motion of the flow, so what swings is the rule itself.
    swings = np.count_nonzero(np.diff(signal[tail] > signal[tail].mean())) >= 2
    if swings and np.median(dts[tail]) > _UNRESOLVED * time_scale:
        return Outcome(NOISE)
    early, late = (part.max() for part in np.array_split(distances[tail], 2))
    if max(early, late) > NOISE_LEVEL * tolerance:
        half = slice(len(times) // 2, None)
        frequency = _steady_frequency(times[tail], signal[tail]) or _steady_frequency(
            times[half], signal[half]
        )
        return Outcome(PERIODIC, frequency) if frequency else Outcome(UNDECIDED)
    thirds = [part.max() for part in np.array_split(distances[tail], 3)]
    if late < tolerance and all(b < a / 2 for a, b in pairwise(thirds)):
        return Outcome(SAME)
    # Noise holds Δt back. A disturbance far below the tolerance cannot be doing that.
    steady_level = tolerance / 10 < late and 1 / 3 < late / max(early, 1e-300) < 3
    drifts = (np.diff(distances[tail]) > 0).all() or (np.diff(distances[tail]) < 0).all()
    return Outcome(NOISE if steady_level and not drifts else UNDECIDED)


def _steady_frequency(times: Array, signal: Array) -> float | None:
    """2π/period, if the last periods agree in length to 2 % and in height to 5 %."""
    centred = signal - (signal.max() + signal.min()) / 2
    rising = np.flatnonzero((centred[:-1] < 0) & (centred[1:] >= 0))
    if len(rising) <= _LEAST_PERIODS or np.diff(rising).min() < 6:
        return None
    slopes = np.diff(centred)[rising] / np.diff(times)[rising]
    periods = np.diff(times[rising] - centred[rising] / slopes)
    heights = np.array([np.ptp(centred[a : b + 1]) for a, b in pairwise(rising)])
    regular = periods.std() < 0.02 * periods.mean() and np.ptp(heights) < 0.05 * heights.mean()
    return float(2 * np.pi / periods.mean()) if regular else None


@dataclass(frozen=True)
class Growth:
    """signal ≈ exp(rate·t) (A cos(frequency·t) + B sin(frequency·t)) between two times."""

    rate: float
    frequency: float
    misfit: float
    window: tuple[float, float]


def fit_growth(times: Array, signal: Array, *, floor: float, ceiling: float) -> Growth | None:
    """From the stretch that pins the rate best, or None if no stretch is one clean mode.

    Below `floor` the signal is rounding error, and above `ceiling` it is not linear.
    """
    count = int(np.argmax(np.r_[np.abs(signal) > ceiling, True]))
    fits, length = [], count
    while length >= max(_LEAST_POINTS, count // 20):
        for start in range(count - length, -1, -max(1, length // 3)):
            window = slice(start, start + length, -(-length // _MOST_POINTS))
            t, s = times[window], signal[window]
            if min(np.abs(half).max() for half in np.array_split(s, 2)) > floor:
                fit = _fit(t, s)
                longest = np.diff(times[start : start + length]).max()
                size = np.hypot(fit.rate, fit.frequency)
                long_enough = size * (t[-1] - t[0]) > max(_LEAST_CHANGE, fit.misfit / _CLEAN)
                if fit.misfit < _CLEAN and size * longest < _RESOLVED and long_enough:
                    fits.append(fit)
        length = 2 * length // 3
    return min(fits, key=lambda fit: fit.misfit / np.ptp(fit.window), default=None)


def _fit(times: Array, signal: Array) -> Growth:
    """Least squares: a line through log |signal| if it keeps its sign, or else a damped wave."""
    span, window = times[-1] - times[0], (float(times[0]), float(times[-1]))
    x, y = (times - times[0]) / span, signal / np.abs(signal).max()
    if (y > 0).all() or (y < 0).all():
        line = np.polynomial.Polynomial.fit(x, np.log(np.abs(y)), 1).convert()
        misfit = np.std(np.log(np.abs(y)) - line(x))
        return Growth(float(line.deriv()(0) / span), 0.0, float(misfit), window)

    def misfits(exponent: Array) -> Array:
        # Dividing out the envelope weights all periods alike.
        flattened = y * np.exp(-np.clip(exponent[0], -50, 50) * x)
        waves = np.column_stack([np.cos(exponent[1] * x), np.sin(exponent[1] * x)])
        return (flattened - waves @ np.linalg.lstsq(waves, flattened)[0]) / np.linalg.norm(
            flattened
        )

    # Prony's method on even samples gives the start.
    even = CubicSpline(x, y)(np.linspace(0, 1, len(x)))
    recurrence = np.linalg.lstsq(np.column_stack([even[1:-1], even[:-2]]), even[2:])[0]
    root = np.roots([1, *-recurrence]).astype(complex)[0]
    if not root.imag:
        return Growth(0, 0, np.inf, window)
    start = np.log(root) * (len(x) - 1)
    best = least_squares(misfits, [start.real, abs(start.imag)], max_nfev=30)
    misfit = np.linalg.norm(best.fun) if abs(best.x[1]) > 2 * np.pi else np.inf
    return Growth(float(best.x[0] / span), float(abs(best.x[1]) / span), float(misfit), window)
