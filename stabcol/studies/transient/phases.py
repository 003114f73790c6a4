"""The two phases of Elman and Silvester's interrupt experiment (docs/method.md).

Phase 1 ramps the flow up from rest until it looks steady. It is then interrupted: each run of
phase 2 adds its own δ = curl φ to that state, and goes on. `Phase` is one time loop, with its
history, snapshots and checkpoints. `Experiment` sets its scales, and judges where it ended.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stabcol.config.transient import SHARED, TransientConfig
from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.flow.model import Flow
from stabcol.job.case import Case
from stabcol.parallel.groups import on_root
from stabcol.parallel.linalg import destroying, total
from stabcol.records.transient import Course, Ending, GrowthFit, Run
from stabcol.stepping.oseen import OseenSolver, Preconditioner
from stabcol.stepping.outcome import NOISE, NOISE_LEVEL, SAME, UNDECIDED, Outcome, fit_growth, judge
from stabcol.stepping.trapezoidal import (
    FAILURES,
    Forcing,
    Rule,
    Settings,
    State,
    Stop,
    initial_state,
    integrate,
)
from stabcol.store import history
from stabcol.store.files import load_arrays, save_arrays
from stabcol.store.snapshots import Series
from stabcol.store.xdmf import write_fields
from stabcol.studies.spectrum.cases import BaseFlow

_VECTORS = ("velocity", "last_velocity", "acceleration", "last_acceleration")
_NUMBERS = ("step", "time", "dt", "last_dt", "rejections")

# The paper's figures, in the units below.
_RAMP_RATE, _FIRST_DT, _END_TIME, _TOLERANCE, _SETTLED = 10, 1e-9, 1e14, 3e-5, 1e-2
_FIRST_DT_FROM_STEADY = 1e-4
_MOST_FIRST_STEPS = 5000
_LINEAR = (1e-12, 1e-3)  # the amplitudes between which a disturbance grows as its eigenvalue says


def history_path(case_checkpoint: Path, name: str) -> Path:
    return case_checkpoint / f"run-{name}.csv"


def state_path(case_checkpoint: Path, name: str) -> Path:
    return case_checkpoint / f"run-{name}.h5"


def rewind_history(case_checkpoint: Path, name: str) -> None:
    """Serial. Leaves the rows that the run's checkpoint covers."""
    path, stored = history_path(case_checkpoint, name), state_path(case_checkpoint, name)
    history.rewind(path, int(load_arrays(stored)["step"]) if stored.exists() else -1)


def load_state(flow: Flow, arrays: dict[str, Any]) -> State:
    """The time stepper's state on this group's ranks, from a checkpoint's arrays."""
    vectors: dict[str, Any] = {name: flow.spaces.vector(arrays[name]) for name in _VECTORS}
    numbers = {name: arrays[name].item() for name in _NUMBERS}
    # The rule never reads the pressure, and the next step makes a new one.
    return State(**vectors, **numbers, pressure=0 * flow.divergence(vectors["velocity"]))


@dataclass
class TimeMean:
    """∫ u dt from the time `start` on, by the trapezoidal rule, on this rank's share."""

    start: float
    time: float  # of the last state
    velocity: Array
    integral: Array

    def add(self, state: State) -> None:
        if (length := state.time - max(self.time, self.start)) > 0:
            back = length / (state.time - self.time) / 2  # to the middle of the part that counts
            self.integral += length * ((1 - back) * state.velocity + back * self.velocity)
        self.time, self.velocity = state.time, state.velocity


