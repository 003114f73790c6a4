"""What every adapted mesh keeps of the given one: its walls' shapes, labels and periodic ends.

Each facet of the boundary, or of a group inside the fluid, has a polynomial map from its
barycentric coordinates to the wall. For a .geo file Gmsh places that polynomial's nodes on the true
geometry. Else it is the facet's own quadratic shape, or the smooth wall that straight facets stand
for (faceting.py). A new facet knows the given one that it lies on, its *origin*, and so its labels.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from pathlib import Path
from types import ModuleType
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.build import built, placement
from stabcol.mesh.data import Mesh
from stabcol.mesh.faceting import wall_offsets
from stabcol.mesh.files import about
from stabcol.mesh.geo import read_script, run_script
from stabcol.mesh.gmsh_model import generate_listing
from stabcol.mesh.listing import Block, Group, Listing, Options
from stabcol.mesh.splitting import as_simplices
from stabcol.mesh.survey import contacts
from stabcol.mesh.topology import components, row_numbers

_DEGREE = {2: 8, 3: 4}  # of the facets' maps, by the mesh's dimension
_SAME = 1e-7  # of a facet's width
_PERIODIC = 1e-3  # of a facet's width, as in periodic.py

# A new mesh, as it is stored: `corners` (cell, vertex), `positions` (cell, node, x), and the
# labelled `facets` (facet, vertex) with their `origins`.
type Cells = Mapping[str, Array]


@dataclass(frozen=True)
class Geometry:
    """A .geo file's facets as curved elements, and its points."""

    nodes: Array  # (facet, node, x), the vertices first
    barycentric: Array  # (node, vertex)
    points: Array

    @classmethod
    def of(
        cls, path: Path, parameters: Mapping[str, float], options: Options, dimension: int
    ) -> Self | None:
        """In the config's coordinates. None if the file has no such facets."""
        with about(path):
            found = run_script(read_script(path), parameters, _curved_facets, dimension)
        if not found:
            return None
        matrix = placement(options, 3)[:, :dimension]
        return cls(found[0] @ matrix, found[1], found[2] @ matrix)


