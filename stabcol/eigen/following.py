"""One eigenpair from a guess, by residual inverse iteration on the saddle-point system.

Let x = (γ, q) and T(λ) x = ((F + λQ) γ + Bᵀq, Bγ). With the factors K of any nearby T, a step is

    x ← x − K⁻¹ T(λ) x,    with the λ that makes the change of γ orthogonal to the guess.

Its fixed points are the eigenpairs of T, whatever K is. With the pencil's own factors it is inverse
iteration; with those of a neighbouring wavenumber it saves a factorisation. Anderson's mixing of
all earlier steps speeds it up.
"""

from functools import partial

import numpy as np

from stabcol.core.arrays import Array
from stabcol.eigen.pencil import Pencil
from stabcol.flow.saddle import SaddleSolver
from stabcol.parallel.linalg import apply_matrix, by_parts, inner, norms, total

_MOST_STEPS = 20
_HOPELESS = 6, 3e-3  # by this step, a longer one will not converge in time


def refined(
    pencil: Pencil, solver: SaddleSolver, guess: Array, tolerance: float
) -> tuple[complex, Array] | None:
    """The eigenvalue and mode that the guessed mode leads to; None if that is slow. Collective.

    `solver` holds F + sQ for a shift s near the eigenvalue, of this pencil or of a similar one with
    the same free unknowns. It ends at a step below `tolerance` times the mode's length.
    """
    comm, constraints, weights = pencil.comm, pencil.constraints, pencil.weights
    mode = constraints.free_part(guess[None])[0] / norms(comm, weights * guess)
    pressure, gauge = np.zeros(constraints.pressure.shape[1]), pencil.mass(mode)
    divergence = partial(apply_matrix, constraints.divergence)
    steps, images = [], []
    for count in range(1, _MOST_STEPS + 1):
        momentum = pencil.apply(mode) + constraints.gradient_of(pressure[None])[0]
        source = (
            constraints.pressure.T @ by_parts(divergence, (constraints.velocity @ mode)[None])[0]
        )
        forces, sources = np.array([momentum, pencil.mass(mode)]), np.array([source, 0 * source])
        velocities, pressures = solver.solve_with_pressure(forces, sources)
        along = total(comm, velocities @ gauge.conj())
        mixture = np.array([1, -along[0] / along[1]])
        change = mixture @ velocities
        steps.append(weights * change)
        images.append(np.r_[mode - change, pressure - mixture @ pressures])
        if (length := norms(comm, steps[-1])) < tolerance:
            return complex(mixture[1]), mode - change
        if not np.isfinite(length) or (count >= _HOPELESS[0] and length > _HOPELESS[1]):
            break
        mode, pressure = np.split(_mixing(pencil, np.array(steps)) @ images, [len(mode)])
    return None


def _mixing(pencil: Pencil, steps: Array) -> Array:
    """The weights, of sum 1, whose combination of the steps is shortest."""
    gram = inner(pencil.comm, steps.conj(), steps)
    scales = np.diag(gram).real ** -0.5
    scaled = scales[:, None] * gram * scales + 1e-12 * np.eye(len(steps))
    shares = scales * np.linalg.solve(scaled, scales)
    return pencil.comm.bcast(shares / shares.sum())
