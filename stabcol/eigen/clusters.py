"""Eigenvalues with their adjoint modes, and which of them to follow under a perturbation.

Branches that may meet form a cluster. A cluster is followed as the small matrix Λ(t) in
(F + N(t)) X + Q X Λ = 0 with YᵀQX = I, where Y holds its unperturbed adjoint modes. Row and column
i of Λ belong to mode i whatever the order of the eigenvalues, and Λ stays smooth where they cross.

`Resolvents` holds the factors of F + λQ by which adjoints are found and that problem is iterated.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from scipy.sparse.csgraph import connected_components

from stabcol.core import memory
from stabcol.core.arrays import Array
from stabcol.eigen.pencil import Pencil
from stabcol.flow.saddle import SaddleSolver
from stabcol.parallel.linalg import Operator, inner, norms

_OFFSET = 1e-9  # times the rate: keeps a factorisation at an eigenvalue from being singular
_TIE = 1e-3  # times the rate: eigenvalues this close always share a cluster
_REPEATED = 1e-5  # times the rate: an adjoint of one such eigenvalue may be a mixture of both
_SENSITIVITY_RATIO = 100  # how much more than the leading eigenvalue another is assumed to move
_MARGIN = 1.2  # on first-order movements, for the higher orders

ROUNDING = 2e-13  # times the rate: no eigenvalue is known better than this
_MOST_ITERATIONS = 60
_HEADROOM = 1.5  # times the size of a set of factors, that making one takes


class Resolvents:
    """Factorisations of F + λQ at eigenvalues, made when first needed. Collective.

    Where memory is short, those unused for longest make room, and are made again on demand.
    """

    def __init__(self, pencil: Pencil) -> None:
        self.pencil = pencil
        self._solvers: dict[complex, SaddleSolver] = {}  # the last one used comes last
        self._bytes = 0.0  # the most resident memory that a set of factors has added

    def solve(self, value: complex, forces: Array, *, transpose: bool = False) -> Array:
        if value.imag < 0 and self.pencil.is_real:
            return self.solve(value.conjugate(), forces.conj(), transpose=transpose).conj()
        offset = _OFFSET * self.pencil.rate
        key = next((key for key in self._solvers if abs(key - value) < offset / 10), value)
        solver = self._solvers.pop(key) if key in self._solvers else self._factorised(key + offset)
        self._solvers[key] = solver
        return solver.solve(forces, transpose=transpose)

    def _factorised(self, shift: complex) -> SaddleSolver:
        comm = self.pencil.comm
        while self._solvers and comm.allreduce(memory.spare() < _HEADROOM * self._bytes, MPI.LOR):
            self._solvers.pop(next(iter(self._solvers))).destroy()
            memory.release()
        before = memory.in_use()
        solver = self.pencil.factorised(shift)
        self._bytes = max(self._bytes, memory.in_use() - before)
        return solver

    def keep_only(self, values: Sequence[complex] | Array) -> None:
        for key in [key for key in self._solvers if key not in values]:
            self._solvers.pop(key).destroy()

    def destroy(self) -> None:
        self.keep_only([])


@dataclass(frozen=True)
class Branches:
    """Eigenvalues with unit modes X and adjoint modes Y, YᵀQX = I. Real arrays if all are real."""

    values: Array
    right: Array
    left: Array

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: Array | slice | list[int]) -> "Branches":
        arrays = self.values[chosen], self.right[chosen], self.left[chosen]
        if arrays[0].imag.any():
            return Branches(*arrays)
        return Branches(*(np.ascontiguousarray(array.real) for array in arrays))


def with_adjoints(
    resolvents: Resolvents, values: Array, modes: Array, known: Sequence[Array] | Array = ()
) -> Branches:
    """Adjoint modes by inverse iteration. Only the first eigenvalue's factorisation is kept.

    The rows of `known` that are not zero are adjoint modes already.
    """
    pencil, adjoints = resolvents.pencil, []
    for index, (value, mode) in enumerate(zip(values, modes, strict=True)):
        is_simple = np.count_nonzero(np.abs(values - value) < _REPEATED * pencil.rate) == 1
        if is_simple and index < len(known) and (length := norms(pencil.comm, known[index])):
            adjoints.append((known[index] if value.imag else known[index].real) / length)
            continue
        adjoint = mode.conj() if value.imag else mode.real
        for _ in range(3):
            adjoint = resolvents.solve(value, pencil.mass(adjoint), transpose=True)
            adjoint /= norms(pencil.comm, adjoint)
        adjoints.append(adjoint)
        resolvents.keep_only(values[:1])
    left = np.array(adjoints)
    # Only modes of (nearly) equal eigenvalues need this; the others are biorthogonal already.
    near = np.abs(values[:, None] - values) < _TIE * pencil.rate
    overlaps = inner(pencil.comm, left, pencil.mass(modes)) * near
    return Branches(values, modes, np.linalg.solve(overlaps, left))[:]


def with_ties(pencil: Pencil, values: Array, count: int) -> int:
    """How many of these eigenvalues are the first `count`, or tie with the last of those."""
    return int(np.count_nonzero(values.real >= values[:count][-1].real - _TIE * pencil.rate))


def first_order(pencil: Pencil, branches: Branches, operators: Sequence[Operator]) -> Array:
    """∂Λ/∂tⱼ = −YᵀNⱼX, of shape (j, branch, branch)."""
    return np.array([-inner(pencil.comm, branches.left, n(branches.right)) for n in operators])


def choose_clusters(
    resolvents: Resolvents,
    leading: Branches,
    values: Array,
    modes: Array,
    operators: Sequence[Operator],
    sigma: float,
) -> list[Branches]:
    """The clusters with a branch that may be rightmost for some t = σξ; the leading one first."""
    pencil = resolvents.pencil
    own_slopes = first_order(pencil, leading[: with_ties(pencil, values, 1)], operators)
    # The corners of the box matter only at a σ small enough for all of it to be stable.
    rise = 3 * np.abs(own_slopes[:, 0, 0].real).sum()
    box_sigma = min(sigma, max(-values[0].real, 0) / rise) if rise else sigma

    def reach(slopes: Array) -> Array:
        """Of Σ slopeⱼ tⱼ: over the box |ξⱼ| ≤ 3, or else over five standard deviations."""
        box, likely = 3 * np.abs(slopes).sum(axis=0), 5 * np.linalg.norm(slopes, axis=0)
        return _MARGIN * np.maximum(box_sigma * box, sigma * np.minimum(box, likely))

    # An adjoint mode costs a factorisation, so far eigenvalues are passed over without one.
    forcings = [norms(pencil.comm, n(leading.right[0]) / pencil.weights) for n in operators]
    own = reach(own_slopes).max()
    window = max(_SENSITIVITY_RATIO * own / _MARGIN, reach(np.array(forcings)))
    count = np.count_nonzero(values.real >= values[0].real - window - _TIE * pencil.rate)
    near = (
        leading
        if count <= len(leading)
        else with_adjoints(resolvents, values[:count], modes[:count])
    )
    upper = np.flatnonzero((near.values.imag > 0) & pencil.is_real)
    both = Branches(
        *(np.concatenate([a, a[upper].conj()]) for a in (near.values, near.right, near.left))
    )

    slopes = first_order(pencil, both, operators)
    diagonal, coupling = np.einsum("jii->ji", slopes), reach(slopes)
    repulsion = 2 * np.sqrt(coupling * coupling.T) * (1 - np.eye(len(both)))
    tie = _TIE * pencil.rate
    distances = np.abs(both.values[:, None] - both.values)
    # First order holds only until a branch meets its neighbour; from there it moves more slowly.
    spacing = np.where(distances > tie, distances, np.inf).min(axis=1)
    gain = np.minimum(reach((diagonal - diagonal[:, :1]).real) + repulsion[0], own + spacing)
    rivals = both.values.real + gain + tie >= values[0].real
    rivals = np.flatnonzero((distances[rivals] <= tie).any(axis=0))
    closing = reach(diagonal[:, :, None] - diagonal[:, None, :]) + repulsion + tie
    _, labels = connected_components((distances <= closing)[np.ix_(rivals, rivals)])
    upper_labels = dict.fromkeys(labels[(both.values[rivals].imag >= 0) | (not pencil.is_real)])
    return [both[rivals[labels == label]] for label in upper_labels]


class Cluster:
    """Blocks here have the shape (any, branch, entry). Collective."""

    def __init__(self, resolvents: Resolvents, branches: Branches) -> None:
        self.pencil, self.branches, self._resolvents = resolvents.pencil, branches, resolvents
        self._mass_right = self.pencil.mass(branches.right)
        self._mass_left = self.pencil.mass(branches.left)

    def solve(self, forces: Array, *, transpose: bool = False) -> Array:
        """K f: solves F X + Q X Λ₀ = f with the cluster's own modes removed from both sides."""
        modes = [(self.branches.right, self._mass_right), (self.branches.left, self._mass_left)]
        (own, mass_own), (dual, mass_dual) = modes[::-1] if transpose else modes
        result = np.empty_like(forces)
        for i, value in enumerate(self.branches.values):
            force = forces[:, i] - inner(self.pencil.comm, forces[:, i], dual) @ mass_own
            solved = self._resolvents.solve(complex(value), force, transpose=transpose)
            result[:, i] = solved - inner(self.pencil.comm, solved, mass_dual) @ own
        return result

    def iterate(
        self, perturbations: Sequence[Operator], starts: Array, tolerance: float
    ) -> tuple[Array, Array]:
        """Λ for each N, and a bound on its eigenvalues' error; infinite where this diverges.

        Residual inverse iteration (Neumaier, 1985) on the full problem, for all N at once.
        """
        pencil, comm, count = self.pencil, self.pencil.comm, len(perturbations)
        probes = np.array([n(self.branches.left, transpose=True) for n in perturbations])
        probe_sizes = norms(comm, (probes / pencil.weights).reshape(count, -1))
        modes, last_steps = starts.copy(), np.full(count, np.inf)
        errors, active = np.full(count, np.inf), np.arange(count)

        def matrices(chosen: Array) -> Array:
            return np.diag(self.branches.values) - inner(comm, probes[chosen], modes[chosen])

        for iteration in range(_MOST_ITERATIONS):
            x = modes[active]
            residuals = pencil.apply(x) + matrices(active).mT @ pencil.mass(x)
            residuals += [perturbations[i](modes[i]) for i in active.tolist()]
            corrections = self.solve(residuals)
            modes[active] -= corrections
            steps = norms(comm, (corrections * pencil.weights).reshape(len(active), -1))
            ratios = steps / last_steps[active]
            last_steps[active] = steps
            # 4 covers the lumped mass in the norms; the sum is that of the steps still to come.
            remaining = 4 * probe_sizes[active] * steps / (1 - np.minimum(ratios, 0.95))
            remaining = remaining * eigenvector_condition(matrices(active)) + ROUNDING * pencil.rate
            done = remaining <= tolerance
            errors[active[done]] = remaining[done]
            diverging = ~(ratios < (2 if iteration < 4 else 0.95))
            active = active[~done & ~diverging]
            if not len(active):
                break
        return matrices(np.arange(count)), errors


def eigenvector_condition(matrices: Array) -> Array:
    """How much an error in each Λ may grow in its eigenvalues (Bauer and Fike)."""
    if matrices.shape[-1] == 1:
        return np.ones(len(matrices))
    return np.linalg.cond(np.linalg.eig(np.nan_to_num(matrices)).eigenvectors)
