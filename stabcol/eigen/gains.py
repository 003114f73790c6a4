"""Gains: the largest singular values σ = ‖A x‖ / ‖x‖ of a map A, in energy norms. Collective.

A is the resolvent (z − L)⁻¹ of the linearised flow du/dt = L u, or its propagator, and ‖u‖² = uᴴQu.
The resolvent's norm also defines the pseudospectra, which a projection onto the leading modes
bounds from within.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stabcol.core.arrays import Array
from stabcol.eigen.pencil import Pencil
from stabcol.flow.saddle import SaddleSolver
from stabcol.parallel.linalg import Operator, destroying, inner

_DEPENDENT = 1e-9  # of its length: less than this left of a vector is rounding error
_RESIDUAL = 2e-3  # relative; the gain's error is about its square over the gap to the next
_MOST_SWEEPS = 40
_BLOCK = 3  # vectors to start from, at least

type Map = Callable[[Array], Array]


def products(pencil: Pencil, left: Array, right: Array) -> Array:
    """All leftᵢᴴ Q rightⱼ."""
    return inner(pencil.comm, left.conj(), pencil.mass(right))


def lengths(pencil: Pencil, block: Array) -> Array:
    """Each vector's energy norm."""
    return np.sqrt(np.diagonal(products(pencil, block, block)).real)


class _Basis:
    """Vectors that are orthonormal in the product uᴴMv, for a positive semi-definite M."""

    def __init__(self, pencil: Pencil, mass: Operator) -> None:
        self._comm, self._mass = pencil.comm, mass
        self.vectors = self._duals = np.empty((0, len(pencil.labels)))  # the duals are conj(M v)

    def coordinates(self, block: Array) -> Array:
        """A column for each vector of the block."""
        return inner(self._comm, self._duals, block)

    def outside(self, block: Array) -> Array:
        """What is left of each vector after Gram–Schmidt, twice."""
        for _ in range(2):
            block = block - self.coordinates(block).T @ self.vectors
        return block

    def extend(self, block: Array, least: Array | None = None) -> Array:
        """Adds what each vector has outside the basis, and returns the vectors added.

        A part is dropped if it is no longer than its `least`, by default its rounding error.
        """
        start = len(self.vectors)
        for n, vector in enumerate(block[:, None]):
            inside = np.linalg.norm(self.coordinates(vector))
            dual = self._mass(vector := self.outside(vector)).conj()
            length = np.sqrt(max(inner(self._comm, dual, vector)[0, 0].real, 0))
            if length > (_DEPENDENT * inside if least is None else least[n]):
                self.vectors = np.vstack([self.vectors, vector / length])
                self._duals = np.vstack([self._duals, dual / length])
        return self.vectors[start:]


def extended(pencil: Pencil, basis: Array, block: Array) -> Array:
    """An orthonormal `basis`, followed by what the block adds to it."""
    whole = _Basis(pencil, pencil.mass)
    whole.extend(np.vstack([basis, block]))
    return whole.vectors


@dataclass(frozen=True)
class Gains:
    """‖A x‖ for orthonormal x, largest first. None exceeds the singular value of its rank."""

    norms: Array
    sources: Array  # the x
    images: Array  # the A x
    converged: bool
    products: int  # of A or its adjoint with a vector


