"""The two benchmark channels of Elman and Silvester, on IFISS's grids.

At level ℓ the velocity nodes are h = 2/2^ℓ apart and cells are 2h wide. Both channels are blocks
of a tensor grid, with the boundaries "inlet", "outlet" and "walls".
"""

from collections import Counter
from itertools import product
from types import ModuleType

import numpy as np

from stabcol.core.arrays import Array
from stabcol.mesh.data import Mesh
from stabcol.mesh.gmsh_model import extract_mesh, gmsh_session


def step_mesh(level: int) -> Mesh:
    """[−1, 0]×[−½, ½] joined to [0, 20]×[−1, 1], in uniform squares."""
    h = 2 / 2**level
    x = [_span(-1, 0, h), _span(0, 20, h)]
    y = [_span(-1, -0.5, h), _span(-0.5, 0.5, h), _span(0.5, 1, h)]
    return _block_mesh(x, y, solid={(0, 0), (0, 2)})


def obstacle_mesh(level: int, *, stretched: bool) -> Mesh:
    """[0, 8]×[−1, 1] less a square of side ½ at (2, 0)."""
    h = 2 / 2**level

    def from_side(side: float, end: float) -> Array:
        largest = h * np.log2(2 * abs(end - side) / h) / 2
        return np.sort(_span(side, end, h, largest if stretched else h))

    def axis(start: float, centre: float, end: float) -> list[Array]:
        low, high = centre - 0.25, centre + 0.25
        ends = [(low, start), (low, centre), (high, centre), (high, end)]
        return [from_side(side, far) for side, far in ends]

    return _block_mesh(axis(0, 2, 8), axis(-1, 0, 1), solid=set(product((1, 2), (1, 2))))


def _span(start: float, end: float, h: float, largest: float = 0) -> Array:
    """Cell edges whose node intervals grow geometrically from `start` up to `largest`."""
    length = abs(end - start)
    powers = np.arange(round(length / h))[::-1]
    if largest <= h:
        return np.linspace(start, end, len(powers) // 2 + 1)
    from scipy.optimize import brentq  # slow to load, and only stretched grids need it

    ratio = brentq(lambda r: largest * np.sum(r**powers) - length, 0, 1, xtol=1e-16, rtol=1e-15)
    distances = np.r_[0, np.cumsum(ratio**powers)][::2]
    return start + (end - start) * distances / distances[-1]


def _block_mesh(x: list[Array], y: list[Array], solid: set[tuple[int, int]]) -> Mesh:
    with gmsh_session() as gmsh:
        _draw_blocks(gmsh, x, y, solid)
        gmsh.model.mesh.generate(2)
        # Gmsh places transfinite nodes by quadrature. Its error would break the mirror symmetry.
        for dimension, entity in gmsh.model.getEntities():
            tags, coordinates, _ = gmsh.model.mesh.getNodes(dimension, entity)
            points = coordinates.reshape(-1, 3)
            for axis, spans in enumerate((x, y)):
                edges = np.unique(np.concatenate(spans))
                points[:, axis] = edges[
                    np.searchsorted((edges[1:] + edges[:-1]) / 2, points[:, axis])
                ]
            for tag, point in zip(tags, points, strict=True):
                gmsh.model.mesh.setNode(tag, point, [])
        return extract_mesh(gmsh)


def _draw_blocks(
    gmsh: ModuleType, x: list[Array], y: list[Array], solid: set[tuple[int, int]]
) -> None:
    geo = gmsh.model.geo
    points: dict[tuple[float, float], int] = {}
    lines: dict[tuple[tuple[float, float], ...], int] = {}
    uses: Counter[int] = Counter()

    def line(edges: Array, *ends: tuple[float, float]) -> int:
        if ends not in lines:
            for end in ends:
                if end not in points:
                    points[end] = geo.addPoint(*end, 0)
            lines[ends] = geo.addLine(*(points[end] for end in ends))
            widths = np.diff(edges)
            growth = widths[1] / widths[0] if len(widths) > 1 else 1
            geo.mesh.setTransfiniteCurve(lines[ends], len(edges), "Progression", growth)
        uses[lines[ends]] += 1
        return lines[ends]

    for (i, along), (j, across) in product(enumerate(x), enumerate(y)):
        if (i, j) not in solid:
            bottom, top = (line(along, (along[0], c), (along[-1], c)) for c in across[[0, -1]])
            left, right = (line(across, (c, across[0]), (c, across[-1])) for c in along[[0, -1]])
            block = geo.addPlaneSurface([geo.addCurveLoop([bottom, right, -top, -left])])
            geo.mesh.setTransfiniteSurface(block)
            geo.mesh.setRecombine(2, block)
    geo.synchronize()

    parts: dict[str, list[int]] = {"inlet": [], "outlet": [], "walls": []}
    for (start, end), tag in lines.items():
        if uses[tag] == 1:
            name = "inlet" if end[0] == x[0][0] else "outlet" if start[0] == x[-1][-1] else "walls"
            parts[name].append(tag)
    for name, tags in parts.items():
        gmsh.model.addPhysicalGroup(1, tags, name=name)
