"""stabcol check: all that can be known about a config in seconds, without solving. Serial."""

from math import prod

from mpi4py import MPI

import numpy as np

from stabcol.config import Config
from stabcol.config.spectrum import ALL, WavenumberRange
from stabcol.core.arrays import Array
from stabcol.core.progress import Progress
from stabcol.families.kinds import parities
from stabcol.flow.boundaries import in_force
from stabcol.flow.spaces import count_unknowns
from stabcol.job import memory
from stabcol.job.far import describe_far
from stabcol.job.findings import key_of, listed
from stabcol.job.problem import Problem, build_problem, spectrum_potential
from stabcol.mesh.survey import describe, place
from stabcol.perturbation.covariance import Covariance
from stabcol.perturbation.field import RandomField, karhunen_loeve
from stabcol.studies.adapt import rounds
from stabcol.studies.collocate import fitting, randomness
from stabcol.studies.nonmodal.resolvent import GainSweep
from stabcol.studies.parameters import box
from stabcol.studies.transient.disturbances import disturbances

_FEW = 50  # free velocities beyond the pressures; with fewer, the mesh may carry no flow

# Work is counted, not timed, so that the answer is the same on any machine. One unit is a
# multiplication in a sparse product, about a nanosecond.
_BUDGET = 5e9
_FIRST_BLOCKS = 150  # columns; no field takes fewer


def check(config: Config) -> str:
    """A description of the study, or the InputError that running it would raise."""
    memory.check_level(config, ranks=1)
    problem = build_problem(config, report=Progress(speaks=True).say)
    mesh, unknowns = problem.mesh, count_unknowns(problem.mesh)
    if problem.conditions.free.sum() - (unknowns - problem.conditions.free.size) < _FEW:
        problem.flow(MPI.COMM_SELF).destroy()
    spectrum_potential(config, problem)
    memory.check_split(config, mesh, ranks=1)
    box.refuse_bad_shapes(config)

    count, asks_for_gains = len(problem.warnings), config.nonmodal.model_dump(exclude_defaults=True)
    lines = [
        f"mesh: {len(mesh.cells):,} cells ({mesh.cell_type}{', curved' if mesh.curved else ''})",
        *_boundaries(problem),
        *_symmetries(problem),
        *_families(config, problem),
        *_parameters(config),
        *_critical(config),
        *_search(config),
        *(GainSweep.of(config, problem).describe(problem) if asks_for_gains else []),
        f"unknowns: {unknowns:,}{'; the flow is enclosed' if problem.conditions.enclosed else ''}",
        *_randomness(config, problem),
        *([f"parameter nodes: {box.describe_cost(config)}"] if config.uncertain else []),
        *memory.describe(config, mesh),
        *rounds.describe(config, problem),
        *describe_far(config, problem),
        *(f"note: {note}" for note in problem.notes),
        *(f"the verdict will say: {sentence}" for sentence in problem.scope),
        *(f"warning: {warning}" for warning in problem.warnings),
        f"The config runs, but its verdict may mislead: see the {count} warning(s)."
        if count
        else "The config and the mesh are valid.",
    ]
    return "\n".join(lines)


def _boundaries(problem: Problem) -> list[str]:
    governed = {key_of(part): len(part.facets) for part, _ in in_force(problem.parts)}
    lines = []
    for part, _ in problem.parts:
        lost = len(part.facets) - governed.get(key_of(part), 0)
        lines.append(
            f"  {part.name}: {len(part.facets):,} facets, {problem.chosen[key_of(part)]}"
            f"{f' (another group wins on {lost:,} of them)' if lost else ''}; "
            f"{describe(problem.mesh, part.facets)}"
        )
    return lines


def _symmetries(problem: Problem) -> list[str]:
    found = problem.conditions.symmetries
    about_x = "coordinates: axisymmetric; x is the axis, y the radius, a third velocity the swirl"
    return [
        *([about_x] if problem.mesh.axisymmetric else []),
        *(f"mirror: {mirror.equation}" for mirror in found.mirrors),
        *(
            f"periodic: the flow repeats every {place(shift.round(12) + 0)}"
            for shift in found.periods
        ),
    ]


