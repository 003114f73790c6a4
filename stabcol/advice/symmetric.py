"""The axes, mirrors and periodic pairs that init finds, from names and geometry. Serial."""

from stabcol.advice.motions import Guess, mark
from stabcol.advice.shapes import Shape
from stabcol.config.document import quoted
from stabcol.config.names import meaning
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.job.assignment import config_name
from stabcol.job.findings import Key, among, key_of
from stabcol.job.symmetries import bounding_planes, on_planes
from stabcol.mesh.data import Boundary, Mesh
from stabcol.mesh.periodic import match_ends, two_ends

_ON_AXIS = 1e-9  # of the domain's extent
_MOST_PAIRED = 30  # groups; the work grows with the square


def has_axis(mesh: Mesh) -> bool:
    """Whether the mesh lies above y = 0, and groups named as an axis are all that lies on it."""
    named = [part for part in mesh.boundaries if meaning(part.name) == "axis"]
    if mesh.dimension == 3 or not named:
        return False
    return bool((_on_line(mesh, mesh.outer_facets, 1) == among(mesh.outer_facets, named)).all())


def axis(shape: Shape) -> Guess:
    mesh = shape.mesh
    if has_axis(mesh):
        return Guess("axis", "for a plane flow, write mirror and remove 'coordinates'")
    if mesh.dimension == 2 and _on_line(mesh, shape.facets, 0).all():
        return mark("mirror for a plane flow; an axisymmetric one needs its axis on y = 0")
    if mesh.dimension == 2 and _on_line(mesh, shape.facets, 1).all():
        return mark("mirror for a plane flow; an axisymmetric one needs all of y = 0 as its axis")
    if mesh.dimension == 2 and _is_mirror(shape):
        return Guess("mirror", "taken for a plane flow's middle, as an axis must lie on y = 0")
    return mark("it is named as an axis, which must be the line y = 0 of a 2D mesh")


def mirror(shape: Shape) -> Guess:
    if _is_mirror(shape):
        return Guess("mirror", "the mesh is one half: disturbances of both parities are searched")
    return mark("a mirror is flat, with all the fluid on one side; slip is a frictionless wall")


def slip(shape: Shape) -> Guess:
    hint = "if the mesh is one half of the flow, write mirror"
    return Guess("slip", hint if _is_mirror(shape) else "")


def periodic_pairs(mesh: Mesh, found: dict[Key, Guess]) -> dict[Key, Guess]:
    """Partners for the groups named as periodic. Other marked groups are only told of theirs."""
    marked = [part for part in mesh.boundaries if found[key_of(part)].condition == "choose"]
    named = [part for part in marked if meaning(part.name) == "periodic"]
    vague = [part for part in marked if meaning(part.name) in (None, "side")]
    result = {}
    for part in named + vague if len(marked) <= _MOST_PAIRED else named:
        own = [one for one in named + vague if _repeats(mesh, part, one)]
        texts = [f"{{periodic: {quoted(config_name(mesh, one))}}}" for one in own]
        if len(own) == 1 and meaning(part.name) == meaning(own[0].name) == "periodic":
            result[key_of(part)] = Guess(texts[0], "the two ends match")
        elif own:
            result[key_of(part)] = mark(f"{found[key_of(part)].remark}; {texts[0]} would fit")
        elif meaning(part.name) == "periodic":
            result[key_of(part)] = mark(
                "it is named as periodic, but no group is a shifted copy of it: mesh the two "
                "ends alike, with Gmsh's Periodic"
            )
    return result


def _repeats(mesh: Mesh, one: Boundary, other: Boundary) -> bool:
    if len(one.facets) != len(other.facets):
        return False
    try:
        match_ends(
            mesh, *two_ends(mesh, one.facets) if one is other else (one.facets, other.facets)
        )
    except InputError:
        return False
    return True


def _is_mirror(shape: Shape) -> bool:
    mesh, facets = shape.mesh, shape.facets
    return bool(on_planes(mesh, facets, bounding_planes(mesh, facets)).all())


def _on_line(mesh: Mesh, facets: Array, coordinate: int) -> Array:
    """Which facets lie where this coordinate is 0, if the mesh does not reach below that."""
    values, near = mesh.points[:, coordinate], _ON_AXIS * mesh.extent
    return (values[mesh.facet_nodes(facets)] < near).all(axis=1) & (values.min() > -near)
