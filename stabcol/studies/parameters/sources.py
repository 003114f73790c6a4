"""What each source of uncertainty adds to the spread, and which branch leads where. Serial."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stabcol.core.arrays import Array
from stabcol.records.collocation import FIELD, AtSigma, Probability, Source
from stabcol.studies.collocate.fitting import Fit
from stabcol.studies.parameters.candidates import SAME
from stabcol.surrogate.distribution import BOUND, draw, stream
from stabcol.surrogate.eigenvalue import Surrogate
from stabcol.surrogate.sampling import Tally
from stabcol.surrogate.sobol import sobol_indices

_SAMPLES = 20_000
_LEAD_SAMPLES = 4000


def with_sources(one: AtSigma, fit: Fit, counts: Tally, seed: int, has_gaps: bool) -> AtSigma:
    """The field counts as one source. Where the branches have gaps, no box is called stable."""
    surrogate = fit.surrogate
    if has_gaps and one.probability.probability_method == "stable box":
        one = replace(one, probability=Probability(0.0, counts.probability_error, "sampling"))
    names = [FIELD] * bool(surrogate.modes) + list(surrogate.parameters)
    groups = np.maximum(np.arange(surrogate.variables) - max(surrogate.modes - 1, 0), 0)
    first, total = sobol_indices(surrogate, seed, groups)
    points = draw(stream(seed, "sources"), _SAMPLES, surrogate.variables)
    points[:2, surrogate.modes :] = [[-BOUND], [BOUND]]
    sources = {}
    for group, name in enumerate(names):
        growth = surrogate.extended(points * (groups == group)).real
        numbers = growth.std(), growth.min(), growth.max(), first[group], total[group]
        sources[name] = Source(*map(float, numbers))
    return replace(one, sources=sources)


def crossings(
    surrogate: Surrogate, names: Sequence[str], xs: Array, rate: float, seed: int
) -> tuple[tuple[float, ...], list[str]]:
    """Each branch's share of the lead, and a warning if it changes, there or at the points `xs`."""
    if len(names) == 1:
        return (1.0,), []
    samples = draw(stream(seed, "leads"), _LEAD_SAMPLES, surrogate.variables)
    points = np.r_[surrogate.coordinates(samples), np.pad(xs, ((0, 0), (surrogate.modes, 0)))]
    growth = surrogate.branches_at(points).real
    # Of a conjugate pair, or of copies, the first counts.
    first = np.argmax(growth >= growth.max(axis=1, keepdims=True) - SAME * rate, axis=1)
    shares = np.bincount(first[:_LEAD_SAMPLES], minlength=len(names)) / _LEAD_SAMPLES
    others = [f"{names[n]} in {shares[n]:.1%}" for n in np.unique(first) if n]
    warning = (
        "Branches cross within the ranges, so the rightmost eigenvalue has a kink. All were "
        f"followed. These, named by their central values, lead in some of the samples: "
        f"{'; '.join(others)}."
    )
    return tuple(shares.tolist()), [warning] if others else []
