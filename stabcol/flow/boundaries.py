"""Boundary conditions, as the directions in which each node may move, and its load. Serial.

Each node gets orthonormal axes, and each axis is free or has a given velocity. A given pressure P
adds the load −∫ P n·v. Flow rates between periodic ends are no node's: see integrals.py.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.flow.developed import Edge, developed_profile
from stabcol.flow.heat import Thermal
from stabcol.flow.integrals import Integral, flow_rate, free_momenta
from stabcol.flow.surface import surface
from stabcol.flow.symmetries import Symmetries
from stabcol.mesh.data import Boundary, Mesh
from stabcol.mesh.survey import place

# Slip facets whose normals differ by more than about 30° meet in an edge, not on one wall.
_EDGE = np.tan(np.radians(30) / 2) ** 2
_TANGENT = 1e-4  # A free direction with a smaller normal part lies in the wall, but for rounding.
_JUMP = 1e-6  # of the top speed, between periodic ends
# Interpolating balanced boundary data leaves a smaller net flux than this.
FLUX_IMBALANCE = 1e-3


@dataclass(frozen=True)
class Given:
    """Some components of the velocity. In the others, ν ∂u/∂n − p n = −(pressure) n.

    If a 2D mesh's third component is not given, it is zero where the tangential one is held.
    """

    held: tuple[bool, ...]
    velocity: Callable[[Array], Array] | None = None  # at points: (point, component)
    pressure: Callable[[Array], Array] | None = None  # at points: (point,)
    flow_rate: float | None = None  # in place of a velocity: the developed profile that carries it


@dataclass(frozen=True)
class Pumped:
    """A periodic end by which this flow rate enters, whatever pressure drop that takes."""

    flow_rate: float


type Word = Literal["no-slip", "slip", "outflow", "mirror", "axis", "periodic"]
type Condition = Word | Given | Pumped
type Conserved = Literal["nothing", "momentum", "angular momentum"]
type Parts = Sequence[tuple[Boundary, Condition]]


@dataclass(frozen=True)
class NodeConditions:
    """What the boundary conditions ask of every node of the mesh."""

    values: Array  # (node, component); zero in the free directions
    axes: Array  # (node, direction, component), orthonormal
    free: Array  # (node, direction)
    enclosed: bool  # no normal velocity is free, so the pressure is fixed only up to a constant
    load: Array  # (node, component): −∫ P n·v, for the given pressures P
    open_nodes: Array  # of each facet whose normal velocity is free; a shared one is repeated
    open_pressures: Array  # P at each of those
    symmetries: Symmetries
    seam_fixed: Array  # at the symmetries' seam: projectors on what the other conditions fix
    third_held: Array  # (node,): whether a velocity out of a 2D mesh's plane is fixed
    odd_vertices: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # p = 0 there
    integrals: tuple[Integral, ...] = ()  # flow rates, then the momenta of free rigid motions
    # What the boundaries would conserve, of any rigid motion that they allow.
    conserved: Conserved = "nothing"
    thermal: Thermal | None = None  # all the above concerns the velocity alone

    def with_scalars(self) -> tuple[Array, Array]:
        """`axes` and `free` for all of a node's unknowns."""
        if self.thermal is None:
            return self.axes, self.free
        axes = np.pad(self.axes, ((0, 0), (0, 1), (0, 1)))
        axes[:, -1, -1] = 1
        return axes, np.column_stack([self.free, ~self.thermal.held])

    @property
    def speed(self) -> float:
        """The largest prescribed speed."""
        return float(np.linalg.norm(self.values, axis=1).max())


def is_periodic(condition: Condition) -> bool:
    """With a flow rate or without."""
    return condition == "periodic" or isinstance(condition, Pumped)


def strength(condition: Condition) -> int:
    """Of two conditions the stronger wins, and of two as strong the later."""
    if isinstance(condition, Given):
        return 4 if all(condition.held) else 3 if any(condition.held) else 1
    return 5 if condition == "no-slip" else 0 if condition == "outflow" else 2


