"""VTK's formats and Exodus: pieces, labels, kinds of cell, and damage."""

import re

import numpy as np
import pytest
import pyvista
import pyvista.examples
from hypothesis import given
from hypothesis import strategies as st
from vtkmodules import vtkCommonDataModel

from stabcol.core.errors import InputError
from stabcol.mesh.files import read_mesh
from tests.mesh import cases
from tests.mesh.cases import cavity_grid, eigenvalues, foam, opened, patches
from tests.mesh.formats.samples import bent
from tests.mesh.shapes import OCC

DATA = cases.DATA / "vtk"
DRIVEN = {"lid": {"velocity": [1, 0]}, "unnamed": "no-slip"}
INFLOW = {"velocity": ["1 - y^2", 0]}


@pytest.mark.parametrize("name", ["pieces.vtu", "dolfinx.vtu"])
def test_every_piece_and_dolfinxs_cells_are_read(name):
    found = eigenvalues(DATA / name, DRIVEN, 1 / 50, groups={"lid": "y > 0.999"})
    assert found[0] == pytest.approx(-0.234074, abs=1e-6)


def test_a_reversed_inner_wall_stays():
    found = eigenvalues(
        DATA / "negative-label.vtk", {1: "no-slip", 2: INFLOW, 3: "outflow"}, 1 / 50
    )
    assert found[0] == pytest.approx(-1.136238 + 1.651815j, abs=2e-6)


def test_pyvistas_binary_file():
    found = eigenvalues(DATA / "binary.vtk", {1: INFLOW, 2: "outflow", 3: "no-slip"}, 1 / 50)
    assert found[0].real == pytest.approx(-0.646751, abs=1e-6)


def test_a_prism_of_15_nodes_in_a_process_of_its_own():
    assert read_mesh(DATA / "wedge15.vtk").cell_volumes.sum() == pytest.approx(0.5)


def test_where_gmshs_minus_one_may_be_a_wall_it_is_kept(tmp_path):
    text = OCC + "Rectangle(1) = {0, 0, 0, 1, 1}; Point(5) = {0.3, 0.5, 0};"
    text += "Point(6) = {0.7, 0.5, 0}; Line(5) = {5, 6}; Curve{5} In Surface{1};"
    text += "Physical Curve(1) = {1:4, -5}; Physical Surface(2) = {1};"
    mesh = opened(cases.by_gmsh(tmp_path / "a.vtk", text, SaveAll=1))
    assert [part.name for part in mesh.inner] == ["-1"]


def test_labels_are_chosen_and_the_choice_is_told(tmp_path):
    grid = cavity_grid()
    grid["sides"], grid["p"] = np.repeat([1, 2, 0], [7, 7, 12]), np.repeat([0.0, 1], [20, 6])
    grid["cellID"], grid["material"] = np.arange(26), np.repeat([0, 5, 6], [14, 8, 4])
    grid.save(path := tmp_path / "a.vtu")
    mesh = opened(path)
    assert list(patches(mesh)) == ["7", "8"]
    assert "from the array 'tags', not 'sides'. For another, set mesh.labels" in "".join(mesh.notes)
    assert list(patches(opened(path, labels="sides"))) == ["1", "2"]
    assert len(opened(path, fluid=("5",)).cells) == 8
    with pytest.raises(InputError, match=r"mesh\.labels: .*Did you mean 'sides'"):
        opened(path, labels="side")


def test_ghosts_are_dropped_and_cells_with_their_own_points_joined(tmp_path):
    grid = cavity_grid().extract_cells(range(14, 26))
    both = pyvista.merge([grid.separate_cells(), grid.extract_cells([0, 1])], merge_points=False)
    both.clear_data()
    ghosts = np.zeros(14, dtype=np.uint8)
    ghosts[np.unique(both.cell_centers().points, axis=0, return_index=True)[1]] = 1
    both.cell_data["vtkGhostType"] = 1 - ghosts
    both.save(path := tmp_path / "a.vtu")
    assert patches(mesh := opened(path)) == {"unnamed": (None, 14)}
    assert "pieces were joined" in mesh.notes[0]


def test_a_slit_within_a_piece_stays_open(tmp_path):
    points = np.array([[x, y, 0.0] for y in range(3) for x in range(3)] + [[2, 1, 0]])
    cells = np.array([[0, 1, 4, 3], [3, 4, 7, 6], [1, 2, 5, 4], [4, 9, 8, 7]])
    slit = pyvista.UnstructuredGrid({9: cells}, points)
    other = pyvista.ImageData(dimensions=(2, 3, 1), origin=(-1, 0, 0))
    pyvista.MultiBlock({"a": slit, "b": other}).save(path := tmp_path / "a.vtm")
    assert patches(opened(path)) == {"unnamed": (None, 10 + 2)}


def test_named_blocks_as_openfoam_writes_them():
    found = patches(opened(foam("text/VTK/text_0.vtm")))
    assert found == {"lid": (None, 4), "walls": (None, 10), "unnamed": (None, 24)}


