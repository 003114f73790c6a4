"""Operator norms ‖A‖ = max ‖A u‖ / ‖u‖ in the energy norm ‖u‖² = uᴴQu. Collective.

A is the resolvent (z − L)⁻¹ of the linearised flow du/dt = L u, or its propagator. The resolvent's
norm also defines the pseudospectra, which a projection onto the leading modes bounds from within.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stabcol.core.arrays import Array
from stabcol.eigen.pencil import Pencil
from stabcol.flow.saddle import SaddleSolver
from stabcol.parallel.linalg import destroying, inner

_DEPENDENT = 1e-9  # of its length: less than this left of a vector is rounding error
_RESIDUAL = 2e-3  # relative; the gain's error is about its square over the gap to the next
_MOST_SWEEPS = 40

type Map = Callable[[Array], Array]


def products(pencil: Pencil, left: Array, right: Array) -> Array:
    """All leftᵢᴴ Q rightⱼ."""
    return inner(pencil.comm, left.conj(), pencil.mass(right))


def lengths(pencil: Pencil, block: Array) -> Array:
    """Each vector's energy norm."""
    return np.sqrt(np.diagonal(products(pencil, block, block)).real)


def extended(pencil: Pencil, basis: Array, block: Array) -> Array:
    """An orthonormal `basis`, followed by what the block adds to it (Gram–Schmidt, twice)."""
    for vector in block[:, None]:
        (before,) = lengths(pencil, vector)
        for _ in range(2):
            vector = vector - products(pencil, basis, vector).T @ basis
        if (after := lengths(pencil, vector)[0]) > _DEPENDENT * before:
            basis = np.vstack([basis, vector / after])
    return basis


@dataclass(frozen=True)
class Gain:
    """‖A x‖ for a unit x, so never more than ‖A‖."""

    norm: float
    source: Array  # x
    image: Array  # A x
    converged: bool


def largest_gain(pencil: Pencil, forward: Map, adjoint: Map, start: Array) -> Gain:
    """Block Lanczos on A†A. SLEPc's SVD takes one real vector at a time; a block costs no more."""
    basis = extended(pencil, start[:0], start)
    images = returns = basis[:0]
    for _ in range(_MOST_SWEEPS):
        images = np.vstack([images, fresh := forward(basis[len(images) :])])
        returns = np.vstack([returns, latest := adjoint(fresh)])
        squares, axes = pencil.comm.bcast(np.linalg.eigh(products(pencil, images, images)))
        best = axes[:, -1]
        source = best @ basis
        residual = lengths(pencil, (best @ returns - squares[-1] * source)[None])[0]
        basis = extended(pencil, basis, latest)
        if (converged := residual <= _RESIDUAL * squares[-1]) or len(basis) == len(images):
            break
    phase = np.sign(inner(pencil.comm, source[None], pencil.random(1, seed=0))[0, 0])
    return Gain(float(np.sqrt(squares[-1])), source / phase, best @ images / phase, bool(converged))


def resolvent_gain(pencil: Pencil, frequency: float) -> Gain:
    """‖(iω − L)⁻¹‖, with the optimal forcing and its response. Collective."""
    solver = pencil.factorised(1j * frequency)
    with destroying(solver):

        def forward(block: Array) -> Array:
            return solver.solve(pencil.mass(block))

        def adjoint(block: Array) -> Array:
            return solver.solve(pencil.mass(block.conj()), transpose=True).conj()

        return largest_gain(pencil, forward, adjoint, adjoint(pencil.random(3, seed=1)))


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