def facet_keys(facets: Array) -> Array:
    """One number for each row of (cell, facet of that cell)."""
    return 8 * facets[:, 0].astype(np.int64) + facets[:, 1]


def in_force(parts: Parts) -> Parts:
    """The parts, weakest first, each with the facets that no stronger one takes from it."""
    taken, result = np.empty(0, dtype=np.int64), []
    for part, condition in sorted(parts, key=lambda pair: strength(pair[1]))[::-1]:
        keys = facet_keys(part.facets)
        if (own := ~np.isin(keys, taken)).any():
            result.append((replace(part, facets=part.facets[own]), condition))
        taken = np.r_[taken, keys]
    return result[::-1]


def node_conditions(
    mesh: Mesh,
    parts: Parts,
    symmetries: Symmetries | None = None,
    most: Conserved = "angular momentum",
) -> NodeConditions:
    """From the condition on each part of the boundary to those at the nodes.

    Where parts meet, all that they ask holds, and `strength` settles any conflict. `most` is
    what the forces inside the fluid conserve.
    """
    parts, symmetries = in_force(parts), symmetries or Symmetries()
    count, dimension, size = *mesh.points.shape, mesh.components
    values, held = _held_components(mesh, parts)
    _add_developed_inlets(mesh, parts, symmetries, values, held)
    values, held = _tied(mesh, symmetries, values, held)
    axes, free = np.tile(np.eye(size), (count, 1, 1)), ~held[:, :size]
    if slip := [part.facets for part, condition in parts if condition == "slip"]:
        nodes, normals = _wall_normals(mesh, np.concatenate(slip), symmetries)
        plane = nodes, slice(dimension)
        values[plane], axes[*plane, :dimension], free[plane] = _along_walls(
            normals, values[plane], held[plane]
        )
    seam = symmetries.seam
    fixed = np.einsum("nd,ndx,ndy->nxy", ~free[seam], axes[seam], axes[seam])
    axes[seam], free[seam] = symmetries.on_seam(fixed)

    load = np.zeros((count, size))
    open_nodes, open_pressures = [np.empty(0, dtype=np.int64)], [np.empty(0)]
    for part, condition in parts:
        if condition != "outflow" and not isinstance(condition, Given):
            continue
        nodes, normals = mesh.facet_nodes(part.facets), mesh.facet_normals(part.facets)
        across = np.vecdot(axes[nodes, :, :dimension], normals[:, :, None]) * free[nodes]
        open_nodes.append(nodes[np.abs(across).max(axis=(1, 2)) > _TANGENT].ravel())
        if isinstance(condition, Given) and condition.pressure:
            rule = surface(mesh, part.facets)
            pressures = condition.pressure(rule.points.reshape(-1, dimension))
            load[:, :dimension] -= rule.normal_integrals(count, pressures.reshape(len(nodes), -1))
            open_pressures.append(condition.pressure(mesh.points[open_nodes[-1]]))
        else:
            open_pressures.append(np.zeros(len(open_nodes[-1])))
    opening = np.concatenate(open_nodes)
    conditions = NodeConditions(
        values[:, :size], axes, free, not len(opening), load, opening,
        np.concatenate(open_pressures), symmetries, fixed, held[:, 2],
    )  # fmt: skip
    conditions = replace(
        conditions,
        conserved=min(
            _conserved(mesh, parts, conditions), most, key=get_args(Conserved.__value__).index
        ),
    )
    return with_integrals(mesh, conditions, _flow_rates(mesh, parts, symmetries))


def with_integrals(
    mesh: Mesh, conditions: NodeConditions, rates: tuple[Integral, ...] = ()
) -> NodeConditions:
    """With these flow rates fixed, and the momentum of each rigid motion that is then left free."""
    if conditions.conserved != "nothing":
        masters = conditions.symmetries.master(np.arange(len(mesh.points)))
        rotations = conditions.conserved == "angular momentum"
        rates += free_momenta(mesh, conditions.axes, conditions.free, masters, rates, rotations)
    return replace(conditions, integrals=rates)


