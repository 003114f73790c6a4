"""The interrupt experiment's steps for one viscosity, and the joining of their results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from stabcol.config import Config
from stabcol.config.transient import SHARED
from stabcol.core.errors import InputError
from stabcol.families.kinds import Kind
from stabcol.flow.model import Flow
from stabcol.job.case import Case
from stabcol.job.problem import Problem
from stabcol.parallel.linalg import destroying
from stabcol.perturbation.field import RandomField
from stabcol.perturbation.operators import Perturbation
from stabcol.records.summary import CaseResult
from stabcol.records.transient import Run
from stabcol.store import history, snapshots
from stabcol.store.files import read_record, write_json
from stabcol.store.xdmf import write_fields
from stabcol.studies.collocate import randomness
from stabcol.studies.spectrum.cases import BaseFlow, base_flow, stored_result
from stabcol.studies.spectrum.fields import write_flow_and_modes
from stabcol.studies.spectrum.survey import Surveyor
from stabcol.studies.transient.disturbances import Disturbance
from stabcol.studies.transient.phases import Experiment, history_path, rewind_history, run_warnings


@dataclass(frozen=True)
class ExperimentStudy:
    """The two phases, with their files. All the ranks of the case's team must call each."""

    config: Config
    flow: Flow
    surveyor: Surveyor
    field: RandomField

    def first_phase(self, case: Case, base: BaseFlow) -> CaseResult:
        """Finds and stores the spectrum, and then runs phase 1 on the team's first group."""
        with self.surveyor.survey(case, base) as (survey, leader):
            mode, result = leader.spectrum.modes[0].real, survey.result(base, self.surveyor.listed)
        write_flow_and_modes(case, base, self.flow, survey, self.surveyor.listed)
        if case.writes:
            snapshots.write_mesh(case.folder, self.flow.spaces.mesh)
        if case.team.index > 0 or self.config.transient.start != "rest":
            return result
        experiment = Experiment(case.alone, self.flow, self.config.transient, base, mode)
        with case.progress.stage("phase1"):
            ending, warnings = experiment.first_phase()
        return replace(result.warned(*warnings), phase1=ending)

    def second_phase(self, case: Case, run: Disturbance) -> None:
        """Runs phase 2 with this disturbance, at the config's largest σ, and stores its record."""
        if case.has(_run_path(case, run.name)):
            return
        flow, mesh = self.flow, self.flow.spaces.mesh
        base, perturbation = base_flow(case, flow), Perturbation(flow)
        with self.surveyor.open(case, base, Kind()) as plain:
            mode = plain.spectrum.modes[0].real
        with destroying(perturbation):
            sizes = randomness.sizes(self.config, perturbation, self.field, base.scales.speed)
            sigma = max(size.sigma for size in sizes) if run.times_sigma else None
            potential = (sigma or 1) * run.potential
            delta = perturbation.velocity(potential)
            intensity = perturbation.mean_square(potential) ** 0.5 / base.scales.speed
        fields = {
            "potential": mesh.from_vertices(potential),
            "delta": flow.spaces.field(delta)[:, : mesh.components],
        }
        if case.writes:
            write_fields(case.folder / f"potential-{run.name}", mesh, [(0, fields)])
        experiment = Experiment(case, flow, self.config.transient, base, mode)
        with case.progress.stage("phase2"):
            course = experiment.second_phase(run.name, delta)
        if case.writes:
            record = Run(
                name=run.name, origin=run.origin, sigma=sigma, intensity=intensity, course=course
            )
            write_json(_run_path(case, run.name), record)


def refuse_other_families(config: Config, problem: Problem) -> None:
    """A simulation on the mesh keeps the steady flow's symmetries."""
    if config.spectrum.has_waves:
        raise InputError(
            "spectrum.wavenumbers: transient cannot simulate a wave in the third direction. Remove "
            "the key to simulate on this mesh, or give a 3D mesh."
        )
    if problem.conditions.symmetries.mirrors:
        name = next(key[0] for key, given in problem.chosen.items() if given.kind == "mirror")
        raise InputError(
            f"boundaries.{name}: transient cannot simulate a mirror, since an antisymmetric "
            "disturbance needs both halves. Mesh the whole flow, or write slip for symmetric ones."
        )


def _run_path(case: Case, name: str) -> Path:
    return case.checkpoint / f"run-{name}.json"


def join_histories(cases: Sequence[Case], names: Sequence[str], *, rewind: bool = False) -> None:
    """Serial. Writes history.csv from the runs' own files.

    With `rewind`, rows that no checkpoint covers are dropped first.
    """
    parts = [(case.checkpoint, name) for case in cases for name in (SHARED, *names)]
    if rewind:
        for part in parts:
            rewind_history(*part)
    history.join(cases[0].output / "history.csv", [history_path(*part) for part in parts])


def gather(
    cases: Sequence[Case], names: Sequence[str], mean_from: float | None = None
) -> list[CaseResult]:
    """Serial. Each viscosity's result, with the runs of these names."""
    join_histories(cases, names)
    results = []
    for case in cases:
        result = stored_result(case)
        runs = tuple(read_record(_run_path(case, name), Run) for name in names)
        warnings = run_warnings(result.leading, runs, mean_from)
        results.append(replace(result.warned(*warnings), runs=runs))
    return results
