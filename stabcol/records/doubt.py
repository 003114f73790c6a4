"""The mesh's error in the first eigenvalue, and the doubts that leave a verdict open.

A doubt is a named reason why the sign of the largest growth rate is not known (docs/doubt.md).
"""

from dataclasses import dataclass

from stabcol.records.spectrum import Search

_NEUTRAL = 1e-10  # times the flow's rate: the sign of a smaller Re λ is not known
# The share of the error that is taken to be left once every cell is split. A smooth flow leaves
# 1/16 and a sharp corner up to 1/2; with this, the estimate is off by about as much for either.
RATIO = 1 / 3
_CANCELLING = 1 / 4  # of the parts' sizes: they may cancel on this mesh, and not on the next


@dataclass(frozen=True)
class Estimate:
    """λ(exact) − λ(this mesh), in three parts."""

    DERIVED = ("doubt", "bounds")

    mode: complex
    steady: complex  # through the steady flow's error
    walls: complex  # from straight-sided cells on curved walls
    refined_eigenvalue: complex  # on the split mesh
    likeness: float  # the cosine of the angle between the two meshes' modes
    peak: tuple[float, ...]  # the centre of the cell that adds most; empty if that is not known

    @property
    def total(self) -> complex:
        return self.mode + self.steady + self.walls

    @property
    def doubt(self) -> float:
        """The |Re λ| below which the mesh leaves its sign open: at least twice the estimate."""
        size, parts = abs(self.total.real), abs(self.mode) + abs(self.steady) + abs(self.walls)
        return size + max(size, _CANCELLING * parts)

    @property
    def bounds(self) -> tuple[float, float]:
        """Of the error in Re λ. Against the estimate's sign they reach less far, by its size."""
        return -self.doubt + max(self.total.real, 0), self.doubt + min(self.total.real, 0)

    def leaves_open(self, growth: float) -> bool:
        """Whether the error could change this growth rate's sign."""
        return self.bounds[0] <= -growth <= self.bounds[1]


@dataclass(frozen=True, kw_only=True)
class MeshDoubt:
    """What the mesh with every cell split showed, or why it showed nothing."""

    estimate: Estimate | None = None
    skipped: str | None = None  # why no estimate was tried
    failure: str | None = None  # why it, or the check of the other eigenvalues, came to nothing
    out_of_memory: bool = False  # the reason for `skipped` or `failure`
    unmatched: bool = False  # the split mesh has no mode like the first
    rivals: str | None = None  # how the others were checked: "screened" or "searched"
    rival: complex | None = None  # another eigenvalue of the split mesh, which may be unstable
    rounded_walls: tuple[str, ...] = ()  # groups whose straight cells were taken to be curved
    walls_left_out: tuple[str, ...] = ()  # and those for which that could not be done


def doubts(growth: float, rate: float, mesh: MeshDoubt | None, searches: list[Search]) -> list[str]:
    """What leaves the sign of the largest growth rate open, by name.

    `rate` is the flow's own, which sets the size of rounding errors; `searches` are each family's.
    """
    mesh = mesh or MeshDoubt()
    own = {
        "rounding": abs(growth) < _NEUTRAL * rate,
        "mesh": bool(mesh.estimate and mesh.estimate.leaves_open(growth)),
        "failure": bool(mesh.failure),
        "unmatched": mesh.unmatched and growth >= 0 and not mesh.failure,
    }
    if growth > 0 and not any(own.values()):
        return []
    hidden = {  # These can only hide an instability.
        "rival": mesh.rival is not None,
        "search": not all(one.near is not None or _is_cleared(one) for one in searches),
        "near": any(one.near is not None for one in searches),
    }
    return [name for name, holds in (own | hidden).items() if holds]


def _is_cleared(search: Search) -> bool:
    """A first eigenvalue that is proven rightmost hides nothing, even just right of the axis."""
    if not search.proven:  # Format 1.
        return search.complete_to[0] >= search.goal
    return search.cleared or search.proven[0]
