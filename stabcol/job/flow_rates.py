"""A config's flow rates, and mean flows that nothing else would set: notes and refusals. Serial."""

from dataclasses import replace

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.flow.boundaries import (
    FLUX_IMBALANCE,
    Given,
    NodeConditions,
    Parts,
    Pumped,
    facet_keys,
    in_force,
)
from stabcol.flow.integrals import Integral, free_momenta
from stabcol.flow.surface import surface
from stabcol.job.findings import Findings
from stabcol.mesh.data import Boundary, Mesh
from stabcol.mesh.survey import place


def flow_rate_findings(mesh: Mesh, parts: Parts, conditions: NodeConditions) -> Findings:
    """A note for each flow rate: what it counts, and the speeds that follow from it."""
    notes, scope, found = [], tuple[str, ...](), conditions.symmetries
    for part, condition in in_force(parts):
        if isinstance(condition, Given) and condition.flow_rate is not None:
            velocities = conditions.values[mesh.facet_nodes(part.facets).ravel()]
            top = velocities[np.linalg.norm(velocities, axis=1).argmax()]
            notes.append(
                f"{_meaning(mesh, part, condition.flow_rate, conditions)} Its developed profile "
                f"has the top velocity {_tidy(top)}."
            )
        elif isinstance(condition, Pumped):
            own, where = facet_keys(part.facets), ""
            for (first, second), shift in zip(found.ends, found.periods, strict=True):
                if np.isin(facet_keys(np.r_[first, second]), own).all():
                    part, where = replace(part, facets=first), f" It runs along {_tidy(shift)}."
            notes.append(
                f"{_meaning(mesh, part, condition.flow_rate, conditions)}{where} The mean pressure "
                "gradient follows from it."
            )
            scope = (
                "Disturbances were not allowed to change the flow rate between periodic ends.",
            )
    return Findings(notes=tuple(notes), scope=scope)


def _meaning(mesh: Mesh, part: Boundary, flow_rate: float, conditions: NodeConditions) -> str:
    area = surface(mesh, part.facets).sizes.sum() * (2 * np.pi if mesh.axisymmetric else 1)
    counts = " per unit depth" if mesh.dimension == 2 else ""
    counts = " round the whole axis" if mesh.axisymmetric else counts
    images = ", not counting its mirror images" if conditions.symmetries.mirrors else ""
    return (
        f"A flow rate of {flow_rate:.6g}{counts} enters by '{part.name}'{images}: a mean speed of "
        f"{flow_rate / area:.6g} across it."
    )


def momentum_findings(mesh: Mesh, conditions: NodeConditions, force: Array | None) -> Findings:
    """Says which rigid motions are held at 0, and refuses a force that would drive one."""
    if conditions.symmetries.periods and conditions.conserved == "nothing":
        _refuse_drift(mesh, conditions)
    if not (momenta := [one for one in conditions.integrals if one.jump is None]):
        return Findings()
    notes = [
        f"No boundary resists {' or '.join(dict.fromkeys(map(_motion, momenta)))}, so the fluid "
        "would keep any that it had. That mean motion is held at 0, in the steady flow and in its "
        "disturbances."
    ]
    if force is None or not force.any():
        return Findings(notes=tuple(notes))
    for one in momenta:
        whole = np.vdot(np.linalg.norm(one.weights, axis=1), np.linalg.norm(force, axis=1))
        share = abs(np.vdot(one.weights, force)) / whole
        if share > FLUX_IMBALANCE:
            hold = "" if one.turns else ", give the periodic ends a flow_rate"
            raise InputError(
                f"body_force: {share:.2%} of it drives {_motion(one)}, which no boundary resists, "
                "so the fluid would gain speed for ever. Subtract that mean from the force"
                f"{hold}, or make a wall no-slip."
            )
        if share > 1e-9:
            notes.append(
                f"The {share:.1e} of the body force that drives {_motion(one)} is left out."
            )
    return Findings(notes=tuple(notes))


def _refuse_drift(mesh: Mesh, conditions: NodeConditions) -> None:
    """Where fluid crosses the boundary, momentum is not conserved, and cannot simply be held."""
    nodal = conditions.axes, conditions.free
    masters = conditions.symmetries.master(np.arange(len(mesh.points)))
    if drifts := free_momenta(mesh, *nodal, masters, conditions.integrals, rotations=False):
        raise InputError(
            f"boundaries: nothing holds back {_motion(drifts[0])}, so the steady flow is not "
            "determined. Make a wall no-slip, give it a velocity, or give the periodic ends a "
            "flow_rate."
        )


def _motion(momentum: Integral) -> str:
    return (
        "a rigid rotation"
        if momentum.turns
        else f"a uniform flow along {_tidy(momentum.direction)}"
    )


def _tidy(vector: Array) -> str:
    """For messages, without rounding errors."""
    return place(np.where(abs(vector) > 1e-9 * abs(vector).max(), vector, 0))
