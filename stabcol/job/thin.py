"""A mesh one cell thick, solved as the 2D flow that it stands for."""

import re
from dataclasses import dataclass, fields

import numpy as np

from stabcol.config.schema import Config
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.job.assignment import assignments
from stabcol.job.findings import Chosen, Findings, among, key_of, listed
from stabcol.mesh.data import Mesh
from stabcol.mesh.slab import Slab

_ROUNDING = 1e-12


class NotPlanarError(InputError):
    """The config asks for something across the one cell."""

    def __init__(self, reason: str, advice: str = "") -> None:
        super().__init__(f"{reason} {advice}".strip())
        self.reason = reason


@dataclass(frozen=True)
class MidPlane(Mesh):
    """A slab's 2D mesh. Expressions and tables on it are in the slab's coordinates."""

    axis: int = 2
    level: float = 0.0


def axis_names(mesh: Mesh) -> str:
    """What the user calls the mesh's coordinates."""
    return (
        "xyz".replace("xyz"[mesh.axis], "")
        if isinstance(mesh, MidPlane)
        else "xyz"[: mesh.dimension]
    )


def as_drawn(mesh: Mesh, points: Array) -> Array:
    """Points in the coordinates of the user's file."""
    return (
        np.insert(points, mesh.axis, mesh.level, axis=1) if isinstance(mesh, MidPlane) else points
    )


def in_plane(key: str, mesh: Mesh, vectors: Array) -> Array:
    """Vectors (point, component) without the component across a slab, which must be zero."""
    if mesh.dimension == 3 or vectors.shape[1] == 2:
        return vectors
    axis = mesh.axis if isinstance(mesh, MidPlane) else 2
    if np.abs(vectors[:, axis]).max() > _ROUNDING * np.abs(vectors).max():
        raise NotPlanarError(
            f"{key}: its {'xyz'[axis]} component is not 0.",
            f"In a 2D flow it must be. For a 3D flow, mesh several cells along {'xyz'[axis]}.",
        )
    return np.delete(vectors, axis, axis=1)


def mid_plane(mesh: Mesh, slab: Slab | None, chosen: Chosen) -> MidPlane | None:
    """The 2D mesh, if the conditions on a slab's two faces ask for a 2D flow."""
    empty = [key for key, given in chosen.items() if given.kind == "empty"]
    if slab is None:
        if empty:
            raise InputError(
                f"boundaries.{empty[0][0]}: 'empty' is for the two faces of a 3D mesh that is one "
                "cell thick along x, y or z, and this is none. Write slip or no-slip."
            )
        return None
    sides = {key_of(part) for part in (*slab.plane.boundaries, *slab.plane.inner)}
    if stray := [key for key in empty if key in sides]:
        raise InputError(
            f"boundaries.{stray[0][0]}: 'empty' is for the mesh's two faces, and this group has "
            "other facets. Write slip, which also gives the 2D flow, or split the group."
        )
    heights = mesh.points[mesh.facet_vertices(mesh.outer_facets), slab.axis]
    faces = mesh.outer_facets[np.ptp(heights, axis=1) < slab.thickness / 2]
    for part, given in assignments(mesh, chosen):
        if given.kind not in ("empty", "slip", "symmetry") and among(faces, [part]).any():
            if not empty:
                return None
            raise InputError(
                f"boundaries.{part.name}: it is '{given}' on a face of a mesh one cell thick, but "
                f"'{empty[0][0]}' is empty. For the 2D flow, both faces must be empty throughout."
            )
    plane = {field.name: getattr(slab.plane, field.name) for field in fields(Mesh)}
    return MidPlane(**plane, axis=slab.axis, level=slab.level)


def refuse_third_dimension(config: Config, axis: int) -> None:
    """For settings that mean something on a slab with slip faces, and nothing on its plane."""
    runs = config.transient.runs or []
    lists = [config.perturbation.correlation_length, config.spectrum.potential]
    if any(len(values or []) == 3 for values in [*lists, *(run.potential for run in runs)]):
        raise NotPlanarError("a potential or a correlation length has three components.")
    if any(run.xi for run in runs):
        raise NotPlanarError("transient.runs gives xi for the modes of a 3D field.")
    if _depends_on(config, axis):
        raise NotPlanarError(f"an expression depends on {'xyz'[axis]}.")


def _depends_on(config: Config, axis: int) -> bool:
    texts = [
        text for to in config.boundaries.values() for text in [*(to.velocity or []), to.pressure]
    ]
    texts += [*(config.body_force or []), *(config.heat.formulas if config.heat else [])]
    return any(re.search(rf"\b{'xyz'[axis]}\b", text.lower()) for text in texts if text)


def flat_findings(config: Config, plane: MidPlane) -> Findings:
    first, second = list(axis_names(plane))
    across = "xyz"[plane.axis]
    note = (
        f"The mesh is one cell thick in {across}: it is solved as the 2D flow in {first}, {second}."
    )
    if plane.axis != 2:
        note += " Results, and places in messages, list those two as x and y."
    if _depends_on(config, plane.axis):
        note += f" Expressions are taken at {across} = {plane.level:g}."
    return Findings(scope=("The mesh, one cell thick, was solved as a 2D flow.",), notes=(note,))


def unresolved_findings(slab: Slab, obstacle: str = "") -> Findings:
    """For a slab that is solved in 3D. `obstacle` is what kept one with slip faces from 2D."""
    sides = {key_of(part) for part in slab.plane.boundaries}
    across = "xyz"[slab.axis]
    lines = [f"'{part.name}: empty'" for part in slab.faces]
    fix = f"For the 2D flow, write {listed(lines)}."
    if obstacle:
        fix = f"It is not solved as a 2D flow, because {obstacle}"
    elif any(key_of(part) in sides for part in slab.faces):  # Its sides must keep their condition.
        front, back = (f"{across} {sign} {slab.level:.9g}" for sign in "><")
        fix = (
            f"For the 2D flow, set mesh.groups: {{front: {front}, back: {back}}}, and write "
            "'front: empty' and 'back: empty'."
        )
    warning = (
        f"The mesh is one cell thick in {across}, which cannot resolve a 3D flow, so the verdict "
        f"may be wrong. {fix} For the 3D flow, use several cells along {across}."
    )
    return Findings(
        warnings=(warning,), scope=(f"One cell does not resolve the flow along {across}.",)
    )
