"""The text and binary files of Medit, and FreeFEM's."""

import re

import numpy as np
import pytest
from hypothesis import given

from stabcol.core.errors import InputError
from stabcol.mesh.files import read_mesh
from stabcol.mesh.formats.lagrange import lattice
from stabcol.mesh.formats.medit import read_freefem, read_medit, read_meshb
from stabcol.mesh.listing import Options
from stabcol.mesh.reference import reference_cell
from tests.mesh.formats.samples import (
    SEEDS,
    assert_channel,
    assert_refused_by_line,
    bent,
    broken,
    channel,
    read,
    restyled,
    rows,
)


def medit(seed=None):
    points, cells, edges, labels = channel(seed)
    tables = [f"Vertices\n35\n{rows(points, 0)}", f"Triangles 48\n{rows(cells + 1, 1)}"]
    tables += [f"Edges\n20\n{rows(edges + 1, labels)}", 'Corners 1 1\nGeometry\n"Edges 2"\n']
    order = np.random.default_rng(seed or 0).permutation(4)
    return f"# a\nMeshVersionFormatted 2\nDimension 2\n{''.join(tables[n] for n in order)}End\n"


def freefem(seed=None):
    points, cells, edges, labels = channel(seed)
    return f"35 48 20\n{rows(points, 0)}{rows(cells + 1, 0)}{rows(edges + 1, labels)}"


def meshb(seed=0):
    """The seed chooses the version and the byte order."""
    points, cells, edges, labels = channel(seed)
    version, order = 1 + seed % 4, "<>"[seed // 4 % 2]
    word, real = f"{order}i4", f"{order}f{4 if version == 1 else 8}"
    offset, whole = (np.dtype(f"{order}i{4 if version < first else 8}") for first in (3, 4))
    vertices = np.zeros(35, [("x", real, 2), ("label", whole)])
    vertices["x"] = points
    tables = {4: vertices, 13: np.ones(2, whole), 6: np.c_[cells + 1, [0] * 48].astype(whole)}
    tables[5] = np.c_[edges + 1, labels].astype(whole)
    bodies = {3: np.array(2, word).tobytes()}
    bodies |= {code: np.array(len(t), whole).tobytes() + t.tobytes() for code, t in tables.items()}
    content = np.array([1, version], word).tobytes()
    for code, body in (bodies | {54: b""}).items():
        end = len(content) + 4 + offset.itemsize + len(body) if body else 0
        content += np.array(code, word).tobytes() + np.array(end, offset).tobytes() + body
    return content


@given(SEEDS)
def test_variations_do_not_matter(tmp_path_factory, seed):
    path = tmp_path_factory.mktemp("medit") / "a"
    for reader, content in (
        (read_medit, restyled(medit(seed), seed)),
        (read_freefem, restyled(freefem(seed), seed)),
        (read_meshb, meshb(seed)),
    ):
        path.write_bytes(content)
        assert_channel(read(reader, path))


@given(SEEDS)
def test_damage_is_named_by_its_place(tmp_path_factory, seed):
    path = tmp_path_factory.mktemp("medit") / "a"
    for reader, text in ((read_medit, medit(seed)), (read_freefem, freefem(seed))):
        text, line = broken(text, seed)
        if line > 1:
            path.write_text(text)
            assert assert_refused_by_line(reader, path) <= line
    path.write_bytes((content := meshb(seed))[: 4 + seed % (len(content) - 12)])
    with pytest.raises(InputError, match=r"cut short or damaged at byte \d"):
        read(read_meshb, path)


@pytest.mark.parametrize(
    ("shape", "keyword", "degree"),
    [
        ("triangle", "TrianglesP", 2),
        ("triangle", "TrianglesP", 4),
        ("quadrilateral", "QuadrilateralsQ", 2),
        ("tetrahedron", "TetrahedraP", 2),
        ("hexahedron", "HexahedraQ", 2),
        ("prism", "PrismsP", 3),
    ],
)
def test_an_ordering_places_the_nodes(tmp_path, shape, keyword, degree):
    cell, keyword = reference_cell(shape), f"{keyword}{degree}"
    indices = np.random.default_rng(0).permutation(lattice(shape, degree))
    simplex = {"triangle": 2, "tetrahedron": 3, "prism": 2}.get(shape)
    first = [degree - indices[:, :simplex].sum(axis=1)] if simplex else []
    count = len(indices)
    text = f"Dimension {cell.dimension}\nVertices {count}\n{rows(bent(indices / degree), 0)}"
    text += f"{keyword} 1\n{rows([np.arange(count) + 1], 0)}{keyword}Ordering {count}\n"
    (path := tmp_path / "a.mesh").write_text(text + rows(*first, indices))
    (block,) = read_medit(path, Options()).blocks
    np.testing.assert_allclose(
        block.positions[0, :, : cell.dimension], bent(cell.nodes), atol=1e-11
    )
    for ending, phrase in (
        (rows(*first, 0 * indices), "does not list each node"),
        (rows(*first, indices) + "BezierBasis 1", "Bézier"),
    ):
        path.write_text(text + ending)
        with pytest.raises(InputError, match=phrase):
            read_mesh(path)


@pytest.mark.parametrize(
    ("old", "new", "phrase"),
    [
        ("Triangles 48", f"Triangles {10**12}", "1,000,000,000,000 cells, and the limit"),
        ("Vertices\n35", f"Vertices\n{10**12}", "declares 1,000,000,000,000 rows"),
        ("\n1 6 7 1\n", "\n1 6 36 1\n", "row 1 of Triangles"),
        ("End", "PolyhedraHeaders 1 1 1", "PolyhedraHeaders, at line"),
        ("End", "TrianglesP3 1" + " 1" * 11, "no TrianglesP3Ordering"),
    ],
)
def test_faults_are_named(tmp_path, old, new, phrase):
    (path := tmp_path / "a.mesh").write_text(medit().replace(old, new))
    with pytest.raises(InputError, match=re.escape(phrase)):
        read_mesh(path)
