"""A condition for each group of a mesh, as `init` proposes it. Serial.

A group's role comes from its patch type, where the file gives one, and from its name. Its shape
then gives the velocity, always of speed 1. What they do not settle is marked `choose`. No guess
leaves the velocity free where fluid is meant to enter, since disturbances can draw energy there.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from stabcol.advice.shapes import ANGLE, Circle, Shape, snapped
from stabcol.config.document import quoted
from stabcol.config.names import Meaning, meaning, turns
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.job.assignment import config_name
from stabcol.job.findings import Key, among, key_of, listed, seam_text
from stabcol.mesh.cutting import cut
from stabcol.mesh.data import UNNAMED, Boundary, Mesh, PatchType
from stabcol.mesh.periodic import match_ends, paired_ends
from stabcol.mesh.slab import Slab
from stabcol.mesh.survey import overlaps, seams

type Shapes = dict[Meaning | None, list[Shape]]  # the outer groups, by their roles

_MOST_PAIRED = 30  # groups; the work grows with the square
# A patch type's own role, and then those that a name may make of it.
_ROLES: dict[PatchType, tuple[Meaning, ...]] = {
    "wall": ("wall", "moving", "slip", "porous"),
    "inlet": ("inlet", "far", "porous"),
    "pressure-inlet": ("pressure inlet", "far"),
    "outlet": ("outlet",),
    "far-field": ("far", "inlet", "outlet"),
    "symmetry": ("slip", "mirror", "axis"),
    "axis": ("axis",),
    "periodic": ("periodic",),
    "empty": ("empty",),
    "interior": ("interior",),
}
# Names that put a type in question, as meshers give one to every boundary until told otherwise.
_CONTRADICTIONS: dict[PatchType | None, tuple[Meaning, ...]] = {
    "wall": ("inlet", "pressure inlet", "outlet", "far", "mirror", "axis", "periodic"),
    "inlet": ("outlet", "wall", "moving", "slip", "mirror"),
    "pressure-inlet": ("outlet", "wall"),
    "outlet": ("inlet", "pressure inlet", "far", "wall"),
}


@dataclass(frozen=True)
class Guess:
    condition: str  # as a config writes it
    remark: str = ""  # what was assumed; for a mark, why it is one


def _mark(reason: str) -> Guess:
    return Guess("choose", reason)


_BY_ROLE: dict[Meaning | None, Guess] = {
    "wall": Guess("no-slip"),
    "outlet": Guess("outflow", "fluid must only leave here"),
    "porous": _mark("a wall with blowing or suction, so give its velocity"),
    "side": _mark("the name tells only where it lies"),
    "interior": _mark("it is named as if inside the fluid, but bounds it"),
    "empty": _mark("it is named as a face of a mesh one cell thick, and this mesh is not"),
    "wedge": _mark("for a wedge's axisymmetric flow, mesh its 2D section instead"),
    "periodic": _mark("it is named as periodic"),
    None: _mark("the name does not tell"),
}


def guesses(mesh: Mesh, slab: Slab | None) -> dict[Key, Guess]:
    """For the groups on the boundary, and then for those that lie only inside the fluid."""
    found = _faces(slab) if slab else {}
    parts = [part for part in mesh.boundaries if key_of(part) not in found]
    own = [Shape(mesh, part.facets) for part in parts]
    shapes: Shapes = defaultdict(list)
    for part, shape in zip(parts, own, strict=True):
        shapes[_role(part)].append(shape)
    for part, shape in zip(parts, own, strict=True):
        found[key_of(part)] = _outer(part, shape, shapes, slab)
    found = {key_of(part): found[key_of(part)] for part in mesh.boundaries}
    found |= _periodic_pairs(mesh, found)
    found |= _overlapping(mesh, found) | _unjoined(mesh)
    return found | {key_of(p): _inner(mesh, p) for p in mesh.inner if key_of(p) not in found}


def without_default_types(mesh: Mesh) -> Mesh:
    """If all patches are walls, even one that is named otherwise, nobody has set their types."""
    if all(part.patch in ("wall", "empty") for part in mesh.boundaries) and any(
        meaning(part.name) in _CONTRADICTIONS.get(part.patch, ()) for part in mesh.boundaries
    ):
        parts = (replace(p, patch=None) if p.patch == "wall" else p for p in mesh.boundaries)
        note = "The file calls every boundary a wall, so only their names are used."
        return replace(mesh, boundaries=tuple(parts), notes=(*mesh.notes, note))
    return mesh


def is_axisymmetric(mesh: Mesh) -> bool:
    """By the file's word, or if it lies above y = 0 and only groups called an axis lie on that."""
    named = [part for part in mesh.boundaries if _role(part) == "axis"]
    if mesh.revolved or mesh.dimension == 3 or not named:
        return mesh.revolved
    return bool(
        (Shape(mesh, mesh.outer_facets).at_zero(1) == among(mesh.outer_facets, named)).all()
    )


