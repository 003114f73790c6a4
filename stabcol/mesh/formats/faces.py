"""Cells from faces, for the finite-volume formats, which list each face with the cells beside it.

A cell's shape follows from how many triangles and quadrilaterals bound it. One face is its base,
and the edges that leave the base lead to its other vertices.
"""

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.listing import Block, refuse_unknown_points
from stabcol.mesh.reference import VERTEX_ORDER, reference_cell
from stabcol.mesh.survey import place
from stabcol.mesh.topology import row_sums

_BATCH = 20_000  # cells
# For each shape: how many faces it has of 2, 3 and 4 vertices, and the vertices of its base.
_SHAPES = {
    "triangle": ((3, 0, 0), 2),
    "quadrilateral": ((4, 0, 0), 2),
    "tetrahedron": ((0, 4, 0), 3),
    "pyramid": ((0, 4, 1), 4),
    "prism": ((0, 2, 3), 3),
    "hexahedron": ((0, 0, 6), 4),
}


def padded(numbers: Array, starts: Array, sizes: Array) -> Array:
    """(face, 4): the first four vertices of each face, with −1 where it has fewer."""
    faces = np.empty((4, len(starts)), dtype=np.int64)
    for column in range(4):
        faces[column] = np.where(column < sizes, numbers.take(starts + column, mode="clip"), -1)
    return faces.T.copy()


def by_size(faces: Array, sizes: Array) -> list[Array]:
    """Padded faces as the facets of a `Group`."""
    return [faces[sizes == size, :size] for size in (2, 3, 4) if (sizes == size).any()]


def cells_from_faces(
    points: Array, faces: Array, sizes: Array, sides: Array, count: int
) -> tuple[list[Block], Array]:
    """The blocks, and the place of each of the file's `count` cells among them.

    `faces` is padded, and `sides` is (face, 2): its cells, counted from 0, or −1 for none.
    """
    refuse_unknown_points(np.where(np.arange(4) < sizes[:, None], faces, 0), len(points), "face")
    if sides.max(initial=0) >= count or sides.min(initial=0) < -1:
        face = ((sides >= count) | (sides < -1)).any(axis=1).argmax()
        raise InputError(f"face {face:,} names a cell that it does not have. Export it again.")
    slots = np.flatnonzero(sides >= 0)
    bits = sides.size.bit_length()
    packed = np.sort(sides.ravel()[slots] << bits | slots)
    cells, members = packed >> bits, (packed & ((1 << bits) - 1)) // 2
    kinds = np.where(sizes > 1, np.minimum(sizes - 2, 3), 3)[members]
    tallies = np.bincount(4 * cells + kinds, minlength=4 * count).reshape(count, 4).T.copy()
    starts = np.r_[0, np.cumsum(tallies.sum(axis=0))]
    chosen = {
        shape: np.flatnonzero((tallies == np.array([*wanted, 0])[:, None]).all(axis=0))
        for shape, (wanted, _) in _SHAPES.items()
    }
    order = np.full(count, -1)
    usable = np.concatenate(list(chosen.values()))
    order[usable] = np.arange(len(usable))

    def near(cell: int | np.integer) -> str:
        vertices = faces[members[starts[cell] : starts[cell + 1]]]
        return place(points[vertices[vertices >= 0]].mean(axis=0)) if vertices.size else "no face"

    if (is_open := np.diff(starts) < (3 if sizes.max(initial=0) == 2 else 4)).any():
        raise InputError(
            f"{is_open.sum():,} cell(s) have too few faces, the first near "
            f"{near(is_open.argmax())}. Export it again."
        )
    if len(usable) < count:
        raise InputError(unusable(count - len(usable), count, near(order.argmin())))
    blocks, hashes = [], row_sums(faces)
    for shape, own in chosen.items():
        if not len(own):
            continue
        facets = reference_cell(shape).facets
        rows = members[starts[own, None] + np.arange(len(facets))]
        batches = np.split(rows, range(_BATCH, len(rows), _BATCH))
        corners = np.concatenate([_corners(shape, faces[r], sizes[r]) for r in batches])
        # The faces of the cell that was put together must be those that the file gives it.
        weights = row_sums(np.arange(len(points))[:, None])[corners.T]
        found = sum(weights[facet].sum(axis=0) ** 2 for facet in facets)
        if (wrong := found != (hashes[rows] ** 2).sum(axis=1)).any():
            raise InputError(
                f"the faces of {wrong.sum():,} cell(s) do not close, the first near "
                f"{near(own[wrong.argmax()])}. Export it again."
            )
        blocks.append(Block(shape, corners))
    return blocks, order


def unusable(count: int | np.integer, total: int, where: str) -> str:
    return (
        f"{count:,} of its {total:,} cells are general polygons or polyhedra, the first near "
        f"{where}. Only triangles, quadrilaterals, tetrahedra, hexahedra, prisms and pyramids can "
        "be used, with no hanging nodes. Mesh it with those."
    )


def _corners(shape: str, faces: Array, sizes: Array) -> Array:
    """From (cell, face, padded vertex) to (cell, vertex), in Basix's order."""
    size, rows = _SHAPES[shape][1], np.arange(len(faces))
    base = faces[rows, (sizes == size).argmax(axis=1), :size]
    faces = np.where(faces < 0, faces[:, :, :1], faces)  # Padding repeats the first vertex.
    in_base = np.zeros(faces.shape, dtype=np.int8)  # 1 + the place in the base, or 0
    for corner in range(size):
        in_base += np.int8(corner + 1) * (faces == base[:, corner, None, None])
    if reference_cell(shape).vertex_count == size + 1:
        top = faces.reshape(len(rows), -1)[
            rows, in_base.reshape(len(rows), -1).argmin(axis=1), None
        ]
    else:
        top = np.zeros_like(base)
        for turn in (1, -1):
            leaves = np.flatnonzero((np.roll(in_base, turn, axis=2) > 0) & (in_base == 0))
            feet = np.roll(in_base, turn, axis=2).ravel()[leaves] - 1
            top[leaves // faces[0].size, feet] = faces.ravel()[leaves]
        top = top[:, ::-1] if shape == "quadrilateral" else top
    return np.hstack([base, top])[:, VERTEX_ORDER[shape]]
