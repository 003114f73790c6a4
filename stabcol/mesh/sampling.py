"""Another code's data, at any points: values, their error, and how far each lies from the data.

Data on cells keeps its cells. A grid of points becomes boxes, and a cloud Delaunay's simplices,
less those that span a gap. Cells that touch a masked point (NaN) are dropped. VTK then finds each
target's cell and the weights wᵢ of its nodes xᵢ. With gᵢ the gradients recovered at those nodes,

    u(x) = Σ wᵢ (uᵢ + gᵢ·(x − x̃)),      true value − u(x) ≈ Σ wᵢ gᵢ·(x̃ − xᵢ) / (p + 1),

where p is the cells' degree, and x̃ = Σ wᵢ xᵢ is x itself or, beyond the data, the closest place
within it. Given exact gradients, the second formula is exact for polynomials of degree p + 1.
Ours are fitted by least squares, which overstates the error of quadratic cells about twice.
"""

from dataclasses import dataclass, field
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import Delaunay, KDTree, QhullError

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError

type Cells = list[tuple[int, Array]]  # VTK's type, and (cell, node) in VTK's order

INSIDE, MARGIN = 0.05, 2.0  # distances from the data, in its own spacings
_BOXES, _SIMPLICES = {1: 3, 2: 8, 3: 11}, {2: 5, 3: 10}  # VTK's types, by dimension
_VERTICES = {68: 2, 69: 3, 70: 4, 71: 4, 72: 8, 73: 6}  # of VTK's Lagrange cells
_FIRST_QUADRATIC = 21
_GAP = 4  # a simplex so many times as long as those at each of its vertices spans a gap
_GRID_HOLES = 1.6  # a grid has at most so many places for each point that is given
_SAME = 1e-6  # of the extent: files often hold single precision
_COINCIDENT = 1e-12
_DENSE = 50_000  # points; of a larger cloud only those near the targets are triangulated
_NEIGHBOURS = 4  # for each dimension and target, then
_BATCH = 100_000  # cells


@dataclass(frozen=True)
class Source:
    """Fields at one set of points. With no cells it is a cloud or a grid."""

    points: Array  # (point, 3)
    fields: dict[str, Array]  # each (point,) or (point, 3); NaN where it is masked
    cells: Cells = field(default_factory=list)


@dataclass(frozen=True)
class Sampled:
    values: Array  # (target, column); past the MARGIN, those of the nearest point
    errors: Array  # the true values less these, as far as the data's resolution tells
    reach: Array  # each target's distance from the data, in the data's spacings there


def sample(points: Array, cells: Cells, values: Array, targets: Array) -> Sampled:
    """`values` (point, column) at the `targets`, which have as many coordinates as the points."""
    if cells:
        return _on_cells(points, cells, values, targets)
    _refuse_repeats(points, values)
    if grid := _as_grid(points, values):
        return _on_cells(*grid, targets)
    count = _NEIGHBOURS * points.shape[1]
    if len(points) < max(_DENSE, count * len(targets)):
        return _on_cells(points, _simplices(points), values, targets)
    tree = KDTree(points, balanced_tree=False)

    def from_nearest(at: Array, count: int) -> Sampled:
        near = np.unique(tree.query(at, count)[1])
        return _on_cells(points[near], _simplices(points[near]), values[near], at)

    found = from_nearest(targets, count)
    if (missed := found.reach > INSIDE).any():
        for name, part in vars(from_nearest(targets[missed], 5 * count)).items():
            getattr(found, name)[missed] = part
    return found


def _refuse_repeats(points: Array, values: Array) -> None:
    order = np.lexsort(points.T)
    same = np.flatnonzero((points[order[1:]] == points[order[:-1]]).all(axis=1))
    differ = np.abs(values[order[same]] - values[order[same + 1]]) > 1e-3 * np.nanmax(abs(values))
    if (count := differ.any(axis=1).sum()) > len(points) / 10:
        raise InputError(
            f"{count:,} of its points come again with other values, as in a series of snapshots. "
            "Give one field, such as their mean."
        )


