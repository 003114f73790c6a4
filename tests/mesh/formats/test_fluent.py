"""Fluent's files: zones and their types, and damage."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from vtkmodules.vtkIOGeometry import vtkFLUENTReader

from stabcol.core.errors import InputError
from tests.mesh.cases import fluent, foam, opened, patches
from tests.mesh.formats.samples import SEEDS, assert_alike


def read(folder, content, **options):
    (path := folder / "a.msh").write_bytes(content)
    return opened(path, **options)


def test_vtk_reads_our_sample_as_we_do(tmp_path):
    mesh, reader = read(tmp_path, fluent(1)), vtkFLUENTReader()
    (path := tmp_path / "b.cas").write_bytes(fluent(1).partition(b"\n")[2])
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput().GetBlock(0)
    theirs = [np.array(grid.GetCell(n).GetPoints().GetData()).mean(axis=0) for n in range(12)]
    ours = mesh.points[mesh.cell_vertices].mean(axis=1)
    np.testing.assert_allclose(ours, np.array(theirs)[:, :2], atol=1e-6)


@given(SEEDS, st.booleans(), st.booleans())
def test_numbering_and_encoding_do_not_matter(tmp_path_factory, seed, binary, mixed):
    folder = tmp_path_factory.mktemp("fluent")
    mesh = read(folder, fluent(seed, binary=binary, mixed=mixed))
    assert_alike(mesh, read(folder, fluent()))
    assert (mesh.inner, mesh.notes, mesh.warnings) == ((), (), ())


@pytest.mark.parametrize(
    ("kind", "patch"),
    [("velocity-inlet", "inlet"), ("pressure-outlet", "outlet"), ("axis", "axis"), ("fan", None)],
)
def test_zones_have_their_types(tmp_path, kind, patch):
    mesh = read(tmp_path, fluent().replace(b"wall lid", kind.encode() + b" lid"))
    assert patches(mesh) == {"lid": (patch, 4), "walls": ("wall", 10)}


def test_what_else_a_case_says(tmp_path):
    more = b'(18 (1 1 11 12)(\n12 16\n))\n(38 (case-config ((rp-axi? . #t) (a . ")"))))'
    mesh = read(tmp_path, fluent() + more)
    assert mesh.revolved
    assert [part.partner for part in mesh.boundaries] == ["walls", "lid"]
    assert list(patches(read(tmp_path, fluent().partition(b"(45 (12")[0]))) == ["17", "18"]
    with pytest.raises(InputError, match="hanging nodes"):
        read(tmp_path, fluent() + b"(58 (1 1 3 3)(4 2 3 4 5))")


def test_openfoams_stand_in_type_is_not_believed():
    assert patches(opened(foam("text/fluentInterface/text.msh")))["frontAndBack"] == (None, 24)


@given(st.booleans(), st.floats(0.02, 1))
def test_a_file_cut_short_is_refused(tmp_path_factory, binary, share):
    content = fluent(binary=binary)
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path_factory.mktemp("cut"), content[: int(share * (content.index(b"(12 (3") - 2))])


@given(SEEDS)
def test_any_wrong_number_among_the_faces_is_noticed(tmp_path_factory, seed):
    random, lines = np.random.default_rng(seed), fluent().split(b"\n")
    n = random.choice(
        [n for n, line in enumerate(lines) if line.count(b" ") == 3 and b"(" not in line]
    )
    words, column = lines[n].split(), random.integers(4)
    words[column] = random.choice([b"%x" % (int(words[column], 16) + 1), b"", b"g", b"ffffffffff"])
    lines[n] = b" ".join(words)
    with pytest.raises(InputError, match=r"line \d|face \d|near \("):
        read(tmp_path_factory.mktemp("wrong"), b"\n".join(lines))


@pytest.mark.parametrize(
    ("old", "new", "phrase"),
    [
        (b"(12 (0 1 c", b"(12 (0 1 e8d4a51000", "1,000,000,000,000 cells"),
        (b"(10 (1 1 14", b"(10 (1 1 e8d4a51000", "line 6: section 10 declares 1,000,000,000,000"),
        (b"(13 (c 1 11", b"(13 (c 1 e8d4a51000", "section 13 declares 1,000,000,000,000 faces"),
    ],
)
def test_a_huge_header_allocates_nothing(tmp_path, old, new, phrase):
    with pytest.raises(InputError, match=phrase):
        read(tmp_path, fluent().replace(old, new))