@dataclass(frozen=True)
class Domain:
    """The given mesh in simplices, with the two sides of each inner wall joined again."""

    mesh: Mesh
    facets: Array  # rows of (cell, facet of that cell), each labelled facet once
    groups: tuple[Group, ...]  # with no facets
    members: Array  # (group, facet): whether it is in the group
    coefficients: Array  # (facet, monomial, x), of the facets' maps
    is_true: Array  # for each facet, whether its map is the .geo file's geometry
    landmarks: Array  # the vertices that are the .geo file's points
    images: tuple[tuple[Array, Array, Array], ...]  # periodic: a shift, facets, and their images
    has_seams: bool  # some facets of the boundary still lie on each other

    @classmethod
    def of(
        cls,
        solved: Mesh,
        geometry: Geometry | None = None,
        ends: Sequence[tuple[Array, Array]] = (),
    ) -> Self:
        """For a mesh as it is solved. `ends` holds each period's shift and first end's facets."""
        cut = _as_simplices(solved)
        mesh = joined(cut)
        parts = (*mesh.boundaries, *mesh.inner)
        listed = np.concatenate([part.facets for part in parts])
        numbers = row_numbers(mesh.facet_vertices(listed))
        facets = listed[np.unique(numbers, return_index=True)[1]]
        groups = tuple(replace(group, facets=[]) for group in _groups(mesh))
        keys = [(group.name, group.number) for group in groups]
        members = np.zeros((len(groups), len(facets)), dtype=bool)
        rows = [keys.index((part.name, part.number)) for part in parts]
        members[np.repeat(rows, [len(part.facets) for part in parts]), numbers] = True

        corners, size = mesh.points[mesh.facet_vertices(facets)], mesh.dimension
        # Joining keeps the cells and their vertices' order.
        smooth = (cut.points + wall_offsets(cut))[cut.facet_nodes(facets)]
        lattice = _exponents(size, _DEGREE[size]) / _DEGREE[size]
        own = _monomials(lattice, 2) @ np.linalg.inv(_monomials(_QUADRATIC[size], 2))
        coefficients = np.linalg.solve(_monomials(lattice, _DEGREE[size]), own @ smooth)
        is_true, landmarks = np.zeros(len(facets), dtype=bool), np.zeros(0, dtype=np.int64)
        if geometry:
            found = _matches(corners, geometry.nodes[:, :size], _SAME)
            nodes = geometry.nodes[found[is_true := found >= 0]]
            gaps = np.linalg.norm(corners[is_true, :, None] - nodes[:, None, :size], axis=3)
            orders, kinds = np.unique(gaps.argmin(axis=2), axis=0, return_inverse=True)
            fits = [np.linalg.inv(_monomials(geometry.barycentric[:, one], _DEGREE[size]))
                    for one in orders]  # fmt: skip
            if fits:
                coefficients[is_true] = np.array(fits)[kinds.ravel()] @ nodes
            gaps, vertices = KDTree(mesh.vertices).query(geometry.points)
            landmarks = vertices[gaps < 1e-10 * mesh.extent]

        images = []
        for shift, end in ends:
            if solved.cell_type == "hexahedron":
                raise InputError(
                    "hexahedra become tetrahedra, whose faces would not match at periodic ends. "
                    "Give a mesh of tetrahedra."
                )
            one = _matches(solved.points[solved.facet_vertices(end)], corners, _SAME)
            images.append((shift, one, _matches(corners[one] + shift, corners, _PERIODIC)))
        has_seams = bool(len(contacts(mesh, mesh.outer_facets)))
        return cls(
            mesh, facets, groups, members, coefficients, is_true, landmarks, tuple(images),
            has_seams,
        )  # fmt: skip

    @cached_property
    def vertices(self) -> Array:
        """(facet, vertex of the facet)."""
        return self.mesh.facet_vertices(self.facets)

    @cached_property
    def is_bent(self) -> Array:
        """For each facet."""
        size = self.mesh.dimension
        lattice, corners = _exponents(size, 3) / 3, self.mesh.points[self.vertices]
        gaps = _monomials(lattice, _DEGREE[size]) @ self.coefficients - lattice @ corners
        return np.abs(gaps).max(axis=(1, 2)) > _SAME * np.ptp(corners, axis=1).max(axis=1)

    def at(self, facets: Array, barycentric: Array) -> Array:
        """The point of the wall for each of these facets and (point, vertex) coordinates."""
        points = np.einsum("pv,pvx->px", barycentric, self.mesh.points[self.vertices[facets]])
        bent = self.is_bent[facets]  # Flat walls stay flat to the last bit.
        terms = _monomials(barycentric[bent], _DEGREE[self.mesh.dimension])
        points[bent] = np.einsum("pm,pmx->px", terms, self.coefficients[facets[bent]])
        return points

    def labelled(self, cells: Cells) -> Mesh:
        """The new mesh with the given one's groups; inner walls are not yet cut.

        Raises InputError if its cells are unsound.
        """
        groups = [
            replace(group, facets=[cells["facets"][members[cells["origins"]]]])
            for group, members in zip(self.groups, self.members, strict=True)
        ]
        return _built(self.mesh.cell_type, cells["corners"], cells["positions"], groups)


def joined(mesh: Mesh) -> Mesh:
    """Undoes `cut`: facets of the boundary that coincide, with the same labels, become one."""
    facets = mesh.outer_facets
    vertices = mesh.facet_vertices(facets)
    centres = mesh.points[mesh.facet_nodes(facets)].mean(axis=1)
    pairs = KDTree(centres).query_pairs(1e-12 * mesh.extent, output_type="ndarray")
    for part in mesh.boundaries:
        members = np.isin(facets @ [8, 1], part.facets @ [8, 1])[pairs]
        pairs = pairs[members[:, 0] == members[:, 1]]
    if not len(pairs):
        return mesh
    one, other = vertices[pairs[:, 0]], vertices[pairs[:, 1]]
    gaps = np.linalg.norm(mesh.points[one][:, :, None] - mesh.points[other][:, None], axis=3)
    same = np.c_[one.ravel(), np.take_along_axis(other, gaps.argmin(axis=2), axis=1).ravel()]
    numbers = components(len(mesh.vertices), same, np.indices(same.shape)[0])
    groups = [replace(group, facets=[numbers[group.facets[0]]]) for group in _groups(mesh)]
    return _built(mesh.cell_type, numbers[mesh.cell_vertices], mesh.points[mesh.cells], groups)