def _as_grid(points: Array, values: Array) -> tuple[Array, Cells, Array] | None:
    """If the points nearly fill a tensor grid: all its places, its boxes, and NaN in its holes."""
    ticks, size = [], 1
    for column in points.T:
        ordered = np.sort(column)
        ticks.append(ordered[np.r_[True, np.diff(ordered) > _SAME * np.ptp(ordered)]])
        if (size := size * len(ticks[-1])) > _GRID_HOLES * len(points):
            return None
    shape = [len(own) for own in ticks]
    places = [np.searchsorted(own, x, "right") - 1 for own, x in zip(ticks, points.T, strict=True)]
    filled = np.full((size, values.shape[1]), np.nan)
    filled[np.ravel_multi_index(places, shape)] = values
    firsts = np.arange(size).reshape(shape)[(slice(-1),) * len(shape)].reshape(-1, 1)
    corners = np.array(list(product((0, 1), repeat=len(shape))))[:, ::-1]
    boxes = firsts + np.ravel_multi_index(tuple(corners.T), shape, mode="clip")
    everywhere = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(size, -1)
    return everywhere, [(_BOXES[len(shape)], boxes)], filled


def _simplices(points: Array) -> Cells:
    try:
        simplices = Delaunay(points - points.mean(axis=0)).simplices
    except QhullError:
        raise InputError("its points lie on one line or plane. Give the whole field.") from None
    edges = (points[a] - points[b] for a, b in combinations(simplices.T, 2))
    longest = np.sqrt(np.max([np.vecdot(edge, edge) for edge in edges], axis=0))
    volumes = np.abs(np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]]))
    is_solid = volumes > 1e-12 * longest ** points.shape[1]
    simplices, longest = simplices[is_solid], longest[is_solid]
    spacings = np.full(len(points), np.inf)
    np.minimum.at(spacings, simplices.ravel(), longest.repeat(simplices.shape[1]))
    is_short = longest <= _GAP * spacings[simplices].max(axis=1)
    return [(_SIMPLICES[points.shape[1]], simplices[is_short])]


def _on_cells(points: Array, cells: Cells, values: Array, targets: Array) -> Sampled:
    is_valid = np.isfinite(values).all(axis=1)
    cells = [(kind, nodes[is_valid[nodes].all(axis=1)]) for kind, nodes in cells]
    if not (cells := [(kind, nodes) for kind, nodes in cells if len(nodes)]):
        raise InputError("it has too few valid points to interpolate between.")
    is_used = np.zeros(len(points), dtype=bool)
    for _, nodes in cells:
        is_used[nodes] = True
    numbers = np.cumsum(is_used) - 1
    points, values = points[is_used], values[is_used]
    cells = [(kind, numbers[nodes]) for kind, nodes in cells]

    spreads, moments = _moments(points, cells, values)
    distances, nearest = KDTree(points, balanced_tree=False).query(targets)
    lengths = np.sqrt(np.trace(spreads[nearest, 0], axis1=1, axis2=2))
    is_sought = (distances > _COINCIDENT * np.ptp(points)) & (distances < 4 * MARGIN * lengths)
    weights = _weights(_vtk_grid(points, cells), targets, nearest, distances, is_sought)
    needed = np.unique(weights.indices)
    weights, points, own = weights[:, needed], points[needed], values[needed]

    degree = 1 + any(k >= _FIRST_QUADRATIC and n.shape[1] > _VERTICES.get(k, 0) for k, n in cells)
    gradients = np.linalg.pinv(spreads[needed, 1], 1e-14, hermitian=True) @ moments[needed]

    def interpolated(nodal: Array) -> Array:
        return (weights @ nodal.reshape(len(nodal), -1)).reshape(-1, *nodal.shape[1:])

    closest, slopes = interpolated(points), interpolated(gradients)
    offsets = targets - closest
    metric = np.linalg.pinv(interpolated(spreads[needed, 0]), 1e-14, hermitian=True)
    reach = np.sqrt(np.abs(np.einsum("ti,tij,tj->t", offsets, metric, offsets)))
    found = interpolated(own) + np.einsum(
        "ti,tic->tc", offsets * (reach <= MARGIN)[:, None], slopes
    )
    # An eddy viscosity must not turn negative on its way to the wall.
    found[(reach > INSIDE)[:, None] & (values.min(axis=0) >= 0) & (found < 0)] = 0
    errors = np.einsum("ti,tic->tc", closest, slopes)
    errors -= interpolated(np.einsum("ni,nic->nc", points, gradients))
    return Sampled(found, errors / (degree + 1), reach)


