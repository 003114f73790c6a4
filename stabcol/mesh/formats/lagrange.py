"""Cells of any order p whose nodes stand on the equispaced lattice of the reference cell.

With the Lagrange basis φ of that lattice a cell is x(X) = Σᵢ φᵢ(X) xᵢ. Evaluating this at the
quadratic nodes gives the cell of order 2 that we solve on.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import basix
import numpy as np

from stabcol.core.arrays import Array
from stabcol.mesh.listing import DIMENSIONS, Elements, Listing, from_elements, refuse_unknown_points
from stabcol.mesh.reference import VERTEX_ORDER, reference_cell


@dataclass(frozen=True)
class Lagrange:
    """Elements of order `degree`, with their nodes in the order of `lattice(shape, degree)`."""

    shape: str
    degree: int
    nodes: Array  # (element, node), from 0
    labels: Array | None = None


def lattice(shape: str, degree: int) -> Array:
    """(node, direction): the nodes' coordinates times `degree`, row by row, the first fastest."""
    return _basis(shape, degree)[0]


@cache
def _basis(shape: str, degree: int) -> tuple[Array, Array, Array]:
    """The lattice, the vertices' places in it in VTK's order, and φ at the quadratic nodes."""
    if shape == "line":
        return np.arange(degree + 1)[:, None], np.array([0, degree]), np.empty(0)
    family, variant = basix.ElementFamily.P, basix.LagrangeVariant.equispaced
    element = basix.create_element(family, basix.CellType[shape], degree, variant)
    indices = np.rint(degree * np.asarray(element.points)).astype(np.int64)
    order = np.lexsort(indices.T)
    values = np.asarray(element.tabulate(0, reference_cell(shape).nodes))[0, :, :, 0]
    return indices[order], np.argsort(order)[VERTEX_ORDER[shape]], np.round(values[:, order], 12)


def from_lagrange(
    points: Array, elements: Sequence[Elements | Lagrange], names: Mapping[int, str] | None = None
) -> Listing:
    """As `from_elements`, where some elements are of any order."""
    straight = [
        Elements(e.shape, e.nodes[:, _basis(e.shape, e.degree)[1]], e.labels)
        if isinstance(e, Lagrange)
        else e
        for e in elements
    ]
    listing = from_elements(points, straight, names)
    cells = [e for e in elements if DIMENSIONS[e.shape] == listing.dimension and len(e.nodes)]
    blocks, highest = list(listing.blocks), 1
    for index, each in enumerate(cells):
        if isinstance(each, Lagrange) and each.degree > 1:
            refuse_unknown_points(each.nodes, len(points), each.shape)
            corners = listing.points[blocks[index].corners]
            origin = corners[:, :1]  # Taken out, so that rounding in φ does not grow with it.
            weights = _basis(each.shape, each.degree)[2]
            positions = origin + weights @ (listing.points[each.nodes] - origin)
            positions[:, : corners.shape[1]] = corners
            blocks[index] = replace(blocks[index], positions=positions)
            highest = max(highest, each.degree)
    note = f"The cells are of order {highest}. Their shapes are taken to order 2."
    return replace(listing, blocks=blocks, notes=listing.notes + (note,) * (highest > 2))
