"""A boundary's velocity from a table: read, checked against the boundary, and interpolated.

Along a line the rows are joined by monotone cubics (SciPy's PCHIP), and elsewhere linearly on a
Delaunay triangulation. Nothing is extrapolated. SciPy's interpolation is slow to import, so only a
config with a table does.
"""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stabcol.config.columns import Samples, read_samples
from stabcol.config.conditions import BoundaryConfig
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.job.findings import Findings
from stabcol.job.thin import MidPlane, as_drawn, in_plane
from stabcol.mesh.data import Boundary, Mesh
from stabcol.mesh.survey import place

_ROUNDING = 1e-12  # of the table's extent, or of its speed
_DIGITS = 1e-4  # Tables are typed with few digits; relative to the table's extent.
_SLIVER = 1 / 20  # of a table's range; an inch is 1/39 of a metre
_BULGE = 0.15  # how far a curved boundary stands off a chord between two points, over its length
_CANDIDATES = 24  # faces of the hull that are tried for a point outside it


@dataclass(frozen=True)
class Profile:
    axes: list[int]  # the coordinates that it depends on
    points: Array  # (row, axis), sorted and distinct
    velocities: Array  # (row, component)
    notes: tuple[str, ...]  # which column became what, and what was left out
    warnings: tuple[str, ...] = ()  # what was guessed
    invalid: Array | None = None  # (row, axis) of the rows that a mask took out

    @property
    def digest(self) -> bytes:
        """Of the numbers alone: neither the file's name nor how it was saved counts."""
        numbers = np.column_stack([self.points, self.velocities]) + 0.0
        return hashlib.sha256(
            repr((self.axes, numbers.shape)).encode() + numbers.tobytes()
        ).digest()


def read_profile(path: Path, components: list[int], *, axisymmetric: bool = False) -> Profile:
    """The table must give these directions. Where it names all three, all are read."""
    samples = read_samples(path, components, axisymmetric=axisymmetric)
    rows = _distinct_rows(samples)
    return Profile(
        samples.axes, samples.points[rows], samples.velocities[rows],
        samples.notes, samples.warnings, samples.invalid if len(samples.invalid) else None,
    )  # fmt: skip


def _distinct_rows(samples: Samples) -> Array:
    """One for each place, in the order of the coordinates. Rounding makes no second place."""
    points, velocities = samples.points, samples.velocities
    grid = np.round(points / (_ROUNDING * (np.abs(points).max() or 1)))
    _, rows, owners = np.unique(grid, axis=0, return_index=True, return_inverse=True)
    earlier = rows[owners.ravel()]
    gaps = np.abs(velocities - velocities[earlier]).max(axis=1)
    for row in np.flatnonzero(gaps > _ROUNDING * np.abs(velocities).max())[:1]:
        raise InputError(
            f"lines {samples.lines[earlier[row]]} and {samples.lines[row]} give two velocities "
            "at one place. Remove one, or add the coordinate that tells them apart."
        )
    if len(rows) < 2:
        raise InputError("holds one point. Add more, or write the velocity as [1, 0].")
    return rows[np.lexsort(points[rows].T[::-1])]


def load_table(mesh: Mesh, part: Boundary, given: BoundaryConfig) -> Profile | None:
    """The profile that a boundary's condition names, if it names one."""
    if not given.table:
        return None
    across = mesh.axis if isinstance(mesh, MidPlane) else 2 if mesh.dimension == 2 else None
    components = [axis for axis in range(3) if axis != across]
    try:
        return read_profile(given.table, components, axisymmetric=mesh.axisymmetric)
    except InputError as error:
        raise _located(part, given, error) from None


def table_findings(mesh: Mesh, part: Boundary, given: BoundaryConfig, table: Profile) -> Findings:
    """How the table was read, and whether its units or its gaps may make the inflow wrong."""
    name = f"The table {given.table and given.table.name} on '{part.name}'"
    warnings = [f"{name}: {warning}." for warning in table.warnings]
    points = as_drawn(mesh, mesh.points[mesh.facet_nodes(part.facets).ravel()])
    shared = [axis for axis in table.axes if axis < points.shape[1]]
    points, count = points[:, shared], len(shared)
    span, whole = (np.linalg.norm(np.ptp(p, axis=0)) for p in (points, table.points[:, :count]))
    if span < _SLIVER * whole:
        warnings.append(
            f"{name} spans {whole:g}, and the boundary only {span:g} of that. Check the table's "
            "units against mesh.scale, and the names of its coordinates, or keep only the rows "
            "near the boundary."
        )
    if table.invalid is not None:
        gaps, slack = table.invalid[:, :count], _DIGITS * whole
        within = ((gaps > points.min(0) - slack) & (gaps < points.max(0) + slack)).all(axis=1)
        if within.any():
            warnings.append(
                f"{name}: {within.sum():,} invalid row(s) lie on the boundary, the first at "
                f"{place(gaps[within][0])}. The velocity there is interpolated from the others."
            )
    return Findings(warnings=tuple(warnings), notes=(f"{name}: {'; '.join(table.notes)}.",))


