"""mesh.scale, mesh.axes and mesh.fluid, each by following the message that names it."""

import re
import shutil
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from stabcol.config import load_config
from stabcol.core.errors import InputError
from stabcol.job.problem import build_problem
from stabcol.mesh.build import built, placement
from stabcol.mesh.files import read_mesh
from stabcol.mesh.listing import Block, Format, Group, Listing, NeedsOption, Options, Region
from stabcol.mesh.morphing import Morph
from stabcol.mesh.slab import one_cell_thick
from stabcol.mesh.topology import row_numbers
from tests.mesh import cases
from tests.mesh.cases import NAMED, NUMBERED, cavity_grid, eigenvalues, foam, opened, patches
from tests.mesh.shapes import OCC, assert_sound
from tests.support import python


def advised(error):
    """The first key of `mesh` that a message sets."""
    return yaml.safe_load(re.search(r"mesh\.(\w+: \[.*?\])", str(error.value))[1])


def test_the_message_on_another_plane_gives_the_key(tmp_path):
    cavity_grid().save(plain := tmp_path / "plain.vtu")
    cavity_grid(matrix=[[0, 1, 0], [0, 0, 1]]).translate([5, 0, 0]).save(path := tmp_path / "a.vtu")
    with pytest.raises(NeedsOption, match=r"a\.vtu: it lies in a plane x = constant") as error:
        eigenvalues(path, NUMBERED)
    assert (error.value.key, error.value.value) == ("axes", ("y", "z"))
    found = eigenvalues(path, NUMBERED, **advised(error))
    np.testing.assert_allclose(found, eigenvalues(plain, NUMBERED), rtol=1e-9)
    with pytest.raises(InputError, match="this mesh is 2D"):
        opened(path, axes=("y", "z", "x"))


def test_the_message_on_an_upright_axis_gives_the_key(tmp_path):
    text = OCC + "Rectangle(1) = {0, 0, 0, 1, 2}; Mesh.MeshSizeMax = 0.35; Mesh.MeshSizeMin = 0.35;"
    text += (
        'Physical Curve("axis") = {4}; Physical Curve("wall") = {1:3}; Physical Surface(1) = {1};'
    )
    path, conditions = cases.by_gmsh(tmp_path / "a.msh", text), {"axis": "axis", "wall": "no-slip"}
    arguments = path, conditions, 1, {"coordinates": "axisymmetric"}
    with pytest.raises(InputError) as error:
        eigenvalues(*arguments)
    # Swirl in a closed cylinder decays like J₁(kr) sin(πx/2).
    exact = -(3.8317060**2) - np.pi**2 / 4
    assert eigenvalues(*arguments, **advised(error))[0] == pytest.approx(exact, rel=3e-3)


def test_the_message_on_a_solid_gives_the_key(tmp_path):
    (path := tmp_path / "a.msh").write_bytes(cases.fluent(solid=4))
    with pytest.raises(NeedsOption, match="it marks 'steel' as solid") as error:
        opened(path)
    mesh = opened(path, fluid=tuple(advised(error)["fluid"]))
    assert_sound(mesh)
    assert patches(mesh) == {"walls": ("wall", 8), "unnamed": (None, 4)}
    assert "8 of the 12 cells. The facets of 'lid' went with the others" in mesh.notes[0]
    assert not mesh.warnings
    assert [len(opened(path, fluid=own).cells) for own in [("3",), ("Steel", "water")]] == [8, 12]
    with pytest.raises(InputError, match=r"mesh\.fluid: .*Did you mean 'water'"):
        opened(path, fluid=("watre",))


def test_a_solid_left_out_is_as_if_it_had_not_been_meshed(tmp_path):
    solid = "a[] = Extrude {0, -0.3, 0} {Curve{1};}; Physical Surface('solid') = {a[1]};"
    both = cases.by_gmsh(tmp_path / "both.msh", cases.CAVITY + solid.replace("'", '"'))
    assert "If 'solid' is a solid, list the others as mesh.fluid" in opened(both).warnings[0]
    found = eigenvalues(both, NAMED, fluid="fluid")
    np.testing.assert_allclose(found, eigenvalues(cases.by_gmsh(tmp_path / "a.msh")), rtol=1e-9)


def test_zones_that_are_not_joined_are_listed():
    square, corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1.0]]), np.arange(8).reshape(2, 4)
    regions = [Region("air", 1, np.array([0])), Region("rod", 2, np.array([1]))]
    groups = [Group("rod side", None, [np.array([[4, 6]])])]
    points = np.r_[square, square + np.array([1, 0])]
    listing = Listing(points, [Block("quadrilateral", corners)], groups, regions)
    with pytest.raises(InputError, match=r"'air', 'rod': mesh\.fluid"):
        built(listing)
    mesh = built(listing, Options(fluid=("air",)))
    assert (len(mesh.cells), mesh.warnings) == (1, ())
    partly = built(replace(listing, regions=regions[:1]), Options(fluid=("unnamed",)))
    assert partly.points[:, 0].min() == 1


@pytest.mark.parametrize("axes", ["x z", "y x", "-z y", "z -x"])
def test_two_axes_never_mirror_a_3d_mesh(axes):
    matrix = placement(Options(axes=tuple(axes.split()), scale=2), 3)
    np.testing.assert_allclose(matrix @ matrix.T, 4 * np.eye(3))
    assert np.linalg.det(matrix) == pytest.approx(8)


