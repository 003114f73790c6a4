"""Carrying a cluster's eigenpairs from one point of the parameters' box to another.

Nearby, residual inverse iteration with the central factors corrects them. Further away, SLEPc finds
eigenpairs, which are matched by the angle between their modes. All is collective on the group.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.eigen.clusters import (
    ROUNDING,
    Cluster,
    Resolvents,
    eigenvector_condition,
    with_adjoints,
)
from stabcol.eigen.pencil import Pencil
from stabcol.eigen.shift_invert import continued, nearest
from stabcol.families.kinds import Kind
from stabcol.parallel.linalg import destroying, inner, norms, orthonormal
from stabcol.studies.parameters.candidates import SAME, TIE
from stabcol.studies.parameters.flows import Flows

_MOST_ITERATIONS = 25
_SLOWEST = 0.7  # the ratio of two steps
_ALIKE, _SURELY_ALIKE = 0.8, 0.98  # cosines of the angle between two sets of modes
_NEAR = 0.35  # of the distance to the next eigenvalue

_SHORTEST = 1 / 100  # of the way


@dataclass(frozen=True)
class Modes:
    """F X + Q X Λ = 0. The central adjoints Y₀ fix the basis, Y₀ᵀQX = I, and YᵀQX = I too."""

    matrix: Array
    right: Array
    left: Array | None
    error: float
    method: str


def by_iteration(
    central: Cluster, pencil: Pencil, right: Array, left: Array, tolerance: float
) -> Modes | None:
    """From these guesses, for a pencil with the central one's Q and B. Collective.

    Modes and adjoints are corrected together, so Λ's error is the product of theirs.
    """
    comm, last, last_step = pencil.comm, None, np.inf
    if not pencil.is_real:
        right, left = right.astype(complex), left.astype(complex)
    for iteration in range(_MOST_ITERATIONS):
        inertia, forces = pencil.mass(right), pencil.apply(right)
        left = np.linalg.solve(inner(comm, left, inertia), left)
        matrix = -inner(comm, left, forces)
        if last is not None:
            error = np.abs(matrix - last).max() * eigenvector_condition(matrix[None])[0]
            # The change alone may vanish by accident.
            if (error := max(error, last_step * pencil.rate / 1e3)) <= tolerance:
                return Modes(matrix, right, left, error + ROUNDING * pencil.rate, "iteration")
        dual = pencil.apply(left, transpose=True) + matrix @ pencil.mass(left)
        steps = (
            central.solve((forces + matrix.T @ inertia)[None])[0],
            central.solve(dual[None], transpose=True)[0],
        )
        sizes = [norms(comm, (block * pencil.weights).ravel()) for block in (*steps, right, left)]
        step = sizes[0] * sizes[1] / (sizes[2] * sizes[3])
        if not step <= (_SLOWEST**2 if iteration > 2 else 4) * last_step:
            return None
        right, left, last, last_step = right - steps[0], left - steps[1], matrix, step
    return None


def matched(
    pencil: Pencil, guesses: Array, like: Array, spacing: float
) -> tuple[Array, Array, float] | None:
    """The eigenpairs that continue these, and their residual; None if no match is sure."""
    if pencil.is_real and (guesses.imag < 0).all():
        mirrored = matched(pencil, guesses.conj(), like.conj(), spacing)
        return mirrored and (mirrored[0].conj(), mirrored[1].conj(), mirrored[2])
    like = like / norms(pencil.comm, like * pencil.weights)[:, None]
    try:
        values, modes, residual = continued(
            pencil, guesses, like, same_mode=_ALIKE if len(like) == 1 else _SURELY_ALIKE
        )
    except SolverError:
        return None
    ours, theirs = (orthonormal(pencil.comm, block * pencil.weights) for block in (like, modes))
    cosine = np.linalg.svdvals(inner(pencil.comm, ours.conj(), theirs)).min()
    is_near = abs(values.mean() - guesses.mean()) <= _NEAR * spacing
    if pencil.is_real and _balance(values) != _balance(guesses):  # It has met one from outside.
        return None
    return (values, modes, residual) if cosine > (_ALIKE if is_near else _SURELY_ALIKE) else None


def _balance(values: Array) -> int:
    """How many more lie above the real axis than below it."""
    return int(np.sign(values.imag * (np.abs(values.imag) > 1e-9 * np.abs(values).max())).sum())


def in_central_basis(
    pencil: Pencil, found: tuple[Array, Array, float], central: Array, *, adjoints: bool
) -> Modes:
    """`central` holds Y₀. Collective."""
    values, modes, residual = found
    mixing, left = inner(pencil.comm, central, pencil.mass(modes)), None
    if adjoints:
        with destroying(resolvents := Resolvents(pencil)):
            left = mixing @ with_adjoints(resolvents, values, modes).left
    inverse = np.linalg.inv(mixing)
    condition = norms(pencil.comm, central * pencil.weights).max()
    error = condition * residual * (np.abs(values).max() + pencil.rate) + ROUNDING * pencil.rate
    return Modes(mixing * values @ inverse, inverse.T @ modes, left, float(error), "slepc")


def along(
    flows: Flows, kind: Kind, way: tuple[Array, Array], values: Array, modes: Array, spacing: float
) -> tuple[float, Array, Array]:
    """In short steps from one point to another: the share reached, and the eigenpairs there."""
    share, step, slope = 0.0, 0.5, 0.0
    while share < 1 and step >= _SHORTEST:
        aim = min(share + step, 1)
        with flows.at((1 - aim) * way[0] + aim * way[1]).pencil(kind) as (family, pencil):
            guesses = values + (aim - share) * slope
            if found := matched(pencil, guesses, family.spaces.vectors(modes), spacing):
                slope = (found[0].mean() - values.mean()) / (aim - share)
                step, share = 1.5 * (aim - share), aim
                values, modes = found[0], family.spaces.fields(found[1])
            else:
                step = (aim - share) / 2
    return share, values, modes


def at_centre(flows: Flows, kind: Kind, x: Array, values: Array, modes: Array) -> dict[str, Any]:
    """The `values` and `modes` that eigenpairs at x have at the centre; nothing if lost."""
    share, values, modes = along(flows, kind, (x, 0 * x), values, modes, 0)
    return {"values": values, "modes": modes} if share == 1 else {}


def with_neighbour(flows: Flows, kind: Kind, x: Array, values: Array) -> dict[str, Any]:
    """`at_centre` for these eigenvalues, together with the one that they meet at x."""
    with flows.at(x).pencil(kind) as (family, pencil):
        try:
            parts = [_around(pencil, value, 2 * len(values) + 2) for value in values]
        except SolverError:
            return {}
        found, modes = map(np.concatenate, zip(*parts, strict=True))
        gaps = np.abs(found[:, None] - values)
        own, distances = gaps.argmin(axis=0), gaps.min(axis=1)
        is_other = distances > max(SAME * pencil.rate, 2 * distances[own].max())
        # Modes that are about to merge are nearly parallel. One that only passes by is not.
        cosines = np.abs(inner(pencil.comm, modes.conj(), pencil.mass(modes[own]))).max(axis=1)
        scores = (cosines**2 + 1e-3) / np.where(is_other, distances, np.inf)
        rows = [*own, pencil.comm.bcast(scores.argmax())]
        fields = family.spaces.fields(modes[rows])
    return at_centre(flows, kind, x, found[rows], fields) if is_other.any() else {}


def _around(pencil: Pencil, value: complex, count: int) -> tuple[Array, Array]:
    shift = (value if value.imag else value.real) + TIE * pencil.rate
    with destroying(solver := pencil.factorised(shift)):
        return nearest(pencil, solver, shift, count, pencil.random(1, seed=0)[0])
