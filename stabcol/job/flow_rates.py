"""What a config's flow rates mean on this mesh, in words for `check` and the summary. Serial."""

import numpy as np

from stabcol.flow.boundaries import Given, NodeConditions, Parts, in_force
from stabcol.flow.surface import surface
from stabcol.job.findings import Findings
from stabcol.mesh.data import Boundary, Mesh
from stabcol.mesh.survey import place


def flow_rate_findings(mesh: Mesh, parts: Parts, conditions: NodeConditions) -> Findings:
    """A note for each flow rate: what it counts, and the speeds that follow from it."""
    notes = []
    for part, condition in in_force(parts):
        if isinstance(condition, Given) and condition.flow_rate is not None:
            velocities = conditions.values[mesh.facet_nodes(part.facets).ravel()]
            top = velocities[np.linalg.norm(velocities, axis=1).argmax()]
            notes.append(
                f"{_meaning(mesh, part, condition.flow_rate, conditions)} Its developed profile "
                f"has the top velocity {place(np.where(abs(top) > 1e-9 * abs(top).max(), top, 0))}."
            )
    return Findings(notes=tuple(notes))


def _meaning(mesh: Mesh, part: Boundary, flow_rate: float, conditions: NodeConditions) -> str:
    area = surface(mesh, part.facets).sizes.sum() * (2 * np.pi if mesh.axisymmetric else 1)
    counts = " per unit depth" if mesh.dimension == 2 else ""
    counts = " round the whole axis" if mesh.axisymmetric else counts
    images = ", not counting its mirror images" if conditions.symmetries.mirrors else ""
    return (
        f"A flow rate of {flow_rate:.6g}{counts} enters by '{part.name}'{images}: a mean speed of "
        f"{flow_rate / area:.6g} across it."
    )
