"""A private instance of Gmsh, and the mesh that its model holds, as a `Listing`."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.build import built
from stabcol.mesh.data import UNNAMED, Mesh
from stabcol.mesh.listing import Block, Group, Listing, Region, refuse_too_many
from stabcol.mesh.reference import VERTEX_ORDER, reference_cell

_LEFT_OPEN: list[ModuleType] = []


@dataclass(frozen=True)
class Tagged:
    """Elements of one of Gmsh's types, with the physical groups that they are in."""

    kind: int
    nodes: Array  # (element, node), as node tags
    members: dict[int, Array]  # the rows that are in each group, by its tag


@contextmanager
def gmsh_session(*options: str) -> Iterator[ModuleType]:
    """Gmsh, silent and without the user's saved preferences."""
    try:
        import gmsh
    except OSError as error:
        raise InputError(
            f"Gmsh cannot load ({error}). On Debian or Ubuntu: apt-get install libglu1-mesa "
            "libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"
        ) from None
    if gmsh in _LEFT_OPEN:
        _LEFT_OPEN.remove(gmsh)
    elif gmsh.isInitialized():
        raise InputError("Gmsh is already in use in this process. Call gmsh.finalize() first.")
    else:
        gmsh.initialize(["gmsh", *options], readConfigFiles=False, interruptible=False)
        _restore_signals()
    # Finalising a Gmsh that is built with SLEPc would end the solver's SLEPc too.
    shared = "slepc" in gmsh.option.getString("General.BuildOptions").lower()
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh
    finally:
        if shared:
            gmsh.clear()
            _LEFT_OPEN.append(gmsh)
        else:
            gmsh.finalize()


def _restore_signals() -> None:
    """The PETSc inside Gmsh resets handlers as it starts, such as the job's for SIGTERM."""
    for number in signal.valid_signals():
        if (handler := signal.getsignal(number)) not in (None, signal.SIG_DFL):
            with suppress(ValueError):  # Only the main thread may.
                signal.signal(number, handler)


def generate_listing(gmsh: ModuleType) -> Listing:
    """The mesh of the script that has run, as Gmsh would save it."""
    dimension = gmsh.model.getDimension()
    if dimension >= 2 and not len(gmsh.model.mesh.getElementTypes(dimension)):
        gmsh.model.mesh.generate(dimension)
    if not (scale := gmsh.option.getNumber("Mesh.ScalingFactor")):
        raise InputError("its Mesh.ScalingFactor is 0. Remove that line.")
    return extract_listing(gmsh, scale)


def generate_mesh(gmsh: ModuleType) -> Mesh:
    return built(generate_listing(gmsh))


def extract_mesh(gmsh: ModuleType) -> Mesh:
    return built(extract_listing(gmsh))


def extract_listing(
    gmsh: ModuleType,
    scale: float = 1,
    *,
    elements: list[Tagged] | None = None,
    every_cell: bool = False,
) -> Listing:
    """The current model's mesh times `scale`, with physical groups as groups and regions.

    Once some cells are in a physical group, the others are left out, as when Gmsh saves a mesh;
    with `every_cell` they form a region. `elements` stand in for the model's own.
    """
    model = gmsh.model
    dimension = next((d for d in (3, 2) if len(model.mesh.getElementTypes(d))), 0)
    if not dimension:
        raise InputError(
            "it has no 2D or 3D cells. Once any physical group exists, Gmsh saves only physical "
            'cells: add Physical Surface("fluid") (in 3D, Physical Volume) and mesh again.'
        )
    cells, facets = (
        _model_elements(gmsh, d)
        if elements is None
        else [each for each in elements if model.mesh.getElementProperties(each.kind)[1] == d]
        for d in (dimension, dimension - 1)
    )
    notes = []
    if not every_cell and model.getPhysicalGroups(dimension):
        if left := sum(len(each.nodes) for each in cells if not each.members):
            notes.append(
                f"{left:,} cell(s) are in no physical group, and are left out, as Gmsh does."
            )
        if not (cells := [each for each in cells if each.members]):
            raise InputError(
                "its physical surface or volume holds no cells. Check the group's tags."
            )
    refuse_too_many(sum(len(each.nodes) for each in cells))
    kinds = list(dict.fromkeys(each.kind for each in cells))
    if not any(each.members for each in cells):
        kinds.sort()
    if (degree := max(model.mesh.getElementProperties(kind)[2] for kind in kinds)) > 2:
        notes.append(f"The cells are of order {degree}. Their shapes are taken to order 2.")
    points, rows_of = _points(gmsh, scale)
    blocks = [
        _block(gmsh, kind, rows_of(np.concatenate(nodes)), points)
        for kind in kinds
        for nodes in [[each.nodes for each in cells if each.kind == kind]]
    ]
    regions = _regions(gmsh, dimension, sorted(cells, key=lambda each: kinds.index(each.kind)))
    tags = [tag for _, tag in model.getPhysicalGroups(dimension - 1) if tag and elements is None]
    members: dict[int, list[Array]] = {int(tag): [] for tag in tags}
    for each in facets:
        corners = each.nodes[:, : model.mesh.getElementProperties(each.kind)[5]]
        for tag, rows in each.members.items():
            members.setdefault(tag, []).append(rows_of(corners[rows]))
    groups = [
        Group(_name(gmsh, dimension - 1, tag), tag, _by_width(members[tag]))
        for tag in sorted(members)
    ]
    return Listing(points, blocks, groups, regions, tuple(notes), scale=scale)


