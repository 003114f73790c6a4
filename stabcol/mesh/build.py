"""From a file's `Listing` to a checked `Mesh`, in the same way for every format.

The fluid's cells are kept, scaled and turned; mixed shapes are split; nodes are numbered; the
groups become parts of the boundary. No cell or group is dropped without a word.
"""

import re
from collections import Counter
from dataclasses import replace
from functools import cache, partial
from itertools import combinations

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError, suggestion
from stabcol.mesh.data import UNNAMED, Boundary, Mesh
from stabcol.mesh.listing import (
    Block,
    Group,
    Listing,
    NeedsOption,
    Options,
    Region,
    refuse_too_many,
    refuse_unknown_points,
)
from stabcol.mesh.reference import reference_cell
from stabcol.mesh.slab import thinness_warnings
from stabcol.mesh.splitting import as_simplices
from stabcol.mesh.survey import describe, describe_pieces, facet_directions, place, seams, within
from stabcol.mesh.topology import number_facets, number_nodes, row_numbers, row_sums

_FLAT = 1e-9  # relative to the size of the domain
_PLURALS = {"tetrahedron": "tetrahedra", "hexahedron": "hexahedra"}
_SAMPLED = 20
_SLACK = 1e-6  # of a cell's size
_LISTED = 8
_SOLID = re.compile("solid|struct|elastic|porous|rigid|body|beam|flag|wall|obstacle", re.IGNORECASE)


def built(listing: Listing, options: Options | None = None) -> Mesh:
    """The mesh, or an InputError that names the fault and its place."""
    options = options or Options()
    refuse_too_many(sum(len(block.corners) for block in listing.blocks))
    for block in listing.blocks:
        refuse_unknown_points(block.corners, len(listing.points), block.shape)
    listing = _placed(_fluid(listing, options.fluid), options)
    block, notes = _of_one_shape([_each_once(block) for block in listing.blocks], listing.points)
    mesh = _numbered(block, listing.points)
    _check_cells(mesh)
    facets = _facet_numbers(mesh)
    mesh = _with_groups(mesh, block.corners, facets, listing)
    _check_connected(mesh, facets, listing.regions)
    warnings = mesh.warnings + _fold_warnings(mesh, facets) + thinness_warnings(mesh)
    return replace(
        mesh,
        notes=listing.notes + notes + mesh.notes,
        warnings=listing.warnings + warnings,
        scale=listing.scale,
        revolved=listing.revolved,
    )


def placement(options: Options, dimension: int) -> Array:
    """The 3 × 3 matrix P of `mesh.axes` and `mesh.scale`: a file's point p, a row, goes to p P.

    Where two axes are named, the third makes the frame right-handed.
    """
    if len(options.axes) > dimension:
        raise InputError("mesh.axes: this mesh is 2D. Name two coordinates, such as [x, z].")
    columns = [
        np.eye(3)["xyz".index(axis[-1])] * (-1 if axis[0] == "-" else 1)
        for axis in options.axes or "xy"
    ]
    return options.scale * np.column_stack([*columns, np.cross(*columns[:2])][:3])


def _fluid(listing: Listing, wanted: tuple[str, ...]) -> Listing:
    """With only the cells of these regions; of all, if none is named."""
    regions = [region for region in listing.regions if len(region.cells)]
    starts = np.cumsum([0, *(len(block.corners) for block in listing.blocks)])
    rest = np.ones(starts[-1], dtype=bool)
    for region in regions:
        rest[region.cells] = False
    if regions and rest.any():
        regions.append(Region(UNNAMED, None, np.flatnonzero(rest)))
    if not wanted:
        return _all_fluid(replace(listing, regions=regions))
    chosen = [region for word in wanted for region in _named(word, regions)]
    keep = np.zeros(starts[-1], dtype=bool)
    keep[np.concatenate([region.cells for region in chosen])] = True
    blocks, dropped = [], np.zeros(len(listing.points), dtype=bool)
    for block, rows in zip(listing.blocks, np.split(keep, starts[1:-1]), strict=True):
        dropped[block.corners[~rows]] = True
        blocks += [block.of(rows)] if rows.any() else []
    for block in blocks:
        dropped[block.corners] = False
    groups, gone = [], []
    for group in listing.groups:
        facets = [rows[~dropped[rows].any(axis=1)] for rows in group.facets]
        if any(map(len, facets)) or not group.facets:
            groups.append(replace(group, facets=facets))
        elif not group.is_filler:
            gone.append(group)
    note = f"mesh.fluid keeps {_names(chosen)}: {keep.sum():,} of the {len(keep):,} cells."
    note += f" The facets of {_names(gone)} went with the others." if gone else ""
    notes = (*listing.notes, note)
    return replace(listing, blocks=blocks, groups=groups, regions=chosen, notes=notes)


