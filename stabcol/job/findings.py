"""What the user must be told of a problem, and what groups that overlap or touch add to it."""

from dataclasses import dataclass

import numpy as np

from stabcol.config.conditions import BoundaryConfig
from stabcol.config.schema import Config
from stabcol.core.arrays import Array
from stabcol.flow.boundaries import Parts, facet_keys, strength
from stabcol.mesh.data import UNNAMED, Boundary, Mesh
from stabcol.mesh.survey import Seam, describe, overlaps

type Key = tuple[str, int | None]
type Chosen = dict[Key, BoundaryConfig]  # in the config's order

_LISTED = 6


@dataclass(frozen=True)
class Findings:
    """Sentences on what may make the verdict wrong, what it leaves out, and what is harmless."""

    warnings: tuple[str, ...] = ()
    scope: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(
            self.warnings + other.warnings, self.scope + other.scope, self.notes + other.notes
        )


def key_of(part: Boundary) -> Key:
    """A group keeps it when the mesh is cut or flattened."""
    return part.name, part.number


def among(facets: Array, parts: list[Boundary]) -> Array:
    """Which of the facets are in any of the parts."""
    keys = [facet_keys(part.facets) for part in parts]
    return np.isin(facet_keys(facets), np.concatenate(keys) if keys else [])


def listed(words: list[str]) -> str:
    """'a, b and c'; of a long list, the start."""
    if len(words) > _LISTED + 1:
        words = [*words[:_LISTED], f"{len(words) - _LISTED:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def central_scope(config: Config) -> tuple[str, ...]:
    """For a study that does not vary the uncertain parameters."""
    values = [f"{name} = {one.centre:g}" for name, one in config.uncertain.items()]
    return (f"Uncertain parameters were not varied: {listed(values)}.",) if values else ()


def overlap_findings(mesh: Mesh, chosen: Chosen, parts: Parts) -> Findings:
    """Facets in several groups: which groups, where, and whose condition holds."""
    order = [key_of(part) for part, _ in sorted(parts, key=lambda pair: strength(pair[1]))]
    warnings, notes = [], []
    for overlap in overlaps(mesh):
        rivals = [part for part in overlap.parts if key_of(part) in order]
        if not rivals or not among(overlap.facets, [part for part, _ in parts]).any():
            continue
        winner = max(rivals, key=lambda part: order.index(key_of(part)))
        names = [f"'{p.name}' ({chosen.get(key_of(p), 'no condition')})" for p in overlap.parts]
        text = (
            f"{listed(names)} share {len(overlap.facets):,} facet(s) "
            f"({describe(mesh, overlap.facets)}). There '{winner.name}' wins."
        )
        if len({str(chosen[key_of(part)]).replace("symmetry", "slip") for part in rivals}) == 1:
            notes.append(text)
            continue
        others = [part for part, _ in parts if key_of(part) != key_of(winner)]
        fix = f"take those facets out of '{winner.name}' in the mesh"
        if among(winner.facets, others).all():
            fix = f"remove '{winner.name}' from the config"
        warnings.append(f"{text} If it should not, {fix}.")
    return Findings(warnings=tuple(warnings), notes=tuple(notes))


def seam_text(mesh: Mesh, found: list[Seam]) -> str:
    """Where facets coincide without being joined, and how to join them."""
    facets = np.concatenate([seam.facets for seam in found])
    names = sorted({f"'{part.name}'" for seam in found for part in seam.parts})
    shape = "curve" if mesh.dimension == 2 else "surface"
    return (
        f"{len(facets):,} facets of {listed(names)} coincide but are not joined "
        f"({describe(mesh, facets)}), so no fluid crosses there. To join them, let both sides use "
        f"one {shape} in Gmsh: end the .geo file with 'Coherence;' (or use BooleanFragments)."
    )


def seam_findings(mesh: Mesh, found: list[Seam]) -> Findings:
    """A seam whose groups hold nothing else is a slit, made on purpose."""
    slits = [Boundary("", None, seam.facets) for seam in found]
    own = [p for p in mesh.boundaries if p.name != UNNAMED and among(p.facets, slits).all()]
    meant = [seam for seam in found if among(seam.facets, own).all()]
    others = [seam for seam in found if not among(seam.facets, own).all()]
    return Findings(
        warnings=(seam_text(mesh, others),) if others else (),
        notes=(seam_text(mesh, meant),) if meant else (),
    )
