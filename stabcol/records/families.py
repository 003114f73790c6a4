"""The result of each family of disturbances, and the wavenumbers that were searched."""

from dataclasses import dataclass

from stabcol.records.codec import inline
from stabcol.records.spectrum import Listing


@dataclass(frozen=True)
class FamilyResult:
    wavenumber: float
    parity: tuple[str, ...]  # symmetric or antisymmetric, for each of the summary's mirrors
    conjugate_pairs: bool  # if so, one of each pair is listed
    listing: Listing = inline()


@dataclass(frozen=True)
class Sweep:
    """How finely a range of wavenumbers was searched."""

    first: float
    last: float
    spacing: float  # the widest gap
