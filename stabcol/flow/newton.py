"""Newton's method (PETSc SNES) for the steady equations, and for the stages on the way to them:

    α L u + β N(u) + Bᵀp = f,    B u = g,

where L holds the linear terms and N the others. The flow itself has α = β = 1.
"""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from stabcol.core.arrays import Array
from stabcol.flow.krylov import FactorCache, Linearised
from stabcol.flow.model import Flow
from stabcol.parallel.linalg import norms

# Steps, relative to the top speed. Convergence is quadratic, so the error is far smaller.
_AT_THE_END = 1e-7
_SAME_JACOBIAN = 1e-4
_ROUNDING = 2e-14  # a residual that no further step could much improve
_LOOSEST = 1e-2  # the least that a linear solve reduces its residual by


@dataclass(frozen=True)
class Stage:
    """One problem on the way to the flow itself, and how well to solve it."""

    inertia: float  # the weight of the nonlinear terms; 0 is creeping flow
    lift: Array  # the velocity in the directions that the boundary fixes
    excess: Array | float = 0.0  # what is to be left over in the equations
    tolerance: float = _AT_THE_END
    contraction: float = 1.0  # each step must be shorter than this share of the last
    # The flow's viscosity over this stage's. It multiplies the stage's terms, so that the viscous
    # one stays the same size, and old factors go on serving.
    fluidity: float = 1.0

    @property
    def weights(self) -> tuple[float, float]:
        """α and β."""
        return self.fluidity, self.fluidity * self.inertia


