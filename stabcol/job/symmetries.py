"""A config's coordinates, mirrors, axis and periodic ends, checked against the mesh. Serial.

Each of them leaves some disturbances out of the search, as does a flat slip boundary that may be a
mirror. The findings here say which, for the verdict.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from stabcol.config.schema import Config
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.flow.boundaries import Given, NodeConditions, Parts, in_force, is_periodic
from stabcol.flow.symmetries import Mirror, Symmetries
from stabcol.job.assignment import config_name, find_group
from stabcol.job.findings import Chosen, Findings, among, key_of, listed
from stabcol.job.thin import MidPlane, axis_names
from stabcol.mesh.data import Boundary, Mesh
from stabcol.mesh.periodic import masters_of, match_ends, paired_ends
from stabcol.mesh.survey import describe, place

_PARALLEL = 1 - 1e-6  # cosines between the normals of neighbours
_CORNER = np.cos(np.radians(29))
_NEAR = 1e-5  # of the domain's extent

_ON_AXIS = 1e-9
_ANGLE = 1e-3
_CROSSING = 1e-6  # of the largest velocity or force


def mirror_findings(
    mesh: Mesh, parts: Parts, conditions: NodeConditions, is_possible: Callable[[Array], bool]
) -> Findings:
    """Names flat slip boundaries that may be mirrors, as only symmetric disturbances fit them.

    `is_possible` tells whether the forces allow a mirror with a given normal.
    """
    slip = [np.empty((0, 2), dtype=np.int64)]
    for part, condition in in_force(parts):
        if condition == "slip":
            slip.append(part.facets)
        elif isinstance(condition, Given) and sum(condition.held) == 1:  # as in [null, 0]
            if (axis := condition.held.index(True)) == mesh.dimension:
                continue
            across = np.abs(mesh.facet_normals(part.facets)[:, :, axis]).min(axis=1) > _PARALLEL
            still = ~conditions.values[mesh.facet_nodes(part.facets)[:, -1], axis].astype(bool)
            slip.append(part.facets[across & still])
    facets = np.concatenate(slip)
    if mesh.axisymmetric and len(facets):  # A line along the axis stands for a cylinder.
        facets = facets[np.abs(mesh.facet_normals(facets)[:, -1, 0]) > _PARALLEL]
    planes = bounding_planes(mesh, facets) if len(facets) else []
    if not (planes := [plane for plane in planes if is_possible(plane[0])]):
        return Findings()
    names = listed(sorted(plane_equation(mesh, *plane) for plane in planes))
    lying = Boundary("", None, facets[on_planes(mesh, facets, planes)])
    groups = [part for part, _ in in_force(parts) if among(part.facets, [lying]).any()]
    advice = "give that plane a group of its own, with the condition 'mirror'"
    if all(among(part.facets, [lying]).all() for part in groups):
        advice = "write " + " or ".join(f"'{config_name(mesh, p)}: mirror'" for p in groups[:6])
    scope = (
        f"Only disturbances symmetric about {names} were searched. Where the mesh is one half of "
        f"the flow, {advice} to search the others too."
    )
    return Findings(scope=(scope,))


def on_planes(mesh: Mesh, facets: Array, planes: list[tuple[Array, float]]) -> Array:
    """Which of the facets lie in one of these planes."""
    points, found = mesh.points[mesh.facet_nodes(facets)], np.zeros(len(facets), dtype=bool)
    near = 2 * _NEAR * mesh.extent
    for normal, offset in planes:
        found |= (np.abs(points @ normal - offset) < near).all(axis=1)
    return found


def bounding_planes(mesh: Mesh, facets: Array) -> list[tuple[Array, float]]:
    """(n, c) for each plane n·x = c that holds some of the facets, with all the fluid behind it."""
    at_nodes, vertices = mesh.facet_normals(facets), mesh.facet_vertices(facets)
    normals = at_nodes[:, 0]
    incidence = coo_array(
        (np.ones(vertices.size), (np.indices(vertices.shape)[0].ravel(), vertices.ravel()))
    ).tocsr()
    first, second = (incidence @ incidence.T).nonzero()
    cosines = np.vecdot(normals[first], normals[second])
    # The facets of a curved wall bend, or meet at small angles.
    flat = np.vecdot(at_nodes, normals[:, None]).min(axis=1) > _PARALLEL
    flat[first[(cosines > _CORNER) & (cosines <= _PARALLEL)]] = False
    level = cosines > _PARALLEL
    patches = connected_components(coo_array((level[level], (first[level], second[level]))))[1]
    near, planes = _NEAR * mesh.extent, list[tuple[Array, float]]()
    rim = mesh.points[np.unique(mesh.facet_vertices(mesh.outer_facets))]
    for patch in np.unique(patches[flat]):
        normal = normals[patches == patch].mean(axis=0)
        offset = float((mesh.points[vertices[patches == patch]] @ normal).max())
        is_new = all(normal @ other < _PARALLEL for other, _ in planes)
        if is_new and (rim @ normal).max() < offset + near:
            planes.append((normal, offset if abs(offset) > near else 0.0))
    return planes


def plane_equation(mesh: Mesh, normal: Array, offset: float) -> str:
    """The plane normal·x = offset as text, such as 'x - y = 0'."""
    largest = normal[np.abs(normal).round(6).argmax()]
    factors = (normal / largest).round(3)
    terms = [f"{c:+g} {name}" for c, name in zip(factors, axis_names(mesh), strict=True) if c]
    left = " ".join(terms).replace("+1 ", "+").replace("-1 ", "-").replace(" +", " + ")
    return f"{left.replace(' -', ' - ').lstrip('+')} = {offset / largest + 0:.6g}"


def _periodic_ends(mesh: Mesh, parts: Parts, chosen: Chosen) -> Symmetries:
    """The pairs of ends that the config names, with their shifts and each node's master."""
    groups = {key_of(part): part.facets for part, condition in parts if is_periodic(condition)}
    shifts, ends, nodes = [], [], []
    while groups:
        key, one = groups.popitem()
        partner = find_group(mesh, chosen[key].periodic or "")
        try:
            if partner != key and partner not in groups:
                raise InputError(f"other conditions hold on all of '{partner[0]}'.")
            pairs = paired_ends(mesh, one) if partner == key else [(groups.pop(partner), one)]
            matches = [match_ends(mesh, *pair) for pair in pairs]
        except InputError as error:
            copy = "Periodic Curve" if mesh.dimension == 2 else "Periodic Surface"
            raise InputError(
                f"boundaries.{partner[0]}: periodic with '{key[0]}', but {error} One end must be "
                f"a shifted copy of the other: in Gmsh, '{copy}{{b}} = {{a}} Translate{{...}};'."
            ) from None
        ends += pairs
        for shift, matched in matches:
            if mesh.axisymmetric and abs(shift[1]) > 1e-6 * abs(shift[0]):
                raise InputError(
                    f"boundaries.{key[0]}: an axisymmetric flow can repeat only along x, and these "
                    f"ends are {place(shift)} apart."
                )
            shifts.append(shift)
            nodes.append(matched)
    masters = masters_of(len(mesh.points), np.concatenate(nodes)) if nodes else None
    return Symmetries(periods=tuple(shifts), ends=tuple(ends), masters=masters)


