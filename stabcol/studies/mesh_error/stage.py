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
from stabcol.core.errors import OutOfMemoryError, SolverError, is_out_of_memory
from stabcol.core.memory import release
from stabcol.eigen.pencil import Pencil
from stabcol.eigen.search.rightmost import rightmost
from stabcol.job import memory
from stabcol.job.case import Case
from stabcol.job.memory import rank_limit
from stabcol.job.problem import Problem
from stabcol.job.run import Job
from stabcol.mesh.data import Mesh
from stabcol.parallel.groups import on_root, wait
from stabcol.records.doubt import Estimate, MeshDoubt
from stabcol.records.summary import CaseResult
from stabcol.store.files import load_arrays, read_record, write_json
from stabcol.store.surrogates import load_case
from stabcol.store.xdmf import write_fields
from stabcol.studies.mesh_error.estimate import Estimator, Known, Shares
from stabcol.studies.mesh_error.ranges import with_range
from stabcol.studies.spectrum.cases import BaseFlow, base_flow, stored_result
from stabcol.studies.spectrum.search import RESIDUAL
from stabcol.studies.spectrum.survey import Survey, Surveyor

# Formats 1 and 2 wrote mesh_error.json, after searches of a band alone. That is done again.
_RECORD = "split_mesh.json"


def add_mesh_errors(job: Job, surveyor: Surveyor) -> None:
    """Add the estimate to each result that `run_cases` has stored. Collective on all ranks."""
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
    """The stored eigenpairs of each family that could lead, the rightmost first. Local."""
    for one in survey.contenders():
        arrays = load_arrays(one.checkpoint / "spectrum.h5")
        converged = arrays["residuals"] < RESIDUAL
        yield Known(one.kind, arrays["values"][converged], arrays["modes"][converged])