def _groups(mesh: Mesh) -> list[Group]:
    groups: dict[object, Group] = {}
    for part in (*mesh.boundaries, *mesh.inner):
        key, rows = (part.name, part.number), mesh.facet_vertices(part.facets)
        group = groups.get(key) or Group(*key, [], patch=part.patch, partner=part.partner)
        groups[key] = replace(group, facets=[np.concatenate([*group.facets, rows])])
    return list(groups.values())


def _built(shape: str, corners: Array, positions: Array, groups: list[Group]) -> Mesh:
    positions = np.pad(positions, [(0, 0), (0, 0), (0, 3 - positions.shape[2])])
    points = np.zeros((corners.max() + 1, 3))
    points[corners] = positions[:, : corners.shape[1]]
    return built(Listing(points, [Block(shape, corners, positions)], groups))


def _as_simplices(mesh: Mesh) -> Mesh:
    if mesh.reference.is_simplex:
        return mesh
    whole = Block(mesh.cell_type, mesh.cell_vertices, mesh.points[mesh.cells])
    block = as_simplices([whole], mesh.vertices)
    return _built(block.shape, block.corners, block.nodes(mesh.vertices), _groups(mesh))


def _matches(corners: Array, others: Array, tolerance: float) -> Array:
    """For each facet, the one among `others` with the same centre, or −1."""
    gaps, found = KDTree(others.mean(axis=1)).query(corners.mean(axis=1))
    return np.where(gaps < tolerance * np.ptp(corners, axis=1).max(axis=1), found, -1)


# The barycentric coordinates of a facet's quadratic nodes.
_QUADRATIC = {2: np.r_[np.eye(2), [[0.5, 0.5]]], 3: np.r_[np.eye(3), (1 - np.eye(3)) / 2]}


@cache
def _exponents(size: int, degree: int) -> Array:
    return np.array([row for row in product(range(degree + 1), repeat=size) if sum(row) == degree])


def _monomials(barycentric: Array, degree: int) -> Array:
    """(point, monomial): a basis of the polynomials of this degree."""
    return (barycentric[:, None] ** _exponents(barycentric.shape[1], degree)).prod(axis=2)


def _curved_facets(gmsh: ModuleType, dimension: int) -> tuple[Array, ...]:
    """The fields of `Geometry`, or nothing. It runs in Gmsh's process."""
    model, listing = gmsh.model, generate_listing(gmsh)
    if listing.dimension != dimension:  # One cell thick.
        return ()
    model.mesh.clear(model.getEntities(dimension))
    for name in ("SecondOrderLinear", "SecondOrderIncomplete", "HighOrderOptimize"):
        gmsh.option.setNumber(f"Mesh.{name}", 0)
    model.mesh.setOrder(_DEGREE[dimension])
    kind = model.mesh.getElementType("Line" if dimension == 2 else "Triangle", _DEGREE[dimension])
    _, _, _, count, local, _ = model.mesh.getElementProperties(kind)
    local = (local.reshape(count, -1) + 1) / 2 if dimension == 2 else local.reshape(count, -1)
    nodes = [
        model.mesh.getNodesByElementType(kind, tag, False)[1]
        for _, tag in model.getEntities(dimension - 1)
        if not model.getType(dimension - 1, tag).startswith(("Discrete", "Partition"))
    ]
    if not sum(map(len, nodes)):
        return ()
    points = np.concatenate([[], *(model.mesh.getNodes(*one)[1] for one in model.getEntities(0))])
    return (
        listing.scale * np.concatenate(nodes).reshape(-1, count, 3),
        np.c_[1 - local.sum(axis=1), local],
        listing.scale * points.reshape(-1, 3),
    )
