"""Which cells share what, from their vertices alone, as DOLFINx sees it."""

from itertools import combinations, groupby

import numpy as np

from stabcol.core.arrays import Array
from stabcol.mesh.reference import ReferenceCell


def row_numbers(rows: Array) -> Array:
    """The same number for rows that hold the same set of vertices.

    The numbers run from 0, in the order of the largest vertex, then the next. Stored fields rely
    on that order. As many columns as fit are packed into one integer, which sorts far faster.
    """
    if not rows.size:
        return np.zeros(len(rows), dtype=np.int64)
    low = min(0, int(rows.min()))
    base = bound = int(rows.max()) - low + 1
    first, *others = _falling(rows - low if low else rows)
    keys = first.astype(np.int64)
    for n, column in enumerate(others):
        if bound * base >= 2**63:
            keys = _ranks(keys, bound)
            some_row = np.empty(bound := int(keys.max()) + 1, dtype=np.int64)
            some_row[keys] = np.arange(len(keys))
            # As a rule, three vertices settle a face or a cell.
            if all(np.array_equal(rest[some_row][keys], rest) for rest in others[n:]):
                return keys
        keys *= base
        keys += column
        bound *= base
    return _ranks(keys, bound)


def _falling(rows: Array) -> list[Array]:
    """The columns, once each row is sorted with its largest first."""
    if rows.shape[1] > 4:
        return list(np.sort(rows, axis=1).T[::-1])
    columns = list(rows.T)
    for a, b in combinations(range(len(columns)), 2):
        pair = columns[a], columns[b]
        columns[a], columns[b] = np.maximum(*pair), np.minimum(*pair)
    return columns


def _ranks(keys: Array, bound: int) -> Array:
    """The place of each key among the distinct ones. All are from 0 up to `bound`."""
    if bound <= 2 * len(keys):
        present = np.zeros(bound, dtype=bool)
        present[keys] = True
        return (np.cumsum(present) - 1)[keys]
    if bound << (bits := len(keys).bit_length()) < 2**63:  # The row's number rides in the low bits.
        rising = keys << bits
        rising |= np.arange(len(keys))
        rising.sort()
        order = rising & ((1 << bits) - 1)
        rising >>= bits
    else:
        rising = keys[order := np.argsort(keys)]
    ranks = np.zeros(len(keys), dtype=np.int64)
    ranks[order[1:]] = np.cumsum(rising[1:] != rising[:-1])
    return ranks


def row_sums(rows: Array) -> Array:
    """A 64-bit hash of each row's set of vertices. A vertex −1, which pads a row, adds nothing."""
    weights = np.random.default_rng(0).integers(2**64, size=rows.max(initial=0) + 2, dtype="u8")
    weights[-1] = 0
    return sum((weights[column] for column in rows.T), np.zeros(len(rows), dtype="u8"))


def number_nodes(cell: ReferenceCell, vertices: Array) -> Array:
    """From (cell, vertex) to (cell, node), numbered from 0 with the vertices first."""
    columns, numbers, first = _columns(vertices), [], 0
    for _, entities in groupby(cell.node_vertices, len):
        # (vertex of the entity, entity and cell), so that each column of the rows is contiguous
        table = np.transpose(list(entities))
        own = first + row_numbers(columns[table].reshape(len(table), -1).T)
        numbers.append(own.reshape(-1, len(vertices)))
        first = int(own.max()) + 1
    return np.concatenate(numbers).T.copy()


def number_facets(cell: ReferenceCell, vertices: Array) -> Array:
    """From (cell, vertex) to (cell, facet)."""
    columns = _columns(vertices)[cell.facet_vertices.T]
    return row_numbers(columns.reshape(len(columns), -1).T).reshape(columns.shape[1:]).T.copy()


def _columns(vertices: Array) -> Array:
    """(vertex, cell), contiguous and as narrow as may be."""
    return vertices.T.astype(np.int32 if vertices.max(initial=0) < 2**31 else np.int64, order="C")


def components(count: int, items: Array, links: Array) -> Array:
    """A label for each of `count` items. Items that have a link in common get the same one."""
    # Not at the top: SciPy would double the time that a reader's own process takes to start.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    size = count + int(links.max(initial=0)) + 1
    graph = coo_array((np.ones(items.size), (items.ravel(), count + links.ravel())), (size, size))
    return connected_components(graph, directed=False)[1][:count]


def row_components(rows: Array) -> Array:
    """A label for each row. Rows that have a number in common get the same one."""
    return components(len(rows), np.indices(rows.shape)[0], rows)
