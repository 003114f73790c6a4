"""Writing a mesh of second-order simplices in Gmsh's format 2.2, with its groups."""

from itertools import count
from pathlib import Path

import numpy as np

from stabcol.core.arrays import Array
from stabcol.mesh.data import UNNAMED, Mesh
from stabcol.mesh.topology import row_numbers
from stabcol.store.files import atomic

# By the number of nodes: Gmsh's type, and its order of our nodes.
_ELEMENTS = {
    3: (8, [0, 1, 2]),
    6: (9, [0, 1, 2, 5, 3, 4]),
    10: (11, [0, 1, 2, 3, 9, 6, 8, 7, 4, 5]),
}


def write_msh(path: Path, mesh: Mesh) -> None:
    """Groups keep their names, and their numbers where those are positive."""
    groups: dict[tuple[str, int | None], list[Array]] = {}
    for part in (*mesh.boundaries, *mesh.inner):
        if part.name != UNNAMED:
            groups.setdefault((part.name, part.number), []).append(mesh.facet_nodes(part.facets))
    free = count(max((number or 0 for _, number in groups), default=0) + 1)
    names, blocks = [], []
    for (name, number), parts in groups.items():
        tag, nodes = number if number and number > 0 else next(free), np.concatenate(parts)
        names.append(f'{mesh.dimension - 1} {tag} "{name}"')
        blocks.append((tag, nodes[np.unique(row_numbers(nodes), return_index=True)[1]]))
    blocks.append((tag := next(free), mesh.cells))
    names.append(f'{mesh.dimension} {tag} "fluid"')
    points = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.dimension)])
    with atomic(path) as partial, partial.open("w", encoding="utf-8") as file:
        header = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$PhysicalNames", len(names), *names]
        print(*header, "$EndPhysicalNames", "$Nodes", len(points), sep="\n", file=file)
        np.savetxt(file, np.c_[1 : len(points) + 1, points], "%.17g")
        total, first = sum(len(nodes) for _, nodes in blocks), 1
        print("$EndNodes", "$Elements", total, sep="\n", file=file)
        for tag, nodes in blocks:
            kind, order = _ELEMENTS[nodes.shape[1]]
            labels = np.tile([kind, 2, tag, tag], (len(nodes), 1))
            np.savetxt(file, np.c_[first : first + len(nodes), labels, nodes[:, order] + 1], "%d")
            first += len(nodes)
        print("$EndElements", file=file)
