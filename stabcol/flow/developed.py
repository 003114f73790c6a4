"""The developed profile of an inlet: the flow in a long duct that ends in this section. Serial.

The velocity is w d, with d the duct's direction, and on the section seen along d

    −Δw = G,    ∫ w dA = Q,

where G, the pressure gradient over the viscosity, is one constant for all the section's pieces.
At a wall w is the wall's speed, and at an edge without friction ∂w/∂n = 0. Round an axis dA is
that of the whole ring. The elements are the velocity's own, so the discrete flux is exactly Q.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import basix
import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.data import Boundary, Mesh
from stabcol.mesh.survey import place

_FLAT = 1e-4  # a piece's thickness, over its size
_PARALLEL = 1e-4  # radians
_LEANING = np.sin(np.radians(10))  # the flat facets of a round duct may lean this much
_FLUSH = np.cos(np.radians(10))


@dataclass(frozen=True)
class Edge:
    """Another part of the boundary, which the section may touch."""

    part: Boundary
    # A "wall" has a given velocity. One that is flush with the section is another inlet.
    kind: Literal["wall", "frictionless", "mirror", "periodic", "open"]


def developed_profile(
    mesh: Mesh, facets: Array, flow_rate: float, edges: Sequence[Edge], walls: Array, masters: Array
) -> tuple[Array, Array]:
    """The section's nodes, and the velocity (node, 3) that carries `flow_rate` into the fluid.

    `walls` is the velocity (node, 3) that the other boundaries give, and `masters` joins periodic
    ends. Raises InputError, with the reason, where no developed profile exists.
    """
    facet_nodes = mesh.facet_nodes(facets)
    nodes = np.unique(facet_nodes)
    joined, unknowns = np.unique(masters[facet_nodes], return_inverse=True)
    own = np.searchsorted(joined, masters[nodes])
    links = np.broadcast_arrays(unknowns[:, :1], unknowns)
    graph = coo_array((np.ones(unknowns.size), np.reshape(links, (2, -1))), (len(joined),) * 2)
    count, pieces = connected_components(graph, directed=False)

    directions, speeds = np.zeros((count, mesh.dimension)), np.full(len(mesh.points), np.nan)
    for piece in range(count):
        section = facets[pieces[unknowns[:, 0]] == piece]
        directions[piece] = _duct(mesh, section, edges, walls, speeds)
    w = np.full(len(joined), np.nan)
    np.fmax.at(w, own, speeds[nodes])
    free = np.isnan(w)
    walled = np.bincount(pieces, ~free) > 0
    if not free.any():
        raise InputError("all its nodes lie on walls. Refine the mesh there.")
    if walled.any() and not walled.all():
        raise InputError(
            "only some of its pieces have a wall at their edge, so nothing says how they share the "
            "flow. Give each piece a group of its own."
        )
    stiffness, areas = _poisson(mesh, facets, unknowns, directions[pieces[unknowns[:, 0]]])
    shape = np.ones(len(joined))  # Without friction the developed flow is uniform.
    w[free] = 0
    if walled.any():
        sides = np.column_stack([areas, -stiffness @ w])[free]
        shape[~free] = 0
        shape[free], w[free] = spsolve(stiffness[free][:, free], sides).reshape(-1, 2).T
    w += (flow_rate - areas @ w) / (areas @ shape) * shape
    return nodes, np.pad(w[own, None] * directions[pieces[own]], ((0, 0), (0, 3 - mesh.dimension)))


def _duct(mesh: Mesh, facets: Array, edges: Sequence[Edge], walls: Array, speeds: Array) -> Array:
    """The direction d of one piece. Sets `speeds` at the nodes where a wall fixes w."""
    nodes = np.unique(mesh.facet_nodes(facets))
    normal = mesh.facet_sizes(facets) @ mesh.facet_normals(facets)[:, -1]
    length, points = np.linalg.norm(normal), mesh.points[nodes]
    if not np.ptp(points @ normal) < _FLAT * length * np.ptp(points, axis=0).max():
        raise InputError(
            f"it is not {'straight' if mesh.dimension == 2 else 'flat'} near "
            f"{place(points.mean(axis=0))}. Split the group, or give a velocity."
        )
    normal /= length
    rims = []
    for edge in edges:
        touching = edge.part.facets[np.isin(mesh.facet_nodes(edge.part.facets), nodes).any(axis=1)]
        if len(touching):
            shared = np.isin(theirs := mesh.facet_nodes(touching), nodes)
            sides = mesh.facet_normals(touching)[shared]
            if edge.kind == "periodic":  # Where a periodic domain is cut must not steer the flow.
                sides -= np.outer(sides @ normal, normal)
            rims.append((edge, theirs[shared], sides))
    direction = _direction(-normal, np.concatenate([sides for *_, sides in rims]))
    if mesh.axisymmetric and abs(direction[1]) > _PARALLEL:  # A duct cannot slant to the axis.
        direction = -normal
        if np.abs(normal).min() > _PARALLEL:
            raise InputError(
                "round the axis it is a cone, and no duct ends there. Give a velocity."
            )
    direction[np.abs(direction) < 1e-12] = 0

    along = np.pad(direction, (0, 3 - mesh.dimension))
    for edge, rim, sides in sorted(rims, key=lambda one: one[0].kind != "wall"):
        if edge.kind == "wall":
            velocities = walls[rim] * (sides @ normal < _FLUSH)[:, None]
            speeds[rim] = velocities @ along
            sideways = np.linalg.norm(velocities - np.outer(speeds[rim], along), axis=1)
            wrong = sideways > _PARALLEL * np.abs(walls).max()
            fault = "whose velocity is not along the duct"
        elif edge.kind == "open":
            wrong, fault = np.isnan(speeds[rim]), "which is open, where a duct has a wall"
        else:
            allowed = {"mirror": 10 * _PARALLEL, "frictionless": _LEANING}.get(edge.kind, np.inf)
            wrong = np.isnan(speeds[rim]) & (np.abs(sides @ direction) > allowed)
            fault = "which the inflow would cross"
        if wrong.any():
            raise InputError(
                f"at {place(mesh.points[rim[wrong][0]])} it meets '{edge.part.name}', {fault}. "
                "Give a velocity, or mesh a piece of the duct."
            )
    return direction


def _direction(inward: Array, sides: Array) -> Array:
    """The section's normal, unless its sides, with these normals, form a duct cut at a slant."""
    squares, axes = np.linalg.eigh(sides.T @ sides / len(sides))
    off_duct, off_normal = np.sqrt(abs(squares[0])), np.sqrt(np.mean((sides @ inward) ** 2))
    is_duct = off_duct < _PARALLEL < off_normal or off_normal > max(_LEANING, 5 * off_duct)
    cosine = axes[:, 0] @ inward
    is_flush = (np.abs(sides @ inward) > _FLUSH).any()
    return axes[:, 0] * np.sign(cosine) if is_duct and not is_flush else inward


