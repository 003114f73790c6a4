"""Linear systems with the steady Jacobian, by flexible GMRES (PETSc's).

The preconditioner is the factorisation of an earlier Jacobian, which a `FactorCache` carries from
one solve to the next. A *state* is one array of the free velocities and then the free pressures.
"""

from dataclasses import dataclass
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from stabcol.core.arrays import Array
from stabcol.flow.model import Flow
from stabcol.flow.operators import Weights
from stabcol.flow.saddle import SaddleSolver
from stabcol.parallel.linalg import Operator, destroying, total

_FRESH_STEPS = 4  # with the Jacobian's own factors GMRES only mends rounding
_PRICE_IN_2D = 10  # solves
_DRIFT_IN_2D = 0.05  # after a larger change in u/ν, new factors are cheaper than GMRES


def factorisation_price(flow: Flow) -> float:
    """What a factorisation costs, in solves with it. A clock would make runs unrepeatable.

    There is one policy for old factors: renew them once the solves that they cost beyond what new
    ones would exceed this. Newton's method, the chord method and the time stepper all follow it.
    """
    unknowns = sum(flow.constraints.divergence.getSize())
    return _PRICE_IN_2D + (0 if flow.spaces.dimension == 2 else unknowns ** (2 / 3) / 20)


class FactorCache:
    """A factorised Jacobian that serves many steady solves. Collective; the caller destroys it.

    The flows may differ in viscosity, in boundary data and in where the mesh's nodes lie. Factors
    that no longer help, or that belong to another mesh, are replaced.
    """

    def __init__(self) -> None:
        self.solver: SaddleSolver | None = None
        self.count = 0  # factorisations so far
        self.steps_per_digit = 0.0  # of GMRES, when they were last used
        self.wind = np.zeros(0)  # u/ν, where they were made
        self._layout = np.zeros(0)
        self._other_sparsity = False

    def adopt(self, flow: Flow) -> None:
        """Serve this flow from now on, so that the last one may be destroyed."""
        constraints = flow.constraints
        sizes = constraints.velocity.shape[0], constraints.pressure.shape[0]
        layout = np.r_[sizes, flow.spaces.labels]
        if not flow.comm.allreduce(np.array_equal(layout, self._layout), MPI.LAND):
            self.destroy()
        elif self.solver and self.solver.constraints is not constraints:
            self.solver.constraints, self._other_sparsity = constraints, True
        self._layout = layout

    def renew(self, flow: Flow, matrix: Operator, wind: Array) -> None:
        """Factorise this velocity block, which belongs to the flow u/ν = `wind`."""
        if self._other_sparsity:
            self.destroy()
        solver, self.solver = self.solver or SaddleSolver(flow.constraints, "steady_"), None
        solver.factorise([(1, matrix)])
        self.wind, self._other_sparsity = wind, matrix.copies > 1
        self.solver, self.count, self.steps_per_digit = solver, self.count + 1, 0.0

    def destroy(self) -> None:
        if self.solver:
            self.solver.destroy()
        self.solver, self._other_sparsity = None, False


@dataclass(frozen=True)
class Border:
    """Steps keep `gauge`·state fixed, and may leave a multiple of `force` in the equations."""

    gauge: Array
    force: Array  # of unit length