@dataclass(frozen=True)
class Phase:
    """One run's time loop, on all the ranks of the case's one group."""

    case: Case
    flow: Flow
    options: TransientConfig
    base: BaseFlow
    mode: Array  # the real part of the leading eigenmode
    name: str
    forcing: Forcing
    settings: Settings

    @property
    def path(self) -> Path:
        return state_path(self.case.checkpoint, self.name)

    def run(
        self,
        start: Callable[[], State],
        *,
        steps: int,
        end_time: float,
        settled: Callable[[State], bool] | None = None,
    ) -> Stop:
        """Steps from `start`, or from this phase's checkpoint if there is one.

        It stops after `steps`, at `end_time`, once `settled` holds, or when the stepper fails.
        """
        case, flow, options = self.case, self.flow, self.options
        arrays = load_arrays(self.path) if case.has(self.path) else {}
        state = load_state(flow, arrays) if arrays else start()
        if arrays.get("reason"):
            return Stop(state, arrays["reason"].decode())
        first = int(arrays.get("first_step", state.step))
        label = case.label(f"phase {1 if self.name == SHARED else f'2, {self.name}'}")
        case.progress.say(f"{label}{f', resumed at step {state.step}' if arrays else ''}")
        runs, mesh = list(dict.fromkeys([SHARED, self.name])), flow.spaces.mesh
        series = Series(case.folder, mesh, runs, state.step) if case.writes else None

        reuse = options.refactorise == "auto"
        solver = OseenSolver(flow, case.viscosity, self.settings.time_scale, reuse=reuse)
        if "wind" in arrays:
            solver.restore(Preconditioner(flow.spaces.vector(arrays["wind"]), *arrays["wear"]))

        mean = None
        if options.mean_from is not None and self.name != SHARED:
            so_far = flow.spaces.vector(arrays["integral"]) if arrays else 0 * state.velocity
            start_time = float(arrays.get("mean_from", max(options.mean_from, state.time)))
            mean = TimeMean(start_time, state.time, state.velocity, so_far)

        def observe(state: State) -> bool:
            self._record(state)
            if mean:
                mean.add(state)
            advance()
            if options.snapshot_every and state.step % options.snapshot_every == 0:
                self._snapshot(state, series)
            if settled and settled(state):
                return True
            if state.step % options.checkpoint_every == 0:
                self._save(state, first, solver.preconditioner, mean)
            return False

        remaining = None if settled else first + steps - state.step
        with destroying(solver), case.progress.bar(label, remaining) as advance:
            if state.step == 0 and not arrays:
                self._record(state)
            rule = Rule(solver, self.forcing, self.settings)
            stop = integrate(
                rule, state, steps=steps, end_time=end_time, first_step=first, observe=observe
            )
        if stop.state.step > state.step:
            self._snapshot(stop.state, series)
        if series:
            series.flush()
        if mean and mean.time > mean.start:
            fields = {"velocity": flow.spaces.field(mean.integral / (mean.time - mean.start))}
            if case.writes:
                path = case.folder / f"mean-{self.name}"
                write_fields(path, mesh, [(mean.time, flow.spaces.apart(fields))])
        self._save(stop.state, first, None, mean, stop.reason)
        return stop

    def _record(self, state: State) -> None:
        """Appends a row to the history. Its amplitude is ⟨mode, u − U⟩, for the steady flow U."""
        case, flow = self.case, self.flow
        disturbance = state.velocity - self.base.velocity
        row = [self.name, 1 if self.name == SHARED else 2, state.step, state.time, state.last_dt]
        row += [flow.norm(state.acceleration), flow.mean_vorticity(state.velocity)]
        row += [flow.norm(disturbance), float(total(flow.comm, self.mode @ flow.mass(disturbance)))]
        if case.writes:
            files = [
                history_path(case.checkpoint, self.name),
                case.output / "history.csv",
            ]
            history.append_row(files, [*row, state.rejections, case.viscosity])

    def _snapshot(self, state: State, series: Series | None) -> None:
        flow = self.flow
        velocity = flow.spaces.field(state.velocity)
        fields = {"velocity": velocity, "pressure": flow.pressure_field(state.pressure)}
        fields["disturbance"] = velocity - self.base.fields["velocity"]
        if series:
            series.add(state.step, state.time, flow.spaces.apart(fields))

    def _save(
        self,
        state: State,
        first: int,
        used: Preconditioner | None,
        mean: TimeMean | None,
        reason: str = "",
    ) -> None:
        """The checkpoint holds the preconditioner, so that a resumed run takes the same steps."""
        field = self.flow.spaces.field
        arrays: dict[str, Any] = {name: field(getattr(state, name)) for name in _VECTORS}
        arrays |= {name: getattr(state, name) for name in _NUMBERS}
        arrays |= {"first_step": first, "reason": reason}
        if mean:
            arrays |= {"integral": field(mean.integral), "mean_from": mean.start}
        if used:
            arrays |= {
                "wind": field(used.wind),
                "wear": np.array([used.dt, used.steps, used.solves, used.worn]),
            }
        if self.case.writes:
            save_arrays(self.path, arrays)


