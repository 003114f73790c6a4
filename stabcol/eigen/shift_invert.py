"""The eigenvalues nearest to a shift, by SLEPc's Krylov–Schur method on the inverted pencil.

For a complex shift s the operator is the imaginary part of the inverse (Parlett and Saad, 1987).
It is real, and its largest eigenvalues belong to the λ with the least |λ − s| |λ − s̄|. A complex
pencil's inverse acts on real and imaginary parts side by side, so each eigenvalue counts twice.

This serves where a restarted method will do, and as a reference that shares no iteration with the
search or with the series for perturbed eigenvalues.
"""

from types import SimpleNamespace

import numpy as np
import scipy
from petsc4py import PETSc
from slepc4py import SLEPc

from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.eigen.clusters import ROUNDING, Branches
from stabcol.eigen.pencil import Pencil
from stabcol.flow.saddle import SaddleSolver
from stabcol.parallel.linalg import destroying, inner, norms, orthonormal

_SAME_MODE = 0.99  # cosine of the angle to the unperturbed modes
_MORE_CANDIDATES = 8
_RESIDUAL = 1e-6


def nearest(
    pencil: Pencil, solver: SaddleSolver, shift: complex, count: int, start: Array
) -> tuple[Array, Array]:
    """At least `count` eigenpairs, conjugates included, near the solver's `shift`. Collective."""
    weights, parts = pencil.weights, 1 if pencil.is_real else 2

    def velocity(vector: PETSc.Vec) -> Array:
        return vector.array_r.view(float if pencil.is_real else complex) / weights

    def invert(_: PETSc.Mat, source: PETSc.Vec, target: PETSc.Vec) -> None:
        solved = solver.solve(pencil.mass(velocity(source)))
        solved = solved.imag if solver.is_complex and pencil.is_real else solved
        target.array_w[:] = (pencil.rate * weights * solved).view(float)

    sizes = ((parts * len(weights), parts * pencil.size),) * 2
    operator = PETSc.Mat().createPython(sizes, SimpleNamespace(mult=invert), comm=pencil.comm)
    operator.setUp()
    vector = operator.createVecRight()
    vector.array_w[:] = (weights * (start if pencil.is_real else start + 0j)).view(float)
    eps = SLEPc.EPS().create(pencil.comm)
    with destroying(eps, vector, operator):
        eps.setOptionsPrefix("nearest_")
        eps.setOperators(operator)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        count = parts * min(count, pencil.constraints.solenoidal_dimension)
        eps.setDimensions(count)
        eps.setTolerances(1e-12, 300)
        eps.setInitialSpace(vector)
        eps.setFromOptions()
        eps.solve()
        if eps.getConverged() < count:
            raise SolverError(
                f"SLEPc converged {eps.getConverged() // parts} of {count // parts} eigenvalues. "
                "Ask for fewer, or raise nearest_eps_max_it or nearest_eps_ncv under 'petsc'."
            )
        columns = eps.getInvariantSubspace()
        with destroying(*columns):
            basis = np.array([velocity(column) for column in columns])
    if not pencil.is_real:
        basis = orthonormal(pencil.comm, basis)
    elif solver.is_complex:
        # A pair whose image is real looks double, and SLEPc then returns half of its plane.
        basis = orthonormal(pencil.comm, basis)
        images = solver.solve(pencil.mass(basis)).real
        basis = np.vstack([basis, orthonormal(pencil.comm, images, against=basis)])
    return pencil.eigenpairs(solver, shift, basis)


def smallest(pencil: Pencil, count: int) -> tuple[Array, Array]:
    """The `count` eigenvalues of least modulus, conjugates included, with residuals. Collective."""
    # Zero itself may be an eigenvalue, so shift a little and ask for a few more.
    shift = 0.01 * pencil.rate
    solver = pencil.factorised(shift)
    with destroying(solver):
        values, modes = nearest(
            pencil, solver, shift, count + 4 + count // 10, pencil.random(1, 0)[0]
        )
        order = np.argsort(np.abs(values), kind="stable")[:count]
        return values[order], pencil.residuals(solver, values[order], modes[order])[0]


def direct_solve(perturbed: Pencil, branches: Branches) -> tuple[Array, float]:
    """The cluster's Λ, and an estimate of its eigenvalues' error. Collective."""
    comm = perturbed.comm
    values, modes, residual = continued(perturbed, branches.values, branches.right)
    mixing = inner(comm, branches.left, perturbed.mass(modes))
    matrix = mixing * values @ np.linalg.inv(mixing)
    condition = norms(comm, branches.left * perturbed.weights).max()
    scale = np.abs(values).max() + perturbed.rate
    error = float(condition * residual * scale + ROUNDING * perturbed.rate)
    return matrix, error


def continued(
    pencil: Pencil, guesses: Array, like: Array, *, same_mode: float = _SAME_MODE
) -> tuple[Array, Array, float]:
    """The eigenpairs near `guesses` whose modes are most `like` these, and their residual."""
    above = pencil.is_real and (guesses.imag > 0).all()
    centre = guesses.mean().real if pencil.is_real and not above else guesses.mean()
    shift = centre + 1e-3 * pencil.rate
    solver = pencil.factorised(shift)
    with destroying(solver):
        start = like.sum(axis=0)
        start = start.real + start.imag if pencil.is_real else start
        for extra in (0, _MORE_CANDIDATES):
            count = (len(like) + extra) * (2 if above else 1)
            values, modes = nearest(pencil, solver, shift, count, start)
            chosen, likeness = _match(pencil, like, modes)
            if likeness > same_mode:
                break
        values, modes = values[chosen], modes[chosen]
        residual = pencil.residuals(solver, values, modes)[0].max()
    if not residual < _RESIDUAL:
        raise SolverError(
            f"SLEPc left a residual of {residual:.1e} near λ = {values[0]:.4g}. Lower sigma, or "
            "refine the mesh."
        )
    return values, modes, float(residual)


def _match(pencil: Pencil, like: Array, modes: Array) -> tuple[Array, float]:
    """The modes that continue the branches, and the least cosine between one and their span."""
    mass_right = pencil.mass(like).conj()
    cosines = inner(pencil.comm, mass_right, modes)
    chosen = np.abs(cosines).argmax(axis=1)
    if len(set(chosen)) < len(chosen):  # Only then is scipy.optimize loaded, which is slow.
        _, chosen = scipy.optimize.linear_sum_assignment(np.abs(cosines) ** 2, maximize=True)
    gram = inner(pencil.comm, mass_right, like)
    in_span = np.vecdot(cosines.T, np.linalg.solve(gram, cosines).T).real
    return chosen, float(np.sqrt(in_span[chosen].min()))
