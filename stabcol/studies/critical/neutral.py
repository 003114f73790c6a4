"""The neutral curve: past the onset, the wavenumbers between which the critical mode grows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stabcol.config.spectrum import WavenumberRange
from stabcol.continuation.crossing import Crossing
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.parallel.linalg import destroying
from stabcol.records.critical import Neutral
from stabcol.studies.critical.flows import BranchFlows
from stabcol.studies.spectrum.following import Follower, Mode
from stabcol.studies.spectrum.survey import Survey, Surveyor

_LEVELS = (0.01, 0.04, 0.09, 0.16, 0.25)  # past the onset; near it, k goes as their square roots
_SETTLED = 1e-3  # of the wavenumber
_MOST_STEPS = 8


@dataclass(frozen=True)
class _Edge:
    """One side of the curve, as far as it is known."""

    mode: Mode
    slope: complex  # dλ/dk
    known: Mode | None = None  # a start nearer to what is known, if the guess is too bold


def neutral_curve(
    flows: BranchFlows, surveyor: Surveyor, onset: Crossing, survey: Survey, unit: float
) -> tuple[Neutral, ...]:
    """In order of wavenumber. A side ends with the range, or where its mode is lost. Collective."""
    point, span = onset.point, surveyor.span
    assert span and onset.slope
    steady, top, rise = point.steady, point.mode.kind.wavenumber, onset.slope
    curve = [Neutral(top, point.parameter, point.value.imag)]

    def follower() -> Follower:
        variant, base = flows.base(steady)
        return replace(surveyor, families=variant.families).follower(base)

    # A mode of k = 0 lacks the third component, so the next wavenumber stands in for it.
    waves = [one for one in survey.in_order if one.kind.odd == point.mode.kind.odd]
    seed = point.mode if top else next((one.mode() for one in waves if one.kind.wavenumber), None)
    if seed is None:
        return tuple(curve)

    def shape() -> dict[str, Any]:
        with destroying(own := follower()):
            parabola = own.parabola(seed)
        return {} if parabola is None else {"parabola": parabola}

    case = flows.case("curve", point.parameter)
    parabola = case.stored("shape", shape).get("parabola")
    gain = rise * onset.side * _LEVELS[0] * unit
    edges = {} if parabola is None else _first_edges(seed, parabola, gain)
    for number, level in enumerate(_LEVELS if edges else (), 1):
        goal = point.parameter + onset.side * level * unit
        try:
            steady = flows.walk(steady, goal)
        except InputError:
            break
        if steady.parameter != goal:
            break
        case = flows.case(f"curve-{number}", goal)
        for side, edge in list(edges.items()):

            def solve(edge: _Edge = edge) -> dict[str, Any]:
                with destroying(own := follower()):
                    found = _to_neutral(own, edge, span)
                    if found is None and edge.known:
                        found = _to_neutral(own, _Edge(edge.known, edge.slope), span)
                if found is None:
                    return {}
                mode, slope = found.mode, found.slope
                return {
                    "k": mode.kind.wavenumber, "value": mode.value, "mode": mode.field,
                    "slope": slope,
                }  # fmt: skip

            if not (found := case.stored("longer" if side < 0 else "shorter", solve)):
                del edges[side]
                continue
            k, value, slope = float(found["k"]), complex(found["value"]), complex(found["slope"])
            shift = -value.real / slope.real
            curve.append(Neutral(k + shift, goal, (value + slope * shift).imag))
            case.say(f"neutral at k = {k + shift:.4g}")
            # The levels are evenly spaced in log k, as far as the curve is a parabola in it.
            next_k = k * (k / top) ** (1 / number) if top else k * (1 + 1 / number)
            change = rise * onset.side * unit * _LEVELS[0] * (2 * number + 1)
            guess = 1j * (value + slope * (next_k - k) + change).imag * bool(value.imag)
            mode = replace(seed, field=found["mode"]).at(next_k, guess)
            edges[side] = _Edge(mode, slope, mode.at(k, value + change))
        if not edges:
            break
    return tuple(sorted(curve, key=lambda one: one.wavenumber))


def _first_edges(seed: Mode, parabola: Array, gain: complex) -> dict[int, _Edge]:
    """Where the parabola, once λ has gained so much, is neutral: on its rising and falling side."""
    raised, k = parabola + np.array([0, 0, gain]), seed.kind.wavenumber
    edges = {}
    for shift in np.roots(raised.real):
        if not shift.imag and k + shift.real > 0:
            slope = complex(np.polyval(np.polyder(raised), shift.real))
            mode = seed.at(k + shift.real, complex(np.polyval(raised, shift.real)))
            nearer = seed.at(k + shift.real / 3, complex(np.polyval(raised, shift.real / 3)))
            edges[-1 if slope.real > 0 else 1] = _Edge(mode, slope, nearer)
    return dict(sorted(edges.items()))


def _to_neutral(follower: Follower, edge: _Edge, span: WavenumberRange) -> _Edge | None:
    """The edge where Re λ = 0, by the secant method in k. None if the mode is lost or turns."""
    guess, slope, last = edge.mode, edge.slope, None
    for _ in range(_MOST_STEPS):
        k = guess.kind.wavenumber
        if not span.first <= k <= span.last or (mode := follower.like(guess, rough=True)) is None:
            return None
        if last:
            slope = (mode.value - last.value) / (k - last.kind.wavenumber)
        if slope.real * edge.slope.real <= 0:
            return None
        shift = -mode.value.real / slope.real
        if abs(shift) < _SETTLED * k:
            return _Edge(mode, slope)
        shift = float(np.clip(shift, -k / 4, k / 4))
        guess, last = mode.at(k + shift, mode.value + slope * shift), mode
    return None