def _moments(points: Array, cells: Cells, values: Array) -> tuple[Array, Array]:
    """Means over the cells at each point, of each cell's covariances of its nodes.

    The first is (point, 2, x, x): 4 cov(x, x), which is diag(h²) for a box, and cov(x, x) over its
    trace. The second is cov(x, values) over that trace. Those two give least-squares gradients.
    """
    size = points.shape[1]
    sums = np.zeros((len(points), size * (2 * size + values.shape[1])))
    counts = np.zeros(len(points))
    for _, block in cells:
        for nodes in np.array_split(block, 1 + len(block) // _BATCH):
            x = points[nodes] - points[nodes].mean(axis=1, keepdims=True)
            rows, width = x.swapaxes(1, 2) / nodes.shape[1], nodes.shape[1]
            spread = rows @ x
            traces = np.trace(spread, axis1=1, axis2=2).clip(1e-300)[:, None, None]
            parts = 4 * spread, spread / traces, rows @ values[nodes] / traces
            touched, local = np.unique(nodes, return_inverse=True)
            starts = width * np.arange(len(nodes) + 1)
            incidence = csr_array((np.ones(nodes.size), local.ravel(), starts))
            sums[touched] += incidence.T @ np.hstack([p.reshape(len(nodes), -1) for p in parts])
            counts[touched] += incidence.sum(axis=0)
    spreads, moments = np.hsplit(sums / counts[:, None], [2 * size**2])
    return spreads.reshape(-1, 2, size, size), moments.reshape(len(points), size, -1)


def _vtk_grid(points: Array, cells: Cells) -> Any:
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkUnstructuredGrid

    grid, places, topology = vtkUnstructuredGrid(), vtkPoints(), vtkCellArray()
    places.SetData(numpy_to_vtk(_in_space(points), deep=True))
    counts = [len(nodes) for _, nodes in cells]
    offsets = np.cumsum(np.r_[0, np.repeat([nodes.shape[1] for _, nodes in cells], counts)])
    numbers = np.concatenate([nodes.ravel() for _, nodes in cells], dtype=np.int64)
    topology.SetData(*(numpy_to_vtkIdTypeArray(one, deep=True) for one in (offsets, numbers)))
    types = np.repeat([kind for kind, _ in cells], counts).astype(np.uint8)
    grid.SetPoints(places)
    grid.SetCells(numpy_to_vtk(types, deep=True), topology)
    return grid


def _in_space(points: Array) -> Array:
    return np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1])))


def _weights(
    grid: Any, targets: Array, nearest: Array, distances: Array, is_sought: Array
) -> csr_array:
    """(target, point): in the cell that holds it or is closest; or else 1 at its nearest point."""
    from vtkmodules.vtkCommonCore import reference
    from vtkmodules.vtkCommonDataModel import vtkGenericCell, vtkStaticCellLocator

    locator, cell = vtkStaticCellLocator(), vtkGenericCell()
    locator.SetDataSet(grid)
    number, part, square = reference(0), reference(0), reference(0.0)
    closest, local = [0.0] * 3, [0.0] * 3
    columns: list[int] = []
    weights: list[float] = []
    starts = [0]
    for row, x in enumerate(_in_space(targets).tolist()):
        own, nodes = [1.0], [nearest[row]]
        if is_sought[row]:
            if (found := locator.FindCell(x)) < 0 and locator.FindClosestPointWithinRadius(
                x, 1.001 * distances[row], closest, cell, number, part, square
            ):
                found, x = int(number), list(closest)
            if found >= 0:
                grid.GetCell(found, cell)
                trial = [0.0] * cell.GetNumberOfPoints()
                if cell.EvaluatePosition(x, closest, part, local, square, trial) >= 0:
                    own, nodes = trial, list(map(cell.GetPointId, range(len(trial))))
        weights += own
        columns += nodes
        starts.append(len(columns))
    return csr_array((weights, columns, starts), shape=(len(targets), grid.GetNumberOfPoints()))
