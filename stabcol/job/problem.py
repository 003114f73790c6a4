"""The mesh and boundary conditions that a config describes, checked against each other. Serial."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from stabcol.config.mesh import MeshConfig
from stabcol.config.schema import Config
from stabcol.core.arrays import Array
from stabcol.flow.boundaries import NodeConditions, Parts
from stabcol.flow.drive import is_driven
from stabcol.flow.model import Flow
from stabcol.job import heat, thin
from stabcol.job.assignment import (
    assignments,
    choices,
    name_findings,
    refuse_gaps,
    refuse_marks,
    with_inner_walls,
    with_named_parts,
)
from stabcol.job.conditions import condition, evaluate
from stabcol.job.findings import Chosen, Findings, overlap_findings, seam_findings
from stabcol.job.flow_data import flow_data
from stabcol.job.flow_rates import flow_rate_findings, momentum_findings
from stabcol.job.fluxes import direction_findings, refuse_net_inflow, rest_findings
from stabcol.job.given import given_findings, moves_across, refuse_responses
from stabcol.job.physics import equations_on
from stabcol.job.profile import load_table, table_findings
from stabcol.job.symmetries import (
    find_symmetries,
    in_coordinates,
    mirror_findings,
    refuse_asymmetric,
    symmetry_findings,
)
from stabcol.mesh.channels import obstacle_mesh, step_mesh
from stabcol.mesh.data import Mesh
from stabcol.mesh.files import read_mesh
from stabcol.mesh.listing import Options
from stabcol.mesh.refinement import refined
from stabcol.mesh.slab import one_cell_thick
from stabcol.mesh.survey import seams
from stabcol.perturbation.field import potential_components
from stabcol.physics.statement import Physics
from stabcol.records.given import GivenFlow

type Report = Callable[[str], None]


@dataclass(frozen=True)
class Problem:
    mesh: Mesh  # as it is solved: cut along inner walls, and 2D if the file is one cell thick
    conditions: NodeConditions
    force: Array | None
    physics: Physics
    parts: Parts  # what `conditions` is made from, in the config's order
    chosen: Chosen  # the config's entry for each group
    is_driven: bool  # or else the fluid is at rest at any viscosity
    warnings: tuple[str, ...]  # sentences on what may make the verdict wrong
    scope: tuple[str, ...]  # sentences on what the verdict does not cover
    notes: tuple[str, ...]  # sentences on what was done, and is harmless
    table_digests: bytes  # and that of base_flow's file
    given: GivenFlow | None = None  # how well the flow fits, if it is not solved for

    def flow(self, comm: MPI.Comm) -> Flow:
        """Its matrices on these ranks. Collective; the caller destroys it."""
        return Flow(comm, self.mesh, self.conditions, self.force, self.physics)

    def pinned(self, config: Config) -> Config:
        """The config with this problem's scaling of the unknowns, so that fields carry over."""
        if not (config.heat and self.conditions.thermal):
            return config
        weighted = config.heat.model_copy(update={"weight": self.conditions.thermal.weight})
        return config.model_copy(update={"heat": weighted})

    @property
    def digest(self) -> str:
        """Changes with the mesh's cells and groups, and with any table's numbers."""
        # Rounded, so that another machine's last bits do not count as another mesh.
        points = np.round(self.mesh.points / np.ptp(self.mesh.points) + 1e-9 / np.pi, 9)
        arrays = [points, self.mesh.cells, *(part.facets for part in self.mesh.boundaries)]
        names = repr([(part.name, part.number) for part in self.mesh.boundaries]).encode()
        names += b"" if self.mesh.scale == 1 else repr(self.mesh.scale).encode()
        content = b"".join(array.tobytes() for array in arrays) + names + self.table_digests
        return hashlib.sha256(content).hexdigest()

    @property
    def eigenvalues_may_repeat(self) -> bool:
        """False for open 2D flows whose domain has no rotational symmetry of order above two.

        Such a symmetry makes the domain's two moments of inertia equal. Periodic ends are one too,
        and a passive temperature may decay just as a velocity does.
        """
        mesh = self.mesh
        if self.conditions.symmetries.periods or self.conditions.thermal:
            return True
        moments = np.linalg.eigvalsh(np.cov(mesh.vertices.T, aweights=mesh.vertex_volumes))
        return mesh.dimension == 3 or self.conditions.enclosed or moments[0] > 0.99 * moments[1]


def make_mesh(settings: MeshConfig, *, report: Report = lambda _: None) -> Mesh:
    """The mesh as the config's file or built-in geometry gives it."""
    if settings.file:
        return read_mesh(settings.file, settings.parameters, Options.of(settings), report=report)
    if settings.geometry == "step":
        return step_mesh(settings.level)
    return obstacle_mesh(settings.level, stretched=settings.grid != "uniform")


