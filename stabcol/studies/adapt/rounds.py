"""The loop of `mesh.adapt`: solve, estimate, remesh, until the tolerance is met or cannot be.

All viscosities share one mesh. Every mesh and all work on it are stored, so a run that resumes
passes through the same meshes, on any number of ranks.
"""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

from stabcol.config import Config
from stabcol.config.adapt import VERDICT
from stabcol.core import limits
from stabcol.core.errors import InputError
from stabcol.flow.spaces import count_unknowns
from stabcol.job import memory
from stabcol.job.case import Case
from stabcol.job.problem import Problem
from stabcol.job.run import Job
from stabcol.mesh.data import Mesh
from stabcol.mesh.sizing import at_vertices, cell_sizes
from stabcol.parallel.groups import on_root, wait
from stabcol.records.adaptation import FOLDER, Adaptation, Round
from stabcol.store.files import atomic, load_arrays, save_arrays
from stabcol.store.folder import CHECKPOINT
from stabcol.store.msh import write_msh
from stabcol.store.xdmf import write_fields
from stabcol.studies.adapt.measuring import Measurer
from stabcol.studies.adapt.meshes import Mesher
from stabcol.studies.adapt.onset import OnsetMeasurer
from stabcol.studies.adapt.state import Goal, State
from stabcol.studies.critical.control import Control
from stabcol.studies.spectrum.survey import Surveyor

MESH_FILE = "adapted.msh"
_COARSEST = 4.0  # a cell's size over the given mesh's there
_ROUNDING = 1e-10  # times the flow's rate
# What else these commands compute, on a mesh that is adapted to eigenvalues alone.
_BESIDES = {
    "collocate": "what the perturbations and parameters do",
    "nonmodal": "the gains and pseudospectra",
    "transient": "the runs in time",
}


