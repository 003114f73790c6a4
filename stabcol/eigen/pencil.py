"""The eigenproblem  (F + N) γ + Bᵀq = −λ Q γ,  B γ = 0  (docs/method.md, section 2).

It is posed on the divergence-free velocities alone: every vector comes out of a saddle-point
solve. The pencil's infinite eigenvalues, which α would move to 1/α, have no such eigenvector, so
they never appear.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np
from scipy import sparse

from stabcol.core.arrays import Array
from stabcol.flow.constraints import Constraints
from stabcol.flow.ordering import Analysis
from stabcol.flow.saddle import SaddleSolver
from stabcol.parallel.linalg import Operator, inner, local_rows, norms, total

# Times |λ| + rate. A smaller frequency lies within the residual that an eigenpair may have (1e-8).
STEADY = 4e-9
_ROUNDING = 1e-11


@dataclass(frozen=True)
class Pencil:
    """The matrices of one eigenproblem. Vectors are this rank's share; methods are collective."""

    terms: tuple[Operator, ...]  # F, and any N added to it
    mass: Operator
    constraints: Constraints
    labels: Array  # a number for each local entry, the same on any partition
    rate: float  # a typical size of the leading |λ|, which makes tolerances free of units
    imaginary: tuple[Operator, ...] = ()  # F also holds i times these
    # Hand one to all pencils with the same sparsity, and it is analysed once.
    analysis: Analysis = field(default_factory=Analysis, compare=False)
    # Makes a symmetric, positive semi-definite part of F as a new operator, such as the viscous
    # term. Naming it tightens the bound on Re λ, which saves the search a pole.
    dissipation: Callable[[], Operator] | None = None

    @property
    def is_real(self) -> bool:
        """If not, the spectrum has no conjugate symmetry."""
        return not self.imaginary

    @property
    def comm(self) -> MPI.Comm:
        return self.constraints.comm

    def plus(self, term: Operator) -> "Pencil":
        """With this real operator added to F."""
        return replace(self, terms=(*self.terms, term))

    def apply(self, block: Array, *, transpose: bool = False) -> Array:
        """(F + N) times a block. The transpose is not conjugated."""
        first, *others = (term(block, transpose=transpose) for term in self.terms)
        others += [1j * term(block, transpose=transpose) for term in self.imaginary]
        return sum(others, first)

    def factorised(self, shift: complex, *, many_solves: bool = False) -> SaddleSolver:
        """A solver for F + N + shift·Q. The caller destroys it."""
        solver = SaddleSolver(self.constraints, "eigen_", self.analysis, many_solves=many_solves)
        terms = [*((1, term) for term in self.terms), *((1j, term) for term in self.imaginary)]
        solver.factorise([*terms, (shift, self.mass)])
        return solver

    @cached_property
    def weights(self) -> Array:
        """√diag Q: times these, a velocity's Euclidean norm is close to its L2 norm."""
        return np.sqrt(self.mass.diagonal())

    def weighted_mass(self, vector: Array) -> Array:
        """Q times the velocity `vector` / `weights`. Krylov methods do this at every step."""
        if self.comm.size > 1:
            return self.mass(vector / self.weights)
        # Components, and real and imaginary parts, lie side by side: one pass serves them all.
        rows, velocity = self._mass_rows, vector * self._inverse_weights
        return (rows @ velocity.view(float).reshape(rows.shape[1], -1)).ravel().view(vector.dtype)

    @cached_property
    def _mass_rows(self) -> sparse.csr_array:
        return local_rows(self.mass.matrix)

    @cached_property
    def _inverse_weights(self) -> Array:
        return 1 / self.weights

    @cached_property
    def size(self) -> int:
        return total(self.comm, len(self.labels))

    def random(self, count: int, seed: int) -> Array:
        """A block of standard normal entries that does not depend on the partition."""
        generator = np.random.default_rng(seed)
        return np.array([generator.standard_normal(self.size)[self.labels] for _ in range(count)])

    def eigenpairs(self, solver: SaddleSolver, shift: complex, basis: Array) -> tuple[Array, Array]:
        """Those in an invariant subspace, rightmost first, each mode of unit L2 norm.

        This projects the inverse that found the subspace. Projecting F instead would spoil the
        ill-conditioned modes.
        """
        images = solver.solve(self.mass(basis))
        tests = basis.conj() * self.weights**2
        projected = np.linalg.solve(inner(self.comm, tests, basis), inner(self.comm, tests, images))
        inverses, vectors = self.comm.bcast(np.linalg.eig(projected))
        values = shift - 1 / inverses.astype(complex)
        if not solver.is_complex:  # Rounding may split a double real eigenvalue into a pair.
            # Its modes are the pair's two parts, unless one is so short that it is mostly error.
            parts = np.linalg.norm([vectors.real, vectors.imag], axis=1)
            allowed = np.maximum(STEADY * parts.min(axis=0) / parts.max(axis=0), _ROUNDING)
            split = np.abs(values.imag) < allowed * (np.abs(values) + self.rate)
            vectors = np.where(
                split, np.where(values.imag < 0, vectors.imag, vectors.real), vectors
            )
            values = np.where(split, values.real, values)
        elif not self.is_real:  # Everywhere else, Im λ = 0 stands for a real mode.
            values = np.where(values.imag == 0, values + 1e-300j, values)
        order = np.lexsort((-values.imag, -values.real))
        modes = vectors[:, order].T @ images
        energies = total(self.comm, np.vecdot(modes, self.mass(modes)).real)
        # The phase is arbitrary; fix it in a way that no partition changes.
        phases = np.sign(inner(self.comm, modes, self.random(1, seed=0))[:, 0])
        return values[order], modes / (phases * np.sqrt(energies))[:, None]

    def residuals(self, solver: SaddleSolver, values: Array, modes: Array) -> tuple[Array, Array]:
        """Each pair's residual relative to (|λ| + rate) ‖Qγ‖, and its pressure q."""
        inertia = self.mass(modes)
        momentum = self.apply(modes) + values[:, None] * inertia
        # For a true pair this force is a pure gradient, whatever the solver's shift.
        _, pressures = solver.solve_with_pressure(-momentum)
        defects = self.constraints.free_part(momentum + self.constraints.gradient_of(pressures))
        scales = (np.abs(values) + self.rate) * norms(self.comm, inertia)
        return norms(self.comm, defects) / scales, pressures
