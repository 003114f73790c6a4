"""The perturbed eigenproblems (F + Σ tⱼNⱼ) X + Q X Λ = 0 at the nodes t = σξ (docs/method.md).

`RivalScreen` picks the families that a perturbation may put in the lead, by first-order slopes.
`Solves` shares the nodes among a team's groups, and stores each as it finishes.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np

from stabcol.config.collocation import CollocationConfig
from stabcol.core.arrays import Array
from stabcol.eigen.clusters import (
    Branches,
    Resolvents,
    choose_clusters,
)
from stabcol.eigen.perturbed import METHODS, Follower, Solution
from stabcol.job.case import Case
from stabcol.parallel.groups import on_root
from stabcol.parallel.linalg import Operator, destroying
from stabcol.perturbation.field import RandomField
from stabcol.perturbation.operators import Perturbation
from stabcol.store.journal import Journal
from stabcol.studies.spectrum.cases import BaseFlow
from stabcol.studies.spectrum.sensitivity import leading_branches, stored_branches
from stabcol.studies.spectrum.survey import Opened, Survey, Surveyor
from stabcol.surrogate.eigenvalue import rightmost_of
from stabcol.surrogate.grid import Key, SparseGrid

_MOST_RIVALS = 6  # each keeps a factorisation
_MARGIN = 3  # on first-order movements, for higher orders and for the family's next eigenvalues
_TIE = 1e-3  # times the rate

_TOLERANCE = 2e-10  # times the flow's rate


@dataclass(frozen=True)
class Contender:
    """An open family that may lead, with its first eigenvalues and their adjoints."""

    opened: Opened
    resolvents: Resolvents
    leading: Branches


@contextmanager
def contender(opened: Opened, adjoints: int = 1) -> Iterator[Contender]:
    resolvents = Resolvents(opened.pencil)
    with destroying(resolvents):
        with opened.case.progress.stage("nodes"):
            leading = leading_branches(
                opened.case, opened.family, resolvents, opened.spectrum, adjoints
            )
        yield Contender(opened, resolvents, leading)


@dataclass(frozen=True)
class RivalScreen:
    """Finds the families whose first Re λ the field, at the size `sigma`, may raise above all.

    The rightmost are tried first; after six, one that fails ends it. Collective on the team.
    """

    surveyor: Surveyor
    perturbation: Perturbation
    field: RandomField
    sigma: float

    @contextmanager
    def rivals(
        self, case: Case, base: BaseFlow, survey: Survey, leader: Contender
    ) -> Iterator[tuple[list[Contender], list[str]]]:
        """The leader and its rivals, and warnings."""
        others = [one for one in survey.contenders() if one.kind != leader.opened.family.kind]
        rivals, warnings = [leader], []
        slopes = self._slopes(leader) if others else np.zeros(0)
        with ExitStack() as stack:
            for found in others:
                with ExitStack() as trial:
                    opened = trial.enter_context(self.surveyor.open(case, base, found.kind))
                    one = trial.enter_context(contender(opened))
                    gap = leader.leading.values[0].real - one.leading.values[0].real
                    reach = self._reach(self._slopes(one) - slopes) + _TIE * opened.pencil.rate
                    is_rival = case.team.comm.bcast(gap < reach)
                    if is_rival and len(rivals) > _MOST_RIVALS:
                        warnings.append(
                            f"More than {_MOST_RIVALS} other families may take the lead, and "
                            f"{found.label} was not followed. Give fewer wavenumbers."
                        )
                        break
                    if is_rival:
                        rivals.append(one)
                        stack.push(trial.pop_all())
                    elif found in others[_MOST_RIVALS:]:
                        break
            yield rivals, warnings

    def _slopes(self, one: Contender) -> Array:
        """Of Re λ, by each σξⱼ."""
        left, right = one.leading.left[0], one.leading.right[0]
        return -self.field.slopes(self.perturbation.gradient(left, right, one.opened.family).real)

    def _reach(self, slopes: Array) -> float:
        """Over the box |ξⱼ| ≤ 3."""
        return float(_MARGIN * self.sigma * 3 * np.abs(slopes).sum())


class Followers:
    """Several families' followers as one. Their clusters stand side by side."""

    def __init__(self, followers: Sequence[Follower], is_real: Sequence[bool]) -> None:
        self.followers = followers
        self.clusters = [cluster for one in followers for cluster in one.clusters]
        pairs = zip(followers, is_real, strict=True)
        # Without conjugate pairs, the sign of Im λ tells which way a wave turns.
        self.signed = tuple(not real for one, real in pairs for _ in one.clusters)

    @property
    def pair_sizes(self) -> Array:
        return np.linalg.norm([one.pair_sizes for one in self.followers], axis=0)

    def by_series(self, nodes: Array, sigmas: Sequence[float]) -> Iterator[list[Solution]]:
        for rows in zip(*(one.by_series(nodes, sigmas) for one in self.followers), strict=True):
            yield list(map(_joined, zip(*rows, strict=True)))

    def by_iteration(self, points: Array, tolerance: float) -> Iterator[Solution]:
        parts = (one.by_iteration(points, tolerance) for one in self.followers)
        return map(_joined, zip(*parts, strict=True))

    def by_slepc(self, points: Array) -> Iterator[Solution]:
        return map(_joined, zip(*(one.by_slepc(points) for one in self.followers), strict=True))


