"""Where the parts of a mesh lie, in words, and what is amiss among them.

Two faults are looked for: facets in several groups, and facets that lie back to back without being
joined, whether or not their nodes match.
"""

from dataclasses import dataclass

import numpy as np

from stabcol.core.arrays import Array
from stabcol.mesh.data import Boundary, Mesh
from stabcol.mesh.topology import components, row_components, row_numbers

_LISTED = 3
_TOUCHING = 1e-4  # of a facet's width
_SMOOTH = np.cos(np.radians(50))  # Facets that turn by more than this meet in a corner.
_BATCH = 2000
_ASKEW = np.array([1, 1 / np.pi, 1 / np.pi**2])  # a direction that no drawing favours


@dataclass(frozen=True)
class Overlap:
    """Facets that are in all of these parts, and in no other."""

    parts: tuple[Boundary, ...]
    facets: Array


@dataclass(frozen=True)
class Seam:
    """Outer facets that lie on each other but are not joined: both sides, and their parts."""

    parts: tuple[Boundary, ...]
    facets: Array


def place(point: Array) -> str:
    """A point, for messages."""
    return f"({', '.join(f'{coordinate:.6g}' for coordinate in point)})"


def describe(mesh: Mesh, facets: Array) -> str:
    """Place and size in a few words. Facets that lie back to back count once."""
    if not len(facets):
        return "nowhere"
    facets = np.unique(facets, axis=0)
    behind = facet_directions(mesh, facets) @ _ASKEW[: mesh.dimension] < 0
    facets = facets[~(behind & np.isin(np.arange(len(facets)), contacts(mesh, facets)))]
    corners = mesh.points[mesh.facet_vertices(facets)]
    # By position, since the two sides of a cut number their vertices apart.
    rounded = np.round(corners.reshape(-1, mesh.dimension) / mesh.extent + 1e-9 / np.pi, 9)
    vertices = np.unique(rounded, axis=0, return_inverse=True)[1].reshape(corners.shape[:2])
    labels = row_components(vertices)
    count, size = labels.max() + 1, mesh.facet_sizes(facets).sum()
    if count > _LISTED:
        where = f"{count} pieces {within(mesh, corners)}"
    else:
        pieces = [_piece(mesh, corners[labels == n], vertices[labels == n]) for n in range(count)]
        where = " and ".join(sorted(pieces))
    amount = f"{size:.4g} long" if mesh.dimension == 2 else f"area {size:.4g}"
    return f"{where}, {amount}{' in all' if count > 1 else ''}"


def describe_pieces(mesh: Mesh, labels: Array) -> str:
    """Where the cells with each label lie, the largest piece first."""
    counts = np.bincount(labels)
    listed = [
        f"{counts[n]:,} cell(s) {within(mesh, mesh.points[mesh.cell_vertices[labels == n]])}"
        for n in np.argsort(-counts, kind="stable")[:_LISTED]
    ]
    more = [f"and {len(counts) - _LISTED:,} more"] if len(counts) > _LISTED else []
    return "; ".join(listed + more)


def overlaps(mesh: Mesh) -> list[Overlap]:
    """Facets in two or more groups: outer ones first, then inner ones."""
    found = []
    for parts in (mesh.boundaries, mesh.inner):
        if len(parts) < 2:
            continue
        listed = np.concatenate([_keys(mesh, part.facets) for part in parts])
        keys, counts = np.unique(listed, return_counts=True)
        if not len(shared := keys[counts > 1]):
            continue
        members = np.column_stack([np.isin(shared, _keys(mesh, part.facets)) for part in parts])
        for pattern in np.unique(members, axis=0)[::-1]:
            chosen = shared[(members == pattern).all(axis=1)]
            facets = np.column_stack(np.divmod(chosen, len(mesh.reference.facets)))
            found.append(Overlap(tuple(parts[n] for n in np.flatnonzero(pattern)), facets))
    return found


def seams(mesh: Mesh) -> list[Seam]:
    """Each connected stretch of outer facets that lie on each other."""
    pairs = contacts(mesh, mesh.outer_facets)
    if not len(pairs):
        return []
    touching, pairs = np.unique(pairs, return_inverse=True)
    facets = mesh.outer_facets[touching]
    vertices = mesh.facet_vertices(facets)
    items = np.r_[np.indices(vertices.shape)[0].ravel(), pairs.ravel()]
    links = np.r_[vertices.ravel(), len(mesh.points) + row_numbers(pairs).repeat(2)]
    labels = components(len(facets), items, links)
    members = [np.isin(_keys(mesh, facets), _keys(mesh, part.facets)) for part in mesh.boundaries]
    stretches = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return [
        Seam(
            tuple(p for p, has in zip(mesh.boundaries, members, strict=True) if has[rows].any()),
            facets[rows],
        )
        for rows in stretches
    ]


