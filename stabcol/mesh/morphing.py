"""Moving the nodes of a .geo file's mesh to the shape that other parameters give.

Meshing afresh would make λ noisy in a parameter. Here the cells and their numbers stay. Nodes on
Gmsh's points, curves and surfaces (the anchors) keep their parametric places on them. The others
move by the best affine fit to the anchors' displacement plus a harmonic function, so a stretch of
the whole is exact.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay, KDTree

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.build import built, placement
from stabcol.mesh.data import Mesh
from stabcol.mesh.files import about
from stabcol.mesh.geo import Report, read_script, run_script
from stabcol.mesh.gmsh_model import generate_listing
from stabcol.mesh.listing import Listing, Options
from stabcol.mesh.survey import place

_STILL = 1e-11  # of the domain's size

type Entity = tuple[int, int]  # Gmsh's dimension and tag


@dataclass(frozen=True)
class Anchor:
    """The nodes on one entity, its rim included."""

    entity: Entity
    nodes: Array  # rows of `Anchors.points`
    shares: Array  # parametric coordinates, from 0 to 1 across the entity
    triangles: Array  # on a surface, as rows of `nodes`


@dataclass(frozen=True)
class Anchors:
    points: Array  # (node, 3), in the script's units
    anchors: list[Anchor]  # points, then curves, then surfaces
    topology: dict[Entity, object]


class MorphError(InputError):
    """The central mesh cannot take this shape."""


class Morph:
    """`central` is the mesh that `read_mesh` gives. Serial; it runs Gmsh once for each shape."""

    def __init__(
        self,
        path: Path,
        parameters: Mapping[str, float],
        options: Options | None = None,
        *,
        report: Report = lambda line: None,
    ) -> None:
        self._path, self._parameters, options = path, dict(parameters), options or Options()
        with about(path):
            self._script = read_script(path)
            listing, self._anchors = run_script(self._script, parameters, _anchored, report=report)
            self.central = mesh = built(listing, options)
        self._scale = options.scale
        self._placement = placement(options, mesh.dimension)[:, : mesh.dimension]
        self._size = np.ptp(mesh.points, axis=0).max()
        tree = KDTree(listing.scale * self._anchors.points @ self._placement)
        gaps, self._rows = tree.query(mesh.points, distance_upper_bound=1e-10 * self._size)
        self._held = np.isfinite(gaps)
        self._fixed = np.flatnonzero(self._held[: len(mesh.vertices)])
        self._extension = Extension(mesh.vertices, _simplices(mesh), self._fixed)

    def at(self, parameters: Mapping[str, float]) -> Mesh:
        """With these parameters changed. It is `central` itself if they move nothing."""
        try:
            return self._moved(self._parameters | dict(parameters))
        except InputError as error:
            values = ", ".join(f"{name} = {value:.6g}" for name, value in parameters.items())
            raise MorphError(f"mesh {self._path} at {values}: {error}") from None

    def _moved(self, parameters: dict[str, float]) -> Mesh:
        mesh, cell = self.central, self.central.reference
        if parameters == self._parameters:
            return mesh
        targets, scale = run_script(self._script, parameters, _moved_anchors, self._anchors)
        exact = np.zeros_like(mesh.points)
        exact[self._held] = scale * targets[self._rows[self._held]] @ self._placement
        exact[self._held] -= mesh.points[self._held]
        if np.abs(exact).max() < _STILL * self._size:
            return mesh
        shifts = mesh.from_vertices(self._extension.of(exact[self._fixed]))
        if self._held[len(mesh.vertices) :].any():  # second order
            shifts[self._held] = exact[self._held]
            shifts[mesh.cells] = cell.blended(shifts[mesh.cells], self._held[mesh.cells])
        points = mesh.points + shifts
        bulges = np.abs(points - mesh.from_vertices(points)).max()
        moved = replace(
            mesh,
            points=points,
            curved=mesh.curved or bool(bulges > 1e-9 * self._size),
            scale=scale * self._scale,
            unmoved=mesh.points[mesh.cell_vertices],
        )
        if (inverted := moved.orientations != mesh.orientations).any():
            centre = mesh.points[mesh.cells[inverted][0]].mean(axis=0)
            raise InputError(
                f"moving the central mesh there inverts {inverted.sum():,} cell(s), the first near "
                f"{place(centre)}. Narrow the parameters' range, or leave more room there."
            )
        return moved


def _simplices(mesh: Mesh) -> Array:
    """The cells, or each corner of a quadrilateral or hexahedron with its neighbours."""
    if mesh.reference.is_simplex:
        return mesh.cell_vertices
    steps = [0, *(1 << axis for axis in range(mesh.dimension))]
    corners = np.arange(mesh.reference.vertex_count)[:, None] ^ steps
    return mesh.cell_vertices[:, corners].reshape(-1, len(steps))


class Extension:
    """Carries a displacement from the `fixed` nodes to all the others. It is factorised once.

    A cell's stiffness is the inverse of its size, so small cells move almost rigidly.
    """

    def __init__(self, points: Array, simplices: Array, fixed: Array) -> None:
        """`simplices` may overlap, and may be triangles in space."""
        edges = points[simplices[:, 1:]] - points[simplices[:, :1]]
        inverses = np.linalg.pinv(edges @ edges.transpose(0, 2, 1), hermitian=True)
        differences = np.c_[-np.ones(edges.shape[1]), np.eye(edges.shape[1])]
        entries = differences.T @ inverses @ differences
        rows = np.broadcast_to(simplices[:, :, None], entries.shape)
        where = rows.ravel(), rows.transpose(0, 2, 1).ravel()
        matrix = coo_array((entries.ravel(), where), (len(points),) * 2).tocsr()
        self._fixed, self._free = fixed, np.setdiff1d(simplices, fixed)
        self._coupling = matrix[self._free][:, fixed]
        inner = matrix[self._free][:, self._free].tocsc()
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0}
        self._factors = splu(inner, **options, options={"SymmetricMode": True})
        centred = (points - points[fixed].mean(axis=0)) / np.ptp(points, axis=0).max()
        self._affine = np.c_[centred, np.ones(len(points))]

    def of(self, displacement: Array) -> Array:
        """From (fixed node, x) to (node, x)."""
        fit = np.linalg.lstsq(self._affine[self._fixed], displacement, rcond=1e-8)[0]
        result = self._affine @ fit
        rest = displacement - result[self._fixed]
        result[self._free] -= self._factors.solve(self._coupling @ rest)
        result[self._fixed] = displacement
        return result


def _anchored(gmsh: ModuleType) -> tuple[Listing, Anchors]:
    """The script's mesh and its anchors. This and all below run in Gmsh's process."""
    mesh, model = generate_listing(gmsh), gmsh.model
    if gmsh.option.getNumber("Mesh.ElementOrder") > 2:
        raise InputError("only cells of order 1 or 2 can be moved. Set Mesh.ElementOrder = 2.")
    used = np.unique(np.concatenate(model.mesh.getElements(mesh.dimension)[2]))
    found = []
    for dimension, tag in model.getEntities():
        tags, points, _ = model.mesh.getNodes(dimension, tag, True, False)
        if dimension < mesh.dimension and len(tags) and np.isin(tags, used).all():
            if model.getType(dimension, tag).startswith(("Discrete", "Partition")):
                raise InputError("it holds a stored mesh, which has no shape that could be moved.")
            tags, first = np.unique(tags, return_index=True)
            found.append(((dimension, tag), tags, points.reshape(-1, 3)[first]))
    tags, first = np.unique(np.concatenate([row[1] for row in found]), return_index=True)
    anchors = [
        Anchor(entity, np.searchsorted(tags, own), _shares(gmsh, entity, own, at), triangles)
        for entity, own, at in found
        for triangles in [_triangles(gmsh, entity, own)]
    ]
    return mesh, Anchors(np.concatenate([row[2] for row in found])[first], anchors, _topology(gmsh))


def _moved_anchors(gmsh: ModuleType, central: Anchors) -> tuple[Array, float]:
    """Where the nodes lie on the current model, and its scaling factor."""
    now = _topology(gmsh)
    if changed := [
        key for key in central.topology | now if central.topology.get(key) != now.get(key)
    ]:
        kind = ("point", "curve", "surface", "volume")[changed[0][0]]
        raise InputError(
            f"the geometry is put together differently (first at {kind} {changed[0][1]}), so the "
            "central mesh cannot follow it. Narrow the parameters' range."
        )
    points, placed = central.points.copy(), np.zeros(len(central.points), dtype=bool)
    for anchor in central.anchors:
        (dimension, tag), nodes = anchor.entity, anchor.nodes
        rim, before = placed[nodes], central.points[nodes]
        if rim.all():
            continue
        if dimension == 0:
            after = gmsh.model.getValue(0, tag, []).reshape(1, 3)
        elif anchor.shares.size:
            low, high = gmsh.model.getParametrizationBounds(dimension, tag)
            at = low + anchor.shares * (high - low)
            after = gmsh.model.getValue(dimension, tag, at.ravel()).reshape(-1, 3)
        else:
            after = before
        if dimension == 2 and rim.any():  # Its trimming curves may have slid across it.
            extension = Extension(before, anchor.triangles, np.flatnonzero(rim))
            after = after + extension.of(points[nodes[rim]] - after[rim])
            if anchor.shares.size:
                after = gmsh.model.getClosestPoint(2, tag, after.ravel())[0].reshape(-1, 3)
        points[nodes[~rim]], placed[nodes] = after[~rim], True
    return points, gmsh.option.getNumber("Mesh.ScalingFactor")


def _topology(gmsh: ModuleType) -> dict[Entity, object]:
    model = gmsh.model
    return {
        entity: (
            sorted(model.getAdjacencies(*entity)[1]),
            sorted(model.getPhysicalGroupsForEntity(*entity)),
        )
        for entity in model.getEntities()
    }


def _shares(gmsh: ModuleType, entity: Entity, tags: Array, points: Array) -> Array:
    """None are needed on a point or a sphere's pole, nor on a plane, which its rim carries."""
    model, dimension = gmsh.model, entity[0]
    if not np.ptp(points, axis=0).any() or model.getType(*entity) == "Plane":
        return np.empty((len(tags), 0))
    at = np.full((len(tags), dimension), np.nan)
    own, _, stored = model.mesh.getNodes(*entity)
    if len(stored) == len(own) * dimension:
        at[np.searchsorted(tags, own)] = stored.reshape(-1, dimension)
    # Extruded and copied meshes store wrong parametric coordinates, or none.
    low, high = model.getParametrizationBounds(*entity)
    places = model.getValue(*entity, np.where(np.isnan(at), low, at).ravel()).reshape(-1, 3)
    wrong = np.isnan(at).any(axis=1) | (
        np.abs(places - points).max(axis=1) > 1e-9 * np.ptp(points, axis=0).max()
    )
    if wrong.any():
        at[wrong] = model.getParametrization(*entity, points[wrong].ravel()).reshape(-1, dimension)
    return (at - low) / (high - low)


def _triangles(gmsh: ModuleType, entity: Entity, tags: Array) -> Array:
    """A surface's elements, split so that every node is a vertex."""
    found = [np.empty((0, 3), dtype=np.int64)]
    if entity[0] == 2:
        for kind, _, nodes in zip(*gmsh.model.mesh.getElements(*entity), strict=True):
            count, local = gmsh.model.mesh.getElementProperties(kind)[3:5]
            pattern = Delaunay(local.reshape(count, 2)).simplices
            found.append(np.searchsorted(tags, nodes).reshape(-1, count)[:, pattern].reshape(-1, 3))
    return np.concatenate(found)
