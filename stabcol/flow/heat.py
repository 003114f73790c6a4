"""The temperature's boundary conditions at the nodes, and the heat that crosses each wall.

    ∂T/∂t + u·∇T = κ ΔT + source,    with T given, or κ ∂T/∂n = flux − h T, on each wall.

The terms are in physics/terms.py. All here is in the user's units of temperature.
"""

from dataclasses import dataclass

import numpy as np

from stabcol.core.arrays import Array
from stabcol.flow.surface import surface
from stabcol.mesh.data import Boundary, Mesh


@dataclass(frozen=True)
class ThermalWall:
    """A part of the boundary that is not insulated. Its values are at all nodes, 0 off the wall."""

    part: Boundary
    temperature: Array | None = None
    flux: Array | None = None  # with a transfer coefficient h, it is h times the ambient value
    transfer: Array | None = None


@dataclass(frozen=True)
class Thermal:
    """The temperature's data, at the mesh's nodes. Serial."""

    walls: tuple[ThermalWall, ...]
    values: Array  # 0 where it is free
    held: Array
    load: Array  # ∮ flux φ
    source: Array
    weight: float  # of T² in the energy

    @classmethod
    def of(
        cls,
        mesh: Mesh,
        walls: tuple[ThermalWall, ...],
        masters: Array,
        source: Array,
        weight: float,
    ) -> "Thermal":
        """Where walls meet, a given temperature wins, and of two the later."""
        count = len(mesh.points)
        values, held, load = np.zeros(count), np.zeros(count, dtype=bool), np.zeros(count)
        for wall in walls:
            if wall.temperature is not None:
                nodes = mesh.facet_nodes(wall.part.facets)
                values[masters[nodes]], held[masters[nodes]] = wall.temperature[nodes], True
            elif wall.flux is not None:
                load += wall_moments(mesh, wall.part, wall.flux)
        return cls(walls, values[masters], held[masters], load, source, weight)

    def heat_fluxes(self, mesh: Mesh, temperature: Array, reactions: Array) -> dict[str, float]:
        """∫ κ ∂T/∂n over each wall: what is conducted into the fluid, round the whole of any axis.

        Where T is given, that is the sum of the `reactions`, the residuals at the wall's nodes. It
        converges twice as fast as T's gradient, and balances the other walls exactly.
        """
        ones = np.ones(len(mesh.points))
        areas = [
            np.isin(np.arange(len(ones)), mesh.facet_nodes(wall.part.facets))
            * (wall.temperature is not None)
            for wall in self.walls
        ]
        sharers, found = np.maximum(np.sum(areas, axis=0), 1), dict[str, float]()
        for wall, own in zip(self.walls, areas, strict=True):
            flux = (reactions * own / sharers).sum()
            if wall.flux is not None:
                flux = wall_moments(mesh, wall.part, wall.flux).sum()
            if wall.transfer is not None:
                flux -= wall_moments(mesh, wall.part, wall.transfer) @ temperature
            turn = 2 * np.pi if mesh.axisymmetric else 1
            found[wall.part.name] = found.get(wall.part.name, 0) + turn * float(flux)
        least = 1e-12 * max(map(abs, found.values()), default=0)
        return {name: flux if abs(flux) > least else 0.0 for name, flux in found.items()}


def wall_moments(mesh: Mesh, part: Boundary, values: Array) -> Array:
    """∮ values φ over this part, for each node's basis function φ."""
    rule = surface(mesh, part.facets)
    weighted = rule.at_points(values[:, None]) * np.linalg.norm(rule.areas, axis=2, keepdims=True)
    shares = rule.basis.swapaxes(1, 2) @ weighted
    return np.bincount(rule.nodes.ravel(), shares.ravel(), len(mesh.points))
