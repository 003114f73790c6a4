"""A rectangle that holds every eigenvalue to the right of any line, from the matrices alone.

The pressure does no work on a divergence-free mode γ, so λ = −γᴴFγ / γᴴQγ. Split F into its
Hermitian part H and its skew-Hermitian part K, and let Q ⪰ c D for D = diag Q. Then

    |Im λ| ≤ ρ(D^-½ |K| D^-½) / c,      Re λ ≤ λ_max(−D^-½ (H − A) D^-½) / c,

for any positive semi-definite A, such as the viscous term. Weighted row sums bound both right-hand
sides (Gershgorin's theorem). That is crude, but far frequencies are cheap to search.
"""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.eigen.pencil import Pencil
from stabcol.parallel.linalg import Operator, destroying, local_rows, norms, total

_SWEEPS = 4  # of the power method, whose iterates weight the row sums
_MASS_MISS_PROBABILITY = 1e-9
_MOST_LANCZOS_STEPS = 2000
_LEAST = 1e-3  # times the rate: at rest both bounds are zero, and the region needs a size


@dataclass(frozen=True)
class Bounds:
    frequency: float  # no eigenvalue has a larger |Im λ|
    growth: float  # nor a larger Re λ

    @property
    def size(self) -> float:
        return max(self.frequency, self.growth)


def spectral_bounds(pencil: Pencil) -> Bounds:
    """Collective. The same on any partition, up to rounding."""
    skew, hermitian = _parts(pencil)
    # The diagonal of −H keeps its sign where that helps: |h| is already in the sum.
    first = sum(pencil.comm.allgather(len(pencil.labels))[: pencil.comm.rank])
    damping = 2 * np.maximum(hermitian.diagonal(first).real, 0)
    least = mass_floor(pencil)
    sums = _row_sum_bound(pencil, abs(skew), 0.0), _row_sum_bound(pencil, abs(hermitian), damping)
    return Bounds(*(max(one / least, _LEAST * pencil.rate) for one in sums))


def _parts(pencil: Pencil) -> tuple[sparse.csr_array, sparse.csr_array]:
    """This rank's rows of K and of H − A."""
    known = [pencil.dissipation()] if pencil.dissipation else []
    with destroying(*known):
        terms = [(1.0, term) for term in pencil.terms] + [(-1.0, term) for term in known]
        rows, mirrored = _with_transpose(terms)
    if pencil.imaginary:
        imaginary = _with_transpose([(1.0, term) for term in pencil.imaginary])
        rows, mirrored = rows + 1j * imaginary[0], mirrored - 1j * imaginary[1]
    return (rows - mirrored) / 2, (rows + mirrored) / 2


def _with_transpose(terms: list[tuple[float, Operator]]) -> tuple[sparse.csr_array, ...]:
    """This rank's rows of Σ weight · operator, and of its transpose."""
    with destroying(whole := terms[0][1].expanded()):
        whole.scale(terms[0][0])
        for weight, operator in terms[1:]:
            with destroying(term := operator.expanded()):
                whole.axpy(weight, term, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
        with destroying(mirrored := whole.transpose(PETSc.Mat())):
            return local_rows(whole), local_rows(mirrored)


def _row_sum_bound(pencil: Pencil, moduli: sparse.csr_array, less: Array | float) -> float:
    """An upper bound on the eigenvalues of (M − diag less, D), for a symmetric M ≥ 0.

    It is max ((M x)ᵢ / xᵢ − lessᵢ) / Dᵢ, which holds for every positive x.
    """
    comm, diagonal = pencil.comm, pencil.weights**2
    x, best = 1 / pencil.weights, np.inf
    for _ in range(_SWEEPS):
        ratios = moduli @ np.concatenate(comm.allgather(x)) / (x * diagonal)
        best = min(best, max(comm.allgather((ratios - less / diagonal).max(initial=0))))
        if best <= 0:
            break
        x = x * (0.1 + ratios / best)
    return float(best)


def mass_floor(pencil: Pencil) -> float:
    """A number c with Q ⪰ c diag Q, about 0.6 to 1 times the largest such. Collective.

    Lanczos's vectors for D^-½ Q D^-½ are vⱼ = pⱼ(·) v₀ and have unit length, so |pⱼ(μ)| |yᵀv₀| ≤ 1
    at each eigenvalue μ with the vector y. Left of all its roots |pⱼ| only rises. So once it is
    huge at such a c, no eigenvalue lies below, unless the random v₀ all but lacks its vector.
    """
    comm, weights = pencil.comm, pencil.weights
    trials = 2.0 ** -np.arange(0.125, 20, 0.25)
    vector = pencil.random(1, seed=0)[0]
    vector, previous, beta = vector / norms(comm, vector), 0 * vector, 0.0
    ratios, logs = np.ones(len(trials)), np.zeros(len(trials))  # −pⱼ/pⱼ₋₁ and log |pⱼ|
    for _ in range(_MOST_LANCZOS_STEPS):
        image = pencil.weighted_mass(vector) / weights - beta * previous
        alpha = total(comm, vector @ image)
        image -= alpha * vector
        pivots = alpha - trials - beta / ratios
        if not (below := pivots > 0).any():  # Sturm's test for lying left of all roots.
            break
        beta = max(float(norms(comm, image)), 1e-100)
        trials, ratios = trials[below], pivots[below] / beta
        logs = logs[below] + np.log(ratios)
        shown = trials[logs > np.log(np.sqrt(pencil.size) / _MASS_MISS_PROBABILITY)]
        if len(shown) and shown[0] > 0.7 * trials[0]:
            return float(shown[0])
        vector, previous = image / beta, vector
    raise SolverError("The mass matrix is all but singular. Repair the mesh's worst cells.")