def tabulated(
    part: Boundary, given: BoundaryConfig, table: Profile, mesh: Mesh, points: Array
) -> Array:
    """The velocity at points of the boundary: (point, component of the mesh's flow)."""
    try:
        values = interpolate(table, as_drawn(mesh, points))
    except InputError as error:
        raise _located(part, given, error) from None
    if mesh.axisymmetric:
        return np.pad(values, ((0, 0), (0, 3 - values.shape[1])))
    return in_plane(_key(part, given), mesh, values)


def _key(part: Boundary, given: BoundaryConfig) -> str:
    return f"boundaries.{part.name}.velocity: {given.table}"


def _located(part: Boundary, given: BoundaryConfig, error: InputError) -> InputError:
    return InputError(f"{_key(part, given)}: {error}")


def interpolate(profile: Profile, points: Array) -> Array:
    """The table's components at points that it covers: (point, component)."""
    from scipy.interpolate import PchipInterpolator

    if profile.axes[-1] >= points.shape[1]:
        points = np.column_stack([points, np.full(len(points), profile.points[0, -1])])
        ranges = np.ptp(profile.points, axis=0)
        if ranges[-1] > _DIGITS * ranges.max():
            raise InputError("it varies in z, but the mesh is 2D. Keep the rows of one z.")
    # The table may fill only a line or a plane of the coordinates that it names.
    centre = profile.points.mean(axis=0)
    directions = np.linalg.svd(profile.points - centre, full_matrices=False)[2]
    extents = np.ptp(profile.points @ directions.T, axis=0)
    slack = _DIGITS * extents.max()
    directions = directions[extents > 2 * slack]
    offsets = points[:, profile.axes] - centre
    known, wanted = (profile.points - centre) @ directions.T, offsets @ directions.T
    outside = np.linalg.norm(offsets - wanted @ directions, axis=1) > 2 * slack
    if len(directions) == 1:
        knots, rows = np.unique(known, return_index=True)
        inside = np.clip(wanted[:, 0], knots[0], knots[-1])
        outside |= np.abs(inside - wanted[:, 0]) > slack
        values = PchipInterpolator(knots, profile.velocities[rows])(inside)
    else:
        values = _scattered(known, profile.velocities, wanted, slack)
        outside |= np.isnan(values).any(axis=1)
    if outside.any():
        bounds = zip(profile.axes, profile.points.min(0), profile.points.max(0), strict=True)
        covered = ", ".join(f"{'xyz'[axis]} from {low:g} to {high:g}" for axis, low, high in bounds)
        if profile.invalid is not None:
            covered += f", without {len(profile.invalid):,} row(s) marked invalid"
        ratio = np.ptp(offsets, axis=0).max() / extents.max()
        units = "" if ratio < 10 else " Or set mesh.scale, such as 0.001 for millimetres."
        raise InputError(
            f"its points ({covered}) do not reach {outside.sum()} node(s) of the boundary, the "
            f"first at {place(points[outside][0])}. Add rows that do, in the mesh's units.{units}"
        )
    return values


def _scattered(known: Array, values: Array, wanted: Array, slack: float) -> Array:
    """NaN outside the points' hull, except where the boundary only bulges between them."""
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import Delaunay, KDTree

    triangulation = Delaunay(known)
    result = LinearNDInterpolator(triangulation, values)(wanted)
    if not len(missing := np.flatnonzero(np.isnan(result[:, 0]))):
        return result
    hull = triangulation.convex_hull
    count = min(_CANDIDATES, len(hull))
    near = hull[KDTree(known[hull].mean(axis=1)).query(wanted[missing], count)[1]]
    corners, at = known[near], wanted[missing, None, None]  # (node, candidate, corner, axis)
    spans = corners[:, :, 1:] - corners[:, :, :1]
    shares = ((at - corners[:, :, :1]) @ np.linalg.pinv(spans))[:, :, 0]
    weights = np.maximum(np.concatenate([1 - shares.sum(axis=2, keepdims=True), shares], axis=2), 0)
    weights /= weights.sum(axis=2, keepdims=True)
    gaps = np.linalg.norm(weights[:, :, None] @ corners - at, axis=(2, 3))
    # An arc meets its chord at the ends.
    arc = 2 * (1 - (weights**2).sum(axis=2)) * np.linalg.norm(spans, axis=3).min(axis=2)
    rows, best = np.arange(len(missing)), gaps.argmin(axis=1)
    close = gaps[rows, best] <= slack + _BULGE * arc[rows, best]
    found = np.einsum("nc,ncu->nu", weights[rows, best], values[near[rows, best]])
    result[missing[close]] = found[close]
    return result
