"""A tabulated velocity between its points. It is never extrapolated."""

import numpy as np
from scipy.interpolate import LinearNDInterpolator, PchipInterpolator
from scipy.spatial import Delaunay, KDTree

from stabcol.config.table import Profile
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.survey import place

_DIGITS = 1e-4  # Tables are typed with few digits; relative to the table's extent.
_BULGE = 0.15  # how far a curved boundary stands off a chord between two points, over its length
_CANDIDATES = 24


def interpolate(profile: Profile, points: Array) -> Array:
    """Monotone cubics (Fritsch and Butland) along a line; elsewhere linear on a triangulation."""
    if profile.axes[-1] >= points.shape[1]:
        points = np.column_stack([points, np.full(len(points), profile.points[0, -1])])
        if np.ptp(profile.points[:, -1]):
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
        ranges = zip(profile.axes, profile.points.min(0), profile.points.max(0), strict=True)
        covered = ", ".join(f"{'xyz'[axis]} from {low:g} to {high:g}" for axis, low, high in ranges)
        raise InputError(
            f"its points ({covered}) do not reach {outside.sum()} node(s) of the boundary, the "
            f"first at {place(points[outside][0])}. Add rows that do, in the mesh's units."
        )
    return values


def _scattered(known: Array, values: Array, wanted: Array, slack: float) -> Array:
    """NaN outside the points' hull, except where the boundary only bulges between them."""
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