def in_coordinates(mesh: Mesh, config: Config) -> Mesh:
    """The mesh, marked with the config's coordinates and with the unknowns at each node."""
    mesh = replace(mesh, scalars=int(config.heat is not None))
    if config.coordinates == "cartesian":
        if mesh.revolved:
            raise InputError(
                "coordinates: the mesh's file says that the flow is axisymmetric. Add the line "
                "'coordinates: axisymmetric'."
            )
        if mesh.dimension == 3 and config.spectrum.has_waves:
            raise InputError(
                "spectrum.wavenumbers: a 3D mesh has no direction left for a wave. Remove the "
                "key, or give the 2D mesh of the cross-section."
            )
        is_plane = mesh.dimension == 2 and not isinstance(mesh, MidPlane)
        return replace(mesh, has_third=is_plane and _has_third(config))
    if mesh.dimension == 3:
        raise InputError(
            "coordinates: axisymmetric needs a 2D mesh, with x along the axis and y the radius. "
            "This one is 3D: remove the key."
        )
    if (lowest := mesh.points[mesh.points[:, 1].argmin()])[1] < -_ON_AXIS * mesh.extent:
        raise InputError(
            f"coordinates: y is the radius, and the mesh reaches {place(lowest)}. Mesh only the "
            "half with y ≥ 0, with x along the axis. If y is the file's axis, set mesh.axes: "
            "[y, x]; if the mesh lies below the axis, [x, -y]."
        )
    return replace(mesh, axisymmetric=True)


