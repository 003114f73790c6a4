"""Mirrors, the axis and periodic ends: boundaries beyond which the fluid goes on. Serial."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from stabcol.core.arrays import Array

_ANGLE = 1e-3
_FIXED = 1e-4  # a direction with less weight is at right angles to all that is fixed


@dataclass(frozen=True)
class Mirror:
    """The plane normal·x = offset, with the fluid behind it."""

    equation: str
    normal: Array
    offset: float
    nodes: Array

    def reflection(self, components: int) -> Array:
        """I − 2 n nᵀ, for vectors with so many components."""
        normal = np.pad(self.normal, (0, components - len(self.normal)))
        return np.eye(components) - 2 * np.outer(normal, normal)

    def sectors(self, other: "Mirror") -> int | None:
        """n if the two planes meet at 180°/n, 0 if they are parallel, and else None."""
        angle = np.arccos(np.clip(-self.normal @ other.normal, -1, 1))
        if angle < _ANGLE:
            return 0
        count = round(np.pi / angle)
        return count if abs(angle - np.pi / count) < _ANGLE else None


@dataclass(frozen=True)
class Symmetries:
    mirrors: tuple[Mirror, ...] = ()
    axis: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # its nodes
    periods: tuple[Array, ...] = ()  # the shift from one end to the other, for each pair
    ends: tuple[tuple[Array, Array], ...] = ()  # the facets of those two ends
    masters: Array | None = None  # for each node, the first of those that periodic ends make one

    @property
    def seam(self) -> Array:
        """The nodes on a mirror or on the axis."""
        return np.unique(np.concatenate([self.axis, *(mirror.nodes for mirror in self.mirrors)]))

    def master(self, nodes: Array) -> Array:
        """For each of these nodes, the one that stands for all its periodic images."""
        return nodes if self.masters is None else self.masters[nodes]

    def on_seam(
        self, fixed: Array, odd: Sequence[bool] = (), wavenumber: float = 0
    ) -> tuple[Array, Array]:
        """Axes and freedom at the `seam`, where other conditions fix these projectors' ranges.

        `odd` tells which mirrors the velocity is antisymmetric about.
        """
        seam, fixed, identity = self.seam, fixed.copy(), np.eye(fixed.shape[1])
        for mirror, is_odd in zip(self.mirrors, odd or [False] * len(self.mirrors), strict=True):
            reflection = (-1 if is_odd else 1) * mirror.reflection(len(identity))
            fixed[np.searchsorted(seam, mirror.nodes)] += (identity - reflection) / 2
        if len(self.axis):
            fixed[np.searchsorted(seam, self.axis)] += _fixed_on_axis(wavenumber)
        weights, columns = np.linalg.eigh(fixed)
        # Axes that are not turned keep the constraints a plain choice of rows.
        is_plain = np.abs(fixed * (1 - identity)).max(axis=(1, 2), initial=0) < 1e-14
        weights[is_plain], columns[is_plain] = np.diagonal(fixed[is_plain], 0, 1, 2), identity
        return columns.swapaxes(1, 2), weights < _FIXED


def _fixed_on_axis(m: float) -> Array:
    """A smooth velocity has one value on the axis, from whichever θ it is approached."""
    if m == 1:  # With u_θ = i c, a uniform cross flow has u_r = c.
        return np.array([[1, 0, 0], [0, 0.5, -0.5], [0, -0.5, 0.5]])
    return np.diag([float(m != 0), 1, 1])
