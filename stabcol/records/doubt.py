"""The first eigenvalue's errors from mesh and domain, and the doubts that leave a verdict open.

A doubt is a named reason why the sign of the largest growth rate is not known (docs/doubt.md).
"""

from dataclasses import dataclass, field
from typing import Self

from stabcol.records.spectrum import Search

_NEUTRAL = 1e-10  # times the flow's rate: the sign of a smaller Re λ is not known
# The share of the error that is taken to be left once every cell is split. A smooth flow leaves
# 1/16 and a sharp corner up to 1/2; with this, the estimate is off by about as much for either.
RATIO = 1 / 3
MINOR = 0.1  # of the width of all bounds together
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
    data: complex | None = None  # what finer data would add, for a flow from a file; not in `total`

    @property
    def total(self) -> complex:
        return self.mode + self.steady + self.walls

    @property
    def doubt(self) -> float:
        """The |Re λ| below which the mesh leaves its sign open: at least twice the estimate."""
        size, parts = abs(self.total.real), abs(self.mode) + abs(self.steady) + abs(self.walls)
        return size + max(size, _CANCELLING * parts)

    @property
    def data_doubt(self) -> float:
        """How far the data's resolution may move Re λ, either way."""
        size = abs((self.data or 0).real)
        return size + max(size, _CANCELLING * abs(self.data or 0))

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


@dataclass(frozen=True)
class FarBoundary:
    """What moving some groups to infinity would add to λ."""

    names: tuple[str, ...]
    distance: float  # L, from the mode's wavemaker
    slope: complex  # dλ/d ln L
    error: complex
    exponent: float  # the error falls like L to minus this power, at least for a start
    margin: float  # by how much its real part may be off, besides its own size
    # "power law", "lengthened" (a duct, solved once more), "negligible" (a duct; the error is an
    # upper bound), or why `error` is no more than an order of size: "reached", "crowded",
    # "unsettled".
    method: str

    @property
    def is_trusted(self) -> bool:
        return self.method not in ("reached", "crowded", "unsettled")


@dataclass(frozen=True, kw_only=True)
class DomainDoubt:
    """λ(far boundaries at infinity) − λ(this domain), or why that is not known."""

    DERIVED = ("bounds",)

    parts: tuple[FarBoundary, ...] = ()
    skipped: str | None = None  # why there are none
    # Far groups that a decaying first mode reaches. Such a mode belongs to the box, and in a larger
    # one comes ever closer to the axis without crossing it. So it gets no bounds.
    filled: tuple[str, ...] = ()
    not_far: tuple[str, ...] = ()  # inlets and sides that `far` does not list
    immovable: dict[str, str] = field(default_factory=dict)  # far groups left out, and why

    @property
    def total(self) -> complex | None:
        """None unless every part can be trusted."""
        is_known = self.parts and not self.filled and all(one.is_trusted for one in self.parts)
        return sum(one.error for one in self.parts) if is_known else None

    @property
    def bounds(self) -> tuple[float, float]:
        """Of the error in Re λ: from none of the estimate to twice it, and a margin at least."""
        shift = sum(one.error.real for one in self.parts if one.is_trusted)
        spread = max(abs(shift), sum(one.margin for one in self.parts if one.is_trusted))
        spread += sum(one.margin for one in self.parts if not one.is_trusted)
        return shift - spread, shift + spread


@dataclass(frozen=True)
class Errors:
    """The mesh's and the domain's errors in Re λ together."""

    shift: float | None  # the estimate; None if more than a minor part has only bounds
    bounds: tuple[float, float]

    @classmethod
    def of(cls, mesh: MeshDoubt | None, domain: DomainDoubt | None) -> Self | None:
        """None if neither is known."""
        known: list[tuple[complex | None, tuple[float, float]]] = []
        if mesh and mesh.estimate:
            known.append((mesh.estimate.total, mesh.estimate.bounds))
            known.append((0j, (-mesh.estimate.data_doubt, mesh.estimate.data_doubt)))
        if domain and domain.parts:
            known.append((domain.total, domain.bounds))
        if not known:
            return None
        low, high = (sum(bounds[side] for _, bounds in known) for side in (0, 1))
        unknown = sum(bounds[1] - bounds[0] for total, bounds in known if total is None)
        shift = sum(total.real for total, _ in known if total is not None)
        return cls(None if unknown > MINOR * (high - low) else shift, (low, high))

    def leaves_open(self, growth: float) -> bool:
        return self.bounds[0] <= -growth <= self.bounds[1]


def doubts(
    growth: float,
    rate: float,
    mesh: MeshDoubt | None,
    searches: list[Search],
    domain: DomainDoubt | None = None,
) -> list[str]:
    """What leaves the sign of the largest growth rate open, by name.

    `rate` is the flow's own, which sets the size of rounding errors; `searches` are each family's.
    """
    mesh = mesh or MeshDoubt()
    by_mesh = bool(mesh.estimate and mesh.estimate.leaves_open(growth))
    # The domain is named if it leaves the sign open by itself, or tips the balance.
    errors = Errors.of(None if by_mesh else mesh, domain)
    own = {
        "rounding": abs(growth) < _NEUTRAL * rate,
        "mesh": by_mesh,
        "domain": bool(domain and domain.parts and errors and errors.leaves_open(growth)),
        "data": bool(mesh.estimate and _by_data(mesh.estimate, growth)),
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


def _by_data(estimate: Estimate, growth: float) -> bool:
    """Whether the data's resolution leaves the sign open by itself, or tips the balance."""
    low, high = (0, 0) if estimate.leaves_open(growth) else estimate.bounds
    return low - estimate.data_doubt < -growth < high + estimate.data_doubt


def _is_cleared(search: Search) -> bool:
    """A first eigenvalue that is proven rightmost hides nothing, even just right of the axis."""
    if not search.proven:  # Format 1.
        return search.complete_to[0] >= search.goal
    return search.cleared or search.proven[0]