def _named(word: str, regions: list[Region]) -> list[Region]:
    if not regions:
        raise InputError("mesh.fluid: this file has no groups of cells. Remove the key.")
    found = (
        [region for region in regions if region.name == word]
        or [region for region in regions if region.name.lower() == word.lower()]
        or [region for region in regions if str(region.number) == word]
    )
    if not found:
        hint = suggestion(word, [region.name for region in regions[:50]])
        raise InputError(f"mesh.fluid: there is no group of cells '{word}'. {hint}")
    return found


def _all_fluid(listing: Listing) -> Listing:
    if len(regions := listing.regions) < 2:
        return listing
    solids = [region for region in regions if region.is_solid]
    if solids and (fluids := [region for region in regions if not region.is_solid]):
        value = tuple(region.name for region in fluids)
        raise NeedsOption(f"it marks {_names(solids)} as solid.", "fluid", value)
    text = f"The mesh has {len(regions):,} groups of cells ({_names(regions)}), and all are taken"
    if suspects := [region.name for region in regions if _SOLID.search(region.name)]:
        text += f" as fluid. If '{suspects[0]}' is a solid, list the others as mesh.fluid."
        return replace(listing, warnings=(*listing.warnings, text))
    return replace(listing, notes=(*listing.notes, f"{text} as fluid. mesh.fluid keeps only some."))


def _names(named: list[Region] | list[Group]) -> str:
    return ", ".join([*(f"'{each.name}'" for each in named[:_LISTED]), "…"][: len(named)])


def _placed(listing: Listing, options: Options) -> Listing:
    """In the config's coordinates and unit, with as many coordinates as the cells have."""
    dimension, matrix = listing.dimension, placement(options, listing.dimension)
    points = np.pad(listing.points, [(0, 0), (0, 3 - listing.points.shape[1])])
    used = np.zeros(len(points), dtype=bool)
    for block in listing.blocks:
        used[block.corners] = True
    further = [b.positions.reshape(-1, 3) for b in listing.blocks if b.positions is not None]
    nodes = np.concatenate([points[used], *further]).T.copy()
    if not np.isfinite(extent := np.ptp(nodes, axis=1)).all():
        where = place(nodes.T[np.isfinite(nodes).all(axis=0).argmin()])
        raise InputError(f"some coordinates are not finite, as in {where}. Make the mesh again.")
    flat = extent <= _FLAT * extent.max()
    if dimension == 2 and not flat[np.abs(matrix[:, 2]).argmax()]:
        if flat.any():
            across = "xyz"[flat.argmax()]
            value = tuple("xyz".replace(across, ""))
            raise NeedsOption(f"it lies in a plane {across} = constant.", "axes", value)
        raise InputError(
            "it has only surface cells, and they do not lie in a plane z = constant. For a 2D "
            "flow, draw it in the x-y plane. For a 3D flow, add a Physical Volume and mesh in 3D."
        )
    matrix, notes = matrix[:, :dimension], listing.notes
    if options.axes:
        notes += (
            f"The file's {', '.join(options.axes)} are {', '.join('xyz'[: len(options.axes)])} "
            "in expressions, tables, messages and results.",
        )
    if options.scale != 1:
        notes += (f"The file's lengths are multiplied by {options.scale:g}.",)
    blocks = [
        block if block.positions is None else replace(block, positions=block.positions @ matrix)
        for block in listing.blocks
    ]
    scale = listing.scale * options.scale
    return replace(listing, points=points @ matrix, blocks=blocks, notes=notes, scale=scale)


def _each_once(block: Block) -> Block:
    """Gmsh's format 2.2 lists a cell once for each physical group that it is in."""
    if np.diff(np.sort(row_sums(block.corners))).all():
        return block
    return block.of(np.sort(np.unique(row_numbers(block.corners), return_index=True)[1]))


def _of_one_shape(blocks: list[Block], points: Array) -> tuple[Block, tuple[str, ...]]:
    counts: Counter[str] = Counter()
    for block in blocks:
        counts[block.shape] += len(block.corners)
    if len(counts) == 1 and (shape := blocks[0].shape) not in ("prism", "pyramid"):
        corners = np.concatenate([block.corners for block in blocks])
        if all(block.positions is None for block in blocks):
            return Block(shape, corners), ()
        return Block(shape, corners, np.concatenate([block.nodes(points) for block in blocks])), ()
    block = as_simplices(blocks, points)
    refuse_too_many(len(block.corners))
    before = ", ".join(f"{count:,} {_plural(shape)}" for shape, count in counts.items())
    after = f"{len(block.corners):,} {_plural(block.shape)}"
    return block, (f"The mesh's cells ({before}) were split into {after}, with the same vertices.",)


