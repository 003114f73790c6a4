"""Which of the central eigenvalues to follow over the parameters' box, and in which clusters.

With modes X and adjoints Y, the slopes of their matrix are ∂Λ/∂x = −Yᵀ(∂F/∂x)X on a fixed mesh. An
eigenvalue is followed if those slopes could carry it past the first somewhere in the box, and two
share a cluster if they could meet. This is a screen and no proof: the searches at the corners check
it, and the verdict says that other modes were not followed.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from stabcol.core.arrays import Array
from stabcol.eigen.clusters import Branches, with_adjoints
from stabcol.families.family import Family
from stabcol.families.kinds import Kind
from stabcol.job.case import Case
from stabcol.perturbation.field import RandomField
from stabcol.perturbation.operators import Perturbation
from stabcol.studies.collocate.nodes import Contender, contender
from stabcol.studies.parameters.flows import NUDGE, Flows
from stabcol.studies.spectrum.derivatives import ModeTerms
from stabcol.studies.spectrum.survey import Survey, Surveyor
from stabcol.surrogate.distribution import BOUND

SAME = 1e-6  # times the rate: eigenvalues this close are one
TIE = 1e-3  # times the rate: these always share a cluster
_MARGINS = 1.5, 1.2  # on first-order movements, for the higher orders: the parameters', the field's

_MOST_FAMILIES = 7
_MOST_EACH = 8
_FASTER = 3, 30  # how much further than the first another may move: by the parameters, the field


@dataclass(frozen=True)
class BranchSet:
    """Some eigenvalues of one family at the central values. The modes are fields."""

    kind: Kind
    is_real: bool  # the pencil
    values: Array
    right: Array
    left: Array
    slopes: Array  # ∂Λ/∂x: (parameter, branch, branch)
    field_slopes: Array  # ∂Λ/∂ξ at the largest σ, likewise
    known: Array  # all of the family's eigenvalues that were found, conjugates too

    def part(self, rows: Array) -> Self:
        square = (slice(None), rows[:, None], rows)
        return replace(
            self,
            values=self.values[rows],
            right=self.right[rows],
            left=self.left[rows],
            slopes=self.slopes[square],
            field_slopes=self.field_slopes[square],
        )

    def drifts(self, rate: float) -> tuple[Array, Array]:
        """Each eigenvalue's slopes, (variable, branch), by the parameters and then the field.

        Copies have any basis, so each gets their mean. The second array bounds how they split from
        it, in the real part and in the imaginary.
        """
        slopes = np.concatenate([self.slopes, self.field_slopes])
        means = np.einsum("jii->ji", slopes).astype(complex)
        splits = np.zeros_like(means)
        for n, value in enumerate(self.values):
            if len(rows := np.flatnonzero(np.abs(self.values - value) <= SAME * rate)) > 1:
                own = np.linalg.eigvals(slopes[:, rows[:, None], rows])
                means[:, n] = own.mean(axis=1)
                own = own - means[:, n, None]
                splits[:, n] = np.abs(own.real).max(axis=1) + 1j * np.abs(own.imag).max(axis=1)
        return means, splits

    def first_slopes(self, rate: float) -> tuple[Array, Array]:
        """The steepest of the first eigenvalue's real part: by the parameters, and by the field."""
        mean, split = (part[:, 0].real for part in self.drifts(rate))
        slopes = mean + np.copysign(split, mean.round(12) + 0)
        return slopes[: len(self.slopes)], slopes[len(self.slopes) :]

    def others(self, rate: float) -> Array:
        """The family's known eigenvalues that are not in this set."""
        return self.known[np.abs(self.known[:, None] - self.values).min(axis=1) > SAME * rate]

    def spacing(self, rate: float) -> float:
        return float(np.abs(self.others(rate)[:, None] - self.values).min(initial=np.inf))


@dataclass(frozen=True)
class RetryState:
    """What earlier attempts found: branches to add, to join in a cluster, or to give up."""

    wanted: tuple[tuple[Kind, complex], ...] = ()
    joined: tuple[tuple[Kind, complex, complex], ...] = ()
    dropped: tuple[tuple[Kind, complex], ...] = ()
    modes: tuple[tuple[Kind, complex, Array], ...] = ()  # of eigenvalues that no list may hold
    warnings: tuple[str, ...] = ()


