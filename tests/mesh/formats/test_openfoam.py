"""Meshes that OpenFOAM wrote, against their known shapes and VTK's reader, and damaged."""

import re
import shutil

import numpy as np
import pytest
import pyvista
from hypothesis import given
from hypothesis import strategies as st

from stabcol.core.errors import InputError
from stabcol.mesh.listing import NeedsOption
from tests.mesh.cases import eigenvalues, foam, opened, patches
from tests.mesh.formats.samples import SEEDS, assert_alike
from tests.mesh.shapes import assert_sound


def copied(folder, name="text"):
    return shutil.copytree(foam(name), folder / "case") / "constant" / "polyMesh"


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def test_each_way_to_name_a_case(tmp_path):
    folder = copied(tmp_path, "packed")
    (case := folder.parents[1] / "a.foam").touch()
    for path in (case, case.parent, folder.parent, folder, next(folder.glob("points*"))):
        found = patches(opened(path))
        assert found == {"lid": ("wall", 4), "walls": ("wall", 10), "frontAndBack": ("empty", 24)}


def test_all_four_solids_are_those_that_were_converted():
    mesh = opened(foam("solids"))
    assert all(word in mesh.notes[0] for word in ("hexahedra", "prisms", "pyramids"))
    assert_sound(mesh)
    assert_alike(mesh, opened(foam("solids.msh")))
    assert_alike(mesh, opened(foam("solids/fluentInterface/solids.msh")))


def test_vtk_finds_the_same_cells_but_rounds_their_points(tmp_path):
    (case := copied(tmp_path).parents[1] / "a.foam").touch()
    theirs = pyvista.read(case)["internalMesh"].cell_centers().points
    mesh = opened(case)
    np.testing.assert_allclose(mesh.points[mesh.cell_vertices].mean(axis=1), theirs, atol=1e-6)


def test_cyclic_and_symmetry_patches_over_a_zone_that_is_left_out():
    mesh = opened(foam("channel"), fluid=("water",))
    assert {part.name: (part.patch, part.partner) for part in mesh.boundaries} == {
        "top": ("symmetry", None),
        "left": ("periodic", "right"),
        "right": ("periodic", "left"),
        "defaultFaces": ("empty", None),
        "unnamed": (None, None),
    }
    given = {"top": "slip", "left": {"periodic": "right"}, "defaultFaces": "empty"}
    found = eigenvalues(foam("channel"), given | {"unnamed": "no-slip"}, 1, fluid="water")
    assert found[0] == pytest.approx(-(np.pi**2) / 4, rel=1e-4)  # u = sin(πy/2)


@pytest.mark.parametrize(("name", "along"), [("pipe", "x"), ("upright-pipe", "z")])
def test_a_wedge_is_the_axisymmetric_flow(name, along):
    mesh = opened(foam(name))
    assert f"x is the file's {along}" in mesh.notes[0]
    assert patches(mesh) == {
        "inlet": (None, 4),
        "outlet": (None, 4),
        "pipe": ("wall", 3),
        "axis": ("axis", 3),
    }
    np.testing.assert_allclose(np.unique(mesh.vertices[:, 1].round(5)), np.arange(5) / 4)
    given = dict.fromkeys(("inlet", "outlet", "pipe"), "no-slip") | {"axis": "axis"}
    with pytest.raises(InputError, match="coordinates: axisymmetric"):
        eigenvalues(foam(name), given | {"axis": "slip"})
    found = eigenvalues(foam(name), given, 1, {"coordinates": "axisymmetric"})
    assert found[0] == pytest.approx(-(3.8317060**2) - np.pi**2 / 4, rel=2e-3)


def test_polyhedra_are_refused_with_their_count(tmp_path):
    (case := copied(tmp_path, "dual").parents[1] / "a.foam").touch()
    grid = pyvista.read(case)["internalMesh"]
    with pytest.raises(
        InputError, match=f"{(grid.celltypes == 42).sum()} of its {grid.n_cells} cells"
    ):
        opened(case)


