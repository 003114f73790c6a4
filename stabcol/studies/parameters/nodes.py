"""The followed branches at points of the parameters' box.

`NodeSolver` gives each cluster's matrix Λ at one point, in the central basis. `PointSolves` deals
the points out, one to each group of a team, and stores them as they finish.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError, SolverError
from stabcol.eigen.clusters import Cluster
from stabcol.eigen.pencil import Pencil
from stabcol.eigen.perturbed import METHODS, Solution
from stabcol.job.case import Case
from stabcol.parallel.groups import on_root
from stabcol.parallel.linalg import destroying
from stabcol.perturbation.field import RandomField
from stabcol.perturbation.operators import Perturbation
from stabcol.records.codec import encode
from stabcol.store.journal import Journal
from stabcol.studies.parameters.candidates import BranchSet, field_slopes
from stabcol.studies.parameters.flows import Flows, name_of
from stabcol.studies.parameters.modes import Modes, along, by_iteration, in_central_basis, matched
from stabcol.surrogate.eigenvalue import rightmost_of
from stabcol.surrogate.parameters import coordinates

type Record = dict[str, Any]


@dataclass(frozen=True)
class Node:
    """Each cluster's Λ stands row by row, one after another."""

    entries: Array
    slopes: Array  # by each of the field's tⱼ: (j, entry)
    perturbed: Array  # at some t: (point, entry)
    error: float  # estimated, of the eigenvalues
    method: str


class LostBranchError(Exception):
    """The followed set with this index was lost beyond x, where it had these eigenvalues."""

    def __init__(self, index: int, x: Array, values: Array) -> None:
        super().__init__(index, x, values)
        self.index, self.x, self.values = index, x, values


@dataclass(frozen=True)
class NodeSolver:
    """Λ by iterating with the central factors, else by SLEPc, else in short steps from the centre.

    Collective on the group.
    """

    flows: Flows
    followed: Sequence[BranchSet]
    clusters: Sequence[Cluster]  # the followed in their central pencils
    perturbation: Perturbation
    field: RandomField | None
    tolerance: float
    direct: bool  # whether every solve is to be SLEPc's

    def __call__(self, x: Array, ts: Array, *, store: bool = False) -> Node:
        """At the coordinates x, and there also at each row of `ts`."""
        self.flows.at(x, store=store)
        nodes = [self._followed(n, x, ts) for n in range(len(self.followed))]
        return Node(
            np.hstack([one.entries for one in nodes]),
            np.hstack([one.slopes for one in nodes]),
            np.hstack([one.perturbed for one in nodes]),
            max(one.error for one in nodes),
            max((one.method for one in nodes), key=METHODS.index),
        )

    def _followed(self, n: int, x: Array, ts: Array) -> Node:
        branches, rate = self.followed[n], self.flows.base.scales.rate
        matrix = np.diag(branches.values) + np.tensordot(x, branches.slopes, 1)
        if node := self._node(n, x, ts, np.linalg.eigvals(matrix), branches.right):
            return node
        way, spacing = (0 * x, x), branches.spacing(rate)
        share, values, modes = along(
            self.flows, branches.kind, way, branches.values, branches.right, spacing
        )
        if share == 1 and (node := self._node(n, x, ts, values, modes)):
            return node
        raise LostBranchError(n, share * x, values)

    def _node(self, n: int, x: Array, ts: Array, guesses: Array, like: Array) -> Node | None:
        branches, cluster, point = self.followed[n], self.clusters[n], self.flows.at(x)
        flow, central = point.variant.flow, self.flows.variation.central.flow
        is_moved, perturbation = flow.constraints is not central.constraints, self.perturbation
        with ExitStack() as stack:
            family, pencil = stack.enter_context(point.pencil(branches.kind))
            if is_moved and self.field:
                perturbation = Perturbation(flow, perturbation.kind)
                stack.enter_context(destroying(perturbation))

            def solve(
                pencil: Pencil, guesses: Array, like: Array, near: Modes | None
            ) -> Modes | None:
                start = near or cluster.branches
                if not (self.direct or is_moved) and start.left is not None:
                    found = by_iteration(cluster, pencil, start.right, start.left, self.tolerance)
                    if found:
                        return found
                pairs = matched(pencil, guesses, like, branches.spacing(pencil.rate))
                adjoints, basis = (
                    bool(self.field) and not near,
                    family.spaces.vectors(branches.left),
                )
                return pairs and in_central_basis(pencil, pairs, basis, adjoints=adjoints)

            if (modes := solve(pencil, guesses, family.spaces.vectors(like), None)) is None:
                return None
            left, size = modes.right if modes.left is None else modes.left, modes.matrix.size
            slopes, others = field_slopes(perturbation, self.field, family, left, modes.right), []
            for t in ts:
                if not self.field:
                    others.append(modes)
                    continue
                values, vectors = np.linalg.eig(modes.matrix + np.tensordot(t, slopes, 1))
                with destroying(term := perturbation.matrix(self.field.potential(t), family)):
                    if not (
                        other := solve(pencil.plus(term), values, vectors.T @ modes.right, modes)
                    ):
                        raise LostBranchError(n, x, values)
                others.append(other)
        return Node(
            modes.matrix.ravel().astype(complex),
            slopes.reshape(-1, size).astype(complex),
            np.array([one.matrix for one in others], dtype=complex).reshape(-1, size),
            float(max(one.error for one in (modes, *others))),
            max((one.method for one in (modes, *others)), key=METHODS.index),
        )


