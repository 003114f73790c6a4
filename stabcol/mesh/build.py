"""From cells and groups as a file lists them to a checked `Mesh`."""

from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.data import Mesh
from stabcol.mesh.groups import Group, with_groups, with_regions
from stabcol.mesh.listing import Listing, refuse_too_many
from stabcol.mesh.reference import reference_cell
from stabcol.mesh.slab import thinness_warnings
from stabcol.mesh.splitting import Block, as_simplices
from stabcol.mesh.survey import describe, describe_pieces, place, seams
from stabcol.mesh.topology import number_facets, number_nodes, row_components, row_numbers

_FLAT = 1e-9  # relative to the size of the domain
_PLURALS = {"tetrahedron": "tetrahedra", "hexahedron": "hexahedra"}


def build_mesh(blocks: list[Block], groups: list[Group], points: Array) -> Mesh:
    """Cells and groups name their vertices by rows of `points`, which is (vertex, 3)."""
    refuse_too_many(sum(len(block.corners) for block in blocks))
    if not all(np.isfinite(block.positions).all() for block in blocks):
        raise InputError("some coordinates are not finite numbers. Make the mesh again.")
    block, notes = _of_one_shape(_in_own_dimension([_each_once(block) for block in blocks]))
    cell, curved = reference_cell(block.shape), block.is_curved
    cells = number_nodes(cell, block.corners)
    nodes = np.empty((cells.max() + 1, cell.dimension))
    nodes[cells] = block.positions if curved else cell.straight(block.positions)
    mesh = Mesh(block.shape, nodes, cells, curved, ())
    _check_cells(mesh)
    mesh = with_groups(mesh, block.corners, groups, points)
    _check_connected(mesh, facets := number_facets(cell, cells))
    warnings = mesh.warnings + _fold_warnings(mesh, facets) + thinness_warnings(mesh)
    return replace(mesh, notes=(*notes, *mesh.notes), warnings=warnings)


def built(listing: Listing) -> Mesh:
    points = np.pad(listing.points, [(0, 0), (0, 3 - listing.points.shape[1])])
    blocks = [
        Block(b.shape, b.corners, reference_cell(b.shape).straight(points[b.corners]))
        if b.positions is None
        else Block(b.shape, b.corners, b.positions)
        for b in listing.blocks
    ]
    groups = [Group(g.name, g.number, g.facets, g.is_filler) for g in listing.groups]
    mesh = with_regions(build_mesh(blocks, groups, points), [r.name for r in listing.regions])
    notes, warnings = listing.notes + mesh.notes, listing.warnings + mesh.warnings
    return replace(mesh, notes=notes, warnings=warnings, scale=listing.scale)


def _each_once(block: Block) -> Block:
    """Gmsh's format 2.2 lists a cell once for each physical group that it is in."""
    rows = np.sort(np.unique(row_numbers(block.corners), return_index=True)[1])
    return Block(block.shape, block.corners[rows], block.positions[rows])


def _in_own_dimension(blocks: list[Block]) -> list[Block]:
    dimension = reference_cell(blocks[0].shape).dimension
    extent = np.ptp(np.concatenate([block.positions.reshape(-1, 3) for block in blocks]), axis=0)
    if dimension == 2 and extent[2] > _FLAT * extent.max():
        raise InputError(
            "it has only surface cells, and they do not lie in a plane z = constant. For a 2D "
            "flow, draw it in the x-y plane. For a 3D flow, add a Physical Volume and mesh in 3D."
        )
    return [replace(block, positions=block.positions[:, :, :dimension]) for block in blocks]


def _of_one_shape(blocks: list[Block]) -> tuple[Block, tuple[str, ...]]:
    counts: Counter[str] = Counter()
    for block in blocks:
        counts[block.shape] += len(block.corners)
    if len(counts) == 1 and (shape := blocks[0].shape) not in ("prism", "pyramid"):
        corners = np.concatenate([block.corners for block in blocks])
        return Block(shape, corners, np.concatenate([block.positions for block in blocks])), ()
    block = as_simplices(blocks)
    refuse_too_many(len(block.corners))
    before = ", ".join(f"{count:,} {_plural(shape)}" for shape, count in counts.items())
    after = f"{len(block.corners):,} {_plural(block.shape)}"
    return block, (f"The mesh's cells ({before}) were split into {after}, with the same vertices.",)


def _plural(shape: str) -> str:
    return _PLURALS.get(shape, f"{shape}s")


def _check_connected(mesh: Mesh, facets: Array) -> None:
    pieces = row_components(facets)
    if not pieces.any():
        return
    fault = f"it falls into {pieces.max() + 1} pieces that share no facet"
    fault += f": {describe_pieces(mesh, pieces)}."
    if joints := [seam.facets for seam in seams(mesh) if np.ptp(pieces[seam.facets[:, 0]])]:
        raise InputError(
            f"{fault} Their facets coincide but are not joined: "
            f"{describe(mesh, np.concatenate(joints))}. Join them in Gmsh: let both sides use the "
            "same curve or surface, or add Coherence; (with OpenCASCADE, BooleanFragments)."
        )
    raise InputError(
        f"{fault} They lie apart, so they are separate flows. Keep one in the physical group of "
        "the fluid, or draw the passage between them."
    )


def _check_cells(mesh: Mesh) -> None:
    # Either orientation is fine, so long as it holds throughout the cell.
    if (bad := mesh.orientations == 0).any():
        centre = mesh.points[mesh.cells[bad][0]].mean(axis=0)
        raise InputError(
            f"{bad.sum()} cell(s) are flat or tangled, the first near {place(centre)}. Refine "
            "there, or let Gmsh mend curved cells with Mesh.HighOrderOptimize = 1."
        )


def _fold_warnings(mesh: Mesh, facets: Array) -> tuple[str, ...]:
    """A simplex is sound in either orientation, so only its neighbours show it inside out."""
    if not mesh.reference.is_simplex:
        return ()
    sides = np.empty(facets.shape)
    for facet, vertices in enumerate(mesh.reference.facet_vertices):
        # The sign of the permutation to the facet's vertices in rising order, then the other one.
        pairs = [mesh.cells[:, a] > mesh.cells[:, b] for a, b in combinations(vertices, 2)]
        sides[:, facet] = mesh.orientations * (-1) ** (facet + np.sum(pairs, axis=0))
    folded = (np.abs(np.bincount(facets.ravel(), sides.ravel())) == 2)[facets]
    if not folded.any():
        return ()
    return (
        f"The mesh folds over itself ({describe(mesh, np.argwhere(folded))}): cells there are "
        "inside out, and the flow in them is wrong. Make the mesh again, finer there.",
    )
