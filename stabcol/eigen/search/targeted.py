"""The eigenvalues at one place, for the user who knows where to look. It proves nothing else."""

import numpy as np

from stabcol.core.arrays import Array
from stabcol.eigen.pencil import Pencil
from stabcol.eigen.search.exclusion import SAME, Evidence
from stabcol.eigen.search.runs import Pole
from stabcol.eigen.spectrum import Pairs, PressureField, Spectrum
from stabcol.parallel.linalg import destroying

_OFFSET = 1e-3  # times the rate: a pole right on one eigenvalue would drown the others in rounding
_MOST_RUNS = 12


def near(
    pencil: Pencil,
    place: complex,
    count: int,
    *,
    repeated: bool = True,
    adjoints: int = 0,
    pressure_field: PressureField = lambda pressure: pressure,
) -> Spectrum:
    """The `count` eigenpairs nearest to a place, rightmost first. Collective."""
    place = complex(place.real, abs(place.imag) if pencil.is_real else place.imag)
    known, steps, slowest, rate = Pairs(), 0, 0, pencil.rate

    def wanted(evidence: Evidence) -> Array:
        """The Ritz values that would be in the list, and the nearest in any case."""
        values = evidence.values
        if pencil.is_real:
            values = values.real + 1j * np.abs(values.imag)
        distances = np.abs(values - place)
        upper = (evidence.values.imag > -SAME * rate) | (not pencil.is_real)
        radius = np.sort(np.r_[distances[upper], np.abs(known.values - place), np.inf])[:count][-1]
        chosen = distances <= max(radius, distances[upper].min(initial=np.inf)) + SAME * rate
        return chosen & (upper | (not pole.solver.is_complex))

    pole = Pole.at(pencil, place + _OFFSET * rate, pressure_field)
    with destroying(pole):
        for seed in range(1, _MOST_RUNS + 1):
            arnoldi, evidence = pole.run(
                known, seed, 300 + 6 * count, lambda seen: all(seen.converged[wanted(seen)])
            )
            chosen = pencil.comm.bcast(wanted(evidence) & evidence.converged)
            before, steps = np.abs(known.values - place), steps + evidence.steps
            known = known.joined(pole.pairs(arnoldi, evidence, chosen), rate)
            del arnoldi
            distances, slowest = np.abs(known.values - place), max(slowest, evidence.steps)
            nearest = np.sort(np.argsort(distances, kind="stable")[:count])
            known = Pairs(tuple(known.items[index] for index in nearest))
            is_better = (
                len(known) > len(before) or distances[nearest].sum() < before.sum() - SAME * rate
            )
            if not pencil.comm.bcast(repeated and count > 1 and is_better):
                break
        known = pole.with_adjoints(known, np.arange(len(known)) < adjoints, slowest)
    claims = {"complete_to": np.zeros(len(known)), "band": 0.0}
    return Spectrum.of(pencil, known, steps, factorisations=1, near=place, **claims)
