"""Direct solves of the saddle-point system  F u + Bᵀp = f,  B u = g,  where F may be complex.

`SaddleSolver` takes forces and gives velocities, with homogeneous boundary conditions. It has
[F Bᵀ; B 0] factorised by MUMPS or, on one rank, by SuperLU or PETSc's own LU. Those work on the
free unknowns: each right-hand side is a row, with the velocities first and then the pressures.
"""

import mmap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from stabcol.core import memory
from stabcol.core.arrays import Array
from stabcol.core.errors import OutOfMemoryError, SolverError
from stabcol.flow.constraints import Constraints
from stabcol.flow.ordering import Analysis
from stabcol.parallel.linalg import Operator, by_parts, destroying, from_rows, local_rows

BLOCK = 24  # right-hand sides per call: MUMPS gains little from more, and copies them all
_SPARE_MEMORY = (100, 400, 1600)  # per cent above MUMPS's estimate, for delayed pivots
_LEAST_SPARE = 10  # tried first under a ulimit, where space that is never written counts too
_OUT_OF_WORKSPACE = (-8, -9, -14, -15, -17, -20)  # MUMPS's INFOG(1)
_OUT_OF_MEMORY = (-5, -7, -13, -19)
MUMPS_BYTES = 11.5  # per entry of its factors, with its fronts
_SUPERLU_FILL = 30  # the entries of L, and of U, that it allocates for each of the matrix
_QAMD = 6
_PIVOT = 1e-6  # of its column's largest entry; a smaller diagonal entry is swapped away
_BACKWARD_ERROR = 1e-12

type Terms = Sequence[tuple[complex, Operator]]

# Velocities, by dimension. Beyond these, MUMPS's dense kernels outweigh its more than doubled size.
MOST_FOR_SUPERLU = {2: 1_000_000, 3: 5_000}
_MOST_FOR_ROW_LU = 1_500_000  # entries of a real matrix; beyond, its slower factorising outweighs