def _role(part: Boundary) -> Meaning | None:
    named = meaning(part.name)
    return named if not part.patch or named in _ROLES[part.patch] else _ROLES[part.patch][0]


def _outer(part: Boundary, shape: Shape, shapes: Shapes, slab: Slab | None) -> Guess:
    name, named = part.name, meaning(part.name)
    if shape.mesh.revolved and shape.at_zero(1).all():
        return Guess("axis")
    if named in _CONTRADICTIONS.get(part.patch, ()):
        return _mark(f"its type in the file is {part.patch}, but its name says otherwise")
    match role := _role(part):
        case "inlet" if named == "side" and len(shapes["inlet"]) > 1:
            return _mark("an inlet by its type, which may stand for a far field: give its velocity")
        case "inlet":
            return _inflow(shape, shapes)
        case "pressure inlet":
            return _developed_inflow(shape, shapes, slab)
        case "far":
            return _far_field(shape, shapes)
        case "moving" if is_axisymmetric(shape.mesh):
            return _round_an_axis(name, shape)
        case "moving":
            return _moving_wall(name, shape, shapes)
        case "slip":
            hint = "if the mesh is one half of the flow, write mirror"
            return Guess("slip", hint if shape.is_mirror else "")
        case "mirror":
            return _mirror(shape)
        case "axis":
            return _axis(shape)
        case "wedge" if shape.is_body or shape.mesh.dimension == 2:
            return Guess("no-slip")
        case None if name == UNNAMED:
            return _mark("these facets are in no group")
    return _BY_ROLE[role]


def _faces(slab: Slab) -> dict[Key, Guess]:
    sides, found = {key_of(part) for part in slab.plane.boundaries}, {}
    for part in slab.faces:
        role = _role(part)
        if key_of(part) in sides:
            mixed = _mark("it holds sides and faces of a mesh one cell thick, so split the group")
            found[key_of(part)] = Guess("slip") if role in ("slip", "mirror") else mixed
        elif role in (None, "empty", "slip", "mirror", "side", "periodic"):
            found[key_of(part)] = Guess("empty", "the mesh is one cell thick: it is solved in 2D")
        else:
            found[key_of(part)] = _mark("a face of a mesh one cell thick; empty gives the 2D flow")
    return found


def _inner(mesh: Mesh, part: Boundary) -> Guess:
    role = _role(part)
    if role == "interior":
        return Guess("interior", "inside the fluid, and no wall")
    if role != "wall":
        return _mark("it lies inside the fluid: no-slip makes it a wall, and interior none")
    try:
        cut(mesh, [part])
    except InputError as error:
        return _mark(f"it lies inside the fluid, and cannot be a wall: {str(error).rstrip('.')}")
    return Guess("no-slip", "a wall inside the fluid")


def _overlapping(mesh: Mesh, found: dict[Key, Guess]) -> dict[Key, Guess]:
    """Of groups that share facets and disagree, the largest is marked."""
    marks = {}
    for overlap in overlaps(mesh):
        parts = [part for part in overlap.parts if key_of(part) in found]
        if len({found[key_of(part)].condition for part in parts}) < 2:
            continue
        unknown = [part for part in parts if found[key_of(part)].condition == "choose"]
        part = max(unknown or parts, key=lambda one: len(one.facets))
        others = [one for one in mesh.boundaries if one is not part]
        names = [f"'{one.name}'" for one in others if among(one.facets, [part]).any()]
        fix = (
            "or remove this line"
            if among(part.facets, others).all()
            else "and check says which wins"
        )
        marks[key_of(part)] = _mark(f"it shares facets with {listed(names)}: choose, {fix}")
    return marks


def _unjoined(mesh: Mesh) -> dict[Key, Guess]:
    """A slit that is named as a wall is meant."""
    found, marks = seams(mesh), {}
    for part in mesh.boundaries:
        own = [seam for seam in found if key_of(part) in map(key_of, seam.parts)]
        if own and _role(part) != "wall":
            marks[key_of(part)] = _mark(seam_text(mesh, own).rstrip("."))
    return marks


