"""From surrogates to statistics: the spread, the probability of instability and the margin.

Samples come from the surrogates. Each worst case, and the margin, is checked by full solves.
"""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Protocol

import numpy as np

from stabcol.config.collocation import CollocationConfig
from stabcol.core.arrays import Array
from stabcol.eigen.perturbed import Solution
from stabcol.eigen.search.rightmost import Spectrum
from stabcol.job.case import Case
from stabcol.parallel.groups import on_root, wait
from stabcol.records.collocation import (
    AtSigma,
    Margin,
    MarginSize,
    Probability,
    Sobol,
    Spread,
    Worst,
)
from stabcol.store.surrogates import write_case
from stabcol.studies.collocate.fitting import Fit, is_adaptive
from stabcol.surrogate.eigenvalue import rightmost_of
from stabcol.surrogate.extremes import local_maxima, stability_margin, tail_probability
from stabcol.surrogate.parameters import values_at
from stabcol.surrogate.sampling import (
    CHUNK,
    Tally,
    chunk_count,
    chunk_points,
    sample,
)
from stabcol.surrogate.sobol import sobol_indices

_POOR_SURROGATE = 0.05  # of the standard deviation

_CONFIRMED = 0.05  # of |Re λ|: the most that the surrogate may be off at the margin


def tally(case: Case, settings: CollocationConfig, fits: Sequence[Fit]) -> list[Tally]:
    """Every rank of the team samples its own chunks."""
    comm, progress = case.team.comm, case.progress
    chunks = range(comm.rank, chunk_count(settings.samples), comm.size)
    surrogates = [one.surrogate for one in fits]
    with progress.stage("samples"), progress.bar(case.label("samples"), len(chunks)) as advance:
        own = sample(surrogates, settings.samples, settings.seed, chunks, advance)
        wait(comm)
        return [sum(parts, Tally()) for parts in zip(*comm.allgather(own), strict=True)]


def spread_of(one: Fit, counts: Tally) -> Spread:
    return Spread(
        samples=counts.count,
        mean=one.surrogate.eigenvalue + counts.mean_shift,
        std_real=counts.std_real,
        std_imag=counts.std_imag,
        min_real=counts.min_real,
        max_real=counts.max_real,
        max_deviation=counts.max_deviation,
        unstable_samples=counts.unstable,
    )


def surrogate_warnings(
    settings: CollocationConfig, tolerance: float, fits: Sequence[Fit], tallies: Sequence[Tally]
) -> list[str]:
    pairs, first = zip(fits, tallies, strict=True), fits[0].surrogate
    adaptive = settings.grid != "full" if first.ranges else is_adaptive(settings, first.modes)
    allowed = settings.surrogate_tolerance if adaptive else _POOR_SURROGATE
    return [text for pair in pairs for text in _warnings_at(*pair, tolerance, allowed)]


def list_warnings(spectra: Sequence[Spectrum], followed: Sequence[Array]) -> list[str]:
    """Whether a rival may be missing, from each followed family's spectrum and followed values."""
    lowest, warnings = [values.real.min() for values in followed], []
    if any(low <= one.values[-1].real for low, one in zip(lowest, spectra, strict=True)):
        warnings.append(
            "Even the last eigenvalue found may become the rightmost, so others may too. Raise "
            "spectrum.count."
        )
    if any((one.complete_to[:2] < one.band).any() for one in spectra):
        warnings.append("The search may have missed a rival of the rightmost eigenvalue.")
    return warnings


def _warnings_at(one: Fit, counts: Tally, tolerance: float, allowed: float) -> list[str]:
    at, warnings = f"At σ = {one.size.sigma:.3g}", []
    cure = "narrow the ranges" if one.surrogate.ranges else "lower σ"
    spread = np.hypot(counts.std_real, counts.std_imag)
    if not one.error <= allowed * spread + 10 * tolerance:
        warnings.append(
            f"{at} the surrogate is off by {one.error:.1e}, against a spread of {spread:.1e}, so "
            f"its statistics are rough. Use a finer sparse grid, or {cure}."
        )
    if missed := sum(not node.error <= tolerance for node in one.nodes):
        warnings.append(
            f"{at}, {missed} node(s) miss the tolerance {tolerance:.1e}; see nodes.csv."
        )
    return warnings


def store_surrogates(
    case: Case,
    settings: CollocationConfig,
    nodes: Array,
    fits: Sequence[Fit],
    worst: Sequence[Array],
) -> None:
    """`worst` holds each σ's worst potential, if there is a field."""
    first, parts = fits[0].surrogate, []
    xi = chunk_points(settings.seed, 0, min(CHUNK, settings.samples), first.variables)
    for s, one in enumerate(fits):
        entries = np.array([node.entries for node in one.nodes])
        extras = {
            "values": rightmost_of(entries, first.cluster_sizes, first.signed),
            "errors": [node.error for node in one.nodes],
            "cloud": one.surrogate.extended(xi),
        }
        parts.append((one.surrogate, extras | ({"worst_potential": worst[s]} if worst else {})))
    write_case(case.checkpoint / "surrogate.h5", nodes, parts)


