"""From the slope s = dλ/d ln L of each far boundary to the change in λ as L → ∞ (docs/doubt.md).

Round a body the steady flow's error falls like L^−p, so what is left of it is s/p. What a boundary
reflects of the mode comes back after the time L/U that the stream takes. That part goes like
L^−p exp(−λL/U), and what is left of it is s/(p + iωL/U), for the frequency ω = Im λ.

In a duct the error falls like exp(−κL), with a complex κ that the slope does not tell. Unless the
slope is negligible, the duct is lengthened and solved again. If that moves λ by d and takes the
slope from s₀ to s₁, the error is d s₀/(s₀ − s₁), whatever κ is.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.job.far import FarField, Motion, motions
from stabcol.mesh.data import Mesh
from stabcol.records.doubt import DomainDoubt, FarBoundary
from stabcol.studies.domain_error.slopes import Lagrangian

# p. A body's wake displaces fluid like a source, which gives 1 in a plane and 2 in space, and its
# bubble like a dipole, which gives 2 and 3. Boxes of any usual size feel both.
_PLANE, _SPACE = 1.6, 2.6
_SCREENED = 1.2  # is added to p beyond a boundary that stays, whose images cancel the far field
_REACHES = 0.25  # of the wavemaker's peak, among the cells that move
_UNEVEN = 1 / 8  # of a part's modulus: its real part converges less evenly than the whole
_NEGLIGIBLE = 1e-5  # times the rate
_DECIDES = 0.1  # of Re λ: a larger slope is not negligible, unless it is mere rounding
_ROUNDING = 1e-8  # times the rate
_DECAYS = 1e-5  # times the rate; a critical mode does not
_BACKFLOW = 1e-3  # of the mean stream
_CANCELS, _LARGE = 0.7, 0.1  # the parts' sum over their moduli's; and that over |λ| or the rate
_FALLS = 0.75  # the most that |s₁/s₀| may be


def domain_doubt(far: FarField, point: Lagrangian) -> DomainDoubt:
    """For the eigenvalue at this `point`. Collective."""
    mesh, value = point.flow.spaces.mesh, complex(point.mode.values[0])
    sizes = [np.linalg.norm(one[0], axis=1) for one in (point.mode.right, point.mode.left)]
    wavemaker = np.prod(sizes, axis=0)[: len(mesh.vertices)]
    centre = np.average(mesh.vertices, axis=0, weights=wavemaker**2 * mesh.vertex_volumes)
    decays = value.real < -_DECAYS * point.equations.rate
    moving, immovable = [], dict(far.immovable)
    filled: list[str] = []
    for names, motion in motions(mesh, far.faces, point.flow.comm.bcast(centre)).items():
        if motion is None:
            immovable |= dict.fromkeys(names, "it does not face away from the mode")
            continue
        moves = motion.displacement[: len(wavemaker)].any(axis=1)
        reaches = wavemaker[moves].max() > _REACHES * wavemaker.max()
        if reaches and decays and not _ends_near_eddy(mesh, point.steady.velocity, motion):
            filled += names
        else:
            moving.append((motion, reaches))
    room = np.linalg.norm(mesh.points[far.staying] - centre, axis=1).min(initial=np.inf)

    def part(motion: Motion, reaches: bool) -> FarBoundary:
        if motion.lengthens_wall:
            return _in_duct(point, motion)
        power = (_PLANE if far.is_plane else _SPACE) + _SCREENED * min(motion.distance / room, 1)
        return _round_body(point, motion, float(power), reaches)

    # What the other boundaries do to a mode of the box says nothing of the flow.
    parts = [] if filled else [part(*one) for one in moving]
    size = sum(abs(one.error) for one in parts if one.method == "power law")
    cancels = abs(sum(one.error for one in parts if one.method == "power law")) < _CANCELS * size
    if cancels and size > _LARGE * max(abs(value), point.equations.rate):
        parts = [_crowded(one) if one.method == "power law" else one for one in parts]
    return DomainDoubt(
        parts=tuple(parts), filled=tuple(filled), not_far=far.not_far, immovable=immovable
    )


def _ends_near_eddy(mesh: Mesh, velocity: Array, motion: Motion) -> bool:
    """Whether fluid runs against the stream between the wavemaker's centre and the boundary.

    A mode that decays there may be an instability that the boundary stifles.
    """
    face = KDTree(mesh.points[np.unique(mesh.facet_nodes(motion.facets))])
    near = face.query(mesh.vertices)[0] <= motion.distance
    if not near.any():
        return False
    own = velocity[: len(near)][near, : mesh.dimension]
    stream = np.average(own, axis=0, weights=mesh.vertex_volumes[near])
    return bool((own @ stream).min() < -_BACKFLOW * (stream @ stream))


def _round_body(point: Lagrangian, motion: Motion, power: float, reaches: bool) -> FarBoundary:
    mode, steady = map(complex, point.slope(motion.displacement))
    found = motion.names, motion.distance, mode + steady
    if reaches:
        return FarBoundary(*found, mode + steady, 1.0, abs(mode) + abs(steady), "reached")
    speed = _stream_through(point.flow.spaces.mesh, motion.facets, point.steady.velocity)
    phase = point.mode.values[0].imag * motion.distance / speed if speed else 0
    mode, steady = mode / complex(power, phase), steady / power
    return FarBoundary(*found, mode + steady, power, abs(mode) + _UNEVEN * abs(steady), "power law")


def _crowded(one: FarBoundary) -> FarBoundary:
    """So near a body each boundary has its own exponent, which matters where their parts cancel."""
    return replace(one, margin=one.margin + abs(one.error.real), method="crowded")


def _stream_through(mesh: Mesh, facets: Array, velocity: Array) -> float:
    """The mean speed on these facets, or 0 if the flow only grazes them."""
    own, sizes = velocity[mesh.facet_nodes(facets), : mesh.dimension], mesh.facet_sizes(facets)
    speed = np.average(np.linalg.norm(own, axis=2).mean(axis=1), weights=sizes)
    across = np.abs(np.vecdot(own, mesh.facet_normals(facets))).mean(axis=1)
    return float(speed) if np.average(across, weights=sizes) > speed / 4 else 0.0


def _in_duct(point: Lagrangian, motion: Motion) -> FarBoundary:
    slope = complex(point.slope(motion.displacement).sum())
    found = motion.names, motion.distance, slope
    rate, growth = point.equations.rate, abs(point.mode.values[0].real)
    if abs(slope) < np.clip(_DECIDES * growth, _ROUNDING * rate, _NEGLIGIBLE * rate):
        return FarBoundary(*found, slope, 1.0, abs(slope), "negligible")
    share = motion.depth / motion.distance  # This doubles the length of the cells that move.
    try:
        change, later = point.solved_again(share * motion.displacement)
    except SolverError:
        return FarBoundary(*found, slope, 1.0, abs(slope), "unsettled")
    ratio = later / (share * slope)
    if not abs(ratio) < _FALLS:
        margin = abs(change) + max(abs(slope), abs(later) / share)
        return FarBoundary(*found, change, 1.0, margin, "unsettled")
    error = change / (1 - ratio)
    exponent = float(-np.log(max(abs(ratio), _ROUNDING)) / share)
    margin = abs(error - change) + _UNEVEN * abs(error)
    return FarBoundary(*found, error, exponent, margin, "lengthened")
