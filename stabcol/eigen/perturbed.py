"""Following clusters of eigenvalues to (F + N(t)) X + Q X Λ(t) = 0, for N(t) = Σ tⱼ Nⱼ.

Each t takes the cheapest way that suffices: a series, an iteration on the full problem, or a fresh
solve by SLEPc. The series gives Λ to fourth order in t (docs/method.md, section 6).

With K the cluster's reduced resolvent, and subscripts for orders in t:

    Λ₁ = −Y₀ᵀ N X₀      X₁ = −K N X₀                 Y₁ = −Kᵀ Nᵀ Y₀
    Λ₂ = −Y₀ᵀ N X₁      X₂ = −K (N X₁ + Q X₁ Λ₁)
    Λ₃ = −Y₀ᵀ N X₂      Λ₄ = −Y₁ᵀ (N X₂ + Q X₂ Λ₁ + Q X₁ Λ₂)

X₂ takes one solve for each pair of variables that some node has both non-zero. All nodes and all σ
share those solves, and the one factorisation behind K.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from stabcol.core.arrays import Array
from stabcol.eigen.clusters import (
    ROUNDING,
    Branches,
    Cluster,
    Resolvents,
    eigenvector_condition,
    first_order,
)
from stabcol.eigen.shift_invert import direct_solve
from stabcol.parallel.linalg import Operator, combine, destroying, inner, total

_PAIRS = 200  # the X₂ held at once
_SOLVES = 24
_SAFETY = 10

METHODS = ("series", "iteration", "slepc")  # in order of cost
_BATCH = 16


@dataclass(frozen=True)
class Expansion:
    """The series along the rays t = σξ through some nodes."""

    terms: Array  # (order, node, branch, branch)
    growth: Array  # ‖X₂‖/‖X₁‖ at σ = 1: about the ratio of successive terms
    rate: float

    def at(self, sigma: float) -> tuple[Array, Array]:
        """Λ at each node, and an estimate of its eigenvalues' error."""
        orders = np.arange(len(self.terms))[:, None]
        terms = self.terms * sigma ** orders[..., None, None]
        sizes = np.linalg.norm(terms, axis=(2, 3))
        # The first term left out, extrapolated from every order, since any one may vanish.
        errors = _SAFETY * (sizes * (sigma * self.growth) ** (5 - orders))[1:].sum(axis=0)
        if terms.shape[-1] > 1:  # Between unequal eigenvalues, Λ₄ is only of the right size.
            errors += sizes[4]
        matrices = terms.sum(axis=0)
        return matrices, errors * eigenvector_condition(matrices) + ROUNDING * self.rate


class Series:
    """The first derivatives of one cluster's modes. Collective."""

    def __init__(self, cluster: Cluster, operators: Sequence[Operator]) -> None:
        self.cluster, self._operators = cluster, operators
        pencil, branches = cluster.pencil, cluster.branches
        self.slopes = first_order(pencil, branches, operators)
        self._probes = np.array([n(branches.left, transpose=True) for n in operators])
        self._right = -cluster.solve(np.array([n(branches.right) for n in operators]))
        self._left = -cluster.solve(self._probes, transpose=True)
        self._mass_right, self._mass_left = pencil.mass(self._right), pencil.mass(self._left)
        self._curvature = -self._products(self._probes, self._right)
        self._overlap = self._products(self._mass_left, self._right)
        self._gram = np.einsum(
            "abii->ab", self._products(self._mass_right.conj(), self._right)
        ).real

    @property
    def pair_sizes(self) -> Array:
        """The size of Λ's term in tₐt_b, for a ≠ b."""
        return np.linalg.norm(self._curvature + self._curvature.swapaxes(0, 1), axis=(2, 3))

    def modes(self, t: Array) -> Array:
        """X₀ + X₁ for each row of t. Local."""
        return self.cluster.branches.right + np.tensordot(t, self._right, 1)

    def _products(self, left: Array, right: Array) -> Array:
        """All the matrices leftₐᵀ right_b, of shape (a, b, branch, branch)."""
        size, entries = left.shape[1:]
        flat = inner(
            self.cluster.pencil.comm, left.reshape(-1, entries), right.reshape(-1, entries)
        )
        return flat.reshape(len(left), size, len(right), size).swapaxes(1, 2)

    def expand(self, nodes: Array) -> Expansion:
        """For nodes of shape (node, variable), each with few entries that are not zero."""
        second, cubic, quartic = self._second_order(pairs := _pairs(nodes))
        a, b = pairs.T
        products = nodes[:, a] * nodes[:, b]

        def contract(tensor: Array, left: Array, right: Array) -> Array:
            return np.einsum("nbij,nb->nij", np.tensordot(left, tensor, 1), right)

        first = np.tensordot(nodes, self.slopes, 1)
        curvature = contract(self._curvature, nodes, nodes)
        probed, mixed = (contract(tensor, nodes, products) for tensor in cubic)
        fourth = contract(quartic, products, products) + mixed @ first
        fourth += contract(self._overlap, nodes, nodes) @ curvature
        zeroth = np.broadcast_to(np.diag(self.cluster.branches.values), first.shape)
        sizes = np.sqrt(np.abs(np.vecdot(nodes @ self._gram, nodes)))
        growth = np.sqrt(products**2 @ second**2) / np.where(sizes > 0, sizes, 1)
        terms = np.array([zeroth, first, curvature, -probed, -fourth])
        return Expansion(terms, growth, self.cluster.pencil.rate)

    def _second_order(self, pairs: Array) -> tuple[Array, list[Array], Array]:
        """For the coefficient of tₐt_b in X₂: its norm, and its products with the left vectors."""
        pencil, operators = self.cluster.pencil, self._operators
        right = np.zeros((len(pairs), *self._right.shape[1:]), dtype=self._right.dtype)
        left = np.zeros_like(right)
        for a in np.unique(pairs):  # Each Nₐ acts on all its partners at once.
            own = np.flatnonzero((pairs == a).any(axis=1))
            partners = pairs[own].sum(axis=1) - a
            forces = operators[a](self._right[partners])
            probes = operators[a](self._left[partners], transpose=True)
            for p, b, force, probe in zip(own, partners, forces, probes, strict=True):
                right[p] += force + self.slopes[a].T @ self._mass_right[b]
                left[p] += probe
        squares = np.empty(len(pairs))
        for start in range(0, len(pairs), _SOLVES):
            part = slice(start, start + _SOLVES)
            right[part] = -self.cluster.solve(right[part])
            scaled = right[part] * pencil.weights
            squares[part] = np.vecdot(scaled, scaled).real.sum(axis=1)
        cubic = [self._products(block, right) for block in (self._probes, self._mass_left)]
        return np.sqrt(total(pencil.comm, squares)), cubic, self._products(left, right)


