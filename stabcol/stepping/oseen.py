"""The linear solve of a time step: (2Q + Δt (L + C(w))) d + Bᵀp = f, with B d given.

L holds the linear terms, and C(w) the others with the wind w held. The matrix changes little from
solve to solve, so one factorisation preconditions many.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stabcol.core.arrays import Array
from stabcol.flow.krylov import factorisation_price
from stabcol.flow.model import Flow
from stabcol.flow.saddle import SaddleSolver
from stabcol.parallel.linalg import combine, destroying, total

type Accuracy = Callable[[Array], float]  # the L2 error allowed in a rate near this one

_MOST_ITERATIONS = 12
_EXPECTED_CONTRACTION = 0.2  # of the first iteration, before one has been seen


@dataclass
class Preconditioner:
    """What was factorised, and how it has served. A checkpoint holds this, to resume exactly."""

    wind: Array
    dt: float
    steps: int = 0
    solves: int = 0
    worn: bool = False


class OseenSolver:
    """With `reuse` false, every solve has a fresh analysis and factorisation. Collective."""

    def __init__(
        self, flow: Flow, viscosity: float, time_scale: float, *, reuse: bool = True
    ) -> None:
        self.flow, self.viscosity = flow, viscosity
        self.preconditioner: Preconditioner | None = None
        self.factors = SaddleSolver(flow.constraints, "transient_")
        self._time_scale, self._reuse = time_scale, reuse
        self._linear = flow.operators.linear(viscosity)
        self._transport = flow.operators.transport(flow.boundary_velocity, viscosity)
        self._weights = np.sqrt(flow.mass.diagonal())
        self._solves_before = 0

    def _scale(self, dt: float) -> float:
        """Dividing the equation by this keeps its size the same for all Δt."""
        return 2 + dt / self._time_scale

    def restore(self, preconditioner: Preconditioner) -> None:
        self.flow.operators.transport(preconditioner.wind, self.viscosity, self._transport)
        self._factorise(preconditioner)

    def _factorise(self, preconditioner: Preconditioner) -> None:
        flow, dt = self.flow, preconditioner.dt
        parts = [self._linear, self._transport, flow.mass]
        weights = np.array([dt, dt, 2]) / self._scale(dt)
        alike = 3 if flow.mass.copies == self._linear.copies else 2  # in their sparsity
        matrix = combine(parts[:alike], weights[:alike])
        if not self._reuse:
            self.factors.destroy()
        with destroying(matrix):
            self.factors.factorise([(1, matrix), *zip(weights[alike:], parts[alike:], strict=True)])
        self.preconditioner, self._solves_before = preconditioner, self.factors.solves

    def end_step(self) -> None:
        """Retire the factorisation once a step costs more than the average since it was made."""
        if used := self.preconditioner:
            cost = self.factors.solves - self._solves_before
            self._solves_before = self.factors.solves
            used.steps, used.solves = used.steps + 1, used.solves + cost
            used.worn = cost * used.steps - used.solves > factorisation_price(self.flow)

    def solve(
        self,
        dt: float,
        wind: Array,
        velocity: Array,
        force: Array,
        values: Array,
        guess: Array,
        accuracy: Accuracy,
    ) -> tuple[Array, Array]:
        """The rate d and the pressure, for f = force − (L + C(w)) u and B (u + Δt d) = values.

        `guess` carries d's boundary values.
        """
        flow, scale = self.flow, self._scale(dt)
        missed = flow.divergence(velocity) - values
        flow.operators.transport(wind, self.viscosity, self._transport)
        matrix = combine([self._linear, self._transport], [1, 1])

        def correction(d: Array, *, homogeneous: bool = False) -> Array:
            """The preconditioned residual, velocity and pressure in one array."""
            ahead = dt * d if homogeneous else velocity + dt * d
            residual = (0 if homogeneous else force) - 2 * flow.mass(d) - matrix(ahead)
            divergence = flow.divergence(d) + (0 if homogeneous else missed / dt)
            return np.concatenate(self.factors.solve_with_pressure(residual / scale, -divergence))

        with destroying(matrix):
            solution = None
            if self._reuse and self.preconditioner and not self.preconditioner.worn:
                solution = self._iterate(correction, guess, accuracy)
            if solution is None:
                self._factorise(Preconditioner(wind, dt))
                solution = correction(guess)
        return guess + solution[: len(guess)], scale * solution[len(guess) :]

    def _iterate(
        self, correction: Callable[..., Array], guess: Array, accuracy: Accuracy
    ) -> Array | None:
        """Minimal-residual iteration (GCR), ended by a free Richardson step that KSP would omit."""
        size = len(guess)

        def product(a: Array, b: Array) -> float:
            return total(self.flow.comm, (self._weights * a[:size]) @ (self._weights * b[:size]))

        residual = correction(guess)
        change, history = np.zeros_like(residual), list[tuple[Array, Array]]()
        length, contraction = np.sqrt(product(residual, residual)), _EXPECTED_CONTRACTION
        for _ in range(_MOST_ITERATIONS):
            if not contraction * length > accuracy(guess + (change + residual)[:size]):
                return change + residual
            # Pressures ride along in the residual alone: each solve gives the whole of it.
            direction = np.r_[residual[:size], np.zeros(len(residual) - size)]
            image = -correction(direction[:size], homogeneous=True)
            missed = direction - image
            contraction = min(1.0, np.sqrt(product(missed, missed)) / length)
            for old_direction, old_image in history:
                overlap = product(old_image, image)
                direction, image = direction - overlap * old_direction, image - overlap * old_image
            norm = np.sqrt(product(image, image))
            history.append((direction / norm, image / norm))
            advance = product(image, residual) / norm**2
            change, residual = change + advance * direction, residual - advance * image
            length = np.sqrt(product(residual, residual))
        return None

    def destroy(self) -> None:
        for item in (self.factors, self._linear, self._transport):
            item.destroy()
