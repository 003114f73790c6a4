"""The whole flow that a mesh stands for: mirrored, and extruded or revolved. Serial."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stabcol.core.arrays import Array
from stabcol.mesh.data import Mesh

_MOST_COPIES = 48
_MOST_POINTS = 600_000  # beyond these, a swept mesh keeps only its vertices
_LAYERS = 16  # per wavelength
_ROUND_LAYERS = (32, 96)  # the fewest and the most round an axis
# Each quadratic cell as four linear ones, and as one, with their vertices in turn. A triangle
# repeats its last, so as to sweep a hexahedron: VTK's versions disagree on a prism's orientation.
_QUARTERS = {
    "triangle": [[0, 5, 4, 4], [5, 1, 3, 3], [4, 3, 2, 2], [5, 3, 4, 4]],
    "quadrilateral": [[0, 4, 8, 5], [4, 1, 6, 8], [5, 8, 7, 2], [8, 6, 3, 7]],
}
_CORNERS = {"triangle": [[0, 1, 2, 2]], "quadrilateral": [[0, 1, 3, 2]]}

type Plane = tuple[Array, float, int]  # normal, offset, and a mode's sign on the other side


@dataclass(frozen=True)
class Whole:
    """Scalars and Cartesian vectors on cells of one type. A 'linear' type is in VTK's order."""

    cell_type: str
    points: Array
    cells: Array
    mode: Mapping[str, Array]
    steady: Mapping[str, Array]  # symmetric, and the same all along the third direction


def whole_flow(
    mesh: Mesh,
    mirrors: Sequence[Plane],
    wavenumber: float,
    mode: Mapping[str, Array],
    steady: Mapping[str, Array],
) -> Whole:
    """From fields at the nodes. A spanwise wave is drawn over one wavelength."""
    spatial = [{name: _spatial(field) for name, field in own.items()} for own in (mode, steady)]
    half = Whole(mesh.cell_type, _spatial(mesh.points), mesh.cells, *spatial)
    nodes = mesh.reference.nodes
    swapped = nodes[:, [1, 0, 2][: mesh.dimension]]
    flip = np.abs(nodes[:, None] - swapped).sum(axis=2).argmin(axis=1)
    whole = _mirrored(half, _images(mirrors), flip)
    if mesh.axisymmetric:
        layers = int(np.clip(_LAYERS * wavenumber, *_ROUND_LAYERS))
        return _swept(whole, np.linspace(0, 2 * np.pi, layers + 1), wavenumber, turns=True)
    if wavenumber:
        return _swept(whole, np.linspace(0, 2 * np.pi / wavenumber, _LAYERS + 1), wavenumber)
    return whole


def _spatial(field: Array) -> Array:
    return field if field.ndim == 1 else np.pad(field, ((0, 0), (0, 3 - field.shape[1])))


def _images(mirrors: Sequence[Plane]) -> list[tuple[Array, int]]:
    """Affine maps, each with a mode's sign. Of parallel mirrors, which never end, one counts."""
    reflections: list[tuple[Array, int]] = []
    for index, (normal, offset, sign) in enumerate(mirrors):
        if all(abs(normal @ other[0]) < 0.999 for other in mirrors[:index]):
            n = np.pad(normal, (0, 4 - len(normal)))
            reflections.append((np.eye(4) - 2 * np.outer(n, n - offset * np.eye(4)[3]), sign))
    images = [(np.eye(4), 1)]
    for image, sign in images:
        for reflection, flip in reflections:
            new = image @ reflection
            is_new = all(np.abs(new - old)[:3, :3].max() > 1e-2 for old, _ in images)
            if is_new and len(images) < _MOST_COPIES:
                images.append((new, sign * flip))
    return images


def _mirrored(half: Whole, images: list[tuple[Array, int]], flip: Array) -> Whole:
    """`flip` reverses a cell's nodes, so that its mirror image has a positive volume too."""

    def copies(field: Array, signed: bool) -> Array:
        turned = [field if field.ndim == 1 else field @ map_[:3, :3].T for map_, _ in images]
        signs = [sign if signed else 1 for _, sign in images]
        return np.concatenate([sign * own for sign, own in zip(signs, turned, strict=True)])

    cells = [half.cells[:, flip] if np.linalg.det(map_) < 0 else half.cells for map_, _ in images]
    return replace(
        half,
        points=np.concatenate([half.points @ map_[:3, :3].T + map_[:3, 3] for map_, _ in images]),
        cells=np.concatenate([own + n * len(half.points) for n, own in enumerate(cells)]),
        mode={name: copies(field, True) for name, field in half.mode.items()},
        steady={name: copies(field, False) for name, field in half.steady.items()},
    )


def _swept(flat: Whole, places: Array, wavenumber: float, *, turns: bool = False) -> Whole:
    """Along z, or round the x axis."""
    fits = len(flat.points) * len(places) <= _MOST_POINTS
    pieces = np.array((_QUARTERS if fits else _CORNERS)[flat.cell_type])
    used, faces = np.unique(flat.cells[:, pieces].reshape(-1, pieces.shape[1]), return_inverse=True)
    first, second, third = flat.points[used[faces[:, :3].T]]
    is_clockwise = np.cross(second - first, third - first)[:, 2] < 0
    faces[is_clockwise] = faces[is_clockwise, ::-1]
    cos, sin = (np.cos(places), np.sin(places)) if turns else (1 + 0 * places, 0 * places)
    rotations = np.array(
        [[[1, 0, 0], [0, c, -s], [0, s, c]] for c, s in zip(cos, sin, strict=True)]
    )

    def spread(field: Array, phases: Array) -> Array:
        if field.ndim == 1:
            return np.outer(phases, field[used]).ravel()
        return (phases[:, None, None] * (field[used] @ rotations.mT)).reshape(-1, 3)

    ones, phases = np.ones(len(places)), np.exp(1j * wavenumber * places)
    points = spread(flat.points, ones)
    if not turns:
        points[:, 2] = np.repeat(places, len(used))
    cells = (
        np.hstack([faces, faces + len(used)])
        + len(used) * np.arange(len(places) - 1)[:, None, None]
    )
    return Whole(
        "linear hexahedron",
        points,
        cells.reshape(-1, 2 * pieces.shape[1]),
        {name: spread(field, phases) for name, field in flat.mode.items()},
        {name: spread(field, ones) for name, field in flat.steady.items()},
    )