class FullSolves(Protocol):
    """A point is t = σξ, and then any parameters' standard variables."""

    tolerance: float

    def at_points(
        self, labels: Sequence[str], points: Array, what: str, tolerance: float | None = None
    ) -> list[Solution]: ...

    def rightmost(self, solutions: Sequence[Solution]) -> Array: ...


def per_sigma(
    case: Case,
    settings: CollocationConfig,
    solves: FullSolves,
    fits: Sequence[Fit],
    tallies: Sequence[Tally],
) -> tuple[AtSigma, ...]:
    """Each σ's statistics, with its Sobol indices and its worst case."""
    seed, comm = settings.seed, case.team.comm
    maxima = on_root(comm, lambda: [local_maxima(one.surrogate, seed) for one in fits])
    pairs = zip(fits, maxima, strict=True)
    points = np.array([one.surrogate.scaled(xi[0], one.size.sigma) for one, xi in pairs])
    labels = [f"worst {s}" for s in range(len(fits))]
    truths = solves.rightmost(solves.at_points(labels, points, "worst cases"))

    def probability_at(s: int, worst: Worst) -> Probability:
        """Where sampling found none unstable, the worst case may tell more."""
        counts, ends = tallies[s], (worst.eigenvalue.real, worst.surrogate.real)
        error_bound = max(fits[s].error, abs(worst.eigenvalue - worst.surrogate)) + solves.tolerance
        if not counts.unstable and max(ends) + error_bound < 0:
            return Probability(0.0, 0.0, "stable box")
        if not counts.unstable and min(ends) > error_bound:
            probability, error = tail_probability(fits[s].surrogate, maxima[s], seed)
            if error < probability / 2:
                return Probability(probability, error, "importance sampling")
        return Probability(counts.probability, counts.probability_error, "sampling")

    def describe(s: int) -> AtSigma:
        one, point, modes = fits[s], maxima[s][0], fits[s].surrogate.modes
        values = values_at(one.surrogate.ranges, one.surrogate.coordinates(point)[modes:])
        predicted = complex(one.surrogate.extended(point[None])[0])
        worst = Worst(tuple(point[:modes]), complex(truths[s]), predicted, values or None)
        return AtSigma(
            sigma=one.size.sigma,
            intensity=one.size.intensity,
            spread=spread_of(one, tallies[s]),
            probability=probability_at(s, worst),
            surrogate_error=one.error,
            node_error=max(node.error for node in one.nodes),
            node_methods=dict(Counter(node.method for node in one.nodes)),
            sobol=Sobol(*(tuple(part[:modes]) for part in sobol_indices(one.surrogate, seed))),
            worst=worst,
        )

    return on_root(comm, lambda: tuple(map(describe, range(len(fits)))))


def margin(
    case: Case,
    settings: CollocationConfig,
    solves: FullSolves,
    fits: Sequence[Fit],
    tallies: Sequence[Tally],
) -> tuple[Margin, list[str]]:
    """The margin, and warnings. Its σ is None if no surrogate reaches that far."""
    level, origin = settings.margin_probability, fits[0].surrogate.eigenvalue.real
    none = Margin(level, 0.0, MarginSize(0.0, 0.0, extrapolated=False))
    if origin >= 0:
        return none, []
    if not fits[0].surrogate.modes:
        return none if tallies[0].probability >= level else Margin(level, None), []
    # The smallest σ that holds the margin has the most accurate surrogate there.
    order = np.argsort([one.size.sigma for one in fits])
    one = fits[next((s for s in order if tallies[s].probability >= level), order[-1])]
    found = on_root(case.team.comm, lambda: stability_margin(one.surrogate, level, settings.seed))
    if found is None:
        return Margin(level, None), []
    if not found.sigma:
        return none, []

    labels = [f"margin {i}" for i in range(len(found.witnesses))]
    tolerance = max(solves.tolerance, 1e-4 * abs(origin))
    scaled = partial(one.surrogate.scaled, found.witnesses)
    checked = solves.at_points(labels, scaled(found.sigma), "margin", tolerance)
    predicted = one.surrogate.extended(scaled(found.sigma / one.size.sigma))
    miss = np.abs((solves.rightmost(checked) - predicted).real).max() / abs(origin)
    if not miss < _CONFIRMED:
        return Margin(level, None), [
            f"The surrogate puts the stability margin near σ = {found.sigma:.1e}, but full solves "
            "do not confirm it. Run again with a σ of that size."
        ]
    size = MarginSize(
        intensity=found.sigma * one.size.intensity / one.size.sigma,
        error=found.error + miss * found.sigma,
        extrapolated=found.sigma > one.size.sigma,
    )
    return Margin(level, found.sigma, size), []
