"""What every study does first and last: the problem, the ranks, the folder and the summary."""

import platform
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from importlib import import_module

from mpi4py import MPI

from stabcol import __version__
from stabcol.config import Config, ConfigSource, load_config
from stabcol.core.progress import Progress
from stabcol.families.family import Families
from stabcol.flow.model import Flow
from stabcol.flow.spaces import count_unknowns
from stabcol.job import memory
from stabcol.job.case import Case
from stabcol.job.findings import central_scope
from stabcol.job.memory import rank_limit
from stabcol.job.petsc_options import influential, petsc_options, unused
from stabcol.job.problem import Problem, build_problem
from stabcol.job.startup import check_build
from stabcol.parallel.groups import Groups, Team, on_root, wait
from stabcol.parallel.launcher import check_launcher
from stabcol.parallel.linalg import destroying
from stabcol.records.critical import Onset
from stabcol.records.summary import CaseResult, Provenance, Summary
from stabcol.report.result import Result, load_result
from stabcol.store import folder
from stabcol.store.files import write_json

_PACKAGES = ("dolfinx", "petsc4py", "slepc4py", "mpi4py", "numpy", "scipy", "h5py")
_FLOW_KEYS = ("coordinates", "parameters", "viscosity", "boundaries", "body_force")


@dataclass
class Job:
    """One run of one study, as this rank sees it."""

    command: str
    config: Config
    world: MPI.Comm
    progress: Progress
    problem: Problem
    groups: Groups
    flow: Flow
    families: Families
    warnings: list[str] = field(default_factory=list)

    def case(self, name: str, viscosity: float, team: Team) -> Case:
        return Case(name, viscosity, team, self.config.output, self.progress)

    def cases(self, team: Team | None = None) -> list[Case]:
        """One per viscosity, for this team or else for this rank's group alone."""
        numbered = enumerate(self.config.viscosity, 1)
        return [self.case(f"case-{n}", value, team or self.groups.alone) for n, value in numbered]

    def claim_folder(self, *sections: str, **other_input: str) -> None:
        """Once all input is checked. The study reads these `sections` besides the flow's."""
        # Defaults are left out, so that keys added in later releases do not orphan a checkpoint.
        settings = self.config.model_dump(mode="json", exclude_defaults=True)
        identity = {key: settings[key] for key in (*_FLOW_KEYS, *sections) if key in settings}
        identity.update(command=self.command, mesh=self.problem.digest, petsc=influential())
        # The digest is blind to the unit of length.
        identity.update(other_input, mesh_size=f"{self.problem.mesh.cell_volumes.sum():.9g}")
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
            mesh = self.problem.mesh
            summary = Summary(
                command=self.command,
                cells=len(mesh.cells),
                cell_type=mesh.cell_type,
                unknowns=count_unknowns(mesh),
                coordinates=self.config.coordinates,
                mirrors=tuple(one.equation for one in self.problem.conditions.symmetries.mirrors),
                seconds={"total": self.progress.elapsed, **slowest},
                onset=onset,
                cases=tuple(gather()),
                at_rest=not self.problem.is_driven,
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
            from stabcol.report.writer import write_report  # Matplotlib is slow to import.

            for warning in write_report(self.config.output):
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
    """Collective on `comm`, which is all ranks by default."""
    world = MPI.COMM_WORLD if comm is None else comm
    check_launcher(MPI.COMM_WORLD)
    check_build()
    progress = Progress(speaks=world.rank == 0)
    config = on_root(world, lambda: load_config(source))
    with ExitStack() as stack:
        with progress.stage("mesh"):
            on_root(world, lambda: memory.check_level(config, world.size))
            problem = on_root(world, lambda: build_problem(config, report=progress.say))
            per_rank = rank_limit(world)
            size = memory.group_size(config, problem.mesh, world.size, command, per_rank)
            unknowns = count_unknowns(problem.mesh)
            on_root(world, lambda: memory.check_memory(unknowns, problem.mesh.dimension, size))
            on_root(world, lambda: memory.check_split(config, problem.mesh, world.size))
        if warning := memory.shortage(unknowns, problem.mesh.dimension, size, per_rank):
            progress.say(warning)
        on_root(world, lambda: stack.enter_context(folder.lock(config.output)))
        groups = Groups(world, size)
        stack.callback(groups.destroy)
        stack.enter_context(petsc_options(config.petsc))
        progress.say(
            f"{len(problem.mesh.cells):,} cells, {unknowns:,} unknowns; "
            f"{world.size} rank(s) in {groups.count} group(s)"
        )
        for warning in problem.warnings:  # Now too, so that a long run can be stopped.
            progress.say(f"warning: {warning}")
        with progress.stage("forms"):
            flow = Flow(groups.comm, problem.mesh, problem.conditions, problem.force)
        job = Job(command, config, world, progress, problem, groups, flow, Families(flow))
        with destroying(job.families, flow):
            yield job