def _keys(mesh: Mesh, facets: Array) -> Array:
    return facets[:, 0] * len(mesh.reference.facets) + facets[:, 1]


def _point(mesh: Mesh, point: Array) -> str:
    tidy = np.where(np.abs(point) < 1e-9 * mesh.extent, 0, point)
    return place(tidy).replace("-", "−").replace("e−", "e-")


def within(mesh: Mesh, points: Array) -> str:
    points = points.reshape(-1, mesh.dimension)
    return f"between {_point(mesh, points.min(axis=0))} and {_point(mesh, points.max(axis=0))}"


def _piece(mesh: Mesh, corners: Array, vertices: Array) -> str:
    if mesh.dimension == 3:
        return within(mesh, corners)
    _, first, uses = np.unique(vertices, return_index=True, return_counts=True)
    ends = corners.reshape(-1, 2)[first[uses == 1]]
    if len(ends) == 2 and uses.max() <= 2:
        return f"from {_point(mesh, ends[0])} to {_point(mesh, ends[1])}"
    return f"{'a loop ' if (uses == 2).all() else ''}{within(mesh, corners)}"


def facet_directions(mesh: Mesh, facets: Array) -> Array:
    """One outward unit normal for each facet."""
    normals = mesh.facet_normals(facets).sum(axis=1)
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def contacts(mesh: Mesh, facets: Array) -> Array:
    """Pairs of indices into `facets`: the second one's centre lies on the first."""
    from scipy.spatial import KDTree  # slow to load, and readers' processes need none

    vertices = mesh.facet_vertices(facets)
    if vertices.shape[1] == 4:
        vertices = vertices[:, [0, 1, 3, 2]]  # in order around the facet
    corners, normals = mesh.points[vertices], facet_directions(mesh, facets)
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    widths = mesh.facet_sizes(facets) / (2 * radii) ** (mesh.dimension - 2)
    # Two meshes of one curved surface stand apart by as much as their facets cut it short.
    sagittas = radii * _turns(vertices, normals) / 3
    tree, found = KDTree(centres), []
    for start in range(0, len(facets), _BATCH):
        batch = np.arange(start, min(start + _BATCH, len(facets)))
        near = tree.query_ball_point(centres[batch], radii[batch] * 1.001)
        a, b = np.repeat(batch, [len(row) for row in near]), np.concatenate(near)
        facing = (normals[a] * normals[b]).sum(axis=1) < -_SMOOTH
        a, b = a[facing], b[facing]
        offsets = centres[b] - centres[a]
        gaps = np.abs((offsets * normals[a]).sum(axis=1))
        # Where the nodes match, or nearly, any gap is a thin solid such as a trailing edge.
        staggered = np.linalg.norm(offsets, axis=1) > gaps + 0.1 * radii[a]
        allowed = _TOUCHING * widths[a] + staggered * np.maximum(sagittas[a], sagittas[b])
        touching = (gaps <= allowed) & _over(centres[b], corners[a], normals[a])
        found.append(np.column_stack([a, b])[touching])
    return np.concatenate(found)


def _turns(vertices: Array, normals: Array) -> Array:
    """About the angle between each facet and its neighbours on a smooth surface."""
    _, vertices = np.unique(vertices, return_inverse=True)
    mean = np.zeros((vertices.max() + 1, normals.shape[1]))
    np.add.at(mean, vertices, normals[:, None])
    mean /= np.maximum(np.linalg.norm(mean, axis=1, keepdims=True), 1e-300)
    angles = 2 * np.arccos(np.clip((mean[vertices] * normals[:, None]).sum(axis=2), -1, 1))
    return np.where(angles < np.arccos(_SMOOTH), angles, 0).max(axis=1)


def _over(points: Array, corners: Array, normals: Array) -> Array:
    """Whether each point lies within its facet, seen along the normal."""
    edges, spokes = np.roll(corners, -1, axis=1) - corners, points[:, None] - corners
    if points.shape[1] == 2:
        sides = (edges * spokes).sum(axis=2)
    else:
        sides = (np.cross(edges, spokes) * normals[:, None]).sum(axis=2)
    total = sides.sum(axis=1, keepdims=True)
    return (sides * total >= -1e-6 * total**2).all(axis=1)
