"""Full searches at corners of the parameters' box, for modes that the central slopes missed.

Each covers the right half-plane in every family, as the central search does. What it finds, or the
loss of a branch at a node, tells the next attempt what to follow.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.core.progress import Progress
from stabcol.families.kinds import Kind
from stabcol.flow.scales import flow_scales
from stabcol.job.case import Case
from stabcol.records.codec import decode
from stabcol.records.collocation import Surveyed
from stabcol.records.energy import EnergyBudget
from stabcol.store.files import load_arrays
from stabcol.studies.open_boundaries.budget import BoundaryTest
from stabcol.studies.parameters.box import place
from stabcol.studies.parameters.candidates import SAME, BranchSet, RetryState
from stabcol.studies.parameters.flows import Flows, name_of
from stabcol.studies.parameters.modes import at_centre, with_neighbour
from stabcol.studies.parameters.nodes import LostBranchError, Record, SharedTasks
from stabcol.studies.spectrum.cases import BaseFlow
from stabcol.studies.spectrum.survey import Surveyor
from stabcol.surrogate.parameters import values_at

_LARGEST = 5  # eigenvalues in a cluster that may still grow


@dataclass(frozen=True)
class CornerSearch:
    """The rightmost eigenvalue of all families at the coordinates x."""

    x: Array
    kind: Kind
    label: str  # of the family
    spectrum: str  # its file, from the case's checkpoint
    record: Surveyed

    @property
    def excess(self) -> float:
        """Of the rightmost eigenvalue found over the rightmost followed."""
        return self.record.eigenvalue.real - self.record.followed.real

    @property
    def agrees(self) -> bool:
        """Whether the two lie on the same side of the imaginary axis."""
        return (self.record.eigenvalue.real > 0) == (self.record.followed.real > 0)


class CornerSearches:
    """Each group of ranks takes one point at a time, and stores it. Collective on the team."""

    def __init__(self, case: Case, flows: Flows, surveyor: Surveyor) -> None:
        self._case, self._flows = case, flows
        self._surveyor = replace(
            surveyor, wanted=replace(surveyor.wanted, count=1, adjoints=0), listed=1
        )
        self._shared = SharedTasks(case, case.checkpoint / "surveys")

    def at(self, xs: Array, followed: Array) -> list[CornerSearch]:
        """A search at each row of `xs`. `followed` is the rightmost followed eigenvalue there."""
        with self._case.progress.stage("surveys"):
            # Format 2 has records under the bare name, of searches that ended at a guessed band.
            labels = [f"search {name_of(x)}" for x in xs]
            records = self._shared.run(labels, lambda i: self._search(xs[i]), "searches")
        return [
            CornerSearch(
                x,
                Kind(one["wavenumber"], tuple(one["parity"])),
                one["family"],
                one["spectrum"],
                Surveyed(
                    values_at(self._flows.ranges, x),
                    complex(*one["value"]),
                    complex(value),
                    one["complete"],
                ),
            )
            for x, one, value in zip(xs, records, followed, strict=True)
        ]

    def records(self, seen: Sequence[CornerSearch], tolerance: float) -> tuple[Surveyed, ...]:
        """With the budget of each mode that grows; `tolerance` is as in `BoundaryTest`."""
        growing = [one for one in seen if one.record.eigenvalue.real > 0]

        def work(i: int) -> Record:
            return {"budget": self._posed(growing[i].x)(tolerance)[0]}

        labels = [f"budget {name_of(one.x)}" for one in growing]
        with self._case.progress.stage("boundaries"):
            self._shared.run(labels, work, "energy budgets")
        stored = [self._shared.known.get(f"budget {name_of(one.x)}") for one in seen]
        return tuple(
            replace(one.record, energy_budget=decode(EnergyBudget, own["budget"]))
            if own
            else one.record
            for one, own in zip(seen, stored, strict=True)
        )

    def _posed(self, x: Array) -> BoundaryTest:
        """The case, flow and surveyor at x, for this rank's group alone."""
        point, case = self._flows.at(x, store=True), self._case
        variant = point.variant
        scales = flow_scales(variant.flow, point.velocity, point.viscosity)
        fields = {"velocity": variant.flow.spaces.field(point.velocity)}
        base = BaseFlow(point.viscosity, point.velocity, fields, np.nan, scales)
        name, quiet = f"{case.name}/surveys/{name_of(x)}", Progress(speaks=False)
        own = replace(case.alone, name=name, viscosity=point.viscosity, progress=quiet)
        surveyor = replace(self._surveyor, families=variant.families)
        return BoundaryTest(own, variant.problem, base, surveyor)

    def _search(self, x: Array) -> Record:
        posed, case = self._posed(x), self._case
        with posed.surveyor.survey(posed.case, posed.base) as (survey, _):
            first, searches = survey.leader, [one.record.listing.search for one in survey.found]
        return {
            **vars(first.kind),
            "family": first.label,
            "spectrum": str((first.checkpoint / "spectrum.h5").relative_to(case.checkpoint)),
            "value": complex(first.values[0]),
            "complete": first.values[0].real > 0 or all(one.cleared for one in searches),
        }

    def traced(self, seen: CornerSearch) -> list[tuple[complex, Array]]:
        """The eigenvalue and the mode that this one has at the central values, if it gets there."""

        def trace() -> dict[str, Any]:
            arrays = load_arrays(self._case.checkpoint / seen.spectrum)
            first = arrays["values"][:1], arrays["modes"][:1]
            return at_centre(self._flows, seen.kind, seen.x, *first)

        return self._pairs(f"surveys/{name_of(seen.x)}/traced", trace)

    def with_partner(self, kind: Kind, x: Array, values: Array) -> list[tuple[complex, Array]]:
        """Likewise, for these eigenvalues at x and the one that they meet there."""
        name = f"partners/{name_of(np.r_[x, np.sort(values.real)])}{kind.tag}"
        return self._pairs(name, partial(with_neighbour, self._flows, kind, x, values))

    def _pairs(self, name: str, find: Callable[[], dict[str, Any]]) -> list[tuple[complex, Array]]:
        with self._case.progress.stage("surveys"):
            found = self._case.stored(name, find)
        return [*zip(map(complex, found["values"]), found["modes"], strict=True)] if found else []


