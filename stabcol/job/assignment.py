"""From the entries under `boundaries` to the mesh's groups of facets. Serial.

Each entry is matched to its group, and every facet of the boundary must get a condition. Parts may
first be named by their place (`mesh.groups`). A group inside the fluid becomes a wall on both
sides, or is reported, as is a condition that goes against its group's name.
"""

import unicodedata
from dataclasses import replace

import numpy as np

from stabcol.config.conditions import CHOICES, BoundaryConfig
from stabcol.config.names import meaning
from stabcol.config.schema import Config
from stabcol.core.errors import InputError, suggestion
from stabcol.core.expressions import Expression
from stabcol.job.findings import Chosen, Findings, Key, among, key_of, seam_text
from stabcol.mesh.cutting import cut
from stabcol.mesh.data import UNNAMED, Boundary, Mesh
from stabcol.mesh.slab import Slab
from stabcol.mesh.survey import Seam, describe, place, within

_INFLOW = {"step": "1 - 4*y^2", "obstacle": "1 - y^2"}
_NO_GROUPS = (
    "It has no physical groups on its boundary: add Physical Curve (in 3D, Physical Surface) "
    "groups in Gmsh, name parts by their place (mesh: {groups: {inlet: x < 0.001}}), or give the "
    f"whole boundary one condition under the name '{UNNAMED}'."
)

_NO_WALLS = {
    "slip": "a symmetry plane or a frictionless wall",
    "mirror": "a mirror",
    "axis": "an axis",
    "periodic": "a periodic end",
    "far": "a far field",
}
_OPENINGS = {"inlet": "an inlet", "pressure inlet": "an inlet", "outlet": "an outlet"}


def groups(mesh: Mesh) -> dict[Key, Boundary]:
    """Each group with all its facets, on the boundary and inside the fluid."""
    found: dict[Key, Boundary] = {}
    for part in (*mesh.boundaries, *mesh.inner):
        earlier = [found[key_of(part)].facets] if key_of(part) in found else []
        found[key_of(part)] = Boundary(*key_of(part), np.concatenate([*earlier, part.facets]))
    return found


def config_name(mesh: Mesh, part: Boundary) -> str:
    """The name, or the number if another group has the same name."""
    keys = {key_of(other) for other in (*mesh.boundaries, *mesh.inner) if other.name == part.name}
    return str(part.number) if len(keys) > 1 and part.number is not None else part.name


def choices(config: Config, mesh: Mesh) -> Chosen:
    """Each group's entry, with periodic partners and a built-in geometry's defaults filled in."""
    chosen: Chosen = {}
    for name, given in config.boundaries.items():
        if (key := find_group(mesh, name)) in chosen:
            raise InputError(f"boundaries.{name}: '{key[0]}' is given twice.")
        chosen[key] = given
    for key, given in list(chosen.items()):
        if given.periodic:
            _add_partner(mesh, chosen, key, given.periodic)
    if geometry := config.mesh.geometry:
        inflow = BoundaryConfig(velocity=[_INFLOW[geometry], "0"])
        chosen.setdefault(find_group(mesh, "inlet"), inflow)
        chosen.setdefault(find_group(mesh, "outlet"), BoundaryConfig(kind="outflow"))
        chosen.setdefault(find_group(mesh, "walls"), BoundaryConfig(kind="no-slip"))
    far_groups(config, mesh, chosen)  # Bad names are refused before any work.
    return chosen


def far_groups(config: Config, mesh: Mesh, chosen: Chosen) -> list[Key]:
    """The groups that stand for infinity: those in `far`, or else those with `outflow`."""
    if config.far is None:
        return [key for key, given in chosen.items() if given.kind == "outflow"]
    keys = []
    for name in config.far:
        try:
            keys.append(key := find_group(mesh, name))
        except InputError as error:
            reason = str(error).removeprefix(f"boundaries.{name}: ")
            raise InputError(f"far: '{name}': {reason}") from None
        given = chosen.get(key)
        if not given:
            raise InputError(f"far: '{name}' has no entry under boundaries. Give it one.")
        if given.periodic or given.kind in ("mirror", "axis", "empty", "interior"):
            raise InputError(
                f"far: '{name}' is '{given}', so the fluid goes on beyond it, and it cannot stand "
                "for infinity. Remove it from the list."
            )
    return keys


def _add_partner(mesh: Mesh, chosen: Chosen, key: Key, name: str) -> None:
    """The other periodic end needs no line, but one that it has must agree."""
    try:
        partner = find_group(mesh, name)
    except InputError as error:
        raise InputError(
            f"boundaries.{key[0]}.periodic: {str(error).removeprefix('boundaries.')}"
        ) from None
    back = chosen.setdefault(partner, BoundaryConfig(periodic=config_name(mesh, groups(mesh)[key])))
    if not back.periodic or find_group(mesh, back.periodic) != key:
        raise InputError(
            f"boundaries.{partner[0]}: it is '{back}', but '{key[0]}' is periodic with it. "
            "Remove one of the two lines."
        )


