"""What the errors of mesh and domain do to a probability, and to a critical point. Serial.

An error e adds to Re λ at every sample alike, and moves a crossing by −e over the slope of Re λ.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stabcol.core.arrays import Array
from stabcol.records.collocation import AtSigma
from stabcol.records.critical import Onset
from stabcol.records.doubt import DomainDoubt, Errors, MeshDoubt
from stabcol.records.summary import CaseResult
from stabcol.surrogate.eigenvalue import Surrogate
from stabcol.surrogate.extremes import local_maxima, tail_probability
from stabcol.surrogate.sampling import chunk_count, chunk_points

_SAMPLES = 100_000
_SAME = 1e-5  # times the rate


@dataclass(frozen=True)
class _Shifted(Surrogate):
    shift: float = 0.0

    def extended(self, points: Array) -> Array:
        return super().extended(points) + self.shift


def with_range(
    one: AtSigma,
    surrogate: Surrogate,
    doubt: MeshDoubt,
    seed: int,
    domain: DomainDoubt | None = None,
) -> AtSigma:
    """With P(unstable) at both bounds of the error. That range always holds this mesh's own."""
    ends, corrected = None, None
    if found := Errors.of(doubt, domain):
        samples = min(_SAMPLES, one.spread.samples)
        chunks = range(chunk_count(samples))
        points = (chunk_points(seed, n, samples, surrogate.variables) for n in chunks)
        growth = np.concatenate([surrogate.extended(xi).real for xi in points])
        shifted = partial(_probability, one, surrogate, growth, seed=seed)
        ends = shifted(found.bounds[0]), shifted(found.bounds[1])
        corrected = None if found.shift is None else shifted(found.shift)
    if doubt.failure or doubt.rival is not None:
        ends, corrected = (ends[0] if ends else 0.0, 1.0), None
    probability = replace(one.probability, probability_range=ends, probability_corrected=corrected)
    return replace(one, probability=probability)


def _probability(
    one: AtSigma, surrogate: Surrogate, growth: Array, shift: float, seed: int
) -> float:
    """P(Re λ + shift > 0), where `growth` holds samples of Re λ."""
    known = one.probability.probability_unstable
    here, there = np.mean(growth > 0), np.mean(growth + shift > 0)
    # These are fewer samples than `known` comes from, so they only scale it.
    if shift <= 0 and here:
        return float(known * there / here)
    if shift > 0 and there:
        return float(1 - (1 - known) * (1 - there) / (1 - here)) if here < 1 else 1.0
    top = max(one.worst.eigenvalue.real, one.worst.surrogate.real) + one.surrogate_error
    if top + shift < 0 or (shift <= 0 and not known):
        return 0.0
    shifted = _Shifted(**vars(surrogate), shift=shift)
    if (shifted.extended(maxima := local_maxima(surrogate, seed)).real > 0).any():
        found, error = tail_probability(shifted, maxima, seed)
        if error < found / 2:
            return max(found, known) if shift > 0 else min(found, known)
    return max(3 / len(growth), known) if shift > 0 else 0.0


def with_critical_range(onset: Onset, result: CaseResult) -> tuple[Onset, CaseResult]:
    """To first order, an error e in Re λ moves the crossing by −e over the slope."""
    is_first = abs(result.leading - onset.critical_eigenvalue) < _SAME * result.steady.scales.rate
    is_sharp = onset.bifurcation in ("Hopf", "pitchfork")
    if onset.bifurcation == "fold" or (is_first and is_sharp):
        result = replace(result, is_critical=True)
    found, slope = result.errors, onset.critical_slope
    if not (found and slope and slope.real and is_first and is_sharp):
        return onset, result
    low, high = sorted(onset.place - bound / slope.real for bound in found.bounds)
    slack = onset.critical_error * abs(onset.place)
    ends = low - slack, high + slack
    corrected = None if found.shift is None else onset.place - found.shift / slope.real
    return replace(onset, critical_range=ends, critical_corrected=corrected), result
