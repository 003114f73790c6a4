"""The boundaries that stand for infinity, and motions of the mesh that push them outwards. Serial.

A motion V is the nodes' displacement per unit of ln L, where L is a boundary's distance from a
centre c. A flat boundary with the normal n moves by L n, and a curved one by x − c. V falls to zero
within half of L, or short of the first other boundary that it would deform. The others only slide
along themselves.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from stabcol.config.schema import Config
from stabcol.core.arrays import Array
from stabcol.flow.boundaries import Condition, Given, Parts, facet_keys, in_force, is_periodic
from stabcol.job.assignment import far_groups
from stabcol.job.findings import key_of, listed
from stabcol.job.problem import Problem
from stabcol.mesh.data import Mesh
from stabcol.mesh.topology import components, row_components

_ANGLE = 1e-4  # radians: below this, facets are parallel or at right angles
_SMOOTH = np.cos(np.radians(50))  # facets that turn by less stand for a curved surface
_DEPTH = 0.5  # of L
_CLEAR = 0.75  # of the way to a wall that must not move, as λ is sensitive to a corner's cells
_CROSSED = 1e-3  # of the top speed: a given velocity with a larger normal part makes an inlet


@dataclass(frozen=True)
class Face:
    """Far facets that move as one: they touch, and not at right angles."""

    names: tuple[str, ...]  # of their groups
    facets: Array
    lengthens_wall: bool  # as a channel's end does


@dataclass(frozen=True)
class Motion:
    """Of all the faces that belong to the same groups."""

    names: tuple[str, ...]
    distance: float  # L, for the nearest of them
    depth: float  # over which V falls to zero
    displacement: Array  # V at the nodes
    facets: Array
    lengthens_wall: bool


@dataclass(frozen=True)
class FarField:
    """What an estimate of the domain's error covers on one mesh, and what it does not."""

    faces: tuple[Face, ...]
    not_far: tuple[str, ...]  # inlets and sides that might stand for infinity, but are not listed
    immovable: dict[str, str]  # far groups that cannot be moved, and why
    staying: Array  # the vertices of groups in `not_far` that touch no wall
    is_plane: bool  # whether what a body displaces spreads in two dimensions, and not in three

    @property
    def is_open(self) -> bool:
        return bool(self.faces or self.not_far or self.immovable)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for face in self.faces for name in face.names))


def why_not(config: Config) -> str | None:
    """Why the estimate is not made. `mesh_error: false` switches it off, unless `far` is given."""
    if config.far is None and config.mesh_error is False:
        return "mesh_error is false"
    if config.base_flow and config.base_flow.is_given:
        return "the flow is given"
    return "'far' is empty" if config.far == [] else None


def describe_far(config: Config, problem: Problem) -> list[str]:
    """A line for `check`, unless the flow is enclosed."""
    far = far_field(config, problem)
    if not far.is_open:
        return []
    if reason := why_not(config):
        return [f"domain error: not estimated, as {reason}"]
    clauses = [f"for moving {listed(list(far.names))} to infinity"] if far.names else []
    clauses += [f"{name} is left out, as {why}" for name, why in far.immovable.items()]
    clauses += [f"not in 'far', and so left out: {listed(list(far.not_far))}"] * bool(far.not_far)
    return [f"domain error: {'; '.join(clauses)}"]