def assignments(mesh: Mesh, chosen: Chosen) -> list[tuple[Boundary, BoundaryConfig]]:
    """The parts of the boundary that have a condition, in the config's order."""
    parts = {key_of(part): part for part in mesh.boundaries}
    return [
        (parts[key], to) for key, to in chosen.items() if key in parts and to.kind != "interior"
    ]


def find_group(mesh: Mesh, name: str) -> Key:
    """The group with this name; failing that, in any letter case, or with this number."""

    def folded(text: str) -> str:
        return unicodedata.normalize("NFC", text).casefold()

    outer = [key_of(part) for part in mesh.boundaries]
    keys = list(dict.fromkeys([*outer, *map(key_of, mesh.inner)]))
    matches = (
        [key for key in keys if key[0] == name]
        or [key for key in keys if folded(key[0]) == folded(name)]
        or [key for key in keys if str(key[1]) == name]
    )
    matches = [key for key in matches if key in outer] or matches
    if len(matches) > 1:
        numbers = " and ".join(str(number) for _, number in matches)
        raise InputError(f"boundaries.{name}: fits physical groups {numbers}. Use the number.")
    if not matches:
        names = [key[0] for key in keys]
        hint = _NO_GROUPS if names == [UNNAMED] else suggestion(name, names)
        hint = (
            " ".join([note for note in mesh.warnings + mesh.notes if f"'{name}'" in note]) or hint
        )
        raise InputError(f"boundaries.{name}: the mesh has no such boundary. {hint}")
    return matches[0]


def refuse_marks(mesh: Mesh, chosen: Chosen, seams: list[Seam]) -> None:
    """A config does not run while it holds one of init's marks."""
    parts, outer = groups(mesh), {key_of(part) for part in mesh.boundaries}
    if not (marked := [key for key, given in chosen.items() if given.kind == "choose"]):
        return
    lines = [f"boundaries: {len(marked)} still marked 'choose'."]
    for key in marked:
        own = [seam for seam in seams if key in map(key_of, seam.parts)]
        where = f"{describe(mesh, parts[key].facets)}. Write"
        if own:
            lines.append(f"'{key[0]}': {seam_text(mesh, own)} Then run init again.")
        elif key in outer:
            lines.append(f"'{key[0]}': {where} {CHOICES}.")
        else:
            lines.append(f"'{key[0]}', inside the fluid: {where} no-slip, or interior if no wall.")
    raise InputError("\n  ".join(lines))


def refuse_gaps(mesh: Mesh, chosen: Chosen, seams: list[Seam], slab: Slab | None) -> None:
    """Every facet of the boundary needs a condition."""
    covered = [part for part, _ in assignments(mesh, chosen)]
    if bare := [seam for seam in seams if not among(seam.facets, covered).all()]:
        raise InputError(f"mesh: {seam_text(mesh, bare)}")
    for part in mesh.boundaries:
        if not len(facets := part.facets[~among(part.facets, covered)]):
            continue
        name, where = config_name(mesh, part), describe(mesh, facets)
        if key_of(part) in chosen:
            raise InputError(
                f"boundaries.{name}: 'interior' is for facets inside the fluid, and these bound it "
                f"({where}). Write {CHOICES}."
            )
        if slab and key_of(part) not in map(key_of, slab.plane.boundaries):
            raise InputError(
                f"boundaries: '{part.name}' ({where}) has no condition. It is a face of a mesh one "
                f"cell thick: add '{name}: empty' to solve the 2D flow."
            )
        if part.name != UNNAMED:
            raise InputError(
                f"boundaries: the mesh's boundary '{part.name}' has no condition ({where}). Add "
                f"'{name}: no-slip' (or slip, outflow, {{velocity: [...]}}, {{pressure: ...}})."
            )
        first = place(mesh.points[mesh.facet_nodes(facets)[0]].mean(axis=0))
        raise InputError(
            f"boundaries: {len(facets)} boundary facet(s) are in no physical group, the first at "
            f"{first} ({where}). Add them to a group in Gmsh, or give them a condition: "
            f"'{UNNAMED}: no-slip'."
        )


