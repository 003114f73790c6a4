"""How well a given flow fits the mesh and the equations' constraints (docs/given-flows.md)."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GivenFlow:
    source: str  # the file's name, or "expressions"
    divergence: float  # ‖∇·U‖ / ‖∇U‖
    boundary_misfit: float  # the mean by which U misses the worst boundary, over its top speed
    coverage: float  # the share of the mesh's nodes that lie within the data
