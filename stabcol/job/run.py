"""What every study does first and last: the problem, the ranks, the folder and the summary.

A job starts on its config's mesh, and may go on on others: see `Job.on`.
"""

import platform
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from importlib import import_module

from mpi4py import MPI

from stabcol import __version__
from stabcol.config import Config, ConfigSource, load_config
from stabcol.core.errors import InputError, as_solver_error, is_out_of_memory
from stabcol.core.memory import limited_to, release
from stabcol.core.progress import Progress
from stabcol.families.family import Families
from stabcol.flow.model import Flow
from stabcol.flow.spaces import count_unknowns
from stabcol.job import memory
from stabcol.job.case import Case
from stabcol.job.findings import Findings, central_scope
from stabcol.job.given import refuse_responses
from stabcol.job.petsc_options import influential, petsc_options, unused
from stabcol.job.problem import Problem, build_problem, posed_on
from stabcol.job.startup import check_build, check_ulimits
from stabcol.mesh.data import Mesh
from stabcol.parallel.groups import Groups, Team, on_root, wait
from stabcol.parallel.launcher import check_launcher
from stabcol.parallel.linalg import destroying
from stabcol.records.adaptation import Adaptation
from stabcol.records.critical import Onset
from stabcol.records.summary import CaseResult, Provenance, Summary
from stabcol.report.result import Result, load_result
from stabcol.store import folder
from stabcol.store.files import write_json

_PACKAGES = ("dolfinx", "petsc4py", "slepc4py", "mpi4py", "numpy", "scipy", "h5py")
_ADAPTING = ("spectrum", "collocate", "critical", "transient", "nonmodal")
_FLOW_KEYS = (
    "coordinates",
    "parameters",
    "viscosity",
    "boundaries",
    "body_force",
    "heat",
    "rotation",
    "base_flow",
    "sponge",
)


@dataclass
class Job:
    """One run of one study on one mesh, as this rank sees it."""

    command: str
    config: Config
    world: MPI.Comm
    progress: Progress
    problem: Problem
    groups: Groups
    flow: Flow
    families: Families
    warnings: list[str] = field(default_factory=list)
    mesh_name: str = ""  # its folder in the checkpoint; none for the config's mesh
    adaptation: tuple[Adaptation, ...] = ()  # for each case, once `mesh.adapt` has chosen the mesh

    @contextmanager
    def on(self, mesh: Mesh) -> Iterator["Job"]:
        """The same run on another mesh of the same domain. Collective on all ranks.

        Rank 0's `mesh` counts. It is taken as it is solved, like `problem.mesh`: with the same
        named boundaries, inner walls cut, and no further `mesh.refine`. The new job has groups of
        its own, sized for that mesh, and keeps its stored work apart under the mesh's digest. Its
        fields and its `finish` write the run's results. Raises InputError if it cannot fit.
        """
        first = self.problem

        def pose() -> Problem:
            posed = posed_on(mesh, first.pinned(self.config), first.chosen, Findings(), Findings())
            return replace(posed, warnings=first.warnings, scope=first.scope, notes=first.notes)

        with self.progress.stage("mesh"):
            problem = on_root(self.world, pose)
            size = _group_size(self.command, self.config, self.world, self.progress, problem.mesh)
        with _discretised(self.world, self.progress, problem, size) as (groups, flow, families):
            name = f"mesh-{problem.digest[:12]}"
            yield replace(
                self, problem=problem, groups=groups, flow=flow, families=families, mesh_name=name
            )

    def case(self, name: str, viscosity: float, team: Team) -> Case:
        return Case(name, viscosity, team, self.config.output, self.progress, mesh=self.mesh_name)

    def cases(self, team: Team | None = None) -> list[Case]:
        """One per viscosity, for this team or else for this rank's group alone."""
        numbered = enumerate(self.config.viscosity, 1)
        return [self.case(f"case-{n}", value, team or self.groups.alone) for n, value in numbered]

    def claim_folder(self, *sections: str, **other_input: str) -> None:
        """Once all input is checked. The study reads these `sections` besides the flow's."""
        if self.adaptation:  # It was claimed before the rounds.
            return
        # Defaults are left out, so that keys added in later releases do not orphan a checkpoint.
        settings = self.config.model_dump(mode="json", exclude_defaults=True)
        identity = {key: settings[key] for key in (*_FLOW_KEYS, *sections) if key in settings}
        identity.update(command=self.command, mesh=self.problem.digest, petsc=influential())
        # The digest is blind to the unit of length.
        identity.update(other_input, mesh_size=f"{self.problem.mesh.cell_volumes.sum():.9g}")
        if self.config.mesh.adapt:
            identity["adapt"] = settings["mesh"]["adapt"]
        if message := on_root(self.world, lambda: folder.prepare(self.config.output, identity)):
            self.progress.say(message)

    def finish(
        self, gather: Callable[[], Iterable[CaseResult]], onset: Onset | None = None
    ) -> Result:
        """Rank 0 gathers the cases' results from the checkpoint, and writes the summary."""
        wait(self.world)
        reports = self.world.allgather((dict(self.progress.seconds), unused(self.config.petsc)))
        stages = dict.fromkeys(name for seconds, _ in reports for name in seconds)
        slowest = {name: max(seconds.get(name, 0) for seconds, _ in reports) for name in stages}
        for name in sorted(set.intersection(*(names for _, names in reports))):
            self.warnings.append(f"petsc.{name} was not used. See the prefixes in docs/config.md.")

        def write() -> Result:
            mesh, cases = self.problem.mesh, tuple(gather())
            if self.adaptation:
                pairs = zip(cases, self.adaptation, strict=True)
                cases = tuple(case.after(rounds, onset) for case, rounds in pairs)
            summary = Summary(
                command=self.command,
                cells=len(mesh.cells),
                cell_type=mesh.cell_type,
                unknowns=count_unknowns(mesh),
                coordinates=self.config.coordinates,
                mirrors=tuple(one.equation for one in self.problem.conditions.symmetries.mirrors),
                seconds={"total": self.progress.elapsed, **slowest},
                onset=onset,
                cases=cases,
                at_rest=not self.problem.is_driven,
                given_flow=self.problem.given,
                scope=(
                    *self.problem.scope,
                    *(() if self.command == "collocate" else central_scope(self.config)),
                ),
                notes=self.problem.notes,
                warnings=(*self.problem.warnings, *self.warnings),
                provenance=self._provenance(),
            )
            path = self.config.output / "summary.json"
            write_json(path, summary)  # The results are safe before any drawing starts.
            if self.config.report:
                self._draw()
                seconds = {
                    "report": self.progress.seconds["report"],
                    "total": self.progress.elapsed,
                }
                write_json(path, replace(summary, seconds=summary.seconds | seconds))
            return load_result(self.config.output)

        result = on_root(self.world, write)
        self.progress.say(f"results are in {self.config.output}")
        return result

    def _draw(self) -> None:
        with self.progress.stage("report", "report"):
            release()
            try:
                from stabcol.report.writer import write_report  # Matplotlib is slow to import.

                warnings = list(write_report(self.config.output))
            except Exception as error:
                if not is_out_of_memory(error):
                    raise
                warnings = [
                    "memory ran out, so there is no report. The results are stored: with more "
                    f"memory, `stabcol report {self.config.output}` draws it."
                ]
            for warning in warnings:
                self.progress.say(f"warning: {warning}")

    def _provenance(self) -> Provenance:
        versions = {name: import_module(name).__version__ for name in _PACKAGES}
        return Provenance(
            date=time.strftime("%Y-%m-%dT%H:%M:%S%z"),
            ranks=self.world.size,
            groups=self.groups.count,
            versions={"stabcol": __version__, "python": platform.python_version(), **versions},
            mesh_sha256=self.problem.digest,
            config=self.config.model_dump(mode="json", exclude_none=True),
        )


