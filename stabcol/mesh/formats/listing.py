"""What the readers that are being replaced return."""

from dataclasses import dataclass, field

from stabcol.core.arrays import Array
from stabcol.mesh.listing import DIMENSIONS, Elements


@dataclass(frozen=True)
class Listing:
    points: Array
    elements: list[Elements]
    names: dict[int, str] = field(default_factory=dict)  # of the facets' labels
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def dimension(self) -> int:
        return max((DIMENSIONS[e.shape] for e in self.elements if len(e.nodes)), default=0)

    def of(self, dimension: int) -> list[Elements]:
        return [e for e in self.elements if DIMENSIONS[e.shape] == dimension and len(e.nodes)]