def _axis(shape: Shape) -> Guess:
    mesh = shape.mesh
    if is_axisymmetric(mesh):
        return Guess("axis", "for a plane flow, write mirror and remove 'coordinates'")
    if mesh.dimension == 2 and shape.at_zero(0).all():
        return _mark(
            "mirror for a plane flow; an axisymmetric one needs its axis on y = 0, so run init "
            "with --axes y,x"
        )
    if mesh.dimension == 2 and shape.at_zero(1).all():
        return _mark("mirror for a plane flow; an axisymmetric one needs all of y = 0 as its axis")
    if mesh.dimension == 2 and shape.is_mirror:
        return Guess("mirror", "taken for a plane flow's middle, as an axis must lie on y = 0")
    return _mark("it is named as an axis, which must be the line y = 0 of a 2D mesh")


def _mirror(shape: Shape) -> Guess:
    if shape.is_mirror:
        return Guess("mirror", "the mesh is one half: disturbances of both parities are searched")
    return _mark("a mirror is flat, with all the fluid on one side; slip is a frictionless wall")


def _periodic_pairs(mesh: Mesh, found: dict[Key, Guess]) -> dict[Key, Guess]:
    """Partners for the groups named as periodic. Other marked groups are only told of theirs."""
    marked = [part for part in mesh.boundaries if found[key_of(part)].condition == "choose"]
    named = [part for part in marked if _role(part) == "periodic"]
    vague = [part for part in marked if _role(part) in (None, "side")]
    result = {}
    for part in named + vague if len(marked) <= _MOST_PAIRED else named:
        stated = [one for one in named if one.name == part.partner]
        own = [one for one in stated or named + vague if _repeats(mesh, part, one)]
        texts = [f"{{periodic: {quoted(config_name(mesh, one))}}}" for one in own]
        if len(own) == 1 and _role(part) == _role(own[0]) == "periodic":
            result[key_of(part)] = Guess(texts[0], "the two ends match")
        elif own:
            result[key_of(part)] = _mark(f"{found[key_of(part)].remark}; {texts[0]} would fit")
        elif _role(part) == "periodic":
            result[key_of(part)] = _mark(
                "it is called periodic, but no group is a shifted copy of it: mesh the two "
                "ends alike, with Gmsh's Periodic"
            )
    return result


def _repeats(mesh: Mesh, one: Boundary, other: Boundary) -> bool:
    if len(one.facets) != len(other.facets):
        return False
    try:
        if one is other:
            paired_ends(mesh, one.facets)
        else:
            match_ends(mesh, one.facets, other.facets)
    except InputError:
        return False
    return True


def _inflow(shape: Shape, shapes: Shapes) -> Guess:
    if (direction := _entering(shape, shapes)) is not None:
        return Guess(_velocity(direction), "uniform, at speed 1")
    if shape.facing is None and shape.is_one_piece and not shape.is_body:
        if not shapes.get("outlet"):
            return _far_field(shape, shapes)
    elif shape.is_body and not shapes.get("far") and (circle := shape.circle()):
        terms = ["0"] * len(circle.centre)
        for axis in circle.plane:
            terms[axis] = _offset(circle, axis)
        return Guess(_vector(terms), "radial, at speed 1")
    return _mark("an inlet that faces several ways, so give its velocity")


def _developed_inflow(shape: Shape, shapes: Shapes, slab: Slab | None) -> Guess:
    """In place of a given pressure: a flow rate where a duct ends, or else a uniform inflow."""
    why = "a given pressure would let disturbances draw energy here"
    mesh, round_axis = shape.mesh, is_axisymmetric(shape.mesh)
    is_duct = (
        shape.is_flat and shape.is_one_piece and not (round_axis and shape.inward[0, 1].round(6))
    )
    for role, others in shapes.items():
        for other in (one for one in others if one is not shape and one.touches(shape)):
            is_side = role in ("slip", "mirror", "axis") and other.lets_pass(shape.inward[0])
            is_duct = is_duct and (role == "wall" or is_side)
    if not is_duct:
        guess = _inflow(shape, shapes)
        return Guess(guess.condition, f"{guess.remark}; {why}")
    sizes = mesh.facet_sizes(shape.facets) / (slab.thickness if slab else 1)
    if round_axis:
        sizes *= 2 * np.pi * mesh.points[mesh.facet_vertices(shape.facets), 1].mean(axis=1)
    return Guess(f"{{flow_rate: {sizes.sum():.6g}}}", f"developed, at a mean speed of 1; {why}")


