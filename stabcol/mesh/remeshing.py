"""A new mesh of triangles with given sizes, by Gmsh's frontal Delaunay method. Serial.

The labelled facets form chains, which end at corners and where labels change. Nodes are spaced
along each chain so that ∫ ds/h is the same between any two, and a periodic end copies the other's.
Gmsh fills the inside, in a process of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stabcol.core import limits
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.core.isolation import isolated
from stabcol.mesh.data import Mesh
from stabcol.mesh.domain import Cells, Domain
from stabcol.mesh.gmsh_model import gmsh_session
from stabcol.mesh.reference import reference_cell
from stabcol.mesh.topology import components, number_nodes, row_numbers
from stabcol.mesh.transfer import interpolation

_KINK = 2e-3  # radians: a wall that turns by more at a vertex keeps that vertex
_SHARP = 0.3  # radians
_HALVES = {"triangle": [[0, 1, 2]], "quadrilateral": [[0, 1, 3], [0, 3, 2]]}


@dataclass(frozen=True)
class Chain:
    """Facets end to end. The parameter s runs through facet n from n to n + 1."""

    facets: Array
    forward: Array  # whether each is run through from its first vertex
    ends: tuple[int, int]  # the given mesh's vertices

    def origins(self, s: Array) -> Array:
        return self.facets[np.minimum(s.astype(int), len(self.facets) - 1)]

    def at(self, domain: Domain, s: Array) -> Array:
        place = np.minimum(s.astype(int), len(self.facets) - 1)
        share = np.where(self.forward[place], s - place, 1 - s + place)
        return domain.at(self.facets[place], np.c_[1 - share, share])


class Outline:
    """The chains of a 2D domain."""

    def __init__(self, domain: Domain) -> None:
        self.domain, vertices = domain, domain.vertices
        count, slots = len(domain.mesh.vertices), np.arange(vertices.size)
        near = np.tile([[1 - 1e-4, 1e-4], [1e-4, 1 - 1e-4]], (len(vertices), 1))
        tangents = domain.at(slots // 2, near) - domain.mesh.points[vertices.ravel()]
        tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
        pair = np.zeros((count, 2), dtype=np.int64)  # the slots at a vertex, if it has two
        pair[vertices.ravel(), 0], pair[vertices.ravel()[::-1], 1] = slots, slots[::-1]
        degrees, facets = np.bincount(vertices.ravel(), minlength=count), pair // 2
        turns = np.linalg.norm(tangents[pair].sum(axis=1), axis=1)
        outer = np.isin(domain.facets @ [8, 1], domain.mesh.outer_facets @ [8, 1])
        marks = np.vstack([domain.members, outer])[:, facets]
        differ = (degrees != 2) | (marks[..., 0] != marks[..., 1]).any(axis=0)
        is_true, is_bent = domain.is_true[facets].all(axis=1), domain.is_bent[facets]
        self.is_outer, self._pair = outer, pair
        self.is_sharp = (degrees > 0) & (differ | (turns > _SHARP))
        self.is_end = self.is_sharp | (degrees > 0) & ~is_true & (
            (turns > _KINK) | (is_bent[:, 0] != is_bent[:, 1])
        )
        self.is_end[domain.landmarks] = degrees[domain.landmarks] > 0
        loops = components(len(vertices), np.indices(vertices.shape)[0], vertices)
        for loop in np.setdiff1d(loops, loops[self.is_end[vertices].any(axis=1)]):
            self.is_end[vertices[loops == loop][0, 0]] = True
        for shift, one, other in domain.images * 2:
            points = domain.mesh.points
            gaps = points[vertices[one, :1]] + shift - points[vertices[other]]
            flipped = np.linalg.norm(gaps, axis=2).argmin(axis=1)[:, None] == 1
            same = np.stack(
                [vertices[one], np.where(flipped, vertices[other, ::-1], vertices[other])]
            )
            self.is_end[same[:, self.is_end[same].any(axis=0)]] = True

    @cached_property
    def chains(self) -> list[Chain]:
        ends, chains = self.domain.vertices.ravel(), []
        done = np.zeros(len(ends) // 2, dtype=bool)
        for first in np.flatnonzero(self.is_end[ends]):
            if done[first // 2]:
                continue
            slots = [first]
            while not self.is_end[vertex := ends[slots[-1] ^ 1]]:
                slots.append(self._pair[vertex].sum() - (slots[-1] ^ 1))
            facets, backward = np.divmod(slots, 2)
            done[facets] = True
            chains.append(Chain(facets, backward == 0, (int(ends[first]), int(vertex))))
        return chains


def remeshed(outline: Outline, last: Mesh, sizes: Array) -> Cells:
    """Triangles with sides as long as `sizes`, which are given at the vertices of `last`.

    Raises InputError if Gmsh fails.
    """
    domain = outline.domain
    given, (kept,) = domain.mesh.vertices, np.nonzero(outline.is_end)
    points, count = [given[kept]], len(kept)
    segments, middles, origins = [], [], []
    spaced = _spaced(outline, lambda at: interpolation(last, at, linear=True) @ sizes, sizes.min())
    for chain, (nodes, own) in zip(outline.chains, spaced, strict=True):
        first, end = np.searchsorted(kept, chain.ends)
        numbers = np.r_[first, count + np.arange(len(own) - 1), end]
        count += len(own) - 1
        points.append(nodes[2:-1:2])
        segments.append(np.c_[numbers[:-1], numbers[1:]])
        middles.append(nodes[1::2])
        origins.append(own)
    rim, facets, origin = map(np.concatenate, (points, segments, origins))
    triangles = last.cell_vertices[:, _HALVES[last.cell_type]].reshape(-1, 3)
    # Gmsh's tolerances suit a domain of unit size about the origin.
    centre, unit = given.mean(axis=0), domain.mesh.extent
    found = isolated(
        _filled, (rim - centre) / unit, facets, outline.is_outer[origin],
        (last.vertices[triangles] - centre) / unit, sizes[triangles] / unit,
        timeout=limits.MESHING_SECONDS,
    )  # fmt: skip
    if found is None:
        raise InputError("Gmsh stopped, or ran out of time.")
    vertices, corners = np.r_[rim, centre + unit * found[0]], found[1]
    cell = reference_cell("triangle")
    cells = number_nodes(cell, corners)
    nodes = np.empty((cells.max() + 1, 2))
    nodes[cells] = cell.straight(vertices[corners])
    sides = row_numbers(np.r_[corners[:, cell.facet_vertices].reshape(-1, 2), facets])
    middle = np.full(sides.max() + 1, -1)
    middle[sides[: corners.size]] = cells[:, 3:].ravel()
    if (middle < 0).any():
        raise InputError("Gmsh did not keep the boundary's facets.")
    bent = np.array([domain.is_bent[chain.facets].any() for chain in outline.chains])
    bent = bent.repeat(list(map(len, origins)))
    nodes[middle[sides[corners.size :]][bent]] = np.concatenate(middles)[bent]
    return {"corners": corners, "positions": nodes[cells], "facets": facets, "origins": origin}


def _spaced(
    outline: Outline, size: Callable[[Array], Array], least: float
) -> list[tuple[Array, Array]]:
    """For each chain its vertices and middle nodes in turn, and each new facet's origin."""
    domain, chains = outline.domain, outline.chains
    owner = np.zeros(len(domain.facets), dtype=np.int64)
    for number, chain in enumerate(chains):
        owner[chain.facets] = number
    shifts = np.zeros((len(chains), 2))
    copies: dict[int, int] = {}
    for shift, one, other in domain.images:
        shifts[owner[one]] = shift
        copies.update(zip(owner[other].tolist(), owner[one].tolist(), strict=True))

    # Sample the sizes, ever more closely where they are small.
    samples = [np.linspace(0, len(chain.facets), 4 * len(chain.facets) + 1) for chain in chains]
    counts, waiting = {}, [n for n in range(len(chains)) if n not in copies]
    while waiting:
        places = [chains[n].at(domain, samples[n]) for n in waiting]
        centres = [(at[1:] + at[:-1]) / 2 for at in places]
        here, lengths = np.concatenate(centres), list(map(len, centres))
        wanted = size(np.r_[here, here + shifts[waiting].repeat(lengths, axis=0)])
        pieces = np.split(wanted.reshape(2, -1).min(axis=0).clip(least), np.cumsum(lengths)[:-1])
        for n, at, own in zip(waiting[:], places, pieces, strict=True):
            counts[n], s = np.linalg.norm(np.diff(at, axis=0), axis=1) / own, samples[n]
            if (coarse := counts[n] > 0.3).any():
                samples[n] = np.sort(np.r_[s, (s[1:] + s[:-1])[coarse] / 2])
            else:
                waiting.remove(n)

    found = {}
    for n, own in counts.items():
        chain, sums = chains[n], np.r_[0, np.cumsum(own)]
        fewest = 3 if chain.ends[0] == chain.ends[1] else 1
        # The two sides of an inner wall part only at a vertex inside it.
        fewest = max(fewest, 1 if outline.is_outer[chain.facets[0]] else 2)
        count = max(fewest, int(np.ceil(sums[-1] - 0.3)))
        s = np.interp(np.linspace(0, sums[-1], count + 1), sums, samples[n])
        steps = np.linalg.norm(np.diff(chain.at(domain, samples[n]), axis=0), axis=1)
        arc = np.r_[0, np.cumsum(steps)]
        along = np.interp(s, samples[n], arc)
        halves = np.interp((along[1:] + along[:-1]) / 2, arc, samples[n])
        nodes = chain.at(domain, np.insert(s, range(1, count + 1), halves))
        found[n] = nodes, chain.origins(halves)
    for n, source in copies.items():
        nodes, start = found[source][0] + shifts[source], domain.mesh.points[chains[n].ends[0]]
        is_reversed = np.linalg.norm(nodes[-1] - start) < np.linalg.norm(nodes[0] - start)
        found[n] = nodes[:: -1 if is_reversed else 1], chains[n].facets[:1].repeat(len(nodes) // 2)
    return [found[n] for n in range(len(chains))]


def _filled(
    points: Array, segments: Array, is_outer: Array, triangles: Array, sizes: Array
) -> tuple[Array, Array]:
    """The further vertices, and the cells. `sizes` are at the corners of the `triangles`."""
    with gmsh_session() as gmsh:
        try:
            geo, mesh = gmsh.model.geo, gmsh.model.mesh
            gmsh.option.setNumber("Geometry.AutoCoherence", 0)
            for tag, (x, y) in enumerate(points, 1):
                geo.addPoint(x, y, 0, tag=tag)
            for tag, (first, last) in enumerate(segments + 1, 1):
                geo.mesh.setTransfiniteCurve(geo.addLine(first, last, tag), 2)
            outer = segments[is_outer]
            loops = components(len(outer), np.indices(outer.shape)[0], outer)
            around = loops[points[outer[:, 0], 0].argmin()]
            tags = np.flatnonzero(is_outer) + 1
            order = sorted(set(loops), key=lambda loop: loop != around)
            wires = [geo.addCurveLoop(tags[loops == loop], reorient=True) for loop in order]
            surface = geo.addPlaneSurface(wires)
            geo.synchronize()
            mesh.embed(1, np.flatnonzero(~is_outer) + 1, 2, surface)
            data = np.c_[triangles[..., 0], triangles[..., 1], 0 * sizes, sizes]
            gmsh.view.addListData(view := gmsh.view.add("sizes"), "ST", len(data), data.ravel())
            mesh.field.setNumber(field := mesh.field.add("PostView"), "ViewTag", view)
            mesh.field.setAsBackgroundMesh(field)
            options = {"MeshSizeExtendFromBoundary": 0, "MeshSizeFromPoints": 0, "Smoothing": 3}
            for name, value in {**options, "Algorithm": 6, "RandomFactor": 1e-11}.items():
                gmsh.option.setNumber(f"Mesh.{name}", value)
            mesh.generate(2)
            rim = [mesh.getNodes(0, tag)[0][0] for tag in range(1, len(points) + 1)]
            inner, places, _ = mesh.getNodes(2, surface, returnParametricCoord=False)
            corners = mesh.getElementsByType(2)[1].reshape(-1, 3)
        except Exception as error:  # Gmsh raises nothing more specific.
            raise InputError(f"Gmsh reports: {error}.") from None
    numbers = np.full(int(max(*rim, corners.max(initial=0), inner.max(initial=0))) + 1, -1)
    numbers[np.r_[rim, inner].astype(np.int64)] = np.arange(len(rim) + len(inner))
    if not len(corners) or (numbers[corners] < 0).any():
        raise InputError("Gmsh could not fill the domain within its boundary's facets.")
    return places.reshape(-1, 3)[:, :2], numbers[corners]
