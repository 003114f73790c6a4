"""The result of each family of disturbances, and the wavenumbers that were searched."""

from dataclasses import dataclass

from stabcol.records.codec import inline
from stabcol.records.spectrum import Listing


@dataclass(frozen=True)
class FamilyResult:
    """The eigenvalues of one wavenumber and one parity."""

    wavenumber: float
    parity: tuple[str, ...]  # symmetric or antisymmetric, for each of the summary's mirrors
    conjugate_pairs: bool  # if so, one of each pair is listed
    listing: Listing = inline()


@dataclass(frozen=True)
class Sweep:
    """How finely a range of wavenumbers, or `all`, was searched."""

    first: float
    last: float
    spacing: float  # the widest gap
    bound: float | None = None  # for `all`: by the energy, nothing grows from this wavenumber on
    # For `all`: steps in k are least + relative · k. In m they are 1, up to `every_to`.
    least_spacing: float | None = None
    relative_spacing: float | None = None
    every_to: float | None = None
    damped: tuple[float, ...] = ()  # searched, with no eigenvalue near enough to the axis to list