def _joined(parts: Sequence[Solution]) -> Solution:
    entries = np.concatenate([part.entries for part in parts])
    method = max((part.method for part in parts), key=METHODS.index)
    return Solution(entries, float(np.max([part.error for part in parts])), method)


class Solves:
    """Each cluster's Λ at nodes or other points. Collective on the team, and the same on all."""

    def __init__(
        self, case: Case, settings: CollocationConfig, follower: Followers, rate: float
    ) -> None:
        self.follower = follower
        self.cluster_sizes = tuple(len(cluster) for cluster in follower.clusters)
        self.tolerance = settings.tolerance or _TOLERANCE * rate
        self._case, self._direct = case, settings.method == "direct"
        self._journal = Journal(case.checkpoint / "nodes")
        records = on_root(case.team.comm, lambda: list(self._journal.records()))
        self._known = {
            record["label"]: Solution(
                np.array(record["entries"]) @ [1, 1j], record["error"], record["method"]
            )
            for record in records
        }
        if self._known:
            case.say(f"{len(self._known):,} solves are already stored")

    def rightmost(self, solutions: Sequence[Solution]) -> Array:
        return rightmost_of(
            np.array([s.entries for s in solutions]), self.cluster_sizes, self.follower.signed
        )

    def at_nodes(self, grid: SparseGrid, sigmas: Sequence[float]) -> list[list[Solution]]:
        """For each σ, the solutions at the grid's nodes."""
        keys = list(grid.numbers)
        labels = {key: [json.dumps([s, key]) for s in range(len(sigmas))] for key in keys}
        if not self._direct:
            self._by_series(grid, labels, sigmas)
        missing = [
            (k, s) for k in keys for s in range(len(sigmas)) if labels[k][s] not in self._known
        ]
        points = grid.coordinates(k for k, _ in missing) * np.array(
            [[sigmas[s]] for _, s in missing]
        ).reshape(-1, 1)
        self.at_points([labels[k][s] for k, s in missing], points, "nodes")
        return [[self._known[labels[key][s]] for key in keys] for s in range(len(sigmas))]

    def _by_series(
        self, grid: SparseGrid, labels: dict[Key, list[str]], sigmas: Sequence[float]
    ) -> None:
        missing = [key for key, own in labels.items() if any(one not in self._known for one in own)]
        mine = missing[self._case.team.share(len(missing))]
        solutions = self.follower.by_series(grid.coordinates(mine), sigmas)
        pairs = (
            pair
            for key, row in zip(mine, solutions, strict=True)
            for pair in zip(labels[key], row, strict=True)
        )
        good = (
            (name, s) for name, s in pairs if s.error <= self.tolerance and name not in self._known
        )
        self._record(good, len(mine) * len(sigmas), "nodes")

    def at_points(
        self, labels: Sequence[str], points: Array, what: str, tolerance: float | None = None
    ) -> list[Solution]:
        """Full solves at the rows t = σξ of `points`. A label names its point in the journal."""
        missing = [i for i, label in enumerate(labels) if label not in self._known]
        mine = missing[self._case.team.share(len(missing))]
        if self._direct:
            solutions = self.follower.by_slepc(points[mine])
        else:
            solutions = self.follower.by_iteration(points[mine], tolerance or self.tolerance)
        self._record(zip((labels[i] for i in mine), solutions, strict=True), len(mine), what)
        return [self._known[label] for label in labels]

    def _record(self, solutions: Iterable[tuple[str, Solution]], count: int, what: str) -> None:
        team, fresh = self._case.team, []
        label = self._case.label(
            what if team.groups == 1 else f"{what} (first of {team.groups} groups)"
        )
        with self._case.progress.bar(label, count) as advance:
            for name, solution in solutions:
                if team.group.rank == 0:
                    self._journal.append({"label": name, **vars(solution)})
                fresh.append((name, solution))
                advance()
        self._known.update(team.collect(fresh))


@contextmanager
def follow(
    one: Contender,
    perturbation: Perturbation,
    field: RandomField,
    sigma: float,
    given: Sequence[Branches] = (),
) -> Iterator[Follower]:
    """Assemble a family's Nⱼ. Unless clusters are `given`, choose them for this σ."""
    case, family, spectrum = one.opened.case, one.opened.family, one.opened.spectrum

    def choose() -> list[Branches]:
        values, modes = spectrum.values, spectrum.modes
        return choose_clusters(one.resolvents, one.leading, values, modes, operators, sigma)

    def assemble(t: Array) -> Operator:
        return perturbation.matrix(field.potential(t), family)

    with case.progress.stage("nodes"):
        operators = [perturbation.matrix(field.mode(j), family) for j in range(len(field))]
        clusters = given or stored_branches(case, family, "clusters", choose)
    with destroying(*operators):
        yield Follower(one.resolvents, clusters, operators, assemble)