def _poisson(mesh: Mesh, facets: Array, unknowns: Array, along: Array) -> tuple[csr_array, Array]:
    """∫ ∇φ·∇ψ dA and ∫ φ dA, on each facet's projection `along` its duct."""
    cell, size = mesh.reference, unknowns.shape[1]
    shape = basix.cell.subentity_types(basix.CellType[mesh.cell_type])[-2][0]
    local, weights = map(np.asarray, basix.make_quadrature(shape, 5))
    points = mesh.points[mesh.facet_nodes(facets)]
    matrices, areas = np.empty((len(facets), size, size)), np.empty((len(facets), size))
    for side in np.unique(facets[:, 1]):
        chosen, corners = facets[:, 1] == side, cell.nodes[cell.facet_vertices[side]]
        spans = corners[1 : mesh.dimension] - corners[0]
        at, own = corners[0] + local @ spans, cell.facet_nodes[side]
        basis = cell.element.tabulate(0, at)[0, :, :, 0][:, own]
        slopes = np.einsum("sX,Xpn->psn", spans, cell.gradients(at)[:, :, own])
        tangents, d = slopes @ points[chosen, None], along[chosen, None, None]
        tangents -= np.vecdot(tangents, d)[..., None] * d
        metric = tangents @ tangents.mT
        measure = weights * np.sqrt(np.linalg.det(metric))
        if mesh.axisymmetric:
            measure *= 2 * np.pi * points[chosen, :, 1] @ basis.T
        products = slopes.mT @ np.linalg.inv(metric) @ slopes
        matrices[chosen], areas[chosen] = (
            np.einsum("fp,fpmn->fmn", measure, products),
            measure @ basis,
        )
    rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None])
    stiffness = coo_array((matrices.ravel(), (rows.ravel(), columns.ravel())))
    return stiffness.tocsr(), np.bincount(unknowns.ravel(), areas.ravel())