def after_loss(
    retry: RetryState,
    lost: LostBranchError,
    surveys: CornerSearches,
    followed: Sequence[BranchSet],
    flows: Flows,
) -> RetryState:
    """The state for the next attempt, once a branch could not be followed. Collective.

    Most likely it met its nearest neighbour, and the two are smooth as one cluster. If no such
    partner is found it is dropped with a warning, or, if it is the first, the study fails.
    """
    branches, rate, where = followed[lost.index], flows.base.scales.rate, flows.place(lost.x)
    others, first, kind = branches.others(rate), complex(branches.values[0]), branches.kind
    if len(branches.values) < _LARGEST:
        for value, mode in surveys.with_partner(kind, lost.x, lost.values):
            if np.abs(branches.values - value).min() > SAME * rate:
                modes = (*retry.modes, (kind, value, mode))
                return replace(retry, joined=(*retry.joined, (kind, first, value)), modes=modes)
        if len(others) and not lost.index:
            partner = others[np.abs(others[:, None] - lost.values).min(axis=1).argmin()]
            return replace(retry, joined=(*retry.joined, (kind, first, complex(partner))))
    story = (
        f"The branch with λ = {first:.4g} at the central values cannot be followed beyond {where}, "
        "where it meets others"
    )
    if not lost.index:
        raise SolverError(f"{story}. Narrow the ranges, lower σ, or raise spectrum.count.")
    return replace(
        retry,
        dropped=(*retry.dropped, *((branches.kind, complex(value)) for value in branches.values)),
        warnings=(*retry.warnings, f"{story}. It is left out, though it may lead somewhere."),
    )


def after_searches(
    retry: RetryState,
    missed: Sequence[CornerSearch],
    surveys: CornerSearches,
    followed: Sequence[BranchSet],
    rate: float,
) -> RetryState | None:
    """`retry` with the `missed` modes, traced back to the centre; None if none is new."""
    known = [(branches.kind, value) for branches in followed for value in branches.values]
    known += [*retry.dropped, *retry.wanted]
    found = None
    for seen in missed:
        for value, mode in surveys.traced(seen):
            if not any(kind == seen.kind and abs(v - value) < SAME * rate for kind, v in known):
                known.append((seen.kind, value))
                modes = (*retry.modes, (seen.kind, value, mode))
                found = retry = replace(retry, wanted=(*retry.wanted, known[-1]), modes=modes)
    return found


def search_warnings(searches: Sequence[CornerSearch], missed: Sequence[CornerSearch]) -> list[str]:
    warnings = []
    if missed:
        seen = max(missed, key=lambda one: one.record.eigenvalue.real)
        family = f" ({seen.label})" if seen.label else ""
        warnings.append(
            f"At {place(seen.record.parameters)} a mode{family} with λ = "
            f"{seen.record.eigenvalue:.4g} leads, and could not be followed from the central "
            "values. The statistics leave it out, so they understate Re λ. Narrow the ranges, or "
            "centre them nearer to that point."
        )
    if unsure := [one.record for one in searches if not one.record.complete]:
        warnings.append(
            f"At {place(unsure[0].parameters)} the search could not rule out a growing mode "
            "besides those followed."
        )
    return warnings
