"""SU2's files, as SU2 reads them."""

import gzip
import re
from itertools import product

import numpy as np
import pytest
from hypothesis import given

from stabcol.core.errors import InputError
from stabcol.mesh.files import read_mesh
from stabcol.mesh.formats.su2 import read_su2
from stabcol.mesh.listing import Options
from stabcol.mesh.reference import reference_cell
from tests.mesh.formats.samples import (
    DATA,
    SEEDS,
    assert_alike,
    assert_channel,
    assert_refused_by_line,
    bent,
    broken,
    channel,
    read,
    restyled,
    rows,
)

TRAILERS = """NPERIODIC= 1
PERIODIC_INDEX= 0
0.0 0.0 0.0
0.0 0.0 0.0
0.0 0.0 0.0
FFD_NBOX= 1
FFD_TAG= box
FFD_BLENDING= BEZIER
FFD_CORNER_POINTS= 1
0.5 0.5
FFD_SURFACE_POINTS= 1
wall 3 0.5 0.5 0.5
"""


def su2(seed=None):
    """The seed also chooses the order of the sections, and whether rows end in their numbers."""
    points, cells, edges, labels = channel(seed)
    numbered = [[np.arange(len(each))] * ((seed or 0) % 2) for each in (points, cells)]
    tables = [
        f"NPOIN= 35\n{rows(points, *numbered[0])}",
        f"NELEM= 48\n{rows(5, cells, *numbered[1])}",
    ]
    text = "NDIME= 2\n" + "".join(tables[:: 1 if (seed or 0) % 3 else -1]) + "NMARK= 3\n"
    for label in (1, 2, 3):
        own = edges[labels == label]
        text += f"MARKER_TAG= {label}\nMARKER_ELEMS= {len(own)}\n{rows(3, own)}"
    return text


@given(SEEDS)
def test_variations_do_not_matter(tmp_path_factory, seed):
    text = (
        su2(seed)
        .replace("NELEM= 48", "%\n% é = 1\n  NELEM=48 % cells")
        .replace("N= 35", "N = 35 35")
    )
    text = (
        "NDIME= 2\nNZONE= 1\nIZONE= 1\nAOA_OFFSET= 0\n" * (seed % 2)
        + text
        + TRAILERS * (seed % 5 > 1)
    )
    (path := tmp_path_factory.mktemp("su2") / "a.su2").write_bytes(restyled(text, seed))
    assert_channel(read(read_su2, path))


@given(SEEDS)
def test_damage_is_named_at_or_before_its_line(tmp_path_factory, seed):
    text, line = broken(su2(seed), seed)
    (path := tmp_path_factory.mktemp("su2") / "a.su2").write_text(text)
    assert assert_refused_by_line(read_su2, path) <= line


@pytest.mark.parametrize(
    ("name", "columns", "layers"),
    [("good-lf", 48, 8), ("refused-crlf", 48, 8), ("misread-crlf", 24, 16), ("refused-lf", 40, 10)],
)
def test_files_in_which_meshio_loses_its_place(name, columns, layers):
    mesh = read_mesh(path := DATA / f"{name}.su2.gz")
    lines = gzip.decompress(path.read_bytes()).decode().partition("NPOIN")[2].splitlines()
    points = [[float(w) for w in line.split()[:2]] for line in lines[1 : 1 + len(mesh.vertices)]]
    assert sorted(mesh.vertices.tolist()) == sorted(points)
    sizes = {part.name: len(part.facets) for part in mesh.boundaries}
    assert sizes == {"inlet": layers, "outlet": layers, "wall": 2 * columns}


def test_markers_are_strings():
    parts = read_mesh(DATA / "marker-numbers.su2").boundaries
    found = {part.name: (part.number, len(part.facets)) for part in parts}
    assert found == {"inlet": (1, 4), "outlet": (None, 4), "2": (2, 12)}


def test_zones_are_listed_and_one_is_chosen():
    with pytest.raises(InputError, match=r"(?s)(?=.*mesh\.fluid)(?=.*'1'.*'2')"):
        read_mesh(DATA / "fluid-first.su2")
    first, second = (
        read_mesh(DATA / name, options=Options(fluid=(zone,)))
        for name, zone in (("fluid-first.su2", "1"), ("solid-first.su2", "2"))
    )
    assert_alike(first, second)
    assert [part.name for part in first.boundaries] == ["inlet", "outlet", "wall"]
    assert (first.cell_volumes.sum(), first.warnings) == (pytest.approx(4), ())


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize(
    ("shape", "code", "is_inside"),
    [
        ("triangle", 5, lambda i, j, k, p: i + j <= p and not k),
        ("quadrilateral", 9, lambda i, j, k, p: not k),
        ("tetrahedron", 10, lambda i, j, k, p: i + j + k <= p),
        ("hexahedron", 12, lambda i, j, k, p: True),
        ("prism", 13, lambda i, j, k, p: i + j <= p),
        ("pyramid", 14, lambda i, j, k, p: max(i, j) + k <= p),
    ],
)
def test_high_order_nodes_go_row_by_row(tmp_path, shape, code, is_inside, degree):
    cell, every = reference_cell(shape), product(range(degree + 1), repeat=3)
    nodes = np.array([(i, j, k) for k, j, i in every if is_inside(i, j, k, degree)])
    points = bent(nodes[:, : cell.dimension] / degree)
    text = f"NDIME= {cell.dimension}\nNPOIN= {len(points)}\n{rows(points)}NELEM= 1\n"
    text += rows(50_000 + 100 * (degree - 1) + code, [np.arange(len(points))]) + "NMARK= 0"
    (path := tmp_path / "a.su2").write_text(text)
    (block,) = read_su2(path, Options()).blocks
    np.testing.assert_allclose(
        block.positions[0, :, : cell.dimension], bent(cell.nodes), atol=1e-11
    )


@pytest.mark.parametrize(
    ("old", "new", "phrase"),
    [
        ("NELEM= 48", f"NELEM= {10**12}", "1,000,000,000,000 cells, and the limit"),
        ("NPOIN= 35", f"NPOIN= {10**12}", "line 51: NPOIN= declares 1,000,000,000,000 rows"),
        ("NMARK= 3", "NMARK= 4", "line 87: NMARK= declares 4"),
        ("NDIME= 2", "NZONE= 2\nIZONE= 1\nNDIME= 2", "declares 2 zones"),
        ("5 0 5 6", "5 0 5 35", "line 3: it names a point"),
        ("5 0 5 6", "10 0 5 6 1", "line 3: 10 is no type of a 2D"),
        ("TAG= 3", "TAG= SEND_RECEIVE", "halo"),
    ],
)
def test_faults_are_named(tmp_path, old, new, phrase):
    (path := tmp_path / "a.su2").write_text(su2().replace(old, new))
    with pytest.raises(InputError, match=re.escape(phrase)):
        read_mesh(path)


def test_an_angle_of_attack_is_not_passed_over(tmp_path):
    (path := tmp_path / "a.su2").write_text("AOA_OFFSET= 2.5\n" + su2())
    assert "AOA_OFFSET= 2.5" in read_mesh(path).warnings[0]
