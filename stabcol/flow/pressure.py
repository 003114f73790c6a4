"""The pressure p of a force that is known to be a pure gradient:  Bᵀp = f  on the free velocities.

It solves  B Bᵀ p = B f,  whose factors are far smaller than those of the saddle-point system.
"""

from functools import partial

import numpy as np
from petsc4py import PETSc

from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.flow.constraints import Constraints
from stabcol.parallel.linalg import apply_matrix, by_parts, destroying

_AMD = 0  # MUMPS's ordering with the cheapest analysis


def pressures_of(constraints: Constraints, forces: Array) -> Array:
    """A block of pressures for a block of forces, real or complex. Collective."""
    normal = constraints.divergence.matMult(constraints.gradient)
    ksp = PETSc.KSP().create(constraints.comm)
    side, solution = normal.createVecs()

    def solve(sides: Array) -> Array:
        solutions = np.empty_like(sides)
        for row, one in enumerate(sides):
            side.array_w[:] = one
            ksp.solve(side, solution)
            if ksp.getConvergedReason() < 0:
                raise SolverError("The pressure is not determined by the velocity on this mesh.")
            solutions[row] = solution.array_r
        return solutions

    with destroying(ksp, normal, side, solution):
        normal.setOption(PETSc.Mat.Option.SPD, True)
        ksp.setOperators(normal)
        ksp.setType("preonly")
        pc = ksp.getPC()
        pc.setType("cholesky")
        pc.setFactorSolverType("mumps")
        if constraints.dimension == 2:
            pc.setFactorSetUpSolverType()
            pc.getFactorMatrix().setMumpsIcntl(7, _AMD)
        free = np.ascontiguousarray((constraints.velocity @ forces.T).T)
        found = by_parts(solve, by_parts(partial(apply_matrix, constraints.divergence), free))
    return (constraints.pressure.T @ found.T).T
