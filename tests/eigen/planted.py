"""Sparse pencils whose eigenvalues are chosen: a dense cloud of slow modes, and some planted."""

from mpi4py import MPI

import numpy as np
from scipy import sparse

from stabcol.eigen.pencil import Pencil
from stabcol.flow.constraints import Constraints
from stabcol.parallel.linalg import Operator, from_rows


def matrix(rows):
    rows = sparse.csr_array(rows)
    return from_rows(MPI.COMM_SELF, rows, rows.shape[1])


class FirstEntryIsZero(Constraints):
    """One pressure, and no mesh."""

    def __init__(self, size):
        self.comm, self.dimension, self.solenoidal_dimension = MPI.COMM_SELF, 2, size - 1
        self.velocity, self.pressure = (sparse.eye_array(n, format="csr") for n in (size, 1))
        self.integrals = 0
        first = sparse.eye_array(1, size)
        self.divergence, self.gradient = matrix(first), matrix(first.T)

    def reduce(self, matrix):
        return matrix.copy()


def cloud(seed, *, signed=False, size=500):
    """Like a wake's: close to the axis at low frequencies, and with a stiff tail."""
    generator = np.random.default_rng(seed)
    heights = 5 * generator.random(size) ** 2 * (generator.choice([-1, 1], size) if signed else 1)
    depths = 0.02 + 0.01 * heights**2 + generator.exponential(0.15, size)
    return np.r_[-depths + 1j * heights, -np.geomspace(0.1, 1e4, size // 5)]


def pencil_with(planted, others, *, is_real=True):
    """The pencil, of rate 1, and its eigenvalues, rightmost first.

    It is block triangular. Each of the others feeds the planted modes and its neighbour, so it is
    far from normal, while equal planted values keep a mode each.
    """
    values = np.r_[planted, others].astype(complex)
    blocks = [
        [[v.real, v.imag], [-v.imag, v.real]]
        if is_real and v.imag
        else [[v.real if is_real else v]]
        for v in values
    ]
    starts = 1 + np.cumsum([0, *map(len, blocks)])
    rest = starts[len(planted) : -1]
    sources = np.random.default_rng(0).choice(rest, (len(planted), 8))
    rows = np.r_[rest[:-1], np.repeat(starts[: len(planted)], 8)]
    columns = np.r_[rest[1:], sources.ravel()]
    feeding = sparse.coo_array((np.full(len(rows), 0.3), (rows, columns)), (starts[-1],) * 2)
    operator = sparse.csr_array(sparse.block_diag([-sparse.eye_array(1), *blocks]) + feeding)
    size = operator.shape[0]
    real, *imaginary = [-operator.real] if is_real else [-operator.real, -operator.imag]
    pencil = Pencil(
        (Operator(matrix(real)),),
        Operator(matrix(sparse.eye_array(size))),
        FirstEntryIsZero(size),
        np.arange(size),
        rate=1.0,
        imaginary=tuple(Operator(matrix(part)) for part in imaginary),
    )
    return pencil, values[np.argsort(-values.real, kind="stable")]