class Linearised:
    """The Jacobian at one velocity, on states. Collective."""

    def __init__(self, flow: Flow, viscosity: float, factors: FactorCache) -> None:
        self.flow, self.viscosity, self.factors = flow, viscosity, factors
        self.transposed = False  # whether `apply` and `solve` are for the transpose
        self.border: Border | None = None
        self.free = flow.constraints.velocity.shape[0]
        factors.adopt(flow)
        self._jacobian: Operator | None = None
        self._wind, self._term_weights = 0 * flow.boundary_velocity, (1.0, 1.0)
        self._is_flat = flow.spaces.mesh.dimension == 2
        self._is_fresh = False
        self._response: Array | None = None  # to the border's force
        size = self.free + flow.constraints.pressure.shape[0]
        self._weights = np.ones(size)
        self._price = factorisation_price(flow)

        self._side = PETSc.Vec().createMPI((size, PETSc.DECIDE), comm=flow.comm)
        self._step = self._side.duplicate()
        context, sizes = SimpleNamespace(mult=self._multiply), (self._side.getSizes(),) * 2
        self._matrix = PETSc.Mat().createPython(sizes, context, comm=flow.comm)
        self._matrix.setUp()
        self._ksp = ksp = PETSc.KSP().create(flow.comm)
        ksp.setOptionsPrefix("newton_krylov_")
        ksp.setOperators(self._matrix)
        ksp.setType("fgmres")
        ksp.setGMRESRestart(60)
        ksp.setConvergenceTest(self._test)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(SimpleNamespace(apply=self._precondition))
        ksp.setFromOptions()

    def pack(self, velocity: Array, pressure: Array) -> Array:
        constraints = self.flow.constraints
        return np.r_[constraints.velocity @ velocity, constraints.pressure @ pressure]

    def unpack(self, state: Array) -> tuple[Array, Array]:
        constraints, free = self.flow.constraints, self.free
        return constraints.velocity.T @ state[:free], constraints.pressure.T @ state[free:]

    def move_to(self, velocity: Array, weights: Weights = (1, 1)) -> None:
        """Linearise about this velocity, with a `Stage`'s weights."""
        flow, wind = self.flow, weights[1] * velocity
        drift = flow.top_speed(wind - self.viscosity * self._wind)
        is_same = weights == self._term_weights and drift <= 1e-14 * flow.top_speed(wind)
        if self._jacobian and is_same:
            return
        viscosity = self.viscosity / weights[0]
        self._jacobian = flow.operators.jacobian(velocity, viscosity, self._jacobian, weights)
        self._wind, self._term_weights, self._is_fresh = wind / self.viscosity, weights, False
        self._weights[self.free :] = self.speed(wind)

    def speed(self, velocity: Array) -> float:
        """Times this, a divergence has the units of a force."""
        return self.flow.top_speed(velocity) + self.viscosity / self.flow.spaces.mesh.width

    def factorise(self) -> None:
        assert self._jacobian
        self.factors.renew(self.flow, self._jacobian, self._wind)
        self._is_fresh, self._response = True, None

    def factorise_stokes(self) -> None:
        flow = self.flow
        if self._is_flat:  # The Jacobian's sparsity, whose analysis will be used again.
            self.move_to(0 * flow.boundary_velocity, (1, 0))
            self.factorise()
        else:
            with destroying(stokes := flow.operators.linear(self.viscosity)):
                self.factors.renew(flow, stokes, 0 * flow.boundary_velocity)

    def apply(self, state: Array) -> Array:
        assert self._jacobian
        u, p = self.unpack(state)
        momentum = self._jacobian(u, transpose=self.transposed) + self.flow.gradient(p)
        return self.pack(momentum, self.flow.divergence(u))

    def roughly(self, side: Array, *, transpose: bool = False) -> Array:
        """One solve with the factors at hand, whatever their age."""
        if not self.factors.solver:
            self.factorise()
        assert self.factors.solver
        solve = self.factors.solver.solve_with_pressure
        return self.pack(*solve(*self.unpack(side), transpose=transpose))

    def solve(self, side: Array, reduction: float, digits_to_come: float = 0) -> Array:
        """Reduce the residual by this factor. Later solves will want `digits_to_come` more."""
        factors = self.factors
        if not self._is_fresh and self._is_stale(digits_to_come - np.log10(reduction)):
            self.factorise()
        self._side.array_w[:] = self._weights * self.unforced(side)
        self._ksp.setTolerances(rtol=reduction)
        self._ksp.solve(self._side, self._step)
        if not self._is_fresh:
            if self._ksp.getConvergedReason() < 0:
                self.factorise()
                return self.solve(side, reduction)
            left = self._ksp.getResidualNorm() / (self._side.norm() or 1)
            factors.steps_per_digit = self._ksp.getIterationNumber() / -np.log10(max(left, 1e-16))
        return self._step.array_r.copy()

    def _is_stale(self, digits: float) -> bool:
        factors, speed = self.factors, self.flow.top_speed
        if not factors.solver or (factors.steps_per_digit - 0.5) * digits > self._price:
            return True
        return self._is_flat and speed(self._wind - factors.wind) > _DRIFT_IN_2D * speed(self._wind)

    def _test(self, ksp: PETSc.KSP, step: int, norm: float) -> int:
        reasons, reduction = PETSc.KSP.ConvergedReason, ksp.getTolerances()[0]
        left = norm / (self._side.norm() or 1)
        if left <= reduction:
            return reasons.CONVERGED_RTOL
        most = _FRESH_STEPS if self._is_fresh else 1.5 * self._price
        # Give up as soon as the pace so far shows that new factors are cheaper.
        hopeless = step >= most / 3 and not left < reduction ** (step / most)
        return reasons.DIVERGED_MAX_IT if hopeless else reasons.ITERATING

    def dot(self, left: Array, right: Array) -> float:
        return float(total(self.flow.comm, left @ right))

    def unforced(self, side: Array) -> Array:
        """Less its share of the border's force."""
        border = self.border
        return side - self.dot(border.force, side) * border.force if border else side

    def _multiply(self, _: PETSc.Mat, source: PETSc.Vec, target: PETSc.Vec) -> None:
        target.array_w[:] = self._weights * self.unforced(self.apply(source.array_r))

    def _precondition(self, _: PETSc.PC, source: PETSc.Vec, target: PETSc.Vec) -> None:
        step = self.roughly(source.array_r / self._weights, transpose=self.transposed)
        if border := self.border:
            if self._response is None:
                self._response = self.roughly(border.force)
                self._response /= self.dot(border.gauge, self._response)
            for _pass in range(2):  # Near a singular point the first cancels many digits.
                step -= self.dot(border.gauge, step) * self._response
        target.array_w[:] = step

    def destroy(self) -> None:
        for item in (self._ksp, self._matrix, self._side, self._step, self._jacobian):
            if item is not None:
                item.destroy()