def far_field(config: Config, problem: Problem) -> FarField:
    """The far faces that can move, whatever the flow turns out to be."""
    mesh, parts = problem.mesh, in_force(problem.parts)
    keys = far_groups(config, mesh, problem.chosen)
    facets = np.concatenate([part.facets for part, _ in parts])
    owners = np.repeat(np.arange(len(parts)), [len(part.facets) for part, _ in parts])
    is_far = np.array([key_of(part) in keys for part, _ in parts])[owners]
    is_wall = np.array([condition == "no-slip" for _, condition in parts])[owners]
    vertices = mesh.facet_vertices(facets)
    is_open = np.isin(mesh.facet_nodes(facets), problem.conditions.open_nodes).all(axis=1)

    faces: list[Face] = []
    immovable: dict[str, str] = {}
    labels = _smooth_components(mesh, facets[is_far])
    for label in np.unique(labels):
        rows = np.flatnonzero(is_far)[labels == label]
        names = tuple(dict.fromkeys(parts[n][0].name for n in owners[rows][::-1]))
        touches = np.isin(vertices, vertices[rows]).any(axis=1)
        face = Face(names, facets[rows], bool((touches & is_wall & ~is_far).any()))
        if face.lengthens_wall and is_open[rows].any() and _has_rival(vertices, is_open, rows):
            immovable |= dict.fromkeys(names, "a longer duct would carry another flow rate")
        elif _displacement(mesh, face, _any_centre(mesh, face)) is None:
            immovable |= dict.fromkeys(names, "the boundaries beside it do not run straight to it")
        else:
            faces.append(face)
    faces = [face for face in faces if not immovable.keys() & set(face.names)]
    others = [part.name for part, to in parts[::-1] if _could_be_far(problem, part.facets, to)]
    not_far = tuple(name for name in dict.fromkeys(others) if name not in dict(keys))
    groups = [vertices[owners == n] for n, (part, _) in enumerate(parts) if part.name in not_far]
    apart = [own.ravel() for own in groups if not np.isin(own, vertices[is_wall]).any()]
    staying = np.concatenate([np.zeros(0, dtype=np.int64), *apart])
    return FarField(tuple(faces), not_far, immovable, staying, _is_plane(mesh, parts))


def _is_plane(mesh: Mesh, parts: Parts) -> bool:
    """In 3D: whether a body spans the gap between two parallel planes that stand for no wall."""
    if mesh.dimension == 2:
        return not mesh.axisymmetric
    walls = [mesh.facet_vertices(part.facets).ravel() for part, to in parts if to == "no-slip"]
    ends = [part.facets for part, to in parts if to in ("slip", "mirror") or is_periodic(to)]
    if not (walls and ends):
        return False
    facets = np.concatenate(ends)
    touching = facets[np.isin(mesh.facet_vertices(facets), np.concatenate(walls)).any(axis=1)]
    normals = mesh.facet_normals(touching)[:, 0]
    return bool((normals @ normals.T < _ANGLE - 1).any())


def _has_rival(vertices: Array, is_open: Array, own: Array) -> bool:
    """Whether another opening lies apart from this one, so that pressures set the flow rate."""
    rows = np.union1d(np.flatnonzero(is_open), own)
    return len(np.unique(row_components(vertices[rows]))) > 1


def _could_be_far(problem: Problem, facets: Array, condition: Condition) -> bool:
    """An opening, an inlet, or a side that is free or that moves with a stream which enters."""
    conditions, mesh = problem.conditions, problem.mesh
    if condition == "outflow" or not conditions.enclosed:
        return condition in ("outflow", "slip") or isinstance(condition, Given)
    given = conditions.values[mesh.facet_nodes(facets), : mesh.dimension]
    crossing = np.abs(np.vecdot(given, mesh.facet_normals(facets))).max()
    return isinstance(condition, Given) and crossing > _CROSSED * conditions.speed


def _neighbours(mesh: Mesh, facets: Array) -> tuple[Array, Array]:
    """Rows of two facets that share a vertex, each with itself too; and their normals' cosines."""
    vertices, normals = mesh.facet_vertices(facets), mesh.facet_normals(facets).mean(axis=1)
    rows = np.arange(len(facets)).repeat(vertices.shape[1])
    incidence = sparse.csr_array((np.ones(len(rows)), (rows, vertices.ravel())))
    pairs = np.transpose((incidence @ incidence.T).nonzero())
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return pairs, np.vecdot(*normals[pairs.T])


def _smooth_components(mesh: Mesh, facets: Array) -> Array:
    """A label for each facet. Those that meet, but not at a right angle, get the same one."""
    if not len(facets):
        return np.zeros(0, dtype=np.int64)
    pairs, cosines = _neighbours(mesh, facets)
    return components(len(facets), *pairs[np.abs(cosines) > _ANGLE].T)