def build_problem(config: Config, *, report: Report = lambda _: None) -> Problem:
    """Reads the mesh and poses the config's flow on it. `report` gets lines of progress."""
    refuse_responses(config)
    return problem_on(make_mesh(config.mesh, report=report), config)


def problem_on(mesh: Mesh, config: Config) -> Problem:
    """For the mesh that the config names, once it is read."""
    mesh = with_named_parts(mesh, config)
    chosen, slab = choices(config, mesh), one_cell_thick(mesh)
    unjoined = seams(mesh) if config.mesh.file else []
    refuse_marks(mesh, chosen, unjoined)
    refuse_gaps(mesh, chosen, unjoined, slab)
    found, plane = seam_findings(mesh, unjoined), thin.mid_plane(mesh, slab, chosen)
    if slab is None:
        return _problem(mesh, config, chosen, found)
    if plane is None:
        return _problem(mesh, config, chosen, found + thin.unresolved_findings(slab))
    only_flat = any(given.kind == "empty" for given in chosen.values())
    try:
        if not only_flat:
            thin.refuse_third_dimension(config, slab.axis)
        return _problem(plane, config, chosen, found + thin.flat_findings(config, plane))
    except thin.NotPlanarError as error:
        if only_flat:
            raise
        return _problem(mesh, config, chosen, found + thin.unresolved_findings(slab, error.reason))


def _problem(mesh: Mesh, config: Config, chosen: Chosen, found: Findings) -> Problem:
    """Cuts the mesh along inner walls, refines it and poses the flow."""
    mesh, inside = with_inner_walls(mesh, chosen)
    mesh = in_coordinates(refined(mesh, config.mesh.refine), config)
    if mesh.components == 2 and not isinstance(mesh, thin.MidPlane) and moves_across(config):
        mesh = replace(mesh, has_third=True)
    return posed_on(mesh, config, chosen, found, inside)


def posed_on(
    mesh: Mesh, config: Config, chosen: Chosen, found: Findings, inside: Findings
) -> Problem:
    """For a mesh as it is solved, with what was found on the way to it."""
    parts, digests = [], {}
    for part, given in assignments(mesh, chosen):
        if table := load_table(mesh, part, given):
            found += table_findings(mesh, part, given, table)
            digests[part.name, str(part.number)] = table.digest
        parts.append((part, condition(mesh, part, given, table, config.values)))
    plain, solved = equations_on(mesh, config, parts, find_symmetries(mesh, parts, chosen))
    conditions, force = plain.conditions, plain.force
    buoyancy, omega = heat.buoyancy_on(mesh, config), heat.rotation_on(mesh, config)

    shared = overlap_findings(mesh, chosen, parts)
    refuse_net_inflow(mesh, parts, conditions, shared)
    found += Findings(warnings=mesh.warnings, notes=mesh.notes) + inside + shared
    found += direction_findings(mesh, parts, conditions)
    found += mirror_findings(
        mesh, parts, conditions, lambda n: not heat.breaker(n, buoyancy, omega)
    )
    found += heat.heat_findings(mesh, config, solved.conditions)
    found += symmetry_findings(mesh, conditions, force) + name_findings(mesh, chosen)
    found += flow_rate_findings(mesh, parts, conditions)
    supplied, fit = given_findings(mesh, config, parts, conditions, solved.supplied)
    found += supplied + (Findings() if fit else momentum_findings(mesh, conditions, force))
    if solved.physics.given is not None:
        driven = bool(solved.physics.given[:, : mesh.components].any() or buoyancy.any())
    elif not (driven := bool(buoyancy.any()) or is_driven(mesh, conditions, force)):
        balanced = bool(conditions.load.any() or (force is not None and force.any()))
        found += rest_findings(mesh, chosen, parts, balanced)
    tables = b"".join(digests[key] for key in sorted(digests))
    tables += data.digest if (data := flow_data(config)) else b""
    return Problem(
        mesh, solved.conditions, solved.force, solved.physics,
        tuple(parts), chosen, driven,
        found.warnings, found.scope, found.notes, tables, fit,
    )  # fmt: skip


def spectrum_potential(config: Config, problem: Problem) -> Array | None:
    """spectrum.potential at the vertices, if it is given."""
    if formulas := config.spectrum.potential:
        return potential_at_vertices("spectrum.potential", formulas, config, problem)
    return None


def potential_at_vertices(key: str, formulas: list[str], config: Config, problem: Problem) -> Array:
    """(vertex, component), for the config's `key`. It must keep the flow's symmetries."""
    mesh, count = problem.mesh, potential_components(problem.mesh.dimension)
    potential = evaluate(key, formulas, config.values, mesh, mesh.vertices, count)
    refuse_asymmetric(key, mesh, problem.conditions.symmetries, potential)
    return potential