def _far_field(shape: Shape, shapes: Shapes) -> Guess:
    inlets = shapes.get("inlet", []) if shape not in shapes.get("inlet", []) else []
    if inlets and not (shapes.get("outlet") and any(map(shape.touches, inlets))):
        return _mark("outflow if the fluid far away is still, or else the stream's velocity")
    if (direction := _stream(shapes)) is None:
        return _mark("a far field, so give the stream's velocity")
    return Guess(_velocity(direction), "a uniform stream at speed 1; check its direction")


def _moving_wall(name: str, shape: Shape, shapes: Shapes) -> Guess:
    if shape.is_flat and not turns(name):
        normal, along = shape.inward[0], _stream(shapes)
        if along is None or not shape.lets_pass(along):
            along = _axes(shape)[np.argmin(np.abs(normal).round(6))]
        return Guess(_velocity(snapped(along - (along @ normal) * normal)), "slides at speed 1")
    if not (circle := shape.circle()):
        swirl = "; round an axis, see 'coordinates'" if shape.is_flat else ""
        return _mark(f"a moving wall that is not round, so give a velocity along it{swirl}")
    first, second = circle.plane
    terms = ["0"] * len(circle.centre)
    terms[first], terms[second] = f"-{_offset(circle, second)}", _offset(circle, first)
    return Guess(_vector(terms), "turns anticlockwise, its rim at speed 1")


def _round_an_axis(name: str, shape: Shape) -> Guess:
    """A moving wall of an axisymmetric flow."""
    if shape.lets_pass(np.array([1, 0])) and not turns(name):
        return _mark("[1, 0] slides along the axis, and [0, 0, y] turns about it")
    radius = shape.mesh.points[shape.vertices, 1].max()
    swirl = _offset(Circle(np.zeros(2), radius, (0, 1)), 1)
    return Guess(_vector(["0", "0", swirl]), "turns about the axis, its rim at speed 1")


def _stream(shapes: Shapes) -> Array | None:
    """The inlets' direction, or else the outlets', or else the first axis that is not blocked."""
    inlets = [*shapes.get("inlet", []), *shapes.get("pressure inlet", [])]
    for found in ([_entering(one, shapes) for one in inlets], _leaving(shapes)):
        if directions := [one for one in found if one is not None]:
            return directions[0] if np.ptp(directions, axis=0).max() < ANGLE else None
    fars = [*shapes.get("far", []), *shapes.get("inlet", [])]
    if not fars:
        return None
    rims = [one for own in shapes.values() for one in own if one not in fars]
    rims = [one for one in rims if any(map(one.touches, fars)) and one.facing is not None]
    free = (a for a in _axes(fars[0]) if all(abs(one.facing @ a) < ANGLE for one in rims))
    return next(free, None)


def _entering(shape: Shape, shapes: Shapes) -> Array | None:
    """An inlet that bends, as a C-mesh's does, takes a uniform stream."""
    if shape.facing is None or shape.is_flat:
        return shape.facing
    along_axis = [shape.facing] if np.count_nonzero(shape.facing) == 1 else []
    for direction in (*along_axis, *_leaving(shapes)) if shape.is_one_piece else ():
        # An O-mesh's inlet may reach a little past its widest point.
        if (shape.inward @ direction).min() > -0.75 and shape.facing @ direction > 0.1:
            return direction
    return None


def _leaving(shapes: Shapes) -> list[Array]:
    """Only a flat outlet, or one that is symmetric about an axis, shows the stream's direction."""
    outlets = [(one.facing, one.is_flat) for one in shapes.get("outlet", [])]
    return [-n for n, flat in outlets if n is not None and (flat or np.count_nonzero(n) == 1)]


def _axes(shape: Shape) -> Array:
    """In a mesh one cell thick, the direction across comes last."""
    extents = np.ptp(shape.mesh.points, axis=0)
    return np.eye(len(extents))[np.argsort(extents < extents.max() / 20, kind="stable")]


def _offset(circle: Circle, axis: int) -> str:
    name, centre, radius = "xyz"[axis], circle.centre[axis], f"{circle.radius:.6g}"
    shifted = f"({name} {'+' if centre < 0 else '-'} {abs(centre):.10g})" if centre else name
    return shifted if radius == "1" else f"{shifted}/{radius}"


def _velocity(direction: Array) -> str:
    return _vector([f"{c:.9g}" for c in direction + 0.0])


def _vector(terms: list[str]) -> str:
    return f"{{velocity: [{', '.join(terms)}]}}"
