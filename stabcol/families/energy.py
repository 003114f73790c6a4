"""A wavenumber beyond which viscosity takes more energy than any disturbance can gain.

The pressure does no work on a mode γ, so  Re λ γᴴQγ = −γᴴS(k)γ,  where S is the Hermitian part of F
on the free velocities. F is a quadratic in k (round an axis, for m ≥ 2), and so

    S(K + t) + xQ  =  [S(K) + xQ]  +  t S′(K)  +  ½ t² S″.

If these three matrices are positive definite, Re λ < x at every k ≥ K. Sylvester's law of inertia
tests each, by the signs of the pivots of LDLᵀ. Nothing here knows the terms of F: S is interpolated
from the pencils at three wavenumbers. The bound ignores that γ is solenoidal, which only raises K.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

import numpy as np
from petsc4py import PETSc

from stabcol.core.arrays import Array
from stabcol.core.errors import OutOfMemoryError, SolverError
from stabcol.eigen.pencil import Pencil
from stabcol.parallel.linalg import Operator, destroying

_NODES = np.array([2.0, 3.0, 4.0])  # of the interpolation, times the scale
_ANY_PATTERN = PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN
_OUT_OF_MEMORY = (-5, -7, -13, -19)  # MUMPS's INFOG(1)
_SPARE_MEMORY = 200  # per cent, for the delayed pivots of an indefinite matrix


def energy_bound(
    pencil_at: Callable[[float], AbstractContextManager[Pencil]],
    candidates: Sequence[float],
    scale: float,
    edge: float = 0.0,
) -> float:
    """The first of the rising `candidates` from which on every eigenvalue has Re λ < `edge`.

    The pencils at 2, 3 and 4 times `scale` are opened, and the search begins near there. It takes
    about five factorisations of the velocity block. Collective.
    """
    parts = []
    for k in scale * _NODES:
        with pencil_at(float(k)) as pencil:
            parts.append(_hermitian_part(pencil, edge))
    basis = np.linalg.inv(np.vander(_NODES))  # each column is a Lagrange polynomial

    def holds(k: float, derivative: int = 0) -> bool:
        weights = [np.polyval(np.polyder(one, derivative), k / scale) for one in basis.T]
        return _is_definite(parts, np.array(weights))

    with destroying(*parts):
        low, high, stride = 0, bisect_left(candidates, 4 * scale), 4
        while high < len(candidates) and not holds(candidates[high]):
            low, high, stride = high + 1, high + stride, 2 * stride
        first = bisect_left(candidates, True, low, min(high, len(candidates)), key=holds)
        for k in candidates[first:] if holds(0, 2) else ():
            if holds(k, 1):
                return k
    raise SolverError(
        f"The energy sets no bound on the wavenumbers that can grow, up to {candidates[-1]:g}. "
        "Give spectrum.wavenumbers a list or a range."
    )


def _hermitian_part(pencil: Pencil, shift: float) -> PETSc.Mat:
    """Twice that of F + shift·Q, on the free velocities. R + iJ is stored as [R −J; J R]."""

    def reduced(terms: Sequence[tuple[float, Operator]], sign: int) -> PETSc.Mat:
        with destroying(whole := terms[0][1].expanded()):
            for weight, term in terms[1:]:
                with destroying(matrix := term.expanded()):
                    whole.axpy(weight, matrix, _ANY_PATTERN)
            free = pencil.constraints.reduce(whole)
        with destroying(transposed := free.transpose(PETSc.Mat())):
            free.axpy(sign, transposed, _ANY_PATTERN)
        return free

    real = reduced([*((1, term) for term in pencil.terms), (shift, pencil.mass)], 1)
    if pencil.is_real:
        return real
    imag = reduced([(1, term) for term in pencil.imaginary], -1)
    minus = imag.copy()
    minus.scale(-1)
    nest = PETSc.Mat().createNest([[real, minus], [imag, real]], comm=pencil.comm)
    with destroying(nest, real, imag, minus):
        return nest.convert("aij", PETSc.Mat())


def _is_definite(parts: Sequence[PETSc.Mat], weights: Array) -> bool:
    """Whether the symmetric Σ weight · part is positive definite. A singular one is not."""
    matrix, pc = parts[0].duplicate(), PETSc.PC().create(parts[0].comm)
    with destroying(pc, matrix):
        for part, weight in zip(parts, weights, strict=True):
            matrix.axpy(weight, part, _ANY_PATTERN)
        with destroying(diagonal := matrix.getDiagonal()):
            if diagonal.min()[1] <= 0:
                return False
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        pc.setOperators(matrix)
        pc.setType("cholesky")
        pc.setFactorSolverType("mumps")
        pc.setFactorSetUpSolverType()
        factors = pc.getFactorMatrix()
        factors.setMumpsIcntl(13, 1)  # ScaLAPACK would leave the last pivots uncounted.
        factors.setMumpsIcntl(14, _SPARE_MEMORY)
        pc.setUp()
        if (code := factors.getMumpsInfog(1)) in _OUT_OF_MEMORY:
            raise OutOfMemoryError(f"memory ran out in MUMPS, with code {code}")
        return not pc.getFailedReason() and not factors.getMumpsInfog(12)