@pytest.mark.parametrize("sides", [(4, 3, 1), (4, 3, 3)])
def test_structured_grids_and_polygons(tmp_path, sides):
    image = pyvista.ImageData(dimensions=sides)
    grids = {"a.vtk": image, "b.vtk": image.cast_to_rectilinear_grid()}
    grids |= {"c.vtk": image.cast_to_structured_grid(), "c.vts": image.cast_to_structured_grid()}
    grids |= {"d.vtp": pyvista.Plane(i_size=3, j_size=2)} if sides[2] == 1 else {}
    for name, grid in grids.items():
        grid.save(tmp_path / name)
        assert opened(tmp_path / name).cell_volumes.sum() == pytest.approx(6 * max(1, sides[2] - 1))


@pytest.mark.parametrize(
    ("name", "size"),
    [
        *(("Lagrange" + n, s) for n, s in [("Triangle", 10), ("Quadrilateral", 16), ("Tetra", 20)]),
        *(("Lagrange" + n, s) for n, s in [("Hexahedron", 27), ("Hexahedron", 64), ("Wedge", 18)]),
        *(
            (n, 0)
            for n in ("TriQuadraticHexahedron", "BiQuadraticQuadraticWedge", "QuadraticTetra")
        ),
        *((n, 0) for n in ("QuadraticHexahedron", "QuadraticQuad", "BiQuadraticTriangle")),
    ],
)
def test_curved_cells_keep_their_nodes(tmp_path, name, size):
    cell = getattr(vtkCommonDataModel, f"vtk{name}")()
    size, dimension = size or cell.GetNumberOfPoints(), cell.GetCellDimension()
    arguments = np.r_[size, range(size)], [cell.GetCellType()]
    grid = pyvista.UnstructuredGrid(*arguments, np.zeros((size, 3)))
    points = np.reshape(grid.GetCell(0).GetParametricCoords(), (-1, 3)).copy()
    points[:, :dimension] = bent(points[:, :dimension])
    pyvista.UnstructuredGrid(*arguments, points).save(path := tmp_path / "a.vtu")
    mesh = opened(path)
    straight = mesh.points.copy()
    for _ in range(30):  # the inverse of `bent`
        straight = mesh.points - (bent(straight) - straight)
    assert mesh.curved
    np.testing.assert_allclose(2 * straight, np.round(2 * straight), atol=1e-9)


def test_polyhedra_are_refused_with_their_count(tmp_path):
    prism = pyvista.examples.cells.PentagonalPrism()
    pyvista.merge([prism, pyvista.examples.cells.Hexahedron()]).save(path := tmp_path / "a.vtu")
    with pytest.raises(InputError, match="1 of its 2 cells are general polygons or polyhedra"):
        opened(path)


@pytest.mark.parametrize("node_sets", [False, True])
def test_exodus_blocks_and_sets(tmp_path, node_sets):
    path = cases.exodus(tmp_path / "a.e", node_sets=node_sets)
    assert patches(mesh := opened(path)) == {"lid": (None, 4), "walls": (None, 10)}
    assert "('near', '20')" in "".join(mesh.notes)
    assert len(opened(path, fluid=("20",)).cells) == 7


@pytest.mark.parametrize("share", [0.3, 0.7, 0.97])
def test_exodus_cut_short(tmp_path, share):
    content = (path := cases.exodus(tmp_path / "a.e")).read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=r"damaged|cut short"):
        read_mesh(path)


@given(st.sampled_from([".vtu", ".vtk"]), st.booleans(), st.floats(0.01, 0.99))
def test_a_file_cut_short_is_refused(tmp_path_factory, suffix, binary, share):
    cavity_grid().save(path := tmp_path_factory.mktemp("cut") / f"a{suffix}", binary=binary)
    content = path.read_bytes()
    path.write_bytes(content := content[: int(share * len(content))])
    try:
        mesh = opened(path)
    except InputError:
        return
    # A legacy file that ends before its labels is a whole file with none.
    assert (b"SCALARS" not in content, list(patches(mesh))) == (True, ["unnamed"])


@pytest.mark.parametrize(
    ("name", "old", "new", "phrase"),
    [
        ("a.vtu", 'NumberOfCells="26"', 'NumberOfCells="1000000000000"', "the limit is"),
        ("a.vtu", 'NumberOfPoints="20"', 'NumberOfPoints="1000000000000"', "declares 1,000,000,"),
        ("a.vtu", 'NumberOfPoints="20"', 'NumberOfPoints="21"', "VTK reports"),
        ("a.vtu", "<VTKFile", '<!DOCTYPE a [<!ENTITY b "c">]><VTKFile', "not expanded"),
        ("a.vtk", "POINTS 20", "POINTS 1000000000000", "declares 'POINTS 1000000000000"),
        ("a.vtk", "CELL_TYPES 26", "CELL_TYPES 1000000000000", "declares 'CELL_TYPES 1000000"),
        ("a.vtk", "CELL_TYPES 26\n3", "CELL_TYPES 26\n5", "cell 0, of VTK's type 5, has 2 nodes"),
    ],
)
def test_damage_is_named(tmp_path, name, old, new, phrase):
    cavity_grid().save(path := tmp_path / name, binary=False)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=re.escape(phrase)):
        opened(path)


def test_a_missing_piece_is_named(tmp_path):
    (path := tmp_path / "a.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><Piece Source="p0.vtu"/></VTKFile>'
    )
    with pytest.raises(InputError, match=r"its piece p0\.vtu is missing"):
        opened(path)
