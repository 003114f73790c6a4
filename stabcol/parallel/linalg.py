"""Blocks of distributed vectors as NumPy arrays, and PETSc matrices acting on them.

A block has shape (vectors, entries owned by this rank) and may be complex, though PETSc is real.
All functions are collective.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from stabcol.core import memory
from stabcol.core.arrays import Array

_BLOCK = 4  # vectors
_MANY = 8  # vectors, for which it pays to copy a matrix to SciPy
_INDEPENDENT = 1e-13  # a smaller eigenvalue of a Gram matrix is rounding error
FEWEST_ROWS = 100  # of a Krylov basis; with much shorter runs a search ends undecided
_BASIS_SHARE = 0.7  # of the spare memory; the rest is for the Ritz vectors taken from a basis


@contextmanager
def destroying(*objects: Any) -> Iterator[None]:
    """Free PETSc objects now. In parallel the garbage collector only queues them."""
    try:
        yield
    except (Exception, KeyboardInterrupt):
        # Freeing is collective, and this rank may have failed alone: it would wait for ever.
        if MPI.COMM_WORLD.size > 1:
            objects = ()
        raise
    finally:
        for item in objects:
            item.destroy()


def affordable_rows(comm: MPI.Comm, row: Array, wanted: int) -> int:
    """How many vectors like `row` a basis may hold: `wanted`, unless a rank's memory is short."""
    if wanted <= FEWEST_ROWS:
        return wanted
    fitting = comm.allreduce(_BASIS_SHARE * memory.spare() / max(row.nbytes, 1), MPI.MIN)
    return int(np.clip(fitting, FEWEST_ROWS, wanted))


def total(comm: MPI.Comm, local: Any) -> Any:
    """The sum over the ranks, identical on all of them, so that they branch alike."""
    if comm.size == 1:
        return local
    return comm.bcast(comm.reduce(local))


def inner(comm: MPI.Comm, left: Array, right: Array) -> Array:
    """All products leftᵢᵀ rightⱼ, without conjugation."""
    return total(comm, left @ right.mT)


def norms(comm: MPI.Comm, block: Array) -> Array:
    return np.sqrt(total(comm, np.vecdot(block, block).real))


def by_parts(real_map: Callable[[Array], Array], block: Array) -> Array:
    """A real linear map applied to a block that may be complex."""
    if not np.iscomplexobj(block):
        return real_map(block)
    parts = real_map(np.concatenate([block.real, block.imag]))
    return parts[: len(block)] + 1j * parts[len(block) :]


def apply_matrix(matrix: PETSc.Mat, block: Array, *, transpose: bool = False) -> Array:
    """The matrix, or its transpose, times each vector of a real block."""
    if len(block) >= _BLOCK and not transpose and matrix.comm.size == 1:
        # Reading the matrix is the cost, and a dense product reads it once for several vectors.
        # On several ranks, PETSc's has crashed on uneven parts.
        shape = block.shape[::-1]
        entries = np.array(block, dtype=float, order="C").ravel()
        with destroying(columns := PETSc.Mat().createDense(shape, array=entries, comm=matrix.comm)):
            images = matrix.matMult(columns)
            with destroying(images):
                return images.getDenseArray(readonly=True).T.copy()
    source, target = matrix.createVecs()[:: -1 if transpose else 1]
    product = matrix.multTranspose if transpose else matrix.mult
    result = np.empty((len(block), target.getLocalSize()))
    with destroying(source, target):
        for vector, image in zip(block, result, strict=True):
            source.array_w[:] = vector
            product(source, target)
            image[:] = target.array_r
    return result


def from_rows(comm: MPI.Comm, rows: sparse.csr_array, local_columns: int) -> PETSc.Mat:
    """A matrix from this rank's rows, which carry global column numbers."""
    rows.sort_indices()
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    shape = ((rows.shape[0], PETSc.DECIDE), (local_columns, PETSc.DECIDE))
    return PETSc.Mat().createAIJ(shape, csr=csr, comm=comm)


def local_rows(matrix: PETSc.Mat) -> sparse.csr_array:
    """The inverse of `from_rows`. Local."""
    shape = (matrix.getLocalSize()[0], matrix.getSize()[1])
    return sparse.csr_array(matrix.getValuesCSR()[::-1], shape=shape)


@dataclass(frozen=True)
class Operator:
    """A square matrix on velocities. With `copies` > 1 it is one component's block, repeated."""

    matrix: PETSc.Mat
    copies: int = 1

    def __call__(self, block: Array, *, transpose: bool = False) -> Array:
        """Times a vector or a block."""

        def real_product(vectors: Array) -> Array:
            count, size = len(vectors), vectors.shape[1] // self.copies
            if count >= _MANY and self.matrix.comm.size == 1:  # One pass over the matrix for all.
                rows = local_rows(self.matrix)
                images = (rows.T if transpose else rows) @ vectors.T.reshape(size, -1)
                return np.ascontiguousarray(images.reshape(-1, count).T)
            scalars = vectors.reshape(count, size, self.copies).swapaxes(1, 2).reshape(-1, size)
            images = apply_matrix(self.matrix, scalars, transpose=transpose)
            return np.stack([images[c :: self.copies] for c in range(self.copies)], axis=2)

        vectors = block.reshape(-1, block.shape[-1])
        return by_parts(lambda v: real_product(v).reshape(v.shape), vectors).reshape(block.shape)

    def norm(self, vector: Array) -> float:
        """√(xᴴ M x), for a positive definite matrix M."""
        comm = self.matrix.comm.tompi4py()
        return float(np.sqrt(total(comm, np.vdot(vector, self(vector)).real)))

    def diagonal(self) -> Array:
        vector = self.matrix.getDiagonal()
        with destroying(vector):
            return np.repeat(vector.array_r, self.copies)

    def expanded(self) -> PETSc.Mat:
        """A new matrix on all components."""
        if self.copies == 1:
            return self.matrix.copy()
        rows = sparse.kron(local_rows(self.matrix), sparse.eye_array(self.copies), format="bsr")
        return from_rows(self.matrix.comm, rows.tocsr(), rows.shape[0])

    def destroy(self) -> None:
        self.matrix.destroy()


def combine(operators: Sequence[Operator], weights: Sequence[float] | Array) -> Operator:
    """A new operator Σ weightⱼ operatorⱼ, for operators with one sparsity pattern."""
    result = operators[0].matrix.duplicate()
    for operator, weight in zip(operators, weights, strict=True):
        if weight:
            result.axpy(weight, operator.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    return Operator(result, operators[0].copies)


def orthonormal(comm: MPI.Comm, block: Array, *, against: Array | None = None) -> Array:
    """An orthonormal basis of the block's span, less that of the orthonormal `against`."""
    lengths = norms(comm, block)
    block = block[lengths > 0] / lengths[lengths > 0, None]
    for _ in range(2):
        if against is not None:
            block = block - inner(comm, block, against.conj()) @ against
        squares, axes = np.linalg.eigh(inner(comm, block, block.conj()))
        large = squares > _INDEPENDENT
        block = (axes[:, large] / np.sqrt(squares[large])).conj().T @ block
    return block
