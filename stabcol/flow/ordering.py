"""An order of elimination for [F Bᵀ; B 0] in which no pivot is zero. Local.

Minimum degree on the whole matrix takes the pressures first, since they have few neighbours, and
the row swaps that their zero pivots force then ruin it. So it orders the velocities alone, and each
pressure follows the velocities that determine it.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from stabcol.core.arrays import Array


class Analysis:
    """Remembers the order, for all matrices with one sparsity pattern."""

    def __init__(self) -> None:
        self._key: tuple[int, ...] = ()
        self._order: Array = np.zeros(0, dtype=int)

    def order(
        self, momentum: sparse.csr_array, divergence: sparse.csr_array, integrals: int = 0
    ) -> Array:
        """The unknowns of [F Bᵀ; B 0] in turn, for F = `momentum` and B = `divergence`.

        B's last `integrals` rows are long. Taken last, each adds at most one row to the factors.
        """
        # Any order of the right length is correct, so a false match could only cost time.
        if (key := (*divergence.shape, momentum.nnz)) != self._key:
            local = _order(_pattern(momentum), _pattern(divergence[: key[0] - integrals]))
            self._key, self._order = key, np.r_[local, len(local) + np.arange(integrals)]
        return self._order


def _order(momentum: sparse.csr_array, divergence: sparse.csr_array) -> Array:
    nodes, node_of = _equal_rows(momentum)
    graph = momentum[nodes][:, nodes]
    # SciPy offers SuperLU's ordering only with a factorisation. This one drops all it can.
    dominant = (graph + len(nodes) * sparse.eye_array(len(nodes))).tocsc()
    turns = spilu(
        dominant, 1, 1, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}
    ).perm_c.astype(float)
    members = sparse.csr_array((np.ones(len(node_of)), (np.arange(len(node_of)), node_of)))
    touches = _pattern(divergence @ members)
    cells, cell_of = _equal_rows(touches)
    if len(cells) < 0.6 * len(cell_of):
        after, constants = _discontinuous(touches[cells].T.tocsr(), turns)
        after = after[cell_of]
        after[cells] = constants
    else:
        after = _continuous(touches, graph, turns)
    return np.argsort(np.r_[turns[node_of], after + 0.5], kind="stable")


def _continuous(touches: sparse.csr_array, graph: sparse.csr_array, turns: Array) -> Array:
    """A vertex's pressure follows the nodes inside its patch of cells, or else all its nodes."""
    shared = (touches @ graph).tocoo()
    inside = shared.data == np.diff(graph.indptr)[shared.col]
    after = _latest(shared.row[inside], turns[shared.col[inside]], touches.shape[0])
    whole = touches.tocoo()
    return np.where(after < 0, _latest(whole.row, turns[whole.col], len(after)), after)


def _discontinuous(cells_at: sparse.csr_array, turns: Array) -> tuple[Array, Array]:
    """A cell's pressure slopes follow its middle node. Its constant must wait for a face.

    Cells joined by eliminated faces are an enclosed flow, which leaves one constant open. So each
    face that joins two such regions settles one constant, as in Kruskal's algorithm.
    """
    count, starts, sharing = cells_at.shape[1], cells_at.indptr[:-1], np.diff(cells_at.indptr)
    slopes = _latest(cells_at.indices[starts[sharing == 1]], turns[sharing == 1], count)
    pairs = cells_at.indices[starts[sharing == 2, None] + np.arange(2)].astype(np.int64)
    faces, face_of = np.unique(pairs @ [count, 1], return_inverse=True)
    ready = np.maximum(turns[sharing == 2], slopes[pairs].max(axis=1))
    ready = _latest(face_of, ready, len(faces))
    parents, constants = list(range(count)), np.full(count, np.inf)

    def root(cell: int) -> int:
        while parents[cell] != cell:
            parents[cell] = parents[parents[cell]]
            cell = parents[cell]
        return cell

    for face in np.argsort(ready).tolist():
        one, other = map(root, divmod(int(faces[face]), count))
        if one != other:
            parents[one], constants[one] = other, ready[face]
    return slopes, constants


def _latest(owners: Array, turns: Array, count: int) -> Array:
    latest = np.full(count, -1.0)
    np.maximum.at(latest, owners, turns)
    return latest


def _pattern(matrix: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)


def _equal_rows(pattern: sparse.csr_array) -> tuple[Array, Array]:
    """The first of each set of equal rows, and each row's set."""
    marks = np.random.default_rng(0).integers(1, 2**40, pattern.shape[1]).astype(float)
    _, first, sets = np.unique(pattern @ marks, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[sets]
