"""Smolyak interpolation on nested Chebyshev extrema over [−3, 3]^m (docs/method.md).

    ĝ = Σ_ℓ (Δ_ℓ₁ ⊗ … ⊗ Δ_ℓₘ) g,    Δ_ℓ = I_ℓ − I_ℓ₋₁

I_ℓ interpolates in one variable at 1, 3, 5, 9, … points, numbered so that each level extends the
last. The sum runs over a downward-closed set of multi-indices ℓ, and each term is a *surplus*.

A dimension-adaptive grid adds the indices with the largest surpluses (after Gerstner and Griebel,
2003). With hundreds of variables, trying every neighbour would cost as much as the full grid. So
each surplus is predicted, from g's second derivatives and from the index's parents.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache, reduce
from itertools import product
from math import comb, prod

import numpy as np

from stabcol.core.arrays import Array
from stabcol.surrogate.distribution import BOUND, polynomials

# Only entries that are not zero, as (variable, entry) in order of variable. An entry is a level,
# a point's number or a degree. Points and degrees pair off, so nodes and terms share their keys.
type Key = tuple[tuple[int, int], ...]


def _size(level: int) -> int:
    """The number of points of a level in one variable; 0 below level 0."""
    return 2**level + 1 if level > 0 else level + 1


@cache
def _points(level: int) -> Array:
    if level < 2:
        return np.array([0, -BOUND, BOUND])[: _size(level)]
    angles = np.arange(1 - 2 ** (level - 1), 2 ** (level - 1), 2) * np.pi / 2**level
    return np.r_[_points(level - 1), BOUND * np.sin(angles)]


@cache
def _increment(level: int) -> Array:
    """From values to coefficients: this level's interpolant less the one below."""

    def interpolation(level: int) -> Array:
        return np.linalg.inv(polynomials(_points(level), _size(level) - 1).T)

    return interpolation(level) - np.pad(
        interpolation(level - 1), (0, _size(level) - _size(level - 1))
    )


def new_nodes(index: Key) -> int:
    """How many nodes an index adds to a grid that holds its parents."""
    return prod(_size(level) - _size(level - 1) for _, level in index)


def count_nodes(variables: int, level: int) -> int:
    """The size of the grid of this total level, without building it."""
    new_points = np.array(
        [0] + [_size(k) - _size(k - 1) for k in range(1, level + 1)], dtype=object
    )
    nodes, ways = 1, np.array([1], dtype=object)
    for active in range(1, level + 1):
        ways = np.convolve(ways, new_points)[: level + 1]
        nodes += comb(variables, active) * int(ways.sum())
    return nodes


def total_level(variables: int, level: int, first: int = 0) -> Iterator[Key]:
    """The multi-indices whose levels sum to at most `level`."""
    yield ()
    for variable, own in product(range(first, variables if level else 0), range(1, level + 1)):
        for rest in total_level(variables, level - own, variable + 1):
            yield ((variable, own), *rest)


class SparseGrid:
    """The nodes of some multi-indices. Node 0 is the origin, and more indices move no node."""

    def __init__(self, variables: int, indices: Iterable[Key]) -> None:
        self.variables = variables
        self.indices: list[Key] = []
        self.numbers: dict[Key, int] = {}
        self.add(indices)

    def __len__(self) -> int:
        return len(self.numbers)

    def add(self, indices: Iterable[Key]) -> None:
        for index in indices:
            self.indices.append(index)
            news = ([(v, p) for p in range(_size(level - 1), _size(level))] for v, level in index)
            for key in product(*news):
                self.numbers[key] = len(self.numbers)

    def coordinates(self, keys: Iterable[Key] | None = None) -> Array:
        """ξ at these nodes, or at all: (node, variable)."""
        keys = list(self.numbers if keys is None else keys)
        points = _points(max((level for index in self.indices for _, level in index), default=0))
        xi = np.zeros((len(keys), self.variables))
        for row, key in zip(xi, keys, strict=True):
            for variable, point in key:
                row[variable] = points[point]
        return xi

    def surplus(self, index: Key, values: Array) -> tuple[list[int], Array]:
        """What one index adds to the interpolant of (node, output) values: terms, coefficients."""
        axes = ([(v, p) for p in range(_size(level))] for v, level in index)
        rows = [self.numbers[tuple(e for e in key if e[1])] for key in product(*axes)]
        tensor = values[rows].reshape(*(_size(level) for _, level in index), -1)
        tensor = reduce(lambda t, e: np.tensordot(t, _increment(e[1]), (0, 1)), index, tensor)
        return rows, tensor.reshape(values.shape[1], -1).T

    def coefficients(self, values: Array) -> Array:
        """The interpolant of (node, output) values, in orthonormal polynomials: (term, output).

        Each term's degrees are the key of the node with its number.
        """
        # Without the constant, rounding errors scale with the variation and not with the value.
        variation = values - values[0]
        result = np.zeros_like(values)
        for index in self.indices:
            rows, surplus = self.surplus(index, variation)
            result[rows] += surplus
        result[0] += values[0]
        return result


def next_indices(
    grid: SparseGrid, values: Array, curvature: Array, *, nodes: int, top_level: int
) -> list[Key]:
    """The most promising candidates, up to about `nodes` new nodes. The grid holds level 1.

    `values` is (node, output), and `curvature` the size of g's term in ξₐξ_b.
    """
    variation = values - values[0]
    sizes = {index: np.linalg.norm(grid.surplus(index, variation)[1]) for index in grid.indices}
    linear = np.linalg.norm([sizes[((v, 1),)] for v in range(grid.variables)])
    per_order = min(1.0, np.linalg.norm(curvature) / (linear or 1))

    def predicted_surplus(index: Key) -> float:
        if len(index) == 2 and index[0][1] == index[1][1] == 1:
            return float(curvature[index[0][0], index[1][0]])
        # Level 2 of one variable adds the cube, two orders above the linear term of its parent.
        orders = 2 if len(index) == 1 and index[0][1] == 2 else 1
        return float(min(sizes[parent] for parent in _parents(index)) * per_order**orders)

    candidates = sorted(set(_candidates(grid, top_level)))
    gains = np.array([predicted_surplus(index) ** 2 / new_nodes(index) for index in candidates])
    # Rounded, so that the rank count's last bits do not reorder equals.
    order = np.argsort(-np.round(np.log(gains + 1e-300), 3), kind="stable")
    costs = np.cumsum([new_nodes(candidates[i]) for i in order])
    return [candidates[i] for i in order[: np.searchsorted(costs, nodes) + 1]]


def _parents(index: Key) -> Iterator[Key]:
    """The indices that are one level lower in one variable."""
    for place, (variable, level) in enumerate(index):
        yield (*index[:place], *([(variable, level - 1)] if level > 1 else []), *index[place + 1 :])


def _candidates(grid: SparseGrid, top_level: int) -> Iterator[Key]:
    """The indices outside the grid whose parents are all in it."""
    present, partners = set(grid.indices), defaultdict[int, set[int]](set)
    for (a, _), (b, _) in (index for index in present if len(index) == 2):
        partners[a].add(b)
    for index in filter(None, present):
        levels, last = dict(index), index[-1][0]
        # Each index is reached from the parent that lowers its last variable.
        later = (
            set.intersection(*(partners[v] for v in levels))
            if index[1:]
            else range(last + 1, grid.variables)
        )
        for variable in (last, *later):
            child = tuple({**levels, variable: levels.get(variable, 0) + 1}.items())
            if (
                child not in present
                and child[-1][1] <= top_level
                and present.issuperset(_parents(child))
            ):
                yield child