def _families(config: Config, problem: Problem) -> list[str]:
    ks, count = config.wavenumbers, len(parities(problem.conditions.symmetries.mirrors))
    each = f", in each of {count} parities" if count > 1 else ""
    letter = "m" if problem.mesh.axisymmetric else "k"
    if ks == ALL:
        return [f"families: every {letter} that could grow{each}; the flow's energy sets the bound"]
    if isinstance(ks, WavenumberRange):
        span = f"k from {ks.first:g} to {ks.last:g}{each}"
        return [f"families: {count * ks.points} at first, and more at each peak; {span}"]
    if problem.mesh.dimension == 3:
        return [f"families: {count} parities"] if count > 1 else []
    numbers = f"{letter} = {listed([f'{k:g}' for k in ks])}"
    flat = "" if problem.mesh.axisymmetric or any(ks) else ". Spanwise waves are not searched"
    return [f"families: {count * len(ks)}; {numbers}{each}{flat}"]


def _parameters(config: Config) -> list[str]:
    reach, uncertain = vars(config.reach), config.uncertain
    return [
        f"parameter {name}: {uncertain.get(name, f'{value:g}')}; it acts on the "
        + listed([part for part, names in reach.items() if name in names])
        for name, value in config.values.items()
    ]


def _critical(config: Config) -> list[str]:
    name, ends = config.critical.parameter, config.critical.bracket
    start = f"between {ends[0]:g} and {ends[1]:g}" if ends else "from its value above"
    return [f"critical: varies {name}, {start}"] if name else []


def _search(config: Config) -> list[str]:
    if not (near := config.spectrum.near):
        return []
    return [f"search: only near λ = {complex(*near):g}, so the verdict cannot be 'stable'"]


def _randomness(config: Config, problem: Problem) -> list[str]:
    if config.perturbation.sigma == [0]:
        return ["modes: none, as σ is 0"]
    if (field := affordable_field(config, problem)) is None:
        unchecked = "the nodes and transient.runs" if config.transient.runs else "the nodes"
        return [
            f"modes: too many, or on too large a mesh, to count in seconds; so {unchecked} are not "
            "checked. A longer perturbation.correlation_length gives fewer."
        ]
    nodes = fitting.describe_size(config.collocation, len(field))
    if config.transient.runs:
        for viscosity in config.viscosity:
            disturbances(config, problem, field, viscosity)
    by_share = " (variance_share will choose others)" if config.perturbation.variance_share else ""
    return [
        f"modes: {len(field)}, with {field.variance_fraction:.1%} of φ's variance{by_share}",
        f"nodes: {nodes}",
    ]


class _TooCostlyError(Exception):
    pass


class _Metered(Covariance):
    spent = 0.0

    def __call__(self, columns: Array) -> Array:
        vertices, count = columns.shape
        per_grid_point = sum(self._shape) / 10 if self._factors else 40 * 2 ** len(self._shape)
        products = 2 * self._interpolation.nnz + per_grid_point * prod(self._shape)
        self.spent += count * (products + vertices * count / 2)  # The last is orthogonalisation.
        if self.spent > _BUDGET:
            raise _TooCostlyError
        return super().__call__(columns)


def affordable_field(config: Config, problem: Problem) -> RandomField | None:
    """As a run would find it, or None."""
    settings, mesh, points = config.perturbation, problem.mesh, problem.mesh.vertices
    lengths = randomness.correlation_lengths(config, mesh)
    # Two corners give the same grid, and so the same refusal of one that is too large.
    corners = _Metered(np.array([points.min(0), points.max(0)]), lengths, settings.covariance)
    if corners._interpolation.nnz * len(points) * _FIRST_BLOCKS > _BUDGET:
        return None
    try:
        return karhunen_loeve(
            points,
            _Metered(points, lengths, settings.covariance, problem.conditions.symmetries),
            variance_fraction=settings.variance_fraction,
            modes=settings.modes,
            masses=mesh.vertex_volumes if randomness.weighting(config) == "mass" else None,
        )
    except _TooCostlyError:
        return None
