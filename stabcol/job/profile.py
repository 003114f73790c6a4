"""A boundary's velocity from a table."""

import numpy as np

from stabcol.config.conditions import BoundaryConfig
from stabcol.config.table import Profile, read_profile
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.job.findings import Findings
from stabcol.job.thin import MidPlane, as_drawn, in_plane
from stabcol.mesh.data import Boundary, Mesh

_SLIVER = 1 / 20


def load_table(mesh: Mesh, part: Boundary, given: BoundaryConfig) -> Profile | None:
    if not given.table:
        return None
    across = mesh.axis if isinstance(mesh, MidPlane) else 2 if mesh.dimension == 2 else None
    try:
        return read_profile(given.table, [axis for axis in range(3) if axis != across])
    except InputError as error:
        raise InputError(f"{_table_key(part, given)}: {error}") from None


def table_findings(mesh: Mesh, part: Boundary, given: BoundaryConfig, table: Profile) -> Findings:
    name = f"The table {given.table and given.table.name} on '{part.name}'"
    notes = tuple(f"{name}: {note}." for note in table.notes)
    points = as_drawn(mesh, mesh.points[mesh.facet_nodes(part.facets).ravel()])
    axes = [n for n, axis in enumerate(table.axes) if axis < points.shape[1]]
    span = np.linalg.norm(np.ptp(points[:, [table.axes[n] for n in axes]], axis=0))
    whole = np.linalg.norm(np.ptp(table.points[:, axes], axis=0))
    if span >= _SLIVER * whole:
        return Findings(notes=notes)
    warning = (
        f"{name} spans {whole:g}, and the boundary only {span:g} of that. Check the table's units "
        "and the names of its coordinates, or keep only the rows near the boundary."
    )
    return Findings(warnings=(warning,), notes=notes)


def _table_key(part: Boundary, given: BoundaryConfig) -> str:
    return f"boundaries.{part.name}.velocity: {given.table}"


def tabulated(
    part: Boundary, given: BoundaryConfig, table: Profile, mesh: Mesh, points: Array
) -> Array:
    from stabcol.job.interpolation import interpolate  # SciPy's is slow to import.

    key = _table_key(part, given)
    try:
        values = interpolate(table, as_drawn(mesh, points))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if mesh.axisymmetric:
        return np.pad(values, ((0, 0), (0, 3 - values.shape[1])))
    return in_plane(key, mesh, values)
