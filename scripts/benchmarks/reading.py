"""A million cells read and checked, against the library's reader alone and against a tenth of them.

Each time is taken in a fresh process, after its imports.
"""

import json
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scripts.benchmarks.harness import launch, row, scratch
from stabcol.core.arrays import Array

_CASES = {
    "Gmsh .msh, triangles": ("a.msh", 2),
    "Gmsh .msh, tetrahedra": ("b.msh", 3),
    ".vtu, tetrahedra": ("c.vtu", 3),
    "OpenFOAM, hexahedra": ("d", 3),
}


def million() -> Iterator[str]:
    for label, (name, dimension) in _CASES.items():
        found = {}
        for cells in (10**5, 10**6):
            with scratch() as folder:
                _apart("write", folder / name, dimension, cells)
                found[cells] = _apart("ours", folder / name), _apart("library", folder / name)
        (tenth, _), (ours, library) = found.values()
        yield row(f"{label}: a million cells, read and checked", ours[0], "s")
        yield row(f"{label}: against the library alone", ours[0] / library[0], "×", at_most=3)
        yield row(f"{label}: time against a tenth", ours[0] / tenth[0], "×", at_most=13)
        yield row(f"{label}: memory against a tenth", ours[1] / tenth[1], "×", at_most=10)


def _apart(*arguments: object) -> tuple[float, float]:
    """Seconds, and peak gigabytes."""
    output, _, gigabytes = launch(["-m", "scripts.benchmarks.reading", *map(str, arguments)])
    return json.loads(output.splitlines()[-1]), gigabytes


def _timed(who: str, path: Path) -> float:
    import gmsh
    import pyvista
    import scipy.sparse.csgraph  # noqa: F401

    from stabcol.mesh.files import known_formats, read_mesh

    known_formats()
    gmsh.initialize() if who == "library" else None
    start = time.perf_counter()
    if who == "ours":
        read_mesh(path)
    elif path.suffix == ".msh":
        gmsh.open(str(path))
    else:
        pyvista.read(path / "a.foam" if path.is_dir() else path)
    return time.perf_counter() - start


def _write(path: Path, dimension: int, cells: int) -> None:
    """A square or cube of about so many cells, with irregular coordinates."""
    side = round(
        (cells / (1 if not path.suffix else 2 if dimension == 2 else 6)) ** (1 / dimension)
    )
    if not path.suffix:
        _write_openfoam(path, side)
        return
    import gmsh
    import pyvista

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    model = gmsh.model
    shape = model.geo.addPoint(0, 0, 0)
    for below in range(dimension):
        shape = model.geo.extrude([(below, shape)], *np.eye(3)[below] / 0.7, [side])[1][1]
    model.geo.synchronize()
    model.addPhysicalGroup(dimension, [shape])
    for _, tag in model.getEntities(dimension - 1):
        model.addPhysicalGroup(dimension - 1, [tag])
    model.mesh.generate(dimension)
    gmsh.option.setNumber("Mesh.Binary", path.suffix == ".vtu")
    gmsh.write(str(source := path.with_suffix(".vtk") if path.suffix == ".vtu" else path))
    if source != path:
        pyvista.read(source).save(path)


def _write_openfoam(path: Path, side: int) -> None:
    """As text, with all the boundary in one patch."""
    (folder := path / "constant" / "polyMesh").mkdir(parents=True)
    (path / "a.foam").touch()
    vertices = np.arange((side + 1) ** 3).reshape([side + 1] * 3)
    cells = np.pad(np.arange(side**3).reshape([side] * 3), 1, constant_values=-1)
    tables = []
    for turn in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        v, c = vertices.transpose(turn), cells.transpose(turn)[:, 1:-1, 1:-1]
        columns = v[:, :-1, :-1], v[:, 1:, :-1], v[:, 1:, 1:], v[:, :-1, 1:], c[:-1], c[1:]
        tables.append(np.column_stack([column.ravel() for column in columns]))
    faces = np.concatenate(tables)
    faces[faces[:, 4] < 0] = faces[faces[:, 4] < 0][:, [3, 2, 1, 0, 5, 4]]
    faces = faces[np.lexsort([faces[:, 4], faces[:, 5] < 0])]
    inner = int((faces[:, 5] >= 0).sum())

    def save(name: str, kind: str, rows: Array, form: str) -> None:
        header = f"FoamFile {{version 2.0; format ascii; class {kind}; object {name};}}\n"
        body = (form + "\n") * len(rows) % tuple(rows.ravel().tolist())
        (folder / name).write_text(f"{header}{len(rows)}\n(\n{body})\n")

    save("points", "vectorField", np.argwhere(vertices >= 0) / (side + 0.3), "(%.12g %.12g %.12g)")
    save("faces", "faceList", faces[:, :4], "4(%d %d %d %d)")
    save("owner", "labelList", faces[:, 4], "%d")
    save("neighbour", "labelList", faces[:inner, 5], "%d")
    patch = np.array([[len(faces) - inner, inner]])
    save("boundary", "polyBoundaryMesh", patch, "walls {type wall; nFaces %d; startFace %d;}")


if __name__ == "__main__":
    task, file, *numbers = sys.argv[1:]
    result = _write(Path(file), *map(int, numbers)) if numbers else _timed(task, Path(file))
    print(json.dumps(result))
