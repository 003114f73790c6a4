"""The largest ratio μ of a disturbance's production of energy to its dissipation.

The pressure does no work, so dE/dt = −γᴴSγ, where S is the Hermitian part of F. Let D be the
matrix of the dissipative terms. No disturbance gains energy if

    μ = max γᴴ(D − S)γ / γᴴDγ,    over all γ with Bγ = 0,

is at most 1. Lanczos's method finds μ, with one real factorisation of D.

Weighting T² by t² more in the energy turns F into W F W⁻¹, where W multiplies T by t, and leaves D
as it is. The terms that couple u and T then give t G + B/t, which is smallest at t² = |B/G|.
"""

from dataclasses import dataclass, replace

import numpy as np
import ufl
from scipy.linalg import eigh_tridiagonal

from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.eigen.pencil import Pencil
from stabcol.families.family import Family
from stabcol.flow.compiler import assemble_matrix
from stabcol.flow.saddle import SaddleSolver
from stabcol.parallel.linalg import Operator, affordable_rows, destroying, total
from stabcol.physics.forms import Forms

FINE, ROUGH = 1e-3, 3e-2  # residuals; μ's error is their square over the gap, and never larger
_FEWEST_STEPS, _MOST_STEPS = 12, 250
_REGULAR = 1e-6  # times ν/length², added to D: a rigid motion may dissipate nothing
_WEIGHINGS = 6
_LONGEST_CHANGE = 10.0  # of t, in one step


@dataclass(frozen=True)
class Production:
    ratio: float  # μ
    scale: float  # t


def production(
    family: Family, velocity: Array, viscosity: float, scale: float = 1.0, *,
    reweigh: bool = False, tolerance: float = FINE,
) -> Production:  # fmt: skip
    """μ of one family at t = `scale`, or with `reweigh` at the best t found from it. Collective."""
    spaces = family.spaces
    is_scalar = np.arange(len(spaces.labels)) % spaces.components >= spaces.velocity_components
    with (
        family.pencil(velocity, viscosity, 1) as pencil,
        destroying(loss := _dissipation(family, viscosity)),
    ):
        shift = _REGULAR * viscosity / spaces.mesh.extent**2
        with destroying(solver := SaddleSolver(pencil.constraints, "eigen_")):
            solver.factorise([(1, loss), (shift, pencil.mass)])
            found = []
            for _ in range(_WEIGHINGS):
                weights = np.where(is_scalar, scale, 1)
                ratio, mode = _largest(pencil, loss, shift, solver, weights, tolerance)
                found.append(Production(ratio, scale))
                if not (reweigh and is_scalar.any()):
                    break
                heat, motion = mode * is_scalar, mode * ~is_scalar
                parts = np.vdot(heat, pencil.apply(motion)), np.vdot(motion, pencil.apply(heat))
                g, b = np.abs(total(pencil.comm, np.real(parts)) * [scale, 1 / scale])
                if (np.sqrt(g) - np.sqrt(b)) ** 2 <= 1e-6 * abs(ratio):  # That is all it can gain.
                    break
                change = np.sqrt(b / g) if g else np.inf
                scale *= float(np.clip(change, 1 / _LONGEST_CHANGE, _LONGEST_CHANGE))
    return min(found, key=lambda one: one.ratio)


def _dissipation(family: Family, viscosity: float) -> Operator:
    operators, k = family.operators, family.kind.wavenumber
    if not k:
        return operators.dissipation(viscosity)

    def build(forms: Forms) -> ufl.Form:
        own = replace(forms, terms=tuple(one for one in forms.terms if one.dissipative))
        return own.wave_jacobian(*operators.arguments(), operators.wavenumber, imaginary=False)

    operators.set_inputs(None, viscosity, k)
    return Operator(assemble_matrix(operators.compiled("D", build)))


def _largest(
    pencil: Pencil, loss: Operator, shift: float, solver: SaddleSolver, weights: Array,
    tolerance: float,
) -> tuple[float, Array]:  # fmt: skip
    """μ and its disturbance, of unit dissipation. `solver` holds D + shift·Q."""

    def metric(vector: Array) -> Array:
        return loss(vector) + shift * pencil.mass(vector)

    def gain(vector: Array) -> Array:
        forward = weights * pencil.apply(vector / weights)
        backward = pencil.apply((weights * vector).conj(), transpose=True).conj() / weights
        return loss(vector) - (forward + backward) / 2

    comm = pencil.comm
    vector = solver.solve(pencil.mass(pencil.random(1, 0)[0])) * (1 if pencil.is_real else 1 + 0j)
    basis = np.empty((affordable_rows(comm, vector, _MOST_STEPS), len(vector)), vector.dtype)
    diagonal: list[float] = []
    beside: list[float] = []
    length = np.sqrt(total(comm, np.vdot(vector, metric(vector)).real))
    for step in range(len(basis)):
        basis[step], known = vector / length, basis[: step + 1]
        vector = solver.solve(force := gain(basis[step]))
        diagonal.append(total(comm, np.vdot(basis[step], force).real))
        vector -= diagonal[-1] * basis[step] + (length * basis[step - 1] if step else 0)
        image = metric(vector)
        vector -= total(comm, known @ image.conj()).conj() @ known
        square = total(comm, np.vdot(vector, image).real)
        length = np.sqrt(max(square, 0))
        top = {"select": "i", "select_range": (step, step)}
        (ratio,), axis = comm.bcast(eigh_tridiagonal(diagonal, beside, **top))
        is_settled = length * abs(axis[-1, 0]) < tolerance * max(ratio, 0.1)
        if length < 1e-9 * max(ratio, 1) or (is_settled and step >= _FEWEST_STEPS):
            return float(ratio), axis[:, 0] @ known
        beside.append(length)
    raise SolverError(f"Lanczos's method did not converge in {len(basis)} steps")
