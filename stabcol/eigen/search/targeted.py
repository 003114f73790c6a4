"""The eigenvalues at one place, for the user who knows where to look. It proves nothing else.

Arnoldi's method on (s − L)⁻¹ finds the eigenvalues nearest to the pole s first. In a dense cloud
hundreds are about equally near, and none of those converges. The list then takes the ones that
stand out from the cloud, and the pole moves to the likeliest if even that has not converged.
"""

from dataclasses import dataclass

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.eigen.pencil import Pencil
from stabcol.eigen.search.exclusion import SAME, Evidence
from stabcol.eigen.search.runs import Pole
from stabcol.eigen.spectrum import Pairs, PressureField, Spectrum
from stabcol.parallel.linalg import destroying

_OFFSET = 1e-3  # times the rate: a pole right on one eigenvalue would drown the others in rounding
_MOST_RUNS = 12  # with one pole, each for a further copy of some eigenvalue
_MOST_POLES = 4


def near(
    pencil: Pencil,
    place: complex,
    count: int,
    *,
    repeated: bool = True,
    adjoints: int = 0,
    pressure_field: PressureField = lambda pressure: pressure,
) -> Spectrum:
    """The `count` eigenpairs nearest to a place, rightmost first. Collective.

    If eigenvalues may be `repeated`, fresh runs look for each again. The first `adjoints` get their
    adjoint modes too, where that is cheap.
    """
    place = complex(place.real, abs(place.imag) if pencil.is_real else place.imag)
    centre, steps = place, 0
    for poles in range(1, _MOST_POLES + 1):
        with destroying(pole := Pole.at(pencil, centre + _OFFSET * pencil.rate, pressure_field)):
            found = _around(pole, centre, count, repeated)
            steps += sum(one.steps for one in found.runs)
            if len(known := found.pairs):
                slowest = max(one.steps for one in found.runs)
                known = pole.with_adjoints(known, np.arange(len(known)) < adjoints, slowest)
                return Spectrum.of(
                    pencil, known, steps, complete_to=np.zeros(len(known)), band=0.0, near=place,
                    factorisations=poles, has_nearest=found.has_nearest and poles == 1,
                )  # fmt: skip
        last = found.runs[-1]
        best = complex(pencil.comm.bcast(last.values[last.residuals.argmin()]))
        centre = complex(best.real, abs(best.imag)) if pencil.is_real else best
    raise SolverError(
        f"No eigenvalue near {place:g} converged in {steps} Arnoldi steps. Move spectrum.near, or "
        "remove it to search everywhere."
    )


@dataclass(frozen=True)
class _Found:
    pairs: Pairs
    runs: list[Evidence]
    has_nearest: bool  # whether every Ritz value that was near enough has converged


def _around(pole: Pole, centre: complex, count: int, repeated: bool) -> _Found:
    """The nearest eigenpairs that this pole's runs converge."""
    pencil, rate = pole.pencil, pole.pencil.rate
    known, runs, has_nearest = Pairs(), [], True

    def nearest(evidence: Evidence, among: Array | bool = True) -> Array:
        """The Ritz values that would be in the list, and the nearest in any case."""
        values = evidence.values
        upper = (values.imag > -SAME * rate) | (not pencil.is_real)
        folded = values.real + 1j * np.abs(values.imag) if pencil.is_real else values
        distances = np.abs(folded - centre)
        own = distances[upper & among]
        radius = np.sort(np.r_[own, np.abs(known.values - centre), np.inf])[:count][-1]
        chosen = distances <= max(radius, own.min(initial=np.inf)) + SAME * rate
        return chosen & among & (upper | (not pole.solver.is_complex))

    def is_done(evidence: Evidence) -> bool:
        return bool(evidence.converged[nearest(evidence)].all())

    for seed in range(1, _MOST_RUNS + 1):
        arnoldi, evidence = pole.run(known, seed, 300 + 6 * count, is_done)
        chosen, is_whole = pencil.comm.bcast(
            (nearest(evidence, evidence.converged), is_done(evidence) or arnoldi.exhausted)
        )
        runs.append(evidence)
        has_nearest &= is_whole
        before = np.abs(known.values - centre)
        known = known.joined(pole.pairs(arnoldi, evidence, chosen), rate)
        del arnoldi  # Its basis is as large as the factors.
        distances = np.abs(known.values - centre)
        listed = np.sort(np.argsort(distances, kind="stable")[:count])
        known = Pairs(tuple(known.items[index] for index in listed))
        is_better = len(known) > len(before) or distances[listed].sum() < before.sum() - SAME * rate
        if not pencil.comm.bcast(repeated and count > 1 and is_better):
            break
    return _Found(known, runs, has_nearest)