def largest_gains(
    pencil: Pencil,
    forward: Map,
    adjoint: Map,
    start: Array,
    count: int = 1,
    masses: tuple[Operator, Operator] | None = None,
) -> Gains:
    """The first `count` singular triplets of A, by block Golub–Kahan bidiagonalisation.

    Sources and images have the norms of the two `masses`, Q by default, and `adjoint` is A's in
    those. With orthonormal bases and A V = U B, the triplets of B give A v = σ u. Each residual
    A†u − σ v joins V unless it is small, so a converged triplet costs no more products. A repeated
    σ is found as often as `start` has vectors. Gains that A's rank or rounding leave out are 0.

    SLEPc's SVD takes one real vector at a time, and no semi-definite norm.
    """
    right, left = (_Basis(pencil, mass) for mass in masses or (pencil.mass,) * 2)
    fresh, images, returns, converged = right.extend(start), start[:0], start[:0], False
    norms, axes = np.zeros(0), np.zeros((0, 0))
    for _ in range(_MOST_SWEEPS if len(fresh) else 0):
        images = np.vstack([images, latest := forward(fresh)])
        if len(added := left.extend(latest)):
            returns = np.vstack([returns, adjoint(added)])
        svd = pencil.comm.bcast(np.linalg.svd(left.coordinates(images), full_matrices=False))
        norms, axes = svd.S[: len(start)], svd.Vh[: len(start)].conj()
        residuals = svd.U.T[: len(start)] @ returns
        fresh = right.extend(residuals[:count], _RESIDUAL * norms)
        if not len(fresh):
            converged = len(norms) >= count
            break
        # The spare triplets speed up the last one that is wanted.
        fresh = np.vstack([fresh, right.extend(residuals[count:], _RESIDUAL * norms[count:])])
    sources, images_of = axes[:count] @ right.vectors[: len(images)], axes[:count] @ images
    phases = np.sign(inner(pencil.comm, sources, pencil.random(1, seed=0)))
    missing = (0, count - len(sources))
    x, ax = (np.pad(block / phases, (missing, (0, 0))) for block in (sources, images_of))
    return Gains(np.pad(norms[:count], missing), x, ax, converged, len(images) + len(returns))


def resolvent_gains(
    pencil: Pencil,
    frequency: float,
    count: int = 1,
    masses: tuple[Operator, Operator] | None = None,
) -> Gains:
    """Of (iω − L)⁻¹, from one factorisation. The sources are forcings, and the images responses.

    With the `masses` M_f and M_r, a source s exerts the force M_f s and has the norm √(sᴴM_f s),
    and a response u has the norm √(uᴴM_r u).
    """
    forcing, response = masses or (pencil.mass,) * 2
    solver = pencil.factorised(1j * frequency)
    with destroying(solver):

        def forward(block: Array) -> Array:
            return solver.solve(forcing(block))

        def adjoint(block: Array) -> Array:
            return solver.solve(response(block.conj()), transpose=True).conj()

        start = adjoint(pencil.random(max(count, _BLOCK), seed=1))
        found = largest_gains(pencil, forward, adjoint, start, count, masses)
    return replace(found, products=found.products + len(start))


def projected_operator(pencil: Pencil, modes: Array) -> Array:
    """H in L V = W H, where V spans the modes and W extends V; both are orthonormal. Collective.

    On an invariant subspace H is square, the projection of Embree and Keeler (2017). Its further
    rows hold what rounding leaves over, so the bound below holds however ill-conditioned the modes.
    Its first columns belong to the first modes.
    """
    parts = np.stack([modes.real, modes.imag], axis=1).reshape(-1, modes.shape[1])
    parts = parts if pencil.is_real else modes
    projector = SaddleSolver(pencil.constraints, "projection_")
    with destroying(projector):
        projector.factorise([(1, pencil.mass)])
        basis = extended(pencil, parts[:0], parts)
        # Cancellation has magnified the rounding errors in the divergence.
        basis = extended(pencil, parts[:0], projector.solve(pencil.mass(basis)))
        images = -projector.solve(pencil.apply(basis))
    return products(pencil, extended(pencil, basis, images), images)


def least_epsilon(operator: Array, points: Array) -> Array:
    """σ_min(H − z): each point z lies in L's ε-pseudospectrum for every larger ε. Local."""
    identity = np.eye(*operator.shape)
    rows = [
        np.linalg.svdvals(operator - row[:, None, None] * identity)[:, -1]
        for row in np.atleast_2d(points)
    ]
    return np.reshape(rows, points.shape)