def _has_third(config: Config) -> bool:
    """Whether anything may move the fluid along z. It does not depend on parameters' values."""
    velocities = [one.velocity for one in config.boundaries.values()]
    given = [*velocities, config.body_force, config.heat.buoyancy if config.heat else None]
    turns = any(text.strip("0.") for text in (config.rotation or [])[:2])
    return turns or any(len(vector or ()) == 3 for vector in given)


def find_symmetries(mesh: Mesh, parts: Parts, chosen: Chosen) -> Symmetries:
    """The mirrors, axis and periodic ends of these parts. Raises InputError if they do not fit."""
    parts = in_force(parts)
    found = replace(_periodic_ends(mesh, parts, chosen), axis=_axis(mesh, parts, chosen))
    classes, periods, mirrors = found.master(np.arange(len(mesh.points))), found.periods, []
    for mirror in _mirrors(mesh, parts):
        if any(abs(mirror.normal @ shift) > _ANGLE * np.linalg.norm(shift) for shift in periods):
            raise InputError(
                f"boundaries: the periodic ends do not repeat along the mirror {mirror.equation}. "
                "Mesh the whole flow."
            )
        nodes = np.flatnonzero(np.isin(classes, classes[mirror.nodes]))
        mirrors.append(replace(mirror, nodes=nodes))
    return replace(found, mirrors=tuple(mirrors))


def _axis(mesh: Mesh, parts: Parts, chosen: Chosen) -> Array:
    """The nodes at r = 0. Their facets, and no others, must have the condition 'axis'."""
    on_axis = mesh.axisymmetric & (mesh.points[:, 1] < _ON_AXIS * mesh.extent)
    for part, condition in parts:
        lying = on_axis[mesh.facet_nodes(part.facets)].all(axis=1)
        if condition == "axis" and not mesh.axisymmetric:
            raise InputError(
                f"boundaries.{part.name}: 'axis' needs the line 'coordinates: axisymmetric'. For "
                "the middle of a plane flow, write mirror."
            )
        if condition == "axis" and not lying.all():
            raise InputError(
                f"boundaries.{part.name}: the axis is the line y = 0, and part of this group lies "
                f"off it ({describe(mesh, part.facets[~lying])}). Split the group, or move it. "
                "If the file's axis is x = 0, set mesh.axes: [y, x]."
            )
        if condition != "axis" and lying.any():
            fix = f"Write '{part.name}: axis'" if lying.all() else "Give those a group of their own"
            raise InputError(
                f"boundaries.{part.name}: it is '{chosen[key_of(part)]}', but has facets on the "
                f"axis ({describe(mesh, part.facets[lying])}), where 'axis' alone holds. {fix}."
            )
    return np.flatnonzero(on_axis)