def with_inner_walls(mesh: Mesh, chosen: Chosen) -> tuple[Mesh, Findings]:
    """The mesh, cut along each inner part that has a wall's condition and is not `interior`."""
    outer = {key_of(part) for part in mesh.boundaries}
    warnings, notes = [], []
    for key in [key_of(part) for part in mesh.inner if key_of(part) in chosen]:
        given = chosen[key]
        if given.kind == "interior" or not (part := _not_interior(mesh, chosen, key)):
            continue
        where = describe(mesh, part.facets)
        try:
            if not _is_wall(given):
                raise InputError(
                    f"'{given}' cannot hold inside the fluid. Only a wall can stand there "
                    "(no-slip, slip or a velocity); 'interior' says that none does."
                )
            mesh = cut(mesh, [part])
            notes.append(f"Inside the fluid, '{part.name}' is a wall on both sides ({where}).")
        except InputError as error:
            if key not in outer:
                raise InputError(f"boundaries.{part.name} ({where}): {error}") from None
            # The group's outer facets need their condition, so the line cannot just be removed.
            warnings.append(
                f"Part of '{part.name}' lies inside the fluid ({where}). The fluid passes through "
                f"that part freely, because {str(error).split('. ')[0]}. Take it out of the group; "
                "if it bounds a solid, leave the solid's cells out of the mesh."
            )
    mentioned = [part for part in mesh.inner if key_of(part) in chosen]
    for part in mesh.inner:
        if len(facets := part.facets[~among(part.facets, mentioned)]):
            name = config_name(mesh, part)
            warnings.append(
                f"'{part.name}' lies inside the fluid ({describe(mesh, facets)}) and has no "
                f"condition, so the fluid passes through it. Under boundaries, '{name}: no-slip' "
                f"makes it a wall, and '{name}: interior' says that it is none."
            )
    return mesh, Findings(warnings=tuple(warnings), notes=tuple(notes))


def _is_wall(given: BoundaryConfig) -> bool:
    if given.velocity:
        return None not in given.velocity
    return bool(given.table) or given.kind in ("no-slip", "slip", "symmetry")


def _not_interior(mesh: Mesh, chosen: Chosen, key: object) -> Boundary | None:
    """What is left to cut of a group."""
    passable = [
        p for p in mesh.inner if key_of(p) in chosen and chosen[key_of(p)].kind == "interior"
    ]
    for part in mesh.inner:
        if key_of(part) == key and len(facets := part.facets[~among(part.facets, passable)]):
            return replace(part, facets=facets)
    return None


def with_named_parts(mesh: Mesh, config: Config) -> Mesh:
    """With `mesh.groups`. Each takes, from any group, the facets whose vertices all satisfy it."""
    if not config.mesh.groups:
        return mesh
    facets, parts = mesh.outer_facets, list(mesh.boundaries)
    # A mesh that is moved to another shape keeps the central one's groups.
    corners = mesh.points[mesh.cell_vertices] if mesh.unmoved is None else mesh.unmoved
    points = corners[facets[:, :1], mesh.reference.facet_vertices[facets[:, 1]]]
    for name, text in config.mesh.groups.items():
        try:
            holds = Expression(text)(points.reshape(-1, mesh.dimension))
            if not np.isin(holds, (0, 1)).all():
                raise InputError("write a comparison, such as x < 0.001.")
            if not len(chosen := facets[holds.reshape(len(facets), -1).all(axis=1)]):
                raise InputError(
                    f"'{text}' holds on no whole facet of the boundary, which lies "
                    f"{within(mesh, points)}. Leave a margin for rounding, as in x < 0.001."
                )
        except InputError as error:
            raise InputError(f"mesh.groups.{name}: {error}") from None
        new = Boundary(name, None, chosen)
        if same := next((part for part in parts if part.name == name), None):
            new = replace(same, facets=np.unique(np.r_[same.facets, chosen], axis=0))
        taken = [Boundary(name, None, chosen)]
        rest = [
            replace(p, facets=p.facets[~among(p.facets, taken)]) for p in parts if p is not same
        ]
        parts = [*(part for part in rest if len(part.facets)), new]
    return replace(mesh, boundaries=tuple(parts))


def name_findings(mesh: Mesh, chosen: Chosen) -> Findings:
    """Conditions that go against a group's name. Only notes, since the config may mean it."""
    notes = []
    for part in mesh.boundaries:
        role, given = meaning(part.name) or "", chosen.get(key_of(part))
        if given is None:
            continue
        if given.kind == "no-slip" and (what := (_NO_WALLS | _OPENINGS).get(role)):
            remark = f"is named as {what}, but is a no-slip wall"
        elif role == "periodic" and not given.periodic:
            remark = f"is named as periodic, but is '{given}'; {{periodic: ...}} joins two ends"
        elif role == "axis" and mesh.dimension == 2 and not mesh.axisymmetric:
            remark = (
                "is named as an axis, but the flow is solved as a plane one. An axisymmetric flow "
                "needs 'coordinates: axisymmetric' and the condition 'axis', on y = 0"
            )
        else:
            continue
        notes.append(f"'{part.name}' ({describe(mesh, part.facets)}) {remark}.")
    return Findings(notes=tuple(notes))