class SharedTasks:
    """Labelled tasks, whose records outlive a kill. Collective on the team."""

    def __init__(self, case: Case, folder: Path) -> None:
        self._case, self._journal = case, Journal(folder)
        records = on_root(case.team.comm, lambda: list(self._journal.records()))
        self.known = {record["label"]: record for record in records}

    def run(self, labels: Sequence[str], work: Callable[[int], Record], what: str) -> list[Record]:
        """If tasks fail, every rank raises the error of the first."""
        case, team = self._case, self._case.team
        missing = {label: i for i, label in enumerate(labels) if label not in self.known}
        mine, done, failures = list(missing.values())[team.index :: team.groups], [], []
        title = case.label(what if team.groups == 1 else f"{what} (first of {team.groups} groups)")
        with case.progress.bar(title, len(mine)) as advance:
            for i in mine:
                try:
                    done.append(encode({"label": labels[i], **work(i)}))
                except (InputError, SolverError, LostBranchError) as error:
                    failures.append((i, error))
                    break
                if team.group.rank == 0:
                    self._journal.append(done[-1])
                advance()
        self.known.update((record["label"], record) for record in team.collect(done))
        if failures := team.collect(failures):
            raise min(failures, key=lambda pair: pair[0])[1]
        return [self.known[label] for label in labels]


class PointSolves:
    """`NodeSolver` at many points. Every method is collective on the team, and the same on all."""

    def __init__(self, case: Case, solver: NodeSolver) -> None:
        self.tolerance, self.ranges = solver.tolerance, tuple(solver.flows.ranges)
        self.cluster_sizes = tuple(len(branches.values) for branches in solver.followed)
        self.signed = tuple(not branches.is_real for branches in solver.followed)
        self.modes = len(solver.field) if solver.field else 0
        self._case, self._solver = case, solver
        self._shared = SharedTasks(case, case.checkpoint / "parameter-nodes")
        if count := len(self._shared.known):
            case.say(f"{count:,} points of the parameters are already stored")

    def rightmost(self, solutions: Sequence[Solution]) -> Array:
        entries = np.array([one.entries for one in solutions])
        return rightmost_of(entries, self.cluster_sizes, self.signed)

    def at_nodes(self, xs: Array, *, store: bool = False) -> list[Node]:
        """At each row of `xs`, without the field. With `store`, the steady flows are stored too."""
        none = [np.zeros((0, self.modes))] * len(xs)
        with self._case.progress.stage("parameter_nodes"):
            return self.at([name_of(x) for x in xs], xs, none, "parameter nodes", store)

    def at(
        self,
        labels: Sequence[str],
        xs: Array,
        ts: Sequence[Array],
        what: str,
        store: bool = False,
    ) -> list[Node]:
        """At each row of `xs`, and there at the rows t = σξ of its entry in `ts`."""

        def work(i: int) -> Record:
            return vars(self._solver(xs[i], ts[i], store=store))

        size = int(np.square(self.cluster_sizes).sum())
        return [_node(record, size) for record in self._shared.run(labels, work, what)]

    def at_points(
        self, labels: Sequence[str], points: Array, what: str, tolerance: float | None = None
    ) -> list[Solution]:
        """Rows of t and then standard variables. Those with the same parameters share a flow."""
        ts, xs = points[:, : self.modes], coordinates(self.ranges, points[:, self.modes :])
        names = np.array([name_of(x) for x in xs])
        groups = [np.flatnonzero(names == name).tolist() for name in dict.fromkeys(names)]
        nodes = self.at(
            [", ".join(labels[i] for i in rows) for rows in groups],
            xs[[rows[0] for rows in groups]],
            [ts[rows] for rows in groups],
            what,
            store=True,
        )
        found = {
            i: Solution(entries, node.error, node.method)
            for rows, node in zip(groups, nodes, strict=True)
            for i, entries in zip(rows, node.perturbed, strict=True)
        }
        return [found[i] for i in range(len(points))]


def _node(record: Record, size: int) -> Node:
    entries, slopes, perturbed = (
        np.reshape(record[name], (-1, size, 2)) @ [1, 1j]
        for name in ("entries", "slopes", "perturbed")
    )
    return Node(entries[0], slopes, perturbed, record["error"], record["method"])