def _pairs_of(node: Array) -> set[tuple[int, int]]:
    return set(combinations_with_replacement(np.flatnonzero(node).tolist(), 2))


def _pairs(nodes: Array) -> Array:
    # (0, 0) keeps the arrays from being empty when the only node is the origin.
    return np.array(sorted(set().union(*map(_pairs_of, nodes)) or {(0, 0)}))


def batches(nodes: Array) -> Iterator[slice]:
    """Runs of nodes whose X₂ fit in memory together."""
    start, pairs = 0, set[tuple[int, int]]()
    for index, node in enumerate(nodes):
        own = _pairs_of(node)
        if len(pairs | own) > _PAIRS and index > start:
            yield slice(start, index)
            start, pairs = index, set()
        pairs |= own
    if len(nodes):
        yield slice(start, len(nodes))


@dataclass(frozen=True)
class Solution:
    """One perturbed problem."""

    entries: Array  # each cluster's Λ, row by row, one after another
    error: float  # estimated, of the eigenvalues
    method: str  # the costliest that any cluster needed


class Follower:
    """For N(t) = Σ tⱼ operatorsⱼ. `assemble` makes N(t) afresh, for the reference. Collective."""

    def __init__(
        self,
        resolvents: Resolvents,
        clusters: Sequence[Branches],
        operators: Sequence[Operator],
        assemble: Callable[[Array], Operator],
    ) -> None:
        self.clusters = clusters
        self._resolvents, self._operators, self._assemble = resolvents, operators, assemble

    @cached_property
    def _series(self) -> list[Series]:
        return [Series(Cluster(self._resolvents, c), self._operators) for c in self.clusters]

    @property
    def pair_sizes(self) -> Array:
        """The size of all clusters' terms in tₐt_b."""
        return np.linalg.norm([series.pair_sizes for series in self._series], axis=0)

    def by_series(self, nodes: Array, sigmas: Sequence[float]) -> Iterator[list[Solution]]:
        """For each node, its solution at each σ. The errors may be of any size."""
        for batch in batches(nodes):
            expansions = [series.expand(nodes[batch]) for series in self._series]
            at_sigma = [[expansion.at(sigma) for expansion in expansions] for sigma in sigmas]
            for i in range(batch.stop - batch.start):
                yield [_joined([(m[i], e[i], "series") for m, e in parts]) for parts in at_sigma]

    def by_iteration(self, points: Array, tolerance: float) -> Iterator[Solution]:
        """Full solves at the rows t of `points`, with SLEPc wherever the iteration fails."""
        for start in range(0, len(points), _BATCH):
            batch = points[start : start + _BATCH]
            perturbations = [combine(self._operators, t) for t in batch]
            with destroying(*perturbations):
                found = [
                    s.cluster.iterate(perturbations, s.modes(batch), tolerance)
                    for s in self._series
                ]
                for i, perturbation in enumerate(perturbations):
                    yield _joined(
                        [
                            (m[i], e[i], "iteration")
                            if e[i] <= tolerance
                            else self._slepc(perturbation, c)
                            for (m, e), c in zip(found, self.clusters, strict=True)
                        ]
                    )

    def by_slepc(self, points: Array) -> Iterator[Solution]:
        for t in points:
            perturbation = self._assemble(t)
            with destroying(perturbation):
                yield _joined([self._slepc(perturbation, cluster) for cluster in self.clusters])

    def _slepc(self, perturbation: Operator, cluster: Branches) -> tuple[Array, float, str]:
        return *direct_solve(self._resolvents.pencil.plus(perturbation), cluster), "slepc"


def _joined(parts: list[tuple[Array, float, str]]) -> Solution:
    matrices, errors, methods = zip(*parts, strict=True)
    entries = np.concatenate([matrix.ravel() for matrix in matrices]).astype(complex)
    return Solution(entries, float(np.max(errors)), max(methods, key=METHODS.index))
