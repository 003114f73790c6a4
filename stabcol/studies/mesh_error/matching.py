"""What becomes of the first mesh's eigenpairs of  F γ + Bᵀq = −λ Q γ  on a neighbouring mesh.

`matching` continues the first one. A slow, steady mode is found with the steady solve's own
factors, by residual inverse iteration. Any other takes a factorisation at the old eigenvalue, and
Arnoldi's method from the old mode.

A *rival* is another eigenvalue, which may be unstable within its own error. `threatens` screens
the listed ones with a single solve, and knows nothing of the rest; a verdict that rests on it says
so. `rival` searches the whole right half-plane of the split mesh.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.eigen.pencil import Pencil
from stabcol.flow.saddle import SaddleSolver
from stabcol.parallel.linalg import destroying, inner, norms, total
from stabcol.records.doubt import RATIO

_MODE_STEP, _ADJOINT_STEP = 1e-6, 1e-4  # the eigenvalue's error goes with their product
_CONTRACTION = 0.25  # if steps shrink more slowly, new factors are cheaper
_WELL_CONDITIONED = 100
_RESIDUAL = 1e-9  # of Arnoldi's method, relative
_STEPS = 60
_OFFSET = 1e-5  # times the rate: keeps the factors regular where the mesh is exact
_SAME_MODE = 0.5  # a triple eigenvalue that splits may leave no cosine above 0.58

_SAFETY = 5  # how much further than its mode's change suggests an eigenvalue may move
_ALIKE = 0.7  # a cosine
_SAME = 1e-6  # times the rate
_STRETCH = 2 / (1 - RATIO)  # the doubt, over an eigenvalue's move between the meshes

# So many rightmost values and their modes; they need not be ranked left of the real part given.
type Search = Callable[[Pencil, int, float], tuple[Array, Array]]


class NoMatchError(SolverError):
    pass


@dataclass(frozen=True)
class Match:
    value: complex
    mode: Array  # of unit norm
    adjoint: Array  # with adjointᵀ Q mode = 1
    likeness: float  # the cosine of the angle to the mode that it continues
    solver: SaddleSolver
    shift: complex  # the solver's


@contextmanager
def matching(
    pencil: Pencil, value: complex, mode: Array, steady: SaddleSolver | None
) -> Iterator[Match]:
    """The eigenpair whose mode is most like `mode`, near `value`; else NoMatchError. Collective.

    `steady` holds the factors of nearly this F. Factors made here last as long as the block.
    """
    is_real = pencil.is_real and not value.imag
    like = mode.real if is_real else mode
    found = _with_old_factors(pencil, steady, like) if steady and is_real else None
    with ExitStack() as stack:
        guess = value
        for _ in range(2):
            if not found:
                stack.close()
                shift = guess + _OFFSET * pencil.rate
                stack.enter_context(destroying(solver := pencil.factorised(shift)))
                found, guess = _with_own_factors(pencil, solver, shift, like)
        if not found or not found.likeness > _SAME_MODE:
            raise NoMatchError(f"no eigenvalue there has a mode like that of λ = {value:.4g}")
        yield found


def cosines(pencil: Pencil, modes: Array, others: Array) -> Array:
    """|γᴴQη| / (‖γ‖ ‖η‖) for each γ of `modes` and η of `others`."""
    sizes = [_norms(pencil, block) for block in (modes, others)]
    return np.abs(inner(pencil.comm, modes.conj(), pencil.mass(others))) / np.outer(*sizes)


def _norms(pencil: Pencil, block: Array) -> Array:
    return np.sqrt(total(pencil.comm, np.vecdot(block, pencil.mass(block)).real))


def _with_old_factors(pencil: Pencil, solver: SaddleSolver, like: Array) -> Match | None:
    def iterate(start: Array, tolerance: float, *, transpose: bool) -> Array | None:
        vector, lengths = solver.solve(pencil.mass(start), transpose=transpose), [np.inf, np.inf]
        while lengths[-1] <= _CONTRACTION * lengths[-2]:
            vector = vector / _norms(pencil, vector)
            image, inertia = pencil.apply(vector, transpose=transpose), pencil.mass(vector)
            sides = np.array([image - total(pencil.comm, vector @ image) * inertia, inertia])
            steps = solver.solve(sides, transpose=transpose)
            # Olsen's step, which has no part along the vector.
            parts = inner(pencil.comm, inertia, steps)
            vector = vector - (step := steps[0] - parts[0] / parts[1] * steps[1])
            lengths.append(float(_norms(pencil, step)))
            if lengths[-1] < tolerance:
                return vector / _norms(pencil, vector)
        return None

    mode = iterate(like, _MODE_STEP, transpose=False)
    if mode is None or (adjoint := iterate(mode, _ADJOINT_STEP, transpose=True)) is None:
        return None
    adjoint = adjoint / total(pencil.comm, adjoint @ pencil.mass(mode))
    likeness = float(cosines(pencil, like[None], mode[None])[0, 0])
    if likeness < 0.9 or not _norms(pencil, adjoint) < _WELL_CONDITIONED:
        return None
    value = -complex(total(pencil.comm, adjoint @ pencil.apply(mode)))
    return Match(value, mode, adjoint, likeness, solver, 0)


def _with_own_factors(
    pencil: Pencil, solver: SaddleSolver, shift: complex, like: Array
) -> tuple[Match | None, complex]:
    """The match if it converges, and the best eigenvalue so far."""
    inverse, mode, converged = _arnoldi(pencil, solver, like, lambda _, alike: -alike)
    value = shift - 1 / inverse
    if not converged:
        return None, value
    _, adjoint, converged = _arnoldi(
        pencil, solver, mode.conj(), lambda values, _: np.abs(values - inverse), transpose=True
    )
    if not converged:
        return None, value
    adjoint = adjoint / total(pencil.comm, adjoint @ pencil.mass(mode))
    if pencil.is_real and value.imag < 0:  # Two real eigenvalues have become a pair.
        value, mode, adjoint = value.conjugate(), mode.conj(), adjoint.conj()
    likeness = float(cosines(pencil, like[None], mode[None])[0, 0])
    return Match(value, mode, adjoint, likeness, solver, shift), value


def _arnoldi(
    pencil: Pencil,
    solver: SaddleSolver,
    start: Array,
    cost: Callable[[Array, Array], Array],
    *,
    transpose: bool = False,
) -> tuple[complex, Array, bool]:
    """The Ritz pair of (F + sQ)⁻¹Q of least `cost`, by its value and its likeness to the start."""
    comm, target = pencil.comm, pencil.mass(start)
    step = solver.solve(target, transpose=transpose)  # Unlike the start, it is divergence-free.
    basis = np.empty((_STEPS + 1, len(step)), step.dtype)
    hessenberg, overlaps = np.zeros((_STEPS + 1, _STEPS), step.dtype), []
    basis[0] = step / _norms(pencil, step)
    for n in range(1, _STEPS + 1):
        overlaps.append(total(comm, np.vdot(target, basis[n - 1])))
        step = solver.solve(pencil.mass(basis[n - 1]), transpose=transpose)
        for _ in range(2):
            parts = total(comm, basis[:n] @ pencil.mass(step).conj()).conj()
            hessenberg[:n, n - 1] += parts
            step = step - parts @ basis[:n]
        hessenberg[n, n - 1] = length = _norms(pencil, step)
        values, vectors = comm.bcast(np.linalg.eig(np.nan_to_num(hessenberg[:n, :n])))
        best = cost(values, np.abs(overlaps @ vectors)).argmin()
        value, weights = complex(values[best]), vectors[:, best]
        if converged := bool(abs(length * weights[-1]) < _RESIDUAL * abs(value)):
            break
        basis[n] = step / length
    return value, (weights if weights.imag.any() else weights.real) @ basis[:n], converged


@dataclass(frozen=True)
class Listed:
    """The first mesh's eigenpairs in one family, carried to the split mesh."""

    values: Array
    modes: Array


