"""Which families of disturbances a flow has: one parity on each mirror, and one wavenumber."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from stabcol.core.arrays import Array
from stabcol.flow.boundaries import NodeConditions, with_integrals
from stabcol.flow.symmetries import Mirror
from stabcol.mesh.data import Mesh

PARITIES = ("symmetric", "antisymmetric")


@dataclass(frozen=True)
class Kind:
    """With no `parity`, it is symmetric about every mirror."""

    wavenumber: float = 0.0
    parity: tuple[str, ...] = ()

    @property
    def odd(self) -> tuple[bool, ...]:
        """For each mirror, whether the family is antisymmetric about it."""
        return tuple(word == PARITIES[1] for word in self.parity)

    @property
    def is_plain(self) -> bool:
        """Whether it has the steady flow's own symmetries."""
        return not self.wavenumber and not any(self.odd)

    @property
    def tag(self) -> str:
        """Ends the name of its checkpoint."""
        letters = "".join(word[0] for word in self.parity)
        return f"-{letters}{self.wavenumber!r}"

    def physical(self, field: Array) -> Array:
        """A mode's field as the fluid has it: the third component is i times that solved for."""
        return (
            field * np.where(np.arange(field.shape[-1]) == 2, 1j, 1) if self.wavenumber else field
        )


def parities(mirrors: Sequence[Mirror]) -> list[tuple[str, ...]]:
    """All that can exist. Mirrors at 60°, 36° and so on are each other's images, so they agree."""
    linked = [
        (i, j)
        for (i, one), (j, other) in combinations(enumerate(mirrors), 2)
        if (one.sectors(other) or 0) % 2
    ]
    choices = product(PARITIES, repeat=len(mirrors))
    return [words for words in choices if all(words[i] == words[j] for i, j in linked)]


def conditions_for(kind: Kind, steady: NodeConditions, mesh: Mesh) -> NodeConditions:
    """What the boundaries ask of this family's disturbances. Serial."""
    axes, free, fixed = steady.axes.copy(), steady.free.copy(), steady.seam_fixed
    symmetries = steady.symmetries
    seam = symmetries.seam
    if kind.wavenumber and mesh.components == 2:
        axes, fixed = (np.pad(array, ((0, 0), (0, 1), (0, 1))) for array in (axes, fixed))
        axes[:, 2, 2], fixed[:, 2, 2] = 1, steady.third_held[seam]
        free = np.column_stack([free, ~steady.third_held])
    axes[seam], free[seam] = symmetries.on_seam(fixed, kind.odd, kind.wavenumber)
    odd = [one.nodes for one, is_odd in zip(symmetries.mirrors, kind.odd, strict=False) if is_odd]
    nodes = np.concatenate([steady.odd_vertices, *odd])
    if thermal := steady.thermal:  # A scalar vanishes on an odd mirror, and as a wave on the axis.
        held = thermal.held.copy()
        for zeros in [*odd, symmetries.axis] if kind.wavenumber else odd:
            held[zeros] = True
        thermal = replace(thermal, held=held)
    conditions = replace(
        steady,
        thermal=thermal,
        axes=axes,
        free=free,
        enclosed=steady.enclosed and kind.is_plain,
        odd_vertices=nodes[nodes < len(mesh.vertices)],
    )
    if kind.is_plain:
        return conditions
    # A wave or an antisymmetric disturbance carries no net flow along the periodic ends. Between
    # two mirrors, though, the latter may be a uniform flow across them.
    return (
        replace(conditions, integrals=()) if kind.wavenumber else with_integrals(mesh, conditions)
    )