def reach(slopes: Array, field_slopes: Array, *, corners: bool = True) -> Array:
    """How far these slopes, (variable, …), can move an eigenvalue, with a margin.

    That is over the whole box; without `corners`, over five standard deviations of the field.
    """
    field = BOUND * np.abs(field_slopes).sum(axis=0)
    if not corners:
        field = np.minimum(field, 5 * np.linalg.norm(field_slopes, axis=0))
    return _MARGINS[0] * BOUND * np.abs(slopes).sum(axis=0) + _MARGINS[1] * field


def choose_branch_sets(
    by_family: Sequence[BranchSet], retry: RetryState, rate: float
) -> list[BranchSet]:
    """The clusters with a branch that may lead somewhere. The very first leads at the centre."""
    leader, count = by_family[0].values[0], len(by_family[0].slopes)
    leading = by_family[0].drifts(rate)[0][:, :1]
    # The field's corners matter only if all of the box may be stable.
    corners = bool(leader.real + reach(*by_family[0].first_slopes(rate)) / 2 < 0)

    def far(slopes: Array) -> Array:
        return reach(slopes[:count], slopes[count:], corners=corners)

    followed = []
    for own in by_family:
        values, (means, splits) = own.values, own.drifts(rate)
        distances, tie = np.abs(values[:, None] - values), TIE * rate
        coupling = far(np.concatenate([own.slopes, own.field_slopes]))
        coupling = np.sqrt(coupling * coupling.T) * (distances > SAME * rate)
        gain = far((means - leading).real) + far(splits.real)
        if own is by_family[0]:  # Two eigenvalues push each other by coupling²/distance.
            gain += 2 * coupling[0] ** 2 / np.maximum(distances[0], coupling[0] + tie)
        closing = far(means[:, :, None] - means[:, None, :]) + far(splits)[:, None] + far(splits)
        meet = distances <= closing + 2 * coupling + tie
        meet &= (coupling > SAME * rate) | (distances <= tie)  # Others pass through each other.

        def marks(value: complex, values: Array = values) -> Array:
            return np.abs(values - value) <= SAME * rate

        rivals, wanted = values.real + gain + tie >= leader.real, np.zeros(len(values), bool)
        for value in (value for kind, value in retry.wanted if kind == own.kind):
            wanted |= marks(value)
        for _, one, other in (pair for pair in retry.joined if pair[0] == own.kind):
            meet |= np.outer(marks(one), marks(other))
            if own.is_real:
                meet |= np.outer(marks(one.conjugate()), marks(other.conjugate()))
            rivals |= marks(one) | marks(other)
        rivals = (distances[rivals | wanted] <= tie).any(axis=0)
        if own.is_real:
            rivals = (np.abs(values[rivals, None].conj() - values) <= SAME * rate).any(axis=0)
        for value in (value for kind, value in retry.dropped if kind == own.kind):
            rivals &= ~marks(value) & ~(marks(value.conjugate()) & own.is_real)
        rows = np.flatnonzero(rivals)
        labels = connected_components(meet[np.ix_(rows, rows)], directed=False)[1]
        needed = (values.imag >= 0) | (not own.is_real) | wanted
        followed += [own.part(rows[labels == n]) for n in dict.fromkeys(labels[needed[rows]])]
    return followed


def field_slopes(
    perturbation: Perturbation, field: RandomField | None, family: Family, left: Array, right: Array
) -> Array:
    """∂Λ/∂tⱼ = −YᵀNⱼX, with no Nⱼ assembled: (j, branch, branch). Collective."""
    if field is None:
        return np.zeros((0, len(left), len(right)))
    rows = [[-field.slopes(perturbation.gradient(y, x, family)) for x in right] for y in left]
    return np.moveaxis(np.array(rows), 2, 0)


