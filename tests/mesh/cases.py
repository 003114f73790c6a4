"""One cavity as OpenFOAM and Gmsh write it, and writers for the formats whose programs we lack."""

import tarfile
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pyvista
from scipy.io import netcdf_file

from stabcol.mesh import files
from stabcol.mesh.gmsh_model import gmsh_session
from stabcol.mesh.listing import Options
from tests.support import ROOT, dense_eigenvalues, solve

DATA = ROOT / "tests" / "data" / "meshes"
CAVITY = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0.1, 0}; Point(3) = {1.1, 1, 0}; Point(4) = {0, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Transfinite Curve{1, 3} = 5; Transfinite Curve{2, 4} = 4; Transfinite Surface{1};
Recombine Surface{1};
Physical Curve("lid", 7) = {3}; Physical Curve("walls", 8) = {1, 2, 4};
Physical Surface("fluid", 9) = {1};
"""
LID = {"velocity": ["x*(1.1 - x)", 0]}
NAMED, NUMBERED = {"lid": LID, "walls": "no-slip"}, {7: LID, 8: "no-slip"}


@cache
def _unpacked():
    folder = tempfile.TemporaryDirectory()
    with tarfile.open(DATA / "openfoam.tar.xz") as archive:
        archive.extractall(folder.name, filter="data")
    return folder


def foam(name):
    """One of the cases that scripts/write_meshes.py had OpenFOAM write."""
    return Path(_unpacked().name, name)


@contextmanager
def _in_this_process():
    with patch.object(files, "_read_apart", lambda form, *arguments: form.listing(*arguments)):
        yield


def opened(path, **options):
    """As `read_mesh`, but quicker."""
    with _in_this_process():
        return files.read_mesh(path, None, Options(**options))


def eigenvalues(path, boundaries=NAMED, viscosity=0.01, config=(), **keys):
    with _in_this_process():
        flow = solve(viscosity, mesh={"file": path, **keys}, boundaries=boundaries, **dict(config))
    return dense_eigenvalues(flow.pencil)[:3]


def by_gmsh(path, text=CAVITY, **options):
    (script := path.with_name("source.geo")).write_text(text + "\n")
    with gmsh_session() as gmsh:
        gmsh.merge(str(script))
        gmsh.model.mesh.generate(gmsh.model.getDimension())
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.write(str(path))
    return path


def cavity(seed=None):
    """Its points, quadrilaterals, and each edge with the cells beside it. A seed renumbers them."""
    s, t = (each.reshape(-1, 1) for each in np.meshgrid(np.arange(5) / 4, np.arange(4) / 3))
    points = s * (1 - t) * [1, 0.1] + s * t * [1.1, 1] + (1 - s) * t * [0, 1]
    at = np.arange(20).reshape(4, 5)
    cells = np.column_stack(
        [c.ravel() for c in (at[:-1, :-1], at[:-1, 1:], at[1:, 1:], at[1:, :-1])]
    )
    if seed is not None:
        random = np.random.default_rng(seed)
        new = random.permutation(20)
        turned = [np.roll(cell, random.integers(4)) for cell in random.permutation(cells)]
        points, cells = points[np.argsort(new)], new[np.array(turned)]
    beside = {}
    for number, cell in enumerate(cells):
        for edge in zip(cell, np.roll(cell, -1), strict=True):
            beside.setdefault(tuple(sorted(edge)), []).append(number)
    rows = np.array([[*edge, *[*own, -1][:2]] for edge, own in beside.items()])
    is_lid, is_outer = (points[rows[:, :2], 1] > 0.999).all(axis=1), rows[:, 3] < 0
    return points, cells, {2: rows[~is_outer], 7: rows[is_lid], 8: rows[is_outer & ~is_lid]}


def cavity_grid(seed=None, matrix=((1, 0, 0), (0, 1, 0))):
    """For PyVista, with the labels 7 and 8 on lines."""
    points, cells, edges = cavity(seed)
    lines = np.r_[edges[7], edges[8]][:, :2]
    grid = pyvista.UnstructuredGrid({3: lines, 9: cells}, points @ np.array(matrix))
    grid["tags"] = np.repeat([7, 8, 9], [4, 10, 12])
    return grid


def fluent(seed=None, *, binary=False, mixed=False, solid=0):
    """The cavity in 2D, as bytes. The last `solid` cells form a zone of that type."""
    points, _, edges = cavity(seed)

    def section(index, header, table):
        if binary:
            data = table.astype("<f8" if index == 10 else "<i4").tobytes()
            return b"(30%d (%b)(%b)\nEnd of Binary Section 30%d)\n" % (index, header, data, index)
        word = repr if index == 10 else "{:x}".format
        text = "".join(" ".join(map(word, row)) + "\n" for row in table.tolist())
        return b"(%d (%b)(\n%b))\n" % (index, header, text.encode())

    text = b'(0 "a comment :) with brackets (")\n(2 2)\n(10 (0 1 14 0 2))\n(12 (0 1 c 0))\n'
    text += b"(13 (0 1 1f 0))\n" + section(10, b"1 1 14 1 2", points)
    first = 1
    for zone, rows in edges.items():
        header = b"%x %x %x %x %d" % (
            zone + 10,
            first,
            first + len(rows) - 1,
            2 + (zone > 2),
            2 * (not mixed),
        )
        text += section(13, header, np.c_[np.full((len(rows), int(mixed)), 2), rows + 1])
        first += len(rows)
    text += b"(12 (3 1 %x 1 3))\n(45 (3 fluid water)())\n" % (12 - solid)
    text += b"(12 (4 %x c 1 3))\n(45 (4 solid steel)())\n" % (13 - solid) * bool(solid)
    return (
        text
        + b"(45 (12 interior inside)())\n(45 (17 wall lid)())\n(39 (18 wall walls 1)((a . 1)))\n"
    )


def exodus(path, seed=None, *, node_sets=False):
    """The cavity in two blocks, with its boundaries as side sets or node sets."""
    points, cells, edges = cavity(seed)
    with netcdf_file(path, "w") as file:
        file.title, file.floating_point_word_size, file.file_size = (
            "cavity",
            np.int32(8),
            np.int32(1),
        )
        file.api_version = file.version = np.float32(5.1)
        sizes = {"time_step": None, "len_string": 33, "len_name": 33, "num_dim": 2, "num_nodes": 20}
        kind, sets = ("ns", "num_node_sets") if node_sets else ("ss", "num_side_sets")
        for name, size in (sizes | {"num_elem": 12, "num_el_blk": 2, sets: 2}).items():
            file.createDimension(name, size)

        def save(name, values, *dimensions):
            values = np.asarray(values)
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            variable = file.createVariable(
                name, {"f": "d", "i": "i", "S": "c"}[values.dtype.kind], dimensions
            )
            variable[:] = values
            return variable

        file.createVariable("time_whole", "d", ["time_step"])
        save("coordx", points[:, 0], "num_nodes")
        save("coordy", points[:, 1], "num_nodes")
        for prefix, count, numbers, names in (
            ("eb", "num_el_blk", [7, 20], ["near", ""]),
            (kind, sets, [7, 8], ["lid", "walls"]),
        ):
            save(f"{prefix}_status", [1, 1], count)
            save(f"{prefix}_prop1", numbers, count).name = "ID"
            save(
                f"{prefix}_names",
                np.array(names, "S33").view("S1").reshape(2, 33),
                count,
                "len_name",
            )
        for n, (block, rows) in enumerate(
            zip((cells[:5], cells[5:]), (edges[7], edges[8]), strict=True), 1
        ):
            save(
                f"connect{n}", block + 1, f"num_el_in_blk{n}", f"num_nod_per_el{n}"
            ).elem_type = "QUAD4"
            if node_sets:
                save(f"node_ns{n}", np.unique(rows[:, :2]) + 1, f"num_nod_ns{n}")
                continue
            on = (cells[rows[:, 2], :, None] == rows[:, None, :2]).any(axis=2)
            save(f"elem_ss{n}", rows[:, 2] + 1, f"num_side_ss{n}")
            save(
                f"side_ss{n}", (on & np.roll(on, -1, axis=1)).argmax(axis=1) + 1, f"num_side_ss{n}"
            )
    return path


def patches(mesh):
    return {part.name: (part.patch, len(part.facets)) for part in mesh.boundaries}