@contextmanager
def adapted(
    first: Job,
    sections: Sequence[str],
    surveyor: Callable[[Job], Surveyor] = Surveyor.of,
    check: Callable[[], object] = lambda: None,
) -> Iterator[Job]:
    """The job on the last round's mesh; `first` itself without `mesh.adapt`. Collective.

    `sections` are those for `claim_folder`, and `surveyor` makes the study's own. `check` refuses
    the study's bad input, so that this does not wait for the rounds.
    """
    if (settings := first.config.mesh.adapt) is None:
        yield first
        return
    config, world, goal = first.config, first.world, Goal(settings)
    is_onset = first.command == "critical"
    measurer = (
        OnsetMeasurer(goal, surveyor, Control.of(config)) if is_onset else Measurer(goal, surveyor)
    )
    per_rank = memory.rank_limit(world)
    refuse_for(first.command, config)
    mesher = Mesher(config, first.problem, goal, 1 if first.command in _BESIDES else _COARSEST)
    with first.progress.stage("mesh"):
        on_root(world, partial(refuse, config, first.problem, world.size, per_rank, mesher))
    check()
    first.claim_folder(*sections)

    job, last = first, None
    rows: list[list[Round]] = [[] for _ in config.viscosity[: 1 if is_onset else None]]
    with ExitStack() as stack:
        for number in count(1):
            mesh = job.problem.mesh
            states = _on_cases(job, len(rows), partial(_measure, measurer, job, last))
            for own, state in zip(rows, states, strict=True):
                own.append(_row(job, goal, state, number))
            on_root(world, partial(_write_round, config.output, number, mesh))
            if all(map(goal.is_met, states)):
                states = _on_cases(job, len(rows), partial(_confirm, measurer, job, states))
            if (shortfall := _obstacle(goal, states)) or all(s.is_confirmed for s in states):
                break
            ranks = max(1, world.size // len(rows))
            with job.progress.stage("remesh"):
                following = on_root(
                    world, partial(_next, mesher, mesh, states, number, ranks, per_rank)
                )
            if isinstance(following, str):
                shortfall = following
                break
            last = mesh, states
            stack.close()
            job = stack.enter_context(first.on(following))
        notes, scope = on_root(world, partial(_conclude, mesher, number, first.command, shortfall))
        problem = job.problem
        problem = replace(problem, notes=problem.notes + notes, scope=problem.scope + scope)
        if shortfall:
            job.warnings.append(_warning(goal, states, count_unknowns(mesh), shortfall))
            job.progress.say(f"warning: {job.warnings[-1]}")
        records = tuple(Adaptation(tuple(own), not shortfall) for own in rows)
        yield replace(job, problem=problem, adaptation=records)


def refuse_for(command: str, config: Config) -> None:
    """What `mesh.adapt` cannot do in this command."""
    settings = config.mesh.adapt
    assert settings
    if settings.share and command != "critical":
        raise InputError(
            f"mesh.adapt: {settings.tolerance} is a share of the critical value, which only "
            f"`critical` finds. For `{command}` give a tolerance on λ, such as 1e-4, or verdict."
        )
    if settings.tolerance == VERDICT and command == "critical":
        raise InputError(
            "mesh.adapt: at the critical point no mesh decides the verdict. Give a share of the "
            "critical value, such as 0.1%, or a tolerance on λ."
        )
    if command == "spectrum" and config.spectrum.potential:
        raise InputError(
            "mesh.adapt: the mesh is not adapted to a flow that spectrum.potential perturbs. Adapt "
            f"it without that key, then give the run's {MESH_FILE} as mesh.file."
        )
    if command == "transient" and any(run.worst for run in config.transient.runs or ()):
        raise InputError(
            "mesh.adapt: a `worst` case in transient.runs belongs to the mesh that found it. Give "
            f"an adapted run's {MESH_FILE} as mesh.file, to both `collocate` and `transient`."
        )
    if command in _BESIDES and config.perturbation.weighting == "uniform":
        raise InputError(
            "perturbation.weighting: with `uniform` the random field would depend on where "
            "mesh.adapt puts the vertices. Remove the key."
        )


def refuse(config: Config, problem: Problem, ranks: int, per_rank: float, mesher: Mesher) -> None:
    """What it cannot do in any command. Serial."""
    settings, mesh = mesher.goal.settings, problem.mesh
    if config.mesh_error is False:
        raise InputError("mesh.adapt: the mesh's error leads it, so remove 'mesh_error: false'.")
    if (unknowns := count_unknowns(mesh)) > settings.max_unknowns:
        raise InputError(
            f"mesh.adapt.max_unknowns: the given mesh has {unknowns:,} unknowns already. Raise it "
            "above that, or start from a coarser mesh."
        )
    if _most_unknowns(config, mesh, ranks, per_rank, oscillating=False) < unknowns:
        raise InputError(
            "mesh.adapt: each round solves with every cell split, and for the given mesh that does "
            f"not fit in {memory.allowance(per_rank)}. Start from a coarser mesh, or give the job "
            "more memory."
        )
    if config.mesh.file and config.mesh.file.resolve() == (config.output / MESH_FILE).resolve():
        raise InputError(
            f"mesh.adapt: it would overwrite {config.mesh.file}. Use another --output."
        )
    try:
        _ = mesher.outline
    except InputError as error:
        raise InputError(f"mesh.adapt: {error}") from None


def describe(config: Config, problem: Problem) -> list[str]:
    """The lines of `stabcol check`, or the InputError that any command would raise."""
    if (settings := config.mesh.adapt) is None:
        return []
    mesher, limit = Mesher(config, problem, Goal(settings), 1), memory.process_limit()
    refuse(config, problem, 1, limit, mesher)
    fits = _most_unknowns(config, problem.mesh, 1, limit, oscillating=True)
    lines = [
        f"adapt: new meshes until {settings.goal}, with at most {settings.max_unknowns:,} unknowns"
        + f"; one rank here has memory for about {fits:,}" * (fits < settings.max_unknowns),
        *(f"  {sentence}" for sentence in (*_method(mesher), *_walls(mesher))),
    ]
    for command in ("spectrum", "critical", *_BESIDES):
        try:
            refuse_for(command, config)
        except InputError as error:
            lines.append(f"  not in `{command}`: {str(error).partition(': ')[2].split('. ')[0]}")
    return lines


def _on_cases(job: Job, cases: int, work: Callable[[Case, int], State]) -> list[State]:
    """Each case's state, on every rank."""
    own: dict[int, State] = {}
    for number, team in job.groups.deal(cases):
        state = work(job.cases(team)[number], number)
        own |= {number: state} if team.comm.rank == 0 else {}
    wait(job.world)
    every = {number: state for part in job.world.allgather(own) for number, state in part.items()}
    return [every[number] for number in range(cases)]


def _measure(
    measurer: Measurer, job: Job, last: tuple[Mesh, list[State]] | None, case: Case, number: int
) -> State:
    return measurer.measure(job, case, last and (last[0], last[1][number]))


def _confirm(measurer: Measurer, job: Job, states: list[State], case: Case, number: int) -> State:
    return measurer.confirm(job, case, states[number])


def _row(job: Job, goal: Goal, state: State, number: int) -> Round:
    error = state.first.estimate.total if state.first else None
    row = Round(
        unknowns=count_unknowns(job.problem.mesh),
        eigenvalue=state.leading,
        mesh_error=error,
        tolerance=goal.tolerance(state),
        modes=len(state.contenders()),
        critical_value=state.critical_value,
    )
    title = "" if job.command == "critical" else f"1/ν = {1 / state.viscosity:.6g}: "
    job.progress.say(
        f"{title}round {number}: λ = {row.eigenvalue:.7g}"
        + (f", with an error of {goal.size(error):.1e}" if error is not None else "")
    )
    return row


def _obstacle(goal: Goal, states: Sequence[State]) -> str:
    """Why no further mesh could help, if none could."""
    for state in states:
        if state.obstacle:
            return state.obstacle
        if goal.tolerance(state) < (least := _ROUNDING * state.rate):
            if goal.settings.tolerance == VERDICT:
                return "Re λ is 0 to rounding. Move the viscosity away from this threshold"
            raise InputError(
                f"mesh.adapt: {goal.settings.tolerance} is below rounding for this flow, whose "
                f"rate is {state.rate:.2g}. Give a tolerance on λ of at least {2 * least:.0e}."
            )
    return ""


def _next(
    mesher: Mesher, last: Mesh, states: list[State], number: int, ranks: int, per_rank: float
) -> Mesh | str:
    """The mesh after this round, or why there is none. Serial."""
    config, allowed = mesher.config, mesher.goal.settings.max_unknowns
    if not (path := _stored_mesh(config.output, number + 1)).exists():
        oscillating = any(one.mode.value.imag for state in states for one in state.contenders())
        fits = _most_unknowns(config, last, ranks, per_rank, oscillating=oscillating)
        try:
            cells = mesher.after(last, states, min(allowed, fits), is_given=number == 1)
        except InputError as error:
            return (
                f"the next mesh could not be made: {error} The finished rounds are stored. Start "
                "from a mesh that is finer at its curved walls and in its narrow gaps"
            )
        if cells is None and allowed <= fits:
            return f"a finer mesh would pass mesh.adapt.max_unknowns, {allowed:,}. Raise that"
        if cells is None:
            return (
                f"a finer mesh, once split, would not fit in {memory.allowance(per_rank)}"
                ". With more memory, the same command goes on from here"
            )
        for stale in config.output.glob("case-[0-9]*/mesh_error.*"):  # of the last mesh
            stale.unlink()
        save_arrays(path, cells)
    return mesher.mesh(load_arrays(path))


def _stored_mesh(output: Path, number: int) -> Path:
    return output / CHECKPOINT / FOLDER / f"mesh-{number}.h5"


def _most_unknowns(
    config: Config, mesh: Mesh, ranks: int, per_rank: float, *, oscillating: bool
) -> int:
    """Of a mesh like this one, for its estimate to fit in memory and within the limit on cells."""
    forecast, size = (
        (one := memory.Forecast.of(config, mesh, ranks, oscillating=oscillating)),
        one.size,
    )
    factor = limits.MESH_CELLS / 2**mesh.dimension / len(mesh.cells)
    while factor > 0.01:
        surface = size.boundary_nodes * min(factor, factor ** (1 - 1 / mesh.dimension))
        larger = replace(size, nodes=factor * size.nodes, boundary_nodes=surface)
        if replace(forecast, size=larger).estimate() <= per_rank:
            break
        factor /= 1.05
    return int(factor * count_unknowns(mesh))


def _write_round(output: Path, number: int, mesh: Mesh) -> None:
    sizes = mesh.from_vertices(at_vertices(mesh, cell_sizes(mesh)))
    write_fields(output / FOLDER / f"round-{number}", mesh, [(0, {"size": sizes})])


def _conclude(
    mesher: Mesher, number: int, command: str, shortfall: str
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Writes the last mesh. Returns notes, and sentences for the verdict. Serial."""
    if number == 1:
        return (), ()
    output = mesher.config.output
    write_msh(
        own := output / FOLDER / MESH_FILE,
        mesher.domain.labelled(load_arrays(_stored_mesh(output, number))),
    )
    with atomic(output / MESH_FILE) as copy:  # The first stays with results that are set aside.
        shutil.copyfile(own, copy)
    note = (
        f"The last mesh is {output / MESH_FILE}. To use it again, write 'mesh: {{file: …}}' with "
        "no other key."
    )
    scope = [] if shortfall else [f"The mesh was adapted until {mesher.goal.settings.goal}."]
    if besides := _BESIDES.get(command):
        scope.append(f"The mesh was adapted to the unperturbed eigenvalues, not to {besides}.")
    return (note, *_method(mesher)), (*scope, *_walls(mesher))


def _method(mesher: Mesher) -> list[str]:
    given, sentences = mesher.given.mesh, []
    if not given.reference.is_simplex:
        old, new = [("quadrilaterals", "triangles"), ("hexahedra", "tetrahedra")][
            given.dimension - 2
        ]
        sentences.append(f"The adapted meshes have {new} in place of the given {old}.")
    if not mesher.outline:
        sentences.append("The given cells are bisected, so no part of the mesh becomes coarser.")
    return sentences


def _walls(mesher: Mesher) -> list[str]:
    domain = mesher.domain
    guessed = (domain.members & domain.is_bent & ~domain.is_true).any(axis=1)
    if not (names := [f"'{domain.groups[n].name}'" for n in np.flatnonzero(guessed)]):
        return []
    return [
        f"The curved shape of {', '.join(names)} comes from the given mesh's facets, and its own "
        "error is not estimated."
    ]


def _warning(goal: Goal, states: Sequence[State], unknowns: int, shortfall: str) -> str:
    reached = "there is no estimate of the error"
    if firsts := [state.first for state in states if state.first]:
        error = max(goal.error(one.estimate) + one.bias for one in firsts)
        reached = f"the error in {'Re ' * goal.is_real}λ is about {error:.1e}"
        if error <= min(map(goal.tolerance, states)):
            reached += ", but no second mesh confirms that"
    return (
        f"mesh.adapt did not meet its tolerance: with {unknowns:,} unknowns {reached}; {shortfall}."
    )