class PetscFactors:
    """MUMPS, or what the options ask for. Refactorising keeps the analysis. Collective.

    PETSc is real, so F in two `parts`, real and imaginary, is solved in its real-equivalent form.
    """

    def __init__(self, constraints: Constraints, prefix: str) -> None:
        self._constraints, self._prefix = constraints, prefix
        self._matrix, self._ksp, self._parts = PETSc.Mat(), PETSc.KSP(), 0

    @property
    def entries(self) -> int:
        return int(self._ksp.getPC().getFactorMatrix().getInfo()["nz_used"])

    def factorise(self, parts: Sequence[PETSc.Mat]) -> None:
        if len(parts) != self._parts:
            self.destroy()
            self._parts = len(parts)
        self._assemble(parts)
        is_limited = self._constraints.comm.allreduce(bool(memory.ulimits()), MPI.LOR)
        for attempt, spare in enumerate((_LEAST_SPARE,) * is_limited + _SPARE_MEMORY):
            if attempt or not self._ksp:
                self._ksp.destroy()
                self._create_ksp(spare)
            pc = self._ksp.getPC()
            pc.setUp()
            if not pc.getFailedReason():
                return
            is_mumps = pc.getFactorSolverType() == "mumps"
            code = pc.getFactorMatrix().getMumpsInfog(1) if is_mumps else pc.getFailedReason()
            if code not in _OUT_OF_WORKSPACE:
                break
        self.destroy()
        if code in _OUT_OF_MEMORY:
            raise OutOfMemoryError(f"memory ran out in MUMPS, with code {code}")
        raise SolverError(
            f"The sparse factorisation failed (code {code}): the matrix is singular, or nearly so. "
            "Check the boundary conditions and the mesh."
        )

    def _assemble(self, parts: Sequence[PETSc.Mat]) -> None:
        comm, b, bt = (
            self._constraints.comm,
            self._constraints.divergence,
            self._constraints.gradient,
        )
        zero = PETSc.Mat().createAIJ((b.getSizes()[0],) * 2, nnz=1, comm=comm)
        zero.assemble()
        zero.shift(0.0)
        blocks, made = [[parts[0], bt], [b, zero]], [zero]
        if len(parts) == 2:
            # Stored zeros give an unknown's two parts the same neighbours. Without them the
            # pressures have half the velocities' degree, and are ordered first, at a great cost.
            real, imag = parts
            made += [plus := real.duplicate(), b0 := b.duplicate(), bt0 := bt.duplicate()]
            plus.axpy(1, imag, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
            made.append(minus := plus.copy())
            minus.scale(-1)
            blocks = [
                [real, bt, minus, bt0],
                [b, zero, b0, zero],
                [plus, bt0, real, bt],
                [b0, zero, b, zero],
            ]
        nest = PETSc.Mat().createNest(blocks, comm=comm)
        with destroying(nest, *made):
            fresh = nest.convert("aij", PETSc.Mat())
        if self._matrix:
            with destroying(fresh):
                fresh.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        else:
            self._matrix = fresh

    def _create_ksp(self, spare_memory: int) -> None:
        self._ksp = PETSc.KSP().create(self._constraints.comm)
        self._ksp.setOptionsPrefix(self._prefix)
        self._ksp.setOperators(self._matrix)
        self._ksp.setType("preonly")
        pc = self._ksp.getPC()
        pc.setType("lu")
        pc.setFactorSolverType("mumps")
        self._ksp.setFromOptions()
        if pc.getFactorSolverType() == "mumps":
            # PETSc reads the user's MUMPS options later, so those win.
            pc.setFactorSetUpSolverType()
            factor = pc.getFactorMatrix()
            factor.setMumpsIcntl(14, spare_memory)
            if self._constraints.dimension == 2:
                # As little fill as nested dissection here, for a tenth of the analysis time.
                factor.setMumpsIcntl(7, _QAMD)

    def solve(self, sides: Array, transpose: bool) -> Array:
        if self._parts == 1:
            return by_parts(lambda part: self._solve_real(part, transpose), sides)
        sign = -1 if transpose else 1  # The real form's transpose is the conjugate one.
        parts = self._solve_real(np.hstack([sides.real, sign * sides.imag]), transpose)
        real, imag = np.hsplit(parts, 2)
        return real + sign * 1j * imag

    def _solve_real(self, sides: Array, transpose: bool) -> Array:
        sides = np.ascontiguousarray(sides)
        solutions = np.zeros_like(sides)
        solve = self._ksp.matSolveTranspose if transpose else self._ksp.matSolve
        for start in range(0, len(sides), BLOCK):
            views = [self._columns(block[start : start + BLOCK]) for block in (sides, solutions)]
            with destroying(*views):
                solve(*views)
        return solutions

    def _columns(self, block: Array) -> PETSc.Mat:
        shape = (self._matrix.getSizes()[0], (PETSc.DECIDE, len(block)))
        return PETSc.Mat().createDense(shape, array=block.ravel(), comm=self._constraints.comm)

    def destroy(self) -> None:
        self._ksp.destroy()
        self._matrix.destroy()


@contextmanager
def _leaving_room(request: float) -> Iterator[None]:
    """Under a ulimit, keep SuperLU from taking all the address space that is left.

    It asks for `request` bytes, several times what it will fill, and halves that until it gets
    them. So hold back enough for it to end at no more than two thirds of what is left.
    """
    left, granted = min(memory.address_space_left().values(), default=np.inf), request
    while granted > max(2 / 3 * left, 1):
        granted /= 2
    if granted == request or (held := int(left - 1.9 * granted)) <= 0:
        yield
        return
    with mmap.mmap(-1, held, flags=mmap.MAP_PRIVATE):
        yield


class _RowLU:
    """PETSc's own LU of a real matrix, in the given order and with no pivoting. Local.

    It stores the factors by rows, and solves about twice as fast as SuperLU, whose methods it has.
    """

    def __init__(self, rows: sparse.csr_array) -> None:
        matrix = from_rows(MPI.COMM_SELF, rows, rows.shape[1])
        self._pc = PETSc.PC().create(MPI.COMM_SELF)
        self._pc.setOperators(matrix)
        self._pc.setType("lu")
        self._pc.setFactorSolverType("petsc")
        self._pc.setFactorOrdering("natural")
        self._pc.setUp()
        if self._pc.getFailedReason():
            raise ArithmeticError("a pivot is zero")
        self._side, self._solution = matrix.createVecs()
        self.nnz = self._pc.getFactorMatrix().getInfo()["nz_used"]

    def solve(self, columns: Array, trans: str = "N") -> Array:
        apply = self._pc.applyTranspose if trans == "T" else self._pc.apply
        solutions = np.empty_like(sides := np.atleast_2d(columns.T))
        for side, solution in zip(sides, solutions, strict=True):
            self._side.array_w[:] = side
            apply(self._side, self._solution)
            solution[:] = self._solution.array_r
        return solutions.T.reshape(columns.shape)


class SuperFactors:
    """SciPy's SuperLU, real or complex, on one rank. It hardly pivots, so it checks itself.

    A small real matrix is first given to `_RowLU`, under the same check.
    Raises ArithmeticError if MUMPS should take over.
    """

    def __init__(self, constraints: Constraints, parts: Sequence[PETSc.Mat], analysis: Analysis):
        b, bt, real, *imag = map(local_rows, (constraints.divergence, constraints.gradient, *parts))
        self._is_complex = bool(imag)
        self._order = order = analysis.order(real, b, constraints.integrals)
        zero = 0 * sparse.eye_array(b.shape[0], format="csr")  # PETSc wants a stored diagonal.
        rows = [[real + 1j * imag[0] if imag else real, bt], [b, zero]]
        matrix = sparse.block_array(rows, format="csr")[order].tocsc()[:, order]
        del b, bt, real, imag, rows
        if not self._is_complex and matrix.nnz <= _MOST_FOR_ROW_LU:
            with suppress(ArithmeticError, PETSc.Error):
                if self._adopt(_RowLU(matrix.tocsr()), matrix):
                    return
        if _SUPERLU_FILL * matrix.nnz >= 2**31:
            raise ArithmeticError("SuperLU counts its entries in 32 bits")
        settings = {"relax": 1, "panel_size": 8, "options": {"SymmetricMode": True}}
        try:
            with _leaving_room(2 * _SUPERLU_FILL * matrix.nnz * (matrix.dtype.itemsize + 4)):
                lu = splu(matrix, "NATURAL", _PIVOT, **settings)
        except (RuntimeError, MemoryError, SystemError) as error:
            raise ArithmeticError(error) from None
        if not self._adopt(lu, matrix):
            del lu
            # A limit that the run has already passed is not enforced.
            if 0 < memory.spare() < 4**self._is_complex * MUMPS_BYTES * self.entries:
                raise OutOfMemoryError("SuperLU's factors are not accurate, and MUMPS's too large")
            raise ArithmeticError("the factors are not accurate")

    def _adopt(self, lu: SuperLU | _RowLU, matrix: sparse.csc_array) -> bool:
        """Use these factors if a trial solve has a small backward error, row by row."""
        self.entries = int(lu.nnz)
        side = matrix @ np.random.default_rng(0).standard_normal(matrix.shape[0])
        solution = lu.solve(side)
        errors = np.abs(matrix @ solution - side) / (abs(matrix) @ np.abs(solution))
        if is_accurate := bool(np.sqrt(np.mean(errors**2)) < _BACKWARD_ERROR):
            self._lu = lu
        return is_accurate

    def solve(self, sides: Array, transpose: bool) -> Array:
        if np.iscomplexobj(sides) and not self._is_complex:
            return by_parts(lambda part: self.solve(part, transpose), sides)
        solutions = np.empty_like(sides)
        for start in range(0, len(sides), BLOCK):
            block = sides[start : start + BLOCK].take(self._order, axis=1)
            solved = self._lu.solve(block.T, "T" if transpose else "N")
            solutions[start : start + BLOCK, self._order] = solved.T
        return solutions


class SaddleSolver:
    """One LU factorisation at a time. Refactorising keeps the sparsity analysis. Collective."""

    def __init__(
        self,
        constraints: Constraints,
        prefix: str,
        analysis: Analysis | None = None,
        *,
        many_solves: bool = False,
    ) -> None:
        """For `many_solves`, one at a time, SuperLU beats MUMPS on a real matrix too."""
        self._many_solves = many_solves
        self.constraints = constraints
        self._extend = constraints.velocity.T
        self.is_complex = False
        self.balance = 1.0  # the matrix holds balance·F
        self.factorisations = 0
        self.solves = 0
        self._prefix, self._analysis = prefix, analysis or Analysis()
        self._petsc = PetscFactors(constraints, prefix)
        self.factors: PetscFactors | SuperFactors = self._petsc

    def factorise(self, terms: Terms) -> None:
        """For F = Σ weight · operator. The first operator's sparsity must hold the others'."""
        self.is_complex = any(complex(weight).imag for weight, _ in terms)
        self.factors = self._petsc
        parts = [self._sum([(complex(weight).real, operator) for weight, operator in terms])]
        if self.is_complex:
            parts.append(self._sum([(w.imag, operator) for w, operator in terms if w.imag]))
        with destroying(*parts):
            # Pivoting compares F with B, so their ratio must not depend on units or on Δt.
            size = sum(part.norm() for part in parts) or 1
            self.balance = 10 * self.constraints.divergence.norm() / size
            for part in parts:
                part.scale(self.balance)
            if (self.is_complex or self._many_solves) and self._suits_superlu():
                self._petsc.destroy()
                with suppress(ArithmeticError):
                    self.factors = SuperFactors(self.constraints, parts, self._analysis)
            if self.factors is self._petsc:
                self._petsc.factorise(parts)
        self.factorisations += 1

    def _suits_superlu(self) -> bool:
        """Options with this solver's prefix are meant for PETSc, so they choose it."""
        constraints = self.constraints
        return (
            constraints.comm.size == 1
            and constraints.velocity.shape[0] <= MOST_FOR_SUPERLU[constraints.dimension]
            and not PETSc.Options(self._prefix).getAll()
        )

    def _sum(self, terms: Sequence[tuple[float, Operator]]) -> PETSc.Mat:
        (weight, first), *others = terms
        whole = first.expanded()
        with destroying(whole):
            whole.scale(weight)
            for weight, operator in others:
                term = operator.expanded()
                with destroying(term):
                    whole.axpy(weight, term, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
            return self.constraints.reduce(whole)

    def solve(self, forces: Array, *, transpose: bool = False) -> Array:
        """The divergence-free velocities for a force or a block of forces."""
        velocities = self._velocities(self._solve(forces, None, transpose))
        return velocities if forces.ndim == 2 else velocities[0]

    def solve_with_pressure(
        self, forces: Array, divergences: Array | None = None, *, transpose: bool = False
    ) -> tuple[Array, Array]:
        """(u, p) for one right-hand side or a block. The transpose is not conjugated."""
        solutions = self._solve(forces, divergences, transpose)
        extend, free = self.constraints.pressure.T, self.constraints.velocity.shape[0]
        u = self._velocities(solutions)
        p = np.array([extend @ solution[free:] for solution in solutions]) / self.balance
        return (u, p) if forces.ndim == 2 else (u[0], p[0])

    def _solve(self, forces: Array, divergences: Array | None, transpose: bool) -> Array:
        velocity, pressure = self.constraints.velocity, self.constraints.pressure
        free = velocity.shape[0]
        block = np.atleast_2d(forces)
        dtype = complex if self.is_complex else block.dtype
        sides = np.zeros((len(block), free + pressure.shape[0]), dtype=dtype)
        for side, force in zip(sides, block, strict=True):
            side[:free] = self.balance * (velocity @ force)
        if divergences is not None:
            sides[:, free:] = (pressure @ np.atleast_2d(divergences).T).T
        self.solves += -(-len(sides) // BLOCK)
        return self.factors.solve(sides, transpose)

    def _velocities(self, solutions: Array) -> Array:
        free = self.constraints.velocity.shape[0]
        return np.array([self._extend @ solution[:free] for solution in solutions])

    def destroy(self) -> None:
        self.factors = self._petsc
        self._petsc.destroy()