@dataclass(frozen=True)
class MeshErrorStage:
    """Gives a case's result its `MeshDoubt`, or the reason for none. Collective on the team."""

    config: Config
    problem: Problem
    per_rank: float  # the bytes that each rank may use
    perturbed: bool = False

    def __call__(
        self, case: Case, result: CaseResult, load: Callable[[], tuple[BaseFlow, Iterator[Known]]]
    ) -> CaseResult:
        """`load` gives the steady flow and the `contenders`, and is called only if need be."""
        path = case.checkpoint / _RECORD
        comm = self._comm_for(case, result)
        ranks = case.team.comm.bcast(comm.size)  # Groups may differ in size.
        if self.config.mesh_error is False:
            doubt = MeshDoubt(skipped="mesh_error is false")
        elif stored := on_root(case.team.comm, lambda: _stored(case, path)):
            doubt = stored
        elif refusal := self._too_large(result, ranks):
            doubt = refusal
        else:
            with case.progress.stage("mesh_error", case.label("the mesh's error")):
                doubt = self._estimate(case, comm, result, *load())
                if case.writes and not (doubt.failure or doubt.skipped):  # Those are tried again.
                    write_json(path, doubt)
        if doubt.skipped and self.config.mesh_error is not False:
            case.say(f"the mesh's error is not estimated: {doubt.skipped}")
        if doubt == result.mesh_doubt:
            return result
        with case.progress.stage("mesh_error" if doubt.estimate else "output"):
            return on_root(case.team.comm, lambda: self._with(case, result, doubt))

    def adopt(self, case: Case, result: CaseResult, estimate: Estimate, shares: Shares) -> None:
        """Store an estimate that is at hand, if it leaves no rivals to be checked."""
        growth = result.leading.real
        if case.writes and growth > 0 and not estimate.leaves_open(growth):
            if estimate.peak:
                _write_shares(case, self.problem.mesh, shares)
            write_json(case.checkpoint / _RECORD, MeshDoubt(estimate=estimate))

    def _comm_for(self, case: Case, result: CaseResult) -> MPI.Comm:
        """The team's first group, or all of the team if only that has the memory."""
        team = case.team
        size = team.comm.bcast(team.group.size)
        return team.comm if self._forecast(result, size).estimate() > self.per_rank else team.group

    def _forecast(self, result: CaseResult, ranks: int) -> memory.Forecast:
        """Now that the modes are known."""
        firsts = [result.leading, *(one.listing.eigenvalues[0] for one in result.families)]
        oscillating = any(value.imag for value in firsts)
        return memory.Forecast.of(self.config, self.problem.mesh, ranks, oscillating=oscillating)

    def _too_large(self, result: CaseResult, ranks: int) -> MeshDoubt | None:
        if memory.too_many_cells(self.problem.mesh):
            reason = f"the split mesh would pass the limit of {limits.MESH_CELLS:,} cells"
            return MeshDoubt(skipped=reason)
        if shortage := self._shortage(need := self._forecast(result, ranks).estimate(), ranks):
            may_fit = need < memory.TOLERANCE * self.per_rank
            reason = f"it {shortage}. Give the job more memory"
            reason += ", or try 'mesh_error: true'" * may_fit
            return MeshDoubt(skipped=reason, out_of_memory=True)
        return None

    def _shortage(self, need: float, ranks: int) -> str | None:
        """In words, if `auto` is to leave out work that needs so much on each rank."""
        if self.config.mesh_error or need <= self.per_rank:
            return None
        return (
            f"needs about {need / 1e9:.2g} GB on each of {ranks} rank(s), which may use "
            f"{memory.allowance(self.per_rank)}"
        )

    def _estimate(
        self, case: Case, comm: MPI.Comm, result: CaseResult, base: BaseFlow, known: Iterator[Known]
    ) -> MeshDoubt:
        settings = self.config.spectrum

        def search(pencil: Pencil, count: int, floor: float) -> tuple[Array, Array]:
            need = self._forecast(result, comm.size).split_search(short=True)
            if shortage := self._shortage(need, comm.size):
                raise OutOfMemoryError(f"its search for other modes {shortage}")
            release()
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
            release()
            try:
                doubt, shares = estimator(known, None if settings.near else search)
            except Exception as error:
                if is_out_of_memory(error):  # On one rank of several, so the job must end.
                    error.add_note(
                        "Only the mesh's error is missing: '--set mesh_error=false' writes the "
                        "results without it."
                    )
                raise
            if case.writes and shares:
                _write_shares(case, self.problem.mesh, shares)
        wait(case.team.comm)
        return case.team.comm.bcast(doubt)

    def _with(self, case: Case, result: CaseResult, doubt: MeshDoubt) -> CaseResult:
        if found := result.collocation:
            pairs = zip(found.sigmas, load_case(case.checkpoint / "surrogate.h5"), strict=True)
            seed = self.config.collocation.seed
            sigmas = tuple(with_range(*pair, doubt, seed, result.domain_doubt) for pair in pairs)
            found = replace(found, sigmas=sigmas)
        return replace(result, mesh_doubt=doubt, collocation=found)


def _stored(case: Case, path: Path) -> MeshDoubt | None:
    """An earlier run's estimate, unless its field has since been removed."""
    doubt = read_record(path, MeshDoubt) if path.exists() else None
    has_field = doubt and doubt.estimate and doubt.estimate.peak
    return None if has_field and not (case.folder / "mesh_error.xdmf").exists() else doubt


def _write_shares(case: Case, mesh: Mesh, shares: Shares) -> None:
    """The cells' parts of the error as a field: a node gets the mean of the cells round it."""
    nodes, size = mesh.cells.ravel(), mesh.cells.shape[1]
    fields = {"mesh_error": sum(shares.values(), np.zeros(len(mesh.cells))), **shares}
    means = {
        name: np.bincount(nodes, values.repeat(size)) / np.bincount(nodes)
        for name, values in fields.items()
    }
    write_fields(case.folder / "mesh_error", mesh, [(0, means)])
