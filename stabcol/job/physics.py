"""A config's equations on one mesh: conditions at the nodes, force and coefficients. Serial."""

from dataclasses import dataclass, replace

import numpy as np

from stabcol.config.schema import Config
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.flow.boundaries import Conserved, NodeConditions, Parts, in_force, node_conditions
from stabcol.flow.symmetries import Symmetries
from stabcol.job import heat
from stabcol.job.conditions import vectors
from stabcol.job.given import Supplied, is_given, supplied_on
from stabcol.mesh.data import Mesh
from stabcol.physics.statement import (
    ADDED,
    PARAMETER,
    TEMPERATURE,
    VELOCITY,
    Physics,
    Wall,
    added_parameters,
)

_FLAT = 1e-9  # radians


@dataclass(frozen=True)
class Equations:
    """All that a `Flow` is made from, besides the mesh."""

    conditions: NodeConditions
    force: Array | None
    physics: Physics
    supplied: Supplied


def equations_on(
    mesh: Mesh, config: Config, parts: Parts, symmetries: Symmetries
) -> tuple[Equations, Equations]:
    """Those of the velocity alone, as the config gives them, and those that are solved."""
    buoyancy, omega = heat.buoyancy_on(mesh, config), heat.rotation_on(mesh, config)
    heat.refuse_broken_symmetries(mesh, symmetries, buoyancy, omega)
    most = _conserved(mesh, config, symmetries, buoyancy)
    conditions, force = node_conditions(mesh, parts, symmetries, most), None
    supplied = supplied_on(mesh, config)
    if np.any(supplied.coefficients.get("sponge", 0)) and conditions.conserved != "nothing":
        # A sponge takes momentum from disturbances, though not from the steady flow.
        count, conditions = (
            len(conditions.integrals),
            node_conditions(mesh, parts, symmetries, "nothing"),
        )
        if len(conditions.integrals) < count and not is_given(config):
            raise InputError(
                "sponge: this fluid is free to slide or turn as a whole, so its steady flow needs "
                "a fixed momentum, which a sponge does not keep. Make a wall no-slip, fix a flow "
                "rate, or give the flow as base_flow."
            )
    if config.body_force:
        force = vectors("body_force", config.body_force, config.values, mesh, mesh.points)

    needed = added_parameters()
    given: dict[str, float | Array] = {
        PARAMETER + name: value for name, value in config.values.items() if name in needed
    }
    given |= {"rotation": omega} if config.rotation else {}
    given |= supplied.coefficients
    curved = _curved_slip_walls(mesh, parts, conditions)
    walls = [] if curved is None else [Wall("slip", curved)]
    plain = Equations(conditions, force, Physics(given, walls=tuple(walls)), supplied)
    if not config.heat:
        return plain, _with_base_flow(plain, config)

    conditions = heat.with_heat(mesh, config, parts, conditions, buoyancy)
    assert conditions.thermal
    kappa = heat.diffusivity(config.heat, config.values)
    given = (
        given | {"diffusivity": kappa} | ({"buoyancy": buoyancy} if config.heat.buoyancy else {})
    )
    for wall in conditions.thermal.walls:
        if wall.transfer is not None:
            walls.append(Wall("transfer", wall.part.facets, {"transfer": wall.transfer}))
    if (balanced := heat.hydrostatic_force(mesh, conditions, buoyancy, kappa)) is not None:
        force = (0 if force is None else force) - balanced[:, : mesh.components]
    fields = VELOCITY, replace(TEMPERATURE, weight=conditions.thermal.weight)
    solved = Equations(conditions, force, Physics(given, fields, tuple(walls)), supplied)
    return plain, _with_base_flow(solved, config)


def _with_base_flow(equations: Equations, config: Config) -> Equations:
    """As the flow or as Newton's first guess, scaled like the unknowns."""
    physics, supplied = equations.physics, equations.supplied
    if supplied.flow is None:
        return equations
    weights = [one.weight for one in physics.fields[1:]]
    scales = np.sqrt([1.0] * (supplied.flow.shape[1] - len(weights)) + weights)
    flow, error = (
        scales * supplied.flow,
        None if supplied.error is None else scales * supplied.error,
    )
    if is_given(config):
        return replace(equations, physics=replace(physics, given=flow, data_error=error))
    return replace(equations, physics=replace(physics, guess=flow))


def _conserved(mesh: Mesh, config: Config, symmetries: Symmetries, buoyancy: Array) -> Conserved:
    """Buoyancy and the Coriolis force exert torques, though none about an axis of symmetry."""
    free = [np.pad(shift, (0, 3 - mesh.dimension)) for shift in symmetries.periods]
    free += [np.eye(3)[2]] * (mesh.components > mesh.dimension)
    size = np.abs(buoyancy).max()
    pushes = any(np.abs(buoyancy @ one).max() > 1e-6 * size * np.linalg.norm(one) for one in free)
    if pushes or ADDED:  # Nothing is known of an added term.
        return "nothing"
    is_plane = mesh.components == 2  # There the Coriolis force is a gradient.
    twists = size or (config.rotation and not is_plane)
    return "momentum" if twists and not mesh.axisymmetric else "angular momentum"


def _curved_slip_walls(mesh: Mesh, parts: Parts, conditions: NodeConditions) -> Array | None:
    """The slip facets that bend: in themselves, from one to the next, or round the axis."""
    walls = [part.facets for part, condition in in_force(parts) if condition == "slip"]
    if not walls:
        return None
    facets = np.concatenate(walls)
    nodes, normals = mesh.facet_nodes(facets), mesh.facet_normals(facets)
    # On a polygon, the directions that a vertex leaves free lean out of its facets.
    directions = conditions.axes[nodes][..., : mesh.dimension] * conditions.free[nodes][..., None]
    bends = np.abs(np.vecdot(directions, normals[:, :, None])).max(axis=(1, 2))
    bends += np.ptp(normals, axis=1).max(axis=1)
    bends += mesh.axisymmetric * np.abs(normals[:, :, 1]).max(axis=1)
    return facets[bends > _FLAT] if (bends > _FLAT).any() else None