@dataclass
class Candidates:
    """Keeps each family open until the `stack` closes. Collective on the team."""

    case: Case
    flows: Flows
    surveyor: Surveyor
    survey: Survey
    perturbation: Perturbation
    random_field: RandomField | None
    sigma: float
    stack: ExitStack
    opened: dict[Kind, Contender]
    are_whole: bool = True  # whether they hold every eigenvalue that is near enough to matter

    def open(self, kind: Kind) -> Contender:
        if kind not in self.opened:
            one = self.stack.enter_context(self.surveyor.open(self.case, self.flows.base, kind))
            self.opened[kind] = self.stack.enter_context(contender(one))
            self.opened[kind].resolvents.destroy()  # It is made again if the family is followed.
        return self.opened[kind]

    def gather(self, retry: RetryState) -> list[BranchSet]:
        """The eigenvalues near enough to the first to matter, by family, the leader's first."""
        first = self._candidates(self.survey.leader.kind, np.inf, RetryState())
        own, none = first.first_slopes(self.flows.base.scales.rate), np.zeros(0)
        window = _FASTER[0] * reach(own[0], none) + _FASTER[1] * reach(none, own[1], corners=False)
        kinds = [one.kind for one in self.survey.contenders()[:_MOST_FAMILIES]]
        kinds += [kind for kind, _ in retry.wanted]
        # The first may be deaf to a change of the flow that others hear.
        edge = first.values[0].real - window - self.flows.change * self.flows.base.scales.rate
        by_family = [self._candidates(kind, edge, retry) for kind in dict.fromkeys(kinds)]
        lists = [
            self.opened[own.kind].opened.spectrum.values[: _MOST_EACH + 1] for own in by_family
        ]
        lists += [np.array(one.values[:1]) for one in self.survey.found if one.kind not in kinds]
        # Wavenumbers past the centre's bound are unknown, and may grow elsewhere in the box.
        self.are_whole = self.survey.bound is None and all(
            values[-1].real < edge for values in lists
        )
        return by_family

    def _candidates(self, kind: Kind, edge: float, retry: RetryState) -> BranchSet:
        one, rate = self.open(kind), self.flows.base.scales.rate
        spectrum, is_real = one.opened.spectrum, one.opened.pencil.is_real
        values, modes = list(spectrum.values), list(spectrum.modes)
        for _, value, mode in (found for found in retry.modes if found[0] == kind):
            below = is_real and value.imag < 0
            if (
                np.abs(np.array(values) - (value.conjugate() if below else value)).min()
                > SAME * rate
            ):
                values.append(value.conjugate() if below else value)
                modes.append(one.opened.family.spaces.vector(mode.conj() if below else mode))
        known = np.array(values, dtype=complex)
        named = [value for own, value in retry.wanted if own == kind]
        named += [value for own, *pair in retry.joined if own == kind for value in pair]
        named += [*known[:_MOST_EACH][known[:_MOST_EACH].real >= edge], known[0]]
        named += [value.conjugate() for value in named if is_real]
        rows = np.flatnonzero(np.abs(known[:, None] - named).min(axis=1) <= TIE * rate)
        name = f"pool{kind.tag}-{'-'.join(map(str, rows))}"  # as format 2 named it
        solve = partial(self._solve, one, known[rows], np.array(modes)[rows])
        arrays = self.case.stored(name, solve)
        known = np.r_[known, known[known.imag > 0].conj()] if is_real else known
        return BranchSet(kind, is_real, known=known, **arrays)

    def _solve(self, one: Contender, values: Array, modes: Array) -> dict[str, Any]:
        family, pencil, found = one.opened.family, one.opened.pencil, one.leading
        if len(values) != len(found) or (values != found.values).any():
            found = with_adjoints(one.resolvents, values, modes, [found.left[0]])
        upper = np.flatnonzero((found.values.imag > 0) & pencil.is_real)
        arrays = found.values.astype(complex), found.right, found.left
        both = Branches(*(np.concatenate([a, a[upper].conj()]) for a in arrays))
        moving = any(
            r.name in self.flows.variation.central.config.reach.mesh for r in self.flows.ranges
        )
        terms, slopes = ModeTerms.of(family, pencil, both, moving=moving), []
        for index in range(len(self.flows.ranges)):
            with self.flows.nudged(index).pencil(family.kind) as (there, moved):
                slopes.append(terms.change(there, moved) / NUDGE)
        by_field = field_slopes(self.perturbation, self.random_field, family, both.left, both.right)
        return {
            "values": both.values,
            "right": terms.right,
            "left": terms.left,
            "slopes": slopes,
            "field_slopes": self.sigma * by_field,
        }
