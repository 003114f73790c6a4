"""Where to look next for the most unstable wavenumber, given the growth rates so far. Serial."""

from collections.abc import Mapping

import numpy as np

from stabcol.core.arrays import Array

_CROWDING = 1.3  # long waves get more points, since their humps are narrower
_MOST_HUMPS = 6
_SETTLED = 3e-3  # of the wavenumber
_BRACKET = 0.1  # a parabola is trusted once a neighbour is this near, relatively


def first_look(first: float, last: float, points: int) -> list[float]:
    inner = first + (last - first) * np.linspace(0, 1, points)[1:-1] ** _CROWDING
    return sorted({first, *(_rounded(k, last - first) for k in inner), last})


def peaks(growth: Mapping[float, float]) -> list[float]:
    """The wavenumbers that grow faster than their neighbours, the fastest first. Ends count."""
    ks, rates = _curve(growth)
    around = np.r_[-np.inf, rates, -np.inf]
    tops = np.flatnonzero((rates > around[:-2]) & (rates >= around[2:]))
    return ks[tops[np.argsort(-rates[tops], kind="stable")]].tolist()


def next_look(growth: Mapping[float, float]) -> list[float]:
    """Two more for each hump whose top is not settled: the top, and one to close in on it."""
    (ks, rates), new = _curve(growth), set()
    for peak in peaks(growth)[:_MOST_HUMPS]:
        at = int(np.searchsorted(ks, peak))
        if at in (0, len(ks) - 1):
            new |= _beside_an_end(ks, at)
            continue
        left, right = ks[at - 1] - peak, ks[at + 1] - peak
        curvature, slope, _ = np.polyfit([left, 0, right], rates[at - 1 : at + 2] - rates[at], 2)
        shift = -slope / (2 * curvature) if curvature < 0 else 0.0
        if abs(shift) < _SETTLED * peak and max(-left, right) < 2 * _BRACKET * peak:
            continue
        if abs(shift) < _SETTLED * peak:
            shifts = [left / 4, right / 4]
        else:
            beyond = right if shift > 0 else left
            shifts = [shift, shift + (beyond - shift) / 4]
        new |= {_rounded(peak + one, min(peak, right - left)) for one in shifts}
    return sorted(new - set(growth))


def _beside_an_end(ks: Array, at: int) -> set[float]:
    """A top may hide between an end of the range and its neighbour, so that gap is halved twice."""
    end, near = ks[at], ks[1 if at == 0 else -2]
    others = np.abs(np.diff(ks))[1:3] if at == 0 else np.abs(np.diff(ks))[-3:-1]
    is_coarse = abs(near - end) > 0.3 * others.max(initial=0)
    return {_rounded((end + near) / 2, abs(near - end))} if is_coarse else set()


def _curve(growth: Mapping[float, float]) -> tuple[Array, Array]:
    ks = np.array(sorted(growth))
    return ks, np.array([growth[k] for k in ks])


def _rounded(k: float, scale: float) -> float:
    """Short numbers name files well, and do not change with the last digits of a growth rate."""
    return round(float(k), 2 - int(np.floor(np.log10(scale))))