def _model_elements(gmsh: ModuleType, dimension: int) -> list[Tagged]:
    """Entity by entity, without the ghost cells and the interfaces that partitioning adds."""
    model, found = gmsh.model, []
    for _, entity in model.getEntities(dimension):
        is_ghost = model.getType(dimension, entity).startswith("Ghost")
        if is_ghost or model.getParent(dimension, entity)[0] > dimension:
            continue
        # The sign of a tag only reverses the entity.
        groups = {abs(int(tag)) for tag in model.getPhysicalGroupsForEntity(dimension, entity)}
        groups.discard(0)
        for kind, tags, nodes in zip(*model.mesh.getElements(dimension, entity), strict=True):
            if count := len(tags):
                members = dict.fromkeys(groups, np.arange(count))
                found.append(Tagged(int(kind), nodes.reshape(count, -1), members))
    return found


def _points(gmsh: ModuleType, scale: float) -> tuple[Array, Callable[[Array], Array]]:
    """The nodes in the order of their tags, and the map from tags to rows."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(tags, kind="stable")
    tags, points = tags[order].astype(np.int64), scale * coordinates.reshape(-1, 3)[order]
    if (np.diff(tags) == 1).all():
        return points, lambda nodes: nodes.astype(np.int64) - tags[0]
    return points, lambda nodes: np.searchsorted(tags, nodes.astype(np.int64))


def _name(gmsh: ModuleType, dimension: int, tag: int) -> str:
    return gmsh.model.getPhysicalName(dimension, tag).strip() or str(tag)


def _by_width(parts: list[Array]) -> list[Array]:
    widths = dict.fromkeys(part.shape[1] for part in parts)
    return [np.concatenate([part for part in parts if part.shape[1] == n]) for n in widths]


def _regions(gmsh: ModuleType, dimension: int, cells: list[Tagged]) -> list[Region]:
    members: dict[int, list[Array]] = {}
    starts = np.cumsum([0, *(len(each.nodes) for each in cells)])
    for each, start in zip(cells, starts, strict=False):
        for tag, rows in each.members.items():
            members.setdefault(tag, []).append(start + rows)
    regions = [
        Region(_name(gmsh, dimension, tag), tag, np.concatenate(members[tag]))
        for tag in sorted(members)
    ]
    free = np.ones(starts[-1], dtype=bool)
    for region in regions:
        free[region.cells] = False
    if regions and free.any():
        regions.append(Region(UNNAMED, None, np.flatnonzero(free)))
    return regions


def _block(gmsh: ModuleType, kind: int, nodes: Array, points: Array) -> Block:
    name, dimension, degree, _, local, _ = gmsh.model.mesh.getElementProperties(kind)
    if (shape := name.split()[0].lower()) not in VERTEX_ORDER:
        raise InputError(
            f"it has {len(nodes):,} cell(s) of type {shape}, which cannot be used. Mesh it without."
        )
    cell, corners = reference_cell(shape), nodes[:, VERTEX_ORDER[shape]]
    if degree == 1:
        return Block(shape, corners)
    # Gmsh's own basis places our nodes, so cells with fewer or more need no special case.
    at = np.zeros((len(cell.nodes), 3))
    at[:, :dimension] = cell.straight(local.reshape(1, -1, dimension)[:, VERTEX_ORDER[shape]])[0]
    basis = gmsh.model.mesh.getBasisFunctions(kind, at.ravel(), "Lagrange")[1]
    positions = np.round(basis.reshape(len(at), -1), 12) @ points[nodes]
    positions[:, : cell.vertex_count] = points[corners]
    return Block(shape, corners, positions)