def _conserved(mesh: Mesh, parts: Parts, conditions: NodeConditions) -> Conserved:
    """Fluid that crosses a boundary carries momentum, and only `slip` is free of all torque."""
    if not conditions.enclosed or any(strength(condition) >= 4 for _, condition in parts):
        return "nothing"
    given = [part.facets for part, condition in parts if isinstance(condition, Given)]
    for facets in given:
        velocities = conditions.values[mesh.facet_nodes(facets), : mesh.dimension]
        crossing = np.abs(np.vecdot(velocities, mesh.facet_normals(facets))).max()
        if crossing > _TANGENT * conditions.speed:
            return "nothing"
    return "momentum" if given else "angular momentum"


def _flow_rates(mesh: Mesh, parts: Parts, symmetries: Symmetries) -> tuple[Integral, ...]:
    """One for each `Pumped` end. A group that holds both ends is entered at the first."""
    rates: dict[int, Integral] = {}
    for part, condition in parts:
        if not isinstance(condition, Pumped):
            continue
        key, own = f"boundaries.{part.name}.flow_rate", facet_keys(part.facets)
        holds = np.isin([[facet_keys(end)[0] for end in ends] for ends in symmetries.ends], own)
        pair, *others = np.flatnonzero(holds.any(axis=1)).tolist()
        if others:
            raise InputError(
                f"{key}: the group holds {len(others) + 1} pairs of ends, so the flow rate has no "
                "direction. Give one pair groups of their own, with mesh.groups."
            )
        if pair in rates:
            raise InputError(f"{key}: the other periodic end has one too. Remove one of the two.")
        if np.linalg.matrix_rank(symmetries.periods, rtol=_TANGENT) < len(symmetries.periods):
            raise InputError(
                f"{key}: fluid can also pass from one period to the next by other periodic ends, "
                "so this one is no whole section. Put all ends with the same shift in one pair of "
                "groups, or drive the flow with a body_force."
            )
        sign = 1 if holds[pair, 0] else -1
        rates[pair] = flow_rate(mesh, symmetries, pair, sign * condition.flow_rate)
    return tuple(rates.values())


def _held_components(mesh: Mesh, parts: Parts) -> tuple[Array, Array]:
    """Values, and which are held. Both have three components on any mesh."""
    values, held = np.zeros((len(mesh.points), 3)), np.zeros((len(mesh.points), 3), dtype=bool)
    for part, condition in reversed(parts):
        nodes = np.unique(mesh.facet_nodes(part.facets))
        if condition == "no-slip":
            held[nodes] = True
        elif isinstance(condition, Given) and condition.velocity:
            given = slice(len(condition.held))
            # A velocity need not be defined where a stronger condition holds.
            nodes = nodes[(~held[nodes, given] & condition.held).any(axis=1)]
            new = ~held[nodes, given] & condition.held
            if len(nodes):
                values[nodes, given] += new * condition.velocity(mesh.points[nodes])[:, given]
                held[nodes, given] |= new
            if len(condition.held) == 2:
                along = mesh.facet_normals(part.facets)[:, -1, ::-1] ** 2 @ condition.held > 0.5
                held[mesh.facet_nodes(part.facets[along]), 2] = True
    return values, held


def _add_developed_inlets(
    mesh: Mesh, parts: Parts, symmetries: Symmetries, values: Array, held: Array
) -> None:
    """Sets the `values` and `held` of each inlet with a flow rate, from those of its walls."""
    walls, masters = values.copy(), symmetries.master(np.arange(len(values)))
    for part, condition in parts:
        if not isinstance(condition, Given) or condition.flow_rate is None:
            continue
        edges = [_edge(mesh, *other) for other in parts if other[0] is not part]
        try:
            nodes, velocity = developed_profile(
                mesh, part.facets, condition.flow_rate, edges, walls, masters
            )
        except InputError as error:
            raise InputError(
                f"boundaries.{part.name}.flow_rate: it has no developed profile, because {error}"
            ) from None
        values[nodes], held[nodes] = velocity, True