class Newton:
    """Solves stages from a guess. States are as `Linearised` packs them. Collective."""

    def __init__(self, flow: Flow, viscosity: float, factors: FactorCache) -> None:
        self.flow, self.viscosity = flow, viscosity
        self.linear = Linearised(flow, viscosity, factors)
        self.steps, self.residual = 0, np.inf
        self.force = 0.0  # the multiple of the border's force that the last state needed
        self.best = np.inf, np.zeros(0)  # the last solve's least residual, and its state
        self._stage = Stage(1, flow.boundary_velocity)
        self._last_velocity, self._last_change = flow.boundary_velocity, np.inf
        self._last_residual = np.inf

        size = self.linear.free + flow.constraints.pressure.shape[0]
        self._unknowns = PETSc.Vec().createMPI((size, PETSc.DECIDE), comm=flow.comm)
        self._defect = self._unknowns.duplicate()
        # `linear` owns the Jacobian; SNES sees it through the preconditioner alone.
        self._handle = PETSc.Mat().createPython((self._defect.getSizes(),) * 2, comm=flow.comm)
        self._snes = snes = PETSc.SNES().create(flow.comm)
        snes.setOptionsPrefix("newton_")
        snes.setFunction(self._evaluate, self._defect)
        snes.setJacobian(self._linearise, self._handle)
        snes.setConvergenceTest(self._test)
        snes.setTolerances(max_it=12)
        snes.getLineSearch().setType("none")
        snes.getKSP().setType("preonly")
        snes.getKSP().getPC().setType("python")
        snes.getKSP().getPC().setPythonContext(SimpleNamespace(apply=self._newton_step))
        snes.setFromOptions()

    def unpack(self, state: Array, stage: Stage | None = None) -> tuple[Array, Array]:
        velocity, pressure = self.linear.unpack(state)
        return velocity + (stage.lift if stage else self.flow.boundary_velocity), pressure

    def stokes(self) -> Array:
        """The state of creeping flow."""
        flow, linear, lift = self.flow, self.linear, self.flow.boundary_velocity
        linear.factorise_stokes()
        force = flow.load - flow.operators.forces(lift, self.viscosity)[0]
        return linear.roughly(linear.pack(force, -flow.continuity(lift)))

    def solve(self, guess: Array, stage: Stage) -> Array | None:
        """The stage's state, or None if Newton's method fails from this guess."""
        self._stage, self.best = stage, (np.inf, guess)
        self._unknowns.array_w[:] = guess
        self._snes.solve(None, self._unknowns)
        self.steps = self._snes.getIterationNumber()
        return self._unknowns.array_r.copy() if self._snes.getConvergedReason() > 0 else None

    def defect(self, state: Array, stage: Stage) -> Array:
        """What is left over in the equations. Sets `residual` and `force`."""
        flow, linear = self.flow, self.linear
        u, p = self.unpack(state, stage)
        forces = flow.operators.forces(u, self.viscosity / stage.fluidity)
        terms = np.array([*(forces.T * stage.weights).T, flow.gradient(p), -flow.load])
        defect = linear.pack(terms.sum(axis=0), flow.continuity(u)) - stage.excess
        if linear.border:
            self.force = -linear.dot(linear.border.force, defect)
            defect = linear.unforced(defect)
        momentum, divergence = (norms(flow.comm, part) for part in np.split(defect, [linear.free]))
        size = np.hypot(momentum, linear.speed(u) * divergence)
        self.residual = float(size / (norms(flow.comm, terms).sum() or size)) if size else 0.0
        return defect

    def _evaluate(self, _: PETSc.SNES, state: PETSc.Vec, defect: PETSc.Vec) -> None:
        defect.array_w[:] = self.defect(state.array_r, self._stage)
        if self.residual < self.best[0]:
            self.best = self.residual, state.array_r.copy()

    def _linearise(self, _: PETSc.SNES, state: PETSc.Vec, *__: PETSc.Mat) -> None:
        velocity = self.unpack(state.array_r, self._stage)[0]
        if not self._last_change < _SAME_JACOBIAN * self.flow.top_speed(velocity):
            self.linear.move_to(velocity, self._stage.weights)

    def _newton_step(self, _: PETSc.PC, defect: PETSc.Vec, step: PETSc.Vec) -> None:
        # As exact as Newton's own step will be (Eisenstat and Walker), and no more.
        to_rounding = _ROUNDING / 4 / max(self.residual, _ROUNDING)
        reduction = max(min(_LOOSEST, 10 * self.residual), to_rounding)
        is_last_stage = self._stage.tolerance == _AT_THE_END
        # Factors made far from the solution would not last to the end.
        is_near = self._last_change < 0.1 * self.flow.top_speed(self._last_velocity)
        to_come = np.log10(reduction / to_rounding) if is_last_stage and is_near else 2
        step.array_w[:] = self.linear.solve(defect.array_r, reduction, to_come)

    def _test(self, snes: PETSc.SNES, iteration: int, _: tuple[float, ...]) -> int:
        reasons, stage = PETSc.SNES.ConvergedReason, self._stage
        velocity = self.unpack(snes.getSolution().array_r, stage)[0]
        change = self.flow.top_speed(velocity - self._last_velocity) if iteration else np.inf
        shrinking = iteration < 2 or change < stage.contraction * self._last_change
        self._last_velocity, self._last_change = velocity, change
        before, self._last_residual = self._last_residual, self.residual
        # After a short step that still gained a digit, the residual may have further to fall.
        gains = stage.tolerance == _AT_THE_END and 5 * _ROUNDING < self.residual < before / 10
        is_short = change < stage.tolerance * self.flow.top_speed(velocity)
        if self.residual < _ROUNDING or (is_short and not gains):
            return reasons.CONVERGED_SNORM_RELATIVE
        # Steps that do not shrink may lead to another branch of solutions.
        if not (shrinking or is_short) or not np.isfinite(self.residual):
            return reasons.DIVERGED_DTOL
        return (
            reasons.DIVERGED_MAX_IT if iteration >= snes.getTolerances()[3] else reasons.ITERATING
        )

    def destroy(self) -> None:
        petsc_objects = (self._snes, self._handle, self._unknowns, self._defect)
        for item in (*petsc_objects, self.linear):
            item.destroy()