def _slack(mesh: Mesh, facets: Array) -> Array:
    """How far each facet may lean out of the surface that it stands for, as on a pipe."""
    slack = np.full(len(facets), _ANGLE)
    if mesh.dimension == 3 and len(facets):
        pairs, cosines = _neighbours(mesh, facets)
        smooth = cosines > _SMOOTH
        np.maximum.at(slack, pairs[smooth, 0], np.arccos(np.minimum(cosines[smooth], 1)))
    return slack


def _any_centre(mesh: Mesh, face: Face) -> Array:
    """A point behind a flat face, or amid the domain."""
    normals = mesh.facet_normals(face.facets).reshape(-1, mesh.dimension)
    if np.ptp(normals, axis=0).max() < _ANGLE:
        return mesh.points[mesh.facet_nodes(face.facets)[0, 0]] - mesh.width * normals[0]
    return np.average(mesh.vertices, axis=0, weights=mesh.vertex_volumes)


def motions(
    mesh: Mesh, faces: Sequence[Face], centre: Array
) -> dict[tuple[str, ...], Motion | None]:
    """By groups. One is None if the centre does not lie behind all its faces."""
    found: dict[tuple[str, ...], Motion | None] = {}
    for names in dict.fromkeys(face.names for face in faces):
        own = [face for face in faces if face.names == names]
        moves = [move for face in own if (move := _displacement(mesh, face, centre))]
        found[names] = None
        if len(moves) == len(own):
            distances, depths, fields = zip(*moves, strict=True)
            found[names] = Motion(
                names,
                min(distances),
                min(distances) * min(np.divide(depths, distances)),
                np.sum(fields, axis=0),
                np.concatenate([face.facets for face in own]),
                any(face.lengthens_wall for face in own),
            )
    return found


def _displacement(mesh: Mesh, face: Face, centre: Array) -> tuple[float, float, Array] | None:
    """L, the depth and V, or None if the face cannot move without deforming another boundary."""
    others = mesh.outer_facets[~np.isin(facet_keys(mesh.outer_facets), facet_keys(face.facets))]
    nodes, normals = mesh.facet_nodes(face.facets), mesh.facet_normals(face.facets)
    other_nodes, other_normals = mesh.facet_nodes(others), mesh.facet_normals(others)
    outward = mesh.points - centre
    if np.ptp(normals, axis=(0, 1)).max() < _ANGLE:
        heights = outward @ (normal := normals[0, 0])
        depths = np.abs(heights[nodes[0, 0]] - heights)
        outward = np.broadcast_to(heights[nodes[0, 0]] * normal, outward.shape)
    else:
        depths = KDTree(mesh.points[np.unique(nodes)]).query(mesh.points)[0]
        beside = other_normals[np.isin(other_nodes, nodes).any(axis=1), 0]
        for normal in beside[np.unique(beside.round(6) + 0, axis=0, return_index=True)[1]][:6]:
            # Towards a flat neighbour nothing moves. A mirror's centre then need not lie on it.
            outward = outward - np.maximum(outward @ normal, 0)[:, None] * normal
    advances = np.vecdot(outward[nodes], normals)
    if advances.min() < -_ANGLE * advances.max() or (distance := np.median(advances)) <= 0:
        return None

    def attached(depth: float) -> Array:
        """The nodes within this depth that the fluid joins to the face."""
        cells = mesh.cells[(depths[mesh.cells] < depth).any(axis=1)]
        labels = row_components(cells[:, : mesh.reference.vertex_count])
        inside = np.zeros(len(depths), dtype=bool)
        inside[cells[np.isin(labels, labels[np.isin(cells, nodes).any(axis=1)])]] = True
        return inside

    depth = _DEPTH * distance
    across = np.abs(np.vecdot(outward[other_nodes], other_normals)).max(axis=1)
    deformed = across > _slack(mesh, others) * distance
    blocking = other_nodes[deformed & attached(depth)[other_nodes].all(axis=1)]
    if (depth := min(depth, _CLEAR * depths[blocking].min(initial=np.inf))) < _ANGLE * distance:
        return None
    exact = (attached(depth) * np.maximum(1 - depths / depth, 0))[:, None] * outward
    field = mesh.from_vertices(exact[: len(mesh.vertices)])  # Straight cells must stay straight.
    if mesh.curved:
        field[nodes] = exact[nodes]
    return float(distance), float(depth), field
