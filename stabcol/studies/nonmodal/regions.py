"""Where the forcing may act, and where the response counts: each a weight w(x) ≥ 0.

A weight enters by the mass matrix ∫ w² u·v. It is evaluated at the quadrature points, so a region
whose edge runs along the cells' edges is integrated exactly.
"""

from dataclasses import dataclass
from typing import Self

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from stabcol.config import Config
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.flow.compiler import assemble_matrix, compile_form
from stabcol.flow.spaces import Spaces
from stabcol.job.conditions import evaluate
from stabcol.mesh.data import Mesh
from stabcol.mesh.survey import place
from stabcol.parallel.linalg import Operator
from stabcol.physics.coordinates import Coordinates


@dataclass(frozen=True)
class Region:
    at_nodes: Array
    in_cells: Array  # (cell, quadrature point)

    @classmethod
    def of(cls, key: str, config: Config, mesh: Mesh) -> Self:
        """From nonmodal.forcing or nonmodal.response, which must be given. Local."""
        text, name = config.nonmodal.regions[key], f"nonmodal.{key}"
        degree = Coordinates(None, mesh.axisymmetric).degree
        at = np.asarray(basix.make_quadrature(basix.CellType[mesh.cell_type], degree)[0])
        inner = mesh.reference.values(at) @ mesh.points[mesh.cells]
        points = np.vstack([mesh.points, inner.reshape(-1, mesh.dimension)])
        weights = evaluate(name, [text], config.values, mesh, points, 1)[:, 0]
        if weights.min() < -1e-12 * np.abs(weights).max():
            raise InputError(
                f"{name}: '{text}' is {weights.min():.3g} at {place(points[weights.argmin()])}, "
                "but a weight cannot be negative. For a region, write a comparison, such as x < 0."
            )
        at_nodes, in_cells = np.split(weights, [len(mesh.points)])
        if not in_cells.any():
            raise InputError(
                f"{name}: '{text}' is 0 in every cell. The mesh reaches from "
                f"{place(points.min(axis=0))} to {place(points.max(axis=0))}: move or widen the "
                "region."
            )
        return cls(at_nodes, in_cells.reshape(len(mesh.cells), -1))

    @property
    def cells(self) -> int:
        """How many it touches."""
        return int(self.in_cells.any(axis=1).sum())

    def mass(self, spaces: Spaces) -> Operator:
        """A new ∫ w² u·v, as one component's block. Collective."""
        coordinates, domain = spaces.coordinates, spaces.domain
        element = basix.ufl.quadrature_element(spaces.mesh.cell_type, degree=coordinates.degree)
        square = fem.Function(space := fem.functionspace(domain, element))
        square.x.array[space.dofmap.list] = self.in_cells[domain.topology.original_cell_index] ** 2
        trial, test = ufl.TrialFunction(spaces.component), ufl.TestFunction(spaces.component)
        form = compile_form(coordinates.integral(square * trial * test))
        return Operator(assemble_matrix(form), spaces.components)