def test_a_shape_parameter_moves_a_scaled_turned_part(tmp_path):
    text = OCC + "DefineConstant[r = 300]; Rectangle(1) = {0, 0, 0, 2000, 1000};"
    text += "Disk(2) = {800, 500, 0, r}; BooleanFragments{Surface{1, 2}; Delete;}{}"
    text += 'Physical Surface("rod") = {2}; Physical Surface("air") = {3};'
    (path := tmp_path / "a.geo").write_text(text + "Mesh.MeshSizeMax = 200; Mesh.ElementOrder = 2;")
    options = Options(fluid=("air",), axes=("y", "-x"), scale=1e-3)
    morph = Morph(path, {}, options)
    np.testing.assert_array_equal(morph.central.points, read_mesh(path, {}, options).points)
    moved = morph.at({"r": 330})
    assert moved.cell_volumes.sum() == pytest.approx(2 - np.pi * 0.33**2, rel=3e-4)
    assert np.linalg.norm(moved.points - [0.5, -0.8], axis=1).min() == pytest.approx(0.33)
    assert moved.scale == morph.central.scale == 1e-3


def test_each_key_changes_a_checkpoints_identity():
    conditions = {"top": "slip", "left": "slip", "right": "slip", "defaultFaces": "empty"}
    digests = {
        build_problem(load_config({"mesh": mesh, "boundaries": given, "viscosity": 1})).digest
        for keys in ({}, {"scale": 2}, {"axes": "y, x"}, {"fluid": "water"})
        for mesh in [{"file": foam("channel"), **keys}]
        for given in [conditions | {"unnamed" if "fluid" in keys else "bottom": "no-slip"}]
    }
    assert len(digests) == 4


@pytest.mark.parametrize(
    "keys",
    [{"axes": v} for v in ("x", ["x", "x"], ["x", "r"], [0, 1], ["x", "-x"])]
    + [{"scale": 0}, {"scale": -1}, {"fluid": []}, {"fluid": {"a": 1}}],
    ids=str,
)
def test_bad_keys_are_named(keys):
    with pytest.raises(InputError, match=rf"mesh\.{next(iter(keys))}"):
        load_config({"mesh": {"file": foam("text"), **keys}, "viscosity": 1})


def test_the_keys_are_refused_on_a_built_in_mesh():
    with pytest.raises(InputError, match="are for a file"):
        load_config({"mesh": {"geometry": "step", "scale": 2}, "viscosity": 1})


def test_a_reader_that_crashes_does_not_take_the_run(tmp_path, monkeypatch):
    (tmp_path / "crash.py").write_text("import os\ndef read(*_): os.kill(os.getpid(), 9)")
    monkeypatch.syspath_prepend(tmp_path)
    form = Format("Toy", (".toy",), __import__("crash").read, isolated=True)
    monkeypatch.setattr("stabcol.mesh.files.known_formats", lambda: [form])
    (path := tmp_path / "a.toy").write_text("1")
    with pytest.raises(InputError, match="the reader of Toy files stopped"):
        read_mesh(path)


@given(st.integers(0, 2**32), st.integers(1, 8), st.sampled_from([3, 50, 2**20, 2**31, 2**40]))
def test_rows_are_numbered_in_the_order_that_stored_fields_rely_on(seed, width, size):
    random = np.random.default_rng(seed)
    rows = random.choice(random.integers(size, size=6), (40, width))
    expected = np.unique(np.sort(rows)[:, ::-1], axis=0, return_inverse=True)[1]
    np.testing.assert_array_equal(row_numbers(rows), expected.ravel())


def test_the_advice_on_a_slab_whose_walls_hold_its_faces_keeps_the_walls(tmp_path):
    text = (
        case := shutil.copytree(foam("text"), tmp_path / "a") / "constant/polyMesh/boundary"
    ).read_text()
    text = re.sub(r"frontAndBack\s*\{.*?\}", "", text, flags=re.DOTALL)
    case.write_text(text.replace("3\n(", "2\n(").replace("  10;", "  34;"))
    given = {"lid": {"velocity": [*cases.LID["velocity"], 0]}, "walls": "no-slip"}
    config = load_config({"mesh": {"file": case}, "boundaries": given, "viscosity": 1})
    advice = next(text for text in build_problem(config).warnings if "one cell thick" in text)
    keys = yaml.safe_load(re.search(r"mesh\.(groups: \{.*?\})", advice)[1])
    given |= yaml.safe_load("\n".join(re.findall(r"'(\w+: empty)'", advice)))
    expected = eigenvalues(foam("text"), NAMED | {"frontAndBack": "empty"})
    np.testing.assert_allclose(eigenvalues(case, given, **keys), expected, rtol=1e-9)


def test_a_mesh_one_cell_long_is_empty_the_way_that_its_file_says():
    points = np.array(list(product((0, 5), (0, 1), (0, 0.1))))[:, ::-1]
    faces = Group("faces", None, [np.arange(8).reshape(2, 4)], patch="empty")
    mesh = built(Listing(points, [Block("hexahedron", np.arange(8)[None])], [faces]))
    assert one_cell_thick(mesh).axis == 2


def test_a_readers_process_starts_without_scipy():
    modules = ", ".join(f"stabcol.mesh.formats.{name}" for name in ("gmsh", "vtk", "cgns"))
    assert python("-c", f"import sys, {modules}; sys.exit('scipy' in sys.modules)").returncode == 0
