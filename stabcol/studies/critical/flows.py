"""The steady flows on the way to a critical point, each stored once it is found."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from stabcol.continuation.branch import ContinuationPoint, fold_near, walk
from stabcol.core.errors import InputError, SolverError
from stabcol.flow.integrals import mean_pressure_gradient
from stabcol.flow.scales import flow_scales
from stabcol.flow.steady import NoSteadyStateError, steady_state
from stabcol.job.case import Case
from stabcol.job.variation import Variant, Variation
from stabcol.store.files import atomic, load_arrays, save_arrays
from stabcol.studies.critical.control import Control
from stabcol.studies.spectrum.cases import BaseFlow

_BESIDE = (-0.1, 0.1, -0.3, 0.4, -0.6, 1.5)  # where else to begin, if the guess has no steady state


def step_name(what: str, number: int) -> str:
    """The checkpoint of a step. Formats 1 and 2 agree with this one on the first step alone."""
    return f"{what}-1" if number == 1 else f"next-{what}-{number}"


class BranchFlows:
    """Steady flows by the value of what varies. Collective on the case's team.

    A killed run asks for the same flows in the same order, and reads them from the checkpoint.
    """

    def __init__(self, case: Case, control: Control, variation: Variation) -> None:
        self._case, self._control, self._variation = case, control, variation
        self._flows, self._axis = partial(control.flow, variation), control.axis
        self._count = 0
        self._last_walk: tuple[ContinuationPoint, float, ContinuationPoint] | None = None
        # A fold, and the last flow before it, from which Newton's method can go on.
        self._fold: tuple[ContinuationPoint, ContinuationPoint] | None = None

    def first(self, guess: float) -> ContinuationPoint:
        """The flow that Stokes flow leads to; if that ends before the guess, one beside it."""
        return self._stored(guess, lambda: vars(self._begin(guess)))[0]

    def walk(self, start: ContinuationPoint, goal: float) -> ContinuationPoint:
        """The flow at `goal` on the branch of `start`, or the last before that branch ends."""
        if goal == start.parameter:
            return start
        if self._fold and start is self._fold[0]:
            start = self._fold[1]
        if self._last_walk and self._last_walk[0] is start and self._last_walk[1] == goal:
            return self._last_walk[2]
        self._flows(goal)  # If the config makes no sense there, all groups must know.
        unit, factors = self._axis.unit(start.parameter), self._variation.factors
        found, _ = self._stored(goal, lambda: vars(walk(self._flows, start, goal, unit, factors)))
        self._last_walk = start, goal, found
        return found

    def fold(self, last: ContinuationPoint) -> tuple[ContinuationPoint, float] | None:
        """The fold beside the branch's last flow, and what is left of its zero eigenvalue."""

        def solve() -> dict[str, Any]:
            unit = self._axis.unit(last.parameter)
            found = fold_near(self._flows, last, unit, self._variation.factors)
            return {**vars(found[0]), "value": found[1]} if found else vars(last)

        fold, more = self._stored(last.parameter, solve, "the branch ends; seeking its fold")
        if "value" not in more:
            return None
        self._fold = fold, last
        return fold, float(more["value"])

    def case(self, name: str, parameter: float) -> Case:
        """For work at this value, with the checkpoint `name`."""
        viscosity, title = self._flows(parameter)[1], self._axis.label(parameter)
        return replace(self._case, name=name, viscosity=viscosity, title=title)

    def base(self, point: ContinuationPoint) -> tuple[Variant, BaseFlow]:
        """The problem at this point's value, and its flow as the searches take it."""
        variant, viscosity = self._control.variant(self._variation, point.parameter)
        velocity = variant.flow.spaces.vector(point.velocity)
        fields = {"velocity": point.velocity, "pressure": point.pressure}
        scales = flow_scales(variant.flow, velocity, viscosity)
        gradient = mean_pressure_gradient(variant.flow.conditions.integrals, point.pressure)
        heat = variant.flow.heat_fluxes(velocity, viscosity)
        return variant, BaseFlow(
            viscosity, velocity, fields, point.residual, scales, gradient, heat
        )

    def _stored(
        self, parameter: float, solve: Callable[[], dict[str, Any]], task: str = "steady state"
    ) -> tuple[ContinuationPoint, dict[str, Any]]:
        self._count += 1
        case = self.case(step_name("flow", self._count), parameter)

        def arrays() -> dict[str, Any]:
            case.say(task)
            return {name: value for name, value in solve().items() if value is not None}

        with case.progress.stage("steady"):
            found = case.stored("steady", arrays)
        where, residual = float(found["parameter"]), float(found["residual"])
        velocity, pressure, tangent = found["velocity"], found["pressure"], found.get("tangent")
        return ContinuationPoint(where, velocity, pressure, residual, tangent), found

    def _begin(self, guess: float) -> ContinuationPoint:
        try:
            return self._solve(guess)
        except NoSteadyStateError as error:
            failure = error
        if self._control.name is None and failure.share and failure.last:
            last = failure.last
            return self._solve(0.97 / last.viscosity, (last.viscosity, last.velocity))
        beside = [guess + share * self._axis.unit(guess) for share in _BESIDE]
        likely = [0.97 * failure.share * guess] if failure.share else []  # if it is a speed
        for value in (*self._control.given[1:], *likely, *beside) if self._control.name else ():
            try:
                return self._solve(value)
            except (NoSteadyStateError, InputError):
                continue
        raise SolverError(
            f"No steady state was found at {self._axis.label(guess)} or beside it. Give another "
            "guess, or refine the mesh."
        )

    def _solve(self, parameter: float, start: Any = None) -> ContinuationPoint:
        flow, viscosity = self._flows(parameter)
        state = steady_state(
            flow, viscosity, start=start, factors=self._variation.factors, careful=True,
            report=self._case.progress.update,
        )  # fmt: skip
        return ContinuationPoint.of(parameter, flow, state)


def adopt_format_1(checkpoint: Path) -> None:
    """Make a format-1 run's last search, nearest the crossing, this run's first step. Serial."""
    searches = checkpoint.glob("solve-*/spectrum.h5")
    last = max(searches, key=lambda path: int(path.parent.name.partition("-")[2]), default=None)
    first_flow = checkpoint / "flow-1" / "steady.h5"
    if last is None or first_flow.exists():
        return
    with atomic(checkpoint / "modes-1" / "spectrum.h5") as copy:
        shutil.copyfile(last, copy)
    viscosity = load_arrays(last.with_name("viscosity.h5"))["value"]
    save_arrays(first_flow, load_arrays(last.with_name("steady.h5")) | {"parameter": 1 / viscosity})
