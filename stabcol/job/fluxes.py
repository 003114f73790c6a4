"""What flows through the boundary: with no way out, through a wall, or not at all. Serial."""

import numpy as np

from stabcol.config.names import meaning
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.flow.boundaries import (
    FLUX_IMBALANCE,
    Given,
    NodeConditions,
    Parts,
    in_force,
    is_periodic,
)
from stabcol.flow.surface import Surface, surface
from stabcol.job.findings import Chosen, Findings, key_of, listed
from stabcol.mesh.data import Mesh
from stabcol.mesh.survey import describe

_THROUGH = 0.01  # the share of a wall's speed that may be normal to it
_BEND = 0.3  # radians; a wall that bends more at a vertex has a corner there
_LISTED = 12


def refuse_net_inflow(
    mesh: Mesh, parts: Parts, conditions: NodeConditions, overlaps: Findings
) -> None:
    """Raises InputError if ∮ u·n is not 0 round an enclosed flow, to within interpolation.

    `overlaps` tells of an outflow that another group overrules.
    """
    if not conditions.enclosed or not conditions.speed:
        return
    closed = np.concatenate([part.facets for part, to in in_force(parts) if not is_periodic(to)])
    areas = surface(mesh, closed).normal_integrals(len(mesh.points))
    fluxes = np.vecdot(areas, conditions.values[:, : mesh.dimension])
    inflow, outflow = abs(fluxes[fluxes < 0].sum()), fluxes[fluxes > 0].sum()
    swept = np.linalg.norm(areas, axis=1) @ np.linalg.norm(conditions.values, axis=1)
    if abs(inflow - outflow) <= FLUX_IMBALANCE * swept:
        return
    moving = [f"'{p.name}'" for p, to in in_force(parts) if isinstance(to, Given) and any(to.held)]
    exits = [
        f"'{p.name}'"
        for p, to in parts
        if to == "outflow" or (isinstance(to, Given) and to.pressure)
    ]
    advice = "Make a boundary 'outflow', or balance the velocities."
    if exits:
        advice = f"{listed(exits)} would be a way out, but other conditions close it. "
        advice += (
            " ".join(overlaps.warnings) or "Leave its normal velocity free, on several facets."
        )
    raise InputError(
        f"boundaries: {inflow:.6g} flows in and {outflow:.6g} flows out of a closed domain, "
        f"through {listed(moving)}, which an incompressible fluid cannot do. {advice}"
    )


def is_body(rule: Surface) -> bool:
    """Whether facets close around something that the fluid surrounds."""
    is_closed = np.linalg.norm(rule.areas.sum(axis=(0, 1))) < 1e-6 * rule.sizes.sum()
    offsets = rule.points - rule.points.mean(axis=(0, 1))
    return bool(is_closed and np.vdot(offsets, rule.areas) < 0)


def _tilts(mesh: Mesh, facets: Array) -> Array:
    """How far each flat facet may lean against the smooth wall that it stands for, in radians."""
    normals, vertices = mesh.facet_normals(facets).mean(axis=1), mesh.facet_vertices(facets)
    smooth = np.zeros_like(mesh.points)
    np.add.at(smooth, vertices, normals[:, None])
    lengths = np.maximum(np.linalg.norm(smooth[vertices], axis=2, keepdims=True), 1e-30)
    angles = np.linalg.norm(smooth[vertices] / lengths - normals[:, None], axis=2)
    return np.where(angles < _BEND, angles, 0).max(axis=1)


def direction_findings(mesh: Mesh, parts: Parts, conditions: NodeConditions) -> Findings:
    """Walls whose velocity goes through them, and inlets whose velocity leaves."""
    warnings = []
    for part, condition in in_force(parts):
        if not isinstance(condition, Given) or not any(condition.held):
            continue
        rule, role = surface(mesh, part.facets), meaning(part.name)
        velocities = rule.at_points(conditions.values)
        # Facet by facet, so that a polygon may turn like the circle that it stands for.
        fluxes = np.vecdot(velocities[:, :, : mesh.dimension], rule.areas).sum(axis=1)
        shares = np.vecdot(np.linalg.norm(velocities, axis=2), np.linalg.norm(rule.areas, axis=2))
        swept, crossing = shares.sum(), np.abs(fluxes).sum()
        excess = np.maximum(np.abs(fluxes) - shares * _tilts(mesh, part.facets), 0)
        if excess.sum() <= _THROUGH * swept:
            continue
        both_ways = abs(fluxes.sum()) < _THROUGH * crossing
        if role in ("wall", "moving") or (role != "porous" and both_ways and is_body(rule)):
            turning = "[-y, x]" if mesh.dimension == 2 else "[-y, x, 0]"
            turning = "[0, 0, y]" if mesh.axisymmetric else turning
            warnings.append(
                f"The velocity of the wall '{part.name}' ({describe(mesh, part.facets)}) goes "
                f"through it: {crossing / swept:.0%} of it is normal to the wall. Give a "
                f"tangential one, such as {turning} for a wall that turns about the origin. If "
                "blowing or suction is meant, put 'porous' in the group's name."
            )
        elif role == "inlet" and fluxes.sum() > 0.99 * crossing:
            warnings.append(
                f"The velocity of '{part.name}' ({describe(mesh, part.facets)}) points out of the "
                "fluid. If it is an inlet, change the sign."
            )
    return Findings(warnings=tuple(warnings))


def rest_findings(mesh: Mesh, chosen: Chosen, parts: Parts, balanced: bool) -> Findings:
    """For a fluid that nothing drives. `balanced` is whether a force or a pressure was given."""
    places = [
        f"'{part.name}' ({chosen[key_of(part)]}) lies {describe(mesh, part.facets)}"
        for part, _ in parts[:_LISTED]
    ]
    if len(parts) > _LISTED:
        places.append("'stabcol check' lists the others")
    why = ": the pressure alone balances the given forces and pressures" if balanced else ""
    warning = (
        f"Nothing drives the flow, so the fluid is at rest{why}. Give a boundary a velocity, or "
        f"two boundaries different pressures. {'; '.join(places)}."
    )
    return Findings(warnings=(warning,))
