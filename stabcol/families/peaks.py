"""Which wavenumbers to search, and where the growth rate peaks among them."""

from collections.abc import Mapping

import numpy as np

_CROWDING = 1.3  # long waves get more points, since their peaks are narrower
# A ladder is the rising wavenumbers that `all` searches, up to a bound.
RELATIVE_STEP = 0.2
_RUNGS = 120
EVERY_M = 40  # up to here a ladder has every whole number


def first_look(first: float, last: float, points: int) -> list[float]:
    """So many wavenumbers over a range, its ends included."""
    inner = first + (last - first) * np.linspace(0, 1, points)[1:-1] ** _CROWDING
    return sorted({first, *(rounded(k, last - first) for k in inner), last})


def spanwise_ladder(step: float) -> list[float]:
    """From 0 upward in steps of `step` + 0.2 k, so that a high bound adds few."""
    ks = step * ((1 + RELATIVE_STEP) ** np.arange(1, _RUNGS) - 1) / RELATIVE_STEP
    return [0.0, *(rounded(k, k) for k in ks)]


def first_step(width: float, bound: float = np.inf) -> float:
    """0.5/width, halved until about ten wavenumbers lie below the bound.

    A thin strip's width says nothing of the waves that grow in it.
    """
    step = 0.5 / width
    while step > bound / 25:
        step /= 2
    return step


def azimuthal_ladder() -> list[float]:
    """0, 1, …, 40, and then whole numbers in steps of a fifth."""
    ms = np.r_[:EVERY_M, np.floor(EVERY_M * (1 + RELATIVE_STEP) ** np.arange(_RUNGS) + 1e-9)]
    return ms.astype(float).tolist()


def peaks(growth: Mapping[float, float]) -> list[float]:
    """The wavenumbers that grow faster than their neighbours, the fastest first. Ends count."""
    ks = np.array(sorted(growth))
    rates = np.array([growth[k] for k in ks])
    around = np.r_[-np.inf, rates, -np.inf]
    tops = np.flatnonzero((rates > around[:-2]) & (rates >= around[2:]))
    return ks[tops[np.argsort(-rates[tops], kind="stable")]].tolist()


def rounded(k: float, scale: float) -> float:
    """To three digits of `scale`. Short numbers name files well, and are the same on any ranks."""
    return round(float(k), 2 - int(np.floor(np.log10(scale))))