def threatens(
    pencil: Pencil, solver: SaddleSolver, shift: complex, listed: Listed, first: Match | None
) -> bool:
    """Whether a listed eigenvalue besides `first` might reach the axis on this mesh. Collective.

    With the factors at the shift s, a pair (λ, γ) is off by δ = ‖(s − λ)(F + sQ)⁻¹Qγ − γ‖ / ‖γ‖,
    and λ is taken to move by a few times δ max(|s − λ|, |Re λ|) at most.
    """
    values, modes = listed.values[bool(first) :], listed.modes[bool(first) :]
    if not len(values):
        return False
    # An eigenpair of the split mesh would come back unchanged.
    changes = (shift - values)[:, None] * solver.solve(pencil.mass(modes)) - modes
    if first:  # The factors are all but singular along its mode.
        changes -= inner(pencil.comm, changes, pencil.mass(first.mode.conj())[None]) * first.mode
    sizes = [norms(pencil.comm, block * pencil.weights) for block in (changes, modes)]
    reach = np.maximum(np.abs(shift - values), np.abs(values.real)) * sizes[0] / sizes[1]
    return not (values.real + _SAFETY * reach < 0).all()


def rival(pencil: Pencil, search: Search, listed: Listed, first: Match | None) -> complex | None:
    """An eigenvalue of this mesh that is unstable, or is rising fast enough to be. Collective.

    `first` does not count. Its factors are destroyed, since the search needs their memory.
    """
    if first:
        first.solver.destroy()
    floor = min(listed.values[-1].real, 0) * (1 - 1 / _STRETCH)
    values, modes = search(pencil, 1 + bool(first), floor)
    likeness = cosines(pencil, modes, listed.modes)
    for value, alike in zip(values, likeness, strict=True):
        if first and abs(value - first.value) < _SAME * pencil.rate:
            continue
        # A mode that was not listed came from behind the last that was.
        origin = listed.values[alike.argmax() if alike.max() > _ALIKE else -1].real
        if value.real > origin and origin + _STRETCH * (value.real - origin) >= 0:
            return complex(value)
    return None