@contextmanager
def start(command: str, source: ConfigSource, comm: MPI.Comm | None) -> Iterator[Job]:
    """Read the config and its mesh, and lock the folder. Collective on `comm`, or all ranks."""
    world = MPI.COMM_WORLD if comm is None else comm
    check_launcher(MPI.COMM_WORLD)
    check_build()
    check_ulimits()
    progress = Progress(speaks=world.rank == 0)
    config = on_root(world, lambda: load_config(source))
    if config.mesh.adapt and command not in _ADAPTING:
        raise InputError(
            f"mesh.adapt: `{command}` does not adapt its mesh. Let `spectrum` do so, and give the "
            "adapted.msh that it writes as mesh.file."
        )
    on_root(world, lambda: refuse_responses(config, command))
    with ExitStack() as stack:
        with progress.stage("mesh"):
            on_root(world, lambda: memory.check_level(config, world.size))
            problem = on_root(world, lambda: build_problem(config, report=progress.say))
            size = _group_size(command, config, world, progress, problem.mesh)
        on_root(world, lambda: stack.enter_context(folder.lock(config.output)))
        stack.enter_context(petsc_options(config.petsc))
        stack.enter_context(limited_to(memory.host_share(world)))
        for warning in problem.warnings:  # Now too, so that a long run can be stopped.
            progress.say(f"warning: {warning}")
        stack.enter_context(as_solver_error())
        with _discretised(world, progress, problem, size) as parts:
            yield Job(command, config, world, progress, problem, *parts)


def _group_size(
    command: str, config: Config, world: MPI.Comm, progress: Progress, mesh: Mesh
) -> int:
    """The ranks to a solve on this mesh. Refuses a mesh that cannot fit in memory."""
    per_rank = memory.rank_limit(world)
    size = memory.group_size(config, mesh, world.size, command, per_rank)
    largest = memory.Size.of(mesh, config.spectrum.has_waves)
    on_root(world, lambda: memory.check_memory(largest, size))
    on_root(world, lambda: memory.check_split(config, mesh, world.size))
    if warning := memory.shortage(config, mesh, size, per_rank):
        progress.say(warning)
    return size


@contextmanager
def _discretised(
    world: MPI.Comm, progress: Progress, problem: Problem, size: int
) -> Iterator[tuple[Groups, Flow, Families]]:
    """Groups of `size` ranks, each with its own copy of the problem's matrices."""
    with ExitStack() as stack:
        groups = Groups(world, size)
        stack.callback(groups.destroy)
        progress.say(
            f"{len(problem.mesh.cells):,} cells, {count_unknowns(problem.mesh):,} unknowns; "
            f"{world.size} rank(s) in {groups.count} group(s)"
        )
        with progress.stage("forms"):
            flow = problem.flow(groups.comm)
        with destroying(flow):
            yield groups, flow, Families(flow)
