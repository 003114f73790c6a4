"""Optimal transient growth G(t) = ‖exp(tL)‖², by direct and adjoint time stepping.

The steps are those of the two-stage L-stable SDIRK rule, which is of second order and takes one
factorisation. The trapezoidal rule would not damp stiff modes, and so could not show G < 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np

from stabcol.core.arrays import Array
from stabcol.eigen.gains import largest_gains, lengths
from stabcol.eigen.pencil import Pencil
from stabcol.parallel.linalg import destroying

TIME_ERROR = 0.01
_GAMMA = 1 - 0.5**0.5
_LEAST_STEPS = 8
_HALVINGS = 5


@dataclass(frozen=True)
class Growth:
    """The energy that one disturbance reaches, so a lower bound on G, up to `error`."""

    gain: float
    error: float  # relative, of the time stepping
    converged: bool  # whether this disturbance is the optimal one
    dt: float  # suits the next time
    initial: Array
    final: Array
    energies: Array  # at equal intervals from 0 to t


class _Propagator:
    def __init__(self, pencil: Pencil, time: float, steps: int) -> None:
        self._pencil, self._steps, self._pole = pencil, steps, steps / (_GAMMA * time)
        self._solver = pencil.factorised(self._pole)

    def states(self, block: Array, *, adjoint: bool = False) -> Iterator[Array]:
        def stage(u: Array) -> Array:
            force = self._pole * self._pencil.mass(u)
            if adjoint:
                return self._solver.solve(force.conj(), transpose=True).conj()
            return self._solver.solve(force)

        for _ in range(self._steps):
            block = stage(block + (1 - _GAMMA) / _GAMMA * (stage(block) - block))
            yield block

    def __call__(self, block: Array, *, adjoint: bool = False) -> Array:
        for block in self.states(block, adjoint=adjoint):  # noqa: B007, B020
            pass
        return block

    def destroy(self) -> None:
        self._solver.destroy()


def optimal_growth(pencil: Pencil, time: float, dt: float, guess: Array | None = None) -> Growth:
    """`dt` is halved until half of it changes G little. Collective."""
    steps = max(_LEAST_STEPS, ceil(time / dt))
    for _ in range(_HALVINGS):
        coarse = _Propagator(pencil, time, steps)
        with destroying(coarse):
            start = next(coarse.states(pencil.random(3 if guess is None else 2, seed=1)))
            start = start if guess is None else np.vstack([guess, start])
            best = largest_gains(pencil, coarse, partial(coarse, adjoint=True), start)
        fine, energies = _Propagator(pencil, time, 2 * steps), [1.0]
        with destroying(fine):
            for state in fine.states(best.sources):
                energies.append(lengths(pencil, state)[0] ** 2)
        # Second order: the finer result's error is a third of the difference.
        error = abs(best.norms[0] ** 2 / max(energies[-1], 1e-300) - 1) / 3
        if error < TIME_ERROR:
            break
        steps, guess = 2 * steps, best.sources[0]
    next_dt = time / steps * (2 if error < TIME_ERROR / 8 else 1)
    return Growth(
        energies[-1], error, best.converged, next_dt, best.sources[0], state[0], np.array(energies)
    )
