"""The estimate as a stage of any study: whether it fits, and storing it as it finishes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np

from stabcol.config import Config
from stabcol.core import limits
from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.eigen.pencil import Pencil
from stabcol.eigen.search.rightmost import rightmost
from stabcol.job import memory
from stabcol.job.case import Case
from stabcol.job.memory import rank_limit
from stabcol.job.problem import Problem
from stabcol.job.run import Job
from stabcol.mesh.data import Mesh
from stabcol.parallel.groups import on_root, wait
from stabcol.records.doubt import MeshDoubt
from stabcol.records.summary import CaseResult
from stabcol.store.files import load_arrays, read_record, write_json
from stabcol.store.surrogates import load_case
from stabcol.store.xdmf import write_fields
from stabcol.studies.mesh_error.estimate import Estimator, Known, Shares
from stabcol.studies.mesh_error.ranges import with_range
from stabcol.studies.spectrum.cases import BaseFlow, base_flow, stored_result
from stabcol.studies.spectrum.search import RESIDUAL
from stabcol.studies.spectrum.survey import Survey, Surveyor


def add_mesh_errors(job: Job, surveyor: Surveyor) -> None:
    """To the results that `run_cases` has stored. Collective on all ranks."""
    stage = MeshErrorStage(job.config, job.problem, rank_limit(job.world), bool(surveyor.added))

    def replay(case: Case) -> tuple[BaseFlow, Iterator[Known]]:
        base = base_flow(case, job.flow)
        with surveyor.survey(case, base) as (survey, _):
            return base, contenders(survey)

    for number, team in job.groups.deal(len(job.config.viscosity)):
        case = job.cases(team)[number]
        before = on_root(team.comm, partial(stored_result, case))
        after = stage(case, before, partial(replay, case))
        if case.writes and after != before:
            write_json(case.checkpoint / "summary.json", after)


def contenders(survey: Survey) -> Iterator[Known]:
    """One at a time, the rightmost first, from the checkpoint. Local."""
    for one in survey.contenders():
        arrays = load_arrays(one.checkpoint / "spectrum.h5")
        converged = arrays["residuals"] < RESIDUAL
        yield Known(one.kind, arrays["values"][converged], arrays["modes"][converged])


@dataclass(frozen=True)
class MeshErrorStage:
    """Collective on the case's team."""

    config: Config
    problem: Problem
    per_rank: float  # the bytes that each rank may use
    perturbed: bool = False

    def __call__(
        self, case: Case, result: CaseResult, load: Callable[[], tuple[BaseFlow, Iterator[Known]]]
    ) -> CaseResult:
        """`load` is called only if there is work to do."""
        path = case.checkpoint / "mesh_error.json"
        comm = self._comm_for(case, result)
        ranks = case.team.comm.bcast(comm.size)  # Groups may differ in size.
        if self.config.mesh_error is False:
            doubt = MeshDoubt(skipped="mesh_error is false")
        elif stored := on_root(case.team.comm, lambda: _stored(case, path)):
            doubt = stored
        elif reason := self._too_large(result, ranks):
            case.say(f"the mesh's error is not estimated: {reason}")
            doubt = MeshDoubt(skipped=reason)
        else:
            with case.progress.stage("mesh_error", case.label("the mesh's error")):
                doubt = self._estimate(case, comm, result, *load())
                if case.writes and not doubt.failure:  # A failure is tried again by the next run.
                    write_json(path, doubt)
        if doubt == result.mesh_doubt:
            return result
        with case.progress.stage("mesh_error" if doubt.estimate else "output"):
            return on_root(case.team.comm, lambda: self._with(case, result, doubt))

    def _comm_for(self, case: Case, result: CaseResult) -> MPI.Comm:
        """The team's first group, or all of the team if only that has the memory."""
        team = case.team
        size = team.comm.bcast(team.group.size)
        return team.comm if self._need(result, size) > self.per_rank else team.group

    def _need(self, result: CaseResult, ranks: int, *, searching: bool = False) -> float:
        mesh, families = self.problem.mesh, result.families
        is_steady = len(families) < 2 and not result.leading.imag and not searching
        return memory.split_bytes(
            mesh, ranks, oscillating=not is_steady, waves=any(one.wavenumber for one in families)
        )

    def _too_large(self, result: CaseResult, ranks: int) -> str | None:
        mesh = self.problem.mesh
        if len(mesh.cells) * 2**mesh.dimension > limits.MESH_CELLS:
            return f"the split mesh would pass the limit of {limits.MESH_CELLS:,} cells"
        if self.config.mesh_error or (need := self._need(result, ranks)) <= self.per_rank:
            return None
        return (
            f"it needs about {need / 1e9:.2g} GB on each of {ranks} rank(s), which may use "
            f"{self.per_rank / 1e9:.2g} GB. Give the job more memory, or try 'mesh_error: true'"
        )

    def _estimate(
        self, case: Case, comm: MPI.Comm, result: CaseResult, base: BaseFlow, known: Iterator[Known]
    ) -> MeshDoubt:
        settings = self.config.spectrum

        def search(pencil: Pencil, count: int, floor: float) -> tuple[Array, Array]:
            need = self._need(result, comm.size, searching=True)
            if need > self.per_rank and not self.config.mesh_error:
                raise SolverError(
                    "the other eigenvalues need a search that would not fit in memory"
                )
            case.progress.update(case.label("searching the split mesh"))
            found = rightmost(
                pencil, count, repeated=False, band=settings.max_frequency, floor=floor,
                effort=settings.effort,
            )  # fmt: skip
            if not found.is_cleared:
                raise SolverError("its search could not rule out a growing mode")
            return found.values, found.modes

        doubt = None
        if comm is case.team.comm or case.team.index == 0:
            estimator = Estimator(
                comm, self.config, self.problem, base.viscosity, base.scales.rate,
                base.fields["velocity"], self.perturbed,
            )  # fmt: skip
            doubt, shares = estimator(known, None if settings.near else search)
            if case.writes and shares:
                _write_shares(case, self.problem.mesh, shares)
        wait(case.team.comm)
        return case.team.comm.bcast(doubt)

    def _with(self, case: Case, result: CaseResult, doubt: MeshDoubt) -> CaseResult:
        if found := result.collocation:
            pairs = zip(found.sigmas, load_case(case.checkpoint / "surrogate.h5"), strict=True)
            seed = self.config.collocation.seed
            found = replace(found, sigmas=tuple(with_range(*pair, doubt, seed) for pair in pairs))
        return replace(result, mesh_doubt=doubt, collocation=found)


def _stored(case: Case, path: Path) -> MeshDoubt | None:
    """Unless its field has since been removed."""
    doubt = read_record(path, MeshDoubt) if path.exists() else None
    has_field = doubt and doubt.estimate and doubt.estimate.peak
    return None if has_field and not (case.folder / "mesh_error.xdmf").exists() else doubt


def _write_shares(case: Case, mesh: Mesh, shares: Shares) -> None:
    """A node gets the mean of the cells that meet there."""
    nodes, size = mesh.cells.ravel(), mesh.cells.shape[1]
    fields = {"mesh_error": sum(shares.values(), np.zeros(len(mesh.cells))), **shares}
    means = {
        name: np.bincount(nodes, values.repeat(size)) / np.bincount(nodes)
        for name, values in fields.items()
    }
    write_fields(case.folder / "mesh_error", mesh, [(0, means)])