@dataclass(frozen=True)
class Experiment:
    """Both phases for one viscosity. All the ranks of the case's one group must call each."""

    case: Case
    flow: Flow
    options: TransientConfig
    base: BaseFlow
    mode: Array

    @property
    def _time(self) -> float:
        """The unit of time; 1 on the benchmarks."""
        return self.base.scales.length / 2 / self.base.scales.speed

    @property
    def _norm(self) -> float:
        """The unit of a velocity's L2 norm; 1 on the benchmarks."""
        scales = self.base.scales
        return scales.speed * (scales.length / 2) ** (self.flow.spaces.mesh.dimension / 2)

    @property
    def _tolerance(self) -> float:
        return self.options.tolerance or _TOLERANCE * self._norm

    @property
    def _forcing(self) -> Forcing:
        if self.options.start == "steady":
            return Forcing.constant(self.flow)
        return Forcing.ramped(self.flow, _RAMP_RATE / self._time)

    def first_phase(self) -> tuple[Ending, list[str]]:
        """From rest until the flow looks steady: its ending and warnings."""
        flow, options = self.flow, self.options.phase1
        threshold = options.acceleration or _SETTLED * self._norm / self._time
        settings = Settings(self._tolerance, options.picard, time_scale=self._time)

        def settled(state: State) -> bool:
            return state.time > self._time and flow.norm(state.acceleration) < threshold

        stop = self._phase(SHARED, settings).run(
            lambda: self._initial(0 * self.base.velocity, _FIRST_DT),
            steps=options.steps or _MOST_FIRST_STEPS,
            end_time=_END_TIME * self._time,
            settled=None if options.steps else settled,
        )
        ending = self._ending(stop)
        if stop.reason in FAILURES:
            raise SolverError(self.case.label(failure_message("phase 1", ending)))
        unsettled = f"Phase 1 ended unsettled, with an acceleration of {ending.acceleration:.2g}."
        return ending, [unsettled] if ending.acceleration > 3 * threshold else []

    def second_phase(self, name: str, delta: Array) -> Course:
        """Adds the velocity `delta` to phase 1's last state, or to the steady flow, and goes on."""
        case, options = self.case, self.options.phase2
        tolerance = options.tolerance or self._tolerance
        settings = Settings(
            tolerance, options.picard, options.stabilised, self._time, options.max_dt or np.inf
        )

        def interrupt() -> State:
            if self.options.start == "steady":
                return self._initial(self.base.velocity + delta, _FIRST_DT_FROM_STEADY)
            shared = state_path(case.checkpoint, SHARED)
            return load_state(self.flow, load_arrays(shared)).plus(delta)

        stop = self._phase(name, settings).run(
            interrupt, steps=options.steps, end_time=options.end_time or _END_TIME * self._time
        )
        ending = self._ending(stop)
        return on_root(case.team.comm, lambda: self._analyse(name, stop, ending, tolerance))

    def _phase(self, name: str, settings: Settings) -> Phase:
        shared = self.case, self.flow, self.options, self.base, self.mode
        return Phase(*shared, name, self._forcing, settings)

    def _initial(self, velocity: Array, dt: float) -> State:
        flow, viscosity = self.flow, self.case.viscosity
        return initial_state(flow, viscosity, self._forcing, velocity, dt * self._time)

    def _ending(self, stop: Stop) -> Ending:
        state, flow = stop.state, self.flow
        return Ending(
            stop=stop.reason,
            last_step=state.step,
            time=state.time,
            acceleration=flow.norm(state.acceleration),
            distance=flow.norm(state.velocity - self.base.velocity),
            mean_vorticity=flow.mean_vorticity(state.velocity),
        )

    def _analyse(self, name: str, stop: Stop, ending: Ending, tolerance: float) -> Course:
        """Serial. The run's outcome and fitted growth rate, from its stored history."""
        columns = history.read_run(history_path(self.case.checkpoint, name))
        times, signal = columns["time"], columns["amplitude"]
        outcome = Outcome(UNDECIDED)
        if stop.reason not in FAILURES:
            scales = {"tolerance": tolerance, "time_scale": self._time}
            outcome = judge(times, columns["dt"], columns["distance"], signal, **scales)
        floor, ceiling = (bound * self._norm for bound in _LINEAR)
        # While the flow is still settling, it is not the one whose eigenvalue is known.
        settled = slice(int(np.argmax(np.r_[columns["distance"] < 3 * ceiling, True])), None)
        # A mode that decays from above the ceiling is linear only at the end.
        small = slice(np.flatnonzero(np.r_[True, columns["distance"] >= ceiling])[-1], None)
        fits = (
            fit_growth(times[s], signal[s], floor=floor, ceiling=ceiling) for s in (settled, small)
        )
        growth = next(filter(None, fits), None)
        return Course(
            tolerance=tolerance,
            ending=ending,
            steps=int(np.count_nonzero(columns["step"])),
            rejections=stop.state.rejections,
            verdict=outcome.verdict,
            frequency=outcome.frequency,
            fit=GrowthFit(**vars(growth)) if growth else None,
        )