def _edge(mesh: Mesh, part: Boundary, condition: Condition) -> Edge:
    """What this part is to a duct whose end it touches."""
    if condition == "no-slip" or strength(condition) == 4:
        return Edge(part, "wall")
    if isinstance(condition, Given):  # [null, 0] is a slip wall along x.
        free = ~np.array(condition.held[: mesh.dimension])
        is_closed = np.abs(mesh.facet_normals(part.facets) * free).max() < _TANGENT
        return Edge(part, "wall" if not free.any() else "frictionless" if is_closed else "open")
    if condition == "outflow":
        return Edge(part, "open")
    if is_periodic(condition):
        return Edge(part, "periodic")
    return Edge(part, "frictionless" if condition == "slip" else "mirror")


def _tied(mesh: Mesh, symmetries: Symmetries, values: Array, held: Array) -> tuple[Array, Array]:
    """What holds at one periodic end holds at the other."""
    if (masters := symmetries.masters) is None:
        return values, held
    nodes, components = np.nonzero(held)
    shared, is_held = np.zeros_like(values), np.zeros_like(held)
    shared[masters[nodes], components], is_held[masters[nodes], components] = values[held], True
    jumps = np.abs(held * (shared[masters] - values)).max(axis=1)
    if jumps.max() > _JUMP * np.abs(values).max():
        raise InputError(
            f"boundaries: the velocity given at {place(mesh.points[jumps.argmax()])} differs by "
            f"{jumps.max():.3g} from that at the other periodic end. Give one that is periodic too."
        )
    return shared[masters], is_held[masters]


def _wall_normals(mesh: Mesh, facets: Array, symmetries: Symmetries) -> tuple[Array, Array]:
    """The nodes, and at each a matrix whose rows are orthonormal normals, or zero.

    A wall goes on beyond a mirror or a periodic end, and the facets there count too.
    """
    normals = mesh.facet_normals(facets).reshape(-1, mesh.dimension)
    masters = symmetries.master(np.arange(len(mesh.points)))
    walled, owners = np.unique(masters[mesh.facet_nodes(facets)], return_inverse=True)
    spread = np.zeros((len(walled), mesh.dimension, mesh.dimension))
    np.add.at(spread, owners.ravel(), normals[:, :, None] * normals[:, None, :])
    for mirror in symmetries.mirrors:
        on, reflection = np.isin(walled, mirror.nodes), mirror.reflection(mesh.dimension)
        spread[on] += reflection @ spread[on] @ reflection
    nodes = np.flatnonzero(np.isin(masters, walled))
    weights, axes = np.linalg.eigh(spread[np.searchsorted(walled, masters[nodes])])
    return nodes, axes.swapaxes(1, 2) * (weights >= _EDGE * weights[:, -1:])[:, :, None]


def _along_walls(normals: Array, values: Array, held: Array) -> tuple[Array, Array, Array]:
    """Values, axes and freedom, once the components not yet held stop the flow through walls."""
    rest = normals * ~held[:, None, :]
    # The held components get the weight 2, which sets them apart from the normals.
    apart = 2 * held[:, :, None] * np.eye(held.shape[1])
    weights, columns = np.linalg.eigh(rest.swapaxes(1, 2) @ rest + apart)
    axes, free = columns.swapaxes(1, 2), weights < _EDGE
    through = np.einsum("nkx,nx,nky,ndy->nd", normals, values, rest, axes)
    change = np.einsum("nd,ndx->nx", through / np.where(free, np.inf, weights), axes)
    return values - change, axes, free
