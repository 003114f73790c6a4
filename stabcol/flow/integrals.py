"""Integrals of the velocity that are held fixed. Each adds one row to B u = g. Serial.

A flow rate through a periodic end S is  ∫_S u·n = Q.  Its multiplier is the jump J of the pressure
from one end to the other, so the pressure is the true one, with its mean gradient.

Where no boundary resists a rigid motion ξ, the momentum ∫ ξ·u never changes, and so the steady
equations leave it open. It is held at 0. That removes one zero eigenvalue and moves no other,
since ξ is the adjoint of that mode. Its multiplier is a force along ξ, which comes out as 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import basix
import numpy as np

from stabcol.core.arrays import Array
from stabcol.flow.surface import surface
from stabcol.flow.symmetries import Symmetries
from stabcol.mesh.data import Mesh

# A motion may cross the walls by this much. Those of a round wall are only nearly round.
_CROSSING = {"translation": 1e-4, "rotation": 1e-3}


@dataclass(frozen=True)
class Integral:
    """Σ weights·u = value. Disturbances have the value 0."""

    weights: Array  # (node, component)
    value: float
    direction: Array  # of a flow rate, the mean ∇p at J = 1; of a momentum, ξ's uniform part
    jump: Array | None = None  # (node,): of a flow rate, the pressure at J = 1, less a periodic one
    turns: bool = False  # whether ξ is a rotation


def flow_rate(mesh: Mesh, symmetries: Symmetries, pair: int, value: float) -> Integral:
    """The flux along the shift of this pair of periodic ends. The shifts must be independent."""
    count, masters = len(mesh.points), symmetries.master(np.arange(len(mesh.points)))
    weights = np.zeros((count, mesh.components))
    weights[:, : mesh.dimension] = surface(mesh, symmetries.ends[pair][1]).normal_integrals(count)
    dual = np.linalg.pinv(symmetries.periods)[:, pair]
    steps = np.round((mesh.points - mesh.points[masters]) @ dual)
    steps -= np.bincount(masters, steps)[masters] / np.bincount(masters)[masters]
    # Round an axis, every integral is over one radian.
    return Integral(weights, value / (2 * np.pi if mesh.axisymmetric else 1), dual, steps)


def free_momenta(
    mesh: Mesh, axes: Array, free: Array, masters: Array, held: Sequence[Integral], rotations: bool
) -> tuple[Integral, ...]:
    """∫ ξ·u = 0 for each rigid motion ξ that the nodes' fixed directions and `held` allow."""
    motions, translations = _rigid_motions(mesh)
    nodes, directions = np.nonzero(~free)
    images = np.flatnonzero(masters != np.arange(len(masters)))
    misfits = [
        np.vecdot(motions[:, nodes], axes[nodes, directions]),
        (motions[:, images] - motions[:, masters[images]]).reshape(len(motions), -1),
        *(np.tensordot(motions, one.weights)[:, None] / np.abs(one.weights).sum() for one in held),
    ]
    found = []
    for kind, count in [("translation", translations), ("rotation", len(motions))][: 1 + rotations]:
        misfit = np.hstack(misfits)[:count]
        for mixture in np.linalg.eigh(misfit @ misfit.T)[1].T:
            if np.abs(mixture @ misfit).max(initial=0) < _CROSSING[kind]:
                mixture = mixture * np.sign(mixture[np.abs(mixture).argmax()])
                misfits.append(np.pad(mixture, (0, len(motions) - count))[:, None])
                # Over a length, its entries are as large as B's others.
                weights = moments(mesh, np.tensordot(mixture, motions[:count], 1)) / mesh.extent
                direction = np.pad(
                    mixture[:translations], (0, max(mesh.dimension - translations, 0))
                )
                found.append(Integral(weights, 0.0, direction, turns=kind == "rotation"))
    return tuple(found)


def _rigid_motions(mesh: Mesh) -> tuple[Array, int]:
    """(motion, node, component), with speeds of about 1, and how many are translations."""
    units = np.broadcast_to(np.eye(3)[:, None], (3, len(mesh.points), 3))
    if mesh.axisymmetric:
        radii = mesh.points[:, 1:]
        return np.array([units[0], units[2] * radii / radii.max()]), 1
    arms = (mesh.points - mesh.points.mean(axis=0)) / mesh.extent
    turns = np.cross(units, np.pad(arms, ((0, 0), (0, 3 - mesh.dimension))))
    size = mesh.components
    return np.concatenate([units[:size], turns[0 if mesh.dimension == 3 else 2 :]])[
        ..., :size
    ], size


def moments(mesh: Mesh, field: Array) -> Array:
    """∫ φ field for each node's basis function φ: the mass matrix times a field."""
    at, weights = map(np.asarray, basix.make_quadrature(basix.CellType[mesh.cell_type], 6))
    basis = mesh.reference.element.tabulate(0, at)[0, :, :, 0]
    measure = np.abs(np.linalg.det(mesh.jacobians(at))) * weights
    if mesh.axisymmetric:
        measure *= mesh.points[mesh.cells, 1] @ basis.T
    moments = np.zeros_like(field)
    np.add.at(moments, mesh.cells, basis.T @ (measure[:, :, None] * (basis @ field[mesh.cells])))
    return moments


def with_exact_jumps(
    pressure: Array, integrals: Sequence[Integral], multipliers: Array, symmetries: Symmetries
) -> Array:
    """A pressure field, averaged over periodic images so that they differ by exactly each J."""
    pairs = zip(multipliers, integrals, strict=True)
    jumps = sum(size * one.jump for size, one in pairs if one.jump is not None)
    masters, sums = symmetries.master(np.arange(len(pressure))), np.zeros_like(pressure)
    np.add.at(sums, masters, pressure)
    return sums[masters] / np.bincount(masters)[masters] + jumps


def mean_pressure_gradient(
    integrals: Sequence[Integral], pressure: Array
) -> tuple[float, ...] | None:
    """The ∇p that drives the fixed flow rates, if there are any, from a pressure field."""
    if not (rates := [one for one in integrals if one.jump is not None]):
        return None
    jumps = np.linalg.lstsq(np.array([one.jump for one in rates]).T, pressure)[0]
    gradient = jumps @ [one.direction for one in rates]
    return tuple(np.where(abs(gradient) > 1e-12 * abs(gradient).max(), gradient, 0).tolist())