def failure_message(what: str, ending: Ending) -> str:
    return (
        f"{what} stopped after step {ending.last_step}, at t = {ending.time:.6g}: "
        f"{FAILURES[ending.stop]}. Its history and last state are kept."
    )


def run_warnings(
    leading: complex, runs: Sequence[Run], mean_from: float | None = None
) -> list[str]:
    """Sentences on runs that disagree with the leading eigenvalue, each with its remedy."""
    rate, warnings = leading.real, []
    for run in runs:
        name, course = f"The run '{run.name}'", run.course
        if not course.steps and course.ending.stop == "end time":
            warnings.append(
                f"{name} took no step: phase 1 ran to t = {course.ending.time:.4g}. Shorten "
                "phase 1, or raise phase2.end_time."
            )
        if mean_from is not None and course.ending.time <= mean_from:
            warnings.append(
                f"{name} has no time mean: it ended at t = {course.ending.time:.4g}. Lower "
                "transient.mean_from, or raise phase2.steps and phase2.end_time."
            )
        if rate > 0 and course.verdict in (SAME, NOISE):
            warnings.append(
                f"{name} stays put though the flow is unstable. Long steps hide growth that is "
                "below the tolerance; tighten it, or set phase2.max_dt."
            )
        if course.fit and abs(course.fit.rate - rate) > 0.1 * abs(rate):
            warnings.append(
                f"{name} does not follow the eigenvalue's rate. It shows another mode, or steps "
                "too long for so small a rate; phase2.max_dt tells which."
            )
        if course.verdict == NOISE and course.ending.distance > NOISE_LEVEL * course.tolerance:
            warnings.append(
                f"{name} keeps its error per step at the tolerance, but swings far more. Very "
                "long steps cause that, not the flow; phase2.max_dt ends it."
            )
    return warnings