def _plural(shape: str) -> str:
    return _PLURALS.get(shape, f"{shape}s")


def _numbered(block: Block, points: Array) -> Mesh:
    cell = reference_cell(block.shape)
    cells = number_nodes(cell, block.corners)
    nodes = np.empty((cells.max() + 1, cell.dimension))
    mesh = Mesh(block.shape, nodes, cells, block.is_curved, ())
    if mesh.curved:
        nodes[cells] = block.positions
        return mesh
    sources = np.zeros(mesh.cell_vertices.max() + 1, dtype=np.int64)
    sources[mesh.cell_vertices] = block.corners
    return replace(mesh, points=mesh.from_vertices(points[sources]))


def _facet_numbers(mesh: Mesh) -> Array:
    """(cell, facet). Each facet but a triangle has a node at its centre, and so a number."""
    if mesh.cell_type == "tetrahedron":
        return number_facets(mesh.reference, mesh.cell_vertices)
    centres = mesh.cells[:, mesh.reference.facet_nodes[:, -1]]
    return np.ascontiguousarray(centres) - centres.min()


def _with_groups(mesh: Mesh, corners: Array, facets: Array, listing: Listing) -> Mesh:
    """`corners` is the mesh's (cell, vertex), as rows of the listing's points."""
    table, points = mesh.reference.facet_vertices, listing.points
    (per_cell, size), uses = table.shape, np.bincount(facets.ravel())[facets.ravel()]
    if uses.max() > 2:
        cell, facet = divmod(uses.argmax(), per_cell)
        where = place(points[corners[cell, table[facet]]].mean(axis=0))
        raise InputError(
            f"some cells overlap, as near {where}. Look for a region that is drawn twice."
        )
    # Only facets whose vertices are all in some group need be compared with the groups' own.
    in_a_group = np.zeros(len(points), dtype=bool)
    for rows in (rows for group in listing.groups for rows in group.facets):
        refuse_unknown_points(rows, len(points), "facet")
        in_a_group[rows] = True
    slots = np.flatnonzero(np.logical_and.reduce(in_a_group[corners].T[table.T]).T)
    lists = [corners[slots[:, None] // per_cell, table[slots % per_cell]]]
    lists += [_candidates(rows, size) for group in listing.groups for rows in group.facets]
    numbers = row_numbers(np.concatenate([rows.reshape(-1, size) for rows in lists]))
    own, *tagged = np.split(numbers, np.cumsum([rows.size // size for rows in lists])[:-1])
    sides = np.full((numbers.max(initial=0) + 1, 2), -1)  # the one or two slots of each number
    sides[own, 0], sides[own[::-1], 1] = slots, slots[::-1]
    matches = iter(zip(tagged, lists[1:], strict=True))
    outer, inner, unnamed, boxes = [], [], uses == 1, cache(partial(_boxes, mesh))
    for group in listing.groups:
        found, strays = [slots[:0]], [points[:0]]
        for rows in group.facets:
            matched, candidates = next(matches)
            pairs = sides[matched.reshape(candidates.shape[:2])]
            found.append(pairs[pairs >= 0])
            strays.append(points[rows[~(pairs >= 0).any(axis=(1, 2))]].mean(axis=1))
        members = np.unique(np.concatenate(found))
        unnamed[members], is_outer = False, uses[members] == 1
        rows = np.column_stack(np.divmod(members, per_cell))
        part = Boundary(group.name, group.number, rows[is_outer], group.patch, group.partner)
        if is_outer.any():  # Dropping a region may lay bare what was inside.
            outer.append(replace(part, patch=None) if part.patch == "interior" else part)
        if not group.is_filler and not is_outer.all():
            inner.append(replace(part, facets=rows[~is_outer]))
        if len(centres := np.concatenate(strays)) and not group.is_filler:
            mesh = _with_strays(mesh, group.name, centres, boxes())
        elif not group.facets:
            mesh = replace(mesh, notes=(*mesh.notes, f"The group '{group.name}' has no facets."))
    if unnamed.any():
        outer.append(Boundary(UNNAMED, None, np.argwhere(unnamed.reshape(-1, per_cell))))
    return replace(mesh, boundaries=tuple(outer), inner=tuple(inner))


def _candidates(rows: Array, size: int) -> Array:
    """(facet, candidate, vertex): a quadrilateral that was split may be any of four triangles."""
    choices = np.array(list(combinations(range(rows.shape[1]), size)), dtype=np.int64)
    return rows[:, choices.reshape(-1, size)]


def _with_strays(mesh: Mesh, name: str, centres: Array, boxes: tuple[Array, Array]) -> Mesh:
    text = f"{len(centres):,} facet(s) of '{name}' ({within(mesh, centres)}) belong to no cell"
    if not _any_inside(mesh, centres[:: max(1, len(centres) // _SAMPLED)], *boxes):
        return replace(mesh, notes=(*mesh.notes, f"{text} of the fluid, and are left out."))
    kinds = ("Curve", "Surface", "Volume")[mesh.dimension - 2 :]
    warning = (
        f"{text}, though they lie in the fluid, so no condition holds there. In Gmsh, embed them "
        f"with '{kinds[0]}{{…}} In {kinds[1]}{{…}};', or use BooleanFragments."
    )
    return replace(mesh, warnings=(*mesh.warnings, warning))


def _boxes(mesh: Mesh) -> tuple[Array, Array]:
    """The low and the high corner of a box around each cell, with a little slack."""
    corners = mesh.points[mesh.cell_vertices.T]
    low, high = corners.min(axis=0), corners.max(axis=0)
    slack = _SLACK * (high - low).max(axis=1, keepdims=True)
    return low - slack, high + slack


def _any_inside(mesh: Mesh, points: Array, low: Array, high: Array) -> bool:
    sides = len(mesh.reference.facets)
    for point in points:
        if len(near := np.flatnonzero(((low <= point) & (point <= high)).all(axis=1))):
            facets = np.c_[near.repeat(sides), np.tile(np.arange(sides), len(near))]
            spokes = point - mesh.points[mesh.facet_vertices(facets)].mean(axis=1)
            heights = (spokes * facet_directions(mesh, facets)).sum(axis=1).reshape(-1, sides)
            if (heights.max(axis=1) <= _SLACK * (high[near] - low[near]).max(axis=1)).any():
                return True
    return False


def _check_connected(mesh: Mesh, facets: Array, regions: list[Region]) -> None:
    from scipy.sparse import csgraph, csr_array  # slow to load, and readers' processes need none

    count, per_cell = facets.shape
    cells = np.arange(count).repeat(per_cell)
    # A facet's two cells sum to a number from which either gives the other; one cell gives 0.
    beyond = np.bincount(facets.ravel(), cells + 1.0)[facets.ravel()].astype(np.int64) - cells - 2
    starts = np.arange(0, facets.size + 1, per_cell)
    graph = csr_array((np.ones(facets.size), np.where(beyond < 0, cells, beyond), starts))
    graph.resize(count, count)
    total, pieces = csgraph.connected_components(graph, directed=False)
    if total == 1:
        return
    fault = f"it falls into {total} pieces that share no facet: {describe_pieces(mesh, pieces)}."
    if len(regions) > 1:
        fault += f" Its groups of cells are {_names(regions)}: mesh.fluid: [name] keeps one."
    if joints := [seam.facets for seam in seams(mesh) if np.ptp(pieces[seam.facets[:, 0]])]:
        raise InputError(
            f"{fault} Their facets coincide but are not joined: "
            f"{describe(mesh, np.concatenate(joints))}. Mesh them as one. In Gmsh, let both sides "
            "use the same curve or surface, or add Coherence; (with OpenCASCADE, BooleanFragments)."
        )
    raise InputError(
        f"{fault} They lie apart, so they are separate flows. Keep one in the physical group of "
        "the fluid, or draw the passage between them."
    )


def _check_cells(mesh: Mesh) -> None:
    # Either orientation is fine, so long as it holds throughout the cell.
    if (bad := mesh.orientations == 0).any():
        centre = mesh.points[mesh.cells[bad.argmax()]].mean(axis=0)
        raise InputError(
            f"{bad.sum()} cell(s) are flat or tangled, the first near {place(centre)}. Refine "
            "there, or let Gmsh mend curved cells with Mesh.HighOrderOptimize = 1."
        )


def _fold_warnings(mesh: Mesh, facets: Array) -> tuple[str, ...]:
    """A simplex is sound in either orientation, so only its neighbours show it inside out."""
    if not mesh.reference.is_simplex:
        return ()
    sides, corners = np.empty(facets.shape), mesh.cell_vertices.T.copy()
    for facet, vertices in enumerate(mesh.reference.facet_vertices):
        # The sign of the permutation to the facet's vertices in rising order, then the other one.
        odd = np.logical_xor.reduce([corners[a] > corners[b] for a, b in combinations(vertices, 2)])
        sides[:, facet] = mesh.orientations * (1 - 2 * (odd ^ bool(facet % 2)))
    if not (folded := np.abs(np.bincount(facets.ravel(), sides.ravel())) == 2).any():
        return ()
    return (
        f"The mesh folds over itself ({describe(mesh, np.argwhere(folded[facets]))}): cells there "
        "are inside out, and the flow in them is wrong. Make the mesh again, finer there.",
    )