def test_regions_and_later_meshes_are_not_passed_over(tmp_path):
    folder = copied(tmp_path)
    case = folder.parents[1]
    shutil.copytree(folder, case / "0.5" / "polyMesh")
    assert "also has 0.5/polyMesh" in opened(case).warnings[0]
    assert not opened(case / "0.5" / "polyMesh").warnings
    shutil.copytree(foam("solids/constant/polyMesh"), folder.parent / "heater" / "polyMesh")
    shutil.move(folder, folder.parent / "air" / "polyMesh")
    (folder.parent / "regionProperties").write_text("regions (fluid (air) solid (heater));")
    with pytest.raises(NeedsOption, match=r"'heater' as solid. Set mesh.fluid: \[air\]"):
        opened(case)
    assert len(opened(case, fluid=("air",)).cells) == 12


def test_a_zone_of_faces_can_be_made_a_wall(tmp_path):
    header = "FoamFile {format ascii; class regIOobject;}\n"
    zone = "1 (plate {type faceZone; faceLabels List<label> 2(0 20); flipMap List<bool> 2{0};})"
    ((folder := copied(tmp_path)) / "faceZones").write_text(header + zone)
    assert [(p.name, p.patch, len(p.facets)) for p in opened(folder).inner] == [
        ("plate", "interior", 2)
    ]


@pytest.mark.parametrize(
    ("name", "old", "new", "phrase"),
    [
        (
            "points",
            "\n40\n",
            "\n1000000000000\n",
            r"points, line \d+: .* 40 entries, not 1,000,000,",
        ),
        ("owner", "\n55\n(", "\n1000000000000{0}(", "the limit is"),
        ("points", "(0 0 0)", "(0 zero 0)", "points, line 21: .*no number"),
        ("points", "(0 0 0)", "(0 nan 0)", "not finite"),
        ("faces", "4(1 ", "5(1 ", "face 0 has not as many vertices"),
        ("faces", "4(1 ", "4(99 ", "face 0 names point 99"),
        ("faces", "4(1 ", "4(2 ", "do not close"),
        ("owner", "(\n0\n", "(\n999999999999\n", "names cell 999,999,999,999"),
        ("boundary", "nFaces          4;", "nFaces 5;", "'walls' should .* start at face 22"),
        ("boundary", "nFaces          24;", "nFaces 23;", "end at face 54, of 55"),
        ("boundary", "type            wall", "type processor", "one processor's part"),
    ],
)
def test_damage_is_named(tmp_path, name, old, new, phrase):
    edit((folder := copied(tmp_path)) / name, old, new)
    with pytest.raises(InputError, match=phrase):
        opened(folder)


@given(
    st.sampled_from(["text", "binary", "packed"]),
    st.sampled_from(["points", "faces", "owner", "neighbour", "boundary"]),
    st.floats(0, 1),
)
def test_a_file_cut_short_is_named(tmp_path_factory, case, name, share):
    path = next((folder := copied(tmp_path_factory.mktemp("cut"), case)).glob(f"{name}*"))
    content = path.read_bytes()
    path.write_bytes(
        content[: int(share * (len(content) - 1 if ".gz" in path.name else content.rindex(b")")))]
    )
    with pytest.raises(InputError, match=f": {name}"):
        opened(folder)


@given(SEEDS)
def test_spacing_and_comments_do_not_matter(tmp_path_factory, seed):
    random, folder = np.random.default_rng(seed), copied(tmp_path_factory.mktemp("style"))
    gaps = ["\n", " ", "\r\n", "\t\n\n", " // a (note\n", " /* 1) */ "]
    for path in folder.iterdir():
        head, _, body = path.read_text().partition("* //\n")
        body = re.sub("\n", lambda _: random.choice(gaps), body[: body.rindex(")") + 1])
        path.write_text(f"{head}\n{body}\n// the end (really)", newline="")
    assert_alike(opened(folder), opened(foam("text")))


def test_folders_that_hold_no_mesh(tmp_path):
    with pytest.raises(InputError, match="no OpenFOAM case"):
        opened(tmp_path)
    (tmp_path / "system").mkdir()
    (path := tmp_path / "system" / "blockMeshDict").write_text("/* */ FoamFile {}")
    for given_path in (tmp_path, path):
        with pytest.raises(InputError, match="as with blockMesh"):
            opened(given_path)
