"""From a config's expressions and tables to functions on the mesh."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from stabcol.config.conditions import BoundaryConfig
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.core.expressions import Expression, number
from stabcol.flow.boundaries import Condition, Given, Pumped
from stabcol.job.profile import Profile, tabulated
from stabcol.job.thin import MidPlane, as_drawn, in_plane
from stabcol.mesh.data import Boundary, Mesh

type Values = Mapping[str, float]  # of the config's parameters


def evaluate(
    key: str, formulas: Sequence[str], values: Values, mesh: Mesh, points: Array, count: int
) -> Array:
    """A config key's `count` expressions at points of the mesh: (point, component)."""
    if len(formulas) != count:
        raise InputError(
            f"{key}: on a {mesh.dimension}D mesh give {count} component(s), not "
            f"{len(formulas)}. Write decimals with a point."
        )
    try:
        return np.column_stack(
            [Expression(text, values)(as_drawn(mesh, points)) for text in formulas]
        )
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def vectors(key: str, formulas: Sequence[str], values: Values, mesh: Mesh, points: Array) -> Array:
    """One expression per direction. On a slab's plane, per direction of the slab too.

    A 2D mesh's third one is the swirl, or points out of the plane. It is 0 if it is left out.
    """
    if mesh.components > mesh.dimension:
        whole = [*formulas, "0"] if len(formulas) == 2 else formulas
        return evaluate(key, whole, values, mesh, points, 3)
    count = 3 if isinstance(mesh, MidPlane) and len(formulas) == 3 else mesh.dimension
    return in_plane(key, mesh, evaluate(key, formulas, values, mesh, points, count))


def condition(
    mesh: Mesh, part: Boundary, given: BoundaryConfig, table: Profile | None, values: Values
) -> Condition:
    """One entry under `boundaries`, at these values of the parameters.

    Its functions can be pickled, since ranks send each other the problem.
    """
    key = f"boundaries.{part.name}"
    match given.kind:
        case "no-slip" | "slip" | "outflow" | "mirror" | "axis":
            return given.kind
        case "symmetry":
            return "slip"
    if given.flow_rate:
        rate = number(given.flow_rate, values)
        return Pumped(rate) if given.periodic else Given((True,) * mesh.components, flow_rate=rate)
    if given.periodic:
        return "periodic"
    if table:
        return Given((True,) * mesh.components, partial(tabulated, part, given, table, mesh))
    pressure = (
        partial(_scalar, f"{key}.pressure", given.pressure, values, mesh)
        if given.pressure
        else None
    )
    if not given.velocity:
        return Given((False,) * mesh.dimension, pressure=pressure)
    velocity = partial(
        vectors, f"{key}.velocity", [text or "0" for text in given.velocity], values, mesh
    )
    held = [text is not None for text in given.velocity]
    if isinstance(mesh, MidPlane) and len(held) == 3 and not mesh.axisymmetric:
        del held[mesh.axis]
    if len(held) not in (mesh.dimension, mesh.components):
        velocity(mesh.points[:1])  # It refuses the count.
    return Given(tuple(held), velocity, pressure)


def _scalar(key: str, formula: str, values: Values, mesh: Mesh, points: Array) -> Array:
    return evaluate(key, [formula], values, mesh, points, 1)[:, 0]