def _mirrors(mesh: Mesh, parts: Parts) -> list[Mirror]:
    """One for each plane, however the groups divide them."""
    groups = [part for part, condition in parts if condition == "mirror"]
    if not groups:
        return []
    facets, near = np.concatenate([part.facets for part in groups]), _NEAR * mesh.extent
    nodes, mirrors = mesh.facet_nodes(facets), []
    for normal, offset in bounding_planes(mesh, facets):
        lying = (np.abs(mesh.points[nodes] @ normal - offset) < 2 * near).all(axis=1)
        unit = np.where(np.abs(normal) < 1e-9, 0, normal / np.linalg.norm(normal))
        equation = plane_equation(mesh, unit, offset)
        mirrors.append(Mirror(equation, unit, offset, np.unique(nodes[lying])))
    for part in groups:
        stray = np.ones(len(part.facets), dtype=bool)
        for mirror in mirrors:
            stray &= ~np.isin(mesh.facet_nodes(part.facets), mirror.nodes).all(axis=1)
        if stray.any():
            raise InputError(
                f"boundaries.{part.name}: a mirror is flat, with all the fluid on one side, and "
                f"this is not ({describe(mesh, part.facets[stray])}). "
                "For a wall without friction, write slip."
            )
    for mirror in mirrors:
        if mesh.axisymmetric and abs(mirror.normal[1]) > _ANGLE:
            raise InputError(
                f"boundaries: {mirror.equation} is no plane once it is turned about the axis, so "
                "it is no mirror. For a wall without friction, write slip."
            )
    for one, other in combinations(mirrors, 2):
        if one.sectors(other) is None:
            angle = np.degrees(np.arccos(-one.normal @ other.normal))
            raise InputError(
                f"boundaries: the mirrors {one.equation} and {other.equation} meet at "
                f"{angle:.4g}°, which does not divide 180°, so their images overlap. Write slip "
                "for one of them."
            )
    return sorted(mirrors, key=lambda mirror: mirror.equation)


def symmetry_findings(mesh: Mesh, conditions: NodeConditions, force: Array | None) -> Findings:
    """Data that breaks a symmetry, and the disturbances that the symmetries leave out."""
    found, warnings, scope = conditions.symmetries, [], []
    seam = found.seam
    axes, free = found.on_seam(np.zeros_like(conditions.seam_fixed))
    for name, vectors in (("given velocity", conditions.values), ("body force", force)):
        if vectors is not None and len(seam):
            across = np.abs(np.vecdot(axes, vectors[seam, None]) * ~free).max(axis=1)
            if across.max() > _CROSSING * np.abs(vectors).max():
                node = seam[across.argmax()]
                what = "is not along the axis" if node in found.axis else "crosses the mirror"
                warnings.append(
                    f"The {name} {what} at {place(mesh.points[node])}, so the whole flow would "
                    "jump there. If the flow lacks that symmetry, mesh all of it."
                )
    for one, other in combinations(found.mirrors, 2):
        names = listed([one.equation, other.equation])
        if (sectors := one.sectors(other)) == 0:
            scope.append(
                f"The mirrors {names} repeat the flow without end. Only disturbances that are "
                "symmetric or antisymmetric about each were searched, not those of other periods."
            )
        elif sectors != 2:
            scope.append(
                f"The mirrors {names} are not at right angles, so disturbances exist that have no "
                "parity about them. Those were not searched: mesh the whole flow for them."
            )
    if found.periods:
        lengths = listed([f"{np.linalg.norm(shift):.6g}" for shift in found.periods])
        scope.append(
            f"Only disturbances that repeat with the periodic ends, every {lengths}, were "
            "searched: longer waves need a longer mesh."
        )
    return Findings(warnings=tuple(warnings), scope=tuple(scope))


def refuse_asymmetric(key: str, mesh: Mesh, symmetries: Symmetries, potential: Array) -> None:
    """A potential at the vertices must keep the flow's symmetries, or families would mix."""
    vertices = np.arange(len(potential))
    defects = {
        "be the same at both periodic ends": potential - potential[symmetries.master(vertices)],
        "be 0 on the axis": potential * np.isin(vertices, symmetries.axis)[:, None],
    }
    for mirror in symmetries.mirrors:
        along = potential if mesh.dimension == 2 else np.cross(potential, mirror.normal)
        defects[f"be 0 along {mirror.equation}"] = along * np.isin(vertices, mirror.nodes)[:, None]
    for demand, defect in defects.items():
        sizes = np.abs(defect).max(axis=1)
        if sizes.max() > _CROSSING * np.abs(potential).max():
            raise InputError(
                f"{key}: the potential must {demand}, and is off by {sizes.max():.3g} at "
                f"{place(mesh.points[sizes.argmax()])}. Change it, or mesh the whole flow."
            )
